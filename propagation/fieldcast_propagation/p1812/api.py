"""The public calls of P.1812, which check one profile and compute it in double precision."""

import inspect
import math
from collections.abc import Callable
from typing import Any, ParamSpec

import numpy as np
from numpy.typing import ArrayLike

from fieldcast_base.arguments import public_call
from fieldcast_base.errors import InputError, Problem, check_range
from fieldcast_base.vector_math import Doubles, Flags
from fieldcast_propagation.p1812 import formulas
from fieldcast_propagation.p1812.geometry import (
    FAR_FROM_COAST_KM,
    analyse_profile,
    centre_deg,
    new_paths,
)
from fieldcast_propagation.p1812.losses import basic_losses_db

Arguments = ParamSpec("Arguments")

SEA, COASTAL, INLAND = 1, 3, 4
FEWEST_POINTS = 5
_RANGES = {
    "f_ghz": (0.03, 6, "GHz"),
    "p_pct": (1, 50, "%"),
    "pl_pct": (1, 99, "%"),
    "sigma_l_db": (0, 100, "dB"),
    "dn": (1e-6, 156.999, "N-units/km"),
    "n0": (0, 1000, "N-units"),
    "ptx_kw": (1e-12, 1e9, "kW"),
    **dict.fromkeys(["htg_m", "hrg_m"], (1, 3000, "m")),
    **dict.fromkeys(["lat_t_deg", "lat_r_deg"], (-80, 80, "degrees")),
    **dict.fromkeys(["lon_t_deg", "lon_r_deg"], (-180, 360, "degrees")),
    **dict.fromkeys(["dct_km", "dcr_km"], (0, 40_000, "km")),
    **dict.fromkeys(["gtx_dbi", "grx_dbi"], (-200, 200, "dB")),
}


@public_call
def basic_loss(
    *,
    f_ghz: float,
    p_pct: float,
    d_km: ArrayLike,
    h_m: ArrayLike,
    htg_m: float,
    hrg_m: float,
    lat_t_deg: float,
    lon_t_deg: float,
    lat_r_deg: float,
    lon_r_deg: float,
    r_m: ArrayLike = 0.0,
    zone: ArrayLike = INLAND,
    pol: int = 1,
    dn: float = 45.0,
    n0: float = 325.0,
    dct_km: float = FAR_FROM_COAST_KM,
    dcr_km: float = FAR_FROM_COAST_KM,
    pl_pct: float = 50.0,
    sigma_l_db: float = 0.0,
    ptx_kw: float = 1.0,
    gtx_dbi: float = 0.0,
    grx_dbi: float = 0.0,
) -> float:
    """Predict the basic transmission loss over one profile, by Recommendation ITU-R P.1812-8.

    Parameters
    ----------
    f_ghz
        Frequency, 0.03 to 6 GHz.
    p_pct, pl_pct
        Percentage of time (1 to 50) and of locations (1 to 99) for which the loss is not exceeded.
    d_km
        Distance of each of at least 5 points from the transmitter: from 0, and increasing.
    h_m, r_m
        Ground above sea level, and clutter above the ground: for each point, or one for all.
    zone
        1 for sea, 3 for coastal land or 4 for inland: for each point, or one for all.
    htg_m, hrg_m
        Transmitting and receiving antennas above the ground, 1 to 3000 m.
    lat_t_deg, lon_t_deg, lat_r_deg, lon_r_deg
        The two ends. They fix the latitude of the path's centre, not its length.
    pol
        1 for horizontal polarisation, 2 for vertical.
    dn, n0
        Refractivity at the path's centre: its fall over the lowest km, and its value at sea level.
    dct_km, dcr_km
        Distance over land from each end to the coast, along the path.
    sigma_l_db
        Standard deviation over locations.
    ptx_kw, gtx_dbi, grx_dbi
        Effective radiated power, and further gains. Only `field_strength` depends on them.

    Returns
    -------
    float
        The loss in dB.

    Raises
    ------
    InputError
        If an argument is out of range or NaN, or the profile's arrays do not match.
    """
    given = locals()
    for name, limits in _RANGES.items():
        if _numbers(name, given[name]).ndim:
            raise InputError(Problem(f"{name} has several values", key=name, allowed="one number"))
        check_range(name, float(given[name]), *limits)
    if np.ndim(pol) or pol not in (1, 2):
        raise InputError(Problem(key="pol", value=pol, allowed="1 (horizontal) or 2 (vertical)"))
    d_km, h_m, r_m, zone = _checked_profile(d_km, h_m, r_m, zone)

    paths = new_paths(1, np.float64)
    paths.distance_km[0], paths.delta_n[0], paths.n0[0] = d_km[-1], dn, n0
    paths.site_m[0], paths.receiver_m[0] = h_m[0] + htg_m, h_m[-1] + hrg_m
    lat_rad = math.radians(lat_t_deg)
    azimuth_rad = _azimuth_rad(lon_t_deg, lat_t_deg, lon_r_deg, lat_r_deg)
    start = math.sin(lat_rad), math.cos(lat_rad), math.sin(azimuth_rad), math.cos(azimuth_rad)
    paths.centre_lat_deg[0] = centre_deg(*start, float(d_km[-1]))[1]
    # Annex 1, "Radio-climatic zones". A point stands for the stretch halfway to its neighbours.
    borders_km = np.r_[0, (d_km[1:] + d_km[:-1]) / 2, d_km[-1]]
    paths.sea_share[0] = _runs_km(borders_km, zone == SEA).sum() / d_km[-1]
    paths.longest_land_km[0] = _runs_km(borders_km, zone != SEA).max(initial=0)
    paths.longest_inland_km[0] = _runs_km(borders_km, zone == INLAND).max(initial=0)
    paths.site_coast_km[0] = 0 if zone[0] == SEA else dct_km
    paths.receiver_coast_km[0] = 0 if zone[-1] == SEA else dcr_km
    analyse_profile(d_km, h_m, h_m + r_m, paths)
    location_db = 0 if zone[-1] == SEA else -formulas.inverse_normal(pl_pct / 100) * sigma_l_db
    return float(basic_losses_db(paths, float(f_ghz), p_pct, pol == 2, location_db)[0])


