"""The transfer of people from population rasters, in any CRS and cell size, to the grid.

Each cell is cut into pieces no larger than a pixel, and each piece shares its people among the
pixels that it overlaps. Unlike warping, that conserves the total by construction.
"""

import itertools
import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
import rasterio
from affine import Affine
from numpy.typing import NDArray

from fieldcast.export.statistics.population_files import PeopleRaster, unit_warnings
from fieldcast.export.storage.store import BLOCK_PX, Store
from fieldcast_base.errors import InputError, Problem
from fieldcast_terrain.geodesy import Places
from fieldcast_terrain.grid import RasterGrid, Window
from fieldcast_terrain.sources.raster_file import RasterFile, opened_raster

_CHUNK = 256  # pieces along the side of what is handled at once
_LATTICE = 17
_CACHE_BYTES = 48 << 20  # GDAL would otherwise keep 5 % of the memory in blocks already used
# Only to say how many people are off the grid. A density needs the area of each cell too.
_MOST_CELLS_SUMMED, _DENSITY_COST = 20_000_000, 20
# Assumptions. Countries' rasters share the cells on their borders; two editions share nearly all.
_SHARED_TO_WARN, _SHARED_TO_REFUSE = 0.001, 0.5


def add_rasters(
    store: Store, entry: str, files: Sequence[RasterFile], unit: str | None, warnings: list[str]
) -> tuple[float, float]:
    """Return how many people are on the grid, and how many in the files (NaN if unknown)."""
    rasters = [PeopleRaster(file, unit) for file in files]
    warnings += unit_warnings(rasters, unit)
    blocks = list(store.grid.windows(BLOCK_PX))
    places = [store.grid.lonlat(*_lattice(block)) for block in blocks]
    covered = np.zeros((len(blocks), _LATTICE, _LATTICE), bool)
    overlaps, on_grid = _Overlaps(), 0.0
    with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES):
        for raster in rasters:
            covered |= [raster.grid.whole.holds(*raster.grid.finite_cells(*p)) for p in places]
            on_grid += _add(store, raster, places, overlaps)
        warnings += overlaps.check()
        in_files = math.nan if overlaps.has_repeats else _total(rasters)
    share = np.average(covered.mean(axis=(1, 2)), weights=[block.size for block in blocks])
    if 0 < share < 0.98:
        warnings.append(f"{entry} covers about {share:.0%} of the grid; the rest counts as empty")
    return on_grid, in_files


class _Overlaps:
    """Finds the cells in which a raster has people, and an earlier one has too."""

    def __init__(self) -> None:
        self.has_repeats = False
        self._cells: Counter[PeopleRaster] = Counter()  # with people, near the grid
        self._shared: Counter[tuple[PeopleRaster, PeopleRaster]] = Counter()

    def without_repeats(self, raster: PeopleRaster, cells: Window, people: NDArray) -> NDArray:
        """Empty the cells that an earlier tile holds with the same count."""
        rows, cols = np.nonzero(people)
        self._cells[raster] += rows.size
        if others := [other for other in self._cells if _may_share(other, raster, cells)]:
            places = raster.grid.lonlat(cols + cells.col, rows + cells.row)
        for other in others:
            own, theirs = people[rows, cols], other.people_at(*places)
            same = np.isclose(own, theirs, rtol=1e-6, atol=0)
            self.has_repeats |= bool(same.any())
            people[rows[same], cols[same]] = 0
            self._shared[other, raster] += int(((own > 0) & (theirs > 0) & ~same).sum())
        return people

    def check(self) -> list[str]:
        warnings = []
        for (first, second), count in self._shared.items():
            share = count / self._cells[second]
            both = f"{first.file.name} and {second.file.name} give different counts for"
            # The second test is for a small area's own figures, laid over a wider raster's.
            if share > _SHARED_TO_REFUSE or count > _SHARED_TO_REFUSE * self._cells[first]:
                reason = (
                    f"{both} the same places, so people would be counted twice; name one of them, "
                    "or give a glob that matches the tiles of one edition"
                )
                raise InputError(Problem(reason, key="statistics.population"))
            if share > _SHARED_TO_WARN:
                warnings.append(f"{both} {count:,} cells, and their people are added up there")
        return warnings


def _may_share(other: PeopleRaster, raster: PeopleRaster, cells: Window) -> bool:
    if other is raster:
        return False
    cols, rows = other.grid.finite_cells(*raster.grid.part(cells).outline(9, inset=0))
    return bool(Window.around(cols, rows).overlap(other.grid.whole).size)


def _add(store: Store, raster: PeopleRaster, places: list[Places], overlaps: _Overlaps) -> float:
    source = raster.grid
    across, down = _pieces_per_cell(source, store.grid)
    a, b, c, d, e, f = source.transform[:6]
    transform = Affine(a / across, b / down, c, d / across, e / down, f)
    pieces = RasterGrid(source.crs, transform, source.width * across, source.height * down)
    on_grid = 0.0
    with opened_raster(raster.file.path, raster.file.member) as dataset:
        for chunk in _chunks_under(pieces, store.grid, places):
            rows = np.arange(chunk.row, chunk.row + chunk.height) // down
            cols = np.arange(chunk.col, chunk.col + chunk.width) // across
            cells = Window(rows[0], cols[0], rows[-1] - rows[0] + 1, cols[-1] - cols[0] + 1)
            if (counts := raster.people(dataset, cells)).any():
                counts = overlaps.without_repeats(raster, cells, counts)
                people = counts[np.ix_(rows - rows[0], cols - cols[0])] / (across * down)
                on_grid += _share_out(store, pieces, chunk, people)
    return on_grid


