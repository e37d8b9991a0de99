"""Reads the terrain profile of each path, in max(ceil(d / 100 m), 10) equal steps.

For a fine map, reading the DEM at every point of every profile would cost most of the time. The
ground is then read along radials, every 25 m, and a profile is blended from the two radials
beside it, which needs only consecutive loads. The points next to the receiver, where a metre
matters, are still read from the DEM. Long paths are left to `long_profiles`. Radials are numbered
as in `radial_index`, whatever the tiles.
"""

import math
from typing import NamedTuple

import numpy as np

from fieldcast_base.jit import allocator, kernel, loop, scalar
from fieldcast_base.vector_math import Floats, Integers, Real, f32, i32, i64, lerp, u32
from fieldcast_terrain.paths import radial_index, sampling
from fieldcast_terrain.paths.overlays import (
    RUNS,
    Overlays,
    SamplePoints,
    measure_runs,
    new_points,
    place_points,
    read_heights,
)
from fieldcast_terrain.paths.path_horizon import step_count
from fieldcast_terrain.paths.radial_index import RadialIndex, find_radials
from fieldcast_terrain.paths.sampling import KNOT_STEPS, STEP_M, GroundArrays, SiteArrays
from fieldcast_terrain.paths.tracer import Receivers, Sightlines

RADIALS, FIRST_RING_KM = 4096, 40.0  # so blended radials are at most 61 m apart
PHASES = 4  # samples of a radial in each step
NEAR_STEPS = 16
NEAR_PATHS = 32  # the ends of so many are read at a time
OWN_PATHS_FROM_M = 300.0  # past this spacing of receivers, few would share a blended radial
SCATTERED_FROM_M = 5000.0  # and past this one, few would share a long path's radials
LONG_KM, LONG_BLENDED_KM = 40.0, 160.0  # where long paths begin
VECTOR = 32  # loops run on to a multiple of this, which spares them a scalar tail


class SortedReceivers(NamedTuple):
    """The receivers, in the order in which their profiles are read."""

    radial: Integers
    share: Floats
    steps: Integers
    east_m: Floats
    north_m: Floats
    distance_km: Floats
    cols: Floats
    rows: Floats


class ProfileSource(NamedTuple):
    """All that the profiles from one site are read from."""

    ground: GroundArrays
    overlays: Overlays
    site: SiteArrays
    receivers: SortedReceivers


class ProfileBuffers(NamedTuple):
    """Scratch space for one profile, and for the ends of the next few."""

    ground_m: Floats
    tops_m: Floats  # ground and clutter; empty if there is no clutter
    near_m: Floats
    near_tops_m: Floats
    points: SamplePoints
    runs: Floats  # of an even and an odd radial
    held: Integers  # their numbers, from 1


def sort_receivers(
    receivers: Receivers, lines: Sightlines
) -> tuple[Integers, SortedReceivers, int]:
    """Return the receivers' order, the receivers in it, and how many come before the long paths."""
    spacing_m = receivers.tracer.spacing_m
    long_km = LONG_KM if spacing_m >= OWN_PATHS_FROM_M else LONG_BLENDED_KM
    long_km = long_km if spacing_m < SCATTERED_FROM_M else radial_index.ONE_RING_KM
    radial, steps, order = np.empty((3, receivers.count), np.int32)
    index = RadialIndex(radial, np.empty(receivers.count, np.float32), steps)
    short = _sort_by_radial(lines.distance_km, lines.azimuth_deg, f32(long_km), index, order)
    places = receivers.east_m, receivers.north_m, lines.distance_km, receivers.cols, receivers.rows
    columns: tuple[np.ndarray, ...] = (*index, *places)
    order = order.astype(np.intp)
    return order, SortedReceivers(*(column.take(order) for column in columns)), short


@kernel
def _sort_by_radial(
    distance_km: Floats, azimuth_deg: Floats, long_km: Real, index: RadialIndex, order: Integers
) -> int:
    """Index the receivers, with the steps of their own profiles, and sort them by radial."""
    ring_km, keys, short = np.empty_like(distance_km), np.empty_like(order), 0
    for i in range(order.size):  # long paths use the radials of the first ring
        ring_km[i] = distance_km[i] if distance_km[i] < long_km else f32(0)
        short += distance_km[i] < long_km
    radials = find_radials(ring_km, azimuth_deg, i64(RADIALS), FIRST_RING_KM, index)
    for i in range(order.size):
        index.step[i] = step_count(distance_km[i] * f32(1000))
        keys[i] = index.radial[i] + (0 if distance_km[i] < long_km else radials)
    places = np.zeros(2 * radials + 1, np.int32)
    for i in range(order.size):
        places[u32(keys[i] + 1)] += 1
    for key in range(2 * radials):
        places[key + 1] += places[key]
    for i in range(order.size):
        key = u32(keys[i])
        order[u32(places[key])] = i
        places[key] += 1
    return short


