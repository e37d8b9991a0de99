"""Reads a row's longitude and latitude from degrees, a projected CRS or a geometry."""

import functools
import math
import re
from typing import Any

from fieldcast.study.reading.angles import PLAIN_DEGREES, Angle, parse_angle
from fieldcast.study.reading.columns import ColumnMap, MappedColumn
from fieldcast.study.reading.headings import EPSG, key
from fieldcast.study.reading.numbers import UNITS, CellError, Numbers, as_text, is_empty
from fieldcast.study.reading.sheet import Row
from fieldcast_base.errors import InputError, Problem, collecting
from fieldcast_base.text import shown

_POINT = re.compile(r"(?:MULTI)?POINT ?Z? ?\(+ ?(\S+) ([^\s)]+)(?: [^\s)]+)? ?\)+", re.IGNORECASE)
_OUTSIDE_AREA_DEG = 5
_SAME_PLACE_DEG = 0.002


@functools.lru_cache(maxsize=256)
def _system(crs: str) -> tuple[Any, Any]:
    """Return a CRS, and its transformer to WGS 84."""
    import pyproj

    try:
        system = pyproj.CRS.from_user_input(crs)
        if system.is_geographic or system.is_projected:
            return system, pyproj.Transformer.from_crs(system, 4326, always_xy=True)
    except (pyproj.exceptions.ProjError, ValueError):
        pass
    raise InputError(Problem(key="crs", value=crs, allowed="a map's CRS, such as EPSG:32631"))


class PositionReader:
    """Reads the position of each row of one sheet."""

    def __init__(self, column_map: ColumnMap, numbers: Numbers) -> None:
        self.column_map, self.numbers = column_map, numbers
        settings = column_map.settings
        crs = settings.crs
        axes = next(
            (p for p in (("lon", "lat"), ("x", "y")) if all(q in column_map for q in p)), ()
        )
        self.pair = [column_map.columns[quantity] for quantity in axes]
        is_plain = all(
            len(c) == len(c[0].indices) == 1 and not c[0].meaning.unit for c in self.pair
        )
        self._plain = [columns[0].indices[0] for columns in self.pair] if is_plain else []
        headings = [columns[0].heading for columns in self.pair]
        stated = next(filter(None, map(EPSG.search, headings)), None)
        if not self.pair and column_map.sheet.has_geometry:
            crs = crs or column_map.sheet.crs
            if not crs:
                advice = settings.advice("crs", ", or state it with {}")
                column_map.refuse("crs", f"the layer has no CRS; assign one in a GIS{advice}")
        elif column_map.had_projected:
            crs = None
        self.crs = str(crs or (stated[1] if stated else ""))
        if self.crs not in ("", "EPSG:4326"):
            with collecting(column_map.problems):
                _system(self.crs)
        needs_crs = axes == ("x", "y") and list(map(key, headings)) != ["x", "y"]
        if needs_crs and not self.crs and "crs" not in column_map:
            column_map.refuse(
                "crs",
                f"the columns {' and '.join(map(shown, headings))} need a CRS, such as "
                f'"EPSG:32631"; state it in a column crs{settings.advice("crs", " or with {}")}',
            )
        self._doubt_packed_longitudes()

    def _doubt_packed_longitudes(self) -> None:
        """American lists write their packed longitudes with no sign, and mean west."""
        for column in self.pair[0] if self.pair else ():
            if column.meaning.unit == "dms" and self.column_map.sheet.rows:
                cells = {as_text(column.cell(row)) for row in self.column_map.sheet.rows} - {""}
                if all(re.fullmatch(r"(0?[5-9]|1\d)\d{5}([.,]\d*)?", cell) for cell in cells):
                    self.column_map.remarks.add(
                        f"the column {shown(column.heading)} has no sign or letter, and is taken "
                        "as east; name it lon_dms_west if it is west, or else lon_dms_east"
                    )

    def is_empty(self, row: Row) -> bool:
        """Say if a row has no coordinate at all."""
        columns = [column for columns in self.pair for column in columns]
        cells = [column.cell(row) for column in columns or self.column_map.columns.get("wkt", [])]
        return all(map(is_empty, cells or row.cells[:2]))

    def read(self, row: Row, notes: list[str]) -> tuple[float, float]:
        """Return longitude and latitude, or raise an InputError that lacks only file and row."""
        crs = self.crs
        if "crs" in self.column_map and not is_empty(
            cell := self.column_map.columns["crs"][0].cell(row)
        ):
            crs = as_text(cell)
        system, transformer = (None, None) if crs in ("", "EPSG:4326") else _system(crs)
        if not self.pair:
            x, y = self._geometry(row)
        elif system and system.is_projected:
            x, y = (self._projected(_filled(columns, row), row, system) for columns in self.pair)
        else:
            x, y = self._degrees(row, notes)
        if not system or not transformer:
            if abs(y) > 90 >= abs(x) and abs(y) <= 180:
                allowed = "-90 to 90. Are lon and lat swapped?"
                raise InputError(Problem(key="lat", value=y, allowed=allowed))
            if not (abs(x) <= 180 and abs(y) <= 90):
                raise InputError(*_out_of_range(x, y))
            return x, y
        lon, lat = transformer.transform(x, y)
        if not (math.isfinite(lon) and math.isfinite(lat) and _near_area(system, lon, lat)):
            reason = (
                f"the position {x:.10g}, {y:.10g} is far outside the area of {system.name}; "
                "check the CRS, and that the easting comes first"
            )
            raise InputError(Problem(reason, key="x", value=x))
        return round(lon, 8), round(lat, 8)

    def _geometry(self, row: Row) -> tuple[float, float]:
        cells = row.cells[:2]
        if "wkt" in self.column_map:
            text = as_text(self.column_map.columns["wkt"][0].cell(row))
            match = _POINT.fullmatch(text[:200])
            cells = list(match.groups()) if match else [text]
        try:
            x, y = map(float, cells)
        except ValueError:
            problem = CellError(allowed="one point").about("wkt", cells, "the geometry")
            raise InputError(problem) from None
        return x, y

    def _projected(self, column: MappedColumn, row: Row, system: Any) -> float:
        cell = column.cell(row)
        try:
            value = self.numbers.number(cell)
        except CellError as error:
            raise InputError(error.about(column.meaning.quantity, cell, column.heading)) from None
        unit_m = UNITS["length"].get(column.meaning.unit or "")
        ratio = unit_m / system.axis_info[0].unit_conversion_factor if unit_m else 1
        return value if abs(ratio - 1) < 1e-4 else value * ratio  # "ft" is the CRS's own foot

    def _degrees(self, row: Row, notes: list[str]) -> tuple[float, float]:
        if self._plain:  # the usual case, which is worth a short cut in a million rows
            x, y = row.cells[self._plain[0]], row.cells[self._plain[1]]
            if PLAIN_DEGREES.fullmatch(str(x)) and PLAIN_DEGREES.fullmatch(str(y)):
                return float(x), float(y)
        angles, problems = [], list[Problem]()
        for axis, columns in zip(("lon", "lat"), self.pair, strict=True):
            try:
                angles.append(_agreed_angle(axis, columns, row))
            except InputError as error:
                problems += error.problems
        if problems:
            raise InputError(*problems)
        lon, lat = angles
        if lon.letter in ("N", "S") and lat.letter in ("E", "W"):
            notes.append("longitude and latitude are swapped, and were read by their letters")
            return lat.degrees, lon.degrees
        if lon.letter in ("N", "S") or lat.letter in ("E", "W"):
            raise InputError(Problem("lon must be E or W, and lat N or S", key="lon"))
        return lon.degrees, lat.degrees


