"""Turns pydantic's errors into lines that give the key, the value and what is allowed."""

import typing
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from fieldcast_base.errors import suggestion
from fieldcast_base.text import shown

_UNITS = {
    "m": "m",
    "kw": "kW",
    "mhz": "MHz",
    "us": "µs",
    "db": "dB",
    "deg": "degrees",
    "lon": "degrees",
    "lat": "degrees",
    "km": "km",
    "km2": "km²",
    "percent": "%",
    "dbuvm": "dB(µV/m)",
}
_EXPECTED = {
    "float": "a number",
    "finite": "a finite number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text in quotes",
    "path": "a file name in quotes",
    "tuple": "a list in square brackets",
    "model": "a table",
    "dict": "a table",
}


def describe(
    error: ValidationError, model: type[BaseModel], prefix: str, table: str = ""
) -> list[str]:
    """Return one line for each problem, starting with `prefix`."""
    lines: dict[str, str] = {}
    for item in error.errors(include_url=False):
        location = item["loc"]
        if item["type"] != "extra_forbidden":  # pydantic also names the member of a union
            if location[-1:] == ("str",) and isinstance(item["input"], dict):
                continue  # a table was meant, and has errors of its own
            location = tuple(p for p in location if p != "str" and "[" not in str(p))
        key, owner, field = _locate(model, location)
        bare, key = key, ".".join(filter(None, (table, key)))
        if item["type"] == "value_error":
            for line in str(item["ctx"]["error"]).splitlines():
                named = line.removeprefix(bare) if bare and line.startswith(bare) else f": {line}"
                lines[key + line] = key + named if key and not line.startswith(key) else line
        elif item["type"] == "extra_forbidden":
            known = [name for name, info in owner.model_fields.items() if not info.exclude]
            lines[key] = (
                f"{shown(key)} is not a known key; {suggestion(str(item['loc'][-1]), known)}"
            )
        elif item["type"] == "missing" and not isinstance(item["loc"][-1], int):
            lines[key] = f"{key} is missing"
        else:  # a union fails once for each of its members
            lines.setdefault(key, f"{key} is {shown(item['input'])}; {_allowed(item, key, field)}")
    return [prefix + line for line in lines.values()]


def within(annotation: Any) -> Iterator[Any]:
    yield annotation
    for part in typing.get_args(annotation):
        yield from within(part)


def _locate(
    model: type[BaseModel], location: tuple[int | str, ...]
) -> tuple[str, type[BaseModel], FieldInfo | None]:
    """Return the dotted key, the table that holds it, and its field."""
    keys: list[str] = []
    owner, field = model, None
    inner: type[BaseModel] | None = model
    for index, part in enumerate(location):
        if inner and part in inner.model_fields:
            owner, field = inner, inner.model_fields[str(part)]
            keys.append(str(part))
            tables = (t for t in within(field.annotation) if hasattr(t, "model_fields"))
            inner = next(tables, None)
        elif inner and index == len(location) - 1 and isinstance(part, str):
            owner = inner
            keys.append(part)
    return ".".join(keys), owner, field


def _allowed(item: Mapping[str, Any], key: str, field: FieldInfo | None) -> str:
    kind = item["type"]
    if kind.startswith(("greater_than", "less_than")):
        rules = list(field.metadata) if field else []
        for part in within(field.annotation if field else None):
            rules += part.metadata if isinstance(part, FieldInfo) else []
        limits = {
            k: getattr(r, k) for r in rules for k in ("ge", "gt", "le", "lt") if hasattr(r, k)
        }
        words = {"ge": "", "gt": "over ", "le": "", "lt": "under "}
        unit = _UNITS.get(key.replace(".", "_").split("_")[-1], "")
        if len(limits) == 2:
            span = " to ".join(f"{words[name]}{limit:.10g}" for name, limit in limits.items())
            return f"allowed: {span} {unit}".rstrip()
    if kind == "literal_error":
        return f"allowed: {item['ctx']['expected']}"
    if kind == "missing":
        return "more values are needed"
    if kind.endswith(("_type", "_parsing", "_number")) and kind.split("_")[0] in _EXPECTED:
        return f"allowed: {_EXPECTED[kind.split('_')[0]]}"
    message: str = item["msg"].replace(" after validation", "").replace("Tuple", "the list")
    return message.replace("Input", "it").replace("String", "the text")
