"""The formulas of P.1812, Annex 1: diffraction, ducting, troposcatter, and their blending."""

import math
from typing import NamedTuple

from fieldcast_base.jit import scalar
from fieldcast_base.vector_math import LN_10, Real, atan2, clamp, exp, lerp, ln, log10
from fieldcast_propagation.p1812.geometry import Paths, median_radius_km

# Relative permittivity, and conductivity in S/m.
LAND, SEA = (22.0, 0.003), (80.0, 5.0)


class Wave(NamedTuple):
    """The constants for one frequency and one polarisation."""

    f_ghz: Real
    cube_root_f: Real
    wavelength_m: Real
    land_k: Real  # the surface admittance factor K, on a sphere of 1 km
    sea_k: Real


def new_wave(f_ghz: float, vertical: bool, real: type) -> Wave:
    def admittance(permittivity: float, conductivity: float) -> float:
        loss = 18 * conductivity / f_ghz
        k = 0.036 * f_ghz ** (-1 / 3) / math.sqrt(math.hypot(permittivity - 1, loss))
        return k * math.hypot(permittivity, loss) if vertical else k

    values = f_ghz, f_ghz ** (1 / 3), 0.2998 / f_ghz, admittance(*LAND), admittance(*SEA)
    return Wave(*map(real, values))


@scalar
def power(base: Real, exponent: float) -> Real:
    real = type(base)
    return exp(real(exponent) * ln(max(base, real(1e-30))))


@scalar
def bullington_db(nu: Real, d_km: Real) -> Real:
    """Annex 1, "The Bullington part of the diffraction calculation"."""
    real = type(nu)
    shifted = max(nu, real(-0.78)) - real(0.1)
    edge_db = real(6.9) + real(20) * log10(math.sqrt(shifted * shifted + real(1)) + shifted)
    edge_db = edge_db if nu > real(-0.78) else real(0)
    return edge_db + (real(1) - exp(edge_db * real(-1 / 6))) * (real(10) + real(0.02) * d_km)


@scalar
def _height_gain_db(b: Real, floor_db: Real) -> Real:
    real = type(b)
    high, over = b > real(2), max(b - real(1.1), real(0))
    level = log10(over if high else b + real(0.1) * b * b * b)
    high_db = real(17.6) * math.sqrt(over) - real(5) * level - real(8)
    return max(high_db if high else real(20) * level, floor_db)


@scalar
def first_term_db(
    wave: Wave, unit_k: Real, radius_km: Real, d_km: Real, e1_m: Real, e2_m: Real
) -> Real:
    """Annex 1, "First-term part of spherical-Earth diffraction loss", over one kind of ground."""
    real = type(d_km)
    per_root = power(radius_km, -1 / 3)
    k = unit_k * per_root
    k2 = k * k
    beta = (real(1) + k2 * (real(1.6) + real(0.67) * k2)) / (
        real(1) + k2 * (real(4.5) + real(1.53) * k2)
    )
    x = real(21.88) * beta * wave.cube_root_f * per_root * per_root * d_km
    far_db = real(11) + real(10) * log10(x) - real(17.6) * x
    near_db = real(-20) * log10(x) - real(5.6488) * power(x, 1.425)
    per_m = real(0.9575) * beta * beta * wave.cube_root_f * wave.cube_root_f * per_root
    floor_db = real(2) + real(20) * log10(k)
    gains_db = _height_gain_db(per_m * e1_m, floor_db) + _height_gain_db(per_m * e2_m, floor_db)
    return -(far_db if x >= real(1.6) else near_db) - gains_db


@scalar
def _sine_of_third(sine: Real) -> Real:
    """Return sin(asin(sine) / 3). The series is exact to double precision up to 30 degrees."""
    real = type(sine)
    angle = atan2(sine, math.sqrt(max(real(1) - sine * sine, real(0)))) * real(1 / 3)
    square = angle * angle
    tail = real(1) - square * real(1 / 110) * (real(1) - square * real(1 / 156))
    tail = real(1) - square * real(1 / 42) * (real(1) - square * real(1 / 72) * tail)
    return angle * (real(1) - square * real(1 / 6) * (real(1) - square * real(1 / 20) * tail))


