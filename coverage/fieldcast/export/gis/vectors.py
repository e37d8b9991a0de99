"""Writers of shapefiles and GeoPackage layers.

GDAL takes a geometry only whole, and copies it several times. So it writes a layer of outlines with
each one's bounding box in its place, and the outlines are then streamed in over the boxes.
"""

import contextlib
import errno
import os
import sqlite3
import struct
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio.raw
import shapely
from pyproj import CRS

from fieldcast.export.outlines import POINT_BYTES, Outline
from fieldcast.export.records import plain
from fieldcast.export.storage.folder import RetryError
from fieldcast_base.errors import Problem
from fieldcast_terrain.sources.vector_file import ogr_path

_DBF_TEXT_BYTES = 254
MAX_SHAPEFILE_BYTES = 2**32 - 2  # GDAL's limit; some other programs stop at half that
MAX_BLOB_BYTES = 999_000_000  # SQLite's limit for a row is 1e9
_SHP_HEADER_BYTES, _SHP_POLYGON = 100, 5
_GPKG_HEADER_BYTES = 40  # with the bounding box


@dataclass(frozen=True)
class VectorLayer:
    """The fields, rows and geometries of a layer to write."""

    name: str
    geometry_type: str | None  # None for a plain table
    fields: Mapping[str, type]
    geometries: Sequence[Any]  # shapely's, or else all outlines
    rows: Sequence[Mapping[str, Any]]

    @classmethod
    def of(
        cls, name: str, rows: Sequence[Mapping[str, Any]], geometries: Sequence[Any] = ()
    ) -> "VectorLayer":
        """Take the fields from some rows. With no geometries, it is a plain table."""
        fields = {key: _kind([row[key] for row in rows]) for key in rows[0]}
        return cls(name, geometries[0].geom_type if geometries else None, fields, geometries, rows)


def _kind(values: Sequence[Any]) -> type:
    present = [value for value in values if value is not None]
    kinds = (kind for kind in (str, bool, int) if all(isinstance(v, kind) for v in present))
    return next(kinds, float) if present else float


def area_layer(name: str, outlines: Mapping[float, Outline]) -> VectorLayer:
    """Return a feature for each threshold that some pixel reaches."""
    areas = {t: outline for t, outline in outlines.items() if not outline.is_empty}
    return VectorLayer(
        name,
        "MultiPolygon",
        {"prob_pct": float, "area_km2": float},
        list(areas.values()),
        [{"prob_pct": t, "area_km2": round(outline.area_km2, 6)} for t, outline in areas.items()],
    )


def write_layer(
    path: Path, layer: VectorLayer, crs: CRS | None, append: bool = False, **options: Any
) -> None:
    is_shapefile = path.suffix == ".shp"
    columns = [
        _column([row.get(key) for row in layer.rows], kind, is_shapefile)
        for key, kind in layer.fields.items()
    ]
    geometries = np.empty(len(layer.geometries), object)
    outlines = [each for each in layer.geometries if isinstance(each, Outline)]
    boxes = [shapely.MultiPolygon([shapely.box(*outline.bounds)]) for outline in outlines]
    geometries[:] = boxes or layer.geometries
    if not is_shapefile and not path.exists():
        # Later versions make the GDAL in older desktop programs warn.
        options["dataset_options"] = {"VERSION": "1.2"}
    with ogr_path(path) as target, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        pyogrio.raw.write(
            target,
            shapely.to_wkb(geometries) if layer.geometry_type else None,
            columns,
            list(layer.fields),
            layer=layer.name,
            driver="ESRI Shapefile" if is_shapefile else "GPKG",
            geometry_type=layer.geometry_type,
            crs=crs.to_wkt() if crs else None,
            encoding="UTF-8",
            append=append,
            **options,
        )
    if is_shapefile:
        _check_shapefile(path)
        _fill_shapefile(path, outlines)
    elif outlines:
        _fill_geopackage(path, layer.name, outlines)


def embed_styles(path: Path, styles: Mapping[str, str]) -> None:
    """Store each layer's QML in the GeoPackage, where QGIS looks for its default style."""
    rows = [
        {
            "f_table_catalog": "",
            "f_table_schema": "",
            "f_table_name": name,
            "f_geometry_column": "geom",
            "styleName": name,
            "styleQML": qml,
            "styleSLD": "",
            "useAsDefault": True,
            "description": "fieldcast",
            "owner": "",
            "update_time": "",  # QGIS sorts by it
        }
        for name, qml in styles.items()
    ]
    write_layer(path, VectorLayer.of("layer_styles", rows), None)


