"""A network: the wanted transmitters, their SFNs, and the interferers with their ratios."""

import functools
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fieldcast.criteria import Criteria, Protection, Receiver, resolve
from fieldcast.engine.fields.fading import MEDIAN_PERCENT
from fieldcast.engine.fields.masts import Mast
from fieldcast.engine.fields.models import ModelChoice, TextFile, model_class
from fieldcast.study import Model, Service, Study, Transmitter, radiation
from fieldcast.study.loader import read_user_ratios
from fieldcast.study.reading.files import decode, read_bytes
from fieldcast.study.transmitter import NO_PATTERN_FILES, located
from fieldcast.summation.methods import SFN_REFUSAL
from fieldcast_base.errors import InputError, Problem, check_range, raise_problems, suggestion
from fieldcast_base.text import printable, some
from fieldcast_base.vector_math import Doubles, Integers
from fieldcast_propagation.p1546 import curves, rows
from fieldcast_terrain import geodesy

MAX_SFN_SIZE = 1000
_LEAST_M_PER_DEG = 110_000  # of latitude
MAX_SIGNALS = 20_000  # that reach the map, on frequencies that matter
NEGLIGIBLE_DB = 20.0  # a nuisance field so far under the minimum field adds 1 % to the noise


@dataclass(frozen=True, eq=False)
class WantedChannel:
    """A wanted frequency, its receiver, and the ratio against each interferer."""

    frequency_mhz: float
    receiver: Receiver
    protections: dict[int, Protection]  # by position in the list


@dataclass(frozen=True)
class Sfn:
    """A single-frequency network. A lone transmitter is an SFN of one."""

    channel: WantedChannel
    members: tuple[int, ...]  # positions in the list


class Transmissions:
    """A list of transmitters and the settings of [model]: all that their fields depend on."""

    def __init__(self, transmitters: Sequence[Transmitter], model: Model) -> None:
        self.transmitters, self.model = transmitters, model
        self.mast = functools.cache(lambda index: mast_of(transmitters[index]))
        self.pattern = functools.cache(lambda index: radiation(transmitters[index]))

    def steady_percent(self, index: int) -> float:
        """Return the percentage of time of a transmitter's steady field."""
        return self.model.wanted_time_percent

    @functools.cached_property
    def models(self) -> list[ModelChoice]:
        """The propagation model for steady fields, and the one for tropospheric fields."""
        model = self.model
        names = model.propagation, model.interference_propagation or model.propagation
        known = [key for name in names for key in model_class(name).settings]
        for key in model.parameters.keys() - (set(known) - Model.model_fields.keys()):
            hint = "put it under [model]" if key in known else suggestion(key, known)
            reason = f"model.parameters has {key!r}; {hint}"
            raise InputError(Problem(reason, key="model.parameters"))
        choices = {name: _model_choice(name, model) for name in set(names)}
        return [choices[name] for name in names]


