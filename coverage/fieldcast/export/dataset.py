"""Results as an xarray Dataset, from the engine or from a results folder."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fieldcast.arguments import as_path
from fieldcast.export.catalogue import (
    PREDICTED,
    categories_of,
    raster_of,
)
from fieldcast.export.gis.rasters import attributes, axes, provenance
from fieldcast.export.storage.reading import check_folder, open_raster
from fieldcast_base.errors import InputError
from fieldcast_terrain.grid import RasterGrid

if TYPE_CHECKING:
    import xarray

    from fieldcast.engine import Job


def to_dataset(
    job: "Job", threads: int | None = None, tile_px: int | None = None
) -> "xarray.Dataset":
    """Compute every raster in memory."""
    grid, count = job.grid, len(job.study.transmitters)
    layers = {
        name: np.empty((grid.height, grid.width), raster_of(name, count).dtype)
        for name in PREDICTED
    }
    for tile in job.tiles(list(layers), threads=threads, tile_px=tile_px):
        for name, values in layers.items():
            values[tile.window.slices] = tile.layers[name]
    categories = {name: categories_of(name, job) for name in layers}
    return assemble(grid, layers, categories, provenance(job))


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
    return assemble(grid, layers, categories, tags)


def _described(name: str, categories: Sequence[str]) -> dict[str, Any]:
    raster = PREDICTED[name]
    if raster.is_category:
        return {"long_name": raster.title, "categories": list(categories)}
    return {"long_name": raster.title, "units": raster.unit}


def assemble(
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
