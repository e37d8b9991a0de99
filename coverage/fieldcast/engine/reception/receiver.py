"""The receiver of one SFN: set up once, and then run on blocks of pixels."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fieldcast.engine.network import Network
from fieldcast.engine.reception import aiming, kernels, same_mast
from fieldcast.engine.reception.channel import ChannelCriteria
from fieldcast.engine.reception.signals import FieldNeeds, Fields
from fieldcast.summation import echoes, overload
from fieldcast.summation.methods import power_sum_db
from fieldcast.summation.sums import ABSENT_DB, PRESENT_ABOVE_DB
from fieldcast_base.vector_math import Flags, Floats, Integers, f32


class Reception(NamedTuple):
    """What a receiver gets. Rows follow `SfnReceiver.signal_indices`, and columns are pixels."""

    server: Integers  # the member that is strongest after the antenna
    discrimination_db: Floats
    useful_db: Floats  # members only
    nuisance_db: Floats  # for a member, that of its echo
    arrival_us: Floats  # members only
    centre_us: Floats  # the arrival that falls in the middle of the guard interval
    by_mast: overload.MastLevels
    totals: same_mast.MastTotals


class Outcome(NamedTuple):
    """How well each place is served."""

    percent: Floats
    margin_db: Floats  # empty if no threshold was given
    overloaded: Flags  # where no attenuator clears the overload, and that is the main trouble


class SignalSet(NamedTuple):
    """The signals that one SFN's receiver takes into account."""

    criteria: ChannelCriteria
    members: Integers  # positions in the list
    interferers: Integers  # positions in the criteria's arrays


class NetworkReceivers:
    """A network as arrays, from which receivers are made for any choice of its signals."""

    def __init__(self, network: Network) -> None:
        self.network, transmitters = network, network.transmitters
        self.polarizations = np.array(
            [kernels.POLARIZATIONS.index(t.polarization) for t in transmitters], np.int32
        )
        self.delays_us = np.array([t.delay_us for t in transmitters])
        self.signals_on_mast = np.bincount(network.shared_masts)
        self.criteria = {channel: ChannelCriteria(network, channel) for channel in network.channels}

    @functools.cached_property
    def unpruned(self) -> list[SignalSet]:
        """Each of the network's SFNs, with every signal that can disturb it."""
        sets = []
        for sfn in self.network.sfns:
            criteria, members = self.criteria[sfn.channel], np.array(sfn.members, np.int32)
            others = np.flatnonzero(~np.isin(criteria.indices, members)).astype(np.int32)
            sets.append(SignalSet(criteria, members, others))
        return sets

    def share_masts(self, indices: Integers, members: Integers) -> Flags:
        """Tell which of some transmitters stand on the mast of one of these members."""
        has_member = np.zeros(self.delays_us.size, bool)
        has_member[self.network.shared_masts[members]] = True
        return has_member[self.network.shared_masts[indices]]

    def needs(self, sets: Sequence[SignalSet], interference: bool = True) -> FieldNeeds:
        steady, tropospheric = np.zeros((2, self.delays_us.size), bool)
        for criteria, members, interferers in sets:
            steady[members] = True
            if interference:
                indices = criteria.indices[interferers]
                tropospheric[members] |= members.size > 1
                tropospheric[indices] = True
                steady[indices[criteria.ratios.steady_db[interferers] > ABSENT_DB]] = True
                steady[indices[self.share_masts(indices, members)]] = True
        times = (set(np.flatnonzero(flags).tolist()) for flags in (steady, tropospheric))
        return FieldNeeds(np.flatnonzero(steady | tropospheric).tolist(), *times)

    def receivers(
        self, sets: Sequence[SignalSet], interference: bool = True
    ) -> tuple[FieldNeeds, list["SfnReceiver"]]:
        """Return the fields that these SFNs need, and a receiver for each that reads them."""
        needs, rows = self.needs(sets, interference), np.zeros(self.delays_us.size, np.int32)
        rows[needs.signals] = np.arange(len(needs.signals))
        return needs, [SfnReceiver(self, signal_set, rows) for signal_set in sets]


