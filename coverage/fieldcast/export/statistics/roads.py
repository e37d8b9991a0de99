"""A user's file of roads, laid on the grid."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from fieldcast.export.records import plain
from fieldcast.export.storage.store import BLOCK_PX, Store
from fieldcast.study import Statistics
from fieldcast_base.errors import InputError, Problem
from fieldcast_base.text import some
from fieldcast_terrain.grid import RasterGrid, Window
from fieldcast_terrain.grid_lines import LinePieces, lines_on_grid, pixel_pieces, straight_pieces
from fieldcast_terrain.shapes import moved
from fieldcast_terrain.sources.vector_file import Features, read_features

# Those of OpenStreetMap, TIGER, Natural Earth, OS Open Roads and BD TOPO are among them.
_NAME_FIELDS = (
    *("ref", "road_number", "road_classification_number", "roadnumber", "numero", "cpx_numero"),
    *("route", "road", "name", "road_name", "fullname", "name_1", "name1", "nom", "nombre"),
)
_CLASS_FIELDS = (
    *("class", "road_class", "fclass", "highway", "road_classification", "category", "type"),
    *("road_type", "mtfcc", "nature", "classe"),
)
_NO_NAME, _NO_CLASS = "(unnamed)", "(no class)"
_PIECES_AT_ONCE = 400_000


class RoadLabels(NamedTuple):
    """A way to group roads: the groups' names, and the group of each feature."""

    fields: list[str]  # that they were read from
    names: list[str]
    of_feature: NDArray


@dataclass(frozen=True)
class Roads:
    """The features of a file of lines, and their parts that are on a grid."""

    file: str
    grid: RasterGrid
    numbers: NDArray  # of the features in the file, from 1
    names: RoadLabels
    classes: RoadLabels
    on_grid_km: NDArray  # of each feature
    off_grid_km: NDArray
    lines: NDArray  # LineStrings, in the grid's columns and rows, with neighbours together
    feature_of_line: NDArray
    warnings: list[str]

    def batches(self) -> Iterator[tuple[slice, LinePieces]]:
        """Yield some of `lines` at a time, with their pieces in each pixel."""
        for chosen in _batches(self.lines):
            yield chosen, pixel_pieces(self.lines[chosen], self.grid)

    def km_per_pixel(self) -> NDArray:
        km = np.zeros(self.grid.whole[2:])
        for _, pieces in self.batches():
            np.add.at(km, pieces.pixels(self.grid), pieces.km)
        return km

    def outside_warnings(self, store: Store) -> list[str]:
        """Say how much road on the grid is left out by grid.within."""
        km = sum(
            pieces.km[chosen][~store.inside(block)[at]].sum()
            for _, pieces in self.batches()
            for block, chosen, at in by_block(pieces, self.grid)
        )
        warning = (
            f"{self.file}: {km:,.1f} km are in pixels outside grid.within, and are not counted"
        )
        return [warning] if km >= 0.05 else []

    def in_crs(self, lines: NDArray) -> NDArray:
        return moved(lines, lambda x, y: self.grid.xy(x - 0.5, y - 0.5))

    def description(self) -> dict[str, Any]:
        return {
            "features": len(self.numbers),
            "on_grid_km": round(float(self.on_grid_km.sum()), 6),
            "off_grid_km": round(float(self.off_grid_km.sum()), 6),
            "name_fields": self.names.fields,
            "class_fields": self.classes.fields,
        }


