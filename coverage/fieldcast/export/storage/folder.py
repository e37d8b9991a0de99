"""A locked results folder, whose files change all together or not at all."""

import contextlib
import errno
import hashlib
import itertools
import os
import shutil
import sys
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from fieldcast.export.records import header, write_json
from fieldcast.export.storage.reading import (
    MANIFEST,
    check_folder,
    plain_names,
    read_json,
    read_manifest,
)
from fieldcast_base.errors import InputError, Problem

WORK_FOLDER = ".fieldcast-work"
TILE_RECORD_SUFFIX = ".jsonl"
_UNCHANGED = "Earlier results are unchanged."
_NEARLY_FULL_BYTES = 1 << 16
# What a GIS builds beside a file, and would go on trusting after the file has changed.
_GIS_INDEXES = {".shp": (".qix", ".sbn"), ".tif": (".tif.ovr", ".tif.aux.xml")}
_EDITABLE = (".gpkg", ".qgz", ".qml")  # a GIS saves the user's own work into these
LOCK_FILE = ".fieldcast.lock"


class RetryError(InputError):
    """An error that the user can put right without changing the study, so its tiles are kept."""


class Folder:
    """A results folder being written. Files go to `staging` until `publish` moves them in."""

    def __init__(self, path: Path, command: str, stamps: Mapping[str, str]) -> None:
        self.path = path
        self.command = command
        self.stamps = dict(stamps)  # for each file to write, a hash of what it depends on
        self.warnings: list[str] = []  # about the files as written here, not about the study
        self.backups: list[str] = []  # a warning for each edited file that `publish` copied aside
        self.earlier: dict[str, str] = {}
        self.kept: dict[str, str] = {}  # earlier files of the same study, not to be rewritten
        self.work = path / WORK_FOLDER
        self.staging = self.work / "new"
        self.scratch = self.work / "scratch"
        self.tiles = self.work / "tiles"  # outlives a run that is interrupted
        self._previous = self.work / "previous"
        self._journal = self.work / "moving.json"

    def _back_up_edits(self) -> None:
        """Copy aside the earlier results that were edited and are about to go."""
        digests = self._digests()
        for name in self.earlier:
            path, new = self.path / name, self.staging / name
            if name in self.kept or not name.endswith(_EDITABLE) or not path.is_file():
                continue
            copies = (path.with_stem(f"{path.stem}.edited-{n}") for n in itertools.count(1))
            copy = next(copy for copy in copies if not os.path.lexists(copy))
            with self.writing(copy.name):
                # A copied folder may have lost the hidden file with the digests.
                if _digest(path) == (digests.get(name) or (new.exists() and _digest(new))):
                    continue
                shutil.copy2(path, copy)
            edited = "had been edited" if name in digests else "may have been edited"
            self.backups.append(f"{name} {edited}, so it was kept as {copy.name}")

    def _digests(self) -> dict[str, str]:
        manifest = read_json(self.path / MANIFEST)
        digests = manifest.get("sha256") if isinstance(manifest, dict) else None
        return digests if isinstance(digests, dict) else {}

    def stale_indexes(self) -> list[str]:
        paths = [self.path / name for name in self.stamps if name in self.earlier]
        return [
            f"{index.name} was built by a GIS for the earlier {path.name}; delete it"
            for path in paths
            for index in map(path.with_suffix, _GIS_INDEXES.get(path.suffix, ()))
            if index.exists() and index.name not in self.earlier
        ]

    @contextlib.contextmanager
    def writing(self, what: str) -> Iterator[None]:
        """Turn a failure to write into a message that names the file and the cause."""
        try:
            yield
            # GDAL does not report every write that fails as a file is closed.
            if self._is_full():
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        except InputError:
            raise
        except Exception as error:
            from_gdal = type(error).__module__.startswith(("rasterio", "pyogrio"))
            if not (isinstance(error, OSError) or from_gdal or self._is_full()):
                raise
            reason = f"cannot write {what}: {self._cause(error)}. {_UNCHANGED}"
            raise InputError(Problem(reason, str(self.path))) from error

    def publish(self) -> list[str]:
        """Move the new files into place. Return the names of the earlier ones removed."""
        self._check_replaceable(RetryError)  # again: the run may have taken hours
        self._back_up_edits()
        removed = self._obsolete()
        arriving = [*self.stamps, MANIFEST]
        with self.writing("the list of results"):
            digests = {name: d for name, d in self._digests().items() if name in self.kept}
            digests |= {n: _digest(self.staging / n) for n in self.stamps if n.endswith(_EDITABLE)}
            files = {"files": self.kept | self.stamps, "sha256": digests}
            write_json(self.staging / MANIFEST, header(self.command) | files)
            for name in arriving:
                (self.staging / name).stat()
            write_json(self._journal, arriving)
        name = ""
        try:
            # All leave before any arrives, so that not even a kill shows two studies at once.
            for name in [*removed, *arriving]:
                if os.path.lexists(self.path / name):
                    (self.path / name).replace(self._previous / name)
            for name in arriving:
                (self.staging / name).replace(self.path / name)
            self._journal.unlink()
        except OSError as error:
            raise RetryError(_in_use(self.path / name, error.strerror)) from error
        return removed

    def _obsolete(self) -> list[str]:
        return sorted(set(self.earlier) - set(self.stamps) - set(self.kept))

    def _prepare(self, current_stamps: Collection[str]) -> None:
        self._roll_back()
        command, self.earlier = read_manifest(self.path)
        if self.earlier and command != self.command:
            reason = f"it holds the results of `fieldcast {command}`; choose another folder"
            raise InputError(Problem(reason, str(self.path)))
        self.kept = {
            name: stamp
            for name, stamp in self.earlier.items()
            if stamp in current_stamps and name not in self.stamps
        }
        self._check_replaceable(InputError)
        for path in (self.staging, self.scratch, self._previous):
            path.mkdir(parents=True, exist_ok=True)

    def _roll_back(self) -> None:
        """Undo a `publish` that did not finish, in this process or a killed one, and clear up."""
        if self._journal.exists():
            for name in plain_names(read_json(self._journal)):
                if not (self.staging / name).exists() and (self.path / name).exists():
                    (self.path / name).replace(self.staging / name)
            self._journal.write_text("[]")  # from here on, what is in place is the earlier result
            for path in self._previous.iterdir():
                path.replace(self.path / path.name)
            self._journal.unlink()
        for path in (self.staging, self.scratch, self._previous):
            shutil.rmtree(path, ignore_errors=True)

    def _tile_records(self) -> set[Path]:
        return set(self.tiles.glob(f"*{TILE_RECORD_SUFFIX}"))

    @contextlib.contextmanager
    def _clearing_up(self) -> Iterator[None]:
        """Remove the working files, except finished tiles that another run could resume from."""
        inherited, worth_keeping = self._tile_records(), set()
        try:
            yield
        except BaseException as error:
            is_bad_input = isinstance(error, InputError) and not isinstance(error, RetryError)
            worth_keeping = self._tile_records()
            if is_bad_input:
                worth_keeping &= inherited
            raise
        finally:
            self._roll_back()
            if not worth_keeping:
                shutil.rmtree(self.work, ignore_errors=True)

    def _check_replaceable(self, refusal: type[InputError]) -> None:
        problems = []
        for name in [*self.stamps, *self._obsolete()]:
            path = self.path / name
            if name not in self.earlier and os.path.lexists(path):
                reason = "it is in the way, and fieldcast did not write it"
                problems.append(Problem(f"{reason}; move it, or choose another folder", str(path)))
            elif name in self.earlier and path.exists():
                try:
                    path.rename(path)  # fails on Windows if a program has the file open
                except OSError as error:
                    problems.append(_in_use(path, error.strerror))
            # SQLite would apply the old file's log to the new file.
            if name.endswith(".gpkg") and path.with_name(f"{name}-wal").exists():
                problems.append(_in_use(path, f"{name}-wal exists; delete it if a GIS crashed"))
        if problems:
            raise refusal(*problems)

    def _is_full(self) -> bool:
        usage = shutil.disk_usage(self.path)
        return usage.total > 0 and usage.free < _NEARLY_FULL_BYTES

    def _cause(self, error: Exception) -> str:
        code = getattr(error, "errno", None)
        if isinstance(error, OSError) and code and code != errno.ENOSPC:
            return str(error.strerror)
        if code == errno.ENOSPC or self._is_full():
            return "the disk is full"
        free_mb = shutil.disk_usage(self.path).free / 1e6
        return f"is the disk full? It has {free_mb:,.1f} MB free ({error})"


