"""The layers of a map, from fields. Every SFN is assessed, and each pixel takes the best."""

import math
from collections.abc import Collection, Sequence
from statistics import NormalDist

import numpy as np

from fieldcast.engine.reception.receiver import Reception, SfnReceiver, strongest_rows
from fieldcast.engine.reception.signals import Fields
from fieldcast.summation.methods import power_sum_db
from fieldcast.summation.sums import PRESENT_ABOVE_DB
from fieldcast_base.vector_math import Floats

LIMITING_FACTORS = ("none", "noise", "own echoes", "interference", "overload")
SERVED, NOISE, ECHOES, INTERFERENCE, OVERLOAD = range(len(LIMITING_FACTORS))
OVERLOAD_MARGIN_DB = -99.0
DTYPES: dict[str, type] = {
    **dict.fromkeys(
        ["location_probability", "field_strength", "margin", "usable_field"], np.float32
    ),
    **dict.fromkeys(["best_server", "worst_interferer"], np.int32),
    "limiting_factor": np.uint8,
}
OF_BEST_SFN = ("margin", "usable_field", "best_server", "worst_interferer", "limiting_factor")
BLOCK_LEVELS = 65_536  # signals times pixels: a block's rows then stay in the second-level cache

Layers = dict[str, np.ndarray]


def needs_interference(names: Collection[str]) -> bool:
    return any(name in DTYPES and name != "field_strength" for name in names)


def compute_layers(
    receivers: Sequence[SfnReceiver],
    fields: Fields,
    names: Collection[str],
    threshold_percent: float,
) -> Layers:
    """Probability and field strength are the highest of any SFN; the rest follow the margin."""
    signals, pixels = (
        max(receiver.signal_indices.size for receiver in receivers),
        fields.steady_dbuvm.shape[1],
    )
    layers: Layers = {name: np.empty(pixels, DTYPES[name]) for name in names}
    length = min(max(BLOCK_LEVELS // signals // 64 * 64, 256), 8192) + 32  # off the cache's stride
    for start in range(0, pixels, length):
        block = slice(start, min(start + length, pixels))
        best = assess(receivers[0], fields, block, names, threshold_percent)
        for receiver in receivers[1:]:
            keep_better(best, assess(receiver, fields, block, names, threshold_percent))
        for name in names:
            layers[name][block] = best[name]
    return layers


def keep_better(best: Layers, other: Layers) -> None:
    better = other["margin"] > best["margin"] if "margin" in best else None
    for name, values in other.items():
        if name in OF_BEST_SFN:
            np.copyto(best[name], values, where=better)
        else:
            np.maximum(best[name], values, out=best[name])


def assess(
    receiver: SfnReceiver,
    fields: Fields,
    block: slice,
    names: Collection[str],
    threshold_percent: float,
) -> Layers:
    """Assess one SFN. If any layer of OF_BEST_SFN is asked for, all of them are given."""
    layers: Layers = {}
    in_full = any(name in OF_BEST_SFN for name in names)
    if in_full or "field_strength" in names:
        layers["field_strength"] = power_sum_db(receiver.member_fields_dbuvm(fields, block))
    if not (in_full or "location_probability" in names):
        return layers
    received = receiver.receive(fields, block)
    percent, margin_db = receiver.summation.assess(
        _present(received.useful_db, at_least_one=True),
        _present(received.nuisance_db),
        receiver.channel.receiver.min_field_dbuvm,
        threshold_percent if in_full else None,
    )
    percent[received.overloaded] = 0
    layers["location_probability"] = percent
    if in_full:
        margin_db = np.maximum(margin_db, -900)  # a window may miss every signal
        margin_db[received.overloaded] = OVERLOAD_MARGIN_DB
        worst_db, worst = strongest_rows(received.nuisance_db)
        factors = _limiting_factors(receiver, received, threshold_percent)
        factors[percent >= threshold_percent] = SERVED
        layers |= {
            "margin": margin_db,
            "usable_field": layers["field_strength"] - margin_db,
            "best_server": receiver.signal_indices[received.strongest] + 1,
            "worst_interferer": np.where(
                worst_db > PRESENT_ABOVE_DB, receiver.signal_indices[worst] + 1, 0
            ),
            "limiting_factor": factors,
        }
    return layers


def _present(levels_db: Floats, at_least_one: bool = False) -> Floats:
    """Copy the rows that are there at some pixel. The others would change no result."""
    kept = levels_db.max(axis=1) > PRESENT_ABOVE_DB
    kept[0] |= at_least_one
    return levels_db[kept]


def _limiting_factors(
    receiver: SfnReceiver, received: Reception, threshold_percent: float
) -> np.ndarray:
    """Name whichever would alone ask for the most wanted field at the threshold."""
    sigma_db, z = receiver.summation.sigma_db, NormalDist().inv_cdf(threshold_percent / 100)
    noise_db = receiver.channel.receiver.min_field_dbuvm
    noise_db += z * (
        math.hypot(sigma_db, receiver.summation.noise_sigma_db) - math.sqrt(2) * sigma_db
    )
    echoes_db = power_sum_db(received.nuisance_db[: receiver.members])
    others_db = power_sum_db(received.nuisance_db[receiver.members :])
    factors = np.where(echoes_db > others_db, ECHOES, INTERFERENCE).astype(np.uint8)
    factors[np.maximum(echoes_db, others_db) < noise_db] = NOISE
    factors[received.overloaded] = OVERLOAD
    return factors
