"""Copernicus DEM tiles, downloaded once into a user cache. The product's only use of a network."""

import http.client
import os
import re
import tempfile
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from fieldcast_base.errors import InputError
from fieldcast_base.folders import user_cache
from fieldcast_terrain import geodesy
from fieldcast_terrain.sources.raster_file import RasterFile

URL_VARIABLE = "FIELDCAST_COPERNICUS_URL"
DEFAULT_URL = "https://copernicus-dem-{metres}m.s3.amazonaws.com"
CODES = {90: "30", 30: "10"}  # tile names carry the spacing in tenths of an arc-second
ATTEMPTS, FIRST_WAIT_S, TIMEOUT_S = 4, 0.5, 30.0
MAX_FILE_BYTES = 200_000_000
MAX_TILES = 1500
LISTED_TILE = re.compile(r"Copernicus_DSM_COG_\d\d_([NS]\d\d)_00_([EW]\d\d\d)_00_DEM")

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


class _AbsentError(InputError):
    """The server says that it has no such file."""


def fetch(
    metres: int, corners: Sequence[Corner], progress: Callable[[str, float], None]
) -> CopernicusTiles:
    """Return the tiles at these corners. Only the published list may call a tile ocean."""
    if len(corners) > MAX_TILES:
        raise InputError(
            f"the study needs {len(corners):,} Copernicus tiles; allowed: {MAX_TILES:,}"
        )
    tiles, wanted = (
        CopernicusTiles(),
        {corner: geodesy.srtm_tile_name(*corner) for corner in corners},
    )
    uncached = [name for name in wanted.values() if not _cached(metres, name).exists()]
    land = _land_tiles() if uncached else set()
    queue = [name for name in uncached if name in land]
    for corner, name in wanted.items():
        if name in uncached and name not in land:
            tiles.ocean.append(corner)
            continue
        if name in queue:
            progress(f"Downloading Copernicus tile {name}", queue.index(name) / len(queue))
        path = _tile(metres, name)
        tiles.files.append(path)
        if path != _cached(metres, name):
            tiles.warnings.append(f"Copernicus GLO-30 withholds {name}, so GLO-90 is used there")
    return tiles


def _stem(metres: int, name: str) -> str:
    return f"Copernicus_DSM_COG_{CODES[metres]}_{name[:3]}_00_{name[3:]}_00_DEM"


def _cached(metres: int, name: str) -> Path:
    return user_cache() / "copernicus" / f"{_stem(metres, name)}.tif"


def _tile(metres: int, name: str) -> Path:
    path, stem = _cached(metres, name), _stem(metres, name)
    withheld = path.with_suffix(".withheld")
    if not (path.exists() or withheld.exists()):
        try:
            _download(metres, f"{stem}/{stem}.tif", path, lambda part: _check_tile(part, name))
        except _AbsentError:
            if metres == 90:
                raise
            _tile(90, name)
            withheld.touch()  # so that the next run works offline too
    return path if path.exists() else _tile(90, name)


def _land_tiles() -> set[str]:
    path = user_cache() / "copernicus" / "tileList.txt"  # of GLO-90, which is worldwide
    if not path.exists():
        _download(90, path.name, path, _listed_tiles)
    return _listed_tiles(path)


def _listed_tiles(path: Path) -> set[str]:
    lines = path.read_text(encoding="ascii", errors="replace").split()
    matches = [match for line in lines if (match := LISTED_TILE.match(line))]
    if not lines or len(matches) < len(lines):
        raise InputError("it is not a whole list of tiles")
    return {match[1] + match[2] for match in matches}


def _check_tile(path: Path, name: str) -> None:
    with path.open("rb") as file:
        if file.read(4) not in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
            raise InputError("it is not a TIFF file")
    tile = RasterFile.open(path)
    lon, lat = tile.grid.lonlat(tile.grid.width / 2, tile.grid.height / 2)
    if tile.grid.whole.size > 4000**2 or geodesy.srtm_tile_name(float(lon), float(lat)) != name:
        raise InputError(f"it does not hold {name}")
    tile.read(tile.grid.whole)  # a file cut short opens, but does not read


def _download(metres: int, key: str, path: Path, check: Callable[[Path], object]) -> None:
    """Fetch a file under a temporary name, and let it into the cache only once it checks out."""
    base = os.environ.get(URL_VARIABLE) or DEFAULT_URL
    if not base.lower().startswith(("http://", "https://")):
        raise InputError(f"{URL_VARIABLE} is {base!r}; allowed: an http:// or https:// address")
    url = f"{base.replace('{metres}', str(metres)).rstrip('/')}/{key}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        folder = tempfile.TemporaryDirectory(prefix=".part-", dir=path.parent)
    except OSError as error:
        raise InputError(f"cannot write to the cache {path.parent}: {error.strerror}") from None
    with folder:
        part, reason = Path(folder.name) / path.name, ""
        for attempt in range(ATTEMPTS):
            time.sleep(FIRST_WAIT_S * (2**attempt - 1))
            try:
                _copy(url, part)
                check(part)
                part.replace(path)
                return
            except urllib.error.HTTPError as error:
                reason = f"status {error.code}"
                if error.code in (403, 404):  # S3 answers 403 where it may not list
                    raise _AbsentError(f"cannot download {url}: {reason}") from None
            except (OSError, http.client.HTTPException, ValueError) as error:
                reason = str(error).replace(str(part), "the file")
    raise InputError(
        f"cannot download {url} ({ATTEMPTS} attempts): {reason}. Check the network, or set "
        "terrain.dem to files of your own"
    )


def _copy(url: str, path: Path) -> None:
    with urllib.request.urlopen(url, timeout=TIMEOUT_S) as response, path.open("wb") as file:
        while block := response.read(2**20):
            file.write(block)
            if file.tell() > MAX_FILE_BYTES:
                raise InputError(f"it is over {MAX_FILE_BYTES:,} bytes")
        promised = response.headers.get("Content-Length")
        if promised is not None and int(promised) != file.tell():
            raise InputError(f"only {file.tell():,} of {int(promised):,} bytes arrived")
