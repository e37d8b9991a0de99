"""A job: a study resolved into a grid, a network and terrain sources. It never changes."""

import functools
import hashlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from fieldcast._version import __version__
from fieldcast.criteria import Criteria
from fieldcast.engine import description, extent
from fieldcast.engine.area import StudyArea
from fieldcast.engine.evaluator import Evaluator
from fieldcast.engine.fields.cache import FieldCache
from fieldcast.engine.fields.models import model_class
from fieldcast.engine.fields.prepared import Findings, PreparedTerrain
from fieldcast.engine.fields.terrain import (
    REFERENCE_HEIGHT_M,
    ReceiverLayout,
    TerrainSettings,
    TerrainSources,
    file_stamps,
)
from fieldcast.engine.network import Network, Transmissions, resolve_criteria, wanted_indices
from fieldcast.engine.reception.explanation import Detail
from fieldcast.engine.reception.layers import needs_interference
from fieldcast.engine.tiles import pruning, scheduler
from fieldcast.engine.tiles.best_sfn import FEW_MASTS
from fieldcast.engine.tiles.maker import Tile, TileMaker
from fieldcast.study import Study
from fieldcast.study.patterns import PatternChoice
from fieldcast.study.study import one_service
from fieldcast_base.errors import Problem, collecting, raise_problems
from fieldcast_base.progress import Progress, no_progress
from fieldcast_terrain import geodesy
from fieldcast_terrain.geodesy import Places
from fieldcast_terrain.grid import RasterGrid, Window

if TYPE_CHECKING:
    from fieldcast.engine.tiles.cluster import TileRequest

_PATHS_AT_ONCE = 2_000_000  # when places are explained


def prepare(study: Study, deferred: list[Problem] | None = None) -> "Job":
    """Resolve a study. The terrain's cells are read, or downloaded, only when they are needed.

    Problems that need not stop further checks go into `deferred`, if it is given.
    """
    study = one_service(study)
    problems: list[Problem] = []
    wanted = []
    with collecting(problems):
        wanted = wanted_sites(study)
    return job_on(study, prepare_map(study, wanted, problems, deferred is not None), deferred)


class MapGround(NamedTuple):
    """What the jobs of one study share: the grid and the sources of terrain."""

    grid: RasterGrid
    area: StudyArea | None
    sources: TerrainSources
    warnings: Sequence[str]


def wanted_sites(study: Study) -> list[extent.WantedSite]:
    criteria = resolve_criteria(study.service)
    indices = wanted_indices(study, criteria)
    return [extent.WantedSite(study.transmitters[i], criteria, study) for i in indices]


def prepare_map(
    study: Study, wanted: Sequence[extent.WantedSite], problems: list[Problem], thorough: bool
) -> MapGround:
    """Open the terrain and choose the grid. Any `problems` so far are raised with their own."""
    with collecting(problems):
        sites = [site.transmitter for site in wanted] or study.transmitters
        sources = _open_terrain(study, geodesy.mean_position(*extent.positions(sites)), thorough)
    if study.grid.crs is not None:
        with collecting(problems):
            extent.parse_crs(study.grid.crs)
    if problems:
        raise_problems(problems)
    warnings: list[str] = []
    trim_to = sources.own_dem if study.terrain.missing == "error" else None
    grid = extent.choose_grid(study, wanted, trim_to, warnings)
    area = StudyArea(study.grid, grid) if study.grid.within else None
    warnings += area.warnings if area else []
    return MapGround(grid, area, sources, tuple(warnings))


def job_on(study: Study, ground: MapGround, deferred: list[Problem] | None = None) -> "Job":
    return Job(study, *ground, *_network_round(ground.grid, study, deferred))


