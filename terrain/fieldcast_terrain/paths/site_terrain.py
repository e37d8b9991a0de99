"""The terrain within 15 km of a site: its effective height and its horizon, by radial."""

import math

import numpy as np

from fieldcast_base.jit import kernel, loop
from fieldcast_base.simd import CHUNK, Corners, new_corners
from fieldcast_base.vector_math import Doubles, Floats, Integers, Real, f32, i64
from fieldcast_terrain.paths import radial_index, sampling, sea_length
from fieldcast_terrain.paths.path_horizon import step_count
from fieldcast_terrain.paths.radial_index import SITE_RADIALS, RadialIndex, RadialSpans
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


@loop
def _accumulate(heights_m: Floats, antenna_m: Real, integral_m: Floats, slopes: Floats) -> None:
    """Integrate the height under the antenna by the trapezoid rule, and track the horizon."""
    total_m, steepest = f32(0), f32(sampling.NO_OBSTACLE_M)
    integral_m[0], slopes[0] = total_m, steepest
    for step in range(1, heights_m.size):
        above_m = heights_m[step] - antenna_m
        total_m -= f32(0.5) * (above_m + heights_m[step - 1] - antenna_m)
        steepest = max(steepest, above_m / (f32(STEP_M) * f32(step)))
        integral_m[step], slopes[step] = total_m, steepest


@loop
def _find_windows(
    radials: Integers,
    shares: Floats,
    distance_km: Floats,
    rows: Floats,
    first: Floats,
    last: Floats,
) -> None:
    """Write each receiver's row in the tables, and the steps between which to average."""
    for i in range(distance_km.size):
        distance_m = max(distance_km[i] * f32(1000), f32(1))
        count = step_count(distance_m)
        step_m = distance_m / count
        # The window runs between samples of the path's own profile, and is not interpolated.
        short = distance_m < f32(MEAN_TO_M)
        skipped = count * f32(SHORT_MEAN_FROM_SHARE) if short else f32(MEAN_FROM_M) / step_m
        to_m = distance_m if short else np.floor(f32(MEAN_TO_M) / step_m) * step_m
        first[i] = np.ceil(skipped - f32(1e-4)) * step_m * f32(1 / STEP_M)
        last[i], rows[i] = to_m * f32(1 / STEP_M), f32(radials[i]) + min(shares[i], f32(0.999))


@loop
def _read_heights(
    index: RadialIndex,
    distance_km: Floats,
    integral_m: FlatRaster,
    slopes: FlatRaster,
    corners: Corners,
    work: Floats,
    above_mean_m: Floats,
    site_slopes: Floats,
) -> None:
    rows, first, last, keep_all = work[0], work[1], work[2], f32(sampling.KEEP_ALL)
    for start in range(0, distance_km.size, CHUNK):
        part = slice(start, start + CHUNK)
        mean_m, steps = above_mean_m[part], index.step[part]
        before_m = work[3, : mean_m.size]
        _find_windows(index.radial[part], index.share[part], distance_km[part], rows, first, last)
        sampling.sample(integral_m, first, rows, keep_all, corners, before_m)
        sampling.sample(integral_m, last, rows, keep_all, corners, mean_m)
        for i in range(mean_m.size):
            mean_m[i] = (mean_m[i] - before_m[i]) / (last[i] - first[i])
            last[i] = steps[i]
        sampling.sample(slopes, last, rows, keep_all, corners, site_slopes[part])


@loop
def sum_along_radial(
    ground: GroundArrays,
    site: SiteArrays,
    radial: int,
    reach: int,
    corners: Corners,
    work: Floats,
    integral_m: Floats,
    slopes: Floats,
) -> None:
    """Write the running sums for steps 0 to `reach`. `work` is three rows of scratch space."""
    cols, rows, heights_m = work[0], work[1], work[2, : reach + 1]
    azimuth_rad = radial_index.azimuth_rad(radial, i64(SITE_RADIALS))
    sampling.place_radial(site, azimuth_rad, i64(0), reach, cols, rows)
    sampling.sample(ground.heights_m, cols, rows, site.absent_above_m, corners, heights_m)
    _accumulate(heights_m, site.antenna_m, integral_m, slopes)


