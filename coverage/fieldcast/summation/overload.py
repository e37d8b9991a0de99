"""Receiver overload as a probability over locations.

A signal overloads the receiver where its own log-normal level passes a threshold (ITU-R BT.1368-10,
Table 17, note 4). An installation may first attenuate, which raises its noise by as many dB.
"""

import math
from typing import NamedTuple

from fieldcast.summation.sums import PRESENT_ABOVE_DB
from fieldcast_base.jit import kernel, scalar
from fieldcast_base.vector_math import Flags, Floats, Real

NEGLIGIBLE_Z = 4.5  # deviations under a threshold, where 3 locations in a million pass it
TYPICAL_LOSS_Z = 0.7  # an interferer is about this far over its median where it costs a location
_NODES, _STEPS = 12, 4
_LEAST = 1e-6


class OverloadRules(NamedTuple):
    """How far an installation may attenuate, and how the levels at its input vary."""

    attenuator_db: Real
    sigma_db: Real
    entry_sigma_db: Real
    min_field_db: Real
    is_step: bool  # judge the median level alone, as release 0.1.0 did

    @property
    def harmless_below_db(self) -> float:
        """The excess over a threshold under which a signal changes no result."""
        spread_db = math.hypot(self.sigma_db, self.entry_sigma_db)
        return min(self.attenuator_db - NEGLIGIBLE_Z * spread_db, -TYPICAL_LOSS_Z * self.sigma_db)


class MastLevels(NamedTuple):
    """The median levels that reach a receiver, with a row for each mast. Rows vary independently.

    The masts of the wanted signals come first, and only they have a row in `wanted_db`.
    """

    wanted_db: Floats
    nuisance_db: Floats
    excess_db: Floats  # of its strongest signal, over that signal's overload threshold


@scalar
def _normal_cdf(z: float) -> float:
    return 0.5 * math.erfc(-z / math.sqrt(2))


@scalar
def _normal_quantile(share: float) -> float:
    """Abramowitz and Stegun, Handbook of Mathematical Functions, 26.2.23; good to 5e-4."""
    t = math.sqrt(-2 * math.log(max(min(share, 1 - share), _LEAST)))
    z = t - (2.515517 + t * (0.802853 + t * 0.010328)) / (
        1 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    )
    return z if share > 0.5 else -z


@scalar
def _both(first: float, second: float, correlation: float) -> float:
    """Return the probability of two events whose normal variables are correlated.

    This is Sheppard's integral for the bivariate normal distribution, by the midpoint rule.
    """
    h, k = _normal_quantile(first), _normal_quantile(second)
    step, total = math.asin(correlation) / _NODES, 0.0
    for node in range(_NODES):
        sine = math.sin((node + 0.5) * step)
        total += math.exp(-(h * h + k * k - 2 * h * k * sine) / (2 * (1 - sine * sine)))
    both = first * second + total * step / (2 * math.pi)
    return min(max(both, first + second - 1, 0.0), first, second)


@scalar
def _shares(
    levels_db: Floats, place: int, mast: int, floor_db: float
) -> tuple[float, float, float]:
    """Return the shares of a sum that one row and a floor have, and all rows' sum of squares."""
    total, squares, own = 1.0, 0.0, 0.0
    for row in range(levels_db.shape[0]):
        if levels_db[row, place] > PRESENT_ABOVE_DB:
            power = 10.0 ** ((float(levels_db[row, place]) - floor_db) / 10)
            total, squares, own = total + power, squares + power**2, power if row == mast else own
    return own / total, 1 / total, squares / total**2


@kernel
def apply(
    rules: OverloadRules,
    levels: MastLevels,
    top_excess_db: Floats,
    threshold_percent: Real,
    percent: Floats,
    margin_db: Floats,
    is_main_cause: Flags,
) -> None:
    """Take away the locations that stay overloaded with the most attenuation.

    The overloading mast may carry the wanted signal or a nuisance too, so the two conditions are
    correlated by its shares of the sums. An empty `margin_db` is left alone.
    """
    sigma2, entry2 = float(rules.sigma_db) ** 2, float(rules.entry_sigma_db) ** 2
    spread_db, threshold = math.sqrt(sigma2 + entry2), float(threshold_percent) / 100
    for i in range(percent.size):
        headroom_db = float(rules.attenuator_db - top_excess_db[i])
        if headroom_db >= (0.0 if rules.is_step else NEGLIGIBLE_Z * spread_db):
            continue
        worst, clear, before = 0, 0.0 if rules.is_step else 1.0, float(percent[i]) / 100
        for row in range(levels.excess_db.shape[0]):
            worst = row if levels.excess_db[row, i] == top_excess_db[i] else worst
            z = float(rules.attenuator_db - levels.excess_db[row, i]) / spread_db
            if z < NEGLIGIBLE_Z:  # indoors, all signals share the entry loss
                clear = _both(clear, _normal_cdf(z), entry2 / spread_db**2)
        noise_db = float(rules.min_field_db)
        wanted, _, wanted_squares = _shares(levels.wanted_db, i, worst, noise_db - 100)
        unwanted, noise, unwanted_squares = _shares(levels.nuisance_db, i, worst, noise_db)
        variance = sigma2 * (wanted_squares + unwanted_squares) + entry2 * noise**2
        deviation_db = math.sqrt(variance + _LEAST)
        correlation = (sigma2 * (unwanted - wanted) - entry2 * noise) / (spread_db * deviation_db)
        correlation = min(max(correlation, -1.0), 1.0)
        after = _both(before, clear, correlation)
        percent[i], is_main_cause[i] = 100 * after, clear < max(before, threshold)
        if not margin_db.size:
            continue
        z = _normal_quantile(threshold)
        if clear < threshold:  # no wanted level is enough, so say how far the overload must fall
            short_db = headroom_db if rules.is_step else (_normal_quantile(clear) - z) * spread_db
            margin = min(float(margin_db[i]), short_db, headroom_db - z * spread_db * (clear > 0))
        else:
            needed = threshold  # without overload, so that the threshold is left with it
            for _ in range(_STEPS):
                needed += threshold - _both(needed, clear, correlation)
            margin = margin_db[i] - (_normal_quantile(needed) - z) * deviation_db
        margin_db[i] = max(margin, 0.0) if percent[i] >= threshold_percent else min(margin, -0.01)
