"""Reads a long profile in part: any stretch of its own points, and the rest from two radials.

The radials give the sums along the path, and an estimate of the highest ground in each stretch.
The caller says how high the ground must be to matter, and only those stretches are read.
"""

from typing import NamedTuple

import numpy as np

from fieldcast_base.jit import allocator, loop, scalar
from fieldcast_base.lanes import as_real, lane_numbers, list_set, load, store, where
from fieldcast_base.simd import larger, smaller
from fieldcast_base.vector_code import LANES
from fieldcast_base.vector_math import Floats, Integers, Real, f32, i32, i64, lerp, u64
from fieldcast_terrain.paths import profiles, sampling
from fieldcast_terrain.paths.overlays import SamplePoints, place_points, read_heights
from fieldcast_terrain.paths.profiles import RADIALS, ProfileBuffers, ProfileSource, SortedReceivers
from fieldcast_terrain.paths.sampling import NO_OBSTACLE_M, STEP_M

STRETCH_STEPS = 16  # stretch i has the steps from 16 i + 1 to 16 i + 16
# An assumption. Ground between two radials passes their peaks by at most the stretch's own relief,
# times their distance apart (and a step) over this length.
RELIEF_LENGTH_M = 1000.0


class Wedge(NamedTuple):
    """An even and an odd radial, with a row for each, and the ground between them."""

    held: Integers  # their numbers, from 1
    sums: Floats  # by step: the ground's height integrated from the site, and its moment
    knots: Floats  # by stretch: the DEM's column and row at its start
    peaks_m: Floats
    troughs_m: Floats
    likely_m: Floats  # the peak that a path in the wedge is likely to meet
    highest_m: Floats  # and one that it does not pass, with any clutter
    unread_m: Floats  # the same, less the stretches that the present path has read
    chosen: Integers


@allocator
def new_wedge(buffers: ProfileBuffers) -> Wedge:
    steps = buffers.ground_m.size
    stretches = steps // STRETCH_STEPS + 32
    rows = np.zeros((7, stretches), np.float32)
    return Wedge(
        np.zeros(2, np.int32),
        np.zeros((2, 2 * steps), np.float32),
        np.zeros((2, 2 * stretches), np.float32),
        rows[:2],
        rows[2:4],
        rows[4],
        rows[5],
        rows[6],
        np.zeros(stretches, np.int32),
    )


@scalar
def stretch_count(steps: int) -> int:
    """Return how many whole stretches lie before the receiver."""
    return (steps - 1) // STRETCH_STEPS


@scalar
def site_ground_m(source: ProfileSource) -> Real:
    col, row = sampling.cell_of(source.site, f32(0), f32(0))
    return sampling.bilinear(source.ground.heights_m, col, row)


