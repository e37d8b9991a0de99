"""Reads the rows of a sheet as entries: a user's own list, or a regulator's."""

import functools
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

from fieldcast.study.lists.columns import ColumnMap, find_heading, no_heading
from fieldcast.study.lists.headings import key, meaning
from fieldcast.study.lists.options import ListFile, meets
from fieldcast.study.lists.rows import Entry, RowReader, derive_erp
from fieldcast.study.reading.numbers import CellError, Numbers, as_text, is_empty
from fieldcast.study.reading.problems import Remarks
from fieldcast.study.reading.sheet import IsHeading, Row, Sheet, to_cell
from fieldcast.study.transmitter import COLUMNS, PATTERN_KEYS
from fieldcast_base.errors import Problem
from fieldcast_base.text import shown

_REQUIRED = (
    (("name",), "name"),
    (("height_m", "height_amsl_m", "effective_height_m", "effective_heights_m"),
     "height_m (above ground) or height_amsl_m"),
    (("erp_kw", "eirp_kw", "power_kw"), "erp_kw"),
    (("frequency_mhz", "channel"), "frequency_mhz or channel"),
)  # fmt: skip


@dataclass(frozen=True)
class Regulator:
    """The column mapping of a regulator's list; tables/regulators.toml explains the keys."""

    source: str = ""
    headings: list[str] = field(default_factory=list)
    columns: dict[str, Any] = field(default_factory=dict)
    each: list[str] = field(default_factory=list)
    crs: str | None = None
    channel_plan: str | None = None
    decimal: str | None = None
    no_sfn: bool = False
    spaced_by_commas: list[str] = field(default_factory=list)
    unknown: dict[str, float] = field(default_factory=dict)
    assumed: dict[str, str] = field(default_factory=dict)
    by: dict[str, Any] = field(default_factory=dict)
    notes: list[dict[str, str]] = field(default_factory=list)

    def columns_for(self, multiplex: str) -> dict[str, list[str]]:
        """Return the mapping for one of `each`."""
        listed = {k: [v] if isinstance(v, str) else v for k, v in self.columns.items()}
        return {
            ours: [h.replace("{}", multiplex) for h in theirs] for ours, theirs in listed.items()
        }


@functools.cache
def _regulators() -> list[Regulator]:
    table = resources.files("fieldcast.study") / "tables" / "regulators.toml"
    return [Regulator(**entry) for entry in tomllib.loads(table.read_text("utf-8")).values()]


@functools.cache
def _known_headings() -> frozenset[str]:
    return frozenset(key(h) for regulator in _regulators() for h in regulator.headings)


def find_regulator(headings: list[str]) -> Regulator:
    present = set(map(key, headings))
    matches = (r for r in _regulators() if present.issuperset(map(key, r.headings)))
    return next(matches, Regulator())


def heading_test(options: ListFile) -> IsHeading:
    """Return the test for a heading that is ours, a regulator's, or mapped by the study."""
    mapped = (h for v in options.columns.values() for h in ([v] if isinstance(v, str) else v))
    known = _known_headings().union(map(key, mapped))
    return lambda heading: meaning(heading) is not None or key(heading) in known


def inline_entry(values: Mapping[str, Any], label: str, remarks: Remarks) -> Entry:
    """Read a table of the study file as a row, with the same units and spellings."""
    values = {name: value for name, value in values.items() if value is not None}
    cells = [str(v) if name in PATTERN_KEYS else to_cell(v) for name, v in values.items()]
    column_map = ColumnMap(Sheet("", list(values), [Row(label, cells)]), remarks)
    column_map.recognise()
    column_map.review(strict=True)
    entry = RowReader(column_map).read(column_map.sheet.rows[0])
    derive_erp(entry, column_map)
    if column_map.problems:
        return Entry(label, entry.values, problems=column_map.problems, unread=set(COLUMNS))
    if not column_map.has_position() and ("lon" in column_map or "lat" in column_map):
        missing = "lat" if "lon" in column_map else "lon"
        entry.problems.append(Problem(f"{missing} is missing", key=missing))
        entry.unread.update(("lon", "lat"))
    return entry


