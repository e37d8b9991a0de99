"""Sampling a straight line from a site: its heights, clutter, and runs of land and sea."""

from typing import NamedTuple

import numpy as np

from fieldcast_base.jit import allocator, loop
from fieldcast_base.simd import Corners, new_corners
from fieldcast_base.vector_math import Floats, Integers, Real, f32, i32, lerp, u32
from fieldcast_terrain.paths import sampling
from fieldcast_terrain.paths.sampling import KEEP_ALL, KNOT_STEPS, GroundArrays, SiteArrays
from fieldcast_terrain.profiles.overlays import Overlays
from fieldcast_terrain.sources.sea import SEA as SEA_CELL

# Far above ABSENT_ABOVE_M, yet its square fits a float32.
HIGHEST_M = 1e12
NO_COAST = 1e9
# What is kept for each step of a line, for a path that ends there.
SEA, LONGEST_LAND, LONGEST_INLAND, SITE_TO_COAST, COAST_TO_END, RUNS = range(6)


class Probe(NamedTuple):
    """Positions in the DEM, and scratch space for reading there."""

    cols: Floats
    rows: Floats
    cells: Integers
    near_cells: Integers
    corners: Corners


@allocator
def new_probe(length: int) -> Probe:
    places, cells = np.empty((2, length), np.float32), np.zeros((2, length), np.uint32)
    return Probe(places[0], places[1], cells[0], cells[1], new_corners())


@loop
def lay(site: SiteArrays, east_m: Real, north_m: Real, lag: Real, count: int, probe: Probe) -> None:
    """Place the probe at `count` equal steps from the site, each short by `lag` of a step."""
    col, row = sampling.cell_of(site, f32(0), f32(0))
    for knot in range(0, count, KNOT_STEPS):
        end = f32(knot + KNOT_STEPS)
        next_col, next_row = sampling.cell_of(site, east_m * end, north_m * end)
        cols, rows = probe.cols[knot : knot + KNOT_STEPS], probe.rows[knot : knot + KNOT_STEPS]
        for step in range(cols.size):
            share = (f32(i32(step)) - lag) * f32(1 / KNOT_STEPS)
            cols[step], rows[step] = lerp(col, next_col, share), lerp(row, next_row, share)
        col, row = next_col, next_row


@loop
def read(
    ground: GroundArrays, overlays: Overlays, probe: Probe, ground_m: Floats, tops_m: Floats
) -> None:
    """Read the ground under the probe and, unless `tops_m` is empty, the top of its clutter."""
    cols, rows = probe.cols, probe.rows
    sampling.sample(ground.heights_m, cols, rows, f32(KEEP_ALL), probe.corners, ground_m)
    for i in range(ground_m.size):
        ground_m[i] = min(ground_m[i], f32(HIGHEST_M))
    clutter = overlays.clutter_m
    sampling.find_cells(clutter.cells, clutter.from_dem, cols, rows, probe.cells[: tops_m.size])
    for i in range(tops_m.size):
        tops_m[i] = ground_m[i] + f32(clutter.cells.values[u32(probe.cells[i])])


@loop
def measure_runs(
    ground: GroundArrays, overlays: Overlays, probe: Probe, ground_m: Floats, runs: Floats
) -> None:
    """Fill in the runs, in steps. A sample stands for the stretch halfway to its neighbours."""
    count, near = ground_m.size, overlays.near_sea
    has_coast = near.cells.values.size > 0
    sampling.find_cells(
        ground.surface, ground.to_surface, probe.cols, probe.rows, probe.cells[:count]
    )
    if has_coast:
        sampling.find_cells(
            near.cells, near.from_dem, probe.cols, probe.rows, probe.near_cells[:count]
        )
    sea = land = inland = longest_land = longest_inland = f32(0)
    first_coast, last_coast = f32(NO_COAST), f32(-NO_COAST)
    for i in range(count):
        here, half = f32(i32(i)), f32(0.5) if i else f32(0)
        at_sea = ground.surface.values[u32(probe.cells[i])] == SEA_CELL
        low = has_coast and ground_m[i] < overlays.coastal_below_m
        coastal = at_sea or (low and near.cells.values[u32(probe.near_cells[i])] != 0)
        if at_sea:
            sea, land = sea + half, f32(0)
            first_coast, last_coast = min(first_coast, here - half), here + f32(0.5)
        else:
            land += half
        inland = f32(0) if coastal else inland + half
        kept = runs[i * RUNS :]
        kept[SEA], kept[SITE_TO_COAST] = sea, first_coast
        kept[LONGEST_LAND] = max(longest_land, land)
        kept[LONGEST_INLAND] = max(longest_inland, inland)
        kept[COAST_TO_END] = max(here - last_coast, f32(0))
        # The sample's outer half counts only for longer paths.
        sea, land = (sea + f32(0.5), land) if at_sea else (sea, land + f32(0.5))
        inland = inland if coastal else inland + f32(0.5)
        longest_land, longest_inland = max(longest_land, land), max(longest_inland, inland)
