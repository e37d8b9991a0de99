"""`fieldcast point`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import fieldcast
from fieldcast.cli import terminal
from fieldcast.cli.options import Json, ServiceName, StudyFile
from fieldcast_base.errors import InputError

_SIGNAL_COLUMNS = {
    "Signal": "name",
    "Role": "role",
    "MHz": "frequency_mhz",
    "km": "distance_km",
    "Bearing": "bearing_deg",
    "Down °": "depression_deg",
    "Pattern": "pattern_loss_db",
    "Time %": "time_percent",
    "Field": "field_dbuvm",
    "Antenna": "discrimination_db",
    "Echo µs": "arrival_us",
    "Useful": "useful_dbuvm",
    "Ratio": "protection_ratio_db",
    "Nuisance": "nuisance_dbuvm",
    "Overload": "overload_excess_db",
    "Source of ratio": "source",
}
_FAR_UNDER_DB = -15.0  # an overload threshold, where the column is left empty
_PLACE_COLUMNS = {
    "Place": "name",
    "Service": "service",
    "Lon": "lon",
    "Lat": "lat",
    "Locations %": "location_probability",
    "Field": "field_strength_dbuvm",
    "Margin": "margin_db",
    "Best server": "best_server",
    "Limited by": "limiting_factor",
    "Worst interferer": "worst_interferer",
}


def point(
    study: StudyFile,
    lon: Annotated[
        str | None, typer.Argument(metavar="LON", help="WGS 84, such as 5.37, -0.5 or 5°22'E.")
    ] = None,
    lat: Annotated[
        str | None, typer.Argument(metavar="LAT", help="Likewise, with north positive.")
    ] = None,
    as_json: Json = False,
    plot: Annotated[
        Path | None,
        typer.Option(help="Draw the terrain profile and the echoes to this PNG, SVG or PDF."),
    ] = None,
    places: Annotated[
        Path | None, typer.Option(help="A table of places with coordinates, instead of LON LAT.")
    ] = None,
    csv: Annotated[
        Path | None, typer.Option(help="Write a row for each place to this CSV file.")
    ] = None,
    all_signals: Annotated[
        bool,
        typer.Option("--all-signals", help="Show even the signals that are too weak to matter."),
    ] = False,
    service: ServiceName = None,
) -> None:
    """Explain why a place is or is not served.

    Give LON LAT to see one place signal by signal, or --places for a line on each of many.
    """
    position = [_degrees(text, axis) for text, axis in ((lon, "lon"), (lat, "lat")) if text]
    if len(position) != (0 if places else 2):
        raise InputError("give either LON LAT, such as 5.37 44.75, or --places FILE")
    if places and plot:
        raise InputError("--plot draws one place: give LON LAT instead of --places")
    with terminal.progress() as progress, terminal.held_warnings() as warnings:
        if places:
            table = fieldcast.explain_places(
                study, places, csv=csv, details=True, service=service, progress=progress
            )
            found = table["details"].tolist()
        else:
            found = [
                fieldcast.explain(
                    study,
                    *position,
                    plot=plot,
                    csv=csv,
                    all_signals=all_signals,
                    service=service,
                    progress=progress,
                )
            ]
    terminal.warn(warnings)
    if as_json:
        terminal.say_json(found if places else found[0])
    elif places:
        _print_places(found)
    elif "services" in found[0]:
        _print_services(found[0])
    else:
        _print_place(found[0])


def _degrees(text: str, axis: str) -> float:
    from fieldcast.study.reading.angles import parse_angle
    from fieldcast.study.reading.numbers import CellError

    if text.startswith("--"):  # see `ignore_unknown_options`
        raise InputError(f"there is no option {text}; see `fieldcast point --help`")
    try:
        angle = parse_angle(text, axis)
    except CellError:
        raise InputError(
            f"{axis.upper()} is {text!r}; allowed: degrees, such as 5.37 or 5°22'E. "
            "For places by name, list them in a file and give --places"
        ) from None
    if angle.letter not in ("EW" if axis == "lon" else "NS"):
        raise InputError(f"{axis.upper()} is {text!r}; give the longitude first, then the latitude")
    return angle.degrees


def _in_a_table(place: dict[str, Any]) -> dict[str, Any]:
    cause = {key: None for key in ("limiting_factor", "worst_interferer") if _is_served(place)}
    return place | {key: _coordinate(place[key]) for key in ("lon", "lat")} | cause


def _print_places(places: list[dict[str, Any]]) -> None:
    _print_columns(_PLACE_COLUMNS, list(map(_in_a_table, places)))
    count = len({place.get("service") for place in places})  # each place has so many rows
    served = [all(map(_is_served, places[at : at + count])) for at in range(0, len(places), count)]
    how = f"by all {count} services" if count > 1 else f"at {places[0]['threshold_percent']:g} %"
    terminal.say(
        f"{sum(served):,} of {len(served):,} places are served {how}. Fields are in dB(µV/m), "
        "and margins in dB."
    )


def _print_services(place: dict[str, Any]) -> None:
    terminal.say(
        f"{_coordinate(place['lon'])}, {_coordinate(place['lat'])}: receives "
        f"{place['services_received']} of {len(place['services'])} services"
    )
    columns = {name: key for name, key in _PLACE_COLUMNS.items() if key not in ("lon", "lat")}
    _print_columns(
        columns, [_in_a_table(each) | {"service": name} for name, each in place["services"].items()]
    )
    terminal.say("Fields are in dB(µV/m), and margins in dB. For the signals, add --service NAME.")


def _is_served(place: dict[str, Any]) -> bool:
    return place["limiting_factor"] == "none"


def _coordinate(degrees: float) -> str:
    return f"{round(degrees, 5):.8g}"


def _print_columns(columns: dict[str, str], entries: list[dict[str, Any]]) -> None:
    used = {
        name: key for name, key in columns.items() if any(e.get(key) is not None for e in entries)
    }
    terminal.table([list(used), *([entry[key] for key in used.values()] for entry in entries)])


def _print_place(place: dict[str, Any]) -> None:
    factor, threshold = place["limiting_factor"], place["threshold_percent"]
    verdict, cause = (
        ("served", "") if _is_served(place) else ("not served", f", limited by {factor}")
    )
    terminal.say(
        f"{_coordinate(place['lon'])}, {_coordinate(place['lat'])} ({place['ground_m']:.0f} m): "
        f"{verdict} at {threshold:g} %{cause}"
    )
    terminal.table(
        [
            ["Location probability", place["location_probability"], "%"],
            ["Field strength", place["field_strength_dbuvm"], "dB(µV/m)"],
            ["Usable field", place["usable_field_dbuvm"], f"dB(µV/m), needed for {threshold:g} %"],
            ["Minimum field", place["min_field_dbuvm"], "dB(µV/m), against noise alone"],
            ["Margin", place["margin_db"], "dB"],
        ]
    )
    terminal.say(
        f"\nBest server: {place['best_server']}. Worst interferer: "
        f"{place['worst_interferer'] or 'none'}."
    )
    if (natural := place["natural_server"])["best_server"] != place["best_server"]:
        terminal.say(f"The strongest server is {_described(natural)}.")
    _print_signals(place["signals"], place["signals_left_out"])
    for other in place["alternatives"]:
        terminal.say(f"Alternative: {_described(other)}")


def _described(sfn: dict[str, Any]) -> str:
    cause = "" if _is_served(sfn) else f", limited by {sfn['limiting_factor']}"
    return (
        f"{sfn['best_server']} on {sfn['frequency_mhz']:g} MHz, "
        f"{sfn['location_probability']:.1f} %, margin {sfn['margin_db']:.1f} dB{cause}"
    )


def _print_signals(signals: list[dict[str, Any]], left_out: int) -> None:
    def shown(signal: dict[str, Any]) -> dict[str, Any]:
        excess_db, beside = signal["overload_excess_db"], signal["on_wanted_mast"]
        return signal | {
            "role": "co-sited" if beside and signal["role"] != "wanted" else signal["role"],
            "overload_excess_db": excess_db
            if (excess_db or _FAR_UNDER_DB) > _FAR_UNDER_DB
            else None,
        }

    rows = list(map(shown, signals))
    _print_columns(_SIGNAL_COLUMNS, rows)
    if left_out:
        terminal.say(f"{left_out:,} weaker signals are counted, but not shown; see --all-signals.")
    terminal.say(
        "Fields are in dB(µV/m). They include Pattern, the transmitting antenna's loss at the "
        "angle Down.\nAntenna is the receiving antenna's discrimination, in dB."
    )
    if any(row["nuisance_dbuvm"] is not None for row in rows):
        terminal.say("Nuisance = field - antenna + ratio. The useful signals must exceed it.")
    if any(row["role"] == "co-sited" for row in rows):
        terminal.say("A co-sited interferer rises and falls with the wanted signal from its mast.")
    if any(row["overload_excess_db"] is not None for row in rows):
        terminal.say("Overload is the dB over the receiver's threshold, before any attenuator.")
