"""Georeferenced grids of cells: the output grid, and the layout of every raster that is read."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from affine import Affine
from numpy.typing import ArrayLike
from pyproj import CRS

from fieldcast_base.vector_math import Doubles, Flags
from fieldcast_terrain import geodesy

# Projections are exact at nodes this far apart, and linear between them: under 0.3 m off at 78°.
NODE_SPACING_M = 1600.0


class Window(NamedTuple):
    """A block of cells. It may reach outside its grid."""

    row: int
    col: int
    height: int
    width: int

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.row, self.row + self.height), slice(self.col, self.col + self.width)

    @property
    def size(self) -> int:
        return self.height * self.width

    def grown(self, cells: int) -> "Window":
        return Window(
            self.row - cells, self.col - cells, self.height + 2 * cells, self.width + 2 * cells
        )

    def overlap(self, other: "Window") -> "Window":
        """Return the shared cells; the size is 0 if there are none."""
        row, col = max(self.row, other.row), max(self.col, other.col)
        height = min(self.row + self.height, other.row + other.height) - row
        width = min(self.col + self.width, other.col + other.width) - col
        return Window(row, col, max(height, 0), max(width, 0))

    def within(self, outer: "Window") -> "Window":
        """Return the same cells, counted from the corner of `outer`."""
        return Window(self.row - outer.row, self.col - outer.col, self.height, self.width)

    def split(self, side: int) -> Iterator["Window"]:
        """Cut the window into squares, row by row."""
        for row in range(self.row, self.row + self.height, side):
            for col in range(self.col, self.col + self.width, side):
                yield Window(row, col, side, side).overlap(self)

    def blocks_under(self, side: int) -> Iterator["Window"]:
        """Yield the whole squares, counted from the grid's corner, that the window reaches into."""
        for row in range(self.row - self.row % side, self.row + self.height, side):
            for col in range(self.col - self.col % side, self.col + self.width, side):
                yield Window(row, col, side, side)

    def holds(self, cols: Doubles, rows: Doubles) -> Flags:
        """Tell which fractional positions lie within the cells' outer edges."""
        across = np.abs(cols - (self.col + (self.width - 1) / 2)) <= self.width / 2
        return across & (np.abs(rows - (self.row + (self.height - 1) / 2)) <= self.height / 2)

    @staticmethod
    def around(cols: Doubles, rows: Doubles) -> "Window":
        """Return the cells needed to interpolate at these fractional positions."""
        row, col = math.floor(rows.min()), math.floor(cols.min())
        return Window(row, col, math.floor(rows.max()) + 2 - row, math.floor(cols.max()) + 2 - col)


class PixelSubset(NamedTuple):
    """Some of the cells of a window."""

    window: Window
    indices: np.ndarray  # counted along the window's rows

    @property
    def size(self) -> int:
        return self.indices.size


