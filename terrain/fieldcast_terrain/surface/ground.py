"""The heights, land and sea that a set of paths needs, ready for the tracer.

The ground keeps the DEM's own lattice: resampling would smooth the slopes next to each receiver,
which decide its clearance angle.
"""

import itertools
import math
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from affine import Affine

from fieldcast_base.vector_math import Doubles, Floats
from fieldcast_terrain import geodesy
from fieldcast_terrain.grid import RasterGrid, Window
from fieldcast_terrain.sources.mosaic import Mosaic, sample
from fieldcast_terrain.sources.sea import SEA, UNKNOWN, SeaMask
from fieldcast_terrain.surface import conditioning, water
from fieldcast_terrain.surface.conditioning import GroundRules
from fieldcast_terrain.surface.disk_arrays import DiskArrays

CONTEXT_M = 5000.0  # read beyond the paths, so that voids and bays at the edge are seen whole
FINEST_CELL_M = 15.0  # profiles step 100 m, so finer cells would only cost space
MAX_CELLS = 2_000_000_000  # kernels number them in 32 bits
MAX_FAR_SEA_CELLS = 100_000_000
BLOCK_CELLS = 1536
READING_THREADS = 2  # most of reading is inflating files
DEFAULT_CELL_DEG = 3 / 3600


@dataclass
class Ground:
    """The heights and the land or sea of a study area, and what was noticed in reading them."""

    grid: RasterGrid
    heights_m: Floats  # ABSENT where unknown
    sea_grid: RasterGrid  # on the same lattice or a coarser one, and maybe wider
    surface: np.ndarray  # LAND, SEA or UNKNOWN
    disk_arrays: DiskArrays = field(default_factory=DiskArrays)
    has_sea: bool = False
    figures: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def height_at_m(self, lon: Doubles, lat: Doubles) -> Floats:
        """Return the heights at places; NaN where they are unknown."""
        heights_m = sample(self.heights_m, *self.grid.finite_cells(lon, lat))
        return np.where(heights_m < 1e5, heights_m, np.float32(np.nan))

    def surface_at(self, lon: Doubles, lat: Doubles) -> np.ndarray:
        return sample(self.surface, *self.sea_grid.finite_cells(lon, lat), nearest=True)


class GroundExtent(NamedTuple):
    """The cells that a set of paths needs. Equal extents of one DEM give equal ground."""

    grid: RasterGrid  # of the heights
    sea_grid: RasterGrid | None  # if the sea mask goes on where the heights end
    cell_sides_m: tuple[float, float] = (0, 0)  # at the centre
    coarsened: bool = False

    @property
    def key(self) -> list[tuple[object, ...]]:
        return [(g.crs.srs, tuple(g.transform), g.whole) for g in self[:2] if g]


def ground_extent(
    dem: Mosaic | None, rules: GroundRules, receivers: geodesy.Places, paths: geodesy.Places
) -> GroundExtent:
    """Find the cells under places that span the receivers, and others that span the paths."""
    centre = geodesy.mean_position(*receivers)
    lon, lat = (np.r_[a.ravel(), b.ravel()] for a, b in zip(receivers, paths, strict=True))
    # The receivers decide, so that a far site on finer terrain has none of theirs resampled.
    inside = geodesy.along_paths(*centre, (receivers[0][:500], receivers[1][:500]), 12)
    lattice = (dem.finest_lattice(*inside) or dem.finest_lattice(lon, lat)) if dem else None
    lattice = (lattice or _default_lattice()).anchored(*centre)
    if lattice.cell_m < FINEST_CELL_M:
        lattice = _coarsened(lattice, int(2 * FINEST_CELL_M / lattice.cell_m))
    has_mask = isinstance(rules.sea, Path)
    if dem is None and not has_mask:
        return GroundExtent(lattice.part(Window(0, 0, 2, 2)), None)
    window = _height_window(dem, rules, lattice, receivers, (lon, lat))
    if (factor := math.ceil(math.sqrt(window.size / MAX_CELLS))) > 1:
        lattice = _coarsened(lattice, factor)
        window = _height_window(dem, rules, lattice, receivers, (lon, lat))
    whole, sea_grid = _around(lattice, lon, lat), None
    if has_mask and whole.overlap(window) != whole:
        coarse = _coarsened(lattice, math.ceil(math.sqrt(whole.size / MAX_FAR_SEA_CELLS)))
        sea_grid = coarse.part(_around(coarse, lon, lat))
    return GroundExtent(lattice.part(window), sea_grid, lattice.cell_sides_m(0, 0), factor > 1)


