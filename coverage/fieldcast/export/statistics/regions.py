"""The regions that figures are given for, and how any of a user's polygons are laid on the grid.

On the grid, coordinates are columns and rows from its outer corner, as in GDAL.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import shapely
from affine import Affine
from numpy.typing import NDArray
from rasterio.features import rasterize

from fieldcast.export.records import plain
from fieldcast_base.errors import InputError, Problem
from fieldcast_base.text import some
from fieldcast_terrain.grid import RasterGrid, Window
from fieldcast_terrain.shapes import lonlat_box, moved, polygonal, repaired
from fieldcast_terrain.sources.vector_file import read_features

_NAME_FIELDS = ("name", "region", "district", "nom", "nombre")
# A straight edge this long stays straight to a metre or better in any projection.
_STEP_DEG = 0.02


@dataclass
class Regions:
    """Named polygons on a grid. A pixel belongs to each region that holds its centre."""

    file: str
    names: list[str]
    _polygons: NDArray  # the parts on the grid, in its columns and rows
    _shares: NDArray  # of each region's area, that is on the grid
    _grid: RasterGrid
    _file_warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self._tree = shapely.STRtree(self._polygons)

    def masks(self, block: Window) -> Iterator[tuple[int, Window, NDArray]]:
        """Yield each region in a block: its number, a window, and its pixels in that window."""
        box = shapely.box(block.col, block.row, block.col + block.width, block.row + block.height)
        with rasterio.Env():  # or each rasterising would start GDAL afresh
            for index in self._tree.query(box).tolist():
                polygon = self._polygons[index]
                window = window_round(polygon).overlap(block)
                if window.size:
                    yield index, window, centres_inside(polygon, window) > 0

    def in_crs(self) -> list[Any]:
        grid = self._grid
        placed = moved(self._polygons, lambda x, y: grid.xy(x - 0.5, y - 0.5))
        return [None if polygon is None else polygonal(polygon) for polygon in placed]

    def warnings(self) -> list[str]:
        cases = {
            "off the grid, and have no figures": self._shares == 0,
            "partly off the grid, and only the part on it is counted": (
                (self._shares > 0) & (self._shares < 0.995)
            ),
            "smaller than four pixels, so their figures are rough": (
                (self._shares >= 0.995) & (shapely.area(self._polygons) < 4)
            ),
        }
        return list(self._file_warnings) + [
            f"{self.file}: {chosen.sum():,} of {len(chosen):,} regions are {what}: "
            + some((self.names[i] for i in np.flatnonzero(chosen)), 5)
            for what, chosen in cases.items()
            if chosen.any()
        ]


def read_regions(path: Path, field: str | None, layer: str | None, grid: RasterGrid) -> Regions:
    left_out: list[str] = []
    found = read_features(Path(path), layer, "regions_layer").only([2], "polygons", left_out)
    texts = (name for name, values in found.fields.items() if values.dtype == object)
    field = found.field(field, _NAME_FIELDS, "regions_field") or next(texts, None)
    values = found.fields[field] if field else [None] * len(found.geometries)
    names = [
        f"region {number}" if value is None else plain(value)
        for number, value in zip(found.numbers, values, strict=True)
    ]
    polygons, shares = polygons_on_grid(found.geometries, grid)
    if not shares.any():
        raise InputError(Problem("no region is on the grid; check the file's CRS", found.file))
    return Regions(found.file, names, polygons, shares, grid, tuple(left_out))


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


def centres_inside(polygon: Any, window: Window, per_side: int = 1) -> NDArray:
    """Cut each pixel of a window into `per_side` squared cells, and count those in a polygon."""
    shape = (window.height * per_side, window.width * per_side)
    transform = Affine(1 / per_side, 0, window.col, 0, 1 / per_side, window.row)
    # The nudge gives a centre that lies on a shared border to just one of the neighbours.
    nudged = moved(polygon, lambda x, y: (x + 1.3e-6, y + 0.7e-6))
    cells = rasterize([nudged], shape, transform=transform, dtype="uint8")
    return cells.reshape(window.height, per_side, window.width, per_side).sum(axis=(1, 3))
