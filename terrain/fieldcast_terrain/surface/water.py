"""The height of the water under a mask: the sea is at 0 m, and a lake at its own level.

A DEM may give water its surface, its floor, or no height at all. So each connected body of water
is judged by its own heights, by those of its outermost cells, and by those of its shore. The
limits are assumptions.
"""

from typing import NamedTuple

import numpy as np

from fieldcast_base.vector_math import Doubles, Flags, Floats, Integers
from fieldcast_terrain.sources.sea import SEA
from fieldcast_terrain.surface.conditioning import BATHYMETRY_BELOW_M, NO_LAND_BELOW_M, CellRuns
from fieldcast_terrain.surface.disk_arrays import DiskArrays

LEVEL_WITHIN_M = 0.5  # water is level if half of it lies this near to one height
SEA_LEVEL_WITHIN_M = 3.0  # level water this near to 0 m is the sea, on another datum or tide
NOISE_M = 10.0  # what stands higher over its water is a river, another lake, or a cliff
OFF_SEA_LEVEL_M = -BATHYMETRY_BELOW_M  # a shore is plainly not the sea's from this far off 0 m
MOST_SAMPLES = 1_000_000


class RaisedWater(NamedTuple):
    """The masked water that is not at sea level."""

    cells: int
    lowest_m: float
    highest_m: float
    high_shore_m: float = 0  # of water that is put at 0 m, but may be a lake


class _Samples:
    """Heights from many bodies of water, for statistics by body."""

    def __init__(self) -> None:
        self._bodies: list[Integers] = []
        self._heights_m: list[Floats] = []

    def add(self, bodies: Integers, heights_m: Floats) -> None:
        known = np.isfinite(heights_m)
        self._bodies.append(bodies[known])
        self._heights_m.append(heights_m[known])

    def quantiles_m(self, count: int, *shares: float) -> list[Doubles]:
        """Return each quantile for all `count` bodies; NaN for a body that has no heights."""
        bodies, heights_m = np.concatenate(self._bodies), np.concatenate(self._heights_m)
        sorted_m = np.r_[heights_m[np.lexsort((heights_m, bodies))], np.nan]
        sizes = np.bincount(bodies, minlength=count)
        firsts = np.cumsum(sizes) - sizes
        return [sorted_m[np.where(sizes, firsts + (q * sizes).astype(int), -1)] for q in shares]

    def share_near(self, levels_m: Doubles) -> Doubles:
        bodies, heights_m = np.concatenate(self._bodies), np.concatenate(self._heights_m)
        near = np.abs(heights_m - levels_m[bodies]) <= LEVEL_WITHIN_M
        sizes = np.bincount(bodies, minlength=levels_m.size)
        return np.bincount(bodies, near, levels_m.size) / np.maximum(sizes, 1)


def level_water(heights_m: Floats, surface: np.ndarray, disk: DiskArrays, rule: str) -> RaisedWater:
    """Give masked water the height of its surface. By the rule "zero", that is always 0 m."""
    runs = CellRuns.joined([CellRuns.of(surface[r] == SEA, r.start) for r in disk.strips(surface)])
    if not runs.starts.size:
        return RaisedWater(0, 0, 0)
    bodies = runs.regions()
    raised = RaisedWater(0, np.inf, -np.inf)
    if rule == "auto":
        levels_m, has_outflow, high_shore_m = _levels_m(heights_m, runs, bodies, disk)
        raised = raised._replace(high_shore_m=high_shore_m)
    for rows in disk.strips(heights_m):
        body = runs.labels(rows, bodies)
        body[:, [0, -1]] = -1  # the rim stands for all that lies beyond, so it stays absent
        body[np.isin(np.arange(rows.start, rows.stop), [0, len(heights_m) - 1])] = -1
        wet = body >= 0
        if rule != "auto":
            heights_m[rows][wet] = 0
            continue
        own_m, level_m = heights_m[rows][wet], levels_m[body[wet]]
        downstream = has_outflow[body[wet]] & (own_m > NO_LAND_BELOW_M)
        kept = np.isfinite(own_m) & (downstream | (own_m > level_m + NOISE_M))
        new_m = np.where(kept, np.maximum(own_m, np.minimum(level_m, 0)), level_m)
        heights_m[rows][wet] = new_m
        off_m = new_m[np.abs(new_m) > OFF_SEA_LEVEL_M]
        span_m = off_m.min(initial=raised.lowest_m), off_m.max(initial=raised.highest_m)
        raised = RaisedWater(raised.cells + off_m.size, *span_m, raised.high_shore_m)
    return raised