class Network(Transmissions):
    """Transmitters in their roles. Every order is by content, never by position in the list.

    Parameters
    ----------
    wanted, others
        Positions in the list. Those of `others` that are near enough in frequency interfere.
    as_sfn
        As `service.sfn`.
    deferred
        If it is given, it takes the problems in place of an error.
    away_km
        Each transmitter's distance from the receivers. With it, an interferer that has no ratio
        and is too weak to matter takes the worst ratio, and is no problem.
    """

    def __init__(
        self,
        transmitters: Sequence[Transmitter],
        model: Model,
        criteria: Criteria,
        wanted: Collection[int],
        others: Iterable[int] = (),
        as_sfn: bool | None = None,
        deferred: list[Problem] | None = None,
        away_km: Doubles | None = None,
    ) -> None:
        unset = criteria.model_defaults.keys() - model.model_fields_set
        model = model.model_copy(update={key: criteria.model_defaults[key].value for key in unset})
        super().__init__(transmitters, model)
        self._away_km = away_km
        self.criteria, wanted = criteria, set(wanted)
        ordered = sorted(sorted({*wanted, *others}), key=lambda i: _sort_key(transmitters[i]))
        members = self._sfn_members([index for index in ordered if index in wanted], as_sfn)
        problems = [] if deferred is None else deferred
        self.channels, self.sfns = list[WantedChannel](), list[Sfn]()
        for wanted_mhz, sfns in members.items():
            rivals = ordered if len(sfns) > 1 else [i for i in ordered if i not in sfns[0]]
            protections = self._protections(wanted_mhz, rivals, members, problems)
            channel = WantedChannel(wanted_mhz, criteria.receiver(wanted_mhz), protections)
            self.channels.append(channel)
            self.sfns += [Sfn(channel, tuple(sfn)) for sfn in sfns]
        self.has_sfn = any(len(sfn.members) > 1 for sfn in self.sfns)
        if self.has_sfn and model.summation == "simplified-multiplication":
            problems.append(Problem(f"model.summation: {SFN_REFUSAL}", key="model.summation"))
        if problems and deferred is None:
            raise_problems(problems)

        self.roles = ["ignored"] * len(transmitters)
        for index in (index for channel in self.channels for index in channel.protections):
            self.roles[index] = "interferer"
        for index in wanted:
            self.roles[index] = "wanted"
        self.signals = [index for index in ordered if self.roles[index] != "ignored"]
        self.wanted = [index for index in ordered if index in wanted]
        check_range("the number of transmitters that matter", len(self.signals), 1, MAX_SIGNALS, "")

    def steady_percent(self, index: int) -> float:
        """An interferer fades only with a wanted mast. Any other is at least at its median."""
        percent = self.model.wanted_time_percent
        if percent <= MEDIAN_PERCENT or self.shared_masts[index] in self.shared_masts[self.wanted]:
            return percent
        return MEDIAN_PERCENT

    @functools.cached_property
    def shared_masts(self) -> Integers:
        """For each position in the list, that of the first signal on the same mast."""
        firsts = np.arange(len(self.transmitters))
        if not self.model.mast_correlation:
            return firsts
        places = [(self.transmitters[i].lat, self.transmitters[i].lon) for i in self.signals]
        sites, listed_first, site_of = np.unique(
            places, axis=0, return_index=True, return_inverse=True
        )
        xyz_m, reach_m = geodesy.earth_centred_m(sites[:, 1], sites[:, 0]).T, self.model.same_mast_m
        joined = np.arange(len(sites))
        # Sites are sorted from south to north, so only the next few can be near.
        ends = np.searchsorted(sites[:, 0], sites[:, 0] + reach_m / _LEAST_M_PER_DEG, "right")
        for site in np.flatnonzero(ends > joined + 1).tolist():
            later = np.arange(site + 1, ends[site])
            near = np.linalg.norm(xyz_m[later] - xyz_m[site], axis=1) <= reach_m
            if joined[site] == site:
                joined[later[near & (joined[later] == later)]] = site
        firsts[self.signals] = np.array(self.signals)[listed_first[joined[site_of.ravel()]]]
        return firsts

    @classmethod
    def of(
        cls,
        study: Study,
        among: Iterable[int] | None = None,
        deferred: list[Problem] | None = None,
        away_km: Doubles | None = None,
    ) -> Self:
        """Return a study's network, of all its enabled transmitters or of some."""
        listed, criteria = study.transmitters, resolve_criteria(study.service)
        chosen = {i for i in (range(len(listed)) if among is None else among) if listed[i].enabled}
        wanted = chosen.intersection(wanted_indices(study, criteria))
        return cls(
            listed, study.model, criteria, wanted, chosen, study.service.sfn, deferred, away_km
        )

    def _sfn_members(self, wanted: list[int], as_sfn: bool | None) -> dict[float, list[list[int]]]:
        """Return the members of each SFN, by frequency."""
        criteria = self.criteria
        if as_sfn and not criteria.forms_sfn:
            reason = f"service.sfn is true, but {criteria.system} forms no SFN"
            raise InputError(Problem(reason, key="service.sfn"))
        members: dict[float, dict[str | int, list[int]]] = defaultdict(lambda: defaultdict(list))
        for index in wanted:
            t = self.transmitters[index]
            joins = criteria.forms_sfn and (t.sfn or as_sfn is not False)
            mhz = round(frequency_mhz(t), 4)
            sfn = members[mhz][(t.sfn or "").casefold() if joins else index]
            sfn.append(index)
            check_range(f"the size of the SFN on {mhz:g} MHz", len(sfn), 1, MAX_SFN_SIZE, "sites")
        return {mhz: list(sfns.values()) for mhz, sfns in members.items()}

    def _protections(
        self,
        wanted_mhz: float,
        others: list[int],
        all_wanted_mhz: Collection[float],
        problems: list[Problem],
    ) -> dict[int, Protection]:
        protections = {}
        for index in others:
            t = self.transmitters[index]
            found = tabulated_ratio(
                self.criteria, wanted_mhz, t.system, t.frequency_mhz, t.bandwidth_mhz
            )
            if t.protection_ratio_db is not None:  # one ratio cannot hold for every offset
                nearest_mhz = min(abs(frequency_mhz(t) - mhz) for mhz in all_wanted_mhz)
                if abs(frequency_mhz(t) - wanted_mhz) < nearest_mhz + 1e-3:
                    found = _stated(t.protection_ratio_db, found)
                elif isinstance(found, Problem):
                    hint = (
                        "its own ratio holds for the nearest wanted frequency only, so use the file"
                    )
                    found = Problem(f"{found}; {hint}", key=found.key)
            if isinstance(found, Problem):
                found = self._if_negligible(index, wanted_mhz) or found
            if isinstance(found, Problem):
                problems.append(located(found, t))
            elif found is not None:
                protections[index] = found
        return protections

    def _if_negligible(self, index: int, wanted_mhz: float) -> Protection | None:
        """Return the worst ratio for an interferer that stays well under the noise even with it.

        The interferer stays in the sums, so a path that beats this estimate errs on the safe side.
        """
        if self._away_km is None or self._away_km[index] < 1:
            return None
        t, ratio_db = self.transmitters[index], self.criteria.worst_ratio_db
        distance_km = np.array([min(self._away_km[index], curves.MAX_DISTANCE_KM)], np.float32)
        zeros, field_dbuvm = np.zeros_like(distance_km), np.empty_like(distance_km)
        highest_m = zeros + np.float32(curves.HEIGHTS_M[-1])
        over_land = rows.PathRows(distance_km, zeros, highest_m, zeros, zeros, zeros, zeros[:0])
        rows.RowModel(frequency_mhz(t), 1).fill(over_land, t.erp_kw, field_dbuvm)
        noise_dbuvm = self.criteria.receiver(wanted_mhz).min_field_dbuvm
        if field_dbuvm[0] + ratio_db > noise_dbuvm - NEGLIGIBLE_DB:
            return None
        source = (
            "an upper bound, as no source gives a ratio and the interferer is too weak to matter"
        )
        return Protection(ratio_db, source, "assumption")


