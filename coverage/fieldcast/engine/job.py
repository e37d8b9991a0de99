"""A study resolved into a job: everything checked, and ready to give tiles or explain a place."""

import functools
import hashlib
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fieldcast import criteria as planning
from fieldcast._version import __version__
from fieldcast.engine import description, explanation, extent, layers, network, reach, scheduler
from fieldcast.engine.fields import FieldPlan, compute_fields
from fieldcast.engine.landscape import Landscape, Progress
from fieldcast.engine.notes import some
from fieldcast.engine.scene import Scene
from fieldcast.engine.tuner import Tuner
from fieldcast.study import Study, radiation
from fieldcast.study.loader import read_user_ratios
from fieldcast.summation.methods import SFN_REFUSAL
from fieldcast_base.errors import InputError, check_range, raise_problems
from fieldcast_base.vector_math import Doubles
from fieldcast_propagation.p1546.curves import MAX_DISTANCE_KM
from fieldcast_terrain import geodesy, survey
from fieldcast_terrain.grid import Grid, Window
from fieldcast_terrain.survey import Places
from fieldcast_terrain.tracer import Receivers

MAX_SIGNALS = 20_000  # that reach the map, on frequencies that matter


class Tile(NamedTuple):
    window: Window
    layers: layers.Layers


def _quietly(stage: str, fraction: float) -> None:
    pass


def prepare(study: Study, progress: Progress = _quietly) -> "Job":
    """Resolve a study. The terrain's cells are read, or downloaded, only when they are needed."""
    problems: list[str] = []
    lon, lat = np.array([(t.lon, t.lat) for t in study.transmitters]).T
    near = geodesy.mean_position(lon, lat)
    try:
        ratios_file = study.service.protection_ratios
        criteria = planning.resolve(
            study.service, read_user_ratios(ratios_file) if ratios_file else ()
        )
        wanted = network.wanted_indices(study, criteria)
        near = geodesy.mean_position(lon[wanted], lat[wanted])
    except InputError as error:
        problems += str(error).splitlines()
    try:
        landscape = Landscape(study.terrain, near)
    except InputError as error:
        problems += str(error).splitlines()
    if problems:
        raise_problems(problems)
    return Job(study, criteria, wanted, landscape, progress)


