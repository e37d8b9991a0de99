"""A folder that `run` wrote for several services, opened for reading."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldcast.engine import joint_fingerprint
from fieldcast.export.records import plain, threshold_key
from fieldcast.export.storage.reading import check_folder, in_service, read_services
from fieldcast.export.storage.stored_result import StoredResult
from fieldcast_base.errors import InputError, Problem

_PERCENT = "location_probability"


def open_stored(folder: Path, needed: str | None = None) -> StoredResult:
    """Open any folder that `run` wrote."""
    check_folder(folder)
    return (StoredServices if read_services(folder) else StoredResult)(folder, needed)


class StoredServices(StoredResult):
    """The `results` of each service, by name, and of all together.

    As one result, its probability is the lowest of theirs: that reaches a threshold where all do.
    """

    def __init__(self, folder: Path, needed: str | None = None) -> None:
        self.folder, stated = folder, read_services(folder)
        self.results = {n: StoredResult(folder / in_service(n, ""), needed) for n in stated}
        name, first = next(iter(self.results.items()))
        for result, fingerprint in zip(self.results.values(), stated.values(), strict=True):
            is_alike = (result.grid.transform, result.grid.whole, list(result.rasters)) == (
                (first.grid.transform, first.grid.whole, list(first.rasters))
            )
            if not is_alike or fingerprint not in (None, result.tags["fingerprint"]):
                reason = f"it is not as the run of {folder} wrote it; run that study into it again"
                raise InputError(Problem(reason, str(result.folder)))
        self._first, self.grid = first, first.grid
        shared = (_PERCENT, "hillshade", "people_per_pixel")
        self.rasters = {key: raster for key, raster in first.rasters.items() if key in shared}
        results = self.results.values()
        thresholds = sorted({percent for each in results for percent in each.thresholds_percent})
        self.tags = first.tags | {
            "title": first.tags["title"].removesuffix(f": {plain(name)}"),
            "fingerprint": joint_fingerprint([each.tags["fingerprint"] for each in results]),
            "thresholds_percent": ",".join(map(threshold_key, thresholds)),
        }

    @property
    def parts(self) -> list[StoredResult]:
        return list(self.results.values())

    @contextlib.contextmanager
    def dataset(self, name: str) -> Iterator[Any]:
        results = self.results.values() if name == _PERCENT else [self._first]
        with contextlib.ExitStack() as stack:
            datasets = [stack.enter_context(result.dataset(name)) for result in results]
            yield _Lowest(datasets) if name == _PERCENT else datasets[0]

    def has_changed(self, path: Path) -> bool:
        return self._first.has_changed(path)

    def geopackage(self) -> Path | None:
        return self._first.geopackage()


class _Lowest:
    """Reads several rasters as one, of their lowest value. Nodata is the lowest of all."""

    def __init__(self, datasets: Sequence[Any]) -> None:
        self._datasets = datasets

    def read(self, band: int, **options: Any) -> NDArray:
        return np.min([dataset.read(band, **options) for dataset in self._datasets], axis=0)