@kernel
def measure(
    ground: GroundArrays,
    site: SiteArrays,
    distance_km: Floats,
    index: RadialIndex,
    spans: RadialSpans,
    above_mean_m: Floats,
    site_slopes: Floats,
) -> None:
    """Write the antenna's height over mean ground, and its horizon's slope."""
    radials, columns = spans.first.size, i64(REACH_STEPS + 1)
    corners, work = new_corners(), np.empty((4, CHUNK + 16), np.float32)
    tables = np.empty((2, radials * columns), np.float32)
    integral_m, slopes = tables[0], tables[1]
    for radial in range(radials):
        if spans.last[radial] >= spans.first[radial]:
            reach = min(spans.last[radial] + 2, REACH_STEPS)  # no look-up meets an unwritten cell
            row = radial * columns
            sum_along_radial(
                ground, site, radial, reach, corners, work, integral_m[row:], slopes[row:]
            )
    rasters = FlatRaster(integral_m, columns, radials), FlatRaster(slopes, columns, radials)
    _read_heights(
        index, distance_km, rasters[0], rasters[1], corners, work, above_mean_m, site_slopes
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
    per_rad = SITE_RADIALS / (2 * math.pi)
    corners, work = new_corners(), np.empty((5, CHUNK + 16), np.float32)
    integral_m, slopes = work[3], work[4]
    samples = sea_length.new_samples(int((distance_m + radius_m).max() / STEP_M + 1))
    known, heights_m = np.zeros(SITE_RADIALS, np.bool_), np.empty(SITE_RADIALS)
    horizons = np.empty(SITE_RADIALS)
    for i in range(distance_m.size):
        out[0, i], out[1, i], out[2, i] = UNKNOWN, -UNKNOWN, 1
        if distance_m[i] - radius_m[i] <= SHORTEST_SECTOR_PATH_M:
            continue
        middle = math.radians(azimuth_deg[i]) * per_rad
        half = math.asin(radius_m[i] / distance_m[i]) * per_rad
        nearest = int((distance_m[i] - radius_m[i]) / STEP_M - 1) // SEGMENT_STEPS
        farthest = int((distance_m[i] + radius_m[i]) / STEP_M + 1) // SEGMENT_STEPS
        counted = ground.has_sea and farthest + 1 < site.sea_counts.shape[1]
        height_m, slope, sea_share = -UNKNOWN, UNKNOWN, 0.0 if counted else 1.0
        for turn in range(math.floor(middle - half - 0.1), math.floor(middle + half + 0.1) + 2):
            radial = turn % SITE_RADIALS
            if not known[radial]:
                steps = i64(REACH_STEPS)
                sum_along_radial(ground, site, radial, steps, corners, work, integral_m, slopes)
                known[radial], heights_m[radial], horizons[radial] = True, -UNKNOWN, slopes[steps]
                # A path's own window is up to a step shorter at each end.
                for first in range(MEAN_FROM_STEPS, MEAN_FROM_STEPS + 2):
                    for last in range(REACH_STEPS - 1, REACH_STEPS + 1):
                        mean_m = (integral_m[last] - integral_m[first]) / (last - first)
                        heights_m[radial] = max(heights_m[radial], mean_m)
                if site.off_dem or slopes[steps] > ABSENT_ABOVE_M:
                    heights_m[radial], horizons[radial] = UNKNOWN, -UNKNOWN
            height_m, slope = max(height_m, heights_m[radial]), min(slope, horizons[radial])
            for segment in range(nearest, farthest + 1 if counted else 0):
                before = sea_length.steps_before(ground, site, radial, segment, samples)
                after = sea_length.steps_before(ground, site, radial, segment + 1, samples)
                soonest = segment * SEGMENT_STEPS + after - before - 1  # if the sea comes first
                sea_share = max(sea_share, after / max(soonest, 1))
        out[0, i], out[1, i], out[2, i] = height_m, slope, min(sea_share, 1.0)
