"""The stations, of any network, that some chosen transmitters could disturb on a grid."""

from collections.abc import Sequence

import numpy as np

from fieldcast.engine import (
    Job,
    Network,
    NetworkReceivers,
    SignalScreen,
    distances_km,
    frequency_mhz,
    model_class,
)
from fieldcast.planning.interference.survey import (
    WINDOW_PX,
    Station,
    height_of,
    least_in_reach_percent,
    terrain_for,
)
from fieldcast.planning.register import Register, ServiceSfn
from fieldcast_base.errors import Problem, raise_problems
from fieldcast_base.text import some


class Victims:
    """Each such station as the wanted one, beside every transmitter in range of the grid."""

    def __init__(self, job: Job, register: Register, chosen: Sequence[int]) -> None:
        self._job, self._register, self._chosen = job, register, chosen
        self._away_km = distances_km(job.grid, register.lon, register.lat)
        self._near = [
            np.flatnonzero(
                register.enabled & (self._away_km <= model_class(m.name).range_km)
            ).tolist()
            for m in job.network.models
        ]  # of the wanted model, and of the interferers'
        exposed = [sfn for sfn in register.sfns(self._near[0]) if self._is_exposed(sfn)]
        self._candidates = register.within_model(job, exposed, "assessed")
        self.stations = [self._station(sfn) for sfn in self._on_grid()]

    def _is_exposed(self, sfn: ServiceSfn) -> bool:
        at_mhz = frequency_mhz(sfn.listed[sfn.members[0]])
        chosen = {i: sfn.listed[i] for i in self._chosen if i in self._near[1]}
        is_other = set(sfn.members).isdisjoint(self._chosen)
        return is_other and any(self._register.split_by_ratio(sfn, at_mhz, chosen))

    def _on_grid(self) -> list[ServiceSfn]:
        """Keep the candidates whose bounds let them serve some of the grid."""
        job, register, sfns = self._job, self._register, self._candidates
        members = sorted({index for sfn in sfns for index in sfn.members})
        if not members:
            return []
        terrain = terrain_for(job, members, (height_of(s.service) for s in sfns), register.progress)
        screen = SignalScreen(job.network, members, terrain, job.grid)
        windows = list(job.grid.windows(WINDOW_PX))
        bounds_dbuvm = np.full((2, len(register.others)), -np.inf, np.float32)
        for done, window in enumerate(windows):
            register.progress("Finding stations", done / len(windows))
            bounds_dbuvm = np.maximum(bounds_dbuvm, screen.bounds_dbuvm(window))

        def may_serve(sfn: ServiceSfn) -> bool:
            (alone,) = NetworkReceivers(sfn.as_wanted()).unpruned
            return screen.may_serve(
                alone, bounds_dbuvm, least_in_reach_percent(sfn.threshold_percent)
            )

        return list(filter(may_serve, sfns))

    def _station(self, sfn: ServiceSfn) -> Station:
        self._register.progress.repeat()
        problems: list[Problem] = []
        roles = sfn.members, self._near[1], sfn.service.sfn
        network = Network(sfn.listed, sfn.model, sfn.criteria, *roles, problems, self._away_km)
        if problems:
            name = self._register.name(sfn.members)
            raise_problems(f"against {name}: {problem}" for problem in problems)
        setup = NetworkReceivers(network)
        return Station(setup, setup.unpruned[0], sfn.threshold_percent, height_of(sfn.service))

    def unassessed(self, serving: Sequence[Station]) -> list[str]:
        """Warn of the nearest stations on the same frequency that serve none of the grid."""
        listed = self._register.others
        on_mhz = {round(frequency_mhz(listed[index]), 3) for index in self._chosen}
        found = {station.members[0] for station in serving}
        away = sorted(
            (self._away_km[list(sfn.members)].min(), self._register.name(sfn.members))
            for sfn in self._candidates
            if sfn.members[0] not in found
            and round(frequency_mhz(listed[sfn.members[0]]), 3) in on_mhz
        )
        names = some((f"{name} ({km:,.0f} km from it)" for km, name in away), 5)
        warning = (
            "these stations share the frequency but serve none of the grid, so any loss of theirs "
            f"is not counted; widen grid.bounds to assess them: {names}"
        )
        return [warning] if away else []
