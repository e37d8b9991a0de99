"""One layer of a user's shapefile, GeoPackage, GeoJSON or KML."""

import contextlib
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS
from pyproj.exceptions import ProjError

from fieldcast_base.errors import InputError, raise_problems, suggestion
from fieldcast_terrain import geodesy
from fieldcast_terrain.shapes import repaired

_STEP_M = 500  # a straight edge this long stays straight to a metre or better in any projection


@dataclass(frozen=True)
class Features:
    """The geometries and the attribute fields of a vector layer."""

    file: str
    crs: CRS
    geometries: NDArray  # None where there is none
    fields: dict[str, NDArray]

    def field(self, asked: str | None, usual: Sequence[str], setting: str) -> str | None:
        """Return the field asked for, or else the first of the usual ones that exists."""
        by_case = {name.lower(): name for name in self.fields}
        if asked is None:
            return next((by_case[name] for name in usual if name in by_case), None)
        if asked.lower() not in by_case:
            hint = suggestion(asked, self.fields)
            raise InputError(f"{self.file}: {setting} is {asked!r}, which is not a field; {hint}")
        return asked if asked in self.fields else by_case[asked.lower()]

    def require(self, dimensions: Sequence[int], allowed: str) -> None:
        present = ~shapely.is_missing(self.geometries) & ~shapely.is_empty(self.geometries)
        wrong = present & ~np.isin(shapely.get_dimensions(self.geometries), dimensions)
        if wrong.any():
            raise_problems(
                f"{self.file}, feature {i + 1}: the geometry is a {self.geometries[i].geom_type}; "
                f"allowed: {allowed}"
                for i in np.flatnonzero(wrong)
            )


def read_features(
    path: Path, layer: str | None = None, layer_setting: str | None = None
) -> Features:
    """Read a layer that has some features, in WGS 84. `layer_setting` is the key that names it."""
    found = read_layer(path, layer, layer_setting)
    if not len(found.geometries):
        raise InputError(f"{path.name} has no features")
    try:
        geometries = _to_lonlat(path.name, found.geometries, found.crs)
    except ProjError as error:
        raise InputError(f"{path.name}: its CRS cannot be placed on the Earth") from error
    return replace(found, crs=geodesy.WGS84, geometries=geometries)


def read_layer(path: Path, layer: str | None = None, layer_setting: str | None = None) -> Features:
    """Read a layer as it is, in its own CRS."""
    import pyogrio

    layer = _chosen(path, layer, layer_setting)
    with _opened(path) as source:
        meta, _, wkb, values = pyogrio.raw.read(source, layer=layer, force_2d=True)
    if not meta["crs"]:
        raise InputError(
            f"{path.name} has no CRS; assign one in a GIS (a shapefile needs its .prj)"
        )
    geometries = shapely.from_wkb(wkb, on_invalid="ignore")
    if (broken := np.flatnonzero(shapely.is_missing(geometries) & wkb.astype(bool))).size:
        raise_problems(
            f"{path.name}, feature {i + 1}: the geometry cannot be read; repair it in a GIS"
            for i in broken
        )
    fields = dict(zip(meta["fields"], values, strict=True))
    return Features(path.name, CRS.from_user_input(meta["crs"]).to_2d(), geometries, fields)


def layer_names(path: Path) -> list[str]:
    """List the layers that have geometry."""
    import pyogrio

    with _opened(path) as source:
        return [name for name, kind in pyogrio.list_layers(source) if kind]


def _chosen(path: Path, layer: str | None, setting: str | None) -> str:
    layers = layer_names(path)
    if not layers:
        raise InputError(f"{path.name} has no points or polygons")
    if layer is None and len(layers) > 1:
        advice = f"set {setting} to one of" if setting else "allowed: a file with just one of"
        raise InputError(f"{path.name} has several layers; {advice} {', '.join(layers)}")
    if layer is not None and layer not in layers:
        raise InputError(f"{path.name}: {setting} is {layer!r}; {suggestion(layer, layers)}")
    return layer or layers[0]


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[str]:
    from pyogrio.errors import DataLayerError, DataSourceError

    if not path.exists():
        raise InputError(f"{path}: no such file")
    try:
        with ogr_path(path) as source:
            yield source
    except (DataSourceError, DataLayerError, UnicodeError) as error:
        raise InputError(f"{path.name} cannot be read: {str(error).split(';')[0]}") from error


@contextlib.contextmanager
def ogr_path(path: Path) -> Iterator[str]:
    """Give a name for a file that pyogrio will not take for a URL into an archive."""
    path = path.absolute()
    if "!" not in str(path.parent) or sys.platform == "win32":
        yield str(path)
        return
    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder, "link")
        link.symlink_to(path.parent)
        yield str(link / path.name)


def _to_lonlat(file: str, geometries: NDArray, crs: CRS) -> NDArray:
    if crs.is_projected:
        geometries = repaired(geometries)
        geometries = shapely.segmentize(
            geometries, _STEP_M / crs.axis_info[0].unit_conversion_factor
        )
    points, owner = shapely.get_coordinates(geometries, return_index=True)
    lon, lat = geodesy.reproject(crs, geodesy.WGS84, *points.T)
    if (lost := ~((np.abs(lat) <= 90.001) & (np.abs(lon) <= 360.001))).any():
        x, y = points[lost][0]
        raise InputError(
            f"{file}, feature {owner[lost][0] + 1}: ({x:g}, {y:g}) is not on the Earth in "
            f"{crs.name}; check the file's CRS"
        )
    if crs.is_projected:  # keep each feature in one piece across 180 degrees
        lon = geodesy.unwrap_lon(lon, lon[np.searchsorted(owner, owner)])
    return repaired(shapely.set_coordinates(geometries.copy(), np.column_stack([lon, lat])))
