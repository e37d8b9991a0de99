"""Results as an xarray Dataset, from the engine or from a results folder."""

import functools
import operator
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from fieldcast.engine import Findings, Job, Layers, Tile
from fieldcast.export.catalogue import (
    PREDICTED,
    RasterSpec,
    categories_of,
    raster_of,
)
from fieldcast.export.gis.rasters import attributes, axes, provenance
from fieldcast.export.statistics.tally import NOTHING_INSIDE
from fieldcast.export.storage.store import INSIDE
from fieldcast.export.storage.stored_result import StoredResult
from fieldcast_base.arguments import public_call
from fieldcast_base.errors import InputError, Problem, StudyWarning
from fieldcast_base.folders import as_path
from fieldcast_terrain.grid import RasterGrid

if TYPE_CHECKING:
    import xarray

    from fieldcast.engine.tiles.cluster import TileRequest


def compute_layers(
    job: Job, names: Iterable[str], tiles: Iterable[Tile]
) -> tuple[Layers, Findings]:
    """Gather tiles into whole rasters in memory."""
    layers, findings = dict[str, np.ndarray](), Findings()
    for name in names:
        dtype = raster_of(name, len(job.study.transmitters)).dtype if name in PREDICTED else "uint8"
        layers[name] = np.empty(job.grid.whole[2:], dtype)
    any_inside = False
    for tile in tiles:
        findings = findings.merged(tile.findings)
        any_inside |= bool(np.any(tile.layers.get(INSIDE, 1)))
        for name, values in layers.items():
            values[tile.window.slices] = _with_nodata(tile, name, values.dtype)
    if job.area and not any_inside:
        findings = findings.merged(Findings([NOTHING_INSIDE]))
    return layers, findings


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


def to_lazy_dataset(job: Job, threads: int | None, tile_px: int | None) -> "xarray.Dataset":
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
    arrays = {}
    for number, (name, dtype) in enumerate(dtypes.items()):
        key = f"{name}-{token}"
        picks = {(key, *tile[1:]): (operator.getitem, tile, number) for tile in tiles}
        layers: dict[str, Any] = {request_key: {request_key: request}, tiles_key: tiles, key: picks}
        needs = {request_key: set(), tiles_key: {request_key}, key: {tiles_key}}
        arrays[name] = Array(
            HighLevelGraph(layers, needs), key, chunks, meta=np.empty((0, 0), dtype)
        )
    return to_dataset(job, arrays)


def _layers(dtypes: dict[str, str], request: "TileRequest", *window: int) -> list[np.ndarray]:
    tile = request.compute(*window)
    for warning in tile.findings.warnings:  # not known when `predict` returned
        warnings.warn(warning, StudyWarning, stacklevel=1)
    return [_with_nodata(tile, name, dtype) for name, dtype in dtypes.items()]


@public_call
def open_result(folder: str | Path) -> "xarray.Dataset":
    """Read the rasters of a results folder, as `fieldcast.predict` returned them.

    Raises
    ------
    InputError
        If the folder holds no rasters, damaged ones, or those of different studies.
    """
    result = StoredResult(as_path("folder", folder, "the path of a folder that `run` wrote"))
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
