"""How a transmitter's power varies with direction."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fieldcast.study.patterns import Cut, Doubles, Pattern, PatternChoice, read_pattern
from fieldcast.study.transmitter import AZIMUTHS_DEG, Transmitter
from fieldcast_base.arguments import public_call

_AZIMUTHS_DEG = np.linspace(0, 360, 721)
_DEPRESSIONS_DEG = np.linspace(-90, 90, 1801)


class Radiation(NamedTuple):
    """A transmitter's antenna pattern, turned and tilted, as three sampled curves.

    The gain relative to erp_kw is horizontal_db(az) + vertical_db(depression - tilt_deg(az)).
    """

    horizontal_db: NDArray[np.float32]  # at true azimuths 0, 0.5 ... 360
    tilt_deg: NDArray[np.float32]  # likewise: how far the beam is pushed down
    vertical_db: NDArray[np.float32]  # at depressions -90, -89.9 ... 90, positive down


@public_call
def radiation(transmitter: Transmitter) -> Radiation | None:
    """Return a transmitter's pattern, turned and tilted, or None if it is omnidirectional."""
    if transmitter.pattern or transmitter.vertical_pattern:
        pattern = read_pattern(PatternChoice.of(transmitter))
    elif transmitter.attenuations_db:
        pattern = Pattern()
    else:
        return None
    if transmitter.attenuations_db:
        gains_db = -np.array(transmitter.attenuations_db)
        pattern = replace(pattern, horizontal=Cut(np.array(AZIMUTHS_DEG, np.float64), gains_db))
    turned_deg = _AZIMUTHS_DEG - transmitter.azimuth_deg
    from_boresight_deg = turned_deg - pattern.rotation_deg
    tilt_deg = (
        transmitter.tilt_deg
        + _mechanical_tilt_deg(transmitter.mechanical_tilt_deg, from_boresight_deg)
        + _mechanical_tilt_deg(pattern.tilt_deg, turned_deg - pattern.tilt_azimuth_deg)
    )
    depth_db = transmitter.null_depth_db
    return Radiation(
        _gain_db(pattern.horizontal, from_boresight_deg, depth_db),
        tilt_deg.astype(np.float32),
        _gain_db(pattern.vertical, _DEPRESSIONS_DEG, depth_db),
    )


def _mechanical_tilt_deg(tilt_deg: float, off_axis_deg: Doubles) -> Doubles:
    """Return the depression of a tilted plane: down in front, level at the sides, up behind."""
    slope = np.tan(np.radians(tilt_deg)) * np.cos(np.radians(off_axis_deg))
    return np.asarray(np.degrees(np.arctan(slope)))


def _gain_db(cut: Cut | None, angles_deg: Doubles, depth_db: float | None) -> NDArray[np.float32]:
    if cut is None:
        return np.zeros(len(angles_deg), np.float32)
    return cut.gain_db(angles_deg, depth_db).astype(np.float32)
