"""What adding a second log-normal field does to the mean and variance of the first.

Both t-LNM and Schwartz-Yeh add fields two at a time. With x the difference of the two levels,
each gives, as functions of the mean and the variance of x,

    mean     = mean1 + rise
    variance = variance1 + spread + (variance1 - variance2) * slope

and all three terms vanish as x grows. They are tabulated once, in nepers here and in dB outside.

A sum of levels is skewed upwards, most where one field leads several weak ones. Taken as normal,
it can misjudge a probability by 2 points, so the table also carries the third cumulant:

    cumulant = cumulant1 * (1 + slope)³ + lean
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fieldcast_base.vector_math import Doubles, Floats, Real, f32

DB_PER_NEPER = 10 / math.log(10)  # Handbook chapter 3, Annex 2, step 1: these are powers
GAPS, VARIANCES, TERM_COUNT = 192, 24, 4  # the shape of a table
Terms = tuple[Doubles, Doubles, Doubles]


class PairTable(NamedTuple):
    """One method's terms for adding a field, and the spacing of their nodes."""

    terms: Floats  # flat, by variance of x, mean of x, and term
    nodes_per_db: Real
    nodes_per_db2: Real


def _phi(z: Doubles) -> Doubles:
    return np.vectorize(math.erfc, otypes=[float])(-z / math.sqrt(2)) / 2


def t_lnm_terms(x: Doubles, sigma: Doubles) -> Terms:
    """ITU DTTB Handbook (2002), Part 2, chapter 3, Annex 3: t-LNM (V2), equations 9 to 15."""
    a, b, c = 0.685437037, 0.08198801, 0.686850632
    z, two, four = x / sigma, 1 + 2 * b * sigma**2, 1 + 4 * b * sigma**2
    k_plus, k_minus = (z + a * sigma) / np.sqrt(two), (z - a * sigma) / np.sqrt(two)  # (11)
    bell = np.exp(-(z**2) / 2)
    # Each product of exponentials is formed as one, because its factors overflow alone.
    plus = np.exp(np.minimum(k_plus**2 - z**2, 600) / 2) * _phi(-k_plus)
    minus = np.exp((k_minus**2 - z**2) / 2) * _phi(k_minus)
    step = _phi(z) - 0.5
    u = x * step + sigma * bell / math.sqrt(2 * math.pi) + c * (plus + minus) / np.sqrt(two)  # (10)
    shared = -2 * b * x**2 + 2 * a**2 * sigma**2
    squares = np.exp((shared + 2 * a * x) / four) * _phi(-(z + 2 * a * sigma) / np.sqrt(four))
    squares += np.exp((shared - 2 * a * x) / four) * _phi((z - 2 * a * sigma) / np.sqrt(four))
    cross = math.sqrt(2 / math.pi) * bell - k_plus * plus + k_minus * minus
    v = (x**2 + sigma**2) / 4 + c * sigma * cross / two + c**2 * squares / np.sqrt(four)  # (12)
    slope = (k_plus * plus + k_minus * minus) / two - z * (plus + minus) / np.sqrt(two)
    w = step + c * slope / sigma  # (14)
    return u - x / 2, v - u**2 - sigma**2 / 4, w - 0.5  # (4) and (15), relative to the first field


def schwartz_yeh_terms(x: Doubles, sigma: Doubles) -> Terms:
    """Schwartz and Yeh's exact moments of ln(1 + e^w), w = -x (Handbook section 3.4.7).

    Their G1, G2 and G3 are integrals over the normal density of w, taken here by the trapezoid
    rule, which converges geometrically for them.
    """
    z, weights = _normal_nodes(sigma)
    gain = np.logaddexp(0, sigma * z - x)
    g1, g2, g3 = ((weights * term).sum(axis=0) for term in (gain, gain**2, gain * sigma * z))
    # Their variance is variance1 - G1² + G2 - 2 G3 variance1 / sigma², rearranged.
    return g1, g2 - g1**2 - g3, -g3 / sigma**2


def _lean(x: Doubles, sigma: Doubles, own_sigma: float) -> Doubles:
    """Return the third cumulant of the sum of two log-normal fields; the second has `own_sigma`."""
    z, weights = _normal_nodes(sigma)
    first_share = np.maximum(1 - own_sigma**2 / sigma**2, 0)  # the rest of the first is normal
    level = np.logaddexp(0, sigma * z - x) - first_share * sigma * z
    level -= (weights * level).sum(axis=0)
    return (weights * level * level * level).sum(axis=0)


def _normal_nodes(sigma: Doubles) -> tuple[Doubles, Doubles]:
    """Return nodes and weights of the trapezoid rule, along a new first axis."""
    step = min(0.7, 1.8 / sigma.max())
    reach = math.ceil(6.5 / step)
    z = np.linspace(-reach * step, reach * step, 2 * reach + 1, dtype=np.float64)[:, None, None]
    return z, step * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


TERMS: dict[str, Callable[[Doubles, Doubles], Terms]] = {
    "t-lnm": t_lnm_terms,
    "schwartz-yeh": schwartz_yeh_terms,
}


@functools.lru_cache(maxsize=16)
def pair_table(method: str, largest_sigma_db: float) -> PairTable:
    largest_variance_db2 = 2.02 * max(largest_sigma_db, 0.1) ** 2
    largest_gap_db = 30 + 4 * math.sqrt(largest_variance_db2)  # then a field adds under 0.005 dB
    gaps = np.linspace(0, largest_gap_db, GAPS) / DB_PER_NEPER
    sigmas = np.sqrt(np.linspace(1e-6, largest_variance_db2, VARIANCES))[:, None] / DB_PER_NEPER
    rise, spread, slope = TERMS[method](gaps, sigmas)
    lean = _lean(gaps, sigmas, largest_sigma_db / DB_PER_NEPER)
    terms = np.stack([rise, spread, slope, lean], axis=-1) * DB_PER_NEPER ** np.array([1, 2, 0, 3])
    terms[:, -2:] = 0  # exactly, so that stopping at a negligible field changes no bit
    return PairTable(
        terms.astype(np.float32).ravel(),
        f32((GAPS - 1) / largest_gap_db),
        f32((VARIANCES - 1) / largest_variance_db2),
    )
