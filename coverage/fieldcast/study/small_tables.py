"""Reads users' tables that have a few fixed columns, such as ratios, receivers and places."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from fieldcast.study.reading.columns import POSITION, ColumnMap
from fieldcast.study.reading.files import MAX_PROBLEMS, MAX_TRANSMITTERS
from fieldcast.study.reading.headings import QUANTITIES, Meaning, Quantity, Vocabulary, key
from fieldcast.study.reading.numbers import UNITS, CellError
from fieldcast.study.reading.problems import Remarks
from fieldcast.study.reading.rows import Entry, RowReader
from fieldcast.study.reading.sheet import Row, Sheet, TableSettings, row_label, row_location
from fieldcast.study.reading.table import read_frame, read_table
from fieldcast.study.transmitter import Origin
from fieldcast_base.errors import Problem, raise_problems, suggestion
from fieldcast_base.text import shown

_COMMENTS = ("note", "notes", "comment", "comments", "remark", "remarks", "source", "id", "fid")
_KINDS = {"mhz": "frequency", "m": "length", "deg": "angle", "db": "level", "people": "count"}


class Column(NamedTuple):
    """One column of a `TableFormat`: numbers if it has a range, and otherwise text."""

    low: float | None = None
    high: float = 0
    unit: str = ""  # ends the column's name, and may follow a number
    required: bool = False
    aliases: tuple[str, ...] = ()


class TableFormat:
    """The columns that one kind of table may have.

    A column that transmitter lists have too takes the same headings. `lon` and `lat` stand for a
    position in any of its forms.
    """

    def __init__(self, columns: Mapping[str, Column]) -> None:
        self.has_position = "lon" in columns
        self.columns = {name: column for name, column in columns.items() if name not in POSITION}
        own, spellings = {}, {}
        for name, (low, high, unit, _, aliases) in self.columns.items():
            kind = "text" if low is None else _KINDS.get(unit, "number")
            own[name] = Quantity(kind, [], [], [], key(unit), max(high, -(low or 0)))
            for spelling in map(key, (name, *aliases)):
                spellings[spelling] = Meaning(name, unit if kind in UNITS else None)
                for other in UNITS.get(kind, ()) if spelling.endswith(unit) else ():
                    spellings[spelling.removesuffix(unit) + other] = Meaning(name, other)
        shared = [
            name for name in QUANTITIES if name in own or (self.has_position and name in POSITION)
        ]
        self.vocabulary = Vocabulary(shared, own, spellings)

    def is_heading(self, heading: str) -> bool:
        return self.vocabulary.meaning(heading) is not None

    def column_map(self, sheet: Sheet, settings: TableSettings | None = None) -> ColumnMap:
        """Return the columns that the settings map or that the headings name."""
        column_map = ColumnMap(sheet, Remarks(), self.vocabulary, settings)
        column_map.follow_settings()
        column_map.recognise()
        return column_map

    def rows(
        self,
        sheet: Sheet,
        warnings: list[str],
        settings: TableSettings | None = None,
        *,
        strict: bool = False,
    ) -> list[dict[str, Any]]:
        """Return each row's filled cells, and under "origin" where it is.

        An unknown column or a row above the headings is a warning, or if `strict` an error.
        """
        column_map = self.column_map(sheet, settings)
        for heading in column_map.free.values() if strict else ():
            if heading and key(heading) not in _COMMENTS:
                hint = suggestion(heading, self.columns)
                column_map.refuse(heading, f"the column {shown(heading)} is not known; {hint}")
        for number in sheet.rows_above if strict else ():
            column_map.problems.append(Problem("this row is above the headings", row=number))
        return [
            entry.values | {"origin": Origin(**row_location(sheet.name, row.where))}
            for row, entry in self.entries(column_map, warnings)
        ]

    def entries(self, column_map: ColumnMap, warnings: list[str]) -> Iterator[tuple[Row, Entry]]:
        """Yield the good rows. At the end, raise the others' problems, or add the warnings."""
        sheet, problems = column_map.sheet, list[Problem]()
        missing = [
            n for n, column in self.columns.items() if column.required and n not in column_map
        ]
        missing += ["lon and lat"] * (self.has_position and not column_map.has_position())
        if missing:
            column_map.refuse_missing(missing[0].split()[0], f"no column {'; '.join(missing)}")
        elif not sheet.rows:
            column_map.refuse(None, "there are no rows under the headings")
        reader = RowReader(column_map)
        column_map.raise_problems()
        column_map.report(column_map.unused())
        for row in sheet.rows:
            entry = reader.read(row)
            self._check(entry, row, column_map)
            for note in entry.notes:
                column_map.remarks.add(note, row.label)
            if not entry.problems:
                yield row, entry
                continue
            problems += [p.at(**row_location(sheet.name, row.where)) for p in entry.problems]
            if len(problems) > MAX_PROBLEMS:
                break
        if problems:
            raise_problems(problems)
        warnings += reader.warnings()

    def _check(self, entry: Entry, row: Row, column_map: ColumnMap) -> None:
        for name, (low, high, _, required, _) in self.columns.items():
            if name not in entry.values:
                if required and name not in entry.unread:
                    entry.problems.append(Problem(f"{name} is empty", key=name, value=""))
            elif low is not None and not low <= entry.values[name] <= high:
                column = max(column_map.columns[name], key=lambda c: c.cell(row) != "")
                error = CellError(allowed=f"{low:,.15g} to {high:,.15g}")
                entry.problems.append(error.about(name, column.cell(row), column.heading))


_PLACES = TableFormat({"name": Column(), "lon": Column(), "lat": Column()})


class Place(NamedTuple):
    """A named position, read from a table."""

    name: str
    lon: float
    lat: float
    origin: Origin


def read_places(
    source: Any, *, crs: str | None = None, warnings: list[str] | None = None
) -> list[Place]:
    """Read places from any file or DataFrame that a list may be.

    Doubts, such as rows and columns that are left out, are added to `warnings`.
    """
    sheet = read_table(source, _PLACES.is_heading)
    places = []
    for row in _PLACES.rows(sheet, [] if warnings is None else warnings, TableSettings(crs=crs)):
        origin = row["origin"]
        name = row.get("name") or row_label(origin.row or origin.subject)
        places.append(Place(name, row["lon"], row["lat"], origin))
    return places


def index_of_places(frame: Any) -> Any:
    """Return the index of a DataFrame's rows that are places, and not empty."""
    return frame.index[read_frame(frame, MAX_TRANSMITTERS).is_filled]
