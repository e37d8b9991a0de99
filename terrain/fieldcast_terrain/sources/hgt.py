"""SRTM .hgt tiles, plain or zipped. GDAL reads them too, but inflates a zip just to open it."""

import gzip
import re
import zlib
from pathlib import Path

import numpy as np
from affine import Affine

from fieldcast_base.errors import InputError
from fieldcast_base.text import printable
from fieldcast_terrain import geodesy
from fieldcast_terrain.grid import RasterGrid
from fieldcast_terrain.sources.finding import ends_with, opened_zip

VOID = -32768
# Rows and columns: 3, 1 and 0.5 arc-seconds, and 1 by 2 beyond 50 degrees of latitude.
_SHAPES = ((1201, 1201), (3601, 3601), (7201, 7201), (3601, 1801))
SHAPES = {2 * rows * cols: (rows, cols) for rows, cols in _SHAPES}  # by file size
NAME = re.compile(r"([NS])(\d\d)([EW])(\d\d\d)(?!\d)", re.IGNORECASE | re.ASCII)


def unpacked_bytes(path: Path) -> int:
    """Return the size of a tile that is in no zip. A gzip file ends with that of its content."""
    size_bytes = path.stat().st_size
    if not ends_with(path, [".gz"]):
        return size_bytes
    with path.open("rb") as file:
        file.seek(max(size_bytes - 4, 0))
        return int.from_bytes(file.read(), "little")


def tile_grid(path: Path, member: str, size_bytes: int) -> RasterGrid:
    """Place a tile by its name, which is that of its south-west sample."""
    name = NAME.match(member.rpartition("/")[2]) or NAME.match(path.name)
    label = f"{path} ({printable(member)})" if member else path
    if not name or int(name[2]) > 90 - (name[1] in "Nn") or int(name[4]) > 180:
        raise InputError(f"{label} has no SRTM name to place it by; allowed: such as N44E005.hgt")
    if size_bytes not in SHAPES:
        raise InputError(
            f"{label} is corrupt or cut short: it has {size_bytes:,} bytes of heights; allowed: "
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
            with opened_zip(path) as archive:
                content = archive.read(member)
        else:
            with gzip.open(path) if ends_with(path, [".gz"]) else path.open("rb") as file:
                content = file.read(2 * grid.whole.size + 1)
        return np.frombuffer(content, ">i2").reshape(grid.height, grid.width)
    except InputError:
        raise
    except (OSError, ValueError, EOFError, zlib.error) as error:
        raise InputError(
            f"{path} cannot be read; it may be corrupt or cut short ({error})"
        ) from None