def resolve_criteria(service: Service) -> Criteria:
    ratios_file = service.protection_ratios
    if ratios_file:  # the file may have changed since the last call
        return resolve(service, read_user_ratios(ratios_file))
    return _criteria_from_tables(service, frozenset(service.model_fields_set))


@functools.lru_cache(maxsize=64)
def _criteria_from_tables(service: Service, keys_given: frozenset[str]) -> Criteria:
    return resolve(service, ())


def frequency_mhz(transmitter: Transmitter) -> float:
    assert transmitter.frequency_mhz is not None  # a Study resolves channels
    return transmitter.frequency_mhz


def mast_of(t: Transmitter) -> Mast:
    even_m = None if t.effective_height_m is None else (t.effective_height_m,) * 36
    stated_m = t.effective_heights_m or even_m
    all_round_m = stated_m and (*stated_m, stated_m[0])
    heights_m = t.height_m, t.height_amsl_m, t.site_altitude_m, all_round_m
    return Mast(t.lon, t.lat, *heights_m, t.name, located(Problem(), t))


def omnidirectional_1_kw(t: Transmitter) -> Transmitter:
    """Return a transmitter with 1 kW in every direction."""
    return t.model_copy(update={"erp_kw": 1.0, **NO_PATTERN_FILES, "attenuations_db": None})


