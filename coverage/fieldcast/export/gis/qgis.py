"""QGIS layer styles, and the project that shows every layer in its style."""

import warnings
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from pyproj import CRS

from fieldcast.export import basemap, palette
from fieldcast.export.catalogue import RASTERS, RECEIVED
from fieldcast.export.records import child, xml_text
from fieldcast.export.run import Run
from fieldcast.export.services_run import ServicesRun
from fieldcast.export.storage.reading import in_service

QGIS_VERSION = "3.22.0"  # the oldest that is tested; newer ones read it
DOCTYPE = "<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>\n"
_MULTIPLY = 6  # QGIS's number for the blend mode that lets the relief show through
_NEAR_SCALE = 150_000  # contours are labelled at scales larger than 1 to this

Symbol = tuple[str, Mapping[str, object]]  # its type, and the properties of its one layer
_VECTORS = {
    "transmitters": ("Transmitters", "Point"),
    "road_gaps": ("Gaps along roads", "Line"),
    "roads": ("Roads", "Line"),
    "regions": ("Regions", "Polygon"),
    "contours": ("Contours", "Line"),
    "service_area": ("Service area", "Polygon"),
    "server_areas": ("Service area by best server", "Polygon"),
}
_SAME_FOR_ALL = ("roads", "regions", "people_per_pixel", "hillshade")
_SHOWN = ("transmitters", "road_gaps", "roads", "regions", "location_probability", "hillshade")


def qml(style: Element) -> str:
    return DOCTYPE + xml_text(style)


def geopackage_styles(run: Run) -> dict[str, str]:
    return {name: qml(layer_style(run, name)) for name in _vector_names(run)}


def _vector_names(run: Run) -> list[str]:
    given = {"regions": run.regions, "roads": run.roads, "road_gaps": run.roads}
    return [name for name in _VECTORS if given.get(name, True)]


def layer_style(run: Run, name: str) -> Element:
    if name == "hillshade":
        return _hillshade()
    if name in RASTERS:
        return raster_style(run.shades(name), RASTERS[name].is_category)
    if name == "service_area":
        return area_style(palette.threshold_colours(run.thresholds_percent))
    if name == "server_areas":
        return _server_areas(run)
    if name == "contours":
        return _contours()
    if name == "roads":
        return _with_rules([("", "Road", _line(palette.INK, 0.3))])
    if name == "road_gaps":
        return _road_gaps(run.thresholds_percent[-1])
    return _transmitters() if name == "transmitters" else _regions()


def raster_style(shades: Sequence[palette.Shade], is_category: bool = False) -> Element:
    root = _root()
    kind = "paletted" if is_category else "singlebandpseudocolor"
    renderer = child(child(root, "pipe"), "rasterrenderer", type=kind, band=1, opacity=1)
    if is_category:
        holder, tag = child(renderer, "colorPalette"), "paletteEntry"
        values = [f"{shade.low:.0f}" for shade in shades]
    else:
        holder, tag = _shader(renderer, "DISCRETE", shades[1].low, shades[-1].low), "item"
        # A QGIS class includes its upper limit, and ours their lower: step down by one float32.
        limits = np.nextafter(np.array([s.low for s in shades[1:]], np.float32), -np.inf)
        values = [*(repr(limit) for limit in limits.tolist()), "inf"]
    for value, shade in zip(values, shades, strict=True):
        colour, alpha = shade.colour or "#ffffff", 255 if shade.colour else 0
        child(holder, tag, value=value, color=colour, alpha=alpha, label=shade.label)
    child(root, "blendMode", _MULTIPLY)
    return root


def count_style(run: ServicesRun) -> Element:
    return raster_style(run.shades, is_category=True)


def area_style(colours: Mapping[float, str]) -> Element:
    """Fill the polygons of each threshold, the higher on top."""
    rules = [
        (f'abs("prob_pct" - {percent!r}) < 1e-6', f"{percent:g} % of locations", _fill(colour))
        for percent, colour in colours.items()
    ]
    root = _with_rules(rules)
    child(root, "layerOpacity", 0.75)
    return root


