"""Paths: those that callers give, and the folder for what can be made or fetched again."""

import os
from pathlib import Path
from typing import TypeAlias

from fieldcast_base.errors import InputError, Problem

AnyPath: TypeAlias = str | os.PathLike[str]


def as_path(name: str, value: object, allowed: str) -> Path:
    if not isinstance(value, str | os.PathLike):
        reason = f"{name} is of the type {type(value).__name__}"
        raise InputError(Problem(reason, key=name, allowed=allowed))
    return Path(os.path.expanduser(value))  # noqa: PTH111 (never raises)


def user_cache() -> Path:
    if chosen := os.environ.get("FIELDCAST_CACHE"):
        return Path(chosen)
    caches = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(caches or Path.home() / ".cache") / "fieldcast"
