"""Positions, distances and directions on the WGS 84 ellipsoid."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyproj import CRS, Geod, Transformer

from fieldcast_base.vector_math import Doubles

Places = tuple[Doubles, Doubles]  # longitudes and latitudes

GEOD = Geod(ellps="WGS84")
WGS84 = CRS.from_epsg(4326)
MEAN_RADIUS_M = 6_371_008.8
METRES_PER_DEGREE = np.pi / 180 * MEAN_RADIUS_M


@functools.lru_cache(maxsize=32)
def _transformer(source: str, target: str) -> Transformer:
    return Transformer.from_crs(source, target, always_xy=True)


def reproject(source: CRS, target: CRS, x: ArrayLike, y: ArrayLike) -> tuple[Doubles, Doubles]:
    """Transform points, easting or longitude first. Points that cannot be shown give infinity."""
    x, y = np.broadcast_arrays(np.asarray(x, np.float64), np.asarray(y, np.float64))
    if source is target:
        return x, y
    # By their text, since the hash of a CRS writes out its WKT each time.
    new_x, new_y = _transformer(source.srs, target.srs).transform(_flat(x), _flat(y))
    return np.reshape(new_x, x.shape), np.reshape(new_y, x.shape)


def _flat(values: Doubles) -> Any:
    # pyproj takes an array of one element for a scalar, which some NumPy versions warn about.
    return values.ravel().tolist() if values.size == 1 else values.ravel()


def distance_and_azimuth(
    lon: ArrayLike, lat: ArrayLike, to_lon: ArrayLike, to_lat: ArrayLike
) -> tuple[Doubles, Doubles]:
    """Return the geodesic's length in metres, and its first bearing in degrees from true north."""
    ends = np.broadcast_arrays(*(np.asarray(v, np.float64) for v in (lon, lat, to_lon, to_lat)))
    azimuth_deg, _, distance_m = GEOD.inv(*map(_flat, ends))
    return np.reshape(distance_m, ends[0].shape), np.reshape(azimuth_deg, ends[0].shape) % 360


def travel(
    lon: ArrayLike, lat: ArrayLike, azimuth_deg: ArrayLike, distance_m: ArrayLike
) -> tuple[Doubles, Doubles]:
    """Return the longitude and latitude reached along a geodesic."""
    start = (lon, lat, azimuth_deg, distance_m)
    values = np.broadcast_arrays(*(np.asarray(v, np.float64) for v in start))
    to_lon, to_lat, _ = GEOD.fwd(*map(_flat, values))
    return np.reshape(to_lon, values[0].shape), np.reshape(to_lat, values[0].shape)


def earth_centred_m(lon: ArrayLike, lat: ArrayLike) -> Doubles:
    """Return the Cartesian position of points on the ellipsoid, with x, y, z as the first axis."""
    lon_rad, lat_rad = np.radians(lon), np.radians(lat)
    normal_m = GEOD.a / np.sqrt(1 - GEOD.es * np.sin(lat_rad) ** 2)
    from_axis_m = normal_m * np.cos(lat_rad)
    z_m = normal_m * (1 - GEOD.es) * np.sin(lat_rad)
    return np.stack([from_axis_m * np.cos(lon_rad), from_axis_m * np.sin(lon_rad), z_m])


def local_frame(lon: float, lat: float) -> Doubles:
    """Return three rows: a point's Cartesian position, and its unit vectors east and north."""
    sin_lon, cos_lon = np.sin(np.radians(lon)), np.cos(np.radians(lon))
    sin_lat, cos_lat = np.sin(np.radians(lat)), np.cos(np.radians(lat))
    east, north = [-sin_lon, cos_lon, 0], [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat]
    return np.array([earth_centred_m(lon, lat), east, north])


def unwrap_lon(lon: Any, near_lon: float) -> Any:
    """Shift longitudes by whole turns to within 180 degrees of `near_lon`."""
    with np.errstate(invalid="ignore"):
        return lon - 360 * np.round((lon - near_lon) / 360)


def angle_between_deg(first_deg: Any, second_deg: Any) -> Any:
    """Return how far apart two bearings are, from 0 to 180 degrees."""
    return abs((first_deg - second_deg + 180) % 360 - 180)


def mean_position(lon: ArrayLike, lat: ArrayLike) -> tuple[float, float]:
    """Return the middle of some points, also across the 180 degree meridian."""
    x, y, z = earth_centred_m(lon, lat).reshape(3, -1).mean(axis=1)
    lat_rad = np.arctan2(z, np.hypot(x, y) * (1 - GEOD.es))
    return float(np.degrees(np.arctan2(y, x))), float(np.degrees(lat_rad))


def utm_crs(lon: float, lat: float) -> CRS:
    """Return the UTM zone of a place, or the polar stereographic system beyond the zones."""
    if not -80 <= lat <= 84:
        return CRS.from_epsg(5041 if lat > 0 else 5042)
    return CRS.from_epsg((32601 if lat >= 0 else 32701) + int((lon + 180) % 360 // 6))


def srtm_tile_name(lon: float, lat: float) -> str:
    """Name the one-degree tile that holds a place, after its south-west corner: N52E011."""
    west, south = int(np.floor((lon + 180) % 360 - 180)), int(np.floor(lat))
    return f"{'NS'[south < 0]}{abs(south):02d}{'EW'[west < 0]}{abs(west):03d}"


def along_paths(lon: float, lat: float, receivers: Places, points: int) -> Places:
    """Return evenly spaced places on each path from a site, both ends included."""
    distance_m, azimuth_deg = distance_and_azimuth(lon, lat, *receivers)
    shares = np.linspace(0, 1, points)
    return travel(lon, lat, azimuth_deg[:, None], distance_m[:, None] * shares)


def near_path_ends(
    lon: float, lat: float, receivers: Places, reach_m: Doubles, step_m: float
) -> Places:
    """Return places within reach of the site, and of the receiver, on each path."""
    distance_m, azimuth_deg = distance_and_azimuth(lon, lat, *receivers)
    length_m = distance_m[:, None]
    site_m, receiver_m = np.minimum(reach_m, distance_m.max() / 2) + step_m
    from_site_m = np.minimum(np.arange(0, site_m, step_m), length_m)
    to_receiver_m = np.maximum(length_m - np.arange(0, receiver_m, step_m), 0)
    return travel(lon, lat, azimuth_deg[:, None], np.hstack([from_site_m, to_receiver_m]))


def whole_degrees(places: Places) -> list[tuple[int, int]]:
    """Return the south-west corners of the one-degree tiles that hold some places."""
    west, south = np.floor((places[0] + 180) % 360 - 180), np.floor(places[1])
    corners = np.unique(np.column_stack([west.ravel(), south.ravel()]).astype(int), axis=0)
    return [(west, south) for west, south in corners.tolist()]
