"""A study resolved into a job: everything checked, and ready to give tiles or explain a place."""

import copy
import functools
import hashlib
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fieldcast._version import __version__
from fieldcast.criteria import Criteria
from fieldcast.engine import description, scheduler
from fieldcast.engine.memory import Memory
from fieldcast.engine.preparation import extent, reach
from fieldcast.engine.preparation.landscape import Landscape, Progress, quietly
from fieldcast.engine.preparation.network import Network, resolve_criteria, wanted_indices
from fieldcast.engine.receiver import skipping
from fieldcast.engine.scene import Scene
from fieldcast.engine.tiles import Tile, TileMaker, needs_interference
from fieldcast.study import Study
from fieldcast.study.patterns import pattern_files
from fieldcast.study.reading.problems import collecting
from fieldcast_base.errors import InputError, check_range, raise_problems
from fieldcast_base.text import some
from fieldcast_base.vector_math import Doubles
from fieldcast_propagation.p1546.curves import MAX_DISTANCE_KM
from fieldcast_terrain import geodesy
from fieldcast_terrain.geodesy import Places
from fieldcast_terrain.grid import RasterGrid, Window


def prepare(study: Study, progress: Progress = quietly, deferred: list[str] | None = None) -> "Job":
    """Resolve a study. The terrain's cells are read, or downloaded, only when they are needed.

    Problems that need not stop further checks go into `deferred`, if it is given.
    """
    problems: list[str] = []
    lon, lat = np.array([(t.lon, t.lat) for t in study.transmitters]).T
    near = geodesy.mean_position(lon, lat)
    with collecting(problems):
        criteria = resolve_criteria(study.service)
        wanted = wanted_indices(study, criteria)
        near = geodesy.mean_position(lon[wanted], lat[wanted])
    with collecting(problems):
        landscape = Landscape(study, near, thorough=deferred is not None)
    if study.grid.crs is not None:
        with collecting(problems):
            extent.parse_crs(study.grid.crs)
    if problems:
        raise_problems(problems)
    return Job(study, criteria, wanted, landscape, progress, deferred)


