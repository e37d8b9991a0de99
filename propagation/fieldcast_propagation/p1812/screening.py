"""Finds the stretches of a long profile that could change what `geometry.scan` has found so far.

Each maximum that a scan finds is a line, or a parabola, that all its points lie under. Ground
under every one of them changes nothing, and need not be read.
"""

from fieldcast_base.jit import loop, scalar
from fieldcast_base.vector_math import Floats, Integers, Real, f32, i32
from fieldcast_propagation.p1812.geometry import Chord, Horizons, Skyline

UNREAD, WANTED, READ = range(3)
SAG_M = 0.1  # a parabola dips by less than this between the ends of a stretch of 1.6 km


@scalar
def _ceiling_m(out: Real, chord: Chord, sky: Skyline) -> Real:
    """Return the height that ground must pass at a position, to change the skyline."""
    back = chord.length - out
    flat_m = max(min(sky.highest_m, sky.flat_site * out, sky.flat_receiver * back), f32(0))
    median_m = min(sky.site * out, sky.receiver * back) - chord.bulge * out * back
    beta_m = min(sky.beta_site * out, sky.beta_receiver * back) - chord.beta_bulge * out * back
    return chord.site_m + chord.slope * out + min(flat_m, min(median_m, beta_m) - f32(SAG_M))


@loop
def mark_wanted(
    highest_m: Floats,
    steps: Real,
    chord: Chord,
    tilt: Real,
    skyline: Skyline,
    horizons: Horizons,
    states: Integers,
) -> int:
    """Mark the unread stretches that may matter, given their highest ground. Return how many.

    Each is `steps` long, and the first begins at the site. In line of sight, all of them may.
    """
    in_sight, count = min(skyline.site, skyline.beta_site) <= 0, i32(0)
    slope, level_m = chord.slope - tilt, chord.site_m + horizons.roughest_m
    for i in range(states.size):
        start, height_m = f32(i32(i)) * steps, highest_m[i]
        end = start + steps
        rises = height_m > min(_ceiling_m(start, chord, skyline), _ceiling_m(end, chord, skyline))
        between = (end >= horizons.site_at) & (start <= horizons.receiver_at)
        rougher = between & (height_m > level_m + min(slope * start, slope * end))
        wanted = i32((states[i] == UNREAD) & (in_sight | rises | rougher))
        states[i] += wanted
        count = i32(count + wanted)
    return count