@allocator
def new_buffers(source: ProfileSource, first: int, end: int) -> ProfileBuffers:
    """Return room for any of the profiles from `first` to `end`."""
    length, near = i64(0), NEAR_PATHS * NEAR_STEPS
    for p in range(first, end):
        length = max(length, source.receivers.steps[p] + 2 * KNOT_STEPS)
    cluttered = min(source.overlays.clutter_m.cells.values.size, 1)
    heights_m = np.zeros((4, max(length, near)), np.float32)
    return ProfileBuffers(
        heights_m[0, :length],
        heights_m[1, : length * cluttered],
        heights_m[2, :near],
        heights_m[3, : near * cluttered],
        new_points(max(length, near)),
        np.zeros((2, length * RUNS), np.float32),
        np.zeros(2, np.int32),
    )


@allocator
def new_radials(buffers: ProfileBuffers) -> tuple[Floats, Floats]:
    """Return room for the ground and the tops of an even and an odd radial."""
    return (
        np.zeros((2, (PHASES + 1) * buffers.ground_m.size), np.float32),
        np.zeros((2, (PHASES + 1) * buffers.tops_m.size), np.float32),
    )


@loop
def _blend_stretch(
    before: Floats,
    after: Floats,
    start: int,
    stride: int,
    share: Real,
    lag: Real,
    lag_per_step: Real,
    out_m: Floats,
) -> None:
    """Blend between two radials, and between the phase at `start` and the one a stride on."""
    near_before, near_after = before[start:], after[start:]
    late_before, late_after = before[start + stride :], after[start + stride :]
    for i in range(out_m.size):
        near_m = lerp(near_before[i], near_after[i], share)
        late_m = lerp(late_before[i], late_after[i], share)
        out_m[i] = lerp(near_m, late_m, lag + f32(i32(i)) * lag_per_step)


