"""Terrain, masts and propagation models, made ready for one layout of receivers."""

import functools
import threading
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fieldcast.engine.fields.mast_heights import height_warnings
from fieldcast.engine.fields.masts import Mast, PlacedMast, place_masts
from fieldcast.engine.fields.models import ModelChoice, PropagationModel, model_class
from fieldcast.engine.fields.terrain import REFERENCE_HEIGHT_M, ReceiverLayout, TerrainSources
from fieldcast_base.errors import InputError, Problem
from fieldcast_base.progress import Progress
from fieldcast_base.text import some
from fieldcast_base.vector_math import Doubles
from fieldcast_terrain import geodesy
from fieldcast_terrain.geodesy import Places
from fieldcast_terrain.sources.sea import UNKNOWN

CHECK_STEP_M = 500.0  # between the places at which a path is checked for missing ground


class Findings(NamedTuple):
    """What computing brought to light, which the study alone does not tell."""

    warnings: list[str] = []  # noqa: RUF012 (never changed)
    terrain_figures: Mapping[str, float] = {}
    files_read: Sequence[str] = ()
    paths_computed: int = 0  # those that were not pruned

    def merged(self, other: "Findings") -> "Findings":
        return Findings(
            list(dict.fromkeys([*self.warnings, *other.warnings])),
            {**self.terrain_figures, **other.terrain_figures},
            sorted({*self.files_read, *other.files_read}),
            self.paths_computed + other.paths_computed,
        )


class PreparedTerrain:
    """The terrain under the paths from some masts, with the masts placed on it."""

    def __init__(
        self,
        sources: TerrainSources,
        layout: ReceiverLayout,
        masts: Sequence[Mast],
        fallback_height_m: float,
        progress: Progress,
    ) -> None:
        self.paths = sources.load(layout, masts, progress)
        self.ground, self.files = self.paths.ground, sources.files
        placed, warnings = place_masts(masts, self.ground, self.paths.dem, fallback_height_m)
        warnings += height_warnings(masts, placed, self.ground, self.paths.dem)
        self.masts = dict(zip(masts, placed, strict=True))
        self.lacks_land_cover = False  # set once some receiver is found to have no class
        self.lowest_receiver_m = layout.height_m  # lowered by places with heights of their own
        self._listed = masts  # equal masts may have different names
        assumed = sources.assumed_ground(layout.outline, masts)
        self._warnings = [*self.ground.warnings, *assumed, *warnings]
        self._models: dict[ModelChoice, PropagationModel] = {}
        self._lock = threading.Lock()

    def model(self, choice: ModelChoice, masts: Sequence[Mast] | None = None) -> PropagationModel:
        """Return a model for this terrain. The first call sets it up, for these masts or all."""
        with self._lock:
            if choice not in self._models:
                expected = self._listed if masts is None else masts
                model = model_class(choice.name)(dict(choice.settings), self.paths, expected)
                self._models[choice] = model
                self._warnings += model.warnings
            return self._models[choice]

    def findings(self, receivers_on_dem: bool = False) -> Findings:
        """Return the warnings so far, with the terrain's figures and files.

        If all receivers keep to the DEM, then only paths from masts off it can leave it.
        """
        warnings, dem = list(self._warnings), self.paths.dem
        if names := some(
            m.name for m in self._leaving_dem if self.masts[m].off_dem or not receivers_on_dem
        ):
            warnings.append(
                "paths from these sites leave the DEM, and that stretch counts as land, so "
                "interference across water is understated; give sea polygons in terrain.sea: "
                f"{names}"
            )
        if self.lacks_land_cover:
            warnings.append(
                "the land cover has no class for part of the map, which counts as open ground"
            )
        if self.lowest_receiver_m < REFERENCE_HEIGHT_M and not self.paths.land_cover:
            warnings.append(
                f"receivers are as low as {self.lowest_receiver_m:g} m and there is no land cover, "
                "so fields among buildings and trees are overstated (by 10 dB with P.1812 in a "
                "drive test in Nottingham); set terrain.land_cover and terrain.land_cover_classes"
            )
        files = [str(file.path) for file in dem.files_read] if dem else []
        return Findings(warnings, self.ground.figures, files)

    @functools.cached_property
    def _leaving_dem(self) -> list[Mast]:
        surface = self.ground.surface
        if not any(
            (surface[rows] == UNKNOWN).any() for rows in self.ground.disk_arrays.strips(surface)
        ):
            return []
        outline = self.paths.layout.outline
        every = max(outline[0].size // 4, 1)
        ends = outline[0][::every], outline[1][::every]

        @functools.cache
        def leaves(site_lon: float, site_lat: float) -> bool:
            lon, lat = geodesy.along_paths(site_lon, site_lat, ends, 30)
            # Not the ends themselves, which lie on the map's edge.
            return bool((self.ground.surface_at(lon[:, :-1], lat[:, :-1]) == UNKNOWN).any())

        return [mast for mast in self._listed if leaves(mast.lon, mast.lat)]

    def profile(self, mast: Mast, lon: float, lat: float) -> tuple[Doubles, Doubles, float]:
        """Return distances in km and ground heights from a mast to a place, and its altitude."""
        length_km = float(geodesy.distance_and_azimuth(mast.lon, mast.lat, lon, lat)[0]) / 1000
        points = max(int(length_km * 10) + 2, 11)
        places = geodesy.along_paths(mast.lon, mast.lat, (np.array([lon]), np.array([lat])), points)
        ground_m = self.ground.height_at_m(*places)[0].astype(np.float64)
        return np.linspace(0, length_km, points), ground_m, self.masts[mast].antenna_m

    def require_ground(
        self,
        receivers: Places,
        reaches_m: Mapping[PlacedMast, tuple[float, float]] | None = None,
        failed: PlacedMast | None = None,
    ) -> None:
        """Refuse a DEM that lacks ground which paths to these receivers need. Name its tiles.

        `reaches_m` gives the `terrain_reach_m` for some masts; the others take the shortest of any
        model in use. `failed` is a mast whose paths are known to lack ground.
        """
        if failed:  # so that one message names every missing tile
            outline = np.array(self.paths.layout.outline)
            lon, lat = np.hstack([receivers, outline[:, :: max(outline.shape[1] // 32, 1)]])
            receivers = lon, lat
        shortest_m = np.min([model.terrain_reach_m for model in self._models.values()], axis=0)
        found = [np.array(receivers)]
        for mast in (mast for mast in dict.fromkeys(self.masts.values()) if not mast.off_dem):
            reach_m = np.array((reaches_m or {}).get(mast, shortest_m))
            step_m = CHECK_STEP_M / (5 if mast == failed else 1)
            near = np.array(geodesy.near_path_ends(mast.lon, mast.lat, receivers, reach_m, step_m))
            found.append(near[:, np.isnan(self.ground.height_at_m(*near))])
        places = np.hstack(found)
        absent = np.isnan(self.ground.height_at_m(*places))
        if not (absent.any() or failed):
            return
        lon, lat = places[:, absent] if absent.any() else receivers
        names = sorted(geodesy.srtm_tile_name(*tile) for tile in geodesy.whole_degrees((lon, lat)))
        reason = (
            f"the DEM lacks ground that the paths need, in {some(names, 40)} (such as at "
            f"{lon[0]:.4f}, {lat[0]:.4f}); add it, shrink the grid, or set terrain.missing to "
            '"sea" or "flat"'
        )
        raise InputError(Problem(reason, key="terrain.missing"))
