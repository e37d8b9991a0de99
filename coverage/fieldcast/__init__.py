"""Broadcast coverage prediction: ITU-R P.1546 over real terrain, to GIS-ready maps."""

import importlib
from typing import TYPE_CHECKING, Any

from fieldcast._version import __version__

if TYPE_CHECKING:
    from fieldcast import summation
    from fieldcast.export import open_result
    from fieldcast.prediction import predict
    from fieldcast.study import (
        Grid,
        Model,
        Output,
        Service,
        Statistics,
        Study,
        Terrain,
        Transmitter,
        load_study,
    )
    from fieldcast.what_if import WhatIf
    from fieldcast_base.errors import InputError

__all__ = [
    "Grid",
    "InputError",
    "Model",
    "Output",
    "Service",
    "Statistics",
    "Study",
    "Terrain",
    "Transmitter",
    "WhatIf",
    "__version__",
    "load_study",
    "open_result",
    "predict",
    "summation",
]

_HOMES = {
    "InputError": "fieldcast_base.errors",
    "WhatIf": "fieldcast.what_if",
    "open_result": "fieldcast.export",
    "predict": "fieldcast.prediction",
}


def __getattr__(name: str) -> Any:
    """Import on first use: the whole stack takes longer to load than a small map to compute."""
    if name == "summation":
        return importlib.import_module("fieldcast.summation")
    if name in __all__:
        return getattr(importlib.import_module(_HOMES.get(name, "fieldcast.study")), name)
    raise AttributeError(f"module 'fieldcast' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
