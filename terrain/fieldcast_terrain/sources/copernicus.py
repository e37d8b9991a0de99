"""Copernicus DEM tiles, downloaded once into a user cache. The product's only use of a network."""

import functools
import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from fieldcast_base.errors import InputError
from fieldcast_base.folders import user_cache
from fieldcast_terrain import geodesy
from fieldcast_terrain.grid import Window
from fieldcast_terrain.sources.download import ATTEMPTS, RefusedError, download
from fieldcast_terrain.sources.raster_file import RasterFile

URL_VARIABLE = "FIELDCAST_COPERNICUS_URL"
DEFAULT_URL = "https://copernicus-dem-{metres}m.s3.amazonaws.com"
CODES = {90: "30", 30: "10"}  # tile names carry the spacing in tenths of an arc-second
MAX_TILES = 1500
LISTED_TILE = re.compile(r"Copernicus_DSM_COG_(\d\d)_([NS]\d\d)_00_([EW]\d\d\d)_00_DEM")

Corner = tuple[int, int]  # a tile's west and south edges


def credit(metres: int) -> str:
    """Return the notice that the licence requires on derived work."""
    product = f"Copernicus WorldDEM-{metres}"
    return (
        f"Produced using {product} © DLR e.V. 2010-2014 and © Airbus Defence and Space GmbH "
        "2014-2018 provided under COPERNICUS by the European Union and ESA; all rights reserved. "
        "The organisations in charge of the Copernicus programme by law or by delegation do not "
        f"incur any liability for any use of the {product}."
    )


@dataclass
class CopernicusTiles:
    """The cached files of some tiles, and the tiles that are open ocean."""

    files: list[Path] = field(default_factory=list)
    ocean: list[Corner] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    metres: set[int] = field(default_factory=set)  # of the products that the files belong to


def fetch(
    metres: int, corners: Sequence[Corner], progress: Callable[[str, float], None]
) -> CopernicusTiles:
    """Return the tiles at these corners. A refusal alone never makes a tile ocean."""
    if len(corners) > MAX_TILES:
        raise InputError(
            f"the study needs {len(corners):,} Copernicus tiles; allowed: {MAX_TILES:,}"
        )
    tiles, fetcher = CopernicusTiles(), _Fetcher()
    names = {corner: geodesy.srtm_tile_name(*corner) for corner in corners}
    uncached = [name for name in names.values() if not _is_cached(metres, name)]
    queue = [name for name in uncached if fetcher.is_land(name)]
    for corner, name in names.items():
        if name in uncached and name not in queue:
            tiles.ocean.append(corner)
            continue
        used_m = metres
        if name in queue:
            progress(f"Downloading Copernicus tile {name}", queue.index(name) / len(queue))
            used_m = fetcher.get(metres, name)
        tiles.files.append(_cached(used_m, name))
        tiles.metres.add(used_m)
    tiles.warnings = fetcher.warnings
    return tiles


