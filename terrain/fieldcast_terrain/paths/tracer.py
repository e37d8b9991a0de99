"""Places sites and receivers on the ground, and finds the distances and bearings between them."""

import copy
import functools
import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from fieldcast_base.jit import kernel, loop
from fieldcast_base.vector_math import Doubles, Flags, Floats, Integers, atan2_deg, f32, lerp, u32
from fieldcast_terrain import geodesy
from fieldcast_terrain.geodesy import Places
from fieldcast_terrain.grid import PixelSubset, RasterGrid, Window
from fieldcast_terrain.paths import path_horizon, sampling, sea_length, site_terrain
from fieldcast_terrain.paths.sampling import ABSENT_ABOVE_M, FlatRaster, GroundArrays, SiteArrays
from fieldcast_terrain.sources.mosaic import Mosaic, sample
from fieldcast_terrain.sources.sea import SEA
from fieldcast_terrain.surface import relief
from fieldcast_terrain.surface.ground import Ground

# A cubic is good to 0.1 m over this share of the distance from the Earth's axis.
LATTICE_SHARE, LATTICE_RANGE_M = 1 / 35, (4000.0, 64_000.0)
NUDGE_DEG = 1e-4  # for the direction of east and north in the DEM
WINDOWS_KEPT = 8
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

    def __init__(self, ground: Ground, spacing_m: float, receiver_height_m: float) -> None:
        self.ground = ground
        self.spacing_m = spacing_m  # between receivers; infinite if they are scattered
        self.receiver_height_m = receiver_height_m
        to_sea = ~ground.sea_grid.transform @ ground.grid.transform
        origin = np.array(to_sea @ (0.5, 0.5)) - 0.5
        self.arrays = GroundArrays(
            _raster(ground.heights_m),
            _raster(ground.surface),
            np.array([to_sea.a, *origin], np.float32),
            ground.has_sea,
            _raster(sea_length.sum_sea(ground)),
        )
        self._at_nodes: dict[Any, Doubles] = {}

    @functools.cached_property
    def highest(self) -> path_horizon.HighestGround:
        highest_m, side = relief.highest_within_m(
            self.ground, (path_horizon.STRETCH_STEPS - 1) / 2 * sampling.STEP_M
        )
        return path_horizon.HighestGround(_raster(highest_m), f32(1 / side))

    def site(
        self, lon: float, lat: float, antenna_m: float, off_dem: bool, receivers: Places
    ) -> SiteArrays:
        """Prepare a site, for receivers that lie within the outline of these places."""
        distance_m, azimuth_deg = geodesy.distance_and_azimuth(lon, lat, *receivers)
        polar_deg = max(abs(lat), np.abs(receivers[1]).max())
        from_axis_m = RADIUS_M * math.cos(math.radians(math.ceil(polar_deg)))
        spacing_m = min(max(from_axis_m * LATTICE_SHARE, LATTICE_RANGE_M[0]), LATTICE_RANGE_M[1])
        azimuth_rad = np.radians(azimuth_deg)
        east, north = (
            _node_range(distance_m * turn(azimuth_rad), spacing_m) for turn in (np.sin, np.cos)
        )
        east_m, north_m = east * spacing_m, north[:, None] * spacing_m
        places = geodesy.travel(
            lon, lat, np.degrees(np.arctan2(east_m, north_m)), np.hypot(east_m, north_m)
        )
        cells = np.stack(self.ground.grid.finite_cells(*places), axis=-1, dtype=np.float32)
        nodes = FlatRaster(cells.ravel(), east.size, north.size)
        position_m, *axes = geodesy.local_frame(lon, lat)
        frame = np.vstack([_in_two_parts(position_m[:, None]).reshape(2, 3), f32(axes)])
        lattice = nodes, f32(1 / spacing_m), f32(-east[0]), f32(-north[0])
        absent_above_m = f32(ABSENT_ABOVE_M if off_dem else sampling.KEEP_ALL)
        sea_counts = sea_length.blank_counts(distance_m.max() if self.ground.has_sea else 0)
        kept = sea_counts, site_terrain.blank_figures()
        return SiteArrays(frame, *lattice, f32(antenna_m), off_dem, absent_above_m, *kept)

    def coordinates(self, lon: Doubles, lat: Doubles) -> Doubles:
        """Return rows of Earth-centred coordinates, and then the first six of `ReceiverArrays`."""
        nudge_deg = np.where(lat > 0, -NUDGE_DEG, NUDGE_DEG)  # away from the pole
        places = np.stack([lon, lon + nudge_deg, lon]), np.stack([lat, lat, lat + nudge_deg])
        positions_m, cells = (
            geodesy.earth_centred_m(*places),
            np.array(self.ground.grid.finite_cells(*places)),
        )
        moved_m = np.linalg.norm(positions_m[:, 1:] - positions_m[:, :1], axis=0)
        per_m = (cells[:, 1:] - cells[:, :1]) / np.copysign(np.maximum(moved_m, 1e-6), nudge_deg)
        return np.concatenate([positions_m[:, 0], cells[:, 0], per_m[:, 0], per_m[:, 1]])

    def coordinates_at_nodes(self, grid: RasterGrid, window: Window) -> Doubles:
        """Return `coordinates` at a window's nodes. The last few are kept, for their subsets."""
        key, kept = (grid.crs.srs, grid.transform, window), self._at_nodes
        if (values := kept.get(key)) is None:
            values = self.coordinates(*grid.lonlat(*grid.nodes(window)))
            self._at_nodes = dict([*kept.items(), (key, values)][-WINDOWS_KEPT:])
        return values


