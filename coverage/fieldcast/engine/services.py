"""The jobs of a study's several services, computed in one pass over one grid."""

import functools
import hashlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from fieldcast.engine.fields.cache import FieldCache, TileCache
from fieldcast.engine.fields.prepared import Findings
from fieldcast.engine.job import Job, job_on, prepare, prepare_map, wanted_sites
from fieldcast.engine.tiles import scheduler
from fieldcast.engine.tiles.maker import Tile, TileMaker
from fieldcast.study import Study
from fieldcast.study.services import for_each_service, service_problems, service_warnings
from fieldcast.study.study import service_name
from fieldcast_base.errors import Problem, collecting
from fieldcast_base.progress import Progress, no_progress
from fieldcast_terrain.grid import RasterGrid, Window

if TYPE_CHECKING:
    from fieldcast.engine.tiles.cluster import TileRequest

SHARED_BYTES = 300_000_000  # of paths and fields, for each thread; the rest is computed again
_SIGNALS_PER_MAST = 3  # a mast's kept paths take the memory of so many signals' fields
_LEAST_PX = 64
_SHARE_OF_FIRST = 0.6  # of the time of the first service, that each other one takes; a round figure


def prepare_all(study: Study, deferred: list[Problem] | None = None) -> "Job | ServiceJobs":
    """Like `prepare`, for any study. A grid that is not stated is chosen round all its services."""
    if not study.services:
        return prepare(study, deferred)
    studies = {entry.name: study.for_service(entry.name) for entry in study.services}
    problems: list[Problem] = []
    wanted = []
    with collecting(problems):
        wanted = [s for sites in for_each_service(wanted_sites, studies).values() for s in sites]
    ground = prepare_map(study, wanted, problems, deferred is not None)
    ground.sources.terrains_kept += len(studies) - 1
    put_off = {name: list[Problem]() for name in studies}
    jobs = for_each_service(
        lambda name: job_on(studies[name], ground, None if deferred is None else put_off[name]),
        {name: name for name in studies},
    )
    if deferred is not None:
        deferred += service_problems(put_off)
    return ServiceJobs(study, ground.grid, jobs)


def chosen_job(job: "Job | ServiceJobs", service: str | None) -> "Job | ServiceJobs":
    """Return the job of the service that is named, on the grid of all. With no name, all."""
    if service is None:
        return job
    name = service_name(job.study, service)
    assert isinstance(job, ServiceJobs)
    return job.jobs[name]


class ServiceTiles(NamedTuple):
    """One window of the grid, with the tile of each service in the study's order."""

    window: Window
    tiles: list[Tile]


