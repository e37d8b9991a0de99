"""The reception of one SFN, in the forms that the planners need."""

from collections.abc import Callable

import numpy as np

from fieldcast.engine import Fields, Layers, Reception, SfnReceiver, compute_layers
from fieldcast.summation.methods import power_sum_db
from fieldcast_base.vector_math import Doubles, Flags, Floats


def receive(receiver: SfnReceiver, fields: Fields) -> Reception:
    return receiver.receive(fields, slice(0, fields.steady_dbuvm.shape[1]))


def columns(fields: Fields, chosen: np.ndarray) -> Fields:
    return Fields(*(np.ascontiguousarray(values[:, chosen]) for values in fields))


def percent_served(receiver: SfnReceiver, fields: Fields) -> Floats:
    name = "location_probability"
    return compute_layers([receiver], fields, [name], 50)[name]


def assess(receiver: SfnReceiver, fields: Fields, threshold_percent: float) -> Layers:
    names = ["margin", "usable_field", "field_strength", "best_server", "worst_interferer"]
    return compute_layers([receiver], fields, names, threshold_percent)


def useful_by_mast_db(receiver: SfnReceiver, received: Reception) -> Floats:
    """Return the useful signal of each wanted mast. Only these rows vary independently."""
    masts = np.split(receiver.masts.signals, receiver.masts.starts[1:-1])[: receiver.wanted_masts]
    return np.array([power_sum_db(received.useful_db[m[m < receiver.members]]) for m in masts])


def overload_excess_db(receiver: SfnReceiver, fields: Fields) -> Floats:
    """Return how far each interferer is over its overload threshold, before the antenna."""
    rows = receiver.signals.rows[receiver.members :]
    return fields.tropospheric_dbuvm[rows] - receiver.ratios.overload_dbuvm[:, None]


def margin_over_noise_db(
    receiver: SfnReceiver, wanted_db: Floats, threshold_percent: float
) -> Floats:
    """Return the margin that rows of wanted signals would have with no interference at all."""
    noise_dbuvm = receiver.channel.receiver.min_field_dbuvm
    rows_db = np.array(wanted_db, np.float32, order="C")  # the summation reorders them
    return receiver.summation.assess(rows_db, rows_db[:0], noise_dbuvm, threshold_percent)[1]


def bisect_highest(
    holds: Callable[[Doubles], Flags], low: float, high: float, count: int, halvings: int = 16
) -> Doubles:
    """Bisect `count` problems at once, for the highest value at which each still holds."""
    lows, step = np.full(count, float(low)), high - low
    for _ in range(halvings):
        step /= 2
        lows += step * holds(lows + step)
    return lows
