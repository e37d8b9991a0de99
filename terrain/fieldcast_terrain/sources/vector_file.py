"""One layer of a user's shapefile, GeoPackage, GeoJSON or KML, which may be zipped."""

import contextlib
import functools
import json
import re
import shutil
import tempfile
import warnings as python_warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS
from pyproj.exceptions import ProjError

from fieldcast_base.errors import InputError, raise_problems, suggestion
from fieldcast_base.text import printable, some
from fieldcast_terrain import geodesy
from fieldcast_terrain.shapes import in_steps, parts_of_dimension, repaired
from fieldcast_terrain.sources import finding, shapefile
from fieldcast_terrain.sources.finding import VECTOR_ENDINGS, ends_with

_STEP_M = 500  # a straight edge this long stays straight to a metre or better in any projection
_FARTHEST_M = 5e7  # from the origin of any projection
_MOST_KML_FOLDERS = 30  # GDAL parses the whole file for each, so more are joined first
_KML_FOLDER = re.compile(rb"</?(?:\w+:)?Folder\b[^<>]*>")
_KML_PLACEMARK = re.compile(rb"<(?:\w+:)?Placemark\b")
_URL_MARKS = re.compile("[!;?\t\r\n\ud800-\udfff]")  # pyogrio would cut the path, or fail


@dataclass(frozen=True)
class Features:
    """The geometries and the attribute fields of a vector layer."""

    file: str
    crs: CRS
    geometries: NDArray  # None where there is none
    fields: dict[str, NDArray]
    warnings: tuple[str, ...] = ()  # from reading it
    kept_numbers: NDArray | None = None  # once some features are left out

    @functools.cached_property
    def numbers(self) -> NDArray:
        """The features' numbers in the file, from 1."""
        in_order = np.arange(len(self.geometries)) + 1
        return in_order if self.kept_numbers is None else self.kept_numbers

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
        """Refuse any geometry of another dimension: 0 for points, 1 for lines, 2 for polygons."""
        present = ~shapely.is_missing(self.geometries) & ~shapely.is_empty(self.geometries)
        wrong = present & ~np.isin(shapely.get_dimensions(self.geometries), dimensions)
        if wrong.any():
            raise_problems(
                f"{self.file}, feature {self.numbers[i]}: the geometry is a "
                f"{self.geometries[i].geom_type}; allowed: {allowed}"
                for i in np.flatnonzero(wrong)
            )

    def only(self, dimensions: Sequence[int], allowed: str, warnings: list[str]) -> "Features":
        """Keep the features of these dimensions, and name the others in a warning.

        A mixed feature, such as an area with its pin, keeps its parts of those dimensions,
        but its points only if it has nothing else.
        `warnings` also gains those from reading the file.
        """
        shapes = self.geometries.copy()
        for i in np.flatnonzero(
            shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
        ):
            parts = {d: parts_of_dimension(shapes[i], d) for d in sorted(dimensions)}
            parts = {d: part for d, part in parts.items() if not part.is_empty}
            if chosen := [part for d, part in parts.items() if d or len(parts) == 1]:
                shapes[i] = shapely.GeometryCollection(chosen) if chosen[1:] else chosen[0]
        found = np.where(shapely.is_empty(shapes), -1, shapely.get_dimensions(shapes))
        kept = np.isin(found, dimensions)
        if found.size and not kept.any():
            self.require(dimensions, allowed)
            raise InputError(f"{self.file}: no feature has a geometry; allowed: {allowed}")
        warnings += self.warnings
        for dimension, kind in enumerate(("feature", "point", "line", "polygon"), -1):
            if (left_out := np.flatnonzero(~kept & (found == dimension))).size:
                what = f"{kind} is" if left_out.size == 1 else f"{kind}s are"
                why = "for want of a geometry" if dimension < 0 else f"as only {allowed} are used"
                names = self._named(left_out)
                warnings.append(f"{self.file}: {left_out.size:,} {what} left out, {why}: {names}")
        return replace(self, geometries=shapes, warnings=())._taken(kept)

    def _named(self, indices: NDArray) -> str:
        names = self.fields.get(self.field(None, ["name"], "") or "", [None] * len(self.numbers))
        return some(
            f"feature {self.numbers[i]}" + (f" ({printable(str(names[i]))})" if names[i] else "")
            for i in indices
        )

    def _taken(self, kept: NDArray) -> "Features":
        fields = {name: values[kept] for name, values in self.fields.items()}
        shapes, numbers = self.geometries[kept], self.numbers[kept]
        return replace(self, geometries=shapes, fields=fields, kept_numbers=numbers)