class _Fetcher:
    """Asks the server for lists and tiles, and notes what it could not settle."""

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self._is_offline = False  # once it is, questions that were answered before are not put

    @functools.cached_property
    def _land(self) -> tuple[set[str], bool]:
        """The tiles in the list of GLO-90, which is worldwide, and whether that is surely whole."""
        path = _folder() / "tileList.txt"
        length = path.with_suffix(".bytes")  # kept only where the server vouched for it
        with suppress(InputError, OSError):
            if not length.exists() or length.read_bytes() == b"%d" % path.stat().st_size:
                return _listed_tiles(path, 90), length.exists()
        is_whole = download(_url(90, path.name), path, lambda part: _listed_tiles(part, 90))
        length.unlink(missing_ok=True)
        if is_whole:
            length.write_bytes(b"%d" % path.stat().st_size)
        return _listed_tiles(path, 90), is_whole

    @functools.cached_property
    def _released(self) -> set[str]:
        """The tiles in the list of GLO-30, which may grow; none if there is no such list."""
        path = _folder() / "tileList-30.txt"
        with suppress(InputError):
            download(_url(30, "tileList.txt"), path, lambda part: _listed_tiles(part, 30), 1)
            return _listed_tiles(path, 30)
        return set()

    def is_land(self, name: str) -> bool:
        """Tell land from ocean. Where the list may be cut short, the server is asked once too."""
        listed, is_whole = self._land
        ocean = _cached(90, name).with_suffix(".ocean")
        if name in listed or _is_cached(90, name):
            return True
        if is_whole or ocean.exists():
            return False
        try:
            self._ask_again(90, name)
            return True
        except RefusedError:
            with suppress(OSError):
                ocean.touch()
        except InputError:
            self.warnings.append(
                f"{name} counts as ocean, because the list of Copernicus tiles lacks it; the "
                "server could not be asked to confirm that"
            )
        return False

    def get(self, metres: int, name: str) -> int:
        """Put a tile into the cache, and return the spacing of the product that has it."""
        if metres == 90:
            if not _is_cached(90, name):
                _download_tile(90, name, must_exist=True)
            return 90
        withheld = _cached(30, name).with_suffix(".withheld")  # so that a later run works offline
        try:
            (self._ask_again if withheld.exists() else _download_tile)(30, name)
            return 30
        except RefusedError:
            if name in self._released:  # so the refusal was a proxy's, or a passing fault
                _download_tile(30, name, must_exist=True)
                return 30
        except InputError:
            if not withheld.exists():
                raise
        self.get(90, name)
        with suppress(OSError):
            withheld.touch()
        self.warnings.append(
            f"Copernicus GLO-30 withholds {name}, or its server refuses it, so GLO-90 is used there"
        )
        return 90

    def _ask_again(self, metres: int, name: str) -> None:
        """Try once for a tile that is not expected to be there."""
        if self._is_offline:
            raise InputError("the server cannot be reached")
        try:
            _download_tile(metres, name, attempts=1)
        except InputError as error:
            self._is_offline = not isinstance(error, RefusedError)
            raise


def _stem(metres: int, name: str) -> str:
    return f"Copernicus_DSM_COG_{CODES[metres]}_{name[:3]}_00_{name[3:]}_00_DEM"


def _folder() -> Path:
    return user_cache() / "copernicus"


def _cached(metres: int, name: str) -> Path:
    return _folder() / f"{_stem(metres, name)}.tif"


def _is_cached(metres: int, name: str) -> bool:
    """Tell whether the cache has the tile, and has it up to its last block."""
    try:
        tile = RasterFile.open(_cached(metres, name))
        tile.read(Window(tile.grid.height - 1, tile.grid.width - 1, 1, 1))
    except InputError:
        return False
    return True


def _url(metres: int, key: str) -> str:
    base = os.environ.get(URL_VARIABLE) or DEFAULT_URL
    if not base.lower().startswith(("http://", "https://")):
        raise InputError(f"{URL_VARIABLE} is {base!r}; allowed: an http:// or https:// address")
    return f"{base.replace('{metres}', str(metres)).rstrip('/')}/{key}"


def _download_tile(
    metres: int, name: str, attempts: int = ATTEMPTS, must_exist: bool = False
) -> None:
    stem, check = _stem(metres, name), functools.partial(_check_tile, name=name)
    download(_url(metres, f"{stem}/{stem}.tif"), _cached(metres, name), check, attempts, must_exist)


def _listed_tiles(path: Path, metres: int) -> set[str]:
    lines = path.read_text(encoding="ascii", errors="replace").split()
    matches = [match for line in lines if (match := LISTED_TILE.match(line))]
    if not lines or len(matches) < len(lines):
        raise InputError("it is not a whole list of tiles")
    # A mirror may serve one list for both products. Any tile that it names is land.
    return {match[2] + match[3] for match in matches if metres == 90 or match[1] == CODES[metres]}


def _check_tile(path: Path, name: str) -> None:
    with path.open("rb") as file:
        if file.read(4) not in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
            raise InputError("it is not a TIFF file")
    tile = RasterFile.open(path)
    lon, lat = tile.grid.lonlat(tile.grid.width / 2, tile.grid.height / 2)
    if tile.grid.whole.size > 4000**2 or geodesy.srtm_tile_name(float(lon), float(lat)) != name:
        raise InputError(f"it does not hold {name}")
    tile.read(tile.grid.whole)  # a file cut short opens, but does not read
