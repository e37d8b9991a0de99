"""The share of locations where a log-normal wanted field falls short, and the level it needs.

The wanted field faces hurdles: rows of levels, each with a variance of its own. Either exactly
one applies, with a known weight (the nodes of a quadrature), or all apply independently.
"""

import math
from typing import NamedTuple

import numpy as np

from fieldcast.summation.sums import add_db
from fieldcast_base.jit import kernel, loop, scalar
from fieldcast_base.vector_math import Floats, Real, clamp, exp, f32, ln

SECANT_STEPS = 7
SMALLEST_VARIANCE_DB2 = 1e-6


class Hurdles(NamedTuple):
    levels_db: Floats
    weights: Floats
    variances_db2: Floats
    independent: bool


class Quadrature(NamedTuple):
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
def fill_noise_plus_interference(
    nodes: Quadrature, noise_db: Real, mean_db: Floats, variance: Floats, levels_db: Floats
) -> None:
    """Write N + I at each node. Noise stays out of the log-normal fit, which it would spoil."""
    for node in range(nodes.weights.size):
        z, floor_db, out_db = (
            nodes.interference_z[node],
            noise_db + nodes.noise_db[node],
            levels_db[node],
        )
        for i in range(out_db.size):
            out_db[i] = add_db(floor_db, mean_db[i] + z * math.sqrt(variance[i]))


@loop
def _outage(hurdles: Hurdles, wanted_db: Floats, variance: Floats, lost: Floats) -> None:
    for i in range(lost.size):
        lost[i] = 0
    overlap = f32(1) if hurdles.independent else f32(0)
    for row in range(hurdles.weights.size):
        level_db, weight = hurdles.levels_db[row], hurdles.weights[row]
        own_variance = hurdles.variances_db2[row] + f32(SMALLEST_VARIANCE_DB2)
        for i in range(lost.size):
            short = normal_tail(
                (wanted_db[i] - level_db[i]) / math.sqrt(variance[i] + own_variance)
            )
            lost[i] += weight * short * (f32(1) - overlap * lost[i])


@kernel
def fill_percent_served(hurdles: Hurdles, wanted_db: Floats, variance: Floats, out: Floats) -> None:
    _outage(hurdles, wanted_db, variance, out)
    for i in range(out.size):
        out[i] = clamp(f32(100) - f32(100) * out[i], f32(0), f32(100))


@scalar
def _log_odds(lost: Real) -> Real:
    lost = clamp(lost, f32(1e-12), f32(1 - 1e-6))
    return ln((f32(1) - lost) / lost)


@kernel
def solve_needed_level(
    hurdles: Hurdles, variance: Floats, percent: Real, scale_db: Real, level_db: Floats
) -> None:
    """Move a first guess to the wanted median that serves `percent` of locations.

    The log odds of service are nearly linear in the level, rising by about 1 every `scale_db`.
    """
    work = np.zeros((4, level_db.size), np.float32)
    lost, last_miss, last_step_db, slope = work[0], work[1], work[2], work[3]
    target = _log_odds(f32(1) - percent / f32(100))
    usual = f32(1) / scale_db
    for i in range(slope.size):
        slope[i] = usual
    for _ in range(SECANT_STEPS):
        _outage(hurdles, level_db, variance, lost)
        for i in range(level_db.size):
            miss, old_slope = _log_odds(lost[i]) - target, slope[i]
            moved = abs(last_step_db[i]) > f32(0.02) * scale_db  # or rounding would set the slope
            secant = (miss - last_miss[i]) / (last_step_db[i] if moved else f32(1))
            slope[i] = clamp(secant, f32(0.2) * usual, f32(30) * usual) if moved else old_slope
            last_miss[i], last_step_db[i] = miss, -miss / slope[i]
            level_db[i] += last_step_db[i]
