"""The table of commands."""

import typer

from fieldcast._version import __version__
from fieldcast.cli import criteria, plan
from fieldcast.cli.check import check
from fieldcast.cli.compare import compare
from fieldcast.cli.init import init
from fieldcast.cli.point import point
from fieldcast.cli.run import demo, run
from fieldcast.cli.schema import schema
from fieldcast.cli.transmitters import transmitters
from fieldcast.cli.validate import validate

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (demo, init, transmitters, check, run):
    app.command()(command)
# Unknown options pass as arguments, so that a negative coordinate works as typed.
app.command(context_settings={"ignore_unknown_options": True})(point)
app.command()(compare)
app.command()(validate)
app.command()(schema)
app.add_typer(criteria.app, name="criteria")
app.add_typer(plan.app, name="plan")


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"fieldcast {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Print the version."
    ),
) -> None:
    """Predict broadcast coverage over real terrain.

    \b
    To start, with no network:
      fieldcast init --sample mine
      fieldcast run mine -o results

    The exit status is 2 for bad input. Progress and warnings go to standard error.
    """
