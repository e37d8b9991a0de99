"""Propagation models. They take and return numbers, and know no CRS and no user's file."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fieldcast_propagation import p1546, p1812

__all__ = ["p1546", "p1812"]


def __getattr__(name: str) -> ModuleType:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f"{__name__}.{name}")  # only a model in use is imported
