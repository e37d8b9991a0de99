"""A loss that no path of a family goes under, from a few facts about the family.

Each mechanism is given its own best case. Ducting is the loosest: on most real paths it is the
roughness between the horizons that ends it, and only the site's own horizon is known here.
"""

import math
from typing import NamedTuple

from fieldcast_base.jit import kernel, loop, scalar
from fieldcast_base.vector_math import LN_10, Floats, Real, atan2, exp, f32, lerp, log10
from fieldcast_propagation.p1812 import formulas
from fieldcast_propagation.p1812.formulas import Wave
from fieldcast_propagation.p1812.geometry import BETA_RADIUS_KM, EARTH_RADIUS_KM, median_radius_km

SITE_REACH_KM = 15.0  # of `site_slope`
STEP_KM = 0.1  # the longest step of a profile; on a path past SITE_REACH_KM none is 1 % shorter
BEYOND_SIGHT_MRAD = 1.2  # past this angular distance, line of sight has a weight under 1e-6
# The distance to the site's horizon is unknown, so ducting is tried between each two of these.
HORIZONS_KM = (0.099, 0.3, 1.0, 3.0, 10.0, 30.0)
KM_PER_DEG = math.radians(EARTH_RADIUS_KM)


class PathFamilies(NamedTuple):
    """What is known of the paths from a site to an area. Arrays have an element for each pair."""

    f_ghz: Floats
    nearest_km: Floats
    farthest_km: Floats
    site_lat_deg: Floats
    site_m: Floats  # antenna above sea level
    mast_m: Floats  # and above its ground
    site_slope: Floats  # m/km on a flat Earth: some ground within SITE_REACH_KM is this steep
    receiver_ground_m: Floats  # the highest
    sea_share: Floats  # the greatest


class Extremes(NamedTuple):
    """What holds for every path of every family."""

    lowest_m: Real  # ground
    highest_m: Real
    receiver_m: Real  # the highest antenna above its ground
    delta_n: Real  # the greatest
    n0: Real
    inland: Real  # 1 if there is no sea at all, and otherwise 0


@scalar
def _lowest_slope(above_m: Real, d_km: Real, radius_km: Real) -> Real:
    """Return the slope, in m/km, of an antenna's horizon if all ground is `above_m` under it."""
    reach_km = math.sqrt(max(above_m, f32(1)) * radius_km * f32(1 / 500))
    reach_km = min(reach_km, d_km - f32(STEP_KM))
    return -above_m / reach_km - f32(500) * reach_km / radius_km - f32(0.01)  # for the steps


@scalar
def _horizon_slopes(
    paths: PathFamilies, limits: Extremes, i: int, d_km: Real, radius_km: Real
) -> tuple[Real, Real]:
    """Return the lowest that the horizons of the site and of the receiver can be."""
    site = _lowest_slope(paths.site_m[i] - limits.lowest_m, d_km, radius_km)
    site = max(site, paths.site_slope[i] - f32(500 * SITE_REACH_KM / EARTH_RADIUS_KM))
    above_m = paths.receiver_ground_m[i] + limits.receiver_m - limits.lowest_m
    return site, _lowest_slope(above_m, d_km, radius_km)


@scalar
def _diffraction_db(
    paths: PathFamilies, limits: Extremes, i: int, d_km: Real, radius_km: Real
) -> Real:
    """Return the least Bullington loss. The spherical-Earth part only adds to it."""
    site, receiver = _horizon_slopes(paths, limits, i, d_km, radius_km)
    rise_m = paths.receiver_ground_m[i] + limits.receiver_m - paths.site_m[i]
    near, far, dip = rise_m / d_km, rise_m / paths.farthest_km[i], f32(500) * d_km / radius_km
    site, receiver = site + dip - max(near, far), receiver + dip + min(near, far)
    product = max(site, f32(0)) * max(receiver, f32(0))
    nu = math.sqrt(f32(0.002 / 0.2998) * paths.f_ghz[i] * d_km * product)
    return formulas.bullington_db(nu, d_km) if max(site, receiver) > 0 else f32(0)


@scalar
def _mrad(slope: Real) -> Real:
    return f32(1000) * atan2(slope, f32(1000))


@scalar
def _nearest_km(paths: PathFamilies, i: int) -> Real:
    """Nearer paths are bounded by line of sight alone, so they need only finite numbers."""
    return max(paths.nearest_km[i], f32(SITE_REACH_KM))


@loop
def _best_climate(paths: PathFamilies, limits: Extremes, ln_beta0: Floats, ln_beta: Floats) -> None:
    """Write the greatest β0, and the greatest β over smooth ground."""
    radius_km = median_radius_km(limits.delta_n)
    # A least-squares line can end under the lowest ground, by a third of the range of heights.
    floor_m = limits.lowest_m - (limits.highest_m - limits.lowest_m) * f32(1 / 3)
    for i in range(ln_beta.size):
        d_km = _nearest_km(paths, i)
        tau = formulas.inland_factor(d_km * limits.inland)
        lat_deg = abs(paths.site_lat_deg[i]) - paths.farthest_km[i] * f32(0.5 / KM_PER_DEG)
        ln_beta0[i] = formulas.ln_beta0_percent(d_km * limits.inland, tau, max(lat_deg, f32(0)))
        hte_m = max(paths.site_m[i] - floor_m, f32(1))
        hre_m = max(paths.receiver_ground_m[i] + limits.receiver_m - floor_m, f32(1))
        ln_beta[i] = ln_beta0[i] + formulas.ln_mu2(d_km, radius_km, tau, hte_m, hre_m)


