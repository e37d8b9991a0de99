"""The arguments and options that several commands share."""

import os
from pathlib import Path
from typing import Annotated

import typer

_LISTS = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".gpkg", ".shp", ".geojson", ".kml")


def _study_file(path: Path) -> Path:
    from fieldcast_base.errors import InputError

    if path.suffix.lower() in _LISTS:
        raise InputError(
            f"{path} is not a study. `fieldcast init` writes one, in which you name your list: "
            f'transmitters = "{path.name}"'
        )
    return study_in(path)


def study_in(path: Path) -> Path:
    """Let a folder stand for its study.toml."""
    inside = path / "study.toml"
    return inside if os.path.lexists(inside) else path


StudyFile = Annotated[
    Path,
    typer.Argument(
        metavar="STUDY", callback=_study_file, help="A study file, or the folder of a study.toml."
    ),
]
OutFolder = Annotated[
    Path, typer.Option("--out", "-o", metavar="OUT", help="Folder for the results.")
]
ServiceName = Annotated[
    str | None, typer.Option("--service", metavar="NAME", help="One of the study's [[services]].")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column", metavar="OURS=HEADING", help="Map a heading, as in lat=Y. Repeatable."
    ),
]
Ignore = Annotated[
    list[str] | None, typer.Option(metavar="HEADING", help="A column not to read. Repeatable.")
]
Encoding = Annotated[str | None, typer.Option(help="The text's encoding, such as windows-1250.")]
DecimalMark = Annotated[str | None, typer.Option(help="The decimal mark: . or ,")]
Layer = Annotated[str | None, typer.Option(help="The worksheet, layer or zipped file.")]


def column_mapping(columns: list[str] | None) -> dict[str, str]:
    """Return the headings that --column names, by our names for them."""
    from fieldcast_base.errors import InputError, Problem

    pairs = [text.partition("=") for text in columns or ()]
    for ours, equals, _ in pairs:
        if not equals:
            raise InputError(Problem(key="--column", value=ours, allowed="OURS=HEADING, as lat=Y"))
    return {ours.strip(): heading.strip() for ours, _, heading in pairs}
