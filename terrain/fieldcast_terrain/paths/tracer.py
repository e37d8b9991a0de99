"""Places sites and receivers on the ground, and finds the distances and bearings between them."""

import copy
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from fieldcast_base.jit import kernel, loop
from fieldcast_base.vector_math import Doubles, Flags, Floats, Integers, atan2_deg, f32
from fieldcast_terrain import geodesy
from fieldcast_terrain.geodesy import Places
from fieldcast_terrain.grid import PixelSubset, RasterGrid, Window
from fieldcast_terrain.paths import path_horizon, sampling, sea_length
from fieldcast_terrain.paths.sampling import ABSENT_ABOVE_M, FlatRaster, GroundArrays, SiteArrays
from fieldcast_terrain.sources.mosaic import Mosaic, sample
from fieldcast_terrain.sources.sea import SEA
from fieldcast_terrain.surface import relief
from fieldcast_terrain.surface.ground import Ground

MOST_EXACT_NODES, SPARSE_STEP = 48, 8  # a cubic over 32 km is good to 0.1 m up to 80° of latitude
POLAR_SQUASH = 1 - geodesy.GEOD.es
RADIUS_M = geodesy.MEAN_RADIUS_M


class Sightlines(NamedTuple):
    """The lines from one site, with one element for each receiver."""

    distance_km: Floats
    azimuth_deg: Floats  # at the site, from true north
    bearing_deg: Floats  # at the receiver, towards the site
    rise_m: Floats  # site's antenna above receiver's antenna


class Tracer:
    """The ground and the receiver height, ready for tracing paths. Threads may share it."""

    def __init__(
        self, ground: Ground, spacing_m: float, receiver_height_m: float, many_sites: bool = False
    ) -> None:
        self.ground = ground
        self.many_sites = many_sites  # coarse receivers then share horizons between sites
        self.spacing_m = spacing_m  # between receivers; infinite if they are scattered
        self.receiver_height_m = receiver_height_m
        to_sea = ~ground.sea_grid.transform @ ground.grid.transform
        origin = np.array(to_sea @ (0.5, 0.5)) - 0.5
        self.arrays = GroundArrays(
            _raster(ground.heights_m),
            _raster(ground.surface),
            np.array([to_sea.a, *origin], np.float32),
            ground.has_sea,
        )

    @functools.cached_property
    def highest(self) -> path_horizon.HighestGround:
        highest_m, side = relief.highest_within_m(
            self.ground, path_horizon.STRETCH_STEPS / 2 * sampling.STEP_M
        )
        return path_horizon.HighestGround(_raster(highest_m), f32(1 / side))

    def site(
        self, lon: float, lat: float, antenna_m: float, off_dem: bool, receivers: Places
    ) -> SiteArrays:
        """Prepare a site, for receivers that lie within the outline of these places."""
        distance_m, azimuth_deg = geodesy.distance_and_azimuth(lon, lat, *receivers)
        azimuth_rad, nodes = np.radians(azimuth_deg), distance_m / sampling.LATTICE_M
        east, north = (_node_range(nodes * turn(azimuth_rad)) for turn in (np.sin, np.cos))
        (east_nodes, across), (north_nodes, down) = _sparse_nodes(east), _sparse_nodes(north)
        east_m, north_m = np.meshgrid(
            east_nodes * sampling.LATTICE_M, north_nodes * sampling.LATTICE_M
        )
        places = geodesy.travel(
            lon, lat, np.degrees(np.arctan2(east_m, north_m)), np.hypot(east_m, north_m)
        )
        cells = self.ground.grid.finite_cells(*places)
        cols, rows = (_raster((down @ values @ across.T).astype(np.float32)) for values in cells)
        position_m, *axes = geodesy.local_frame(lon, lat)
        frame = np.vstack([_in_two_parts(position_m[:, None]).reshape(2, 3), f32(axes)])
        centre = f32(-east[0]), f32(-north[0])
        absent_above_m = f32(ABSENT_ABOVE_M if off_dem else sampling.KEEP_ALL)
        sea_counts = sea_length.blank_counts(distance_m.max() if self.ground.has_sea else 0)
        return SiteArrays(
            frame, cols, rows, *centre, f32(antenna_m), off_dem, absent_above_m, sea_counts
        )


