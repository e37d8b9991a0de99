"""A computed prediction, with the figures, outlines and summary that its files share."""

import contextlib
import hashlib
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fieldcast.engine import Findings, Job, ServiceJobs
from fieldcast.export import palette
from fieldcast.export.catalogue import INDEXES, categories_of
from fieldcast.export.records import describe_grid, header, plain
from fieldcast.export.statistics.population_files import population_rasters
from fieldcast.export.statistics.tally import count_served
from fieldcast.export.storage.inputs import study_files
from fieldcast.export.storage.store import BLOCK_PX, Store
from fieldcast.study import Statistics
from fieldcast_base.errors import InputError
from fieldcast_terrain.sources.rasters import files_of
from fieldcast_terrain.sources.shapefile import files_of_layer

if TYPE_CHECKING:  # these load shapely and contourpy, which a run of rasters alone does not need
    from fieldcast.export.outlines import Outline
    from fieldcast.export.statistics.regions import Regions
    from fieldcast.export.statistics.road_gaps import RoadGaps
    from fieldcast.export.statistics.roads import Roads
    from fieldcast.export.tracing import Indicator

_MOST_ROADS, _MOST_GAPS = 1000, 20  # in the summary; their own tables have them all


@dataclass
class Run:
    """A job and its computed layers. What is derived from them is worked out once, on first use."""

    job: Job
    store: Store
    files: list[str]  # all that the folder will hold
    threads: int | None = None
    regions: "Regions | None" = None
    findings: Findings = field(default_factory=Findings)  # of the tiles
    own_warnings: list[str] = field(default_factory=list)
    digests: dict[Path, str | None] = field(default_factory=dict)  # of inputs, as the run began
    roads: "Roads | None" = None
    _indexes: dict[str, list[int]] = field(default_factory=dict)

    def share_inputs(self, other: "Run") -> None:
        """Take the people, regions and roads that another service of the study has read."""
        self.regions, self.roads = other.regions, other.roads
        self.own_warnings = list(other.own_warnings)
        self.store.share(other.store, "people_per_pixel")

    @property
    def title(self) -> str:
        return plain(self.job.study.name) or "Coverage"

    @property
    def thresholds_percent(self) -> tuple[float, ...]:
        return self.job.thresholds_percent

    @property
    def warnings(self) -> list[str]:
        return [*self.job.warnings(self.findings), *self.own_warnings]

    @cached_property
    def names(self) -> list[str]:
        """The transmitters' names by position in the list, from 1."""
        return categories_of("best_server", self.job)

    @cached_property
    def figures(self) -> dict[str, Any]:
        return count_served(self.store, self.job, self.names, self.regions, self.roads)

    @cached_property
    def road_gaps(self) -> "RoadGaps":
        from fieldcast.export.statistics.road_gaps import find_gaps

        assert self.roads
        return find_gaps(self.store, self.roads, self.thresholds_percent[-1])

    @property
    def road_summary(self) -> dict[str, Any]:
        if not self.roads:
            return {}
        gaps = self.road_gaps.rows
        found = {"gap_count": len(gaps), "longest_gaps": gaps[:_MOST_GAPS]}
        return {
            "roads": self.roads.description() | found,
            "by_road_class": self.figures["by_road_class"][:_MOST_ROADS],
            "by_road": self.figures["by_road"][:_MOST_ROADS],
        }

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds: the figures, and all that is needed to repeat them."""
        job, study, figures = self.job, self.job.study, self.figures
        totals = {key: value for key, value in figures.items() if not key.startswith("by_")}
        if "population" in totals:
            totals["population_note"] = study.statistics.population_note
        inputs = [*job.input_files(self.findings), *statistics_files(study.statistics)]
        known = self.digests | digests(path for path in inputs if path not in self.digests)
        base = Path(study.path).parent if study.path else None
        return {
            **header("run"),
            "name": study.name,
            "thresholds_percent": list(job.thresholds_percent),
            **totals,
            "warnings": self.warnings,
            "grid": describe_grid(job.grid),
            **job.describe(self.findings),
            "by_region": figures["by_region"],
            "by_transmitter": figures["by_transmitter"],
            **self.road_summary,
            "credits": list(job.credits),
            "inputs": [{"path": _relative(p, base), "sha256": sha} for p, sha in known.items()],
            "fingerprint": job.fingerprint,
            "files": self.files,
        }

    @cached_property
    def service_areas(self) -> "dict[float, Outline]":
        """The outline for each threshold that some pixel reaches."""
        from fieldcast.export.tracing import trace

        traced = {t: trace(self.store, each) for t, each in self._indicators.items()}
        return {t: outline for t, outline in traced.items() if not outline.is_empty}

    @cached_property
    def server_areas(self) -> "dict[float, dict[int, Outline]]":
        from fieldcast.export.tracing import trace_parts

        return {
            t: trace_parts(self.store, each, "best_server") for t, each in self._indicators.items()
        }

    @cached_property
    def _indicators(self) -> "dict[float, Indicator]":
        from fieldcast.export.tracing import nested_indicators, service_indicator

        thresholds = self.thresholds_percent
        each = [service_indicator(self.store, "location_probability", t) for t in thresholds]
        return dict(zip(thresholds, nested_indicators(self.store, each), strict=True))

    def shades(self, name: str) -> list[palette.Shade]:
        if name in INDEXES:
            if name not in self._indexes:
                self._indexes[name] = self._indexes_in(name)
            return palette.site_shades(self._indexes[name], self.names)
        if name == "limiting_factor":
            return palette.factor_shades()
        return palette.quantity_shades(name, self.thresholds_percent)

    def _indexes_in(self, name: str) -> list[int]:
        if name not in self.store.dtypes:  # a raster kept from an earlier run
            return [i for i, role in enumerate(self.job.roles, 1) if role != "ignored"]
        seen = np.zeros(len(self.names), bool)
        for block in self.store.grid.windows(BLOCK_PX):
            seen[self.store.read(name, block)] = True
        return np.flatnonzero(seen).tolist()


def job_files(job: Job | ServiceJobs) -> list[Path]:
    """List every file that a job reads, with the tiles that its folders and globs stand for."""
    return [*study_files(job.study), *job.tile_files, *statistics_files(job.study.statistics)]


def statistics_files(statistics: Statistics) -> list[Path]:
    """List the files of the population, regions and roads, with their tiles and other parts."""
    paths = [
        Path(path) for path in (statistics.population, statistics.regions, statistics.roads) if path
    ]
    files = [part for path in paths for part in files_of_layer(path) if part.is_file()]
    with contextlib.suppress(InputError):  # raised again if the people are counted
        files += files_of(population_rasters(paths[0], [])) if statistics.population else []
    return list(dict.fromkeys(files))


def digests(paths: Iterable[Path]) -> dict[Path, str | None]:
    found: dict[Path, str | None] = dict.fromkeys(map(Path, paths))
    for path in found:
        # Not a folder, or something that only GDAL can open.
        with contextlib.suppress(OSError), path.open("rb") as file:
            found[path] = hashlib.file_digest(file, "sha256").hexdigest()
    return found


def _relative(path: Path, base: Path | None) -> str:
    """Name an input from the study's folder, so that it says nothing of this computer."""
    try:
        return Path(os.path.relpath(path, base)).as_posix() if base else path.name
    except ValueError:  # on another drive
        return path.name
