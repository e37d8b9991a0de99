"""One raster on disk: finding it, opening it, and reading cells with their true values."""

import functools
import glob
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from pyproj import CRS
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from fieldcast_base.errors import InputError
from fieldcast_base.vector_math import Floats
from fieldcast_terrain.grid import RasterGrid, Window
from fieldcast_terrain.sources import hgt

NODATA = np.inf  # a cell that a file holds, but with no value; NaN is a cell that no file holds
MAX_UNZIPPED_BYTES = 2**30
FOLDER_SUFFIXES = (".tif", ".tiff", ".hgt", ".zip", ".dt0", ".dt1", ".dt2", ".asc", ".bil", ".img")
SIDECAR_SUFFIXES = (".xml", ".prj", ".tfw", ".ovr", ".hdr", ".msk", ".md", ".txt", ".qml")


def find_files(entries: Iterable[Path]) -> list[Path]:
    """Expand files, folders and globs, keeping the order of the entries."""
    files: list[Path] = []
    for entry in entries:
        pattern = glob.iglob(str(entry), recursive=True)  # noqa: PTH207 (Path's is not absolute)
        matches = [entry] if entry.exists() else map(Path, pattern)
        found = [entry] if entry.is_file() else sorted(f for m in matches for f in _rasters_at(m))
        if not found:
            kinds = ", ".join(FOLDER_SUFFIXES)
            what = f"holds no raster ({kinds})" if entry.is_dir() else "matches no file"
            raise InputError(f"{entry} {what}")
        files += found
    return list(dict.fromkeys(files))


def _rasters_at(path: Path) -> Iterator[Path]:
    if path.is_dir():
        for file in path.rglob("*"):
            is_hidden = any(part.startswith(".") for part in file.relative_to(path).parts)
            if file.suffix.lower() in FOLDER_SUFFIXES and not is_hidden:
                yield file
    elif path.suffix.lower() not in SIDECAR_SUFFIXES:
        yield path


@dataclass(frozen=True)
class RasterFile:
    """One georeferenced raster, in a file or inside a zip."""

    path: Path
    member: str  # its name inside a zip, or ""
    grid: RasterGrid
    unit: str  # of the values, as the file names it; "" if it does not
    companions: tuple[Path, ...] = ()  # sidecar files, and those that a VRT points to
    bands: int = 1
    cell_bytes: int = 2
    is_result: bool = False  # fieldcast wrote it

    @staticmethod
    def open(path: Path) -> "RasterFile":
        if not path.exists():
            raise InputError(f"{path}: no such file")
        zipped = path.suffix.lower() == ".zip"
        member, size_bytes = _only_member(path) if zipped else ("", path.stat().st_size)
        if _is_hgt(path, member):
            return RasterFile(path, member, hgt.tile_grid(path, member, size_bytes), "m")
        with _dataset(path, member) as dataset:
            if dataset.count == 0:
                raise InputError(f"{path} has no raster band of its own; export the one you mean")
            if not dataset.crs or dataset.transform.is_identity:
                raise InputError(
                    f"{path} has no CRS or no position, so it cannot be placed on Earth; "
                    "assign one, for example with `rio edit-info --crs EPSG:...`"
                )
            crs, unit = _crs_and_height_unit(dataset.crs.to_wkt())
            if not (crs.is_geographic or crs.is_projected):
                raise InputError(f"{path} has the local CRS {crs.name!r}; assign a real one")
            grid = RasterGrid(crs, dataset.transform, dataset.width, dataset.height)
            return RasterFile(
                path,
                member,
                grid,
                dataset.units[0] or unit,
                () if member else _companions(dataset),
                dataset.count,
                np.dtype(dataset.dtypes[0]).itemsize,
                dataset.tags().get("TIFFTAG_SOFTWARE", "").startswith("fieldcast "),
            )

    def read(self, window: Window) -> Floats:
        """Read the first band, with its scale and offset applied, and NODATA where it has none."""
        if _is_hgt(self.path, self.member):
            raw = hgt.read_tile(self.path, self.member, self.grid)[window.slices]
            return np.where(raw == hgt.VOID, np.float32(NODATA), raw)
        cells = rasterio.windows.Window(window.col, window.row, window.width, window.height)
        with _dataset(self.path, self.member) as dataset:
            raw = dataset.read(1, window=cells)
            absent = ~np.isfinite(raw) if raw.dtype.kind == "f" else np.zeros(raw.shape, bool)
            with np.errstate(over="ignore"):
                if dataset.nodata is not None:
                    absent |= raw == dataset.nodata
                elif rasterio.enums.MaskFlags.per_dataset in dataset.mask_flag_enums[0]:
                    absent |= dataset.read_masks(1, window=cells) == 0
                values = raw.astype(np.float32)
                if (dataset.scales[0], dataset.offsets[0]) != (1, 0):
                    values = values * dataset.scales[0] + dataset.offsets[0]
        values[absent] = NODATA
        return values


