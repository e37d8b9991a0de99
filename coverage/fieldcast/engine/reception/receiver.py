"""The receiver of one SFN: set up once, and then run on blocks of pixels."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fieldcast.criteria import Antenna
from fieldcast.engine.network import Network, WantedChannel, frequency_mhz
from fieldcast.engine.reception import kernels
from fieldcast.engine.reception.signals import FieldNeeds, Fields
from fieldcast.summation import echoes
from fieldcast.summation.methods import Summation, power_sum_db
from fieldcast.summation.sums import ABSENT_DB
from fieldcast_base.vector_math import Flags, Floats, Integers, f32

NEVER_DBUVM = 1e4


class Reception(NamedTuple):
    """What a receiver gets. Rows follow `SfnReceiver.signal_indices`, and columns are pixels."""

    strongest: Integers  # the member that the antenna points at
    discrimination_db: Floats
    useful_db: Floats  # members only
    nuisance_db: Floats  # for a member, that of its echo
    overloaded: Flags
    arrival_us: Floats  # members only
    centre_us: Floats  # the arrival that falls in the middle of the guard interval


class ChannelCriteria:
    """The planning values of one wanted channel, as arrays. Ratios follow `indices`."""

    def __init__(self, network: Network, channel: WantedChannel) -> None:
        model, receiver, criteria = network.model, channel.receiver, network.criteria
        self.channel = channel
        self.indices = np.array(list(channel.protections), np.int32)  # positions in the list
        self.curves_db = _antenna_curves_db(receiver.antenna) if receiver.antenna else None
        self.ratios = _ratios(network, channel)
        self.summation = Summation(
            model.summation,
            criteria.sigma_db,
            receiver.entry_sigma_db,
            model.lnm_k,
            model.monte_carlo_samples,
            model.seed,
        )
        self.demodulator = None
        if criteria.timing:
            timing = criteria.timing
            self.demodulator = echoes.Demodulator(
                useful_us=f32(timing.useful_us),
                guard_us=f32(timing.guard_us),
                limit_us=f32(max(timing.limit_us, timing.guard_us)),
                strategy=echoes.STRATEGIES.index(model.fft_window),
                threshold=f32(10 ** (-model.window_threshold_db / 10)),
                cn_db=f32(criteria.cn_db),
                min_field_db=f32(receiver.min_field_dbuvm),
            )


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

    def needs(self, sets: Sequence[SignalSet], interference: bool = True) -> FieldNeeds:
        steady, tropospheric = np.zeros((2, self.delays_us.size), bool)
        for criteria, members, interferers in sets:
            steady[members] = True
            if interference:
                indices = criteria.indices[interferers]
                tropospheric[members] |= members.size > 1
                tropospheric[indices] = True
                steady[indices[criteria.ratios.steady_db[interferers] > ABSENT_DB]] = True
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
        delays_us = setup.delays_us[members]
        self.signals = kernels.SignalArrays(
            rows[self.signal_indices],
            setup.polarizations[self.signal_indices],
            (delays_us - delays_us.min()).astype(np.float32),  # small, so float32 will do
        )

    def member_fields_dbuvm(self, fields: Fields, block: slice) -> Floats:
        return np.ascontiguousarray(fields.steady_dbuvm[self.signals.rows[: self.members], block])

    def receive(self, fields: Fields, block: slice) -> Reception:
        signals, members, start = self.signals, self.members, block.start
        _, strongest = strongest_rows(self.member_fields_dbuvm(fields, block))
        shape = (signals.rows.size, strongest.size)
        discrimination_db, nuisance_db = np.zeros(shape, np.float32), np.empty(shape, np.float32)
        if self.curves_db is not None:
            kernels.discriminate(
                self.curves_db, signals, fields, start, strongest, discrimination_db
            )
        arrivals = echoes.Arrivals(*np.empty((3, members, strongest.size), np.float32))
        kernels.fill_arrivals(signals, fields, start, discrimination_db, arrivals)
        if self.demodulator:
            centre_us, useful_db = (
                np.empty(strongest.size, np.float32),
                np.empty_like(arrivals.steady_db),
            )
            echoes.place_window(self.demodulator, arrivals, centre_us)
            echoes.split_signals(
                self.demodulator, arrivals, centre_us, useful_db, nuisance_db[:members]
            )
        else:
            centre_us, useful_db, nuisance_db[:members] = (
                arrivals.time_us[0],
                arrivals.steady_db,
                ABSENT_DB,
            )
        overloaded = np.zeros(strongest.size, bool)
        wanted_dbuvm = power_sum_db(useful_db) if self.ratios.bend_slopes.size else useful_db[0]
        kernels.fill_nuisance(
            signals,
            self.ratios,
            fields,
            start,
            discrimination_db,
            wanted_dbuvm,
            nuisance_db[members:],
            overloaded,
        )
        return Reception(
            strongest,
            discrimination_db,
            useful_db,
            nuisance_db,
            overloaded,
            arrivals.time_us,
            centre_us,
        )


def strongest_rows(levels_db: Floats) -> tuple[Floats, Integers]:
    top_db, strongest = (
        np.empty(levels_db.shape[1], np.float32),
        np.empty(levels_db.shape[1], np.int32),
    )
    kernels.find_strongest(levels_db, top_db, strongest)
    return top_db, strongest


def _antenna_curves_db(antenna: Antenna) -> Floats:
    same_db, stated_db = np.array(antenna.discrimination_db), antenna.opposite_polarization_db
    opposite_db = same_db if stated_db is None else np.full_like(same_db, stated_db)
    # A mixed signal is half of each, as under GE06.
    half_db = -10 * np.log10((10 ** (-same_db / 10) + 10 ** (-opposite_db / 10)) / 2)
    curves_db = np.array([same_db, opposite_db, half_db], np.float32)
    return curves_db[kernels.CURVE_FOR.T].reshape(len(kernels.POLARIZATIONS), -1)


def _ratios(network: Network, channel: WantedChannel) -> kernels.RatioArrays:
    protections, to_dbm = list(channel.protections.values()), channel.receiver.dbm_minus_dbuvm
    points = max((len(p.by_wanted_level) for p in protections), default=0) or 1
    bend_dbuvm = np.zeros((len(protections), points), np.float32)
    bend_slopes = np.zeros((len(protections), points - 1), np.float32)
    tropospheric_db, steady_db, overload_dbuvm = np.empty((3, len(protections)), np.float32)
    for i, (index, protection) in enumerate(channel.protections.items()):
        continuous_db, overload_dbm = protection.continuous_ratio_db, protection.overload_dbm
        tropospheric_db[i], steady_db[i] = (
            protection.ratio_db,
            ABSENT_DB if continuous_db is None else continuous_db,
        )
        # An antenna of the same gain gathers less power from a field of higher frequency.
        aperture_db = 20 * math.log10(
            channel.frequency_mhz / frequency_mhz(network.transmitters[index])
        )
        overload_dbuvm[i] = (
            NEVER_DBUVM if overload_dbm is None else overload_dbm - to_dbm - aperture_db
        )
        if protection.by_wanted_level:
            levels_dbm, ratios_db = np.array(protection.by_wanted_level).T
            tropospheric_db[i] = ratios_db[0]
            bend_dbuvm[i] = levels_dbm[-1] - to_dbm
            bend_dbuvm[i, : levels_dbm.size] = levels_dbm - to_dbm
            bend_slopes[i, : levels_dbm.size - 1] = np.diff(ratios_db) / np.diff(levels_dbm)
    return kernels.RatioArrays(tropospheric_db, steady_db, overload_dbuvm, bend_dbuvm, bend_slopes)
