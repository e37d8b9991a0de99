"""From a terrain profile to horizons, smooth-earth heights and Bullington edges.

P.1812, Attachment 1 to Annex 1, "Path profile analysis", and the geometry of Annex 1, "The
Bullington part of the diffraction calculation". Heights are taken from the straight line between
the antennas, which makes every quantity a plain maximum or sum over the interior points. Scanning
them all in vector registers is exact, and has none of the branches of a convex hull.
"""

import functools
import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from fieldcast_base.jit import kernel, loop, scalar
from fieldcast_base.simd import larger, plus
from fieldcast_base.vector_math import Doubles, Floats, Integers, Real, atan2, i64

Reals: TypeAlias = NDArray[np.floating[Any]]  # float32 for a map, float64 for the exact call

EARTH_RADIUS_KM = 6371.0
BETA_RADIUS_KM = 3 * EARTH_RADIUS_KM  # effective radius exceeded for β0 % of the time
FAR_FROM_COAST_KM = 500.0

LOWEST = -1e30
PADDING = 32  # scans run on to a multiple of this many points, which spares them a scalar tail
BEYOND_M = -1e15  # the height of those extra points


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


def path_centre_deg(
    lon_deg: float, lat_deg: float, azimuth_rad: Reals, distance_km: Reals
) -> tuple[Reals, Reals]:
    """Return the longitude and latitude halfway along great circles from one place."""
    sin_lat, cos_lat = (float(turn(np.radians(lat_deg))) for turn in (np.sin, np.cos))
    half_rad = distance_km / (2 * EARTH_RADIUS_KM)
    along, up = np.sin(half_rad), np.cos(half_rad)
    north, east = along * np.cos(azimuth_rad), along * np.sin(azimuth_rad)
    centre_lat = np.arcsin(np.clip(sin_lat * up + cos_lat * north, -1, 1))
    turned = np.arctan2(east, cos_lat * up - sin_lat * north)
    return lon_deg + turned * (180 / np.pi), centre_lat * (180 / np.pi)


class ProfileAxis(NamedTuple):
    """The positions of a profile's interior points, in any unit of length."""

    out: Reals  # from the site
    per_out: Reals  # its reciprocal
    root_per_out: Reals
    width: Reals  # of the stretch that the point stands for
    moment: Reals  # the width, times the mean of `out` for the point and its two neighbours
    ordinal: Reals  # 0, 1, 2 ...: as reals, these vectorise with the heights
    back: Reals  # from the receiver
    per_back: Reals
    root_per_back: Reals


def _axis_rows(positions: Doubles) -> Doubles:
    before, out, after = positions[:-2], positions[1:-1], positions[2:]
    back, width = positions[-1] - out, (after - before) / 2
    moment = width * (before + out + after) / 3
    index, beyond = np.arange(out.size), np.ones((len(ProfileAxis._fields), PADDING))
    beyond[0] = positions[-1]
    rows = [out, 1 / out, out**-0.5, width, moment, index, back, 1 / back, back**-0.5]
    return np.hstack([rows, beyond])


@functools.cache
def _even_axis_rows(steps: int) -> Floats:
    return _axis_rows(np.arange(steps + 1.0)).astype(np.float32)


@loop
def _heights_over_line(
    ground_m: Reals, axis: ProfileAxis, count: int, start_m: Real, slope: Real, above_m: Reals
) -> tuple[Real, Real, Real, Real, Real]:
    """Write the heights over the line. Return their peak, end slopes, area and moment."""
    real, last = type(slope), axis.out[count - 1]
    highest = from_site = from_receiver = real(LOWEST)
    area = moment = real(0)
    for i in range(above_m.size):
        inside, height_m = axis.out[i] <= last, ground_m[i] - (start_m + slope * axis.out[i])
        above_m[i] = height_m if inside else real(BEYOND_M)
        highest = larger(highest, above_m[i])
        from_site = larger(from_site, above_m[i] * axis.per_out[i])
        from_receiver = larger(from_receiver, above_m[i] * axis.per_back[i])
        height_m = height_m if inside else real(0)
        area = plus(area, height_m * axis.width[i])
        moment = plus(moment, height_m * axis.moment[i])
    return highest, from_site, from_receiver, area, moment


