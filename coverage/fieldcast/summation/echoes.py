"""How an OFDM receiver places its FFT window, and what that makes of each SFN signal.

The weighting and the strategies are those of EBU Technical Review 295, and are unverified.
A window is given by its centre: the arrival time that falls in the middle of the guard interval.
"""

from typing import NamedTuple, get_args

import numpy as np

from fieldcast.methods import WindowStrategy
from fieldcast.summation.sums import ABSENT_DB
from fieldcast_base.jit import kernel, loop, scalar
from fieldcast_base.simd import larger, smaller
from fieldcast_base.vector_math import Floats, Real, db_from_power, f32, i32, power_from_db

STRATEGIES = get_args(WindowStrategy)
BEST, FIRST, STRONGEST, CENTRE_OF_GRAVITY, QUASI_OPTIMAL = range(len(STRATEGIES))
ROUNDING_US = 0.005  # a signal put on an edge must not fall off it by rounding
NEVER = 1e30
PLACES_AT_ONCE = 128  # neighbours rule out the same windows, and their signals fit the cache


class Demodulator(NamedTuple):
    """An OFDM receiver's symbol timing, and its rule for placing the FFT window."""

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
    steady_db: Floats  # at the wanted signals' percentage of time
    tropospheric_db: Floats  # at the interferers'


@scalar
def lost_share(receiver: Demodulator, from_centre_us: Real) -> Real:
    """Return 1 - w, the share of a signal's power that interferes."""
    outside_us = abs(from_centre_us) - f32(0.5) * receiver.guard_us
    part = min(outside_us * (f32(1) / receiver.useful_us), f32(1))
    lost = part * (f32(2) - part) if outside_us <= receiver.limit_us - receiver.guard_us else f32(1)
    return lost if outside_us > f32(ROUNDING_US) else f32(0)


class _Places(NamedTuple):
    """A few places, with powers relative to the strongest signal's."""

    time_us: Floats  # a row for each signal, like the powers
    steady: Floats
    tropospheric: Floats
    noise: Floats
    earliest_us: Floats  # the centres that are worth trying lie between these
    latest_us: Floats


@loop
def _try_window(
    receiver: Demodulator, places: _Places, centre_us: Floats, useful: Floats, harmful: Floats
) -> None:
    for i in range(centre_us.size):
        useful[i], harmful[i] = 1e-30, 0
    for row in range(places.time_us.shape[0]):
        for i in range(centre_us.size):
            lost = lost_share(receiver, places.time_us[row, i] - centre_us[i])
            steady_power, tropospheric_power = places.steady[row, i], places.tropospheric[row, i]
            power = (
                tropospheric_power if lost > f32(0.5) else steady_power
            )  # Handbook section 6.4.3
            useful[i] += power - lost * power
            harmful[i] += lost * power


@loop
def _search(receiver: Demodulator, places: _Places, work: Floats, centre_us: Floats) -> None:
    """Try the windows that put some signal on a break point of w; it is convex between them."""
    trial_us, useful, harmful, best = work[0, : centre_us.size], work[1], work[2], work[3]
    edge_us = f32(0.5) * receiver.guard_us
    cut_us = max(receiver.limit_us - edge_us - f32(2 * ROUNDING_US), edge_us)
    offsets_us, quasi = (edge_us, -edge_us, cut_us, -cut_us), receiver.strategy == QUASI_OPTIMAL
    ratio, earliest_us, latest_us = power_from_db(receiver.cn_db), places[4], places[5]
    for i in range(centre_us.size):
        best[i] = NEVER
    for offset in range(1 if quasi else 4):
        for row in range(places.time_us.shape[0]):
            worth_trying = i32(0)
            for i in range(centre_us.size):
                trial_us[i] = places.time_us[row, i] + offsets_us[offset]
                worth_trying |= i32((trial_us[i] >= earliest_us[i]) & (trial_us[i] <= latest_us[i]))
            if not worth_trying:
                continue
            _try_window(receiver, places, trial_us, useful, harmful)
            for i in range(centre_us.size):
                old_cost, old_us, new_us = best[i], centre_us[i], trial_us[i]
                cost = harmful[i] / useful[i]
                if quasi:  # the earliest start that is enough; failing that, the best one
                    cost = (places.noise[i] + ratio * harmful[i]) / useful[i]
                    cost = f32(-1) / (f32(2e4) + new_us) if cost <= f32(1) else cost
                    cost = cost if places.steady[row, i] >= receiver.threshold else f32(NEVER)
                cost = cost if (new_us >= earliest_us[i]) & (new_us <= latest_us[i]) else f32(NEVER)
                best[i], centre_us[i] = min(cost, old_cost), new_us if cost < old_cost else old_us


