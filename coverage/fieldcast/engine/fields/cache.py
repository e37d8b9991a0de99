"""A cache of arrays, keyed by their content, that keeps within a budget of memory."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

Value = TypeVar("Value")


class FieldCache:
    """Keeps fields, path geometry and other arrays for reuse. Safe to share between threads.

    A full cache drops only what neither this prediction nor the last one used. Dropping the least
    recent would leave nothing to reuse, since each prediction asks in the same order.
    """

    def __init__(self, budget_bytes: float = 2**30) -> None:
        self.free_bytes = budget_bytes
        self._entries: OrderedDict[Hashable, tuple[Any, int, int]] = OrderedDict()
        self._prediction, self._lock = 0, threading.Lock()

    def begin_prediction(self) -> None:
        self._prediction += 1

    def get(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Return what is kept under the key, or else compute it, and keep it if it fits."""
        if not (self.free_bytes or self._entries):
            return compute()
        with self._lock:
            if entry := self._entries.pop(key, None):
                self._entries[key] = (*entry[:2], self._prediction)
                return entry[0]
        value = compute()
        size = sum({id(array): array.nbytes for array in _arrays_in(value)}.values())
        with self._lock:
            if key in self._entries:  # another thread computed it too
                return self._entries[key][0]
            while size > self.free_bytes and self._oldest_use() < self._prediction - 1:
                self.free_bytes += self._entries.popitem(last=False)[1][1]
            if size <= self.free_bytes:
                self._entries[key] = value, size, self._prediction
                self.free_bytes -= size
        return value

    def _oldest_use(self) -> int:
        return next((entry[2] for entry in self._entries.values()), self._prediction)


class TileCache(FieldCache, threading.local):
    """A cache of which each thread has its own, for the tile that it is computing."""

    def clear(self) -> None:
        self.free_bytes += sum(size for _, size, _ in self._entries.values())
        self._entries.clear()


def _arrays_in(value: Any) -> list[np.ndarray]:
    if isinstance(value, tuple | list):
        return [array for item in value for array in _arrays_in(item)]
    return [value] if isinstance(value, np.ndarray) else []
