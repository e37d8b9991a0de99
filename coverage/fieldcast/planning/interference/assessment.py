"""`fieldcast plan interference`: the losses as tables and maps."""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fieldcast.engine import Job, NetworkReceivers, frequency_mhz, prepare
from fieldcast.export.records import describe_grid, write_csv
from fieldcast.export.statistics.tally import rounded
from fieldcast.planning.interference.picture import MOST_NAMED, draw_losses
from fieldcast.planning.interference.regaining import NOBODY
from fieldcast.planning.interference.survey import (
    MEASURES,
    Losses,
    LossMap,
    Station,
    Survey,
    height_of,
    terrain_for,
)
from fieldcast.planning.interference.victims import Victims
from fieldcast.planning.objective import Objective, objective_of
from fieldcast.planning.register import Register, as_list
from fieldcast.planning.result import Plan, Row, Writer, inputs_of
from fieldcast.study import Study
from fieldcast.study.loader import as_study
from fieldcast_base.arguments import public_call
from fieldcast_base.errors import InputError, Problem
from fieldcast_base.folders import AnyPath
from fieldcast_base.progress import Progress
from fieldcast_base.text import some
from fieldcast_base.vector_math import Doubles, Integers

GROUPINGS = ("transmitter", "network")
PAIR_COLUMNS = (
    *("wanted", "interferer", "area_km2_lost", "population_lost", "land_area_km2_lost"),
    *("percent_lost", "wanted_mhz", "interferer_mhz", "wanted_index", "interferer_index"),
)


