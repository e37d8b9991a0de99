"""Extracts the terrain profile of each path, in max(ceil(d / 100 m), 10) equal steps.

For a fine map, reading the DEM at every point of every profile would cost most of the time. The
ground is then read along radials, every 25 m, and a profile is blended from the two radials
beside it, which needs only consecutive loads. The points next to the receiver, where a metre
matters, are still read from the DEM. Radials are numbered as in `radial_index`, whatever the tiles.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fieldcast_base.jit import kernel, loop
from fieldcast_base.vector_math import Floats, Integers, Real, f32, i32, i64, lerp, u32
from fieldcast_terrain.paths import radial_index, sampling
from fieldcast_terrain.paths.overlays import (
    NO_COAST,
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

RADIALS, FIRST_RING_KM = 4096, 40.0  # so radials are at most 61 m apart
PHASES = 4  # samples of a radial in each step
NEAR_STEPS = 16
OWN_PATHS_FROM_M = 700.0  # past this spacing of receivers, few would share a radial
BATCH_POINTS = 2**20
VECTOR = 32  # loops run on to a multiple of this, which spares them a scalar tail


class ProfileBatch(NamedTuple):
    """Profiles laid end to end, each with both its ends. The next batch overwrites them."""

    first: int  # position in `Profiles.order`
    starts: Integers  # with one more, for the end
    ground_m: Floats  # with at least VECTOR spare elements after the end
    tops_m: Floats  # ground and clutter; empty if there is no clutter


class _SortedReceivers(NamedTuple):
    """The receivers, in the order of their profiles."""

    radial: Integers
    share: Floats
    steps: Integers
    east_m: Floats
    north_m: Floats
    distance_km: Floats
    cols: Floats
    rows: Floats


class _ProfileBuffers(NamedTuple):
    """Scratch space for the ends of a batch's profiles, and for an even and an odd radial."""

    near_m: Floats
    near_tops_m: Floats
    radials_m: Floats
    radial_tops_m: Floats
    runs: Floats
    held: Integers  # their numbers, from 1


class Profiles:
    """The profiles from the site that `receivers` last located.

    Iterating gives them in batches, in the order `order`. Afterwards the runs of land and sea are
    known, in that order too. Absent ground shows as a height over `sampling.ABSENT_ABOVE_M`.
    """

    def __init__(
        self, receivers: Receivers, site: SiteArrays, sightlines: Sightlines, overlays: Overlays
    ) -> None:
        self._tracer, self._site, self._overlays = receivers.tracer, site, overlays
        count = receivers.count
        radial, steps, self.order = np.empty((3, count), np.int32)
        index = RadialIndex(radial, np.empty(count, np.float32), steps)
        _sort_by_radial(sightlines.distance_km, sightlines.azimuth_deg, index, self.order)
        places = receivers.east_m, receivers.north_m, sightlines.distance_km
        columns: tuple[np.ndarray, ...] = (*index, *places, receivers.cols, receivers.rows)
        self._receivers = _SortedReceivers(*(column.take(self.order) for column in columns))
        self.distance_km = self._receivers.distance_km
        self._runs_km = np.empty((RUNS, count), np.float32)
        self.sea_km, self.longest_land_km, self.longest_inland_km = self._runs_km[:3]
        self.site_to_coast_km, self.coast_to_receiver_km = self._runs_km[3:]  # huge with no sea
        self._runs_km[0], self._runs_km[1:3] = 0, self.distance_km
        self._runs_km[3:] = NO_COAST

    def __iter__(self) -> Iterator[ProfileBatch]:
        receivers, tracer = self._receivers, self._tracer
        starts = np.r_[0, np.cumsum(receivers.steps + 1, dtype=np.int64)]
        size = min(BATCH_POINTS, int(starts[-1])) + int(receivers.steps.max(initial=0)) + 2 * VECTOR
        ground_m = np.zeros(size, np.float32)
        tops_m = np.zeros(size if self._overlays.clutter_m.cells.values.size else 0, np.float32)
        terrain = tracer.arrays, self._overlays, self._site
        own_paths, first = tracer.spacing_m >= OWN_PATHS_FROM_M, 0
        while first < receivers.steps.size:
            last = min(
                int(np.searchsorted(starts, starts[first] + BATCH_POINTS)), receivers.steps.size
            )
            batch = ProfileBatch(first, starts[first : last + 1] - starts[first], ground_m, tops_m)
            _extract(*terrain, receivers, own_paths, batch, self._runs_km)
            yield batch
            first = last


@kernel
def _sort_by_radial(
    distance_km: Floats, azimuth_deg: Floats, index: RadialIndex, order: Integers
) -> None:
    """Index the receivers, with the steps of their own profiles, and sort them by radial."""
    radials = find_radials(distance_km, azimuth_deg, i64(RADIALS), FIRST_RING_KM, index)
    places = np.zeros(radials + 1, np.int32)
    for i in range(order.size):
        index.step[i] = step_count(distance_km[i] * f32(1000))
        places[u32(index.radial[i] + 1)] += 1
    for radial in range(radials):
        places[radial + 1] += places[radial]
    for i in range(order.size):
        radial = u32(index.radial[i])
        order[u32(places[radial])] = i
        places[radial] += 1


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
def _copy(source: Floats, target: Floats) -> None:
    for i in range(target.size):
        target[i] = source[i]


