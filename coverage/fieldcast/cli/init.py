"""`fieldcast init`."""

from pathlib import Path
from typing import Annotated

import typer

from fieldcast.cli import terminal


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write.")] = Path(),
    sample: Annotated[
        bool, typer.Option("--sample", help="Copy the demo's study, with its terrain and villages.")
    ] = False,
) -> None:
    """Write a study to start from.

    It has comments and an example list, and downloads its terrain when it is first used. The
    sample needs no network. No file is ever overwritten.
    """
    from fieldcast.study.starter import copy_study, sample_study, write_starter

    written = copy_study(sample_study(), folder) if sample else write_starter(folder)
    for path in written:
        terminal.say(f"wrote {path}")
    if len(written) == 1:
        terminal.say("kept your transmitters.csv; set [service] in the study to match it")
    terminal.say(f"next: fieldcast check {_quoted(written[0])}")


def _quoted(path: Path) -> str:
    return f'"{path}"' if " " in str(path) else str(path)  # every shell takes double quotes