def sheet_entries(
    sheet: Sheet,
    options: ListFile,
    regulator: Regulator,
    defaults: Mapping[str, Any],
    remarks: Remarks,
) -> Iterator[Entry]:
    """Yield the rows that pass the conditions on the list's own columns."""
    spaced = set(map(key, regulator.spaced_by_commas))
    for index in (i for i, heading in enumerate(sheet.headings) if key(heading) in spaced):
        for row in sheet.rows:
            if "." in (text := as_text(row.cells[index])):
                row.cells[index] = text.replace(",", "")
    readers = {
        multiplex: _reader(sheet, options, regulator, multiplex, defaults, remarks)
        for multiplex in regulator.each or [""]
    }
    numbers = next(iter(readers.values())).numbers
    conditions = _conditions(sheet, options.where)
    named = [item["column"] for item in (regulator.by, *regulator.notes) if "column" in item]
    indices = {h: i for h in named if (i := find_heading(sheet.headings, h)) is not None}
    others = [] if regulator.source else readers[""].column_map.other_columns()
    for row in sheet.rows:
        if (problems := _filter(row, conditions, numbers, sheet)) is None:
            continue
        theirs = {heading: row.cells[index] for heading, index in indices.items()}
        for multiplex, reader in readers.items():
            own = (reader.column_map.columns.get(q, []) for q in ("channel", "erp_kw"))
            if multiplex and all(
                is_empty(column.cell(row)) for columns in own for column in columns
            ):
                continue
            entry = reader.read(row)
            entry.problems += problems
            derive_erp(entry, reader.column_map)
            _apply_assumptions(regulator, entry, theirs | {"network": multiplex}, multiplex)
            if others:
                entry.values["other_columns"] = tuple((h, as_text(row.cells[i])) for i, h in others)
            yield entry
    for digits, value in numbers.thousands.items():
        remarks.add("by the file's decimal mark, read as thousands", f"{digits} is {value:g}")


def _reader(
    sheet: Sheet,
    options: ListFile,
    regulator: Regulator,
    multiplex: str,
    defaults: Mapping[str, Any],
    remarks: Remarks,
) -> RowReader:
    column_map = ColumnMap(sheet, remarks)
    column_map.assign(options.columns)
    ignored = set(map(key, options.ignore))
    mapping = regulator.columns_for(multiplex)
    column_map.assign({ours: [] if key(h[0]) in ignored else h for ours, h in mapping.items()})
    column_map.ignore(options.ignore)
    official = bool(regulator.source)
    column_map.recognise(exact=official)
    if not official:
        column_map.review(quiet=options.where)
    missing = {
        names[0]: text
        for names, text in _REQUIRED
        if not any(name in column_map or name in defaults for name in names)
    }
    missing |= {} if column_map.has_position() else {"lon": "lon and lat"}
    if missing:
        wanted, headings = "; ".join(missing.values()), shown(sheet.headings, 300)
        column_map.refuse(
            next(iter(missing)), f"no column for {wanted}. The headings are {headings}"
        )
    crs, decimal = options.crs or regulator.crs, options.decimal or regulator.decimal
    reader = RowReader(column_map, crs, decimal, official=official)
    given = {
        *column_map.columns,
        *defaults,
        *regulator.assumed,
        "lon",
        "lat",
        "erp_kw",
        "polarization",
    }
    given |= {"network"} if multiplex else set()
    given |= {"frequency_mhz"} if options.channel_plan or regulator.channel_plan else set()
    for name in options.where:
        if name in COLUMNS and name not in given:
            column_map.refuse(name, f"where: no column of the list gives {name}")
        elif name not in COLUMNS and find_heading(sheet.headings, name) is None:
            column_map.refuse(name, f"where: {no_heading(sheet.headings, name)}")
    column_map.raise_problems()
    return reader


def _conditions(sheet: Sheet, where: Mapping[str, Any]) -> list[tuple[int, Any]]:
    found = ((find_heading(sheet.headings, n), c) for n, c in where.items() if n not in COLUMNS)
    return [(index, condition) for index, condition in found if index is not None]


def _filter(
    row: Row, conditions: list[tuple[int, Any]], numbers: Numbers, sheet: Sheet
) -> list[Problem] | None:
    """Return the problems of the cells that `where` cannot test, or None if it drops the row."""
    problems = []
    for index, condition in [] if row.problem else conditions:
        try:
            if not meets(row.cells[index], condition, numbers):
                return None
        except CellError as error:
            heading = sheet.headings[index]
            problems.append(error.about(heading, row.cells[index], f"where: {heading}"))
    return problems


def _apply_assumptions(
    regulator: Regulator, entry: Entry, theirs: Mapping[str, Any], multiplex: str
) -> None:
    for quantity, value in regulator.unknown.items():
        if entry.values.get(quantity) == value:
            del entry.values[quantity]
    if multiplex:
        entry.values.setdefault("network", multiplex)
    entry.assumed = regulator.assumed
    if by := regulator.by:
        entry.assumed = entry.assumed | by["values"].get(theirs.get(by["column"]), {})
    entry.general = [
        note["text"]
        for note in regulator.notes
        if "column" not in note or theirs.get(note["column"]) == note["value"]
    ]
