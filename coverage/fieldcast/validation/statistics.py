"""The statistics of a model's residuals, measured minus predicted, and offsets fitted to them.

A reading at the noise floor is censored: it is only an upper bound. Dropping such readings, or
taking them as they stand, makes the weak places look stronger than they are. So means and
deviations are maximum-likelihood estimates, found by expectation-maximisation.
"""

import functools
import itertools
import math
from typing import Any

import numpy as np

from fieldcast_base.vector_math import Doubles, Flags, Integers
from fieldcast_terrain.sources.land_cover import AREAS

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


DISTANCES_KM = (0, 2, 5, 10, 20, 50, 100, math.inf)
FOLDS = 5
FEWEST_TO_FIT = 10  # assumption: a class with fewer pixels over the floor gets no offset


def figures(residuals_db: Doubles, censored: Flags) -> dict[str, Any]:
    found = mean_and_sigma(residuals_db, censored)
    values = [round(v, 2) + 0 for v in (*found, math.hypot(*found))] if found else [None] * 3
    counts = {"pixels": residuals_db.size, "censored": int(censored.sum())}
    return counts | dict(zip(("bias_db", "std_db", "rms_db"), values, strict=True))


def breakdown(
    residuals_db: Doubles, censored: Flags, distance_km: Doubles, areas: Integers
) -> dict[str, Any]:
    def of(parts: dict[str, Flags]) -> dict[str, Any]:
        return {k: figures(residuals_db[p], censored[p]) for k, p in parts.items() if p.any()}

    bands = {
        f"{near} to {far} km" if far < math.inf else f"over {near} km": (distance_km >= near)
        & (distance_km < far)
        for near, far in itertools.pairwise(DISTANCES_KM)
    }
    return {
        "all": figures(residuals_db, censored),
        "by_distance": of(bands),
        "by_clutter": of({name: areas == number for number, name in enumerate(AREAS)}),
    }


def _offsets_db(residuals_db: Doubles, censored: Flags, areas: Integers) -> dict[int, float]:
    offsets_db = {}
    for area in range(len(AREAS)):
        here = areas == area
        enough = (here & ~censored).sum() >= FEWEST_TO_FIT
        if enough and (found := mean_and_sigma(residuals_db[here], censored[here])):
            offsets_db[area] = found[0]
    return offsets_db


def fit_offsets(
    residuals_db: Doubles,
    censored: Flags,
    areas: Integers,
    blocks: Integers,
    applied_db: dict[str, float],
) -> dict[str, Any]:
    """Fit an offset to each class, and judge each block of ground by offsets fitted without it.

    `blocks` are numbered from 0. The offsets returned include those that are applied already.
    """
    folds = (np.random.default_rng(0).permutation(blocks.max() + 1) % FOLDS)[blocks]
    held_out_db = residuals_db.copy()
    for fold in np.unique(folds):
        rest = folds != fold
        for area, offset_db in _offsets_db(residuals_db[rest], censored[rest], areas[rest]).items():
            held_out_db[~rest & (areas == area)] -= offset_db
    totals_db = dict(applied_db)
    for area, offset_db in _offsets_db(residuals_db, censored, areas).items():
        total_db = applied_db.get(AREAS[area], 0) + offset_db
        totals_db[AREAS[area]] = round(min(max(total_db, -50), 50), 1) + 0  # a study's range
    before, after = figures(residuals_db, censored), figures(held_out_db, censored)
    return {
        "clutter_offsets_db": totals_db,
        "blocks": int(blocks.max()) + 1,
        "held_out": after,
        "improves": before["rms_db"] is not None and after["rms_db"] < before["rms_db"],
    }
