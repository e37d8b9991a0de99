"""The computed services of a study taken together: who receives all of them, and how many."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldcast.engine import ServiceJobs
from fieldcast.export import palette
from fieldcast.export.catalogue import RECEIVED
from fieldcast.export.records import describe_grid, header, plain, threshold_key
from fieldcast.export.run import Run
from fieldcast.export.statistics.tally import add_up
from fieldcast.export.storage.reading import in_service
from fieldcast.export.storage.store import BLOCK_PX, INSIDE, Store
from fieldcast.study.services import ALL_SERVICES
from fieldcast_terrain.grid import Window

OWN = "own"  # in place of a threshold: each service at its own highest, where those differ
Levels = Mapping[str, Mapping[str, float]]  # by a threshold's key: the percent for each service


def levels_of(thresholds_percent: Mapping[str, Sequence[float]]) -> Levels:
    """Return the levels at which some services are counted together. The last one is the map's."""
    every = sorted({percent for each in thresholds_percent.values() for percent in each})
    levels = {threshold_key(t): dict.fromkeys(thresholds_percent, t) for t in every}
    highest = {name: each[-1] for name, each in thresholds_percent.items()}
    return levels | ({OWN: highest} if len(set(highest.values())) > 1 else {})


def count_received(percent: Mapping[str, Any], level: Mapping[str, float]) -> Any:
    """Return how many of a level's services each pixel receives. The arrays may be lazy."""
    return sum((percent[name] >= least).astype(np.uint8) for name, least in level.items())


def level_text(key: str) -> str:
    return "their own thresholds" if key == OWN else f"{key} % of locations"


def main_key(figures: Mapping[str, Any]) -> str:
    """Return the key of the threshold at which the combined map counts these figures."""
    return str(list(figures["area_km2"])[-1])


def share_percent(part: float, whole: float) -> float | None:
    return round(100 * part / whole, 2) if whole else None


