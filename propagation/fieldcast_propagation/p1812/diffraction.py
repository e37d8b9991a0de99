"""The delta-Bullington model: P.1812, Annex 1, "Propagation by diffraction"."""

import math
from typing import NamedTuple

from fieldcast_base.jit import scalar
from fieldcast_base.vector_math import Real, atan2, clamp, exp, lerp, ln, log10

# Relative permittivity, and conductivity in S/m.
LAND, SEA = (22.0, 0.003), (80.0, 5.0)


class Wave(NamedTuple):
    """What the frequency and the polarisation fix."""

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
