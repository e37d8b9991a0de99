"""Raster files in any CRS and cell size, read as one onto a grid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from fieldcast_base.vector_math import Doubles, Flags, Floats
from fieldcast_terrain.grid import RasterGrid, Window
from fieldcast_terrain.sources.raster_file import NODATA, RasterFile
from fieldcast_terrain.sources.rasters import files_of

Reader = Callable[[RasterFile, Window], Floats]
ALIGNED_WITHIN_CELLS = 0.02
MAX_CELLS_PER_READ = 2**23
BLOCK_CELLS = 1024


def _offset(grid: RasterGrid, lattice: RasterGrid) -> tuple[int, int] | None:
    """Return the row and column where `grid` starts on `lattice`, if their cells coincide."""
    if grid.crs is not lattice.crs and not grid.crs.equals(lattice.crs, ignore_axis_order=True):
        return None
    relative = ~lattice.transform @ grid.transform
    cols, rows = np.array([relative @ corner for corner in grid.corners]).T
    expected_cols, expected_rows = np.array(grid.corners).T
    col, row = round(cols[0]), round(rows[0])
    misses = np.r_[cols - col - expected_cols, rows - row - expected_rows]
    return (row, col) if np.abs(misses).max() < ALIGNED_WITHIN_CELLS else None


@dataclass
class _AlignedFiles:
    """Files whose cells lie on one lattice, so that they join with no resampling."""

    lattice: RasterGrid
    places: list[Window] = field(default_factory=list)  # of each part of each file
    owners: list[tuple[RasterFile, Window]] = field(default_factory=list)  # with its first cell

    def add(self, file: RasterFile) -> bool:
        # Each copy a turn of the Earth away counts too, for studies across the 180° meridian.
        offsets = [_offset(copy, self.lattice) for copy in file.grid.wrapped_copies()]
        for row, col in filter(None, offsets):
            self.places += [part.within(Window(-row, -col, 0, 0)) for part in file.parts]
            self.owners += [(file, Window(row, col, 0, 0))] * len(file.parts)
        return any(offsets)

    def fill_gaps(self, window: Window, reader: Reader, values: Floats) -> None:
        for place, (file, corner) in zip(self.places, self.owners, strict=True):
            shared = place.overlap(window)
            if shared.size:
                read = reader(file, shared.within(corner))
                _fill_gaps(values[shared.within(window).slices], read)

    def resample(self, target: RasterGrid, window: Window, reader: Reader, nearest: bool) -> Floats:
        cols, rows = target.interpolate(
            window, lambda *nodes: np.stack(self.lattice.finite_cells(*target.lonlat(*nodes)))
        )
        source = Window.around(cols, rows)
        if not any(place.overlap(source).size for place in self.places):
            return np.full(cols.shape, np.nan, np.float32)
        values = np.full((source.height, source.width), np.nan, np.float32)
        self.fill_gaps(source, reader, values)
        return sample(values, cols - source.col, rows - source.row, nearest)


def _fill_gaps(values: Floats, new: Floats) -> None:
    np.copyto(values, new, where=np.isnan(values) | ((values == NODATA) & ~np.isnan(new)))


def sample(values: np.ndarray, cols: Doubles, rows: Doubles, nearest: bool = False) -> Floats:
    """Interpolate bilinearly. Beside a gap, and beyond the edge, the nearest cell counts."""
    height, width = values.shape
    cols, rows = np.clip(cols, 0, width - 1), np.clip(rows, 0, height - 1)
    closest = values[(rows + 0.5).astype(np.intp), (cols + 0.5).astype(np.intp)]
    if nearest:
        return closest
    col = np.minimum(cols.astype(np.intp), width - 2)
    row = np.minimum(rows.astype(np.intp), height - 2)
    across, down = cols - col, rows - row
    with np.errstate(invalid="ignore"):
        upper = values[row, col] * (1 - across) + values[row, col + 1] * across
        lower = values[row + 1, col] * (1 - across) + values[row + 1, col + 1] * across
        blended = upper * (1 - down) + lower * down
    return np.where(np.isfinite(blended), blended, closest).astype(np.float32)


class Mosaic:
    """Raster files read as one. Where they overlap the finest wins, and then the first listed."""

    def __init__(
        self,
        files: Sequence[RasterFile],
        near_lonlat: tuple[float, float],
        reader: Reader = RasterFile.read,
        warnings: Sequence[str] = (),
    ) -> None:
        self._reader = reader
        self._groups: list[_AlignedFiles] = []
        self.paths = files_of(files)
        self.warnings = list(warnings)
        self.files_read: set[RasterFile] = set()
        for file in sorted(files, key=lambda file: round(file.grid.nominal_cell_m2, 1)):
            if not any(group.add(file) for group in self._groups):
                self._groups.append(_AlignedFiles(file.grid.anchored(*near_lonlat)))
                self._groups[-1].add(file)

    def finest_lattice(self, lon: Doubles, lat: Doubles) -> RasterGrid | None:
        """Return the lattice of the finest files that hold any of these places."""
        groups = [group for group in self._groups if self._holds(group, lon, lat).any()]
        return groups[0].lattice if groups else None

    def covers(self, lon: Doubles, lat: Doubles) -> Flags:
        covered = np.zeros(np.shape(lon), bool)
        for group in self._groups:
            covered |= self._holds(group, lon, lat)
        return covered

    @staticmethod
    def _holds(group: _AlignedFiles, lon: Doubles, lat: Doubles) -> Flags:
        cols, rows = group.lattice.finite_cells(lon, lat)
        reach = Window.around(cols, rows)
        held = np.zeros(cols.shape, bool)
        for place in group.places:
            if place.overlap(reach).size:
                held |= place.holds(cols, rows)
        return held

    def extent(self, target: RasterGrid, window: Window) -> list[Window]:
        """Return the parts of a window of `target` that may hold data."""
        parts = []
        for group in self._groups:
            offset = _offset(target, group.lattice)
            if offset is None:
                return [window]
            corner = Window(*offset, 0, 0)
            parts += [place.within(corner).overlap(window) for place in group.places]
        return [part for part in parts if part.size]

    def read(self, target: RasterGrid, window: Window, nearest: bool = False) -> Floats:
        """Return a window of `target`: NODATA where files have no value, NaN outside them."""
        values = np.full((window.height, window.width), np.nan, np.float32)
        for group in self._groups:
            if offset := _offset(target, group.lattice):
                source = Window(window.row + offset[0], window.col + offset[1], *window[2:])
                group.fill_gaps(source, self._read_file, values)
                continue
            finer_by = max(target.nominal_cell_m2 / group.lattice.nominal_cell_m2, 8)
            for part in window.split(max(1, int((MAX_CELLS_PER_READ / finer_by) ** 0.5))):
                so_far = values[part.within(window).slices]
                if not np.isfinite(so_far).all():
                    _fill_gaps(so_far, group.resample(target, part, self._read_file, nearest))
        return values

    def read_at(self, lon: Doubles, lat: Doubles) -> Floats:
        """Return the cells under scattered places, reading only the blocks that hold some."""
        values = np.full(lon.shape, np.nan, np.float32)
        for group in self._groups:
            cols, rows = (np.rint(a).astype(int) for a in group.lattice.finite_cells(lon, lat))
            blocks = np.stack([rows // BLOCK_CELLS, cols // BLOCK_CELLS])
            found = np.empty_like(values)
            for block in np.unique(blocks, axis=1).T:
                here = (blocks == block[:, None]).all(axis=0)
                window = Window.around(cols[here], rows[here])
                cells = np.full(window[2:], np.nan, np.float32)
                group.fill_gaps(window, self._read_file, cells)
                found[here] = cells[rows[here] - window.row, cols[here] - window.col]
            _fill_gaps(values, found)
        return values

    def _read_file(self, file: RasterFile, window: Window) -> Floats:
        self.files_read.add(file)
        return self._reader(file, window)
