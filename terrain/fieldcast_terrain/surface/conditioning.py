"""Conditions raw heights, a strip at a time: fills voids, finds the sea, treats missing ground."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fieldcast_base.jit import kernel
from fieldcast_base.vector_math import Flags, Floats, Integers
from fieldcast_terrain.sources.raster_file import NODATA
from fieldcast_terrain.sources.sea import LAND, SEA, UNKNOWN
from fieldcast_terrain.surface.disk_arrays import DiskArrays

EDGE_TOLERANCE_M = 200.0  # radials pass this far beside and beyond the paths that they stand for
BATHYMETRY_BELOW_M = -15.0
NO_LAND_BELOW_M = -500.0  # a small patch under this is an undeclared void, not a sea floor

ABSENT = np.float32(1e20)  # so high that any path over it shows, and safe in kernels, unlike NaN
RELAXATIONS = 100


@dataclass(frozen=True)
class GroundRules:
    """The study's settings for sea, voids and missing ground."""

    sea: str | Path = "auto"  # or "none", or a mask
    missing: str = "error"  # or "sea", or "flat"
    max_void_km2: float = 100.0
    min_sea_km2: float = 10.0
    ocean_tiles: Sequence[tuple[int, int]] = ()  # south-west corners of tiles known to be at 0 m
    water_level: str = "auto"  # or "zero", for all masked water

    @property
    def absent_surface(self) -> int:
        """What lies where there are neither heights nor a mask."""
        unstated = LAND if self.sea == "none" else UNKNOWN
        return {"sea": SEA, "flat": LAND, "error": unstated}[self.missing]


def fill_voids(heights_m: Floats, disk: DiskArrays, most_cells: float) -> "CellRuns":
    """Fill the small holes and return them. Mark all else that has no height as ABSENT."""
    holes = []
    for rows in disk.strips(heights_m):
        strip_m = heights_m[rows]
        holes.append(CellRuns.of((strip_m == NODATA) | (strip_m < NO_LAND_BELOW_M), rows.start))
        strip_m[~np.isfinite(strip_m)] = ABSENT
    # A hole that reaches the rim may go on for any distance beyond it.
    runs = CellRuns.joined(holes)
    voids = runs.of_regions(0, most_cells, endless=runs.beside_rim(heights_m.shape[0]))
    if (cells := voids.cells()).size:
        heights_m.reshape(-1)[cells] = ABSENT
        fill_smoothly(heights_m, cells)
    return voids


def find_sea(heights_m: Floats, surface: np.ndarray, disk: DiskArrays, least_cells: float) -> int:
    """Mark large regions at exactly 0 m as sea, and count the cells that look like sea floor."""
    level, deep = [], 0
    for rows in disk.strips(heights_m):
        level.append(CellRuns.of(heights_m[rows] == 0, rows.start))
        deep += int(np.count_nonzero(heights_m[rows] < BATHYMETRY_BELOW_M))
    sea = CellRuns.joined(level).of_regions(least_cells, math.inf)
    for rows in disk.strips(surface):
        surface[rows][sea.mask(rows)] = SEA
    return deep


def treat_missing(
    heights_m: Floats, surface: np.ndarray, disk: DiskArrays, rules: GroundRules, cell_m: float
) -> None:
    """Apply the study's rule to ground that the DEM lacks."""
    cells_out, edges = math.ceil(EDGE_TOLERANCE_M / cell_m) + 1, []
    for rows in disk.strips(heights_m):
        absent, kinds = heights_m[rows] == ABSENT, surface[rows]
        unmasked = kinds == UNKNOWN if isinstance(rules.sea, Path) else absent
        kinds[unmasked] = np.where(absent[unmasked], rules.absent_surface, LAND)
        if rules.missing != "error":
            heights_m[rows][absent] = 0
            continue
        top = max(rows.start - cells_out, 0)
        near = dilated(heights_m[top : rows.stop + cells_out] != ABSENT, cells_out)
        edge = near[rows.start - top : rows.stop - top] & absent
        edge[:, [0, -1]] = False  # the rim stands for all that lies beyond, so it stays absent
        edges.append(np.flatnonzero(edge) + rows.start * heights_m.shape[1])
    if edges:
        cells, width = np.concatenate(edges), heights_m.shape[1]
        cells = cells[(cells >= width) & (cells < heights_m.size - width)]
        extend_outwards(heights_m, cells, 2 * cells_out)


