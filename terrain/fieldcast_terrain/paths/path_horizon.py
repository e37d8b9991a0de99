"""The receiver's horizon, from samples along its own path towards the site.

Past the first kilometre, a stretch is sampled only if its highest ground could raise the horizon.
That changes no result.
"""

from typing import NamedTuple

import numpy as np

from fieldcast_base.jit import allocator, kernel, loop, scalar
from fieldcast_base.simd import CHUNK, Corners, gather_corners, larger, new_corners
from fieldcast_base.vector_math import Floats, Integers, Real, clamp, f32, i32
from fieldcast_terrain.paths import sampling
from fieldcast_terrain.paths.sampling import KEEP_ALL, STEP_M, FlatRaster, SiteArrays

REACH_STEPS = 160  # 16 km: ITU-R P.1546-6, Annex 5, section 11
NEAR_STEPS = 10
STRETCH_STEPS = 10  # divides REACH_STEPS - NEAR_STEPS
FEWEST_STEPS = 10  # a path under 1 km is still cut into this many


class HighestGround(NamedTuple):
    """The highest ground within half a stretch of each coarse cell."""

    highest_m: FlatRaster
    per_cell: Real  # coarse cells to one of the ground's


@scalar
def step_count(distance_m: Real) -> Real:
    """Return the number of equal steps in a path's profile."""
    return max(np.ceil(distance_m * f32(1 / STEP_M)), f32(FEWEST_STEPS))


class PathSteps(NamedTuple):
    """The steps from each receiver towards a site."""

    steps: Floats  # how many there are
    step_m: Floats
    step_cols: Floats
    step_rows: Floats


class _PathChunk(NamedTuple):
    """Some receivers, the steps of their paths, and the steepest slope so far on each."""

    steps: Floats
    step_m: Floats
    step_cols: Floats
    step_rows: Floats
    cols: Floats
    rows: Floats
    receiver_m: Floats
    slopes: Floats


@loop
def _measure(
    site: SiteArrays,
    east_m: Floats,
    north_m: Floats,
    distance_km: Floats,
    steps: int,
    path: PathSteps,
    x: Floats,
    y: Floats,
) -> None:
    """Write the steps and their length, and where they end on the site's lattice."""
    for i in range(distance_km.size):
        distance_m = max(distance_km[i] * f32(1000), f32(1e-3))
        whole_path = step_count(distance_m)
        path.steps[i], path.step_m[i] = min(whole_path, f32(steps)), distance_m / whole_path
        left = f32(1) - path.steps[i] / whole_path
        x[i], y[i] = sampling.lattice_position(site, east_m[i] * left, north_m[i] * left)


@kernel
def set_steps(
    site: SiteArrays,
    east_m: Floats,
    north_m: Floats,
    distance_km: Floats,
    cols: Floats,
    rows: Floats,
    steps: int,
    path: PathSteps,
) -> None:
    """Write the length and direction of the first `steps` steps from each receiver."""
    corners, ends = new_corners(), np.empty((2, cols.size), np.float32)
    _measure(site, east_m, north_m, distance_km, steps, path, ends[0], ends[1])
    for lattice, start, step in (
        (site.cols, cols, path.step_cols),
        (site.rows, rows, path.step_rows),
    ):
        sampling.sample(lattice, ends[0], ends[1], f32(KEEP_ALL), corners, step)
        for i in range(step.size):
            step[i] = (step[i] - start[i]) / path.steps[i]


@scalar
def _place_after(chunk: _PathChunk, i: int, step: int) -> tuple[Real, Real]:
    taken = min(f32(step), chunk.steps[i])
    col = chunk.cols[i] + taken * chunk.step_cols[i]
    return col, chunk.rows[i] + taken * chunk.step_rows[i]


@loop
def _take_steps(
    heights_m: FlatRaster, absent_above_m: Real, steps: range, corners: Corners, chunk: _PathChunk
) -> None:
    slopes = chunk.slopes
    for step in steps:
        for i in range(slopes.size):
            col, row = _place_after(chunk, i, step)
            corner = sampling.corner_of(heights_m, col, row)
            corners.cells[i], corners.across[i], corners.down[i] = corner
        gather_corners(heights_m.values, heights_m.width, slopes.size, corners)
        for i in range(slopes.size):
            above_m = sampling.blend(corners, i, absent_above_m) - chunk.receiver_m[i]
            away_m = min(f32(step), chunk.steps[i]) * chunk.step_m[i]
            slopes[i] = larger(slopes[i], above_m / away_m)


