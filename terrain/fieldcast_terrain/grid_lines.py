"""Lines laid on a grid, in columns and rows from its outer corner, and cut at the pixels' edges."""

from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from fieldcast_terrain import geodesy
from fieldcast_terrain.grid import RasterGrid
from fieldcast_terrain.shapes import lonlat_box, moved

_STEP_DEG = 0.01  # a straight edge this long stays straight to a metre or better in any projection
_MEASURING_STEP_DEG = 0.5  # and one this long is as long as its geodesic, to 1 part in 100,000


class LinePieces(NamedTuple):
    """Straight pieces of lines, in their order along each line. Points are (column, row)."""

    line: NDArray  # which one each belongs to
    start: NDArray
    end: NDArray
    km: NDArray

    def taken(self, chosen: NDArray) -> "LinePieces":
        return LinePieces(*(values[chosen] for values in self))

    def pixels(self, grid: RasterGrid) -> tuple[NDArray, NDArray]:
        """Return the row and the column of the pixel that holds the middle of each."""
        cells = np.floor((self.start + self.end) / 2).astype(np.intp)
        cols, rows = np.clip(cells, 0, [grid.width - 1, grid.height - 1]).T
        return rows, cols

    def joined(self) -> tuple[NDArray, NDArray]:
        """Return the unbroken stretches as LineStrings, and the line that each belongs to."""
        is_first = np.ones(self.line.size, bool)
        is_first[1:] = (np.diff(self.line) != 0) | (self.start[1:] != self.end[:-1]).any(axis=1)
        firsts, stretch = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        points = np.insert(self.end, firsts, self.start[firsts], axis=0)
        indices = np.insert(stretch, firsts, stretch[firsts])
        stretches = (
            shapely.linestrings(points, indices=indices) if firsts.size else np.empty(0, "O")
        )
        return stretches, self.line[firsts]


def lines_on_grid(lines: NDArray, grid: RasterGrid) -> tuple[NDArray, NDArray, NDArray]:
    """Lay lines or multi-lines in WGS 84 on a grid.

    Return the LineStrings that are on it, which of `lines` each is part of, and the whole length
    of each of `lines` in km.
    """
    parts, owner = _line_strings(lines)
    parts = _unwrapped(parts)
    has_length = shapely.length(parts) > 0
    parts, owner = parts[has_length], owner[has_length]
    line, start, end = _edges(shapely.segmentize(parts, _MEASURING_STEP_DEG))
    whole_km = np.bincount(owner[line], _geodesic_km(*start.T, *end.T), len(lines))

    # First cut in degrees: far from the grid, its projection gives nonsense.
    west, south, east, north = lonlat_box(grid)
    pad = min(0.01 * (north - south), (360 - (east - west)) / 2 - 1e-9)
    cuts = [
        _clipped(parts, owner, (west - pad + turn, south - pad, east + pad + turn, north + pad))
        for turn in (0, -360, 360, -720)
    ]
    near, owner = map(np.concatenate, zip(*cuts, strict=True))
    placed = moved(shapely.segmentize(near, _STEP_DEG), lambda x, y: np.add(grid.cells(x, y), 0.5))
    return *_clipped(placed, owner, (0, 0, grid.width, grid.height)), whole_km


def straight_pieces(lines: NDArray, grid: RasterGrid) -> LinePieces:
    """Cut LineStrings on a grid at their vertices, and measure the pieces on the ellipsoid."""
    points, line = shapely.get_coordinates(lines, return_index=True)
    lon, lat = grid.lonlat(*(points - 0.5).T)
    first = np.flatnonzero(np.diff(line) == 0)
    km = _geodesic_km(lon[first], lat[first], lon[first + 1], lat[first + 1])
    return LinePieces(line[first], points[first], points[first + 1], km)


def pixel_pieces(lines: NDArray, grid: RasterGrid) -> LinePieces:
    """Cut LineStrings on a grid into pieces that each lie in one pixel."""
    line, start, end, km = straight_pieces(lines, grid)
    everyone = np.arange(line.size)
    edges, shares = [everyone, everyone], [np.zeros(line.size), np.ones(line.size)]
    for a, b in zip(start.T, end.T, strict=True):
        low = np.floor(np.minimum(a, b)) + 1
        counts = np.maximum(np.ceil(np.maximum(a, b)) - low, 0).astype(np.intp)
        edge = np.repeat(everyone, counts)
        crossed = low[edge] + np.arange(edge.size) - (np.cumsum(counts) - counts)[edge]
        edges.append(edge)
        shares.append((crossed - a[edge]) / (b - a)[edge])
    edge, share = np.concatenate(edges), np.concatenate(shares)
    order = np.lexsort((share, edge))
    edge, share = edge[order], share[order]
    # Written so that the ends of an edge are exact, and its neighbours still meet it.
    points = start[edge] * (1 - share[:, None]) + end[edge] * share[:, None]
    first = np.flatnonzero(np.diff(share) > 0)
    lengths_km = km[edge[first]] * np.diff(share)[first]
    return LinePieces(line[edge[first]], points[first], points[first + 1], lengths_km)


def _geodesic_km(*ends: NDArray) -> NDArray:
    return geodesy.distance_and_azimuth(*ends)[0] / 1000 if ends[0].size else np.zeros(0)


def _edges(lines: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    points, line = shapely.get_coordinates(lines, return_index=True)
    first = np.flatnonzero(np.diff(line) == 0)
    return line[first], points[first], points[first + 1]


def _line_strings(geometries: NDArray) -> tuple[NDArray, NDArray]:
    parts, owner = shapely.get_parts(geometries, return_index=True)
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts, within = shapely.get_parts(parts, return_index=True)
        owner = owner[within]
    kept = (shapely.get_dimensions(parts) == 1) & ~shapely.is_empty(parts)
    return parts[kept], owner[kept]


def _unwrapped(lines: NDArray) -> NDArray:
    """Let a step from 179.9 to -179.9 degrees go the short way round."""
    points, line = shapely.get_coordinates(lines, return_index=True)
    turns = np.cumsum(np.rint(np.diff(points[:, 0], prepend=0) / 360))
    points[:, 0] -= 360 * (turns - turns[np.searchsorted(line, line)])
    return shapely.set_coordinates(lines.copy(), points)


def _clipped(lines: NDArray, owner: NDArray, box: tuple[float, ...]) -> tuple[NDArray, NDArray]:
    # Unlike an intersection, this keeps both passes of a line that goes back over itself.
    parts, within = _line_strings(shapely.clip_by_rect(lines, *box))
    has_length = shapely.length(parts) > 0
    return parts[has_length], owner[within[has_length]]