class SfnReceiver:
    """A receiver tuned to one SFN. `rows` gives the row in Fields of each position in the list."""

    def __init__(self, setup: NetworkReceivers, signal_set: SignalSet, rows: Integers) -> None:
        criteria, members, interferers = signal_set
        self.channel, self.members = criteria.channel, members.size
        self.curves_db, self.summation = criteria.curves_db, criteria.summation
        self.demodulator = criteria.demodulator if members.size > 1 else None
        self.ratios = kernels.RatioArrays(*(values[interferers] for values in criteria.ratios))
        self.signal_indices = np.concatenate([members, criteria.indices[interferers]])
        delays_us, model = setup.delays_us[members], setup.network.model
        self.signals = kernels.SignalArrays(
            rows[self.signal_indices],
            setup.polarizations[self.signal_indices],
            (delays_us - delays_us.min()).astype(np.float32),  # small, so float32 will do
            setup.share_masts(self.signal_indices, members),
        )
        masts = setup.network.shared_masts[self.signal_indices]
        self.masts = same_mast.group_by_mast(masts, setup.signals_on_mast, model.mast_correlation)
        self.wanted_masts, self._overload = np.unique(masts[: members.size]).size, criteria.overload
        self.by_natural_server = model.cause == "natural-server"
        self._gains = criteria.gains
        can_aim = self.curves_db is not None and model.aiming == "best-reception"
        self._aims = min(members.size, aiming.AIMS_TRIED) if can_aim else 1

    def member_fields_dbuvm(self, fields: Fields, block: slice) -> Floats:
        return np.ascontiguousarray(fields.steady_dbuvm[self.signals.rows[: self.members], block])

    def percent_served(self, fields: Fields, block: slice) -> Floats:
        """Return the location probability, with the antenna at its best."""
        return self._best_aim(fields, block)[1]

    def receive(self, fields: Fields, block: slice) -> Reception:
        """Return what reaches the receiver, with the antenna at its best."""
        if self._aims > 1:
            aim, _ = self._best_aim(fields, block)
        else:
            _, aim = strongest_rows(self.member_fields_dbuvm(fields, block))
        return self._aimed(self.signals, fields, block.start, aim)

    def _best_aim(self, fields: Fields, block: slice) -> tuple[Integers, Floats]:
        """Return the member to point the antenna at, and the location probability that it gives."""
        if self._aims == 1:
            _, aim = strongest_rows(self.member_fields_dbuvm(fields, block))
            return aim, self.outcome(self._aimed(self.signals, fields, block.start, aim)).percent
        shape, noise_dbuvm = (
            (self._aims, block.stop - block.start),
            self.channel.receiver.min_field_dbuvm,
        )
        aims = aiming.Aims(np.empty(shape, np.int32), np.empty(shape, np.float32))
        aiming.rate(
            self._gains, self.signals, self.ratios, f32(noise_dbuvm), fields, block.start, aims
        )
        # The strongest site is tried first, unless another is clearly better.
        aims.rating_db[0] += aiming.RATING_SLACK_DB
        _, first = strongest_rows(aims.rating_db)
        aims.rating_db[0] -= aiming.RATING_SLACK_DB
        everywhere = np.arange(first.size)
        aim, aims.rating_db[first, everywhere] = aims.members[first, everywhere], ABSENT_DB
        received = self._aimed(self.signals, fields, block.start, aim)
        percent = self.outcome(received).percent
        rank, places = np.nonzero(aims.rating_db > self._rating_to_beat_db(received, percent))
        if places.size:
            rows, tried = self.signals.rows, aims.members[rank, places]
            some = Fields.empty(rows.size, places.size)
            aiming.take_places(fields, rows, self.members, places + block.start, some)
            signals = self.signals._replace(rows=np.arange(rows.size, dtype=np.int32))
            found = self.outcome(self._aimed(signals, some, 0, tried)).percent
            for row in range(self._aims):  # in order, so that the stronger site wins a tie
                better = np.flatnonzero((rank == row) & (found > percent[places]))
                aim[places[better]], percent[places[better]] = tried[better], found[better]
        return aim, percent

    def _rating_to_beat_db(self, received: Reception, percent: Floats) -> Floats:
        """Return the rating over which another aim may do better than this one."""
        how, by_mast = self.summation, received.by_mast
        noise_row_db = np.full((1, percent.size), self.channel.receiver.min_field_dbuvm, np.float32)
        unwanted_db = power_sum_db(np.vstack([noise_row_db, power_sum_db(by_mast.nuisance_db)]))
        ratio_db = power_sum_db(by_mast.wanted_db) - unwanted_db - f32(aiming.RATING_SLACK_DB)
        ratio_db[received.totals.top_excess_db > self._overload.harmless_below_db] = ABSENT_DB
        ratio_db[percent >= aiming.GOOD_ENOUGH_PERCENT] = -ABSENT_DB
        return np.maximum(
            ratio_db, -aiming.HOPELESS_Z * math.hypot(how.sigma_db, how.total_sigma_db)
        )

    def _aimed(
        self, signals: kernels.SignalArrays, fields: Fields, start: int, aim: Integers
    ) -> Reception:
        members, places = self.members, aim.size
        discrimination_db, nuisance_db = np.empty((2, signals.rows.size, places), np.float32)
        if self.curves_db is None:
            discrimination_db[:] = 0
        else:
            kernels.discriminate(self.curves_db, signals, fields, start, aim, discrimination_db)
        arrivals = echoes.Arrivals(*np.empty((3, members, places), np.float32))
        kernels.fill_arrivals(signals, fields, start, discrimination_db, arrivals)
        if self.demodulator:
            centre_us, useful_db = np.empty(places, np.float32), np.empty_like(arrivals.steady_db)
            echoes.place_window(self.demodulator, arrivals, centre_us)
            echoes.split_signals(
                self.demodulator, arrivals, centre_us, useful_db, nuisance_db[:members]
            )
        else:
            centre_us, useful_db = arrivals.time_us[0], arrivals.steady_db
            nuisance_db[:members] = ABSENT_DB
        wanted_dbuvm = power_sum_db(useful_db) if self.ratios.bend_slopes.size else useful_db[0]
        kernels.fill_nuisance(
            signals,
            self.ratios,
            fields,
            start,
            discrimination_db,
            wanted_dbuvm,
            nuisance_db[members:],
        )
        by_mast = overload.MastLevels(
            np.empty((self.wanted_masts, places), np.float32),
            *np.empty((2, self.masts.starts.size - 1, places), np.float32),
        )
        totals = same_mast.MastTotals(*np.empty((3, places), np.float32))
        rows_db = discrimination_db, useful_db, nuisance_db
        levels = same_mast.SignalLevels(*rows_db, self.ratios.overload_dbuvm)
        same_mast.combine(
            self.masts, signals, self._overload, fields, start, levels, by_mast, totals
        )
        server = strongest_rows(arrivals.steady_db)[1] if self._aims > 1 else aim
        return Reception(server, *rows_db, arrivals.time_us, centre_us, by_mast, totals)

    def outcome(self, received: Reception, threshold_percent: float | None = None) -> Outcome:
        by_mast, totals = received.by_mast, received.totals
        noise_dbuvm = self.channel.receiver.min_field_dbuvm
        percent, margin_db = self.summation.assess(
            _present(by_mast.wanted_db),
            _present(by_mast.nuisance_db),
            noise_dbuvm,
            threshold_percent,
        )
        if threshold_percent is not None:
            nets_echoes = self.masts.is_correlated and self.members > 1
            margin_db = _gross_margin_db(received, margin_db, noise_dbuvm, nets_echoes)
        overloaded = np.zeros(percent.size, bool)
        outputs = f32(threshold_percent or 50), percent, margin_db, overloaded
        overload.apply(self._overload, by_mast, totals.top_excess_db, *outputs)
        return Outcome(percent, margin_db, overloaded)