def _root() -> Element:
    return Element("qgis", version=QGIS_VERSION, styleCategories="Symbology|Labeling")


def _shader(renderer: Element, kind: str, low: float, high: float) -> Element:
    renderer.attrib |= {"classificationMin": f"{low:g}", "classificationMax": f"{high:g}"}
    limits = {"classificationMode": 2, "clip": 0, "minimumValue": low, "maximumValue": high}
    return child(child(renderer, "rastershader"), "colorrampshader", colorRampType=kind, **limits)


def _hillshade() -> Element:
    root = _root()
    pipe = child(root, "pipe")
    renderer = child(pipe, "rasterrenderer", type="singlebandpseudocolor", band=1, opacity=1)
    shader = _shader(renderer, "INTERPOLATED", 0, 254)
    child(shader, "item", value=basemap.SEA, color=palette.SEA_COLOUR, alpha=255, label="sea")
    for value, label in ((1, "shadow"), (198, "light")):
        grey = "#" + f"{round(255 * float(basemap.brightness(np.array(value)))):02x}" * 3
        child(shader, "item", value=value, color=grey, alpha=255, label=label)
    child(shader, "rampLegendSettings", useContinuousLegend=0)
    return root


def _server_areas(run: Run) -> Element:
    # Rules test the index, so that no name ever becomes part of an expression.
    rules = [
        (f'"tx_index" = {shade.low:.0f}', shade.label, _fill(shade.colour, alpha=130))
        for shade in run.shades("best_server")
        if shade.colour
    ]
    return _with_rules(rules)


def _contours() -> Element:
    lines = {
        "location_probability": _line(palette.INK, 0.2),
        "field_strength": _line("#b03a7c", 0.15),
    }
    root = _with_rules(
        [(f"\"quantity\" = '{n}'", RASTERS[n].title, line) for n, line in lines.items()]
    )
    settings = _label(root, '"level" || \' \' || "unit"', size_pt=7, is_expression=True)
    child(settings, "placement", placement=2, placementFlags=1, repeatDistance=120)
    child(settings, "rendering", scaleVisibility=1, scaleMin=1, scaleMax=_NEAR_SCALE, obstacle=0)
    return root


def _transmitters() -> Element:
    def marker(shape: str, colour: str, size_mm: float) -> Symbol:
        outline = {"outline_color": _rgba(palette.INK), "outline_width": 0.3}
        return "marker", {"name": shape, "color": _rgba(colour), "size": size_mm, **outline}

    roles = [
        ("ignored", "On other frequencies", marker("circle", "#bbbbbb", 1.4)),
        ("interferer", "Interferer", marker("diamond", palette.INTERFERER_COLOUR, 3.2)),
        ("wanted", "Wanted", marker("triangle", palette.WANTED_COLOUR, 3.8)),
    ]
    root = _with_rules([(f"\"role\" = '{role}'", label, symbol) for role, label, symbol in roles])
    name = 'if("role" = \'ignored\', NULL, "name")'
    settings = _label(root, name, size_pt=9, is_expression=True)
    child(settings, "placement", placement=6, dist=2.2, distUnits="MM", priority=9)
    child(settings, "rendering", drawLabels=1)
    return root


def _road_gaps(threshold_percent: float) -> Element:
    label = f"Under {threshold_percent:g} % of locations"
    root = _with_rules([("", label, _line(palette.GAP_COLOUR, 0.9))])
    length = """if("rank" <= 10, round("length_km", 1) || ' km', NULL)"""
    settings = _label(root, length, size_pt=8, is_expression=True)
    # Beside its middle, as a label on the line would hide a short gap.
    middle = {"geometryGenerator": "line_interpolate_point($geometry, length($geometry) / 2)"}
    middle |= {"geometryGeneratorEnabled": "1", "geometryGeneratorType": "PointGeometry"}
    child(settings, "placement", placement=6, dist=2, distUnits="MM", priority=6, **middle)
    child(settings, "rendering", drawLabels=1, obstacle=0)
    return root


