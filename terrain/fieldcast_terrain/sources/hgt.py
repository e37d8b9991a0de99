"""SRTM .hgt tiles, plain or zipped. GDAL reads them too, but inflates a zip just to open it."""

import re
import zipfile
import zlib
from pathlib import Path

import numpy as np
from affine import Affine

from fieldcast_base.errors import InputError
from fieldcast_terrain import geodesy
from fieldcast_terrain.grid import RasterGrid

VOID = -32768
# Rows and columns: 3, 1 and 0.5 arc-seconds, and 1 by 2 beyond 50 degrees of latitude.
_SHAPES = ((1201, 1201), (3601, 3601), (7201, 7201), (3601, 1801))
SHAPES = {2 * rows * cols: (rows, cols) for rows, cols in _SHAPES}  # by file size
NAME = re.compile(r"([NS])(\d\d)([EW])(\d\d\d)(?!\d)", re.IGNORECASE)
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, OSError, EOFError, ValueError, RuntimeError)


def tile_grid(path: Path, member: str, size_bytes: int) -> RasterGrid:
    """Place a tile by its name, which is that of its south-west sample."""
    name = NAME.match(member.rpartition("/")[2]) or NAME.match(path.name)
    if not name or int(name[2]) > 90 or int(name[4]) > 180:
        raise InputError(f"{path} has no SRTM name to place it by; allowed: such as N44E005.hgt")
    if size_bytes not in SHAPES:
        raise InputError(
            f"{path} is corrupt or cut short: it has {size_bytes:,} bytes of heights; allowed: "
            + " or ".join(f"{size:,}" for size in SHAPES)
        )
    rows, cols = SHAPES[size_bytes]
    south = int(name[2]) * (-1 if name[1] in "Ss" else 1)
    west = int(name[4]) * (-1 if name[3] in "Ww" else 1)
    samples = Affine.translation(west, south + 1) @ Affine.scale(1 / (cols - 1), -1 / (rows - 1))
    return RasterGrid(geodesy.WGS84, samples @ Affine.translation(-0.5, -0.5), cols, rows)


def read_tile(path: Path, member: str, grid: RasterGrid) -> np.ndarray:
    try:
        if member:
            with zipfile.ZipFile(path) as archive:
                content = archive.read(member)
        else:
            content = path.read_bytes()
        return np.frombuffer(content, ">i2").reshape(grid.height, grid.width)
    except ZIP_ERRORS as error:
        raise InputError(
            f"{path} cannot be read; it may be corrupt or cut short ({error})"
        ) from None
