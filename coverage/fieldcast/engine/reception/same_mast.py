"""Combines the signals of each mast, which share a path and so rise and fall together.

With one random factor for each mast, the condition sum(C) >= N + sum(I) holds exactly when it
holds for each mast's balance, C - I. A positive balance is wanted, and a negative one a nuisance.
"""

from typing import NamedTuple

import numpy as np

from fieldcast.engine.reception.kernels import NEVER_DBUVM, SignalArrays
from fieldcast.engine.reception.signals import Fields
from fieldcast.summation.overload import TYPICAL_LOSS_Z, MastLevels, OverloadRules
from fieldcast.summation.sums import ABSENT_DB, PRESENT_ABOVE_DB
from fieldcast_base.jit import kernel, loop, scalar
from fieldcast_base.simd import larger
from fieldcast_base.vector_math import (
    Flags,
    Floats,
    Integers,
    Real,
    db_from_power,
    f32,
    i32,
    power_from_db,
)

RANGE_DB = 300.0  # on either side of the minimum field, which powers are relative to


class MastGroups(NamedTuple):
    """A receiver's signals by mast. The masts of the wanted signals come first."""

    signals: Integers  # in the order of their masts
    starts: Integers  # of each mast in `signals`, and the end
    is_single: Flags  # for each mast: the whole network has just one signal on it
    is_correlated: bool  # if not, each signal has a mast of its own, and an echo is independent


class SignalLevels(NamedTuple):
    """The median levels after the receiving antenna, with a row for each signal."""

    discrimination_db: Floats
    useful_db: Floats  # members only
    nuisance_db: Floats  # for a member, that of its echo
    overload_dbuvm: Floats  # one threshold for each interferer


class MastTotals(NamedTuple):
    """What the margin and the limiting factor need, at each place."""

    covered: Floats  # useful power spent on co-sited interferers, relative to the minimum field
    taken: Floats  # the same, but with all their nuisance if the SFN has only one mast
    top_excess_db: Floats


def group_by_mast(masts: Integers, signals_on_mast: Integers, is_correlated: bool) -> MastGroups:
    """Group signals by a number for each one's mast, in the order in which masts first appear."""
    _, firsts, which = np.unique(masts, return_index=True, return_inverse=True)
    order = np.argsort(firsts[which], kind="stable").astype(np.int32)
    starts = np.r_[np.flatnonzero(np.diff(masts[order], prepend=-1)), masts.size]
    is_single = signals_on_mast[masts[order[starts[:-1]]]] == 1
    return MastGroups(order, starts.astype(np.int32), is_single, is_correlated)


@scalar
def _power(level_db: Real) -> Real:
    power = power_from_db(min(max(level_db, f32(-RANGE_DB)), f32(RANGE_DB)))
    return power if level_db > f32(-2 * RANGE_DB) else f32(0)


@scalar
def _level_db(power: Real, reference_db: Real) -> Real:
    return reference_db + db_from_power(power) if power > f32(0) else f32(ABSENT_DB)


@loop
def _add_power(level_db: Floats, reference_db: Real, total: Floats) -> None:
    for i in range(total.size):
        total[i] += _power(level_db[i] - reference_db)


@loop
def _add_enhanced(
    level_db: Floats, steady_db: Floats, tropospheric_db: Floats, reference_db: Real, total: Floats
) -> None:
    for i in range(total.size):
        rise_db = max(tropospheric_db[i] - steady_db[i], f32(0))
        total[i] += _power(level_db[i] + rise_db - reference_db)


@loop
def _follow_excess(field_dbuvm: Floats, loss_db: Floats, limit_dbuvm: Real, out_db: Floats) -> None:
    for i in range(out_db.size):
        out_db[i] = larger(out_db[i], field_dbuvm[i] - loss_db[i] - limit_dbuvm)


@loop
def _add_attenuation(
    rules: OverloadRules, excess_db: Floats, top_db: Floats, steady: Floats, enhanced: Floats
) -> None:
    """Add the noise that attenuating costs. It follows the strong signal, so it is a nuisance."""
    typical_db, reached = f32(TYPICAL_LOSS_Z) * rules.sigma_db, i32(0)
    for i in range(excess_db.size):
        top_db[i] = larger(top_db[i], excess_db[i])
        reached |= i32(excess_db[i] > -typical_db)
    if not reached or rules.is_step:
        return
    scale = power_from_db(-typical_db)
    for i in range(excess_db.size):
        needed_db = min(excess_db[i] + typical_db, rules.attenuator_db)
        added = (power_from_db(needed_db) - f32(1)) * scale if needed_db > f32(0) else f32(0)
        steady[i], enhanced[i] = steady[i] + added, enhanced[i] + added