@loop
def _edges(
    above_m: Reals,
    axis: ProfileAxis,
    bulge: Real,
    beta_bulge: Real,
    onward: Reals,
    backward: Reals,
    intrusions: Reals,
) -> tuple[Real, Real, Real, Real]:
    """Return the edge at both radii, unscaled, and the two horizon slopes at the median one.

    Each point's slopes are left in `onward` and `backward`. On a line-of-sight path the horizon
    slopes are negative, and `intrusions` has each point's own diffraction parameter.
    """
    real = type(bulge)
    site = receiver = beta_site = beta_receiver = real(LOWEST)
    for i in range(above_m.size):
        from_site, from_receiver = above_m[i] * axis.per_out[i], above_m[i] * axis.per_back[i]
        onward[i] = from_site + bulge * axis.back[i]
        backward[i] = from_receiver + bulge * axis.out[i]
        site, receiver = larger(site, onward[i]), larger(receiver, backward[i])
        beta_site = larger(beta_site, from_site + beta_bulge * axis.back[i])
        beta_receiver = larger(beta_receiver, from_receiver + beta_bulge * axis.out[i])
    edge = math.sqrt(max(site * receiver, real(0)))
    beta_edge = math.sqrt(max(beta_site * beta_receiver, real(0)))
    if min(site, beta_site) > 0:
        return edge, beta_edge, site, receiver
    worst = beta_worst = real(LOWEST)
    for i in range(above_m.size):
        span = axis.out[i] * axis.back[i]
        per_zone = axis.root_per_out[i] * axis.root_per_back[i]
        intrusions[i] = (above_m[i] + bulge * span) * per_zone
        worst = larger(worst, intrusions[i])
        beta_worst = larger(beta_worst, (above_m[i] + beta_bulge * span) * per_zone)
    return edge if site > 0 else worst, beta_edge if beta_site > 0 else beta_worst, site, receiver


@loop
def _find(
    index: Reals, first_in: Reals, first_level: Real, last_in: Reals, last_level: Real
) -> tuple[int, int]:
    """Return where one array first reaches its level, and where another last does."""
    real = type(first_level)
    first, last = real(LOWEST), real(0)
    for i in range(first_in.size):
        here = index[i]
        first = larger(first, -here if first_in[i] >= first_level else real(LOWEST))
        last = larger(last, here if last_in[i] >= last_level else real(0))
    return i64(-first if first > real(LOWEST) else last), i64(last)


@loop
def _smooth_peak(
    axis: ProfileAxis, count: int, weight: Reals, other: Reals, e1_m: Real, slope: Real, bulge: Real
) -> Real:
    """Return the smooth earth's greatest weighted height. It has one peak, to bisect for."""
    low, left = 0, count
    while left > 1:
        half = left >> 1
        at = low + half
        rising = _smooth(axis, weight, other, e1_m, slope, bulge, at - 1) < _smooth(
            axis, weight, other, e1_m, slope, bulge, at
        )
        low, left = at if rising else low, left - half
    return _smooth(axis, weight, other, e1_m, slope, bulge, low)


@scalar
def _smooth(
    axis: ProfileAxis, weight: Reals, other: Reals, e1_m: Real, slope: Real, bulge: Real, at: int
) -> Real:
    i = np.uint64(at)
    return ((bulge * axis.back[i] - slope) * axis.out[i] - e1_m) * weight[i] * other[i]


