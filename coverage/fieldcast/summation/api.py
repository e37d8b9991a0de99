"""The public calls: check once, then use the kernels that the maps use."""

import math

import numpy as np
from numpy.typing import ArrayLike

from fieldcast.summation import monte_carlo
from fieldcast.summation.methods import METHODS, Summation
from fieldcast_base.arguments import public_call
from fieldcast_base.errors import InputError, check_range
from fieldcast_base.text import spelled_as
from fieldcast_base.vector_math import Doubles

MONTE_CARLO_SAMPLES = 200_000
LEVEL_RANGE = (-500, 500, "dB")
SIGMA_RANGE = (0, 20, "dB")


@public_call
def lognormal_sum(
    means_db: ArrayLike, sigmas_db: ArrayLike, method: str = "t-lnm"
) -> tuple[float, float]:
    """Fit a log-normal field to the power sum of independent log-normal fields.

    Parameters
    ----------
    means_db
        The fields' medians, in any order.
    sigmas_db
        Their standard deviations, 0 to 20 dB: one for each, or one for all.
    method
        "t-lnm", "schwartz-yeh", "k-lnm", "lnm", "monte-carlo", or "power-sum", which keeps the
        strongest field's deviation.

    Returns
    -------
    tuple of float
        The sum's mean and standard deviation, dB.

    Raises
    ------
    InputError
        If a value is out of range, or the method forms no sum.

    References
    ----------
    .. [1] ITU DTTB Handbook (2002), Part 2, section 3.4 and Annexes 1 to 3 of chapter 3.
    """
    method = _method(method)
    means = _numbers("means_db", means_db, LEVEL_RANGE)
    sigmas = _numbers("sigmas_db", sigmas_db, SIGMA_RANGE)
    if means.size == 0 or sigmas.size not in (1, means.size):
        raise InputError(
            f"there are {means.size} means_db and {sigmas.size} sigmas_db; "
            "allowed: at least one mean, with one sigma for each or one for all"
        )
    if method == "simplified-multiplication":
        raise InputError("simplified multiplication multiplies probabilities, and forms no sum")
    sigmas = np.broadcast_to(sigmas, means.shape)
    order = np.lexsort((-sigmas, -means))
    top_db, sigmas = means[order[0]], sigmas[order]
    relative_db = means[order] - top_db
    if means.size == 1:
        return float(top_db), float(sigmas[0])
    if method == "monte-carlo":
        power = np.zeros(MONTE_CARLO_SAMPLES)
        for stream, (mean_db, sigma_db) in enumerate(zip(relative_db, sigmas, strict=True)):
            gains = monte_carlo.draw_gains(0, stream, 1, MONTE_CARLO_SAMPLES, sigma_db)
            power += 10 ** (mean_db / 10) * gains[0]
        return float(top_db + 10 * np.log10(power).mean()), float(10 * np.log10(power).std())
    summation = Summation(method, float(sigmas.max()))
    mean, variance, _ = summation.fit(relative_db.astype(np.float32).reshape(-1, 1), sigmas)
    return float(top_db + mean[0]), math.sqrt(variance[0])


@public_call
def location_probability(
    wanted_db: ArrayLike,
    nuisance_db: ArrayLike,
    min_field_db: float,
    sigma_db: float = 5.5,
    method: str = "t-lnm",
) -> float:
    """Compute the share of locations where the wanted power covers noise and interference.

    Parameters
    ----------
    wanted_db
        Medians of the wanted fields: at least one.
    nuisance_db
        Medians of the nuisance fields (field + protection ratio - discrimination): maybe none.
    min_field_db
        The field that just overcomes noise, with no location correction.
    sigma_db
        Standard deviation of every field, 0 to 20 dB.
    method
        One of those of `lognormal_sum`, or "simplified-multiplication" for one wanted field.

    Returns
    -------
    float
        Percent of locations served.

    Raises
    ------
    InputError
        If a value is out of range, or the method cannot serve the case.

    References
    ----------
    .. [1] ITU DTTB Handbook (2002), Part 2, sections 3.3.3 and 3.4.
    """
    wanted, nuisance = (
        _numbers(name, levels, LEVEL_RANGE).astype(np.float32).reshape(-1, 1)
        for name, levels in (("wanted_db", wanted_db), ("nuisance_db", nuisance_db))
    )
    if wanted.size == 0:
        raise InputError("wanted_db is empty; allowed: at least one field")
    check_range("min_field_db", min_field_db, *LEVEL_RANGE)
    check_range("sigma_db", sigma_db, *SIGMA_RANGE)
    summation = Summation(_method(method), float(sigma_db), samples=MONTE_CARLO_SAMPLES)
    return float(summation.assess(wanted, nuisance, min_field_db)[0][0])


def _method(name: str) -> str:
    method: str = spelled_as(name, METHODS)
    if method not in METHODS:
        raise InputError(f"method is {name!r}; allowed: {', '.join(METHODS)}")
    return method


def _numbers(name: str, value: ArrayLike, limits: tuple[float, float, str]) -> Doubles:
    try:
        numbers = np.atleast_1d(np.asarray(value, np.float64))
    except (TypeError, ValueError):
        raise InputError(f"{name} is {value!r}; allowed: a list of numbers") from None
    if numbers.ndim > 1:
        raise InputError(f"{name} has the shape {numbers.shape}; allowed: a flat list of numbers")
    check_range(name, numbers, *limits)
    return numbers
