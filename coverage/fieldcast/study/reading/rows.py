"""Turns the cells of a row into values, in the units that their names carry."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from fieldcast.study.reading.columns import POSITION, ColumnMap, MappedColumn
from fieldcast.study.reading.headings import key
from fieldcast.study.reading.numbers import (
    ALLOWED_UNITS,
    UNITS,
    Cell,
    CellError,
    Numbers,
    as_text,
    ceiling,
    convert,
    doubtful_mark,
    is_empty,
    proven_marks,
)
from fieldcast.study.reading.positions import PositionReader
from fieldcast.study.reading.sheet import Row
from fieldcast_base.errors import InputError, Problem
from fieldcast_base.text import printable, shown

_NEEDS_UNIT = ("power", "gain", "time")
_OTHER_MARK = {".": ",", ",": "."}
_PAST_ANY_HEIGHT = re.compile(r"([2-9]\d|\d{3})[.,]")  # 30.480 m cannot be thirty thousand


@dataclass
class Entry:
    """The values of one row or notice, before they are validated."""

    where: int | str  # as in `Row`
    values: dict[str, Any] = field(default_factory=dict)
    assumed: dict[str, Any] = field(default_factory=dict)  # yields to values and to defaults
    problems: list[Problem] = field(default_factory=list)
    unread: set[str] = field(default_factory=set)  # the keys that the problems are about
    exact: Collection[str] = ()  # the keys whose columns are headed by just our name
    notes: list[str] = field(default_factory=list)  # warnings that name the entry, if it is kept
    general: list[str] = field(default_factory=list)  # likewise, but about the whole list


class RowReader:
    """Reads each quantity of a row, and its position."""

    def __init__(self, column_map: ColumnMap) -> None:
        self.column_map, self.quantities = column_map, column_map.vocabulary.quantities
        settings = column_map.settings
        numeric = [
            (self.quantities[quantity].kind, column)
            for quantity, columns in column_map.columns.items()
            for column in columns
            if self.quantities[quantity].kind != "text"
        ]
        ceilings = {c.indices[0]: self._ceiling(c) for kind, c in numeric if kind != "count"}
        decimal = settings.decimal or column_map.sheet.decimal_mark(ceilings)
        self.numbers = Numbers(decimal, settings.names.get("decimal"))
        self.positions = (
            PositionReader(column_map, self.numbers) if column_map.has_position() else None
        )
        self.columns = {
            q: columns for q, columns in column_map.columns.items() if q not in POSITION
        }
        self._exact = {
            q for q, columns in self.columns.items() if columns[0].heading in (q, "heff_0")
        }
        self._readers = {c: (self._numbers_for(kind, c), self._ceiling(c)) for kind, c in numeric}
        for quantity, columns in self.columns.items():
            for column in columns:
                if not column.meaning.unit and column.meaning.azimuth_deg is None:
                    self._check_missing_unit(self.quantities[quantity].kind, column)

    def _ceiling(self, column: MappedColumn) -> float:
        quantity, unit = self.quantities[column.meaning.quantity], column.meaning.unit
        if quantity.greatest is None:
            return ceiling(quantity.kind, unit)
        return quantity.greatest / quantity.units.get(unit or "", 1)

    def _numbers_for(self, kind: str, column: MappedColumn) -> Numbers:
        """A column may group thousands with the very mark that others use for decimals."""
        settings, is_watts = self.column_map.settings, column.meaning.unit in ("w", "watts")
        if settings.decimal or not (kind in ("count", "length") or is_watts):
            return self.numbers
        cells = set(self.column_map.sheet.column(column.indices[0]))
        mark, is_grouped = doubtful_mark(cells)
        if kind != "count":
            could_group = kind != "length" or not any(map(_PAST_ANY_HEIGHT.match, map(str, cells)))
            could_group |= column.meaning.quantity in POSITION
            if is_grouped and could_group and mark == self.numbers.decimal:
                self.column_map.remarks.add(
                    f"in the column {shown(column.heading)}, {mark!r} is taken as a decimal mark, "
                    "though it may group thousands; if it does, remove it"
                    + settings.advice("decimal", f', or set {{}} to "{_OTHER_MARK[mark or "."]}"')
                )
            return self.numbers
        numbers = Numbers(self.numbers.decimal, self.numbers.setting)
        numbers.thousands = self.numbers.thousands
        if mark:  # counts with just three decimals are rarely fractions
            other = _OTHER_MARK[mark]
            numbers.decimal = other if is_grouped or numbers.decimal == other else None
        elif len(proven := proven_marks(cells)) == 1:
            numbers.decimal = proven.pop()
        return numbers

    def finish(self) -> None:
        """Add the warnings that are known only when every row has been read."""
        advice = self.column_map.settings.advice("decimal", " ({} states the decimal mark)")
        for digits, value in self.numbers.thousands.items():
            self.column_map.remarks.add(f"read as thousands{advice}", f"{digits} is {value:g}")

    def warnings(self) -> list[str]:
        """Return all the warnings of a table whose rows have been read."""
        self.finish()
        sheet = self.column_map.sheet
        return sheet.warnings + self.column_map.remarks.lines(f"{sheet.name}: ")

    def _check_missing_unit(self, kind: str, column: MappedColumn) -> None:
        if kind not in (*_NEEDS_UNIT, "length"):
            return
        cells = (as_text(column.cell(row)) for row in self.column_map.sheet.rows)
        bare = [cell for cell in cells if cell[-1:].isdigit()]
        if kind in _NEEDS_UNIT and any(cell != "0" for cell in bare):
            advice = f". Or use {{}} to map it to {column.meaning.quantity}, or the like"
            self.column_map.refuse(
                column.meaning.quantity,
                f"the column {shown(column.heading)} has no unit; "
                f"add one to its heading: {ALLOWED_UNITS[kind]}"
                + self.column_map.settings.advice("columns", advice),
            )
        elif kind == "length" and bare:
            self.column_map.remarks.add(
                f"the column {shown(column.heading)} has no unit; taken as m"
            )

    def read(self, row: Row) -> Entry:
        entry = Entry(row.where, exact=self._exact)
        for quantity, columns in self.columns.items():
            try:
                if (value := self.quantity(quantity, columns, row, entry)) is not None:
                    entry.values[quantity] = value
            except InputError as error:
                entry.problems += error.problems
                entry.unread.add(quantity)
        if self.positions:
            try:
                entry.values["lon"], entry.values["lat"] = self.positions.read(row, entry.notes)
            except InputError as error:
                entry.problems += error.problems
                entry.unread.update(("lon", "lat"))
        if row.problem:  # the cells may be out of place, so nothing else is worth saying
            name = {key: value for key, value in entry.values.items() if key == "name"}
            return Entry(
                row.where, name, problems=[Problem(row.problem)], unread=set(self.quantities)
            )
        return entry

    def quantity(self, quantity: str, columns: list[MappedColumn], row: Row, entry: Entry) -> Any:
        """Return the value on which a quantity's columns agree, or None if they are empty."""
        if len(columns) == 1:
            return self.value(quantity, columns[0], columns[0].cell(row))
        values = [self.value(quantity, column, column.cell(row)) for column in columns]
        first, *others = [value for value in values if value is not None] or [None]
        if not all(alike(first, other, quantity) for other in others):
            given = (f"{column.heading} is {shown(column.cell(row))}" for column in columns)
            reason = f"{' but '.join(given)}; two columns give {quantity}, and disagree"
            raise InputError(Problem(reason, key=quantity, value=columns[0].cell(row)))
        return first

    def value(self, quantity: str, column: MappedColumn, cell: Cell) -> Any:
        kind = self.quantities[quantity].kind
        if cell == "" or (is_empty(cell) and quantity not in ("name", "network")):
            return None
        if kind == "text":
            text = as_text(cell)
            return text if text.isprintable() else " ".join(printable(text).split())
        try:
            numbers, greatest = self._readers[column]
            value, unit = numbers.with_unit(cell, greatest)
            if kind not in UNITS:
                if unit and key(unit) not in self.quantities[quantity].units:
                    raise CellError(allowed="a number")
                return value
            if unit and kind == "power" and re.search("[mM]W", unit):
                raise CellError(allowed=f"a number, in {ALLOWED_UNITS[kind]}")
            if not (unit := unit or column.meaning.unit or ""):
                if kind in ("power", "gain"):
                    raise CellError("it has no unit", allowed=ALLOWED_UNITS[kind])
                return value
            return convert(value, kind, unit)
        except CellError as error:
            raise InputError(error.about(quantity, cell, column.heading)) from None


def alike(one: Any, other: Any, quantity: str) -> bool:
    """Say if two columns differ by no more than rounding."""
    if not isinstance(one, float):
        return bool(one == other)
    if quantity.endswith("_kw"):
        return math.isclose(one, other, rel_tol=0.03)
    return math.isclose(one, other, abs_tol=1 if quantity.endswith("_m") else 0.01)
