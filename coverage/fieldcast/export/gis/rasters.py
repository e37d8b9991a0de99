"""Writers of rasters: Cloud Optimized GeoTIFFs, and NetCDF under the CF conventions."""

import errno
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import rasterio
import rasterio.shutil
from numpy.typing import NDArray

from fieldcast._version import __version__
from fieldcast.engine import LIMITING_FACTORS, Job, ServiceJobs
from fieldcast.export.catalogue import INDEXES, PREDICTED, RASTERS, RECEIVED, RasterSpec, raster_of
from fieldcast.export.records import FORMAT_VERSION, child, plain, threshold_key, xml_text
from fieldcast.export.run import Run
from fieldcast.export.storage.reading import PROVENANCE_KEYS
from fieldcast.export.storage.store import BLOCK_PX, INSIDE, Store
from fieldcast.export.storage.stored_result import block_extent
from fieldcast_terrain.grid import RasterGrid

GDAL_CACHE_BYTES = 48 << 20
_GDAL_TYPES = {"float32": "Float32", "uint8": "Byte", "uint16": "UInt16", "int32": "Int32"}
_COG_BLOCK_PX = 256
# CF wants units that UDUNITS knows, in which a bel of field strength is 2 lg.
_CF_UNITS = {"%": "percent", "dB": "0.1 lg(re 1)", "dB(uV/m)": "0.05 lg(re 1 uV/m)"}


def provenance(job: Job | ServiceJobs) -> dict[str, str]:
    """Return what every raster, dataset and GeoPackage says about where it came from."""
    within = job.study.grid.within
    return ({"within": plain(getattr(within, "name", within))} if within else {}) | {
        "title": plain(job.study.name) or "Coverage",
        "source": f"fieldcast {__version__}",
        "format_version": str(FORMAT_VERSION),
        "fingerprint": job.fingerprint,
        "thresholds_percent": ",".join(map(threshold_key, job.thresholds_percent)),
    }


def write_cog(
    store: Store,
    name: str,
    raster: RasterSpec,
    path: Path,
    tags: Mapping[str, str],
    threads: int | None = None,
) -> None:
    if INSIDE not in store.dtypes or name == "hillshade":  # the relief is only a backdrop
        return _copy_to_cog(store, name, raster, path, tags, threads)
    masked, copy = Store(store.folder, store.grid), f"{name}_with_nodata"
    masked.create(copy, store.dtypes[name])
    for block in store.grid.windows(BLOCK_PX):
        masked.write(copy, block, store.read_or(name, block, raster.nodata))
    _copy_to_cog(masked, copy, raster, path, tags, threads)
    masked.path(copy).unlink()


def _copy_to_cog(
    store: Store,
    name: str,
    raster: RasterSpec,
    path: Path,
    tags: Mapping[str, str],
    threads: int | None,
) -> None:
    source, is_count = store.path(name).with_suffix(".vrt"), raster == RASTERS[RECEIVED]
    source.write_text(_vrt(store, name, raster, tags), encoding="utf-8")
    settings = {
        "GDAL_CACHEMAX": GDAL_CACHE_BYTES,
        "GDAL_PAM_ENABLED": "NO",  # no side files but those that we list
        "COG_TMP_COMPRESSION": "NONE",
    }
    with rasterio.Env(**settings):
        rasterio.shutil.copy(
            source,
            path,
            driver="COG",
            compress="DEFLATE",
            level=1,
            predictor="NO" if raster.is_category else "YES",
            blocksize=_COG_BLOCK_PX,
            overview_resampling="NEAREST" if raster.is_category or is_count else "AVERAGE",
            bigtiff="IF_SAFER",
            num_threads=threads or "ALL_CPUS",
        )
        with rasterio.open(path) as written:
            _check_complete(written, path)


def _check_complete(dataset: Any, path: Path) -> None:
    """Check that every block was written: GDAL's compressing threads may not report a full disk."""
    file_bytes = path.stat().st_size
    for (row, col), _ in dataset.block_windows(1):
        offset, size = block_extent(dataset, row, col)
        if not size or offset + size > file_bytes:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def _vrt(store: Store, name: str, raster: RasterSpec, tags: Mapping[str, str]) -> str:
    """Return the VRT through which GDAL reads a layer."""
    grid = store.grid
    root = Element("VRTDataset", rasterXSize=str(grid.width), rasterYSize=str(grid.height))
    child(root, "SRS", grid.crs.to_wkt())
    child(root, "GeoTransform", ", ".join(repr(float(v)) for v in grid.transform.to_gdal()))
    metadata = child(root, "Metadata")
    # GeoTIFF keys do not keep every detail of a CRS, and `open_result` needs them all.
    exact = {"TIFFTAG_SOFTWARE": tags["source"], "crs_wkt": grid.crs.to_wkt()}
    for key, value in {**tags, **exact}.items():
        child(metadata, "MDI", value, key=key)
    data_type = _GDAL_TYPES[raster.dtype]
    band = child(root, "VRTRasterBand", dataType=data_type, band=1, subClass="VRTRawRasterBand")
    child(band, "Description", raster.title)
    child(band, "UnitType", raster.unit or "category")
    child(band, "NoDataValue", raster.nodata)
    child(band, "SourceFilename", store.path(name).name, relativeToVRT=1)
    child(band, "ByteOrder", "LSB")
    return xml_text(root)