def load_ground(
    dem: Mosaic | None,
    mask: SeaMask | None,
    rules: GroundRules,
    extent: GroundExtent,
    report: Callable[[float], None],
) -> Ground:
    """Read and condition the ground. `report` is given the share that has been read."""
    grid = extent.grid
    if dem is None and mask is None:
        return Ground(grid, np.zeros((2, 2), np.float32), grid, np.zeros((2, 2), np.uint8))
    ground = _read(grid, dem, mask, rules, report)
    if extent.coarsened:
        ground.warnings.append(
            f"the terrain is too large to use at its own resolution, so it is sampled every "
            f"{grid.cell_m:.0f} m; map a smaller area for full detail"
        )
    if dem:
        _condition(ground, rules, extent.cell_sides_m)
    if mask and extent.sea_grid:
        _widen_sea(ground, extent.sea_grid, mask, rules)
    strips = ground.disk_arrays.strips(ground.surface)
    ground.has_sea = any((ground.surface[rows] == SEA).any() for rows in strips)
    return ground


def _widen_sea(ground: Ground, wide: RasterGrid, mask: SeaMask, rules: GroundRules) -> None:
    surface = ground.disk_arrays.zeros(wide.whole[2:], np.uint8)
    to_near = ~ground.grid.transform @ wide.transform
    for block in wide.windows(BLOCK_CELLS):
        kinds = mask(wide.part(block))
        rows, cols = np.nonzero(kinds == UNKNOWN)
        centres = cols + block.col + 0.5, rows + block.row + 0.5
        near_cols, near_rows = np.array(to_near @ centres) - 0.5
        kinds[rows, cols] = np.where(
            ground.grid.whole.holds(near_cols, near_rows),
            sample(ground.surface, near_cols, near_rows, nearest=True),
            rules.absent_surface,
        )
        surface[block.slices] = kinds
        ground.disk_arrays.trim()
    ground.sea_grid, ground.surface = wide, surface


def _read(
    grid: RasterGrid,
    dem: Mosaic | None,
    mask: SeaMask | None,
    rules: GroundRules,
    report: Callable[[float], None],
) -> Ground:
    disk_arrays, shape = DiskArrays(), (grid.height, grid.width)
    surface = disk_arrays.zeros(shape, np.uint8)
    ground = Ground(grid, disk_arrays.zeros(shape, np.float32), grid, surface, disk_arrays)
    inside_rim = grid.whole.grown(-1)

    def read_heights(block: Window) -> None:
        if dem:
            read_m, heights_m = dem.read(grid, block), ground.heights_m[block.slices]
            _fill_ocean(read_m, grid.part(block), rules.ocean_tiles)
            kept = inside_rim.overlap(block).within(block).slices
            if read_m[kept].size < read_m.size:
                heights_m[:] = np.nan  # the rim stands for all that lies beyond
            heights_m[kept] = read_m[kept]
            disk_arrays.trim()

    blocks, pool = _even_blocks(grid), ThreadPoolExecutor(READING_THREADS)
    with warnings.catch_warnings():  # the readers change the filters, each on its own thread
        try:
            for block, reading in [(block, pool.submit(read_heights, block)) for block in blocks]:
                report(block.row / grid.height)
                if mask:
                    ground.surface[block.slices] = mask(grid.part(block))
                reading.result()
                disk_arrays.trim()
        finally:
            pool.shutdown(cancel_futures=True)
    return ground


def _even_blocks(grid: RasterGrid) -> list[Window]:
    """Cut a grid into blocks of about one size, so that threads share them evenly."""
    sides = grid.height, grid.width
    down, across = (math.ceil(side / math.ceil(side / BLOCK_CELLS)) for side in sides)
    corners = itertools.product(range(0, grid.height, down), range(0, grid.width, across))
    return [Window(*corner, down, across).overlap(grid.whole) for corner in corners]


