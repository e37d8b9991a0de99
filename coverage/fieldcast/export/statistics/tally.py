"""The sums of area, land, people and road served: in total, by region and by transmitter."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fieldcast.engine import LIMITING_FACTORS, Job
from fieldcast.export.records import threshold_key
from fieldcast.export.storage.store import BLOCK_PX, INSIDE, Store
from fieldcast.study import Statistics
from fieldcast_terrain.grid import RasterGrid, Window

if TYPE_CHECKING:
    from fieldcast.export.statistics.regions import Regions
    from fieldcast.export.statistics.road_lengths import RoadSums
    from fieldcast.export.statistics.roads import Roads

MEASURES = ("area_km2", "land_area_km2", "population", "road_km")
_WITH_TOTAL = ("population", "road_km")  # these give their total beside the thresholds
NOTHING_INSIDE = "no pixel has its centre inside grid.within, so nothing was computed"
FACTOR_KEYS = tuple(factor.replace(" ", "_") for factor in LIMITING_FACTORS[1:])

# For a block: how much each pixel counts towards a figure, and which transmitter it counts for.
Shares = Callable[[Window], Sequence[tuple[NDArray, NDArray]]]


@dataclass(frozen=True)
class Tally:
    """Sums by transmitter and by region, whose last two axes are the measure and the share."""

    measures: tuple[str, ...]
    by_transmitter: NDArray  # by position in the list; 0 for pixels with none
    by_region: NDArray
    outside: dict[str, float] | None = None  # of each measure, what grid.within leaves out
    roads: "RoadSums | None" = None

    @property
    def total(self) -> NDArray:
        return self.by_transmitter.sum(axis=0)

    def column(self, sums: NDArray, share: int) -> dict[str, float]:
        return {name: rounded(name, sums[i, share]) for i, name in enumerate(self.measures)}

    def by_threshold(
        self, sums: NDArray, thresholds_percent: Sequence[float], first_share: int = 0
    ) -> dict[str, dict[str, float]]:
        return {
            name: {
                threshold_key(percent): rounded(name, sums[i, share])
                for share, percent in enumerate(thresholds_percent, first_share)
            }
            for i, name in enumerate(self.measures)
        }


def rounded(measure: str, value: float) -> float:
    return round(float(value), 2 if measure == "population" else 6)


def _amounts(
    area_km2: NDArray, sea: NDArray | None, people: NDArray | None, road_km: NDArray | None = None
) -> dict[str, NDArray]:
    """Return what each pixel holds of each measure that is known."""
    land_km2 = None if sea is None else np.where(sea, 0, area_km2)
    pairs = zip(MEASURES, (area_km2, land_km2, people, road_km), strict=True)
    return {measure: amount for measure, amount in pairs if amount is not None}


def _sums(amounts: Iterable[NDArray], share: NDArray, owner: NDArray, owner_count: int) -> NDArray:
    """Return the sum of each amount times a share, with a row for each owner from 0."""
    counted = share != 0
    owners, weights = owner[counted].astype(np.intp), share[counted].astype(np.float64)
    return np.column_stack(
        [np.bincount(owners, amount[counted] * weights, owner_count + 1) for amount in amounts]
    )


class ServedCounter:
    """Counts the area, people and road served on maps in memory. It reads its files only once."""

    def __init__(self, grid: RasterGrid, statistics: Statistics) -> None:
        self.warnings: list[str] = []  # about those files
        self._area_km2 = np.empty((grid.height, grid.width))
        for block in grid.windows(BLOCK_PX):  # areas are interpolated, so use the run's blocks
            self._area_km2[block.slices] = grid.pixel_areas_km2(block)
        self._people = None
        if statistics.population:
            from fieldcast.export.statistics.population import temporary_population

            with temporary_population(grid, statistics, self.warnings) as store:
                self._people = store.read("people_per_pixel", grid.whole)
        self._road_km = None
        if statistics.roads:
            from fieldcast.export.statistics.roads import read_roads

            roads = read_roads(statistics, grid)
            self._road_km = roads.km_per_pixel()
            self.warnings += roads.warnings

    def people_outside(self, percent: NDArray) -> float:
        return 0.0 if self._people is None else float(self._people[np.isnan(percent)].sum())

    def count(
        self, percent: NDArray, sea: NDArray, thresholds_percent: Sequence[float]
    ) -> dict[str, dict[str, float]]:
        """Return each measure that is known, by threshold, as summary.json has it.

        `percent` is NaN where it was not computed.
        """
        amounts = _amounts(self._area_km2, sea, self._people, self._road_km)
        owner = np.zeros(percent.shape, bool)
        shares = [*(percent >= threshold for threshold in thresholds_percent), ~np.isnan(percent)]
        sums = np.dstack([_sums(amounts.values(), share, owner, 0) for share in shares])
        tally = Tally(tuple(amounts), sums, sums[:0])
        figures = tally.by_threshold(tally.total, thresholds_percent)
        for measure in figures.keys() & _WITH_TOTAL:
            figures[measure]["total"] = tally.column(tally.total, -1)[measure]
        return figures


def add_up(
    store: Store,
    shares: Shares,
    transmitter_count: int,
    regions: "Regions | None",
    roads: "Roads | None" = None,
) -> Tally:
    """Sum each measure that the store and any roads can give, times each share."""
    grid = store.grid

    def amounts_in(block: Window) -> dict[str, NDArray]:
        sea, people = (
            store.read(name, block) if name in store.dtypes else None
            for name in ("sea", "people_per_pixel")
        )
        return _amounts(grid.pixel_areas_km2(block), sea, people)

    measures = tuple(amounts_in(Window(0, 0, 1, 1)))
    share_count = len(shares(Window(0, 0, 1, 1)))
    by_transmitter = np.zeros((transmitter_count + 1, len(measures), share_count))
    by_region = np.zeros((len(regions.names) if regions else 0, len(measures), share_count))
    outside = np.zeros(len(measures))
    for block in grid.windows(BLOCK_PX):
        amounts, inside = list(amounts_in(block).values()), store.inside(block)
        if not inside.all():
            outside += [amount[~inside].sum(dtype=np.float64) for amount in amounts]
            amounts = [amount * inside for amount in amounts]
        if not inside.any():
            continue
        parts = shares(block)
        for j, (share, owner) in enumerate(parts):
            by_transmitter[:, :, j] += _sums(amounts, share, owner, transmitter_count)
        for region, window, held in regions.masks(block) if regions else ():
            at = window.within(block).slices
            by_region[region] += np.einsum(
                "ip,jp->ij",
                np.array([amount[at][held] for amount in amounts]),
                np.array([share[at][held] for share, _ in parts], np.float64),
            )
    sums = None
    if roads:
        from fieldcast.export.statistics.road_lengths import add_up_roads

        sums = add_up_roads(store, shares, transmitter_count, regions, roads)
        measures, outside = (*measures, "road_km"), np.append(outside, sums.outside_km.sum())
        by_transmitter = np.hstack([by_transmitter, sums.by_transmitter[:, None]])
        by_region = np.hstack([by_region, sums.by_region[:, None]])
    left_out = {name: rounded(name, value) for name, value in zip(measures, outside, strict=True)}
    return Tally(
        measures, by_transmitter, by_region, left_out if INSIDE in store.dtypes else None, sums
    )


def area_warnings(store: Store, within: object) -> list[str]:
    """Say if grid.within leaves out people, or the whole grid."""
    if INSIDE not in store.dtypes:
        return []
    blocks, people = list(store.grid.windows(BLOCK_PX)), 0.0
    for block in blocks if "people_per_pixel" in store.dtypes else ():
        people += store.read("people_per_pixel", block)[~store.inside(block)].sum(dtype=np.float64)
    is_empty = not any(store.inside(block).any() for block in blocks)
    return [NOTHING_INSIDE] * is_empty + outside_warnings(people, within)


def outside_warnings(people: float, within: object) -> list[str]:
    """Say how many people on the grid are left out by grid.within."""
    if people < 0.5:
        return []
    if within != "land":
        return [f"{people:,.0f} people on the grid live outside grid.within, and are not counted"]
    return [
        f"{people:,.0f} people live in pixels whose centre is at sea, and are not counted, as "
        'grid.within is "land"; to count them, leave it out, or give polygons that reach offshore'
    ]


def count_served(
    store: Store,
    job: Job,
    names: Sequence[str],
    regions: "Regions | None",
    roads: "Roads | None" = None,
) -> dict[str, Any]:
    """Return the summary's figures: the totals, and those by region, transmitter and road."""
    thresholds = job.thresholds_percent

    def shares(block: Window) -> list[tuple[NDArray, NDArray]]:
        percent = store.read("location_probability", block)
        factor = store.read("limiting_factor", block)
        server = store.read("best_server", block)
        parts = [percent >= threshold for threshold in thresholds]
        parts += [percent.astype(np.float64) / 100, np.ones(percent.shape, bool)]
        parts += [factor == code for code in range(1, len(LIMITING_FACTORS))]
        return [(part, server) for part in parts]

    tally = add_up(store, shares, len(names) - 1, regions, roads)

    def figures(sums: NDArray) -> dict[str, Any]:
        weighted = len(thresholds)
        result: dict[str, Any] = tally.by_threshold(sums, thresholds)
        result["weighted"] = tally.column(sums, weighted)
        result["total"] = tally.column(sums, weighted + 1)
        result["unserved"] = {
            key: tally.column(sums, share) for share, key in enumerate(FACTOR_KEYS, weighted + 2)
        }
        for measure in result.keys() & _WITH_TOTAL:
            result[measure]["total"] = result["total"][measure]
        return result

    return {
        **figures(tally.total),
        **({"outside": tally.outside} if tally.outside else {}),
        "by_region": [
            {"index": i + 1, "name": name} | figures(tally.by_region[i])
            for i, name in enumerate(regions.names if regions else ())
        ],
        "by_transmitter": [
            {"index": i, "name": names[i]} | figures(tally.by_transmitter[i])
            for i, role in enumerate(job.roles, 1)
            if role == "wanted"
        ],
        **(tally.roads.by_label(roads, thresholds) if roads and tally.roads else {}),
    }


def flat_figures(figures: dict[str, Any]) -> dict[str, float]:
    """Return one place's figures as columns, such as `population_95` and `area_km2_noise`."""
    columns: dict[str, float] = {}
    for measure in figures["total"]:
        named = figures[measure] | {key: figures[key][measure] for key in ("weighted", "total")}
        named |= {key: amounts[measure] for key, amounts in figures["unserved"].items()}
        columns |= {f"{measure}_{key.replace('.', '_')}": value for key, value in named.items()}
    return columns


def statistics_rows(
    figures: dict[str, Any],
    population_note: str | None,
    flatten: Callable[[dict[str, Any]], dict[str, float]] = flat_figures,
) -> list[dict[str, Any]]:
    """Return a row for the whole grid, then one for each region and each transmitter."""
    rows = [{"scope": "total", "index": 0, "name": "total"} | flatten(figures)]
    for scope in ("region", "transmitter"):
        rows += [
            {"scope": scope, "index": place["index"], "name": place["name"]} | flatten(place)
            for place in figures[f"by_{scope}"]
        ]
    if population_note and "population" in figures["total"]:
        return [row | {"population_note": population_note} for row in rows]
    return rows
