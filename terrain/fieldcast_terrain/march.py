"""The receiver's horizon, sample by sample along its own path towards the site.

Past the first kilometre, a stretch is sampled only if its highest ground could raise the horizon.
That changes no result.
"""

from typing import NamedTuple

import numpy as np

from fieldcast_base.gather import CHUNK, Corners, new_corners
from fieldcast_base.jit import kernel, loop, scalar
from fieldcast_base.vector_math import Floats, Integers, Real, clamp, f32, i32, i64
from fieldcast_terrain import sampling
from fieldcast_terrain.sampling import KEEP_ALL, STEP_M, GroundArrays, Raster, SiteArrays

REACH_STEPS = 160  # 16 km: ITU-R P.1546-6, Annex 5, section 11
NEAR_STEPS = 10
STRETCH_STEPS = 10  # divides REACH_STEPS - NEAR_STEPS
FEWEST_STEPS = 10  # a path under 1 km is still cut into this many


class Peaks(NamedTuple):
    """The highest ground within half a stretch of each coarse cell."""

    highest_m: Raster
    per_cell: Real  # coarse cells to one of the ground's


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


@loop
def _take_steps(
    heights_m: Raster,
    site: SiteArrays,
    cols: Floats,
    rows: Floats,
    eye_m: Floats,
    steps: range,
    corners: Corners,
    walk: _Walk,
    slopes: Floats,
) -> None:
    sampled_m = walk.heights_m[: slopes.size]
    for step in steps:
        _walk_to(cols[: slopes.size], rows, step, walk)
        sampling.sample(heights_m, walk.cols, walk.rows, site.absent_above_m, corners, sampled_m)
        _look_at_step(walk, step, eye_m, slopes)


@loop
def _may_rise(
    peaks: Peaks, walk: _Walk, first: int, eye_m: Floats, slopes: Floats, corners: Corners
) -> int:
    """List, in `corners.cells`, the receivers whose horizon a stretch might raise.

    The walk must stand in the middle of the stretch.
    """
    width, height = peaks.highest_m.width, peaks.highest_m.height
    for i in range(slopes.size):
        col = clamp(walk.cols[i] * peaks.per_cell, f32(0), f32(width - 1))
        row = clamp(walk.rows[i] * peaks.per_cell, f32(0), f32(height - 1))
        corners.cells[i] = i32(row) * i32(width) + i32(col)
        nearest = min(f32(first), walk.steps[i])
        farthest = min(f32(first + STRETCH_STEPS - 1), walk.steps[i])
        away_m = (nearest if slopes[i] > f32(0) else farthest) * walk.step_m[i]
        walk.heights_m[i] = eye_m[i] + slopes[i] * away_m  # the lowest ground that would count
    count = 0
    for i in range(slopes.size):
        rises = peaks.highest_m.values[corners.cells[i]] > walk.heights_m[i]
        corners.cells[np.uint64(count)] = i
        count += rises
    return count


@loop
def _pick(values: Floats, chosen: Integers, out: Floats) -> None:
    for i in range(chosen.size):
        out[i] = values[chosen[i]]


@kernel
def march(
    ground: GroundArrays,
    peaks: Peaks,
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
    corners, r = new_corners(), np.empty((15, CHUNK + 16), np.float32)
    walk, few = (
        _Walk(r[0], r[1], r[2], r[3], r[4], r[5], r[6]),
        _Walk(r[7], r[8], r[9], r[10], r[4], r[5], r[6]),
    )
    listed, heights_m = np.empty(CHUNK, np.uint32), ground.heights_m
    for start in range(0, slopes.size, CHUNK):
        part = slice(start, start + CHUNK)
        east, north, away_km = east_m[part], north_m[part], distance_km[part]
        col, row, eye, best = cols[part], rows[part], eye_m[part], slopes[part]
        for i in range(best.size):
            best[i] = sampling.NO_OBSTACLE_M
        _aim(site, east, north, away_km, col, row, steps, corners, walk)
        _take_steps(heights_m, site, col, row, eye, range(1, NEAR_STEPS + 1), corners, walk, best)
        if steps > NEAR_STEPS:  # over level ground the last step is the horizon, so it goes first
            _take_steps(
                heights_m, site, col, row, eye, range(steps, steps + 1), corners, walk, best
            )
        for first in range(NEAR_STEPS + 1, steps, STRETCH_STEPS):
            _walk_to(col, row, first + STRETCH_STEPS // 2, walk)
            chosen = listed[: _may_rise(peaks, walk, first, eye, best, corners)]
            for i in range(chosen.size):
                chosen[i] = corners.cells[i]
            for field in range(4):
                _pick(r[field], chosen, r[7 + field])
            for field, values in enumerate((col, row, eye, best)):
                _pick(values, chosen, r[11 + field])
            stretch, raised = range(first, first + STRETCH_STEPS), r[14, : chosen.size]
            _take_steps(heights_m, site, r[11], r[12], r[13], stretch, corners, few, raised)
            for i in range(chosen.size):
                best[chosen[i]] = raised[i]
        if site.off_dem:  # where the ground runs out, the horizon is no lower than level
            _aim(site, east, north, away_km, col, row, i64(REACH_STEPS), corners, walk)
            last = range(REACH_STEPS, REACH_STEPS + 1)
            _take_steps(heights_m, site, col, row, eye, last, corners, walk, r[14, : best.size])
            for i in range(best.size):
                if walk.heights_m[i] == f32(sampling.NO_OBSTACLE_M):
                    best[i] = max(best[i], f32(0))
