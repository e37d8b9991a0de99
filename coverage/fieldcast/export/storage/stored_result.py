"""A folder that `run` wrote, opened for reading only if its rasters are whole.

The folder's record has a digest of each raster. Release 0.1.0 stored none, and a copy may have lost
the record; then each compressed block is tested against its own checksum, and the headers against
one another and against summary.json.
"""

import contextlib
import json
import math
import mmap
import os
import sqlite3
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn
from xml.etree import ElementTree

import numpy as np
import rasterio
from pyproj import CRS
from pyproj.exceptions import ProjError

from fieldcast.export.catalogue import INDEXES, RASTERS, RECEIVED, raster_of
from fieldcast.export.records import describe_grid, plain
from fieldcast.export.storage.reading import (
    PROVENANCE_KEYS,
    check_folder,
    check_format,
    file_digest,
    read_digests,
    read_record,
)
from fieldcast_base.errors import InputError, Problem
from fieldcast_base.folders import library_path
from fieldcast_terrain.grid import RasterGrid

_NAMES = [name for name in RASTERS if name not in ("difference", RECEIVED)]
_SHARED_TAGS = (*PROVENANCE_KEYS, "crs_wkt")
_ADVICE = "run the study into this folder again, or restore the file from a copy"


@dataclass(frozen=True)
class StoredRaster:
    """The header of a GeoTIFF that fieldcast wrote."""

    path: Path
    grid: RasterGrid
    tags: dict[str, str]
    categories: list[str]  # what each value stands for; none for a quantity


class StoredResult:
    """A results folder whose rasters have all been checked, with the grid and tags they share."""

    def __init__(self, folder: Path, needed: str | None = None) -> None:
        if os.path.isfile(folder):  # noqa: PTH113 (never raises)
            allowed = "a folder that `fieldcast run` wrote"
            raise InputError(Problem("it is a file", str(folder), allowed=allowed))
        check_folder(folder)
        self.folder = folder
        paths = [folder / f"{name}.tif" for name in _NAMES]
        self.rasters = {path.stem: _read_header(path) for path in filter(os.path.isfile, paths)}
        if needed and needed not in self.rasters:
            raise InputError(Problem(f"it has no {needed}.tif; run the study into it", str(folder)))
        if not self.rasters:
            reason = "it holds no fieldcast rasters, such as location_probability.tif"
            raise InputError(Problem(reason, str(folder)))
        first = next(iter(self.rasters.values()))
        self.grid, self.tags = first.grid, first.tags
        self._digests = read_digests(folder)
        for raster in self.rasters.values():
            _check_alike(raster, first)
        indexes = [self.rasters[name] for name in INDEXES if name in self.rasters]
        if indexes and indexes[0].categories != indexes[-1].categories:
            _refuse(indexes[0].path, f"its names disagree with those of {indexes[-1].path.name}")
        for raster in self.rasters.values():
            if raster.path.name not in self._digests:
                self._check_without_digest(raster)
            elif self.has_changed(raster.path):
                _refuse(raster.path, "it is not as the run wrote it")

    @property
    def thresholds_percent(self) -> list[float]:
        return _thresholds_percent(self.tags)

    @property
    def parts(self) -> list["StoredResult"]:
        """The results that this one is made of."""
        return [self]

    def dataset(self, name: str) -> contextlib.AbstractContextManager[Any]:
        """Open one of the rasters with rasterio."""
        return _dataset(self.rasters[name].path)

    def has_changed(self, path: Path) -> bool:
        """Tell whether a file differs from its recorded digest, if it has one."""
        with _reading(path):
            return path.name in self._digests and file_digest(path) != self._digests[path.name]

    def geopackage(self) -> Path | None:
        """Return the GeoPackage, if there is one. A GIS may have edited it, but it is sound."""
        path = self.folder / "coverage.gpkg"
        if not path.is_file():
            return None
        if path.name not in self._digests or self.has_changed(path):
            address = f"{path.absolute().as_uri()}?immutable=1"  # leaves no side files
            with _reading(path), contextlib.closing(sqlite3.connect(address, uri=True)) as database:
                if database.execute("pragma quick_check(1)").fetchone() != ("ok",):
                    _refuse(path, "its tables are broken")
        return path

    def _check_without_digest(self, raster: StoredRaster) -> None:
        summary = read_record(self.folder / "summary.json")
        if summary.get("fingerprint") == raster.tags["fingerprint"]:
            stated = summary.get("grid"), summary.get("thresholds_percent"), summary.get("name")
            if not _agrees(raster, *stated):
                _refuse(raster.path, "its header disagrees with summary.json")
        with _dataset(raster.path) as dataset:
            levels = range(len(dataset.overviews(1)))
        for options in ({}, *({"overview_level": level} for level in levels)):
            with _dataset(raster.path, **options) as dataset:
                _check_blocks(raster.path, dataset)
        with _dataset(raster.path) as dataset:
            _check_encoding(raster, dataset)


def _refuse(path: Path, cause: str) -> NoReturn:
    reason = f"it cannot be read, as it is damaged or was changed ({cause}); {_ADVICE}"
    raise InputError(Problem(reason, str(path)))


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(Problem(f"it cannot be read: {error.strerror}", str(path))) from error
    except (rasterio.errors.RasterioError, OSError, sqlite3.Error, zlib.error, ValueError) as error:
        _refuse(path, str(error.__cause__ or error).partition("\n")[0])


