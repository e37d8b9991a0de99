"""The receiver's horizon, from samples along its own path towards the site.

Past the first kilometre, a stretch is sampled only if its highest ground could raise the horizon.
That changes no result.
"""

from typing import NamedTuple

import numpy as np

from fieldcast_base.jit import allocator, loop, scalar
from fieldcast_base.lanes import (
    LANES,
    Vector,
    ceiling,
    in_lane,
    lane_numbers,
    list_set,
    load,
    load_some,
    spread,
    store,
    take,
    truncated,
    where,
)
from fieldcast_base.simd import CHUNK, Corners, new_corners
from fieldcast_base.vector_math import Floats, Integers, Real, clamp, f32, sine_and_cosine, u64
from fieldcast_terrain.paths import sampling
from fieldcast_terrain.paths.sampling import (
    KEEP_ALL,
    NO_OBSTACLE_M,
    STEP_M,
    FlatRaster,
    SiteArrays,
)

REACH_STEPS = 160  # 16 km: ITU-R P.1546-6, Annex 5, section 11
NEAR_STEPS = 10
STRETCH_STEPS = 10  # divides REACH_STEPS - NEAR_STEPS
FEWEST_STEPS = 10  # a path under 1 km is still cut into this many

_PER_STEP = f32(1 / np.arange(1, NEAR_STEPS + 1))


class HighestGround(NamedTuple):
    """The highest ground within half a stretch of each coarse cell."""

    highest_m: FlatRaster
    per_cell: Real  # coarse cells to one of the ground's


class ReceiverArrays(NamedTuple):
    """Receivers in the ground's cells, and the cells that a metre east or north crosses there."""

    cols: Floats
    rows: Floats
    cols_east: Floats
    rows_east: Floats
    cols_north: Floats
    rows_north: Floats
    antenna_m: Floats  # above sea level


class _PathChunk(NamedTuple):
    """The steps from some receivers towards a site, and the steepest rise for a step so far."""

    cols: Floats
    rows: Floats
    step_cols: Floats
    step_rows: Floats
    antenna_m: Floats
    steps: Floats
    step_m: Floats
    rise_m: Floats


@scalar
def step_count(distance_m: Real) -> Real:
    """Return the number of equal steps in a path's profile."""
    return max(np.ceil(distance_m * f32(1 / STEP_M)), f32(FEWEST_STEPS))


@loop
def _begin(
    receivers: ReceiverArrays,
    distance_km: Floats,
    bearing_deg: Floats,
    start: int,
    count: int,
    chunk: _PathChunk,
) -> None:
    """Set the steps. A path is straight in the DEM: at 55° of latitude, 30 m off after 16 km."""
    for at in range(0, count, LANES):
        i = start + at
        distance_m = max(load_some(distance_km, i) * f32(1000), f32(1e-3))
        steps = max(ceiling(distance_m * f32(1 / STEP_M)), f32(FEWEST_STEPS))
        step_m, (east, north) = distance_m / steps, sine_and_cosine(load_some(bearing_deg, i))
        cols = load_some(receivers.cols_east, i) * east + load_some(receivers.cols_north, i) * north
        rows = load_some(receivers.rows_east, i) * east + load_some(receivers.rows_north, i) * north
        store(chunk.step_cols, at, cols * step_m)
        store(chunk.step_rows, at, rows * step_m)
        store(chunk.steps, at, steps)
        store(chunk.step_m, at, step_m)
        store(chunk.cols, at, load_some(receivers.cols, i))
        store(chunk.rows, at, load_some(receivers.rows, i))
        store(chunk.antenna_m, at, load_some(receivers.antenna_m, i))


@scalar
def _place_after(chunk: _PathChunk, at: int, steps: Vector) -> tuple[Vector, Vector]:
    cols = load(chunk.cols, at) + load(chunk.step_cols, at) * steps
    return cols, load(chunk.rows, at) + load(chunk.step_rows, at) * steps


@loop
def _sample_near(
    heights_m: FlatRaster, absent_above_m: Real, count: int, corners: Corners, chunk: _PathChunk
) -> None:
    for at in range(0, count, LANES):
        for k in range(NEAR_STEPS):
            cols, rows = _place_after(chunk, at, f32(k + 1))
            sampling.note_corners(heights_m, cols, rows, corners, k * LANES)
        rise_m, antenna_m = spread(f32(NO_OBSTACLE_M)), load(chunk.antenna_m, at)
        for k in range(NEAR_STEPS):
            ground_m = sampling.read_corners(heights_m, corners, k * LANES, absent_above_m)
            rise_m = max(rise_m, (ground_m - antenna_m) * _PER_STEP[k])
        store(chunk.rise_m, at, rise_m)


