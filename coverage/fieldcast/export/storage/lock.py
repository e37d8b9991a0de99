"""The lock that keeps a second writer out of a results folder."""

import contextlib
import errno
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from fieldcast_base.errors import InputError, Problem

LOCK_FILE = ".fieldcast.lock"


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other writers out of a folder. The system frees the lock when its process dies."""
    path = folder / LOCK_FILE
    descriptor = _acquire(path)
    try:
        yield
    finally:
        # POSIX must unlink while it holds the lock; Windows can do so only after closing.
        if sys.platform == "win32":
            os.close(descriptor)
        with contextlib.suppress(OSError):
            path.unlink()
        if sys.platform != "win32":
            os.close(descriptor)


def _acquire(path: Path) -> int:
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        if not _try_lock(descriptor):
            os.close(descriptor)
            reason = "another fieldcast run is writing here; wait for it, or choose another folder"
            raise InputError(Problem(reason, str(path.parent)))
        # The last holder may have unlinked the file between our opening and locking it.
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)


def _try_lock(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Some network file systems have no locks, which is no reason to refuse the run.
        return error.errno not in (errno.EACCES, errno.EAGAIN, errno.EDEADLK)
    return True
