"""One group's receiver, set up once and then run on blocks of pixels."""

import math
from typing import NamedTuple

import numpy as np

from fieldcast.criteria import Antenna, Criteria
from fieldcast.engine import reception
from fieldcast.engine.fields import Fields
from fieldcast.engine.network import Group, frequency_mhz
from fieldcast.study import Study
from fieldcast.summation import echoes
from fieldcast.summation.methods import Summation, power_sum_db
from fieldcast.summation.sums import ABSENT_DB
from fieldcast_base.vector_math import Flags, Floats, Integers, f32

NEVER_DBUVM = 1e4


class Received(NamedTuple):
    """Rows are signals, in the order of `Tuner.signal_indices`, and columns are pixels."""

    strongest: Integers  # the member that the antenna points at
    discrimination_db: Floats
    useful_db: Floats  # members only
    nuisance_db: Floats  # for a member, that of its echo
    overloaded: Flags
    window_us: Floats  # each member's arrival, from the middle of the guard interval


class Tuner:
    def __init__(
        self, study: Study, criteria: Criteria, group: Group, rows: dict[int, int]
    ) -> None:
        model, receiver = study.model, group.receiver
        self.group, self.members = group, len(group.members)
        self.signal_indices = np.array([*group.members, *group.interferers], np.int32)
        transmitters = [study.transmitters[index] for index in self.signal_indices]
        delays_us = np.array([t.delay_us for t in transmitters[: self.members]])
        self.signals = reception.Signals(
            np.array(
                [rows.get(index, -1) for index in self.signal_indices], np.int32
            ),  # -1: not computed
            np.array(
                [reception.POLARIZATIONS.index(t.polarization) for t in transmitters], np.int32
            ),
            (delays_us - np.median(delays_us)).astype(
                np.float32
            ),  # small, so float32 is exact enough
        )
        self.curves_db = _antenna_curves_db(receiver.antenna) if receiver.antenna else None
        self.ratios = _ratios(study, group)
        self.summation = Summation(
            model.summation,
            criteria.sigma_db,
            receiver.entry_sigma_db,
            model.lnm_k,
            model.monte_carlo_samples,
            model.seed,
        )
        self.demodulator = None
        if criteria.timing and self.members > 1:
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

    def member_fields_dbuvm(self, fields: Fields, block: slice) -> Floats:
        return np.ascontiguousarray(fields.usual_dbuvm[self.signals.rows[: self.members], block])

    def receive(self, fields: Fields, block: slice) -> Received:
        signals, members, start = self.signals, self.members, block.start
        _, strongest = strongest_rows(self.member_fields_dbuvm(fields, block))
        shape = (signals.rows.size, strongest.size)
        discrimination_db, nuisance_db = np.zeros(shape, np.float32), np.empty(shape, np.float32)
        if self.curves_db is not None:
            reception.discriminate(
                self.curves_db, signals, fields, start, strongest, discrimination_db
            )
        arrivals = echoes.Arrivals(*np.empty((3, members, strongest.size), np.float32))
        reception.fill_arrivals(signals, fields, start, discrimination_db, arrivals)
        if self.demodulator:
            centre_us, useful_db = (
                np.empty(strongest.size, np.float32),
                np.empty_like(arrivals.usual_db),
            )
            echoes.place_window(self.demodulator, arrivals, centre_us)
            echoes.split_signals(
                self.demodulator, arrivals, centre_us, useful_db, nuisance_db[:members]
            )
        else:
            centre_us, useful_db, nuisance_db[:members] = (
                arrivals.time_us[0],
                arrivals.usual_db,
                ABSENT_DB,
            )
        overloaded = np.zeros(strongest.size, bool)
        wanted_dbuvm = power_sum_db(useful_db) if self.ratios.bend_slopes.size else useful_db[0]
        reception.fill_nuisance(
            signals,
            self.ratios,
            fields,
            start,
            discrimination_db,
            wanted_dbuvm,
            nuisance_db[members:],
            overloaded,
        )
        window_us = arrivals.time_us - centre_us
        return Received(strongest, discrimination_db, useful_db, nuisance_db, overloaded, window_us)


def strongest_rows(levels_db: Floats) -> tuple[Floats, Integers]:
    top_db, strongest = (
        np.empty(levels_db.shape[1], np.float32),
        np.empty(levels_db.shape[1], np.int32),
    )
    reception.find_strongest(levels_db, top_db, strongest)
    return top_db, strongest


def _antenna_curves_db(antenna: Antenna) -> Floats:
    same_db, stated_db = np.array(antenna.discrimination_db), antenna.opposite_polarization_db
    opposite_db = same_db if stated_db is None else np.full_like(same_db, stated_db)
    # A mixed signal is half of each, as under GE06.
    half_db = -10 * np.log10((10 ** (-same_db / 10) + 10 ** (-opposite_db / 10)) / 2)
    curves_db = np.array([same_db, opposite_db, half_db], np.float32)
    return curves_db[reception.CURVE_FOR.T].reshape(len(reception.POLARIZATIONS), -1)


def _ratios(study: Study, group: Group) -> reception.Ratios:
    protections, to_dbm = list(group.interferers.values()), group.receiver.dbm_minus_dbuvm
    points = max((len(p.by_wanted_level) for p in protections), default=0) or 1
    bend_dbuvm = np.zeros((len(protections), points), np.float32)
    bend_slopes = np.zeros((len(protections), points - 1), np.float32)
    rare_db, usual_db, overload_dbuvm = np.empty((3, len(protections)), np.float32)
    for i, (index, protection) in enumerate(group.interferers.items()):
        continuous_db, overload_dbm = protection.continuous_ratio_db, protection.overload_dbm
        rare_db[i], usual_db[i] = (
            protection.ratio_db,
            ABSENT_DB if continuous_db is None else continuous_db,
        )
        # An antenna of the same gain gathers less power from a field of higher frequency.
        aperture_db = 20 * math.log10(
            group.frequency_mhz / frequency_mhz(study.transmitters[index])
        )
        overload_dbuvm[i] = (
            NEVER_DBUVM if overload_dbm is None else overload_dbm - to_dbm - aperture_db
        )
        if protection.by_wanted_level:
            levels_dbm, ratios_db = np.array(protection.by_wanted_level).T
            rare_db[i] = ratios_db[0]
            bend_dbuvm[i] = levels_dbm[-1] - to_dbm
            bend_dbuvm[i, : levels_dbm.size] = levels_dbm - to_dbm
            bend_slopes[i, : levels_dbm.size - 1] = np.diff(ratios_db) / np.diff(levels_dbm)
    return reception.Ratios(rare_db, usual_db, overload_dbuvm, bend_dbuvm, bend_slopes)
