"""The coverage that each network on a grid loses to interference, under any choice of channels.

Each transmitter has a row of fields for each channel that it may take. An *option* is one SFN on
one channel, and a plan is one option for each SFN.
"""

import functools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fieldcast.engine import (
    Evaluator,
    Fields,
    NetworkReceivers,
    SfnReceiver,
    SignalSet,
    Transmissions,
)
from fieldcast.planning import receiving
from fieldcast.planning.register import Register, ServiceSfn
from fieldcast.planning.searches.annealing import Conflicts
from fieldcast.study import Service, Transmitter
from fieldcast.summation.methods import power_sum_db
from fieldcast_base.errors import Problem, raise_problems
from fieldcast_base.vector_math import Doubles, Flags, Integers

_PAIR_PLACES = 256  # for the estimates that guide the search: four words of bits
_NEGLIGIBLE_DB = 30.0  # under both the noise and what a place can bear, an interferer is skipped
_SHORTFALLS_DB = np.resize(np.array([0, 1, 2, 3, 4, 6, 8, 12], np.float32), _PAIR_PLACES)
_REMEMBERED = 20_000


@dataclass(frozen=True)
class TunableSfn:
    """Transmitters that share a channel, and its candidates. With no `sfn`, they only interfere."""

    members: tuple[int, ...]
    sfn: ServiceSfn | None
    frequencies_mhz: tuple[float, ...]
    is_planned: bool


class Option(NamedTuple):
    """One SFN on one channel, and the rows of its fields."""

    tunable: int
    frequency_mhz: float
    rows: Integers


