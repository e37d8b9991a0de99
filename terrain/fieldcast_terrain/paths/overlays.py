"""What a profile carries besides heights: clutter, and runs of sea, coastal land and inland."""

import math
from typing import NamedTuple

import numpy as np
from affine import Affine

from fieldcast_base.jit import allocator, loop, scalar
from fieldcast_base.lanes import as_real, lane_numbers, load, store, store_some
from fieldcast_base.simd import CHUNK, Corners, new_corners
from fieldcast_base.vector_code import LANES
from fieldcast_base.vector_math import Floats, Integers, Real, f32, i32, lerp, u32, u64
from fieldcast_terrain.geodesy import Places
from fieldcast_terrain.grid import RasterGrid, Window
from fieldcast_terrain.paths import sampling
from fieldcast_terrain.paths.sampling import (
    KEEP_ALL,
    KNOT_STEPS,
    FlatRaster,
    GroundArrays,
    SiteArrays,
)
from fieldcast_terrain.sources.land_cover import LandCover
from fieldcast_terrain.sources.sea import SEA
from fieldcast_terrain.surface.ground import Ground

FINEST_CLUTTER_M, COARSEST_CLUTTER_M = 25.0, 100.0
MAX_CLUTTER_CELLS = 1_000_000_000
COAST_CELLS = 50  # across the width of the coastal belt
BLOCK_CELLS = 1024

# Far above ABSENT_ABOVE_M, yet its square fits a float32.
HIGHEST_M = 1e12
NO_COAST = 1e9
# What is kept for each step of a line, for a path that ends there.
SEA_STEPS, LONGEST_LAND, LONGEST_INLAND, SITE_TO_COAST, COAST_TO_END, RUNS = range(6)


class Overlay(NamedTuple):
    """A raster of bytes on cells that are aligned with the DEM's. It may be empty."""

    cells: FlatRaster
    from_dem: Floats  # scale, column offset and row offset, from a position in the DEM


class Overlays(NamedTuple):
    """The clutter heights and the coastal zone that profiles are read from."""

    clutter_m: Overlay
    near_sea: Overlay
    coastal_below_m: Real
    tallest_clutter_m: Real


def _overlay(values: np.ndarray, grid: RasterGrid, ground: Ground) -> Overlay:
    to_cells = ~grid.transform @ ground.grid.transform
    origin = np.array(to_cells @ (0.5, 0.5)) - 0.5
    raster = FlatRaster(values.reshape(-1), values.shape[1], values.shape[0])
    return Overlay(raster, np.array([to_cells.a, *origin], np.float32))


def _nothing(ground: Ground) -> Overlay:
    return _overlay(np.zeros((0, 0), np.uint8), ground.grid, ground)


def _scaled(grid: RasterGrid, factor: float) -> RasterGrid:
    width, height = math.ceil(grid.width / factor), math.ceil(grid.height / factor)
    return RasterGrid(grid.crs, grid.transform @ Affine.scale(factor), width, height)


def clutter_grid(ground: Ground, span: Places) -> RasterGrid:
    """Return the cells for clutter heights over the rectangle that holds these places."""
    cell_m = ground.grid.cell_m
    factor = math.ceil(FINEST_CLUTTER_M / cell_m) / math.ceil(cell_m / COARSEST_CLUTTER_M - 1e-6)
    while True:
        lattice = _scaled(ground.grid, factor)
        margin = math.ceil(2000 / lattice.cell_m)  # for the bend of paths between the places
        window = Window.around(*lattice.finite_cells(*span)).grown(margin)
        if window.size <= MAX_CLUTTER_CELLS:
            return lattice.part(window)
        factor *= 2


def clutter_overlay(ground: Ground, cover: LandCover | None, grid: RasterGrid | None) -> Overlay:
    """Read clutter heights, in whole metres."""
    if cover is None or grid is None:
        return _nothing(ground)
    heights_m = ground.disk_arrays.zeros((grid.height, grid.width), np.uint8)
    for block in grid.windows(BLOCK_CELLS):
        codes = cover.mosaic.read(grid, block, nearest=True)
        heights_m[block.slices] = np.rint(cover.clutter(codes.ravel())[1]).reshape(codes.shape)
        ground.disk_arrays.trim()
    return _overlay(heights_m, grid, ground)


def coast_overlay(ground: Ground, within_m: float) -> Overlay:
    """Mark what lies within a distance of the sea, to a fiftieth of that distance."""
    if not ground.has_sea or within_m == 0:
        return _nothing(ground)
    factor = max(int(within_m / COAST_CELLS / ground.sea_grid.cell_m), 1)
    grid = _scaled(ground.sea_grid, factor)
    sea = np.empty((grid.height, grid.width), bool)
    firsts = np.arange(0, ground.sea_grid.width, factor)
    for row in range(grid.height):
        strip = ground.surface[row * factor : (row + 1) * factor] == SEA
        sea[row] = np.logical_or.reduceat(strip.any(axis=0), firsts)
        ground.disk_arrays.trim()
    width_m, height_m = grid.cell_sides_m(grid.width / 2, grid.height / 2)
    # Widen the sea by a disc, one row of the disc at a time.
    before = np.pad(sea.cumsum(axis=1, dtype=np.int32), ((0, 0), (1, 0)))
    cols = np.arange(grid.width)
    near = np.zeros(sea.shape, np.uint8)
    for down in range(min(int(within_m / height_m) + 1, grid.height)):
        across = int(math.sqrt(max(within_m**2 - (down * height_m) ** 2, 0)) / width_m)
        left, right = np.maximum(cols - across, 0), np.minimum(cols + across + 1, grid.width)
        widened, kept = before[:, right] > before[:, left], grid.height - down
        near[down:] |= widened[:kept]
        near[:kept] |= widened[down:]
    return _overlay(near, grid, ground)