@scalar
def grazing_radius_km(d_km: Real, e1_m: Real, e2_m: Real) -> Real:
    """Return aem, the Earth radius at which the antennas just see each other."""
    reach = d_km / (math.sqrt(e1_m) + math.sqrt(e2_m))
    return type(d_km)(500) * reach * reach


@scalar
def spherical_db(
    first_term: Real, wavelength_m: Real, radius_km: Real, d_km: Real, e1_m: Real, e2_m: Real
) -> Real:
    """Annex 1, "Spherical-Earth diffraction loss".

    `first_term` is taken at the lesser of `radius_km` and the grazing radius.
    """
    real = type(d_km)
    c = (e1_m - e2_m) / (e1_m + e2_m)
    m = real(250) * d_km * d_km / (radius_km * (e1_m + e2_m))
    root = math.sqrt(real(3) * m / (m + real(1)))
    sine = clamp(real(1.5) * c * root / (m + real(1)), real(-1), real(1))
    x1_km = d_km * (real(0.5) + _sine_of_third(sine) / root)
    x2_km = d_km - x1_km
    bulge = real(500) / radius_km
    clearance_m = lerp(e1_m - bulge * x1_km * x1_km, e2_m - bulge * x2_km * x2_km, x1_km / d_km)
    needed_m = real(17.456) * math.sqrt(max(x1_km * x2_km * wavelength_m / d_km, real(1e-20)))
    in_sight_db = max(real(1) - clearance_m / needed_m, real(0)) * max(first_term, real(0))
    return first_term if grazing_radius_km(d_km, e1_m, e2_m) >= radius_km else in_sight_db


def field_for_no_loss_dbuvm(f_ghz: float) -> float:
    """Annex 1, "The field strength exceeded for p % time and pL % locations", for 1 kW e.r.p."""
    return 199.36 + 20 * math.log10(f_ghz)


@scalar
def inverse_normal(share: Real) -> Real:
    """I(x) of Attachment 2 to Annex 1. The validation results depend on this approximation."""
    real = type(share)
    x = clamp(share, real(1e-6), real(0.999999))
    t = math.sqrt(real(-2) * ln(min(x, real(1) - x)))
    above = real(2.515516698) + t * (real(0.802853) + t * real(0.010328))
    below = real(1) + t * (real(1.432788) + t * (real(0.189269) + t * real(0.001308)))
    return t - above / below if x <= real(0.5) else above / below - t


@scalar
def falling_step(x: Real) -> Real:
    """Return (1 - tanh x) / 2."""
    real = type(x)
    return real(1) / (real(1) + exp(min(real(2) * x, real(80))))


@scalar
def soft_max(first: Real, second: Real, width: float) -> Real:
    """Return width * ln(exp(first / width) + exp(second / width)), without overflow."""
    real = type(first)
    return max(first, second) + real(width) * ln(
        real(1) + exp(abs(first - second) * real(-1 / width))
    )


@scalar
def inland_factor(longest_inland_km: Real) -> Real:
    """τ of "Incidence of ducting"."""
    real = type(longest_inland_km)
    return real(1) - exp(real(-4.12e-4) * power(longest_inland_km, 2.41))


@scalar
def ln_beta0_percent(longest_land_km: Real, tau: Real, lat_deg: Real) -> Real:
    """Annex 1, "Incidence of ducting": how often the lowest 100 m are super-refractive."""
    real, lat_deg = type(tau), abs(lat_deg)
    land = exp(real(-LN_10) * longest_land_km / (real(16) - real(6.6) * tau))
    inland = exp(real(-5 * LN_10) * (real(0.496) + real(0.354) * tau))
    ln_mu1 = min(real(0.2) * ln(land + inland), real(0))
    temperate = real(LN_10) * (real(1.67) - real(0.015) * lat_deg)
    temperate += (real(0.065) + real(0.0176) * lat_deg) * ln_mu1
    return temperate if lat_deg <= real(70) else real(math.log(4.17)) + real(1.3) * ln_mu1


