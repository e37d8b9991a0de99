"""What the tracer's kernels see of the ground and of a site, and how they sample it.

Each site has a plane in which its geodesics are straight lines of true length (an azimuthal
equidistant map). A sparse lattice takes that plane to the DEM's columns and rows.
"""

from typing import NamedTuple

import numpy as np

from fieldcast_base.jit import loop, scalar
from fieldcast_base.vector_math import Doubles, Floats, Real, clamp, f32, i32, lerp, u32

STEP_M = 100.0  # between the samples of a profile
LATTICE_M = 4000.0  # under 2 m of error, even at 78° of latitude
KNOT_STEPS = 32  # a radial is straight in the DEM over this many steps
ABSENT_ABOVE_M = 1e5  # a height or a slope that any absent ground went into
NO_OBSTACLE_M = -1e7


class Raster(NamedTuple):
    values: np.ndarray  # flat
    width: int
    height: int


class GroundArrays(NamedTuple):
    heights_m: Raster
    surface: Raster
    to_surface: Floats  # scale, column offset and row offset, from a position in `heights_m`
    has_sea: bool


class SiteArrays(NamedTuple):
    frame: Doubles  # Cartesian position, and unit vectors east and north
    cols: Raster  # of the DEM, at the lattice nodes
    rows: Raster
    centre_col: Real  # the site's own node
    centre_row: Real
    antenna_m: Real  # above sea level
    off_dem: bool  # absent ground is then no obstacle, and no error


@scalar
def bilinear(raster: Raster, col: Real, row: Real) -> Real:
    """Beyond the edge, the edge counts."""
    col, row = clamp(col, f32(0), f32(raster.width - 1)), clamp(row, f32(0), f32(raster.height - 1))
    left, top = min(i32(col), i32(raster.width - 2)), min(i32(row), i32(raster.height - 2))
    across = col - f32(left)
    upper = u32(top * i32(raster.width) + left)
    lower = u32(upper + u32(raster.width))
    values = raster.values
    return lerp(
        lerp(values[upper], values[upper + u32(1)], across),
        lerp(values[lower], values[lower + u32(1)], across),
        row - f32(top),
    )


@scalar
def height_m(heights_m: Raster, col: Real, row: Real, off_dem: bool) -> Real:
    value_m = bilinear(heights_m, col, row)
    return f32(NO_OBSTACLE_M) if off_dem & (value_m > f32(ABSENT_ABOVE_M)) else value_m


@scalar
def cell_of(site: SiteArrays, east_m: Real, north_m: Real) -> tuple[Real, Real]:
    """Return the DEM's column and row at a point of the site's plane."""
    x = east_m * f32(1 / LATTICE_M) + site.centre_col
    y = north_m * f32(1 / LATTICE_M) + site.centre_row
    return bilinear(site.cols, x, y), bilinear(site.rows, x, y)


@loop
def lay_radial(
    site: SiteArrays, azimuth_rad: float, first: int, last: int, cols: Floats, rows: Floats
) -> None:
    """Write the DEM positions of a radial's steps `first` to `last`, at those indices."""
    east_m, north_m = f32(STEP_M * np.sin(azimuth_rad)), f32(STEP_M * np.cos(azimuth_rad))
    start = first - first % KNOT_STEPS
    col, row = cell_of(site, east_m * f32(start), north_m * f32(start))
    for knot in range(start, last + 1, KNOT_STEPS):
        end = f32(knot + KNOT_STEPS)
        next_col, next_row = cell_of(site, east_m * end, north_m * end)
        for step in range(KNOT_STEPS):
            share = f32(i32(step)) * f32(1 / KNOT_STEPS)
            cols[np.uint64(knot + step)] = lerp(col, next_col, share)
            rows[np.uint64(knot + step)] = lerp(row, next_row, share)
        col, row = next_col, next_row


@loop
def sample_heights(
    heights_m: Raster, cols: Floats, rows: Floats, off_dem: bool, out_m: Floats
) -> None:
    for i in range(out_m.size):
        out_m[i] = height_m(heights_m, cols[i], rows[i], off_dem)