class _OgrLayer(NamedTuple):
    """A layer, and the file that GDAL reads it from."""

    name: str
    source: Path


def read_features(
    path: Path, layer: str | None = None, layer_setting: str | None = None
) -> Features:
    """Read a layer that has some features, in WGS 84. `layer_setting` is the key that names it."""
    found = read_layer(path, layer, layer_setting)
    if not len(found.geometries):
        raise InputError(f"{path.name} has no features")
    try:
        geometries = _to_lonlat(found)
    except ProjError as error:
        raise InputError(f"{path.name}: its CRS cannot be placed on the Earth") from error
    return replace(found, crs=geodesy.WGS84, geometries=geometries)


def read_layer(path: Path, layer: str | None = None, layer_setting: str | None = None) -> Features:
    """Read a layer in its own CRS. Unless one is asked for, the folders of a KML file are one."""
    with _opened(path) as sources:
        layers = _layers(sources)
        is_kml = bool(sources) and all(ends_with(source, [".kml"]) for source in sources)
        if is_kml and layer is None:
            found = _read_kml(path.name, sources, layers)
        else:
            found = _read(path.name, _chosen(path.name, layers, layer, layer_setting))
        if is_kml:
            found = _without_pictures(found)
    _check_coordinates(found)
    return found


def layer_names(path: Path) -> list[str]:
    """List the layers that have geometry."""
    with _opened(path) as sources:
        return [layer.name for layer in _layers(sources)]


def _layers(sources: Sequence[Path]) -> list[_OgrLayer]:
    import pyogrio

    return [
        _OgrLayer(name, source)
        for source in sources
        for name, kind in pyogrio.list_layers(str(source))
        if kind
    ]


def _chosen(
    file: str, layers: list[_OgrLayer], asked: str | None, setting: str | None
) -> _OgrLayer:
    names = [layer.name for layer in layers]
    if not layers:
        raise InputError(f"{file} has no points, lines or polygons")
    if asked is None and len(layers) > 1:
        advice = f"set {setting} to one of" if setting else "allowed: a file with just one of"
        raise InputError(f"{file} has several layers; {advice} {printable(some(names, 50))}")
    if asked is not None and asked not in names:
        raise InputError(f"{file}: {setting} is {asked!r}; {suggestion(asked, names)}")
    if asked is not None and names.count(asked) > 1:
        raise InputError(f"{file} has several layers called {asked!r}; unzip it, and name one file")
    return layers[names.index(asked) if asked else 0]


def _read(file: str, layer: _OgrLayer) -> Features:
    import pyogrio

    is_shapefile = ends_with(layer.source, [".shp"])
    encoding = shapefile.unstated_encoding(layer.source) if is_shapefile else None
    meta, _, wkb, values = pyogrio.raw.read(
        str(layer.source),
        layer=layer.name,
        force_2d=True,
        encoding="ISO-8859-1" if encoding else None,  # which keeps every byte
        datetime_as_string=True,
    )
    if not meta["crs"]:
        raise InputError(f"{file} has no CRS; assign one in a GIS (a shapefile needs its .prj)")
    geometries = shapely.from_wkb(wkb, on_invalid="ignore")
    if (broken := np.flatnonzero(shapely.is_missing(geometries) & wkb.astype(bool))).size:
        raise_problems(
            f"{file}, feature {i + 1}: the geometry cannot be read; repair it in a GIS"
            for i in broken
        )
    fields, warnings = dict(zip(meta["fields"], values, strict=True)), []
    if encoding:
        fields = _decoded(fields, encoding)
    if encoding == "CP1252":
        warnings.append(
            f"{file}: it has no .cpg file and is not UTF-8, so Windows-1252 was guessed; if names "
            "look wrong, add a .cpg file that holds the code page, such as 1250"
        )
    if is_shapefile and not shapefile.part_of(layer.source, ".dbf"):
        warnings.append(f"{file}: its .dbf file is missing, so its features have no attributes")
    if ends_with(layer.source, (".geojson", ".json")):
        warnings += _skipped_in_geojson(file, layer.source, len(geometries))
    crs = CRS.from_user_input(meta["crs"]).to_2d()
    return Features(file, crs, geometries, fields, tuple(warnings))


