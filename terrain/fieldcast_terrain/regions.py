"""Connected regions of a raster, and filling the gaps in one."""

import numpy as np

from fieldcast_base.jit import kernel
from fieldcast_base.vector_math import Flags, Floats, Integers

ABSENT = np.float32(1e20)  # so high that any path over it shows, and safe in kernels, unlike NaN
RELAXATIONS = 100


def large_regions(mask: Flags, min_cells: float) -> Flags:
    """Keep the regions of at least `min_cells` cells. Cells join through their sides."""
    padded = np.zeros((mask.shape[0], mask.shape[1] + 1), bool)  # so that no run spans two rows
    padded[:, 1:] = mask
    flat = padded.reshape(-1)
    edges = np.flatnonzero(flat[1:] != flat[:-1]) + 1
    if flat[-1]:
        edges = np.append(edges, flat.size)
    _clear_small_regions(
        flat, edges[::2].copy(), edges[1::2].copy(), padded.shape[1], float(min_cells)
    )
    return padded[:, 1:]


@kernel
def _clear_small_regions(
    flat: Flags, starts: Integers, ends: Integers, width: int, min_cells: float
) -> None:
    """Union-find over the runs of set cells."""
    parents = np.empty(starts.size, np.int64)
    sizes = np.zeros(starts.size, np.int64)
    above = 0
    for run in range(starts.size):
        parents[run] = run
        sizes[run] = ends[run] - starts[run]
        while ends[above] + width <= starts[run]:
            above += 1
        for other in range(above, run):
            if starts[other] + width >= ends[run]:
                break
            root = other
            while parents[root] != root:
                parents[root] = parents[parents[root]]
                root = parents[root]
            if root != run:
                parents[root] = run
                sizes[run] += sizes[root]
    for run in range(starts.size - 1, -1, -1):  # a parent always comes later, so it is settled
        sizes[run] = sizes[parents[run]]
        if sizes[run] < min_cells:
            for cell in range(starts[run], ends[run]):
                flat[cell] = False


def fill_voids(heights_m: Floats, voids: Flags) -> None:
    """Fill each void from its rim inwards, then relax it to a smooth (harmonic) surface."""
    cells = np.flatnonzero(voids)
    heights_m.flat[cells] = ABSENT
    flat_m, width = heights_m.reshape(-1), heights_m.shape[1]
    _average_neighbours(flat_m, width, cells, max(heights_m.shape), False)
    _average_neighbours(flat_m, width, cells, RELAXATIONS, True)


def extend_edges(heights_m: Floats, absent: Flags, cells_out: int) -> None:
    """Carry the ground a few cells into the absent area, and mark the rest as ABSENT."""
    heights_m[absent] = ABSENT
    near = ~absent
    for _ in range(cells_out):
        near[1:] |= near[:-1].copy()
        near[:-1] |= near[1:].copy()
        near[:, 1:] |= near[:, :-1].copy()
        near[:, :-1] |= near[:, 1:].copy()
    cells = np.flatnonzero(near & absent)
    _average_neighbours(heights_m.reshape(-1), heights_m.shape[1], cells, 2 * cells_out, False)


@kernel
def _average_neighbours(
    flat_m: Floats, width: int, cells: Integers, sweeps: int, revisit: bool
) -> None:
    """Give cells the mean of their known neighbours: once each, unless told to revisit them."""
    waiting, count = cells.copy(), cells.size
    means_m = np.empty(cells.size, np.float32)
    for _ in range(sweeps):
        for i in range(count):
            cell, total_m, known = waiting[i], 0.0, 0
            west = cell - 1 if cell % width > 0 else -1
            east = cell + 1 if (cell + 1) % width > 0 else -1
            for neighbour in (west, east, cell - width, cell + width):
                if 0 <= neighbour < flat_m.size and flat_m[neighbour] < ABSENT:
                    total_m += flat_m[neighbour]
                    known += 1
            means_m[i] = total_m / known if known else ABSENT
        left = 0
        for i in range(count):
            flat_m[waiting[i]] = means_m[i]
            if means_m[i] >= ABSENT or revisit:
                waiting[left] = waiting[i]
                left += 1
        count = left
