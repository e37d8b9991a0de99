"""The receiver's horizon beyond the first kilometre, from radials that many receivers share.

For each step of a radial, the steepest obstacle within 16 km towards the site is found. Each
receiver then takes the slope from its own antenna to that obstacle.
"""

import numpy as np

from fieldcast_base.jit import allocator, loop, scalar
from fieldcast_base.lanes import (
    LANES,
    Vector,
    as_real,
    bits_of,
    from_bits,
    lane_numbers,
    list_set,
    load,
    load_some,
    spread,
    store,
    store_some,
    take,
    take_pair,
)
from fieldcast_base.simd import CHUNK, new_corners
from fieldcast_base.vector_math import Floats, Integers, Real, f32, i64, lerp, u64
from fieldcast_terrain.paths import radial_index, sampling
from fieldcast_terrain.paths.path_horizon import NEAR_STEPS, REACH_STEPS
from fieldcast_terrain.paths.radial_index import SITE_RADIALS, RadialIndex, RadialSpans
from fieldcast_terrain.paths.sampling import STEP_M, FlatRaster, SiteArrays

FIRST_RING_KM = 20.0  # so radials are at most 98 m apart
PEAK_SPANS = (1, 2, 4, 7, 11)
# Near each end of the reach, the peak that outdoes a step may lie outside. So these are tried too.
END_STEPS = (
    NEAR_STEPS + 1,
    NEAR_STEPS + 4,
    NEAR_STEPS + 8,
    REACH_STEPS - 6,
    REACH_STEPS - 3,
    REACH_STEPS,
)
BLOCK_STEPS = 2 * LANES
BEHIND = REACH_STEPS + 32  # the steps that a radial's arrays hold behind the site
LOW_BYTE = 0xFF  # it holds a distance in steps, in place of a number's last digits

_STEPS_AWAY = np.arange(-BEHIND, 2 * BEHIND)
_IN_REACH = (_STEPS_AWAY > NEAR_STEPS) & (_STEPS_AWAY <= REACH_STEPS)
_PER_M = f32(_IN_REACH / (STEP_M * np.maximum(_STEPS_AWAY, 1)))
_KEPT_BITS = np.where(_IN_REACH, ~LOW_BYTE, 0).astype(np.int32)


@scalar
def _ranked(above_m: Vector, per_m: Vector, kept_bits: Vector, position: Vector) -> Vector:
    """Return a slope with its obstacle's position in the low byte: one maximum finds both."""
    positive = above_m * per_m + f32(2)  # so that the bits compare as the numbers do
    return bits_of(positive) & kept_bits | position & LOW_BYTE


