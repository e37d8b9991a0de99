"""The places that one SFN would regain without each of its interferers.

Taking interferers off the air never harms reception. So a place that is still lost without a whole
set of them cannot be regained by any one of the set. Halving the sets finds every interferer that
matters in a few passes over each lost place, and each answer is the receiver's own.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fieldcast.engine import Fields, NetworkReceivers, SfnReceiver, SignalSet
from fieldcast.planning import receiving
from fieldcast_base.vector_math import Floats, Integers

# Sums of log-normal fields are approximate, so one interferer fewer can lower a probability a
# little. A place that comes this near to the threshold is followed further.
SLACK_PERCENT = 0.25
NOBODY = -1  # the culprit of a transmitter that always stays on the air


class Regained(NamedTuple):
    """The places that are served without one culprit."""

    culprit: int
    places: Integers
    percent: Floats


class SfnTrial:
    """Assesses one SFN with some interferers off the air, from fields that are computed once.

    `signals` are the positions in the list of the rows of the fields. `culprits` gives a number
    to each position in the list; transmitters with the same number go off the air together.
    """

    def __init__(
        self,
        setup: NetworkReceivers,
        signal_set: SignalSet,
        signals: list[int],
        culprits: Integers,
        tick: Callable[[], None],
    ) -> None:
        self._setup, self._signal_set, self._tick = setup, signal_set, tick
        self._rows = np.zeros(culprits.size, np.int32)
        self._rows[signals] = np.arange(len(signals))
        self._indices = signal_set.criteria.indices[signal_set.interferers]
        self._culprits = culprits[self._indices]

    def percent(self, fields: Fields, without: Integers | tuple[()] = ()) -> Floats:
        self._tick()
        on_air = self._signal_set.interferers[~np.isin(self._culprits, without)]
        receiver = SfnReceiver(
            self._setup, self._signal_set._replace(interferers=on_air), self._rows
        )
        return receiving.percent_served(receiver, fields)

    def regained(self, fields: Fields, lost: Integers, threshold: float) -> Iterator[Regained]:
        """Yield what each culprit alone keeps from being served, among the places `lost`."""
        if not lost.size:
            return
        fields, (criteria, _, interferers) = receiving.columns(fields, lost), self._signal_set
        # With the strong ones together, the many weak ones are cleared in one pass.
        harm_db = fields.tropospheric_dbuvm.max(axis=1)[self._rows[self._indices]]
        ranked = self._culprits[np.argsort(-harm_db - criteria.ratios.tropospheric_db[interferers])]
        suspects = np.array([c for c in dict.fromkeys(ranked.tolist()) if c != NOBODY], np.int32)
        yield from self._among(suspects, fields, lost, threshold)

    def _among(
        self, suspects: Integers, fields: Fields, places: Integers, threshold: float
    ) -> Iterator[Regained]:
        for half in filter(len, np.array_split(suspects, 2)):
            percent = self.percent(fields, half)
            kept = np.flatnonzero(percent >= threshold - SLACK_PERCENT * (half.size > 1))
            if kept.size and half.size == 1:
                yield Regained(int(half[0]), places[kept], percent[kept])
            elif kept.size:
                yield from self._among(
                    half, receiving.columns(fields, kept), places[kept], threshold
                )
