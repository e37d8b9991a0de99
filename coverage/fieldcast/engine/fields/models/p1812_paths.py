"""Reads each profile and analyses it for P.1812 at once, while it is in the first-level cache."""

import numpy as np

from fieldcast_base.jit import kernel, loop, scalar
from fieldcast_base.vector_math import Floats, Real, f32, i64, u64
from fieldcast_propagation.p1812 import geometry, screening
from fieldcast_propagation.p1812.geometry import FAR_FROM_COAST_KM, Chord, Paths
from fieldcast_terrain.paths import long_profiles, overlays, profiles
from fieldcast_terrain.paths.long_profiles import STRETCH_STEPS, Wedge
from fieldcast_terrain.paths.profiles import ProfileBuffers, ProfileSource, SortedReceivers
from fieldcast_terrain.paths.sampling import ABSENT_ABOVE_M


def analyse_paths(source: ProfileSource, long_steps: int, paths: Paths) -> None:
    """Fill in all that the paths take from their profiles. Long ones are read only in part."""
    if not source.ground.has_sea:
        set_inland(paths)
    _analyse(source, long_steps, paths)
    geometry.finish_even(source.receivers.steps, paths)


def set_inland(paths: Paths) -> None:
    paths.longest_land_km[:] = paths.longest_inland_km[:] = paths.distance_km
    paths.site_coast_km[:] = paths.receiver_coast_km[:] = FAR_FROM_COAST_KM
    paths.sea_share[:] = 0


@kernel
def find_centres(
    sin_lat: Real, cos_lat: Real, receivers: SortedReceivers, turns_deg: Floats, paths: Paths
) -> None:
    """Fill in the latitude of each path's centre, and its longitude less the site's."""
    _find_centres(sin_lat, cos_lat, receivers, turns_deg, paths.centre_lat_deg)


@loop
def _find_centres(
    sin_lat: Real, cos_lat: Real, receivers: SortedReceivers, turns_deg: Floats, lat_deg: Floats
) -> None:
    for i in range(lat_deg.size):
        per_m = f32(0.001) / max(receivers.distance_km[i], f32(1e-6))
        heading = receivers.east_m[i] * per_m, receivers.north_m[i] * per_m
        centre = geometry.centre_deg(sin_lat, cos_lat, *heading, receivers.distance_km[i])
        turns_deg[i], lat_deg[i] = centre


@kernel
def _analyse(source: ProfileSource, long_steps: int, paths: Paths) -> None:
    buffers = profiles.new_buffers(source)
    work = np.zeros((2, buffers.out.size), np.float32)
    _analyse_each(source, long_steps, buffers, long_profiles.new_wedge(buffers), work, paths)


@loop
def _analyse_each(
    source: ProfileSource,
    long_steps: int,
    buffers: ProfileBuffers,
    wedge: Wedge,
    work: Floats,
    paths: Paths,
) -> None:
    receivers, bends, ceilings_m = source.receivers, work[0], work[1]
    site_ground_m = long_profiles.site_ground_m(source)
    for p in range(receivers.steps.size):
        path = long_profiles.path_in_wedge(receivers, p)
        chord, in_part = geometry.chord_of(paths, p, f32(path.steps)), path.steps >= long_steps
        if in_part:
            long_profiles.hold_radials(source, p, buffers, wedge)
            means_m = long_profiles.mean_heights_m(path, wedge)
            in_part = (
                abs(means_m[0]) < ABSENT_ABOVE_M
            )  # a radial may meet a gap that the path misses
        if in_part:
            runs, first = i64(path.odd_share > 0.5), 0
            count, read = long_profiles.begin_path(source, p, path, buffers, wedge), STRETCH_STEPS
        else:
            profiles.read_whole(source, p, buffers)
            means_m = geometry.even_means_m(buffers.ground_m[: path.steps + 1], buffers.out)
            runs, first, count, read = profiles.OWN_RUNS, 1, path.steps - 1, path.steps - 1
        ends_m = site_ground_m, receivers.ground_m[p]
        earth = geometry.smooth_earth(paths, p, chord, ends_m, *means_m)
        ground_m, tops_m = buffers.ground_m[first:], buffers.tops_m[first:]
        is_estimate = in_part
        while True:
            geometry.pad(ground_m, count)
            out = buffers.out[: geometry.pad(buffers.out, count)]
            found = geometry.scan(out, ground_m, chord, earth.tilt, bends)
            if not in_part:
                break
            spacing, ends = f32(STRETCH_STEPS), long_profiles.stretch_count(path.steps) + 1
            screening.find_ceilings(spacing, chord, earth.tilt, found, ends, ceilings_m)
            read = long_profiles.read_over(source, path, ceilings_m, read, buffers, wedge)
            if read == count and not is_estimate:
                break
            count, is_estimate = read, False
        skyline, horizons, edges = found
        if tops_m.size:
            geometry.pad(tops_m, count)
            edges = geometry.edges_of(out, tops_m, chord, bends)
        geometry.record(chord, earth, skyline, horizons, edges, paths, p)
        if source.ground.has_sea:
            _record_runs(buffers.runs[runs, path.steps * overlays.RUNS :], chord, paths, p)


@scalar
def _record_runs(runs: Floats, chord: Chord, paths: Paths, p: int) -> None:
    step_km, far_km, i = chord.unit_km, f32(FAR_FROM_COAST_KM), u64(p)
    paths.sea_share[i] = min(runs[overlays.SEA_STEPS] / chord.length, f32(1))
    paths.longest_land_km[i] = runs[overlays.LONGEST_LAND] * step_km
    paths.longest_inland_km[i] = runs[overlays.LONGEST_INLAND] * step_km
    paths.site_coast_km[i] = min(runs[overlays.SITE_TO_COAST] * step_km, far_km)
    paths.receiver_coast_km[i] = min(runs[overlays.COAST_TO_END] * step_km, far_km)