class Receivers:
    """Places on the ground: the pixel centres of a window, or any others."""

    def __init__(
        self,
        tracer: Tracer,
        where: "tuple[RasterGrid, Window | PixelSubset] | Places",
        heights_m: ArrayLike | None = None,
    ) -> None:
        """`heights_m` are the antennas' heights above ground, in place of the tracer's one."""

        def coordinates(lon: Doubles, lat: Doubles) -> Doubles:
            cells = tracer.ground.grid.finite_cells(lon, lat)
            return np.concatenate([geodesy.earth_centred_m(lon, lat), cells])

        self.tracer = tracer
        self.where: Any = where
        self._chosen: Integers | slice = slice(None)  # among the pixels of a window
        if isinstance(where[1], PixelSubset):
            self.where, self._chosen = (where[0], where[1].window), where[1].indices
        self.horizon_tables: dict[bool, Any] = {}  # kept here by `path_ends`
        values = self.evaluate(coordinates).reshape(5, -1)
        self.count = values.shape[1]
        self._positions_m = _in_two_parts(values[:3])
        self.cols, self.rows = values[3:].astype(np.float32)  # in the ground's cells
        self.ground_m = np.empty(self.count, np.float32)
        _ground_under(tracer.arrays, self.cols, self.rows, self.ground_m)
        self.has_own_heights = heights_m is not None
        self.height_m = np.empty(self.count, np.float32)
        self.height_m[:] = tracer.receiver_height_m if heights_m is None else heights_m
        self.antenna_m = self.ground_m + self.height_m  # above sea level
        # In the plane of the site last located.
        self.east_m, self.north_m = np.empty((2, self.count), np.float32)

    def subset(self, indices: Integers) -> Self:
        """Return some of these receivers, with the same values."""
        part = copy.copy(self)
        for name, values in vars(self).items():
            if isinstance(values, np.ndarray):
                setattr(part, name, values.take(indices, axis=-1))
        if not isinstance(self.where[0], RasterGrid):
            part.where = self.where[0][indices], self.where[1][indices]
        elif isinstance(self._chosen, slice):
            part._chosen = indices
        part.count, part.horizon_tables = indices.size, {}
        return part

    def evaluate(self, smooth: Callable[[Doubles, Doubles], Doubles]) -> Doubles:
        """Return rows of smooth functions of longitude and latitude, at each receiver."""
        if not isinstance(self.where[0], RasterGrid):
            return smooth(*self.where)
        grid, window = self.where
        values = grid.interpolate(window, lambda *cells: smooth(*grid.lonlat(*cells)))
        return np.ascontiguousarray(values.reshape(-1, window.size)[:, self._chosen])

    def places(self, indices: Integers) -> Places:
        if not isinstance(self.where[0], RasterGrid):
            return self.where[0][indices], self.where[1][indices]
        grid, window = self.where
        rows, cols = np.divmod(np.arange(window.size)[self._chosen][indices], window.width)
        return grid.lonlat(window.col + cols, window.row + rows)

    def read(self, mosaic: Mosaic) -> Floats:
        """Return the value of the cell under each receiver."""
        if isinstance(self.where[0], RasterGrid):
            return mosaic.read(self.where[0], self.where[1], nearest=True).ravel()[self._chosen]
        return mosaic.read_at(*self.where)

    def at_sea(self) -> Flags:
        return self._at_sea

    @functools.cached_property
    def _at_sea(self) -> Flags:
        scale, col_offset, row_offset = self.tracer.arrays.to_surface
        cols, rows = self.cols * scale + col_offset, self.rows * scale + row_offset
        return sample(self.tracer.ground.surface, cols, rows, nearest=True) == SEA

    def locate(self, site: SiteArrays) -> Sightlines:
        """Return the lines from a site, and note each receiver's position in its plane."""
        distance_km, azimuth_deg, bearing_deg = (np.empty_like(self.antenna_m) for _ in range(3))
        plane = self.east_m, self.north_m
        _locate(site.frame, self._positions_m, *plane, distance_km, azimuth_deg, bearing_deg)
        return Sightlines(distance_km, azimuth_deg, bearing_deg, site.antenna_m - self.antenna_m)


