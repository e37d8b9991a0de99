"""Finds the radials of a site that each receiver lies between, and how much of each is needed.

Radials are numbered from true north and steps from the site, whatever the receivers, so a
result never depends on how the receivers were grouped into tiles.
"""

from typing import NamedTuple

import numpy as np

from fieldcast_base.jit import allocator, loop, scalar
from fieldcast_base.lanes import Vector, as_real, truncated
from fieldcast_base.vector_math import Floats, Integers, f32, i32, i64, u32
from fieldcast_terrain.paths.sampling import STEP_M

SITE_RADIALS = 1280  # in the first ring, and for the site's end of a path and its sea
ONE_RING_KM = 1e6


class RadialIndex(NamedTuple):
    """The position of each receiver among a site's radials."""

    radial: Integers  # the one before it, clockwise; the next one is always numbered one higher
    share: Floats  # of the way to the next radial
    step: Integers  # the nearest one, from 1


class RadialSpans(NamedTuple):
    """The steps that are needed on each radial, and where they are kept in a table."""

    first: Integers
    last: Integers  # under `first` if the radial is not needed
    origin: Integers  # table index of the radial's step 0


@loop
def find_radials(
    distance_km: Floats, azimuth_deg: Floats, radials: int, first_ring_km: float, index: RadialIndex
) -> int:
    """Fill in the index, and return the number of radials.

    The radials are in rings. Each ring has twice the radius and twice the radials of the one
    inside it, and one more at 360 degrees, so that no index wraps round.
    """
    highest = i32(0)
    for i in range(distance_km.size):
        beyond = max(distance_km[i] * f32(2 / first_ring_km), f32(1))
        ring = i32((f32(beyond).view(np.int32) >> 23) - 127)  # floor(log2)
        count = i32(i32(radials) << ring)
        position = azimuth_deg[i] * f32(1 / 360) * f32(count)
        before = min(i32(position), i32(count - 1))
        radial = i32(count - radials + ring + before)
        index.radial[i] = radial
        index.share[i] = position - f32(before)
        index.step[i] = max(i32(distance_km[i] * f32(1000 / STEP_M) + f32(0.5)), i32(1))
        highest = max(highest, radial)
    return highest + 2


@scalar
def among_site_radials(azimuth_deg: Vector) -> tuple[Vector, Vector]:
    """Return the radial and the share, as `find_radials` does for one ring of SITE_RADIALS."""
    position = azimuth_deg * f32(1 / 360) * f32(SITE_RADIALS)
    before = min(truncated(position), SITE_RADIALS - 1)
    return before, position - as_real(before)


@scalar
def nearest_step(distance_km: Vector) -> Vector:
    return max(truncated(distance_km * f32(1000 / STEP_M) + f32(0.5)), 1)


@loop
def extent(spans: RadialSpans) -> tuple[int, int]:
    """Return the size of a table that holds the spans, and their farthest step."""
    size, farthest = 0, 0
    for radial in range(spans.first.size):
        size += max(spans.last[radial] - spans.first[radial] + 1, 0)
        farthest = max(farthest, spans.last[radial])
    return size, farthest


@loop
def azimuth_rad(radial: int, radials: int) -> float:
    while radial > radials:
        radial, radials = radial - radials - 1, 2 * radials
    return 2 * np.pi * radial / radials


@allocator
def _no_spans(radials: int) -> RadialSpans:
    first, last = np.empty(radials, np.int32), np.empty(radials, np.int32)
    for radial in range(radials):
        first[radial], last[radial] = 2**30, -1
    return RadialSpans(first, last, np.empty(radials, np.int32))


@loop
def _find_spans(index: RadialIndex, spans: RadialSpans) -> None:
    first, last, origin = spans
    for i in range(index.radial.size):
        radial, step = u32(index.radial[i]), index.step[i]
        first[radial], last[radial] = min(first[radial], step), max(last[radial], step)
    size = 0
    for radial in range(first.size - 1, -1, -1):
        if radial > 0:  # receivers read the radial after theirs too
            first[radial] = min(first[radial], first[radial - 1])
            last[radial] = max(last[radial], last[radial - 1])
        origin[radial] = size - first[radial]
        size += max(last[radial] - first[radial] + 1, 0)


@allocator
def index_receivers(
    distance_km: Floats, azimuth_deg: Floats, first_ring_km: float
) -> tuple[RadialIndex, RadialSpans]:
    """Return each receiver's position among the radials, and the steps needed on each radial."""
    count = distance_km.size
    radial, step = np.empty(count, np.int32), np.empty(count, np.int32)
    index = RadialIndex(radial, np.empty(count, np.float32), step)
    spans = _no_spans(
        find_radials(distance_km, azimuth_deg, i64(SITE_RADIALS), first_ring_km, index)
    )
    _find_spans(index, spans)
    return index, spans


@allocator
def in_one_ring(spans: RadialSpans) -> RadialSpans:
    """Return the first and last steps that the same receivers need on SITE_RADIALS alone."""
    merged, start, ring = _no_spans(i64(SITE_RADIALS + 1)), 0, 0
    for radial in range(spans.first.size):
        if radial - start > SITE_RADIALS << ring:
            start, ring = radial, ring + 1
        if spans.last[radial] >= 0:
            for beside in ((radial - start) >> ring, -((start - radial) >> ring)):
                merged.first[beside] = min(merged.first[beside], spans.first[radial])
                merged.last[beside] = max(merged.last[beside], spans.last[radial])
    return merged
