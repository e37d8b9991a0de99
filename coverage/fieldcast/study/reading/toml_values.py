"""Prepares the values of a study file for a model."""

import re
import typing
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from fieldcast.criteria.checked import within
from fieldcast.study.reading.files import typed_path
from fieldcast_base.text import shown, spelled_as

DOWNLOADED_DEMS = ("copernicus-90", "copernicus-30")


def prepare(
    values: Any, model: type[BaseModel], folder: Path, problems: list[str], prefix: str = ""
) -> Any:
    """Make paths absolute and lone values lists, in a table and in all the tables within it."""
    if not isinstance(values, dict):
        return values
    prepared = dict(values)
    for key, value in values.items():
        if key not in model.model_fields:
            continue
        types = list(within(model.model_fields[key].annotation))
        if inner := next((t for t in types if hasattr(t, "model_fields")), None):
            prepared[key] = _each(value, prepare, inner, folder, problems, f"{prefix}{key}.")
            continue
        is_list = any(typing.get_args(t)[-1:] == (...,) for t in types)
        if is_list and isinstance(value, str | int | float):
            value = [value]
        items = value if isinstance(value, list) else [value]
        if bool not in types and any(isinstance(item, bool) for item in items):
            # Pydantic would take true for 1.
            problems.append(f"{prefix}{key} is {shown(value).lower()}; that is not allowed here")
            del prepared[key]
        elif float in types and any(_is_grouped(item) for item in items):
            problems.append(f"{prefix}{key} is {shown(value)}; write a number without quotes")
            del prepared[key]
        elif Path in types:
            keywords = [t for t in types if isinstance(t, str)]
            keywords += DOWNLOADED_DEMS if key == "dem" else ()
            if any(isinstance(item, str) and not item.strip() for item in items):
                problems.append(f"{prefix}{key} is empty; give a file, or leave the key out")
            prepared[key] = _each(value, _path, keywords, folder)
        else:
            prepared[key] = value
    return prepared


def _each(value: Any, function: Any, *arguments: Any) -> Any:
    if isinstance(value, list):
        return [function(item, *arguments) for item in value]
    return function(value, *arguments)


def _is_grouped(value: Any) -> bool:
    return isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", value) is not None


def _path(value: Any, keywords: list[str], folder: Path) -> Any:
    if not isinstance(value, str):
        return value
    word = spelled_as(value, keywords)
    return word if word in keywords else typed_path(value, folder)