def companions_of(path: Path) -> tuple[Path, ...]:
    """Return the other files that a raster is read from; none if this is no raster."""
    try:
        return RasterFile.open(path).companions
    except InputError:
        return ()


def _companions(dataset: Any) -> tuple[Path, ...]:
    found: dict[Path, Path] = {}  # by the file itself, so that a loop of VRTs ends
    names = list(dataset.files[1:])
    for name in names:
        path = _file_on_disk(name)
        if path is None or path.resolve() in found:
            continue
        found[path.resolve()] = path
        if path.suffix.lower() == ".vrt":  # GDAL lists a VRT's sources, but not theirs
            with suppress(InputError), _dataset(path, "") as inner:
                names += inner.files[1:]
    return tuple(found.values())


def _file_on_disk(name: str) -> Path | None:
    """Return the file that one of GDAL's names stands for: for a member, its archive."""
    if not name.startswith("/vsi"):
        return Path(name)
    if archived := re.fullmatch(r"/vsi(?:zip|gzip|tar)/(?:\{(.*)\}.*|(.*))", name):
        path = Path(archived[1] or archived[2])
        return next(filter(Path.is_file, [path, *path.parents]), None)
    return None


@functools.cache  # one object for all the tiles of a mosaic
def _crs_and_height_unit(wkt: str) -> tuple[CRS, str]:
    crs = CRS.from_wkt(wkt)
    axes = crs.axis_info
    return (crs.to_2d(), axes[2].unit_name) if len(axes) > 2 else (crs, "")


def _is_hgt(path: Path, member: str) -> bool:
    return (member or path.name).lower().endswith(".hgt")


@contextmanager
def _dataset(path: Path, member: str) -> Iterator[Any]:
    # An absolute path is never taken for a URL, whatever the file is called.
    address = f"/vsizip/{{{path.resolve().as_posix()}}}/{member}" if member else path.resolve()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            with rasterio.Env(GTIFF_REPORT_COMPD_CS=True), rasterio.open(address) as dataset:
                yield dataset
    except RasterioError as error:
        reason = str(error.__cause__ or error).strip().partition("\n")[0]
        raise InputError(
            f"{path} cannot be read as a raster; it may be corrupt or cut short ({reason})"
        ) from None


def _only_member(path: Path) -> tuple[str, int]:
    """Return the name and the unzipped size of the one raster in a zip."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = [
                member
                for member in archive.infolist()
                if member.filename.lower().endswith((".hgt", ".tif", ".tiff", ".asc"))
                and not member.filename.rpartition("/")[2].startswith(".")
            ]
    except hgt.ZIP_ERRORS as error:
        raise InputError(f"{path} is corrupt or cut short: {error}") from None
    if len(members) != 1:
        raise InputError(f"{path} holds {len(members)} rasters; allowed: one, so unzip it")
    if members[0].file_size > MAX_UNZIPPED_BYTES:
        raise InputError(
            f"{path} unzips to {members[0].file_size:,} bytes; allowed: {MAX_UNZIPPED_BYTES:,}"
        )
    return members[0].filename, members[0].file_size