@dataclass(frozen=True, eq=False)
class ServiceJobs:
    """A `Job` for each service, by name. Its methods are those of a job, for all of them at once.

    Each job reads the ground that it would read alone, so its results are those of its own run.
    Jobs that read the same ground, for the same height of receiver, share their traced paths.
    """

    study: Study
    grid: RasterGrid
    jobs: Mapping[str, Job]

    def varied(self, study: Study) -> "ServiceJobs":
        jobs = for_each_service(
            lambda name: self.jobs[name].varied(study.for_service(name)),
            {name: name for name in self.jobs},
        )
        return ServiceJobs(study, self.grid, jobs)

    @functools.cached_property
    def fingerprint(self) -> str:
        return joint_fingerprint([job.fingerprint for job in self.jobs.values()])

    @property
    def thresholds_percent(self) -> tuple[float, ...]:
        return tuple(sorted({t for job in self.jobs.values() for t in job.thresholds_percent}))

    @property
    def credits(self) -> list[str]:
        return next(iter(self.jobs.values())).credits

    @property
    def tile_files(self) -> list[Path]:
        return list(dict.fromkeys(file for job in self.jobs.values() for file in job.tile_files))

    def warnings(self, findings: Sequence[Findings] = (), *more: Sequence[str]) -> list[str]:
        """Return every service's warnings. `more` has others, for each service in turn."""
        findings = findings or [Findings()] * len(self.jobs)
        each = zip(self.jobs.items(), findings, more or [()] * len(findings), strict=True)
        by_name = {name: [*job.warnings(found), *own] for (name, job), found, own in each}
        return list(dict.fromkeys([*self.study.warnings, *service_warnings(by_name)]))

    def estimate(self) -> dict[str, float]:
        each = [job.estimate() for job in self.jobs.values()]
        *others_s, longest_s = sorted(size["seconds"] for size in each)
        shared_mb = scheduler.thread_count(None) * SHARED_BYTES / 1e6 / 2
        return {
            "seconds": round(longest_s + _SHARE_OF_FIRST * sum(others_s)),
            "memory_mb": round(max(size["memory_mb"] for size in each) + shared_mb),
            "disk_mb": sum(size["disk_mb"] for size in each),
        }

    def windows(
        self, names: Collection[str], threads: int | None = None, tile_px: int | None = None
    ) -> list[Window]:
        """Cut the grid into tiles whose paths every service finds under the same key."""
        jobs = self.jobs.values()
        signals = sum(len(job.network.signals) for job in jobs)
        masts = {job.network.mast(index) for job in jobs for index in job.network.signals}
        held = signals + _SIGNALS_PER_MAST * len(masts)
        windows = scheduler.cut_into_tiles(self.grid, tile_px, held, threads, None)
        if tile_px or not any(job.is_pruned(names) for job in jobs):
            return windows
        # Parts of one block, as a pruned tile is otherwise computed whole or block by block.
        side_px = min(job.block_px(names) for job in jobs)
        held = sum(len(job.network.signals) for job in jobs if len(job.network.sfns) == 1)
        while side_px > _LEAST_PX and side_px**2 * held * scheduler.BYTES_PER_PATH > SHARED_BYTES:
            side_px //= 2
        return list(self.grid.windows(side_px))

    def tile_maker(
        self,
        names: Collection[str],
        progress: Progress = no_progress,
        cache: FieldCache | None = None,
    ) -> "ServicesTileMaker":
        return ServicesTileMaker(self.jobs, names, progress, cache)

    def tiles(
        self,
        names: Collection[str],
        threads: int | None = None,
        tile_px: int | None = None,
        windows: Sequence[Window] | None = None,
        progress: Progress = no_progress,
        cache: FieldCache | None = None,
    ) -> Iterator[ServiceTiles]:
        if cache:
            cache.begin_prediction()
            windows = list(self.grid.windows(min(j.block_px(names) for j in self.jobs.values())))
        windows = self.windows(names, threads, tile_px) if windows is None else windows
        maker = self.tile_maker(names, progress, cache)
        yield from scheduler.run_tiles(maker, self.grid, windows, threads, progress)

    def request(self, names: Collection[str]) -> "TileRequest":
        from fieldcast.engine.tiles.cluster import TileRequest

        recipe = functools.partial(_on_worker, self.study, tuple(names))
        return TileRequest.of(recipe, (self.fingerprint, *names), self.tile_files)


class ServicesTileMaker:
    """Computes every service on a window. With no `cache`, paths are kept for that window only."""

    def __init__(
        self,
        jobs: Mapping[str, Job],
        names: Collection[str],
        progress: Progress,
        cache: FieldCache | None,
    ) -> None:
        self._of_tile = TileCache(SHARED_BYTES)

        def maker(job: Job) -> TileMaker:
            of_tile = None if job.is_crowded(names) else self._of_tile
            return job.tile_maker(names, progress, cache or of_tile)

        self._makers = for_each_service(maker, jobs)

    def __call__(self, window: Window, progress: Progress = no_progress) -> ServiceTiles:
        try:
            tiles = for_each_service(lambda maker: maker(window, progress), self._makers)
        finally:
            self._of_tile.clear()
        return ServiceTiles(window, list(tiles.values()))


def joint_fingerprint(fingerprints: Sequence[str]) -> str:
    return hashlib.sha256(" ".join(fingerprints).encode()).hexdigest()


def _on_worker(study: Study, names: tuple[str, ...]) -> tuple[list[Path], ServicesTileMaker]:
    jobs = prepare_all(study)
    assert isinstance(jobs, ServiceJobs)
    return jobs.tile_files, jobs.tile_maker(names)