@loop
def _find_peaks(heights_m: Floats, first: int, end: int, peaks: Integers, before: Integers) -> None:
    """List the steps that stand above the lines between their neighbours, and count them by vector.

    No other step can be a horizon, as one of its two neighbours is always at least as steep.
    """
    count = 0
    for at in range(first, end, LANES):
        neighbours_m = spread(f32(-sampling.KEEP_ALL))
        for span in PEAK_SPANS:
            neighbours_m = max(
                neighbours_m, load(heights_m, at - span) + load(heights_m, at + span)
            )
        before[u64(at) // u64(LANES)] = count
        count = list_set(load(heights_m, at) * f32(2) > neighbours_m, at, peaks, count)
    before[u64(end) // u64(LANES)] = count


@scalar
def _try_ends(heights_m: Floats, at: int, antenna_m: Vector) -> Vector:
    here = lane_numbers() + at
    best = (here - REACH_STEPS) & LOW_BYTE | (LOW_BYTE + 1)  # over any peak that is out of reach
    for away in END_STEPS:
        above_m, per_m = load(heights_m, at - away) - antenna_m, f32(1 / STEP_M) / f32(away)
        best = max(best, _ranked(above_m, per_m, ~LOW_BYTE, here - away))
    return best


@scalar
def _try_peak(best: Vector, at: int, antenna_m: Vector, peak: int, height_m: Real) -> Vector:
    away = at - peak + BEHIND
    return max(
        best,
        _ranked(height_m - antenna_m, load(_PER_M, away), load(_KEPT_BITS, away), spread(peak)),
    )


@scalar
def _obstacle(heights_m: Floats, at: int, best: Vector) -> Vector:
    """Return the height of the best obstacle, with the steps to it in the low byte."""
    here = lane_numbers() + at
    away = (here - best) & LOW_BYTE
    return bits_of(take(heights_m, here - away)) & ~LOW_BYTE | away


@loop
def _find_obstacles(
    heights_m: Floats,
    above_ground_m: Real,
    first: int,
    last: int,
    peaks: Integers,
    before: Integers,
    found: Integers,
) -> None:
    """Write the steepest obstacle for each position from `first` to `last`, two vectors at a time.

    Trying each peak is faster than a convex hull, which needs branches.
    """
    nearest = BLOCK_STEPS - NEAR_STEPS - 2  # the last obstacle of a block, from its start
    lowest, highest = (first - REACH_STEPS) // LANES, (last + nearest) // LANES
    _find_peaks(heights_m, lowest * LANES, (highest + 1) * LANES, peaks, before)
    for at in range(first, last + 1, BLOCK_STEPS):
        then = at + LANES
        antenna_m, next_antenna_m = (
            load(heights_m, at) + above_ground_m,
            load(heights_m, then) + above_ground_m,
        )
        best, next_best = (
            _try_ends(heights_m, at, antenna_m),
            _try_ends(heights_m, then, next_antenna_m),
        )
        for k in range(before[(at - REACH_STEPS) // LANES], before[(at + nearest) // LANES + 1]):
            peak = peaks[u64(k)]
            height_m = heights_m[u64(peak)]
            best = _try_peak(best, at, antenna_m, peak, height_m)
            next_best = _try_peak(next_best, then, next_antenna_m, peak, height_m)
        store(found, at - first, best)
        store(found, then - first, next_best)
    for at in range(first, last + 1, LANES):
        store(found, at - first, _obstacle(heights_m, at, load(found, at - first)))


@scalar
def _slope_to(obstacle: Vector, beyond_step_m: Vector, antenna_m: Vector) -> Vector:
    away_m = as_real(obstacle & LOW_BYTE) * f32(STEP_M) + beyond_step_m
    return (from_bits(obstacle & ~LOW_BYTE) - antenna_m) / away_m


@loop
def _add_obstacle_slopes(
    index: RadialIndex,
    origin: Integers,
    obstacles: Integers,
    distance_km: Floats,
    antenna_m: Floats,
    cells: Integers,
    slopes: Floats,
) -> None:
    """Raise each receiver's slope to that of the obstacles on the two radials beside it."""
    for start in range(0, slopes.size, CHUNK):
        chunk = range(start, min(start + CHUNK, slopes.size), LANES)
        for i in chunk:
            (before, after), step = (
                take_pair(origin, load_some(index.radial, i)),
                load_some(index.step, i),
            )
            store(cells, i - start, before + step)
            store(cells, i - start + CHUNK, after + step)
        for i in chunk:
            before, after = (
                take(obstacles, cells[i - start :]),
                take(obstacles, cells[i - start + CHUNK :]),
            )
            beyond_m = load_some(distance_km, i) * f32(1000) - as_real(
                load_some(index.step, i)
            ) * f32(STEP_M)
            own_m = load_some(antenna_m, i)
            slope = lerp(
                _slope_to(before, beyond_m, own_m),
                _slope_to(after, beyond_m, own_m),
                load_some(index.share, i),
            )
            store_some(slopes, i, max(load_some(slopes, i), slope))


@allocator
def add_far_ground(
    ground_m: FlatRaster,
    site: SiteArrays,
    distance_km: Floats,
    antenna_m: Floats,
    above_ground_m: Real,
    index: RadialIndex,
    spans: RadialSpans,
    slopes: Floats,
) -> None:
    """Raise the slopes to those of the ground beyond NEAR_STEPS, where that is steeper."""
    size, farthest = radial_index.extent(spans)
    length, corners = BEHIND + farthest + sampling.KNOT_STEPS, new_corners()
    obstacles, heights_m = np.empty(size + BLOCK_STEPS, np.int32), np.empty(length, np.float32)
    peaks, before = np.empty(length, np.int32), np.empty(length, np.int32)
    for i in range(length):
        heights_m[i] = sampling.NO_OBSTACLE_M
    # In the table's order, since each radial writes a little past its end.
    for radial in range(spans.first.size - 1, -1, -1):
        first, last = i64(spans.first[radial]), i64(spans.last[radial])
        if last < first:
            continue
        azimuth_rad = radial_index.azimuth_rad(radial, i64(SITE_RADIALS))
        start = max(first - REACH_STEPS - PEAK_SPANS[-1], 0)
        sampling.sample_radial(
            ground_m, site, azimuth_rad, start, last, corners, heights_m[BEHIND:]
        )
        found = obstacles[spans.origin[radial] + first :]
        _find_obstacles(
            heights_m, above_ground_m, first + BEHIND, last + BEHIND, peaks, before, found
        )
    cells = np.empty(2 * CHUNK, np.int32)
    _add_obstacle_slopes(index, spans.origin, obstacles, distance_km, antenna_m, cells, slopes)