class ChannelLosses:
    """Gives the loss to interference of any plan, from fields that are computed once."""

    def __init__(
        self,
        register: Register,
        tunables: Sequence[TunableSfn],
        evaluator: Evaluator,
        weights: Doubles,
    ) -> None:
        self._register, self.tunables, self.weights = register, tunables, weights
        self.options: list[Option] = []
        self.choices: list[Integers] = []  # each SFN's options
        self._listed: list[Transmitter] = []
        for number, tunable in enumerate(tunables):
            self.choices.append(len(self.options) + np.arange(len(tunable.frequencies_mhz)))
            for at_mhz in tunable.frequencies_mhz:
                rows = len(self._listed) + np.arange(len(tunable.members), dtype=np.int32)
                self.options.append(Option(number, at_mhz, rows))
                tuned = {"frequency_mhz": at_mhz}
                self._listed += [
                    register.others[i].model_copy(update=tuned) for i in tunable.members
                ]
        self._option_of = np.repeat(
            np.arange(len(self.options)), [o.rows.size for o in self.options]
        )
        self._sfn_of = np.array([option.tunable for option in self.options])[self._option_of]
        self._fields = self._all_fields(evaluator)
        self._setups: dict[tuple[Service, float], NetworkReceivers] = {}
        self._unrated: dict[
            tuple[Service, float], dict[int, Problem]
        ] = {}  # rows that lack a ratio
        self._served = functools.lru_cache(_REMEMBERED)(self._assess)

        count = len(self.options)
        self.conflicts = Conflicts(
            np.zeros((count, count, _PAIR_PLACES // 64), np.uint64), np.zeros(count)
        )
        self._matters = np.zeros((count, count), bool)
        self._reach = [np.zeros(weights.size, bool)] * count  # served if nothing interfered
        self.networks: dict[str, list[int]] = defaultdict(list)
        for number, tunable in enumerate(tunables):
            register.progress("Comparing stations", number / len(tunables))
            if tunable.sfn and self._find_conflicts(number):
                self.networks[tunable.sfn.network].append(number)
        self._require_ratios()
        self._network_loss = functools.lru_cache(_REMEMBERED)(self._loss_of)

    def _require_ratios(self) -> None:
        """Refuse a pair with no ratio, unless the option serves nothing or the two never meet."""
        problems: dict[str, Problem] = {}
        for (number, at_mhz, _), reach in zip(self.options, self._reach, strict=True):
            sfn = self.tunables[number].sfn
            if sfn and reach.any():
                for row, missing in self._unrated[sfn.service, at_mhz].items():
                    if self._sfn_of[row] != number and missing.reason not in problems:
                        problems[missing.reason] = self._register.problem(
                            sfn, self._listed[row], missing
                        )
        if problems:
            raise_problems(problems.values())

    def _all_fields(self, evaluator: Evaluator) -> Fields:
        fields = Fields.empty(len(self._listed), self.weights.size)
        listed = Transmissions(self._listed, self._register.study.model)
        for number, option in enumerate(self.options):
            self._register.progress("Predicting fields", number / len(self.options))
            found = evaluator.fields(listed, option.rows.tolist())
            for table, values in zip(fields, found, strict=True):
                table[option.rows] = values
        return fields

    def _signal_set(self, option: int, on_air_rows: Flags) -> tuple[NetworkReceivers, SignalSet]:
        number, at_mhz, rows = self.options[option]
        sfn = self.tunables[number].sfn
        assert sfn is not None
        self._register.progress.repeat()
        if (key := (sfn.service, at_mhz)) not in self._setups:
            # One stand-in receiver gives this channel's ratios against every row.
            candidates = dict(enumerate(self._listed))
            interferers, self._unrated[key] = self._register.split_by_ratio(sfn, at_mhz, candidates)
            listed = [*self._listed, self._listed[rows[0]]]
            stand_in = replace(sfn, members=(len(self._listed),), listed=listed)
            self._setups[key] = NetworkReceivers(stand_in.as_wanted(interferers))
        criteria = self._setups[key].unpruned[0].criteria
        on_air = np.flatnonzero(on_air_rows[criteria.indices]).astype(np.int32)
        return self._setups[key], SignalSet(criteria, rows, on_air)

    def _tuned(
        self, option: int, others: Sequence[int], places: Integers
    ) -> tuple[SfnReceiver, Fields]:
        on_air_rows = np.zeros(len(self._listed), bool)
        for other in others:
            on_air_rows[self.options[other].rows] = True
        setup, signal_set = self._signal_set(option, on_air_rows)
        needs, (receiver,) = setup.receivers([signal_set])
        return receiver, Fields(
            *(table[needs.signals].take(places, axis=1) for table in self._fields)
        )

    def _find_conflicts(self, number: int) -> bool:
        """Find what an SFN could serve, and what each other option alone would take from that."""
        sfn, everywhere = self.tunables[number].sfn, np.arange(self.weights.size)
        assert sfn is not None
        for option in self.choices[number]:
            percent = receiving.percent_served(*self._tuned(option, (), everywhere))
            self._reach[option] = percent >= sfn.threshold_percent
        places = np.flatnonzero(np.any([self._reach[o] for o in self.choices[number]], axis=0))
        if not places.size:
            return False
        totals = np.cumsum(self.weights[places])
        share = totals[-1] / _PAIR_PLACES
        few = places[np.searchsorted(totals, (np.arange(_PAIR_PLACES) + 0.5) * share)]
        fields = receiving.columns(self._fields, few)
        self.conflicts.worth[self.choices[number]] = share
        for option in self.choices[number]:
            self._compare(option, few, fields, sfn.threshold_percent)
        return True

    def _compare(self, option: int, few: Integers, fields: Fields, threshold: float) -> None:
        """Estimate which of a few places each interferer would take, if it were the only one."""
        alone, own_fields = self._tuned(option, (), few)
        quiet = receiving.receive(alone, own_fields)
        wanted_db, echoes_db, _ = quiet.by_mast
        noise_dbuvm = alone.channel.receiver.min_field_dbuvm

        def bears(level_db: Doubles) -> Flags:
            nuisance_db = np.vstack([echoes_db, level_db], dtype=np.float32)
            return (
                alone.summation.assess(wanted_db.copy(), nuisance_db, noise_dbuvm)[0] >= threshold
            )

        bearable_db = receiving.bisect_highest(
            bears, noise_dbuvm - 30, noise_dbuvm + 98, few.size, 8
        ).astype(np.float32)
        setup, signal_set = self._signal_set(option, self._sfn_of != self.options[option].tunable)
        receiver = SfnReceiver(setup, signal_set, np.arange(len(self._listed) + 1, dtype=np.int32))
        received, own = receiving.receive(receiver, fields), receiver.members
        rows, antenna_db = receiver.signal_indices[own:], received.discrimination_db[own:]
        nuisance_db = received.nuisance_db[own:]
        # A signal from a wanted mast fades with it, and so can only use up the margin.
        margin_db = np.maximum(alone.outcome(quiet, threshold).margin_db, 0.01)
        spare_db = power_sum_db(wanted_db) + 10 * np.log10(1 - 10 ** (-margin_db / 10))
        over_db = nuisance_db - bearable_db
        shared = receiver.signals.on_wanted_mast[own:]
        over_db[shared] = nuisance_db[shared] - spare_db
        # So does attenuating against an overload.
        excess_db, rules = (
            receiving.overload_excess_db(receiver, fields),
            signal_set.criteria.overload,
        )
        over_db = np.maximum(
            over_db, excess_db - antenna_db - np.minimum(margin_db, rules.attenuator_db)
        )
        # Interferers add up, so one that comes near the limit counts at a share of the places.
        is_lost = self._reach[option][few] & (over_db > -_SHORTFALLS_DB)
        lost = np.packbits(is_lost, axis=1).view(np.uint64)
        np.bitwise_or.at(self.conflicts.bits[option], self._option_of[rows], lost)
        at_any_aim_db = nuisance_db + antenna_db if own > 1 else nuisance_db
        floor_db = np.maximum(bearable_db, noise_dbuvm) - _NEGLIGIBLE_DB
        matters = (at_any_aim_db > floor_db).any(axis=1)
        top_db = self._strongest_dbuvm[rows] - receiver.ratios.overload_dbuvm
        matters |= top_db > rules.harmless_below_db
        self._matters[option, self._option_of[rows[matters]]] = True

    @functools.cached_property
    def _strongest_dbuvm(self) -> np.ndarray:
        return self._fields.tropospheric_dbuvm.max(axis=1)

    def _assess(self, option: int, others: tuple[int, ...]) -> np.ndarray:
        """Return, packed into bits, the places that an option serves beside these others."""
        served, sfn = self._reach[option].copy(), self.tunables[self.options[option].tunable].sfn
        if sfn and others and served.any():
            receiver, fields = self._tuned(option, others, np.flatnonzero(served))
            served[served] = receiving.percent_served(receiver, fields) >= sfn.threshold_percent
        return np.packbits(served)

    def _masks(self, *cases: tuple[int, tuple[int, ...]]) -> tuple[Flags, Flags]:
        reach = functools.reduce(np.logical_or, [self._reach[option] for option, _ in cases])
        served = functools.reduce(np.bitwise_or, [self._served(*case) for case in cases])
        return reach, reach & ~np.unpackbits(served, count=reach.size).view(bool)

    def _loss_of(self, *cases: tuple[int, tuple[int, ...]]) -> float:
        return float(self.weights[self._masks(*cases)[1]].sum())

    def loss(self, plan: Integers) -> float:
        """Return the total loss, skipping interferers that are negligible everywhere."""
        matters = self._matters[np.ix_(plan, plan)]
        return sum(
            self._network_loss(*((int(plan[n]), tuple(plan[matters[n]].tolist())) for n in numbers))
            for numbers in self.networks.values()
        )

    def in_full(
        self, plan: Integers, without_planned: bool = False
    ) -> dict[str, tuple[Flags, Flags]]:
        """Return each network's places within reach, and those lost, with nothing skipped."""
        on_air = [
            n
            for n, tunable in enumerate(self.tunables)
            if not (without_planned and tunable.is_planned)
        ]
        return {
            name: self._masks(
                *((int(plan[n]), tuple(int(plan[m]) for m in on_air if m != n)) for n in numbers)
            )
            for name, numbers in self.networks.items()
        }