def _levels_m(
    heights_m: Floats, runs: CellRuns, bodies: Integers, disk: DiskArrays
) -> tuple[Doubles, Flags, float]:
    """Return the level of each body, and whether it is a lake that joins lower water.

    Also return the highest shore of a body that is taken for the sea though its surface is unknown.
    """
    count = int(bodies.max()) + 1
    water, edge, shore, is_enclosed = _survey(heights_m, runs, bodies, disk)
    (median_m,) = water.quantiles_m(count, 0.5)
    (low_edge_m,) = edge.quantiles_m(count, 0.05)
    lowest_shore_m, low_shore_m, shore_m = shore.quantiles_m(count, 0, 0.02, 0.5)
    is_level = water.share_near(median_m) >= 0.5
    # Level ground far under its shore, and under 0 m, is a sea floor.
    is_surface = is_level & ((median_m >= -SEA_LEVEL_WITHIN_M) | (shore_m < median_m / 2))
    # Deep water under a high shore may be the sea under cliffs, but the sea is never enclosed.
    is_lake = is_enclosed | (low_edge_m > OFF_SEA_LEVEL_M)
    levels_m = np.select(
        [is_surface, shore_m < -OFF_SEA_LEVEL_M, is_lake & (low_shore_m > OFF_SEA_LEVEL_M)],
        [median_m, shore_m, low_shore_m],
    )
    levels_m[np.abs(levels_m) <= SEA_LEVEL_WITHIN_M] = 0
    has_outflow = is_surface & (levels_m > 0) & (lowest_shore_m < levels_m - NOISE_M)
    row = (
        runs.starts // runs.stride
    )  # the rim has no heights, so water that only grazes it has none
    on_rim = (row == 0) | (row == len(heights_m) - 1) | (runs.ends - runs.starts == 1)
    is_inside = np.bincount(bodies, ~on_rim) > 0
    doubtful = is_inside & (levels_m == 0) & ~is_surface & (low_shore_m > OFF_SEA_LEVEL_M)
    return levels_m, has_outflow, float(low_shore_m[doubtful].max(initial=0))


def _survey(
    heights_m: Floats, runs: CellRuns, bodies: Integers, disk: DiskArrays
) -> tuple[_Samples, _Samples, _Samples, Flags]:
    """Return heights from all over the water, from its outermost cells, and from its shore.

    Also tell which bodies lie wholly within the DEM and within the part of it that is read.
    """
    is_enclosed = np.bincount(bodies, runs.beside_rim(len(heights_m))) == 0
    water, edge, shore = _Samples(), _Samples(), _Samples()
    every = int((runs.ends - runs.starts).sum()) // MOST_SAMPLES + 1
    for rows in disk.strips(heights_m):
        rows = slice(rows.start, min(rows.stop + 1, len(heights_m)))  # with the next row
        body, strip_m = runs.labels(rows, bodies), heights_m[rows]
        wet = body >= 0
        water.add(body[wet][::every], strip_m[wet][::every])
        for first, second in ((np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:])):
            for inner, outer in ((first, second), (second, first)):
                beside = wet[inner] & ~wet[outer]
                edge.add(body[inner][beside], strip_m[inner][beside])
                shore.add(body[inner][beside], strip_m[outer][beside])
                is_enclosed[body[inner][beside & np.isnan(strip_m[outer])]] = False
    return water, edge, shore, is_enclosed
