"""A study's [service] table, given as flags."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from fieldcast.criteria import Service

Modulation = Annotated[
    str | None, typer.Option(help="Such as 64QAM. Default: the reference mode's.")
]
CodeRate = Annotated[str | None, typer.Option(help="Such as 2/3. Default: the reference mode's.")]
Bandwidth = Annotated[float | None, typer.Option(help="Wanted channel width, MHz.")]
Reception = Annotated[
    str | None, typer.Option(help="Such as fixed, portable-outdoor, portable-indoor or mobile.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Any other key of a study's service table."),
]


@contextmanager
def service_from(settings: list[str] | None, system_flag: str, **flags: Any) -> Iterator["Service"]:
    """Build the service, and word any error about it as the command line spells it."""
    from fieldcast.criteria import Service
    from fieldcast_base.errors import InputError, Problem, suggestion

    def with_flag(problem: Problem) -> Problem:
        table, _, name = (problem.key or "").partition(".")
        if table != "service" or not name:
            return problem
        flag = f"--{name.replace('_', '-')}" if name in flags else f"--set {name}"
        flag = system_flag if name == "system" else flag
        return replace(problem, key=flag, reason=problem.reason.replace(f"service.{name}", flag))

    keys = {key: value for key, value in flags.items() if value is not None}
    for setting in settings or []:
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(
                Problem(key="--set", value=setting, allowed="KEY=VALUE, such as fft=2k")
            )
        if key not in Service.model_fields:
            reason = f"--set {key} is unknown; {suggestion(key, Service.model_fields)}"
            raise InputError(Problem(reason, key="--set", value=setting))
        if key == "protection_ratios":
            reason = "--set protection_ratios is for studies; here, give --protection-ratios FILE"
            raise InputError(Problem(reason, key="--set", value=setting))
        keys[key] = value
    try:
        yield Service(**keys)
    except InputError as error:
        raise InputError(*map(with_flag, error.problems)) from None
