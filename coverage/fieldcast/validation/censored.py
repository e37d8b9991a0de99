"""Normal statistics of values of which some are known only as upper bounds.

Dropping readings at the noise floor, or taking them as they stand, makes the weak places look
stronger than they are. These are the maximum-likelihood estimates, by expectation-maximisation.
"""

import functools
import math

import numpy as np

from fieldcast_base.vector_math import Doubles, Flags, Integers

_ROUNDS, _SETTLED_DB, _LEAST_SIGMA_DB = 2000, 1e-5, 1e-3


@functools.cache
def _mills_table() -> tuple[Doubles, Doubles]:
    z = np.linspace(-30, 10, 20_001)
    below = np.array([math.erfc(-value / math.sqrt(2)) / 2 for value in z.tolist()])
    return z, np.exp(-z * z / 2) / math.sqrt(2 * math.pi) / below


def _under(bounds: Doubles, mean: Doubles | float, sigma: float) -> tuple[Doubles, Doubles]:
    """Return the mean and the variance of a normal variable that lies under each bound."""
    z = (bounds - mean) / sigma
    ratio = np.interp(z, *_mills_table())
    variances = sigma**2 * np.clip(1 - ratio * (ratio + z), 0, 1)
    return np.where(z < -30, bounds, mean - sigma * ratio), np.where(z < -30, 0, variances)


def mean_and_sigma(values: Doubles, censored: Flags) -> tuple[float, float] | None:
    """Return None if every value is a bound: the mean could then be any lower."""
    if censored.all():
        return None
    mean, sigma, filled = float(values.mean()), float(values.std()), values.copy()
    for _ in range(_ROUNDS if censored.any() else 0):
        filled[censored], variances = _under(values[censored], mean, max(sigma, _LEAST_SIGMA_DB))
        earlier = mean, sigma
        mean, sigma = float(filled.mean()), math.sqrt(filled.var() + variances.sum() / values.size)
        if math.dist(earlier, (mean, sigma)) < _SETTLED_DB:
            break
    return mean, sigma


def group_means(
    groups: Integers, values: Doubles, censored: Flags, usual_sigma: float
) -> tuple[Doubles, Flags]:
    """Return each group's mean, and whether that is only a bound, all its values being so.

    The spread within a group is pooled over those with no bounds; failing any, `usual_sigma`.
    """
    counts, bounds = np.bincount(groups), np.bincount(groups, censored)
    means, whole = np.bincount(groups, values) / counts, bounds == 0
    freedom = (counts[whole] - 1).sum()
    squares = ((values - means[groups])[whole[groups]] ** 2).sum()
    sigma = max(math.sqrt(squares / freedom), _LEAST_SIGMA_DB) if freedom else usual_sigma
    mixed, filled = censored & (bounds < counts)[groups], values.copy()
    for _ in range(_ROUNDS if mixed.any() else 0):
        filled[mixed] = _under(values[mixed], means[groups[mixed]], sigma)[0]
        earlier, means = means, np.bincount(groups, filled) / counts
        if np.abs(means - earlier).max() < _SETTLED_DB:
            break
    return means, bounds == counts
