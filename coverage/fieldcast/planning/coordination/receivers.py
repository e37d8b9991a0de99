"""Other services' receivers and areas: ITU DTTB Handbook (2002), Part 2, sections 8.2 and 8.3."""

from collections import defaultdict
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from fieldcast.study.reading.sheet import Row, Sheet, to_cell
from fieldcast.study.reading.table import read_table
from fieldcast.study.small_tables import Column, TableFormat
from fieldcast.study.transmitter import polarization_letter
from fieldcast_base.errors import raise_problems, suggestion
from fieldcast_base.text import shown
from fieldcast_base.vector_math import Doubles
from fieldcast_terrain.geodesy import angle_between_deg
from fieldcast_terrain.shapes import polygonal
from fieldcast_terrain.sources.vector_file import read_features

KINDS = ("terrestrial", "aeronautical")
_LAYER_SUFFIXES = (".gpkg", ".shp", ".geojson")
_OUTLINE_POINTS = 36  # Handbook section 8.3
_INNER_POINTS_PER_SIDE = 7

_RECEIVERS = TableFormat(
    {
        "name": Column(required=True),
        "service": Column(),
        "kind": Column(),
        "lon": Column(-180, 180, required=True),
        "lat": Column(-90, 90, required=True),
        "frequency_mhz": Column(30, 4000, "mhz", True, ("freq_mhz",)),
        "protected_field_dbuvm": Column(-100, 200, "dbuvm", True, ("field_dbuv",)),
        "height_m": Column(1, 30_000, "m"),
        "height_amsl_m": Column(-450, 30_000, "m", aliases=("altitude_m",)),
        "time_percent": Column(1, 50, "%"),
        "azimuth_deg": Column(0, 360, "deg"),
        "beamwidth_deg": Column(1, 360, "deg"),
        "discrimination_db": Column(0, 100, "db"),
        "polarization": Column(aliases=("polarisation",)),
        "cross_polar_db": Column(0, 100, "db"),
    }
)
_RATIOS = TableFormat(
    {
        "service": Column(required=True),
        "offset_mhz": Column(-1000, 1000, "mhz", True),
        "ratio_db": Column(-200, 200, "db", True, ("protection_ratio_db",)),
    }
)


@dataclass(frozen=True)
class ServiceReceiver:
    """One place at which another service is protected."""

    name: str
    lon: float
    lat: float
    frequency_mhz: float
    protected_field_dbuvm: float
    offsets_mhz: tuple[float, ...]  # the broadcast's centre minus this service's, ascending
    ratios_db: tuple[float, ...]
    kind: str = KINDS[0]
    height_m: float = 10.0
    height_amsl_m: float | None = None
    time_percent: float | None = None
    azimuth_deg: float = 0.0
    beamwidth_deg: float = 360.0
    discrimination_db: float = 0.0
    polarization: str = "M"
    cross_polar_db: float = 0.0

    def ratio_db(self, unwanted_mhz: float) -> float:
        """Interpolate the ratio. Beyond the table it is minus infinity: no protection is asked."""
        offset_mhz = round(unwanted_mhz - self.frequency_mhz, 6)
        offset_mhz = abs(offset_mhz) if self.offsets_mhz[0] >= 0 else offset_mhz
        below_db = self.ratios_db[0] if self.offsets_mhz[0] >= 0 else -np.inf
        return float(np.interp(offset_mhz, self.offsets_mhz, self.ratios_db, below_db, -np.inf))

    def antenna_loss_db(self, bearing_deg: float, polarization: str) -> float:
        """Return the larger of the two discriminations. As in BT.419, they are never added."""
        off_axis_deg = angle_between_deg(bearing_deg, self.azimuth_deg)
        crossed = {polarization, self.polarization} == {"H", "V"}
        off_beam = off_axis_deg > self.beamwidth_deg / 2
        return max(self.discrimination_db * off_beam, self.cross_polar_db * crossed)


