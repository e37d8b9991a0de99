"""What the planners count: the people or the area on a study's grid."""

import contextlib
import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fieldcast.engine import FieldCache, Job, PreparedTerrain, prepare
from fieldcast.export.statistics.tally import outside_warnings
from fieldcast.export.storage.store import BLOCK_PX, Store
from fieldcast.study import Study
from fieldcast_base.errors import InputError, Problem
from fieldcast_base.progress import RepeatableProgress
from fieldcast_base.vector_math import Doubles
from fieldcast_terrain.grid import Window

UNITS = {"area": "km²", "people": "people"}
_PEOPLE = "people_per_pixel"


class PixelSample(NamedTuple):
    """Pixel centres, and the people or area that each stands for."""

    lon: Doubles
    lat: Doubles
    weights: Doubles


class Objective:
    """The people or the area in each pixel of a job's grid."""

    def __init__(self, job: Job, people: Store | None, progress: RepeatableProgress) -> None:
        self.job, self._people, self._progress = job, people, progress
        objective, self.unit = ("people", "people") if people else ("area", "km2")
        self.description = {"objective": objective, "unit": self.unit}  # for the summary

    def weights(self, window: Window) -> Doubles:
        """Return what each pixel counts for: nothing, outside grid.within."""
        weights = self._amounts(window)
        return weights * self.job.area.inside(window, self._terrain) if self.job.area else weights

    def _amounts(self, window: Window) -> Doubles:
        self._progress.repeat()
        if self._people:
            return self._people.read(_PEOPLE, window).astype(float)
        return self.job.grid.pixel_areas_km2(window)

    @functools.cached_property
    def _terrain(self) -> PreparedTerrain:
        return self.job.terrain(self._progress.repeat)

    def left_out(self) -> list[str]:
        """Return a warning about the people whom grid.within leaves out."""
        windows = self.job.grid.windows(BLOCK_PX) if self.job.area and self._people else ()
        people = sum((self._amounts(window) - self.weights(window)).sum() for window in windows)
        return outside_warnings(people, self.job.study.grid.within)

    def sample(self, most: int, rng: np.random.Generator) -> PixelSample:
        """Return every pixel that counts or, if they are too many, a stratified draw by weight."""
        grid = self.job.grid
        windows = list(grid.windows(BLOCK_PX))
        totals, counts = np.array(
            [(w.sum(), np.count_nonzero(w)) for w in map(self.weights, windows)]
        ).T
        if not totals.sum():
            raise InputError("nobody lives on the grid, so there is nothing to plan for")
        share = totals.sum() / most
        draws = (np.arange(most) + rng.random(most)) * share
        parts = []
        for window, before in zip(windows, np.cumsum(totals) - totals, strict=True):
            weights = self.weights(window).ravel()
            if counts.sum() > most:
                drawn = np.searchsorted(draws, before + np.r_[0, np.cumsum(weights)])
                weights = np.diff(drawn) * share
            rows, cols = np.divmod(np.flatnonzero(weights), window.width)
            parts.append([window.col + cols, window.row + rows, weights[weights != 0]])
        cols, rows, weights = np.concatenate(parts, axis=1)
        return PixelSample(*grid.lonlat(cols, rows), weights)

    def served(self, study: Study, cache: FieldCache, stage: str) -> float:
        """Return what a full prediction finds served at the highest threshold."""
        name, threshold_percent = "location_probability", self.job.thresholds_percent[-1]
        tiles = self.job.varied(study).tiles(
            [name], progress=lambda _, done: self._progress(stage, done), cache=cache
        )
        return sum(
            float(self.weights(t.window)[t.layers[name] >= threshold_percent].sum()) for t in tiles
        )


@contextlib.contextmanager
def objective_of(
    job: Job, objective: str | None, warnings: list[str], progress: RepeatableProgress
) -> Iterator[Objective]:
    """Count people if asked to, or by default if the study has a population."""
    statistics = job.study.statistics
    if objective not in (None, *UNITS):
        raise InputError(Problem(key="objective", value=objective, allowed=", ".join(UNITS)))
    if objective == "people" and not statistics.population:
        reason = "people cannot be counted until [statistics] has a population"
        raise InputError(Problem(reason, key="objective", value=objective))
    if objective == "area" or not statistics.population:
        yield Objective(job, None, progress)
        return
    from fieldcast.export.statistics.population import temporary_population

    with temporary_population(job.grid, statistics, warnings) as store:
        people = Objective(job, store, progress)
        warnings += people.left_out()
        yield people


def job_for_any_channels(study: Study) -> Job:
    """Return a study's job even if its listed channels, which are to change, lack some ratio."""
    job = prepare(study, problems := list[Problem]())
    if others := [problem for problem in problems if problem.key != "protection_ratio_db"]:
        raise InputError(*others)
    return job
