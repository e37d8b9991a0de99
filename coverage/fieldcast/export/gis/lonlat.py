"""Writers of the files in longitude and latitude: GeoJSON, and KMZ for Google Earth."""

import html
import io
import json
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import shapely
import shapely.affinity
from affine import Affine
from numpy.typing import NDArray
from PIL import Image

from fieldcast.export import palette
from fieldcast.export.basemap import map_remark
from fieldcast.export.gis.vectors import VectorLayer
from fieldcast.export.outlines import CHUNK_POINTS, Outline
from fieldcast.export.records import child, xml_text
from fieldcast.export.run import Run
from fieldcast_terrain import geodesy
from fieldcast_terrain.grid import RasterGrid, Window
from fieldcast_terrain.shapes import lonlat_box, moved, polygonal

_DECIMALS = 8  # a millimetre
_FINE_DECIMALS = 13  # closes no gap between polygons, so batches need no check against each other
_LONGEST_PX = 2048


def write_geojson(path: Path, layer: VectorLayer, grid: RasterGrid) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.write('{"type": "FeatureCollection", "features": [')
        for number, (outline, row) in enumerate(zip(layer.geometries, layer.rows, strict=True)):
            properties = json.dumps(row, ensure_ascii=False)
            file.write("," * bool(number) + f'\n{{"type": "Feature", "properties": {properties}')
            file.write(', "geometry": {"type": "MultiPolygon", "coordinates": [')
            for count, polygons in enumerate(lonlat_batches(outline, grid)):
                text = shapely.to_geojson(polygons)
                file.write("," * bool(count) + text[text.index("[") + 1 : text.rindex("]")])
            file.write("]}}")
        file.write("\n]}\n")


def lonlat_batches(outline: Outline, grid: RasterGrid) -> Iterator[Any]:
    decimals = _DECIMALS if outline.point_count <= CHUNK_POINTS else _FINE_DECIMALS
    for batch in outline.batches():
        if not (polygons := _in_lonlat(batch, grid, decimals)).is_empty:
            yield polygons


def _in_lonlat(polygon: Any, grid: RasterGrid, decimals: int) -> Any:
    """Return a valid MultiPolygon in WGS 84, cut at 180 degrees, with anticlockwise shells."""
    west, south, east, north = lonlat_box(grid)
    if max(-south, north) == 90 and not grid.crs.is_geographic:
        wedges = [_wedge(polygon, grid, start, south, north) for start in (-180, -90, 0, 90)]
        whole = polygonal(shapely.union_all(wedges))
    else:
        whole = _unprojected(polygon, grid, (west + east) / 2)
        if east > 180:
            whole = shapely.make_valid(whole)
            near, beyond = (
                whole.intersection(shapely.box(x, -90, x + 360, 90)) for x in (-180, 180)
            )
            whole = polygonal([near, shapely.affinity.translate(beyond, -360)])
    result = moved(whole, lambda x, y: (x.round(decimals), y.round(decimals)))
    if not result.is_valid:  # rounding closed a narrow gap, so keep every digit
        result = polygonal(shapely.make_valid(whole))
    return shapely.reverse(shapely.normalize(result))


def _unprojected(polygon: Any, grid: RasterGrid, near_lon: float) -> Any:
    def lonlat(x: Any, y: Any) -> Any:
        lon, lat = geodesy.reproject(grid.crs, geodesy.WGS84, x, y)
        return geodesy.unwrap_lon(lon, near_lon), lat

    return moved(polygon, lonlat)


def _wedge(polygon: Any, grid: RasterGrid, west: float, south: float, north: float) -> Any:
    """Return a polygon's part in 90 degrees of longitude, as one round a pole must be cut."""
    box = shapely.box(west, max(south - 1, -89.99999), west + 90, min(north + 1, 89.99999))
    wedge = moved(box.segmentize(1), lambda x, y: geodesy.reproject(geodesy.WGS84, grid.crs, x, y))
    part = polygonal(polygon.intersection(wedge)).segmentize(abs(grid.transform.a))
    lonlat = moved(_unprojected(part, grid, west + 45), lambda x, y: (x.round(_DECIMALS), y))
    return shapely.make_valid(lonlat).intersection(box)


def write_kmz(run: Run, path: Path) -> None:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = child(root, "Document")
    child(document, "name", run.title)
    child(document, "open", 1)
    child(document, "description", html.escape(" ".join([*run.job.credits, map_remark(run.job)])))
    _add_styles(document, run)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        pictures = _add_overlays(_folder(document, "Location probability"), run)
        _add_areas(_folder(document, "Service area", visible=False), run)
        _add_sites(_folder(document, "Transmitters"), run)
        start, *rests = xml_text(root).split("<MultiGeometry />")
        # The KML must come first.
        with io.TextIOWrapper(archive.open("doc.kml", "w"), "utf-8") as file:
            file.write('<?xml version="1.0" encoding="UTF-8"?>\n' + start)
            for outline, rest in zip(run.service_areas.values(), rests, strict=True):
                file.writelines(_geometry(outline, run.store.grid))
                file.write(rest)
        for name, picture in pictures.items():
            archive.writestr(name, picture, zipfile.ZIP_STORED)


def _folder(document: Element, name: str, visible: bool = True) -> Element:
    folder = child(document, "Folder")
    child(folder, "name", name)
    child(folder, "visibility", int(visible))
    return folder


