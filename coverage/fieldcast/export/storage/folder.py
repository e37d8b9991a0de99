"""A locked results folder, whose files change all together or not at all."""

import contextlib
import copy
import errno
import itertools
import os
import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path

from fieldcast.export.records import header, write_json
from fieldcast.export.storage.inputs import refuse_overwriting
from fieldcast.export.storage.lock import locked
from fieldcast.export.storage.reading import (
    MANIFEST,
    blocked_folder,
    check_folder,
    file_digest,
    files_by_service,
    in_service,
    plain_names,
    read_digests,
    read_json,
    read_manifest,
    read_record,
)
from fieldcast_base.errors import InputError, Problem
from fieldcast_base.folders import library_path

WORK_FOLDER = ".fieldcast-work"
TILE_RECORD_SUFFIX = ".jsonl"
_UNCHANGED = "Earlier results are unchanged."
_NEARLY_FULL_BYTES = 1 << 16
# What a GIS builds beside a file, and would go on trusting after the file has changed.
_GIS_INDEXES = {".shp": (".qix", ".sbn"), ".tif": (".tif.ovr", ".tif.aux.xml")}
_EDITABLE = (".gpkg", ".qgz", ".qml")  # a GIS saves the user's own work into these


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
        self._services: dict[str, Path] = {}  # where each one's files are staged
        self._work_in(path / WORK_FOLDER)

    def _work_in(self, work: Path) -> None:
        self.work = work
        self.staging = self.work / "new"
        self.scratch = self.work / "scratch"
        self.tiles = self.work / "tiles"  # outlives a run that is interrupted
        self._previous = self.work / "previous"
        self._journal = self.work / "moving.json"

    def of_service(self, name: str) -> "Folder":
        """Return where to write a service's files: its own `staging`, `scratch` and `warnings`."""
        part = copy.copy(self)
        # Numbered until `publish`, so that no library sees the user's text in a path.
        part.scratch, part.warnings = self.scratch / str(len(self._services)), []
        part.staging = self._services[name] = part.scratch / "new"
        part.staging.mkdir(parents=True)
        return part

    def _back_up_edits(self) -> None:
        """Copy aside the earlier results that were edited and are about to go."""
        digests = read_digests(self.path)
        for name in self.earlier:
            path, new = self.path / name, self.staging / name
            if name in self.kept or not name.endswith(_EDITABLE) or not path.is_file():
                continue
            copies = (path.with_stem(f"{path.stem}.edited-{n}") for n in itertools.count(1))
            aside = next(each for each in copies if not os.path.lexists(each))
            with self.writing(aside.name):
                # A copied folder may have lost the hidden file with the digests.
                if file_digest(path) == (digests.get(name) or (new.exists() and file_digest(new))):
                    continue
                shutil.copy2(path, aside)
            edited = "had been edited" if name in digests else "may have been edited"
            self.backups.append(f"{name} {edited}, so it was kept as {aside.name}")

    def stale_indexes(self) -> list[str]:
        paths = [self.path / name for name in self.stamps if name in self.earlier]
        return [
            f"{index.name} was built by a GIS for the earlier {path.name}; delete it"
            for path in paths
            for index in map(path.with_suffix, _GIS_INDEXES.get(path.suffix, ()))
            if index.exists() and index.relative_to(self.path).as_posix() not in self.earlier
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
        with self.writing("the folders of the services"):
            for service, staged in self._services.items():
                _move(staged, self.staging / in_service(service, ""))
        self._back_up_edits()
        removed, files = self._obsolete(), self.kept | self.stamps
        manifests = _manifests(files)
        arriving = [*self.stamps, *manifests]
        with self.writing("the list of results"):
            digests = {name: d for name, d in read_digests(self.path).items() if name in self.kept}
            checked = [name for name in self.stamps if name.endswith((".tif", *_EDITABLE))]
            digests |= {name: file_digest(self.staging / name) for name in checked}
            for name in manifests:
                prefix = name.removesuffix(MANIFEST)
                record = {"files": _under(prefix, files), "sha256": _under(prefix, digests)}
                (self.staging / prefix).mkdir(parents=True, exist_ok=True)
                write_json(self.staging / name, header(self.command) | record)
            for name in arriving:
                (self.staging / name).stat()
            write_json(self._journal, arriving)
        name = ""
        try:
            # All leave before any arrives, so that not even a kill shows two studies at once.
            for name in dict.fromkeys([*removed, *arriving, *_manifests(self.earlier)]):
                if os.path.lexists(self.path / name):
                    _move(self.path / name, self._previous / name)
            for name in arriving:
                _move(self.staging / name, self.path / name)
            self._journal.unlink()
        except OSError as error:
            raise RetryError(_in_use(self.path / name, error.strerror)) from error
        self._remove_empty_folders(removed)
        return removed

    def _remove_empty_folders(self, names: Iterable[str]) -> None:
        for service in files_by_service(names):
            _remove_if_empty(path := self.path / in_service(service, ""))
            _remove_if_empty(path.parent)

    def _obsolete(self) -> list[str]:
        return sorted(set(self.earlier) - set(self.stamps) - set(self.kept))

    def _prepare(self, current_stamps: Collection[str], inputs: Collection[Path]) -> None:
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
        refuse_overwriting((self.path / n for n in [*self.stamps, *self._obsolete()]), inputs)
        self._check_replaceable(InputError)
        for path in (self.staging, self.scratch, self._previous):
            path.mkdir(parents=True, exist_ok=True)

    def _check_working_files(self, inputs: Collection[Path]) -> None:
        """Refuse working files that hold an input, or that would undo what was never done."""
        refuse_overwriting(self.work.rglob("*"), inputs)
        if not (names := plain_names(read_json(self._journal))):
            return
        arriving = read_record(self.staging / MANIFEST) or read_record(self.path / MANIFEST)
        listed = plain_names(arriving.get("files"))  # with those that were kept in place
        is_known = MANIFEST in names and set(names) <= {*listed, *_manifests(listed)}
        if not (is_known and self.staging.is_dir() and self._previous.is_dir()):
            reason = (
                "the record of an interrupted run is damaged. Delete this hidden folder, or "
                "choose another folder for the results"
            )
            raise InputError(Problem(reason, str(self.work)))

    def _roll_back(self) -> None:
        """Undo a `publish` that did not finish, in this process or a killed one, and clear up."""
        if self._journal.exists():
            names = plain_names(read_json(self._journal), self.path)
            for name in names:
                if not (self.staging / name).exists() and (self.path / name).exists():
                    _move(self.path / name, self.staging / name)
            self._journal.write_text("[]")  # from here on, what is in place is the earlier result
            for path in [path for path in self._previous.rglob("*") if not _is_folder(path)]:
                _move(path, self.path / path.relative_to(self._previous))
            self._remove_empty_folders(names)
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
            path = (blocked := blocked_folder(self.path, name)) or self.path / name
            if blocked or (name not in self.earlier and os.path.lexists(path)):
                reason = "it is in the way, and fieldcast did not write it"
                problems.append(Problem(f"{reason}; move it, or choose another folder", str(path)))
            elif name in self.earlier and path.exists():
                try:
                    path.rename(path)  # fails on Windows if a program has the file open
                except OSError as error:
                    problems.append(_in_use(path, error.strerror))
            # SQLite would apply the old file's log to the new file.
            if name.endswith(".gpkg") and path.with_name(f"{path.name}-wal").exists():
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
    path: Path,
    command: str,
    stamps: Mapping[str, str],
    current_stamps: Collection[str] = (),
    inputs: Collection[Path] = (),
) -> Iterator[Folder]:
    """Lock a folder for writing the files named in `stamps`. Bad input leaves nothing behind.

    Other files of an earlier run stay only if they have one of the `current_stamps`. The folder
    is refused if one of the `inputs` would not stay.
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
            stack.enter_context(locked(folder.path))
            check_folder(folder.path)  # first: a newer version's working files are not ours
            folder._check_working_files(inputs)
            folder._work_in(stack.enter_context(library_path(folder.work)))
            stack.enter_context(folder._clearing_up())
            folder._prepare(current_stamps, inputs)
        except OSError as error:
            reason = f"cannot write results here: {error.strerror}"
            raise InputError(Problem(reason, str(path))) from error
        yield folder


def check_destination(path: Path, inputs: Collection[Path]) -> None:
    """Refuse a folder whose earlier results hold an input, for a command that replaces them all."""
    refuse_overwriting((path.expanduser() / n for n in read_manifest(path.expanduser())[1]), inputs)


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


def _manifests(names: Iterable[str]) -> list[str]:
    """Return the names of the records for these files: each service's, then the folder's own."""
    return [*(in_service(service, MANIFEST) for service in files_by_service(names)), MANIFEST]


def _under(prefix: str, by_name: Mapping[str, str]) -> dict[str, str]:
    return {name.removeprefix(prefix): v for name, v in by_name.items() if name.startswith(prefix)}


def _move(path: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    path.replace(target)


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()


def _remove_if_empty(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.rmdir()
