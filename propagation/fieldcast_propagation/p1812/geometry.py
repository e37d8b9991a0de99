"""From a terrain profile to horizons, smooth-earth heights and Bullington edges.

P.1812, Attachment 1 to Annex 1, "Path profile analysis", and the geometry of Annex 1, "The
Bullington part of the diffraction calculation". Heights are taken from the straight line between
the antennas, which makes every quantity a plain maximum or sum over the interior points. Scanning
them all in vector registers is exact, and has none of the branches of a convex hull.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from fieldcast_base.jit import kernel, loop, scalar
from fieldcast_base.vector_math import Doubles, Floats, Integers, Real, atan2, i64
from fieldcast_propagation.p1812.paths import BETA_RADIUS_KM, Paths, Reals, median_radius_km
from fieldcast_propagation.p1812.reductions import first_reaching, larger, last_reaching, plus

LOWEST = -1e30


class Ruler(NamedTuple):
    """Where a profile's interior points lie, in any unit of length."""

    out: Reals  # from the site
    per_out: Reals  # its reciprocal
    root_per_out: Reals
    width: Reals  # of the stretch that the point stands for
    moment: Reals  # the width, times the mean of `out` for the point and its two neighbours
    back: Reals  # from the receiver
    per_back: Reals
    root_per_back: Reals


def _ruler_rows(positions: Doubles) -> Doubles:
    before, out, after = positions[:-2], positions[1:-1], positions[2:]
    back, width = positions[-1] - out, (after - before) / 2
    moment = width * (before + out + after) / 3
    return np.array([out, 1 / out, out**-0.5, width, moment, back, 1 / back, back**-0.5])


@functools.cache
def _even_ruler_rows(steps: int) -> Floats:
    return _ruler_rows(np.arange(steps + 1.0)).astype(np.float32)


@loop
def _level(ground_m: Reals, out: Reals, start_m: Real, slope: Real, above_m: Reals) -> None:
    for i in range(above_m.size):
        above_m[i] = ground_m[i] - (start_m + slope * out[i])


@loop
def _obstruction(above_m: Reals, ruler: Ruler) -> tuple[Real, Real, Real, Real, Real]:
    """Return hobs, αt and αr, and the area and first moment of the interior."""
    real = type(above_m[0])
    highest = from_site = from_receiver = real(LOWEST)
    area = moment = real(0)
    for i in range(above_m.size):
        highest = larger(highest, above_m[i])
        from_site = larger(from_site, above_m[i] * ruler.per_out[i])
        from_receiver = larger(from_receiver, above_m[i] * ruler.per_back[i])
        area = plus(area, above_m[i] * ruler.width[i])
        moment = plus(moment, above_m[i] * ruler.moment[i])
    return highest, from_site, from_receiver, area, moment


@loop
def _edges(
    above_m: Reals, ruler: Ruler, bulge: Real, beta_bulge: Real, onward: Reals, backward: Reals
) -> tuple[Real, Real, Real, Real]:
    """Return the edge at both radii, unscaled, and the two horizon slopes at the median one.

    Each point's slopes are left in `onward` and `backward`. On a line-of-sight path the horizon
    slopes are negative, and `onward` has each point's own diffraction parameter instead.
    """
    real = type(bulge)
    site = receiver = beta_site = beta_receiver = real(LOWEST)
    for i in range(above_m.size):
        from_site, from_receiver = above_m[i] * ruler.per_out[i], above_m[i] * ruler.per_back[i]
        onward[i] = from_site + bulge * ruler.back[i]
        backward[i] = from_receiver + bulge * ruler.out[i]
        site, receiver = larger(site, onward[i]), larger(receiver, backward[i])
        beta_site = larger(beta_site, from_site + beta_bulge * ruler.back[i])
        beta_receiver = larger(beta_receiver, from_receiver + beta_bulge * ruler.out[i])
    edge = math.sqrt(max(site * receiver, real(0)))
    beta_edge = math.sqrt(max(beta_site * beta_receiver, real(0)))
    if site <= 0:
        edge = _least_clearance(above_m, ruler, bulge, onward)
    if beta_site <= 0:
        beta_edge = real(LOWEST)
        for i in range(above_m.size):
            beta_edge = larger(beta_edge, _intrusion(above_m, ruler, beta_bulge, i))
    return edge, beta_edge, site, receiver


@scalar
def _intrusion(above_m: Reals, ruler: Ruler, bulge: Real, i: int) -> Real:
    curved_m = above_m[i] + bulge * ruler.out[i] * ruler.back[i]
    return curved_m * ruler.root_per_out[i] * ruler.root_per_back[i]


@scalar
def _least_clearance(above_m: Reals, ruler: Ruler, bulge: Real, each: Reals) -> Real:
    worst = type(bulge)(LOWEST)
    for i in range(above_m.size):
        each[i] = _intrusion(above_m, ruler, bulge, i)
        worst = larger(worst, each[i])
    return worst


@loop
def _highest(above_m: Reals, out: Reals, slope: Real) -> Real:
    highest = type(slope)(LOWEST)
    for i in range(above_m.size):
        highest = larger(highest, above_m[i] + slope * out[i])
    return highest


@scalar
def _elevation_mrad(slope_m_per_km: Real) -> Real:
    real = type(slope_m_per_km)
    return real(1000) * atan2(slope_m_per_km, real(1000))


