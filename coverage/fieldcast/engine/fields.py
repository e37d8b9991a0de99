"""Each transmitter's field strength over one window of pixels."""

import functools
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fieldcast import study
from fieldcast.engine import radiation
from fieldcast.engine.network import frequency_mhz
from fieldcast.engine.scene import Scene
from fieldcast.engine.sites import Site
from fieldcast_base.vector_math import Floats, f32
from fieldcast_propagation.p1546 import rows
from fieldcast_terrain import land_cover, survey
from fieldcast_terrain.grid import Grid, Window
from fieldcast_terrain.tracer import Paths, Receivers

STATED_AZIMUTHS_DEG = np.arange(0, 361, 10)
_row_model = functools.lru_cache(maxsize=512)(rows.RowModel)


class Fields(NamedTuple):
    """One row for each signal, one column for each pixel."""

    usual_dbuvm: Floats  # at the wanted signals' percentage of time
    rare_dbuvm: Floats  # at the interferers'
    distance_km: Floats
    bearing_deg: Floats  # from the pixel


@dataclass(frozen=True)
class FieldPlan:
    """Which fields a job needs. Numbers index the study's list."""

    model: study.Model
    rows: dict[int, int]  # each signal's row in Fields
    usual: Collection[int]
    rare: Collection[int]
    patterns: dict[int, study.Radiation | None]


def compute_fields(
    plan: FieldPlan, scene: Scene, grid: Grid, window: Window, receivers: Receivers
) -> Fields:
    fields = Fields(*np.empty((4, len(plan.rows), window.size), np.float32))
    clutter_m = _clutter_m(scene, grid, window)
    model = plan.model
    for index, row in plan.rows.items():
        site = scene.sites[index]
        paths = receivers.trace(scene.site_arrays(index))
        if paths.lacks_ground.any():
            _report_missing_ground(scene, site, grid, window, paths)
        fields.distance_km[row], fields.bearing_deg[row] = paths.distance_km, paths.bearing_deg
        geometry, gain_db = _model_inputs(site, paths, clutter_m), None
        if pattern := plan.patterns[index]:
            gain_db = np.empty(window.size, np.float32)
            radiation.fill_gains(pattern, paths, gain_db)
        for needed, percent, out_dbuvm in (
            (plan.usual, model.wanted_time_percent, fields.usual_dbuvm[row]),
            (plan.rare, model.interference_time_percent, fields.rare_dbuvm[row]),
        ):
            if index in needed:
                t = site.transmitter
                _row_model(frequency_mhz(t), percent, model.sea_type).fill(
                    geometry, t.erp_kw, out_dbuvm
                )
                if gain_db is not None:
                    out_dbuvm += gain_db
        if index not in plan.usual:
            fields.usual_dbuvm[row] = fields.rare_dbuvm[row]
        elif index not in plan.rare:
            fields.rare_dbuvm[row] = fields.usual_dbuvm[row]
    return fields


def _clutter_m(scene: Scene, grid: Grid, window: Window) -> Floats:
    if scene.land_cover is None:
        return np.empty(0, np.float32)
    heights_m = scene.land_cover.clutter_heights_m(grid, window)
    if np.isnan(heights_m).any():
        scene.lacks_land_cover = True
    return np.nan_to_num(heights_m, nan=land_cover.OPEN)


def _model_inputs(site: Site, paths: Paths, clutter_m: Floats) -> rows.PathRows:
    h1_m = paths.above_mean_ground_m
    if site.effective_m is not None:
        h1_m[:] = np.interp(paths.azimuth_deg, STATED_AZIMUTHS_DEG, site.effective_m)
        if site.off_dem:  # the horizon that a profile would give over a plain
            reach_m = np.clip(paths.distance_km * 1000, 1, survey.SITE_REACH_M)
            paths.site_clearance_deg[:] = np.degrees(np.arctan(-h1_m / reach_m))
        rows.effective_heights_to_h1(paths.distance_km, f32(site.mast_m), h1_m)
    clearances_deg = paths.site_clearance_deg, paths.receiver_clearance_deg
    return rows.PathRows(
        paths.distance_km, paths.sea_km, h1_m, paths.rise_m, *clearances_deg, clutter_m
    )


def _report_missing_ground(
    scene: Scene, site: Site, grid: Grid, window: Window, paths: Paths
) -> None:
    failed = np.flatnonzero(paths.lacks_ground)
    rows_down, cols_across = np.divmod(failed[:: max(failed.size // 20, 1)], window.width)
    here = grid.lonlat(window.col + cols_across, window.row + rows_down)
    elsewhere = survey.spread_over(grid, 9)  # so that one message names every missing tile
    scene.demand_ground((np.r_[here[0], elsewhere[0]], np.r_[here[1], elsewhere[1]]), site)