def _present(levels_db: Floats) -> Floats:
    """Copy the rows that are there at some pixel. The others would change no result."""
    return levels_db[levels_db.max(axis=1) > PRESENT_ABOVE_DB]


def _gross_margin_db(
    received: Reception, net_margin_db: Floats, noise_dbuvm: float, nets_echoes: bool
) -> Floats:
    """Turn the margin of the masts' balances into that of the useful signals themselves."""
    covered, taken, _ = received.totals
    wanted_db, echo_rows_db = received.by_mast.wanted_db, received.nuisance_db
    echo_rows_db = echo_rows_db[: len(received.useful_db)]
    if nets_echoes:  # or a signal that just cancels itself would fall short without limit
        cancelled_db = power_sum_db(np.minimum(received.useful_db, echo_rows_db))
        short = np.flatnonzero((net_margin_db < 0) & (cancelled_db > PRESENT_ABOVE_DB))
        cancelled = np.zeros_like(taken)
        cancelled[short] = 10 ** ((cancelled_db[short] - noise_dbuvm) / 10)
        covered, taken = covered + cancelled, taken + cancelled
    is_lost = wanted_db.max(axis=0) < noise_dbuvm - same_mast.RANGE_DB + 1
    odd = np.flatnonzero((taken > 0) | is_lost)
    if odd.size:
        net_db = power_sum_db(wanted_db.take(odd, axis=1)).astype(float) - noise_dbuvm
        needed = 10 ** ((net_db - net_margin_db[odd]) / 10) + taken[odd]
        gross = np.where(is_lost[odd], 0, 10 ** (net_db / 10)) + covered[odd]
        # Where the window misses every signal, the margin is the shortfall against their echoes.
        echoes_db = power_sum_db(echo_rows_db.take(odd, axis=1))
        missed = np.minimum(10 ** ((echoes_db - noise_dbuvm).astype(float) / 10), needed / 2)
        ratio = np.where(gross > 0, gross, missed) / needed
        net_margin_db[odd] = 10 * np.log10(np.maximum(ratio, 1e-30))
    return net_margin_db


def strongest_rows(levels_db: Floats) -> tuple[Floats, Integers]:
    top_db, strongest = (
        np.empty(levels_db.shape[1], np.float32),
        np.empty(levels_db.shape[1], np.int32),
    )
    kernels.find_strongest(levels_db, top_db, strongest)
    return top_db, strongest
