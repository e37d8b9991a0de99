"""The receiver's horizon, sample by sample along its own path towards the site.

Past the first kilometre, a stretch is sampled only if its highest ground could raise the horizon.
That changes no result.
"""

from typing import NamedTuple

import numpy as np

from fieldcast_base.jit import allocator, kernel, loop, scalar
from fieldcast_base.simd import CHUNK, Corners, gather_corners, larger, new_corners
from fieldcast_base.vector_math import Floats, Integers, Real, clamp, f32, i32
from fieldcast_terrain.paths import sampling
from fieldcast_terrain.paths.sampling import KEEP_ALL, STEP_M, Raster, SiteArrays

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


class Course(NamedTuple):
    """The steps from each receiver towards a site."""

    steps: Floats  # how many there are
    step_m: Floats
    step_cols: Floats
    step_rows: Floats


class _Walkers(NamedTuple):
    """Some receivers, their courses, and the steepest slope that each has met."""

    steps: Floats
    step_m: Floats
    step_cols: Floats
    step_rows: Floats
    cols: Floats
    rows: Floats
    eye_m: Floats
    slopes: Floats


@loop
def _measure(
    site: SiteArrays,
    east_m: Floats,
    north_m: Floats,
    distance_km: Floats,
    steps: int,
    course: Course,
    x: Floats,
    y: Floats,
) -> None:
    """Write the steps and their length, and where they end on the site's lattice."""
    for i in range(distance_km.size):
        distance_m = max(distance_km[i] * f32(1000), f32(1e-3))
        whole_path = step_count(distance_m)
        course.steps[i], course.step_m[i] = min(whole_path, f32(steps)), distance_m / whole_path
        left = f32(1) - course.steps[i] / whole_path
        x[i], y[i] = sampling.lattice_position(site, east_m[i] * left, north_m[i] * left)


@kernel
def aim(
    site: SiteArrays,
    east_m: Floats,
    north_m: Floats,
    distance_km: Floats,
    cols: Floats,
    rows: Floats,
    steps: int,
    course: Course,
) -> None:
    """Lay out the first `steps` of each receiver's own path."""
    corners, ends = new_corners(), np.empty((2, cols.size), np.float32)
    _measure(site, east_m, north_m, distance_km, steps, course, ends[0], ends[1])
    for lattice, start, step in (
        (site.cols, cols, course.step_cols),
        (site.rows, rows, course.step_rows),
    ):
        sampling.sample(lattice, ends[0], ends[1], f32(KEEP_ALL), corners, step)
        for i in range(step.size):
            step[i] = (step[i] - start[i]) / course.steps[i]


@scalar
def _place_after(walkers: _Walkers, i: int, step: int) -> tuple[Real, Real]:
    taken = min(f32(step), walkers.steps[i])
    return (
        walkers.cols[i] + taken * walkers.step_cols[i],
        walkers.rows[i] + taken * walkers.step_rows[i],
    )


@loop
def _take_steps(
    heights_m: Raster, absent_above_m: Real, steps: range, corners: Corners, walkers: _Walkers
) -> None:
    slopes = walkers.slopes
    for step in steps:
        for i in range(slopes.size):
            col, row = _place_after(walkers, i, step)
            corner = sampling.corner_of(heights_m, col, row)
            corners.cells[i], corners.across[i], corners.down[i] = corner
        gather_corners(heights_m.values, heights_m.width, slopes.size, corners)
        for i in range(slopes.size):
            above_m = sampling.blend(corners, i, absent_above_m) - walkers.eye_m[i]
            away_m = min(f32(step), walkers.steps[i]) * walkers.step_m[i]
            slopes[i] = larger(slopes[i], above_m / away_m)


