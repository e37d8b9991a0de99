"""Explains places signal by signal, with the same kernels that make the maps."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fieldcast.engine.network import Network, frequency_mhz
from fieldcast.engine.reception import layers
from fieldcast.engine.reception.receiver import SfnReceiver
from fieldcast.engine.reception.signals import Fields
from fieldcast.summation import echoes
from fieldcast.summation.sums import PRESENT_ABOVE_DB


def explain(
    network: Network, receivers: Sequence[SfnReceiver], fields: Fields, threshold: float
) -> list[dict[str, Any]]:
    """Return an explanation for each column of `fields`."""
    results = [layers.compute_layers([r], fields, layers.DTYPES, threshold) for r in receivers]
    tables = {name: np.array([result[name] for result in results]).T for name in layers.DTYPES}
    return [
        _place(
            network,
            receivers,
            Fields(*(np.ascontiguousarray(rows[:, place : place + 1]) for rows in fields)),
            {name: table[place] for name, table in tables.items()},
            threshold,
        )
        for place in range(fields.steady_dbuvm.shape[1])
    ]


def _place(
    network: Network,
    receivers: Sequence[SfnReceiver],
    fields: Fields,
    by_sfn: layers.Layers,
    threshold: float,
) -> dict[str, Any]:
    chosen = int(by_sfn["margin"].argmax())
    best, receiver = {name: values[chosen] for name, values in by_sfn.items()}, receivers[chosen]

    def name(position: int) -> str | None:
        return network.transmitters[position - 1].name if position else None

    timing = network.criteria.timing
    return {
        "location_probability": _rounded(by_sfn["location_probability"].max()),
        "field_strength_dbuvm": _rounded(by_sfn["field_strength"].max()),
        "threshold_percent": threshold,
        "margin_db": _rounded(best["margin"]),
        "usable_field_dbuvm": _rounded(best["usable_field"]),
        "min_field_dbuvm": _rounded(receiver.channel.receiver.min_field_dbuvm),
        "limiting_factor": layers.LIMITING_FACTORS[best["limiting_factor"]],
        "best_server": name(best["best_server"]),
        "worst_interferer": name(best["worst_interferer"]),
        "frequency_mhz": receiver.channel.frequency_mhz,
        "timing": timing
        and {
            "useful_us": _rounded(timing.useful_us),
            "guard_us": _rounded(timing.guard_us),
            "echo_limit_us": _rounded(timing.limit_us),
        },
        "signals": _signals(network, receiver, fields),
        "alternatives": [
            {
                "best_server": name(by_sfn["best_server"][i]),
                "frequency_mhz": other.channel.frequency_mhz,
                "location_probability": _rounded(by_sfn["location_probability"][i]),
                "margin_db": _rounded(by_sfn["margin"][i]),
            }
            for i, other in enumerate(receivers)
            if other is not receiver
        ],
    }


def _signals(network: Network, receiver: SfnReceiver, fields: Fields) -> list[dict[str, Any]]:
    received, model, signals = receiver.receive(fields, slice(0, 1)), network.model, []
    timing = network.criteria.timing
    for i, index in enumerate(receiver.signal_indices.tolist()):
        transmitter, row, wanted = (
            network.transmitters[index],
            receiver.signals.rows[i],
            i < receiver.members,
        )
        lost_db, nuisance_db = received.discrimination_db[i, 0], received.nuisance_db[i, 0]
        weight = arrival_us = protection = None
        if wanted:
            from_centre_us = received.arrival_us[i, 0] - received.centre_us[0]
            weight = (
                1 - echoes.lost_share(receiver.demodulator, from_centre_us)
                if receiver.demodulator
                else 1.0
            )
            arrival_us = from_centre_us + timing.guard_us / 2 if timing else None
            steady = weight >= 0.5
        else:
            protection = receiver.channel.protections[index]
            continuous_db = protection.continuous_ratio_db
            steady = continuous_db is not None and (
                fields.steady_dbuvm[row, 0] + continuous_db
                > fields.tropospheric_dbuvm[row, 0] + protection.ratio_db
            )
        field_dbuvm = (fields.steady_dbuvm if steady else fields.tropospheric_dbuvm)[row, 0]
        echo_ratio_db = network.criteria.cn_db if nuisance_db > PRESENT_ABOVE_DB else None
        signals.append(
            {
                "index": index + 1,
                "name": transmitter.name,
                "role": "wanted" if wanted else "interferer",
                "frequency_mhz": frequency_mhz(transmitter),
                "distance_km": _rounded(fields.distance_km[row, 0], 3),
                "bearing_deg": _rounded(fields.bearing_deg[row, 0] % 360, 1),
                "time_percent": network.steady_percent(index)
                if steady
                else model.interference_time_percent,
                "field_dbuvm": _rounded(field_dbuvm),
                "discrimination_db": _rounded(lost_db),
                "arrival_us": _rounded(arrival_us),
                "echo_weight": _rounded(weight, 4),
                "useful_dbuvm": _rounded(received.useful_db[i, 0]) if wanted else None,
                "protection_ratio_db": _rounded(
                    nuisance_db - field_dbuvm + lost_db if protection else echo_ratio_db
                ),
                "source": protection.source
                if protection
                else None
                if echo_ratio_db is None
                else "required C/N",
                "nuisance_dbuvm": _rounded(nuisance_db),
            }
        )
    return sorted(
        signals,
        key=lambda s: (s["role"] != "wanted", -(s["useful_dbuvm"] or s["nuisance_dbuvm"] or 0)),
    )


def _rounded(value: Any, digits: int = 2) -> float | None:
    """Return a plain number, or None for a field that is absent."""
    return (
        None
        if value is None or value <= PRESENT_ABOVE_DB - 1
        else round(float(value), digits) + 0.0
    )
