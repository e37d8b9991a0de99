"""Fields that are exceeded for over 50 % of the time, which the ITU's methods do not give.

This is an assumption, after the FCC's rule F(50,90) = F(50,50) - (F(50,10) - F(50,50)): the field
falls as far under its median as it rises over it. Ducting over the sea raises a field by tens of
decibels and causes no such fades, so two limits apply to a path that crosses water.
"""

import math

import numpy as np

from fieldcast.engine.fields.models import PropagationModel, TracedPaths
from fieldcast_base.vector_math import Floats, f32

MEDIAN_PERCENT = 50.0


def exceeded_dbuvm(
    model: PropagationModel, traced: TracedPaths, f_mhz: float, polarization: str, t_percent: float
) -> Floats:
    """Return the field for 1 kW at any percentage of time. Past 50 % it is at most the median."""

    def field_dbuvm(paths: TracedPaths, percent: float) -> Floats:
        return model.field_dbuvm(paths, f_mhz, polarization, percent)

    if t_percent <= MEDIAN_PERCENT:
        return field_dbuvm(traced, t_percent)
    median_dbuvm = field_dbuvm(traced, MEDIAN_PERCENT)
    fade_db = field_dbuvm(traced, 100 - t_percent) - median_dbuvm
    if as_land := model.as_land(traced):
        land, sea_share = as_land
        land_fade_db = field_dbuvm(land, 100 - t_percent) - field_dbuvm(land, MEDIAN_PERCENT)
        fade_db = np.minimum(fade_db, land_fade_db)
        fade_db -= sea_share * np.maximum(fade_db - f32(rayleigh_fade_db(t_percent)), 0)
    return median_dbuvm - np.maximum(fade_db, 0)


def rayleigh_fade_db(t_percent: float) -> float:
    """Return how far under its median a Rayleigh-fading signal is at a percentage of time."""
    return 10 * math.log10(math.log(0.5) / math.log(t_percent / 100))