def _regions() -> Element:
    outline = {"style": "no", "outline_color": _rgba(palette.FAINT_INK), "outline_width": 0.35}
    root = _with_rules([("", "Region", ("fill", outline))])
    settings = _label(root, "name", size_pt=8)
    child(settings, "placement", placement=0, priority=3, centroidInside=1)
    child(settings, "rendering", drawLabels=1, obstacle=0)
    return root


def _fill(colour: str, alpha: int = 255) -> Symbol:
    return "fill", {"color": _rgba(colour, alpha), "outline_style": "no"}


def _line(colour: str, width_mm: float) -> Symbol:
    return "line", {"line_color": _rgba(colour), "line_width": width_mm}


def _rgba(colour: str, alpha: int = 255) -> str:
    return ",".join(map(str, (*palette.rgb(colour), alpha)))


def _with_rules(rules: Sequence[tuple[str, str, Symbol]]) -> Element:
    """Return a style that draws what matches each filter, later rules on top."""
    root = _root()
    renderer = child(root, "renderer-v2", type="RuleRenderer", symbollevels=0)
    holder, symbols = child(renderer, "rules", key="rules"), child(renderer, "symbols")
    for number, (condition, label, (kind, properties)) in enumerate(rules):
        child(holder, "rule", key=f"rule{number}", filter=condition, label=label, symbol=number)
        symbol = child(symbols, "symbol", type=kind, name=number, alpha=1, clip_to_extent=1)
        attributes = {"class": f"Simple{kind.title()}", "pass": number, "enabled": 1}
        options = child(child(symbol, "layer", **attributes), "Option", type="Map")
        for name, value in properties.items():
            child(options, "Option", type="QString", name=name, value=value)
    return root


def _label(root: Element, field: str, size_pt: float, is_expression: bool = False) -> Element:
    root.set("labelsEnabled", "1")
    settings = child(child(root, "labeling", type="simple"), "settings")
    content = {"fieldName": field, "isExpression": int(is_expression), "allowHtml": 0}
    font = {"fontSize": size_pt, "fontSizeUnit": "Point", "textColor": _rgba(palette.INK)}
    text = child(settings, "text-style", **content, **font, textOpacity=1)
    halo = {"bufferSize": 0.7, "bufferSizeUnits": "MM", "bufferColor": _rgba("#ffffff")}
    child(text, "text-buffer", bufferDraw=1, bufferOpacity=0.9, **halo)
    return settings


class ProjectLayer(NamedTuple):
    """A layer of a QGIS project."""

    name: str
    title: str
    source: str  # from the project's folder
    style: Element
    is_shown: bool
    geometry: str = ""  # none for a raster
    group: str = ""


def write_project(run: Run, path: Path) -> None:
    _write_project(run, _layers_of(run), path)


def write_services_project(run: ServicesRun, path: Path) -> None:
    """Show the count of services, over a group for each service that is turned off."""
    own, shared = [], dict[str, list[ProjectLayer]]()
    for number, (service, each) in enumerate(run.runs.items(), 1):
        for layer in _layers_of(each, f"./{in_service(service, '')}"):
            if layer.name in _SAME_FOR_ALL:
                shared.setdefault(layer.name, [layer])
            else:
                own.append(layer._replace(name=f"{layer.name}_{number}", group=service))
    sites = own[0]._replace(name="transmitters", title=f"Transmitters ({own[0].group})", group="")
    roads, regions, people, relief = (shared.get(name, []) for name in _SAME_FOR_ALL)
    count = []
    if f"{RECEIVED}.tif" in run.files:
        title = f"{RASTERS[RECEIVED].title} at {run.threshold_text}"
        count = [ProjectLayer(RECEIVED, title, f"./{RECEIVED}.tif", count_style(run), True)]
    _write_project(run, [sites, *roads, *regions, *count, *own, *people, *relief], path)