@loop
def _balance(
    sums: Floats,
    netted: Real,
    is_alone: bool,
    reference_db: Real,
    wanted_db: Floats,
    nuisance_db: Floats,
    totals: MastTotals,
) -> None:
    """Set a wanted mast's echoes, and then its interferers, against its useful power."""
    beyond = f32(0) if is_alone else f32(1)  # a lone mast that is swamped has failed anyway
    for i in range(wanted_db.size):
        useful, echo, steady, enhanced = sums[0, i], sums[1, i], sums[2, i], sums[3, i]
        cancelled = netted * min(useful, echo)
        available = useful - cancelled
        taken = min(steady, available)
        excess = enhanced * (steady - taken) / max(steady, f32(1e-35))
        wanted_db[i] = _level_db(available - taken, reference_db)
        nuisance_db[i] = _level_db(echo - cancelled + beyond * excess, reference_db)
        totals.covered[i] += taken
        totals.taken[i] += steady - beyond * (steady - taken)


@loop
def _net_own_echo(
    useful_db: Floats, echo_db: Floats, netted: bool, wanted_db: Floats, nuisance_db: Floats
) -> None:
    """The balance of a mast that has one wanted signal and no other."""
    in_two_parts = i32(0)
    for i in range(wanted_db.size):
        wanted_db[i], nuisance_db[i] = useful_db[i], echo_db[i]
        in_two_parts |= i32(min(useful_db[i], echo_db[i]) > f32(PRESENT_ABOVE_DB))
    for i in range(wanted_db.size if netted and in_two_parts else 0):
        lead_db = useful_db[i] - echo_db[i]
        net_db = max(useful_db[i], echo_db[i]) + db_from_power(
            f32(1) - power_from_db(-abs(lead_db))
        )
        is_split = min(useful_db[i], echo_db[i]) > f32(PRESENT_ABOVE_DB)
        wanted = net_db if lead_db > f32(0) else f32(ABSENT_DB)
        nuisance = f32(ABSENT_DB) if lead_db > f32(0) else net_db
        wanted_db[i], nuisance_db[i] = (
            wanted if is_split else useful_db[i],
            nuisance if is_split else echo_db[i],
        )


@loop
def _copy(values: Floats, out: Floats) -> None:
    for i in range(out.size):
        out[i] = values[i]


@loop
def _write_levels(power: Floats, reference_db: Real, level_db: Floats) -> None:
    for i in range(level_db.size):
        level_db[i] = _level_db(power[i], reference_db)


@kernel
def combine(
    groups: MastGroups,
    signals: SignalArrays,
    rules: OverloadRules,
    fields: Fields,
    start: int,
    levels: SignalLevels,
    out: MastLevels,
    totals: MastTotals,
) -> None:
    """Write each mast's levels, and the totals."""
    members, wanted_masts = levels.useful_db.shape[0], out.wanted_db.shape[0]
    places, noise_db = totals.taken.size, rules.min_field_db
    sums = np.empty((4, places), np.float32)
    for i in range(places):
        totals.covered[i], totals.taken[i], totals.top_excess_db[i] = 0, 0, ABSENT_DB
    for mast in range(groups.starts.size - 1):
        excess_db = out.excess_db[mast]
        for i in range(places):
            excess_db[i] = ABSENT_DB
        signal = groups.signals[groups.starts[mast]]
        level_db, is_single = levels.nuisance_db[signal], groups.is_single[mast]
        if is_single and signal < members:
            useful_db, netted = levels.useful_db[signal], groups.is_correlated
            _net_own_echo(useful_db, level_db, netted, out.wanted_db[mast], out.nuisance_db[mast])
            continue
        if is_single and levels.overload_dbuvm[signal - members] >= NEVER_DBUVM:
            _copy(level_db, out.nuisance_db[mast])
            continue
        for i in range(places):
            sums[0, i], sums[1, i], sums[2, i], sums[3, i] = 0, 0, 0, 0
        for position in range(groups.starts[mast], groups.starts[mast + 1]):
            signal = groups.signals[position]
            level_db, row = levels.nuisance_db[signal], signals.rows[signal]
            if signal < members:
                _add_power(levels.useful_db[signal], noise_db, sums[0])
                _add_power(level_db, noise_db, sums[1])
                continue
            tropospheric = fields.tropospheric_dbuvm[row, start:]
            limit_dbuvm = levels.overload_dbuvm[signal - members]
            _follow_excess(tropospheric, levels.discrimination_db[signal], limit_dbuvm, excess_db)
            _add_power(level_db, noise_db, sums[2])
            if mast < wanted_masts:
                steady = fields.steady_dbuvm[row, start:]
                _add_enhanced(level_db, steady, tropospheric, noise_db, sums[3])
        _add_attenuation(rules, excess_db, totals.top_excess_db, sums[2], sums[3])
        if mast < wanted_masts:
            netted, rows = f32(groups.is_correlated), (out.wanted_db[mast], out.nuisance_db[mast])
            _balance(sums, netted, wanted_masts == 1, noise_db, rows[0], rows[1], totals)
        else:
            _write_levels(sums[2], noise_db, out.nuisance_db[mast])
    for i in range(places):  # the sums need some wanted field, however weak
        out.wanted_db[0, i] = larger(out.wanted_db[0, i], noise_db - f32(RANGE_DB))
