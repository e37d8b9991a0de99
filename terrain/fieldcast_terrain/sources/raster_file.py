"""One raster on disk: opening it, and reading cells with their true values."""

import functools
import math
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import rasterio
from pyproj import CRS
from pyproj.exceptions import ProjError
from rasterio.enums import MaskFlags
from rasterio.errors import CRSError, NotGeoreferencedWarning, RasterioError

from fieldcast_base.errors import InputError
from fieldcast_base.folders import is_utf8, library_path, user_cache
from fieldcast_base.text import printable
from fieldcast_base.vector_math import Floats
from fieldcast_terrain.grid import RasterGrid, Window
from fieldcast_terrain.sources import hgt, vrt
from fieldcast_terrain.sources.finding import ends_with

NODATA = np.inf  # a cell that a file holds, but with no value; NaN is a cell that no file holds
PROJ_VARIABLES = ("PROJ_DATA", "PROJ_LIB")  # in the order in which rasterio obeys them
CELL_RANGE_M = (1e-3, 2.1e7)


def _unusable_proj_variable() -> str | None:
    """Return the variable that points GDAL at a PROJ database which it cannot read, if one does."""
    if name := next((name for name in PROJ_VARIABLES if name in os.environ), None):
        try:
            with rasterio.Env():
                rasterio.crs.CRS.from_epsg(32631)
        except CRSError:
            return name
    return None


def _prefer_bundled_proj_data() -> None:
    """Go back to rasterio's own database where another program, such as PostGIS, set its own."""
    bundled = Path(rasterio.__file__).with_name("proj_data")
    if bundled.is_dir() and _unusable_proj_variable():
        os.environ["PROJ_DATA"] = str(bundled)  # rasterio reads it again for each file
        rasterio.env.set_proj_data_search_path(str(bundled))


_prefer_bundled_proj_data()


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
    is_depth: bool = False  # its vertical axis points down
    layout: vrt.VrtLayout = vrt.VrtLayout()  # noqa: RUF009 (a tuple)

    def __hash__(self) -> int:
        return hash((self.path, self.member))

    @property
    def name(self) -> str:
        """The file's name without its folder; for a member of a zip, the member's."""
        return printable(PurePosixPath(self.member).name or self.path.name)

    @property
    def parts(self) -> tuple[Window, ...]:
        """The cells that the file holds: all of them, but for a VRT with gaps."""
        return self.layout.parts or (self.grid.whole,)

    @staticmethod
    def open(path: Path, member: str = "", member_bytes: int = 0) -> "RasterFile":
        if not path.exists():
            raise InputError(f"{path}: no such file")
        if _is_hgt(path, member):
            size_bytes = member_bytes if member else hgt.unpacked_bytes(path)
            return RasterFile(path, member, hgt.tile_grid(path, member, size_bytes), "m")
        label = _label(path, member)
        with opened_raster(path, member) as dataset:
            if dataset.count == 0 or "complex" in dataset.dtypes[0]:
                raise InputError(f"{label} has no raster band of its own; export the one you mean")
            if not dataset.crs or dataset.transform.is_identity:
                raise InputError(
                    f"{label} has no CRS or no position, so it cannot be placed on Earth; "
                    "assign one, for example with `rio edit-info --crs EPSG:...`"
                )
            crs, unit, is_depth = _crs_and_vertical_axis(dataset.crs.to_wkt())
            grid = RasterGrid(crs, dataset.transform, dataset.width, dataset.height)
            _check_position(label, grid)
            tags = dataset.tags()
            software = tags.get("TIFFTAG_SOFTWARE") or tags.get("NC_GLOBAL#source", "")
            is_vrt = dataset.driver == "VRT" and not member
            return RasterFile(
                path,
                member,
                grid,
                dataset.units[0] or unit,
                () if member else _companions(dataset),
                dataset.count,
                np.dtype(dataset.dtypes[0]).itemsize,
                software.startswith("fieldcast "),
                is_depth or dataset.tags(1).get("positive", "").lower() == "down",
                vrt.layout_of(path.resolve(), _vrt_xml, {}) if is_vrt else vrt.VrtLayout(),
            )

    def read(self, window: Window) -> Floats:
        """Read the first band, with its scale and offset applied, and NODATA where it has none."""
        if _is_hgt(self.path, self.member):
            raw = hgt.read_tile(self.path, self.member, self.grid)[window.slices]
            return np.where(raw == hgt.VOID, np.float32(NODATA), raw)
        cells = rasterio.windows.Window(window.col, window.row, window.width, window.height)
        with opened_raster(self.path, self.member) as dataset, np.errstate(all="ignore"):
            raw = dataset.read(1, window=cells)
            values = raw.astype(np.float32)
            if (dataset.scales[0], dataset.offsets[0]) != (1, 0):
                values = values * dataset.scales[0] + dataset.offsets[0]
            absent = ~np.isfinite(values)
            if dataset.nodata is not None:
                absent |= raw == dataset.nodata
            if not {MaskFlags.all_valid, MaskFlags.nodata} & set(dataset.mask_flag_enums[0]):
                absent |= dataset.read_masks(1, window=cells) == 0
        values[absent] = NODATA
        if self._warped_from:
            rows, cols = np.nonzero(raw == 0)
            places = self.grid.lonlat(cols + window.col, rows + window.row)
            cells = self._warped_from.grid.finite_cells(*places)
            outside = ~np.any([part.holds(*cells) for part in self._warped_from.parts], axis=0)
            values[rows[outside], cols[outside]] = np.nan
        return values

    @functools.cached_property
    def _warped_from(self) -> "RasterFile | None":
        with suppress(InputError):  # a source may have no position of its own
            return RasterFile.open(self.layout.sources[0]) if self.layout.is_warped else None
        return None