@scalar
def shielding_db(wave: Wave, horizon_mrad: Real, horizon_km: Real) -> Real:
    real = type(horizon_km)
    angle_mrad = max(horizon_mrad - real(0.1) * horizon_km, real(0))
    spread = real(1) + real(0.361) * angle_mrad * math.sqrt(wave.f_ghz * horizon_km)
    return real(20) * log10(spread) + real(0.264) * angle_mrad * wave.cube_root_f


@scalar
def _sea_coupling_db(sea_share: Real, coast_km: Real, horizon_km: Real, antenna_m: Real) -> Real:
    real = type(coast_km)
    low = falling_step(real(0.07) * (antenna_m - real(50)))
    coupling_db = real(-6) * exp(real(-0.25) * coast_km * coast_km) * low
    applies = (sea_share >= real(0.75)) & (coast_km <= min(horizon_km, real(5)))
    return coupling_db if applies else real(0)


@scalar
def duct_entry_db(f_ghz: Real, horizons_km: Real) -> Real:
    """Af with no shielding and no sea, for the sum of the distances to both horizons."""
    real = type(f_ghz)
    long_wave_db = real(45.375) + f_ghz * (real(92.5) * f_ghz - real(137))
    long_wave_db = long_wave_db if f_ghz < real(0.5) else real(0)
    return real(102.45) + real(20) * log10(f_ghz * horizons_km) + long_wave_db


@scalar
def duct_coupling_db(wave: Wave, paths: Paths, i: int) -> Real:
    """Af of "Propagation by ducting/layer reflection"."""
    sea_share = paths.sea_share[i]
    site_km, receiver_km = paths.site_horizon_km[i], paths.receiver_horizon_km[i]
    return (
        duct_entry_db(wave.f_ghz, site_km + receiver_km)
        + shielding_db(wave, paths.site_horizon_mrad[i], site_km)
        + shielding_db(wave, paths.receiver_horizon_mrad[i], receiver_km)
        + _sea_coupling_db(sea_share, paths.site_coast_km[i], site_km, paths.site_m[i])
        + _sea_coupling_db(sea_share, paths.receiver_coast_km[i], receiver_km, paths.receiver_m[i])
    )


@scalar
def ln_mu2(d_km: Real, radius_km: Real, tau: Real, hte_m: Real, hre_m: Real) -> Real:
    """The correction to β0 for the path's geometry."""
    real = type(d_km)
    alpha = max(real(-0.6) - real(3.5e-9) * power(d_km, 3.1) * tau, real(-3.4))
    return min(alpha * ln(grazing_radius_km(d_km, hte_m, hre_m) / radius_km), real(0))


@scalar
def ln_mu3(roughness_m: Real, between_horizons_km: Real) -> Real:
    """The correction to β0 for the terrain's roughness."""
    real = type(roughness_m)
    between_km, rough_m = min(between_horizons_km, real(40)), max(roughness_m - real(10), real(0))
    return real(-4.6e-5) * rough_m * (real(43) + real(6) * between_km)


@scalar
def duct_time_db(p_percent: Real, ln_beta: Real, d_km: Real) -> Real:
    """A(p) of "Propagation by ducting/layer reflection". β itself may underflow."""
    real = type(d_km)
    log_beta = ln_beta * real(1 / LN_10)
    decay = real(9.51) + log_beta * (real(0.198) * log_beta - real(4.8))
    gamma = real(1.076) * power(real(2.0058) - log_beta, -1.012)
    gamma *= exp(real(-1e-6) * power(d_km, 1.13) * decay)
    log_ratio = log10(p_percent) - log_beta
    time_db = (real(1.2) + real(0.0037) * d_km) * log_ratio
    return time_db + real(12) * exp(real(LN_10) * gamma * log_ratio) - real(12)


