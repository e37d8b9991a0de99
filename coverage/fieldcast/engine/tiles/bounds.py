"""Field strengths that no pixel of a block exceeds, found without tracing its paths."""

import math
from collections.abc import Sequence

import numpy as np

from fieldcast.engine.fields.fading import MEDIAN_PERCENT
from fieldcast.engine.fields.masts import PlacedMast
from fieldcast.engine.fields.models import BestCasePaths
from fieldcast.engine.fields.prepared import PreparedTerrain
from fieldcast.engine.network import Network, frequency_mhz
from fieldcast_base.vector_math import Doubles
from fieldcast_terrain import geodesy
from fieldcast_terrain.grid import RasterGrid, Window
from fieldcast_terrain.paths import site_terrain

SITE_REACH_M, RECEIVER_REACH_M = 15_500.0, 16_500.0
SITE_HORIZON_M = 14_800.0  # the last sample within reach is no nearer than this
UNBOUNDED_DB = 300.0
TIGHTEN_FROM_SIGNALS = 64  # with fewer, a closer look at each site costs more than it saves
TIGHTEN_ABOVE_DBUVM = -40.0  # a weaker bound is low enough as it is


class FieldBounds:
    """Upper bounds on the fields of some signals, for any block of a grid."""

    def __init__(
        self, network: Network, signals: Sequence[int], terrain: PreparedTerrain, grid: RasterGrid
    ) -> None:
        self._network, self._terrain, self._grid = network, terrain, grid
        self._relief, self._indices = terrain.paths.relief, np.array(signals)
        self._masts = masts = [terrain.masts[network.mast(index)] for index in signals]
        transmitters = [network.transmitters[index] for index in signals]
        columns = [
            (t.lon, t.lat, frequency_mhz(t), 10 * math.log10(t.erp_kw)) for t in transmitters
        ]
        self._lon, self._lat, self._f_mhz, self._erp_db = np.array(columns).T
        self._erp_db += max([0, *network.model.clutter_offsets_db.values()])
        self._stated_m = np.array([_stated_height_m(mast) for mast in masts])
        self._above_ground_m = np.maximum([self._height_m(mast) for mast in masts], self._stated_m)

    def _height_m(self, mast: PlacedMast) -> float:
        """Return the antenna's height over the lowest ground round it."""
        if mast.off_dem:
            return 0.0
        place = np.array([mast.lon]), np.array([mast.lat])
        return mast.antenna_m - self._relief.range_m(*place, SITE_REACH_M)[0]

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
        best = BestCasePaths(
            (distance_m - radius_m) / 1000,
            self._above_ground_m.copy(),
            -self._above_ground_m / SITE_HORIZON_M,
            np.full(distance_m.size, float(self._terrain.ground.has_sea)),
            max(highest_m - lowest_m, 0),
        )
        bounds = self._from(best)
        if self._indices.size > TIGHTEN_FROM_SIGNALS:
            bounded = np.where(bounds < UNBOUNDED_DB, bounds, -np.inf)  # P.1812 has no bound
            strongest_dbuvm = bounded.max(axis=0)[self._indices]
            worth_it = (distance_m - radius_m > site_terrain.SHORTEST_SECTOR_PATH_M) & (
                strongest_dbuvm > TIGHTEN_ABOVE_DBUVM
            )
            self._tighten(best, np.flatnonzero(worth_it), distance_m, azimuth_deg, radius_m)
            bounds = self._from(best)
        return bounds[0], bounds[1]

    def _tighten(
        self,
        best: BestCasePaths,
        chosen: np.ndarray,
        distance_m: Doubles,
        azimuth_deg: Doubles,
        radius_m: float,
    ) -> None:
        """Lower some signals' best case, by the ground that lies towards the block."""
        paths, found = self._terrain.paths, {}
        for i in chosen.tolist():
            if (mast := self._masts[i]) not in found:
                found[mast] = site_terrain.best_in_sector(
                    paths.tracer.arrays,
                    paths.lattice(mast),
                    azimuth_deg[i],
                    distance_m[i],
                    radius_m,
                )
                paths.ground.disk_arrays.trim()
        rows = np.reshape([found[self._masts[i]] for i in chosen.tolist()], (-1, 3))
        height_m, slope, best.sea_share[chosen] = rows.T
        height_m = np.maximum(height_m, self._stated_m[chosen])
        best.above_ground_m[chosen] = np.minimum(best.above_ground_m[chosen], height_m)
        best.site_slope[chosen] = np.maximum(best.site_slope[chosen], slope)

    def _from(self, best: BestCasePaths) -> Doubles:
        settings, bounds = self._network.model, np.zeros((2, len(self._network.roles)))
        # A field for more of the time than the median is no stronger than the median.
        times = (
            min(settings.wanted_time_percent, MEDIAN_PERCENT),
            settings.interference_time_percent,
        )
        for out, model, percent in zip(
            bounds, map(self._terrain.model, self._network.models), times, strict=True
        ):
            out[self._indices] = model.upper_bound_dbuvm(best, self._f_mhz, percent) + self._erp_db
        return np.minimum(bounds, UNBOUNDED_DB)


def _stated_height_m(mast: PlacedMast) -> float:
    return max(*mast.effective_heights_m, mast.height_m) if mast.effective_heights_m else -math.inf
