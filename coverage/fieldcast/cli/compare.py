"""`fieldcast compare`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import fieldcast
from fieldcast.cli import terminal
from fieldcast.cli.options import OutFolder

_MEASURES = {"population": "People", "land_area_km2": "Land, km²", "area_km2": "Area, km²"}
_MEASURES |= {"road_km": "Road, km"}


def compare(
    before: Annotated[
        Path, typer.Argument(metavar="BEFORE", help="The folder that `run` wrote before a change.")
    ],
    after: Annotated[Path, typer.Argument(metavar="AFTER", help="The one that it wrote after.")],
    out: OutFolder,
) -> None:
    """Show where service is gained and lost between two runs.

    Both need the same grid: state crs, bounds and resolution_m under [grid] in the study.
    """
    with terminal.progress() as progress, terminal.held_warnings():
        summary = fieldcast.compare(before, after, out, progress=progress)
    terminal.warn(summary["warnings"])
    heading = "All services" if "services" in summary else ""
    rows = [[heading, "Gained", "Lost"], *_rows(summary["gained"], summary["lost"])]
    for name, each in summary.get("services", {}).items():
        measure = "population" if "population" in each["total"] else "area_km2"
        *_, (label, *figures) = _rows({measure: each["gained"][measure]}, each["lost"])
        rows.append([f"{name}: {label[0].lower()}{label[1:]}", *figures])
    terminal.table(rows)
    if summary["population_note"]:
        terminal.say(f"Population: {summary['population_note']}")
    terminal.say(f"Results are in {out}: start with comparison.png")


def _rows(gained: dict[str, Any], lost: dict[str, Any]) -> list[list[Any]]:
    rows = []
    for measure, label in _MEASURES.items():
        shown = round if measure == "population" else float
        for threshold, gain in gained.get(measure, {}).items():
            rows.append([f"{label} at {threshold} %", shown(gain), shown(lost[measure][threshold])])
    return rows
