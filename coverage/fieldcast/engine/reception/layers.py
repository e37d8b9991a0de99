"""The layers of a map, from fields. Every SFN is assessed, and each pixel takes the best."""

import math
from collections.abc import Collection, Sequence
from statistics import NormalDist

import numpy as np

from fieldcast.engine.reception.receiver import Reception, SfnReceiver, strongest_rows
from fieldcast.engine.reception.signals import Fields
from fieldcast.summation.methods import power_sum_db
from fieldcast.summation.sums import PRESENT_ABOVE_DB
from fieldcast_base.vector_math import Floats, Integers

LIMITING_FACTORS = ("none", "noise", "own echoes", "interference", "overload")
SERVED, NOISE, ECHOES, INTERFERENCE, OVERLOAD = range(len(LIMITING_FACTORS))
VIABLE_PERCENT = 50.0  # under this, nobody would leave the natural server for another
DTYPES: dict[str, type] = {
    **dict.fromkeys(
        ["location_probability", "field_strength", "margin", "usable_field"], np.float32
    ),
    **dict.fromkeys(["best_server", "worst_interferer"], np.int32),
    "limiting_factor": np.uint8,
}
OF_BEST_SFN = ("margin", "usable_field", "best_server", "worst_interferer", "limiting_factor")
_ROUNDING_DB = 0.01
_HIGHEST = {"location_probability", "field_strength"}
CAUSES = ("limiting_factor", "worst_interferer")
BLOCK_LEVELS = 100_000  # signals times pixels: a block's rows then stay in the second-level cache

Layers = dict[str, np.ndarray]


def needs_interference(names: Collection[str]) -> bool:
    return any(name in DTYPES and name != "field_strength" for name in names)


class SfnChoice:
    """Takes the layers of SFNs one by one, and gives each pixel those of the SFN that matters.

    That is the one with the highest margin. But where a pixel is not served, the cause is why its
    natural server fails: the SFN that is farthest above its minimum field.
    """

    def __init__(self, count: int, by_natural_server: bool) -> None:
        self._count, self._by_natural_server = count, by_natural_server
        self.best: Layers = {}
        self.natural: Layers = {}

    def add(self, found: Layers, min_field_dbuvm: float, pixels: Integers | None = None) -> None:
        """Take one SFN's layers, at all pixels or at some."""
        pixels = np.arange(self._count) if pixels is None else pixels
        if "margin" in found:
            found = found | {"lead_db": found["field_strength"] - np.float32(min_field_dbuvm)}
        if not self.best:
            for name, values in found.items():
                lowest = -np.inf if values.dtype.kind == "f" else 0
                self.best[name], self.natural[name] = np.full(
                    (2, self._count), lowest, values.dtype
                )
        for name in found.keys() & _HIGHEST:
            self.best[name][pixels] = np.maximum(self.best[name][pixels], found[name])
        for kept, rank in ((self.best, "margin"), (self.natural, "lead_db")):
            if rank in found:
                ahead = np.flatnonzero(found[rank] > kept[rank][pixels])
                for name in found.keys() - _HIGHEST:
                    kept[name][pixels[ahead]] = found[name][ahead]

    def layers(self) -> Layers:
        best, natural = self.best, self.natural
        if not ("margin" in best and self._by_natural_server):
            return best
        unserved = best["limiting_factor"] != SERVED
        lost = unserved & (best["location_probability"] < VIABLE_PERCENT)
        return best | {
            name: np.where(unserved if name in CAUSES else lost, natural[name], best[name])
            for name in best.keys() - _HIGHEST
        }


