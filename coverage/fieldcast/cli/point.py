"""`fieldcast point`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from fieldcast.cli import terminal
from fieldcast.cli.run import StudyFile

_SIGNAL_COLUMNS = {
    "Signal": "name",
    "Role": "role",
    "MHz": "frequency_mhz",
    "km": "distance_km",
    "Time %": "time_percent",
    "Field": "field_dbuvm",
    "Antenna": "discrimination_db",
    "Echo µs": "arrival_us",
    "Useful": "useful_dbuvm",
    "Ratio": "protection_ratio_db",
    "Nuisance": "nuisance_dbuvm",
    "Source of ratio": "source",
}
_PLACE_COLUMNS = {
    "Place": "name",
    "Locations %": "location_probability",
    "Field": "field_strength_dbuvm",
    "Margin": "margin_db",
    "Best server": "best_server",
    "Limited by": "limiting_factor",
}


def point(
    study: StudyFile,
    lon: Annotated[float | None, typer.Argument(help="WGS 84, east positive.")] = None,
    lat: Annotated[float | None, typer.Argument(help="WGS 84, north positive.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    plot: Annotated[
        Path | None,
        typer.Option(help="Draw the terrain profile and the echoes to this PNG, SVG or PDF."),
    ] = None,
    places: Annotated[
        Path | None, typer.Option(help="A list of addresses with coordinates, in place of LON LAT.")
    ] = None,
    csv: Annotated[
        Path | None, typer.Option(help="Write one row for each place to this file.")
    ] = None,
) -> None:
    """Explain why a place is or is not served, signal by signal."""
    from fieldcast import export
    from fieldcast.engine import prepare
    from fieldcast.study import load_study
    from fieldcast.study.places import read_places
    from fieldcast_base.errors import InputError

    if (lon is None or lat is None) if places is None else (lon is not None or plot):
        raise InputError("give either LON and LAT, or --places FILE (which takes no --plot)")
    if csv and places and csv.resolve() == places.resolve():
        raise InputError(f"--csv would overwrite the list of places, {places}")
    with terminal.progress() as progress:
        job = prepare(load_study(study), progress)
        if csv and csv.resolve() in {file.resolve() for file in job.study.input_files}:
            raise InputError(f"--csv would overwrite {csv}, which the study reads")
        if lon is not None and lat is not None:
            found = [job.explain(lon, lat)]
        elif places:
            listed = read_places(places)
            found = job.explain_all([p.lon for p in listed], [p.lat for p in listed])
            found = [{"name": p.name, **result} for p, result in zip(listed, found, strict=True)]
        if plot:
            export.write_point_figure(job, found[0], plot)
        if csv:
            export.write_points_csv(found, csv)
    terminal.warn(job.warnings)
    if as_json:
        typer.echo(json.dumps(found if places else found[0], indent=2))
    elif places:
        _print_columns(_PLACE_COLUMNS, found)
    else:
        _print_place(found[0])


def _print_columns(columns: dict[str, str], entries: list[dict[str, Any]]) -> None:
    terminal.table(
        [list(columns), *([entry[key] for key in columns.values()] for entry in entries)]
    )


def _print_place(place: dict[str, Any]) -> None:
    factor, threshold = place["limiting_factor"], place["threshold_percent"]
    verdict = "served" if factor == "none" else "not served"
    cause = "" if factor == "none" else f", limited by {factor}"
    terminal.say(
        f"{place['lon']:g}, {place['lat']:g} ({place['ground_m']:.0f} m): {verdict} at "
        f"{threshold:g} %{cause}"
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
    _print_columns(_SIGNAL_COLUMNS, place["signals"])
    terminal.say("Fields are in dB(µV/m). Nuisance = field - antenna discrimination + ratio.")
    for other in sorted(place["alternatives"], key=lambda other: -other["margin_db"])[:5]:
        terminal.say(
            f"Alternative: {other['best_server']} on {other['frequency_mhz']:g} MHz, "
            f"{other['location_probability']:.1f} %, margin {other['margin_db']:.1f} dB"
        )