@public_call
def assess_interference(
    study: Study | AnyPath,
    transmitter: str | int | Sequence[str | int] = (),
    *,
    by: str = "transmitter",
    threads: int | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Find the area and people that each interferer costs each wanted station or SFN.

    A loss is what would be regained without that interferer, at the study's highest threshold.

    Parameters
    ----------
    transmitter
        Also find what this one costs every other station on the grid: its name, or its position
        in the list from 1. Several are taken off the air together.
    by
        "transmitter", or "network" to take each network's interferers off the air together.
    threads
        Default: one for each core. It changes no result.

    Returns
    -------
    Plan
        Its tables are `interference`, `stations`, `interferers` and, given a transmitter, `caused`.
    """
    study = as_study(study)
    if by not in GROUPINGS:
        raise InputError(Problem(key="by", value=by, allowed=", ".join(GROUPINGS)))
    register = Register(study, progress)
    asked = () if transmitter is None else as_list(transmitter)
    chosen = sorted({index for which in asked for index in register.find(which)})
    job = prepare(study)
    victims = Victims(job, register, chosen) if chosen else None  # first, as it may be refused
    with objective_of(job, None, register.warnings, register.progress) as counted:
        found = Assessment(job, register, counted, threads)
        found.add_received(by)
        if victims:
            found.add_caused(chosen, victims)
    summary = {
        "name": study.name,
        "threshold_percent": job.thresholds_percent[-1],
        **counted.description,
        **found.summary,
        "population_note": study.statistics.population_note,
        "grid": describe_grid(job.grid),
        "settings": {"by": by},
    }
    tables, warnings, writers = found.tables, register.warnings, found.writers
    return Plan("interference", summary, tables, warnings, writers=writers, inputs=inputs_of(study))


class Assessment:
    """Runs the surveys, and gathers their tables, figures and files."""

    def __init__(
        self, job: Job, register: Register, counted: Objective, threads: int | None
    ) -> None:
        self._job, self._register, self._counted, self._threads = job, register, counted, threads
        self._listed, self._has_people = job.study.transmitters, counted.unit == "people"
        self._main = MEASURES.index("population" if self._has_people else "area_km2")
        self.summary: dict[str, Any] = {}
        self.tables: dict[str, list[Row]] = {}
        self.writers: dict[str, Writer] = {}

    def add_received(self, by: str) -> None:
        """Assess each wanted SFN against each of its interferers."""
        job, setup = self._job, NetworkReceivers(self._job.network)
        service = job.thresholds_percent[-1], height_of(job.study.service)
        stations = [Station(setup, each, *service) for each in setup.unpruned]
        stations.sort(key=lambda station: station.members)
        groups: dict[object, list[int]] = {}
        for index in sorted(job.network.signals):
            network = self._listed[index].network if by == "network" else None
            groups.setdefault(network.casefold() if network else index, []).append(index)
        culprits = [self._culprit(each, by == "network") for each in groups.values()]
        losses, drawn = self._survey(stations, list(groups.values()), "Finding losses")
        self._add_pairs("interference", stations, culprits, losses)
        self.tables["stations"] = [
            self._wanted(station)
            | self._figures(losses.served[n], "served")
            | self._figures(losses.lost[n], "lost")
            | self._figures(losses.lost_jointly[n], "lost_jointly")
            for n, station in enumerate(stations)
        ]
        worst = self._worst_first({n: v for n, v in losses.by_culprit.items() if v.any()})
        self.tables["interferers"] = [culprits[n] | self._figures(v, "lost") for n, v in worst]
        self.summary |= {"stations": self.tables["stations"]}
        self.summary["worst_interferers"] = self.tables["interferers"][:MOST_NAMED]
        if not job.study.grid.bounds:
            self._warn_of_edge("wanted", [stations[n] for n in sorted(losses.at_edge)])
        members = list(groups.values())
        sites = [(index, True) for index in job.network.wanted]
        sites += [(members[n][0], False) for n, _ in worst[:MOST_NAMED]]
        named = [(n, culprits[n]["interferer"], amounts) for n, amounts in worst]
        titles = f"Interference to {job.study.service.network or job.study.name}", "Taken by"
        self._add_map("interference", drawn, titles, named, sites)

    def add_caused(self, chosen: list[int], victims: Victims) -> None:
        """Assess every other station on the grid, with and without the chosen transmitters."""
        stations, culprit = victims.stations, self._culprit(chosen)
        losses, drawn = Losses(), None
        if stations:
            losses, drawn = self._survey(stations, [chosen], "Finding losses caused", True)
        self._add_pairs("caused", stations, [culprit], losses)
        serving = [s for n, s in enumerate(stations) if (losses.served[n] + losses.lost[n]).any()]
        worst = self._worst_first({n: amounts for (n, _), amounts in losses.by_pair.items()})
        self.summary["caused"] = {
            "transmitters": [self._listed[index].name for index in chosen],
            "stations_assessed": len(serving),
            "stations_affected": len(worst),
        }
        self._warn_of_edge("affected", [stations[n] for n, _ in worst if n in losses.at_edge])
        self._register.warnings += victims.unassessed(serving)
        if drawn:
            sites = [(index, False) for index in chosen]
            sites += [(stations[n].members[0], True) for n, _ in worst[:MOST_NAMED]]
            named = [(n, self._wanted(stations[n])["wanted"], amounts) for n, amounts in worst]
            titles = f"Interference from {culprit['interferer']}", "Lost by"
            self._add_map("caused", drawn, titles, named, sites)

    def _survey(
        self, stations: list[Station], groups: list[list[int]], stage: str, of_victims: bool = False
    ) -> tuple[Losses, LossMap]:
        job, register = self._job, self._register
        culprits: Integers = np.full(len(self._listed), NOBODY, np.int32)
        for number, indices in enumerate(groups):
            culprits[indices] = number
        signals = sorted({index for each in stations for index in each.setup.network.signals})
        heights_m = (station.receiver_height_m for station in stations)
        terrain = terrain_for(job, signals, heights_m, register.progress)
        survey = Survey(job, terrain, stations, culprits, self._counted, of_victims)
        found = survey.run(stage, self._threads, register.progress)
        register.warnings += job.warnings(terrain.findings())
        return found

    def _add_pairs(
        self, name: str, stations: list[Station], culprits: list[Row], losses: Losses
    ) -> None:
        rows = []
        for (number, culprit), amounts in self._worst_first(losses.by_pair):
            regained, served = amounts[self._main], losses.served[number][self._main]
            row = (
                self._wanted(stations[number]) | culprits[culprit] | self._figures(amounts, "lost")
            )
            row["percent_lost"] = round(float(100 * regained / (regained + served or 1)), 3)
            rows.append({key: row[key] for key in PAIR_COLUMNS})
        self.tables[name] = rows
        self.writers[f"{name}.csv"] = functools.partial(_write_pairs, rows)

    def _add_map(
        self,
        name: str,
        drawn: LossMap,
        titles: tuple[str, str],
        named: list[tuple[int, str, Doubles]],
        sites: list[tuple[int, bool]],
    ) -> None:
        lines = [f"{label[:18]}: {v[self._main]:,.0f}" for _, label, v in named[:MOST_NAMED]]
        notes = "People lost" if self._has_people else "Area lost, km²", lines
        labels = {number: label for number, label, _ in named}
        self.writers[f"{name}.png"] = functools.partial(
            draw_losses, self._job, drawn, titles, labels, sites, notes
        )

    def _worst_first(self, sums: dict[Any, Doubles]) -> list[tuple[Any, Doubles]]:
        return sorted(sums.items(), key=lambda item: (-item[1][self._main], -item[1][0], item[0]))

    def _figures(self, amounts: Doubles, ending: str) -> Row:
        return {
            f"{name}_{ending}": rounded(name, amount)
            if self._has_people or name != "population"
            else None
            for name, amount in zip(MEASURES, amounts, strict=True)
        }

    def _wanted(self, station: Station) -> Row:
        members = station.members
        first = self._listed[members[0]]
        name = (len(members) > 1 and first.sfn) or self._register.name(members)
        return {"wanted": name, "wanted_mhz": frequency_mhz(first), "wanted_index": members[0] + 1}

    def _culprit(self, indices: list[int], as_network: bool = False) -> Row:
        own = [self._listed[index] for index in indices]
        name = (as_network and own[0].network) or some(dict.fromkeys(t.name for t in own))
        is_tuned_alike = len({frequency_mhz(t) for t in own}) == 1
        return {
            "interferer": name,
            "interferer_mhz": frequency_mhz(own[0]) if is_tuned_alike else None,
            "interferer_index": indices[0] + 1 if len(own) == 1 else None,
        }

    def _warn_of_edge(self, kind: str, stations: list[Station]) -> None:
        if names := some((self._wanted(station)["wanted"] for station in stations), 5):
            self._register.warnings.append(
                f"these {kind} stations could serve the edge of the grid, and what they lose "
                f"beyond it is not counted; widen grid.bounds to count it: {names}"
            )


def _write_pairs(rows: list[Row], path: Path) -> None:
    write_csv(path, PAIR_COLUMNS, (list(row.values()) for row in rows))
