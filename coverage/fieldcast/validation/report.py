"""Compares a study with measurements."""

from pathlib import Path
from typing import Any

import numpy as np

from fieldcast.engine import Job, model_class, prepare
from fieldcast.export.gis import vectors
from fieldcast.export.records import header, plain
from fieldcast.export.run import job_files
from fieldcast.export.storage.folder import results_folder
from fieldcast.methods import MODELS
from fieldcast.study import Study
from fieldcast.study.loader import as_study
from fieldcast.validation import statistics
from fieldcast.validation.outputs import draw_scatter, residual_layer, write_figures
from fieldcast.validation.pixels import Pixels, Prediction, average, height_losses_db, predict
from fieldcast.validation.readings import Options, read_measurements
from fieldcast_base.errors import InputError, Problem, suggestion
from fieldcast_base.folders import AnyPath, as_path
from fieldcast_base.progress import Progress, no_progress
from fieldcast_base.text import spelled_as
from fieldcast_base.vector_math import Doubles, Integers

_FILES = ("validation.json", "validation.csv", "validation.png", "validation.gpkg")


def validate(
    study: Study | AnyPath,
    measurements: str | Path,
    out: str | Path,
    options: Options | None = None,
    *,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Write the comparison into a folder, and return what its validation.json holds.

    Raises
    ------
    InputError
        If the measurements cannot be read, or do not belong to the study.
    """
    progress = progress or no_progress
    study = as_study(study)
    options = options or Options()
    measurements = as_path("measurements", measurements, "the path of a file")
    out = as_path("out", out, "the path of a folder")
    models = _models(study, options)
    readings, warnings = read_measurements(measurements, options)
    job = prepare(study)
    pixels = average(job, readings, warnings)
    if pixels.censored.all():
        reason = "every reading is at the noise floor; is the floor in the unit of the readings?"
        raise InputError(Problem(reason, file=plain(measurements.name), key="noise_floor"))
    blocks = _blocks(job, pixels, options.block_km) if options.fit else None
    files = [*_FILES, *["offsets.toml"] * options.fit]
    inputs = [*job_files(job), measurements]
    with results_folder(out, "validate", dict.fromkeys(files, ""), inputs=inputs) as folder:
        predictions = {}
        for name in models:
            try:
                predictions[name] = predict(job, name, pixels, progress, warnings)
            except InputError as error:
                if options.models or name == models[0]:
                    raise
                warnings.append(f"{name} is left out: {error}")
        first = predictions[models[0]]  # every model is judged in the same bands and classes
        losses_db = _height_losses_db(job, pixels, first, options, warnings)
        measured_dbuvm = pixels.field_dbuvm + losses_db
        summary: dict[str, Any] = {
            **header("validate"),
            "name": study.name,
            "measurements": measurements.name,
            "residual": "measured minus predicted, at 10 m",
            "readings": int(pixels.readings.sum()),
            "models": {},
            "warnings": list(dict.fromkeys([*study.warnings, *warnings])),
            "files": files,
        }
        applied_db = {str(area): db for area, db in study.model.clutter_offsets_db.items()}
        for name, prediction in predictions.items():
            residuals = measured_dbuvm - prediction.field_dbuvm, pixels.censored
            found = statistics.breakdown(*residuals, first.distance_km, first.areas)
            if blocks is not None:
                found["fit"] = statistics.fit_offsets(*residuals, first.areas, blocks, applied_db)
            summary["models"][name] = {"source": model_class(name).name} | found
        fields_dbuvm = {name: found.field_dbuvm for name, found in predictions.items()}
        layer = residual_layer(job, pixels, first, losses_db, fields_dbuvm)
        with folder.writing("the comparison"):
            staging = folder.staging
            plotted = measured_dbuvm, pixels.censored, fields_dbuvm
            summary["warnings"] += draw_scatter(staging / "validation.png", summary, *plotted)
            vectors.write_layer(staging / "validation.gpkg", layer, job.grid.crs)
            write_figures(staging, summary)
        folder.publish()
    summary["warnings"] += folder.backups
    return summary


def _models(study: Study, options: Options) -> list[str]:
    """Return the models to judge, with the study's own first."""
    names = list(dict.fromkeys(spelled_as(name, MODELS) for name in options.models or MODELS))
    for name in names:
        if name not in MODELS:
            reason = f"--model is {name!r}; {suggestion(name, MODELS)}"
            raise InputError(Problem(reason, key="models", value=name))
    return sorted(names, key=lambda name: name != study.model.propagation)


def _blocks(job: Job, pixels: Pixels, block_km: float) -> Integers:
    side_px = block_km * 1000 / job.grid.cell_m
    squares = (np.rint(np.column_stack([pixels.rows, pixels.cols])) // side_px).astype(int)
    blocks = np.unique(squares, axis=0, return_inverse=True)[1].ravel()
    if blocks.max() < 1:
        reason = (
            f"the readings lie in one block of {block_km:g} km, so none can be held out to judge "
            "the fit; give a smaller --block-km"
        )
        raise InputError(Problem(reason, key="block_km", value=block_km))
    return blocks


def _height_losses_db(
    job: Job, pixels: Pixels, at: Prediction, options: Options, warnings: list[str]
) -> Doubles:
    if options.height_loss_db is not None:
        return np.full(pixels.height_m.size, options.height_loss_db)
    losses_db = height_losses_db(job, pixels, at)
    if losses_db.any():
        warnings.append(
            f"readings are brought to 10 m by adding {losses_db.mean():.1f} dB on average (ITU-R "
            "P.1546-6, Annex 5, section 9); any error in that is in the bias and the offsets"
        )
    return losses_db
