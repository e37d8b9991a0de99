"""Readers of stored results, which refuse those in a newer format."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import rasterio
from pyproj import CRS

from fieldcast.export.records import FORMAT_VERSION
from fieldcast_base.errors import InputError, Problem
from fieldcast_terrain.grid import RasterGrid

MANIFEST = ".fieldcast.json"
# Copying a folder often loses its hidden files, so each command's summary lists the files too.
_RECORDS = (MANIFEST, "summary.json", "comparison.json", "plan.json", "validation.json")
PROVENANCE_KEYS = ("title", "source", "format_version", "fingerprint", "thresholds_percent")


def check_folder(folder: Path) -> None:
    """Refuse a folder that holds results in a newer format."""
    for path, record in _records(folder):
        _check_format(path, record["format_version"])


def read_manifest(folder: Path) -> tuple[str, dict[str, str]]:
    """Return which command wrote here, and the stamps of its files that are still there."""
    for _, record in _records(folder):
        if "command" in record and (files := record.get("files")):
            return record["command"], {
                name: files[name] if isinstance(files, dict) else ""
                for name in plain_names(files)
                if (folder / name).is_file()
            }
    return "", {}


@contextlib.contextmanager
def open_raster(path: Path) -> Iterator[tuple[Any, RasterGrid, dict[str, str]]]:
    """Open a GeoTIFF that fieldcast wrote. Give the dataset, its grid and its tags."""
    try:
        with rasterio.open(path.absolute()) as dataset:
            tags = dataset.tags()
            if "format_version" in tags:
                _check_format(path, tags["format_version"])
            if not {*PROVENANCE_KEYS, "crs_wkt"} <= set(tags):
                raise InputError(Problem("it was not written by fieldcast", str(path)))
            crs = CRS.from_wkt(tags["crs_wkt"])
            yield dataset, RasterGrid(crs, dataset.transform, dataset.width, dataset.height), tags
    except rasterio.errors.RasterioIOError as error:
        raise InputError(
            Problem(f"it cannot be read: {error.__cause__ or error}", str(path))
        ) from error


def _records(folder: Path) -> Iterator[tuple[Path, dict[str, Any]]]:
    for name in _RECORDS:
        record = read_json(folder / name)
        if isinstance(record, dict) and {"format_version", "version"} <= set(record):
            yield folder / name, record


def _check_format(path: Path, found: object) -> None:
    if str(found) not in map(str, range(1, FORMAT_VERSION + 1)):
        reason = (
            f"it has format_version {found}, and this fieldcast knows formats up to "
            f"{FORMAT_VERSION}; upgrade fieldcast, or choose another folder"
        )
        raise InputError(Problem(reason, str(path), key="format_version", value=found))


def plain_names(names: Any) -> list[str]:
    """Keep the names of files in the folder itself: an edited list must not reach outside."""
    if not isinstance(names, list | dict):
        return []
    return [n for n in names if isinstance(n, str) and n not in ("", "..") and Path(n).name == n]


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
