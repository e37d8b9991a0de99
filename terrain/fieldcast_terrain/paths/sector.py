"""The most favourable that a site's own ground is for any long path within a sector."""

import math

import numpy as np

from fieldcast_base.jit import kernel
from fieldcast_base.simd import CHUNK, new_corners
from fieldcast_base.vector_math import i64
from fieldcast_terrain.paths import fan, sea_fan, site_fan
from fieldcast_terrain.paths.sampling import ABSENT_ABOVE_M, STEP_M, GroundArrays, SiteArrays
from fieldcast_terrain.paths.sea_fan import MILESTONE_STEPS
from fieldcast_terrain.paths.site_fan import REACH_STEPS

SHORTEST_M = site_fan.MEAN_TO_M + 1000
MEAN_FROM_STEPS = round(site_fan.MEAN_FROM_M / STEP_M)
UNKNOWN = 1e9


@kernel
def survey_sector(
    ground: GroundArrays, site: SiteArrays, azimuth_deg: float, distance_m: float, radius_m: float
) -> tuple[float, float, float]:
    """Return the greatest height over mean ground, lowest horizon slope and greatest share of sea.

    They hold for all paths into a circle that is at least SHORTEST_M away. The first two are
    UNKNOWN and its negative where ground is absent.
    """
    per_rad = fan.SITE_RADIALS / (2 * math.pi)
    middle, half = math.radians(azimuth_deg) * per_rad, math.asin(radius_m / distance_m) * per_rad
    nearest = int((distance_m - radius_m) / STEP_M - 1) // MILESTONE_STEPS
    farthest = int((distance_m + radius_m) / STEP_M + 1) // MILESTONE_STEPS
    corners, work = new_corners(), np.empty((5, CHUNK + 16), np.float32)
    integral_m, slopes, walk = work[3], work[4], sea_fan.new_walk(farthest * MILESTONE_STEPS)
    counted = ground.has_sea and farthest + 1 < site.sea_milestones.shape[1]
    height_m, slope, sea_share = -UNKNOWN, UNKNOWN, 1.0 if ground.has_sea and not counted else 0.0
    for turn in range(math.floor(middle - half - 0.1), math.floor(middle + half + 0.1) + 2):
        radial = turn % fan.SITE_RADIALS
        site_fan.sweep_radial(
            ground, site, radial, i64(REACH_STEPS), corners, work, integral_m, slopes
        )
        slope = min(slope, slopes[REACH_STEPS])
        if site.off_dem or slopes[REACH_STEPS] > ABSENT_ABOVE_M:
            height_m, slope = UNKNOWN, -UNKNOWN
        for first in range(
            MEAN_FROM_STEPS, MEAN_FROM_STEPS + 2
        ):  # a path's window is up to a step shorter
            for last in range(REACH_STEPS - 1, REACH_STEPS + 1):
                height_m = max(height_m, (integral_m[last] - integral_m[first]) / (last - first))
        for milestone in range(nearest, farthest + 1 if counted else 0):
            before = sea_fan.steps_before(ground, site, radial, milestone, walk)
            after = sea_fan.steps_before(ground, site, radial, milestone + 1, walk)
            soonest = milestone * MILESTONE_STEPS + after - before - 1  # if the sea comes first
            sea_share = max(sea_share, after / max(soonest, 1))
    return height_m, slope, min(sea_share, 1.0)
