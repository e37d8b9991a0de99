"""The receiver's kernels: antenna discrimination, arrival times and nuisance fields."""

from typing import NamedTuple

import numpy as np

from fieldcast.engine.reception.signals import Fields
from fieldcast.summation.echoes import Arrivals
from fieldcast.summation.sums import ABSENT_DB
from fieldcast_base.jit import kernel, loop
from fieldcast_base.simd import larger
from fieldcast_base.vector_math import Flags, Floats, Integers, clamp, f32, i32, lerp, u32

POLARIZATIONS = ("H", "V", "M")
US_PER_KM = 1e9 / 299_792_458
NEVER_DBUVM = 1e4  # the overload threshold of a signal that has none
CURVE_POINTS = 181  # one for each degree off the antenna's axis
SAME, OPPOSITE, HALF_OPPOSITE = range(3)
# Which curve applies, by the antenna's polarisation and the signal's. An antenna aimed at a mixed
# signal has no known polarisation, so only its directivity counts.
CURVE_FOR = np.array([[SAME, OPPOSITE, HALF_OPPOSITE], [OPPOSITE, SAME, HALF_OPPOSITE], [SAME] * 3])


class SignalArrays(NamedTuple):
    """The signals at one SFN's receiver: its members first, then the interferers."""

    rows: Integers  # in Fields
    polarizations: Integers
    delays_us: Floats  # of the members
    on_wanted_mast: Flags


class RatioArrays(NamedTuple):
    """The protection ratios and overload thresholds, with one element for each interferer."""

    tropospheric_db: Floats
    steady_db: Floats  # analogue's continuous ratio; ABSENT_DB if there is none
    overload_dbuvm: Floats
    bend_dbuvm: Floats  # wanted levels, ascending, between which the ratio changes ...
    bend_slopes: Floats  # ... by this many dB for each dB


@loop
def _follow_strongest(level_db: Floats, member: int, top_db: Floats, strongest: Integers) -> None:
    for i in range(top_db.size):
        strongest[i] = max(strongest[i], i32(member) if level_db[i] > top_db[i] else i32(0))
        top_db[i] = larger(top_db[i], level_db[i])


@kernel
def find_strongest(levels_db: Floats, top_db: Floats, strongest: Integers) -> None:
    """Write each place's highest level and its row; the first row wins a tie."""
    for i in range(top_db.size):
        top_db[i], strongest[i] = ABSENT_DB, 0
    for row in range(levels_db.shape[0]):
        _follow_strongest(levels_db[row], row, top_db, strongest)


@loop
def _read_curves(
    curves_db: Floats, bearing_deg: Floats, aim_deg: Floats, aimed_as: Integers, out_db: Floats
) -> None:
    for i in range(out_db.size):
        apart_deg = abs(bearing_deg[i] - aim_deg[i])
        off_axis_deg = clamp(min(apart_deg, f32(360) - apart_deg), f32(0), f32(179.999))
        before = i32(off_axis_deg)
        cell = u32(aimed_as[i] + before)
        out_db[i] = lerp(curves_db[cell], curves_db[cell + u32(1)], off_axis_deg - f32(before))


@kernel
def discriminate(
    curves_db: Floats,
    signals: SignalArrays,
    fields: Fields,
    start: int,
    aim: Integers,
    out_db: Floats,
) -> None:
    """Point the antenna at a member, and write what it takes off each signal.

    `curves_db` has a row for each polarisation of signal, holding a curve for each of antenna.
    """
    aim_deg, aimed_as = np.empty(aim.size, np.float32), np.empty(aim.size, np.int32)
    for i in range(aim.size):
        aim_deg[i] = fields.bearing_deg[signals.rows[aim[i]], start + i]
        aimed_as[i] = signals.polarizations[aim[i]] * CURVE_POINTS
    for signal in range(signals.rows.size):
        bearing_deg = fields.bearing_deg[signals.rows[signal], start:]
        _read_curves(
            curves_db[signals.polarizations[signal]], bearing_deg, aim_deg, aimed_as, out_db[signal]
        )


@kernel
def fill_arrivals(
    signals: SignalArrays, fields: Fields, start: int, discrimination_db: Floats, out: Arrivals
) -> None:
    for member in range(signals.delays_us.size):
        row, delay_us = signals.rows[member], signals.delays_us[member]
        steady, tropospheric = (
            fields.steady_dbuvm[row, start:],
            fields.tropospheric_dbuvm[row, start:],
        )
        distance_km, loss_db = fields.distance_km[row, start:], discrimination_db[member]
        for i in range(loss_db.size):
            out.time_us[member, i] = distance_km[i] * f32(US_PER_KM) + delay_us
        for i in range(loss_db.size):
            out.steady_db[member, i], out.tropospheric_db[member, i] = (
                steady[i] - loss_db[i],
                tropospheric[i] - loss_db[i],
            )


@loop
def _nuisance_row(
    ratios: RatioArrays,
    interferer: int,
    steady_dbuvm: Floats,
    tropospheric_dbuvm: Floats,
    loss_db: Floats,
    wanted_dbuvm: Floats,
    out_db: Floats,
) -> None:
    tropospheric_db, steady_db = ratios.tropospheric_db[interferer], ratios.steady_db[interferer]
    for i in range(out_db.size):
        # BT.1368-10 Annex 8: the worse of tropospheric and continuous interference.
        worse_db = max(tropospheric_dbuvm[i] + tropospheric_db, steady_dbuvm[i] + steady_db)
        out_db[i] = worse_db - loss_db[i]
    for bend in range(ratios.bend_slopes.shape[1]):
        low_dbuvm, high_dbuvm = (
            ratios.bend_dbuvm[interferer, bend],
            ratios.bend_dbuvm[interferer, bend + 1],
        )
        slope = ratios.bend_slopes[interferer, bend]
        for i in range(out_db.size):
            out_db[i] += slope * (clamp(wanted_dbuvm[i], low_dbuvm, high_dbuvm) - low_dbuvm)


@kernel
def fill_nuisance(
    signals: SignalArrays,
    ratios: RatioArrays,
    fields: Fields,
    start: int,
    discrimination_db: Floats,
    wanted_dbuvm: Floats,
    out_db: Floats,
) -> None:
    """Handbook section 7.7: field + protection ratio - antenna discrimination."""
    for interferer in range(ratios.tropospheric_db.size):
        signal = signals.delays_us.size + interferer
        row = signals.rows[signal]
        steady, tropospheric = (
            fields.steady_dbuvm[row, start:],
            fields.tropospheric_dbuvm[row, start:],
        )
        if signals.on_wanted_mast[signal]:  # it is enhanced only when the wanted signal is
            tropospheric = steady
        elif ratios.steady_db[interferer] <= ABSENT_DB:  # the steady field may not be written
            steady = tropospheric
        loss_db, row_db = discrimination_db[signal], out_db[interferer]
        _nuisance_row(ratios, interferer, steady, tropospheric, loss_db, wanted_dbuvm, row_db)
