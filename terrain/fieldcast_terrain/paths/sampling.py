"""The ground and a site in the form that kernels read, and the functions that sample them.

Each site has a plane in which its geodesics are straight lines of true length (an azimuthal
equidistant map). Cubics through a sparse lattice take that plane to the DEM's columns and rows.
"""

from typing import NamedTuple

import numpy as np

from fieldcast_base.jit import loop, scalar
from fieldcast_base.lanes import (
    LANES,
    Vector,
    as_real,
    lane_numbers,
    load,
    store,
    take_square,
    truncated,
    where,
)
from fieldcast_base.simd import CHUNK, Corners, blend_across, gather_corners
from fieldcast_base.vector_math import Floats, Integers, Real, clamp, f32, i32, lerp, u32

STEP_M = 100.0  # between the samples of a profile
KNOT_STEPS = 64  # a radial is straight in the DEM over this many steps
ABSENT_ABOVE_M = 1e5  # a height or a slope that any absent ground went into
NO_OBSTACLE_M = -1e7
KEEP_ALL = 1e38


class FlatRaster(NamedTuple):
    """A raster as a flat array with its shape."""

    values: np.ndarray  # flat
    width: int
    height: int


class GroundArrays(NamedTuple):
    """The heights and the land or sea of the ground."""

    heights_m: FlatRaster
    surface: FlatRaster
    to_surface: Floats  # scale, column offset and row offset, from a position in `heights_m`
    has_sea: bool
    sea_sums: FlatRaster  # see `sea_length.sum_sea`


class SiteArrays(NamedTuple):
    """A site: its position, its antenna, and the lattice from its plane to the DEM."""

    frame: Floats  # Cartesian position in two parts, and unit vectors east and north
    nodes: FlatRaster  # of the lattice, each with the DEM's column and then its row
    nodes_per_m: Real
    centre_col: Real  # the site's own node
    centre_row: Real
    antenna_m: Real  # above sea level
    off_dem: bool  # absent ground is then no error ...
    absent_above_m: Real  # ... and no obstacle; KEEP_ALL otherwise
    sea_counts: Integers  # by radial: see `sea_length`
    far_figures: Floats  # by radial: see `site_terrain`


@scalar
def corner_of(raster: FlatRaster, col: Real, row: Real) -> tuple[Real, Real, Real]:
    """Return a position's upper left cell, and its shares across and down. Edges extend out."""
    col, row = clamp(col, f32(0), f32(raster.width - 1)), clamp(row, f32(0), f32(raster.height - 1))
    left, top = min(i32(col), i32(raster.width - 2)), min(i32(row), i32(raster.height - 2))
    return u32(top * i32(raster.width) + left), col - f32(left), row - f32(top)


@scalar
def bilinear(raster: FlatRaster, col: Real, row: Real) -> Real:
    upper, across, down = corner_of(raster, col, row)
    lower, values = u32(upper + u32(raster.width)), raster.values
    return lerp(
        lerp(values[upper], values[upper + u32(1)], across),
        lerp(values[lower], values[lower + u32(1)], across),
        down,
    )


@scalar
def blend(corners: Corners, i: int, drop_above: Real) -> Real:
    """Finish a look-up. A value over `drop_above` becomes no obstacle."""
    upper, lower = blend_across(corners, i)
    value = lerp(upper, lower, corners.down[i])
    return f32(NO_OBSTACLE_M) if value > drop_above else value


@loop
def sample(
    raster: FlatRaster, cols: Floats, rows: Floats, drop_above: Real, corners: Corners, out: Floats
) -> None:
    """Interpolate a raster bilinearly at many positions."""
    for start in range(0, out.size, CHUNK):
        some_cols, some_rows, part = cols[start:], rows[start:], out[start : start + CHUNK]
        for i in range(part.size):
            corner = corner_of(raster, some_cols[i], some_rows[i])
            corners.cells[i], corners.across[i], corners.down[i] = corner
        gather_corners(raster.values, raster.width, part.size, corners)
        for i in range(part.size):
            part[i] = blend(corners, i, drop_above)


@scalar
def note_corners(raster: FlatRaster, cols: Vector, rows: Vector, corners: Corners, at: int) -> None:
    """Begin a vector of bilinear look-ups, as `corner_of` does."""
    cols = clamp(cols, f32(0), f32(raster.width - 1))
    rows = clamp(rows, f32(0), f32(raster.height - 1))
    left, top = min(truncated(cols), raster.width - 2), min(truncated(rows), raster.height - 2)
    store(corners.cells, at, top * raster.width + left)
    store(corners.across, at, cols - as_real(left))
    store(corners.down, at, rows - as_real(top))