def _check_position(label: str, grid: RasterGrid) -> None:
    crs, transform = grid.crs, grid.transform
    if not (crs.is_geographic or crs.is_projected):
        if name := _unusable_proj_variable():
            raise InputError(
                f"the CRS of {label} cannot be looked up, because the environment variable {name} "
                "points at another program's PROJ database; unset it"
            )
        raise InputError(f"{label} has the local CRS {crs.name!r}; assign a real one")
    low_m, high_m = CELL_RANGE_M
    is_sound = all(map(math.isfinite, transform)) and low_m < grid.cell_m < high_m
    if not (is_sound and low_m < grid.nominal_cell_m2 / grid.cell_m < high_m):
        raise InputError(f"{label} has cells of no possible size; check its CRS and its position")
    lon, lat = grid.lonlat((grid.width - 1) / 2, (grid.height - 1) / 2)
    if crs.is_geographic and not (abs(lon) <= 540 and abs(lat) <= 90):
        raise InputError(
            f"{label} lies at {lon:g}, {lat:g}, which is not on the Earth in {crs.name}; assign "
            "its true CRS, for example with `rio edit-info --crs EPSG:...`"
        )


def _vrt_xml(path: Path) -> str:
    with opened_raster(path) as dataset:
        return dataset.tags(ns="xml:VRT").get("xml:VRT", "")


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
        found[path.resolve()] = path if is_utf8(path.resolve()) else path.resolve()
        if path.suffix.lower() == ".vrt":  # GDAL lists a VRT's sources, but not theirs
            with suppress(InputError), opened_raster(path) as inner:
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
def _crs_and_vertical_axis(wkt: str) -> tuple[CRS, str, bool]:
    """Return the horizontal CRS, the unit of heights, and whether they are depths."""
    crs = CRS.from_wkt(wkt)
    if len(axes := crs.axis_info) > 2:
        return crs.to_2d(), axes[2].unit_name, axes[2].direction == "down"
    return crs, "", False


def _is_hgt(path: Path, member: str) -> bool:
    return ends_with(member or path, (".hgt", ".hgt.gz"))


def _label(path: Path, member: str) -> str:
    return f"{path} ({printable(member)})" if member else str(path)


@contextmanager
def opened_raster(path: Path, member: str = "") -> Iterator[Any]:
    """Give rasterio's dataset. Damage that shows while it is open becomes an InputError."""
    # An absolute path is never taken for a URL, whatever the file is called.
    try:
        with library_path(path.resolve()) as name, warnings.catch_warnings():
            address = f"/vsizip/{{{name.as_posix()}}}/{member}" if member else name
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            with rasterio.Env(GTIFF_REPORT_COMPD_CS=True), rasterio.open(address) as dataset:
                yield dataset
    except (RasterioError, CRSError, ProjError, UnicodeError) as error:
        reason = printable(str(error.__cause__ or error).strip().partition("\n")[0])
        advice = "; delete it, and it is downloaded again" if user_cache() in path.parents else ""
        raise InputError(
            f"{_label(path, member)} cannot be read as a raster; it may be corrupt or cut short "
            f"({reason}){advice}"
        ) from None