def _kml_colour(colour: str, alpha: int = 255) -> str:
    return bytes((alpha, *reversed(palette.rgb(colour)))).hex()


def _add_styles(document: Element, run: Run) -> None:
    colours = {"wanted": palette.WANTED_COLOUR, "interferer": palette.INTERFERER_COLOUR}
    for role, colour in colours.items():
        style = child(document, "Style", id=role)
        child(child(style, "IconStyle"), "color", _kml_colour(colour))
        # The default balloon would show the name as HTML.
        child(child(style, "BalloonStyle"), "text", "$[description]")
    for number, colour in enumerate(palette.threshold_colours(run.thresholds_percent).values()):
        style = child(document, "Style", id=f"area{number}")
        child(child(style, "LineStyle"), "color", _kml_colour(colour))
        child(child(style, "PolyStyle"), "color", _kml_colour(colour, 110))


def _add_overlays(folder: Element, run: Run) -> dict[str, bytes]:
    """Resample the probability to degrees, in two pictures if it reaches across 180 degrees."""
    shades = run.shades("location_probability")
    legend = [f'<font color="{s.colour}">■</font> {s.label}' for s in shades[::-1] if s.colour]
    child(folder, "description", "<br>".join(legend))
    grid, step = run.store.grid, run.store.thinning_step(_LONGEST_PX)
    classes = palette.classify(run.store.thinned("location_probability", step), shades)
    colours = [(*palette.rgb(s.colour), 170) if s.colour else (0, 0, 0, 0) for s in shades]
    west, south, east, north = lonlat_box(grid)
    spans = [(west, 180.0), (-180.0, east - 360)] if east > 180 else [(west, east)]
    side_px = min(_LONGEST_PX, max(2 * grid.width, 2 * grid.height, 400))
    pictures = {}
    for number, (left, right) in enumerate(spans, 1):
        scale = Affine((right - left) / side_px, 0, left, 0, (south - north) / side_px, north)
        canvas = RasterGrid(geodesy.WGS84, scale, side_px, side_px)
        pixels = np.zeros((side_px, side_px), np.uint8)  # the first shade is clear
        for window in canvas.windows(512):
            cols, rows = np.floor(_positions(canvas, window, grid) + 0.5)
            on = (cols >= 0) & (cols < grid.width) & (rows >= 0) & (rows < grid.height)
            at = (rows[on].astype(int) // step, cols[on].astype(int) // step)
            pixels[window.slices][on] = classes[at]
        name = f"files/location_probability_{number}.png"
        buffer = io.BytesIO()
        Image.fromarray(np.array(colours, np.uint8)[pixels]).save(buffer, "PNG", compress_level=3)
        pictures[name] = buffer.getvalue()
        overlay = child(folder, "GroundOverlay")
        child(overlay, "name", "Location probability")
        child(child(overlay, "Icon"), "href", name)
        box = child(overlay, "LatLonBox")
        for side, degrees in (("north", north), ("south", south), ("east", right), ("west", left)):
            child(box, side, f"{degrees:.7f}")
    return pictures


def _positions(canvas: RasterGrid, window: Window, grid: RasterGrid) -> NDArray:
    def cells(cols: NDArray, rows: NDArray) -> NDArray:
        return np.array(grid.cells(*canvas.lonlat(cols, rows)))

    if canvas.transform.a > 20 * -canvas.transform.e:  # round a pole, too curved to interpolate
        rows, cols = np.mgrid[window.slices]
        return cells(cols, rows)
    return canvas.interpolate(window, cells)


def _add_areas(folder: Element, run: Run) -> None:
    for percent, outline in run.service_areas.items():
        mark = child(folder, "Placemark")
        child(mark, "name", f"{percent:g} % of locations")
        child(mark, "visibility", 0)  # rugged outlines are slow to draw
        child(mark, "description", f"{outline.area_km2:,.1f} km²")
        child(mark, "styleUrl", f"#area{run.thresholds_percent.index(percent)}")
        child(mark, "MultiGeometry")  # filled as the file is written


def _geometry(outline: Outline, grid: RasterGrid) -> Iterator[str]:
    yield "<MultiGeometry>"
    for polygons in lonlat_batches(outline, grid):
        for polygon in polygons.geoms:
            yield "\n<Polygon><tessellate>1</tessellate>"
            for number, ring in enumerate(shapely.get_rings(polygon)):
                tag = "innerBoundaryIs" if number else "outerBoundaryIs"
                points = " ".join(f"{x},{y}" for x, y in shapely.get_coordinates(ring).tolist())
                yield f"<{tag}><LinearRing><coordinates>{points}</coordinates></LinearRing></{tag}>"
            yield "</Polygon>"
    yield "</MultiGeometry>"


def _add_sites(folder: Element, run: Run) -> None:
    for site, role in zip(run.job.study.transmitters, run.job.roles, strict=True):
        if role != "ignored":
            facts = ((site.erp_kw, "kW"), (site.frequency_mhz, "MHz"))
            words = [role, *(f"{value:g} {unit}" for value, unit in facts if value is not None)]
            mark = child(folder, "Placemark")
            child(mark, "name", site.name)
            child(mark, "description", ", ".join(words))
            child(mark, "styleUrl", f"#{role}")
            lon = geodesy.unwrap_lon(site.lon, 0)
            child(child(mark, "Point"), "coordinates", f"{lon:.7f},{site.lat:.7f}")
