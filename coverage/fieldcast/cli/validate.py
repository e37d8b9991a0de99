"""`fieldcast validate`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from fieldcast.cli import terminal
from fieldcast.cli.options import (
    Columns,
    DecimalMark,
    Encoding,
    Ignore,
    Layer,
    OutFolder,
    ServiceName,
    StudyFile,
    column_mapping,
)


def validate(
    study: StudyFile,
    measurements: Annotated[
        Path, typer.Argument(metavar="MEASUREMENTS", help="A table or point layer of readings.")
    ],
    out: OutFolder,
    height_m: Annotated[
        float | None, Option(help="Height of the measuring antenna above ground.")
    ] = None,
    gain_dbd: Annotated[float | None, Option(help="Its gain, for readings in dBm.")] = None,
    gain_dbi: Annotated[float | None, Option(help="The same gain in dBi.")] = None,
    loss_db: Annotated[float | None, Option(help="Cable loss, for readings in dBm.")] = None,
    noise_floor: Annotated[
        float | None, Option(help="Readings this weak or weaker, in their unit, are bounds.")
    ] = None,
    frequency_mhz: Annotated[float | None, Option(help="The frequency measured.")] = None,
    transmitter: Annotated[
        str | None, Option(metavar="NAME", help="The one transmitter measured.")
    ] = None,
    crs: Annotated[
        str | None, Option(help="The CRS of x and y columns, such as EPSG:32631.")
    ] = None,
    at_10_m: Annotated[
        bool, Option("--at-10-m", help="Predict at 10 m, and add P.1546's height loss to readings.")
    ] = False,
    height_loss_db: Annotated[
        float | None, Option(help="Predict at 10 m, and add this to the readings.")
    ] = None,
    model: Annotated[
        list[str] | None, Option(metavar="NAME", help="p1546 or p1812. Default: both.")
    ] = None,
    fit: Annotated[bool, Option("--fit", help="Fit an offset for each clutter class.")] = False,
    block_km: Annotated[float, Option(help="Side of the areas held out to judge a fit.")] = 5.0,
    columns: Columns = None,
    ignore: Ignore = None,
    decimal: DecimalMark = None,
    encoding: Encoding = None,
    layer: Layer = None,
    service: ServiceName = None,
) -> None:
    """Compare each model's predictions with a drive test."""
    from fieldcast.study.loader import as_study
    from fieldcast.study.study import one_service
    from fieldcast.validation import Options, outputs, report

    options = Options(
        height_m=height_m,
        gain_dbd=gain_dbd,
        gain_dbi=gain_dbi,
        loss_db=loss_db,
        noise_floor=noise_floor,
        frequency_mhz=frequency_mhz,
        transmitter=transmitter,
        crs=crs,
        at_10_m=at_10_m,
        height_loss_db=height_loss_db,
        models=tuple(model or ()),
        fit=fit,
        block_km=block_km,
        columns=column_mapping(columns),
        ignore=tuple(ignore or ()),
        decimal=decimal,
        encoding=encoding,
        layer=layer,
    )
    with terminal.progress() as progress:
        loaded = as_study(study, needs_system=False, several=True)
        chosen = one_service(loaded, service, "validate")
        summary = report.validate(chosen, measurements, out, options, progress=progress)
    terminal.warn(summary["warnings"])
    if loaded.services:
        terminal.say(f"For one service only: {chosen.name}")
    terminal.say(f"{summary['readings']:,} readings. Measured minus predicted, in dB:")
    headings = ["Model", "Group", "Pixels", "Censored", "Bias", "Std dev", "RMS"]
    terminal.table([headings, *outputs.rows_of(summary)])
    for name, found in summary["models"].items():
        if "fit" in found:
            verdict = "help" if found["fit"]["improves"] else "do not help"
            terminal.say(f"Offsets for {name}, which {verdict} on held-out areas:")
            terminal.say(f"  {outputs.offsets_line(found)}")
    if "best_model" in summary:
        best = summary["best_model"]
        terminal.say(f"The best model on held-out areas is {best}: see {outputs.BEST_OFFSETS}")
    terminal.say(f"Results are in {out}: start with validation.png")
