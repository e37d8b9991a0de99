"""The receiver's horizon: the steepest ground within 16 km, looking towards the site.

The first kilometre is marched along each receiver's own path. The rest comes from radials, each
step of which remembers its highest obstacle; the receiver looks at that from its own height.
"""

from typing import NamedTuple

import numpy as np

from fieldcast_base.gather import CHUNK, Corners, copy_pair, new_corners
from fieldcast_base.jit import kernel, loop, scalar
from fieldcast_base.vector_math import Floats, Integers, Real, f32, i32, i64, lerp, u32
from fieldcast_terrain import fan, sampling
from fieldcast_terrain.sampling import KEEP_ALL, STEP_M, GroundArrays, SiteArrays

REACH_STEPS = 160  # 16 km: ITU-R P.1546-6, Annex 5, section 11
NEAR_STEPS = 10
FEWEST_STEPS = 10  # a path under 1 km is still cut into this many
RADIALS, FIRST_RING_KM = 2048, 40.0  # so radials are at most 123 m apart
STEPS_AT_ONCE = 5  # divides REACH_STEPS - NEAR_STEPS


@scalar
def step_count(distance_m: Real) -> Real:
    """Return the number of equal steps in a path's profile."""
    return max(np.ceil(distance_m * f32(1 / STEP_M)), f32(FEWEST_STEPS))


class _Walk(NamedTuple):
    """The way from each of some receivers towards the site."""

    steps: Floats  # how many to take
    step_m: Floats
    step_cols: Floats
    step_rows: Floats
    cols: Floats  # where the walk has got to
    rows: Floats
    heights_m: Floats


@loop
def _aim(
    site: SiteArrays,
    east_m: Floats,
    north_m: Floats,
    distance_km: Floats,
    cols: Floats,
    rows: Floats,
    steps: int,
    corners: Corners,
    walk: _Walk,
) -> None:
    count = distance_km.size
    for i in range(count):
        distance_m = max(distance_km[i] * f32(1000), f32(1e-3))
        whole_path = step_count(distance_m)
        walk.steps[i], walk.step_m[i] = min(whole_path, f32(steps)), distance_m / whole_path
        left = f32(1) - walk.steps[i] / whole_path
        position = sampling.lattice_position(site, east_m[i] * left, north_m[i] * left)
        walk.cols[i], walk.rows[i] = position
    sampling.sample(site.cols, walk.cols, walk.rows, f32(KEEP_ALL), corners, walk.step_cols[:count])
    sampling.sample(site.rows, walk.cols, walk.rows, f32(KEEP_ALL), corners, walk.step_rows[:count])
    for i in range(count):
        walk.step_cols[i] = (walk.step_cols[i] - cols[i]) / walk.steps[i]
        walk.step_rows[i] = (walk.step_rows[i] - rows[i]) / walk.steps[i]


@loop
def _walk_to(cols: Floats, rows: Floats, step: int, walk: _Walk) -> None:
    for i in range(cols.size):
        taken = min(f32(step), walk.steps[i])
        walk.cols[i] = cols[i] + taken * walk.step_cols[i]
        walk.rows[i] = rows[i] + taken * walk.step_rows[i]