class Job:
    def __init__(
        self,
        study: Study,
        criteria: Criteria,
        wanted: Sequence[int],
        landscape: Landscape,
        progress: Progress,
        deferred: list[str] | None,
    ) -> None:
        self.study, self.criteria, self.landscape = study, criteria, landscape
        self.memory: Memory | None = None  # set it to keep terrain work and fields for reuse
        self.paths_computed = 0
        self._progress = progress
        self._warnings = [*study.warnings, *criteria.warnings]
        self._scene: Scene | None = None
        self._wider_scene: Scene | None = None  # with the sites that variations have brought in
        self._adopted: dict[str, Any] = {"warnings": [], "figures": {}, "files": []}
        thresholds = study.output.thresholds_percent or criteria.default_thresholds_percent
        self.thresholds_percent = tuple(sorted(set(map(float, thresholds))))
        self.grid = self._choose_grid(wanted)
        self._span = self.grid.outline(33, inset=0)
        self._in_range = self._within_range(wanted)
        self.out_of_range = len(study.transmitters) - len(self._in_range)
        self.network = Network(study, criteria, self._in_range, deferred)

    def varied(self, study: Study) -> "Job":
        """Return the job, on the same grid and ground, of a study whose sites have not moved."""
        job = copy.copy(self)
        vars(job).pop("fingerprint", None)
        job.study, job.paths_computed = study, 0
        job.network = Network(study, self.criteria, self._in_range)
        signals = set(job.network.signals)
        if self._scene and not signals <= set(self._scene.sites):
            job._scene = known = self._wider_scene or self._scene
            self._wider_scene = job.scene_for(sorted(signals.union(known.sites)))
        return job

    @property
    def roles(self) -> list[str]:
        return self.network.roles

    def _choose_grid(self, wanted: Sequence[int]) -> RasterGrid:
        settings, terrain = self.study.grid, self.study.terrain
        sites = [self.study.transmitters[index] for index in wanted]
        ranged = () if settings.bounds else sites
        ranges_km = [
            reach.likely_range_km(site, self.criteria, bool(terrain.dem)) for site in ranged
        ]
        trim_to = self.landscape.own_dem if terrain.missing == "error" else None
        try:
            return extent.choose_grid(settings, sites, ranges_km, trim_to, self._warnings)
        except InputError as error:
            if settings.bounds or len(sites) == 1:
                raise
            raise InputError(f"{error}\n{reach.outlier_hint(sites)}") from None

    def _within_range(self, wanted: Sequence[int]) -> list[int]:
        transmitters = self.study.transmitters
        away_km = reach.distances_km(self.grid, *np.array([(t.lon, t.lat) for t in transmitters]).T)
        swapped = reach.swap_warnings(self.grid, transmitters, away_km)
        too_far = [transmitters[index].name for index in wanted if away_km[index] > MAX_DISTANCE_KM]
        beyond = f"over {MAX_DISTANCE_KM:g} km from the grid, where P.1546 ends"
        if len(too_far) == len(wanted):
            hint = "check lon, lat, grid.crs and grid.bounds"
            raise_problems([f"every wanted transmitter is {beyond}; {hint}", *swapped])
        self._warnings += swapped
        if too_far:
            self._warnings.append(
                f"these wanted sites are left out, being {beyond}: {some(too_far)}"
            )
        return np.flatnonzero(away_km <= MAX_DISTANCE_KM).tolist()

    def findings(self) -> dict[str, Any]:
        """Return what reading the terrain brought to light, here or where `adopt` heard of."""
        found, scene = self._adopted, self._scene
        if scene is None:
            return found
        read = [str(file.path) for file in scene.dem.files_read] if scene.dem else []
        return _merged(
            found, {"warnings": scene.cautions(), "figures": scene.ground.figures, "files": read}
        )

    def adopt(self, findings: dict[str, Any]) -> None:
        self._adopted = _merged(self._adopted, findings)

    @property
    def warnings(self) -> list[str]:
        found = [
            *self._warnings,
            *description.criteria_warnings(self),
            *self.findings()["warnings"],
        ]
        return list(dict.fromkeys(found))

    @property
    def terrain_figures(self) -> dict[str, float]:
        return self.findings()["figures"]

    @property
    def input_files(self) -> list[Path]:
        """The files that the results depend on. Of a mosaic, only those that were read."""
        read = map(Path, self.findings()["files"])
        return list(dict.fromkeys([*self.study.input_files, *read, *self.landscape.overlays]))

    @property
    def tile_files(self) -> list[Path]:
        """The files that tiles are computed from. The lists are in the study already."""
        study = self.study
        patterns = sorted({site.pattern for site in study.transmitters if site.pattern})
        tables = (study.service.protection_ratios, study.model.delta_n_map, study.model.n0_map)
        parts = [file for pattern in patterns for file in pattern_files(pattern)]
        return [*self.landscape.files, *parts, *filter(None, tables)]

    @property
    def credits(self) -> list[str]:
        return self.landscape.credits

    @functools.cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256((__version__ + self.study.model_dump_json()).encode())
        for file in [*self.study.input_files, *self.landscape.files]:
            if file != self.study.path and file.exists():
                digest.update(f"{file} {file.stat().st_size} {file.stat().st_mtime_ns}".encode())
        return digest.hexdigest()

    def describe(self) -> dict[str, Any]:
        """Return every value in use, with its source."""
        return description.describe(self)

    def check_ground(self) -> None:
        """Read the terrain, and probe it for what the paths would find missing."""
        scene = self.scene_for(self.network.signals)
        probes = self.grid.spread_over(13 if len(scene.sites) < 50 else 3)
        scene.demand_ground(probes, wanted=set(self._signals(())))
        if scene.land_cover:
            scene.land_cover.clutter(scene.land_cover.mosaic.read_at(*probes))

    def windows(
        self, names: Collection[str], threads: int | None = None, tile_px: int | None = None
    ) -> list[Window]:
        signals = len(self._signals(names))
        block_px, threads = (
            skipping.whole_block_px(self.network, signals),
            scheduler.thread_count(threads),
        )
        return scheduler.cut_into_tiles(self.grid, tile_px, signals, threads, block_px)

    def tile_maker(self, names: Collection[str]) -> TileMaker:
        """Load the terrain, and return what computes these layers on any window."""
        scene = self.scene_for(self._signals(names))
        return TileMaker(
            self.network, scene, self.grid, names, self.thresholds_percent[-1], self.memory
        )

    def tiles(
        self,
        names: Collection[str],
        threads: int | None = None,
        tile_px: int | None = None,
        windows: Iterable[Window] | None = None,
    ) -> Iterator[Tile]:
        """Compute the layers named, which may include "ground_m" and "sea"."""
        windows = self.windows(names, threads, tile_px) if windows is None else windows
        make: Callable[[Window], Tile] = self.tile_maker(names)
        for tile in scheduler.run_ahead(make, windows, scheduler.thread_count(threads)):
            self.paths_computed += tile.paths
            yield tile

    def _signals(self, names: Collection[str]) -> list[int]:
        signals = self.network.signals
        return (
            signals
            if needs_interference(names)
            else [i for i in signals if self.roles[i] == "wanted"]
        )

    def explain(self, lon: float, lat: float) -> dict[str, Any]:
        """Say why one place is or is not served, signal by signal."""
        return self.explain_all([lon], [lat])[0]

    def explain_all(self, lon: Sequence[float], lat: Sequence[float]) -> list[dict[str, Any]]:
        places = np.array(lon, float), np.array(lat, float)
        check_range("lon", places[0], -180, 180, "degrees")
        check_range("lat", places[1], -90, 90, "degrees")
        away_km = reach.distances_km(self.grid, *places)
        if away_km.max() > MAX_DISTANCE_KM:
            far = int(away_km.argmax())
            raise InputError(
                f"the place at lon {lon[far]:g}, lat {lat[far]:g} is {away_km[far]:,.0f} km "
                "from the "
                f"study's grid; allowed: {MAX_DISTANCE_KM:g} km. Are lon and lat swapped?"
            )
        scene = self.scene_for(self.network.signals, places if away_km.any() else None)
        maker = TileMaker(self.network, scene, self.grid, ["margin"], self.thresholds_percent[-1])
        return [maker.explain(*place) for place in zip(lon, lat, strict=True)]

    def profile(self, index: int, lon: float, lat: float) -> tuple[Doubles, Doubles, float]:
        """Return the ground from transmitter `index` (from 1) to a place just explained."""
        assert self._scene is not None
        site = self._scene.sites[index - 1]
        start = site.transmitter.lon, site.transmitter.lat
        length_km = float(geodesy.distance_and_azimuth(*start, lon, lat)[0]) / 1000
        points = max(int(length_km * 10) + 2, 11)
        places = geodesy.along_paths(*start, (np.array([lon]), np.array([lat])), points)
        ground_m = self._scene.ground.height_at_m(*places)[0].astype(np.float64)
        return np.linspace(0, length_km, points), ground_m, site.antenna_m

    def scene_for(self, signals: Collection[int], elsewhere: Places | None = None) -> Scene:
        """Return the scene for the grid or, for places off it, one that spans just those."""
        scene, receivers = self._scene, elsewhere or self._span
        if not (scene and scene.receivers is receivers and set(signals) <= set(scene.sites)):
            scene = Scene(
                self.study, self.landscape, signals, receivers, self.grid.cell_m, self._progress
            )
        self._scene = scene
        return scene


def _merged(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    return {
        "warnings": list(dict.fromkeys([*first["warnings"], *second["warnings"]])),
        "figures": first["figures"] | second["figures"],
        "files": sorted({*first["files"], *second["files"]}),
    }
