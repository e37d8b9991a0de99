"""Reads the points of a GeoPackage, a shapefile, GeoJSON or KML, or dBase records, as a table."""

import json
import tempfile
import warnings
import zipfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from fieldcast.study.reading.files import (
    check_size,
    encoding_doubt,
    file_error,
)
from fieldcast.study.reading.numbers import is_number
from fieldcast.study.reading.sheet import (
    MAX_CELLS,
    Row,
    Sheet,
    TableSettings,
    check_extent,
    to_cell,
    too_many_rows,
)
from fieldcast_base.errors import InputError, suggestion
from fieldcast_base.text import shown, some, spelled_as

_WGS84 = "EPSG:4326"
_DRAWING = "a line or an area"
_STYLE = ("stroke", "fill", "marker", "tessellate", "extrude", "visibility", "id", "fid")

_Feature = tuple[Any, dict[str, Any]]  # x and y, _DRAWING, or None if neither; attributes


def _sheet(
    name: str, features: list[_Feature], crs: str | None, max_rows: int, has_geometry: bool = True
) -> Sheet:
    if len(features) > max_rows:
        raise too_many_rows(name, max_rows)
    # A route or an outline that is drawn beside the points holds no figures of theirs.
    drawings = {
        number: None
        for number, (point, values) in enumerate(features, 1)
        if point is _DRAWING
        and not any(is_number(to_cell(v)) for k, v in values.items() if not k.startswith(_STYLE))
    }
    drawings = drawings if len(drawings) < len(features) else {}
    kept = [(n, feature) for n, feature in enumerate(features, 1) if n not in drawings]
    keys = list(dict.fromkeys(key for _, (_, values) in kept for key in values))
    check_extent(name, len(kept), len(keys))
    headings = ["x", "y"] * has_geometry + [str(to_cell(key)) for key in keys]
    sheet = Sheet(name, headings, [], has_geometry=has_geometry, crs=crs)
    for number, (point, values) in kept:
        cells, problem = [to_cell(values.get(key)) for key in keys], None
        if has_geometry and isinstance(point, list | tuple) and len(point) >= 2:
            cells[:0] = map(to_cell, point[:2])
        elif has_geometry:
            cells[:0], problem = ("", ""), "its geometry is not one point"
        sheet.rows.append(Row(f"{'feature' if has_geometry else 'entry'} {number}", cells, problem))
    if drawings:
        named = some((f"feature {number}" for number in drawings), 20)
        sheet.warnings.append(f"{name}: lines and areas are not read: {named}")
    return sheet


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
            return _sheet(name, [(None, {**item}) for item in document], None, max_rows, False)
        items = [document] if document["type"] == "Feature" else document["features"]
        features = [(_json_point(f["geometry"]), {**(f.get("properties") or {})}) for f in items]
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
    if geometry and geometry["type"].endswith(("LineString", "Polygon")):
        return _DRAWING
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
        if mark.find(".//{*}Placemark") is not None:
            raise file_error(name, "not valid KML: a placemark is inside another")
        values = {item.get("name", ""): item.text for item in mark.iterfind(".//{*}SimpleData")}
        values |= {d.get("name", ""): d.findtext("{*}value") for d in mark.iterfind(".//{*}Data")}
        if (title := mark.findtext("{*}name")) and "name" not in map(str.lower, values):
            values["name"] = title
        points = mark.findall(".//{*}Point/{*}coordinates")
        point = (points[0].text or "").split(",") if len(points) == 1 else []
        if not points and mark.find(".//{*}coordinates") is not None:
            features.append((_DRAWING, values))
        else:
            features.append((point if len(point) <= 3 else None, values))
    return _sheet(name, features, _WGS84, max_rows)


def read_layer(path: Path, name: str, settings: TableSettings, max_rows: int) -> Sheet:
    """Read a GeoPackage, a shapefile or a dBase table."""
    import pyogrio
    import shapely

    from fieldcast_terrain.sources import shapefile
    from fieldcast_terrain.sources.vector_file import ogr_path

    layer, encoding, doubt = settings.layer, settings.encoding, None
    if path.suffix.lower() in (".shp", ".dbf"):
        check_size(shapefile.part_of(path, ".dbf") or path)
        if path.suffix.lower() == ".shp":
            shapefile.check_whole(path, name)
        if not encoding and (encoding := shapefile.unstated_encoding(path)) == "CP1252":
            doubt = encoding_doubt(b"", settings.names.get("encoding"))
    with ogr_path(path) as source, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        listed = pyogrio.list_layers(source)
        names = [str(title) for title, _ in listed]
        points = [str(title) for title, kind in listed if "Point" in str(kind)] or names
        if layer is None and len(points) != 1 and "transmitters" not in points:
            advice = (
                settings.advice("layer", "choose with {} among") or "keep just one of the layers"
            )
            raise file_error(name, f"{advice}: {shown(points, 500)}")
        layer = spelled_as(layer or (points[0] if len(points) == 1 else "transmitters"), names)
        if layer not in names:
            raise file_error(name, f"no layer {shown(layer)}; {suggestion(layer, names)}")
        if pyogrio.read_info(source, layer=layer)["features"] > max_rows:
            raise too_many_rows(name, max_rows)
        meta, _, shapes, columns = pyogrio.raw.read(
            source, layer=layer, encoding=encoding, max_features=max_rows + 1
        )
    # A null number arrives as NaN, and a float32 must keep the digits that it shows.
    lists = [
        [None if v != v else float(str(v)) if column.dtype.kind == "f" else v for v in column]
        if column.dtype.kind in "fO"
        else column.tolist()
        for column in columns
    ]
    records = [dict(zip(meta["fields"], cells, strict=True)) for cells in zip(*lists, strict=True)]
    features: list[_Feature] = [(None, record) for record in records]
    if shapes is not None:
        geometries = shapely.from_wkb(shapes)
        features = list(zip(map(_point, geometries), records or [{}] * len(shapes), strict=True))
    sheet = _sheet(name, features, meta["crs"], max_rows, shapes is not None)
    if settings.layer is None and (others := [shown(other) for other in points if other != layer]):
        sheet.warnings.append(f"{name}: read the layer {shown(layer)}, and not {some(others)}")
    sheet.encoding_doubt = doubt
    sheet.warnings += [f"{name}: {doubt}"] if doubt else []
    return sheet


def _point(shape: Any) -> Any:
    import shapely

    if shapely.get_dimensions(shape) > 0:
        return _DRAWING
    places = shapely.get_coordinates(shape).tolist()
    return places[0] if len(places) == 1 else None


def read_zipped_layer(
    archive: zipfile.ZipFile, member: str, name: str, settings: TableSettings, max_rows: int
) -> Sheet:
    from fieldcast_terrain.sources.shapefile import PARTS

    stem, _, suffix = member.rpartition(".")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"layer.{suffix.lower()}")
        for part in archive.namelist():
            if part[:-4] == stem and part[-4:].lower() in PARTS:
                path.with_suffix(part[-4:].lower()).write_bytes(archive.read(part))
        path.write_bytes(data := archive.read(member))
        if b"\0" not in data[:32]:  # GDAL goes by the content, and text could name other files
            raise file_error(name, f"{shown(member)} is not a {suffix.lower()} file")
        return read_layer(path, name, settings, max_rows)