@scalar
def duct_path_db(
    wave: Wave, p_percent: Real, tau: Real, ln_beta0: Real, paths: Paths, i: int
) -> Real:
    """Ad(p) of "Propagation by ducting/layer reflection"."""
    real, d_km, radius_km = type(tau), paths.distance_km[i], median_radius_km(paths.delta_n[i])
    site_km, receiver_km = paths.site_horizon_km[i], paths.receiver_horizon_km[i]
    angle_mrad = real(1000) * d_km / radius_km
    angle_mrad += min(paths.site_horizon_mrad[i], real(0.1) * site_km)
    angle_mrad += min(paths.receiver_horizon_mrad[i], real(0.1) * receiver_km)
    ln_beta = ln_mu2(d_km, radius_km, tau, paths.site_ducting_m[i], paths.receiver_ducting_m[i])
    ln_beta += ln_beta0 + ln_mu3(paths.roughness_m[i], d_km - site_km - receiver_km)
    time_db = duct_time_db(p_percent, ln_beta, d_km)
    return real(5e-5) * radius_km * wave.cube_root_f * angle_mrad + time_db


@scalar
def troposcatter_constant_db(f_ghz: Real, p_percent: Real) -> Real:
    """The terms of "Propagation by tropospheric scatter" that do not depend on the path."""
    real = type(f_ghz)
    octaves = log10(f_ghz * real(0.5))
    time_db = real(10.125) * power(log10(real(50) / p_percent), 0.7)
    return real(190.1) + real(25) * log10(f_ghz) - real(2.5) * octaves * octaves - time_db


@scalar
def blended_db(
    f_ghz: Real,
    p_percent: Real,
    scatter_constant_db: Real,
    location_db: Real,
    ln_beta0: Real,
    median_diffraction_db: Real,
    beta_diffraction_db: Real,
    ducting_db: Real,
    paths: Paths,
    i: int,
) -> Real:
    """Annex 1, "Basic transmission loss not exceeded for p % time and pL % locations"."""
    real, d_km = type(f_ghz), paths.distance_km[i]
    # "Line-of-sight propagation (including short-term effects)"
    rise_km = (paths.site_m[i] - paths.receiver_m[i]) * real(0.001)
    free_db = real(92.4) + real(10) * log10(f_ghz * f_ghz * (d_km * d_km + rise_km * rise_km))
    horizons_km = paths.site_horizon_km[i] + paths.receiver_horizon_km[i]
    focusing_db = real(2.6) * (real(1) - exp(real(-0.1) * horizons_km))
    sight_db = free_db + focusing_db * log10(p_percent / real(50))
    beta_sight_db = free_db + focusing_db * (ln_beta0 - real(math.log(50))) * real(1 / LN_10)

    # "The diffraction loss not exceeded for p % of the time"
    beta0 = exp(ln_beta0)
    towards_beta = inverse_normal(p_percent / real(100)) / inverse_normal(beta0 / real(100))
    towards_beta = towards_beta if p_percent > beta0 else real(1)
    diffraction_db = lerp(median_diffraction_db, beta_diffraction_db, towards_beta)
    diffracted_db = sight_db + diffraction_db

    over_land_db = (real(1) - paths.sea_share[i]) * diffraction_db
    often_db = lerp(free_db + median_diffraction_db, beta_sight_db + over_land_db, towards_beta)
    least_db = sight_db + over_land_db if p_percent < beta0 else often_db
    enhanced_db = soft_max(ducting_db, sight_db, 2.5)
    short_path = falling_step(real(0.075) * (d_km - real(20)))
    beyond_db = lerp(min(enhanced_db, diffracted_db), diffracted_db, short_path)
    angle_mrad = real(1000) * d_km / median_radius_km(paths.delta_n[i])
    angle_mrad += paths.site_horizon_mrad[i] + paths.receiver_horizon_mrad[i]
    modified_db = lerp(beyond_db, least_db, falling_step(real(8) * (angle_mrad - real(0.3))))

    scatter_db = scatter_constant_db + real(20) * log10(d_km)
    scatter_db += real(0.573) * angle_mrad - real(0.15) * paths.n0[i]
    return max(sight_db, location_db - soft_max(-scatter_db, -modified_db, 5 / LN_10))
