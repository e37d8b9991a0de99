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
from fieldcast_base.vector_math import Floats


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
    wins = np.bincount(totals_dbuvm.argmax(axis=0), minlength=len(signal_sets))
    in_full = any(name in layers.OF_BEST_SFN for name in names)
    asked = ["location_probability", *(layers.OF_BEST_SFN if in_full else ())]
    best: layers.Layers = {}
    for i in np.lexsort((-totals_dbuvm.max(axis=1), -wins)):  # likely winners first
        criteria, _, interferers = signal_sets[i]
        if best:  # with no interference and no antenna, an SFN does its very best
            noise_dbuvm, threshold = (
                criteria.channel.receiver.min_field_dbuvm,
                threshold_percent if in_full else None,
            )
            percent, margin_db = criteria.summation.assess(
                own_dbuvm[i], own_dbuvm[i][:0], noise_dbuvm, threshold
            )
            may_win = percent > best["location_probability"] + pruner.allowance_percent
            if in_full:
                may_win |= (margin_db > best["margin"]) & (percent > pruner.allowance_percent)
            if not may_win.any():
                continue
        known.require(criteria.indices[interferers])
        receiver = SfnReceiver(
            pruner.setup, pruner.without_weakest(signal_sets[i], *known.highest_dbuvm), known.rows
        )
        found = layers.compute_layers([receiver], known.fields, asked, threshold_percent)
        if best:
            layers.keep_better(best, found)
        best = best or found
    best["field_strength"] = totals_dbuvm.max(axis=0)
    return {name: best[name] for name in names}, known.count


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
