"""Field strengths that no pixel of a block exceeds, found without tracing its paths."""

import math

import numpy as np

from fieldcast.engine.models.interface import Outlook
from fieldcast.engine.preparation.network import Network, frequency_mhz
from fieldcast.engine.preparation.sites import Site
from fieldcast.engine.scene import Scene
from fieldcast_base.vector_math import Doubles
from fieldcast_terrain import geodesy
from fieldcast_terrain.grid import RasterGrid, Window
from fieldcast_terrain.paths import site_terrain
from fieldcast_terrain.surface.relief import Relief

SITE_REACH_M, RECEIVER_REACH_M = 15_500.0, 16_500.0
SITE_HORIZON_M = 14_800.0  # the last sample within reach is no nearer than this
UNBOUNDED_DB = 300.0
SURVEY_FROM_SIGNALS = 64  # with fewer, a closer look at each site costs more than it saves
SURVEY_ABOVE_DBUVM = -40.0  # a weaker bound is low enough as it is


class Bounds:
    def __init__(self, network: Network, scene: Scene, grid: RasterGrid) -> None:
        self._network, self._scene, self._grid = network, scene, grid
        self._relief, sites = Relief(scene.ground), scene.sites.values()
        self._indices = np.array(list(scene.sites))
        self._masts = np.array([scene.masts[index] for index in scene.sites])
        transmitters = [network.study.transmitters[index] for index in scene.sites]
        columns = [
            (t.lon, t.lat, frequency_mhz(t), 10 * math.log10(t.erp_kw)) for t in transmitters
        ]
        self._lon, self._lat, self._f_mhz, self._erp_db = np.array(columns).T
        self._erp_db += max([0, *network.study.model.clutter_offsets_db.values()])
        self._stated_m = np.array([_stated_height_m(site) for site in sites])
        self._above_ground_m = np.maximum([self._height_m(site) for site in sites], self._stated_m)

    def _height_m(self, site: Site) -> float:
        """Return the antenna's height over the lowest ground round it."""
        if site.off_dem:
            return 0.0
        place = np.array([site.transmitter.lon]), np.array([site.transmitter.lat])
        return site.antenna_m - self._relief.range_m(*place, SITE_REACH_M)[0]

    def highest_dbuvm(self, block: Window) -> tuple[Doubles, Doubles]:
        """Return a bound at both percentages of time, for every transmitter in the list."""
        part = self._grid.part(block)
        edge, centre = part.outline(5), part.lonlat((part.width - 1) / 2, (part.height - 1) / 2)
        # A little wider, as a site's plane stretches a far circle.
        radius_m = 1.01 * float(geodesy.distance_and_azimuth(*centre, *edge)[0].max())
        distance_m, azimuth_deg = geodesy.distance_and_azimuth(self._lon, self._lat, *centre)
        highest_m, lowest_m = (
            self._relief.range_m(*edge, 0)[1],
            self._relief.range_m(*edge, RECEIVER_REACH_M)[0],
        )
        outlook = Outlook(
            (distance_m - radius_m) / 1000,
            self._above_ground_m.copy(),
            -self._above_ground_m / SITE_HORIZON_M,
            np.full(distance_m.size, float(self._scene.ground.has_sea)),
            max(highest_m - lowest_m, 0),
        )
        bounds = self._from(outlook)
        if self._indices.size > SURVEY_FROM_SIGNALS:
            bounded = np.where(bounds < UNBOUNDED_DB, bounds, -np.inf)  # P.1812 has no bound
            loudest_dbuvm = bounded.max(axis=0)[self._indices]
            worth_it = (distance_m - radius_m > site_terrain.SHORTEST_SECTOR_PATH_M) & (
                loudest_dbuvm > SURVEY_ABOVE_DBUVM
            )
            self._survey(outlook, np.flatnonzero(worth_it), distance_m, azimuth_deg, radius_m)
            bounds = self._from(outlook)
        return bounds[0], bounds[1]

    def _survey(
        self,
        outlook: Outlook,
        chosen: np.ndarray,
        distance_m: Doubles,
        azimuth_deg: Doubles,
        radius_m: float,
    ) -> None:
        """Tighten some sites' outlook, by the ground that lies towards the block."""
        scene = self._scene
        _, firsts, mast_of = np.unique(self._masts[chosen], return_index=True, return_inverse=True)
        found = np.empty((firsts.size, 3))
        for row, i in enumerate(chosen[firsts].tolist()):
            site = scene.site_arrays(int(self._indices[i]))
            found[row] = site_terrain.best_in_sector(
                scene.tracer.arrays, site, azimuth_deg[i], distance_m[i], radius_m
            )
            scene.ground.disk_arrays.trim()
        height_m, slope, outlook.sea_share[chosen] = found[mast_of].T
        height_m = np.maximum(height_m, self._stated_m[chosen])
        outlook.above_ground_m[chosen] = np.minimum(outlook.above_ground_m[chosen], height_m)
        outlook.site_slope[chosen] = np.maximum(outlook.site_slope[chosen], slope)

    def _from(self, outlook: Outlook) -> Doubles:
        settings, bounds = self._network.study.model, np.zeros((2, len(self._network.roles)))
        times = settings.wanted_time_percent, settings.interference_time_percent
        for out, model, percent in zip(bounds, self._scene.models, times, strict=True):
            out[self._indices] = (
                model.upper_bound_dbuvm(outlook, self._f_mhz, percent) + self._erp_db
            )
        return np.minimum(bounds, UNBOUNDED_DB)


def _stated_height_m(site: Site) -> float:
    return -math.inf if site.effective_m is None else max(site.effective_m.max(), site.mast_m)