def _condition(ground: Ground, rules: GroundRules, cell_sides_m: tuple[float, float]) -> None:
    heights_m, surface, disk_arrays = ground.heights_m, ground.surface, ground.disk_arrays
    cell_km2 = math.prod(cell_sides_m) / 1e6
    ground.figures["cell_m"] = round(ground.grid.cell_m, 1)
    if isinstance(rules.sea, Path):
        raised = water.level_water(heights_m, surface, disk_arrays, rules.water_level)
        if raised.cells * cell_km2 >= rules.min_sea_km2:
            span = " to ".join(dict.fromkeys(f"{height_m:.0f}" for height_m in raised[1:3]))
            ground.warnings.append(
                f"{raised.cells * cell_km2:,.0f} km² under terrain.sea are not at sea level, and "
                f"count as inland water at {span} m; if that is land, correct the mask, and if "
                'it is the sea, set terrain.water_level = "zero"'
            )
        if raised.high_shore_m:
            ground.warnings.append(
                f"some water under terrain.sea is put at 0 m, though its shore is at "
                f"{raised.high_shore_m:.0f} m or more; if it is a lake, give the DEM its surface"
            )
    voids = conditioning.fill_voids(heights_m, disk_arrays, rules.max_void_km2 / cell_km2)
    if count := int((voids.ends - voids.starts).sum()):
        largest = zip(*ground.grid.lonlat(*voids.in_largest_regions(3)), strict=True)
        places = "; ".join(
            f"lon {(lon + 180) % 360 - 180:.4f}, lat {lat:.4f}" for lon, lat in largest
        )
        ground.figures["void_cells_filled"] = count
        ground.figures["void_km2_filled"] = round(count * cell_km2, 2)
        ground.warnings.append(
            f"the DEM has {count:,} void cells ({count * cell_km2:.3g} km²) in and round the study "
            f"area; they were filled from their edges (the largest: {places})"
        )
    if rules.sea == "auto":
        deep_km2 = cell_km2 * conditioning.find_sea(
            heights_m, surface, disk_arrays, rules.min_sea_km2 / cell_km2
        )
        if deep_km2 >= rules.min_sea_km2:
            ground.warnings.append(
                f"{deep_km2:,.0f} km² of the DEM lie under {conditioning.BATHYMETRY_BELOW_M:g} m "
                "and are taken as land; if that is bathymetry, give a mask in terrain.sea"
            )
    conditioning.treat_missing(heights_m, surface, disk_arrays, rules, min(cell_sides_m))


def _default_lattice() -> RasterGrid:
    return RasterGrid(geodesy.WGS84, Affine.scale(DEFAULT_CELL_DEG, -DEFAULT_CELL_DEG), 1, 1)


def _coarsened(lattice: RasterGrid, factor: int) -> RasterGrid:
    return RasterGrid(lattice.crs, lattice.transform @ Affine.scale(factor), 1, 1)


def _around(lattice: RasterGrid, lon: Doubles, lat: Doubles) -> Window:
    cols, rows = lattice.cells(lon, lat)
    shown = np.isfinite(cols) & np.isfinite(rows)
    width_m, height_m = lattice.cell_sides_m(0, 0)
    across, down = (math.ceil(CONTEXT_M / side_m) + 2 for side_m in (width_m, height_m))
    cols, rows = cols[shown], rows[shown]
    return Window.around(np.r_[cols - across, cols + across], np.r_[rows - down, rows + down])


def _height_window(
    dem: Mosaic | None,
    rules: GroundRules,
    lattice: RasterGrid,
    receivers: geodesy.Places,
    everything: geodesy.Places,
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


def _fill_ocean(heights_m: Floats, grid: RasterGrid, tiles: Sequence[tuple[int, int]]) -> None:
    for west, south in tiles:
        corners = grid.cells([west, west + 1], [south, south + 1])
        cells = heights_m[Window.around(*corners).overlap(grid.whole).slices]
        cells[np.isnan(cells)] = 0
