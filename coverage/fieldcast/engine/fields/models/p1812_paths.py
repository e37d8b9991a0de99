"""Reads each profile and analyses it for P.1812 at once, while it is in the first-level cache."""

import numpy as np

from fieldcast_base.jit import kernel, loop, scalar
from fieldcast_base.vector_math import Floats, Integers, f32, i32, i64
from fieldcast_propagation.p1812 import geometry, screening
from fieldcast_propagation.p1812.geometry import FAR_FROM_COAST_KM, PADDING, Paths, padded
from fieldcast_terrain.paths import long_profiles, overlays, profiles
from fieldcast_terrain.paths.long_profiles import STRETCH_STEPS, RadialPair
from fieldcast_terrain.paths.profiles import NEAR_STEPS, ProfileBuffers, ProfileSource
from fieldcast_terrain.paths.sampling import ABSENT_ABOVE_M


def analyse_paths(source: ProfileSource, short: int, blended: bool, paths: Paths) -> None:
    """Fill in all that the paths take from their profiles. The first `short` are read whole."""
    steps = source.receivers.steps
    if not source.ground.has_sea:
        set_inland(paths)
    counting = np.arange(1, steps.max(initial=0) + PADDING + 1, dtype=np.float32)
    if short:
        _analyse_short(source, short, blended, counting, paths)
    if short < steps.size:
        _analyse_long(source, short, counting, paths)
    geometry.finish_even(steps, paths)


def set_inland(paths: Paths) -> None:
    paths.longest_land_km[:] = paths.longest_inland_km[:] = paths.distance_km
    paths.site_coast_km[:] = paths.receiver_coast_km[:] = FAR_FROM_COAST_KM
    paths.sea_share[:] = 0


@scalar
def _record_runs(source: ProfileSource, line_runs: Floats, paths: Paths, p: int) -> None:
    if source.ground.has_sea:
        runs = line_runs[source.receivers.steps[p] * overlays.RUNS :]
        steps, far_km = f32(source.receivers.steps[p]), f32(FAR_FROM_COAST_KM)
        step_km = paths.distance_km[p] / steps
        paths.sea_share[p] = min(runs[overlays.SEA_STEPS] / steps, f32(1))
        paths.longest_land_km[p] = runs[overlays.LONGEST_LAND] * step_km
        paths.longest_inland_km[p] = runs[overlays.LONGEST_INLAND] * step_km
        paths.site_coast_km[p] = min(runs[overlays.SITE_TO_COAST] * step_km, far_km)
        paths.receiver_coast_km[p] = min(runs[overlays.COAST_TO_END] * step_km, far_km)


@kernel
def _analyse_short(
    source: ProfileSource, end: int, blended: bool, counting: Floats, paths: Paths
) -> None:
    buffers = profiles.new_buffers(source, i64(0), end)
    radials, bends = profiles.new_radials(buffers), np.empty_like(counting)
    _each_short(source, end, blended, counting, buffers, radials, bends, paths)


@loop
def _each_short(
    source: ProfileSource,
    end: int,
    blended: bool,
    counting: Floats,
    buffers: ProfileBuffers,
    radials: tuple[Floats, Floats],
    bends: Floats,
    paths: Paths,
) -> None:
    for p in range(end):
        steps = i64(source.receivers.steps[p])
        near = profiles.read_ends(source, i64(0), p, end, buffers) if blended else 0
        if blended and steps >= NEAR_STEPS:
            side = profiles.read_blended(source, p, end, near, buffers, radials)
        else:
            side = profiles.read_own(source, p, buffers)
        _record_runs(source, buffers.runs[side], paths, p)
        geometry.analyse_even(counting, buffers.ground_m, buffers.tops_m, steps, bends, paths, p)


@kernel
def _analyse_long(source: ProfileSource, first: int, counting: Floats, paths: Paths) -> None:
    buffers = profiles.new_buffers(source, first, paths.distance_km.size)
    work = np.empty((2, buffers.ground_m.size), np.float32)
    stretches = np.empty((2, buffers.ground_m.size // STRETCH_STEPS), np.int32)
    pair = long_profiles.new_pair(buffers)
    _each_long(source, first, counting, buffers, pair, work, stretches, paths)


@loop
def _each_long(
    source: ProfileSource,
    first: int,
    counting: Floats,
    buffers: ProfileBuffers,
    pair: RadialPair,
    work: Floats,
    stretches: Integers,
    paths: Paths,
) -> None:
    """Scan the radials' peaks, and then the path's own points in all stretches that may matter."""
    receivers, end, ground_m = source.receivers, paths.distance_km.size, buffers.ground_m
    out, bends, chosen = work[0], work[1], stretches[1]
    site_ground_m = long_profiles.site_ground_m(source)
    for p in range(first, end):
        near, steps = profiles.read_ends(source, first, p, end, buffers), i64(receivers.steps[p])
        long_profiles.hold_radials(source, p, end, buffers, pair)
        mean_m, moment_m = long_profiles.mean_heights_m(source, p, pair)
        if mean_m > ABSENT_ABOVE_M / 10:  # a radial meets a gap, which the path itself may miss
            _record_runs(source, buffers.runs[profiles.read_own(source, p, buffers)], paths, p)
            geometry.analyse_even(counting, ground_m, buffers.tops_m, steps, bends, paths, p)
            continue
        _record_runs(source, buffers.runs[profiles.nearer_side(receivers, p)], paths, p)
        chord = geometry.chord_of(paths, p, f32(steps))
        ends_m = site_ground_m, buffers.near_m[near + NEAR_STEPS - 1]
        earth = geometry.smooth_earth(paths, p, chord, ends_m, mean_m, moment_m)

        profiles.copy_ends(counting[steps - NEAR_STEPS :], out)
        profiles.copy_ends(buffers.near_m[near:], ground_m)
        states = stretches[0, : long_profiles.stretch_count(steps)]
        _begin(pair.likely_m, states, out[NEAR_STEPS:], ground_m[NEAR_STEPS:])
        count, read = NEAR_STEPS + states.size - 1, i64(NEAR_STEPS)
        while True:  # the first scan is of the estimates
            for i in range(PADDING):
                out[count:][i] = chord.length
            points = out[: padded(count)]
            skyline, horizons, edges = geometry.scan(points, ground_m, chord, earth.tilt, bends)
            found = earth.tilt, skyline, horizons
            wanted = screening.mark_wanted(
                pair.highest_m, f32(STRETCH_STEPS), chord, *found, states
            )
            if wanted == 0 and count == read:
                break
            _list_wanted(states, chosen)
            count = read = long_profiles.read_stretches(
                source, p, chosen[:wanted], read, out, buffers
            )
        if buffers.tops_m.size:
            profiles.copy_ends(buffers.near_tops_m[near:], buffers.tops_m)
            edges = geometry.edges_of(points, buffers.tops_m, chord, bends)
        geometry.record(chord, earth, skyline, horizons, edges, paths, p)


@loop
def _begin(likely_m: Floats, states: Integers, out: Floats, ground_m: Floats) -> None:
    """Stand each unread stretch's likely peak at its middle."""
    for i in range(states.size):
        out[i], ground_m[i] = (f32(i32(i)) + f32(0.5)) * f32(STRETCH_STEPS), likely_m[i]
        states[i] = screening.UNREAD


@loop
def _list_wanted(states: Integers, chosen: Integers) -> None:
    count = np.uint64(0)
    for i in range(states.size):
        chosen[count] = i
        count += np.uint64(states[i] == screening.WANTED)
    for i in range(states.size):
        states[i] += i32(states[i] == screening.WANTED)
