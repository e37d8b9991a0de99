"""ITU-R P.1546-6 over the ground near each end of a path."""

import functools
from typing import ClassVar

import numpy as np

from fieldcast.engine.fields.models import (
    BestCasePaths,
    MastPaths,
    ModelSetting,
    PropagationModel,
    TracedPaths,
)
from fieldcast_base.vector_math import Doubles, Floats, f32
from fieldcast_propagation.p1546 import curves, formulas, rows
from fieldcast_terrain.paths.path_ends import trace_ends
from fieldcast_terrain.sources.land_cover import AREAS

STATED_AZIMUTHS_DEG = np.arange(0, 361, 10)
BUILT_UP = [AREAS.index(area) for area in ("suburban", "urban", "dense-urban")]
BOUND_HEIGHTS_M = np.unique(
    np.r_[-400, -200, -100, -50, -20, 0, curves.HEIGHTS_M, np.geomspace(10, 3000, 24)]
)
BOUND_SEA_SHARES = np.linspace(0, 1, 21)
BOUND_SLACK_DB = 0.5  # for the bends that the ceiling puts between the tables' nodes
_row_model = functools.lru_cache(maxsize=512)(rows.RowModel)


class P1546(PropagationModel):
    """The curves of ITU-R P.1546-6, with its corrections for the terrain near both terminals."""

    name = "ITU-R P.1546-6"
    range_km = curves.MAX_DISTANCE_KM
    terrain_reach_m = (15_000.0, 16_000.0)  # Annex 5, sections 3, 11 and 13
    settings: ClassVar = {"sea_type": ModelSetting(f"{name}: cold where it is not known", "itu")}

    def trace(self, paths: MastPaths) -> TracedPaths:
        mast, lines, receivers, lattice, _ = paths
        ends = trace_ends(receivers, lattice, lines)
        h1_m = ends.above_mean_ground_m
        if mast.effective_heights_m:
            h1_m[:] = np.interp(lines.azimuth_deg, STATED_AZIMUTHS_DEG, mast.effective_heights_m)
            if mast.off_dem:  # the horizon that a profile would give over a plain
                reach_m = np.clip(lines.distance_km * 1000, 1, self.terrain_reach_m[0])
                ends.site_clearance_deg[:] = np.degrees(np.arctan(-h1_m / reach_m))
            rows.effective_heights_to_h1(lines.distance_km, f32(mast.height_m), h1_m)
        clearances_deg = ends.site_clearance_deg, ends.receiver_clearance_deg
        traced = rows.PathRows(
            lines.distance_km,
            ends.sea_km,
            h1_m,
            lines.rise_m,
            *clearances_deg,
            *_at_receivers(paths),
        )
        return TracedPaths(traced, ends.lacks_ground)

    def field_dbuvm(
        self, traced: TracedPaths, f_mhz: float, polarization: str, t_percent: float
    ) -> Floats:
        paths = rows.PathRows(*traced.arrays)
        field_dbuvm = np.empty_like(paths.distance_km)
        _row_model(f_mhz, t_percent, self.values["sea_type"]).fill(paths, 1.0, field_dbuvm)
        return field_dbuvm

    def as_land(self, traced: TracedPaths) -> tuple[TracedPaths, Floats] | None:
        paths = rows.PathRows(*traced.arrays)
        if not paths.sea_km.any():
            return None
        sea_share = np.minimum(paths.sea_km / np.maximum(paths.distance_km, f32(0.001)), 1)
        return TracedPaths(paths._replace(sea_km=np.zeros_like(sea_share))), sea_share

    def upper_bound_dbuvm(self, best: BestCasePaths, f_mhz: Doubles, t_percent: float) -> Doubles:
        """Take the better of the curves, with no obstacle, and troposcatter at its best angles."""
        nearest_km = np.clip(best.nearest_km, 1, curves.MAX_DISTANCE_KM)
        distance = np.searchsorted(curves.DISTANCES_KM, nearest_km, "right") - 1
        height = np.searchsorted(
            BOUND_HEIGHTS_M, np.minimum(best.above_ground_m, BOUND_HEIGHTS_M[-1])
        )
        sea = np.searchsorted(BOUND_SEA_SHARES, best.sea_share)
        # A horizon is no lower than the last sample within reach, at worst one step short of it.
        h2_m = self.terrain.layout.height_m
        drop = (best.relief_m + h2_m) / (self.terrain_reach_m[1] - 200)
        lowest_deg = np.degrees(np.arctan(best.site_slope) - drop)
        lowest_deg[nearest_km * 1000 < self.terrain_reach_m[1]] = -90
        bound_dbuvm = np.empty(f_mhz.shape)
        for mhz in np.unique(f_mhz).tolist():
            here = f_mhz == mhz
            table_dbuvm = _highest_curves(mhz, t_percent, self.values["sea_type"])
            scatter = np.empty(int(here.sum()), np.float32)
            zeros = np.zeros_like(scatter)
            lowest = rows.PathRows(
                f32(nearest_km[here]),
                zeros,
                zeros - 3000,
                zeros,
                f32(lowest_deg[here]),
                zeros,
                zeros[:0],
            )
            _row_model(mhz, t_percent, self.values["sea_type"]).fill(lowest, 1.0, scatter)
            # Section 9: none gains more than in the open, and a low one may lose nothing at sea.
            gain_db = max(formulas.height_gain_db(mhz, h2_m, rows.RECEIVER_HEIGHT_M), 0)
            bound_dbuvm[here] = gain_db + np.maximum(
                table_dbuvm[sea[here], height[here], distance[here]], scatter
            )
        return np.where(best.nearest_km < 1, np.inf, bound_dbuvm + BOUND_SLACK_DB)


