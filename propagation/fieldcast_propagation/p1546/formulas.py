"""The closed forms of ITU-R P.1546-6, Annex 5, for float32 and float64 alike.

Fields are dB(µV/m) for 1 kW e.r.p. Letters in brackets are the departures from the
Recommendation that docs/method.md lists.
"""

import math

from fieldcast_base.jit import scalar
from fieldcast_base.vector_math import LN_2, Real, atan2_deg, clamp, exp, lerp, ln, log10

MAX_H1_M = 3000.0
SHORTEST_PATH_KM = 0.04
LOWEST_AT_SEA_M = 3.0  # section 9 is not valid for a lower receiving antenna at sea
EFFECTIVE_EARTH_RADIUS_KM = 6370 * 4 / 3
SURFACE_REFRACTIVITY = 325.0


@scalar
def log_line(x: Real, x0: Real, y0: Real, x1: Real, y1: Real) -> Real:
    """Interpolate or extrapolate on a logarithmic x axis (sections 4.1, 5 and 6)."""
    return lerp(y0, y1, ln(x / x0) / ln(x1 / x0))


@scalar
def knife_edge_loss_db(nu: Real) -> Real:
    """J(nu), section 4.3."""
    real = type(nu)
    shifted = max(nu, real(-1)) - real(0.1)
    loss_db = real(6.9) + real(20) * log10(math.sqrt(shifted * shifted + real(1)) + shifted)
    return loss_db if nu > real(-0.7806) else real(0)


@scalar
def inverse_normal_tail(fraction: float) -> float:
    """Qi(x), section 16. The method prescribes this approximation, not the exact quantile."""
    t = math.sqrt(-2 * math.log(min(fraction, 1 - fraction)))
    numerator = 2.515517 + t * (0.802853 + t * 0.010328)
    quantile = t - numerator / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308)))
    return quantile if fraction <= 0.5 else -quantile


@scalar
def fresnel_clearance_km(f_mhz: Real, h1_m: Real, h2_m: Real) -> Real:
    """D06, the distance at which 0.6 of the first Fresnel zone is just clear, section 18."""
    real = type(h1_m)
    h1_m = max(h1_m, real(0))
    frequency_km = real(0.0000389) * f_mhz * h1_m * h2_m
    horizon_km = real(4.1) * (math.sqrt(h1_m) + math.sqrt(h2_m))
    return max(frequency_km * horizon_km / (frequency_km + horizon_km), real(0.001))


@scalar
def free_space_dbuvm(d_km: Real) -> Real:
    """Section 2."""
    real = type(d_km)
    return real(106.9) - real(20) * log10(d_km)


@scalar
def sea_enhancement_db(d_km: Real, t_percent: Real) -> Real:
    """Section 2."""
    real = type(d_km)
    return real(2.38) * (real(1) - exp(d_km * real(-1 / 8.94))) * log10(real(50) / t_percent)


@scalar
def slope_distance_km(d_km: Real, rise_m: Real) -> Real:
    """Section 14. `rise_m` is the difference in altitude between the two antennas."""
    return math.sqrt(d_km * d_km + type(d_km)(1e-6) * rise_m * rise_m)


@scalar
def slope_correction_db(d_km: Real, rise_m: Real) -> Real:
    """Section 14."""
    return type(d_km)(20) * log10(d_km / slope_distance_km(d_km, rise_m))


@scalar
def ceiling_dbuvm(d_km: Real, sea_share: Real, rise_m: Real, t_percent: Real) -> Real:
    """Emax, sections 2 and 14."""
    enhancement_db = sea_share * sea_enhancement_db(d_km, t_percent)
    return free_space_dbuvm(slope_distance_km(d_km, rise_m)) + enhancement_db


@scalar
def h1_without_terrain_m(d_km: Real, ha_m: Real, heff_m: Real) -> Real:
    """Section 3: the mast height out to 3 km, reaching the effective height at 15 km."""
    real = type(d_km)
    return lerp(ha_m, heff_m, clamp((d_km - real(3)) / real(12), real(0), real(1)))


@scalar
def limited_h1_m(h1_m: Real, sea_share: Real) -> Real:
    """Section 3: at most 3000 m, and at least 3 m on an all-sea path."""
    real = type(h1_m)
    return min(max(h1_m, real(3)) if sea_share >= real(1) else h1_m, real(MAX_H1_M))


@scalar
def sea_term_h1_m(h1_m: Real) -> Real:
    """Section 8: the reference keeps h1 [E], but has no result under 1 m, where 3 m applies."""
    real = type(h1_m)
    return h1_m if h1_m >= real(1) else real(3)


@scalar
def negative_height_correction_db(h1_m: Real, k_nu: Real) -> Real:
    """Section 4.3 b: diffraction over a wedge 9 km away. It is 0 unless h1 is negative."""
    real = type(h1_m)
    correction_db = real(6.03) - knife_edge_loss_db(k_nu * atan2_deg(-h1_m, real(9000)))
    return correction_db if h1_m < real(0) else real(0)


@scalar
def low_land_dbuvm(e10_dbuvm: Real, e20_dbuvm: Real, h1_m: Real, at_minus_10_db: Real) -> Real:
    """Section 4.2: h1 under 10 m, before any correction for a negative height."""
    real = type(h1_m)
    at_zero_dbuvm = e10_dbuvm + real(0.5) * (e10_dbuvm - e20_dbuvm + at_minus_10_db)
    return lerp(at_zero_dbuvm, e10_dbuvm, real(0.1) * max(h1_m, real(0)))


