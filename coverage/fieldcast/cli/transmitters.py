"""`fieldcast transmitters`"""

import json
from pathlib import Path
from typing import Annotated

import typer


def transmitters(
    file: Annotated[Path, typer.Argument(help="A transmitter list, or a study (.toml).")],
    as_json: Annotated[bool, typer.Option("--json", help="Print an array of objects.")] = False,
    channel_plan: Annotated[
        str | None, typer.Option(help="What channel numbers mean, such as europe.")
    ] = None,
    crs: Annotated[str | None, typer.Option(help="Of projected coordinates.")] = None,
    encoding: Annotated[str | None, typer.Option(help="Such as windows-1250.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark: . or ,")] = None,
    notices: Annotated[
        Path | None, typer.Option(help="Also write ITU notices (GT1, GS1) to this new file.")
    ] = None,
    administration: Annotated[
        str | None, typer.Option(help="The ITU symbol for the notices, such as SUI.")
    ] = None,
) -> None:
    """Show a transmitter list as it was understood."""
    from fieldcast.study import load_study, read_transmitters, write_notices
    from fieldcast.study.display import text_table
    from fieldcast_base.errors import InputError

    options = {"channel_plan": channel_plan, "crs": crs, "encoding": encoding, "decimal": decimal}
    options = {name: value for name, value in options.items() if value is not None}
    if notices and notices.exists():
        raise InputError(f"{notices} exists already; name a new file")
    if file.suffix.lower() == ".toml":
        if options:
            raise InputError(f"for a study, set {' and '.join(options)} in the study file")
        study = load_study(file)
        listed, warnings = study.transmitters, study.warnings
        system, sfn = study.service.system, study.service.sfn is not False
    else:
        listed, warnings, sfn = read_transmitters(file, **options)
        system = None
    if notices:
        warnings += tuple(
            write_notices(listed, notices, system=system, administration=administration, sfn=sfn)
        )
    for warning in warnings:
        typer.echo(f"warning: {warning}", err=True)
    if as_json:
        rows = (json.dumps(transmitter.model_dump(mode="json")) for transmitter in listed)
        typer.echo("[\n" + ",\n".join(rows) + "\n]")
    else:
        typer.echo(text_table(listed))