@loop
def _sample_end(
    heights_m: FlatRaster,
    site: SiteArrays,
    count: int,
    corners: Corners,
    chunk: _PathChunk,
    is_tried: bool,
) -> None:
    """Maybe try the last step. If it is on absent ground, the horizon is no lower than level."""
    for at in range(0, count, LANES):
        cols, rows = _place_after(chunk, at, min(load(chunk.steps, at), f32(REACH_STEPS)))
        sampling.note_corners(heights_m, cols, rows, corners, at)
    for at in range(0, count, LANES):
        ground_m, rise_m = (
            sampling.read_corners(heights_m, corners, at, f32(KEEP_ALL)),
            load(chunk.rise_m, at),
        )
        end_m = (ground_m - load(chunk.antenna_m, at)) / min(
            load(chunk.steps, at), f32(REACH_STEPS)
        )
        end_m = where(ground_m > site.absent_above_m, f32(0), end_m if is_tried else rise_m)
        store(chunk.rise_m, at, max(rise_m, end_m))


@loop
def _may_raise_horizon(
    highest: HighestGround,
    chunk: _PathChunk,
    count: int,
    first: int,
    cells: Integers,
    chosen: Integers,
) -> int:
    """List the receivers whose horizon the stretch from step `first` might raise."""
    raster, listed = highest.highest_m, 0
    for at in range(0, count, LANES):
        cols, rows = _place_after(
            chunk, at, min(load(chunk.steps, at), f32(first + (STRETCH_STEPS - 1) / 2))
        )
        cols = truncated(clamp(cols * highest.per_cell, f32(0), f32(raster.width - 1)))
        rows = truncated(clamp(rows * highest.per_cell, f32(0), f32(raster.height - 1)))
        store(cells, at, rows * raster.width + cols)
    for at in range(0, count, LANES):
        rise_m, steps = load(chunk.rise_m, at), load(chunk.steps, at)
        least_m = min(rise_m * f32(first), rise_m * min(steps, f32(first + STRETCH_STEPS - 1)))
        rises = take(raster.values, cells[at:]) - load(chunk.antenna_m, at) > least_m
        is_on_path = (steps > f32(first - 1)) & (lane_numbers() < count - at)
        listed = list_set(rises & is_on_path, at, chosen, listed)
    for i in range(listed, listed + LANES):  # fills the last vector
        chosen[i] = chosen[0]
    return listed


@loop
def _sample_stretch(
    heights_m: FlatRaster,
    absent_above_m: Real,
    first: int,
    chosen: Integers,
    listed: int,
    corners: Corners,
    chunk: _PathChunk,
) -> None:
    for at in range(0, listed, LANES):
        few = chosen[at:]
        cols, rows, steps = take(chunk.cols, few), take(chunk.rows, few), take(chunk.steps, few)
        step_cols, step_rows = take(chunk.step_cols, few), take(chunk.step_rows, few)
        for k in range(STRETCH_STEPS):
            taken = min(steps, f32(first + k))
            sampling.note_corners(
                heights_m, cols + step_cols * taken, rows + step_rows * taken, corners, k * LANES
            )
        rise_m, antenna_m = take(chunk.rise_m, few), take(chunk.antenna_m, few)
        for k in range(STRETCH_STEPS):
            ground_m = sampling.read_corners(heights_m, corners, k * LANES, absent_above_m)
            rise_m = max(rise_m, (ground_m - antenna_m) / min(steps, f32(first + k)))
        for lane in range(LANES):
            chunk.rise_m[u64(few[lane])] = in_lane(rise_m, lane)


@allocator
def find_slopes(
    heights_m: FlatRaster,
    highest: HighestGround,
    site: SiteArrays,
    receivers: ReceiverArrays,
    distance_km: Floats,
    bearing_deg: Floats,
    slopes: Floats,
) -> None:
    """Write the steepest slope within REACH_STEPS; or within NEAR_STEPS, if `highest` is empty."""
    r = np.empty((8, CHUNK + 16), np.float32)  # padded, or the rows would share cache sets
    chunk = _PathChunk(r[0], r[1], r[2], r[3], r[4], r[5], r[6], r[7])
    corners, chosen = new_corners(), np.empty(CHUNK + LANES, np.int32)
    is_whole, absent_above_m = highest.highest_m.width > 0, site.absent_above_m
    for start in range(0, slopes.size, CHUNK):
        count = min(slopes.size - start, CHUNK)
        _begin(receivers, distance_km, bearing_deg, start, count, chunk)
        _sample_near(heights_m, absent_above_m, count, corners, chunk)
        if is_whole or site.off_dem:  # over level ground the last step is the horizon
            _sample_end(heights_m, site, count, corners, chunk, is_whole)
        for first in range(NEAR_STEPS + 1, REACH_STEPS if is_whole else 0, STRETCH_STEPS):
            listed = _may_raise_horizon(highest, chunk, count, first, corners.cells, chosen)
            _sample_stretch(heights_m, absent_above_m, first, chosen, listed, corners, chunk)
        for i in range(count):
            slopes[u64(start + i)] = chunk.rise_m[i] / chunk.step_m[i]