@loop
def _may_raise_horizon(
    highest: HighestGround, chunk: _PathChunk, first: int, corners: Corners, chosen: Integers
) -> int:
    """List the receivers whose horizon the stretch from step `first` might raise."""
    width, height, slopes = highest.highest_m.width, highest.highest_m.height, chunk.slopes
    cells, lowest_m = corners.cells, corners.across
    for i in range(slopes.size):
        col, row = _place_after(chunk, i, first + STRETCH_STEPS // 2)
        col = clamp(col * highest.per_cell, f32(0), f32(width - 1))
        row = clamp(row * highest.per_cell, f32(0), f32(height - 1))
        cells[i] = i32(row) * i32(width) + i32(col)
        nearest = min(f32(first), chunk.steps[i])
        farthest = min(f32(first + STRETCH_STEPS - 1), chunk.steps[i])
        away_m = (nearest if slopes[i] > f32(0) else farthest) * chunk.step_m[i]
        lowest_m[i] = chunk.receiver_m[i] + slopes[i] * away_m  # that would count
    count = 0
    for i in range(slopes.size):
        rises = highest.highest_m.values[cells[i]] > lowest_m[i]
        chosen[np.uint64(count)] = i
        count += rises
    return count


@loop
def _pick(chunk: _PathChunk, chosen: Integers, few: _PathChunk) -> None:
    for i in range(few.slopes.size):
        k = chosen[i]
        few.steps[i], few.step_m[i] = chunk.steps[k], chunk.step_m[k]
        few.step_cols[i], few.step_rows[i] = chunk.step_cols[k], chunk.step_rows[k]
        few.cols[i], few.rows[i] = chunk.cols[k], chunk.rows[k]
        few.receiver_m[i], few.slopes[i] = chunk.receiver_m[k], chunk.slopes[k]


@allocator
def _chunk_from(
    path: PathSteps, cols: Floats, rows: Floats, receiver_m: Floats, slopes: Floats, start: int
) -> _PathChunk:
    steps, step_m, step_cols, step_rows = path
    return _PathChunk(
        steps[start:], step_m[start:], step_cols[start:], step_rows[start:],
        cols[start:], rows[start:], receiver_m[start:], slopes[start : start + CHUNK],
    )  # fmt: skip


@kernel
def near_horizon(
    heights_m: FlatRaster,
    absent_above_m: Real,
    path: PathSteps,
    cols: Floats,
    rows: Floats,
    receiver_m: Floats,
    slopes: Floats,
) -> None:
    """Write the steepest slope along the first NEAR_STEPS of each path."""
    corners = new_corners()
    for i in range(slopes.size):
        slopes[i] = sampling.NO_OBSTACLE_M
    for start in range(0, slopes.size, CHUNK):
        chunk = _chunk_from(path, cols, rows, receiver_m, slopes, start)
        _take_steps(heights_m, absent_above_m, range(1, NEAR_STEPS + 1), corners, chunk)


@kernel
def far_horizon(
    heights_m: FlatRaster,
    highest: HighestGround,
    absent_above_m: Real,
    path: PathSteps,
    cols: Floats,
    rows: Floats,
    receiver_m: Floats,
    slopes: Floats,
) -> None:
    """Raise the slopes of `near_horizon` to the steepest within REACH_STEPS."""
    corners, chosen = new_corners(), np.empty(CHUNK, np.uint32)
    r = np.empty((8, CHUNK + 16), np.float32)
    for start in range(0, slopes.size, CHUNK):
        chunk = _chunk_from(path, cols, rows, receiver_m, slopes, start)
        # Over level ground the last step is the horizon, so it goes first.
        last = range(REACH_STEPS, REACH_STEPS + 1)
        _take_steps(heights_m, absent_above_m, last, corners, chunk)
        for first in range(NEAR_STEPS + 1, REACH_STEPS, STRETCH_STEPS):
            listed = _may_raise_horizon(highest, chunk, first, corners, chosen)
            few = _PathChunk(r[0], r[1], r[2], r[3], r[4], r[5], r[6], r[7, :listed])
            _pick(chunk, chosen, few)
            stretch = range(first, first + STRETCH_STEPS)
            _take_steps(heights_m, absent_above_m, stretch, corners, few)
            for i in range(listed):
                chunk.slopes[chosen[i]] = few.slopes[i]


@kernel
def assume_level_horizon(
    heights_m: FlatRaster, path: PathSteps, cols: Floats, rows: Floats, slopes: Floats
) -> None:
    """Where a path ends on absent ground, take the horizon as no lower than level."""
    for i in range(slopes.size):
        col = cols[i] + path.steps[i] * path.step_cols[i]
        row = rows[i] + path.steps[i] * path.step_rows[i]
        if sampling.bilinear(heights_m, col, row) > sampling.ABSENT_ABOVE_M:
            slopes[i] = max(slopes[i], f32(0))