@loop
def _summarise(ground_m: Floats, points: SamplePoints, side: int, wedge: Wedge) -> None:
    area = moment = f32(0)
    for stretch in range(ground_m.size // STRETCH_STEPS + 1):
        start = stretch * STRETCH_STEPS
        wedge.knots[side, 2 * stretch] = points.cols[start]
        wedge.knots[side, 2 * stretch + 1] = points.rows[start]
    for stretch in range(ground_m.size // STRETCH_STEPS):
        start = stretch * STRETCH_STEPS
        heights_m, sums = ground_m[start:], wedge.sums[side, 2 * start :]
        peak_m = trough_m = heights_m[0]
        for i in range(1, STRETCH_STEPS + 1):
            mean_m = f32(0.5) * (heights_m[i - 1] + heights_m[i])
            area, moment = area + mean_m, moment + mean_m * (f32(start) + f32(i - 0.5))
            sums[2 * i], sums[2 * i + 1] = area, moment
            peak_m, trough_m = larger(peak_m, heights_m[i]), smaller(trough_m, heights_m[i])
        wedge.peaks_m[side, stretch], wedge.troughs_m[side, stretch] = peak_m, trough_m


@loop
def _estimate_peaks(count: int, clutter_m: Real, wedge: Wedge) -> None:
    for i in range(count):
        first_m, second_m = wedge.peaks_m[0, i], wedge.peaks_m[1, i]
        peak_m = max(first_m, second_m)
        relief_m = peak_m - min(wedge.troughs_m[0, i], wedge.troughs_m[1, i])
        apart_steps = f32(1) + f32(i32(i + 1)) * f32(STRETCH_STEPS * 2 * np.pi / RADIALS)
        wedge.likely_m[i] = min(first_m, second_m)
        wedge.highest_m[i] = (
            peak_m + clutter_m + relief_m * apart_steps * f32(STEP_M / RELIEF_LENGTH_M)
        )


@loop
def _read_radial(
    source: ProfileSource, first: int, radial: int, buffers: ProfileBuffers, wedge: Wedge
) -> None:
    """Read a radial as far as the receivers from `first` on need it."""
    receivers, steps, side = source.receivers, 0, radial & 1
    while first < receivers.steps.size and receivers.radial[first] <= radial:
        steps, first = max(steps, receivers.steps[first]), first + 1
    stretches = steps // STRETCH_STEPS + 1
    step_m = sampling.radial_step_m(2 * np.pi * radial / RADIALS)
    ground_m, no_tops_m = buffers.ground_m[: stretches * STRETCH_STEPS + 1], buffers.tops_m[:0]
    place_points(source.site, step_m[0], step_m[1], ground_m.size, buffers.points)
    profiles.read_line(source, buffers.points, ground_m, no_tops_m, buffers.runs[side])
    _summarise(ground_m, buffers.points, side, wedge)
    _estimate_peaks(stretches, source.overlays.tallest_clutter_m, wedge)
    wedge.held[side] = radial + 1


@scalar
def hold_radials(source: ProfileSource, p: int, buffers: ProfileBuffers, wedge: Wedge) -> None:
    """Read the radials beside path `p`, unless they are held. Ask for the paths in turn."""
    before = i64(source.receivers.radial[p])
    for radial in range(before, before + 2):
        if wedge.held[u64(radial & 1)] != radial + 1:
            _read_radial(source, p, radial, buffers, wedge)


class PathInWedge(NamedTuple):
    """Where a path lies between the radials."""

    steps: int
    odd_share: Real  # of the way from the even radial to the odd one
    step: Real  # its own, in steps of a radial: a little under 1


@scalar
def path_in_wedge(receivers: SortedReceivers, p: int) -> PathInWedge:
    steps, share = i64(receivers.steps[p]), receivers.share[p]
    step = receivers.distance_km[p] * f32(1000 / STEP_M) / f32(steps)
    return PathInWedge(steps, f32(1) - share if receivers.radial[p] & 1 else share, step)


@scalar
def _across(table: Floats, at: int, odd_share: Real) -> Real:
    return lerp(table[0, at], table[1, at], odd_share)


@scalar
def _pairs_at(table: Floats, index: int, across: Real) -> tuple[tuple[Real, Real], ...]:
    """Return the pair of values at an index, and the next pair, between the two radials."""
    at = u64(2 * index)
    first = _across(table, at, across), _across(table, at + u64(1), across)
    return first, (_across(table, at + u64(2), across), _across(table, at + u64(3), across))


@scalar
def mean_heights_m(path: PathInWedge, wedge: Wedge) -> tuple[Real, Real]:
    """Return the mean of a path's ground, and of that times its share of the way from the site."""
    length, last = path.step * f32(path.steps), path.steps - 1
    (before, after), along = _pairs_at(wedge.sums, last, path.odd_share), length - f32(last)
    area, moment = lerp(before[0], after[0], along), lerp(before[1], after[1], along)
    return area / length, moment / (length * length)


@scalar
def _line_from(path: PathInWedge, knots: Floats, step: int) -> tuple[tuple[Real, Real], ...]:
    """Return the DEM's column and row at a step of a path, and their change in each step."""
    stretch, scale = step // STRETCH_STEPS, path.step * f32(1 / STRETCH_STEPS)
    (col, row), (next_col, next_row) = _pairs_at(knots, stretch, path.odd_share)
    along = f32(step) * scale - f32(stretch)
    start = lerp(col, next_col, along), lerp(row, next_row, along)
    return start, ((next_col - col) * scale, (next_row - row) * scale)


@scalar
def _place_stretch(
    after: Real,
    start: tuple[Real, Real],
    per_step: tuple[Real, Real],
    at: int,
    points: SamplePoints,
    out: Floats,
) -> None:
    """Place the points that follow step `after`, which is at the cell `start`."""
    for i in range(0, STRETCH_STEPS, LANES):
        steps = as_real(lane_numbers() + i32(i + 1))
        store(points.cols, at + i, steps * per_step[0] + start[0])
        store(points.rows, at + i, steps * per_step[1] + start[1])
        store(out, at + i, steps + after)


@scalar
def begin_path(
    source: ProfileSource, p: int, path: PathInWedge, buffers: ProfileBuffers, wedge: Wedge
) -> int:
    """Read the STRETCH_STEPS points before the receiver, and follow them with estimates.

    Each stretch's likely peak stands at its middle. Return how many points there are in all.
    """
    receivers, after = source.receivers, f32(path.steps - 1 - STRETCH_STEPS)
    start, share = _line_from(path, wedge.knots, i64(after))[0], f32(1 / (STRETCH_STEPS + 1))
    per_step = (receivers.cols[p] - start[0]) * share, (receivers.rows[p] - start[1]) * share
    _place_stretch(after, start, per_step, 0, buffers.points, buffers.out)
    ground_m, tops_m = buffers.ground_m[:STRETCH_STEPS], buffers.tops_m[:STRETCH_STEPS]
    read_heights(source.ground, source.overlays, buffers.points, ground_m, tops_m)
    count = stretch_count(path.steps)
    for i in range(0, count, LANES):
        stretches = lane_numbers() + i32(i)
        store(buffers.out, STRETCH_STEPS + i, (as_real(stretches) + f32(0.5)) * f32(STRETCH_STEPS))
        store(buffers.ground_m, STRETCH_STEPS + i, load(wedge.likely_m, i))
        highest_m = where(stretches < i32(count), load(wedge.highest_m, i), f32(NO_OBSTACLE_M))
        store(wedge.unread_m, i, highest_m)
    return STRETCH_STEPS + count - 1  # the last overlaps the points that are known


@scalar
def read_over(
    source: ProfileSource,
    path: PathInWedge,
    ceilings_m: Floats,
    at: int,
    buffers: ProfileBuffers,
    wedge: Wedge,
) -> int:
    """Read each unread stretch that may pass the ceiling at its start or at its end.

    The points go into the buffers from `at` on. Return where they end.
    """
    count, out = i64(0), buffers.out[at:]
    for i in range(0, stretch_count(path.steps), LANES):
        ceiling_m = min(load(ceilings_m, i), load(ceilings_m, i + 1))
        count = i64(list_set(load(wedge.unread_m, i) > ceiling_m, i32(i), wedge.chosen, count))
    for number in range(count):
        stretch = wedge.chosen[number]
        wedge.unread_m[u64(stretch)], after = NO_OBSTACLE_M, f32(stretch * STRETCH_STEPS)
        start, per_step = _line_from(path, wedge.knots, i64(stretch) * STRETCH_STEPS)
        _place_stretch(after, start, per_step, number * STRETCH_STEPS, buffers.points, out)
    part = slice(at, at + count * STRETCH_STEPS)
    if count:
        ground_m, tops_m = buffers.ground_m[part], buffers.tops_m[part]
        read_heights(source.ground, source.overlays, buffers.points, ground_m, tops_m)
    return part.stop
