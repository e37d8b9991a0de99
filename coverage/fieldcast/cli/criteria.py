"""`fieldcast criteria`: look up ratios, minimum fields and systems without a study."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fieldcast.cli import terminal
from fieldcast.cli.options import Json
from fieldcast.cli.service_flags import (
    Bandwidth,
    CodeRate,
    Modulation,
    Reception,
    Settings,
    service_from,
)

if TYPE_CHECKING:
    from fieldcast.criteria import Sourced

app = typer.Typer(
    help="Look up protection ratios, minimum fields and systems.", no_args_is_help=True
)


def _print_json(value: object) -> None:
    rounded = json.loads(json.dumps(value), parse_float=lambda text: round(float(text), 4))
    terminal.say_json(rounded)


def _warn(warnings: list[str], status: str, override: str) -> None:
    doubt = {"unverified": "an unverified value", "assumption": "an assumption"}.get(status)
    if doubt:
        warnings = [*warnings, f"this rests on {doubt}; {override} overrides it"]
    terminal.warn(warnings)


def _print_values(values: Mapping[str, "Sourced"]) -> None:
    for name, term in values.items():
        value = term.value if isinstance(term.value, str) else f"{term.value:.2f}"
        source = (
            "as given" if term.source == "the study" else terminal.marked(term.source, term.status)
        )
        terminal.say(f"  {name:<23}{value:>9}  {source}")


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
    frequency_mhz: Annotated[
        float | None, typer.Option(help="Wanted centre, to tell if a far offset is in its band.")
    ] = None,
    unwanted_bandwidth_mhz: Annotated[
        float | None,
        typer.Option(
            help="Interfering channel width. Default: the wanted one, if that system has it."
        ),
    ] = None,
    interference: Annotated[
        str, typer.Option(help="tropospheric, or continuous (steady): for FM and analogue.")
    ] = "tropospheric",
    wanted_dbm: Annotated[float | None, typer.Option(help="ATSC: wanted input level.")] = None,
    snr_db: Annotated[float | None, typer.Option(help="ATSC, co-channel: wanted S/N.")] = None,
    protection_ratios: Annotated[
        Path | None, typer.Option(help="A CSV of your own ratios.")
    ] = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Print a protection ratio, and its source."""
    from fieldcast.criteria.lookup import protection_ratio
    from fieldcast.study.loader import read_user_ratios

    with service_from(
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
            frequency_mhz=frequency_mhz,
            interference=interference,
            wanted_dbm=wanted_dbm,
            snr_db=snr_db,
            user_ratios=read_user_ratios(protection_ratios) if protection_ratios else (),
        )
    _warn(list(found.warnings), found.status, "protection_ratio_db")
    if as_json:
        fields = asdict(found)
        _print_json({"protection_ratio_db": fields.pop("ratio_db"), **fields})
        return
    terminal.say(f"Protection ratio: {found.ratio_db:.1f} dB")
    if found.overload_dbm is not None:
        terminal.say(f"Overload threshold: {found.overload_dbm:.1f} dBm")
    terminal.say(f"Source: {terminal.marked(found.source, found.status)}")


@app.command()
def min_field(
    system: Annotated[str, typer.Option(help="Wanted system, such as DVB-T.")],
    frequency_mhz: Annotated[float, typer.Option(help="Channel centre, 30 to 4000 MHz.")],
    cn_db: Annotated[float | None, typer.Option(help="Required C/N. Default: the mode's.")] = None,
    reception: Reception = None,
    locations: Annotated[
        float | None,
        typer.Option(help="Percent of locations. Default: 95; mobile 99; FM and analogue 50."),
    ] = None,
    preset: Annotated[
        str | None,
        typer.Option(
            help="The receiver's planning values, such as bt2036, bt1368, handbook-2002 or RPC1."
        ),
    ] = None,
    modulation: Modulation = None,
    code_rate: CodeRate = None,
    bandwidth_mhz: Bandwidth = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Print a minimum field strength, term by term."""
    from fieldcast.criteria.lookup import minimum_field

    with service_from(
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
    doubtful = (term.setting for term in found.terms.values() if term.status == found.status)
    _warn(found.warnings, found.status, next(filter(None, doubtful), "min_field_dbuvm"))
    if as_json:
        _print_json(asdict(found))
        return
    terminal.say(f"Minimum field: {found.e_min_dbuvm:.1f} dB(µV/m)")
    height_m = service.receiver_height_m or 10
    terminal.say(f"Minimum median field at {height_m:g} m: {found.e_med_dbuvm:.1f} dB(µV/m)")
    _print_values(found.terms)


@app.command()
def systems(
    system: Annotated[
        str | None,
        typer.Argument(metavar="SYSTEM", help="Show its modes, timing, bit rate and C/N."),
    ] = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """List the systems, or one system's modes and values."""
    from fieldcast.criteria import resolve
    from fieldcast.criteria.lookup import choices, list_systems

    if system is None:
        listed = list_systems()
        if as_json:
            _print_json(listed)
            return
        for item in listed:
            role = "wanted or interfering" if item["wanted"] else "interfering"
            terminal.say(f"{item['name']:<15}{role:<23}{item['description']}")
        return
    with service_from(settings, "the system", system=system) as service:
        criteria = resolve(service)
    allowed = choices(criteria.system)
    if as_json:
        values = {name: asdict(value) for name, value in criteria.values.items()}
        _print_json({"choices": allowed, "values": values})
        return
    terminal.say("Choices:")
    for key, names in allowed.items():
        terminal.say(f"  {key:<23}{', '.join(names)}")
    terminal.say("Values:")
    _print_values(criteria.values)
