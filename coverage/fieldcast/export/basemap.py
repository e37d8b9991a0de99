"""What every map shows besides its layer: the hillshade and the transmitter sites."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fieldcast.engine import Job, ServiceJobs
from fieldcast.export.records import shortened
from fieldcast.export.storage.store import BLOCK_PX, INSIDE, Store
from fieldcast_terrain.grid import RasterGrid

SEA = 0
NO_TERRAIN = "Flat Earth: no terrain"
LEVEL_GROUND = 180  # 254 sin 45°: the sun is in the north-west, 45° high


def pixel_size_m(grid: RasterGrid) -> tuple[float, float]:
    """Return the width and height on the ground of the middle pixel."""
    return grid.cell_sides_m((grid.width - 1) / 2, (grid.height - 1) / 2)


def map_remark(job: Job | ServiceJobs) -> str:
    """Return what every picture of a job must say on the map itself, if anything."""
    return "" if job.study.terrain.dem else NO_TERRAIN


def add_hillshade(store: Store) -> None:
    store.create("hillshade", np.uint8)
    width_m, height_m = pixel_size_m(store.grid)
    # Large pixels flatten slopes; this keeps the hills visible at any scale.
    exaggeration = max(1.0, (height_m / 60) ** 0.5)
    for block in store.grid.windows(BLOCK_PX):
        ground_m = store.read("ground_m", block.grown(1)) * exaggeration
        rise_east = (ground_m[1:-1, 2:] - ground_m[1:-1, :-2]) / (2 * width_m)
        rise_south = (ground_m[2:, 1:-1] - ground_m[:-2, 1:-1]) / (2 * height_m)
        light = (0.5**0.5 + (rise_east + rise_south) / 2) / np.sqrt(
            1 + rise_east**2 + rise_south**2
        )
        shade = np.clip(np.rint(254 * light), 1, 254)
        store.write("hillshade", block, np.where(store.read("sea", block), SEA, shade))


def greyed_out(store: Store, step: int, hillshade: NDArray) -> NDArray:
    """Tell which pixels of a thinned map are greyed out, being outside grid.within.

    If no sea was computed, it cannot be taken for unserved sea, and keeps its colour.
    """
    if INSIDE not in store.dtypes:
        return np.zeros(hillshade.shape, bool)
    outside, is_sea = store.thinned(INSIDE, step) == 0, hillshade == SEA
    return outside if (is_sea & ~outside).any() else outside & ~is_sea


def brightness(hillshade: NDArray) -> NDArray:
    """Return the factor by which relief darkens a colour. The report's script does the same."""
    return np.where(hillshade == SEA, 1, np.minimum(0.45 + hillshade / 360, 1))


@dataclass(frozen=True)
class MapSite:
    """A transmitter site as a map draws it, at a column and row of the grid."""

    name: str
    is_wanted: bool
    col: float
    row: float


def sites_in_use(job: Job | ServiceJobs) -> list[MapSite]:
    jobs = job.jobs.values() if isinstance(job, ServiceJobs) else [job]
    pairs = (
        pair for each in jobs for pair in zip(each.study.transmitters, each.roles, strict=True)
    )
    return map_sites(job.grid, ((t.name, role, t.lon, t.lat, t.erp_kw) for t, role in pairs))


def map_sites(
    grid: RasterGrid, listed: Iterable[tuple[str, str, float, float, float]]
) -> list[MapSite]:
    """Return the wanted sites and then the interferers, the most powerful first, one per mast.

    Each is listed by its name, role, longitude, latitude and e.r.p.
    """
    used = sorted(
        (site for site in listed if site[1] != "ignored"), key=lambda s: (s[1] != "wanted", -s[4])
    )
    cols, rows = grid.cells([site[2] for site in used], [site[3] for site in used])
    masts: dict[tuple[float, float], MapSite] = {}
    for (name, role, *_), col, row in zip(used, cols.tolist(), rows.tolist(), strict=True):
        if math.isfinite(col + row):
            masts.setdefault((col, row), MapSite(shortened(name, 32), role == "wanted", col, row))
    return list(masts.values())
