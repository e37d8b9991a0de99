"""Points and polygons: repairing and moving them, and a grid's box in degrees."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from fieldcast_terrain.grid import RasterGrid


def repaired(geometries: NDArray) -> NDArray:
    """Return a copy in which every polygon is valid."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        broken = ~shapely.is_valid(geometries) & (shapely.get_dimensions(geometries) == 2)
    geometries = geometries.copy()
    geometries[broken] = [polygonal(g) for g in shapely.make_valid(geometries[broken])]
    return geometries


def in_steps(geometries: NDArray, step: float) -> NDArray:
    """Return a copy in which no edge is longer than `step`. A line of no length stays as it is."""
    geometries = geometries.copy()
    long = np.flatnonzero(shapely.length(geometries) > step)
    try:
        geometries[long] = shapely.segmentize(geometries[long], step)
    except shapely.errors.GEOSException:  # some part has no length
        for i, geometry in zip(long, geometries[long], strict=True):
            if hasattr(geometry, "geoms"):
                geometries[i] = type(geometry)(list(in_steps(shapely.get_parts(geometry), step)))
            else:
                geometries[i] = geometry.segmentize(step)
    return geometries


def polygonal(geometry: Any) -> Any:
    """Return the polygons of any geometry as a MultiPolygon, without stray lines and points."""
    return parts_of_dimension(geometry, 2)


def parts_of_dimension(geometry: Any, dimension: int) -> Any:
    """Return the points (0), the lines (1) or the polygons (2) of a geometry, as one."""
    parts = shapely.get_parts(geometry)
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts = shapely.get_parts(parts)
    parts = parts[(shapely.get_dimensions(parts) == dimension) & ~shapely.is_empty(parts)]
    return (shapely.MultiPoint, shapely.MultiLineString, shapely.MultiPolygon)[dimension](
        list(parts)
    )


def moved(geometry: Any, function: Callable[[NDArray, NDArray], Any]) -> Any:
    """Apply a function of x and y to every point."""
    return shapely.transform(geometry, lambda points: np.column_stack(function(*points.T)))


def lonlat_box(grid: RasterGrid) -> tuple[float, float, float, float]:
    """Return the west, south, east and north of a grid. East exceeds 180 if it reaches across."""
    lon, lat = grid.outline(65)
    lon = np.unwrap(lon, period=360)
    if abs(lon[-1] - lon[0]) > 180:  # the edge goes round a pole
        return (
            (-180, float(lat.min()), 180, 90) if lat[0] > 0 else (-180, -90, 180, float(lat.max()))
        )
    lon -= 360 * np.floor((lon.min() + 180) / 360)
    return float(lon.min()), float(lat.min()), float(lon.max()), float(lat.max())
