"""Broadcast coverage prediction: ITU-R P.1546 and P.1812 over real terrain, to GIS-ready maps.

    study = fieldcast.load_study(fieldcast.sample_study())
    fieldcast.predict(study)               # the maps, as an xarray.Dataset
    fieldcast.run(study, "results")        # GeoTIFFs, a report, and the people served
    fieldcast.explain(study, 5.37, 44.75)  # why this place is or is not served

What docs/reference.md names keeps working in later releases. All else is internal.
"""

import importlib
from typing import TYPE_CHECKING

from fieldcast._version import __version__

__all__ = [
    "Grid",
    "InputError",
    "ListFile",
    "Model",
    "NamedService",
    "Output",
    "Problem",
    "Service",
    "Statistics",
    "Study",
    "StudyWarning",
    "Terrain",
    "Transmitter",
    "WhatIf",
    "__version__",
    "check",
    "compare",
    "criteria",
    "explain",
    "explain_places",
    "load_study",
    "open_result",
    "planning",
    "predict",
    "read_transmitters",
    "run",
    "sample_study",
    "summation",
    "validation",
]

_PACKAGES = ("criteria", "planning", "summation", "validation")
_HOMES = {
    "InputError": "fieldcast_base.errors",
    "Problem": "fieldcast_base.errors",
    "StudyWarning": "fieldcast_base.errors",
    "WhatIf": "fieldcast.api.maps",
    "check": "fieldcast.api.check",
    "compare": "fieldcast.api.folders",
    "explain": "fieldcast.api.places",
    "explain_places": "fieldcast.api.places",
    "open_result": "fieldcast.export",
    "predict": "fieldcast.api.maps",
    "run": "fieldcast.api.folders",
    "sample_study": "fieldcast.study.starter",
}

if TYPE_CHECKING:
    from fieldcast import criteria, planning, summation, validation
    from fieldcast.api.check import check
    from fieldcast.api.folders import compare, run
    from fieldcast.api.maps import WhatIf, predict
    from fieldcast.api.places import explain, explain_places
    from fieldcast.export import open_result
    from fieldcast.study import (
        Grid,
        ListFile,
        Model,
        NamedService,
        Output,
        Service,
        Statistics,
        Study,
        Terrain,
        Transmitter,
        load_study,
        read_transmitters,
    )
    from fieldcast.study.starter import sample_study
    from fieldcast_base.errors import InputError, Problem, StudyWarning
else:  # hidden from type checkers, which would take it to allow any name

    def __getattr__(name: str) -> object:
        """Import on first use: the whole stack takes longer to load than a small map to compute."""
        if name in _PACKAGES or name == "study":
            return importlib.import_module(f"fieldcast.{name}")
        if name in __all__:
            return getattr(importlib.import_module(_HOMES.get(name, "fieldcast.study")), name)
        raise AttributeError(f"module 'fieldcast' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
