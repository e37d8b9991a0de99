"""Multipolygons whose points stay on disk, as one outline of a rugged country has tens of millions.

They are joined from polygons that were traced block by block. Where a polygon meets a seam between
blocks, its shell runs along the seam, and so does its neighbour's. Those runs are dropped, and the
chains of points between them are linked end to start.
"""

import itertools
import math
import struct
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from fieldcast_terrain.grid import RasterGrid, Window

POINT_BYTES = 16
CHUNK_POINTS = 1 << 16
_WKB_POLYGON, _WKB_MULTIPOLYGON = 3, 6
# A seam's axis, and the pixel centre at or before a point on it. An outline crosses a seam at most
# once between two centres, so both sides agree on this whatever their rounding.
_SeamPoint = tuple[int, int, int]


@dataclass(frozen=True)
class Outline:
    """A multipolygon in the grid's CRS, with clockwise shells. It may be empty."""

    file: Path  # pairs of little-endian doubles
    spans: NDArray  # the first point and the count of each stretch of the file, in order
    ring_sizes: NDArray  # points in each ring, the closing one included
    polygon_sizes: NDArray  # rings in each polygon; its shell comes first
    bounds: tuple[float, float, float, float]
    area_km2: float  # of the pixels

    @property
    def is_empty(self) -> bool:
        return not self.ring_sizes.size

    @property
    def point_count(self) -> int:
        return int(self.ring_sizes.sum())

    @property
    def wkb_bytes(self) -> int:
        headers = 9 + 9 * self.polygon_sizes.size + 4 * self.ring_sizes.size
        return headers + POINT_BYTES * self.point_count

    def points(self) -> Iterator[bytes]:
        """Yield all the points, in chunks that take no notice of rings."""
        with self.file.open("rb") as file:
            for first, count in self.spans:
                file.seek(first * POINT_BYTES)
                for done in range(0, count, CHUNK_POINTS):
                    yield file.read(min(count - done, CHUNK_POINTS) * POINT_BYTES)

    def wkb(self) -> Iterator[bytes]:
        """Yield the well-known binary form, in chunks."""
        yield struct.pack("<BII", 1, _WKB_MULTIPOLYGON, self.polygon_sizes.size)
        headers, left = self._ring_headers(), 0
        for chunk in self.points():
            parts, at = [], 0
            while at < len(chunk):
                if not left:
                    header, left = next(headers)
                    parts.append(header)
                parts.append(part := chunk[at : at + left])
                at, left = at + len(part), left - len(part)
            yield b"".join(parts)

    def batches(self) -> Iterator[Any]:
        """Yield MultiPolygons of about `CHUNK_POINTS`, or of one polygon that is larger."""
        rings = np.r_[0, np.cumsum(self.ring_sizes, dtype=np.int64)]
        firsts = np.r_[0, np.cumsum(self.polygon_sizes, dtype=np.int64)]
        starts = rings[firsts]
        chunks, held, first = self.points(), bytearray(), 0
        while first < self.polygon_sizes.size:
            fitting = np.searchsorted(starts, starts[first] + CHUNK_POINTS, "right") - 1
            last = max(first + 1, int(fitting))
            size = (starts[last] - starts[first]) * POINT_BYTES
            while len(held) < size:
                held += next(chunks)
            points, held = np.frombuffer(held, "<f8", size // 8).reshape(-1, 2), held[size:]
            offsets = (
                rings[firsts[first] : firsts[last] + 1] - starts[first],
                firsts[first : last + 1] - firsts[first],
                np.array([0, last - first]),
            )
            yield shapely.from_ragged_array(shapely.GeometryType.MULTIPOLYGON, points, offsets)[0]
            first = last

    def _ring_headers(self) -> Iterator[tuple[bytes, int]]:
        """Yield what comes before the points of each ring, and how many bytes they take."""
        sizes = map(int, self.ring_sizes)
        for ring_count in self.polygon_sizes:
            opening = struct.pack("<BII", 1, _WKB_POLYGON, ring_count)
            for _ in range(ring_count):
                size = next(sizes)
                yield opening + struct.pack("<I", size), size * POINT_BYTES
                opening = b""


class _Chain(NamedTuple):
    """The points of a shell from one seam to the next."""

    first: int  # in the file
    size: int  # without the last point, which starts the next chain
    end: _SeamPoint
    twice_area: float


@dataclass(eq=False)
class _Piece:
    """The part of a polygon that has been traced so far."""

    chains: dict[_SeamPoint, _Chain] = field(default_factory=dict)  # by where they start
    holes: list[tuple[int, NDArray]] = field(default_factory=list)  # first point, and ring sizes
    runs: set[_SeamPoint] = field(default_factory=set)  # whose other side is yet to come

    def __len__(self) -> int:
        return len(self.chains) + len(self.holes) + len(self.runs)


class OutlineJoiner:
    """Joins the polygons of each block into one outline, appending their points to a file."""

    def __init__(self, grid: RasterGrid, file: Path) -> None:
        self._grid, self._file = grid, file
        self._waiting: dict[_SeamPoint, _Piece] = {}
        self._spans, self._ring_sizes, self._polygon_sizes = array("q"), array("i"), array("i")
        self._low, self._high = np.full(2, np.inf), np.full(2, -np.inf)
        self._area_km2 = 0.0

    def add(
        self, block: Window, points: NDArray, starts: NDArray, firsts: NDArray, area_km2: float
    ) -> None:
        """Take a block's points in pixels, the start of each ring, and each polygon's first."""
        self._area_km2 += area_km2
        base = self._append(points)
        sizes, sides = np.diff(starts), self._sides(block, points)
        sides[starts[1:] - 1] = -1  # the jumps from ring to ring
        on_seam = np.maximum.reduceat(sides, starts[firsts[:-1]]) >= 0
        whole_from = 0
        for polygon in [*np.flatnonzero(on_seam), len(on_seam)]:
            whole = firsts[whole_from : polygon + 1]
            self._emit(base + starts[whole[0]], sizes[whole[0] : whole[-1]])
            self._polygon_sizes.extend(np.diff(whole).tolist())
            if polygon < len(on_seam):
                shell = slice(starts[firsts[polygon]], starts[firsts[polygon] + 1] - 1)
                piece = self._cut(points[shell], sides[shell], base + shell.start)
                if (holes := sizes[firsts[polygon] + 1 : firsts[polygon + 1]]).size:
                    piece.holes.append((base + shell.stop + 1, holes.astype(np.int32)))
                self._attach(piece)
            whole_from = polygon + 1

    def outline(self) -> Outline:
        assert not self._waiting, "a polygon has no counterpart across a seam"
        west, south, east, north = np.r_[self._low, self._high].tolist()
        return Outline(
            self._file,
            np.array(self._spans).reshape(-1, 2),
            np.array(self._ring_sizes),
            np.array(self._polygon_sizes),
            (west, south, east, north),
            self._area_km2,
        )

    def _append(self, points: NDArray) -> int:
        """Append points to the file, and return the position of the first."""
        placed = np.column_stack(self._grid.xy(*points.T)).astype("<f8", copy=False)
        self._low = np.minimum(self._low, [axis.min() for axis in placed.T])
        self._high = np.maximum(self._high, [axis.max() for axis in placed.T])
        with self._file.open("ab") as file:
            first = file.tell() // POINT_BYTES
            file.write(placed.data)
        return first

    def _sides(self, block: Window, points: NDArray) -> NDArray:
        """Return which seam, from 0 to 3, the edge after each point runs along; -1 for none."""
        seams = (block.col, block.row, block.col + block.width, block.row + block.height)
        sides = np.full(len(points), -1, np.int8)
        for side, at in enumerate(seams):
            if 0 < at < (self._grid.width, self._grid.height)[side % 2]:
                on = points[:, side % 2] == at
                sides[:-1][on[:-1] & on[1:]] = side
        return sides

    def _cut(self, shell: NDArray, sides: NDArray, first: int) -> _Piece:
        """Cut a shell, given without its closing point, into runs and chains."""
        piece, count = _Piece(), len(shell)
        turns = np.flatnonzero(sides != np.roll(sides, 1)).tolist()
        for start, stop in itertools.pairwise([*turns, turns[0] + count]):
            ends = shell[start], shell[stop % count]
            if sides[start] >= 0:
                piece.runs.add(_seam_point(sides[start], np.minimum(*ends)))
                continue
            points = shell.take(np.arange(start, stop + 1), axis=0, mode="wrap")
            x, y = points.T
            piece.chains[_seam_point(sides[start - 1], ends[0])] = _Chain(
                first + start if stop <= count else self._append(points),
                stop - start,
                _seam_point(sides[stop % count], ends[1]),
                float((x[:-1] * y[1:] - x[1:] * y[:-1]).sum()),
            )
        return piece

    def _attach(self, piece: _Piece) -> None:
        runs, piece.runs = piece.runs, set()
        for run in sorted(runs):
            other = self._waiting.pop(run, None)
            if other is None:
                self._waiting[run] = piece
                piece.runs.add(run)
                continue
            other.runs.remove(run)
            if other is not piece:
                smaller, piece = sorted((other, piece), key=len)
                piece.chains |= smaller.chains
                piece.holes += smaller.holes
                piece.runs |= smaller.runs
                self._waiting |= dict.fromkeys(smaller.runs, piece)
        if not piece.runs:
            self._close(piece)

    def _close(self, piece: _Piece) -> None:
        rings = []
        while piece.chains:
            ring = [piece.chains.popitem()[1]]
            while ring[-1].end in piece.chains:
                ring.append(piece.chains.pop(ring[-1].end))
            rings.append(ring)
        # The shell comes first: the others are holes that a seam had cut, and turn the other way.
        for ring in sorted(rings, key=lambda ring: -sum(chain.twice_area for chain in ring)):
            for chain in ring:
                self._spans.extend((chain.first, chain.size))
            self._spans.extend((ring[0].first, 1))
            self._ring_sizes.append(sum(chain.size for chain in ring) + 1)
        for first, sizes in piece.holes:
            self._emit(first, sizes)
        self._polygon_sizes.append(len(rings) + sum(sizes.size for _, sizes in piece.holes))

    def _emit(self, first: int, ring_sizes: NDArray) -> None:
        """Add closed rings that follow each other in the file."""
        if ring_sizes.size:
            self._spans.extend((first, ring_sizes.sum()))
            self._ring_sizes.extend(ring_sizes.tolist())


def _seam_point(side: int, point: NDArray) -> _SeamPoint:
    return int(side) % 2, math.floor(point[0]), math.floor(point[1])
