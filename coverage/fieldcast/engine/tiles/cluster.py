"""Runs a job's tiles on a Dask cluster.

A job does not pickle, so each task carries a recipe for it, which a worker follows only once.
"""

import asyncio
import contextlib
import functools
import hashlib
import importlib.util
import itertools
import logging
import pickle
import pkgutil
import queue
import re
import threading
import time
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from fieldcast._version import __version__
from fieldcast.engine.fields.terrain import file_stamps
from fieldcast.engine.tiles.scheduler import MAX_THREADS
from fieldcast_base.errors import InputError
from fieldcast_terrain.grid import Window

CONNECT_S = 4.0
FIRST_WORKER_S = 5.0
NO_WORKERS_S = 60.0  # in mid-run; time enough for a dead worker to be replaced
_POLL_S = 1.0
_TILES_PER_THREAD = 3  # asked for at once, so that finished tiles cannot pile up on the workers
_ADDRESS = re.compile(r"((tcp|tls|wss?)://)?[^/\s]+:\d{1,5}")
_PREPARING = threading.Lock()
Maker = Callable[[Window], Any]  # gives a `Tile`, or `ServiceTiles`


class ClusterError(InputError):
    """The cluster failed, so the tiles that it had finished are still good."""


def require_dask(purpose: str, module: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise InputError(f'{purpose} needs Dask: pip install "dask[distributed]"')


@dataclass(frozen=True)
class TileRequest:
    """All that another process needs to compute some layers of a job."""

    version: str
    key: str  # changes with the study, its files and the layers
    recipe: bytes = field(compare=False, repr=False)  # unpickled only by the same version
    files: dict[str, tuple[int, int]] = field(compare=False, repr=False)

    @classmethod
    def of(
        cls, recipe: Callable[[], tuple[list[Path], Maker]], content: object, paths: list[Path]
    ) -> Self:
        """`recipe` gives the files that a process finds, which should be `paths`, and its maker."""
        files = _sizes_and_dates(paths)
        changed_ns = [Path(file).stat().st_ctime_ns for file in files]
        key = hashlib.sha256(ascii((content, changed_ns)).encode()).hexdigest()
        return cls(__version__, key, zlib.compress(pickle.dumps(recipe)), files)

    def compute(self, row: int, col: int, height: int, width: int) -> Any:
        with _PREPARING:
            maker = _prepared(self)
        return maker(Window(row, col, height, width))

    def compute_on_worker(self, *window: int) -> Any:
        """Like `compute`. A fault may be this worker's alone, so it spares the finished tiles."""
        try:
            return self.compute(*window)
        except ClusterError:
            raise
        except (InputError, OSError, MemoryError) as error:
            raise ClusterError(f"on a worker, {str(error) or 'memory ran out'}") from None


@functools.lru_cache(maxsize=2)  # so that two runs on one cluster do not take turns to load
def _prepared(request: TileRequest) -> Maker:
    if request.version != __version__:
        raise ClusterError(f"a worker has fieldcast {__version__}; install {request.version} there")
    _check_files(request.files, _sizes_and_dates(map(Path, request.files)))
    paths, maker = pickle.loads(zlib.decompress(request.recipe))()
    _check_files(request.files, _sizes_and_dates(paths))  # a folder may hold more here
    return maker


def _sizes_and_dates(paths: Iterable[Path]) -> dict[str, tuple[int, int]]:
    # Whole seconds, as some ways of copying keep no more.
    return {file: (size, ns // 10**9) for file, (size, ns) in file_stamps(sorted(paths)).items()}


def _check_files(expected: dict[str, tuple[int, int]], found: dict[str, tuple[int, int]]) -> None:
    for file in sorted({*expected, *found}):
        if expected.get(file) != found.get(file):
            fault = "has another size or date" if file in expected else "is extra"
            raise ClusterError(
                f"on a worker, {file} {fault if file in found else 'is missing'}; workers need the "
                "study's files at the same paths: share the folder, or copy it with `rsync -a`"
            )


class Cluster:
    """A connection to a Dask scheduler whose workers have this release."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self.threads = self._wait_for_workers(FIRST_WORKER_S)
        # The question is put with the standard library, as a worker may have no fieldcast at all.
        versions = client.run(pkgutil.resolve_name, "fieldcast:__version__", on_error="return")
        if problems := [
            f"the worker {worker} has "
            f"{f'fieldcast {v}' if isinstance(v, str) else 'no fieldcast'}; "
            f"install fieldcast {__version__} there"
            for worker, v in versions.items()
            if v != __version__ and not isinstance(v, OSError)  # as from one that has just died
        ]:
            raise ClusterError("\n".join(problems))

    def tiles(
        self, request: TileRequest, windows: Iterable[Window], report: Callable[[], None]
    ) -> Generator[Any, None, None]:
        """Yield tiles as they are finished. Dask gives a dead worker's tiles to the others."""
        waiting = iter(windows)
        running: set[Any] = set()
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        checked_s = time.monotonic()
        with self._explaining_failure():
            while True:
                room = max(_TILES_PER_THREAD * self.threads - len(running), 0)
                for window in itertools.islice(waiting, room):
                    # Not pure: Dask would hash the request again for each tile.
                    future = self._client.submit(
                        TileRequest.compute_on_worker, request, *window, pure=False
                    )
                    future.add_done_callback(finished.put)
                    running.add(future)
                if not running:
                    return
                if time.monotonic() > checked_s + _POLL_S:  # workers come and go
                    self.threads = self._wait_for_workers(NO_WORKERS_S)
                    checked_s = time.monotonic()
                try:
                    future = finished.get(timeout=_POLL_S)
                    tile = future.result(timeout=NO_WORKERS_S)
                except queue.Empty:
                    report()
                    continue
                except TimeoutError:  # its worker died before handing it over
                    if future.status == "error":
                        raise
                    future.add_done_callback(finished.put)
                    continue
                running.remove(future)
                future.release()
                yield tile

    def _wait_for_workers(self, patience_s: float) -> int:
        """Return how many threads the workers have in all."""
        deadline_s = time.monotonic() + patience_s
        while not (threads := sum(self._client.nthreads().values())):
            if time.monotonic() > deadline_s:
                raise ClusterError(
                    f"the Dask scheduler at {self._address} has no workers; "
                    f"start one with: dask worker {self._address}"
                )
            time.sleep(0.1)
        return min(threads, MAX_THREADS)

    @contextlib.contextmanager
    def _explaining_failure(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except InputError:
            raise
        except KilledWorker as error:
            raise ClusterError(
                "one tile has killed several workers, which usually means that they lack memory; "
                "give them more, or fewer threads"
            ) from error
        except Exception as error:
            if self._client.status != "running" or isinstance(error, OSError):
                raise ClusterError(
                    f"lost the connection to the Dask cluster at {self._address}"
                ) from error
            if isinstance(error, ImportError) or "deserialization" in str(error):
                raise ClusterError(
                    f"the Dask scheduler at {self._address}, or a worker, cannot load the tiles; "
                    f"install fieldcast {__version__} on every one of them"
                ) from error
            raise


@contextlib.contextmanager
def connect(address: str) -> Iterator[Cluster]:
    require_dask("--scheduler", "distributed")
    if not (isinstance(address, str) and _ADDRESS.fullmatch(address)):
        raise InputError(f"--scheduler is {address!r}; allowed: an address such as tcp://host:8786")
    import distributed

    with contextlib.ExitStack() as stack:
        # Dask logs a traceback for each failure that we put in one line.
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        try:
            # A client's own timeout does not cover a server that accepts, and then says nothing.
            with ThreadPoolExecutor(
                1
            ) as aside:  # a notebook's own thread has an event loop already
                aside.submit(asyncio.run, asyncio.wait_for(_greet(address), CONNECT_S)).result()
            client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
        except Exception as error:  # something else that listens there can cause almost any
            cause = f" ({error})" if str(error) and not isinstance(error, OSError) else ""
            raise InputError(
                f"--scheduler: no Dask scheduler answers at {address}{cause}; check the address, "
                "and that `dask scheduler` is running there"
            ) from error
        stack.callback(client.close)
        yield Cluster(client, address)


async def _greet(address: str) -> None:
    from distributed import Security, rpc

    async with rpc(address, connection_args=Security().get_connection_args("client")) as server:
        if "workers" not in (identity := await server.identity()):
            raise ValueError(f"that is a {identity['type'].lower()}")
