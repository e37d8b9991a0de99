"""From a terrain profile to horizons, smooth-earth heights and Bullington edges.

P.1812, Attachment 1 to Annex 1, "Path profile analysis", and the geometry of Annex 1, "The
Bullington part of the diffraction calculation". Heights are taken from the straight line between
the antennas, which makes every quantity a plain maximum or sum over the interior points. Scanning
them in vector registers is exact, and has none of the branches of a convex hull.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from fieldcast_base.jit import kernel, loop, scalar
from fieldcast_base.lanes import spread, store
from fieldcast_base.simd import larger, plus
from fieldcast_base.vector_code import LANES
from fieldcast_base.vector_math import (
    Doubles,
    Floats,
    Integers,
    Real,
    atan2,
    atan2_deg,
    clamp,
    f32,
    i32,
)

Reals: TypeAlias = NDArray[np.floating[Any]]  # float32 for a map, float64 for the exact call

EARTH_RADIUS_KM = 6371.0
BETA_RADIUS_KM = 3 * EARTH_RADIUS_KM  # effective radius exceeded for β0 % of the time
FAR_FROM_COAST_KM = 500.0

LOWEST = -1e30
PADDING = 32  # scans run on to a multiple of this many points, which spares them a scalar tail
HALVINGS = 15  # find a point among 16,384, to within a step


class Paths(NamedTuple):
    """All that P.1812 needs of some paths, whatever the frequency and the time.

    Each array has one element for each path. The Recommendation's symbols are in brackets.
    """

    # Filled in by the caller.
    distance_km: Reals
    site_m: Reals  # antenna above sea level (hts)
    receiver_m: Reals  # (hrs)
    delta_n: Reals
    n0: Reals
    centre_lat_deg: Reals
    sea_share: Reals  # (ω)
    longest_land_km: Reals  # (dtm)
    longest_inland_km: Reals  # (dlm)
    site_coast_km: Reals  # (dct)
    receiver_coast_km: Reals  # (dcr)
    # Filled in from the profile.
    obstruction_m: Reals  # highest ground over the straight line between the antennas (hobs)
    site_horizon_mrad: Reals  # (θt)
    receiver_horizon_mrad: Reals  # (θr)
    site_horizon_km: Reals  # (dlt)
    receiver_horizon_km: Reals  # (dlr)
    site_diffraction_m: Reals  # antenna over the smooth earth, for diffraction (hts - hstd)
    receiver_diffraction_m: Reals
    site_ducting_m: Reals  # and for ducting (hte)
    receiver_ducting_m: Reals  # (hre)
    roughness_m: Reals  # (hm)
    edge: Reals  # the Bullington edge's diffraction parameter, for a wavelength of 1 m
    smooth_edge: Reals  # that of the smooth earth
    beta_edge: Reals  # the same two at BETA_RADIUS_KM
    beta_smooth_edge: Reals


def new_paths(count: int, dtype: DTypeLike) -> Paths:
    rows = np.empty((len(Paths._fields), count + 16), dtype)  # padded, or they share cache sets
    return Paths(*rows[:, :count])


@scalar
def median_radius_km(delta_n: Real) -> Real:
    """P.1812, Annex 1, "Effective Earth radius"."""
    real = type(delta_n)
    return real(EARTH_RADIUS_KM * 157) / (real(157) - delta_n)


@scalar
def centre_deg(
    sin_lat: Real, cos_lat: Real, east: Real, north: Real, distance_km: Real
) -> tuple[Real, Real]:
    """Return the change of longitude, and the latitude, halfway along a great circle.

    It leaves a latitude in the direction of the unit vector (`east`, `north`).
    """
    real = type(distance_km)
    half_rad = distance_km * real(0.5 / EARTH_RADIUS_KM)
    along, square = real(1), half_rad * half_rad
    for power in (10, 8, 6, 4, 2):  # the sine's series
        along = real(1) - along * square * real(1 / (power * (power + 1)))
    along *= half_rad
    up = math.sqrt(real(1) - along * along)
    x, y = cos_lat * up - sin_lat * along * north, along * east
    z = sin_lat * up + cos_lat * along * north
    return atan2_deg(y, x), atan2_deg(z, math.sqrt(x * x + y * y))


class Chord(NamedTuple):
    """The straight line between the antennas. Lengths along it are in any one unit."""

    site_m: Real
    slope: Real
    length: Real
    unit_km: Real
    bulge: Real  # the Earth rises by this, times the distances to both ends
    beta_bulge: Real


class SmoothEarth(NamedTuple):
    """The least-squares line through the ground, as depths under the two antennas."""

    site_depth_m: Real
    receiver_depth_m: Real
    site_mast_m: Real  # the ground's own depth (htg)
    receiver_mast_m: Real
    tilt: Real  # the chord's slope, less that of the line for ducting


class Skyline(NamedTuple):
    """How far the ground rises over the chord: a height, and its steepest slope from each end."""

    highest_m: Real
    flat_site: Real  # on a flat Earth
    flat_receiver: Real
    site: Real  # at the median radius; negative on a line-of-sight path
    receiver: Real
    beta_site: Real
    beta_receiver: Real


class Horizons(NamedTuple):
    """The positions of both horizons, and the highest ground between them."""

    site_at: Real
    receiver_at: Real
    roughest_m: Real  # over the line from the site's antenna that is parallel to the smooth earth


@scalar
def pad(values: Floats, count: int) -> int:
    """Repeat the first point after the last, which changes no scan. Return how many to scan."""
    first = spread(values[0])
    for i in range(0, PADDING, LANES):
        store(values, count + i, first)
    return (count + PADDING - 1) // PADDING * PADDING


@scalar
def chord_of(paths: Paths, p: int, length: Real) -> Chord:
    real, unit_km = type(length), paths.distance_km[p] / length
    slope, drop = (paths.receiver_m[p] - paths.site_m[p]) / length, real(500) * unit_km * unit_km
    bulge = drop / median_radius_km(paths.delta_n[p])
    return Chord(paths.site_m[p], slope, length, unit_km, bulge, drop * real(1 / BETA_RADIUS_KM))


@scalar
def smooth_earth(
    paths: Paths, p: int, chord: Chord, ends_m: tuple[Real, Real], mean_m: Real, moment_m: Real
) -> SmoothEarth:
    """`moment_m` is the mean of the ground's height times its share of the way from the site."""
    real, site_m, receiver_m = type(mean_m), paths.site_m[p], paths.receiver_m[p]
    site_depth_m = site_m - (real(4) * mean_m - real(6) * moment_m)
    depth_m = receiver_m - (real(6) * moment_m - real(2) * mean_m)
    htg_m, hrg_m = site_m - ends_m[0], receiver_m - ends_m[1]
    tilt = (max(depth_m, hrg_m) - max(site_depth_m, htg_m)) / chord.length
    return SmoothEarth(site_depth_m, depth_m, htg_m, hrg_m, tilt)


