"""The scatter plot: measured against predicted, for each model."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fieldcast.export.palette import FAINT_INK
from fieldcast.export.pictures.drawing import new_figure, save_figure
from fieldcast.export.records import shortened
from fieldcast_base.vector_math import Doubles, Flags


def draw_scatter(
    path: Path,
    summary: Mapping[str, Any],
    measured_dbuvm: Doubles,
    censored: Flags,
    predicted_dbuvm: Mapping[str, Doubles],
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
            axes.set(xlabel="Predicted at 10 m, dB(µV/m)", ylabel="Measured, at 10 m, dB(µV/m)")
            axes.legend(loc="upper left")
        return save_figure(figure, path)
