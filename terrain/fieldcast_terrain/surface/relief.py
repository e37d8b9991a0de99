"""The lowest and highest ground in coarse cells, for bounds that need no profile."""

import math

import numpy as np

from fieldcast_base.vector_math import Doubles, Floats
from fieldcast_terrain.grid import RasterGrid, Window
from fieldcast_terrain.surface.conditioning import ABSENT
from fieldcast_terrain.surface.ground import Ground

COARSE_M, HIGHEST_CELL_M = 2000.0, 280.0


def _pooled(ground: Ground, side: int, pick: np.ufunc, absent_m: np.float32 = ABSENT) -> Floats:
    parts = []
    for rows in ground.disk_arrays.strips(ground.heights_m, side):
        strip_m = ground.heights_m[rows]
        if absent_m != ABSENT and strip_m.max() == ABSENT:
            strip_m = np.where(strip_m == ABSENT, absent_m, strip_m)
        parts.append(_pooled_rows(_pooled_rows(strip_m, side, pick).T, side, pick).T)
    return np.ascontiguousarray(np.concatenate(parts))


def _pooled_rows(values: Floats, side: int, pick: np.ufunc) -> Floats:
    """Pool each `side` rows. This is several times as fast as `reduceat`."""
    pooled = values[::side].copy(order="K")
    for rows in (values[first::side] for first in range(1, side)):
        pick(pooled[: len(rows)], rows, out=pooled[: len(rows)])
    return pooled


def _narrowest_sides_m(grid: RasterGrid) -> Doubles:
    return np.nanmin([grid.cell_sides_m(*corner) for corner in grid.corners], axis=0)


def highest_within_m(ground: Ground, radius_m: float) -> tuple[Floats, int]:
    """Return the highest ground within a radius of each coarse cell, and their side in cells."""
    side = max(round(HIGHEST_CELL_M / ground.grid.cell_m), 1)
    highest_m = _pooled(ground, side, np.maximum)
    width_m, height_m = _narrowest_sides_m(ground.grid)
    for lines, cell_m in ((highest_m.T, width_m), (highest_m, height_m)):
        # One cell more, for the far corners of an interpolation.
        for _ in range(min(math.ceil((radius_m / cell_m + 1) / side), len(lines))):
            np.maximum(lines[1:], lines[:-1], out=lines[1:])
            np.maximum(lines[:-1], lines[1:], out=lines[:-1])
    return highest_m, side


class Relief:
    """The lowest and highest ground in cells of 2 km."""

    def __init__(self, ground: Ground) -> None:
        self._grid, self._cell_m = ground.grid, _narrowest_sides_m(ground.grid).min()
        self._side = max(round(COARSE_M / ground.grid.cell_m), 1)
        self._lowest_m = _pooled(ground, self._side, np.minimum)
        self._highest_m = _pooled(ground, self._side, np.maximum, -ABSENT)
        self.whole_range_m = float(self._lowest_m.min()), float(self._highest_m.max())

    def range_m(self, lon: Doubles, lat: Doubles, margin_m: float) -> tuple[float, float]:
        """Return the lowest and highest known ground in a box round places. Edges extend out."""
        cols, rows = self._grid.finite_cells(lon, lat)
        margin = math.ceil(margin_m / self._cell_m) + 2
        window = Window.around(cols, rows).grown(margin)
        ends = np.array([[part.start, part.stop] for part in window.slices]).T // self._side
        (top, left), (bottom, right) = np.clip(ends, 0, np.array(self._lowest_m.shape) - 1)
        box = np.s_[top : bottom + 1, left : right + 1]
        return float(self._lowest_m[box].min()), float(self._highest_m[box].max())