class Job:
    def __init__(
        self,
        study: Study,
        criteria: planning.Criteria,
        wanted: Sequence[int],
        landscape: Landscape,
        progress: Progress,
    ) -> None:
        self.study, self.criteria, self.landscape = study, criteria, landscape
        self._progress = progress
        self._warnings = [*study.warnings, *criteria.warnings]
        self._scene: Scene | None = None
        self._patterns = functools.cache(lambda index: radiation(study.transmitters[index]))
        thresholds = study.output.thresholds_percent or criteria.default_thresholds_percent
        self.thresholds_percent = tuple(sorted(set(map(float, thresholds))))
        self.grid = self._choose_grid(wanted)
        in_range = self._within_range(wanted)
        self.groups = network.form_groups(study, criteria, wanted, in_range)
        self.out_of_range = len(study.transmitters) - len(in_range)
        self.roles = ["ignored"] * len(study.transmitters)
        for role, part in (("interferer", "interferers"), ("wanted", "members")):
            for index in (index for group in self.groups for index in getattr(group, part)):
                self.roles[index] = role
        self.signal_count = len(self.roles) - self.roles.count("ignored")
        check_range("the number of transmitters that matter", self.signal_count, 1, MAX_SIGNALS, "")
        has_sfn = any(len(group.members) > 1 for group in self.groups)
        if has_sfn and study.model.summation == "simplified-multiplication":
            raise InputError(f"model.summation: {SFN_REFUSAL}")

    def _choose_grid(self, wanted: Sequence[int]) -> Grid:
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

    @property
    def warnings(self) -> list[str]:
        found = [*self._warnings, *description.criteria_warnings(self)]
        if self._scene:
            found += self._scene.warnings
            if self._scene.lacks_land_cover:
                found.append(
                    "the land cover has no class for part of the map, which counts as open ground"
                )
        return list(dict.fromkeys(found))

    @property
    def terrain_figures(self) -> dict[str, float]:
        return self._scene.ground.figures if self._scene else {}

    @property
    def input_files(self) -> list[Path]:
        """The files that the results depend on. Of a mosaic, only those that were read."""
        dem = self._scene.dem if self._scene else None
        unread = set(dem.paths) - {file.path for file in dem.files_read} if dem else set()
        files = [*self.study.input_files, *self.landscape.files, *(dem.paths if dem else [])]
        return [file for file in dict.fromkeys(files) if file not in unread]

    @property
    def credits(self) -> list[str]:
        if not self.landscape.copernicus_m:
            return []
        from fieldcast_terrain import copernicus

        return [copernicus.credit(self.landscape.copernicus_m)]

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
        scene = self._scene_for(self._plan(interference=True).rows, None)
        scene.demand_ground(survey.spread_over(self.grid, 13))
        if scene.land_cover:
            scene.land_cover.clutter_heights_m(
                self.grid, Window(0, 0, 512, 512).overlap(self.grid.whole)
            )

    def tiles(
        self, names: Collection[str], threads: int | None = None, tile_px: int | None = None
    ) -> Iterator[Tile]:
        """Compute the layers named, which may include "ground_m" and "sea"."""
        computed = [name for name in names if name in layers.DTYPES]
        plan = self._plan(interference=bool(set(computed) - {"field_strength"}))
        threads = scheduler.thread_count(threads)
        side_px = scheduler.tile_side_px(tile_px, self.grid, len(plan.rows), threads)
        scene, tuners = self._scene_for(plan.rows, None), self._tuners(plan)

        def compute(window: Window) -> Tile:
            receivers = Receivers(scene.tracer, self.grid, window)
            fields = compute_fields(plan, scene, self.grid, window, receivers)
            found = layers.compute_layers(tuners, fields, computed, self.thresholds_percent[-1])
            if "ground_m" in names:
                found["ground_m"] = receivers.ground_m
            if "sea" in names:
                found["sea"] = receivers.at_sea().astype(np.uint8)
            return Tile(
                window, {name: values.reshape(window[2:]) for name, values in found.items()}
            )

        return scheduler.run_ahead(compute, self.grid.windows(side_px), threads)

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
        plan = self._plan(interference=True)
        scene, tuners = (
            self._scene_for(plan.rows, places if away_km.any() else None),
            self._tuners(plan),
        )
        return [
            explanation.explain(self, plan, scene, tuners, *place)
            for place in zip(lon, lat, strict=True)
        ]

    def profile(self, index: int, lon: float, lat: float) -> tuple[Doubles, Doubles, float]:
        """Return the ground from transmitter `index` (from 1) to a place just explained."""
        assert self._scene is not None
        site = self._scene.sites[index - 1]
        start = site.transmitter.lon, site.transmitter.lat
        length_km = float(geodesy.distance_and_azimuth(*start, lon, lat)[0]) / 1000
        points = max(int(length_km * 10) + 2, 11)
        places = survey.along_paths(*start, (np.array([lon]), np.array([lat])), points)
        ground_m = self._scene.ground.height_at_m(*places)[0].astype(np.float64)
        return np.linspace(0, length_km, points), ground_m, site.antenna_m

    def _plan(self, interference: bool) -> FieldPlan:
        usual = [index for group in self.groups for index in group.members]
        rare = []
        for group in self.groups if interference else ():
            rare += [*group.interferers, *(group.members if len(group.members) > 1 else ())]
            usual += [
                i for i, ratio in group.interferers.items() if ratio.continuous_ratio_db is not None
            ]
        rows = {index: row for row, index in enumerate(dict.fromkeys(usual + rare))}
        patterns = {index: self._patterns(index) for index in rows}
        return FieldPlan(self.study.model, rows, set(usual), set(rare), patterns)

    def _tuners(self, plan: FieldPlan) -> list[Tuner]:
        return [Tuner(self.study, self.criteria, group, plan.rows) for group in self.groups]

    def _scene_for(self, signals: Collection[int], elsewhere: Places | None) -> Scene:
        """Return the scene for the grid or, for places off it, one that spans just those."""
        scene = self._scene
        if elsewhere or not (
            scene and scene.receivers is self._span and set(signals) <= set(scene.sites)
        ):
            transmitters = {index: self.study.transmitters[index] for index in signals}
            scene = Scene(
                self.landscape,
                transmitters,
                elsewhere or self._span,
                self.grid.cell_m,
                self._progress,
            )
        self._scene = scene
        return scene

    @functools.cached_property
    def _span(self) -> Places:
        return self.grid.outline(33, inset=0)
