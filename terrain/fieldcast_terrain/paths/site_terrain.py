"""The terrain within 15 km of a site: its effective height and its horizon, by radial.

All paths that are longer than that need the same four figures of a radial, so a site keeps them.
Threads may fill in one radial together: they write the same numbers.
"""

import math

import numpy as np

from fieldcast_base.jit import allocator, kernel, loop, scalar
from fieldcast_base.lanes import (
    LANES,
    ceiling,
    floored,
    load_some,
    store_some,
    take_square,
)
from fieldcast_base.simd import Corners, new_corners
from fieldcast_base.vector_math import Doubles, Floats, Integers, f32, i64, lerp
from fieldcast_terrain.paths import radial_index, sampling, sea_length
from fieldcast_terrain.paths.path_horizon import step_count
from fieldcast_terrain.paths.radial_index import ONE_RING_KM, SITE_RADIALS, RadialSpans
from fieldcast_terrain.paths.sampling import (
    ABSENT_ABOVE_M,
    STEP_M,
    FlatRaster,
    GroundArrays,
    SiteArrays,
)
from fieldcast_terrain.paths.sea_length import SEGMENT_STEPS

# ITU-R P.1546-6, Annex 5, section 3: the ground is averaged from 3 to 15 km, or on a shorter
# path over its last 80 %.
MEAN_FROM_M, MEAN_TO_M, SHORT_MEAN_FROM_SHARE = 3000.0, 15_000.0, 0.2
REACH_STEPS = 150

SHORTEST_SECTOR_PATH_M = MEAN_TO_M + 1000
MEAN_FROM_STEPS = round(MEAN_FROM_M / STEP_M)
UNKNOWN = 1e9
# A radial's figures: the height under the antenna, summed from 3 to 15 km; the parts of that sum
# in its first and its last step; and the slope of the horizon.
FIGURES = 4
UNMEASURED = np.float32(1e30)


def blank_figures() -> Floats:
    return np.full(FIGURES * (SITE_RADIALS + 1), UNMEASURED)


@loop
def _sum_along_radial(
    heights_m: FlatRaster,
    site: SiteArrays,
    radial: int,
    reach: int,
    corners: Corners,
    integral_m: Floats,
    slopes: Floats,
) -> None:
    """Integrate the height under the antenna by the trapezoid rule, and track the horizon."""
    azimuth_rad = radial_index.azimuth_rad(radial, i64(SITE_RADIALS))
    sampling.sample_radial(heights_m, site, azimuth_rad, i64(0), reach, corners, integral_m)
    total_m, steepest, before_m = (
        f32(0),
        f32(sampling.NO_OBSTACLE_M),
        integral_m[0] - site.antenna_m,
    )
    integral_m[0], slopes[0] = total_m, steepest
    for step in range(1, reach + 1):
        above_m = integral_m[step] - site.antenna_m
        total_m, before_m = total_m - f32(0.5) * (above_m + before_m), above_m
        steepest = max(steepest, above_m / (f32(STEP_M) * f32(step)))
        integral_m[step], slopes[step] = total_m, steepest


@scalar
def _is_measured(figures: Floats) -> bool:
    return max(figures[0], figures[1], figures[2], figures[3]) < UNMEASURED


@loop
def _measure_radial(heights_m: FlatRaster, site: SiteArrays, radial: int, corners: Corners) -> None:
    figures = site.far_figures[FIGURES * radial :]
    integral_m, slopes = corners.upper, corners.lower  # spare here
    _sum_along_radial(heights_m, site, radial, i64(REACH_STEPS), corners, integral_m, slopes)
    figures[0] = integral_m[REACH_STEPS] - integral_m[MEAN_FROM_STEPS]
    figures[1] = integral_m[MEAN_FROM_STEPS + 1] - integral_m[MEAN_FROM_STEPS]
    figures[2] = integral_m[REACH_STEPS] - integral_m[REACH_STEPS - 1]
    figures[3] = slopes[REACH_STEPS]