@loop
def _smooth_edge(axis: ProfileAxis, count: int, e1_m: Real, slope: Real, bulge: Real) -> Real:
    """Return what `_edges` would for a profile at sea level."""
    out, back = axis.root_per_out, axis.root_per_back
    edge = _smooth_peak(axis, count, out, back, e1_m, slope, bulge)
    if edge <= 0:
        return edge
    site = _smooth_peak(axis, count, out, out, e1_m, slope, bulge)
    receiver = _smooth_peak(axis, count, back, back, e1_m, slope, bulge)
    return math.sqrt(max(site * receiver, type(edge)(0)))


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
    ground_m: Reals,
    tops_m: Reals,
    count: int,
    axis: ProfileAxis,
    unit_km: Real,
    work: Reals,
    paths: Paths,
    p: int,
) -> None:
    """Fill in path `p`, which has `count` points between its ends."""
    real, padded = type(unit_km), (count + PADDING - 1) // PADDING * PADDING
    above_m, onward, backward = work[0, :padded], work[1, :padded], work[2, :padded]
    rows = onward, backward, work[3, :padded]
    d_km, site_m, receiver_m = paths.distance_km[p], paths.site_m[p], paths.receiver_m[p]
    length, radius_km = d_km / unit_km, median_radius_km(paths.delta_n[p])
    slope = (receiver_m - site_m) / length
    bulge = real(500) * unit_km * unit_km / radius_km
    beta_bulge = real(500 / BETA_RADIUS_KM) * unit_km * unit_km

    # The least-squares line through the ground, as depths under the two antennas.
    sums = _heights_over_line(ground_m[1:], axis, count, site_m, slope, above_m)
    highest_m, from_site, from_receiver, area, moment = sums
    htg_m, hrg_m = site_m - ground_m[0], receiver_m - ground_m[count + 1]
    first, last = axis.out[0], axis.back[count - 1]
    area -= real(0.5) * (htg_m * first + hrg_m * last)
    moment -= (htg_m * first * first + hrg_m * last * (real(3) * length - last)) / real(6)
    area, moment = area / length, moment / (length * length)
    site_depth_m, depth_m = real(6) * moment - real(4) * area, real(2) * area - real(6) * moment
    hte_m, hre_m = max(site_depth_m, htg_m), max(depth_m, hrg_m)
    lowering = highest_m / (from_site + from_receiver) if highest_m > 0 else real(0)
    e1_m = max(site_depth_m + lowering * from_site, htg_m)
    e2_m = max(depth_m + lowering * from_receiver, hrg_m)
    paths.obstruction_m[p] = highest_m
    paths.site_ducting_m[p], paths.receiver_ducting_m[p] = hte_m, hre_m
    paths.site_diffraction_m[p], paths.receiver_diffraction_m[p] = e1_m, e2_m

    edge, beta_edge, site, receiver = _edges(above_m, axis, bulge, beta_bulge, *rows)
    if site > 0:
        kt, kr = _find(axis.ordinal, onward, site, backward, receiver)
    else:
        kt = kr = _find(axis.ordinal, rows[2], edge, rows[2], edge)[1]
        site = receiver = real(0)
    dip = real(500) * d_km / radius_km
    paths.site_horizon_mrad[p] = _elevation_mrad((site + slope) / unit_km - dip)
    paths.receiver_horizon_mrad[p] = _elevation_mrad((receiver - slope) / unit_km - dip)
    paths.site_horizon_km[p] = axis.out[kt] * unit_km
    paths.receiver_horizon_km[p] = axis.back[kr] * unit_km
    between = slice(min(kt, kr), max(kt, kr) + 1)  # rounding may swap them at grazing incidence
    tilt = (hre_m - hte_m) / length
    paths.roughness_m[p] = hte_m + _highest(above_m[between], axis.out[between], tilt)

    scale = math.sqrt(real(0.002) * length / unit_km)
    if tops_m.size:
        _heights_over_line(tops_m[1:], axis, count, site_m, slope, above_m)
        edge, beta_edge, _, _ = _edges(above_m, axis, bulge, beta_bulge, *rows)
    paths.edge[p], paths.beta_edge[p] = edge * scale, beta_edge * scale
    tilt = (e2_m - e1_m) / length
    paths.smooth_edge[p] = _smooth_edge(axis, count, e1_m, tilt, bulge) * scale
    paths.beta_smooth_edge[p] = _smooth_edge(axis, count, e1_m, tilt, beta_bulge) * scale


@loop
def _analyse_each(
    ground_m: Reals,
    tops_m: Reals,
    starts: Integers,
    axis_rows: Reals,
    even: bool,
    work: Reals,
    paths: Paths,
    first: int,
) -> None:
    real = type(axis_rows[0, 0])
    for number in range(starts.size - 1):
        start, p = starts[number], first + number
        count = starts[number + 1] - start - 2
        skip = axis_rows.shape[1] - PADDING - count  # a shorter path is the far end of a longer one
        outward = axis_rows[0], axis_rows[1], axis_rows[2], axis_rows[3], axis_rows[4], axis_rows[5]
        axis = ProfileAxis(*outward, axis_rows[6, skip:], axis_rows[7, skip:], axis_rows[8, skip:])
        unit_km = paths.distance_km[p] / real(count + 1) if even else real(1)
        _analyse(ground_m[start:], tops_m[start:], count, axis, unit_km, work, paths, p)


@kernel
def _analyse_all(
    ground_m: Reals,
    tops_m: Reals,
    starts: Integers,
    axis_rows: Reals,
    even: bool,
    paths: Paths,
    first: int,
) -> None:
    work = np.empty((4, axis_rows.shape[1] + 8), axis_rows.dtype)
    _analyse_each(ground_m, tops_m, starts, axis_rows, even, work, paths, first)


def analyse_profile(d_km: Doubles, ground_m: Doubles, tops_m: Doubles, paths: Paths) -> None:
    """Fill in the one path, from a profile with any spacing."""
    ground_m, tops_m = (np.r_[heights_m, np.zeros(PADDING)] for heights_m in (ground_m, tops_m))
    _analyse_all(ground_m, tops_m, np.array([0, d_km.size]), _axis_rows(d_km), False, paths, 0)


def analyse_even_profiles(
    ground_m: Floats, tops_m: Floats, starts: Integers, paths: Paths, first: int
) -> None:
    """Fill in the paths from `first` on, from evenly spaced profiles laid end to end.

    `starts` has one element more than there are profiles. `tops_m`, the ground with its clutter,
    is empty if there is none. Both have at least PADDING elements after the last profile.
    """
    axis_rows = _even_axis_rows(1 << int(np.diff(starts).max()).bit_length())
    _analyse_all(ground_m, tops_m, starts, axis_rows, True, paths, first)
