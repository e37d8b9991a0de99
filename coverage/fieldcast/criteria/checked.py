"""The base class of the typed models, and the conversion of pydantic's errors to Problems."""

import typing
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic.fields import FieldInfo

from fieldcast_base.errors import InputError, Problem, raise_problems, suggestion
from fieldcast_base.text import shown

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)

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


class _RaisingInputError(ModelMetaclass):
    """The metaclass that turns a constructor's ValidationError into an InputError."""

    # Not in __init__: pydantic would call that for nested models too, and lose their keys.
    def __call__(cls: Any, *arguments: Any, **values: Any) -> Any:
        if arguments:
            needed = (f"{key}=" for key, field in cls.model_fields.items() if field.is_required())
            example = next(needed, f"{next(iter(cls.model_fields))}=")
            raise TypeError(f"{cls.__name__} takes only keywords, such as {example}")
        try:
            return super().__call__(**values)
        except ValidationError as error:
            raise_problems(cls.problems_in(error, values))


class CheckedModel(BaseModel, metaclass=_RaisingInputError):
    """A frozen model that refuses unknown keys, and raises `InputError` for bad values."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def problems_in(cls, error: ValidationError, values: dict[str, Any]) -> list[Problem]:
        """Return what is wrong with `values`, with each key as a study file spells it."""
        return describe(error, cls, table=cls.__name__.lower())

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.__private_attributes__:
            return super().__setattr__(name, value)
        raise AttributeError(
            f"a {type(self).__name__} cannot be changed; replace({name}=...) returns a changed copy"
        )

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        """Show only what is not a default."""
        for name, value in self:
            field = type(self).model_fields[name]
            if field.repr and value != field.get_default(call_default_factory=True):
                yield name, value

    def replace(self, **changes: Any) -> Self:
        """Return a checked copy with these values changed.

        Raises
        ------
        InputError
            If a name or a value is not allowed.
        """
        # Defaults stay unset, because results say which values the study gave.
        given = {name: value for name, value in self if name in self.model_fields_set}
        return type(self)(**(given | changes))


def describe(error: ValidationError, model: type[BaseModel], table: str = "") -> list[Problem]:
    """Return a Problem for each of pydantic's errors. Keys are dotted, and start with `table`."""
    problems: dict[str, Problem] = {}
    for item in error.errors(include_url=False):
        location, kind, value = item["loc"], item["type"], item["input"]
        if kind != "extra_forbidden":  # pydantic also names the member of a union
            if location[-1:] == ("str",) and isinstance(value, dict):
                continue  # a table was meant, and has errors of its own
            location = tuple(p for p in location if p != "str" and "[" not in str(p))
        bare, owner, field = _locate(model, location)
        key = ".".join(filter(None, (table, bare)))
        if kind == "value_error":
            cause = item["ctx"]["error"]
            for problem in (cause if isinstance(cause, InputError) else InputError(cause)).problems:
                keyed = _with_key(problem, key, bare) if key else problem
                problems[str(keyed)] = keyed.at(value=value) if bare else keyed
        elif kind == "extra_forbidden":
            known = [name for name, info in owner.model_fields.items() if not info.exclude]
            reason = f"{shown(key)} is not a known key; {suggestion(str(item['loc'][-1]), known)}"
            problems[key] = Problem(reason, key=key, value=value)
        elif kind == "missing" and not isinstance(item["loc"][-1], int):
            problems[key] = Problem(f"{key} is missing", key=key)
        elif key not in problems:  # a union fails once for each of its members
            allowed = _allowed(item, key, field)
            reason = "" if allowed else f"{key} is {shown(value)}; {_explanation(item)}"
            problems[key] = Problem(reason, key=key, value=value, allowed=allowed)
    return list(problems.values())


def _with_key(problem: Problem, key: str, bare: str) -> Problem:
    """Return a validator's problem with the whole dotted key, in its reason too."""
    reason = problem.reason or f"{problem.key} is {shown(problem.value)}"
    if not reason.startswith(key):
        reason = key + (reason[len(bare) :] if bare and reason.startswith(bare) else f": {reason}")
    return replace(problem, reason=reason, key=key if bare else problem.key or key)


def within(annotation: Any) -> Iterator[Any]:
    """Yield a type annotation and all the annotations nested in it."""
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


def _allowed(item: Mapping[str, Any], key: str, field: FieldInfo | None) -> str | None:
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
            return f"{span} {unit}".rstrip()
    if kind == "literal_error":
        return str(item["ctx"]["expected"])
    is_wrong_type = kind.endswith(("_type", "_parsing", "_number"))
    return _EXPECTED.get(kind.split("_")[0]) if is_wrong_type else None


def _explanation(item: Mapping[str, Any]) -> str:
    if item["type"] == "missing":
        return "more values are needed"
    message: str = item["msg"].replace(" after validation", "").replace("Tuple", "the list")
    return message.replace("Input", "it").replace("String", "the text")
