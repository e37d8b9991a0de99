"""The terrain figures that P.1546 needs: effective height, clearance angles and length of sea."""

from typing import NamedTuple

import numpy as np

from fieldcast_base.jit import kernel, loop, scalar
from fieldcast_base.vector_math import Doubles, Flags, Floats, Real, atan2_deg, f32, i32, lerp, u32
from fieldcast_terrain import geodesy
from fieldcast_terrain.paths import (
    path_horizon,
    radial_horizon,
    radial_index,
    sea_length,
    site_terrain,
)
from fieldcast_terrain.paths.sampling import ABSENT_ABOVE_M, KEEP_ALL, STEP_M, SiteArrays
from fieldcast_terrain.paths.tracer import Receivers, Sightlines

# Past this spacing of receivers, radials 100 m apart cost more than sampling each whole path.
SAMPLE_WHOLE_PATHS_FROM_M = 450.0
MANY_SITES = 600  # from this many on, a HorizonTable costs less than sampling each path

BEARINGS = 360
REACH_M = path_horizon.REACH_STEPS * STEP_M


class PathEnds(NamedTuple):
    """The terrain figures of the paths from one site, with one element for each receiver."""

    sea_km: Floats
    above_mean_ground_m: Floats  # of the site's antenna
    site_clearance_deg: Floats
    receiver_clearance_deg: Floats
    lacks_ground: Flags


def trace_ends(receivers: Receivers, site: SiteArrays, lines: Sightlines) -> PathEnds:
    """Trace the paths from the site that `receivers` last located."""
    tracer, count, receiver_m = receivers.tracer, receivers.count, receivers.antenna_m
    sea_km, mean_m, site_slopes, slopes = (np.empty(count, np.float32) for _ in range(4))
    ground, polar = tracer.arrays, (lines.distance_km, lines.azimuth_deg)
    # Shared radials find each obstacle for one height of antenna.
    if tracer.spacing_m < SAMPLE_WHOLE_PATHS_FROM_M and not receivers.has_own_heights:
        _sample_paths(receivers, site, lines, path_horizon.NEAR_STEPS, slopes)
        height_m = f32(tracer.receiver_height_m)
        indexed = radial_index.index_receivers(
            *polar, radial_horizon.RADIALS, radial_horizon.FIRST_RING_KM
        )
        radial_horizon.add_far_ground(
            ground, site, lines.distance_km, receiver_m, height_m, *indexed, slopes
        )
    elif not tracer.many_sites:
        _sample_paths(receivers, site, lines, path_horizon.REACH_STEPS, slopes)
    else:
        _look_up_horizons(receivers, site, lines, slopes)
    indexed = radial_index.index_receivers(*polar, radial_index.SITE_RADIALS)
    site_terrain.measure(ground, site, lines.distance_km, *indexed, mean_m, site_slopes)
    if ground.has_sea:
        sea_length.measure_sea(ground, site, lines.distance_km, *indexed, sea_km)
    else:
        sea_km[:] = 0
    ends = PathEnds(sea_km, mean_m, site_slopes, slopes, np.empty(count, bool))
    _slopes_to_angles(site.off_dem, receiver_m, ends)
    return ends


def _sample_paths(
    receivers: Receivers, site: SiteArrays, lines: Sightlines, steps: int, slopes: Floats
) -> None:
    tracer, cells = receivers.tracer, (receivers.cols, receivers.rows)
    heights_m = tracer.arrays.heights_m
    path = path_horizon.PathSteps(*np.empty((4, receivers.count), np.float32))
    geometry = site, receivers.east_m, receivers.north_m, lines.distance_km
    arguments = site.absent_above_m, path, *cells, receivers.antenna_m, slopes
    path_horizon.set_steps(*geometry, *cells, steps, path)
    path_horizon.near_horizon(heights_m, *arguments)
    if steps > path_horizon.NEAR_STEPS:
        path_horizon.far_horizon(heights_m, tracer.highest, *arguments)
    if site.off_dem:
        path_horizon.set_steps(*geometry, *cells, path_horizon.REACH_STEPS, path)
        path_horizon.assume_level_horizon(heights_m, path, *cells, slopes)


