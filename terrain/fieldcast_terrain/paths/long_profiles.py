"""Reads a long profile in part: any stretch of its own points, and the rest from two radials.

The radials give the sums along the path, and an estimate of the highest ground in each stretch.
From that, the caller chooses the stretches to read.
"""

from typing import NamedTuple

import numpy as np

from fieldcast_base.jit import allocator, loop, scalar
from fieldcast_base.simd import larger, smaller
from fieldcast_base.vector_math import Floats, Integers, Real, f32, i32, i64, lerp
from fieldcast_terrain.paths import profiles, sampling
from fieldcast_terrain.paths.overlays import SamplePoints, read_heights
from fieldcast_terrain.paths.profiles import NEAR_STEPS, RADIALS, ProfileBuffers, ProfileSource
from fieldcast_terrain.paths.sampling import STEP_M, SiteArrays

STRETCH_STEPS = NEAR_STEPS  # stretch i has the steps from 16 i + 1 to 16 i + 16
# Ground between two radials is taken to pass their peaks by at most the stretch's own relief, times
# their distance apart (and a step) over this length.
RELIEF_LENGTH_M = 1000.0


class RadialPair(NamedTuple):
    """What is kept of an even and an odd radial, and of the wedge between them."""

    areas: Floats  # the ground's height, integrated from the site to each step
    moments: Floats  # and its height times its distance
    peaks_m: Floats  # by stretch
    troughs_m: Floats
    likely_m: Floats  # the peak that a path in the wedge is likely to meet
    highest_m: Floats  # and one that it does not pass, with any clutter