def read_roads(given: Statistics, grid: RasterGrid) -> Roads:
    assert given.roads
    warnings: list[str] = []
    found = read_features(Path(given.roads), given.roads_layer, "roads_layer")
    found = found.only([1], "lines", warnings)
    classes = _labels(
        found, _fields(found, given.roads_class_field, _CLASS_FIELDS, "roads_class_field")[:1]
    )
    named_by = _fields(found, given.roads_field, _NAME_FIELDS, "roads_field")
    names = _labels(found, named_by or _text_fields(found, classes.fields)[:1], _NO_NAME)

    lines, feature, whole_km = lines_on_grid(found.geometries, grid)
    if not lines.size:
        reason = "no road is on the grid; check the file's CRS"
        raise InputError(Problem(reason, found.file, key="statistics.roads"))
    left, top = (shapely.bounds(lines)[:, :2] // BLOCK_PX).T
    order = np.lexsort((left, top))
    lines, feature, on_grid_km = lines[order], feature[order], np.zeros(whole_km.size)
    for chosen in _batches(lines):
        pieces = straight_pieces(lines[chosen], grid)
        np.add.at(on_grid_km, feature[chosen][pieces.line], pieces.km)
    # The two lengths are measured in different steps, so they differ a little.
    off_grid_km = np.where(on_grid_km < whole_km * (1 - 2e-5), whole_km - on_grid_km, 0)
    warnings += _warnings(found, on_grid_km, off_grid_km)
    placed = on_grid_km, off_grid_km, lines, feature
    return Roads(found.file, grid, found.numbers, names, classes, *placed, warnings)


def by_block(
    pieces: LinePieces, grid: RasterGrid
) -> Iterator[tuple[Window, NDArray, tuple[NDArray, NDArray]]]:
    """Yield each block that holds some pieces, which those are, and their pixels within it."""
    rows, cols = pieces.pixels(grid)
    blocks = rows // BLOCK_PX * grid.width + cols // BLOCK_PX
    order = np.argsort(blocks, kind="stable")
    for chosen in np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1) if order.size else ():
        row, col = (int(each[chosen[0]]) // BLOCK_PX * BLOCK_PX for each in (rows, cols))
        block = Window(row, col, BLOCK_PX, BLOCK_PX).overlap(grid.whole)
        yield block, chosen, (rows[chosen] - row, cols[chosen] - col)


def _batches(lines: NDArray) -> Iterator[slice]:
    pieces = np.cumsum(shapely.get_num_coordinates(lines) + 1.5 * shapely.length(lines))
    starts = np.flatnonzero(np.diff(pieces // _PIECES_AT_ONCE, prepend=-1)).tolist()
    return map(slice, starts, [*starts[1:], len(lines)])


def _fields(found: Features, asked: str | None, usual: Sequence[str], setting: str) -> list[str]:
    """Return the field asked for, or else all the usual ones that hold something."""
    if asked is not None:
        return [found.field(asked, (), setting) or asked]
    present = filter(None, (found.field(None, [name], setting) for name in usual))
    return [name for name in present if any(map(_text, found.fields[name]))]


def _text_fields(found: Features, used: Sequence[str]) -> list[str]:
    if "tessellate" in found.fields:  # GDAL gives every KML file fields that name nothing
        return []
    texts = (name for name, values in found.fields.items() if values.dtype == object)
    return [name for name in texts if name not in used and any(map(_text, found.fields[name]))]


def _labels(found: Features, fields: list[str], blank: str = _NO_CLASS) -> RoadLabels:
    """Label each feature from the first of some fields that it has a value in."""
    texts = [""] * len(found.numbers)
    for field in fields:
        values = found.fields[field].tolist()
        texts = [text or _text(value) for text, value in zip(texts, values, strict=True)]
    groups: dict[str, int] = {}
    of_feature = np.array([groups.setdefault(text or blank, len(groups)) for text in texts])
    return RoadLabels(fields, list(groups), of_feature)


def _text(value: Any) -> str:
    if value is None or (isinstance(value, float) and np.isnan(value)):
        return ""
    # A column of whole numbers is read as floats if it has a blank.
    return plain(int(value) if isinstance(value, float) and value.is_integer() else value)


def _warnings(found: Features, on_grid_km: NDArray, off_grid_km: NDArray) -> list[str]:
    def listed(chosen: NDArray) -> str:
        return some(f"feature {number}" for number in found.numbers[chosen])

    warnings, whole_km = [], on_grid_km + off_grid_km
    if off_grid_km.any():
        warnings.append(
            f"{off_grid_km.sum():,.1f} of its {whole_km.sum():,.1f} km are off the grid, and are "
            "not counted"
        )
    if (whole_km == 0).any():
        warnings.append(f"some lines have no length, and are left out: {listed(whole_km == 0)}")
    counted = np.flatnonzero(on_grid_km)
    shapes = shapely.to_wkb(shapely.normalize(found.geometries[counted]))
    firsts: dict[bytes, int] = {}
    repeats = counted[[firsts.setdefault(shape, i) != i for i, shape in enumerate(shapes)]]
    if repeats.size:
        warnings.append(
            f"{on_grid_km[repeats].sum():,.1f} km are exact copies of other lines, and are counted "
            f"again: {listed(repeats)}"
        )
    return [f"{found.file}: {warning}" for warning in warnings]
