"""`fieldcast compare`."""

from pathlib import Path
from typing import Annotated

import typer

_MEASURES = {"population": "People", "land_area_km2": "Land, km2", "area_km2": "Area, km2"}


def compare(
    before: Annotated[Path, typer.Argument(help="Results folder of the earlier study.")],
    after: Annotated[Path, typer.Argument(help="Results folder of the changed study.")],
    out: Annotated[Path, typer.Option("--out", "-o", help="Folder for the comparison.")],
) -> None:
    """Show where service is gained and lost between two results, and for how many people."""
    from fieldcast.export.comparison import compare_results

    summary = compare_results(before, after, out)
    for warning in summary["warnings"]:
        typer.echo(f"warning: {warning}", err=True)
    typer.echo(f"{'':20}{'gained':>14}{'lost':>14}")
    for measure, label in _MEASURES.items():
        digits = 0 if measure == "population" else 1
        for key, gained in summary["gained"].get(measure, {}).items():
            lost = summary["lost"][measure][key]
            typer.echo(f"{f'{label} at {key} %':20}{gained:14,.{digits}f}{lost:14,.{digits}f}")
    if summary["population_note"]:
        typer.echo(f"Population: {summary['population_note']}")
    typer.echo(f"Results are in {out}")
