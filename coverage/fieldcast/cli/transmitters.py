"""The command `fieldcast transmitters`, which shows a list as it was understood."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from fieldcast.cli import terminal
from fieldcast.cli.options import (
    Columns,
    DecimalMark,
    Encoding,
    Ignore,
    Layer,
    column_mapping,
    study_in,
)


def transmitters(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A list, such as a CSV or xlsx file, or a study.")
    ],
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON: an object for each.")
    ] = False,
    channel_plan: Annotated[
        str | None, typer.Option(help="What channel numbers mean, such as europe.")
    ] = None,
    crs: Annotated[
        str | None, typer.Option(help="The CRS of x and y columns, such as EPSG:32631.")
    ] = None,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    columns: Columns = None,
    ignore: Ignore = None,
    layer: Layer = None,
    by_bearing: Annotated[
        str | None, typer.Option(help="What columns by bearing hold, such as field or erp_dbw.")
    ] = None,
    notices: Annotated[
        Path | None, typer.Option(help="Also write ITU notices (GT1, GS1) to this new file.")
    ] = None,
    administration: Annotated[
        str | None, typer.Option(help="The ITU symbol for the notices, such as SUI.")
    ] = None,
) -> None:
    """Show a transmitter list as it was understood.

    Units are converted, and headings take their standard names. Look here before a first run.
    """
    from fieldcast.study import load_study, read_transmitters, write_notices
    from fieldcast.study.transmitter import text_table
    from fieldcast_base.errors import InputError

    options: dict[str, Any] = {"channel_plan": channel_plan, "crs": crs, "encoding": encoding}
    options |= {"decimal": decimal, "layer": layer, "by_bearing": by_bearing}
    options |= {"columns": column_mapping(columns) or None, "ignore": ignore or None}
    options = {name: value for name, value in options.items() if value is not None}
    file = study_in(file)
    if notices and notices.exists():
        raise InputError(f"{notices} exists already; name a new file")
    if file.suffix.lower() == ".toml":
        if options:
            raise InputError(f"for a study, set {' and '.join(options)} in the study file")
        study = load_study(file)
        if notices and len(study.services) > 1:
            raise InputError("--notices needs a study of one service, or else the list itself")
        study = study.for_service(study.services[0].name) if notices and study.services else study
        listed, warnings = study.transmitters, study.warnings
        system, sfn = study.service.system, study.service.sfn is not False
    else:
        listed = read = read_transmitters(file, **options)
        warnings, sfn = read.warnings, read.sfn
        system = None
    if notices:
        warnings += tuple(
            write_notices(listed, notices, system=system, administration=administration, sfn=sfn)
        )
    terminal.warn(warnings)
    if as_json:
        rows = (json.dumps(transmitter.model_dump(mode="json")) for transmitter in listed)
        typer.echo("[\n" + ",\n".join(rows) + "\n]")
    else:
        terminal.say(text_table(listed))