class Receivers:
    """Places on the ground: the pixel centres of a window, or any others."""

    def __init__(
        self,
        tracer: Tracer,
        where: "tuple[RasterGrid, Window | PixelSubset] | Places",
        heights_m: ArrayLike | None = None,
    ) -> None:
        """`heights_m` are the antennas' heights above ground, in place of the tracer's one."""
        self.tracer = tracer
        self.where: Any = where
        self._chosen: Integers | slice = slice(None)  # among the pixels of a window
        if isinstance(where[1], PixelSubset):
            self.where, self._chosen = (where[0], where[1].window), where[1].indices
        self._keep(self._coordinates())
        _ground_under(tracer.arrays, self.cols, self.rows, self.ground_m)
        self.has_own_heights = heights_m is not None
        self.height_m[:] = tracer.receiver_height_m if heights_m is None else heights_m
        np.add(self.ground_m, self.height_m, out=self.antenna_m)

    def _keep(self, rows: Floats) -> None:
        """Name the rows of the one array that holds all of each receiver's numbers."""
        self._rows, self._positions_m, self.count = rows, rows[:6], rows.shape[1]
        self.arrays = path_horizon.ReceiverArrays(*rows[6:13])
        self.cols, self.rows, *_, self.antenna_m = self.arrays
        # East and north are in the plane of the site last located.
        self.ground_m, self.height_m, self.east_m, self.north_m = rows[13:]

    def subset(self, indices: Integers) -> Self:
        """Return some of these receivers, with the same values."""
        part = copy.copy(self)
        part._keep(self._rows.take(indices, axis=1))
        vars(part).pop("_at_sea", None)
        if isinstance(self.where[0], RasterGrid):
            part._chosen = indices if isinstance(self._chosen, slice) else self._chosen[indices]
        else:
            part.where = self.where[0][indices], self.where[1][indices]
        return part

    def _coordinates(self) -> Floats:
        """Return `Tracer.coordinates`, with the first three in two parts, and some blank rows."""
        if not isinstance(self.where[0], RasterGrid):
            exact = self.tracer.coordinates(*self.where).reshape(9, -1)
            return np.vstack(
                [_in_two_parts(exact[:3]), f32(exact[3:]), np.zeros_like(exact[:5], f32)]
            )
        grid, window = self.where
        pixels, step = np.arange(window.size)[self._chosen], grid.node_step
        values = np.empty((17, pixels.size), np.float32)
        corner = window.row % step, window.col % step
        at_nodes = self.tracer.coordinates_at_nodes(grid, window)
        _between_nodes(at_nodes, step, *corner, window.width, pixels, values)
        return values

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


def _node_range(positions_m: Doubles, spacing_m: float) -> Doubles:
    """Span the site and the receivers, with room for the radials' last knots and for a cubic."""
    room_m = 2 * sampling.KNOT_STEPS * sampling.STEP_M
    lowest, highest = min(positions_m.min(), 0) - room_m, max(positions_m.max(), 0) + room_m
    return np.arange(math.floor(lowest / spacing_m) - 1, math.ceil(highest / spacing_m) + 2.0)


@kernel
def _between_nodes(
    at_nodes: Doubles, step: int, top: int, left: int, width: int, pixels: Integers, out: Floats
) -> None:
    """Interpolate coordinates at some pixels of a window, which starts at `top` and `left`."""
    line, nodes, shares = np.empty(at_nodes.shape[2]), np.empty(width, np.uint32), np.empty(width)
    for col in range(width):
        nodes[col], shares[col] = (left + col) // step, (left + col) % step / step
    end = 0
    while end < pixels.size:
        start, row = end, pixels[end] // width
        while end < pixels.size and 0 <= pixels[end] - row * width < width:
            end += 1
        above, down = (top + row) // step, (top + row) % step / step
        for k in range(at_nodes.shape[0]):
            for node in range(line.size):
                line[node] = lerp(at_nodes[k, above, node], at_nodes[k, above + 1, node], down)
            whole, rest = out[k if k < 3 else k + 3, start:end], out[k + 3, start:end]
            for i, pixel in enumerate(pixels[start:end]):
                col = u32(pixel - row * width)
                value = lerp(line[nodes[col]], line[nodes[col] + u32(1)], shares[col])
                whole[i] = value
                if k < 3:
                    rest[i] = value - np.float64(f32(value))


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