def _skipped_in_geojson(file: str, source: Path, count: int) -> list[str]:
    """Name the entries that GDAL passes over in silence, as their type is misspelt or absent."""
    text = source.read_bytes()
    if text.count(b'"geometry"') <= count:
        return []
    try:
        entries = json.loads(text)["features"]
        odd = [str(n) for n, entry in enumerate(entries, 1) if entry.get("type") != "Feature"]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return []
    warning = f'{file}: these entries are left out, as their type is not "Feature": {some(odd)}'
    return [warning] if odd and len(entries) > count else []


def _decoded(fields: dict[str, NDArray], encoding: str) -> dict[str, NDArray]:
    def text(value: Any) -> Any:
        is_text = isinstance(value, str)
        return value.encode("latin-1").decode(encoding, "ignore") if is_text else value

    each = np.frompyfunc(text, 1, 1)
    return {text(name): each(v) if v.dtype == object else v for name, v in fields.items()}


def _read_kml(file: str, sources: list[Path], layers: list[_OgrLayer]) -> Features:
    """Read every folder, as one layer."""
    texts = [source.read_bytes() for source in sources]
    with tempfile.TemporaryDirectory() as folder:
        if len(layers) > _MOST_KML_FOLDERS:
            sources = [Path(folder, f"{number}.kml") for number in range(len(texts))]
            for source, text in zip(sources, texts, strict=True):
                source.write_bytes(_KML_FOLDER.sub(b"", text))
            layers = _layers(sources)
        if not layers:
            raise InputError(f"{file} has no points, lines or polygons")
        found = _joined([_read(file, layer) for layer in layers])
    warnings = []
    if len(texts) == 1 and b"<NetworkLink" in texts[0]:
        warnings.append(f"{file}: its links to other files are not followed")
    marks = sum(len(_KML_PLACEMARK.findall(text)) for text in texts)
    if marks > found.numbers.size - sum(text.count(b"<GroundOverlay") for text in texts):
        warnings.append(f"{file}: some of its {marks:,} placemarks cannot be read")
    return replace(found, warnings=tuple(warnings))


def _without_pictures(found: Features) -> Features:
    """Leave out the pictures that a KML file lays on the ground, which GDAL gives as polygons."""
    has_icon = found.fields.get("icon", np.zeros(found.numbers.size)).astype(bool)
    is_picture = has_icon & (shapely.get_dimensions(found.geometries) == 2)
    if not is_picture.any():
        return found
    warning = f"{found.file}: pictures are left out: {found._named(np.flatnonzero(is_picture))}"
    return replace(found._taken(~is_picture), warnings=(*found.warnings, warning))


def _joined(layers: list[Features]) -> Features:
    fields = {}
    for name in dict.fromkeys(name for layer in layers for name in layer.fields):
        kinds = {layer.fields[name].dtype.kind for layer in layers if name in layer.fields}
        blank, dtype = (np.nan, None) if kinds <= set("iuf") else (None, object)
        columns = [layer.fields.get(name, np.full(layer.numbers.size, blank)) for layer in layers]
        fields[name] = np.concatenate(columns, dtype=dtype)
    shapes = np.concatenate([layer.geometries for layer in layers])
    return replace(layers[0], geometries=shapes, fields=fields)


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[list[Path]]:
    """Give the files that GDAL is to read: this one, or those unpacked from it."""
    from pyogrio.errors import DataLayerError, DataSourceError

    if not path.exists():
        raise InputError(f"{path}: no such file")
    is_zip = path.is_file() and ends_with(path, (".zip", ".kmz", ".shz"))
    try:
        with contextlib.ExitStack() as stack:
            stack.enter_context(python_warnings.catch_warnings(action="ignore"))
            if is_zip:
                sources = _unzipped(path, Path(stack.enter_context(tempfile.TemporaryDirectory())))
            else:
                sources = [Path(stack.enter_context(ogr_path(path)))]
            for source in sources:
                if ends_with(source, [".shp"]):
                    shapefile.check_whole(source, path.name)
            yield sources
    except (DataSourceError, DataLayerError, UnicodeError, ProjError, OSError) as error:
        reason = printable(str(error).split(";")[0])
        raise InputError(f"{path.name} cannot be read: {reason}") from error


