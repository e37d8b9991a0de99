"""The receiver's horizon: the steepest ground within 16 km, looking towards the site.

The first kilometre is marched along each receiver's own path. The rest comes from radials, each
step of which remembers its highest obstacle; the receiver looks at that from its own height.
"""

import numpy as np

from fieldcast_base.jit import kernel, loop, scalar
from fieldcast_base.vector_math import Floats, Integers, Real, f32, i32, lerp, u32
from fieldcast_terrain import fan, sampling
from fieldcast_terrain.sampling import STEP_M, GroundArrays, Raster, SiteArrays

REACH_STEPS = 160  # 16 km: ITU-R P.1546-6, Annex 5, section 11
NEAR_STEPS = 10
FEWEST_STEPS = 10  # a path under 1 km is still cut into this many
RADIALS, FIRST_RING_KM = 2048, 40.0  # so radials are at most 123 m apart
STEPS_AT_ONCE = 5  # divides REACH_STEPS - NEAR_STEPS
CHUNK = 512


@scalar
def step_count(distance_m: Real) -> Real:
    """Return the number of equal steps in a path's profile."""
    return max(np.ceil(distance_m * f32(1 / STEP_M)), f32(FEWEST_STEPS))


@loop
def _aim(
    site: SiteArrays,
    east_m: Floats,
    north_m: Floats,
    distance_km: Floats,
    cols: Floats,
    rows: Floats,
    steps: int,
    out: Floats,
) -> None:
    """Work out one step towards the site in columns, rows and metres, and how many to take."""
    for i in range(distance_km.size):
        distance_m = max(distance_km[i] * f32(1000), f32(1e-3))
        count = step_count(distance_m)
        taken = min(count, f32(steps))
        left = f32(1) - taken / count
        col, row = sampling.cell_of(site, east_m[i] * left, north_m[i] * left)
        out[0, i], out[1, i] = (col - cols[i]) / taken, (row - rows[i]) / taken
        out[2, i], out[3, i] = count / distance_m, taken


@loop
def _take_step(
    heights_m: Raster,
    cols: Floats,
    rows: Floats,
    eye_m: Floats,
    aim: Floats,
    step: int,
    off_dem: bool,
    slopes: Floats,
) -> None:
    for i in range(slopes.size):
        taken = min(f32(step), aim[3, i])
        col, row = cols[i] + taken * aim[0, i], rows[i] + taken * aim[1, i]
        above_m = sampling.height_m(heights_m, col, row, off_dem) - eye_m[i]
        slopes[i] = max(slopes[i], above_m * aim[2, i] / taken)


@kernel
def march(
    ground: GroundArrays,
    site: SiteArrays,
    east_m: Floats,
    north_m: Floats,
    distance_km: Floats,
    cols: Floats,
    rows: Floats,
    eye_m: Floats,
    steps: int,
    slopes: Floats,
) -> None:
    """Write the steepest slope over the first `steps` of each receiver's own path."""
    aim = np.zeros((4, CHUNK + 16), np.float32)
    for start in range(0, slopes.size, CHUNK):
        part = slice(start, start + CHUNK)
        col, row, eye, best = cols[part], rows[part], eye_m[part], slopes[part]
        for i in range(best.size):
            best[i] = sampling.NO_OBSTACLE_M
        _aim(site, east_m[part], north_m[part], distance_km[part], col, row, steps, aim)
        for step in range(1, steps + 1):
            _take_step(ground.heights_m, col, row, eye, aim, step, site.off_dem, best)
        if site.off_dem:  # where the ground runs out, the horizon is no lower than level
            _aim(
                site,
                east_m[part],
                north_m[part],
                distance_km[part],
                col,
                row,
                np.int64(REACH_STEPS),
                aim,
            )
            for i in range(best.size):
                end_col, end_row = col[i] + aim[3, i] * aim[0, i], row[i] + aim[3, i] * aim[1, i]
                if sampling.bilinear(ground.heights_m, end_col, end_row) > sampling.ABSENT_ABOVE_M:
                    best[i] = max(best[i], f32(0))