@loop
def _take_places(
    receiver: Demodulator, arrivals: Arrivals, start: int, top_db: Floats, places: _Places
) -> None:
    """Fill `places` with as many as `top_db` holds, from `start` on."""
    first_us, last_us = places.earliest_us, places.latest_us
    for i in range(top_db.size):
        top_db[i], first_us[i], last_us[i] = ABSENT_DB, NEVER, -NEVER
    for row in range(places.time_us.shape[0]):
        time_us, steady_db = arrivals.time_us[row, start:], arrivals.steady_db[row, start:]
        for i in range(top_db.size):
            top_db[i], places.time_us[row, i] = larger(top_db[i], steady_db[i]), time_us[i]
    threshold = receiver.threshold if receiver.strategy == FIRST else f32(0)
    threshold = f32(1) if receiver.strategy == STRONGEST else threshold
    for row in range(places.time_us.shape[0]):
        steady_db, tropospheric_db = (
            arrivals.steady_db[row, start:],
            arrivals.tropospheric_db[row, start:],
        )
        for i in range(top_db.size):
            power, arrival_us = _relative_power(steady_db[i] - top_db[i]), places.time_us[row, i]
            places.steady[row, i] = power
            places.tropospheric[row, i] = _relative_power(tropospheric_db[i] - top_db[i])
            first_us[i] = smaller(first_us[i], arrival_us if power >= threshold else f32(NEVER))
            last_us[i] = larger(last_us[i], arrival_us)
    # Past these two centres, a window gains no signal, and starts to lose them.
    for i in range(top_db.size):
        first_us[i] += f32(0.5) * receiver.guard_us
        last_us[i] -= f32(0.5) * receiver.guard_us
        places.noise[i] = _relative_power(receiver.min_field_db - top_db[i])


@loop
def _centre_of_gravity(places: _Places, total: Floats, centre_us: Floats) -> None:
    for i in range(centre_us.size):
        total[i], centre_us[i] = 0, 0
    for row in range(places.time_us.shape[0]):
        for i in range(centre_us.size):
            power = places.steady[row, i]
            total[i] += power
            centre_us[i] += (places.time_us[row, i] - centre_us[i]) * power / total[i]


@kernel
def place_window(receiver: Demodulator, arrivals: Arrivals, centre_us: Floats) -> None:
    rows, strategy = arrivals.time_us.shape[0], receiver.strategy
    edge_us = f32(0.5) * receiver.guard_us
    table = np.empty((3 * rows + 7, PLACES_AT_ONCE), np.float32)
    work, own = table[:4], table[7:]
    places = _Places(
        own[:rows], own[rows : 2 * rows], own[2 * rows :], table[4], table[5], table[6]
    )
    for start in range(0, centre_us.size, PLACES_AT_ONCE):
        some_us = centre_us[start : start + PLACES_AT_ONCE]
        _take_places(receiver, arrivals, start, work[0, : some_us.size], places)
        if strategy == CENTRE_OF_GRAVITY:
            _centre_of_gravity(places, work[0], some_us)
            continue
        for i in range(some_us.size):
            some_us[i] = places.earliest_us[i] - (edge_us if strategy == STRONGEST else f32(0))
            places.latest_us[i] = NEVER if strategy == QUASI_OPTIMAL else places.latest_us[i]
        if strategy != FIRST and strategy != STRONGEST:
            _search(receiver, places, work, some_us)


@scalar
def _relative_power(level_db: Real) -> Real:
    return power_from_db(min(max(level_db, f32(-150)), f32(80)))  # clear of float32's limits


@loop
def _split_row(
    receiver: Demodulator,
    time_us: Floats,
    steady_db: Floats,
    tropospheric_db: Floats,
    centre_us: Floats,
    useful_db: Floats,
    echo_db: Floats,
) -> None:
    for i in range(centre_us.size):
        lost = lost_share(receiver, time_us[i] - centre_us[i])
        steady_level_db, tropospheric_level_db = steady_db[i], tropospheric_db[i]
        level_db = tropospheric_level_db if lost > f32(0.5) else steady_level_db
        useful_db[i] = level_db + db_from_power(f32(1) - lost) if lost < f32(1) else f32(ABSENT_DB)
        echo_db[i] = (
            level_db + db_from_power(lost) + receiver.cn_db if lost > f32(0) else f32(ABSENT_DB)
        )


@kernel
def split_signals(
    receiver: Demodulator, arrivals: Arrivals, centre_us: Floats, useful_db: Floats, echo_db: Floats
) -> None:
    """Write each signal's useful part, and the nuisance field of the rest."""
    time_us, steady_db, tropospheric_db = arrivals
    for row in range(time_us.shape[0]):
        _split_row(
            receiver,
            time_us[row],
            steady_db[row],
            tropospheric_db[row],
            centre_us,
            useful_db[row],
            echo_db[row],
        )