def _unzipped(path: Path, folder: Path) -> list[Path]:
    members = finding.zip_members(path, (*VECTOR_ENDINGS, *shapefile.PARTS))
    finding.check_unzipped_size(path, sum(members.values()))
    folders: dict[PurePosixPath, int] = {}  # numbered, so that no name leads outside
    sources = []
    with finding.opened_zip(path) as archive:
        for member in members:
            name = PurePosixPath(member.replace("\\", "/"))
            stem = re.sub(r'[!;?:*"<>|]', "_", printable(name.stem))
            number = folders.setdefault(name.parent, len(folders))
            target = folder / str(number) / (stem + name.suffix.lower())
            target.parent.mkdir(exist_ok=True)
            with archive.open(member) as packed, target.open("wb") as file:
                shutil.copyfileobj(packed, file)
            sources += [target] if ends_with(target, VECTOR_ENDINGS) else []
    # Plain JSON beside other layers describes them.
    return [source for source in sources if source.suffix != ".json"] or sources


@contextlib.contextmanager
def ogr_path(path: Path) -> Iterator[str]:
    """Give a name for reading or writing a file, which pyogrio will not take for a URL.

    Where its own name would be, the file and its other parts stand in a temporary folder: as
    links, or as copies where the system allows none. What is written there is moved back.
    """
    path = path.absolute()
    if not _URL_MARKS.search(str(path)):
        yield str(path)
        return
    stem = _URL_MARKS.sub("_", path.stem)
    with tempfile.TemporaryDirectory() as folder:
        for part in path.parent.iterdir():
            if part.stem == path.stem:
                try:
                    Path(folder, stem + part.suffix).symlink_to(part)
                except OSError:
                    shutil.copy2(part, Path(folder, stem + part.suffix))
        before = {part: part.lstat().st_mtime_ns for part in Path(folder).iterdir()}
        yield str(Path(folder, stem + path.suffix))
        for part in Path(folder).iterdir():
            if part.lstat().st_mtime_ns != before.get(part):
                shutil.move(part, path.with_name(path.stem + part.name.removeprefix(stem)))


def _check_coordinates(found: Features) -> None:
    crs = found.crs
    is_placed = crs.is_geographic or crs.is_projected
    unit = crs.axis_info[0].unit_conversion_factor if is_placed else 0  # to radians or metres
    if not 1e-9 < unit < 1e6:
        raise InputError(f"{found.file}: its CRS cannot be placed on the Earth")
    points, owner = shapely.get_coordinates(found.geometries, return_index=True)
    limits = np.radians([360.001, 90.001]) if crs.is_geographic else _FARTHEST_M
    _require_on_earth(found, points, owner, (np.abs(points) * unit <= limits).all(axis=1))


def _require_on_earth(found: Features, points: NDArray, owner: NDArray, placed: NDArray) -> None:
    if not placed.all():
        x, y = points[~placed][0]
        raise InputError(
            f"{found.file}, feature {found.numbers[owner[~placed][0]]}: ({x:g}, {y:g}) is not on "
            f"the Earth in {found.crs.name}; check the file's CRS"
        )


def _to_lonlat(found: Features) -> NDArray:
    geometries, crs = found.geometries, found.crs
    if crs.is_projected:
        step = _STEP_M / crs.axis_info[0].unit_conversion_factor
        geometries = in_steps(repaired(geometries), step)
    points, owner = shapely.get_coordinates(geometries, return_index=True)
    lon, lat = geodesy.reproject(crs, geodesy.WGS84, *points.T)
    _require_on_earth(found, points, owner, (np.abs(lat) <= 90.001) & (np.abs(lon) <= 360.001))
    if crs.is_projected:  # keep each feature in one piece across 180 degrees
        lon = geodesy.unwrap_lon(lon, lon[np.searchsorted(owner, owner)])
    return repaired(shapely.set_coordinates(geometries.copy(), np.column_stack([lon, lat])))
