"""Turns the ground between a site and a block of receivers into path geometry."""

import math
from typing import NamedTuple

import numpy as np

from fieldcast_base.jit import kernel, loop
from fieldcast_base.vector_math import Doubles, Flags, Floats, Real, atan2_deg, f32
from fieldcast_terrain import fan, geodesy, horizon, sampling, site_fan
from fieldcast_terrain.grid import Grid, Window
from fieldcast_terrain.ground import Ground
from fieldcast_terrain.mosaic import sample
from fieldcast_terrain.sampling import ABSENT_ABOVE_M, GroundArrays, Raster, SiteArrays
from fieldcast_terrain.sea import SEA
from fieldcast_terrain.survey import Places

# Past this pixel size, radials 100 m apart cost more than marching each whole path.
MARCH_WHOLE_PATHS_FROM_M = 450.0
POLAR_SQUASH = 1 - geodesy.GEOD.es
RADIUS_M = geodesy.MEAN_RADIUS_M


class Paths(NamedTuple):
    """The geometry of the paths from one site, with one element for each receiver."""

    distance_km: Floats
    azimuth_deg: Floats  # at the site, from true north
    bearing_deg: Floats  # at the receiver, towards the site
    sea_km: Floats
    above_mean_ground_m: Floats  # of the site's antenna
    rise_m: Floats  # site's antenna above receiver's antenna
    site_clearance_deg: Floats
    receiver_clearance_deg: Floats
    lacks_ground: Flags


class Tracer:
    """Holds the ground in the form that the kernels read. Safe to share between threads."""

    def __init__(self, ground: Ground, spacing_m: float, receiver_height_m: float) -> None:
        self.ground = ground
        self.receiver_height_m = receiver_height_m
        self.marches_whole_paths = spacing_m >= MARCH_WHOLE_PATHS_FROM_M
        to_sea = ~ground.sea_grid.transform @ ground.grid.transform
        origin = np.array(to_sea @ (0.5, 0.5)) - 0.5
        self.arrays = GroundArrays(
            _raster(ground.heights_m),
            _raster(ground.surface),
            np.array([to_sea.a, *origin], np.float32),
            bool((ground.surface == SEA).any()),
        )

    def site(
        self, lon: float, lat: float, antenna_m: float, off_dem: bool, receivers: Places
    ) -> SiteArrays:
        """Prepare a site for receivers that lie within the outline of these places."""
        distance_m, azimuth_deg = geodesy.distance_and_azimuth(lon, lat, *receivers)
        azimuth_rad, nodes = np.radians(azimuth_deg), distance_m / sampling.LATTICE_M
        east, north = (_node_range(nodes * turn(azimuth_rad)) for turn in (np.sin, np.cos))
        east_m, north_m = np.meshgrid(east * sampling.LATTICE_M, north * sampling.LATTICE_M)
        places = geodesy.travel(
            lon, lat, np.degrees(np.arctan2(east_m, north_m)), np.hypot(east_m, north_m)
        )
        cols, rows = (_raster(a.astype(np.float32)) for a in self.ground.grid.finite_cells(*places))
        frame = geodesy.local_frame(lon, lat)
        centre = f32(-east[0]), f32(-north[0])
        absent_above_m = f32(ABSENT_ABOVE_M if off_dem else sampling.KEEP_ALL)
        return SiteArrays(frame, cols, rows, *centre, f32(antenna_m), off_dem, absent_above_m)


class Receivers:
    """A window of pixel centres, with the scratch space to trace paths to them."""

    def __init__(self, tracer: Tracer, grid: Grid, window: Window) -> None:
        def at_nodes(cols: Doubles, rows: Doubles) -> Doubles:
            places = grid.lonlat(cols, rows)
            cells = tracer.ground.grid.finite_cells(*places)
            return np.concatenate([geodesy.earth_centred_m(*places), cells])

        count = window.size
        values = grid.interpolate(window, at_nodes).reshape(5, count)
        self._tracer = tracer
        self._positions_m = values[:3]
        self._cols, self._rows = values[3:].astype(np.float32)
        self.ground_m = np.empty(count, np.float32)
        _ground_under(tracer.arrays, self._cols, self._rows, self.ground_m)
        self._eye_m = self.ground_m + f32(tracer.receiver_height_m)
        self._east_m, self._north_m, share, *outputs = np.zeros((11, count + 16), np.float32)[
            :, :count
        ]
        self._seats = fan.Seats(np.empty(count, np.int32), share, np.empty(count, np.int32))
        self._tables = site_fan.new_tables()
        self._paths = Paths._make([*outputs, np.empty(count, bool)])

    def at_sea(self) -> Flags:
        scale, col_offset, row_offset = self._tracer.arrays.to_surface
        cols, rows = self._cols * scale + col_offset, self._rows * scale + row_offset
        return sample(self._tracer.ground.surface, cols, rows, nearest=True) == SEA

    def trace(self, site: SiteArrays) -> Paths:
        """Return the paths from a site. The arrays are reused by the next call."""
        tracer, paths, seats = self._tracer, self._paths, self._seats
        ground, plane = tracer.arrays, (self._east_m, self._north_m)
        polar, slopes = (paths.distance_km, paths.azimuth_deg), paths.receiver_clearance_deg
        _locate(site.frame, self._positions_m, *plane, *polar, paths.bearing_deg)
        steps = horizon.REACH_STEPS if tracer.marches_whole_paths else horizon.NEAR_STEPS
        cells = (self._cols, self._rows)
        horizon.march(ground, site, *plane, paths.distance_km, *cells, self._eye_m, steps, slopes)
        if not tracer.marches_whole_paths:
            height_m = f32(tracer.receiver_height_m)
            horizon.add_far_ground(ground, site, *polar, self._eye_m, height_m, seats, slopes)
        sums = (paths.above_mean_ground_m, paths.site_clearance_deg, paths.sea_km)
        site_fan.sweep(ground, site, *polar, seats, self._tables, *sums)
        _slopes_to_angles(site.antenna_m, site.off_dem, self._eye_m, paths)
        return paths


