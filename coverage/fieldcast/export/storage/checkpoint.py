"""The tiles that a run has finished, recorded so that the next run need not compute them again.

The record is a line of JSON for each tile, with checksums of its layers and of the line itself.
Nothing is ever synced: whatever is incomplete or damaged fails its check, and is computed again.
"""

import hashlib
import itertools
import json
import shutil
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldcast._version import __version__
from fieldcast.engine import Findings, Job, ServiceJobs, ServiceTiles, Tile
from fieldcast.export.storage.folder import TILE_RECORD_SUFFIX
from fieldcast.export.storage.store import Store
from fieldcast_base.errors import raise_problems
from fieldcast_terrain.grid import Window

_DONE = "done"


class Checkpoint:
    """The finished tiles of one study, on disk. Each service has a store and its own findings."""

    def __init__(
        self,
        folder: Path,
        job: Job | ServiceJobs,
        stores: Sequence[Store],
        dtypes: Mapping[str, str],
    ) -> None:
        """Add these layers to the stores, holding whatever an earlier run of this job finished."""
        self._stores, self._names = stores, list(dtypes)
        self._record = folder / (_stamp(job) + TILE_RECORD_SUFFIX)
        self.findings = [Findings()] * len(stores)
        self._inputs = {path: _size_and_date(path) for path in job.tile_files}
        self.resumed_px = 0
        if not self._record.exists():
            shutil.rmtree(folder, ignore_errors=True)
        for number, store in enumerate(stores):
            (own := folder / str(number) if number else folder).mkdir(exist_ok=True)
            for name, dtype in dtypes.items():
                store.reopen(name, dtype, own)
        if self._record.exists():
            self._resume()

    def remaining(self, windows: Iterable[Window]) -> list[Window]:
        """Cut the finished pixels out of a tiling, which need not be that of the earlier run."""
        if not self.resumed_px:
            return list(windows)
        return [gap for w in windows for gap in _gaps(w, self._stores[0].read(_DONE, w))]

    def save(self, finished: Tile | ServiceTiles) -> None:
        tiles = finished.tiles if isinstance(finished, ServiceTiles) else [finished]
        checksums = dict.fromkeys(self._names, 0)  # each runs on through the services
        for store, tile in zip(self._stores, tiles, strict=True):
            for name in self._names:
                values = np.ascontiguousarray(tile.layers[name], store.dtypes[name])
                store.write(name, tile.window, values)
                checksums[name] = zlib.crc32(values.data, checksums[name])
        # Each line has its tile's findings, so that no tile is kept without its warnings.
        findings = [tile.findings for tile in tiles]
        entry = {"window": [*map(int, finished.window)], "crc": checksums, "findings": findings}
        self.findings = list(map(Findings.merged, self.findings, findings))
        with self._record.open("a", encoding="ascii") as file:
            line = json.dumps(entry)
            # The break comes first, as the last line may have been cut short.
            file.write(f"\n{line} {zlib.crc32(line.encode())}")

    def check_inputs(self) -> None:
        """Refuse the tiles if some may have been computed from other files than the rest."""
        if changed := [path for path, was in self._inputs.items() if _size_and_date(path) != was]:
            raise_problems(f"{path} changed during the run; run it again" for path in changed)

    def _resume(self) -> None:
        store = self._stores[0]
        store.create(_DONE, np.uint8)
        for entry in _entries(self._record):
            window = Window(*entry["window"])
            if not store.read(_DONE, window).any() and all(
                self._checksum(name, window) == entry["crc"].get(name) for name in self._names
            ):
                store.write(_DONE, window, np.ones((1, 1), np.uint8))
                self.resumed_px += window.size
                findings = (Findings(*each) for each in entry["findings"])
                self.findings = list(map(Findings.merged, self.findings, findings))

    def _checksum(self, name: str, window: Window) -> int:
        checksum = 0
        for store in self._stores:
            checksum = zlib.crc32(store.read(name, window).data, checksum)
        return checksum


def _stamp(job: Job | ServiceJobs) -> str:
    """Hash what the tiles depend on. Change times show an edit that kept a file's size and date."""
    files = [*job.study.input_files, *job.tile_files]
    files = [path for path in files if path != job.study.path and path.exists()]
    grid = (job.grid.crs.to_wkt(), job.grid.bounds, job.grid.whole)
    depends = (__version__, job.fingerprint, grid, [path.stat().st_ctime_ns for path in files])
    return hashlib.sha256(ascii(depends).encode()).hexdigest()


def _size_and_date(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_size, path.stat().st_mtime_ns) if path.exists() else None


def _entries(record: Path) -> Iterator[dict[str, Any]]:
    with record.open("rb") as file:
        for line in file:
            text, _, checksum = line.rstrip().rpartition(b" ")
            if text and checksum == b"%d" % zlib.crc32(text):
                yield json.loads(text)


def _gaps(window: Window, done: NDArray) -> Iterator[Window]:
    """Yield rectangles that cover the pixels of a window that are not done."""
    changes = np.flatnonzero((done[1:] != done[:-1]).any(axis=1)) + 1
    for top, bottom in itertools.pairwise([0, *changes.tolist(), window.height]):
        edges = np.flatnonzero(np.diff(np.r_[False, done[top] == 0, False]))
        for left, right in edges.reshape(-1, 2).tolist():
            yield Window(window.row + top, window.col + left, bottom - top, right - left)