@contextlib.contextmanager
def _dataset(path: Path, **options: Any) -> Iterator[Any]:
    # A GIS leaves side files, which could override the georeferencing and the tags.
    alone = rasterio.Env(GDAL_PAM_ENABLED="NO", GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR")
    with library_path(path) as name, alone, contextlib.ExitStack() as stack:
        with _reading(path), warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            dataset = stack.enter_context(rasterio.open(name, driver="GTiff", **options))
        try:
            yield dataset
        except rasterio.errors.RasterioError as error:
            _refuse(path, str(error.__cause__ or error))


def _check_tags(path: Path) -> None:
    """Parse the tags before GDAL does: rasterio prints a traceback if they are not text."""
    with _reading(path), path.open("rb") as file:
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            start = content.find(b"<GDALMetadata>")
            text = content[start : content.find(b"\0", start)]
        try:
            ElementTree.fromstring(text)
        except ElementTree.ParseError:
            _refuse(path, "its tags are unreadable")


def _read_header(path: Path) -> StoredRaster:
    _check_tags(path)
    with _dataset(path) as dataset, _reading(path):
        tags = dataset.tags()
        if "format_version" in tags:
            check_format(path, tags["format_version"])
        if not set(_SHARED_TAGS) <= set(tags):
            _refuse(path, "it lacks the tags that fieldcast writes")
        try:
            crs = CRS.from_wkt(tags["crs_wkt"])
        except ProjError:
            _refuse(path, "its CRS is unreadable")
        categories = json.loads(tags.get("categories", "[]"))
        t = dataset.transform
        is_sound = (
            (crs.is_projected or crs.is_geographic)
            and math.isfinite(sum(t))
            and (t.b == t.d == 0 and t.a > 0 > t.e)
            and all(0 < percent <= 100 for percent in _thresholds_percent(tags))
            and isinstance(categories, list)
            and all(isinstance(name, str) for name in categories)
            and bool(categories) == RASTERS[path.stem].is_category
        )
        if not is_sound:
            _refuse(path, "its header makes no sense")
        grid = RasterGrid(crs, t, dataset.width, dataset.height)
    return StoredRaster(path, grid, tags, categories)


def _thresholds_percent(tags: dict[str, str]) -> list[float]:
    return [float(text) for text in tags["thresholds_percent"].split(",")]


def _check_alike(raster: StoredRaster, first: StoredRaster) -> None:
    if raster.tags["fingerprint"] != first.tags["fingerprint"]:
        reason = f"it and {first.path.name} come from different studies; {_ADVICE}"
        raise InputError(Problem(reason, str(raster.path)))
    one, other = (
        (each.grid.transform, each.grid.whole, [each.tags[key] for key in _SHARED_TAGS])
        for each in (raster, first)
    )
    if one != other:
        _refuse(raster.path, f"its header disagrees with that of {first.path.name}")


def _agrees(raster: StoredRaster, grid: Any, thresholds_percent: Any, name: Any) -> bool:
    """Tell whether a raster's header has what summary.json states."""
    own = describe_grid(raster.grid)
    try:
        return (
            np.allclose(grid["bounds"], own["bounds"], rtol=1e-12, atol=1e-9)
            and (grid["width"], grid["height"]) == (own["width"], own["height"])
            and np.allclose(thresholds_percent, _thresholds_percent(raster.tags), rtol=1e-5)
            and (plain(name) or "Coverage") == raster.tags["title"]
        )
    except (TypeError, KeyError, ValueError):
        return False


def block_extent(dataset: Any, row: int, col: int) -> tuple[int, int]:
    """Return where a block of a GeoTIFF starts and its size, in bytes; 0 if it is absent."""
    offset, size = (
        int(dataset.get_tag_item(f"BLOCK_{item}_{col}_{row}", "TIFF", bidx=1) or 0)
        for item in ("OFFSET", "SIZE")
    )
    return offset, size


def _check_blocks(path: Path, dataset: Any) -> None:
    """Inflate every block to its end. GDAL stops once it has enough, before the checksum."""
    block_bytes = math.prod(dataset.block_shapes[0]) * np.dtype(dataset.dtypes[0]).itemsize
    with _reading(path), path.open("rb") as file:
        for (row, col), _ in dataset.block_windows(1):
            offset, size = block_extent(dataset, row, col)
            file.seek(offset)
            inflater = zlib.decompressobj()
            found = inflater.decompress(file.read(min(size, 2 * block_bytes)), block_bytes + 1)
            if not inflater.eof or len(found) != block_bytes:
                _refuse(path, "a block of pixels is incomplete")


def _check_encoding(raster: StoredRaster, dataset: Any) -> None:
    """Check what turns the bytes of a block into values, and that each category has a name."""
    spec = raster_of(raster.path.stem, len(raster.categories) - 1)
    predictor = None if spec.is_category else "3" if spec.dtype == "float32" else "2"
    structure = dataset.tags(ns="IMAGE_STRUCTURE")
    found = dataset.dtypes, structure.get("COMPRESSION"), structure.get("PREDICTOR")
    if found != ((spec.dtype,), "DEFLATE", predictor):
        _refuse(raster.path, "its pixels are not stored as fieldcast stores them")
    for block in raster.grid.windows(1024) if raster.categories else ():
        values = dataset.read(1, window=block.slices)
        if ((values >= len(raster.categories)) & (values != spec.nodata)).any():
            _refuse(raster.path, "a category has no name")
