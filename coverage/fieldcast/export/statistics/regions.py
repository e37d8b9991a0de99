"""The regions that figures are given for."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import shapely
from numpy.typing import NDArray

from fieldcast.export.records import plain
from fieldcast_base.errors import InputError, Problem
from fieldcast_base.text import some
from fieldcast_terrain.grid import RasterGrid, Window
from fieldcast_terrain.grid_polygons import centres_inside, nudged, polygons_on_grid, window_round
from fieldcast_terrain.shapes import moved, polygonal
from fieldcast_terrain.sources.vector_file import Features, read_features

_NAME_FIELDS = ("name", "region", "district", "nom", "nombre")
_LIKE_A_NAME = re.compile(r"name|naam|navn|nom|label|nm$|^gen$", re.IGNORECASE)


@dataclass
class Regions:
    """Named polygons on a grid. A pixel belongs to each region that holds its centre."""

    file: str
    names: list[str]
    _polygons: NDArray  # the parts on the grid, in its columns and rows
    _shares: NDArray  # of each region's area, that is on the grid
    _grid: RasterGrid
    _remarks: list[str]  # from reading the file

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

    def apart(self) -> NDArray:
        """Return copies of the polygons, of which only one holds a road along a shared border."""
        return nudged(self._polygons)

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
        return self._remarks + [
            f"{self.file}: {chosen.sum():,} of {len(chosen):,} regions are {what}: "
            + some((self.names[i] for i in np.flatnonzero(chosen)), 5)
            for what, chosen in cases.items()
            if chosen.any()
        ]


def read_regions(path: Path, field: str | None, layer: str | None, grid: RasterGrid) -> Regions:
    remarks: list[str] = []
    found = read_features(Path(path), layer, "regions_layer").only([2], "polygons", remarks)
    names = _region_names(found, field, remarks)
    polygons, shares = polygons_on_grid(found.geometries, grid)
    if not shares.any():
        raise InputError(Problem("no region is on the grid; check the file's CRS", found.file))
    return Regions(found.file, names, polygons, shares, grid, remarks)


def _region_names(found: Features, asked: str | None, remarks: list[str]) -> list[str]:
    """Name the features from the field asked for, or else from one that tells them apart."""
    texts = {name: _texts(v) for name, v in found.fields.items() if v.dtype == object}
    kinds = {name: len(set(values) - {""}) for name, values in texts.items()}
    kinds.pop("description", None)  # in KML, a page of HTML
    count = len(found.geometries)
    field = found.field(asked, _NAME_FIELDS, "regions_field")
    if asked is None and field in kinds and kinds[field] < min(2, max(kinds.values())):
        field = None  # all alike or all empty, and another field is not
    if field is None and kinds:
        field = _most_telling(kinds, count)
    values = _texts(found.fields[field]) if field else [""] * count
    names = [
        value or f"region {number}" for number, value in zip(found.numbers, values, strict=True)
    ]
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        better = some(name for name, kind in kinds.items() if kind > len(set(names)))
        remarks.append(
            f"{found.file}: some regions have the same {field}, and are counted apart: "
            + some(repeated, 5)
            + (f". To tell them apart, set regions_field to one of: {better}" if better else "")
        )
    return names


def _most_telling(kinds: dict[str, int], count: int) -> str:
    """Choose among text fields by how many different values each has."""
    first, most = next(iter(kinds)), max(kinds.values())
    if kinds[first] == count:
        return first
    # A few districts may share a name, and that still reads better than a code.
    named = [name for name in kinds if _LIKE_A_NAME.search(name) and kinds[name] > 0.6 * most]
    return max(named or kinds, key=kinds.__getitem__)


def _texts(values: NDArray) -> list[str]:
    return ["" if value is None or value != value else plain(value) for value in values]
