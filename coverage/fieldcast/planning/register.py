"""Every SFN or lone transmitter of a study, each as the wanted one of its own system."""

import functools
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fieldcast.criteria import Criteria
from fieldcast.engine import (
    Job,
    Network,
    frequency_mhz,
    model_class,
    resolve_criteria,
    tabulated_ratio,
    wanted_indices,
)
from fieldcast.study import Model, Service, Study, Transmitter
from fieldcast.study.channels import canonical_plan, default_plan, find_channel, fm_channels, is_fm
from fieldcast.study.reading.numbers import PLAIN
from fieldcast.study.study import index_at
from fieldcast.study.transmitter import located
from fieldcast_base.errors import InputError, Problem, raise_problems, suggestion
from fieldcast_base.progress import Progress, RepeatableProgress
from fieldcast_base.text import some
from fieldcast_terrain import geodesy

_MOST_CHANNELS = 200


@dataclass(frozen=True)
class ServiceSfn:
    """An SFN or a lone transmitter, and the service that it gives. `members` index `listed`."""

    members: tuple[int, ...]
    network: str  # what tells one programme from another
    is_wanted: bool
    service: Service
    criteria: Criteria
    threshold_percent: float
    listed: Sequence[Transmitter] = field(compare=False, repr=False)
    model: Model = field(compare=False, repr=False)

    def as_wanted(self, interferers: Iterable[int] = ()) -> Network:
        """Return the network in which this SFN is the wanted one."""
        roles = self.members, interferers
        return Network(self.listed, self.model, self.criteria, *roles, self.service.sfn)


