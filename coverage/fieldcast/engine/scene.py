"""Ground and sites made ready for one set of receivers."""

import functools
from collections.abc import Mapping

import numpy as np

from fieldcast.engine.landscape import Landscape, Progress
from fieldcast.engine.notes import some
from fieldcast.engine.sites import Site, place_sites
from fieldcast.study import Transmitter
from fieldcast_base.errors import InputError
from fieldcast_propagation.p1546.rows import RECEIVER_HEIGHT_M
from fieldcast_terrain import geodesy, survey
from fieldcast_terrain.sampling import SiteArrays
from fieldcast_terrain.sea import UNKNOWN
from fieldcast_terrain.survey import Places
from fieldcast_terrain.tracer import Tracer

PROBE_STEP_M = 500.0


class Scene:
    def __init__(
        self,
        landscape: Landscape,
        transmitters: Mapping[int, Transmitter],
        receivers: Places,
        spacing_m: float,
        progress: Progress,
    ) -> None:
        """`receivers` need only span the places that will be asked for."""
        self.land_cover, self.receivers = landscape.land_cover, receivers
        self.ground, self.dem = landscape.load(receivers, list(transmitters.values()), progress)
        self.warnings = list(self.ground.warnings)
        self.sites = place_sites(transmitters, self.ground, self.dem, self.warnings)
        self.tracer = Tracer(self.ground, spacing_m, RECEIVER_HEIGHT_M)
        self.site_arrays = functools.cache(self._site_arrays)
        self.lacks_land_cover = False
        self._warn_of_unknown_surface()

    def _site_arrays(self, index: int) -> SiteArrays:
        site = self.sites[index]
        lon, lat = site.transmitter.lon, site.transmitter.lat
        return self.tracer.site(lon, lat, site.antenna_m, site.off_dem, self.receivers)

    def _warn_of_unknown_surface(self) -> None:
        ends = tuple(values[:: max(values.size // 4, 1)] for values in self.receivers)
        names = []
        for site in self.sites.values():
            t = site.transmitter
            places = survey.along_paths(t.lon, t.lat, (ends[0], ends[1]), 30)
            inside = tuple(values[:, :-1] for values in places)  # the ends lie on the map's edge
            if (self.ground.surface_at(*inside) == UNKNOWN).any():
                names.append(t.name)
        if names:
            self.warnings.append(
                "paths from these sites leave the DEM, and that stretch counts as land, so "
                "interference across water is understated; give sea polygons in terrain.sea: "
                f"{some(names)}"
            )

    def demand_ground(self, receivers: Places, failed: Site | None = None) -> None:
        """Raise an error naming the tiles that paths to these receivers need and the DEM lacks."""
        lon, lat = [receivers[0]], [receivers[1]]
        for site in (site for site in self.sites.values() if not site.off_dem):
            t = site.transmitter
            near = survey.near_path_ends(
                t.lon, t.lat, receivers, PROBE_STEP_M / (5 if site is failed else 1)
            )
            absent = np.isnan(self.ground.height_at_m(*near))
            lon.append(near[0][absent])
            lat.append(near[1][absent])
        places = np.concatenate(lon), np.concatenate(lat)
        absent = np.isnan(self.ground.height_at_m(*places))
        if not (absent.any() or failed):
            return
        places = (places[0][absent], places[1][absent]) if absent.any() else receivers
        tiles = some(
            sorted(geodesy.srtm_tile_name(*corner) for corner in survey.whole_degrees(places)), 40
        )
        raise InputError(
            f"the DEM lacks ground that the paths need, in {tiles} (such as at {places[0][0]:.4f}, "
            f'{places[1][0]:.4f}); add it, shrink the grid, or set terrain.missing to "sea" or '
            '"flat"'
        )