# The scans take any of a profile's interior points, in any order, with their positions `out` from
# the site.


@loop
def find_skyline(out: Reals, heights_m: Reals, chord: Chord, bends: Reals) -> Skyline:
    """`bends` receives each point's height over the chord, divided by both its distances."""
    real = type(chord.slope)
    highest_m = flat_site = flat_receiver = real(LOWEST)
    site = receiver = beta_site = beta_receiver = real(LOWEST)
    for i in range(out.size):
        back, above_m = chord.length - out[i], heights_m[i] - chord.site_m - chord.slope * out[i]
        bends[i] = bend = above_m / (out[i] * back)
        median, beta = bend + chord.bulge, bend + chord.beta_bulge
        highest_m = larger(highest_m, above_m)
        flat_site = larger(flat_site, bend * back)
        flat_receiver = larger(flat_receiver, bend * out[i])
        site, receiver = larger(site, median * back), larger(receiver, median * out[i])
        beta_site = larger(beta_site, beta * back)
        beta_receiver = larger(beta_receiver, beta * out[i])
    return Skyline(highest_m, flat_site, flat_receiver, site, receiver, beta_site, beta_receiver)


@scalar
def _intrusion(out: Real, length: Real, bend: Real) -> Real:
    """Return the signed square of a point's diffraction parameter, unscaled."""
    return bend * abs(bend) * (out * (length - out))