@dataclass(frozen=True, eq=False)
class Job:
    """A study made ready to compute. What computing brings to light comes back as `Findings`."""

    study: Study
    grid: RasterGrid
    area: StudyArea | None  # if only part of the grid is computed
    sources: TerrainSources
    _grid_warnings: Sequence[str]
    network: Network
    _range: extent.RangeCheck

    def varied(self, study: Study) -> Self:
        """Return the job of a study with other transmitters, on this grid and terrain."""
        network, in_range = _network_round(self.grid, study)
        return replace(self, study=study, network=network, _range=in_range)

    @property
    def criteria(self) -> Criteria:
        return self.network.criteria

    @property
    def roles(self) -> list[str]:
        return self.network.roles

    @property
    def credits(self) -> list[str]:
        return self.sources.credits

    @property
    def thresholds_percent(self) -> tuple[float, ...]:
        stated = self.study.output.thresholds_percent or self.criteria.default_thresholds_percent
        return tuple(sorted(set(map(float, stated))))

    @functools.cached_property
    def fingerprint(self) -> str:
        """A hash that changes with the study and with its files."""
        study = self.study
        digest = hashlib.sha256(ascii((__version__, study.model_dump())).encode())
        # A key that is left out takes the system's default, which the dump does not show.
        given = study.model.model_fields_set
        digest.update("".join(k for k in self.criteria.model_defaults if k in given).encode())
        files = [*study.input_files, *self.sources.files, *self._area_files]
        digest.update(ascii(file_stamps(file for file in files if file != study.path)).encode())
        return digest.hexdigest()

    @property
    def _area_files(self) -> list[Path]:
        return self.area.files if self.area else []

    @property
    def tile_files(self) -> list[Path]:
        """The files that tiles are computed from. The lists are in the study already."""
        study = self.study
        patterns = {PatternChoice(t.pattern, t.vertical_pattern) for t in study.transmitters}
        tables = (study.service.protection_ratios, study.model.delta_n_map, study.model.n0_map)
        parts = sorted({file for pattern in patterns for file in pattern.files})
        return [*self.sources.files, *self._area_files, *parts, *filter(None, tables)]

    def input_files(self, findings: Findings) -> list[Path]:
        """Return the files that the results depend on. Of a mosaic, only those that were read."""
        read = map(Path, findings.files_read)
        others = [*self.sources.overlay_files, *self._area_files]
        return list(dict.fromkeys([*self.study.input_files, *read, *others]))

    @functools.cached_property
    def _settings(self) -> description.Settings:
        return description.settings(self.study, self.network, self.grid, self.thresholds_percent)

    def warnings(self, findings: Findings) -> list[str]:
        found = [
            *self.study.warnings,
            *self.criteria.warnings,
            *self._grid_warnings,
            *self._range.warnings,
            *description.criteria_warnings(self.network, self._settings),
            *findings.warnings,
        ]
        return list(dict.fromkeys(found))

    def describe(self, findings: Findings) -> dict[str, Any]:
        """Return every value in use, with its source."""
        counts = self.grid.whole.size, len(self._range.indices)
        return description.describe(self.network, self._settings, *counts, findings)

    def estimate(self) -> dict[str, float]:
        """Return the rough time, memory and disk space of a run with every output."""
        return scheduler.estimate(self.network, self.grid, self.windows(["margin"])[0])

    def terrain(
        self,
        progress: Progress = no_progress,
        signals: Iterable[int] | None = None,
        outline: Places | None = None,
    ) -> PreparedTerrain:
        """Read the terrain under the paths from all signals, or some, to the grid or an outline."""
        network = self.network
        layout = ReceiverLayout(
            outline or self.grid.outline(33, inset=0),
            self.grid.cell_m,
            self.study.service.receiver_height_m or REFERENCE_HEIGHT_M,
        )
        chosen = network.signals if signals is None else signals
        return _prepared(self.sources, layout, network, chosen, network.wanted, progress)

    def check_ground(self, progress: Progress = no_progress) -> Findings:
        """Read the terrain, and look at a few paths for ground that a run would find missing."""
        network, terrain = self.network, self.terrain(progress)
        places = self.grid.spread_over(13 if len(network.signals) < 50 else 3)
        if self.area:
            places = self.area.spread_over(places, terrain)
        steady_m, tropospheric_m = (terrain.model(m).terrain_reach_m for m in network.models)
        reaches_m = dict.fromkeys(terrain.masts.values(), tropospheric_m)
        reaches_m |= {terrain.masts[network.mast(index)]: steady_m for index in network.wanted}
        terrain.require_ground(places, reaches_m)
        if cover := self.sources.land_cover:
            cover.clutter(cover.mosaic.read_at(*places))
        return terrain.findings()

    def windows(
        self, names: Collection[str], threads: int | None = None, tile_px: int | None = None
    ) -> list[Window]:
        """Cut the grid into tiles that suit these layers."""
        signals = len(self._signals(names))
        block_px = pruning.whole_block_px(self.network, self.grid, signals)
        return scheduler.cut_into_tiles(self.grid, tile_px, signals, threads, block_px)

    def tile_maker(
        self,
        names: Collection[str],
        progress: Progress = no_progress,
        cache: FieldCache | None = None,
        signals: Iterable[int] | None = None,
    ) -> TileMaker:
        """Read the terrain, and return what computes these layers on any window."""
        terrain = self.terrain(progress, signals or self._signals(names))
        threshold = self.thresholds_percent[-1]
        edge = None
        if not self.study.grid.bounds:
            dem = self.sources.own_dem if self.study.terrain.missing == "error" else None
            edge = extent.EdgeCheck(self.grid, self.thresholds_percent[0], dem)
        return TileMaker(self.network, terrain, self.grid, names, threshold, cache, self.area, edge)

    def tiles(
        self,
        names: Collection[str],
        threads: int | None = None,
        tile_px: int | None = None,
        windows: Sequence[Window] | None = None,
        progress: Progress = no_progress,
        cache: FieldCache | None = None,
    ) -> Iterator[Tile]:
        """Compute the layers named, which may include "ground_m", "sea" and "inside"."""
        if cache:  # fields are kept by window, so cut the same ones whatever the network is
            cache.begin_prediction()
            windows = list(self.grid.windows(self.block_px(names)))
        windows = self.windows(names, threads, tile_px) if windows is None else windows
        maker = self.tile_maker(names, progress, cache)
        yield from scheduler.run_tiles(maker, self.grid, windows, threads, progress)

    def is_pruned(self, names: Collection[str]) -> bool:
        return pruning.block_px(self.network, self.grid, len(self._signals(names))) is not None

    def is_crowded(self, names: Collection[str]) -> bool:
        """Tell whether masts are traced only where they matter. A cache would undo that saving."""
        masts = {self.network.mast(index) for index in self._signals(names)}
        return self.is_pruned(names) and len(self.network.sfns) > 1 and len(masts) > FEW_MASTS

    def block_px(self, names: Collection[str]) -> int:
        """Return the side of the squares that are one piece, however they are pruned."""
        signals = len(self._signals(names))
        return pruning.block_px(self.network, self.grid, signals) or pruning.BLOCK_PX

    def request(self, names: Collection[str]) -> "TileRequest":
        """Return all that another process needs to compute these layers."""
        from fieldcast.engine.tiles.cluster import TileRequest

        recipe = functools.partial(_on_worker, self.study, tuple(names))
        return TileRequest.of(recipe, (self.fingerprint, *names), self.tile_files)

    def _signals(self, names: Collection[str]) -> list[int]:
        return self.network.signals if needs_interference(names) else self.network.wanted

    def explain(
        self,
        lon: Sequence[float],
        lat: Sequence[float],
        progress: Progress = no_progress,
        detail: Detail = "main signals",
        cache: FieldCache | None = None,
    ) -> tuple[list[dict[str, Any]], PreparedTerrain]:
        """Say why each place is or is not served. Also return the terrain that was read."""
        places = np.array(lon, float), np.array(lat, float)
        on_grid = extent.check_places(self.grid, places, _range_km(self.study.model.propagation))
        terrain, found = self.terrain(progress, outline=None if on_grid else places), []
        step = max(_PATHS_AT_ONCE // len(self.network.signals), 1)
        for start in range(0, len(lon), step):

            def report(stage: str, share: float, start: int = start) -> None:
                progress(stage, (start + share * min(step, len(lon) - start)) / len(lon))

            part = places[0][start : start + step], places[1][start : start + step]
            evaluator = Evaluator(terrain, part, cache, report)
            found += evaluator.explain(self.network, self.thresholds_percent[-1], detail)
        rows = zip(lon, lat, found, strict=True)
        height = {"receiver_height_m": terrain.paths.layout.height_m}
        return [{"lon": x, "lat": y} | height | place for x, y, place in rows], terrain


def terrain_round(
    study: Study,
    outline: Places,
    signals: Iterable[int],
    progress: Progress = no_progress,
    listed: Transmissions | None = None,
) -> PreparedTerrain:
    """Read a study's terrain for scattered places within an outline. No grid is needed.

    `signals` are positions in the list. `listed` stands in for the study's own list and [model].
    """
    sources = _open_terrain(study, geodesy.mean_position(*outline))
    wanted = signals = list(signals)
    if listed is None:
        listed = Transmissions(study.transmitters, study.model)
        if listed.models[0] != listed.models[1]:
            wanted = wanted_indices(study, resolve_criteria(study.service))
    layout = ReceiverLayout(outline, height_m=study.service.receiver_height_m or REFERENCE_HEIGHT_M)
    return _prepared(sources, layout, listed, signals, wanted, progress)


def _open_terrain(
    study: Study, near: tuple[float, float], thorough: bool = False
) -> TerrainSources:
    keys = study.terrain.model_dump()
    settings = TerrainSettings(**keys, other_raster=study.statistics.population)
    return TerrainSources(settings, near, thorough)


def _prepared(
    sources: TerrainSources,
    layout: ReceiverLayout,
    listed: Transmissions,
    signals: Iterable[int],
    wanted: Collection[int],
    progress: Progress,
) -> PreparedTerrain:
    masts = {index: listed.mast(index) for index in signals}
    fallback_m = listed.model.fallback_height_m
    terrain = PreparedTerrain(sources, layout, list(masts.values()), fallback_m, progress)
    terrain.model(listed.models[1])  # for every mast, since wanted ones interfere too
    terrain.model(listed.models[0], [masts[index] for index in wanted if index in masts])
    return terrain


def _range_km(model_name: str) -> float:
    return model_class(model_name).range_km


def _network_round(
    grid: RasterGrid, study: Study, deferred: list[Problem] | None = None
) -> tuple[Network, extent.RangeCheck]:
    wanted = wanted_indices(study, resolve_criteria(study.service))
    in_range = extent.check_range_of(grid, Transmissions(study.transmitters, study.model), wanted)
    return Network.of(study, in_range.indices, deferred, in_range.away_km), in_range


def _on_worker(study: Study, names: tuple[str, ...]) -> tuple[list[Path], TileMaker]:
    job = prepare(study)
    return job.tile_files, job.tile_maker(names)
