"""The lowest and highest ground in coarse cells, for bounds that need no profile."""

import math

import numpy as np

from fieldcast_base.vector_math import Doubles
from fieldcast_terrain.grid import Window
from fieldcast_terrain.ground import Ground
from fieldcast_terrain.regions import ABSENT
from fieldcast_terrain.tidying import strips

COARSE_M = 2000.0


class Relief:
    def __init__(self, ground: Ground) -> None:
        self._grid = ground.grid
        self._cell_m = min(min(ground.grid.cell_sides_m(*corner)) for corner in ground.grid.corners)
        self._side = side = max(round(COARSE_M / ground.grid.cell_m), 1)
        lowest, highest = [], []
        for rows in strips(ground.heights_m, ground.spool, side):
            strip_m = ground.heights_m[rows]
            down, across = (np.arange(0, size, side) for size in strip_m.shape)
            known_m = np.where(strip_m == ABSENT, -ABSENT, strip_m)
            lowest.append(np.minimum.reduceat(np.minimum.reduceat(strip_m, down), across, axis=1))
            highest.append(np.maximum.reduceat(np.maximum.reduceat(known_m, down), across, axis=1))
        self._lowest_m, self._highest_m = np.concatenate(lowest), np.concatenate(highest)

    def range_m(self, lon: Doubles, lat: Doubles, margin_m: float) -> tuple[float, float]:
        """Return the lowest and highest known ground in a box round places. Edges extend out."""
        cols, rows = self._grid.finite_cells(lon, lat)
        margin = math.ceil(margin_m / self._cell_m) + 2
        window = Window.around(cols, rows).grown(margin)
        box = tuple(
            slice(
                *(
                    np.clip([part.start // self._side, part.stop // self._side], 0, size - 1)
                    + np.array([0, 1])
                )
            )
            for part, size in zip(window.slices, self._lowest_m.shape, strict=True)
        )
        return float(self._lowest_m[box].min()), float(self._highest_m[box].max())
