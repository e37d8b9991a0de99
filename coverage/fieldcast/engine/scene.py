"""Ground and sites made ready for one set of receivers."""

from collections.abc import Collection, Hashable, Iterable

import numpy as np

from fieldcast.engine.memory import Memory
from fieldcast.engine.models import model_class, model_names
from fieldcast.engine.preparation.landscape import Landscape, Progress
from fieldcast.engine.preparation.sites import Site, place_sites
from fieldcast.study import Study
from fieldcast_base.errors import InputError
from fieldcast_base.text import some
from fieldcast_propagation.p1546.rows import RECEIVER_HEIGHT_M
from fieldcast_terrain import geodesy
from fieldcast_terrain.geodesy import Places
from fieldcast_terrain.paths import path_ends
from fieldcast_terrain.paths.sampling import SiteArrays
from fieldcast_terrain.paths.tracer import Tracer
from fieldcast_terrain.sources.sea import UNKNOWN

PROBE_STEP_M = 500.0
LATTICE_BYTES = 2**30  # the 1,138 masts of the UK take 590 MiB


class Scene:
    def __init__(
        self,
        study: Study,
        landscape: Landscape,
        signals: Iterable[int],
        receivers: Places,
        spacing_m: float,
        progress: Progress,
    ) -> None:
        """`receivers` need only span the places that will be asked for."""
        transmitters = {index: study.transmitters[index] for index in signals}
        self.land_cover, self.receivers = landscape.land_cover, receivers
        self.ground, self.dem = landscape.load(receivers, list(transmitters.values()), progress)
        self.warnings = list(self.ground.warnings)
        self.sites = place_sites(
            transmitters, self.ground, self.dem, self.warnings, study.model.fallback_height_m
        )
        firsts: dict[Hashable, int] = {}
        # Transmitters on one mast share their paths: each maps to the first of them.
        self.masts = {
            index: firsts.setdefault(site.key, index) for index, site in self.sites.items()
        }
        many_sites = len(study.transmitters) >= path_ends.MANY_SITES
        self.tracer = Tracer(self.ground, spacing_m, RECEIVER_HEIGHT_M, many_sites)
        self._lattices = Memory(LATTICE_BYTES)
        self.lacks_land_cover = False
        names = model_names(study)
        built = {name: model_class(name)(study, self) for name in dict.fromkeys(names)}
        self.models = [built[name] for name in names]  # for wanted fields, and for interfering
        self._leaving_dem = self._sites_with_unknown_surface()

    def cautions(self, receivers_on_dem: bool = False) -> list[str]:
        """If all receivers keep to the DEM, then only paths from sites off it can leave it."""
        found = list(self.warnings)
        leaving = (site for site in self._leaving_dem if site.off_dem or not receivers_on_dem)
        if names := some(site.transmitter.name for site in leaving):
            found.append(
                "paths from these sites leave the DEM, and that stretch counts as land, so "
                "interference across water is understated; give sea polygons in terrain.sea: "
                f"{names}"
            )
        if self.lacks_land_cover:
            found.append(
                "the land cover has no class for part of the map, which counts as open ground"
            )
        return found

    def site_arrays(self, index: int) -> SiteArrays:
        site = self.sites[index]
        lon, lat = site.transmitter.lon, site.transmitter.lat
        return self._lattices.recall(
            self.masts[index],
            lambda: self.tracer.site(lon, lat, site.antenna_m, site.off_dem, self.receivers),
        )

    def _sites_with_unknown_surface(self) -> list[Site]:
        every = max(self.receivers[0].size // 4, 1)
        ends, found = (self.receivers[0][::every], self.receivers[1][::every]), []
        for site in self.sites.values():
            lon, lat = geodesy.along_paths(site.transmitter.lon, site.transmitter.lat, ends, 30)
            # Not the ends themselves, which lie on the map's edge.
            if (self.ground.surface_at(lon[:, :-1], lat[:, :-1]) == UNKNOWN).any():
                found.append(site)
        return found

    def demand_ground(
        self, receivers: Places, failed: Site | None = None, wanted: Collection[int] = ()
    ) -> None:
        """Raise an error naming the tiles that paths to these receivers need and the DEM lacks."""
        if failed:  # so that one message names every missing tile
            every = max(self.receivers[0].size // 32, 1)
            lon, lat = (
                np.r_[a, b[::every]] for a, b in zip(receivers, self.receivers, strict=True)
            )
            receivers = lon, lat
        reaches_m = np.array([model.reach_m for model in self.models])
        lons, lats = [receivers[0]], [receivers[1]]
        for index, site in self.sites.items():
            if site.off_dem:
                continue
            t, step_m = site.transmitter, PROBE_STEP_M / (5 if site is failed else 1)
            reach_m = (
                reaches_m.max(axis=0) if site is failed else reaches_m[int(index not in wanted)]
            )
            near = geodesy.near_path_ends(t.lon, t.lat, receivers, reach_m, step_m)
            absent = np.isnan(self.ground.height_at_m(*near))
            lons.append(near[0][absent])
            lats.append(near[1][absent])
        places = np.concatenate(lons), np.concatenate(lats)
        absent = np.isnan(self.ground.height_at_m(*places))
        if not (absent.any() or failed):
            return
        places = (places[0][absent], places[1][absent]) if absent.any() else receivers
        tiles = some(
            sorted(geodesy.srtm_tile_name(*corner) for corner in geodesy.whole_degrees(places)), 40
        )
        raise InputError(
            f"the DEM lacks ground that the paths need, in {tiles} (such as at {places[0][0]:.4f}, "
            f'{places[1][0]:.4f}); add it, shrink the grid, or set terrain.missing to "sea" or '
            '"flat"'
        )
