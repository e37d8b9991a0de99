"""How high the unread ground of a profile must be to change what `geometry.scan` has found.

Each maximum of a scan is a smooth curve that all its points lie under. Ground under every one of
those curves changes nothing, and need not be read.
"""

import math

from fieldcast_base.jit import loop
from fieldcast_base.lanes import as_real, lane_numbers, store, where
from fieldcast_base.simd import smaller
from fieldcast_base.vector_code import LANES
from fieldcast_base.vector_math import Floats, Real, f32, i32
from fieldcast_propagation.p1812.geometry import Chord, Horizons, Skyline

SAG_M = 0.05  # the Earth bulges by no more than this over 1.6 km
TIE_M = 0.01  # or all of a level sea would tie for the roughest ground


@loop
def find_ceilings(
    spacing: Real,
    chord: Chord,
    tilt: Real,
    found: tuple[Skyline, Horizons, tuple[Real, Real]],
    count: int,
    ceilings_m: Floats,
) -> None:
    """Write the lowest curve at `count` even intervals from the site, and at up to 7 more."""
    (sky, horizons, edges), zero = found, f32(0)
    length, bulge, beta_bulge = chord.length, chord.bulge, chord.beta_bulge
    flat_site, flat_receiver = max(sky.flat_site, zero), max(sky.flat_receiver, zero)
    site, receiver = max(sky.site, zero), max(sky.receiver, zero)
    beta_site, beta_receiver = max(sky.beta_site, zero), max(sky.beta_receiver, zero)
    highest_m, start_m = max(sky.highest_m, zero), chord.site_m - f32(SAG_M)
    middle = f32(0.5) * (horizons.site_at + horizons.receiver_at)
    reach = abs(horizons.receiver_at - middle) + spacing
    roughest_m = horizons.roughest_m + f32(SAG_M + TIE_M)
    for i in range(0, count, LANES):
        out = as_real(lane_numbers() + i32(i)) * spacing
        back = length - out
        onward = min(min(site - bulge * back, beta_site - beta_bulge * back), flat_site)
        backward = min(min(receiver - bulge * out, beta_receiver - beta_bulge * out), flat_receiver)
        ceiling_m = min(min(onward * out, backward * back), highest_m)
        between = max(out - middle, middle - out) < reach
        ceiling_m = where(between, min(ceiling_m, roughest_m - tilt * out), ceiling_m)
        store(ceilings_m, i, ceiling_m + (start_m + chord.slope * out))
    if edges[0] < 0:
        _lower_to_ellipse(spacing, chord, bulge, edges[0], ceilings_m[: (count + 7) // 8 * 8])
    if edges[1] < 0:
        _lower_to_ellipse(spacing, chord, beta_bulge, edges[1], ceilings_m[: (count + 7) // 8 * 8])


@loop
def _lower_to_ellipse(
    spacing: Real, chord: Chord, bulge: Real, edge: Real, ceilings_m: Floats
) -> None:
    """In line of sight, the curve is the Fresnel ellipse through the worst point."""
    for i in range(ceilings_m.size):
        out = f32(i32(i)) * spacing
        span = out * max(chord.length - out, f32(0))
        depth_m = bulge * span + math.sqrt(-edge * span) + f32(SAG_M)
        ceilings_m[i] = smaller(ceilings_m[i], chord.site_m + chord.slope * out - depth_m)
