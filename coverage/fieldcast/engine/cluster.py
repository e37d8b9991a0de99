"""Runs a job's tiles on a Dask cluster."""

import contextlib
import importlib.util
import itertools
import logging
import pkgutil
import queue
import time
from collections.abc import Collection, Generator, Iterable, Iterator
from typing import Any

from fieldcast._version import __version__
from fieldcast.engine.job import Job, Tile
from fieldcast.engine.order import Order
from fieldcast_base.errors import InputError, raise_problems
from fieldcast_terrain.grid import Window

CONNECT_S = 4.0
FIRST_WORKER_S = 5.0
NO_WORKERS_S = 60.0  # in mid-run; time enough for a dead worker to be replaced
_POLL_S = 1.0
_TILES_PER_THREAD = 3  # asked for at once, so that finished tiles cannot pile up on the workers


class ClusterError(InputError):
    """The cluster failed, so the tiles that it had finished are still good."""


def require_dask(purpose: str, module: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise InputError(f'{purpose} needs Dask: pip install "fieldcast[dask]"')


class Cluster:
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
            raise_problems(problems)

    def tiles(
        self, job: Job, names: Collection[str], windows: Iterable[Window]
    ) -> Generator[Tile, None, None]:
        """Yield tiles as they are finished. Dask gives a dead worker's tiles to the others."""
        order, waiting = Order.of(job, names), iter(windows)
        running: set[Any] = set()
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        checked_s = time.monotonic()
        with self._explaining_failure():
            while True:
                room = max(_TILES_PER_THREAD * self.threads - len(running), 0)
                for window in itertools.islice(waiting, room):
                    # Not pure: Dask would hash the order again for each tile.
                    future = self._client.submit(Order.compute, order, *window, pure=False)
                    future.add_done_callback(finished.put)
                    running.add(future)
                if not running:
                    return
                if time.monotonic() > checked_s + _POLL_S:  # workers come and go
                    self.threads = self._wait_for_workers(NO_WORKERS_S)
                    checked_s = time.monotonic()
                try:
                    future = finished.get(timeout=_POLL_S)
                    tile, findings = future.result(timeout=_POLL_S)
                except queue.Empty:
                    continue
                except TimeoutError:  # its worker died before handing it over
                    if future.status == "error":
                        raise
                    future.add_done_callback(finished.put)
                    continue
                running.remove(future)
                future.release()
                job.adopt(findings)
                job.paths_computed += tile.paths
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
        return threads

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
                "give them more, or fewer threads, or set a smaller --tile-px"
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
    import distributed

    with contextlib.ExitStack() as stack:
        # Dask logs a traceback for each failure that we put in one line.
        logger = logging.getLogger("distributed")
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL + 1)
        try:
            client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
        except OSError as error:
            raise InputError(
                f"--scheduler: no Dask scheduler answers at {address}; check the address, "
                "and that `dask scheduler` is running there"
            ) from error
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"--scheduler is {address!r}; allowed: an address such as tcp://host:8786 ({error})"
            ) from error
        stack.callback(client.close)
        yield Cluster(client, address)