@loop
def _worst_intrusions(out: Reals, bends: Reals, chord: Chord) -> tuple[Real, Real]:
    worst = beta_worst = type(chord.slope)(LOWEST)
    for i in range(out.size):
        worst = larger(worst, _intrusion(out[i], chord.length, bends[i] + chord.bulge))
        beta = _intrusion(out[i], chord.length, bends[i] + chord.beta_bulge)
        beta_worst = larger(beta_worst, beta)
    return worst, beta_worst


@scalar
def _edges(out: Reals, bends: Reals, chord: Chord, skyline: Skyline) -> tuple[Real, Real]:
    """Return the Bullington edge at both radii, as `_intrusion` would."""
    edge, beta_edge = skyline.site * skyline.receiver, skyline.beta_site * skyline.beta_receiver
    if min(skyline.site, skyline.beta_site) > 0:
        return edge, beta_edge
    worst, beta_worst = _worst_intrusions(out, bends, chord)
    return edge if skyline.site > 0 else worst, beta_edge if skyline.beta_site > 0 else beta_worst


@loop
def _worst_at(out: Reals, bends: Reals, chord: Chord, worst: Real) -> Real:
    real = type(worst)
    last = real(0)
    for i in range(out.size):
        intrusion = _intrusion(out[i], chord.length, bends[i] + chord.bulge)
        last = larger(last, out[i] if intrusion >= worst else real(0))
    return last


@loop
def _steepest_at(
    out: Reals, bends: Reals, chord: Chord, site: Real, receiver: Real
) -> tuple[Real, Real]:
    """Return the nearest position to each end at which its slope is reached."""
    real = type(site)
    first, last = real(LOWEST), real(0)
    for i in range(out.size):
        bend, back = bends[i] + chord.bulge, chord.length - out[i]
        first = larger(first, -out[i] if bend * back >= site else real(LOWEST))
        last = larger(last, out[i] if bend * out[i] >= receiver else real(0))
    return -first, last


@loop
def _highest_between(out: Reals, heights_m: Reals, first: Real, last: Real, slope: Real) -> Real:
    real = type(slope)
    highest_m = real(LOWEST)
    for i in range(out.size):
        height_m, between = heights_m[i] - slope * out[i], (out[i] >= first) & (out[i] <= last)
        highest_m = larger(highest_m, height_m if between else real(LOWEST))
    return highest_m


@scalar
def scan(
    out: Reals, ground_m: Reals, chord: Chord, tilt: Real, bends: Reals
) -> tuple[Skyline, Horizons, tuple[Real, Real]]:
    """Return all that P.1812 takes from the highest points of the ground. The edges come last."""
    skyline = find_skyline(out, ground_m, chord, bends)
    edges = _edges(out, bends, chord, skyline)
    if skyline.site > 0:
        site_at, receiver_at = _steepest_at(out, bends, chord, skyline.site, skyline.receiver)
    else:
        site_at = receiver_at = _worst_at(out, bends, chord, edges[0])
    # Rounding may swap them at grazing incidence.
    first, last = min(site_at, receiver_at), max(site_at, receiver_at)
    roughest_m = _highest_between(out, ground_m, first, last, chord.slope - tilt) - chord.site_m
    return skyline, Horizons(site_at, receiver_at, roughest_m), edges


@scalar
def edges_of(out: Reals, heights_m: Reals, chord: Chord, bends: Reals) -> tuple[Real, Real]:
    return _edges(out, bends, chord, find_skyline(out, heights_m, chord, bends))


