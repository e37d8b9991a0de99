"""How an OFDM receiver places its FFT window, and what that makes of each SFN signal.

The weighting and the strategies are those of EBU Technical Review 295, and are unverified.
A window is given by its centre: the arrival time that falls in the middle of the guard interval.
"""

from typing import NamedTuple

import numpy as np

from fieldcast.summation.sums import ABSENT_DB
from fieldcast_base.jit import kernel, loop, scalar
from fieldcast_base.vector_math import Floats, Real, db_from_power, f32, power_from_db

STRATEGIES = ("best-ci", "first-signal", "strongest-signal", "centre-of-gravity", "quasi-optimal")
BEST, FIRST, STRONGEST, CENTRE_OF_GRAVITY, QUASI_OPTIMAL = range(len(STRATEGIES))
ROUNDING_US = 0.005  # a signal put on an edge must not fall off it by rounding
NEVER = 1e30


class Demodulator(NamedTuple):
    useful_us: Real  # Tu
    guard_us: Real  # Tg
    limit_us: Real  # Tp
    strategy: int
    threshold: Real  # the power of a first signal, as a share of the strongest
    cn_db: Real
    min_field_db: Real


class Arrivals(NamedTuple):
    """One row for each signal of an SFN, after the receiving antenna."""

    time_us: Floats
    usual_db: Floats  # at the wanted signals' percentage of time
    rare_db: Floats  # at the interferers'


@scalar
def lost_share(receiver: Demodulator, from_centre_us: Real) -> Real:
    """Return 1 - w, the share of a signal's power that interferes."""
    outside_us = abs(from_centre_us) - f32(0.5) * receiver.guard_us
    part = min(outside_us / receiver.useful_us, f32(1))
    lost = part * (f32(2) - part) if outside_us <= receiver.limit_us - receiver.guard_us else f32(1)
    return lost if outside_us > f32(ROUNDING_US) else f32(0)


@loop
def _try_window(
    receiver: Demodulator,
    time_us: Floats,
    usual: Floats,
    rare: Floats,
    centre_us: Floats,
    useful: Floats,
    harmful: Floats,
) -> None:
    for i in range(centre_us.size):
        useful[i], harmful[i] = 1e-30, 0
    for row in range(time_us.shape[0]):
        for i in range(centre_us.size):
            lost = lost_share(receiver, time_us[row, i] - centre_us[i])
            usual_power, rare_power = usual[row, i], rare[row, i]
            power = rare_power if lost > f32(0.5) else usual_power  # Handbook section 6.4.3
            useful[i] += power - lost * power
            harmful[i] += lost * power


@loop
def _search(
    receiver: Demodulator,
    time_us: Floats,
    usual: Floats,
    rare: Floats,
    noise: Floats,
    work: Floats,
    centre_us: Floats,
) -> None:
    """Try the windows that put some signal on a break point of w; it is convex between them."""
    trial_us, useful, harmful, best = work[0], work[1], work[2], work[3]
    edge_us = f32(0.5) * receiver.guard_us
    cut_us = max(receiver.limit_us - edge_us - f32(2 * ROUNDING_US), edge_us)
    offsets_us, quasi = (edge_us, -edge_us, cut_us, -cut_us), receiver.strategy == QUASI_OPTIMAL
    ratio = power_from_db(receiver.cn_db)
    for i in range(best.size):
        best[i] = NEVER
    for offset in range(1 if quasi else 4):
        for row in range(time_us.shape[0]):
            for i in range(best.size):
                trial_us[i] = time_us[row, i] + offsets_us[offset]
            _try_window(receiver, time_us, usual, rare, trial_us, useful, harmful)
            for i in range(best.size):
                cost = harmful[i] / useful[i]
                if quasi:  # the earliest start that is enough; failing that, the best one
                    cost = (noise[i] + ratio * harmful[i]) / useful[i]
                    cost = f32(-1) / (f32(2e4) + trial_us[i]) if cost <= f32(1) else cost
                    cost = cost if usual[row, i] >= receiver.threshold else f32(NEVER)
                old_cost, old_us, new_us = best[i], centre_us[i], trial_us[i]
                best[i], centre_us[i] = min(cost, old_cost), new_us if cost < old_cost else old_us