@loop
def _place_near_points(
    site: SiteArrays, receivers: _SortedReceivers, first: int, count: int, points: SamplePoints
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


@loop
def _read_radial(
    ground: GroundArrays,
    overlays: Overlays,
    site: SiteArrays,
    radial: int,
    count: int,
    points: SamplePoints,
    ground_m: Floats,
    tops_m: Floats,
    runs: Floats,
) -> None:
    """Write a row for each phase, and one more that lags by a whole step."""
    azimuth_rad, stride = (
        radial_index.azimuth_rad(radial, i64(RADIALS)),
        ground_m.size // (PHASES + 1),
    )
    east_m, north_m = f32(STEP_M * math.sin(azimuth_rad)), f32(STEP_M * math.cos(azimuth_rad))
    for phase in range(PHASES):
        row = slice(phase * stride, phase * stride + count)
        place_points(site, east_m, north_m, f32(phase / PHASES), count, points)
        read_heights(ground, overlays, points, ground_m[row], tops_m[row])
        if phase == 0 and ground.has_sea:
            measure_runs(ground, overlays, points, ground_m[row], runs)
    row = slice(PHASES * stride + 1, PHASES * stride + count)
    _copy(ground_m, ground_m[row])
    _copy(tops_m, tops_m[row])


@kernel
def _extract(
    ground: GroundArrays,
    overlays: Overlays,
    site: SiteArrays,
    receivers: _SortedReceivers,
    own_paths: bool,
    batch: ProfileBatch,
    runs_km: Floats,
) -> None:
    first, count, cluttered = batch.first, batch.starts.size - 1, min(batch.tops_m.size, 1)
    stride = 0
    for p in range(first, first + count):
        stride = max(stride, receivers.steps[p] + 2 * KNOT_STEPS)
    points = new_points(max(stride, count * NEAR_STEPS))
    near_m = np.zeros((2, count * NEAR_STEPS), np.float32)
    buffers = _ProfileBuffers(
        near_m[0],
        near_m[1, : near_m.shape[1] * cluttered],
        np.zeros((2, (PHASES + 1) * stride), np.float32),
        np.zeros((2, (PHASES + 1) * stride * cluttered), np.float32),
        np.zeros((2, stride * RUNS), np.float32),
        np.zeros(2, np.int32),
    )
    _extract_each(ground, overlays, site, receivers, own_paths, batch, runs_km, points, buffers)


@loop
def _extract_each(
    ground: GroundArrays,
    overlays: Overlays,
    site: SiteArrays,
    receivers: _SortedReceivers,
    own_paths: bool,
    batch: ProfileBatch,
    runs_km: Floats,
    points: SamplePoints,
    buffers: _ProfileBuffers,
) -> None:
    first, count = batch.first, batch.starts.size - 1
    near_m, near_tops_m, radials_m, radial_tops_m, runs, held = buffers
    _place_near_points(site, receivers, first, count, points)
    read_heights(ground, overlays, points, near_m, near_tops_m)
    for number in range(count):
        p, start = first + number, batch.starts[number]
        radial, steps = i64(receivers.radial[p]), i64(receivers.steps[p])
        ground_m, tops_m = batch.ground_m[start:], batch.tops_m[start:]
        step_km, side = receivers.distance_km[p] / f32(steps), i64(0)
        if own_paths or steps < NEAR_STEPS:
            east_m, north_m = receivers.east_m[p] / f32(steps), receivers.north_m[p] / f32(steps)
            place_points(site, east_m, north_m, f32(0), steps + 1, points)
            read_heights(ground, overlays, points, ground_m[: steps + 1], tops_m[: steps + 1])
            held[0] = 0  # its runs are about to be overwritten
            if ground.has_sea:
                measure_runs(ground, overlays, points, ground_m[: steps + 1], runs[0])
        else:
            for needed in range(radial, radial + 2):
                side = needed & 1
                if held[side] != needed + 1:
                    held[side], reach = needed + 1, _reach(receivers, p, first + count, needed)
                    rows = radials_m[side], radial_tops_m[side], runs[side]
                    _read_radial(ground, overlays, site, needed, reach, points, *rows)
            side, share, step_m = radial & 1, receivers.share[p], step_km * f32(1000)
            far = steps + 1 - NEAR_STEPS
            _blend(radials_m[side], radials_m[1 - side], share, step_m, far, ground_m)
            _copy(near_m[number * NEAR_STEPS :], ground_m[far : steps + 1])
            if tops_m.size:
                _blend(radial_tops_m[side], radial_tops_m[1 - side], share, step_m, far, tops_m)
                _copy(near_tops_m[number * NEAR_STEPS :], tops_m[far : steps + 1])
            side = side if share < 0.5 else 1 - side
        for run in range(RUNS if ground.has_sea else 0):
            runs_km[run, p] = runs[side, steps * RUNS + run] * step_km


@loop
def _reach(receivers: _SortedReceivers, first: int, end: int, radial: int) -> int:
    """Return how many samples of a radial the receivers from `first` on need."""
    steps = 0
    while first < end and receivers.radial[first] <= radial:
        steps, first = max(steps, receivers.steps[first]), first + 1
    return (steps + 8) // 8 * 8