@scalar
def record(
    chord: Chord,
    earth: SmoothEarth,
    skyline: Skyline,
    horizons: Horizons,
    edges: tuple[Real, Real],
    paths: Paths,
    p: int,
) -> None:
    """Fill in path `p`. Its angles and edges are left unscaled, for `_finish`."""
    real, highest_m = type(chord.slope), skyline.highest_m
    lowering = highest_m / (skyline.flat_site + skyline.flat_receiver) if highest_m > 0 else real(0)
    e1_m = max(earth.site_depth_m + lowering * skyline.flat_site, earth.site_mast_m)
    e2_m = max(earth.receiver_depth_m + lowering * skyline.flat_receiver, earth.receiver_mast_m)
    hte_m = max(earth.site_depth_m, earth.site_mast_m)
    paths.obstruction_m[p], paths.roughness_m[p] = highest_m, hte_m + horizons.roughest_m
    paths.site_diffraction_m[p], paths.receiver_diffraction_m[p] = e1_m, e2_m
    paths.site_ducting_m[p] = hte_m
    paths.receiver_ducting_m[p] = max(earth.receiver_depth_m, earth.receiver_mast_m)
    paths.site_horizon_mrad[p] = max(skyline.site, real(0)) + chord.slope
    paths.receiver_horizon_mrad[p] = max(skyline.receiver, real(0)) - chord.slope
    paths.site_horizon_km[p] = horizons.site_at * chord.unit_km
    paths.receiver_horizon_km[p] = (chord.length - horizons.receiver_at) * chord.unit_km
    paths.edge[p], paths.beta_edge[p] = edges


@loop
def even_means_m(ground_m: Floats, out: Floats) -> tuple[Real, Real]:
    """Return `smooth_earth`'s two means for a whole profile, and write its interior positions."""
    length, interior_m = f32(ground_m.size - 1), ground_m[1:-1]
    area = f32(0.5) * (ground_m[0] + ground_m[-1])
    moment = (ground_m[0] + ground_m[-1] * (f32(3) * length - f32(1))) * f32(1 / 6)
    for i in range(interior_m.size):
        out[i] = f32(i32(i + 1))
        area, moment = plus(area, interior_m[i]), plus(moment, interior_m[i] * out[i])
    return area / length, moment / (length * length)


@loop
def _finish(lengths: Reals, paths: Paths) -> None:
    real = type(lengths[0])
    for slopes in (paths.site_horizon_mrad, paths.receiver_horizon_mrad):
        _to_elevations(lengths, paths.distance_km, paths.delta_n, slopes)
    for edges in (paths.edge, paths.beta_edge, paths.smooth_edge, paths.beta_smooth_edge):
        for i in range(lengths.size):
            size = lengths[i] * math.sqrt(real(0.002) * abs(edges[i]) / paths.distance_km[i])
            edges[i] = size if edges[i] > 0 else -size


@loop
def _to_elevations(lengths: Reals, distance_km: Reals, delta_n: Reals, slopes: Reals) -> None:
    real = type(lengths[0])
    for i in range(slopes.size):
        dip = real(500) * distance_km[i] / median_radius_km(delta_n[i])
        slopes[i] = real(1000) * atan2(slopes[i] * lengths[i] / distance_km[i] - dip, real(1000))


@scalar
def _smooth_slope(length: Real, near_m: Real, far_m: Real, bulge: Real) -> Real:
    """Return the steepest slope from one end to a step of the smooth earth: one by its tangent."""
    before = clamp(np.floor(math.sqrt(near_m / bulge)), f32(1), length - f32(2))
    after = before + f32(1)
    drop = min(bulge * before + near_m / before, bulge * after + near_m / after)
    return bulge * length - (far_m - near_m) / length - drop