@loop
def _read_long_paths(
    figures: Floats,
    distance_km: Floats,
    azimuth_deg: Floats,
    above_mean_m: Floats,
    site_slopes: Floats,
) -> None:
    for i in range(0, distance_km.size, LANES):
        distance_m = max(load_some(distance_km, i) * f32(1000), f32(MEAN_TO_M))
        step_m = distance_m / ceiling(distance_m * f32(1 / STEP_M))
        # The window runs between samples of the path's own profile, so it is a little shorter.
        from_m = ceiling(f32(MEAN_FROM_M) / step_m - f32(1e-4)) * step_m
        to_m = floored(f32(MEAN_TO_M) / step_m) * step_m
        late, early = (
            (from_m - f32(MEAN_FROM_M)) * f32(1 / STEP_M),
            (f32(MEAN_TO_M) - to_m) * f32(1 / STEP_M),
        )
        radial, share = radial_index.among_site_radials(load_some(azimuth_deg, i))
        sum_m, first_m, next_sum_m, next_first_m = take_square(
            figures, radial * FIGURES, i64(FIGURES)
        )
        last_m, slope, next_last_m, next_slope = take_square(
            figures[2:], radial * FIGURES, i64(FIGURES)
        )
        sum_m = lerp(
            sum_m - late * first_m - early * last_m,
            next_sum_m - late * next_first_m - early * next_last_m,
            share,
        )
        store_some(above_mean_m, i, sum_m * f32(STEP_M) / (to_m - from_m))
        store_some(site_slopes, i, lerp(slope, next_slope, share))


@scalar
def _is_short(distance_km: float) -> bool:
    return distance_km * f32(1000) < f32(MEAN_TO_M)


@allocator
def _measure_short_paths(
    heights_m: FlatRaster,
    site: SiteArrays,
    distance_km: Floats,
    azimuth_deg: Floats,
    above_mean_m: Floats,
    site_slopes: Floats,
) -> None:
    chosen, count = np.empty(distance_km.size + 1, np.uint32), 0
    for i in range(distance_km.size):
        chosen[np.uint64(count)] = i
        count += _is_short(distance_km[i])
    lines = np.empty((2, count), np.float32)
    for k in range(count):
        lines[0, k], lines[1, k] = distance_km[chosen[k]], azimuth_deg[chosen[k]]
    index, spans = radial_index.index_receivers(lines[0], lines[1], ONE_RING_KM)
    columns, corners = REACH_STEPS + 2 + LANES, new_corners()
    tables = np.empty((2, spans.first.size * columns), np.float32)
    integral_m, slopes = tables[0], tables[1]
    for radial in range(spans.first.size):
        if spans.last[radial] >= 0:
            reach, row = i64(spans.last[radial] + 1), radial * columns
            _sum_along_radial(
                heights_m, site, radial, reach, corners, integral_m[row:], slopes[row:]
            )
    for k in range(count):
        distance_m = max(lines[0, k] * f32(1000), f32(1))
        steps, last = step_count(distance_m), distance_m * f32(1 / STEP_M)
        first = np.ceil(steps * f32(SHORT_MEAN_FROM_SHARE) - f32(1e-4)) * (last / steps)
        row, share = index.radial[k] * columns, index.share[k]
        sum_m = _between(integral_m[row:], columns, last, share) - _between(
            integral_m[row:], columns, first, share
        )
        above_mean_m[chosen[k]] = sum_m / (last - first)
        step = row + index.step[k]
        site_slopes[chosen[k]] = lerp(slopes[step], slopes[step + columns], share)


@scalar
def _between(rows: Floats, columns: int, step: float, share: float) -> float:
    """Interpolate between the first two rows of a flat table."""
    upper = np.uint64(step)
    lower, along, one = upper + np.uint64(columns), step - f32(upper), np.uint64(1)
    return lerp(
        lerp(rows[upper], rows[upper + one], along),
        lerp(rows[lower], rows[lower + one], along),
        share,
    )


