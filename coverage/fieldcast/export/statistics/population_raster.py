"""The transfer of people from a population raster, in any CRS and cell size, to the grid.

Each cell is cut into pieces no larger than a pixel, and each piece shares its people among the
pixels that it overlaps. Unlike warping, that conserves the total by construction.
"""

import itertools
import math
import warnings as python_warnings
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from affine import Affine
from numpy.typing import NDArray
from pyproj import CRS
from pyproj.exceptions import ProjError

from fieldcast.export.storage.store import BLOCK_PX, Store
from fieldcast_base.errors import InputError, Problem
from fieldcast_terrain.grid import RasterGrid, Window

_CHUNK = 256  # pieces along the side of what is handled at once
_LATTICE = 17
_CACHE_BYTES = 48 << 20  # GDAL would otherwise keep 5 % of the memory in blocks already used
_UNDECLARED_NODATA = {kind: np.iinfo(kind).max for kind in ("int16", "uint16", "int32", "uint32")}
_MOST_CELLS_SUMMED = 20_000_000  # only to say how many people are off the grid


def add_raster(store: Store, path: Path, warnings: list[str]) -> tuple[float, float]:
    """Return how many people are on the grid, and how many in the file (NaN if it is huge)."""
    try:
        with python_warnings.catch_warnings(), rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES):
            python_warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(path) as dataset:
                return _add(store, dataset, warnings)
    except rasterio.errors.RasterioIOError as error:
        raise InputError(
            Problem(f"it cannot be read: {error.__cause__ or error}", path.name)
        ) from error
    except ProjError as error:
        raise InputError(Problem("its CRS cannot be placed on the Earth", path.name)) from error


def _add(store: Store, dataset: Any, warnings: list[str]) -> tuple[float, float]:
    name, grid = Path(dataset.name).name, store.grid
    if not dataset.crs:
        raise InputError(Problem("it has no CRS; assign one in a GIS", name))
    if dataset.count != 1:
        raise InputError(
            Problem(f"it has {dataset.count} bands", name, allowed="one, of people per cell")
        )
    source = RasterGrid(CRS(dataset.crs.to_wkt()), dataset.transform, dataset.width, dataset.height)
    across, down = _pieces_per_cell(source, grid)
    a, b, c, d, e, f = source.transform[:6]
    transform = Affine(a / across, b / down, c, d / across, e / down, f)
    pieces = RasterGrid(source.crs, transform, source.width * across, source.height * down)
    chunks, covered = _chunks_under(pieces, grid)
    if 0 < covered < 0.98:
        warnings.append(f"{name} covers about {covered:.0%} of the grid; the rest counts as empty")
    on_grid = 0.0
    for chunk in chunks:
        rows = np.arange(chunk.row, chunk.row + chunk.height) // down
        cols = np.arange(chunk.col, chunk.col + chunk.width) // across
        cells = Window(rows[0], cols[0], rows[-1] - rows[0] + 1, cols[-1] - cols[0] + 1)
        counts = _read(dataset, cells)
        marker = _UNDECLARED_NODATA.get(dataset.dtypes[0], math.inf)
        if (wrong := ~((counts >= 0) & (counts < 1e10)) | (counts == marker)).any():
            row, col = np.argwhere(wrong)[0]
            where = {"row": int(cells.row + row + 1), "subject": f"column {cells.col + col + 1}"}
            allowed = "0 or more, or the file's nodata value"
            problem = Problem(file=name, key="the count", value=counts[row, col], allowed=allowed)
            raise InputError(problem.at(**where))
        if counts.any():
            people = counts[np.ix_(rows - rows[0], cols - cols[0])] / (across * down)
            on_grid += _share_out(store, pieces, chunk, people)
    if source.whole.size > _MOST_CELLS_SUMMED:
        return on_grid, math.nan
    return on_grid, sum(_read(dataset, w).clip(0).sum() for w in source.windows(1024))


def _read(dataset: Any, window: Window) -> NDArray:
    values = dataset.read(1, window=window.slices, masked=True, out_dtype="float64")
    counts = (values * dataset.scales[0] + dataset.offsets[0]).filled(0)
    return np.where(np.isnan(counts), 0, counts)


def _pieces_per_cell(source: RasterGrid, grid: RasterGrid) -> tuple[int, int]:
    col, row = source.cells(*grid.lonlat(grid.width / 2, grid.height / 2))
    step = 0.01
    with np.errstate(invalid="ignore"):
        ends = source.lonlat(col + np.array([0, step, 0]), row + np.array([0, 0, step]))
        cols, rows = grid.cells(*ends)
        sides_px = np.hypot(cols[1:] - cols[0], rows[1:] - rows[0]) / step
    across, down = (max(1, math.ceil(side - 1e-3)) if side < 1e6 else 1 for side in sides_px)
    return across, down


def _chunks_under(pieces: RasterGrid, grid: RasterGrid) -> tuple[list[Window], float]:
    """Return the chunks that may reach the grid, and the share of the grid that the file covers."""
    found: set[tuple[int, int]] = set()
    covered_px = 0.0
    steps = np.linspace(0, 1, _LATTICE)
    for block in grid.windows(BLOCK_PX):
        lattice = np.meshgrid(
            block.col + steps * (block.width - 1), block.row + steps * (block.height - 1)
        )
        cols, rows = pieces.cells(*grid.lonlat(*lattice))
        inside = np.abs(cols + 0.5 - pieces.width / 2) <= pieces.width / 2
        inside &= np.abs(rows + 0.5 - pieces.height / 2) <= pieces.height / 2
        covered_px += block.size * inside.mean()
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
    return [window.overlap(pieces.whole) for window in windows], covered_px / grid.whole.size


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