class Register:
    """A study's transmitters, of which any SFN can be taken as the wanted one.

    It also carries one planning call's `warnings` and `progress`.
    """

    def __init__(self, study: Study, progress: Progress | None) -> None:
        self.study, self.progress = study, RepeatableProgress(progress, "Reading the study")
        self._criteria = functools.cache(resolve_criteria)
        self.criteria = self._criteria(study.service)
        self.wanted = wanted_indices(study, self.criteria)
        self.warnings = [*study.warnings, *self.criteria.warnings]
        self.lon, self.lat = np.array([(t.lon, t.lat) for t in study.transmitters]).T
        self.range_km = model_class(study.model.propagation).range_km
        self.enabled = np.array([t.enabled for t in study.transmitters])
        self.others = [self._as_other(t) for t in study.transmitters]

    def _as_other(self, t: Transmitter) -> Transmitter:
        # What a row leaves to the study's service must not follow another SFN's.
        system = t.system or self.criteria.system
        usual_mhz = self.criteria.bandwidth_mhz if system == self.criteria.system else None
        stated = {"system": system, "bandwidth_mhz": t.bandwidth_mhz or usual_mhz}
        return t.model_copy(update=stated)

    def warn_of(self, names: Iterable[str], warning: str) -> None:
        """Add one warning about several stations, if there are any."""
        if listed := some(names):
            self.warnings.append(f"{warning}: {listed}")

    def varied(self, changes: Mapping[int, Mapping[str, Any]]) -> list[Transmitter]:
        """Return `others` with new values for some of them, by index."""
        listed = list(self.others)
        for index, values in changes.items():
            listed[index] = listed[index].model_copy(update=values)
        return listed

    def sfns(self, indices: Iterable[int], listed: Sequence[Transmitter] = ()) -> list[ServiceSfn]:
        """Group transmitters as a prediction would, if their network were the wanted one.

        `listed` stands in for `others`.
        """
        alike: dict[tuple[str, str | None, float], list[int]] = defaultdict(list)
        wanted, listed, model = set(self.wanted), listed or self.others, self.study.model
        for index in indices:
            t = listed[index]
            unnamed = "" if index in wanted else f"\0{t.sfn or index}"
            network = (t.network or unnamed).casefold()
            alike[network, t.system, round(frequency_mhz(t), 4)].append(index)
        sfns, unplanned = [], defaultdict[str, list[str]](list)
        for (network, system, _), rows in alike.items():
            self.progress.repeat()
            is_wanted, own = rows[0] in wanted, [listed[i] for i in rows]
            service = self._service(own[0], is_wanted)
            try:
                criteria = self._criteria(service)
                alone = Network(own, model, criteria, range(len(own)), (), service.sfn)
            except InputError as error:
                if is_wanted:
                    raise
                unplanned[str(error.problems[0])] += [t.name for t in own]
                continue
            stated = system == self.criteria.system and self.study.output.thresholds_percent
            threshold_percent = max(stated or criteria.default_thresholds_percent)
            shared = f"{network}/{system}", is_wanted, service, criteria, threshold_percent
            for sfn in alone.sfns:
                members = tuple(sorted(rows[i] for i in sfn.members))
                sfns.append(ServiceSfn(members, *shared, listed, model))
        for reason, names in unplanned.items():
            self.warnings.append(f"{some(names)}: not protected as a broadcast station ({reason})")
        return sorted(sfns, key=lambda sfn: sfn.members)

    def within_model(
        self, job: Job, sfns: list[ServiceSfn], fate: str = "protected"
    ) -> list[ServiceSfn]:
        """Leave out other stations off the DEM, if the wanted model needs whole paths."""
        dem = job.sources.own_dem
        if dem is None or np.isfinite(model_class(job.study.model.propagation).terrain_reach_m[0]):
            return sfns
        on_dem = dem.covers(self.lon, self.lat)
        kept = [s for s in sfns if s.is_wanted or on_dem[list(s.members)].all()]
        names = (self.name(s.members) for s in sfns if s not in kept)
        self.warn_of(names, f"these stations are off the DEM, so they are NOT {fate}")
        return kept

    def _service(self, t: Transmitter, is_wanted: bool) -> Service:
        own = self.study.service
        if t.system == self.criteria.system:
            width = {} if is_wanted else {"bandwidth_mhz": t.bandwidth_mhz}
            return own.model_copy(update=width)
        return Service(
            system=t.system or "",
            bandwidth_mhz=t.bandwidth_mhz,
            sfn=False if own.sfn is False else None,
            protection_ratios=own.protection_ratios,
            rules=own.rules,
            attenuator_db=own.attenuator_db,
        )

    def split_by_ratio(
        self, sfn: ServiceSfn, at_mhz: float, candidates: Mapping[int, Transmitter]
    ) -> tuple[list[int], dict[int, Problem]]:
        """Return the candidates near enough in frequency to count, and why some have no ratio."""
        interferers, unrated = [], {}
        for number, t in candidates.items():
            unwanted = t.system, frequency_mhz(t), t.bandwidth_mhz
            if t.protection_ratio_db is not None:
                interferers.append(number)
            elif isinstance(found := tabulated_ratio(sfn.criteria, at_mhz, *unwanted), Problem):
                unrated[number] = found
            elif found:
                interferers.append(number)
        return interferers, unrated

    def problem(self, sfn: ServiceSfn, t: Transmitter, missing: Problem) -> Problem:
        """Return the problem of a transmitter that has no ratio against an SFN."""
        system = sfn.criteria.system
        column = "" if system == self.criteria.system else f", with {system} in the column wanted"
        reason = f"against {self.name(sfn.members)}: {missing}{column}"
        return located(Problem(reason, key=missing.key), t)

    def interferers_among(
        self, sfn: ServiceSfn, candidates: Mapping[int, Transmitter]
    ) -> list[int]:
        """Return those that could interfere with an SFN. Each needs a ratio."""
        at_mhz = frequency_mhz(sfn.listed[sfn.members[0]])
        interferers, unrated = self.split_by_ratio(sfn, at_mhz, candidates)
        if unrated:
            raise_problems(self.problem(sfn, candidates[i], why) for i, why in unrated.items())
        return interferers

    def interferers_of(self, sfn: ServiceSfn, without: Collection[int] = ()) -> list[int]:
        """Return the listed transmitters that could interfere with an SFN."""
        self.progress.repeat()
        near = sorted(set(self.near(sfn.members)).difference(sfn.members, without))
        return self.interferers_among(sfn, {index: sfn.listed[index] for index in near})

    def near(self, indices: Iterable[int]) -> list[int]:
        """Return the enabled transmitters within the model's range of any of these."""
        within = np.zeros(self.lon.size, bool)
        for i in indices:
            away_m, _ = geodesy.distance_and_azimuth(self.lon[i], self.lat[i], self.lon, self.lat)
            within |= away_m <= self.range_km * 1000
        return np.flatnonzero(within & self.enabled).tolist()

    def name(self, members: Sequence[int]) -> str:
        first = self.study.transmitters[members[0]].name
        return first if len(members) == 1 else f"the SFN of {first}"

    def find(self, which: str | int) -> list[int]:
        """Return the enabled rows of that name, or the one at that position (from 1)."""
        names, found = [t.name for t in self.study.transmitters], list[int]()
        if isinstance(which, str):
            alike = [i for i, name in enumerate(names) if name.casefold() == which.casefold()]
            found = [i for i in alike if names[i] == which and self.enabled[i]] or alike
            if not found and (not which.isdecimal() or len(which) > 9):
                hint = suggestion(which, names) if len(names) < 30 else "see `fieldcast check`"
                reason = f"no transmitter is named {which!r}; {hint}"
                raise InputError(Problem(reason, key="transmitter", value=which))
        found = found or [index_at(self.study, int(which) if isinstance(which, str) else which)]
        if not self.enabled[found].any():
            reason = f"{names[found[0]]} is disabled, so it plays no part; set enabled to true"
            raise InputError(Problem(reason, key="transmitter", value=which))
        return [index for index in found if self.enabled[index]]

    def channels(self, given: str | Sequence[str | int], system: str | None) -> dict[str, float]:
        """Return the centres in MHz, by channel, of a list such as "21-30,35" or "88-91.5"."""
        system, stated = system or self.criteria.system, self.study.service.channel_plan
        plan = canonical_plan(stated) if stated and not is_fm(system) else None
        plan = plan or default_plan(system, self.criteria.bandwidth_mhz)
        if plan is None:
            reason = "channel numbers have no meaning until service.channel_plan is given"
            raise InputError(Problem(reason, key="service.channel_plan"))
        text = given if isinstance(given, str) else ",".join(map(str, given))
        names: list[str] = []
        for item in filter(None, map(str.strip, text.translate(PLAIN).split(","))):
            first, _, last = (part.strip() for part in item.partition("-"))
            if plan == "fm" and last:
                between = fm_channels(first, last)
            elif not (first.isdecimal() and last.isdecimal() and len(item) < 20):
                between = [item]
            else:
                is_short = int(last) - int(first) < _MOST_CHANNELS
                between = [str(n) for n in range(int(first), int(last) + 1)] if is_short else []
            if not between:
                reason = f"channels: {item!r} is no range"
                example = "such as 98.1-99.5" if plan == "fm" else "such as 21-30"
                raise InputError(Problem(reason, key="channels", value=item, allowed=example))
            names += between
        if not names:
            reason = "no channel is allowed; give some, such as 21-30,35"
            raise InputError(Problem(reason, key="channels", value=given))
        found = sorted({find_channel(n, plan, system) for n in names}, key=lambda c: c.centre_mhz)
        return {channel.name: channel.centre_mhz for channel in found}


def as_list(which: str | int | Sequence[str | int]) -> list[str | int]:
    return list(which) if isinstance(which, Iterable) and not isinstance(which, str) else [which]
