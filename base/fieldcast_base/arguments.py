"""Turns the failure of a public call that was given the wrong type into an InputError."""

import dataclasses
import functools
import inspect
import os
import types
import typing
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from numbers import Integral, Real
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from fieldcast_base.errors import InputError, Problem

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_FAILURES = (TypeError, AttributeError, ValueError, LookupError)
_PLAIN: dict[Any, tuple[Any, str]] = {
    float: (Real, "a number"),
    int: (Integral, "a whole number"),
    bool: (bool | np.bool_, "True or False"),
    str: (str, "text"),
    types.NoneType: (types.NoneType, "None"),
}


def public_call(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """If a call fails, blame any argument that does not fit its annotation.

    Looking only after a failure costs nothing, and leaves callers free to pass whatever works.
    """

    @functools.wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        try:
            return function(*args, **kwargs)
        except InputError:
            raise
        except _FAILURES as error:
            signature = inspect.signature(function)
            try:
                given = signature.bind(*args, **kwargs).arguments
            except TypeError:
                raise error from None
            named = (p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD)
            if problems := list(_misfits({p.name: p.annotation for p in named}, given)):
                raise InputError(*problems) from error
            raise

    return call


def _misfits(annotations: Mapping[str, Any], values: Mapping[str, Any]) -> Iterator[Problem]:
    for name, annotation in annotations.items():
        if name not in values:
            continue
        value = values[name]
        if allowed := _allowed_instead(value, annotation):
            reason = f"{name} is of the type {type(value).__name__}"
            if isinstance(value, list | tuple | dict) and (
                "a list" in allowed or "a dict" in allowed
            ):
                reason += ", or holds the wrong type"
            yield Problem(reason, key=name, value=value, allowed=allowed)
        elif dataclasses.is_dataclass(value) and not isinstance(value, type):
            fields = dataclasses.fields(value)
            yield from _misfits(
                {f.name: f.type for f in fields}, {f.name: getattr(value, f.name) for f in fields}
            )


def _allowed_instead(value: Any, annotation: Any) -> str:
    """Say what an annotation allows, unless the value fits it or it cannot be judged."""
    kind, parts = typing.get_origin(annotation) or annotation, typing.get_args(annotation)
    if annotation in (ArrayLike, ArrayLike | None):
        is_absent = value is None and annotation != ArrayLike
        return "" if is_absent or _is_numeric(value) else "a number, or an array of numbers"
    if kind in (typing.Union, types.UnionType):
        each = [_allowed_instead(value, part) for part in parts]
        return " or ".join(dict.fromkeys(each)) if all(each) else ""
    if kind is Any or kind is inspect.Parameter.empty or not isinstance(kind, type):
        return ""
    if kind in _PLAIN:
        return "" if isinstance(value, _PLAIN[kind][0]) else _PLAIN[kind][1]
    if issubclass(kind, os.PathLike):
        return "" if isinstance(value, str | os.PathLike) else "a path"
    if kind is Callable:
        return "" if callable(value) else "a function"
    if issubclass(kind, Mapping):
        if not isinstance(value, Mapping):
            return "a dict"
        wrong = _allowed_for_each(value.values(), parts[-1] if parts else Any)
        return wrong and f"a dict, each value {wrong}"
    if parts and issubclass(kind, Iterable):
        is_list = isinstance(value, Iterable) and getattr(value, "ndim", 1) == 1
        if not is_list or isinstance(value, bytes | Mapping):
            return "a list"
        is_uniform = len(set(parts) - {...}) == 1
        items = value if is_uniform and isinstance(value, Collection) else ()
        wrong = _allowed_for_each(items, parts[0])
        return wrong and f"a list, each item {wrong}"
    return "" if isinstance(value, kind) else f"a {kind.__name__}"


def _allowed_for_each(items: Iterable[Any], annotation: Any) -> str:
    return next(filter(None, (_allowed_instead(item, annotation) for item in items)), "")


def _is_numeric(value: Any) -> bool:
    try:
        return np.asarray(value).dtype.kind in "biuf"
    except ValueError:  # ragged
        return False