@loop
def _blend(
    before: Floats, after: Floats, share: Real, step_m: Real, count: int, out_m: Floats
) -> None:
    """Write a profile's first points. Its steps are short, so it lags ever more behind a radial."""
    stride = before.size // (PHASES + 1)
    lag_per_step = max(f32(PHASES) - step_m * f32(PHASES / STEP_M), f32(1e-9))
    start = 0
    for phase in range(PHASES):
        end = i64(min(np.ceil(f32(phase + 1) / lag_per_step), f32(count)))
        if end > start:
            lag = f32(start) * lag_per_step - f32(phase)
            whole = out_m[start : start + (end - start + VECTOR - 1) // VECTOR * VECTOR]
            at = phase * stride + start
            _blend_stretch(before, after, at, stride, share, lag, lag_per_step, whole)
        start = end


@loop
def copy(source: Floats, target: Floats) -> None:
    for i in range(target.size):
        target[i] = source[i]


@loop
def _place_near_points(
    site: SiteArrays, receivers: SortedReceivers, first: int, count: int, points: SamplePoints
) -> None:
    """Place the last NEAR_STEPS points of each profile."""
    for number in range(count):
        p = first + number
        steps = f32(receivers.steps[p])
        back = min(f32(NEAR_STEPS - 1), steps)
        left = f32(1) - back / steps
        col, row = sampling.cell_of(site, receivers.east_m[p] * left, receivers.north_m[p] * left)
        cols, rows = points.cols[number * NEAR_STEPS :], points.rows[number * NEAR_STEPS :]
        end_col, end_row, per_step = receivers.cols[p], receivers.rows[p], f32(1) / back
        for i in range(NEAR_STEPS):
            share = f32(i32(NEAR_STEPS - 1 - i)) * per_step
            cols[i], rows[i] = lerp(end_col, col, share), lerp(end_row, row, share)


@scalar
def read_ends(source: ProfileSource, first: int, p: int, end: int, buffers: ProfileBuffers) -> int:
    """Return where the buffers have the last points of profile `p`. Ask for each in turn."""
    number = (p - first) % NEAR_PATHS
    if number == 0:
        count, points = min(NEAR_PATHS, end - p), buffers.points
        _place_near_points(source.site, source.receivers, p, count, points)
        part = slice(0, count * NEAR_STEPS)
        read_heights(
            source.ground, source.overlays, points, buffers.near_m[part], buffers.near_tops_m[part]
        )
    return number * NEAR_STEPS


@loop
def read_line(
    source: ProfileSource,
    step_m: tuple[Real, Real],
    lag: Real,
    points: SamplePoints,
    ground_m: Floats,
    tops_m: Floats,
    runs: Floats,
) -> None:
    """Read from the site, in steps east and north. The runs are measured unless `runs` is empty."""
    place_points(source.site, step_m[0], step_m[1], lag, ground_m.size, points)
    read_heights(source.ground, source.overlays, points, ground_m, tops_m)
    if runs.size and source.ground.has_sea:
        measure_runs(source.ground, source.overlays, points, ground_m, runs)


@scalar
def radial_step_m(radial: int) -> tuple[Real, Real]:
    azimuth_rad = radial_index.azimuth_rad(radial, i64(RADIALS))
    return f32(STEP_M * math.sin(azimuth_rad)), f32(STEP_M * math.cos(azimuth_rad))


@scalar
def nearer_side(receivers: SortedReceivers, p: int) -> int:
    """Return 0 if the radial nearest to a receiver is an even one, and otherwise 1."""
    return (i64(receivers.radial[p]) + (receivers.share[p] >= 0.5)) & 1


@loop
def reach(receivers: SortedReceivers, first: int, end: int, radial: int) -> int:
    """Return how many samples of a radial the receivers from `first` on need."""
    steps = 0
    while first < end and receivers.radial[first] <= radial:
        steps, first = max(steps, receivers.steps[first]), first + 1
    return (steps + 16) // 16 * 16


@loop
def _read_radial(
    source: ProfileSource,
    radial: int,
    count: int,
    points: SamplePoints,
    ground_m: Floats,
    tops_m: Floats,
    runs: Floats,
) -> None:
    """Write a row for each phase, and one more that lags by a whole step."""
    step_m, stride = radial_step_m(radial), ground_m.size // (PHASES + 1)
    for phase in range(PHASES):
        row, lag = slice(phase * stride, phase * stride + count), f32(phase / PHASES)
        measured = runs[: 0 if phase else runs.size]
        read_line(source, step_m, lag, points, ground_m[row], tops_m[row], measured)
    row = slice(PHASES * stride + 1, PHASES * stride + count)
    copy(ground_m, ground_m[row])
    copy(tops_m, tops_m[row])


@scalar
def read_own(source: ProfileSource, p: int, buffers: ProfileBuffers) -> int:
    """Read all of profile `p` from the DEM into the buffers. Return the row that has its runs."""
    receivers, steps = source.receivers, i64(source.receivers.steps[p])
    step_m = receivers.east_m[p] / f32(steps), receivers.north_m[p] / f32(steps)
    ground_m, tops_m = buffers.ground_m[: steps + 1], buffers.tops_m[: steps + 1]
    buffers.held[0] = 0  # its runs are about to be overwritten
    read_line(source, step_m, f32(0), buffers.points, ground_m, tops_m, buffers.runs[0])
    return i64(0)


@scalar
def read_blended(
    source: ProfileSource,
    p: int,
    end: int,
    near: int,
    buffers: ProfileBuffers,
    radials: tuple[Floats, Floats],
) -> int:
    """Like `read_own`, but from radials, and from the last points that are at `near`."""
    receivers, (radials_m, radial_tops_m) = source.receivers, radials
    radial, steps, share = i64(receivers.radial[p]), i64(receivers.steps[p]), receivers.share[p]
    for needed in range(radial, radial + 2):
        side = needed & 1
        if buffers.held[side] != needed + 1:
            buffers.held[side], count = needed + 1, reach(receivers, p, end, needed)
            rows = radials_m[side], radial_tops_m[side], buffers.runs[side]
            _read_radial(source, needed, count, buffers.points, *rows)
    side, step_m = radial & 1, receivers.distance_km[p] / f32(steps) * f32(1000)
    far, ground_m, tops_m = steps + 1 - NEAR_STEPS, buffers.ground_m, buffers.tops_m
    _blend(radials_m[side], radials_m[1 - side], share, step_m, far, ground_m)
    copy_ends(buffers.near_m[near:], ground_m[far:])
    if tops_m.size:
        _blend(radial_tops_m[side], radial_tops_m[1 - side], share, step_m, far, tops_m)
        copy_ends(buffers.near_tops_m[near:], tops_m[far:])
    return nearer_side(receivers, p)


@loop
def copy_ends(near_m: Floats, target: Floats) -> None:
    for i in range(NEAR_STEPS):
        target[i] = near_m[i]