@scalar
def low_sea_share(h1_m: Real) -> Real:
    """Section 4.2: where h1 under 10 m lies, from the 10 m curve (0) to the 20 m curve (1) [B]."""
    real = type(h1_m)
    return log10(h1_m * real(0.1)) * real(1 / LN_2)


@scalar
def nearly_clear_sea_dbuvm(
    d_km: Real, clear_km: Real, far_km: Real, far_dbuvm: Real, ceiling: Real, t_percent: Real
) -> Real:
    """Sections 4.2 and 6: Emax while a sea path is clear [D], then a line to a field beyond."""
    real = type(d_km)
    clear_dbuvm = ceiling_dbuvm(clear_km, real(1), real(0), t_percent)
    return ceiling if d_km <= clear_km else log_line(d_km, clear_km, clear_dbuvm, far_km, far_dbuvm)


@scalar
def mixed_path_dbuvm(land_dbuvm: Real, sea_dbuvm: Real, sea_share: Real) -> Real:
    """Section 8."""
    real = type(sea_share)
    tiny = real(1e-30)  # keeps the logarithms finite on an all-land or all-sea path
    exponent = max(real(1), real(1) + (sea_dbuvm - land_dbuvm) * real(1 / 40))
    basic = real(1) - exp(real(2 / 3) * ln(max(real(1) - sea_share, tiny)))
    return lerp(land_dbuvm, sea_dbuvm, exp(exponent * ln(max(basic, tiny))))


@scalar
def clearance_correction_db(f_mhz: Real, tca_deg: Real) -> Real:
    """Section 11 [F]. The method clamps the angle, so a steeper one is not bad input."""
    real = type(tca_deg)
    root_f = math.sqrt(f_mhz)
    nu = real(0.065) * root_f * clamp(tca_deg, real(0.55), real(40))
    return knife_edge_loss_db(real(0.036) * root_f) - knife_edge_loss_db(nu)


@scalar
def troposcatter_constant_db(f_mhz: float, t_percent: float) -> float:
    """The terms of section 13 that do not depend on the path."""
    log_f = math.log10(f_mhz)
    frequency_loss_db = 5 * log_f - 2.5 * (log_f - 3.3) * (log_f - 3.3)
    time_gain_db = 10.1 * math.log10(50 / t_percent) ** 0.7
    return 24.4 - frequency_loss_db + 0.15 * SURFACE_REFRACTIVITY + time_gain_db


@scalar
def troposcatter_dbuvm(constant_db: Real, d_km: Real, both_clearances_deg: Real) -> Real:
    """Section 13."""
    real = type(d_km)
    scatter_deg = real(180 / math.pi / EFFECTIVE_EARTH_RADIUS_KM) * d_km + both_clearances_deg
    return constant_db - real(20) * log10(d_km) - real(10) * max(scatter_deg, real(0))


@scalar
def height_gain_db(f_mhz: Real, height_m: Real, reference_m: Real) -> Real:
    """Section 9: what a receiving antenna in the open gains by its height."""
    real = type(height_m)
    return (real(3.2) + real(6.2) * log10(f_mhz)) * log10(height_m / reference_m)


@scalar
def sea_correction_db(f_mhz: Real, d_km: Real, h1_m: Real, h2_m: Real) -> Real:
    """Section 9, for a receiver at sea: a low one loses nothing while its path is clear."""
    real = type(d_km)
    open_ground_db = height_gain_db(f_mhz, h2_m, real(10))
    clear_at_10_km = fresnel_clearance_km(f_mhz, h1_m, real(10))
    clear_km = fresnel_clearance_km(f_mhz, h1_m, h2_m)
    if h2_m >= real(10) or d_km >= clear_at_10_km:
        return open_ground_db
    if d_km <= clear_km:
        return real(0)
    return log_line(d_km, clear_km, real(0), clear_at_10_km, open_ground_db)


@scalar
def clutter_loss_db(f_mhz: Real, below_clutter_m: Real) -> Real:
    """Sections 9 and 10: diffraction over clutter 27 m away."""
    real = type(below_clutter_m)
    nu = real(0.0108) * math.sqrt(f_mhz * below_clutter_m * atan2_deg(below_clutter_m, real(27)))
    return knife_edge_loss_db(nu if below_clutter_m >= real(0) else -nu)


@scalar
def built_up_correction_db(f_mhz: Real, d_km: Real, h1_m: Real, h2_m: Real, r2_m: Real) -> Real:
    """Section 9, for a receiver among clutter of height R2 [C]."""
    real = type(d_km)
    d_m = real(1000) * max(d_km, real(SHORTEST_PATH_KM))  # unused nearer in, where it has a pole
    clutter_m = max(real(1), (d_m * r2_m - real(15) * h1_m) / (d_m - real(15)))
    if h2_m < clutter_m:
        correction_db = real(6.03) - clutter_loss_db(f_mhz, clutter_m - h2_m)
    else:
        correction_db = height_gain_db(f_mhz, h2_m, clutter_m)
    return correction_db - height_gain_db(f_mhz, real(10), min(clutter_m, real(10)))


@scalar
def short_path_dbuvm(at_1_km_dbuvm: Real, d_km: Real, rise_m: Real) -> Real:
    """Section 15: paths under 1 km."""
    real = type(d_km)
    slope_km = slope_distance_km(d_km, rise_m)
    if d_km <= real(SHORTEST_PATH_KM):
        return free_space_dbuvm(slope_km)
    near_km = slope_distance_km(real(SHORTEST_PATH_KM), rise_m)
    far_km = slope_distance_km(real(1), rise_m)
    return log_line(slope_km, near_km, free_space_dbuvm(near_km), far_km, at_1_km_dbuvm)