def _raster(values: np.ndarray) -> FlatRaster:
    return FlatRaster(values.reshape(-1), values.shape[1], values.shape[0])


def _in_two_parts(rows_m: Doubles) -> Floats:
    """Return the rows rounded to float32, and then the rest. Doubles would halve the vectors."""
    parts_m = np.empty((2, *rows_m.shape), np.float32)
    parts_m[0] = rows_m
    np.subtract(rows_m, parts_m[0], out=parts_m[1])
    return parts_m.reshape(-1, rows_m.shape[1])


def _node_range(positions: Doubles) -> Doubles:
    """Span the site and the receivers, with room for the radials' last knots."""
    return np.arange(math.floor(min(positions.min(), 0)) - 3, max(positions.max(), 0) + 4.0)


def _sparse_nodes(nodes: Doubles) -> tuple[Doubles, Doubles]:
    """Return the nodes to project exactly, and the matrix that interpolates all from them."""
    if nodes.size <= MOST_EXACT_NODES:
        return nodes, np.eye(nodes.size)
    intervals, t = np.divmod((nodes - nodes[0]) / SPARSE_STEP, 1)
    cubic = (
        -t * (t - 1) * (t - 2) / 6,
        (t * t - 1) * (t - 2) / 2,
        -t * (t + 1) * (t - 2) / 2,
        t * (t * t - 1) / 6,
    )
    weights = np.zeros((nodes.size, int(intervals[-1]) + 4))
    for offset, weight in enumerate(cubic):
        weights[np.arange(nodes.size), intervals.astype(int) + offset] = weight
    return nodes[0] + SPARSE_STEP * np.arange(-1.0, weights.shape[1] - 1), weights


@kernel
def _ground_under(ground: GroundArrays, cols: Floats, rows: Floats, out_m: Floats) -> None:
    for i in range(out_m.size):
        out_m[i] = sampling.bilinear(ground.heights_m, cols[i], rows[i])


@loop
def _offsets(
    frame: Floats,
    positions_m: Floats,
    east_m: Floats,
    north_m: Floats,
    chord_m: Floats,
    bearing_deg: Floats,
) -> None:
    east_x, east_y = frame[2, 0], frame[2, 1]
    north_x, north_y, north_z = frame[3, 0], frame[3, 1], frame[3, 2]
    for i in range(east_m.size):
        x_m, y_m, z_m = positions_m[0, i], positions_m[1, i], positions_m[2, i]
        dx = (x_m - frame[0, 0]) + (positions_m[3, i] - frame[1, 0])
        dy = (y_m - frame[0, 1]) + (positions_m[4, i] - frame[1, 1])
        dz = (z_m - frame[0, 2]) + (positions_m[5, i] - frame[1, 2])
        east_m[i] = dx * east_x + dy * east_y
        north_m[i] = dx * north_x + dy * north_y + dz * north_z
        chord_m[i] = math.sqrt(dx * dx + dy * dy + dz * dz)
        # The receiver's own vertical, and from it the way back in the receiver's frame.
        x, y = x_m * f32(1 / RADIUS_M), y_m * f32(1 / RADIUS_M)
        z = z_m * f32(1 / RADIUS_M / POLAR_SQUASH)
        back_east = (dx * y - dy * x) * math.sqrt(x * x + y * y + z * z)
        bearing_deg[i] = atan2_deg(back_east, (dx * x + dy * y) * z - dz * (x * x + y * y))


@kernel
def _locate(
    frame: Floats,
    positions_m: Floats,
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