def _total(rasters: Sequence[PeopleRaster]) -> float:
    cost = sum(r.grid.whole.size * (_DENSITY_COST if r.per_km2 else 1) for r in rasters)
    if cost > _MOST_CELLS_SUMMED:
        return math.nan
    total = 0.0
    for raster in rasters:
        with opened_raster(raster.file.path, raster.file.member) as dataset:
            total += sum(raster.people(dataset, w, False).sum() for w in raster.grid.windows(1024))
    return total


def _lattice(block: Window) -> Sequence[NDArray]:
    steps = np.linspace(0, 1, _LATTICE)
    return np.meshgrid(
        block.col + steps * (block.width - 1), block.row + steps * (block.height - 1)
    )


def _pieces_per_cell(source: RasterGrid, grid: RasterGrid) -> tuple[int, int]:
    col, row = source.cells(*grid.lonlat(grid.width / 2, grid.height / 2))
    step = 0.01
    with np.errstate(invalid="ignore"):
        ends = source.lonlat(col + np.array([0, step, 0]), row + np.array([0, 0, step]))
        cols, rows = grid.cells(*ends)
        sides_px = np.hypot(cols[1:] - cols[0], rows[1:] - rows[0]) / step
    across, down = (max(1, math.ceil(side - 1e-3)) if side < 1e6 else 1 for side in sides_px)
    return across, down


def _chunks_under(pieces: RasterGrid, grid: RasterGrid, places: list[Places]) -> list[Window]:
    """Return the chunks that may reach the grid. `places` are spread over each of its blocks."""
    found: set[tuple[int, int]] = set()
    for lon, lat in places:
        cols, rows = pieces.cells(lon, lat)
        # Each half apart: across 180 degrees, a block lies at both ends of a world raster.
        for half in (cols < pieces.width / 2, cols >= pieces.width / 2):
            if (half := half & np.isfinite(cols + rows)).any():
                box = Window.around(cols[half], rows[half])
                margin = 2 + max(box.height, box.width) // 8 + int(2 * grid.cell_m / pieces.cell_m)
                if (box := box.grown(margin).overlap(pieces.whole)).size:
                    ranges = (
                        range(s.start // _CHUNK, (s.stop - 1) // _CHUNK + 1) for s in box.slices
                    )
                    found.update(itertools.product(*ranges))  # type: ignore[arg-type]
    windows = [Window(row * _CHUNK, col * _CHUNK, _CHUNK, _CHUNK) for row, col in sorted(found)]
    return [window.overlap(pieces.whole) for window in windows]


def _share_out(store: Store, pieces: RasterGrid, chunk: Window, people: NDArray) -> float:
    def place(cols: NDArray, rows: NDArray) -> NDArray:
        """Return the column and row on the grid, and a piece's width and height there."""
        centre, right, below = (
            np.array(store.grid.cells(*pieces.lonlat(cols + dx, rows + dy)))
            for dx, dy in ((0, 0), (-0.25, 0), (0, -0.25))
        )
        return np.concatenate([centre, 4 * np.hypot(right - centre, below - centre)])

    with np.errstate(invalid="ignore"):
        placed = pieces.interpolate(chunk, place)
    used = (people > 0) & np.isfinite(placed).all(axis=0)
    centres, sizes = placed[:2, used], np.clip(placed[2:, used], 1e-9, 1)
    starts = centres + 0.5 - sizes / 2
    col, row = firsts = np.floor(starts)
    left, top = np.minimum((firsts + 1 - starts) / sizes, 1)  # the shares of the first pixel
    shares = [left * top, (1 - left) * top, left * (1 - top), (1 - left) * (1 - top)]
    cols, rows = np.r_[col, col + 1, col, col + 1], np.r_[row, row, row + 1, row + 1]
    return scatter(store, cols, rows, (np.array(shares) * people[used]).ravel())


def scatter(store: Store, cols: NDArray, rows: NDArray, people: NDArray) -> float:
    """Add people to the pixels at these whole positions. Return how many were on the grid."""
    grid = store.grid
    inside = (cols >= 0) & (cols < grid.width) & (rows >= 0) & (rows < grid.height)
    cols, rows, people = cols[inside].astype(int), rows[inside].astype(int), people[inside]
    blocks = rows // BLOCK_PX * (grid.width // BLOCK_PX + 1) + cols // BLOCK_PX
    for block in np.flatnonzero(np.bincount(blocks)):
        here = blocks == block
        window = Window.around(cols[here], rows[here]).overlap(grid.whole)
        at = (rows[here] - window.row) * window.width + cols[here] - window.col
        sums = np.bincount(at, people[here], window.size)
        store.add("people_per_pixel", window, sums.reshape(window.height, window.width))
    return float(people.sum())
