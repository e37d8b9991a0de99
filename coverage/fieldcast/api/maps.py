"""Maps in memory: one prediction, or many under changes to the network."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fieldcast.api.messages import noting_compilation, warn
from fieldcast.engine import FieldCache, Findings, Job, ServiceJobs, prepare_all
from fieldcast.export.catalogue import PREDICTED
from fieldcast.export.dataset import compute_dataset, compute_layers, to_lazy_dataset
from fieldcast.export.services_run import count_received, levels_of
from fieldcast.export.statistics.tally import ServedCounter, outside_warnings
from fieldcast.study import Study, Transmitter
from fieldcast.study.loader import as_study
from fieldcast.study.services import for_each_service
from fieldcast.study.study import transmitter_index
from fieldcast_base.arguments import public_call
from fieldcast_base.errors import InputError, Problem, check_range, suggestion
from fieldcast_base.folders import AnyPath
from fieldcast_base.progress import Progress, no_progress

if TYPE_CHECKING:
    import xarray

Changes = Mapping[str | int, Mapping[str, Any]]


@public_call
def predict(
    study: Study | AnyPath,
    *,
    threads: int | None = None,
    tile_px: int | None = None,
    lazy: bool = False,
    progress: Progress | None = None,
) -> "xarray.Dataset":
    """Compute a study's maps in memory. `run` writes them to a folder, and counts the people.

    Parameters
    ----------
    study
        A `Study`, or its file.
    threads
        Default: one for each core.
    tile_px
        Side of the tiles that the work is cut into. It changes no result.
    lazy
        Return Dask arrays with a chunk for each tile, and compute nothing yet. They run on
        Dask's current scheduler; `threads` then only guides the size of the tiles.
    progress
        As for `run`.

    Returns
    -------
    xarray.Dataset
        With a CRS, and variables named as the rasters that `fieldcast run` writes. With
        [[services]], they have the dimension `service`, and `services_received` is added.

    Raises
    ------
    InputError
        If the study cannot be computed as it stands.
    """
    with noting_compilation():
        job = prepare_all(as_study(study, several=True))
        if lazy:
            dataset = to_lazy_dataset(job, threads, tile_px)
            warnings = job.warnings(Findings()) if isinstance(job, Job) else job.warnings()
        else:
            tiles = job.tiles(PREDICTED, threads, tile_px, progress=progress or no_progress)
            dataset, warnings = compute_dataset(job, PREDICTED, tiles)
    warn(warnings)
    return dataset


class WhatIf:
    """Predicts a study under changes, and computes only the paths that each change touches.

    Parameters
    ----------
    study
        The network as it stands: a `Study`, or its file. Its grid is used for every prediction.
    memory_mb
        The most to keep: about 50 bytes for each path. What does not fit is computed again.
    threads
        Default: one for each core.
    progress
        As for `run`, while the terrain is read.
    """

    @public_call
    def __init__(
        self,
        study: Study | AnyPath,
        *,
        memory_mb: float = 2048,
        threads: int | None = None,
        progress: Progress | None = None,
    ) -> None:
        check_range("memory_mb", memory_mb, 0, 2**30, "MiB")
        self._cache, self._threads = FieldCache(memory_mb * 2**20), threads
        with noting_compilation():
            self._job = job = prepare_all(as_study(study, several=True))
            self._jobs = job.jobs if isinstance(job, ServiceJobs) else {"": job}
            for_each_service(lambda each: each.terrain(progress or no_progress), self._jobs)

    def __repr__(self) -> str:
        study, grid = self._job.study, self._job.grid
        size = f"{len(study.transmitters):,} transmitters, {grid.width:,} × {grid.height:,} pixels"
        return f"<WhatIf of {study.name!r}: {size}>"

    @public_call
    def predict(
        self,
        changes: Changes | None = None,
        *,
        add: Transmitter | Iterable[Transmitter] = (),
        only: str | Sequence[str] | None = None,
        progress: Progress | None = None,
    ) -> "xarray.Dataset":
        """Return what `fieldcast.predict` would, on this grid, for the study with these changes.

        Parameters
        ----------
        changes
            New values for any columns, by transmitter: its name, or its position in the list
            from 1. They apply to the original study, not to the last prediction.
        add
            More transmitters, which go at the end of the list.
        only
            The variables to compute, such as `["location_probability"]`. Default: all.
        progress
            As for `run`. The paths of a cancelled prediction are kept.
        """
        names = _variables(only)
        # The probability decides which terrain is read, so every choice gives the same values.
        computed = [*dict.fromkeys([*names, "location_probability"])]
        with noting_compilation():
            job = self._job.varied(_changed(self._job.study, changes or {}, add))
            tiles = job.tiles(
                computed, self._threads, progress=progress or no_progress, cache=self._cache
            )
            dataset, warnings = compute_dataset(job, names, tiles)
        warn(warnings)
        return dataset

    @public_call
    def served(self, maps: "xarray.Dataset") -> dict[str, Any]:
        """Count what the maps from `predict` serve.

        Returns
        -------
        dict
            `area_km2`, `land_area_km2` and, if the study has them, `population` and `road_km`.
            Each is by threshold, as in summary.json, such as `{"70": ..., "95": ...}`.
            With [[services]], these are under `all_services`, and under `services` by name.
        """
        percent = getattr(maps, "location_probability", None)
        has_services = isinstance(self._job, ServiceJobs)
        shape = (*[len(self._jobs)] * has_services, *self._job.grid.whole[2:])
        if (
            percent is None
            or percent.shape != shape
            or (has_services and list(percent.coords.get("service", ())) != list(self._jobs))
        ):
            allowed = "what this WhatIf's `predict` returned, with location_probability"
            raise InputError(Problem("these maps cannot be counted", key="maps", allowed=allowed))
        counter, sea = self._counter
        each = dict(zip(self._jobs, percent.to_numpy().reshape(-1, *shape[-2:]), strict=True))
        first = next(iter(each.values()))
        outside = counter.people_outside(first)
        warn([*counter.warnings, *outside_warnings(outside, self._job.study.grid.within)])
        thresholds = {name: job.thresholds_percent for name, job in self._jobs.items()}
        services = {name: counter.count(each[name], sea, thresholds[name]) for name in each}
        if not has_services:
            return services[""]
        together: dict[str, dict[str, float]] = {}
        for key, level in levels_of(thresholds).items():
            counts = np.where(np.isnan(first), np.nan, count_received(each, level))
            for measure, found in counter.count(counts, sea, [len(each)]).items():
                together.setdefault(measure, {})[key] = found.pop(str(len(each)))
                together[measure] |= found  # the total
        return {"services": services, "all_services": together}

    @functools.cached_property
    def _counter(self) -> tuple[ServedCounter, np.ndarray]:
        job = next(iter(self._jobs.values()))
        maker = job.tile_maker(["sea"], signals=job.network.signals)
        layers, _ = compute_layers(job, ["sea"], map(maker, job.windows(["sea"])))
        return ServedCounter(job.grid, job.study.statistics), layers["sea"]


def _variables(only: str | Sequence[str] | None) -> list[str]:
    names = only.split(",") if isinstance(only, str) else list(PREDICTED if only is None else only)
    for name in names or [""]:
        if name not in PREDICTED:
            reason = f"only has {name!r}; {suggestion(str(name), PREDICTED)}"
            raise InputError(Problem(reason, key="only", value=name))
    return names


def _changed(study: Study, changes: Changes, add: Transmitter | Iterable[Transmitter]) -> Study:
    transmitters = list(study.transmitters)
    if not (isinstance(changes, Mapping) and all(isinstance(v, Mapping) for v in changes.values())):
        allowed = f"values by transmitter, such as {{{transmitters[0].name!r}: {{'erp_kw': 2}}}}"
        raise InputError(Problem(f"the changes are {changes!r}", key="changes", allowed=allowed))
    for which, values in changes.items():
        index = transmitter_index(study, which)
        transmitters[index] = transmitters[index].replace(**values)
    many = isinstance(add, Iterable) and not isinstance(add, Transmitter | Mapping | str)
    return study.replace(transmitters=[*transmitters, *(add if many else [add])])
