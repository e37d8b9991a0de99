"""An antenna pattern's cuts: as a file lists them, and as they are used."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fieldcast.study.transmitter import PatternValues, VerticalAngles

Doubles = NDArray[np.float64]
Plane = Literal["horizontal", "vertical"]

FIELD_NULL_DEPTH_DB = 60.0  # assumption: a relative field of 0 has no decibels


class Scale(NamedTuple):
    """What a file's values are. Unless the file is sure, `pattern_values` may say otherwise."""

    kind: PatternValues
    is_sure: bool = True
    full_value: float | None = None  # the value that stands for erp_kw, if it is not the peak
    doubt: str = ""  # a warning, unless `pattern_values` settles it
    refusal: str = ""  # likewise, an error


@dataclass(frozen=True)
class ListedCut:
    """One plane of a pattern, with its angles and values as the file lists them."""

    file: str
    plane: Plane | None  # None if the file does not say
    angles_deg: Doubles  # rising
    values: Doubles
    scale: Scale
    counted: VerticalAngles | None = None  # how the format counts vertical angles, if it says
    wraps: bool = False  # a vertical cut that is a full circle, however few its angles
    rotation_deg: float = 0.0
    tilt_deg: float = 0.0  # mechanical
    tilt_azimuth_deg: float = 0.0
    frequency_mhz: float | None = None
    polarization: str | None = None
    notes: tuple[str, ...] = ()


class Cut(NamedTuple):
    """One plane of a pattern, by rising azimuth (clockwise) or depression below the horizon."""

    angles_deg: Doubles
    values: Doubles
    is_field: bool = False  # relative field, which is interpolated as such; otherwise gain in dB
    wraps: bool = True  # otherwise the end values hold beyond the range of the angles

    def gain_db(self, angles_deg: Doubles, null_depth_db: float | None = None) -> Doubles:
        period = 360 if self.wraps else None
        values: Doubles = np.interp(angles_deg, self.angles_deg, self.values, period=period)
        if self.is_field:
            floor = 10 ** (-(null_depth_db or FIELD_NULL_DEPTH_DB) / 20)
            return 20 * np.log10(np.clip(values, floor, 1))
        return np.maximum(values, -null_depth_db) if null_depth_db else values


@dataclass(frozen=True)
class Pattern:
    """An antenna pattern as its files give it, with the warnings from reading them."""

    horizontal: Cut | None = None
    vertical: Cut | None = None
    rotation_deg: float = 0.0
    tilt_deg: float = 0.0  # mechanical
    tilt_azimuth_deg: float = 0.0
    notes: tuple[str, ...] = ()
