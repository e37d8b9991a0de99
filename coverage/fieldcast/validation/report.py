"""Compares a study with measurements."""

from pathlib import Path
from typing import Any

import numpy as np

from fieldcast.engine import REFERENCE_HEIGHT_M, model_class
from fieldcast.export.gis import vectors
from fieldcast.export.records import header, plain
from fieldcast.export.storage.folder import results_folder
from fieldcast.export.storage.inputs import study_files
from fieldcast.methods import MODELS
from fieldcast.study import Study
from fieldcast.study.loader import as_study
from fieldcast.validation import statistics
from fieldcast.validation.outputs import (
    BEST_OFFSETS,
    OFFSETS,
    draw_scatter,
    residual_layer,
    write_figures,
)
from fieldcast.validation.pixels import DriveTest, Prediction, height_losses_db
from fieldcast.validation.readings import Options, read_measurements
from fieldcast_base.arguments import public_call
from fieldcast_base.errors import InputError, Problem, suggestion
from fieldcast_base.folders import AnyPath, as_path
from fieldcast_base.progress import Progress, RepeatableProgress
from fieldcast_base.text import spelled_as
from fieldcast_base.vector_math import Doubles, Integers

_FILES = ("validation.json", "validation.csv", "validation.png", "validation.gpkg")


@public_call
def validate(
    study: Study | AnyPath,
    measurements: str | Path,
    out: str | Path,
    options: Options | None = None,
    *,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Write the comparison into a folder, and return what its validation.json holds.

    A study that is given as a file needs no `service.system`.

    Raises
    ------
    InputError
        If the measurements cannot be read, or do not belong to the study.
    """
    report = RepeatableProgress(progress, "Reading measurements")
    study = as_study(study, needs_system=False)
    options = options or Options()
    measurements = as_path("measurements", measurements, "the path of a file")
    out = as_path("out", out, "the path of a folder")
    models = _models(study, options)
    readings, warnings = read_measurements(measurements, options, report)
    test = DriveTest(study, readings, models[0], report, warnings)
    pixels, at_10_m = test.pixels, options.at_10_m or options.height_loss_db is not None
    heights_m = np.full(pixels.height_m.size, REFERENCE_HEIGHT_M) if at_10_m else pixels.height_m
    if pixels.censored.all():
        reason = "every reading is at the noise floor; is the floor in the unit of the readings?"
        raise InputError(Problem(reason, file=plain(measurements.name), key="noise_floor"))
    blocks = _blocks(test, options.block_km) if options.fit else None
    files = [*_FILES, *[OFFSETS, BEST_OFFSETS] * options.fit]
    inputs = [*study_files(study), *test.terrain.files, measurements]
    with results_folder(out, "validate", dict.fromkeys(files, ""), inputs=inputs) as folder:
        predictions = {}
        for name in models:
            try:
                predictions[name] = test.predict(name, heights_m)
            except InputError as error:
                if options.models or name == models[0]:
                    raise
                warnings.append(f"{name} is left out: {error}")
        first = predictions[models[0]]  # every model is judged in the same bands and classes
        losses_db = _height_losses_db(test, first, options, warnings)
        warnings += test.terrain.findings(receivers_on_dem=True).warnings
        height_m = round(float(np.median(heights_m)), 1)
        if options.fit:
            warnings += _other_height(study, height_m)
        measured_dbuvm = pixels.field_dbuvm + losses_db
        summary: dict[str, Any] = {
            **header("validate"),
            "name": study.name,
            "measurements": measurements.name,
            "residual": "measured minus predicted, at "
            + ("10 m" if at_10_m else "each reading's height"),
            "predicted_at_m": height_m,
            "readings": int(pixels.readings.sum()),
            "models": {},
            "warnings": list(dict.fromkeys([*study.warnings, *warnings])),
            "files": files,
        }
        applied_db = {str(area): db for area, db in study.model.clutter_offsets_db.items()}
        for name, prediction in predictions.items():
            report("Comparing", models.index(name) / len(models))
            residuals = measured_dbuvm - prediction.field_dbuvm, pixels.censored
            found = statistics.breakdown(*residuals, first.distance_km, first.areas)
            if blocks is not None:
                found["fit"] = statistics.fit_offsets(*residuals, first.areas, blocks, applied_db)
            summary["models"][name] = {"source": model_class(name).name} | found
        if options.fit:
            summary["best_model"] = min(predictions, key=lambda n: _rms_db(summary["models"][n]))
        report("Writing results", 0)
        fields_dbuvm = {name: found.field_dbuvm for name, found in predictions.items()}
        layer = residual_layer(test, first, losses_db, fields_dbuvm)
        with folder.writing("the comparison"):
            staging = folder.staging
            what = "field" + " of 1 kW" * test.is_path_loss + " at 10 m" * at_10_m
            plotted = measured_dbuvm, pixels.censored, fields_dbuvm, what
            summary["warnings"] += draw_scatter(staging / "validation.png", summary, *plotted)
            report("Writing results", 0.5)
            vectors.write_layer(staging / "validation.gpkg", layer, test.grid.crs)
            write_figures(staging, summary)
        report("Writing results", 1)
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


def _rms_db(model: dict[str, Any]) -> float:
    """Return a model's error on held-out areas, with its offsets if they help."""
    return min(model["all"]["rms_db"], model["fit"]["held_out"]["rms_db"])


def _other_height(study: Study, fitted_at_m: float) -> list[str]:
    mapped_at_m = study.service.receiver_height_m or REFERENCE_HEIGHT_M
    warning = (
        f"the offsets are fitted at {fitted_at_m:g} m, but the study's maps are for "
        f"{mapped_at_m:g} m, where a model's error can be quite different; use them with "
        f"service.receiver_height_m = {fitted_at_m:g}"
    )
    return [] if 0.8 <= fitted_at_m / mapped_at_m <= 1.25 else [warning]


def _blocks(test: DriveTest, block_km: float) -> Integers:
    pixels, side_px = test.pixels, block_km * 1000 / test.grid.cell_m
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
    test: DriveTest, at: Prediction, options: Options, warnings: list[str]
) -> Doubles:
    if options.height_loss_db is not None or not options.at_10_m:
        return np.full(at.areas.size, options.height_loss_db or 0.0)
    losses_db = height_losses_db(test.study, test.pixels, at)
    if losses_db.any():
        warnings.append(
            f"readings are brought to 10 m by adding {losses_db.mean():.1f} dB on average (ITU-R "
            "P.1546-6, Annex 5, section 9); any error in that is in the bias and the offsets"
        )
    return losses_db
