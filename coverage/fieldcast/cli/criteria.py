"""`fieldcast criteria`: look up ratios, minimum fields and systems without a study."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from fieldcast.criteria import Service, Sourced

app = typer.Typer(
    help="Look up protection ratios, minimum field strengths and systems.", no_args_is_help=True
)

Modulation = Annotated[str | None, typer.Option(help="Such as 64QAM. Default: reference mode.")]
CodeRate = Annotated[str | None, typer.Option(help="Such as 2/3. Default: reference mode.")]
Bandwidth = Annotated[float | None, typer.Option(help="Wanted channel width, MHz.")]
Reception = Annotated[
    str | None, typer.Option(help="Such as fixed, portable-outdoor, portable-indoor or mobile.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Any other key of a study's service table."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


@contextmanager
def _service(settings: list[str] | None, system_flag: str, **flags: Any) -> Iterator["Service"]:
    """Build the service, and word any error about it as the command line spells it."""
    from pydantic import ValidationError

    from fieldcast.criteria import Service
    from fieldcast_base.errors import InputError, raise_problems, suggestion

    def as_flag(key: str) -> str:
        if key == "system":
            return system_flag
        return f"--{key.replace('_', '-')}" if key in flags else f"--set {key}"

    keys = {key: value for key, value in flags.items() if value is not None}
    for setting in settings or []:
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(f"--set is {setting!r}; allowed: KEY=VALUE, such as fft=2k")
        if key not in Service.model_fields:
            raise InputError(f"--set {key} is unknown; {suggestion(key, Service.model_fields)}")
        if key == "protection_ratios":
            raise InputError("--set protection_ratios is for studies; here, give --ratios FILE")
        keys[key] = value
    try:
        yield Service(**keys)
    except ValidationError as error:
        raise_problems(
            f"{as_flag(str(item['loc'][0]))} is {item['input']!r}; {item['msg'].lower()}"
            for item in error.errors()
        )
    except InputError as error:
        message = re.sub(r"\bservice\.(\w+)", lambda match: as_flag(match[1]), str(error))
        raise InputError(message) from None


def _print_json(value: object) -> None:
    rounded = json.loads(json.dumps(value), parse_float=lambda text: round(float(text), 4))
    typer.echo(json.dumps(rounded, indent=2))


def _warn(warnings: list[str], status: str, override: str) -> None:
    if status == "unverified":
        warnings = [*warnings, f"this rests on an unverified value; {override} overrides it"]
    for warning in warnings:
        typer.echo(f"warning: {warning}", err=True)


def _marked(source: str, status: str) -> str:
    return source if status in ("itu", "setting") else f"{source} [{status}]"


def _print_values(values: Mapping[str, "Sourced"]) -> None:
    for name, term in values.items():
        value = term.value if isinstance(term.value, str) else f"{term.value:.2f}"
        source = "as given" if term.source == "the study" else _marked(term.source, term.status)
        typer.echo(f"  {name:<23}{value:>9}  {source}")


@app.command()
def protection(
    wanted: Annotated[str, typer.Option(help="Wanted system, such as DVB-T.")],
    unwanted: Annotated[str, typer.Option(help="Interfering system, such as LTE-BS.")],
    modulation: Modulation = None,
    code_rate: CodeRate = None,
    bandwidth_mhz: Bandwidth = None,
    channel_model: Annotated[
        str | None, typer.Option(help="gauss, rice or rayleigh. Default: follows the reception.")
    ] = None,
    reception: Reception = None,
    offset_mhz: Annotated[float, typer.Option(help="Unwanted centre minus wanted centre.")] = 0.0,
    unwanted_bandwidth_mhz: Annotated[
        float | None, typer.Option(help="Default: the wanted width, if the interferer has it.")
    ] = None,
    interference: Annotated[
        str, typer.Option(help="tropospheric or continuous; they differ for wanted analogue.")
    ] = "tropospheric",
    wanted_dbm: Annotated[float | None, typer.Option(help="ATSC: wanted input level.")] = None,
    snr_db: Annotated[float | None, typer.Option(help="ATSC, co-channel: wanted S/N.")] = None,
    ratios: Annotated[Path | None, typer.Option(help="A CSV of your own ratios.")] = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Print the protection ratio for a pair of systems, and where it comes from."""
    from fieldcast.criteria.lookup import protection_ratio
    from fieldcast.study.loader import read_user_ratios

    with _service(
        settings,
        "--wanted",
        system=wanted,
        modulation=modulation,
        code_rate=code_rate,
        bandwidth_mhz=bandwidth_mhz,
        channel_model=channel_model,
        reception=reception,
    ) as service:
        found = protection_ratio(
            service,
            unwanted,
            offset_mhz,
            unwanted_bandwidth_mhz=unwanted_bandwidth_mhz,
            interference=interference,
            wanted_dbm=wanted_dbm,
            snr_db=snr_db,
            user_ratios=read_user_ratios(ratios) if ratios else (),
        )
    _warn(list(found.warnings), found.status, "protection_ratio_db")
    if as_json:
        fields = asdict(found)
        _print_json({"protection_ratio_db": fields.pop("ratio_db"), **fields})
        return
    typer.echo(f"Protection ratio: {found.ratio_db:.1f} dB")
    if found.overload_dbm is not None:
        typer.echo(f"Overload threshold: {found.overload_dbm:.1f} dBm")
    typer.echo(f"Source: {_marked(found.source, found.status)}")