class CellRuns(NamedTuple):
    """A mask, as runs of set cells along its rows.

    Cells are numbered as if each row began with one more cell, which is never set.
    """

    starts: Integers
    ends: Integers
    stride: int

    @staticmethod
    def of(mask: Flags, first_row: int = 0) -> "CellRuns":
        stride = mask.shape[1] + 1
        padded = np.zeros(mask.shape[0] * stride + 1, bool)
        padded[:-1].reshape(-1, stride)[:, 1:] = mask
        edges = np.flatnonzero(padded[1:] != padded[:-1]) + 1 + first_row * stride
        return CellRuns(edges[::2], edges[1::2], stride)

    @staticmethod
    def joined(strips: Sequence["CellRuns"]) -> "CellRuns":
        starts, ends, strides = zip(*strips, strict=True)
        return CellRuns(np.concatenate(starts), np.concatenate(ends), strides[0])

    def regions(self) -> Integers:
        """Return each run's region, numbered from 0. Cells join through their sides."""
        roots = np.arange(self.starts.size)
        if roots.size:
            _join_runs(self.starts, self.ends, self.stride, roots)
        return np.unique(roots, return_inverse=True)[1]

    def in_largest_regions(self, count: int) -> tuple[Integers, Integers]:
        """Return the column and the row of a cell in each of the largest regions."""
        regions = self.regions()
        largest = np.argsort(-np.bincount(regions, self.ends - self.starts), kind="stable")[:count]
        members = (np.flatnonzero(regions == region) for region in largest)
        middle = [runs[runs.size // 2] for runs in members]
        rows, cols = np.divmod((self.starts[middle] + self.ends[middle] - 1) // 2, self.stride)
        return cols - 1, rows

    def of_regions(
        self, least_cells: float, most_cells: float, endless: Flags | bool = False
    ) -> "CellRuns":
        """Keep the regions of such a size."""
        regions = self.regions()
        sizes = np.bincount(regions, np.where(endless, 2**32, self.ends - self.starts))[regions]
        kept = (sizes >= least_cells) & (sizes <= most_cells)
        return CellRuns(self.starts[kept], self.ends[kept], self.stride)

    def beside_rim(self, rows: int) -> Flags:
        """Tell which runs touch the raster's outermost cells."""
        row, first = np.divmod(self.starts, self.stride)
        last = first + self.ends - self.starts - 1
        return (row <= 1) | (row >= rows - 2) | (first <= 2) | (last >= self.stride - 2)

    def cells(self) -> Integers:
        """Return the flat index of every set cell."""
        lengths, firsts = self.ends - self.starts, self.starts - self.starts // self.stride - 1
        return np.repeat(firsts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())

    def labels(self, rows: slice, by_run: Integers) -> Integers:
        """Return some rows, with each run's number in its cells and -1 in the others."""
        first, last = rows.start * self.stride, rows.stop * self.stride
        here = slice(*np.searchsorted(self.starts, [first, last]))
        edges = np.r_[first, np.column_stack([self.starts[here], self.ends[here]]).ravel(), last]
        numbers = np.full(edges.size - 1, -1, by_run.dtype)
        numbers[1::2] = by_run[here]
        return np.repeat(numbers, np.diff(edges)).reshape(-1, self.stride)[:, 1:]

    def mask(self, rows: slice) -> Flags:
        return self.labels(rows, np.zeros(self.starts.size, np.int8)) == 0


@kernel
def _join_runs(starts: Integers, ends: Integers, width: int, parents: Integers) -> None:
    """Turn each run's own number into that of its region's last run, by union-find."""
    above = 0
    for run in range(starts.size):
        while ends[above] + width <= starts[run]:
            above += 1
        for other in range(above, run):
            if starts[other] + width >= ends[run]:
                break
            root = other
            while parents[root] != root:
                parents[root] = parents[parents[root]]
                root = parents[root]
            parents[root] = run
    for run in range(starts.size - 1, -1, -1):  # a parent always comes later, so it is settled
        parents[run] = parents[parents[run]]


def dilated(mask: Flags, cells_out: int) -> Flags:
    """Grow a mask, in place, by a square."""
    for _ in range(cells_out):
        for lines in (mask, mask.T):
            lines[1:] |= lines[:-1].copy(order="K")
            lines[:-1] |= lines[1:].copy(order="K")
    return mask


def extend_outwards(heights_m: Floats, cells: Integers, layers: int) -> None:
    """Give ABSENT cells the height of the known ground beside them, a layer at a time."""
    _average_neighbours(heights_m.reshape(-1), heights_m.shape[1], cells, layers, False)


def fill_smoothly(heights_m: Floats, cells: Integers) -> None:
    """Fill holes from their rims inwards, then relax them to a smooth (harmonic) surface."""
    extend_outwards(heights_m, cells, max(heights_m.shape))
    _average_neighbours(heights_m.reshape(-1), heights_m.shape[1], cells, RELAXATIONS, True)


@kernel
def _average_neighbours(
    flat_m: Floats, width: int, cells: Integers, sweeps: int, revisit: bool
) -> None:
    """Give cells the mean of their known neighbours: once each, unless told to revisit them."""
    waiting, count = cells.copy(), cells.size
    means_m = np.empty(cells.size, np.float32)
    for _ in range(sweeps):
        for i in range(count):
            cell, total_m, known = waiting[i], 0.0, 0
            west = cell - 1 if cell % width > 0 else -1
            east = cell + 1 if (cell + 1) % width > 0 else -1
            for neighbour in (west, east, cell - width, cell + width):
                if 0 <= neighbour < flat_m.size and flat_m[neighbour] < ABSENT:
                    total_m += flat_m[neighbour]
                    known += 1
            means_m[i] = total_m / known if known else ABSENT
        left = 0
        for i in range(count):
            flat_m[waiting[i]] = means_m[i]
            if means_m[i] >= ABSENT or revisit:
                waiting[left] = waiting[i]
                left += 1
        count = left
