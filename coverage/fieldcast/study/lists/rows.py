"""Turns the cells of a row into a transmitter's values, in the model's units."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

from fieldcast.study.lists.columns import POSITION, ColumnMap, MappedColumn
from fieldcast.study.lists.headings import QUANTITIES
from fieldcast.study.lists.positions import PositionReader
from fieldcast.study.patterns import as_attenuations_db
from fieldcast.study.reading.numbers import (
    ALLOWED_UNITS,
    DIPOLE_GAIN_DBI,
    Cell,
    CellError,
    as_text,
    ceiling,
    convert,
    from_db,
    is_empty,
)
from fieldcast.study.reading.sheet import Row
from fieldcast.study.transmitter import polarization_letter
from fieldcast_base.errors import InputError, Problem
from fieldcast_base.text import printable, shown

_ALL_ROUND = ("nd", "omni", "omnidirectional", "non-directional")
_SERIES = ("attenuations_db", "effective_heights_m")
_NEEDS_UNIT = ("power", "gain", "time")
_NO_PATTERN = ("omni", "omnidirectional", "nd", "od", "non-directional")


@dataclass
class Entry:
    """The values of one row or notice, before they are validated."""

    where: int | str  # as in `Row`
    values: dict[str, Any] = field(default_factory=dict)
    assumed: dict[str, Any] = field(default_factory=dict)  # yields to values and to defaults
    problems: list[Problem] = field(default_factory=list)
    unread: set[str] = field(default_factory=set)  # the keys that the problems are about
    notes: list[str] = field(default_factory=list)  # warnings that name the entry, if it is kept
    general: list[str] = field(default_factory=list)  # likewise, but about the whole list


class RowReader:
    """Reads each quantity of a row. `derive_erp` then turns any other power into the e.r.p."""

    def __init__(
        self,
        column_map: ColumnMap,
        crs: str | int | None = None,
        decimal: str | None = None,
        *,
        official: bool = False,
    ) -> None:
        self.column_map, self.official = column_map, official
        ceilings = {
            column.indices[0]: ceiling(QUANTITIES[quantity].kind, column.meaning.unit)
            for quantity, columns in column_map.columns.items()
            for column in columns
            if QUANTITIES[quantity].kind != "text"
        }
        self.numbers = column_map.sheet.numbers(ceilings, decimal)
        self.positions = (
            PositionReader(column_map, self.numbers, crs) if column_map.has_position() else None
        )
        self.columns = {
            q: columns for q, columns in column_map.columns.items() if q not in POSITION
        }
        for quantity, columns in self.columns.items():
            for column in columns:
                if not column.meaning.unit:
                    self._check_missing_unit(QUANTITIES[quantity].kind, column)

    def _check_missing_unit(self, kind: str, column: MappedColumn) -> None:
        cells = (as_text(column.cell(row)) for row in self.column_map.sheet.rows)
        bare = [cell for cell in cells if cell[-1:].isdigit()]
        if kind in _NEEDS_UNIT and any(cell != "0" for cell in bare):
            self.column_map.refuse(
                column.meaning.quantity,
                f"the column {shown(column.heading)} has no unit; "
                f"add one to its heading: {ALLOWED_UNITS[kind]}",
            )
        elif kind == "length" and bare:
            self.column_map.remarks.add(
                f"the column {shown(column.heading)} has no unit; taken as m"
            )

    def read(self, row: Row) -> Entry:
        entry = Entry(row.where)
        for quantity, columns in self.columns.items():
            try:
                if quantity in _SERIES:
                    value = self._series(quantity, columns, row, entry)
                else:
                    value = self._agreed(quantity, columns, row)
                if value is not None:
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
            return Entry(row.where, name, problems=[Problem(row.problem)], unread=set(QUANTITIES))
        return entry

    def _agreed(self, quantity: str, columns: list[MappedColumn], row: Row) -> Any:
        if len(columns) == 1:
            return self._value(quantity, columns[0], columns[0].cell(row))
        values = [self._value(quantity, column, column.cell(row)) for column in columns]
        first, *others = [value for value in values if value is not None] or [None]
        if not all(_alike(first, other, quantity) for other in others):
            given = (f"{column.heading} is {shown(column.cell(row))}" for column in columns)
            reason = f"{' but '.join(given)}; two columns give {quantity}, and disagree"
            raise InputError(Problem(reason, key=quantity, value=columns[0].cell(row)))
        return first

    def _value(self, quantity: str, column: MappedColumn, cell: Cell) -> Any:
        kind = QUANTITIES[quantity].kind
        if cell == "" or (is_empty(cell) and quantity not in ("name", "network")):
            return None
        if quantity in ("azimuth_deg", "pattern") and as_text(cell).lower() in _ALL_ROUND:
            return None
        try:
            if kind == "text":
                return _text(quantity, as_text(cell))
            value, unit = self.numbers.with_unit(cell, ceiling(kind, column.meaning.unit))
            if unit and kind == "power" and re.search("[mM]W", unit):
                raise CellError(allowed=f"a number, in {ALLOWED_UNITS[kind]}")
            if not (unit := unit or column.meaning.unit or ""):
                if kind in ("power", "gain"):
                    raise CellError("it has no unit", allowed=ALLOWED_UNITS[kind])
                return value
            return convert(value, kind, unit)
        except CellError as error:
            raise InputError(error.about(quantity, cell, column.heading)) from None

    def _series(self, quantity: str, columns: list[MappedColumn], row: Row, entry: Entry) -> Any:
        if len(columns) == 36:
            cells = [(column, column.cell(row)) for column in columns]
        else:
            parts = re.split(r",? +|[|;] *", as_text(columns[0].cell(row)).strip("[]"))
            cells = [(columns[0], part) for part in parts]
        values = [self._value(quantity, column, cell) for column, cell in cells]
        given = [value for value in values if value is not None]
        if not given:
            return None
        if len(given) != 36 or len(values) != 36:
            reason = f"{quantity} has {len(given)} values"
            raise InputError(Problem(reason, key=quantity, value=given, allowed="36, or none"))
        if quantity != "attenuations_db":
            return given
        if min(given) < 0:
            entry.notes.append("attenuations are negative, and were read as gains")
        in_db = self.official or re.search("att|db", columns[0].heading.lower()) is not None
        try:
            return as_attenuations_db(given, in_db=in_db)
        except CellError as error:
            problem = Problem(error.reason, key=quantity, value=given, allowed=error.allowed)
            raise InputError(problem) from None


def derive_erp(entry: Entry, column_map: ColumnMap) -> None:
    """Turn an e.i.r.p., or a power with its gain and loss, into the e.r.p."""
    values = entry.values
    eirp_kw, power_kw = values.pop("eirp_kw", None), values.pop("power_kw", None)
    gain_dbd, loss_db = values.pop("gain_dbd", None), values.pop("loss_db", 0)
    if entry.unread & {"eirp_kw", "power_kw", "gain_dbd", "loss_db"}:
        entry.unread.add("erp_kw")
    elif eirp_kw is not None:
        erp_kw = eirp_kw / from_db(DIPOLE_GAIN_DBI)
        if not _alike(values.setdefault("erp_kw", erp_kw), erp_kw, "erp_kw"):
            reason = "the e.r.p. and the e.i.r.p. do not differ by 2.15 dB"
            entry.problems.append(Problem(reason, key="erp_kw", value=values["erp_kw"]))
    elif power_kw is not None:
        if gain_dbd is None and "gain_dbd" in column_map:
            reason = f"{column_map.columns['gain_dbd'][0].heading} is empty"
            entry.problems.append(Problem(reason, key="gain_dbd", value=""))
        # A loss is a loss, whichever sign it is written with.
        values["erp_kw"] = power_kw * from_db((gain_dbd or 0) - abs(loss_db))


def _text(quantity: str, text: str) -> str | None:
    if quantity == "pattern":
        return None if text.lower() in _NO_PATTERN else text
    if quantity == "sfn" and text.lower() in ("yes", "no", "true", "false"):
        raise CellError(allowed="a label that the transmitters of one SFN share, or nothing")
    text = " ".join(printable(text).split()) if not text.isprintable() else text
    return str(polarization_letter(text)) if quantity == "polarization" else text


def _alike(one: Any, other: Any, quantity: str) -> bool:
    """Say if two columns differ by no more than rounding."""
    if isinstance(one, str):
        return bool(one == other)
    if quantity.endswith("_kw"):
        return math.isclose(one, other, rel_tol=0.03)
    return math.isclose(one, other, abs_tol=1 if quantity.endswith("_m") else 0.01)