def _column(values: list[Any], kind: type, is_shapefile: bool) -> np.ndarray:
    if kind is not str:
        return np.array(values, {int: np.int32, float: np.float64, bool: np.bool_}[kind])
    limit = _DBF_TEXT_BYTES if is_shapefile else None
    texts = [
        None if v is None else plain(v).encode()[:limit].decode(errors="ignore") for v in values
    ]
    return np.array(texts, object)


def _fill_shapefile(path: Path, outlines: Sequence[Outline]) -> None:
    """Rewrite the .shp and .shx, as the ESRI Shapefile Technical Description lays them out."""
    sizes = [44 + 4 * o.ring_sizes.size + POINT_BYTES * o.point_count for o in outlines]
    file_bytes = _SHP_HEADER_BYTES + sum(sizes) + 8 * len(sizes)
    _check_size(path, file_bytes, MAX_SHAPEFILE_BYTES)
    with path.open("r+b") as shapes, path.with_suffix(".shx").open("r+b") as index:
        shapes.seek(24)
        shapes.write(struct.pack(">I", file_bytes // 2))
        shapes.seek(_SHP_HEADER_BYTES)
        index.seek(_SHP_HEADER_BYTES)
        for number, (outline, size) in enumerate(zip(outlines, sizes, strict=True), 1):
            index.write(struct.pack(">II", shapes.tell() // 2, size // 2))
            counts = (outline.ring_sizes.size, outline.point_count)
            shapes.write(struct.pack(">II", number, size // 2))
            shapes.write(struct.pack("<I4dII", _SHP_POLYGON, *outline.bounds, *counts))
            shapes.write((np.cumsum(outline.ring_sizes) - outline.ring_sizes).astype("<u4").data)
            shapes.writelines(outline.points())
        shapes.truncate()


def _fill_geopackage(path: Path, layer: str, outlines: Sequence[Outline]) -> None:
    for outline in outlines:
        _check_size(path, outline.wkb_bytes, MAX_BLOB_BYTES)
    try:
        with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as database:
            # After a failure the file is thrown away, so it needs no journal.
            database.executescript("pragma journal_mode = off; pragma synchronous = off; begin")
            _refill(database, layer, outlines)
            database.execute("commit")
    except sqlite3.OperationalError as error:
        raise OSError(errno.EIO, f"{error}, as when the disk is full") from error


def _refill(database: sqlite3.Connection, layer: str, outlines: Sequence[Outline]) -> None:
    """Make the table again with its geometry last, as only there can SQLite stream a blob in."""
    query = "select sql from sqlite_master where type = 'trigger' and tbl_name = ?"
    triggers = database.execute(query, [layer]).fetchall()
    query = "select name, type from pragma_table_info(?) where name not in ('fid', 'geom')"
    fields = database.execute(query, [layer]).fetchall()
    names = ", ".join(f'"{name}"' for name, _ in fields)
    rows = database.execute(f'select geom, fid, {names} from "{layer}" order by fid').fetchall()
    columns = ", ".join(f'"{name}" {kind}' for name, kind in fields)
    database.execute(f'drop table "{layer}"')
    database.execute(
        f'create table "{layer}" ("fid" INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, {columns}, '
        '"geom" MULTIPOLYGON)'
    )
    insert = f'insert into "{layer}" values (?, {"?, " * len(fields)}zeroblob(?))'
    for (box, *row), outline in zip(rows, outlines, strict=True):
        database.execute(insert, [*row, _GPKG_HEADER_BYTES + outline.wkb_bytes])
        with database.blobopen(layer, "geom", row[0]) as blob:
            blob.write(box[:_GPKG_HEADER_BYTES])
            for chunk in outline.wkb():
                blob.write(chunk)
    for (trigger,) in triggers:
        database.execute(trigger)


def _check_size(path: Path, size_bytes: int, limit_bytes: int) -> None:
    if size_bytes > limit_bytes:
        reason = (
            f"the outlines take {size_bytes / 1e6:,.0f} MB, and the format allows "
            f"{limit_bytes / 1e6:,.0f} MB; leave this file out with --only, or use larger pixels"
        )
        raise RetryError(Problem(reason, path.name))


def _check_shapefile(path: Path) -> None:
    """Compare each part's size with its header: a write that fails on closing is not reported."""
    for suffix in (".shp", ".shx", ".dbf"):
        with path.with_suffix(suffix).open("rb") as file:
            header = file.read(32).ljust(32, b"\xff")
        if suffix == ".dbf":
            records, header_bytes, record_bytes = struct.unpack_from("<IHH", header, 4)
            expected_bytes = header_bytes + records * record_bytes
        else:
            expected_bytes = 2 * struct.unpack_from(">I", header, 24)[0]
        if path.with_suffix(suffix).stat().st_size < expected_bytes:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