def _look_up_horizons(
    receivers: Receivers, site: SiteArrays, lines: Sightlines, slopes: Floats
) -> None:
    if site.off_dem not in receivers.horizon_tables:
        receivers.horizon_tables[site.off_dem] = HorizonTable(receivers, site.off_dem)
    receivers.horizon_tables[site.off_dem].fill_slopes(lines.bearing_deg, slopes)
    # A short path ends at the site. A bearing beside a path may meet absent ground that it misses.
    own = (lines.distance_km < REACH_M / 1000) | (slopes > ABSENT_ABOVE_M)
    if own.any():
        sampled = np.empty_like(slopes)
        _sample_paths(receivers, site, lines, path_horizon.REACH_STEPS, sampled)
        slopes[own] = sampled[own]


@loop
def _finish(off_dem: bool, receiver_m: Floats, ends: PathEnds) -> None:
    for i in range(receiver_m.size):
        site_slope, receiver_slope = ends.site_clearance_deg[i], ends.receiver_clearance_deg[i]
        at_site = f32(0) if off_dem else max(site_slope, abs(ends.above_mean_ground_m[i]))
        ends.lacks_ground[i] = max(max(at_site, receiver_slope), receiver_m[i]) > f32(
            ABSENT_ABOVE_M
        )
        ends.site_clearance_deg[i] = atan2_deg(site_slope, f32(1))
        ends.receiver_clearance_deg[i] = atan2_deg(receiver_slope, f32(1))


@kernel
def _slopes_to_angles(off_dem: bool, receiver_m: Floats, ends: PathEnds) -> None:
    _finish(off_dem, receiver_m, ends)


class HorizonTable:
    """Each receiver's horizon for each whole degree of bearing, shared by all distant sites.

    A bearing is sampled when it is first needed. A degree is 280 m wide at 16 km.
    """

    def __init__(self, receivers: Receivers, off_dem: bool) -> None:
        def steps(lon: Doubles, lat: Doubles) -> Doubles:
            """Return the columns and rows of one step north, and of one step east."""
            bearings_deg = np.array([0, 90, 180, 270]).reshape(4, *[1] * lon.ndim)
            ends = receivers.tracer.ground.grid.finite_cells(
                *geodesy.travel(lon, lat, bearings_deg, REACH_M)
            )
            return np.concatenate([end[:2] - end[2:] for end in ends]) / (
                2 * path_horizon.REACH_STEPS
            )

        self._tracer, self._off_dem = receivers.tracer, off_dem
        self._start = receivers.cols, receivers.rows, receivers.antenna_m
        self._steps = receivers.evaluate(steps).astype(np.float32).reshape(2, 2, -1)
        self._slopes = np.empty((BEARINGS + 1, receivers.count), np.float32)  # from -180 degrees
        self._known = np.zeros(BEARINGS + 1, bool)

    def fill_slopes(self, bearing_deg: Floats, slopes: Floats) -> None:
        needed = np.zeros_like(self._known)
        _find_bearings(bearing_deg, needed)
        tracer, absent_above_m = self._tracer, f32(ABSENT_ABOVE_M if self._off_dem else KEEP_ALL)
        for row in np.flatnonzero(needed & ~self._known):
            angle = np.radians(row * 360 / BEARINGS - 180)
            step_cols, step_rows = (
                f32(np.cos(angle)) * self._steps[:, 0] + f32(np.sin(angle)) * self._steps[:, 1]
            )
            whole = np.full_like(step_cols, path_horizon.REACH_STEPS)
            path = path_horizon.PathSteps(whole, np.full_like(whole, STEP_M), step_cols, step_rows)
            heights_m = tracer.arrays.heights_m
            arguments = absent_above_m, path, *self._start, self._slopes[row]
            path_horizon.near_horizon(heights_m, *arguments)
            path_horizon.far_horizon(heights_m, tracer.highest, *arguments)
            if self._off_dem:
                path_horizon.assume_level_horizon(
                    heights_m, path, *self._start[:2], self._slopes[row]
                )
        self._known |= needed
        _read_between(self._slopes, bearing_deg, slopes)


@kernel
def _find_bearings(bearing_deg: Floats, needed: np.ndarray) -> None:
    for i in range(bearing_deg.size):
        row = u32(_row_before(bearing_deg[i])[0])
        needed[row] = needed[row + u32(1)] = True


@scalar
def _row_before(bearing_deg: Real) -> tuple[Real, Real]:
    position = max((bearing_deg + f32(180)) * f32(BEARINGS / 360), f32(0))
    row = min(i32(position), i32(BEARINGS - 1))
    return row, position - f32(row)


@kernel
def _read_between(table: Floats, bearing_deg: Floats, slopes: Floats) -> None:
    for i in range(slopes.size):
        row, share = _row_before(bearing_deg[i])
        slopes[i] = lerp(table[u32(row), i], table[u32(row) + u32(1), i], share)
