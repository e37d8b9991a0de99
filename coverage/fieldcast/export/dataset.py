"""Results as an xarray Dataset, from the engine or from a results folder."""

import functools
import itertools
import operator
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from fieldcast.engine import Findings, Job, Layers, ServiceJobs, ServiceTiles, Tile
from fieldcast.export.catalogue import (
    PREDICTED,
    RASTERS,
    RECEIVED,
    RasterSpec,
    categories_of,
    raster_of,
)
from fieldcast.export.gis.rasters import attributes, axes, provenance
from fieldcast.export.services_run import count_received
from fieldcast.export.statistics.tally import NOTHING_INSIDE
from fieldcast.export.storage.store import INSIDE
from fieldcast.export.storage.stored_result import StoredResult
from fieldcast.export.storage.stored_services import StoredServices, open_stored
from fieldcast_base.arguments import public_call
from fieldcast_base.errors import InputError, Problem, StudyWarning
from fieldcast_base.folders import as_path
from fieldcast_terrain.grid import RasterGrid

if TYPE_CHECKING:
    import xarray

    from fieldcast.engine.tiles.cluster import TileRequest


class _Gathering:
    """Whole rasters in memory, which tiles are put into."""

    def __init__(self, job: Job, names: Iterable[str]) -> None:
        count = len(job.study.transmitters)
        dtypes = {n: raster_of(n, count).dtype if n in PREDICTED else "uint8" for n in names}
        self.layers = {name: np.empty(job.grid.whole[2:], dtype) for name, dtype in dtypes.items()}
        self._findings, self._any_inside = Findings(), not job.area

    def add(self, tile: Tile) -> None:
        self._findings = self._findings.merged(tile.findings)
        self._any_inside |= bool(np.any(tile.layers.get(INSIDE, 1)))
        for name, values in self.layers.items():
            values[tile.window.slices] = _with_nodata(tile, name, values.dtype)

    @property
    def findings(self) -> Findings:
        return self._findings.merged(Findings([] if self._any_inside else [NOTHING_INSIDE]))


def compute_layers(
    job: Job, names: Iterable[str], tiles: Iterable[Tile]
) -> tuple[Layers, Findings]:
    """Gather tiles into whole rasters in memory."""
    gathering = _Gathering(job, names)
    for tile in tiles:
        gathering.add(tile)
    return gathering.layers, gathering.findings


def compute_dataset(
    job: Job | ServiceJobs, names: Collection[str], tiles: Iterable[Any]
) -> "tuple[xarray.Dataset, list[str]]":
    """Gather a job's tiles into a dataset. Also return all its warnings."""
    if isinstance(job, Job):
        layers, findings = compute_layers(job, names, tiles)
        return to_dataset(job, layers), job.warnings(findings)
    gatherings = [_Gathering(each, names) for each in job.jobs.values()]
    for finished in tiles:
        for gathering, tile in zip(gatherings, finished.tiles, strict=True):
            gathering.add(tile)
    dataset = _services_dataset(job, [each.layers for each in gatherings])
    return dataset, job.warnings([each.findings for each in gatherings])


def _services_dataset(job: ServiceJobs, layers: Sequence[Mapping[str, Any]]) -> "xarray.Dataset":
    datasets = map(to_dataset, job.jobs.values(), layers)
    return _stacked(dict(zip(job.jobs, datasets, strict=True)), provenance(job))


def _stacked(
    by_service: "Mapping[str, xarray.Dataset]", tags: Mapping[str, str]
) -> "xarray.Dataset":
    """Join the maps along the dimension `service`, and count the services that are received."""
    import xarray

    highest = {name: maps.attrs["thresholds_percent"][-1] for name, maps in by_service.items()}
    alike: dict[str, Any] = {"coords": "minimal", "compat": "override", "join": "override"}
    dataset = xarray.concat(list(by_service.values()), "service", data_vars="all", **alike)
    dataset = dataset.assign_coords(
        service=list(by_service), threshold_percent=("service", list(highest.values()))
    )
    dataset.attrs = attributes(tags)
    if "location_probability" in dataset:
        percent = {name: maps.location_probability.data for name, maps in by_service.items()}
        count, raster = count_received(percent, highest), RASTERS[RECEIVED]
        described: dict[str, Any] = {"long_name": raster.title, "units": raster.unit}
        if "within" in tags:
            described["_FillValue"] = nodata = np.uint8(raster.nodata)
            count = np.where(np.isnan(next(iter(percent.values()))), nodata, count)
        dataset[RECEIVED] = ("y", "x"), count, described
        dataset[RECEIVED].encoding["grid_mapping"] = "spatial_ref"
    return dataset


def _nodata(dtype: DTypeLike) -> float:
    """Return what a variable holds outside grid.within: NaN, or its raster's nodata value."""
    name = np.dtype(dtype).name
    return np.nan if name == "float32" else RasterSpec("", dtype=name).nodata


def _with_nodata(tile: Tile, name: str, dtype: DTypeLike) -> np.ndarray:
    values = tile.layers[name].astype(dtype, copy=False)
    if name in PREDICTED and INSIDE in tile.layers:
        values[tile.layers[INSIDE] == 0] = _nodata(dtype)
    return values