@loop
def _may_rise(
    peaks: Peaks, walkers: _Walkers, first: int, corners: Corners, chosen: Integers
) -> int:
    """List the receivers whose horizon the stretch from step `first` might raise."""
    width, height, slopes = peaks.highest_m.width, peaks.highest_m.height, walkers.slopes
    cells, lowest_m = corners.cells, corners.across
    for i in range(slopes.size):
        col, row = _place_after(walkers, i, first + STRETCH_STEPS // 2)
        col = clamp(col * peaks.per_cell, f32(0), f32(width - 1))
        row = clamp(row * peaks.per_cell, f32(0), f32(height - 1))
        cells[i] = i32(row) * i32(width) + i32(col)
        nearest = min(f32(first), walkers.steps[i])
        farthest = min(f32(first + STRETCH_STEPS - 1), walkers.steps[i])
        away_m = (nearest if slopes[i] > f32(0) else farthest) * walkers.step_m[i]
        lowest_m[i] = walkers.eye_m[i] + slopes[i] * away_m  # that would count
    count = 0
    for i in range(slopes.size):
        rises = peaks.highest_m.values[cells[i]] > lowest_m[i]
        chosen[np.uint64(count)] = i
        count += rises
    return count


@loop
def _pick(walkers: _Walkers, chosen: Integers, few: _Walkers) -> None:
    for i in range(few.slopes.size):
        k = chosen[i]
        few.steps[i], few.step_m[i] = walkers.steps[k], walkers.step_m[k]
        few.step_cols[i], few.step_rows[i] = walkers.step_cols[k], walkers.step_rows[k]
        few.cols[i], few.rows[i] = walkers.cols[k], walkers.rows[k]
        few.eye_m[i], few.slopes[i] = walkers.eye_m[k], walkers.slopes[k]


@allocator
def _some(
    course: Course, cols: Floats, rows: Floats, eye_m: Floats, slopes: Floats, start: int
) -> _Walkers:
    steps, step_m, step_cols, step_rows = course
    return _Walkers(
        steps[start:], step_m[start:], step_cols[start:], step_rows[start:],
        cols[start:], rows[start:], eye_m[start:], slopes[start : start + CHUNK],
    )  # fmt: skip


@kernel
def march_near(
    heights_m: Raster,
    absent_above_m: Real,
    course: Course,
    cols: Floats,
    rows: Floats,
    eye_m: Floats,
    slopes: Floats,
) -> None:
    """Write the steepest slope along the first NEAR_STEPS of each course."""
    corners = new_corners()
    for i in range(slopes.size):
        slopes[i] = sampling.NO_OBSTACLE_M
    for start in range(0, slopes.size, CHUNK):
        walkers = _some(course, cols, rows, eye_m, slopes, start)
        _take_steps(heights_m, absent_above_m, range(1, NEAR_STEPS + 1), corners, walkers)


@kernel
def march_on(
    heights_m: Raster,
    peaks: Peaks,
    absent_above_m: Real,
    course: Course,
    cols: Floats,
    rows: Floats,
    eye_m: Floats,
    slopes: Floats,
) -> None:
    """Raise the slopes of `march_near` to the steepest within REACH_STEPS."""
    corners, chosen = new_corners(), np.empty(CHUNK, np.uint32)
    r = np.empty((8, CHUNK + 16), np.float32)
    for start in range(0, slopes.size, CHUNK):
        walkers = _some(course, cols, rows, eye_m, slopes, start)
        # Over level ground the last step is the horizon, so it goes first.
        last = range(REACH_STEPS, REACH_STEPS + 1)
        _take_steps(heights_m, absent_above_m, last, corners, walkers)
        for first in range(NEAR_STEPS + 1, REACH_STEPS, STRETCH_STEPS):
            listed = _may_rise(peaks, walkers, first, corners, chosen)
            few = _Walkers(r[0], r[1], r[2], r[3], r[4], r[5], r[6], r[7, :listed])
            _pick(walkers, chosen, few)
            stretch = range(first, first + STRETCH_STEPS)
            _take_steps(heights_m, absent_above_m, stretch, corners, few)
            for i in range(listed):
                walkers.slopes[chosen[i]] = few.slopes[i]


@kernel
def level_off(
    heights_m: Raster, course: Course, cols: Floats, rows: Floats, slopes: Floats
) -> None:
    """Where a course ends on absent ground, take the horizon as no lower than level."""
    for i in range(slopes.size):
        col = cols[i] + course.steps[i] * course.step_cols[i]
        row = rows[i] + course.steps[i] * course.step_rows[i]
        if sampling.bilinear(heights_m, col, row) > sampling.ABSENT_ABOVE_M:
            slopes[i] = max(slopes[i], f32(0))
