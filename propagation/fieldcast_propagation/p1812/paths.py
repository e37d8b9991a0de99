"""All that P.1812 needs to know of some paths, whatever the frequency and the time."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from fieldcast_base.jit import scalar
from fieldcast_base.vector_math import Real

Reals: TypeAlias = NDArray[np.floating[Any]]  # float32 for a map, float64 for the exact call

EARTH_RADIUS_KM = 6371.0
BETA_RADIUS_KM = 3 * EARTH_RADIUS_KM  # effective radius exceeded for β0 % of the time
FAR_FROM_COAST_KM = 500.0


class Paths(NamedTuple):
    """One element for each path. The Recommendation's symbols are in brackets."""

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
