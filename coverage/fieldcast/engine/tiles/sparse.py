"""Fields on one block, with each mast traced only at the pixels where some signal of it matters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fieldcast.engine.evaluator import Evaluator
from fieldcast.engine.reception.receiver import NetworkReceivers, SfnReceiver, SignalSet
from fieldcast.engine.reception.signals import Fields
from fieldcast_base.jit import kernel
from fieldcast_base.vector_math import Floats, Integers, f32, u32

SKIPPED_DBUVM = -1200.0  # absent, whatever ratio is added
WHOLE_FROM_SHARE = 0.5  # of a block; a mast is then traced on all of it, and kept for reuse


class FieldRequest(NamedTuple):
    """One SFN's signals at some pixels. A signal is skipped where `level_db` is enough for it."""

    signal_set: SignalSet
    pixels: Integers  # positions among the block's receivers
    level_db: Floats  # at each of those
    needed_under_db: Floats  # with a row for each signal, members first, and a column for each cell

    @property
    def indices(self) -> Integers:
        criteria, members, interferers = self.signal_set
        return np.concatenate([members, criteria.indices[interferers]])


class SparseFields:
    """Computes the fields that some requests need, with one trace for each mast.

    `masts` numbers the mast of each position in the list, and `cells` the cell of each receiver.
    The masts in `whole` are traced at every receiver, and more may be added to it.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        setup: NetworkReceivers,
        masts: Integers,
        cells: Integers,
        whole: set[int],
        requests: Sequence[FieldRequest],
        interference: bool,
    ) -> None:
        self._setup, self._masts, self._cells = setup, masts, cells
        needs = setup.needs([request.signal_set for request in requests], interference)
        signals = np.array(needs.signals, np.int32)
        # First a mark for each pixel at which a mast is needed, and then its place among them.
        self._places = np.zeros((masts.max() + 1, cells.size), np.uint16)
        for request in requests:
            _mark(masts[request.indices], cells[request.pixels], *request[1:], self._places)
        signals = signals[np.argsort(masts[signals], kind="stable")]
        used, firsts, counts = np.unique(masts[signals], return_index=True, return_counts=True)
        chosen = [np.flatnonzero(self._places[mast] != 0) for mast in used.tolist()]
        for i, mast in enumerate(used.tolist()):
            if mast in whole or chosen[i].size > WHOLE_FROM_SHARE * cells.size:
                whole.add(mast)
                chosen[i] = np.arange(cells.size)
        sizes = np.repeat([pixels.size for pixels in chosen], counts)
        self._starts, self._is_steady = np.zeros(masts.size, np.int64), np.zeros(masts.size, bool)
        self._starts[signals], self._is_steady[list(needs.steady)] = np.cumsum(sizes) - sizes, True
        self.pixels_by_signal = np.zeros(masts.size, np.int64)
        self.pixels_by_signal[signals] = sizes
        self._pool = Fields(*np.empty((4, sizes.sum()), np.float32))
        for mast, pixels, first, count in zip(used, chosen, firsts, counts, strict=True):
            self._places[mast, pixels] = np.arange(pixels.size)
            own, start = signals[first : first + count].tolist(), self._starts[signals[first]]
            part = slice(start, start + count * pixels.size)
            fields = Fields(*(values[part].reshape(count, -1) for values in self._pool))
            at = evaluator if mast in whole else evaluator.subset(pixels)
            at.fill(fields, setup.network, needs._replace(signals=own), lean=True)

    def receiver(self, request: FieldRequest) -> tuple[SfnReceiver, Fields]:
        """Return the receiver of one of the requests, and its fields at that request's pixels."""
        indices, rows = request.indices, np.zeros(self._masts.size, np.int32)
        rows[indices] = np.arange(indices.size)
        return SfnReceiver(self._setup, request.signal_set, rows), self.fields(request)

    def fields(self, request: FieldRequest) -> Fields:
        indices = request.indices
        fields = Fields.empty(indices.size, request.pixels.size)
        sources = self._masts[indices], self._starts[indices], self._is_steady[indices]
        _gather(
            *sources, self._cells[request.pixels], *request[1:], self._places, self._pool, fields
        )
        return fields


@kernel
def _mark(
    masts: Integers,
    cells: Integers,
    pixels: Integers,
    level_db: Floats,
    needed_under_db: Floats,
    marks: np.ndarray,
) -> None:
    for row in range(masts.size):
        needed_db, marked = needed_under_db[row], marks[masts[row]]
        for i in range(pixels.size):
            marked[u32(pixels[i])] |= needed_db[u32(cells[i])] > level_db[i]


@kernel
def _gather(
    masts: Integers,
    starts: Integers,
    is_steady: np.ndarray,
    cells: Integers,
    pixels: Integers,
    level_db: Floats,
    needed_under_db: Floats,
    places: np.ndarray,
    pool: Fields,
    out: Fields,
) -> None:
    for row in range(masts.size):
        needed_db, place_of, start = needed_under_db[row], places[masts[row]], starts[row]
        for column in range(4):
            if not is_steady[row] and column in (0, 2):
                continue
            values, target = pool[column][start:], out[column][row]
            absent = f32(SKIPPED_DBUVM if column < 2 else 0)
            for i in range(pixels.size):
                is_needed = needed_db[u32(cells[i])] > level_db[i]
                target[i] = values[place_of[u32(pixels[i])]] if is_needed else absent
