"""Polygons in longitude and latitude, as RFC 7946 and KML want them."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import shapely.affinity

from fieldcast.export.features import lonlat_box, moved, polygonal
from fieldcast.export.vectors import Layer
from fieldcast_terrain import geodesy
from fieldcast_terrain.grid import Grid

_DECIMALS = 7  # a centimetre


def write_geojson(path: Path, layer: Layer, grid: Grid) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.write('{"type": "FeatureCollection", "features": [')
        for number, (polygon, row) in enumerate(zip(layer.geometries, layer.rows, strict=True)):
            properties = json.dumps(row, ensure_ascii=False)
            file.write("," * bool(number) + f'\n{{"type": "Feature", "properties": {properties}')
            file.write(f', "geometry": {shapely.to_geojson(in_lonlat(polygon, grid))}}}')
        file.write("\n]}\n")


def in_lonlat(polygon: Any, grid: Grid) -> Any:
    """Return a valid MultiPolygon in WGS 84, cut at 180 degrees, with anticlockwise shells."""
    west, south, east, north = lonlat_box(grid)
    if max(-south, north) == 90 and not grid.crs.is_geographic:
        parts = [_wedge(polygon, grid, start, south, north) for start in (-180, -90, 0, 90)]
    else:
        whole = _unprojected(polygon, grid, (west + east) / 2)
        parts = [whole]
        if east > 180:
            beyond = whole.intersection(shapely.box(180, -90, 540, 90))
            parts = [whole.intersection(shapely.box(-180, -90, 180, 90))]
            parts.append(shapely.affinity.translate(beyond, -360))
    pieces = np.concatenate([shapely.get_parts(polygonal(part)) for part in parts])
    result = moved(polygonal(pieces), lambda x, y: (x.round(_DECIMALS), y.round(_DECIMALS)))
    if not result.is_valid:  # rounding closed a narrow gap
        result = shapely.set_precision(shapely.union_all(pieces), 10.0**-_DECIMALS)
    return shapely.reverse(shapely.normalize(polygonal(result)))


def _unprojected(polygon: Any, grid: Grid, near_lon: float) -> Any:
    def lonlat(x: Any, y: Any) -> Any:
        lon, lat = geodesy.reproject(grid.crs, geodesy.WGS84, x, y)
        return geodesy.unwrap_lon(lon, near_lon), lat

    result = moved(polygon, lonlat)
    return result if result.is_valid else polygonal(shapely.make_valid(result))


def _wedge(polygon: Any, grid: Grid, west: float, south: float, north: float) -> Any:
    """Return a quarter of a polygon round a pole, which has no outline in degrees until cut."""
    box = shapely.box(west, max(south - 1, -89.99999), west + 90, min(north + 1, 89.99999))
    wedge = moved(box.segmentize(1), lambda x, y: geodesy.reproject(geodesy.WGS84, grid.crs, x, y))
    part = polygonal(polygon.intersection(wedge)).segmentize(abs(grid.transform.a))
    return _unprojected(part, grid, west + 45).intersection(box)
