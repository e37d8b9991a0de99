"""The summation methods of the ITU DTTB Handbook (2002), Part 2, section 3.4, for many places.

Each takes rows of wanted medians and rows of nuisance medians, which it may reorder, and gives
P(sum C >= N + sum I) (section 3.3.3) with the margin to a threshold.
"""

import functools
import math
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import get_args

import numpy as np

from fieldcast.methods import SummationMethod
from fieldcast.summation import monte_carlo, outage, pair_tables, sums
from fieldcast.summation.outage import Quadrature, RequiredLevels
from fieldcast.summation.sums import Fit
from fieldcast_base.errors import InputError
from fieldcast_base.vector_math import Doubles, Floats, f32

METHODS = get_args(SummationMethod)
DEFAULT_SAMPLES = 10_000
MAX_DRAWS = 200_000_000
_FAR_DB = 100.0  # a minimum field so much lower plays no part
SFN_REFUSAL = (
    "simplified multiplication cannot combine several wanted signals, as an SFN has "
    "(Handbook section 3.4.4); choose another summation method, such as t-lnm"
)


@dataclass(frozen=True)
class Summation:
    """A method of summing log-normal fields, with its settings."""

    method: str = "t-lnm"
    sigma_db: float = 5.5  # of every field
    noise_sigma_db: float = 0.0  # of the minimum field: the spread of the entry loss
    lnm_k: float | None = None
    samples: int = DEFAULT_SAMPLES
    seed: int = 0
    noise_is_factor: bool = True  # of simplified multiplication; if not, it is a floor, as in GE84

    @property
    def k(self) -> float:
        """Handbook chapter 3, Annex 2: 0.5 for 6 to 10 dB of spread, and 0.7 for less."""
        if self.method == "lnm":
            return 1.0
        return self.lnm_k or (0.5 if self.sigma_db >= 6 else 0.7)

    @property
    def total_sigma_db(self) -> float:
        """The spread of one field against the minimum field."""
        return math.hypot(self.sigma_db, self.noise_sigma_db)

    @property
    def multiplies(self) -> bool:
        """Whether the method multiplies probabilities, and forms no sum."""
        return self.method == "simplified-multiplication"

    @property
    def has_floor(self) -> bool:
        """Whether noise and interference are judged apart, and the worse of them counts."""
        return self.multiplies and not self.noise_is_factor

    def fit(self, levels_db: Floats, sigmas_db: Doubles | None = None) -> Fit:
        """Fit the sum of rows that are sorted, strongest first."""
        rows, places = levels_db.shape
        sigmas = self.sigma_db if sigmas_db is None else sigmas_db
        variances = np.full(rows, sigmas**2, np.float32)
        fit = Fit(*np.zeros((3, places), np.float32))
        if rows == 0:
            fit.mean_db[:] = sums.ABSENT_DB
            return fit
        fit.mean_db[:], fit.variance_db2[:] = levels_db[0], variances[0]
        if rows == 1:
            return fit
        if self.method in pair_tables.TERMS:
            table = pair_tables.pair_table(self.method, self.sigma_db)
            sums.sum_in_pairs(table, levels_db, variances, fit)
        elif self.method == "power-sum":
            fit.mean_db[:] = power_sum_db(levels_db)
        else:
            sums.sum_by_moments(f32(self.k), levels_db, variances, fit.mean_db, fit.variance_db2)
        return fit

    def assess(
        self,
        wanted_db: Floats,
        nuisance_db: Floats,
        min_field_dbuvm: float,
        threshold_percent: float | None = None,
    ) -> tuple[Floats, Floats]:
        """Return the percentage served, and the margin in dB (empty if there is no threshold)."""
        if self.has_floor and len(nuisance_db):
            assess = replace(self, noise_is_factor=True).assess
            by_noise = assess(wanted_db, nuisance_db[:0], min_field_dbuvm, threshold_percent)
            by_others = assess(wanted_db, nuisance_db, min_field_dbuvm - _FAR_DB, threshold_percent)
            return np.minimum(by_noise[0], by_others[0]), np.minimum(by_noise[1], by_others[1])
        sums.sort_strongest_first(wanted_db)
        sums.sort_strongest_first(nuisance_db)
        places, noise_db = wanted_db.shape[1], f32(min_field_dbuvm)
        percent = np.empty(places, np.float32)
        if self.method == "monte-carlo":
            margin_db = np.empty(places if threshold_percent else 0, np.float32)
            gains = _gains(self, _rounded_up(len(wanted_db)), _rounded_up(len(nuisance_db)))
            threshold = f32(threshold_percent or 0)
            monte_carlo.simulate(
                wanted_db, nuisance_db, noise_db, gains, threshold, percent, margin_db
            )
            return percent, margin_db

        if self.multiplies and len(wanted_db) > 1:
            raise InputError(SFN_REFUSAL)
        wanted = self.fit(wanted_db)
        required, typical_db = self._required_levels(nuisance_db, noise_db)
        outage.fill_percent_served(required, wanted, percent)
        if threshold_percent is None:
            return percent, percent[:0]
        spread_db = math.hypot(self.sigma_db, self.noise_sigma_db, 0.01)
        needed_db = typical_db + f32(NormalDist().inv_cdf(threshold_percent / 100) * spread_db)
        needed = wanted._replace(mean_db=needed_db)
        outage.solve_needed_level(required, needed, f32(threshold_percent), f32(spread_db / 2))
        return percent, wanted.mean_db - needed_db

    def _required_levels(
        self, nuisance_db: Floats, noise_db: np.float32
    ) -> tuple[RequiredLevels, Floats]:
        """Return what the wanted sum must clear, and a typical level of that."""
        noise_row_db = np.full((1, nuisance_db.shape[1]), noise_db)
        noise_variance = np.array([self.noise_sigma_db**2], np.float32)
        if self.method == "power-sum":  # section 3.4.3: the spread is that of a single field
            level_db = power_sum_db(np.vstack([noise_row_db, nuisance_db]))
            return RequiredLevels(
                level_db[None], np.ones(1, np.float32), noise_variance, False
            ), level_db
        if self.multiplies:  # section 3.4.4, with noise as one factor
            levels_db = np.vstack([noise_row_db, nuisance_db])
            variances = np.r_[
                noise_variance, np.full(len(nuisance_db), self.sigma_db**2, np.float32)
            ]
            return RequiredLevels(
                levels_db, np.ones_like(variances), variances, True
            ), levels_db.max(axis=0)
        interference = self.fit(nuisance_db)
        nodes = _quadrature(self.sigma_db, self.noise_sigma_db)
        levels_db = np.empty((nodes.weights.size, nuisance_db.shape[1]), np.float32)
        outage.fill_noise_plus_interference(nodes, noise_db, interference, levels_db)
        required = RequiredLevels(levels_db, nodes.weights, np.zeros_like(nodes.weights), False)
        return required, np.maximum(interference.mean_db, noise_db)


