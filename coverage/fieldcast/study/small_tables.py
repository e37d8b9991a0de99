"""Reads users' tables that have a few fixed columns, such as ratios, receivers and places."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from fieldcast.study.lists.columns import POSITION, ColumnMap
from fieldcast.study.lists.headings import key, meaning
from fieldcast.study.lists.rows import RowReader
from fieldcast.study.reading.angles import parse_angle
from fieldcast.study.reading.files import MAX_TRANSMITTERS
from fieldcast.study.reading.numbers import UNITS, Cell, CellError, Numbers, as_text, is_empty
from fieldcast.study.reading.problems import Remarks
from fieldcast.study.reading.sheet import Sheet, row_location
from fieldcast.study.reading.table import read_frame, read_table
from fieldcast.study.transmitter import Origin
from fieldcast_base.errors import Problem, raise_problems, suggestion
from fieldcast_base.text import printable, shown

_COMMENT_COLUMNS = (
    "note",
    "notes",
    "comment",
    "comments",
    "remark",
    "remarks",
    "source",
    "id",
    "fid",
)


class Column(NamedTuple):
    """One column of a `TableFormat`: numbers if it has a range, and otherwise text."""

    low: float | None = None
    high: float = 0
    unit: str = ""  # ends the column's name, and may follow a number
    required: bool = False
    aliases: tuple[str, ...] = ()


class TableFormat:
    """The columns that one kind of table may have."""

    def __init__(self, columns: Mapping[str, Column]) -> None:
        self.columns = columns
        self._known: dict[str, tuple[str, float]] = {}
        for name, column in columns.items():
            for spelling in (name, *column.aliases):
                self._known[key(spelling)] = name, 1.0
                for unit, factor in UNITS["frequency"].items() if column.unit == "mhz" else ():
                    self._known[key(spelling).removesuffix("mhz") + unit] = name, factor

    def _meaning(self, heading: str) -> tuple[str, float] | None:
        found = meaning(heading)
        if found and found.quantity in ("lon", "lat") and not found.unit:
            heading = found.quantity
        return self._known.get(key(heading))

    def is_heading(self, heading: str) -> bool:
        return self._meaning(heading) is not None

    def rows(
        self, sheet: Sheet, warnings: list[str], *, strict: bool = False
    ) -> list[dict[str, Any]]:
        """Return each row's filled cells, and under "origin" where it is.

        An unknown column adds to `warnings`, or if `strict` is an error.
        """
        found = {i: m for i, h in enumerate(sheet.headings) if (m := self._meaning(h))}
        names = [name for name, _ in found.values()]
        problems = [Problem(f"two columns are {n}", key=n) for n in names if names.count(n) > 1]
        present = ", ".join(map(shown, sheet.headings[:20]))
        problems += [
            Problem(f"no column {name}; it has: {present}", key=name)
            for name, column in self.columns.items()
            if column.required and name not in names
        ]
        fate = "known" if strict else "used"
        unknown = [
            Problem(f"the column {shown(h)} is not {fate}; {suggestion(h, self.columns)}", key=h)
            for i, h in enumerate(sheet.headings)
            if i not in found and h and key(h) not in _COMMENT_COLUMNS
        ]
        problems += unknown if strict else []
        if problems or not sheet.rows:
            problems = problems or [Problem("there are no rows under the headings")]
            raise_problems(problem.at(file=sheet.name) for problem in problems)
        warnings += sheet.warnings + [f"{sheet.name}: {problem}" for problem in unknown]
        ceilings = {
            i: max(self.columns[name].high, -low) / factor
            for i, (name, factor) in found.items()
            if (low := self.columns[name].low) is not None
        }
        numbers, rows = sheet.numbers(ceilings), []
        for row in sheet.rows:
            location = row_location(sheet.name, row.where)
            values: dict[str, Any] = {"origin": Origin(**location)}
            if row.problem:
                problems.append(Problem(row.problem, **location))
                continue
            for i, (name, factor) in found.items():
                try:
                    if not is_empty(row.cells[i]):
                        values[name] = self._value(name, row.cells[i], factor, numbers)
                    elif self.columns[name].required:
                        problems.append(Problem(f"{name} is empty", key=name, value="", **location))
                except CellError as error:
                    problems.append(error.about(name, row.cells[i]).at(**location))
            rows.append(values)
        if problems:
            raise_problems(problems)
        return rows

    def _value(self, name: str, cell: Cell, factor: float, numbers: Numbers) -> str | float:
        low, high, unit = self.columns[name][:3]
        if low is None:
            return printable(as_text(cell))
        if name in ("lon", "lat"):
            value = parse_angle(cell, name).degrees
        else:
            value, typed = numbers.with_unit(cell, max(high, -low) / factor)
            if unit == "mhz" and key(typed) in UNITS["frequency"]:
                factor = UNITS["frequency"][key(typed)]
            elif typed and key(typed) != unit:
                raise CellError(allowed="a number")
            value *= factor
        if not low <= value <= high:
            raise CellError(allowed=f"{low:g} to {high:g}")
        return value


class Place(NamedTuple):
    """A named position, read from a table."""

    name: str
    lon: float
    lat: float
    origin: Origin


def read_places(
    source: Any, *, crs: str | None = None, warnings: list[str] | None = None
) -> list[Place]:
    """Read places from any file or DataFrame that a list may be. Other columns are ignored.

    Doubts, such as rows left out, are added to `warnings`.
    """
    sheet = read_table(source, lambda heading: meaning(heading) is not None)
    column_map = ColumnMap(sheet, Remarks())
    column_map.recognise(("name", *POSITION))
    reader = RowReader(column_map, crs)
    if not column_map.has_position():
        column_map.refuse(
            "lon", f"no columns lon and lat; the headings are {shown(sheet.headings)}"
        )
    elif not sheet.rows:
        column_map.refuse(None, "no places")
    column_map.raise_problems()
    places, problems = [], []
    for row in sheet.rows:
        entry, location = reader.read(row), row_location(sheet.name, row.where)
        if not entry.problems:
            lon, lat = entry.values["lon"], entry.values["lat"]
            entry.problems += [
                Problem(key=axis, value=value, allowed=f"-{limit} to {limit} degrees")
                for axis, value, limit in (("lon", lon, 180), ("lat", lat, 90))
                if not abs(value) <= limit
            ]
            for note in entry.notes:
                column_map.remarks.add(note, row.label)
            places.append(Place(entry.values.get("name", row.label), lon, lat, Origin(**location)))
        problems += [problem.at(**location) for problem in entry.problems]
    if problems:
        raise_problems(problems)
    if warnings is not None:
        warnings += sheet.warnings + column_map.remarks.lines(f"{sheet.name}: ")
    return places


def index_of_places(frame: Any) -> Any:
    """Return the index of a DataFrame's rows that are places, and not empty."""
    return frame.index[read_frame(frame, MAX_TRANSMITTERS).is_filled]
