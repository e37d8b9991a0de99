"""Reads the terrain profile of each path, in max(ceil(d / 100 m), 10) equal steps.

Short paths are read whole, and so are the paths to scattered places. The others share radials, and
are read in part by `long_profiles`.
"""

from typing import NamedTuple

import numpy as np

from fieldcast_base.jit import allocator, kernel, loop, scalar
from fieldcast_base.vector_math import Floats, Integers, Real, f32, i32, i64, u32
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
from fieldcast_terrain.paths.radial_index import ONE_RING_KM, RadialIndex, find_radials
from fieldcast_terrain.paths.sampling import KNOT_STEPS, GroundArrays, SiteArrays
from fieldcast_terrain.paths.tracer import Receivers, Sightlines

RADIALS = 4096  # 61 m apart at 40 km; they are numbered from true north, whatever the tiles
LONG_STEPS = 160  # where long paths begin
SCATTERED_FROM_M = 5000.0  # past this spacing of receivers, few would share a radial
OWN_RUNS = 2  # the row of runs for a whole profile, after those of an even and an odd radial


class SortedReceivers(NamedTuple):
    """The receivers, in the order of their radials."""

    radial: Integers  # the one before it, clockwise
    share: Floats  # of the way to the next
    steps: Integers
    east_m: Floats
    north_m: Floats
    distance_km: Floats
    cols: Floats
    rows: Floats
    ground_m: Floats


class ProfileSource(NamedTuple):
    """All that the profiles from one site are read from."""

    ground: GroundArrays
    overlays: Overlays
    site: SiteArrays
    receivers: SortedReceivers


class ProfileBuffers(NamedTuple):
    """Scratch space for one profile, with room for two knots more."""

    out: Floats  # steps from the site
    ground_m: Floats
    tops_m: Floats  # ground and clutter; empty if there is no clutter
    points: SamplePoints
    runs: Floats


def long_from_steps(receivers: Receivers) -> int:
    return LONG_STEPS if receivers.tracer.spacing_m < SCATTERED_FROM_M else 2**30


def sort_receivers(receivers: Receivers, lines: Sightlines) -> tuple[Integers, SortedReceivers]:
    """Return the receivers' order, and the receivers in it."""
    radial, steps = np.empty((2, receivers.count), np.int32)
    index = RadialIndex(radial, np.empty(receivers.count, np.float32), steps)
    order = np.empty(receivers.count, np.intp)
    _sort_by_radial(lines.distance_km, lines.azimuth_deg, index, order)
    places = receivers.east_m, receivers.north_m, lines.distance_km, receivers.cols, receivers.rows
    columns: tuple[np.ndarray, ...] = (*index, *places, receivers.ground_m)
    return order, SortedReceivers(*(column.take(order) for column in columns))


@kernel
def _sort_by_radial(
    distance_km: Floats, azimuth_deg: Floats, index: RadialIndex, order: Integers
) -> None:
    """Index the receivers, with the steps of their own profiles, and sort them by radial."""
    radials = find_radials(distance_km, azimuth_deg, i64(RADIALS), ONE_RING_KM, index)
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


@allocator
def new_buffers(source: ProfileSource) -> ProfileBuffers:
    length = i64(0)
    for steps in source.receivers.steps:
        length = max(length, steps + 2 * KNOT_STEPS)
    cluttered = min(source.overlays.clutter_m.cells.values.size, 1)
    rows, runs = (
        np.zeros((3, length), np.float32),
        np.zeros((OWN_RUNS + 1, length * RUNS), np.float32),
    )
    return ProfileBuffers(rows[0], rows[1], rows[2, : length * cluttered], new_points(length), runs)


@loop
def read_line(
    source: ProfileSource, points: SamplePoints, ground_m: Floats, tops_m: Floats, runs: Floats
) -> None:
    """Read points that lie in equal steps from the site, and measure the runs of land and sea."""
    read_heights(source.ground, source.overlays, points, ground_m, tops_m)
    if source.ground.has_sea:
        measure_runs(source.ground, source.overlays, points, ground_m, runs)


@loop
def _end_at(end: Real, positions: Floats) -> None:
    """Spread the lattice's error along a line. Beside the receiver, a metre would matter."""
    per_step = (end - positions[-1]) / f32(positions.size - 1)
    for i in range(positions.size):
        positions[i] += per_step * f32(i32(i))


@scalar
def read_whole(source: ProfileSource, p: int, buffers: ProfileBuffers) -> None:
    """Read profile `p`, with both its ends, into the buffers."""
    receivers, points, steps = source.receivers, buffers.points, i64(source.receivers.steps[p])
    east_m, north_m = receivers.east_m[p] / f32(steps), receivers.north_m[p] / f32(steps)
    place_points(source.site, east_m, north_m, steps + 1, points)
    _end_at(receivers.cols[p], points.cols[: steps + 1])
    _end_at(receivers.rows[p], points.rows[: steps + 1])
    ground_m, tops_m = buffers.ground_m[: steps + 1], buffers.tops_m[: steps + 1]
    read_line(source, points, ground_m, tops_m, buffers.runs[OWN_RUNS])
