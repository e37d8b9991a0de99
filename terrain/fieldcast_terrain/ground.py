"""The heights, land and sea that a set of paths needs, ready for the tracer.

The ground keeps the DEM's own lattice: resampling would smooth the slopes next to each receiver,
which decide its clearance angle.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from affine import Affine

from fieldcast_base.vector_math import Doubles, Flags, Floats
from fieldcast_terrain import geodesy, regions
from fieldcast_terrain.grid import Grid, Window
from fieldcast_terrain.mosaic import Mosaic, sample
from fieldcast_terrain.raster_file import NODATA
from fieldcast_terrain.regions import ABSENT
from fieldcast_terrain.sea import LAND, SEA, UNKNOWN, read_sea_mask

EDGE_TOLERANCE_M = 200.0  # radials pass this far beside and beyond the paths that they stand for
CONTEXT_M = 5000.0  # read beyond the paths, so that voids and bays at the edge are seen whole
FINEST_CELL_M = 15.0  # profiles step 100 m, so finer cells would only cost memory
MAX_CELLS = 200_000_000
BATHYMETRY_BELOW_M = -15.0
DEFAULT_CELL_DEG = 3 / 3600


@dataclass(frozen=True)
class GroundRules:
    sea: str | Path = "auto"  # or "none", or a mask
    missing: str = "error"  # or "sea", or "flat"
    max_void_km2: float = 100.0
    min_sea_km2: float = 10.0
    ocean_tiles: Sequence[tuple[int, int]] = ()  # south-west corners of tiles known to be at 0 m


@dataclass(frozen=True)
class Ground:
    grid: Grid
    heights_m: Floats  # ABSENT where unknown
    sea_grid: Grid  # on the same lattice or a coarser one, and maybe wider
    surface: np.ndarray  # LAND, SEA or UNKNOWN
    figures: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def has_sea(self) -> bool:
        return bool((self.surface == SEA).any())

    def height_at_m(self, lon: Doubles, lat: Doubles) -> Floats:
        """Return the heights at places; NaN where they are unknown."""
        heights_m = sample(self.heights_m, *self.grid.finite_cells(lon, lat))
        return np.where(heights_m < 1e5, heights_m, np.float32(np.nan))

    def surface_at(self, lon: Doubles, lat: Doubles) -> np.ndarray:
        return sample(self.surface, *self.sea_grid.finite_cells(lon, lat), nearest=True)


def load_ground(
    dem: Mosaic | None,
    rules: GroundRules,
    receivers: tuple[Doubles, Doubles],
    paths: tuple[Doubles, Doubles],
) -> Ground:
    """Read the ground under places that span the receivers, and others that span the paths."""
    centre = geodesy.mean_position(*receivers)
    lon, lat = (np.r_[a.ravel(), b.ravel()] for a, b in zip(receivers, paths, strict=True))
    lattice = dem.finest_lattice(lon, lat) if dem else None
    lattice = (lattice or _default_lattice()).anchored(*centre)
    lattice = _coarsened(
        lattice, int(FINEST_CELL_M * 2 / lattice.cell_m) if lattice.cell_m < FINEST_CELL_M else 1
    )
    has_mask = isinstance(rules.sea, Path)
    if dem is None and not has_mask:
        grid = lattice.part(Window(0, 0, 2, 2))
        return Ground(grid, np.zeros((2, 2), np.float32), grid, np.zeros((2, 2), np.uint8))

    warnings: list[str] = []
    window = _height_window(dem, rules, lattice, receivers, (lon, lat))
    if (factor := math.ceil(math.sqrt(window.size / MAX_CELLS))) > 1:
        lattice = _coarsened(lattice, factor)
        window = _height_window(dem, rules, lattice, receivers, (lon, lat))
        warnings.append(
            f"the terrain is too large to hold at its own resolution, so it is sampled every "
            f"{lattice.cell_m:.0f} m; map a smaller area for full detail"
        )
    grid = lattice.part(window)
    cell_sides_m = lattice.cell_sides_m(0, 0)
    cell_km2 = math.prod(cell_sides_m) / 1e6
    heights_m = dem.read(grid, grid.whole) if dem else np.zeros(window[2:], np.float32)
    _lay_ocean(heights_m, grid, rules.ocean_tiles)
    figures = {"cell_m": round(lattice.cell_m, 1), "cells": window.size}

    sea_grid, surface = grid, np.zeros(heights_m.shape, np.uint8)
    if isinstance(rules.sea, Path):
        surface = read_sea_mask(rules.sea, grid, centre)
        heights_m[surface == SEA] = 0
    nodata = heights_m == NODATA
    voids = (
        nodata & ~regions.large_regions(nodata, rules.max_void_km2 / cell_km2)
        if nodata.any()
        else nodata
    )
    absent = ~np.isfinite(heights_m) & ~voids
    absent[[0, -1]] = absent[:, [0, -1]] = dem is not None  # the rim stands for all that is beyond
    heights_m[absent] = ABSENT
    if voids.any():
        regions.fill_voids(heights_m, voids & ~absent)
        count = int(voids.sum())
        figures |= {"void_cells_filled": count, "void_km2_filled": round(count * cell_km2, 2)}
        warnings.append(
            f"the DEM has {count:,} void cells ({count * cell_km2:.3g} km²) in and round the study "
            "area; they were filled from their edges"
        )
    if rules.sea == "auto":
        surface[regions.large_regions(heights_m == 0, rules.min_sea_km2 / cell_km2)] = SEA
        warnings += _bathymetry_warnings(heights_m, cell_km2, rules.min_sea_km2)
    _settle_absent(heights_m, surface, absent, rules, min(cell_sides_m))

    whole = _around(lattice, lon, lat)
    if isinstance(rules.sea, Path) and whole.overlap(window) != whole:
        coarse = _coarsened(lattice, math.ceil(math.sqrt(whole.size / (MAX_CELLS / 4))))
        sea_grid = coarse.part(_around(coarse, lon, lat))
        surface = read_sea_mask(rules.sea, sea_grid, centre)
        if rules.missing != "error":
            surface[surface == UNKNOWN] = SEA if rules.missing == "sea" else LAND
    return Ground(grid, heights_m, sea_grid, surface, figures, warnings)


def _default_lattice() -> Grid:
    return Grid(geodesy.WGS84, Affine.scale(DEFAULT_CELL_DEG, -DEFAULT_CELL_DEG), 1, 1)


def _coarsened(lattice: Grid, factor: int) -> Grid:
    return Grid(lattice.crs, lattice.transform @ Affine.scale(factor), 1, 1)


def _around(lattice: Grid, lon: Doubles, lat: Doubles) -> Window:
    cols, rows = lattice.cells(lon, lat)
    shown = np.isfinite(cols) & np.isfinite(rows)
    width_m, height_m = lattice.cell_sides_m(0, 0)
    across, down = (math.ceil(CONTEXT_M / side_m) + 2 for side_m in (width_m, height_m))
    cols, rows = cols[shown], rows[shown]
    return Window.around(np.r_[cols - across, cols + across], np.r_[rows - down, rows + down])


def _height_window(
    dem: Mosaic | None,
    rules: GroundRules,
    lattice: Grid,
    receivers: tuple[Doubles, Doubles],
    everything: tuple[Doubles, Doubles],
) -> Window:
    """Span the paths, less the stretch to far sites for which there are no heights anyway."""
    whole, near = _around(lattice, *everything), _around(lattice, *receivers)
    if rules.ocean_tiles:
        return whole
    if isinstance(rules.sea, Path):  # masked sea counts as ground, up to 16 km from a receiver
        near = near.grown(math.ceil(16_000 / min(lattice.cell_sides_m(0, 0))))
    parts = [near, *(dem.extent(lattice, whole) if dem else [])]
    cols = np.array([(part.col, part.col + part.width) for part in parts])
    rows = np.array([(part.row, part.row + part.height) for part in parts])
    return Window.around(cols, rows).grown(math.ceil(CONTEXT_M / lattice.cell_m)).overlap(whole)


def _lay_ocean(heights_m: Floats, grid: Grid, tiles: Sequence[tuple[int, int]]) -> None:
    for west, south in tiles:
        corners = grid.cells([west, west + 1], [south, south + 1])
        cells = heights_m[Window.around(*corners).overlap(grid.whole).slices]
        cells[np.isnan(cells)] = 0


def _bathymetry_warnings(heights_m: Floats, cell_km2: float, min_sea_km2: float) -> list[str]:
    deep_km2 = np.count_nonzero(heights_m < BATHYMETRY_BELOW_M) * cell_km2
    if deep_km2 < min_sea_km2:
        return []
    return [
        f"{deep_km2:,.0f} km² of the DEM lie under {BATHYMETRY_BELOW_M:g} m and are taken as land; "
        "if that is bathymetry, give a mask in terrain.sea"
    ]


def _settle_absent(
    heights_m: Floats, surface: np.ndarray, absent: Flags, rules: GroundRules, cell_m: float
) -> None:
    """Apply the study's rule to ground that the DEM lacks."""
    undecided = absent & (surface == UNKNOWN) if isinstance(rules.sea, Path) else absent
    if rules.missing == "error":
        regions.extend_edges(heights_m, absent, math.ceil(EDGE_TOLERANCE_M / cell_m) + 1)
        if absent[0, 0]:
            heights_m[[0, -1]] = heights_m[:, [0, -1]] = ABSENT
        surface[undecided] = LAND if rules.sea == "none" else UNKNOWN
    else:
        heights_m[absent] = 0
        surface[undecided] = SEA if rules.missing == "sea" else LAND
