"""Explains places signal by signal, with the same kernels that make the maps."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np

from fieldcast.engine.network import Network, frequency_mhz
from fieldcast.engine.reception import layers
from fieldcast.engine.reception.receiver import Reception, SfnReceiver
from fieldcast.engine.reception.signals import Fields, Radiated
from fieldcast.summation import echoes
from fieldcast.summation.sums import PRESENT_ABOVE_DB

MOST_ALTERNATIVES = 5
ALWAYS_SHOWN, MOST_SHOWN = 12, 30  # of the signals
MATTERS_WITHIN_DB = 20.0  # under the usable field; a weaker nuisance costs less than 0.05 dB
Detail = Literal["no signals", "main signals", "all signals"]


class Explainer:
    """Explains each column of some fields. `radiated` is asked by position in the list."""

    def __init__(
        self,
        network: Network,
        receivers: Sequence[SfnReceiver],
        fields: Fields,
        radiated: Callable[[int], Radiated],
        threshold_percent: float,
    ) -> None:
        self._network, self._receivers, self._fields = network, receivers, fields
        self._radiated, self._threshold = radiated, threshold_percent
        choice = layers.SfnChoice(fields.steady_dbuvm.shape[1], receivers[0].by_natural_server)
        self._by_sfn = []
        for number, receiver in enumerate(receivers):
            found = layers.compute_layers([receiver], fields, layers.DTYPES, threshold_percent)
            found["sfn"] = np.full(found["margin"].size, number)
            choice.add(found, receiver.channel.receiver.min_field_dbuvm)
            self._by_sfn.append(found)
        self._chosen, self._natural = choice.layers(), choice.natural["sfn"]
        margins_db = np.array([found["margin"] for found in self._by_sfn])
        self._best_first = np.argsort(-margins_db, axis=0, kind="stable")[: MOST_ALTERNATIVES + 1]

    def place(self, place: int, detail: Detail) -> dict[str, Any]:
        at = {name: values[place] for name, values in self._chosen.items()}
        receiver, timing = self._receivers[at["sfn"]], self._network.criteria.timing
        others = [sfn for sfn in self._best_first[:, place] if sfn != at["sfn"]]
        signals = self._signals(receiver, place, detail) if detail != "no signals" else []
        return {
            "location_probability": _rounded(at["location_probability"]),
            "field_strength_dbuvm": _rounded(at["field_strength"]),
            "threshold_percent": self._threshold,
            "margin_db": _rounded(at["margin"]),
            "usable_field_dbuvm": _rounded(at["usable_field"]),
            "min_field_dbuvm": _rounded(receiver.channel.receiver.min_field_dbuvm),
            "limiting_factor": layers.LIMITING_FACTORS[at["limiting_factor"]],
            "best_server": self._name(at["best_server"]),
            "worst_interferer": self._name(at["worst_interferer"]),
            "frequency_mhz": receiver.channel.frequency_mhz,
            "timing": timing
            and {
                "useful_us": _rounded(timing.useful_us),
                "guard_us": _rounded(timing.guard_us),
                "echo_limit_us": _rounded(timing.limit_us),
            },
            "signals": signals,
            "signals_left_out": receiver.signal_indices.size - len(signals),
            "natural_server": self._summary(self._natural[place], place),
            "alternatives": [self._summary(sfn, place) for sfn in others[:MOST_ALTERNATIVES]],
        }

    def _name(self, position: int) -> str | None:
        return self._network.transmitters[position - 1].name if position else None

    def _summary(self, sfn: int, place: int) -> dict[str, Any]:
        at = {name: values[place] for name, values in self._by_sfn[sfn].items()}
        return {
            "best_server": self._name(at["best_server"]),
            "frequency_mhz": self._receivers[sfn].channel.frequency_mhz,
            "field_strength_dbuvm": _rounded(at["field_strength"]),
            "location_probability": _rounded(at["location_probability"]),
            "margin_db": _rounded(at["margin"]),
            "limiting_factor": layers.LIMITING_FACTORS[at["limiting_factor"]],
            "worst_interferer": self._name(at["worst_interferer"]),
        }

    def _signals(self, receiver: SfnReceiver, place: int, detail: Detail) -> list[dict[str, Any]]:
        """Return the wanted signals and then the interferers, each with the strongest first."""
        received, members = (
            receiver.receive(self._fields, slice(place, place + 1)),
            receiver.members,
        )
        weights_db = layers.wanted_field_asked_db(receiver, received, self._threshold)[:, 0]
        weights_db[:members] = np.maximum(weights_db[:members], received.useful_db[:, 0])
        shown = np.argsort(-weights_db, kind="stable")
        if detail == "main signals":
            multiplies = receiver.summation.multiplies
            least_db = self._chosen["usable_field"][place] - MATTERS_WITHIN_DB * (1 + multiplies)
            count = np.clip((weights_db > least_db).sum(), ALWAYS_SHOWN, MOST_SHOWN)
            worst = receiver.signal_indices == self._chosen["worst_interferer"][place] - 1
            shown = np.unique(np.r_[shown[:count], received.server, np.flatnonzero(worst)])
        return sorted(
            (self._signal(receiver, received, i, place) for i in shown.tolist()),
            key=lambda s: (s["role"] != "wanted", -(s["useful_dbuvm"] or s["nuisance_dbuvm"] or 0)),
        )

    def _signal(
        self, receiver: SfnReceiver, received: Reception, i: int, place: int
    ) -> dict[str, Any]:
        network, index = self._network, int(receiver.signal_indices[i])
        steady_dbuvm, tropospheric_dbuvm, distance_km, bearing_deg = (
            values[receiver.signals.rows[i], place] for values in self._fields
        )
        loss_db, nuisance_db = received.discrimination_db[i, 0], received.nuisance_db[i, 0]
        weight = arrival_us = useful_db = source = excess_db = None
        if is_wanted := i < receiver.members:
            late_us, timing = (
                received.arrival_us[i, 0] - received.centre_us[0],
                network.criteria.timing,
            )
            weight = (
                1 - echoes.lost_share(receiver.demodulator, late_us) if receiver.demodulator else 1
            )
            arrival_us = late_us + timing.guard_us / 2 if timing else None
            useful_db, is_steady = received.useful_db[i, 0], weight >= 0.5
            ratio_db = network.criteria.cn_db if nuisance_db > PRESENT_ABOVE_DB else None
            source = None if ratio_db is None else "required C/N"
        else:
            protection = receiver.channel.protections[index]
            continuous_db, source = protection.continuous_ratio_db, protection.source
            is_steady = receiver.signals.on_wanted_mast[i] or (
                continuous_db is not None
                and steady_dbuvm + continuous_db > tropospheric_dbuvm + protection.ratio_db
            )
            ratio_db = nuisance_db + loss_db - (steady_dbuvm if is_steady else tropospheric_dbuvm)
            if protection.overload_dbm is not None:
                limit_dbuvm = receiver.ratios.overload_dbuvm[i - receiver.members]
                excess_db = tropospheric_dbuvm - loss_db - limit_dbuvm
        azimuth_deg, depression_deg, gain_db = (values[place] for values in self._radiated(index))
        percents = network.model.interference_time_percent, network.steady_percent(index)
        return {
            "index": index + 1,
            "name": network.transmitters[index].name,
            "role": "wanted" if is_wanted else "interferer",
            "on_wanted_mast": bool(receiver.signals.on_wanted_mast[i]),
            "frequency_mhz": frequency_mhz(network.transmitters[index]),
            "distance_km": _rounded(distance_km, 3),
            "azimuth_deg": _rounded(azimuth_deg, 1),
            "depression_deg": _rounded(depression_deg),
            "pattern_loss_db": _rounded(-gain_db),
            "bearing_deg": _rounded(bearing_deg % 360, 1),
            "time_percent": percents[bool(is_steady)],
            "field_dbuvm": _rounded(steady_dbuvm if is_steady else tropospheric_dbuvm),
            "discrimination_db": _rounded(loss_db),
            "arrival_us": _rounded(arrival_us),
            "echo_weight": _rounded(weight, 4),
            "useful_dbuvm": _rounded(useful_db),
            "protection_ratio_db": _rounded(ratio_db),
            "source": source,
            "nuisance_dbuvm": _rounded(nuisance_db),
            "overload_excess_db": _rounded(excess_db),
        }


def _rounded(value: Any, digits: int = 2) -> float | None:
    """Return a plain number, or None for a field that is absent."""
    is_absent = value is None or value <= PRESENT_ABOVE_DB - 1
    return None if is_absent else round(float(value), digits) + 0.0
