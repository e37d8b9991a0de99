"""Paths: those that callers give, those that C libraries can take, and the cache's."""

import contextlib
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

from fieldcast_base.errors import InputError, Problem

AnyPath: TypeAlias = str | os.PathLike[str]


def as_path(name: str, value: object, allowed: str) -> Path:
    if not isinstance(value, str | os.PathLike):
        reason = f"{name} is of the type {type(value).__name__}"
        raise InputError(Problem(reason, key=name, allowed=allowed))
    text = os.fsdecode(value)
    if "\0" in text:
        raise InputError(Problem(key=name, value=text, allowed=allowed))
    return Path(os.path.expanduser(text))  # noqa: PTH111 (never raises)


def is_utf8(path: Path | str) -> bool:
    """Tell whether a path's bytes on disk are UTF-8, as GDAL and netCDF assume."""
    return sys.platform == "win32" or os.fsencode(path) == str(path).encode(errors="replace")


@contextlib.contextmanager
def library_path(path: Path) -> Iterator[Path]:
    """Give an absolute name in UTF-8 for a file, through a link to its folder if need be."""
    path = path.absolute()
    if is_utf8(path):
        yield path
        return
    if not is_utf8(path.name):
        raise InputError(Problem("its name is not UTF-8; rename it", str(path)))
    with tempfile.TemporaryDirectory(prefix="fieldcast-") as folder:
        link = Path(folder, "link")
        link.symlink_to(path.parent)
        yield link / path.name


def user_cache() -> Path:
    if chosen := os.environ.get("FIELDCAST_CACHE"):
        return Path(chosen)
    caches = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(caches or Path.home() / ".cache") / "fieldcast"
