"""Printing: plain text on standard output, progress and warnings on standard error."""

import json
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import typer

from fieldcast_base.errors import StudyWarning
from fieldcast_base.progress import Progress
from fieldcast_base.text import printable

COMPILING = "Compiling, first run only: this takes up to a minute."


def say(text: str = "", err: bool = False) -> None:
    typer.echo("\n".join(map(printable, text.split("\n"))), err=err)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        say(f"warning: {message}", err=True)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Gather the warnings of a public call, so that the command can print them in their place."""
    messages: list[str] = []
    show = warnings.showwarning

    def hold(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if category is StudyWarning:
            messages.append(str(message))
        else:
            show(message, category, *where, **more)

    with warnings.catch_warnings(action="always", category=StudyWarning):
        warnings.showwarning = hold
        yield messages


def say_json(value: object) -> None:
    typer.echo(json.dumps(value, indent=2))


def marked(source: str, status: str) -> str:
    """Add its status to a source that is neither an ITU text nor the user."""
    return source if status in ("itu", "setting") else f"{source} [{status}]"


def table(rows: Sequence[Sequence[Any]], decimals: int = 1) -> None:
    """Print aligned columns, with numbers to the right. None is an empty cell."""
    numeric = [
        any(isinstance(cell, int | float) for cell in column) for column in zip(*rows, strict=True)
    ]
    texts = [[_text(cell, decimals) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    for row in texts:
        cells = zip(row, widths, numeric, strict=True)
        say("  " + "  ".join(c.rjust(w) if right else c.ljust(w) for c, w, right in cells).rstrip())


def _text(cell: Any, decimals: int) -> str:
    if isinstance(cell, float):
        return f"{cell:,.{decimals}f}"
    if isinstance(cell, int):
        return f"{cell:,}"
    return "" if cell is None else " ".join(str(cell).split())


@contextmanager
def _hidden(*modules: str) -> Iterator[None]:
    """Have imports of these modules fail for a while, unless they are already loaded."""
    unloaded: dict[str, Any] = {name: None for name in modules if name not in sys.modules}
    sys.modules.update(unloaded)
    try:
        yield
    finally:
        for name in unloaded:
            del sys.modules[name]


@contextmanager
def progress() -> Iterator[Progress]:
    """Show a bar on a terminal; in a log, name each stage once."""
    # Numba imports these wherever they are installed, which takes a twentieth of a second.
    with _hidden("coverage", *([] if Path(".numba_config.yaml").exists() else ["yaml"])):
        from fieldcast_base.jit import on_first_compile

    with ExitStack() as stack:
        stack.enter_context(on_first_compile(lambda: print(COMPILING, file=sys.stderr)))
        if sys.stderr.isatty():
            from rich import progress as bars
            from rich.console import Console

            columns = (
                bars.TextColumn("{task.description:<20}", markup=False),
                bars.BarColumn(),
                bars.TaskProgressColumn(),
                bars.TimeElapsedColumn(),
            )
            bar = stack.enter_context(
                bars.Progress(
                    *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
                )
            )
            task = bar.add_task("Reading the study", total=1)
            yield lambda stage, fraction: bar.update(
                task, description=stage, completed=min(fraction, 0.999)
            )
            return
        seen: set[str] = set()

        def name_stage(stage: str, fraction: float) -> None:
            if stage not in seen:
                seen.add(stage)
                say(stage, err=True)

        yield name_stage
