"""Polygons laid on a grid, in columns and rows from its outer corner, as in GDAL."""

from typing import Any

import numpy as np
import shapely
from affine import Affine
from numpy.typing import NDArray
from rasterio.features import rasterize

from fieldcast_terrain.grid import RasterGrid, Window
from fieldcast_terrain.shapes import lonlat_box, moved, polygonal, repaired

# A straight edge this long stays straight to a metre or better in any projection.
_STEP_DEG = 0.02


def polygons_on_grid(polygons: NDArray, grid: RasterGrid) -> tuple[NDArray, NDArray]:
    """Return the part of each polygon that is on the grid, and that part's share of its area."""
    # First cut in degrees: far from the grid, its projection gives nonsense.
    west, south, east, north = lonlat_box(grid)
    pad = min(0.01 * (north - south), (360 - (east - west)) / 2)
    boxes = [
        shapely.box(west - pad + turn, south - pad, east + pad + turn, north + pad)
        for turn in (-360, 0, 360)
    ]
    near = _cut(polygons, shapely.union_all(boxes))

    def in_pixels(lon: NDArray, lat: NDArray) -> NDArray:
        return np.add(grid.cells(lon, lat), 0.5)

    placed = repaired(moved(shapely.segmentize(near, _STEP_DEG), in_pixels))
    inside = _cut(placed, shapely.box(0, 0, grid.width, grid.height))
    share = _share(inside, placed)
    cut = (near != polygons) & (share > 0)
    share[cut] *= _share(*(_equal_area(each[cut]) for each in (near, polygons)))
    return inside, share


def _equal_area(polygons: NDArray) -> NDArray:
    return moved(shapely.segmentize(polygons, 0.1), lambda x, y: (x, np.sin(np.radians(y))))


def _share(parts: NDArray, wholes: NDArray) -> NDArray:
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.nan_to_num(shapely.area(parts) / shapely.area(wholes))


def _cut(polygons: NDArray, frame: Any) -> NDArray:
    shapely.prepare(frame)
    touching = shapely.intersects(frame, polygons)
    crossing = touching & ~shapely.contains(frame, polygons)
    result = np.where(touching, polygons, np.array(None))
    result[crossing] = [polygonal(g) for g in shapely.intersection(polygons[crossing], frame)]
    return result


def window_round(polygon: Any) -> Window:
    left, top, right, bottom = polygon.bounds
    row, col = int(np.floor(top)), int(np.floor(left))
    return Window(row, col, int(np.ceil(bottom)) - row, int(np.ceil(right)) - col)


def nudged(polygon: Any) -> Any:
    """Move polygons a hair, so that what lies on a shared border is in just one of them."""
    return moved(polygon, lambda x, y: (x + 1.3e-6, y + 0.7e-6))


def centres_inside(polygon: Any, window: Window, per_side: int = 1) -> NDArray:
    """Cut each pixel of a window into `per_side` squared cells, and count those in a polygon.

    `polygon` may also be an array of them.
    """
    shape = (window.height * per_side, window.width * per_side)
    transform = Affine(1 / per_side, 0, window.col, 0, 1 / per_side, window.row)
    polygons = np.atleast_1d(nudged(polygon)).tolist()
    cells = rasterize(polygons, shape, transform=transform, dtype="uint8")
    return cells.reshape(window.height, per_side, window.width, per_side).sum(axis=(1, 3))