@loop
def _lower_ducting(
    p_percent: Real,
    from_km: Real,
    to_km: Real,
    paths: PathFamilies,
    limits: Extremes,
    ln_beta: Floats,
    loss_db: Floats,
) -> None:
    """Lower the loss to that of paths whose site has its horizon between two distances.

    A near horizon couples well into a duct, but it is high ground, which makes the path rough.
    `to_km` is 0 for all other paths: those whose horizons are far from the ends, taken together.
    """
    radius_km = median_radius_km(limits.delta_n)
    for i in range(loss_db.size):
        d_km, far_km, f_ghz = _nearest_km(paths, i), paths.farthest_km[i], paths.f_ghz[i]
        wave = Wave(f_ghz, formulas.power(f_ghz, 1 / 3), f32(0), f32(0), f32(0))
        site, receiver = _horizon_slopes(paths, limits, i, d_km, radius_km)
        between_km = min(d_km * f32(0.5), f32(40))
        rise_m = paths.receiver_ground_m[i] - paths.site_m[i]
        climb = site - max(rise_m / d_km, rise_m / far_km)
        rough_m = paths.mast_m[i] * max(f32(1) - to_km / d_km, f32(0))
        rough_m += min(climb * from_km, climb * to_km)
        near = (to_km > 0) & (to_km < d_km)
        beta = ln_beta[i] + formulas.ln_mu3(rough_m if near else f32(0), between_km)
        horizons_km = from_km + f32(HORIZONS_KM[0]) if to_km else min(from_km, d_km - between_km)
        shielding_db = formulas.shielding_db(wave, _mrad(site) - f32(0.1) * to_km, from_km)
        angle_mrad = f32(1000) * d_km / radius_km + min(site, f32(0)) + receiver
        least_db = (
            formulas.duct_entry_db(f_ghz, horizons_km)
            + (shielding_db if near else f32(0))
            - (f32(12) if paths.sea_share[i] >= f32(0.75) else f32(0))
            + f32(5e-5) * radius_km * wave.cube_root_f * angle_mrad
        )
        least_db += min(
            formulas.duct_time_db(p_percent, beta, d_km),
            formulas.duct_time_db(p_percent, beta, far_km),
        )
        loss_db[i] = min(loss_db[i], least_db)


@loop
def _blend(
    p_percent: Real, paths: PathFamilies, limits: Extremes, ln_beta0: Floats, loss_db: Floats
) -> None:
    """Follow `formulas.blended_db`. `loss_db` holds the ducting loss on entry."""
    radius_km, deviate = (
        median_radius_km(limits.delta_n),
        formulas.inverse_normal(p_percent / f32(100)),
    )
    for i in range(loss_db.size):
        d_km, f_ghz, beta0 = _nearest_km(paths, i), paths.f_ghz[i], exp(ln_beta0[i])
        sight_db = f32(92.4) + f32(20) * log10(f_ghz * max(paths.nearest_km[i], f32(1e-3)))
        sight_db += f32(2.6) * log10(p_percent / f32(50))
        median_db = _diffraction_db(paths, limits, i, d_km, radius_km)
        beta_db = min(_diffraction_db(paths, limits, i, d_km, f32(BETA_RADIUS_KM)), median_db)
        towards_beta = deviate / formulas.inverse_normal(beta0 / f32(100))
        towards_beta = towards_beta if p_percent > beta0 else f32(1)
        diffracted_db = sight_db + lerp(median_db, beta_db, towards_beta)
        short_path = formulas.falling_step(f32(0.075) * (paths.farthest_km[i] - f32(20)))
        beyond_db = lerp(min(max(loss_db[i], sight_db), diffracted_db), diffracted_db, short_path)

        site, receiver = _horizon_slopes(paths, limits, i, d_km, radius_km)
        angle_mrad = f32(1000) * d_km / radius_km + _mrad(site) + _mrad(receiver)
        scatter_db = formulas.troposcatter_constant_db(f_ghz, p_percent) + f32(20) * log10(d_km)
        scatter_db += f32(0.573) * angle_mrad - f32(0.15) * limits.n0
        least_db = max(-formulas.soft_max(-scatter_db, -beyond_db, 5 / LN_10), sight_db)
        hidden = (angle_mrad > f32(BEYOND_SIGHT_MRAD)) & (paths.nearest_km[i] > f32(SITE_REACH_KM))
        loss_db[i] = least_db if hidden else sight_db


@kernel
def least_losses_db(p_percent: Real, paths: PathFamilies, limits: Extremes, work: Floats) -> Floats:
    """Return the bound on Lb for each family, in the first of three rows of `work`."""
    loss_db, ln_beta0, ln_beta = work[0], work[1], work[2]
    _best_climate(paths, limits, ln_beta0, ln_beta)
    for i in range(loss_db.size):
        loss_db[i] = 1000
    for number, from_km in enumerate(HORIZONS_KM):
        to_km = HORIZONS_KM[number + 1] if number + 1 < len(HORIZONS_KM) else 0.0
        _lower_ducting(p_percent, f32(from_km), f32(to_km), paths, limits, ln_beta, loss_db)
    _blend(p_percent, paths, limits, ln_beta0, loss_db)
    return loss_db