@allocator
def measure(
    heights_m: FlatRaster,
    site: SiteArrays,
    distance_km: Floats,
    azimuth_deg: Floats,
    spans: RadialSpans,
    above_mean_m: Floats,
    site_slopes: Floats,
) -> None:
    """Write the antenna's height over mean ground, and its horizon's slope."""
    corners, nearest = new_corners(), REACH_STEPS + 1
    for radial in range(spans.first.size):
        nearest = min(nearest, spans.first[radial])
        is_needed = spans.last[radial] >= REACH_STEPS
        if is_needed and not _is_measured(site.far_figures[FIGURES * radial :]):
            _measure_radial(heights_m, site, radial, corners)
    _read_long_paths(site.far_figures, distance_km, azimuth_deg, above_mean_m, site_slopes)
    if nearest <= REACH_STEPS:
        _measure_short_paths(heights_m, site, distance_km, azimuth_deg, above_mean_m, site_slopes)


@scalar
def _highest_mean_m(figures: Floats) -> float:
    """A path's own window is up to a step shorter at each end."""
    steps = REACH_STEPS - MEAN_FROM_STEPS
    one_short = (figures[0] - min(figures[1], figures[2])) * (1 / (steps - 1))
    return max(
        figures[0] * (1 / steps),
        one_short,
        (figures[0] - figures[1] - figures[2]) * (1 / (steps - 2)),
    )


@kernel
def best_in_sectors(
    ground: GroundArrays,
    site: SiteArrays,
    azimuth_deg: Doubles,
    distance_m: Doubles,
    radius_m: Doubles,
    out: Doubles,
) -> None:
    """Write rows of the greatest effective height, lowest horizon slope and greatest share of sea.

    Each column holds for all paths into one circle. Where that is nearer than
    SHORTEST_SECTOR_PATH_M, or ground is absent, the first two are UNKNOWN and its negative.
    """
    corners, scratch = new_corners(), np.empty(2, np.int32)
    for i in range(distance_m.size):
        out[0, i], out[1, i], out[2, i] = UNKNOWN, -UNKNOWN, 1
        if distance_m[i] - radius_m[i] > SHORTEST_SECTOR_PATH_M:
            circle = azimuth_deg[i], distance_m[i], radius_m[i]
            out[0, i], out[1, i], out[2, i] = _best_in_sector(
                ground, site, circle, corners, scratch
            )


@loop
def _best_in_sector(
    ground: GroundArrays,
    site: SiteArrays,
    circle: tuple[float, float, float],
    corners: Corners,
    scratch: Integers,
) -> tuple[float, float, float]:
    (azimuth_deg, distance_m, radius_m), per_rad = circle, SITE_RADIALS / (2 * math.pi)
    middle, half = math.radians(azimuth_deg) * per_rad, math.asin(radius_m / distance_m) * per_rad
    nearest = int((distance_m - radius_m) / STEP_M - 1) // SEGMENT_STEPS
    farthest = int((distance_m + radius_m) / STEP_M + 1) // SEGMENT_STEPS
    counted = ground.has_sea and farthest + 1 < site.sea_counts.shape[1]
    height_m, slope, sea_share = -UNKNOWN, UNKNOWN, 0.0 if counted else 1.0
    for turn in range(math.floor(middle - half - 0.1), math.floor(middle + half + 0.1) + 2):
        radial = turn % SITE_RADIALS
        figures, counts = site.far_figures[FIGURES * radial :], site.sea_counts[radial]
        if not _is_measured(figures):
            _measure_radial(ground.heights_m, site, radial, corners)
        height_m, slope = max(height_m, _highest_mean_m(figures)), min(slope, figures[3])
        if site.off_dem or figures[3] > ABSENT_ABOVE_M:
            height_m, slope = UNKNOWN, -UNKNOWN
        for segment in range(nearest, farthest + 1 if counted else 0):
            for end in (segment, segment + 1):
                if counts[end] == sea_length.UNCOUNTED:
                    sea_length.count_segments(ground, site, radial, end, scratch)
            before, after = i64(counts[segment]), i64(counts[segment + 1])
            soonest = segment * SEGMENT_STEPS + after - before - 1  # if the sea comes first
            sea_share = max(sea_share, after / max(soonest, 1))
    return height_m, slope, min(sea_share, 1.0)