@dataclass(frozen=True)
class RasterGrid:
    """A grid of cells in a CRS. Fractional columns and rows are whole at cell centres."""

    crs: CRS
    transform: Affine  # from the outer corner of the first cell, as in GDAL
    width: int
    height: int

    @property
    def whole(self) -> Window:
        return Window(0, 0, self.height, self.width)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north edges, in the CRS."""
        x, y = self.xy([-0.5, self.width - 0.5], [-0.5, self.height - 0.5])
        return float(x.min()), float(y.min()), float(x.max()), float(y.max())

    @functools.cached_property
    def cell_m(self) -> float:
        """The nominal side of a cell; north to south for a grid in degrees."""
        side = math.hypot(self.transform.b, self.transform.e)
        unit = self.crs.axis_info[0].unit_conversion_factor  # to metres or radians
        return side * unit * (geodesy.MEAN_RADIUS_M if self.crs.is_geographic else 1)

    @property
    def nominal_cell_m2(self) -> float:
        """A cell's area for comparing rasters: a degree counts as at the equator."""
        t = self.transform
        return abs(t.determinant) * (self.cell_m / math.hypot(t.b, t.e)) ** 2

    @property
    def corners(self) -> list[tuple[int, int]]:
        return [(0, 0), (self.width, 0), (0, self.height), (self.width, self.height)]

    def cell_sides_m(self, col: float, row: float) -> tuple[float, float]:
        """Return the true width and height of one cell."""
        lon, lat = self.lonlat([col - 0.5, col, col + 0.5, col], [row, row - 0.5, row, row + 0.5])
        sides_m, _ = geodesy.distance_and_azimuth(lon[:2], lat[:2], lon[2:], lat[2:])
        return float(sides_m[0]), float(sides_m[1])

    def xy(self, cols: ArrayLike, rows: ArrayLike) -> tuple[Doubles, Doubles]:
        return _apply(self.transform, np.add(cols, 0.5), np.add(rows, 0.5))

    def lonlat(self, cols: ArrayLike, rows: ArrayLike) -> tuple[Doubles, Doubles]:
        return geodesy.reproject(self.crs, geodesy.WGS84, *self.xy(cols, rows))

    def project(self, lon: ArrayLike, lat: ArrayLike) -> tuple[Doubles, Doubles]:
        """Return places in the CRS, on this side of the Earth if its map repeats."""
        x, y = geodesy.reproject(geodesy.WGS84, self.crs, lon, lat)
        if self._period:
            west, _, east, _ = self.bounds
            x = geodesy.unwrap_lon(x * (360 / self._period), (west + east) * 180 / self._period)
            x = x * (self._period / 360)
        return x, y

    def cells(self, lon: ArrayLike, lat: ArrayLike) -> tuple[Doubles, Doubles]:
        """Return the fractional columns and rows of places; not finite if the CRS lacks them."""
        with np.errstate(invalid="ignore"):
            cols, rows = _apply(~self.transform, *self.project(lon, lat))
        return cols - 0.5, rows - 0.5

    def finite_cells(self, lon: ArrayLike, lat: ArrayLike) -> tuple[Doubles, Doubles]:
        """Return `cells`, but with a very distant cell for a place that the CRS cannot show."""
        cols, rows = self.cells(lon, lat)
        shown = np.isfinite(cols) & np.isfinite(rows)
        return np.where(shown, cols, -1e8), np.where(shown, rows, -1e8)

    def anchored(self, lon: float, lat: float) -> "RasterGrid":
        """Return the one cell of this lattice that holds a place. Longitudes unwrap round it."""
        cols, rows = self.finite_cells(lon, lat)
        return self.part(Window(round(float(rows)), round(float(cols)), 1, 1))

    def wrapped_copies(self) -> list["RasterGrid"]:
        """Return the grid and, if its map repeats, the copies one turn west and east."""
        shifts = (0.0, -self._period, self._period) if self._period else (0.0,)
        moves = [Affine.translation(shift, 0) @ self.transform for shift in shifts]
        return [RasterGrid(self.crs, moved, self.width, self.height) for moved in moves]

    @functools.cached_property
    def _period(self) -> float:
        """The eastings after which the map repeats, or 0 if it does not."""
        if self.crs.is_geographic:
            return round(2 * math.pi / self.crs.axis_info[0].unit_conversion_factor, 6)
        operation = self.crs.coordinate_operation
        is_web = operation is not None and "Pseudo Mercator" in operation.method_name
        return 2 * math.pi * geodesy.GEOD.a if is_web else 0.0

    def part(self, window: Window) -> "RasterGrid":
        moved = self.transform @ Affine.translation(window.col, window.row)
        return RasterGrid(self.crs, moved, window.width, window.height)

    def windows(self, side_px: int) -> Iterator[Window]:
        """Cut the grid into square tiles, row by row."""
        return self.whole.split(side_px)

    def outline(self, per_side: int = 17, inset: float = -0.5) -> tuple[Doubles, Doubles]:
        """Return longitudes and latitudes round the outer edge, or `inset` 0 for cell centres."""
        cols = np.linspace(inset, self.width - 1 - inset, per_side)
        rows = np.linspace(inset, self.height - 1 - inset, per_side)
        ones = np.ones(per_side)
        return self.lonlat(
            np.r_[cols, cols[-1] * ones, cols[::-1], cols[0] * ones],
            np.r_[rows[0] * ones, rows, rows[-1] * ones, rows[::-1]],
        )

    def spread_over(self, per_side: int) -> geodesy.Places:
        """Return pixel centres spread evenly over the grid, its corners included."""
        cols = np.linspace(0, self.width - 1, min(per_side, self.width)).round()
        rows = np.linspace(0, self.height - 1, min(per_side, self.height)).round()
        lon, lat = self.lonlat(*np.meshgrid(cols, rows))
        return lon.ravel(), lat.ravel()

    def pixel_areas_km2(self, window: Window) -> Doubles:
        """Return each cell's true area on the ellipsoid."""

        def at_nodes(cols: Doubles, rows: Doubles) -> Doubles:
            def at(dx: float, dy: float) -> Doubles:
                return geodesy.earth_centred_m(*self.lonlat(cols + dx, rows + dy))

            normal = np.cross(at(0.5, 0) - at(-0.5, 0), at(0, 0.5) - at(0, -0.5), axis=0)
            return np.linalg.norm(normal, axis=0, keepdims=True) / 1e6

        return self.interpolate(window, at_nodes)[0]

    @property
    def node_step(self) -> int:
        """The cells between the nodes at which projections are exact."""
        return max(1, min(int(NODE_SPACING_M / self.cell_m), 64))

    def nodes(self, window: Window) -> tuple[Doubles, ...]:
        """Return the columns and rows of the nodes in and round a window."""
        rows, cols = (
            _nodes(part.start, part.stop - part.start, self.node_step)[0] for part in window.slices
        )
        return tuple(np.meshgrid(cols, rows))

    def interpolate(
        self, window: Window, at_nodes: Callable[[Doubles, Doubles], Doubles]
    ) -> Doubles:
        """Evaluate smooth functions of (column, row) on sparse nodes, and fill in the cells.

        The nodes are fixed to the grid, so a cell's value does not depend on the window.
        """
        step = self.node_step
        node_rows, row_index, row_share = _nodes(window.row, window.height, step)
        node_cols, col_index, col_share = _nodes(window.col, window.width, step)
        values = at_nodes(*np.meshgrid(node_cols, node_rows))
        values = values[..., col_index] + np.diff(values, axis=2)[..., col_index] * col_share
        cells = np.diff(values, axis=1).take(row_index, axis=1)
        cells *= row_share[:, None]
        cells += values.take(row_index, axis=1)
        return cells


def _apply(transform: Affine, x: Doubles, y: Doubles) -> tuple[Doubles, Doubles]:
    a, b, c, d, e, f = transform[:6]
    return a * x + b * y + c, d * x + e * y + f


def _nodes(start: int, count: int, step: int) -> tuple[Doubles, np.ndarray, Doubles]:
    """Return the nodes along one axis, and each cell's interval and share of it."""
    cells = np.arange(start, start + count)
    index = cells // step - start // step
    return (start // step + np.arange(index[-1] + 2.0)) * step, index, cells % step / step
