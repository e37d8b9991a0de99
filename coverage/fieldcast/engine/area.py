"""The part of a grid that is computed: the land, or the inside of some polygons."""

import functools
import threading
from pathlib import Path
from typing import Any

import numpy as np

from fieldcast.engine.fields.prepared import PreparedTerrain
from fieldcast.study import Grid
from fieldcast_base.errors import InputError, Problem
from fieldcast_base.vector_math import Flags
from fieldcast_terrain.geodesy import Places
from fieldcast_terrain.grid import RasterGrid, Window
from fieldcast_terrain.paths.tracer import Receivers
from fieldcast_terrain.sources.shapefile import files_of_layer

_BLOCK_PX = 512  # fixed, so that no pixel depends on the window that it is asked in
_BLOCKS_KEPT = 64
_POLYGONS_PROBED = 5
_RASTERISING = threading.Lock()  # rasterio changes the filters of warnings as it works


class StudyArea:
    """The pixels that `grid.within` chooses: those whose centre is on land, or in a polygon."""

    def __init__(self, settings: Grid, grid: RasterGrid) -> None:
        self._grid, self._tree = grid, None
        self.files: list[Path] = []
        self.warnings: list[str] = []
        if isinstance(settings.within, Path):
            self.files = files_of_layer(settings.within)
            self._tree = self._read(settings.within, settings.within_layer)
        self._in_polygons = functools.lru_cache(_BLOCKS_KEPT)(self._rasterised)

    def _read(self, path: Path, layer: str | None) -> Any:
        import shapely

        from fieldcast_terrain.grid_polygons import polygons_on_grid
        from fieldcast_terrain.sources.vector_file import read_features

        allowed = '"land", or a file of polygons'
        if not path.exists():
            raise InputError(Problem(key="grid.within", value=str(path), allowed=allowed))
        found = read_features(path, layer, "within_layer").only([2], "polygons", self.warnings)
        polygons, shares = polygons_on_grid(found.geometries, self._grid)
        if not shares.any():
            reason = "no polygon of grid.within is on the grid; check its CRS, and grid.bounds"
            raise InputError(Problem(reason, found.file, key="grid.within"))
        return shapely.STRtree(shapely.get_parts(polygons[shares > 0]))

    def inside(self, window: Window, terrain: PreparedTerrain, sea: Flags | None = None) -> Flags:
        """Tell which pixels of a window are computed. `sea` is its layer, if that is at hand."""
        if self._tree is None:
            if sea is None:
                sea = Receivers(terrain.paths.tracer, (self._grid, window)).at_sea()
            return sea.reshape(window[2:]) == 0
        found = np.empty(window[2:], bool)
        for block in window.blocks_under(_BLOCK_PX):
            shared = block.overlap(window)
            with _RASTERISING:
                values = self._in_polygons(block)
            found[shared.within(window).slices] = values[shared.within(block).slices]
        return found

    def spread_over(self, places: Places, terrain: PreparedTerrain) -> Places:
        """Keep the pixel centres that are inside, and add places in the largest polygons."""
        if self._tree is None:
            return places
        import shapely

        cells = np.rint(self._grid.cells(*places)).astype(int).T.tolist()
        kept = [self.inside(Window(row, col, 1, 1), terrain)[0, 0] for col, row in cells]
        largest = sorted(self._tree.geometries, key=shapely.area)[-_POLYGONS_PROBED:]
        cols, rows = shapely.get_coordinates(shapely.point_on_surface(largest)).T - 0.5
        lon, lat = np.hstack([np.array(places)[:, kept], self._grid.lonlat(cols, rows)])
        return lon, lat

    def _rasterised(self, block: Window) -> Flags:
        import shapely

        from fieldcast_terrain.grid_polygons import centres_inside
        from fieldcast_terrain.shapes import polygonal

        row, col, height, width = block.grown(1)
        box = shapely.box(col, row, col + width, row + height)
        assert self._tree is not None
        parts = shapely.intersection(self._tree.geometries[self._tree.query(box)], box)
        parts = shapely.get_parts(polygonal(parts))
        return centres_inside(parts, block) > 0 if parts.size else np.zeros(block[2:], bool)