def _raster(values: np.ndarray) -> Raster:
    return Raster(values.reshape(-1), values.shape[1], values.shape[0])


def _node_range(positions: Doubles) -> Doubles:
    """Span the site and the receivers, with room for the radials' last knots."""
    return np.arange(math.floor(min(positions.min(), 0)) - 2, max(positions.max(), 0) + 3.0)


@kernel
def _ground_under(ground: GroundArrays, cols: Floats, rows: Floats, out_m: Floats) -> None:
    for i in range(out_m.size):
        out_m[i] = sampling.bilinear(ground.heights_m, cols[i], rows[i])


@loop
def _offsets(
    frame: Doubles,
    positions_m: Doubles,
    east_m: Floats,
    north_m: Floats,
    chord_m: Floats,
    bearing_deg: Floats,
) -> None:
    site_x, site_y, site_z = frame[0, 0], frame[0, 1], frame[0, 2]
    east_x, east_y = f32(frame[1, 0]), f32(frame[1, 1])
    north_x, north_y, north_z = f32(frame[2, 0]), f32(frame[2, 1]), f32(frame[2, 2])
    for i in range(east_m.size):
        x_m, y_m, z_m = positions_m[0, i], positions_m[1, i], positions_m[2, i]
        dx, dy, dz = f32(x_m - site_x), f32(y_m - site_y), f32(z_m - site_z)
        east_m[i] = dx * east_x + dy * east_y
        north_m[i] = dx * north_x + dy * north_y + dz * north_z
        chord_m[i] = math.sqrt(dx * dx + dy * dy + dz * dz)
        # The receiver's own vertical, and from it the way back in the receiver's frame.
        x, y = f32(x_m) * f32(1 / RADIUS_M), f32(y_m) * f32(1 / RADIUS_M)
        z = f32(z_m) * f32(1 / RADIUS_M / POLAR_SQUASH)
        back_east = (dx * y - dy * x) * math.sqrt(x * x + y * y + z * z)
        bearing_deg[i] = atan2_deg(back_east, (dx * x + dy * y) * z - dz * (x * x + y * y))


@kernel
def _locate(
    frame: Doubles,
    positions_m: Doubles,
    east_m: Floats,
    north_m: Floats,
    distance_km: Floats,
    azimuth_deg: Floats,
    bearing_deg: Floats,
) -> None:
    """Place receivers in the site's plane. The arc over the chord is within 15 m at 1000 km."""
    _offsets(frame, positions_m, east_m, north_m, distance_km, bearing_deg)
    for i in range(east_m.size):
        east, north, chord_m = east_m[i], north_m[i], distance_km[i]
        angle_squared = chord_m * chord_m * f32(1 / RADIUS_M**2)
        arc_m = chord_m + chord_m * angle_squared * (f32(1 / 24) + angle_squared * f32(3 / 640))
        stretch = arc_m / max(math.sqrt(east * east + north * north), f32(1e-3))
        east_m[i], north_m[i], distance_km[i] = east * stretch, north * stretch, arc_m * f32(1e-3)
        azimuth = atan2_deg(east, north)
        azimuth_deg[i] = azimuth + f32(360) if azimuth < f32(0) else azimuth


@loop
def _finish(antenna_m: Real, off_dem: bool, eye_m: Floats, paths: Paths) -> None:
    for i in range(eye_m.size):
        site_slope, receiver_slope = paths.site_clearance_deg[i], paths.receiver_clearance_deg[i]
        at_site = f32(0) if off_dem else max(site_slope, abs(paths.above_mean_ground_m[i]))
        paths.lacks_ground[i] = max(max(at_site, receiver_slope), eye_m[i]) > f32(ABSENT_ABOVE_M)
        paths.rise_m[i] = antenna_m - eye_m[i]
        paths.site_clearance_deg[i] = atan2_deg(site_slope, f32(1))
        paths.receiver_clearance_deg[i] = atan2_deg(receiver_slope, f32(1))


@kernel
def _slopes_to_angles(antenna_m: Real, off_dem: bool, eye_m: Floats, paths: Paths) -> None:
    _finish(antenna_m, off_dem, eye_m, paths)
