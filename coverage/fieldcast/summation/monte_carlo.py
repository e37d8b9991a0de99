"""The coverage condition by simulation: Handbook section 3.4.2.

Every place uses the same draws, and the n-th strongest field always takes the n-th row of them.
The map is thus smooth, and the same for any threads, tiles and order of transmitters.
"""

import functools
from statistics import NormalDist

import numpy as np

from fieldcast.summation.sums import PRESENT_ABOVE_DB
from fieldcast_base.jit import kernel, loop
from fieldcast_base.vector_math import Doubles, Floats, Real, f32, i32, power_from_db

WANTED, NUISANCE, NOISE = 0, 1, 2  # streams of draws
BISECTIONS = 24
RANGE_DB = 160.0  # margins are found within this of the medians' own margin


@functools.lru_cache(maxsize=4)
def _strata(samples: int) -> Doubles:
    quantile = NormalDist().inv_cdf
    return np.array([quantile((index + 0.5) / samples) for index in range(samples)])


def draw_gains(seed: int, stream: int, rows: int, samples: int, sigma_db: float) -> Floats:
    """Return log-normal power gains, as a Latin hypercube: each row is exactly stratified."""
    gains = (10 ** (sigma_db * _strata(samples) / 10)).astype(np.float32)
    draws = [np.random.default_rng([seed, stream, row]).permutation(gains) for row in range(rows)]
    return np.array(draws, np.float32).reshape(rows, samples)


@loop
def _add_draws(
    levels_db: Floats, place: int, reference_db: Real, gains: Floats, total: Floats
) -> None:
    for row in range(levels_db.shape[0]):
        if levels_db[row, place] < PRESENT_ABOVE_DB:
            break
        power, draws = (
            power_from_db(max(levels_db[row, place] - reference_db, f32(-150))),
            gains[row],
        )
        for i in range(total.size):
            total[i] += power * draws[i]


@loop
def _percent_served(wanted: Floats, unwanted: Floats, gain_db: Real) -> Real:
    gain, served = power_from_db(max(min(gain_db, f32(200)), f32(-200))), i32(0)
    for i in range(wanted.size):
        served = i32(served + i32(wanted[i] * gain >= unwanted[i]))
    return f32(100 * served / wanted.size)


@kernel
def simulate(
    wanted_db: Floats,
    nuisance_db: Floats,
    noise_db: Real,
    gains: tuple[Floats, Floats, Floats],
    threshold_percent: Real,
    percent: Floats,
    margin_db: Floats,
) -> None:
    """The rows must be sorted, strongest first. An empty `margin_db` is not computed."""
    wanted_gains, nuisance_gains, noise_gains = gains
    work = np.empty((2, noise_gains.shape[1]), np.float32)
    wanted, unwanted = work[0], work[1]
    for place in range(percent.size):
        top_db = max(noise_db, nuisance_db[0, place]) if nuisance_db.shape[0] else noise_db
        noise = power_from_db(max(noise_db - top_db, f32(-150)))
        for i in range(wanted.size):
            wanted[i], unwanted[i] = 0, noise * noise_gains[0, i]
        _add_draws(wanted_db, place, wanted_db[0, place], wanted_gains, wanted)
        _add_draws(nuisance_db, place, top_db, nuisance_gains, unwanted)
        lead_db = wanted_db[0, place] - top_db
        percent[place] = _percent_served(wanted, unwanted, lead_db)
        if margin_db.size:
            too_low_db, enough_db = f32(-RANGE_DB), f32(RANGE_DB)
            for _ in range(BISECTIONS):
                middle_db = f32(0.5) * (too_low_db + enough_db)
                if _percent_served(wanted, unwanted, middle_db) >= threshold_percent:
                    enough_db = middle_db
                else:
                    too_low_db = middle_db
            margin_db[place] = lead_db - enough_db
