"""Where the product keeps what it can make or fetch again."""

import os
from pathlib import Path


def user_cache() -> Path:
    if chosen := os.environ.get("FIELDCAST_CACHE"):
        return Path(chosen)
    caches = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(caches or Path.home() / ".cache") / "fieldcast"
