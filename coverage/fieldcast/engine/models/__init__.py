"""Propagation models, as the engine sees them. To add one, implement `PathModel` and list it."""

import importlib

from fieldcast.engine.models.interface import PathModel
from fieldcast.study import Study

MODELS = {"p1546": "P1546", "p1812": "P1812"}  # module: class


def model_names(study: Study) -> tuple[str, str]:
    """Return the models for wanted fields and for interfering ones."""
    model = study.model
    return model.propagation, model.interference_propagation or model.propagation


def model_class(name: str) -> type[PathModel]:
    module = importlib.import_module(f"{__name__}.{name}")  # only a model in use is imported
    return getattr(module, MODELS[name])