@scalar
def read_corners(raster: FlatRaster, corners: Corners, at: int, drop_above: Real) -> Vector:
    """Finish a vector of look-ups. A value over `drop_above` becomes no obstacle."""
    square, across = (
        take_square(raster.values, corners.cells[at:], raster.width),
        load(corners.across, at),
    )
    upper, lower = lerp(square[0], square[1], across), lerp(square[2], square[3], across)
    values = lerp(upper, lower, load(corners.down, at))
    return where(values > drop_above, f32(NO_OBSTACLE_M), values)


@loop
def find_cells(
    raster: FlatRaster, from_dem: Floats, cols: Floats, rows: Floats, out: Integers
) -> None:
    """Write the flat index of the nearest cell, in a raster on another lattice than the DEM's."""
    scale, col_offset, row_offset = from_dem[0], from_dem[1], from_dem[2]
    for i in range(out.size):
        col = clamp(cols[i] * scale + col_offset + f32(0.5), f32(0), f32(raster.width - 1))
        row = clamp(rows[i] * scale + row_offset + f32(0.5), f32(0), f32(raster.height - 1))
        out[i] = i32(row) * i32(raster.width) + i32(col)


@scalar
def _cubic_weights(position: Real, nodes: int) -> tuple[int, tuple[Real, Real, Real, Real]]:
    """Return the first of the four nodes round a position, and Lagrange's weight for each."""
    second = min(i32(max(position, f32(1))), i32(nodes - 3))
    t = position - f32(second)
    inner, outer = t * (t - f32(1)) * f32(1 / 6), (t + f32(1)) * (t - f32(2)) * f32(0.5)
    weights = inner * (f32(2) - t), outer * (t - f32(1)), -outer * t, inner * (t + f32(1))
    return second - 1, weights


@loop
def _through_lattice(nodes: FlatRaster, x: Real, y: Real) -> tuple[Real, Real]:
    left, across = _cubic_weights(x, nodes.width)
    top, down = _cubic_weights(y, nodes.height)
    col, row, values, one = f32(0), f32(0), nodes.values, np.uint64(1)
    for j in range(4):
        line_col, line_row = f32(0), f32(0)
        for i in range(4):
            node = np.uint64(2 * ((top + j) * nodes.width + left + i))
            line_col += across[i] * values[node]
            line_row += across[i] * values[node + one]
        col, row = col + down[j] * line_col, row + down[j] * line_row
    return col, row


@scalar
def cell_of(site: SiteArrays, east_m: Real, north_m: Real) -> tuple[Real, Real]:
    """Return the DEM's column and row at a point of the site's plane."""
    x, y = east_m * site.nodes_per_m + site.centre_col, north_m * site.nodes_per_m + site.centre_row
    return _through_lattice(site.nodes, f32(x), f32(y))


@scalar
def radial_step_m(azimuth_rad: float) -> tuple[Real, Real]:
    """Return one step along a radial, east and north."""
    return f32(STEP_M * np.sin(azimuth_rad)), f32(STEP_M * np.cos(azimuth_rad))


@loop
def sample_radial(
    heights_m: FlatRaster,
    site: SiteArrays,
    azimuth_rad: float,
    first: int,
    last: int,
    corners: Corners,
    out_m: Floats,
) -> None:
    """Write the heights of a radial's steps at those indices, and up to LANES more at each end."""
    east_m, north_m = radial_step_m(azimuth_rad)
    start = first - first % KNOT_STEPS
    col, row = cell_of(site, east_m * f32(start), north_m * f32(start))
    for knot in range(start, last + 1, KNOT_STEPS):
        end = f32(knot + KNOT_STEPS)
        next_col, next_row = cell_of(site, east_m * end, north_m * end)
        steps = range(
            max(first - knot, 0) // LANES * LANES, min(last + 1 - knot, KNOT_STEPS), LANES
        )
        for step in steps:
            share = as_real(lane_numbers() + step) * f32(1 / KNOT_STEPS)
            cols, rows = lerp(col, next_col, share), lerp(row, next_row, share)
            note_corners(heights_m, cols, rows, corners, step)
        for step in steps:
            store(out_m, knot + step, read_corners(heights_m, corners, step, site.absent_above_m))
        col, row = next_col, next_row