def compute_layers(
    receivers: Sequence[SfnReceiver],
    fields: Fields,
    names: Collection[str],
    threshold_percent: float,
) -> Layers:
    """Probability and field strength are the highest of any SFN; `SfnChoice` chooses the rest."""
    signals = max(receiver.signal_indices.size for receiver in receivers)
    pixels = fields.steady_dbuvm.shape[1]
    layers: Layers = {name: np.empty(pixels, DTYPES[name]) for name in names}
    length = min(max(BLOCK_LEVELS // signals // 64 * 64, 256), 8192) + 32  # off the cache's stride
    for start in range(0, pixels, length):
        block = slice(start, min(start + length, pixels))
        found = [_assess(each, fields, block, names, threshold_percent) for each in receivers]
        chosen = found[0]
        if len(found) > 1:
            choice = SfnChoice(block.stop - start, receivers[0].by_natural_server)
            for receiver, own in zip(receivers, found, strict=True):
                choice.add(own, receiver.channel.receiver.min_field_dbuvm)
            chosen = choice.layers()
        for name in names:
            layers[name][block] = chosen[name]
    return layers


def _assess(
    receiver: SfnReceiver, fields: Fields, block: slice, names: Collection[str], threshold: float
) -> Layers:
    """Assess one SFN. If any layer of OF_BEST_SFN is asked for, all layers are given."""
    layers: Layers = {}
    in_full = any(name in OF_BEST_SFN for name in names)
    if in_full or "field_strength" in names:
        layers["field_strength"] = power_sum_db(receiver.member_fields_dbuvm(fields, block))
    if not in_full:
        if "location_probability" in names:
            layers["location_probability"] = receiver.percent_served(fields, block)
        return layers
    received = receiver.receive(fields, block)
    percent, margin_db, overloaded = receiver.outcome(received, threshold)
    demands_db = wanted_field_asked_db(receiver, received, threshold)
    worst_db, worst = strongest_rows(demands_db)
    factors = _limiting_factors(receiver, received, demands_db, threshold)
    factors[overloaded] = OVERLOAD
    factors[percent >= threshold] = SERVED
    if (swamped := np.flatnonzero(factors == OVERLOAD)).size:
        worst[swamped] = _worst_overloader(receiver, fields, block, received, swamped)
    return layers | {
        "location_probability": percent,
        "margin": margin_db,
        "usable_field": layers["field_strength"] - margin_db,
        "best_server": receiver.signal_indices[received.server] + 1,
        "worst_interferer": np.where(
            worst_db > PRESENT_ABOVE_DB, receiver.signal_indices[worst] + 1, 0
        ),
        "limiting_factor": factors,
    }


def wanted_field_asked_db(receiver: SfnReceiver, received: Reception, threshold: float) -> Floats:
    """Return the median wanted field that each nuisance would alone ask for, at the threshold.

    One that its own mast's useful signal outweighs needs no allowance for locations.
    """
    allowance_db = (
        NormalDist().inv_cdf(threshold / 100) * math.sqrt(2) * receiver.summation.sigma_db
    )
    asked_db, groups = received.nuisance_db + np.float32(allowance_db), receiver.masts
    for mast in range(receiver.wanted_masts if groups.is_correlated else 0):
        signals = groups.signals[groups.starts[mast] : groups.starts[mast + 1]]
        outweighed = received.by_mast.nuisance_db[mast] < PRESENT_ABOVE_DB
        asked_db[signals] -= np.float32(allowance_db) * outweighed
    return asked_db


def _limiting_factors(
    receiver: SfnReceiver, received: Reception, asked_db: Floats, threshold: float
) -> np.ndarray:
    """Name whichever would alone ask for the most wanted field at the threshold."""
    how, z = receiver.summation, NormalDist().inv_cdf(threshold / 100)
    noise_db = receiver.channel.receiver.min_field_dbuvm
    noise_db += z * how.total_sigma_db
    echoes_db = power_sum_db(asked_db[: receiver.members])
    others_db = power_sum_db(asked_db[receiver.members :])
    factors = np.where(echoes_db > others_db, ECHOES, INTERFERENCE).astype(np.uint8)
    factors[np.maximum(echoes_db, others_db) < noise_db] = NOISE
    if how.has_floor:  # a field above the floor can fail only by interference
        factors[received.useful_db[0] > noise_db + _ROUNDING_DB] = INTERFERENCE
    if received.totals.top_excess_db.max() > 0:
        factors[_is_swamped(receiver, received, asked_db, z * math.sqrt(2) * how.sigma_db)] = (
            OVERLOAD
        )
    return factors


def _is_swamped(
    receiver: SfnReceiver, received: Reception, asked_db: Floats, allowance_db: float
) -> np.ndarray:
    """Tell where a signal is over its overload threshold, and is the trouble too."""
    (wanted_db, _, excess_db), groups = received.by_mast, receiver.masts
    spare_db = power_sum_db(wanted_db) - receiver.channel.receiver.min_field_dbuvm - allowance_db
    mast_of = np.empty(groups.signals.size, int)
    mast_of[groups.signals] = np.repeat(np.arange(len(excess_db)), np.diff(groups.starts))
    is_worst = mast_of[strongest_rows(asked_db)[1]] == np.arange(len(excess_db))[:, None]
    swamps = (excess_db > 0) & (is_worst | (excess_db > spare_db))
    # A wanted mast's other signals leave it level to spare for attenuating.
    swamps[: len(wanted_db)] &= wanted_db < receiver.channel.receiver.min_field_dbuvm
    return np.any(swamps, axis=0)


def _worst_overloader(
    receiver: SfnReceiver, fields: Fields, block: slice, received: Reception, places: np.ndarray
) -> np.ndarray:
    rows = receiver.signals.rows[receiver.members :, None]
    excess_db = fields.tropospheric_dbuvm[rows, places + block.start]
    excess_db -= received.discrimination_db[receiver.members :, places]
    excess_db -= receiver.ratios.overload_dbuvm[:, None]
    return receiver.members + excess_db.argmax(axis=0)