@kernel
def place_window(receiver: Demodulator, arrivals: Arrivals, centre_us: Floats) -> None:
    time_us = arrivals.time_us
    rows, places = time_us.shape
    powers = np.empty((2, rows, places), np.float32)  # relative to the strongest
    work, scratch = np.zeros((5, places), np.float32), np.empty((4, places), np.float32)
    usual, rare = powers[0], powers[1]
    top_db, first_us, last_us, noise, total = work[0], work[1], work[2], work[3], work[4]
    for i in range(places):
        top_db[i], first_us[i], last_us[i], centre_us[i] = ABSENT_DB, NEVER, -NEVER, 0
    for row in range(rows):
        for i in range(places):
            level_db, arrival_us, old_us = arrivals.usual_db[row, i], time_us[row, i], centre_us[i]
            centre_us[i] = arrival_us if level_db > top_db[i] else old_us
            top_db[i] = max(top_db[i], level_db)
    if receiver.strategy == STRONGEST:
        return
    threshold = receiver.threshold if receiver.strategy == FIRST else f32(0)
    for row in range(rows):
        for i in range(places):
            usual[row, i] = _relative_power(arrivals.usual_db[row, i] - top_db[i])
            rare[row, i] = _relative_power(arrivals.rare_db[row, i] - top_db[i])
        for i in range(places):
            arrival_us = time_us[row, i]
            first_us[i] = min(first_us[i], arrival_us if usual[row, i] >= threshold else f32(NEVER))
            last_us[i] = max(last_us[i], arrival_us)
    if receiver.strategy == CENTRE_OF_GRAVITY:
        for row in range(rows):
            for i in range(places):
                total[i] += usual[row, i]
                centre_us[i] += (time_us[row, i] - centre_us[i]) * usual[row, i] / total[i]
        return
    too_wide = 0
    for i in range(places):
        centre_us[i] = first_us[i] + f32(0.5) * receiver.guard_us
        noise[i] = _relative_power(receiver.min_field_db - top_db[i])
        too_wide += last_us[i] - first_us[i] > receiver.guard_us
    if receiver.strategy == QUASI_OPTIMAL or (receiver.strategy == BEST and too_wide):
        _search(receiver, time_us, usual, rare, noise, scratch, centre_us)


@scalar
def _relative_power(level_db: Real) -> Real:
    return power_from_db(min(max(level_db, f32(-150)), f32(80)))  # clear of float32's limits


@loop
def _split_row(
    receiver: Demodulator,
    time_us: Floats,
    usual_db: Floats,
    rare_db: Floats,
    centre_us: Floats,
    useful_db: Floats,
    echo_db: Floats,
) -> None:
    for i in range(centre_us.size):
        lost = lost_share(receiver, time_us[i] - centre_us[i])
        usual_level_db, rare_level_db = usual_db[i], rare_db[i]
        level_db = rare_level_db if lost > f32(0.5) else usual_level_db
        useful_db[i] = level_db + db_from_power(f32(1) - lost) if lost < f32(1) else f32(ABSENT_DB)
        echo_db[i] = (
            level_db + db_from_power(lost) + receiver.cn_db if lost > f32(0) else f32(ABSENT_DB)
        )


@kernel
def split_signals(
    receiver: Demodulator, arrivals: Arrivals, centre_us: Floats, useful_db: Floats, echo_db: Floats
) -> None:
    """Write each signal's useful part, and the nuisance field of the rest."""
    time_us, usual_db, rare_db = arrivals
    for row in range(time_us.shape[0]):
        _split_row(
            receiver,
            time_us[row],
            usual_db[row],
            rare_db[row],
            centre_us,
            useful_db[row],
            echo_db[row],
        )
