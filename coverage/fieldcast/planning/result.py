"""The result of a planner, and how it is written to a folder."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import shapely

from fieldcast.export.gis.vectors import VectorLayer, write_layer
from fieldcast.export.records import header, write_json, write_rows
from fieldcast.export.storage.folder import results_folder
from fieldcast.export.storage.inputs import study_files
from fieldcast.study import Study
from fieldcast_base.arguments import public_call
from fieldcast_base.folders import as_path
from fieldcast_terrain.geodesy import WGS84

Row = dict[str, Any]
Writer = Callable[[Path], list[str] | None]  # may return warnings


@dataclass
class Plan:
    """A planner's answer.

    Attributes
    ----------
    summary
        The headline figures, and the settings that gave them.
    tables
        Rows, by the name of their CSV file without its extension.
    study
        The study with the plan applied, where the planner changes or makes one.
    warnings
        What the planner left out or assumed. `write` may add some.

    The other fields are the planners' own, and may change.
    """

    command: str
    summary: dict[str, Any]
    tables: dict[str, list[Row]] = field(repr=False)
    warnings: list[str]
    study: Study | None = field(default=None, repr=False)
    writers: Mapping[str, Writer] = field(default_factory=dict, repr=False)
    layers: list[VectorLayer] = field(default_factory=list, repr=False)
    inputs: Sequence[Path] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        self.warnings = list(dict.fromkeys(self.warnings))

    @public_call
    def write(self, out: str | Path) -> list[str]:
        """Write the tables, layers and plot to a folder, all or none. Return the files' names."""
        writers: dict[str, Writer] = {
            f"{name}.csv": functools.partial(write_rows, rows=rows)
            for name, rows in self.tables.items()
            if rows
        }
        writers.update(self.writers)
        if self.layers:
            writers["plan.gpkg"] = self._write_layers
        command, files = f"plan {self.command}", [*writers, "plan.json"]
        path, stamps = as_path("out", out, "the path of a folder"), dict.fromkeys(files, "")
        with results_folder(path, command, stamps, inputs=self.inputs) as folder:
            for name, write in writers.items():
                with folder.writing(name):
                    found = write(folder.staging / name) or []
                self.warnings += [warning for warning in found if warning not in self.warnings]
            content = header(command) | self.summary | {"warnings": self.warnings, "files": files}
            with folder.writing("plan.json"):
                write_json(folder.staging / "plan.json", content)
            folder.publish()
        self.warnings += folder.backups
        return files

    def _write_layers(self, path: Path) -> None:
        for layer in self.layers:
            write_layer(path, layer, WGS84)


def inputs_of(study: Study, *others: str | Path | None) -> list[Path]:
    return [*study_files(study), *(Path(path) for path in others if path)]


def layer(name: str, rows: Sequence[Row], geometries: Sequence[Any] | None = None) -> VectorLayer:
    """Return rows as features: points at their `lon` and `lat`, unless geometries are given."""
    if geometries is None:
        geometries = [shapely.Point(row["lon"], row["lat"]) for row in rows]
    return VectorLayer.of(name, rows, geometries)


def rounded(value: Any, decimals: int = 2) -> float | None:
    """Return a plain float, or None (an empty cell) for what is not finite."""
    return round(float(value), decimals) + 0.0 if abs(value) < float("inf") else None