def _at_receivers(paths: MastPaths) -> tuple[Floats, ...]:
    """Return the clutter and the antenna heights for section 9, or none if it changes nothing."""
    receivers, surroundings = paths.receivers, paths.surroundings
    heights_m = receivers.height_m if receivers.has_own_heights else receivers.height_m[:1]
    at_10_m = set(heights_m.tolist()) <= {rows.RECEIVER_HEIGHT_M}
    if at_10_m and not surroundings:
        return ()
    at_sea = np.zeros(receivers.count, bool) if at_10_m else receivers.at_sea()
    if surroundings:
        at_sea = np.where(surroundings.areas < 0, at_sea, surroundings.areas == AREAS.index("sea"))
    clutter_m = np.where(at_sea, f32(rows.AT_SEA), f32(rows.IN_THE_OPEN))
    if surroundings:
        np.copyto(clutter_m, surroundings.heights_m, where=np.isin(surroundings.areas, BUILT_UP))
    return clutter_m, receivers.height_m


@functools.lru_cache(maxsize=512)
def _highest_curves(f_mhz: float, t_percent: float, sea_type: str) -> Floats:
    """Return the curves' highest field up to each sea share and height, and from each distance."""
    nodes = np.meshgrid(BOUND_SEA_SHARES, BOUND_HEIGHTS_M, curves.DISTANCES_KM, indexing="ij")
    share, h1_m, d_km = (f32(values).ravel() for values in nodes)
    zeros, table_dbuvm = np.zeros_like(d_km), np.empty(nodes[0].shape, np.float32)
    paths = rows.PathRows(d_km, share * d_km, h1_m, zeros, zeros + 90, zeros, zeros[:0])
    _row_model(f_mhz, t_percent, sea_type).fill(paths, 1.0, table_dbuvm.reshape(-1))
    table_dbuvm = np.maximum.accumulate(np.maximum.accumulate(table_dbuvm), axis=1)
    return np.maximum.accumulate(table_dbuvm[..., ::-1], axis=2)[..., ::-1]
