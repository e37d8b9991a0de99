"""How a transmitter's power varies with direction."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fieldcast.study.patterns import Cut, Doubles, Pattern, read_pattern
from fieldcast.study.transmitter import AZIMUTHS_DEG, Transmitter

FIELD_NULL_DEPTH_DB = 60.0  # assumption: a relative field of 0 has no decibels

_AZIMUTHS_DEG = np.linspace(0, 360, 721)
_DEPRESSIONS_DEG = np.linspace(-90, 90, 1801)


class Radiation(NamedTuple):
    """A transmitter's antenna pattern, turned and tilted, as three sampled curves.

    The gain relative to erp_kw is horizontal_db(az) + vertical_db(depression - tilt_deg(az)).
    """

    horizontal_db: NDArray[np.float32]  # at true azimuths 0, 0.5 ... 360
    tilt_deg: NDArray[np.float32]  # likewise: how far the beam is pushed down
    vertical_db: NDArray[np.float32]  # at depressions -90, -89.9 ... 90, positive down


def radiation(transmitter: Transmitter) -> Radiation | None:
    """Return a transmitter's pattern, turned and tilted, or None if it is omnidirectional."""
    if transmitter.pattern:
        pattern = read_pattern(transmitter.pattern)
    elif transmitter.attenuations_db:
        gains_db = -np.array(transmitter.attenuations_db)
        pattern = Pattern(Cut(np.array(AZIMUTHS_DEG, np.float64), gains_db))
    else:
        return None
    turned_deg = _AZIMUTHS_DEG - transmitter.azimuth_deg
    from_boresight_deg = turned_deg - pattern.rotation_deg
    tilt_deg = (
        transmitter.tilt_deg
        + _mechanical_tilt_deg(transmitter.mechanical_tilt_deg, from_boresight_deg)
        + _mechanical_tilt_deg(pattern.tilt_deg, turned_deg - pattern.tilt_azimuth_deg)
    )
    # A vertical cut is a full circle, except SPLAT!'s, whose end values hold beyond its range.
    circular = not (pattern.vertical and pattern.vertical.is_field)
    depth_db = transmitter.null_depth_db
    return Radiation(
        _gain_db(pattern.horizontal, from_boresight_deg, 360, depth_db),
        tilt_deg.astype(np.float32),
        _gain_db(pattern.vertical, _DEPRESSIONS_DEG, 360 if circular else None, depth_db),
    )


def _mechanical_tilt_deg(tilt_deg: float, off_axis_deg: Doubles) -> Doubles:
    """Return the depression of a tilted plane: down in front, level at the sides, up behind."""
    slope = np.tan(np.radians(tilt_deg)) * np.cos(np.radians(off_axis_deg))
    return np.asarray(np.degrees(np.arctan(slope)))


def _gain_db(
    cut: Cut | None, angles_deg: Doubles, period: float | None, depth_db: float | None
) -> NDArray[np.float32]:
    if cut is None:
        return np.zeros(len(angles_deg), np.float32)
    values = np.interp(angles_deg, cut.angles_deg, cut.values, period=period)
    if cut.is_field:
        floor = 10 ** (-(depth_db or FIELD_NULL_DEPTH_DB) / 20)
        values = 20 * np.log10(np.clip(values, floor, 1))
    elif depth_db:
        values = np.maximum(values, -depth_db)
    return values.astype(np.float32)