def read_receivers(
    path: Path, ratios_path: Path, sites: tuple[Doubles, Doubles], warnings: list[str]
) -> list[ServiceReceiver]:
    """Return the test points of every receiver and area. An area's include any `sites` in it."""
    curves, problems = _read_ratios(ratios_path, warnings), []
    if path.suffix.lower() in _LAYER_SUFFIXES:
        sheet, shapes = _read_layer(path, warnings)
    else:
        sheet = read_table(path, _RECEIVERS.is_heading)
        shapes = np.full(len(sheet.rows), None)
    receivers, names = [], {field.name for field in fields(ServiceReceiver)}
    for row, shape in zip(_RECEIVERS.rows(sheet, warnings), shapes, strict=True):
        service = row.get("service", row["name"])
        row["kind"] = row.get("kind", KINDS[0]).lower()
        row["polarization"] = polarization_letter(row.get("polarization", "M"))
        faults = _faults(row)
        if service.casefold() not in curves:
            hint = suggestion(service, curves)
            faults.append(f"{ratios_path.name} has no ratios for {shown(service)}; {hint}")
        if faults:
            problems += [f"{row['origin']}: {fault}" for fault in faults]
            continue
        offsets_mhz, ratios_db = zip(*sorted(curves[service.casefold()].items()), strict=True)
        given = {name: value for name, value in row.items() if name in names}
        first = ServiceReceiver(offsets_mhz=offsets_mhz, ratios_db=ratios_db, **given)
        places = [(first.lon, first.lat)] if shape is None else _test_points(shape, sites)
        receivers += [replace(first, lon=lon, lat=lat) for lon, lat in places]
    if problems:
        raise_problems(problems)
    return receivers


def _faults(row: dict[str, Any]) -> list[str]:
    faults = []
    if row["kind"] not in KINDS:
        faults.append(f"kind is {shown(row['kind'])}; {suggestion(row['kind'], KINDS)}")
    if row["polarization"] not in ("H", "V", "M"):
        faults.append(f"polarization is {shown(row['polarization'])}; allowed: H, V or M")
    if "height_m" in row and "height_amsl_m" in row:
        faults.append("has both height_m and height_amsl_m; give one")
    if row["kind"] == "aeronautical" and not {"height_m", "height_amsl_m"} & set(row):
        faults.append("an aeronautical receiver needs height_amsl_m or height_m")
    if 0 < sum(name in row for name in ("azimuth_deg", "beamwidth_deg", "discrimination_db")) < 3:
        faults.append("azimuth_deg, beamwidth_deg and discrimination_db go together")
    if "cross_polar_db" in row and row["polarization"] == "M":
        faults.append("cross_polar_db needs a polarization, H or V")
    return faults


def _read_ratios(path: Path, warnings: list[str]) -> dict[str, dict[float, float]]:
    curves: dict[str, dict[float, float]] = defaultdict(dict)
    problems = []
    for row in _RATIOS.rows(read_table(path, _RATIOS.is_heading), warnings):
        curve = curves[row["service"].casefold()]
        if curve.setdefault(row["offset_mhz"], row["ratio_db"]) != row["ratio_db"]:
            problems.append(f"{row['origin']}: an earlier row has another ratio at this offset")
    problems += [
        f"{path.name}: {shown(service)} has one offset; allowed: two or more, out to the last "
        "offset at which it needs protection"
        for service, curve in curves.items()
        if len(curve) < 2
    ]
    if problems:
        raise_problems(problems)
    return dict(curves)


def _read_layer(path: Path, warnings: list[str]) -> tuple[Sheet, np.ndarray]:
    found = read_features(path).only([0, 2], "points or polygons", warnings)
    columns = [values.tolist() for values in found.fields.values()]
    rows = []
    for i, shape in enumerate(found.geometries):
        place = shape.representative_point().coords[0]
        cells = [*place, *(values[i] for values in columns)]
        cells = [to_cell(cell if cell == cell else None) for cell in cells]  # NaN is empty
        rows.append(Row(f"feature {found.numbers[i]}", cells))
    sheet = Sheet(found.file, ["x", "y", *found.fields], rows, has_geometry=True, crs="EPSG:4326")
    return sheet, found.geometries


def _test_points(shape: shapely.Geometry, sites: tuple[Doubles, Doubles]) -> list[list[float]]:
    if not shape.area:
        return shapely.get_coordinates(shape).tolist()
    shares = np.arange(_OUTLINE_POINTS) / _OUTLINE_POINTS
    outline = [
        shapely.line_interpolate_point(part.exterior, shares, normalized=True)
        for part in shapely.get_parts(polygonal(shape))
    ]
    west, south, east, north = shape.bounds
    lattice = np.meshgrid(
        np.linspace(west, east, _INNER_POINTS_PER_SIDE),
        np.linspace(south, north, _INNER_POINTS_PER_SIDE),
    )
    inner = shapely.points(np.r_[lattice[0].ravel(), sites[0]], np.r_[lattice[1].ravel(), sites[1]])
    points = np.concatenate([*outline, inner[shapely.contains(shape, inner)]])
    return shapely.get_coordinates(points).tolist()
