"""`fieldcast check`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import fieldcast
from fieldcast.cli import terminal
from fieldcast.cli.options import ServiceName, StudyFile


def check(
    study: StudyFile,
    plot: Annotated[
        Path | None,
        typer.Option(
            help="Draw the sites on the terrain, and the patterns, to this PNG, SVG or PDF."
        ),
    ] = None,
    service: ServiceName = None,
) -> None:
    """Find a study's problems, without running it.

    If there are none, show what a run would compute, and each value with its source.
    """
    with terminal.progress() as progress, terminal.held_warnings() as warnings:
        described = fieldcast.check(study, plot=plot, service=service, progress=progress)
    terminal.say(described["name"])
    if "services" in described:
        _print_services(described["services"])
    else:
        _print_service(described)
    _print_size(described)
    if roads := described.get("roads"):
        names, classes = (", ".join(roads[f"{k}_fields"]) or "no field" for k in ("name", "class"))
        terminal.say(
            f"Roads: {roads['features']:,} features, {roads['on_grid_km']:,.1f} km on the grid; "
            f"names from {names}; classes from {classes}"
        )
    terminal.warn(warnings)  # last, or the tables would scroll them away
    noted = f"; {len(warnings)} warning{'s' * (len(warnings) > 1)}" if warnings else ""
    terminal.say(f"No problems found{noted}.")


def _print_services(services: dict[str, dict[str, Any]]) -> None:
    rows: list[list[Any]] = [
        [
            "Service",
            "System",
            "Reception",
            "Locations %",
            "MHz",
            "Minimum field",
            "Wanted",
            "Interfering",
        ]
    ]
    for name, each in services.items():
        keys = ("system", "reception", "thresholds_percent")
        row = [name, *(each["settings"].get(key, {}).get("value") for key in keys)]
        for key, style in (("frequency_mhz", "g"), ("min_field_dbuvm", ".1f")):
            values = sorted(budget[key] for budget in each["link_budgets"])
            row.append(" to ".join(dict.fromkeys(format(values[end], style) for end in (0, -1))))
        rows.append([*row, each["signals"]["wanted"], each["signals"]["interferers"]])
    terminal.table(rows)
    terminal.say("Fields are in dB(µV/m). For every value with its source, add --service NAME.\n")


def _print_service(described: dict[str, Any]) -> None:
    terminal.say("\nSettings")
    _print_sourced(described["settings"])
    for budget in described["link_budgets"]:
        terminal.say(f"\nReceiver at {budget['frequency_mhz']:g} MHz")
        _print_sourced(budget["terms"])
    if described["protection_ratios"]:
        terminal.say("\nProtection ratios")
        header = ["Wanted, MHz", "Against", "Offset, MHz", "Ratio, dB", "Sites", "Source"]
        terminal.table([header, *map(_ratio_row, described["protection_ratios"])])
    signals = described["signals"]
    terminal.say(
        f"\nTransmitters: {signals['wanted']:,} wanted (SFNs and lone sites: "
        f"{signals['wanted_groups']:,}), {signals['interferers']:,} interfering; ignored: "
        f"{signals['ignored_off_frequency']:,} off frequency, "
        f"{signals['ignored_out_of_range']:,} out of range, {signals['disabled']:,} disabled"
    )


def _marked(entry: dict[str, Any]) -> str:
    return terminal.marked(entry["source"], entry["status"])


def _print_sourced(values: dict[str, dict[str, Any]]) -> None:
    def shown(value: Any) -> str:
        return f"{round(value, 2):g}" if isinstance(value, float) else str(value)

    terminal.table([[key, shown(entry["value"]), _marked(entry)] for key, entry in values.items()])


def _ratio_row(ratio: dict[str, Any]) -> list[Any]:
    ratio_db, steady_db = ratio["protection_ratio_db"], ratio["continuous_ratio_db"]
    shown = ratio_db if steady_db is None else f"{ratio_db:g}, steady {round(steady_db, 2):g}"
    case = (ratio[key] for key in ("wanted_mhz", "unwanted_system", "offset_mhz"))
    return [*case, shown, ratio["transmitters"], _marked(ratio)]


def _print_size(described: dict[str, Any]) -> None:
    grid, size = described["grid"], described["estimate"]
    paths = f", {described['signals']['paths']:,} paths" if "signals" in described else ""
    terminal.say(f"Grid: {grid['width']:,} × {grid['height']:,} pixels{paths}")
    terminal.say(
        f"Rough size of a run: {size['seconds']:,.0f} s, {size['memory_mb']:,.0f} MB of memory, "
        f"{size['disk_mb']:,.0f} MB of results"
    )