def to_dataset(job: Job, layers: Mapping[str, Any]) -> "xarray.Dataset":
    categories = {name: categories_of(name, job) for name in layers}
    return _assemble(job.grid, layers, categories, provenance(job))


def to_lazy_dataset(
    job: Job | ServiceJobs, threads: int | None, tile_px: int | None
) -> "xarray.Dataset":
    """Return Dask arrays with a chunk for each tile, and compute nothing yet."""
    from fieldcast.engine.tiles.cluster import require_dask

    require_dask("lazy=True", "dask")
    from dask.array import Array
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    request, windows = job.request(PREDICTED), job.windows(PREDICTED, threads, tile_px)
    heights = dict(sorted({(window.row, window.height) for window in windows}))
    widths = dict(sorted({(window.col, window.width) for window in windows}))
    chunks = (tuple(heights.values()), tuple(widths.values()))
    dtypes = {name: raster_of(name, len(job.study.transmitters)).dtype for name in PREDICTED}
    token = tokenize(request.key, chunks)
    request_key, tiles_key = f"request-{token}", f"tile-{token}"
    compute = functools.partial(_layers, dtypes)
    # One task gives every layer of a tile, as they share nearly all the work.
    tiles = {
        (tiles_key, i, j): (compute, request_key, row, col, height, width)
        for i, (row, height) in enumerate(heights.items())
        for j, (col, width) in enumerate(widths.items())
    }
    arrays = [dict[str, Any]() for _ in (job.jobs if isinstance(job, ServiceJobs) else [job])]
    for number, (own, (name, dtype)) in enumerate(itertools.product(arrays, dtypes.items())):
        key = f"{name}-{number}-{token}"
        picks = {(key, *tile[1:]): (operator.getitem, tile, number) for tile in tiles}
        layers: dict[str, Any] = {request_key: {request_key: request}, tiles_key: tiles, key: picks}
        needs = {request_key: set(), tiles_key: {request_key}, key: {tiles_key}}
        own[name] = Array(HighLevelGraph(layers, needs), key, chunks, meta=np.empty((0, 0), dtype))
    return to_dataset(job, *arrays) if isinstance(job, Job) else _services_dataset(job, arrays)


def _layers(dtypes: dict[str, str], request: "TileRequest", *window: int) -> list[np.ndarray]:
    finished = request.compute(*window)
    tiles = finished.tiles if isinstance(finished, ServiceTiles) else [finished]
    # These were not known when `predict` returned.
    for warning in dict.fromkeys(text for tile in tiles for text in tile.findings.warnings):
        warnings.warn(warning, StudyWarning, stacklevel=1)
    return [_with_nodata(tile, name, dtype) for tile in tiles for name, dtype in dtypes.items()]


@public_call
def open_result(folder: str | Path) -> "xarray.Dataset":
    """Read the rasters of a results folder, as `fieldcast.predict` returned them.

    Raises
    ------
    InputError
        If the folder holds no rasters, damaged ones, or those of different studies.
    """
    result = open_stored(as_path("folder", folder, "the path of a folder that `run` wrote"))
    if isinstance(result, StoredServices):
        return _stacked({name: _read(each) for name, each in result.results.items()}, result.tags)
    return _read(result)


def _read(result: StoredResult) -> "xarray.Dataset":
    layers = {}
    for name in (name for name in PREDICTED if name in result.rasters):
        with result.dataset(name) as dataset:
            layers[name] = values = dataset.read(1)
        if not PREDICTED[name].is_category:
            values[values == PREDICTED[name].nodata] = np.nan
    if not layers:
        reason = "it holds no predicted raster, such as location_probability.tif"
        raise InputError(Problem(reason, str(result.folder)))
    categories = {name: result.rasters[name].categories for name in layers}
    return _assemble(result.grid, layers, categories, result.tags)


def _described(name: str, categories: Sequence[str]) -> dict[str, Any]:
    raster = PREDICTED[name]
    if raster.is_category:
        return {"long_name": raster.title, "categories": list(categories)}
    return {"long_name": raster.title, "units": raster.unit}


def _assemble(
    grid: RasterGrid,
    layers: Mapping[str, Any],
    categories: Mapping[str, Sequence[str]],
    tags: Mapping[str, str],
) -> "xarray.Dataset":
    import rioxarray  # noqa: F401  (adds the .rio accessor)
    import xarray

    x, y = axes(grid)
    variables = {
        name: (("y", "x"), values, _described(name, categories[name]))
        for name, values in layers.items()
    }
    dataset = xarray.Dataset(variables, {"y": y, "x": x}, attributes(tags))
    for name, values in layers.items() if "within" in tags else ():
        dataset[name].attrs["_FillValue"] = values.dtype.type(_nodata(values.dtype))
    dataset.rio.write_crs(grid.crs.to_wkt(), inplace=True)
    dataset.rio.write_transform(grid.transform, inplace=True)
    return dataset.rio.write_coordinate_system(inplace=True)