@allocator
def new_pair(buffers: ProfileBuffers) -> RadialPair:
    length = buffers.ground_m.size
    sums, peaks = np.zeros((2, 2, length), np.float32), np.zeros((3, 2, length // 8), np.float32)
    return RadialPair(sums[0], sums[1], peaks[0], peaks[1], peaks[2, 0], peaks[2, 1])


@scalar
def stretch_count(steps: int) -> int:
    """Return how many stretches reach from the site to a profile's last NEAR_STEPS points."""
    return (steps - 1) // STRETCH_STEPS


@scalar
def site_ground_m(source: ProfileSource) -> Real:
    col, row = sampling.cell_of(source.site, f32(0), f32(0))
    return sampling.bilinear(source.ground.heights_m, col, row)


@loop
def _summarise(
    ground_m: Floats, areas: Floats, moments: Floats, peaks_m: Floats, troughs_m: Floats
) -> None:
    area = moment = f32(0)
    for stretch in range(ground_m.size // STRETCH_STEPS):
        start = stretch * STRETCH_STEPS
        heights_m, some_areas, some_moments = ground_m[start:], areas[start:], moments[start:]
        peak_m = trough_m = heights_m[0]
        for i in range(1, STRETCH_STEPS + 1):
            mean_m = f32(0.5) * (heights_m[i - 1] + heights_m[i])
            area, moment = area + mean_m, moment + mean_m * (f32(start) + f32(i - 0.5))
            some_areas[i], some_moments[i] = area, moment
            peak_m, trough_m = larger(peak_m, heights_m[i]), smaller(trough_m, heights_m[i])
        peaks_m[stretch], troughs_m[stretch] = peak_m, trough_m


@loop
def _estimate_peaks(count: int, clutter_m: Real, pair: RadialPair) -> None:
    for i in range(count):
        first_m, second_m = pair.peaks_m[0, i], pair.peaks_m[1, i]
        peak_m = max(first_m, second_m)
        relief_m = peak_m - min(pair.troughs_m[0, i], pair.troughs_m[1, i])
        apart_steps = f32(1) + f32(i32(i + 1)) * f32(STRETCH_STEPS * 2 * np.pi / RADIALS)
        pair.likely_m[i] = min(first_m, second_m)
        pair.highest_m[i] = (
            peak_m + clutter_m + relief_m * apart_steps * f32(STEP_M / RELIEF_LENGTH_M)
        )


@scalar
def hold_radials(
    source: ProfileSource, p: int, end: int, buffers: ProfileBuffers, pair: RadialPair
) -> None:
    """Read the radials beside path `p`, unless they are held."""
    radial, count = i64(source.receivers.radial[p]), i64(0)
    for needed in range(radial, radial + 2):
        side = needed & 1
        if buffers.held[side] != needed + 1:
            buffers.held[side], count = needed + 1, profiles.reach(source.receivers, p, end, needed)
            step_m, ground_m = profiles.radial_step_m(needed), buffers.ground_m[: count + 1]
            rows = ground_m, buffers.tops_m[:0], buffers.runs[side]
            profiles.read_line(source, step_m, f32(0), buffers.points, *rows)
            sums = pair.areas[side], pair.moments[side]
            _summarise(ground_m, *sums, pair.peaks_m[side], pair.troughs_m[side])
    _estimate_peaks(count // STRETCH_STEPS, source.overlays.tallest_clutter_m, pair)


@scalar
def mean_heights_m(source: ProfileSource, p: int, pair: RadialPair) -> tuple[Real, Real]:
    """Return the mean of a path's ground, and of that times its share of the way from the site."""
    receivers = source.receivers
    side, steps, share = i64(receivers.radial[p]) & 1, i64(receivers.steps[p]), receivers.share[p]
    length = receivers.distance_km[p] * f32(1000 / STEP_M)
    along = length - f32(steps - 1)
    area = _between(pair.areas, side, steps - 1, share, along)
    return area / length, _between(pair.moments, side, steps - 1, share, along) / (length * length)


@scalar
def _between(sums: Floats, side: int, step: int, across: Real, along: Real) -> Real:
    before = lerp(sums[side, step], sums[side, step + 1], along)
    return lerp(before, lerp(sums[1 - side, step], sums[1 - side, step + 1], along), across)


@loop
def _place_stretches(
    site: SiteArrays,
    east_m: Real,
    north_m: Real,
    stretches: Integers,
    points: SamplePoints,
    out: Floats,
) -> None:
    for number in range(stretches.size):
        start, at = f32(stretches[number] * STRETCH_STEPS), number * STRETCH_STEPS
        end = start + f32(STRETCH_STEPS)
        col, row = sampling.cell_of(site, east_m * start, north_m * start)
        end_col, end_row = sampling.cell_of(site, east_m * end, north_m * end)
        _place_stretch(
            start, col, row, end_col, end_row, points.cols[at:], points.rows[at:], out[at:]
        )


@loop
def _place_stretch(
    start: Real,
    col: Real,
    row: Real,
    end_col: Real,
    end_row: Real,
    cols: Floats,
    rows: Floats,
    out: Floats,
) -> None:
    for i in range(STRETCH_STEPS):
        step = f32(i32(i + 1))
        share = step * f32(1 / STRETCH_STEPS)
        cols[i], rows[i], out[i] = (
            lerp(col, end_col, share),
            lerp(row, end_row, share),
            start + step,
        )


@scalar
def read_stretches(
    source: ProfileSource,
    p: int,
    stretches: Integers,
    at: int,
    out: Floats,
    buffers: ProfileBuffers,
) -> int:
    """Add the points of some stretches to the buffers from `at` on, with their steps in `out`.

    Return where they end.
    """
    receivers, points = source.receivers, buffers.points
    steps, part = f32(receivers.steps[p]), slice(at, at + stretches.size * STRETCH_STEPS)
    east_m, north_m = receivers.east_m[p] / steps, receivers.north_m[p] / steps
    _place_stretches(source.site, east_m, north_m, stretches, points, out[part])
    read_heights(
        source.ground, source.overlays, points, buffers.ground_m[part], buffers.tops_m[part]
    )
    return part.stop
