"""The number of people in each pixel, from a raster, points or polygons. Totals are conserved."""

import contextlib
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import shapely
from numpy.typing import NDArray
from pyproj import Proj

from fieldcast.export.statistics.population_files import UNIT_KM2, population_rasters
from fieldcast.export.statistics.population_raster import add_rasters, scatter
from fieldcast.export.statistics.population_table import is_table, layer_counts, table_counts
from fieldcast.export.storage.store import BLOCK_PX, Store
from fieldcast.study import Statistics
from fieldcast_base.errors import InputError, Problem
from fieldcast_terrain.grid import RasterGrid, Window
from fieldcast_terrain.grid_polygons import centres_inside, polygons_on_grid, window_round
from fieldcast_terrain.shapes import moved
from fieldcast_terrain.sources.vector_file import read_features

_SAMPLES_PER_POLYGON = 1000


def add_population(store: Store, path: Path, statistics: Statistics) -> list[str]:
    """Fill the store's layer `people_per_pixel`. Return warnings."""
    warnings: list[str] = []
    if files := population_rasters(path, warnings):
        unit = statistics.population_unit
        on_grid, in_file = add_rasters(store, path.name, files, unit, warnings)
    else:
        on_grid, in_file = _add_features(store, *_read_features(path, statistics, warnings))
    if on_grid == 0:
        warnings.append(f"{path.name}: nobody lives on the grid; check the file's CRS and extent")
    elif in_file - on_grid > 1e-3 * in_file:
        warnings.append(
            f"{path.name}: {in_file - on_grid:,.0f} of its {in_file:,.0f} people are off the grid, "
            "and are not counted"
        )
    return warnings


@contextlib.contextmanager
def temporary_population(
    grid: RasterGrid, statistics: Statistics, warnings: list[str]
) -> Iterator[Store]:
    """Give a store that holds just `people_per_pixel`, for work that has no results folder."""
    assert statistics.population
    with tempfile.TemporaryDirectory(prefix="fieldcast-", ignore_cleanup_errors=True) as folder:
        store = Store(Path(folder), grid)
        store.create("people_per_pixel", "float32")
        warnings += add_population(store, statistics.population, statistics)
        yield store


def _read_features(
    path: Path, statistics: Statistics, warnings: list[str]
) -> tuple[NDArray, NDArray]:
    """Return the points or polygons of a table or a layer, and the people of each."""
    if not path.exists():
        reason = "no such file, and no raster matches it"
        raise InputError(Problem(reason, str(path), key="statistics.population"))
    if is_table(path):
        geometries, counts = table_counts(path, statistics, warnings)
    else:
        found = read_features(path, statistics.population_layer, "population_layer")
        found = found.only([0, 2], "points or polygons", warnings)
        geometries, counts = found.geometries, layer_counts(found, statistics, warnings)
    if not (per_km2 := UNIT_KM2[statistics.population_unit or "people"]):
        return geometries, counts
    level = moved(shapely.segmentize(geometries, 0.02), Proj("+proj=cea +ellps=WGS84 +over"))
    areas_km2 = np.nan_to_num(shapely.area(level)) / 1e6
    if counts[areas_km2 == 0].any():
        reason = "population_unit is a density, but points have no area; give counts of people"
        raise InputError(Problem(reason, path.name, key="statistics.population_unit"))
    return geometries, counts * areas_km2 / per_km2


def _add_features(store: Store, geometries: NDArray, counts: NDArray) -> tuple[float, float]:
    """Return how many people are on the grid, and how many in the file."""
    is_area = shapely.area(geometries) > 0
    points, owner = shapely.get_coordinates(geometries[~is_area], return_index=True)
    cols, rows = store.grid.cells(*points.T)
    each = counts[~is_area][owner] / np.bincount(owner)[owner]
    on_grid = scatter(store, np.floor(cols + 0.5), np.floor(rows + 0.5), each)

    peopled = is_area & (counts > 0)
    polygons, shares = polygons_on_grid(geometries[peopled], store.grid)
    people = counts[peopled] * shares
    with rasterio.Env():  # or each rasterising would start GDAL afresh
        small = [i for i in np.flatnonzero(people) if not _spread(store, polygons[i], people[i])]
    cols, rows = np.floor(shapely.get_coordinates(shapely.point_on_surface(polygons[small]))).T
    scatter(store, cols, rows, people[small])
    return on_grid + float(people.sum()), float(counts.sum())


def _spread(store: Store, polygon: Any, people: float) -> bool:
    """Spread people evenly over a polygon, unless it is too small to reach several pixels."""
    whole = window_round(polygon).overlap(store.grid.whole)
    if whole.size <= 1:
        return False
    per_side = min(max(math.ceil(math.sqrt(_SAMPLES_PER_POLYGON / polygon.area)), 3), 16)
    windows = [
        Window(row, col, BLOCK_PX, BLOCK_PX).overlap(whole)
        for row in range(whole.row, whole.row + whole.height, BLOCK_PX)
        for col in range(whole.col, whole.col + whole.width, BLOCK_PX)
    ]

    def cover_km2(window: Window) -> NDArray:
        cover = centres_inside(polygon, window, per_side)
        return cover * store.grid.pixel_areas_km2(window) if whole.size > 10_000 else cover

    first = cover_km2(windows[0])
    total = first.sum() + sum(cover_km2(window).sum() for window in windows[1:])
    for window in windows if total else ():
        cover = first if window is windows[0] else cover_km2(window)
        store.add("people_per_pixel", window, cover * (people / total))
    return bool(total)