class SamplePoints(NamedTuple):
    """Positions in the DEM, and scratch space for reading there."""

    cols: Floats
    rows: Floats
    cells: Integers
    near_cells: Integers
    corners: Corners


@allocator
def new_points(length: int) -> SamplePoints:
    places, cells = np.zeros((2, length), np.float32), np.zeros((2, length), np.uint32)
    return SamplePoints(places[0], places[1], cells[0], cells[1], new_corners())


@loop
def place_points(
    site: SiteArrays, east_m: Real, north_m: Real, count: int, points: SamplePoints
) -> None:
    """Place `count` points at equal steps from the site, and more up to the next knot."""
    col, row = sampling.cell_of(site, f32(0), f32(0))
    for knot in range(0, count, KNOT_STEPS):
        end = f32(knot + KNOT_STEPS)
        next_col, next_row = sampling.cell_of(site, east_m * end, north_m * end)
        for step in range(0, KNOT_STEPS, LANES):
            shares = as_real(lane_numbers() + i32(step)) * f32(1 / KNOT_STEPS)
            store(points.cols, knot + step, lerp(col, next_col, shares))
            store(points.rows, knot + step, lerp(row, next_row, shares))
        col, row = next_col, next_row


@loop
def _read_ground(heights_m: FlatRaster, points: SamplePoints, ground_m: Floats) -> None:
    for start in range(0, ground_m.size, CHUNK):
        count = min(ground_m.size - start, CHUNK)
        for i in range(0, count, LANES):
            cols, rows = load(points.cols, start + i), load(points.rows, start + i)
            sampling.note_corners(heights_m, cols, rows, points.corners, i)
        for i in range(0, count, LANES):
            found_m = sampling.read_corners(heights_m, points.corners, i, f32(KEEP_ALL))
            store_some(ground_m, start + i, min(found_m, f32(HIGHEST_M)))


@loop
def _add_clutter(clutter: Overlay, points: SamplePoints, ground_m: Floats, tops_m: Floats) -> None:
    cells = points.cells[: tops_m.size]
    sampling.find_cells(clutter.cells, clutter.from_dem, points.cols, points.rows, cells)
    for i in range(tops_m.size):
        tops_m[i] = ground_m[i] + f32(clutter.cells.values[u32(cells[i])])


@scalar
def read_heights(
    ground: GroundArrays, overlays: Overlays, points: SamplePoints, ground_m: Floats, tops_m: Floats
) -> None:
    """Read the ground at the points and, unless `tops_m` is empty, the top of its clutter."""
    _read_ground(ground.heights_m, points, ground_m)
    if tops_m.size:
        _add_clutter(overlays.clutter_m, points, ground_m, tops_m)


@loop
def _look_up(
    raster: FlatRaster, from_dem: Floats, cols: Floats, rows: Floats, out: Integers
) -> None:
    """Write the nearest cells' values. A loop of its own lets their cache misses overlap."""
    sampling.find_cells(raster, from_dem, cols, rows, out)
    for i in range(out.size):
        out[i] = raster.values[u32(out[i])]


@loop
def measure_runs(
    ground: GroundArrays, overlays: Overlays, points: SamplePoints, ground_m: Floats, runs: Floats
) -> None:
    """Fill in the runs, in steps. A sample stands for the stretch halfway to its neighbours."""
    count, near, cols, rows = ground_m.size, overlays.near_sea, points.cols, points.rows
    has_coast, here = near.cells.values.size > 0, f32(-1)
    _look_up(ground.surface, ground.to_surface, cols, rows, points.cells[:count])
    if has_coast:
        _look_up(near.cells, near.from_dem, cols, rows, points.near_cells[:count])
    sea = land = inland = longest_land = longest_inland = f32(0)
    first_coast, last_coast = f32(NO_COAST), f32(-NO_COAST)
    for i in range(count):
        here, half = here + f32(1), f32(0.5) if i else f32(0)
        at_sea = points.cells[i] == SEA
        low = has_coast and ground_m[i] < overlays.coastal_below_m
        coastal = at_sea or (low and points.near_cells[i] != 0)
        if at_sea:
            sea, land = sea + half, f32(0)
            first_coast, last_coast = min(first_coast, here - half), here + f32(0.5)
        else:
            land += half
        inland = f32(0) if coastal else inland + half
        kept = u64(i * RUNS)
        runs[kept + u64(SEA_STEPS)], runs[kept + u64(SITE_TO_COAST)] = sea, first_coast
        runs[kept + u64(LONGEST_LAND)] = max(longest_land, land)
        runs[kept + u64(LONGEST_INLAND)] = max(longest_inland, inland)
        runs[kept + u64(COAST_TO_END)] = max(here - last_coast, f32(0))
        # The sample's outer half counts only for longer paths.
        sea, land = (sea + f32(0.5), land) if at_sea else (sea, land + f32(0.5))
        inland = inland if coastal else inland + f32(0.5)
        longest_land, longest_inland = max(longest_land, land), max(longest_inland, inland)
