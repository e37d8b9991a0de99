"""The files that a command reads, which it must never remove or overwrite."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from pydantic import BaseModel

from fieldcast.study import Study
from fieldcast_base.errors import InputError, Problem
from fieldcast_terrain.sources.raster_file import companions_of
from fieldcast_terrain.sources.shapefile import PARTS


def study_files(study: Study) -> list[Path]:
    """List the study's file, its lists and patterns, and every file that a setting names."""
    tables = [table for table in vars(study).values() if isinstance(table, BaseModel)]
    values = (value for table in tables for _, value in table)
    items = (item for v in values for item in (v if isinstance(v, tuple) else (v,)))
    return [*study.input_files, *(item for item in items if isinstance(item, Path))]


def refuse_overwriting(targets: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse to replace or remove a file that is one of the inputs, by whatever name or link."""
    existing = {key: path for path in targets if (key := _identity(path))}
    if not existing:
        return
    used = {_identity(part) for path in dict.fromkeys(inputs) for part in _parts(Path(path))}
    reason = (
        "this command reads it, and would overwrite or remove it; write the results somewhere "
        "else, or use a copy of it as the input"
    )
    found = (path for key, path in existing.items() if key in used)
    if paths := [path.with_suffix(".shp") if path.suffix in PARTS else path for path in found]:
        raise InputError(*(Problem(reason, str(path)) for path in paths))


def _parts(path: Path) -> Iterator[Path]:
    """Yield a file, and the files that are read through it."""
    yield path
    if path.suffix.lower() in PARTS:
        yield from map(path.with_suffix, PARTS)
    elif path.suffix.lower() == ".vrt":
        yield from companions_of(path)


def _identity(path: Path) -> tuple[int, int, str] | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    # The name counts too, as some network drives give every file the same number.
    return status.st_dev, status.st_ino, Path(os.path.realpath(path)).name.casefold()
