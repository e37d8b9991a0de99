"""Cuts a grid into tiles, and runs them on threads."""

import itertools
import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from numbers import Integral
from typing import TypeVar

import numpy as np

from fieldcast_base.errors import InputError, check_range
from fieldcast_terrain.grid import RasterGrid, Window

MAX_THREADS, MAX_TILE_PX = 1024, 4096
TILE_BYTES = 150_000_000  # for each thread
BYTES_PER_PATH, BYTES_PER_PIXEL = 16, 160
LARGEST_USUAL_PX = 512  # a larger tile shares its 16 km of approach among more pixels
SMALLEST_USUAL_PX = 128
Result = TypeVar("Result")


def _whole(label: str, value: int, most: int, unit: str = "") -> int:
    if not isinstance(value, Integral):
        raise InputError(f"{label} is {value!r}; allowed: a whole number")
    check_range(label, value, 1, most, unit)
    return int(value)


def thread_count(asked: int | None) -> int:
    if asked is not None:
        return _whole("threads", asked, MAX_THREADS)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def cut_into_tiles(
    grid: RasterGrid, asked_px: int | None, signals: int, threads: int, block_px: int | None = None
) -> list[Window]:
    """Return tiles as large as memory allows, and made of whole blocks if those are given."""
    side_px = math.isqrt(TILE_BYTES // (signals * BYTES_PER_PATH + BYTES_PER_PIXEL))
    if asked_px is not None:
        asked_px = _whole("tile_px", asked_px, MAX_TILE_PX, "pixels")
        side_px = min(asked_px, 2 * side_px)  # results do not depend on it, and memory does
    else:
        shared_px = math.isqrt(grid.whole.size // (2 * threads))
        side_px = min(side_px, LARGEST_USUAL_PX, max(shared_px, SMALLEST_USUAL_PX))
    if block_px or asked_px:
        return list(grid.windows(block_px * max(side_px // block_px, 1) if block_px else side_px))
    # Equal tiles, in a number that the threads share evenly, so that none idles at the end.
    across = max(round(grid.width / side_px), 1)
    down = math.ceil(grid.whole.size / side_px**2 / across)
    while 1 < across * down < 8 * threads and across * down % threads and down < grid.height:
        down += 1
    rows, cols = (
        np.linspace(0, size, min(count, size) + 1).round().astype(int).tolist()
        for size, count in ((grid.height, down), (grid.width, across))
    )
    return [
        Window(top, left, bottom - top, right - left)
        for top, bottom in itertools.pairwise(rows)
        for left, right in itertools.pairwise(cols)
    ]


def run_ahead(
    work: Callable[[Window], Result], windows: Iterable[Window], threads: int
) -> Iterator[Result]:
    """Yield results in order, holding only a few more than there are threads."""
    pool = ThreadPoolExecutor(threads)
    pending: deque[Future[Result]] = deque()
    try:
        for window in windows:
            pending.append(pool.submit(work, window))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
