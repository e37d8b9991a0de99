"""The length of sea on each path, from a site's radials.

Between two knots, a radial is sampled only if a coast is near. A site keeps the count of sea steps
before each 25.6 km segment of each radial, so the way out to a far tile is followed only once.
Threads may fill in one count together: they write the same number.
"""

import numpy as np

from fieldcast_base.jit import allocator, kernel, loop, scalar
from fieldcast_base.lanes import (
    LANES,
    Vector,
    as_bits,
    as_real,
    bit_count,
    in_lane,
    lane_numbers,
    load_some,
    spread,
    store,
    store_some,
    take,
    take_pair,
    truncated,
)
from fieldcast_base.simd import CHUNK
from fieldcast_base.vector_math import Floats, Integers, Real, clamp, f32, i32, i64, lerp
from fieldcast_terrain.paths import radial_index, sampling
from fieldcast_terrain.paths.radial_index import SITE_RADIALS, RadialSpans
from fieldcast_terrain.paths.sampling import KNOT_STEPS, FlatRaster, GroundArrays, SiteArrays
from fieldcast_terrain.surface.ground import Ground

SEGMENT_STEPS = 256
WORD_SHIFT = 5
WORD_STEPS = 1 << WORD_SHIFT  # with one bit for each
SQUARE_CELLS = 16  # the side of the squares of `sum_sea`
UNCOUNTED = 0xFFFF
COAST = 2
MOST_BEND = 0.03  # of a segment in the DEM, over its length: enough for 89° of latitude
Position = tuple[Real, Real]  # a column and a row