def _called_like(model: Callable[Arguments, float]) -> Callable[[Any], Callable[Arguments, float]]:
    """Show `help` and type checkers the arguments that a function hands on to `model`."""

    def mark(function: Any) -> Callable[Arguments, float]:
        function.__signature__ = inspect.signature(model)
        return function

    return mark


@_called_like(basic_loss)
@public_call
def field_strength(**arguments: Any) -> float:
    """Predict the field strength in dB(µV/m). The arguments are those of `basic_loss`."""
    loss_db = basic_loss(**arguments)
    gains_db = arguments.get("gtx_dbi", 0) + arguments.get("grx_dbi", 0)
    power_db = 10 * math.log10(arguments.get("ptx_kw", 1)) + gains_db
    return formulas.field_for_no_loss_dbuvm(arguments["f_ghz"]) - loss_db + power_db


def _numbers(name: str, value: Any) -> Doubles:
    try:
        values = np.asarray(value)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "iuf":
        raise InputError(Problem(key=name, value=value, allowed="numbers"))
    return values.astype(np.float64)


def _checked_profile(
    d_km: ArrayLike, h_m: ArrayLike, r_m: ArrayLike, zone: ArrayLike
) -> tuple[Doubles, Doubles, Doubles, Doubles]:
    distances = _numbers("d_km", d_km)
    if distances.ndim != 1 or distances.size < FEWEST_POINTS:
        allowed = f"a list of at least {FEWEST_POINTS} points"
        raise InputError(Problem(f"d_km has shape {distances.shape}", key="d_km", allowed=allowed))
    check_range("d_km", distances, 0, 3000, "km")
    if distances[0] != 0 or (np.diff(distances) <= 0).any():
        reason = "d_km must start at 0 and increase from each point to the next"
        raise InputError(Problem(reason, key="d_km"))

    def along(name: str, value: ArrayLike) -> Doubles:
        values = _numbers(name, value)
        if values.shape not in ((), distances.shape):
            allowed = f"one, or {distances.size} as in d_km"
            raise InputError(Problem(f"{name} has {values.size} values", key=name, allowed=allowed))
        return np.full(distances.shape, values)

    heights, clutter, zones = along("h_m", h_m), along("r_m", r_m), along("zone", zone)
    check_range("h_m", heights, -20_000, 20_000, "m")
    check_range("r_m", clutter, 0, 1000, "m")
    if (unknown := zones[~np.isin(zones, (SEA, COASTAL, INLAND))]).size:
        allowed = "1 (sea), 3 (coastal land), 4 (inland)"
        raise InputError(Problem(key="zone", value=float(unknown[0]), allowed=allowed))
    return distances, heights, clutter, zones


def _azimuth_rad(lon_deg: float, lat_deg: float, to_lon_deg: float, to_lat_deg: float) -> float:
    lat, to_lat, turn = map(math.radians, (lat_deg, to_lat_deg, to_lon_deg - lon_deg))
    cosines = math.cos(lat) * math.cos(to_lat)
    cos_arc = math.sin(lat) * math.sin(to_lat) + cosines * math.cos(turn)
    east, north = cosines * math.sin(turn), math.sin(to_lat) - cos_arc * math.sin(lat)
    if max(abs(east), abs(north)) < 1e-9:  # the ends coincide; do as the reference does
        return math.radians(to_lon_deg)
    return math.atan2(east, north)


def _runs_km(borders_km: Doubles, inside: Flags) -> Doubles:
    changes_km = borders_km[np.flatnonzero(np.diff(np.r_[False, inside, False]))]
    return changes_km[1::2] - changes_km[::2]
