"""The share of locations where a log-normal wanted field falls short, and the level it needs.

The wanted field must exceed rows of required levels, each with a variance of its own. Either
exactly one applies, with a known weight (the nodes of a quadrature), or all apply independently.
"""

import math
from typing import NamedTuple

import numpy as np

from fieldcast.summation.sums import Fit, add_db, skew_term
from fieldcast_base.jit import kernel, loop, scalar
from fieldcast_base.vector_math import Floats, Real, clamp, exp, f32, ln

MOST_STEPS, SETTLED_LOG_ODDS, SETTLED_DB = 40, 3e-4, 1e-4
SMALLEST_VARIANCE_DB2 = 1e-6


class RequiredLevels(NamedTuple):
    """The levels that the wanted field must exceed, with a row for each."""

    levels_db: Floats
    weights: Floats
    variances_db2: Floats
    independent: bool


class Quadrature(NamedTuple):
    """The nodes of an integral over the interference and the minimum field."""

    interference_z: Floats  # standard normal deviates
    noise_db: Floats  # added to the minimum field
    weights: Floats


@scalar
def normal_tail(z: Real) -> Real:
    """Abramowitz and Stegun, Handbook of Mathematical Functions, 26.2.17; good to 1e-7."""
    t = f32(1) / (f32(1) + f32(0.2316419) * abs(z))
    series = f32(1.781477937) + t * (f32(-1.821255978) + t * f32(1.330274429))
    series = t * (f32(0.319381530) + t * (f32(-0.356563782) + t * series))
    tail = series * f32(1 / math.sqrt(2 * math.pi)) * exp(max(f32(-0.5) * z * z, f32(-50)))
    return tail if z > f32(0) else f32(1) - tail


@kernel
def normal_percent(z: Floats) -> Floats:
    """Return the percentage of a standard normal distribution that lies under each value."""
    percent = np.empty_like(z)
    for i in range(z.size):
        percent[i] = f32(100) * normal_tail(-z[i])
    return percent


@kernel
def fill_noise_plus_interference(
    nodes: Quadrature, noise_db: Real, interference: Fit, levels_db: Floats
) -> None:
    """Write N + I at each node. Noise stays out of the log-normal fit, which it would spoil."""
    mean_db, variance, third = interference
    for node in range(nodes.weights.size):
        z, floor_db = nodes.interference_z[node], noise_db + nodes.noise_db[node]
        out_db = levels_db[node]
        for i in range(out_db.size):
            skewed = z + skew_term(variance[i], third[i]) * (z * z - f32(1))
            out_db[i] = add_db(floor_db, mean_db[i] + skewed * math.sqrt(variance[i]))


@loop
def _outage(required: RequiredLevels, wanted: Fit, lost: Floats) -> None:
    mean_db, variance, third = wanted
    for i in range(lost.size):
        lost[i] = 0
    overlap = f32(1) if required.independent else f32(0)
    for row in range(required.weights.size):
        level_db, weight = required.levels_db[row], required.weights[row]
        own_variance = required.variances_db2[row] + f32(SMALLEST_VARIANCE_DB2)
        for i in range(lost.size):
            z = (mean_db[i] - level_db[i]) / math.sqrt(variance[i] + own_variance)
            z, skew = clamp(z, f32(-50), f32(50)), skew_term(variance[i], third[i])
            # The cubic term keeps the correction for skew monotonic.
            z += skew * (z * z * (f32(1) + f32(1 / 3) * skew * z) - f32(1))
            lost[i] += weight * normal_tail(z) * (f32(1) - overlap * lost[i])


@kernel
def fill_percent_served(required: RequiredLevels, wanted: Fit, out: Floats) -> None:
    _outage(required, wanted, out)
    for i in range(out.size):
        out[i] = clamp(f32(100) - f32(100) * out[i], f32(0), f32(100))


@scalar
def _log_odds(lost: Real) -> Real:
    lost = clamp(lost, f32(1e-12), f32(1 - 1e-6))
    return ln((f32(1) - lost) / lost)


class _Search(NamedTuple):
    """The state of the search for the needed level, at each place."""

    too_low_db: Floats
    enough_db: Floats
    last_miss: Floats
    last_step_db: Floats


@loop
def _step(lost: Floats, target: Real, scale_db: Real, search: _Search, level_db: Floats) -> int:
    """Take a secant step, or bisect where that leaves the bracket. Count the places that move."""
    moving = 0
    for i in range(level_db.size):
        here_db, miss = level_db[i], _log_odds(lost[i]) - target
        low_db, high_db = search.too_low_db[i], search.enough_db[i]
        low_db, high_db = (here_db, high_db) if miss < f32(0) else (low_db, here_db)
        last_step_db = search.last_step_db[i]
        slope = (miss - search.last_miss[i]) / (last_step_db if last_step_db else f32(1))
        slope = max(slope, f32(0.3) / scale_db) if last_step_db else f32(1) / scale_db
        next_db = here_db - miss / slope
        inside = (next_db >= low_db) & (next_db <= high_db)
        step_db = (next_db if inside else f32(0.5) * (low_db + high_db)) - here_db
        # A settled place stays put, so its result does not depend on its neighbours.
        settled = (abs(miss) < f32(SETTLED_LOG_ODDS)) | (high_db - low_db < f32(SETTLED_DB))
        step_db = f32(0) if settled else step_db
        search.too_low_db[i], search.enough_db[i] = low_db, high_db
        search.last_miss[i], search.last_step_db[i], level_db[i] = miss, step_db, here_db + step_db
        moving += step_db != f32(0)
    return moving


@kernel
def solve_needed_level(
    required: RequiredLevels, wanted: Fit, percent: Real, scale_db: Real
) -> None:
    """Move the wanted mean from a first guess to the one that serves `percent` of locations.

    The log odds of service are nearly linear in the level, rising by about 1 every `scale_db`.
    """
    level_db = wanted.mean_db
    work = np.zeros((5, level_db.size), np.float32)
    search, lost = _Search(work[0], work[1], work[2], work[3]), work[4]
    for i in range(level_db.size):
        search.too_low_db[i], search.enough_db[i] = level_db[i] - 150, level_db[i] + 150
    for _ in range(MOST_STEPS):
        _outage(required, wanted, lost)
        if not _step(lost, _log_odds(f32(1) - percent / f32(100)), scale_db, search, level_db):
            break