def blank_counts(reach_m: float) -> Integers:
    """Return a site's table of sea steps by radial and segment, with nothing counted yet."""
    count = int(reach_m / sampling.STEP_M) // SEGMENT_STEPS + 3
    count = min(count, UNCOUNTED // SEGMENT_STEPS)
    steps = np.full((SITE_RADIALS + 1, count), UNCOUNTED, np.uint16)
    steps[:, 0] = 0
    return steps


def sum_sea(ground: Ground) -> Integers:
    """Return the cells of sea above and left of each corner of squares of SQUARE_CELLS."""
    surface = ground.surface
    sums = np.zeros([-(-side // SQUARE_CELLS) + 1 for side in surface.shape], np.int32)
    for rows in ground.disk_arrays.strips(surface, SQUARE_CELLS) if ground.has_sea else ():
        _count_squares(surface[rows], sums[rows.start // SQUARE_CELLS + 1 :])
    return sums.cumsum(axis=0, dtype=np.int32).cumsum(axis=1, dtype=np.int32)


@kernel
def _count_squares(surface: np.ndarray, counts: Integers) -> None:
    by_col = np.empty(surface.shape[1], np.uint8)
    for top in range(0, surface.shape[0], SQUARE_CELLS):
        for col in range(by_col.size):
            by_col[col] = 0
        for row in range(top, min(top + SQUARE_CELLS, surface.shape[0])):
            for col in range(by_col.size):
                by_col[col] += surface[row, col] & 1
        for col in range(by_col.size):
            counts[top // SQUARE_CELLS, col // SQUARE_CELLS + 1] += by_col[col]


@scalar
def _knot_on_surface(
    ground: GroundArrays, site: SiteArrays, step_m: tuple[Real, Real], step: int
) -> Position:
    """Return a position whose whole part is the nearest cell of the surface."""
    col, row = sampling.cell_of(site, step_m[0] * f32(step), step_m[1] * f32(step))
    scale, half = ground.to_surface[0], f32(0.5)
    return col * scale + (ground.to_surface[1] + half), row * scale + (ground.to_surface[2] + half)


@scalar
def _squares_between(start: Real, end: Real, margin: Real, cells: int) -> tuple[int, int, int]:
    """Return the first square that a line touches, the one after the last, and their cells."""
    first = i64(clamp(min(start, end) - margin, f32(0), f32(cells - 1))) // SQUARE_CELLS
    after = i64(clamp(max(start, end) + margin, f32(0), f32(cells - 1))) // SQUARE_CELLS + 1
    return first, after, min(after * SQUARE_CELLS, cells) - first * SQUARE_CELLS


@scalar
def _kind_between(surface: FlatRaster, sums: FlatRaster, start: Position, end: Position) -> int:
    """Return 0 if all cells near a stretch of a radial are land, 1 if all are sea, or COAST."""
    margin = f32(1) + f32(MOST_BEND) * (abs(end[0] - start[0]) + abs(end[1] - start[1]))
    left, right, across = _squares_between(start[0], end[0], margin, surface.width)
    top, bottom, down = _squares_between(start[1], end[1], margin, surface.height)
    above, below = sums.values[top * sums.width :], sums.values[bottom * sums.width :]
    sea = i64(below[right]) - i64(below[left]) - i64(above[right]) + i64(above[left])
    return COAST if 0 < sea < across * down else i64(sea > 0)


@scalar
def _sea_bits(surface: FlatRaster, start: Position, end: Position) -> int:
    """Return a bit for each step from one knot to the next, set at sea."""
    bits = i64(0)
    for step in range(0, KNOT_STEPS, LANES):
        share = as_real(lane_numbers() + step) * f32(1 / KNOT_STEPS)
        cols = truncated(clamp(lerp(start[0], end[0], share), f32(0), f32(surface.width - 1)))
        rows = truncated(clamp(lerp(start[1], end[1], share), f32(0), f32(surface.height - 1)))
        bits |= i64(as_bits(take(surface.values, rows * surface.width + cols) & 1 > 0)) << step
    return bits


@loop
def _follow_radial(
    ground: GroundArrays, site: SiteArrays, radial: int, first: int, last: int, words: Integers
) -> None:
    """Count the sea up to step `last`, from the last segment that is counted.

    For each word from that of step `first`, write the steps at sea before it, and then its bits.
    """
    counts = site.sea_counts[radial]
    known = min(first // SEGMENT_STEPS, counts.size - 1)
    while counts[known] == UNCOUNTED:
        known -= 1
    step_m = sampling.radial_step_m(radial_index.azimuth_rad(radial, i64(SITE_RADIALS)))
    count, end = i64(counts[known]), _knot_on_surface(ground, site, step_m, known * SEGMENT_STEPS)
    for segment in range(known, last // SEGMENT_STEPS + 1):
        after = (segment + 1) * SEGMENT_STEPS
        knot_at, end = end, _knot_on_surface(ground, site, step_m, after)
        all_along = _kind_between(ground.surface, ground.sea_sums, knot_at, end)
        for knot in range(after - SEGMENT_STEPS, min(after, last + 1), KNOT_STEPS):
            bits = -all_along
            if all_along == COAST:
                before, knot_at = knot_at, _knot_on_surface(ground, site, step_m, knot + KNOT_STEPS)
                kind = _kind_between(ground.surface, ground.sea_sums, before, knot_at)
                bits = _sea_bits(ground.surface, before, knot_at) if kind == COAST else -kind
            for part in range(KNOT_STEPS // WORD_STEPS):
                word, step = i32(bits >> part * WORD_STEPS), knot + part * WORD_STEPS
                if first < step + WORD_STEPS and step <= last:
                    at = 2 * (step // WORD_STEPS - first // WORD_STEPS)
                    words[at], words[at + 1] = count, word
                count += in_lane(bit_count(spread(word)), 0)
        if last + KNOT_STEPS >= after and segment + 1 < counts.size:
            counts[segment + 1] = count


@loop
def count_segments(
    ground: GroundArrays, site: SiteArrays, radial: int, segment: int, scratch: Integers
) -> None:
    """Fill in a radial's `sea_counts` as far as a segment. `scratch` holds two numbers."""
    last = segment * SEGMENT_STEPS - 1
    _follow_radial(ground, site, radial, last, last, scratch)


@scalar
def _half_steps(words: Integers, cells: Integers, step: Vector) -> Vector:
    """Return twice the steps at sea up to a step, which itself counts half."""
    count, bits = take_pair(words, cells)
    so_far = bits << (WORD_STEPS - 1 - (step & WORD_STEPS - 1))
    return (count + bit_count(so_far)) * 2 + (so_far >> WORD_STEPS - 1)


@loop
def _read(
    origin: Integers,
    words: Integers,
    at_site: int,
    distance_km: Floats,
    azimuth_deg: Floats,
    cells: Integers,
    sea_km: Floats,
) -> None:
    for start in range(0, sea_km.size, CHUNK):
        chunk = range(start, min(start + CHUNK, sea_km.size), LANES)
        for i in chunk:
            radial, _ = radial_index.among_site_radials(load_some(azimuth_deg, i))
            before, after = take_pair(origin, radial)
            word = radial_index.nearest_step(load_some(distance_km, i)) >> WORD_SHIFT
            store(cells, i - start, (before + word) * 2)
            store(cells, i - start + CHUNK, (after + word) * 2)
        for i in chunk:
            length_km = load_some(distance_km, i)
            step = radial_index.nearest_step(length_km)
            before = as_real(_half_steps(words, cells[i - start :], step) - at_site)
            after = as_real(_half_steps(words, cells[i - start + CHUNK :], step) - at_site)
            _, share = radial_index.among_site_radials(load_some(azimuth_deg, i))
            store_some(sea_km, i, length_km * (lerp(before, after, share) / as_real(step * 2)))


@allocator
def measure_sea(
    ground: GroundArrays,
    site: SiteArrays,
    distance_km: Floats,
    azimuth_deg: Floats,
    spans: RadialSpans,
    sea_km: Floats,
) -> None:
    """Write the length of sea on the path to each receiver. The two end samples count half."""
    origin, size = np.empty(spans.first.size, np.int32), 0
    for radial in range(origin.size):
        origin[radial] = size - spans.first[radial] // WORD_STEPS
        size = max(origin[radial] + spans.last[radial] // WORD_STEPS + 1, size)
    words, cells = np.empty(2 * size + 2, np.int32), np.empty(2 * CHUNK, np.int32)
    _follow_radial(ground, site, i64(0), i64(0), i64(0), words)
    at_site = i64(words[1] & 1)
    for radial in range(origin.size):
        first, last = i64(spans.first[radial]), i64(spans.last[radial])
        if last >= first:
            own_words = words[2 * (origin[radial] + first // WORD_STEPS) :]
            _follow_radial(ground, site, radial, first, last, own_words)
    _read(origin, words, at_site, distance_km, azimuth_deg, cells, sea_km)
