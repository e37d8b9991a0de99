"""Cuts a grid into tiles, runs them on threads, and estimates what that costs."""

import contextlib
import itertools
import math
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from numbers import Integral
from typing import TypeVar

import numpy as np

from fieldcast.engine.evaluator import PREDICTING
from fieldcast.engine.fields.models import model_class
from fieldcast.engine.network import Network
from fieldcast_base.errors import InputError, Problem, check_range
from fieldcast_base.progress import Progress
from fieldcast_terrain.grid import RasterGrid, Window

MAX_THREADS, MAX_TILE_PX = 1024, 4096
TILE_BYTES = 150_000_000  # for each thread
BYTES_PER_PATH, BYTES_PER_PIXEL = 16, 160
LARGEST_USUAL_PX = 512  # a larger tile shares its 16 km of approach among more pixels
SMALLEST_USUAL_PX = 128
REPORT_EVERY_S = 0.2
# Round figures from the benchmarks' machine; good to a factor of about three.
CORE_SECONDS_PER_PATH, CORE_SECONDS_PER_PAIR, SECONDS_PER_PIXEL = 2.5e-7, 1e-8, 2e-6
START_UP_SECONDS, LIBRARIES_MB, DISK_BYTES_PER_PIXEL = 4, 400, 20
Result = TypeVar("Result")


def _whole(label: str, value: int, most: int, unit: str = "") -> int:
    if not isinstance(value, Integral):
        raise InputError(Problem(key=label, value=value, allowed="a whole number"))
    check_range(label, value, 1, most, unit)
    return int(value)


def thread_count(asked: int | None) -> int:
    if asked is not None:
        return _whole("threads", asked, MAX_THREADS)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def cut_into_tiles(
    grid: RasterGrid, asked_px: int | None, signals: int, threads: int | None, block_px: int | None
) -> list[Window]:
    """Return tiles as large as memory allows, and made of whole blocks if those are given."""
    threads = thread_count(threads)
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
    work: Callable[[Window, Progress], Result],
    windows: Iterable[Window],
    threads: int | None,
    report: Callable[[], None],
) -> Generator[Result, None, None]:
    """Yield results in order, holding only a few more than there are threads.

    `report` is called while it waits. If that raises, the work stops at the next signal.
    """
    threads, stopped = thread_count(threads), threading.Event()
    pool, pending = ThreadPoolExecutor(threads), deque[Future[Result]]()

    def stop_if_asked(stage: str, fraction: float) -> None:
        if stopped.is_set():
            raise CancelledError

    def next_result() -> Result:
        while wait([pending[0]], REPORT_EVERY_S).not_done:
            report()
        return pending.popleft().result()

    try:
        report()
        for window in windows:
            pending.append(pool.submit(work, window, stop_if_asked))
            if len(pending) > 2 * threads:
                yield next_result()
        while pending:
            yield next_result()
    finally:
        stopped.set()
        pool.shutdown(cancel_futures=True)


def run_tiles(
    maker: Callable[[Window, Progress], Result],
    grid: RasterGrid,
    windows: Sequence[Window],
    threads: int | None,
    progress: Progress,
) -> Iterator[Result]:
    """Like `run_ahead`, and report the share of the grid that is done."""
    left_px = sum(window.size for window in windows)

    def report() -> None:
        progress(PREDICTING, 1 - left_px / grid.whole.size)

    with contextlib.closing(run_ahead(maker, windows, threads, report)) as tiles:
        for tile, window in zip(tiles, windows, strict=True):
            yield tile
            left_px -= window.size
            report()


def estimate(network: Network, grid: RasterGrid, tile: Window) -> dict[str, float]:
    pixels, threads, signals = grid.whole.size, thread_count(None), len(network.signals)
    cost = max(model_class(choice.name).relative_cost for choice in network.models)
    pairs = sum(len(sfn.members) + len(sfn.channel.protections) for sfn in network.sfns)
    core_s = pixels * (signals * cost * CORE_SECONDS_PER_PATH + pairs * CORE_SECONDS_PER_PAIR)
    tile_bytes = tile.size * (signals * BYTES_PER_PATH + BYTES_PER_PIXEL)
    return {
        "seconds": round(START_UP_SECONDS + core_s / threads + pixels * SECONDS_PER_PIXEL),
        "memory_mb": round(LIBRARIES_MB + threads * tile_bytes / 1e6),
        "disk_mb": round(1 + pixels * DISK_BYTES_PER_PIXEL / 1e6),
    }
