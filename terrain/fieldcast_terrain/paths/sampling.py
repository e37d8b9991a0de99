"""The ground and a site in the form that kernels read, and the functions that sample them.

Each site has a plane in which its geodesics are straight lines of true length (an azimuthal
equidistant map). A sparse lattice takes that plane to the DEM's columns and rows.
"""

from typing import NamedTuple

import numpy as np

from fieldcast_base.jit import loop, scalar
from fieldcast_base.simd import CHUNK, Corners, blend_across, gather_corners
from fieldcast_base.vector_math import Floats, Integers, Real, clamp, f32, i32, lerp, u32

STEP_M = 100.0  # between the samples of a profile
LATTICE_M = 4000.0  # under 2 m of error, even at 78° of latitude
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


class SiteArrays(NamedTuple):
    """A site: its position, its antenna, and the lattice from its plane to the DEM."""

    frame: Floats  # Cartesian position in two parts, and unit vectors east and north
    cols: FlatRaster  # of the DEM, at the lattice nodes
    rows: FlatRaster
    centre_col: Real  # the site's own node
    centre_row: Real
    antenna_m: Real  # above sea level
    off_dem: bool  # absent ground is then no error ...
    absent_above_m: Real  # ... and no obstacle; KEEP_ALL otherwise
    sea_counts: Integers  # by radial: see `sea_length`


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
def lattice_position(site: SiteArrays, east_m: Real, north_m: Real) -> tuple[Real, Real]:
    per_m = f32(1 / LATTICE_M)
    return east_m * per_m + site.centre_col, north_m * per_m + site.centre_row


@scalar
def cell_of(site: SiteArrays, east_m: Real, north_m: Real) -> tuple[Real, Real]:
    """Return the DEM's column and row at a point of the site's plane."""
    x, y = lattice_position(site, east_m, north_m)
    return bilinear(site.cols, x, y), bilinear(site.rows, x, y)


@loop
def place_radial(
    site: SiteArrays, azimuth_rad: float, first: int, last: int, cols: Floats, rows: Floats
) -> None:
    """Write the DEM positions of a radial's steps `first` to `last`, at those indices."""
    east_m, north_m = f32(STEP_M * np.sin(azimuth_rad)), f32(STEP_M * np.cos(azimuth_rad))
    start = first - first % KNOT_STEPS
    col, row = cell_of(site, east_m * f32(start), north_m * f32(start))
    for knot in range(start, last + 1, KNOT_STEPS):
        end = f32(knot + KNOT_STEPS)
        next_col, next_row = cell_of(site, east_m * end, north_m * end)
        some_cols, some_rows = cols[knot : knot + KNOT_STEPS], rows[knot : knot + KNOT_STEPS]
        for step in range(some_cols.size):
            share = f32(i32(step)) * f32(1 / KNOT_STEPS)
            some_cols[step] = lerp(col, next_col, share)
            some_rows[step] = lerp(row, next_row, share)
        col, row = next_col, next_row
