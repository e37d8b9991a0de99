"""Results as an xarray Dataset, from the engine or from a results folder."""

import functools
import json
import operator
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fieldcast.engine import Findings, Job, Layers, Tile
from fieldcast.export.catalogue import (
    PREDICTED,
    categories_of,
    raster_of,
)
from fieldcast.export.gis.rasters import attributes, axes, provenance
from fieldcast.export.storage.reading import check_folder, open_raster
from fieldcast_base.errors import InputError, StudyWarning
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
    for tile in tiles:
        findings = findings.merged(tile.findings)
        for name, values in layers.items():
            values[tile.window.slices] = tile.layers[name]
    return layers, findings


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
    for (
        warning
    ) in tile.findings.warnings:  # about the terrain, so not known when `predict` returned
        warnings.warn(warning, StudyWarning, stacklevel=1)
    return [tile.layers[name].astype(dtype, copy=False) for name, dtype in dtypes.items()]


def open_result(folder: str | Path) -> "xarray.Dataset":
    """Read the rasters of a results folder, as `fieldcast.predict` returned them.

    Raises
    ------
    InputError
        If the folder holds no rasters, damaged ones, or those of different studies.
    """
    folder = as_path("folder", folder, "the path of a folder that `run` wrote")
    check_folder(folder)
    paths = [folder / f"{name}.tif" for name in PREDICTED]
    paths = [path for path in paths if path.is_file()]
    if not paths:
        raise InputError(f"{folder} holds no fieldcast rasters, such as location_probability.tif")
    layers, categories, stamps = {}, {}, set()
    for path in paths:
        with open_raster(path) as (dataset, grid, tags):
            layers[path.stem] = dataset.read(1)
        categories[path.stem] = json.loads(tags.get("categories", "[]"))
        stamps.add(tags["fingerprint"])
        if len(stamps) > 1:
            raise InputError(f"{path} and {paths[0].name} come from different studies")
    return _assemble(grid, layers, categories, tags)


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
    dataset.rio.write_crs(grid.crs.to_wkt(), inplace=True)
    dataset.rio.write_transform(grid.transform, inplace=True)
    return dataset.rio.write_coordinate_system(inplace=True)