@app.command()
def min_field(
    system: Annotated[str, typer.Option(help="Wanted system, such as DVB-T.")],
    frequency_mhz: Annotated[float, typer.Option(help="Channel centre, 30 to 4000 MHz.")],
    cn_db: Annotated[float | None, typer.Option(help="Required C/N. Default: the mode's.")] = None,
    reception: Reception = None,
    locations: Annotated[
        float | None, typer.Option(help="Percent served. Default: 95; mobile 99; analogue 50.")
    ] = None,
    preset: Annotated[
        str | None, typer.Option(help="Such as bt2036, bt1368, handbook-2002 or RPC1.")
    ] = None,
    modulation: Modulation = None,
    code_rate: CodeRate = None,
    bandwidth_mhz: Bandwidth = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Print the minimum field strength and the minimum median, term by term."""
    from fieldcast.criteria.lookup import minimum_field

    with _service(
        settings,
        "--system",
        system=system,
        cn_db=cn_db,
        reception=reception,
        preset=preset,
        modulation=modulation,
        code_rate=code_rate,
        bandwidth_mhz=bandwidth_mhz,
    ) as service:
        found = minimum_field(service, frequency_mhz, locations)
    _warn(found.warnings, found.status, "min_field_dbuvm")
    if as_json:
        _print_json(asdict(found))
        return
    typer.echo(f"Minimum field: {found.e_min_dbuvm:.1f} dB(µV/m)")
    typer.echo(f"Minimum median field at 10 m: {found.e_med_dbuvm:.1f} dB(µV/m)")
    _print_values(found.terms)


@app.command()
def systems(
    system: Annotated[str | None, typer.Argument(help="Show this system's modes.")] = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """List the systems, or one system's modes, timing, bit rate and C/N."""
    from fieldcast.criteria import resolve
    from fieldcast.criteria.lookup import choices, list_systems

    if system is None:
        listed = list_systems()
        if as_json:
            _print_json(listed)
            return
        for item in listed:
            role = "wanted or interfering" if item["wanted"] else "interfering"
            typer.echo(f"{item['name']:<15}{role:<23}{item['description']}")
        return
    with _service(settings, "the system", system=system) as service:
        criteria = resolve(service)
    allowed = choices(criteria.system)
    if as_json:
        values = {name: asdict(value) for name, value in criteria.values.items()}
        _print_json({"choices": allowed, "values": values})
        return
    typer.echo("Choices:")
    for key, names in allowed.items():
        typer.echo(f"  {key:<23}{', '.join(names)}")
    typer.echo("Values:")
    _print_values(criteria.values)