def wanted_indices(study: Study, criteria: Criteria) -> list[int]:
    """Return the positions in the list of the wanted network's enabled transmitters."""
    enabled = {i: t for i, t in enumerate(study.transmitters) if t.enabled}
    networks = {i: (t.network or "").casefold() for i, t in enabled.items()}
    chosen, system = study.service.network, criteria.system
    known = some(repr(t.network) for t in enabled.values() if t.network)
    if "" in networks.values():
        known += ". To choose those with no network, name one in their list's network column"
    named = [
        t for t in study.transmitters if (t.network or "").casefold() == (chosen or "").casefold()
    ]
    if not enabled or (chosen and named and not any(t.enabled for t in named)):
        raise InputError(Problem("every wanted transmitter is disabled", key="enabled"))
    if chosen is None or not any(networks.values()):
        if len(set(networks.values())) > 1:
            reason = f"service.network is needed to choose the wanted one of: {known}"
            raise InputError(Problem(reason, key="service.network"))
        # With no network to go by, other systems can only be interferers.
        if not (wanted := [i for i, t in enabled.items() if t.system in (None, system)]):
            reason = f"no transmitter has the service's system, {system}"
            raise InputError(Problem(reason, key="service.system"))
        return wanted
    if not (wanted := [i for i, name in networks.items() if name == chosen.casefold()]):
        reason = f"service.network is {chosen!r}, which no transmitter has"
        raise InputError(Problem(reason, key="service.network", value=chosen, allowed=known))
    if strangers := [enabled[i] for i in wanted if enabled[i].system not in (None, system)]:
        reason = "system is {}, but it is in the wanted network"
        raise_problems(
            located(
                Problem(reason.format(t.system), key="system", value=t.system, allowed=system), t
            )
            for t in strangers
        )
    return wanted


def _model_choice(name: str, model: Model) -> ModelChoice:
    values = {}
    for key, setting in model_class(name).settings.items():
        values[key] = getattr(model, key, model.parameters.get(key, setting.default))
        if setting.file_key and (path := getattr(model, setting.file_key)):
            if key in model.model_fields_set:
                reason = f"model has both {key} and {setting.file_key}"
                raise InputError(Problem(reason, key=f"model.{key}", allowed="one of them"))
            file = printable(path.name)
            values[key] = TextFile(file, decode(read_bytes(path), file).text)
    return ModelChoice(name, tuple(values.items()))


@functools.lru_cache(maxsize=2**16)
def tabulated_ratio(
    criteria: Criteria, wanted_mhz: float, *unwanted: str | float | None
) -> Protection | Problem | None:
    """Return the ratio, None if the offset is too large to matter, or why there is no ratio."""
    try:
        return criteria.protection(wanted_mhz, *unwanted)  # type: ignore[arg-type]
    except InputError as error:
        return error.problems[0]


def _stated(ratio_db: float, tabulated: Protection | Problem | None) -> Protection:
    """Return the user's own ratio. The receiver's overload threshold still holds."""
    stated = Protection(
        ratio_db=ratio_db, source="protection_ratio_db in the list", status="setting"
    )
    if isinstance(tabulated, Protection):
        return replace(stated, overload_dbm=tabulated.overload_dbm)
    return stated


def _sort_key(t: Transmitter) -> tuple[float, float, float, float, float, str]:
    return frequency_mhz(t), t.lon, t.lat, t.erp_kw, t.delay_us, t.name
