"""The best of many SFNs on one block. An SFN's interferers are computed only if it may be best."""

from collections.abc import Collection, Sequence

import numpy as np

from fieldcast.engine.evaluator import Evaluator
from fieldcast.engine.network import Network
from fieldcast.engine.reception import layers
from fieldcast.engine.reception.receiver import SfnReceiver, SignalSet
from fieldcast.engine.reception.signals import FieldNeeds, Fields
from fieldcast.engine.tiles.pruning import KeptSignals, SignalPruner
from fieldcast.summation.methods import power_sum_db
from fieldcast_base.vector_math import Floats, f32


class _GrowingFields:
    """Fields to which signals are added as they are needed. Rows never filled take no memory."""

    def __init__(self, evaluator: Evaluator, network: Network, needs: FieldNeeds) -> None:
        self._evaluator, self._network, self._needs = evaluator, network, needs
        self.fields = Fields(*np.zeros((4, len(needs.signals), evaluator.store.count), np.float32))
        self.rows, self.count = np.full(len(network.roles), -1, np.int32), 0
        self.highest_dbuvm = np.zeros((2, len(network.roles)))  # steady and tropospheric

    def require(self, signals: np.ndarray) -> None:
        new = np.unique(signals[self.rows[signals] < 0])
        free = Fields(*(rows[self.count :] for rows in self.fields))
        self._evaluator.fill(
            free, self._network, self._needs._replace(signals=new.tolist()), lean=True
        )
        self.rows[new] = self.count + np.arange(new.size)
        self.highest_dbuvm[:, new] = [rows[: new.size].max(axis=1) for rows in free[:2]]
        self.count += new.size


def best_of_sfns(
    evaluator: Evaluator,
    pruner: SignalPruner,
    signal_sets: Sequence[SignalSet],
    names: Collection[str],
    threshold_percent: float,
) -> tuple[layers.Layers, int]:
    """Return the layers, and how many signals were computed for them."""
    known = _GrowingFields(evaluator, pruner.setup.network, pruner.setup.needs(signal_sets))
    known.require(np.concatenate([signal_set.members for signal_set in signal_sets]))
    own_dbuvm = [
        known.fields.steady_dbuvm[known.rows[signal_set.members]] for signal_set in signal_sets
    ]
    totals_dbuvm = np.array([power_sum_db(members_dbuvm) for members_dbuvm in own_dbuvm])
    noise_dbuvm = [each.criteria.channel.receiver.min_field_dbuvm for each in signal_sets]
    natural = (totals_dbuvm - f32(noise_dbuvm)[:, None]).argmax(axis=0)
    wins = np.bincount(natural, minlength=len(signal_sets))
    in_full = any(name in layers.OF_BEST_SFN for name in names)
    asked = layers.DTYPES if in_full else ["location_probability"]
    choice = layers.SfnChoice(pruner.setup.network.model.cause == "natural-server")
    for i in np.lexsort((-totals_dbuvm.max(axis=1), -wins)):  # likely winners first
        criteria, _, interferers = signal_sets[i]
        may_gain = np.ones(natural.size, bool)
        if best := choice.best:  # with no interference and no antenna, an SFN does its very best
            percent, margin_db = criteria.summation.assess(
                own_dbuvm[i],
                own_dbuvm[i][:0],
                noise_dbuvm[i],
                threshold_percent if in_full else None,
            )
            so_far = best["location_probability"]
            may_gain = percent > so_far + pruner.allowance_percent
            may_win = may_gain = may_gain | (
                (percent >= threshold_percent) & (so_far < threshold_percent)
            )
            if in_full:
                may_win = (margin_db > best["margin"]) & (percent > pruner.allowance_percent)
                may_win |= may_gain | ((natural == i) & (best["margin"] < 0))
            if not may_win.any():
                continue
        known.require(criteria.indices[interferers])
        signal_set = pruner.without_weakest(signal_sets[i], *known.highest_dbuvm)
        receiver = SfnReceiver(pruner.setup, signal_set, known.rows)
        found = layers.compute_layers([receiver], known.fields, asked, threshold_percent)
        found["location_probability"] *= may_gain  # so that it is the same whatever else is asked
        choice.add(found, noise_dbuvm[i])
    chosen = choice.layers() | {"field_strength": totals_dbuvm.max(axis=0)}
    return {name: chosen[name] for name in names}, known.count


def add_pruned_sfns(
    field_dbuvm: Floats, kept: KeptSignals, evaluator: Evaluator, network: Network
) -> int:
    """Add pruned SFNs to the field-strength layer wherever they are the strongest.

    Return the number of signals computed.
    """
    count = 0
    for highest_dbuvm, members in kept.pruned_sfns:
        if highest_dbuvm <= field_dbuvm.min():
            break
        fields = evaluator.fields(network, members.tolist(), both_times=False)
        np.maximum(field_dbuvm, power_sum_db(fields.steady_dbuvm), out=field_dbuvm)
        count += members.size
    return count