def _layers_of(run: Run, folder: str = "./") -> list[ProjectLayer]:
    rasters = sorted((n for n in RASTERS if f"{n}.tif" in run.files), key="hillshade".__eq__)
    vectors = _vector_names(run)
    shown = {*_SHOWN} if "location_probability" in rasters else {*_SHOWN, "service_area"}
    layers = []
    for name in [*vectors, *rasters]:
        if name in _VECTORS:
            (title, geometry), file = _VECTORS[name], f"coverage.gpkg|layername={name}"
        else:
            title, geometry, file = RASTERS[name].title.partition(" (")[0], "", f"{name}.tif"
        if name == "people_per_pixel" and run.job.study.statistics.population_note:
            title += f" ({run.job.study.statistics.population_note})"
        style = layer_style(run, name)
        layers.append(ProjectLayer(name, title, folder + file, style, name in shown, geometry))
    return layers


def _write_project(run: Run | ServicesRun, listed: Sequence[ProjectLayer], path: Path) -> None:
    grid = run.store.grid
    root = Element("qgis", version=QGIS_VERSION, projectname=run.title)
    child(root, "title", run.title)
    _add_crs(child(root, "projectCrs"), grid.crs)
    tree = child(root, "layer-tree-group")
    canvas = child(root, "mapcanvas", name="theMapCanvas")
    edges = dict(zip(("xmin", "ymin", "xmax", "ymax"), map(repr, grid.bounds), strict=True))
    extent = child(canvas, "extent")
    for tag, edge in edges.items():
        child(extent, tag, edge)
    _add_crs(child(canvas, "destinationsrs"), grid.crs)
    layers = child(root, "projectlayers")
    groups = {"": tree}
    for name, title, source, style, is_shown, geometry, group in listed:
        if group not in groups:
            turned_off = {"checked": "Qt::Unchecked", "expanded": 0}
            groups[group] = child(tree, "layer-tree-group", name=group, **turned_off)
        kind = {"type": "vector", "geometry": geometry} if geometry else {"type": "raster"}
        layer, provider = child(layers, "maplayer", **kind), "ogr" if geometry else "gdal"
        child(
            groups[group],
            "layer-tree-layer",
            id=f"fieldcast_{name}",
            name=title,
            source=source,
            providerKey=provider,
            checked="Qt::Checked" if is_shown else "Qt::Unchecked",
            expanded=int(is_shown and name != "hillshade"),
        )
        child(layer, "id", f"fieldcast_{name}")
        child(layer, "datasource", source)
        child(layer, "layername", title)
        _add_crs(child(layer, "srs"), grid.crs)
        child(layer, "provider", provider)
        layer.set("labelsEnabled", style.get("labelsEnabled", "0"))
        layer.extend(style)

    properties = child(root, "properties")
    child(child(properties, "Paths"), "Absolute", "false", type="bool")
    child(child(properties, "SpatialRefSys"), "ProjectionsEnabled", 1, type="int")
    child(child(properties, "Measure"), "Ellipsoid", "EPSG:7030", type="QString")
    metadata = child(root, "projectMetadata")
    child(metadata, "title", run.title)
    child(metadata, "abstract", " ".join(run.job.credits))
    view = child(child(root, "ProjectViewSettings"), "DefaultViewExtent", **edges)
    _add_crs(view, grid.crs)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("coverage.qgs", DOCTYPE + xml_text(root))


def _add_crs(parent: Element, crs: CRS) -> None:
    element = child(parent, "spatialrefsys")
    child(element, "wkt", crs.to_wkt())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that a PROJ string says less than the WKT beside it
        child(element, "proj4", crs.to_proj4())
    if authority := crs.to_authority(min_confidence=100):
        child(element, "authid", ":".join(authority))
    child(element, "description", crs.name)
    child(element, "geographicflag", str(crs.is_geographic).lower())
