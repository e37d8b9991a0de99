"""Land and sea from a user's mask: a raster, or polygons."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fieldcast_base.errors import InputError
from fieldcast_base.vector_math import Doubles
from fieldcast_terrain import geodesy
from fieldcast_terrain.grid import RasterGrid
from fieldcast_terrain.sources.mosaic import Mosaic
from fieldcast_terrain.sources.raster_file import RasterFile, companions_of

LAND, SEA, UNKNOWN = 0, 1, 2  # kernels test the lowest bit, so unknown counts as land
VECTOR_SUFFIXES = (".shp", ".gpkg", ".geojson", ".json", ".kml", ".fgb", ".gml", ".shp.zip")
SEGMENT_M = 5000.0  # long edges are cut up, because they bend when reprojected


def open_sea_mask(
    path: Path, near_lonlat: tuple[float, float]
) -> Callable[[RasterGrid], np.ndarray]:
    """Return what gives LAND, SEA or UNKNOWN for each cell of a grid."""
    if path.name.lower().endswith(VECTOR_SUFFIXES):
        return functools.partial(_from_polygons, path, *_read_polygons(path), near_lonlat[0])
    return functools.partial(_from_raster, Mosaic([RasterFile.open(path)], near_lonlat))


def sea_mask_companions(path: Path) -> tuple[Path, ...]:
    """Return the other files that a mask is read from."""
    if not path.name.lower().endswith(VECTOR_SUFFIXES):
        return companions_of(path)
    suffixes = (".shx", ".prj", ".SHX", ".PRJ") if path.suffix.lower() == ".shp" else ()
    return tuple(part for part in map(path.with_suffix, suffixes) if part.exists())


def _from_raster(mosaic: Mosaic, grid: RasterGrid) -> np.ndarray:
    values = mosaic.read(grid, grid.whole, nearest=True)
    surface = (np.isfinite(values) & (values != 0)).astype(np.uint8)
    surface[np.isnan(values)] = UNKNOWN
    return surface


def _from_polygons(
    path: Path, crs: Any, polygons: np.ndarray, near_lon: float, grid: RasterGrid
) -> np.ndarray:
    import shapely
    from rasterio.features import rasterize

    lon, lat = grid.outline(65)
    x, y = geodesy.reproject(geodesy.WGS84, crs, lon, lat)
    x = geodesy.unwrap_lon(x, near_lon) if crs.is_geographic else x
    shown = np.isfinite(x) & np.isfinite(y)
    if not shown.any():
        raise InputError(f"{path}: its CRS, {crs.name}, does not reach the study area")
    unit_m = (
        geodesy.METRES_PER_DEGREE if crs.is_geographic else crs.axis_info[0].unit_conversion_factor
    )
    step = SEGMENT_M / unit_m
    box = np.array([x[shown].min(), y[shown].min(), x[shown].max(), y[shown].max()])
    box += step * np.array([-1, -1, 1, 1])

    def to_cells(points: Doubles) -> Doubles:
        places = geodesy.reproject(crs, geodesy.WGS84, points[:, 0], points[:, 1])
        return np.column_stack(grid.finite_cells(*places)) + 0.5

    shapes = []
    for turn in (-360, 0, 360) if crs.is_geographic else (0,):
        # Clipping first keeps the far side of the world out of a local projection.
        clipped = shapely.intersection(polygons, shapely.box(*(box + np.array([turn, 0, turn, 0]))))
        parts = shapely.get_parts(clipped)
        parts = parts[shapely.area(parts) > 0]
        shapes += list(shapely.transform(shapely.segmentize(parts, step), to_cells))
    surface = np.full((grid.height, grid.width), LAND, np.uint8)
    return rasterize(shapes, out=surface, default_value=SEA) if shapes else surface


def _read_polygons(path: Path) -> tuple[Any, np.ndarray]:
    import shapely

    from fieldcast_terrain.sources.vector_file import read_layer

    found = read_layer(path)
    found.require([2], "polygons that cover the sea")
    return found.crs, shapely.make_valid(found.geometries[~shapely.is_missing(found.geometries)])