def write_categories(path: Path, names: Sequence[str]) -> None:
    """Write GDAL's side file: category names for QGIS, and an attribute table for ArcGIS."""
    root = Element("PAMDataset")
    band = child(root, "PAMRasterBand", band=1)
    categories = child(band, "CategoryNames")
    table = child(band, "GDALRasterAttributeTable", tableType="thematic")
    # Types: 0 integer, 2 string. Usages: 5 the pixel value, 2 the class name.
    for index, (column, kind, usage) in enumerate([("Value", 0, 5), ("Name", 2, 2)]):
        field = child(table, "FieldDefn", index=index)
        child(field, "Name", column)
        child(field, "Type", kind)
        child(field, "Usage", usage)
    for value, name in enumerate(names):
        child(categories, "Category", name)
        row = child(table, "Row", index=value)
        child(row, "F", value)
        child(row, "F", name)
    path.write_text(xml_text(root), encoding="utf-8")


def axes(grid: RasterGrid) -> tuple[NDArray, NDArray]:
    """Return the x and y of the pixel centres."""
    return grid.xy(np.arange(grid.width), 0)[0], grid.xy(0, np.arange(grid.height))[1]


def attributes(tags: Mapping[str, str]) -> dict[str, Any]:
    """Return a raster's provenance with its numbers as numbers."""
    return {key: tags[key] for key in (*PROVENANCE_KEYS, "within") if key in tags} | {
        "format_version": int(tags["format_version"]),
        "thresholds_percent": [float(text) for text in tags["thresholds_percent"].split(",")],
    }


def write_netcdf(run: Run, path: Path) -> None:
    import netCDF4

    try:
        try:
            file, in_memory = netCDF4.Dataset(path, "w"), False
        except (OSError, UnicodeError):
            # On Windows the library cannot open a path that has letters beyond ASCII.
            file, in_memory = netCDF4.Dataset(path.name, "w", memory=0), True
        try:
            _fill_netcdf(file, run)
        finally:
            content = file.close()
        if in_memory:
            path.write_bytes(content)
    except RuntimeError as error:  # how the library reports a failed write
        raise OSError(errno.EIO, f"{error}, as when the disk is full") from error


def _fill_netcdf(file: Any, run: Run) -> None:
    grid = run.store.grid
    tags = provenance(run.job)
    file.setncatts(
        {"Conventions": "CF-1.9", "history": f"Made by {tags['source']}"} | attributes(tags)
    )
    file.comment = " ".join(run.job.credits)
    described = {axis.get("axis"): axis for axis in grid.crs.cs_to_cf()}
    for name, values in zip("xy", axes(grid), strict=True):
        file.createDimension(name, len(values))
        variable = file.createVariable(name, "f8", (name,))
        variable.setncatts(described.get(name.upper(), {"axis": name.upper()}))
        variable[:] = values
    mapping = file.createVariable("spatial_ref", "i4")
    mapping.setncatts(grid.crs.to_cf())
    mapping.GeoTransform = " ".join(repr(float(value)) for value in grid.transform.to_gdal())
    mapping.assignValue(0)
    file.createDimension("transmitter", len(run.names))
    file.createVariable("transmitter_name", str, ("transmitter",))[:] = np.array(run.names, object)

    for name, raster in PREDICTED.items():
        nodata = raster_of(name, len(run.names) - 1).nodata
        variable = file.createVariable(
            name,
            run.store.dtypes[name].name,
            ("y", "x"),
            compression="zlib",
            complevel=1,
            chunksizes=(min(BLOCK_PX, grid.height), min(BLOCK_PX, grid.width)),
            chunk_cache=1 << 21,
            fill_value=nodata if INSIDE in run.store.dtypes else False,
        )
        variable.setncatts({"grid_mapping": "spatial_ref", "long_name": raster.title})
        if name in INDEXES:
            variable.comment = "Position in transmitter_name, from 0"
        elif raster.is_category:
            variable.flag_values = np.arange(len(LIMITING_FACTORS), dtype=raster.dtype)
            variable.flag_meanings = " ".join(f.replace(" ", "_") for f in LIMITING_FACTORS)
        else:
            variable.units = _CF_UNITS[raster.unit]
            variable.long_name = f"{raster.title}, {raster.unit}"
        for block in grid.windows(BLOCK_PX):
            variable[block.slices] = run.store.read_or(name, block, nodata)
