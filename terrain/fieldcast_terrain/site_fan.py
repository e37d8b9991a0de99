"""What running sums along a site's radials give: mean ground, the site's horizon, and sea."""

import numpy as np

from fieldcast_base.jit import kernel, loop, scalar
from fieldcast_base.vector_math import Floats, Integers, Real, clamp, f32, i32, lerp, u32
from fieldcast_terrain import fan, sampling
from fieldcast_terrain.horizon import step_count
from fieldcast_terrain.sampling import STEP_M, GroundArrays, Raster, SiteArrays

# ITU-R P.1546-6, Annex 5, section 3: the ground is averaged from 3 to 15 km, or on a shorter
# path over its last 80 %.
MEAN_FROM_M, MEAN_TO_M, SHORT_MEAN_FROM_SHARE = 3000.0, 15_000.0, 0.2
REACH_STEPS = 150
RADIALS = 2048  # 46 m apart at 15 km
ONE_RING_KM = 1e6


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
def _sample_sea(
    surface: Raster, to_surface: Floats, cols: Floats, rows: Floats, out: Integers
) -> None:
    scale, col_offset, row_offset = to_surface[0], to_surface[1], to_surface[2]
    for i in range(out.size):
        col = clamp(cols[i] * scale + col_offset + f32(0.5), f32(0), f32(surface.width - 1))
        row = clamp(rows[i] * scale + row_offset + f32(0.5), f32(0), f32(surface.height - 1))
        out[i] = surface.values[u32(i32(row) * i32(surface.width) + i32(col))] & 1


@loop
def _accumulate_sea(is_sea: Integers, first: int, shares: Floats) -> None:
    """Write the share of sea up to each step from `first`. The two end samples count half."""
    half_steps = -is_sea[0]
    for step in range(first):
        half_steps += 2 * is_sea[step]
    here = is_sea[first:]
    for i in range(shares.size):
        shares[i] = f32(half_steps + here[i]) / f32(2 * (first + i))
        half_steps += 2 * here[i]


@scalar
def _across_radials(table: Floats, row: int, share: Real, step: int) -> Real:
    cell = u32(row + step)
    return lerp(table[cell], table[cell + u32(REACH_STEPS + 1)], share)


@scalar
def _integral_to(integral_m: Floats, row: int, share: Real, range_m: Real) -> Real:
    steps = range_m * f32(1 / STEP_M)
    before = min(i32(steps), i32(REACH_STEPS - 1))
    return lerp(
        _across_radials(integral_m, row, share, before),
        _across_radials(integral_m, row, share, i32(before + 1)),
        steps - f32(before),
    )


@loop
def _read_heights(
    seats: fan.Seats,
    distance_km: Floats,
    integral_m: Floats,
    slopes: Floats,
    above_mean_m: Floats,
    site_slopes: Floats,
) -> None:
    for i in range(distance_km.size):
        distance_m = max(distance_km[i] * f32(1000), f32(1))
        count = step_count(distance_m)
        step_m = distance_m / count
        # The window runs between samples of the path's own profile, and is not interpolated.
        short = distance_m < f32(MEAN_TO_M)
        first = count * f32(SHORT_MEAN_FROM_SHARE) if short else f32(MEAN_FROM_M) / step_m
        from_m = np.ceil(first - f32(1e-4)) * step_m
        to_m = distance_m if short else np.floor(f32(MEAN_TO_M) / step_m) * step_m
        row, share = i32(seats.radial[i] * i32(REACH_STEPS + 1)), seats.share[i]
        upper_m = _integral_to(integral_m, row, share, to_m)
        between_m = upper_m - _integral_to(integral_m, row, share, from_m)
        above_mean_m[i] = between_m * f32(STEP_M) / (to_m - from_m)
        site_slopes[i] = _across_radials(slopes, row, share, min(seats.step[i], i32(REACH_STEPS)))


@loop
def _read_sea(
    seats: fan.Seats, origin: Integers, shares: Floats, distance_km: Floats, sea_km: Floats
) -> None:
    for i in range(sea_km.size):
        radial, step = u32(seats.radial[i]), seats.step[i]
        before, after = u32(origin[radial] + step), u32(origin[radial + u32(1)] + step)
        sea_km[i] = distance_km[i] * lerp(shares[before], shares[after], seats.share[i])


@kernel
def sweep(
    ground: GroundArrays,
    site: SiteArrays,
    distance_km: Floats,
    azimuth_deg: Floats,
    seats: fan.Seats,
    tables: Floats,
    above_mean_m: Floats,
    site_slopes: Floats,
    sea_km: Floats,
) -> None:
    """Write the antenna's height over mean ground, its horizon's slope, and the sea length.

    `tables` is scratch space from `new_tables`. With no sea anywhere, `sea_km` is left alone.
    """
    radials = fan.seat_receivers(distance_km, azimuth_deg, np.int64(RADIALS), ONE_RING_KM, seats)
    numbers = np.empty((3, radials), np.int32)
    spans = fan.Spans(numbers[0], numbers[1], numbers[2])
    sea_shares = np.empty(fan.find_spans(seats, spans), np.float32)
    length = 0
    for radial in range(radials):
        length = max(length, spans.last[radial] + 2 * sampling.KNOT_STEPS)
    lines = np.empty((3, length), np.float32)
    cols, rows, heights_m = lines[0], lines[1], lines[2]
    is_sea = np.empty(length, np.int32)
    integral_m, slopes = tables[0], tables[1]

    for radial in range(radials):
        first, last = np.int64(spans.first[radial]), np.int64(spans.last[radial])
        if last < first:
            continue
        reach = min(last + 1, REACH_STEPS)
        end = max(last, reach) if ground.has_sea else reach
        azimuth_rad = fan.azimuth_rad(radial, np.int64(RADIALS))
        sampling.lay_radial(site, azimuth_rad, np.int64(0), end, cols, rows)
        near_m, row = heights_m[: reach + 1], radial * (REACH_STEPS + 1)
        sampling.sample_heights(ground.heights_m, cols, rows, site.off_dem, near_m)
        _accumulate(near_m, site.antenna_m, integral_m[row:], slopes[row:])
        if ground.has_sea:
            _sample_sea(ground.surface, ground.to_surface, cols, rows, is_sea[: last + 1])
            origin = spans.origin[radial]
            _accumulate_sea(is_sea, first, sea_shares[origin + first : origin + last + 1])
    _read_heights(seats, distance_km, integral_m, slopes, above_mean_m, site_slopes)
    if ground.has_sea:
        _read_sea(seats, spans.origin, sea_shares, distance_km, sea_km)


def new_tables() -> Floats:
    return np.zeros((2, (RADIALS + 1) * (REACH_STEPS + 1)), np.float32)
