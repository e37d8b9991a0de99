"""Field strengths that no pixel of a block exceeds, found without tracing its paths."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from fieldcast.engine.fields.fading import MEDIAN_PERCENT
from fieldcast.engine.fields.masts import PlacedMast
from fieldcast.engine.fields.models import BestCasePaths
from fieldcast.engine.fields.prepared import PreparedTerrain
from fieldcast.engine.network import Network, frequency_mhz
from fieldcast_base.vector_math import Doubles, Floats
from fieldcast_terrain import geodesy
from fieldcast_terrain.grid import RasterGrid, Window
from fieldcast_terrain.paths import site_terrain

SITE_REACH_M, RECEIVER_REACH_M = 15_500.0, 16_500.0
SITE_HORIZON_M = 14_800.0  # the last sample within reach is no nearer than this
UNBOUNDED_DB = 300.0
TIGHTEN_FROM_SIGNALS = 64  # with fewer, a closer look at each site costs more than it saves


class FieldBounds:
    """Upper bounds on the fields of some signals, for any block of a grid."""

    def __init__(
        self, network: Network, signals: Sequence[int], terrain: PreparedTerrain, grid: RasterGrid
    ) -> None:
        self._network, self._terrain, self.grid = network, terrain, grid
        self._relief, self._indices = terrain.paths.relief, np.array(signals)
        placed = [terrain.masts[network.mast(index)] for index in signals]
        numbers = {mast: number for number, mast in enumerate(dict.fromkeys(placed))}
        self._masts = masts = list(numbers)
        self.mast_numbers = np.zeros(len(network.roles), np.int32)  # by position in the list
        self.mast_numbers[self._indices] = [numbers[mast] for mast in placed]
        transmitters = [network.transmitters[index] for index in signals]
        columns = [(frequency_mhz(t), 10 * math.log10(t.erp_kw)) for t in transmitters]
        self._f_mhz, self._erp_db = np.array(columns).T
        self._erp_db += max([0, *network.model.clutter_offsets_db.values()])
        self._lon, self._lat = np.array([(mast.lon, mast.lat) for mast in masts]).T
        self._antennas_m = np.array([(mast.antenna_m, mast.height_m) for mast in masts]).T
        self._describe = functools.lru_cache(1024)(self._describe_block)
        self._stated_m = np.array([_stated_height_m(mast) for mast in masts])
        self._above_ground_m = np.maximum([self._height_m(mast) for mast in masts], self._stated_m)

    def _height_m(self, mast: PlacedMast) -> float:
        """Return the antenna's height over the lowest ground round it."""
        if mast.off_dem:
            return 0.0
        place = np.array([mast.lon]), np.array([mast.lat])
        return mast.antenna_m - self._relief.range_m(*place, SITE_REACH_M)[0]

    def highest_dbuvm(self, blocks: Sequence[Window]) -> Floats:
        """Return bounds by percentage of time, by block, and by position in the list."""
        lon, lat, radius_m, relief_m, highest_m = np.array(
            [self._describe(block) for block in blocks]
        ).T
        distance_m, azimuth_deg = geodesy.distance_and_azimuth(
            self._lon[:, None], self._lat[:, None], lon, lat
        )
        each = np.ones_like(distance_m)  # by mast and block
        best = BestCasePaths(
            (distance_m - radius_m) / 1000,
            each * self._above_ground_m[:, None],
            each * -self._above_ground_m[:, None] / SITE_HORIZON_M,
            each * self._terrain.ground.has_sea,
            each * relief_m,
            each * highest_m,
            (distance_m + radius_m) / 1000,
            *(each * values[:, None] for values in (*self._antennas_m, self._lat)),
        )
        if self._indices.size > TIGHTEN_FROM_SIGNALS:
            self._tighten(best, distance_m, azimuth_deg, radius_m)
        of_signals = self.mast_numbers[self._indices]
        best = BestCasePaths(*(values[of_signals].ravel() for values in best))
        settings, f_mhz = self._network.model, np.repeat(self._f_mhz, len(blocks))
        # A field for more of the time than the median is no stronger than the median.
        times = (
            min(settings.wanted_time_percent, MEDIAN_PERCENT),
            settings.interference_time_percent,
        )
        bounds_db = np.zeros((2, len(blocks), self.mast_numbers.size), np.float32)
        for out_db, choice, percent in zip(bounds_db, self._network.models, times, strict=True):
            found_db = self._terrain.model(choice).upper_bound_dbuvm(best, f_mhz, percent)
            found_db = found_db.reshape(-1, len(blocks)).T + self._erp_db
            out_db[:, self._indices] = np.minimum(found_db, UNBOUNDED_DB)
        return bounds_db

    def bearings_deg(self, blocks: Sequence[Window]) -> tuple[Doubles, Doubles]:
        """Return the bearing to each mast from each block, and how far any pixel's differs."""
        lon, lat, radius_m, *_ = np.array([self._describe(block) for block in blocks]).T[..., None]
        distance_m, bearing_deg = geodesy.distance_and_azimuth(lon, lat, self._lon, self._lat)
        spread_deg = np.degrees(np.arcsin(radius_m / np.maximum(distance_m, radius_m)))
        # North turns across a block too, but alike for all masts, so their angles are not changed.
        return bearing_deg, np.where(distance_m > radius_m, spread_deg + 1, 180)

    def _describe_block(self, block: Window) -> tuple[float, ...]:
        """Return a block's centre and radius, its relief, and its highest ground."""
        part = self.grid.part(block)
        edge, centre = part.outline(5), part.lonlat((part.width - 1) / 2, (part.height - 1) / 2)
        # A little wider, as a site's plane stretches a far circle.
        radius_m = 1.01 * float(geodesy.distance_and_azimuth(*centre, *edge)[0].max())
        highest_m = self._relief.range_m(*edge, 0)[1]
        relief_m = highest_m - self._relief.range_m(*edge, RECEIVER_REACH_M)[0]
        return float(centre[0]), float(centre[1]), radius_m, max(relief_m, 0), highest_m

    def _tighten(
        self, best: BestCasePaths, distance_m: Doubles, azimuth_deg: Doubles, radius_m: Doubles
    ) -> None:
        """Lower each mast's best case, by the ground that lies towards each block."""
        paths, found = self._terrain.paths, np.empty((len(self._masts), 3, radius_m.size))
        for i, mast in enumerate(self._masts):
            circles = azimuth_deg[i], distance_m[i], radius_m
            site_terrain.best_in_sectors(
                paths.tracer.arrays, paths.lattice(mast), *circles, found[i]
            )
            paths.ground.disk_arrays.trim()
        height_m = np.maximum(found[:, 0], self._stated_m[:, None])
        np.minimum(best.above_ground_m, height_m, out=best.above_ground_m)
        np.maximum(best.site_slope, found[:, 1], out=best.site_slope)
        np.minimum(best.sea_share, found[:, 2], out=best.sea_share)


def _stated_height_m(mast: PlacedMast) -> float:
    return max(*mast.effective_heights_m, mast.height_m) if mast.effective_heights_m else -math.inf
