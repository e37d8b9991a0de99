"""Land and water from a user's mask: rasters, or polygons."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from fieldcast_base.errors import InputError, Problem
from fieldcast_base.vector_math import Doubles
from fieldcast_terrain import geodesy
from fieldcast_terrain.grid import RasterGrid
from fieldcast_terrain.sources import finding, rasters, shapefile
from fieldcast_terrain.sources.finding import VECTOR_ENDINGS, ends_with
from fieldcast_terrain.sources.mosaic import Mosaic
from fieldcast_terrain.sources.raster_file import RasterFile

LAND, SEA, UNKNOWN = 0, 1, 2  # kernels test the lowest bit, so unknown counts as land
SEGMENT_M = 5000.0  # long edges are cut up, because they bend when reprojected


class SeaMask:
    """A mask in a file, a folder, a glob or a zip. Its polygons are read when first needed."""

    def __init__(self, entry: Path, near_lonlat: tuple[float, float]) -> None:
        self._near_lon, self._mosaic = near_lonlat[0], None
        self._warnings: list[str] = []
        paths = finding.files_at(entry, (*rasters.RASTER_ENDINGS, *VECTOR_ENDINGS, ".kmz"))
        if not (paths or entry.exists()):
            absent, allowed = (
                f"terrain.sea is {entry}, which does not exist",
                '"auto", "none", or a file',
            )
            raise InputError(Problem(absent, key="terrain.sea", value=str(entry), allowed=allowed))
        self._vectors = [path for path in paths if _is_vector(path)]
        if not self._vectors:
            files = rasters.open_rasters([entry], "a water mask", self._warnings, _like_masks)
            self._mosaic = Mosaic(files, near_lonlat)
        elif len(self._vectors) < len(paths):
            other = next(path for path in paths if path not in self._vectors)
            both = f"terrain.sea holds both {self._vectors[0].name} and {other.name}"
            allowed = "polygons or rasters; name the files, or give a glob"
            raise InputError(Problem(both, key="terrain.sea", value=str(entry), allowed=allowed))

    @property
    def files(self) -> list[Path]:
        """Every file on disk that the mask is read from."""
        if self._mosaic:
            return self._mosaic.paths
        shapefiles = [path for path in self._vectors if ends_with(path, [".shp"])]
        parts = [shapefile.part_of(path, part) for path in shapefiles for part in shapefile.PARTS]
        return list(dict.fromkeys([*self._vectors, *filter(None, parts)]))

    def check(self) -> list[str]:
        """Read the polygons now, and return the mask's warnings."""
        _ = self._layers
        return self._warnings

    @functools.cached_property
    def _layers(self) -> list[tuple[Path, Any, np.ndarray]]:
        return [(path, *_read_polygons(path, self._warnings)) for path in self._vectors]

    def __call__(self, grid: RasterGrid) -> np.ndarray:
        """Return LAND, SEA or UNKNOWN for each cell of a grid."""
        if not self._mosaic:
            surfaces = (_from_polygons(*layer, self._near_lon, grid) for layer in self._layers)
            return functools.reduce(np.maximum, surfaces)
        values = self._mosaic.read(grid, grid.whole, nearest=True)
        surface = (np.isfinite(values) & (values != 0)).astype(np.uint8)
        surface[np.isnan(values)] = UNKNOWN
        return surface


def _is_vector(path: Path) -> bool:
    if ends_with(path, [".zip"]):
        return not rasters.raster_members(path) and bool(finding.zip_members(path, VECTOR_ENDINGS))
    if ends_with(path, [".gpkg"]):
        return finding.is_vector_geopackage(path)
    return ends_with(path, (*VECTOR_ENDINGS, ".kmz"))


def _like_masks(files: list[RasterFile]) -> list[RasterFile]:
    """Take a DEM's water-body masks, or else the 8-bit files, or else all."""
    files = [file for file in files if file.bands == 1]
    water = [file for file in files if "_WBM" in file.name.upper()]
    return water or [file for file in files if file.cell_bytes == 1] or files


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


def _read_polygons(path: Path, warnings: list[str]) -> tuple[Any, np.ndarray]:
    import shapely

    from fieldcast_terrain.sources.vector_file import read_layer

    found = read_layer(path).only([2], "polygons that cover the sea", warnings)
    return found.crs, shapely.make_valid(found.geometries)