@loop
def _look_at_step(walk: _Walk, step: int, eye_m: Floats, slopes: Floats) -> None:
    for i in range(slopes.size):
        away_m = min(f32(step), walk.steps[i]) * walk.step_m[i]
        slopes[i] = max(slopes[i], (walk.heights_m[i] - eye_m[i]) / away_m)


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
    corners, r = new_corners(), np.empty((7, CHUNK + 16), np.float32)
    walk = _Walk(r[0], r[1], r[2], r[3], r[4], r[5], r[6])
    for start in range(0, slopes.size, CHUNK):
        part = slice(start, start + CHUNK)
        east, north, away_km = east_m[part], north_m[part], distance_km[part]
        col, row, best = cols[part], rows[part], slopes[part]
        heights_m = walk.heights_m[: best.size]
        for i in range(best.size):
            best[i] = sampling.NO_OBSTACLE_M
        _aim(site, east, north, away_km, col, row, steps, corners, walk)
        for step in range(1, steps + 1):
            _walk_to(col, row, step, walk)
            sampling.sample(
                ground.heights_m, walk.cols, walk.rows, site.absent_above_m, corners, heights_m
            )
            _look_at_step(walk, step, eye_m[part], best)
        if site.off_dem:  # where the ground runs out, the horizon is no lower than level
            _aim(site, east, north, away_km, col, row, i64(REACH_STEPS), corners, walk)
            _walk_to(col, row, i64(REACH_STEPS), walk)
            sampling.sample(
                ground.heights_m, walk.cols, walk.rows, site.absent_above_m, corners, heights_m
            )
            for i in range(best.size):
                if heights_m[i] == f32(sampling.NO_OBSTACLE_M):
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
    obstacles: Floats,
    distance_km: Floats,
    eye_m: Floats,
    corners: Corners,
    slopes: Floats,
) -> None:
    """`obstacles` holds a height and then a range for each step of each radial."""
    before, after = corners.upper, corners.lower
    for start in range(0, slopes.size, CHUNK):
        radials, steps, shares = seats.radial[start:], seats.step[start:], seats.share[start:]
        away_km, eye, best = distance_km[start:], eye_m[start:], slopes[start : start + CHUNK]
        for i in range(best.size):
            radial = u32(radials[i])
            copy_pair(obstacles, 2 * (origin[radial] + steps[i]), before, 2 * i)
            copy_pair(obstacles, 2 * (origin[radial + u32(1)] + steps[i]), after, 2 * i)
        for i in range(best.size):
            height, away_m = np.uint64(2 * i), away_km[i] * f32(1000)
            where = height + np.uint64(1)
            slope_before = (before[height] - eye[i]) / (away_m - before[where])
            slope_after = (after[height] - eye[i]) / (away_m - after[where])
            best[i] = max(best[i], lerp(slope_before, slope_after, shares[i]))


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
    radials = fan.seat_receivers(distance_km, azimuth_deg, i64(RADIALS), FIRST_RING_KM, seats)
    numbers = np.empty((3, radials), np.int32)
    spans = fan.Spans(numbers[0], numbers[1], numbers[2])
    obstacles = np.empty(2 * fan.find_spans(seats, spans), np.float32)
    length = 0
    for radial in range(radials):
        length = max(length, spans.last[radial] + REACH_STEPS + 2 * sampling.KNOT_STEPS)
    lines = np.zeros((4, length), np.float32)
    cols, rows, heights_m, eyes_m = lines[0], lines[1], lines[2], lines[3]
    best, corners = np.zeros(length, np.int32), new_corners()
    for i in range(REACH_STEPS):  # heights are shifted by the reach: these are behind the site
        heights_m[i] = sampling.NO_OBSTACLE_M

    for radial in range(radials):
        first, last = i64(spans.first[radial]), i64(spans.last[radial])
        if last < first:
            continue
        count, start = last - first + 1, max(first - REACH_STEPS, 0)
        azimuth_rad = fan.azimuth_rad(radial, i64(RADIALS))
        sampling.lay_radial(site, azimuth_rad, start, last, cols, rows)
        sampled_m = heights_m[start + REACH_STEPS : last + REACH_STEPS + 1]
        sampling.sample(
            ground.heights_m, cols[start:], rows[start:], site.absent_above_m, corners, sampled_m
        )
        under_m = heights_m[first + REACH_STEPS :]
        for i in range(count):
            eyes_m[i], best[i] = under_m[i] + eye_above_ground_m, REACH_STEPS
        whole_vectors = best[: -(-count // 8) * 8]
        for farthest in range(REACH_STEPS, NEAR_STEPS, -STEPS_AT_ONCE):
            ahead_m = heights_m[first + REACH_STEPS - farthest :]
            _raise_horizons(ahead_m, eyes_m, farthest, whole_vectors)
        found = obstacles[2 * (spans.origin[radial] + first) :]
        for i in range(count):
            step = first + i - (best[i] & 0xFF)
            found[np.uint64(2 * i)] = heights_m[np.uint64(step + REACH_STEPS)]
            found[np.uint64(2 * i + 1)] = f32(i32(step)) * f32(STEP_M)
    _look_at_obstacles(seats, spans.origin, obstacles, distance_km, eye_m, corners, slopes)
