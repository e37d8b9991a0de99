"""The length of sea on each path, from a site's radials.

A site keeps the count of sea steps before each 25.6 km segment of each radial, so the way out to
a far tile is sampled only once. Threads may fill in one count together: they write the same number.
"""

from typing import NamedTuple

import numpy as np

from fieldcast_base.jit import allocator, kernel, loop
from fieldcast_base.vector_math import Floats, Integers, f32, i32, i64, lerp, u32
from fieldcast_terrain.paths import radial_index, sampling
from fieldcast_terrain.paths.radial_index import SITE_RADIALS, RadialIndex, RadialSpans
from fieldcast_terrain.paths.sampling import GroundArrays, SiteArrays

SEGMENT_STEPS = 256
UNCOUNTED = 0xFFFF


class RadialSamples(NamedTuple):
    """Scratch space, with one element for each step of a radial."""

    cols: Floats
    rows: Floats
    cells: Integers


def blank_counts(reach_m: float) -> Integers:
    """Return a site's table of sea steps by radial and segment, with nothing counted yet."""
    count = int(reach_m / sampling.STEP_M) // SEGMENT_STEPS + 3
    count = min(count, UNCOUNTED // SEGMENT_STEPS)
    steps = np.full((SITE_RADIALS + 1, count), UNCOUNTED, np.uint16)
    steps[:, 0] = 0
    return steps


@allocator
def new_samples(last: int) -> RadialSamples:
    lines = np.empty((2, last + 2 * SEGMENT_STEPS), np.float32)
    return RadialSamples(lines[0], lines[1], np.empty(lines.shape[1], np.uint32))


@loop
def _sample_radial(
    ground: GroundArrays,
    site: SiteArrays,
    radial: int,
    first: int,
    last: int,
    samples: RadialSamples,
) -> None:
    """Write 1 for each step at sea, and 0 for each on land."""
    cols, rows, cells = samples.cols, samples.rows, samples.cells[first : last + 1]
    azimuth_rad = radial_index.azimuth_rad(radial, i64(SITE_RADIALS))
    sampling.place_radial(site, azimuth_rad, first, last, cols, rows)
    sampling.find_cells(ground.surface, ground.to_surface, cols[first:], rows[first:], cells)
    for i in range(cells.size):
        cells[i] = ground.surface.values[cells[i]] & 1


@loop
def steps_before(
    ground: GroundArrays, site: SiteArrays, radial: int, segment: int, samples: RadialSamples
) -> int:
    """Count the steps at sea before a segment."""
    counts, known = site.sea_counts[radial], segment
    while counts[known] == UNCOUNTED:
        known -= 1
    count = i64(counts[known])
    for passed in range(known, segment):
        first = passed * SEGMENT_STEPS
        _sample_radial(ground, site, radial, first, first + SEGMENT_STEPS - 1, samples)
        at_sea = samples.cells[first:]
        for i in range(SEGMENT_STEPS):
            count += at_sea[i]
        counts[passed + 1] = count
    return count


@loop
def _accumulate(at_sea: Integers, half_steps: int, lead: int, first: int, shares: Floats) -> None:
    """Write the share of sea up to each step from `first`. The two end samples count half."""
    for i in range(lead):
        half_steps += 2 * at_sea[i]
    here, total = at_sea[lead:], i32(half_steps)
    for i in range(shares.size):
        shares[i] = i32(total + i32(here[i]))
        total = i32(total + 2 * i32(here[i]))
    for i in range(shares.size):
        shares[i] /= f32(i32(2 * (first + i)))


@loop
def _read(
    index: RadialIndex, origin: Integers, shares: Floats, distance_km: Floats, sea_km: Floats
) -> None:
    for i in range(sea_km.size):
        radial, step = u32(index.radial[i]), index.step[i]
        before, after = u32(origin[radial] + step), u32(origin[radial + u32(1)] + step)
        sea_km[i] = distance_km[i] * lerp(shares[before], shares[after], index.share[i])


@kernel
def measure_sea(
    ground: GroundArrays,
    site: SiteArrays,
    distance_km: Floats,
    index: RadialIndex,
    spans: RadialSpans,
    sea_km: Floats,
) -> None:
    """Write the length of sea on the path to each receiver."""
    size, farthest = radial_index.extent(spans)
    shares, samples = np.empty(size, np.float32), new_samples(farthest)
    _sample_radial(ground, site, i64(0), i64(0), i64(0), samples)
    at_site = i64(samples.cells[0])
    for radial in range(spans.first.size):
        first, last = i64(spans.first[radial]), i64(spans.last[radial])
        if last < first:
            continue
        segment = min(first // SEGMENT_STEPS, site.sea_counts.shape[1] - 1)
        half_steps = 2 * steps_before(ground, site, radial, segment, samples) - at_site
        start = segment * SEGMENT_STEPS
        _sample_radial(ground, site, radial, start, last, samples)
        own_shares = shares[spans.origin[radial] + first : spans.origin[radial] + last + 1]
        _accumulate(samples.cells[start:], half_steps, first - start, first, own_shares)
    _read(index, spans.origin, shares, distance_km, sea_km)