def from_datum(crs: str, lon: float, lat: float) -> tuple[float, float]:
    lon, lat = _system(crs)[1].transform(lon, lat)
    return round(lon, 8), round(lat, 8)


def _out_of_range(lon: float, lat: float) -> list[Problem]:
    return [
        Problem(key=axis, value=value, allowed=f"-{limit} to {limit} degrees")
        for axis, value, limit in (("lon", lon, 180), ("lat", lat, 90))
        if not abs(value) <= limit
    ]


def _filled(columns: list[MappedColumn], row: Row) -> MappedColumn:
    return next((column for column in columns if column.cell(row) != ""), columns[0])


def _agreed_angle(axis: str, columns: list[MappedColumn], row: Row) -> Angle:
    angles = []
    for column in columns:
        if is_empty(cell := column.cell(row)):
            continue
        flags = (column.meaning.unit or "").split()
        try:
            angle = parse_angle(cell, axis, sexagesimal="dms" in flags)
            if ("west" in flags or "south" in flags) and not angle.letter:
                if angle.degrees < 0:
                    raise CellError("a minus sign is ambiguous under this heading")
                angle = Angle(-angle.degrees)
        except CellError as error:
            raise InputError(error.about(column.meaning.quantity, cell, column.heading)) from None
        if len(columns) == 1:
            return angle
        angles.append(angle)
    if not angles:
        raise InputError(Problem(f"{columns[0].heading} is empty", key=axis, value=""))
    if any(abs(angle.degrees - angles[0].degrees) > _SAME_PLACE_DEG for angle in angles):
        reason = f"the columns {shown([c.heading for c in columns])} disagree"
        raise InputError(Problem(reason, key=axis))
    return angles[0]


def _near_area(system: Any, lon: float, lat: float) -> bool:
    if not (area := system.area_of_use):
        return True
    # A UTM zone is often used well beyond its six degrees.
    margin_deg = 3 * _OUTSIDE_AREA_DEG / max(math.cos(math.radians(lat)), 0.01)
    width_deg = (area.east - area.west) % 360 or 360
    within_lon = (lon - area.west + margin_deg) % 360 <= width_deg + 2 * margin_deg
    return within_lon and area.south - _OUTSIDE_AREA_DEG <= lat <= area.north + _OUTSIDE_AREA_DEG