def power_sum_db(levels_db: Floats) -> Floats:
    total_db, strongest_db = np.empty((2, levels_db.shape[1]), np.float32)
    sums.sum_powers(levels_db, total_db, strongest_db)
    return total_db


def _rounded_up(rows: int) -> int:
    """Blocks of places differ in their number of rows; this lets them share their draws."""
    return 1 << max(rows - 1, 7).bit_length()


@functools.lru_cache(maxsize=4)
def _gains(how: Summation, wanted: int, nuisance: int) -> tuple[Floats, Floats, Floats]:
    if (wanted + nuisance) * how.samples > MAX_DRAWS:
        raise InputError(
            f"{how.samples:,} Monte Carlo samples of this many signals need too much memory; "
            f"allowed: {MAX_DRAWS // (wanted + nuisance):,}"
        )

    def draw(stream: int, rows: int, sigma_db: float) -> Floats:
        return monte_carlo.draw_gains(how.seed, stream, rows, how.samples, sigma_db)

    return (
        draw(monte_carlo.WANTED, wanted, how.sigma_db),
        draw(monte_carlo.NUISANCE, nuisance, how.sigma_db),
        draw(monte_carlo.NOISE, 1, how.noise_sigma_db),
    )


@functools.lru_cache(maxsize=16)
def _quadrature(sigma_db: float, noise_sigma_db: float) -> Quadrature:
    """Gauss-Hermite nodes over the interference and, if it varies, the minimum field."""
    # The nodes must be closer than the wanted sum's spread, or the result would come in steps.
    noise_nodes = min(math.ceil(12 * (noise_sigma_db / max(sigma_db, 0.1)) ** 2) + 4, 150)
    z, z_weights = np.polynomial.hermite_e.hermegauss(17)
    n, n_weights = np.polynomial.hermite_e.hermegauss(noise_nodes if noise_sigma_db else 1)
    weights = np.outer(z_weights / z_weights.sum(), n_weights / n_weights.sum())
    kept_z, kept_n = np.nonzero(weights > 2e-6)
    kept = weights[kept_z, kept_n]
    columns = (z[kept_z], n[kept_n] * noise_sigma_db, kept / kept.sum())
    return Quadrature(*(column.astype(np.float32) for column in columns))
