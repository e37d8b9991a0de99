"""What running sums along a site's radials give: mean ground, and the site's horizon."""

import numpy as np

from fieldcast_base.jit import kernel, loop
from fieldcast_base.simd import CHUNK, Corners, new_corners
from fieldcast_base.vector_math import Floats, Integers, Real, f32, i64
from fieldcast_terrain.paths import fan, sampling
from fieldcast_terrain.paths.march import step_count
from fieldcast_terrain.paths.sampling import STEP_M, GroundArrays, Raster, SiteArrays

# ITU-R P.1546-6, Annex 5, section 3: the ground is averaged from 3 to 15 km, or on a shorter
# path over its last 80 %.
MEAN_FROM_M, MEAN_TO_M, SHORT_MEAN_FROM_SHARE = 3000.0, 15_000.0, 0.2
REACH_STEPS = 150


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
    seats: fan.Seats,
    distance_km: Floats,
    integral_m: Raster,
    slopes: Raster,
    corners: Corners,
    work: Floats,
    above_mean_m: Floats,
    site_slopes: Floats,
) -> None:
    rows, first, last, keep_all = work[0], work[1], work[2], f32(sampling.KEEP_ALL)
    for start in range(0, distance_km.size, CHUNK):
        part = slice(start, start + CHUNK)
        mean_m, steps = above_mean_m[part], seats.step[part]
        before_m = work[3, : mean_m.size]
        _find_windows(seats.radial[part], seats.share[part], distance_km[part], rows, first, last)
        sampling.sample(integral_m, first, rows, keep_all, corners, before_m)
        sampling.sample(integral_m, last, rows, keep_all, corners, mean_m)
        for i in range(mean_m.size):
            mean_m[i] = (mean_m[i] - before_m[i]) / (last[i] - first[i])
            last[i] = steps[i]
        sampling.sample(slopes, last, rows, keep_all, corners, site_slopes[part])


@loop
def sweep_radial(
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
    azimuth_rad = fan.azimuth_rad(radial, i64(fan.SITE_RADIALS))
    sampling.lay_radial(site, azimuth_rad, i64(0), reach, cols, rows)
    sampling.sample(ground.heights_m, cols, rows, site.absent_above_m, corners, heights_m)
    _accumulate(heights_m, site.antenna_m, integral_m, slopes)


@kernel
def sweep(
    ground: GroundArrays,
    site: SiteArrays,
    distance_km: Floats,
    seats: fan.Seats,
    spans: fan.Spans,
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
            sweep_radial(ground, site, radial, reach, corners, work, integral_m[row:], slopes[row:])
    rasters = Raster(integral_m, columns, radials), Raster(slopes, columns, radials)
    _read_heights(
        seats, distance_km, rasters[0], rasters[1], corners, work, above_mean_m, site_slopes
    )