@scalar
def _analyse(
    ground_m: Reals, tops_m: Reals, ruler: Ruler, unit_km: Real, work: Reals, paths: Paths, p: int
) -> None:
    """Fill in path `p`. The profiles include both ends; `tops_m` is empty with no clutter."""
    real, count = type(unit_km), ground_m.size - 2
    above_m, onward, backward = work[0, :count], work[1, :count], work[2, :count]
    d_km, site_m, receiver_m = paths.distance_km[p], paths.site_m[p], paths.receiver_m[p]
    length, radius_km = d_km / unit_km, median_radius_km(paths.delta_n[p])
    slope = (receiver_m - site_m) / length
    bulge = real(500) * unit_km * unit_km / radius_km
    beta_bulge = real(500 / BETA_RADIUS_KM) * unit_km * unit_km
    _level(ground_m[1:], ruler.out, site_m, slope, above_m)

    # The least-squares line through the ground, as depths under the two antennas.
    highest_m, from_site, from_receiver, area, moment = _obstruction(above_m, ruler)
    mast_m, pole_m = site_m - ground_m[0], receiver_m - ground_m[count + 1]
    first, last = ruler.out[0], ruler.back[count - 1]
    area -= real(0.5) * (mast_m * first + pole_m * last)
    moment -= (mast_m * first * first + pole_m * last * (real(3) * length - last)) / real(6)
    area, moment = area / length, moment / (length * length)
    site_depth_m, depth_m = real(6) * moment - real(4) * area, real(2) * area - real(6) * moment
    hte_m, hre_m = max(site_depth_m, mast_m), max(depth_m, pole_m)
    lowering = highest_m / (from_site + from_receiver) if highest_m > 0 else real(0)
    e1_m = max(site_depth_m + lowering * from_site, mast_m)
    e2_m = max(depth_m + lowering * from_receiver, pole_m)
    paths.obstruction_m[p] = highest_m
    paths.site_ducting_m[p], paths.receiver_ducting_m[p] = hte_m, hre_m
    paths.site_diffraction_m[p], paths.receiver_diffraction_m[p] = e1_m, e2_m

    edge, beta_edge, site, receiver = _edges(above_m, ruler, bulge, beta_bulge, onward, backward)
    if site > 0:
        kt, kr = i64(first_reaching(onward, site)), i64(last_reaching(backward, receiver))
    else:
        kt = kr = i64(last_reaching(onward, edge))
        site = receiver = real(0)
    dip = real(500) * d_km / radius_km
    paths.site_horizon_mrad[p] = _elevation_mrad((site + slope) / unit_km - dip)
    paths.receiver_horizon_mrad[p] = _elevation_mrad((receiver - slope) / unit_km - dip)
    paths.site_horizon_km[p] = ruler.out[kt] * unit_km
    paths.receiver_horizon_km[p] = ruler.back[kr] * unit_km
    between = slice(min(kt, kr), max(kt, kr) + 1)  # rounding may swap them at grazing incidence
    tilt = (hre_m - hte_m) / length
    paths.roughness_m[p] = hte_m + _highest(above_m[between], ruler.out[between], tilt)

    scale = math.sqrt(real(0.002) * length / unit_km)
    if tops_m.size:
        _level(tops_m[1:], ruler.out, site_m, slope, above_m)
        edge, beta_edge, _, _ = _edges(above_m, ruler, bulge, beta_bulge, onward, backward)
    paths.edge[p], paths.beta_edge[p] = edge * scale, beta_edge * scale
    _level(work[3], ruler.out, e1_m, (e2_m - e1_m) / length, above_m)
    edge, beta_edge, _, _ = _edges(above_m, ruler, bulge, beta_bulge, onward, backward)
    paths.smooth_edge[p], paths.beta_smooth_edge[p] = edge * scale, beta_edge * scale


@kernel
def _analyse_all(
    ground_m: Reals,
    tops_m: Reals,
    starts: Integers,
    marks: Reals,
    even: bool,
    paths: Paths,
    first: int,
) -> None:
    longest = marks.shape[1]
    work = np.zeros((4, longest + 16), marks.dtype)  # the last row stays 0: the smooth earth
    for number in range(starts.size - 1):
        part, p = slice(starts[number], starts[number + 1]), first + number
        steps = starts[number + 1] - starts[number] - 1
        skip, real = longest - (steps - 1), type(marks[0, 0])
        ruler = Ruler(
            marks[0],
            marks[1],
            marks[2],
            marks[3],
            marks[4],
            marks[5, skip:],
            marks[6, skip:],
            marks[7, skip:],
        )
        unit_km = paths.distance_km[p] / real(steps) if even else real(1)
        _analyse(ground_m[part], tops_m[part], ruler, unit_km, work, paths, p)


def analyse_profile(d_km: Doubles, ground_m: Doubles, tops_m: Doubles, paths: Paths) -> None:
    """Fill in the one path, from a profile with any spacing."""
    _analyse_all(ground_m, tops_m, np.array([0, d_km.size]), _ruler_rows(d_km), False, paths, 0)


def analyse_even_profiles(
    ground_m: Floats, tops_m: Floats, starts: Integers, paths: Paths, first: int
) -> None:
    """Fill in the paths from `first` on, from evenly spaced profiles laid end to end.

    `starts` has one element more than there are profiles. `tops_m`, the ground with its clutter,
    is empty if there is none.
    """
    marks = _even_ruler_rows(1 << int(np.diff(starts).max()).bit_length())
    _analyse_all(ground_m, tops_m, starts, marks, True, paths, first)