class ServicesRun:
    """The `Run` of each service, by name, and a store with the count of those received."""

    def __init__(
        self, job: ServiceJobs, runs: Mapping[str, Run], store: Store, files: list[str]
    ) -> None:
        self.job, self.runs, self.store, self.files = job, runs, store, files
        self.first = next(iter(runs.values()))
        self.title = plain(job.study.name) or "Coverage"
        self.shades = palette.count_shades(len(runs))
        key, self.highest_percent = list(self._levels(list(runs)).items())[-1]
        self.threshold_text = level_text(key)
        store.share(self.first.store, "sea", "hillshade", "people_per_pixel", INSIDE)
        if "location_probability" in self.first.store.dtypes:
            store.create(RECEIVED, np.uint8)
            for block in store.grid.windows(BLOCK_PX):
                counts = count_received(self._percent(block), self.highest_percent)
                store.write(RECEIVED, block, counts)

    def _levels(self, names: Sequence[str]) -> Levels:
        return levels_of({name: self.runs[name].thresholds_percent for name in names})

    def _percent(self, block: Window) -> dict[str, NDArray]:
        return {n: run.store.read("location_probability", block) for n, run in self.runs.items()}

    @property
    def warnings(self) -> list[str]:
        runs = self.runs.values()
        return self.job.warnings([r.findings for r in runs], *(r.own_warnings for r in runs))

    @cached_property
    def _described(self) -> dict[str, dict[str, Any]]:
        """What tells the services apart."""
        return {
            name: {
                "network": run.job.study.service.network,
                "system": run.job.criteria.system,
                "reception": run.job.criteria.reception,
            }
            for name, run in self.runs.items()
        }

    @cached_property
    def _receptions(self) -> dict[str, list[str]]:
        """The services of each reception mode, if it has several of them and not all."""
        found: dict[str, list[str]] = {}
        for name, described in self._described.items():
            found.setdefault(described["reception"], []).append(name)
        return {mode: names for mode, names in found.items() if 1 < len(names) < len(self.runs)}

    @cached_property
    def figures(self) -> dict[str, Any]:
        """`all_services`, the same `by_reception`, and who receives each number of services."""
        groups = [list(self.runs), *self._receptions.values()]
        levels = [self._levels(names) for names in groups]
        counts = range(len(self.runs) + 1)

        def shares(block: Window) -> list[tuple[NDArray, NDArray]]:
            percent, received = self._percent(block), self.store.read(RECEIVED, block)
            parts = [received == count for count in counts]
            parts += [
                count_received(percent, v) == len(v) for each in levels for v in each.values()
            ]
            return [(part, np.zeros_like(received)) for part in parts]

        tally = add_up(self.store, shares, 0, self.first.regions, self.first.roads)
        own = self.first.figures

        def served(sums: NDArray, group: int, whole: Mapping[str, Any]) -> dict[str, Any]:
            keyed = enumerate(levels[group], len(counts) + sum(map(len, levels[:group])))
            by_key = {key: tally.column(sums, share) for share, key in keyed}
            found = {m: {key: each[m] for key, each in by_key.items()} for m in tally.measures}
            for measure in (m for m in found if "total" in whole[m]):
                found[measure]["total"] = whole[measure]["total"]
            return found | {"total": whole["total"]}

        def of_group(group: int) -> dict[str, Any]:
            regions = zip(own["by_region"], tally.by_region, strict=True)
            return served(tally.total, group, own) | {
                "services": groups[group],
                "by_region": [
                    {"index": place["index"], "name": place["name"]} | served(sums, group, place)
                    for place, sums in regions
                ],
            }

        return {
            "all_services": of_group(0),
            "by_reception": {mode: of_group(n) for n, mode in enumerate(self._receptions, 1)},
            RECEIVED: [{"count": count} | tally.column(tally.total, count) for count in counts],
        }

    @property
    def totals(self) -> dict[str, Any]:
        """The figures without their regions, and any note on the population."""

        def total(figures: Mapping[str, Any]) -> dict[str, Any]:
            return {key: value for key, value in figures.items() if key != "by_region"}

        by_reception = {mode: total(each) for mode, each in self.figures["by_reception"].items()}
        found = {"all_services": total(self.figures["all_services"]), "by_reception": by_reception}
        return found | self._from_first("population_note")

    def _from_first(self, *keys: str) -> dict[str, Any]:
        return {key: self.first.summary[key] for key in keys if key in self.first.summary}

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds. Each service's own has its assumptions and its inputs."""
        services = {
            name: self._described[name]
            | {"folder": in_service(name, "").rstrip("/"), "fingerprint": run.job.fingerprint}
            | {"thresholds_percent": list(run.thresholds_percent)}
            | {key: value for key, value in run.figures.items() if not key.startswith("by_")}
            | {"by_region": run.figures["by_region"]}
            for name, run in self.runs.items()
        }
        return {
            **header("run"),
            "name": self.job.study.name,
            "thresholds_percent": list(self.job.thresholds_percent),
            **self.figures,
            "services": services,
            **self._from_first("total", "outside", "population_note"),
            "warnings": self.warnings,
            "grid": describe_grid(self.job.grid),
            "credits": list(self.job.credits),
            "fingerprint": self.job.fingerprint,
            "files": self.files,
        }

    @property
    def columns(self) -> dict[str, Mapping[str, Any]]:
        """The figures of all services, of those of each reception mode, and of each, by heading."""
        by_reception = self.figures["by_reception"].items()
        return {
            ALL_SERVICES: self.figures["all_services"],
            **{f"all: {mode}": figures for mode, figures in by_reception},  # no name has a colon
            **{name: run.figures for name, run in self.runs.items()},
        }

    @cached_property
    def table(self) -> list[dict[str, Any]]:
        """A row for the whole grid and one for each region, with people first."""
        columns, whole = self.columns, self.figures["all_services"]
        measures = [m for m in whole["total"] if m != "area_km2"]
        measures.sort(key=lambda measure: measure != "population")
        note = self._from_first("population_note").get("population_note")

        def cells(places: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
            row = {}
            for measure in measures:
                row[f"{measure}_total"] = total = places[0]["total"][measure]
                # Every heading at its highest threshold comes before any at a lower one.
                found = [
                    (rank, f"{heading} {measure}_{key.replace('.', '_')}", place[measure][key])
                    for heading, place in zip(columns, places, strict=True)
                    for rank, key in enumerate(reversed(place["area_km2"]))
                ]
                for _, name, amount in sorted(found, key=lambda entry: entry[0]):
                    row |= {name: amount, f"{name}_percent": share_percent(amount, total)}
            return row | ({"population_note": note} if note else {})

        rows = [{"scope": "total", "index": 0, "name": "total"} | cells(list(columns.values()))]
        for places in zip(*(each["by_region"] for each in columns.values()), strict=True):
            named = {"scope": "region", "index": places[0]["index"], "name": places[0]["name"]}
            rows.append(named | cells(places))
        return rows
