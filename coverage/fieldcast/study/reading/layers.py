"""Reads the points of a GeoPackage, a shapefile, GeoJSON or KML as a table."""

import json
import tempfile
import warnings
import zipfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from fieldcast.study.reading.files import check_size, file_error, is_file
from fieldcast.study.reading.sheet import MAX_CELLS, MAX_COLUMNS, Row, Sheet, to_cell, too_many_rows
from fieldcast_base.errors import InputError, suggestion
from fieldcast_base.text import shown, spelled_as

_WGS84 = "EPSG:4326"
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")

_Feature = tuple[Any, dict[str, Any]]  # x and y, or None where it is not one point; attributes


def _sheet(name: str, features: list[_Feature], crs: str | None, max_rows: int) -> Sheet:
    if len(features) > max_rows:
        raise too_many_rows(name, max_rows)
    keys = list(dict.fromkeys(key for _, values in features for key in values))
    if len(keys) > MAX_COLUMNS or len(keys) * len(features) > MAX_CELLS:
        raise file_error(name, f"the limit is {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells")
    rows = []
    for number, (point, values) in enumerate(features, 1):
        valid = isinstance(point, list | tuple) and len(point) >= 2
        cells = [*(point[:2] if valid else ("", "")), *map(values.get, keys)]
        problem = None if valid else "its geometry is not one point"
        rows.append(Row(f"feature {number}", list(map(to_cell, cells)), problem))
    headings = ["x", "y", *(str(to_cell(key)) for key in keys)]
    return Sheet(name, headings, rows, has_geometry=True, crs=crs)


def read_json(name: str, text: str, max_rows: int) -> Sheet:
    """Read GeoJSON, or an array of objects such as `fieldcast transmitters --json` prints."""
    if text.count("{") + text.count("[") > 10 * max_rows:
        raise too_many_rows(name, max_rows)
    if text.count(",") > MAX_CELLS:
        raise file_error(name, f"more than {MAX_CELLS:,} values, which is the limit")
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise file_error(name, f"not valid JSON: {error}") from None
    try:
        if isinstance(document, list):
            table = _sheet(name, [((0, 0), dict(item)) for item in document], None, max_rows)
            rows = [Row(f"entry {n}", row.cells[2:]) for n, row in enumerate(table.rows, 1)]
            return Sheet(name, table.headings[2:], rows)
        items = [document] if document["type"] == "Feature" else document["features"]
        features = [(_json_point(f["geometry"]), dict(f.get("properties") or {})) for f in items]
        crs = str(document["crs"]["properties"]["name"]) if document.get("crs") else _WGS84
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise file_error(
            name, "this JSON is not a table", "GeoJSON, or an array of objects"
        ) from None
    return _sheet(name, features, crs, max_rows)


def _json_point(geometry: Any) -> Any:
    if geometry and geometry["type"] == "MultiPoint" and len(geometry["coordinates"]) == 1:
        return geometry["coordinates"][0]
    return geometry["coordinates"] if geometry and geometry["type"] == "Point" else None


def read_kml(name: str, text: str, max_rows: int) -> Sheet:
    """Read every placemark, with its extended data. Links to other files are not followed."""
    if "<!ENTITY" in text:
        raise file_error(name, "XML entities are not allowed in KML")
    if text.count("Placemark") > 2 * max_rows or text.count("<") > 50 * max_rows:
        raise too_many_rows(name, max_rows)
    try:
        root = ElementTree.fromstring(text.lstrip())
    except (ElementTree.ParseError, ValueError) as error:
        raise file_error(name, f"not valid KML: {error}") from None
    features: list[_Feature] = []
    for mark in root.iterfind(".//{*}Placemark"):
        values = {item.get("name", ""): item.text for item in mark.iterfind(".//{*}SimpleData")}
        values |= {d.get("name", ""): d.findtext("{*}value") for d in mark.iterfind(".//{*}Data")}
        if (title := mark.findtext("{*}name")) and "name" not in map(str.lower, values):
            values["name"] = title
        points = mark.findall(".//{*}Point/{*}coordinates")
        point = (points[0].text or "").split(",") if len(points) == 1 else []
        features.append((point if len(point) <= 3 else None, values))
    return _sheet(name, features, _WGS84, max_rows)


def read_layer(
    path: Path, name: str, encoding: str | None, layer: str | None, max_rows: int
) -> Sheet:
    """Read a GeoPackage or a shapefile."""
    import pyogrio
    import shapely

    from fieldcast_terrain.sources.vector_file import ogr_path

    if is_file(attributes := path.with_suffix(".dbf")):
        check_size(attributes)
    with ogr_path(path) as source, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        listed = pyogrio.list_layers(source)
        names = [str(title) for title, _ in listed]
        points = [str(title) for title, kind in listed if "Point" in str(kind)] or names
        if layer is None and len(points) != 1 and "transmitters" not in points:
            raise file_error(name, f"choose with the key `layer` among: {shown(points)}")
        layer = spelled_as(layer or (points[0] if len(points) == 1 else "transmitters"), names)
        if layer not in names:
            raise file_error(name, f"no layer {shown(layer)}; {suggestion(layer, names)}")
        if pyogrio.read_info(source, layer=layer)["features"] > max_rows:
            raise too_many_rows(name, max_rows)
        meta, _, shapes, columns = pyogrio.raw.read(
            source, layer=layer, encoding=encoding, max_features=max_rows + 1
        )
    if shapes is None:
        raise file_error(name, f"the layer {shown(layer)} has no geometry")
    # A null number arrives as NaN, and a float32 must keep the digits that it shows.
    lists = [
        [None if v != v else float(str(v)) if column.dtype.kind == "f" else v for v in column]
        if column.dtype.kind in "fO"
        else column.tolist()
        for column in columns
    ]
    features: list[_Feature] = []
    for index, shape in enumerate(shapely.from_wkb(shapes)):
        xy = shapely.get_coordinates(shape).tolist()
        values = {key: column[index] for key, column in zip(meta["fields"], lists, strict=True)}
        features.append((xy[0] if len(xy) == 1 else None, values))
    return _sheet(name, features, meta["crs"], max_rows)


def read_zipped_shapefile(
    archive: zipfile.ZipFile, member: str, name: str, encoding: str | None, max_rows: int
) -> Sheet:
    with tempfile.TemporaryDirectory() as folder:
        for part in archive.namelist():
            if part[:-4] == member[:-4] and part[-4:].lower() in _SHAPEFILE_PARTS:
                Path(folder, "layer" + part[-4:].lower()).write_bytes(archive.read(part))
        path = Path(folder, "layer.shp")
        if not path.read_bytes().startswith(b"\0\0\x27\x0a"):
            raise file_error(name, f"{shown(member)} is not a shapefile")
        return read_layer(path, name, encoding, None, max_rows)
