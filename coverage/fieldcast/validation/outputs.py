"""The files of a validation: its tables, point layer, fitted offsets and scatter plot."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from fieldcast.export.gis import vectors
from fieldcast.export.palette import FAINT_INK
from fieldcast.export.pictures.drawing import new_figure, save_figure
from fieldcast.export.records import plain, shortened, write_csv, write_json
from fieldcast.validation.pixels import DriveTest, Prediction
from fieldcast_base.vector_math import Doubles, Flags
from fieldcast_terrain.sources.land_cover import AREAS

_FIGURES = ("pixels", "censored", "bias_db", "std_db", "rms_db")
OFFSETS, BEST_OFFSETS = "offsets.toml", "best_offsets.toml"


def write_figures(folder: Path, summary: dict[str, Any]) -> None:
    write_json(folder / "validation.json", summary)
    write_csv(folder / "validation.csv", ("model", "group", *_FIGURES), rows_of(summary))
    if "best_model" in summary:
        own = next(iter(summary["models"]))  # the study's own comes first
        for file, name in ((OFFSETS, own), (BEST_OFFSETS, summary["best_model"])):
            (folder / file).write_text(_offsets_toml(name, summary), encoding="utf-8")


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
    test: DriveTest, at: Prediction, losses_db: Doubles, fields_dbuvm: dict[str, Doubles]
) -> vectors.VectorLayer:
    pixels = test.pixels
    measured_dbuvm = pixels.field_dbuvm + losses_db
    numbers = {"height_m": pixels.height_m, "height_loss_db": losses_db}
    numbers |= {"distance_km": at.distance_km, "measured_dbuvm": measured_dbuvm}
    for name, predicted_dbuvm in fields_dbuvm.items():
        numbers[f"{name}_dbuvm"] = predicted_dbuvm
        numbers[f"{name}_residual_db"] = measured_dbuvm - predicted_dbuvm
    columns: dict[str, list[Any]] = {
        "transmitter": [plain(test.study.transmitters[i].name) for i in at.strongest.tolist()],
        "clutter": [AREAS[area] for area in at.areas.tolist()],
        "readings": pixels.readings.tolist(),
        "censored": pixels.censored.astype(int).tolist(),
    } | {name: values.round(2).tolist() for name, values in numbers.items()}
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    points = list(shapely.points(*test.grid.xy(pixels.cols, pixels.rows)))
    return vectors.VectorLayer.of("residuals", rows, points)


def offsets_line(model: dict[str, Any]) -> str:
    pairs = (f"{area} = {db:.1f}" for area, db in model["fit"]["clutter_offsets_db"].items())
    return f"clutter_offsets_db = {{ {', '.join(pairs)} }}"


def _offsets_toml(name: str, summary: dict[str, Any]) -> str:
    model, height_m = summary["models"][name], summary["predicted_at_m"]
    before_db, after_db = model["all"]["rms_db"], model["fit"]["held_out"]["rms_db"]
    lines = [
        f"# On areas held out from the fit, the RMS error goes from {before_db} to {after_db} dB.",
        f"# The offsets hold for maps at {height_m:g} m above the ground (receiver_height_m).",
        *["# They do not help, so leave them out."] * (not model["fit"]["improves"]),
        "[model]",
        f'propagation = "{name}"',
        offsets_line(model),
    ]
    return "\n".join(lines) + "\n"


def draw_scatter(
    path: Path,
    summary: Mapping[str, Any],
    measured_dbuvm: Doubles,
    censored: Flags,
    predicted_dbuvm: Mapping[str, Doubles],
    what: str,
) -> list[str]:
    everything = np.concatenate([measured_dbuvm, *predicted_dbuvm.values()])
    limits = everything.min() - 3, everything.max() + 3
    kinds = ((~censored, "o", "#2166ac", "measured"), (censored, "v", "#d6604d", "at most this"))
    with new_figure(4.6 * len(predicted_dbuvm), 5) as figure:
        figure.set_layout_engine("constrained")
        figure.suptitle(shortened(f"{summary['name']}: {summary['measurements']}", 70))
        panels = figure.subplots(1, len(predicted_dbuvm), squeeze=False)[0]
        for axes, (name, fields_dbuvm) in zip(panels, predicted_dbuvm.items(), strict=True):
            axes.plot(limits, limits, color=FAINT_INK, linewidth=0.8)
            for part, marker, colour, label in kinds:
                if part.any():
                    points = fields_dbuvm[part], measured_dbuvm[part]
                    axes.plot(*points, marker, color=colour, ms=3, mew=0, alpha=0.55, label=label)
            model = summary["models"][name]
            title = "{}: bias {bias_db:+.1f} dB, RMS {rms_db:.1f} dB"
            axes.set(xlim=limits, ylim=limits, aspect="equal")
            axes.set_title(title.format(model["source"], **model["all"]), size=9)
            axes.set(xlabel=f"Predicted {what}, dB(µV/m)", ylabel=f"Measured {what}, dB(µV/m)")
            axes.legend(loc="upper left")
        return save_figure(figure, path)