@loop
def _smooth_edges(
    lengths: Floats, at_beta: bool, paths: Paths, work: Floats, edges: Floats
) -> None:
    """Write what `edges_of` would find for profiles at sea level, in equal steps."""
    bulges, tilts, worst_at, e1_m = work[0], work[1], work[2], paths.site_diffraction_m
    for i in range(edges.size):
        chord = chord_of(paths, i, lengths[i])
        bulges[i], worst_at[i] = chord.beta_bulge if at_beta else chord.bulge, f32(0)
        tilts[i] = (paths.receiver_diffraction_m[i] - e1_m[i]) / lengths[i]
    # In line of sight the intrusion has one peak, so bisect on the sign of its derivative.
    for halving in range(1, HALVINGS):
        share = f32(0.5**halving)
        for i in range(edges.size):
            out = worst_at[i] + share * lengths[i]
            back = lengths[i] - out
            depth_m = e1_m[i] + (tilts[i] + bulges[i] * back) * out
            rising = depth_m * (back - out) > f32(2) * tilts[i] * out * back
            worst_at[i] = larger(worst_at[i], out if rising else f32(0))
    for i in range(edges.size):
        length, e2_m, worst = lengths[i], paths.receiver_diffraction_m[i], f32(LOWEST)
        for step in range(3):
            out = clamp(np.floor(worst_at[i]) + f32(i32(step)), f32(1), length - f32(1))
            bend = bulges[i] - (e1_m[i] + tilts[i] * out) / (out * (length - out))
            worst = max(worst, _intrusion(out, length, bend))
        site = _smooth_slope(length, e1_m[i], e2_m, bulges[i])
        receiver = _smooth_slope(length, e2_m, e1_m[i], bulges[i])
        edges[i] = site * receiver if site > 0 else worst


@kernel
def finish_even(steps: Integers, paths: Paths) -> None:
    """Complete recorded paths, whose profiles had these numbers of equal steps."""
    lengths, work = np.empty(steps.size, np.float32), np.empty((3, steps.size), np.float32)
    for i in range(steps.size):
        lengths[i] = steps[i]
    for radius, edges in enumerate((paths.smooth_edge, paths.beta_smooth_edge)):
        _smooth_edges(lengths, radius == 1, paths, work, edges)
    _finish(lengths, paths)


@kernel
def _record_level(out: Floats, zeros: Floats, bends: Floats, paths: Paths) -> None:
    for p in range(paths.distance_km.size):
        chord = chord_of(paths, p, f32(out.size + 1))
        earth = smooth_earth(paths, p, chord, (f32(0), f32(0)), f32(0), f32(0))
        skyline, horizons, edges = scan(out, zeros, chord, earth.tilt, bends)
        record(chord, earth, skyline, horizons, edges, paths, p)


def analyse_level_ground(paths: Paths, steps: int) -> None:
    """Fill in paths over ground at sea level."""
    out = np.arange(1, steps, dtype=np.float32)
    _record_level(out, np.zeros_like(out), np.empty_like(out), paths)
    finish_even(np.full(paths.distance_km.size, steps, np.int32), paths)


@kernel
def _analyse_one(
    rows: Doubles, ends_m: tuple[Real, Real], mean_m: Real, moment_m: Real, paths: Paths
) -> None:
    out, ground_m, tops_m, zeros, bends = rows[0], rows[1], rows[2], rows[3], rows[4]
    chord = chord_of(paths, 0, paths.distance_km[0])
    earth = smooth_earth(paths, 0, chord, ends_m, mean_m, moment_m)
    skyline, horizons, _ = scan(out, ground_m, chord, earth.tilt, bends)
    record(chord, earth, skyline, horizons, edges_of(out, tops_m, chord, bends), paths, 0)
    e1_m, e2_m = paths.site_diffraction_m[0], paths.receiver_diffraction_m[0]
    over_smooth = Chord(e1_m, (e2_m - e1_m) / chord.length, *chord[2:])
    paths.smooth_edge[0], paths.beta_smooth_edge[0] = edges_of(out, zeros, over_smooth, bends)
    _finish(paths.distance_km, paths)


def analyse_profile(d_km: Doubles, ground_m: Doubles, tops_m: Doubles, paths: Paths) -> None:
    """Fill in the one path, from a profile with any spacing."""
    share, near_m, far_m = d_km / d_km[-1], ground_m[:-1], ground_m[1:]
    before, after = share[:-1], share[1:]
    mean_m = (after - before) @ (near_m + far_m) / 2
    moment_m = (after - before) @ (near_m * (2 * before + after) + far_m * (before + 2 * after)) / 6
    rows = np.zeros((5, d_km.size - 2))
    rows[:3] = d_km[1:-1], ground_m[1:-1], tops_m[1:-1]
    _analyse_one(rows, (ground_m[0], ground_m[-1]), mean_m, moment_m, paths)