@contextlib.contextmanager
def results_folder(
    path: Path, command: str, stamps: Mapping[str, str], current_stamps: Collection[str] = ()
) -> Iterator[Folder]:
    """Lock a folder for writing the files named in `stamps`. Bad input leaves nothing behind.

    Other files of an earlier run stay only if they have one of the `current_stamps`.
    """
    folder = Folder(Path(path).absolute(), command, stamps)
    with contextlib.ExitStack() as stack:
        try:
            for parent in reversed([folder.path, *folder.path.parents]):
                if not parent.exists():
                    parent.mkdir(exist_ok=True)
                    stack.callback(_remove_if_empty, parent)
            if not folder.path.is_dir():
                raise InputError(Problem("it is a file; results need a folder", str(path)))
            stack.enter_context(_locked(folder.path))
            check_folder(folder.path)  # first: a newer version's working files are not ours
            stack.enter_context(folder._clearing_up())
            folder._prepare(current_stamps)
        except OSError as error:
            reason = f"cannot write results here: {error.strerror}"
            raise InputError(Problem(reason, str(path))) from error
        yield folder


def can_resume(path: Path) -> bool:
    return bool(Folder(path, "run", {})._tile_records())


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a temporary name to write one file under, and rename it when it is complete."""
    partial = path.with_name(f".{os.getpid()}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        partial.replace(path)
    except OSError as error:
        raise InputError(Problem(f"cannot write it: {error.strerror}", str(path))) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _in_use(path: Path, cause: str | None) -> Problem:
    reason = f"it cannot be replaced ({cause}); if it is open in a GIS, close it. {_UNCHANGED}"
    return Problem(reason, str(path))


def _remove_if_empty(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.rmdir()


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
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
