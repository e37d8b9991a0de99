"""`fieldcast init`"""

from pathlib import Path
from typing import Annotated

import typer


def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write.")] = Path(),
) -> None:
    """Write a commented study to start from, with an example list. Never overwrites."""
    from fieldcast.study.starter import write_starter

    written = write_starter(folder)
    for path in written:
        typer.echo(f"wrote {path}")
    if len(written) == 1:
        typer.echo("kept your transmitters.csv; set [service] in the study to match it")
    typer.echo(f"next: fieldcast check {written[0]}")