@loop
def _raise_horizons(ahead_m: Floats, eye_m: Floats, farthest: int, best: Integers) -> None:
    """Compare a few more distances, from `farthest` steps inwards, for every step of a radial.

    Trying every distance in vector registers is faster than a convex hull, which branches. The
    low byte of each slope holds the distance, so one maximum finds both.
    """
    for i in range(best.size):
        steepest = best[i]
        for nearer in range(STEPS_AT_ONCE):
            steps = farthest - nearer
            slope = (ahead_m[i + nearer] - eye_m[i]) * f32(1 / (STEP_M * steps))
            positive = f32(slope + f32(2))  # so that the bits compare as the numbers do
            steepest = max(steepest, i32((positive.view(np.int32) & ~0xFF) | steps))
        best[i] = steepest


@loop
def _look_at_obstacles(
    seats: fan.Seats,
    origin: Integers,
    obstacle_m: Floats,
    obstacle_range_m: Floats,
    distance_km: Floats,
    eye_m: Floats,
    slopes: Floats,
) -> None:
    for i in range(slopes.size):
        radial, distance_m = u32(seats.radial[i]), distance_km[i] * f32(1000)
        before = u32(origin[radial] + seats.step[i])
        after = u32(origin[radial + u32(1)] + seats.step[i])
        slope_before = (obstacle_m[before] - eye_m[i]) / (distance_m - obstacle_range_m[before])
        slope_after = (obstacle_m[after] - eye_m[i]) / (distance_m - obstacle_range_m[after])
        slopes[i] = max(slopes[i], lerp(slope_before, slope_after, seats.share[i]))


@kernel
def add_far_ground(
    ground: GroundArrays,
    site: SiteArrays,
    distance_km: Floats,
    azimuth_deg: Floats,
    eye_m: Floats,
    eye_above_ground_m: Real,
    seats: fan.Seats,
    slopes: Floats,
) -> None:
    """Raise the slopes to those of the ground beyond NEAR_STEPS, where that is steeper."""
    radials = fan.seat_receivers(distance_km, azimuth_deg, np.int64(RADIALS), FIRST_RING_KM, seats)
    numbers = np.empty((3, radials), np.int32)
    spans = fan.Spans(numbers[0], numbers[1], numbers[2])
    obstacles = np.empty((2, fan.find_spans(seats, spans)), np.float32)
    obstacle_m, obstacle_range_m = obstacles[0], obstacles[1]
    length = 0
    for radial in range(radials):
        length = max(length, spans.last[radial] + REACH_STEPS + 2 * sampling.KNOT_STEPS)
    lines = np.zeros((4, length), np.float32)
    cols, rows, heights_m, eyes_m = lines[0], lines[1], lines[2], lines[3]
    best = np.zeros(length, np.int32)
    for i in range(REACH_STEPS):  # heights are shifted by the reach: these are behind the site
        heights_m[i] = sampling.NO_OBSTACLE_M

    for radial in range(radials):
        first, last = np.int64(spans.first[radial]), np.int64(spans.last[radial])
        if last < first:
            continue
        count, start = last - first + 1, max(first - REACH_STEPS, 0)
        azimuth_rad = fan.azimuth_rad(radial, np.int64(RADIALS))
        sampling.lay_radial(site, azimuth_rad, start, last, cols, rows)
        sampled_m = heights_m[start + REACH_STEPS : last + REACH_STEPS + 1]
        sampling.sample_heights(
            ground.heights_m, cols[start:], rows[start:], site.off_dem, sampled_m
        )
        under_m = heights_m[first + REACH_STEPS :]
        for i in range(count):
            eyes_m[i], best[i] = under_m[i] + eye_above_ground_m, REACH_STEPS
        whole_vectors = best[: -(-count // 8) * 8]
        for farthest in range(REACH_STEPS, NEAR_STEPS, -STEPS_AT_ONCE):
            ahead_m = heights_m[first + REACH_STEPS - farthest :]
            _raise_horizons(ahead_m, eyes_m, farthest, whole_vectors)
        for i in range(count):
            step = first + i - (best[i] & 0xFF)
            cell = np.uint64(spans.origin[radial] + first + i)
            obstacle_m[cell] = heights_m[np.uint64(step + REACH_STEPS)]
            obstacle_range_m[cell] = f32(step) * f32(STEP_M)
    _look_at_obstacles(
        seats, spans.origin, obstacle_m, obstacle_range_m, distance_km, eye_m, slopes
    )
