"""Cuts a grid into tiles, and runs them on threads."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from fieldcast_base.errors import check_range
from fieldcast_terrain.grid import Grid, Window

MAX_THREADS, MAX_TILE_PX = 1024, 4096
TILE_BYTES = 150_000_000  # for each thread
BYTES_PER_PATH, BYTES_PER_PIXEL = 16, 160
LARGEST_USUAL_PX = 512  # a larger tile shares its 16 km of approach among more pixels
Result = TypeVar("Result")


def thread_count(asked: int | None) -> int:
    if asked is not None:
        check_range("threads", asked, 1, MAX_THREADS, "")
        return asked
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def tile_side_px(asked: int | None, grid: Grid, signals: int, threads: int) -> int:
    affordable = math.isqrt(TILE_BYTES // (signals * BYTES_PER_PATH + BYTES_PER_PIXEL))
    if asked is not None:
        check_range("tile_px", asked, 1, MAX_TILE_PX, "pixels")
        return min(asked, 2 * affordable)  # results do not depend on it, and memory does
    shared_out = math.isqrt(grid.whole.size // (4 * threads))  # so that no thread idles for long
    side_px = max(min(LARGEST_USUAL_PX, affordable, max(shared_out, 128)), 1)
    longest_px = max(grid.width, grid.height)
    return math.ceil(longest_px / math.ceil(longest_px / side_px))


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
