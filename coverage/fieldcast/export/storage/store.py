"""Whole-grid layers kept on disk, and read and written by windows.

A layer is a headerless array, so tiles of any size can arrive in any order, and a tile that has
been written survives the death of the process.
"""

import errno
import math
import os
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike, NDArray

from fieldcast_terrain.grid import RasterGrid, Window

BLOCK_PX = 512  # for everything derived from the layers; fixed, so that --tile-px changes nothing
# With grid.within, this layer is 1 where pixels were computed. Predicted layers are 0 elsewhere.
INSIDE = "inside"


class Store:
    """The named raster layers of one grid, each in a file of its own."""

    def __init__(self, folder: Path, grid: RasterGrid) -> None:
        self.folder = folder
        self.grid = grid
        self.dtypes: dict[str, np.dtype] = {}
        self._elsewhere: dict[str, Path] = {}

    def path(self, name: str) -> Path:
        return self._elsewhere.get(name, self.folder) / f"{name}.raw"

    def create(self, name: str, dtype: DTypeLike) -> None:
        """Add a layer of zeros. Its space is taken now, so a full disk shows before any work."""
        self.dtypes[name] = np.dtype(dtype).newbyteorder("<")
        size = self.grid.whole.size * self.dtypes[name].itemsize
        with self.path(name).open("wb") as file:
            if not _reserve(file.fileno(), size):
                for start in range(0, size, 1 << 22):
                    file.write(bytes(min(1 << 22, size - start)))

    def reopen(self, name: str, dtype: DTypeLike, folder: Path) -> None:
        """Add a layer that is kept in another folder, with any values that it has there."""
        self._elsewhere[name], self.dtypes[name] = folder, np.dtype(dtype).newbyteorder("<")
        path, size = self.path(name), self.grid.whole.size * self.dtypes[name].itemsize
        if not (path.is_file() and path.stat().st_size == size):
            self.create(name, dtype)

    def share(self, other: "Store", *names: str) -> None:
        """Add those of these layers that another store has, without copying them."""
        for name in other.dtypes.keys() & names:
            self._elsewhere[name], self.dtypes[name] = other.path(name).parent, other.dtypes[name]

    def write(self, name: str, window: Window, values: NDArray) -> None:
        self._rows(name, window, "r+")[:, window.slices[1]] = values

    def add(self, name: str, window: Window, values: NDArray) -> None:
        self._rows(name, window, "r+")[:, window.slices[1]] += values

    def read(self, name: str, window: Window) -> NDArray:
        """Return a window. Where it reaches off the grid, the edge pixels are repeated."""
        inside = window.overlap(self.grid.whole)
        values = np.array(self._rows(name, inside, "r")[:, inside.slices[1]])
        if inside == window:
            return values
        top, left = inside.row - window.row, inside.col - window.col
        bottom, right = window.height - inside.height - top, window.width - inside.width - left
        return np.pad(values, ((top, bottom), (left, right)), mode="edge")

    def inside(self, window: Window) -> NDArray:
        """Tell which pixels of a window were computed."""
        return (
            self.read(INSIDE, window) != 0 if INSIDE in self.dtypes else np.ones(window[2:], bool)
        )

    def read_or(self, name: str, window: Window, nodata: float) -> NDArray:
        """Return a window, with `nodata` at the pixels that were not computed."""
        values = self.read(name, window)
        values[~self.inside(window)] = nodata
        return values

    def thinning_step(self, longest_px: int) -> int:
        return math.ceil(max(self.grid.width, self.grid.height) / longest_px)

    def thinned(self, name: str, step: int) -> NDArray:
        """Return the middle pixel of each square of `step` pixels, so that every value is real."""
        rows, cols = (
            np.minimum(np.arange(0, count, step) + step // 2, count - 1)
            for count in (self.grid.height, self.grid.width)
        )
        bands = []
        for some in np.split(rows, np.flatnonzero(np.diff(rows // 64)) + 1):
            band = Window(int(some[0]), 0, int(some[-1] - some[0]) + 1, self.grid.width)
            bands.append(np.array(self._rows(name, band, "r")[np.ix_(some - some[0], cols)]))
        return np.concatenate(bands)

    def _rows(self, name: str, window: Window, mode: str) -> NDArray:
        # Mapped for one access only: pages that stay mapped count as the process's memory.
        dtype, width = self.dtypes[name], self.grid.width
        offset = window.row * width * dtype.itemsize
        return np.memmap(self.path(name), dtype, mode, offset, (window.height, width))  # type: ignore[call-overload]


def _reserve(descriptor: int, size: int) -> bool:
    allocate = getattr(os, "posix_fallocate", None)
    if allocate is None:
        return False
    try:
        allocate(descriptor, 0, size)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP, errno.ENOSYS):
            raise
        return False
    return True
