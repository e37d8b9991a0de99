"""What a validation finds, as tables, points and settings."""

from pathlib import Path
from typing import Any

import shapely

from fieldcast.engine.job import Job
from fieldcast.export.gis import vectors
from fieldcast.export.records import plain, write_csv, write_json
from fieldcast.validation.pixels import Pixels
from fieldcast.validation.predictions import Prediction
from fieldcast_base.vector_math import Doubles
from fieldcast_terrain.sources.land_cover import AREAS

_FIGURES = ("pixels", "censored", "bias_db", "std_db", "rms_db")


def write_figures(folder: Path, summary: dict[str, Any]) -> None:
    write_json(folder / "validation.json", summary)
    write_csv(folder / "validation.csv", ("model", "group", *_FIGURES), rows_of(summary))
    name, model = next(iter(summary["models"].items()))  # the study's own comes first
    if "fit" in model:
        (folder / "offsets.toml").write_text(_offsets_toml(name, model), encoding="utf-8")


def rows_of(summary: dict[str, Any]) -> list[list[Any]]:
    """Return the figures as a table: model, group, pixels, censored, bias, deviation and RMS."""
    rows = []
    for name, model in summary["models"].items():
        groups = {"all": model["all"]} | model["by_distance"] | model["by_clutter"]
        if "fit" in model:
            groups["held out, with offsets"] = model["fit"]["held_out"]
        rows += [[name, group, *(found[k] for k in _FIGURES)] for group, found in groups.items()]
    return rows


def residual_layer(
    job: Job, pixels: Pixels, at: Prediction, losses_db: Doubles, fields_dbuvm: dict[str, Doubles]
) -> vectors.VectorLayer:
    measured_dbuvm = pixels.field_dbuvm + losses_db
    numbers = {"height_m": pixels.height_m, "height_loss_db": losses_db}
    numbers |= {"distance_km": at.distance_km, "measured_dbuvm": measured_dbuvm}
    for name, predicted_dbuvm in fields_dbuvm.items():
        numbers[f"{name}_dbuvm"] = predicted_dbuvm
        numbers[f"{name}_residual_db"] = measured_dbuvm - predicted_dbuvm
    columns: dict[str, list[Any]] = {
        "transmitter": [plain(job.study.transmitters[i].name) for i in at.strongest.tolist()],
        "clutter": [AREAS[area] for area in at.areas.tolist()],
        "readings": pixels.readings.tolist(),
        "censored": pixels.censored.astype(int).tolist(),
    } | {name: values.round(2).tolist() for name, values in numbers.items()}
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    points = list(shapely.points(*job.grid.xy(pixels.cols, pixels.rows)))
    return vectors.VectorLayer.of("residuals", rows, points)


def offsets_line(model: dict[str, Any]) -> str:
    pairs = (f"{area} = {db:.1f}" for area, db in model["fit"]["clutter_offsets_db"].items())
    return f"clutter_offsets_db = {{ {', '.join(pairs)} }}"


def _offsets_toml(name: str, model: dict[str, Any]) -> str:
    before_db, after_db = model["all"]["rms_db"], model["fit"]["held_out"]["rms_db"]
    return (
        f"# On areas held out from the fit, the RMS error goes from {before_db} to {after_db} dB.\n"
        f'[model]\npropagation = "{name}"\n{offsets_line(model)}\n'
    )
