"""The basic transmission loss of many analysed paths, one mechanism at a time."""

import math

import numpy as np

from fieldcast_base.jit import kernel, loop
from fieldcast_base.vector_math import Real
from fieldcast_propagation.p1812 import formulas
from fieldcast_propagation.p1812.formulas import Wave
from fieldcast_propagation.p1812.geometry import BETA_RADIUS_KM, Paths, Reals, median_radius_km


def basic_losses_db(
    paths: Paths, f_ghz: float, p_percent: float, vertical: bool, location_db: float = 0.0
) -> Reals:
    """Return Lb for each path, in the precision of `paths`."""
    real = paths.distance_km.dtype.type
    losses_db = np.empty_like(paths.distance_km)
    wave = formulas.new_wave(f_ghz, vertical, real)
    _fill(wave, real(p_percent), real(location_db), paths, losses_db)
    return losses_db


@loop
def _add_first_term(
    wave: Wave, over_sea: bool, radius_km: Reals, paths: Paths, total_db: Reals
) -> None:
    unit_k, real = wave.sea_k if over_sea else wave.land_k, type(wave.f_ghz)
    for i in range(total_db.size):
        d_km, sea_share = paths.distance_km[i], paths.sea_share[i]
        e1_m, e2_m = paths.site_diffraction_m[i], paths.receiver_diffraction_m[i]
        sphere_km = min(radius_km[i], formulas.grazing_radius_km(d_km, e1_m, e2_m))
        term_db = formulas.first_term_db(wave, unit_k, sphere_km, d_km, e1_m, e2_m)
        total_db[i] += (sea_share if over_sea else real(1) - sea_share) * term_db


@loop
def _diffract(wave: Wave, at_beta: bool, radius_km: Reals, paths: Paths, loss_db: Reals) -> None:
    """P.1812, Annex 1, "Complete 'delta-Bullington' diffraction loss model"."""
    real, crossing_sea = type(wave.f_ghz), 0
    for i in range(loss_db.size):
        median_km = median_radius_km(paths.delta_n[i])
        radius_km[i], loss_db[i] = real(BETA_RADIUS_KM) if at_beta else median_km, 0
        crossing_sea += paths.sea_share[i] > 0
    for ground in range(2 if crossing_sea else 1):
        _add_first_term(wave, ground == 1, radius_km, paths, loss_db)
    edge = paths.beta_edge if at_beta else paths.edge
    smooth_edge = paths.beta_smooth_edge if at_beta else paths.smooth_edge
    scale = real(1) / math.sqrt(wave.wavelength_m)
    for i in range(loss_db.size):
        d_km = paths.distance_km[i]
        e1_m, e2_m = paths.site_diffraction_m[i], paths.receiver_diffraction_m[i]
        sphere_db = formulas.spherical_db(
            loss_db[i], wave.wavelength_m, radius_km[i], d_km, e1_m, e2_m
        )
        excess_db = sphere_db - formulas.bullington_db(smooth_edge[i] * scale, d_km)
        loss_db[i] = formulas.bullington_db(edge[i] * scale, d_km) + max(excess_db, real(0))


@loop
def _duct(wave: Wave, p_percent: Real, paths: Paths, ln_beta0: Reals, loss_db: Reals) -> None:
    for i in range(loss_db.size):
        tau = formulas.inland_factor(paths.longest_inland_km[i])
        ln_beta0[i] = formulas.ln_beta0_percent(
            paths.longest_land_km[i], tau, paths.centre_lat_deg[i]
        )
        loss_db[i] = formulas.duct_path_db(wave, p_percent, tau, ln_beta0[i], paths, i)
    for i in range(loss_db.size):
        loss_db[i] += formulas.duct_coupling_db(wave, paths, i)


@loop
def _blend(
    f_ghz: Real,
    p_percent: Real,
    location_db: Real,
    ln_beta0: Reals,
    median_db: Reals,
    beta_db: Reals,
    paths: Paths,
    loss_db: Reals,
) -> None:
    """`loss_db` holds the ducting loss on entry."""
    scatter_db = formulas.troposcatter_constant_db(f_ghz, p_percent)
    for i in range(loss_db.size):
        loss_db[i] = formulas.blended_db(
            f_ghz,
            p_percent,
            scatter_db,
            location_db,
            ln_beta0[i],
            median_db[i],
            beta_db[i],
            loss_db[i],
            paths,
            i,
        )


@kernel
def _fill(wave: Wave, p_percent: Real, location_db: Real, paths: Paths, loss_db: Reals) -> None:
    work = np.empty((3, loss_db.size), loss_db.dtype)
    radii = 1 if p_percent == 50 else 2
    for radius in range(radii):
        _diffract(wave, radius == 1, work[2], paths, work[radius])
    _duct(wave, p_percent, paths, work[2], loss_db)
    _blend(wave.f_ghz, p_percent, location_db, work[2], work[0], work[radii - 1], paths, loss_db)
