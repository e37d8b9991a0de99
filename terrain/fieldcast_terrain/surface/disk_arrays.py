"""Large arrays, kept in temporary files so that only the part in use is in memory."""

import math
import mmap
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from fieldcast_base.errors import InputError
from fieldcast_base.folders import user_cache

HELD_CELLS = 6_000_000  # smaller arrays are simply kept in memory
RESIDENT_BYTES = 64 * 2**20
STRIP_CELLS = 2**20
LOOK_EVERY_S = 0.005
_MEMORY_STATUS = Path("/proc/self/statm")


class DiskArrays:
    """Makes arrays, on disk if they are large, and limits how much of them stays in memory."""

    def __init__(self) -> None:
        self._maps: list[mmap.mmap] = []
        self._baseline_bytes, self._next_look_s = 0, 0.0

    def zeros(self, shape: tuple[int, int], dtype: DTypeLike) -> np.ndarray:
        if shape[0] * shape[1] <= HELD_CELLS:
            return np.zeros(shape, dtype)
        size = shape[0] * shape[1] * np.dtype(dtype).itemsize
        try:
            with tempfile.TemporaryFile(dir=_folder()) as file:  # gone with its last user
                if hasattr(os, "posix_fallocate"):  # or a full disk would end the process later
                    os.posix_fallocate(file.fileno(), 0, size)
                file.truncate(size)
                self._maps.append(mmap.mmap(file.fileno(), size))
        except OSError as error:
            raise InputError(
                f"cannot lay out {size / 1e6:,.0f} MB of terrain in "
                f"{_folder() or 'the temporary folder'}: "
                f"{error.strerror}; free some space, or point FIELDCAST_CACHE at a larger disk"
            ) from None
        self._baseline_bytes = _mapped_bytes()
        return np.frombuffer(self._maps[-1], dtype).reshape(shape)

    def strips(self, values: np.ndarray, multiple: int = 1) -> Iterator[slice]:
        """Yield the rows of an array a strip at a time, and trim after each strip."""
        rows = math.ceil(STRIP_CELLS / values.shape[1] / multiple) * multiple
        for start in range(0, values.shape[0], rows):
            yield slice(start, min(start + rows, values.shape[0]))
            self.trim()

    def trim(self) -> None:
        """Hand pages back once enough are resident. Off Linux, that is left to the system."""
        if not self._maps or time.monotonic() < self._next_look_s:
            return
        self._next_look_s = time.monotonic() + LOOK_EVERY_S
        if _mapped_bytes() - self._baseline_bytes > RESIDENT_BYTES:
            for pages in self._maps:
                pages.madvise(mmap.MADV_DONTNEED)
            self._baseline_bytes = _mapped_bytes()


def _folder() -> Path | None:
    """Return the cache folder if it is writable: the temporary one may itself be in memory."""
    return user_cache() if os.access(user_cache(), os.W_OK) else None


def _mapped_bytes() -> int:
    try:
        return int(_MEMORY_STATUS.read_bytes().split()[2]) * mmap.PAGESIZE
    except OSError:
        return 0
