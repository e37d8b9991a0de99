"""Reads the rows of a sheet as entries: a user's own list, or a regulator's."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from fieldcast.study.lists.columns import BY_BEARING_ADVICE, ListColumns
from fieldcast.study.lists.multiplexes import TUNING, find_multiplexes, own_columns
from fieldcast.study.lists.options import MAX_MULTIPLEXES, ListFile, meets
from fieldcast.study.lists.regulators import Regulator
from fieldcast.study.lists.values import ListRowReader
from fieldcast.study.reading.columns import find_heading, no_heading
from fieldcast.study.reading.headings import key, meaning
from fieldcast.study.reading.numbers import CellError, Numbers, as_text, is_empty
from fieldcast.study.reading.problems import Remarks
from fieldcast.study.reading.rows import Entry
from fieldcast.study.reading.sheet import Row, Sheet, row_label, to_cell
from fieldcast.study.transmitter import COLUMNS, PATTERN_KEYS
from fieldcast_base.errors import Problem
from fieldcast_base.text import shown, some

_REQUIRED = (
    (("name",), "name"),
    (("height_m", "height_amsl_m", "effective_height_m", "effective_heights_m"),
     "height_m (above ground) or height_amsl_m"),
    (("erp_kw", "eirp_kw", "power_kw", "erps_kw"), "erp_kw"),
    (("frequency_mhz", "channel"), "frequency_mhz or channel"),
)  # fmt: skip


def inline_entry(values: Mapping[str, Any], label: str, remarks: Remarks) -> Entry:
    """Read a table of the study file as a row, with the same units and spellings."""
    values = {name: value for name, value in values.items() if value is not None}
    cells = [str(v) if name in PATTERN_KEYS else to_cell(v) for name, v in values.items()]
    column_map = ListColumns(Sheet("", list(values), [Row(label, cells)]), remarks)
    column_map.recognise()
    column_map.review(strict=True)
    column_map.report(())
    entry = ListRowReader(column_map).read(column_map.sheet.rows[0])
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
    regulator.prepare(sheet, remarks)
    readers = _readers(sheet, options, regulator, defaults, remarks)
    maps = [reader.column_map for reader, _ in readers.values()]
    quiet = [*options.where, *regulator.consulted()]
    unused = set.intersection(*(column_map.unused(quiet) for column_map in maps))
    own = [
        (column_map, indices)
        for column_map, (_, indices) in zip(maps, readers.values(), strict=True)
    ]
    maps[0].report(
        unused.union(*(column_map.unused(quiet) & indices for column_map, indices in own))
    )
    others = sorted(set.intersection(*(set(column_map.other_columns()) for column_map in maps)))
    others = others if regulator.keeps_columns or not regulator.source else []
    numbers = next(iter(readers.values()))[0].numbers
    conditions = _conditions(sheet, options.where)
    consulted = {
        h: i for h in regulator.consulted() if (i := find_heading(sheet.headings, h)) is not None
    }
    for row in sheet.rows:
        if (problems := _filter(row, conditions, numbers, sheet)) is None:
            continue
        theirs = {heading: row.cells[index] for heading, index in consulted.items()}
        carried = [m for m, reader in readers.items() if not m or _is_carried(*reader, row)]
        if not carried:
            remarks.add("rows with no multiplex are left out", row_label(row.where))
        for multiplex in carried:
            entry = readers[multiplex][0].read(row)
            entry.problems += problems
            if multiplex:
                entry.values.setdefault("network", multiplex)
            regulator.apply(entry, theirs | {"network": multiplex}, is_crs_stated=bool(options.crs))
            if others:
                entry.values["other_columns"] = tuple((h, as_text(row.cells[i])) for i, h in others)
            _note_gaps(entry, readers[multiplex][0], defaults)
            yield entry
    for reader, _ in readers.values():
        reader.finish()


def _note_gaps(entry: Entry, reader: ListRowReader, defaults: Mapping[str, Any]) -> None:
    """A merged cell that is saved as text leaves gaps below it, which a default would hide."""
    for name, meant in (("polarization", "H"), ("enabled", "enabled")):
        is_known = name in entry.values or name in defaults or name in entry.assumed
        if not is_known and name in reader.filled:
            entry.notes.append(f"{name} is empty, so {meant} is assumed")


def _is_carried(reader: ListRowReader, own: set[int], row: Row) -> bool:
    """Say if a site has a channel or a power for a multiplex."""
    columns = [c for name in (*TUNING, "erp_kw", "eirp_kw") for c in reader.columns.get(name, ())]
    cells = [column.cell(row) for column in columns if column.indices[0] in own]
    # A lone 0 may be a channel. With a power of 0 too, it stands for none.
    is_blank = (is_empty(cell) or (len(cells) > 1 and cell in ("0", 0)) for cell in cells)
    return bool(row.problem) or not cells or not all(is_blank)


def _readers(
    sheet: Sheet,
    options: ListFile,
    regulator: Regulator,
    defaults: Mapping[str, Any],
    remarks: Remarks,
) -> dict[str, tuple[ListRowReader, set[int]]]:
    """Return a reader for each multiplex, with its own columns; or else one for "" alone."""
    settings = options.table_settings()
    settings = replace(
        settings, crs=settings.crs or regulator.crs, decimal=settings.decimal or regulator.decimal
    )

    def stated(multiplex: str) -> ListColumns:
        column_map = ListColumns(sheet, remarks, settings=settings)
        column_map.assign(_filled_in(options.columns, multiplex))
        ignored = set(map(key, options.ignore))
        mapping = _filled_in(regulator.columns, multiplex)
        column_map.assign({ours: [] if key(h[0]) in ignored else h for ours, h in mapping.items()})
        column_map.ignore(options.ignore)
        return column_map

    names = regulator.each or options.multiplexes
    if names is None and not regulator.source:
        plain = stated("")
        is_tuned = any(name in plain or name in defaults for name in TUNING)
        if names := [] if is_tuned else find_multiplexes(plain.free)[:MAX_MULTIPLEXES]:
            remarks.add(
                f"each row gives a transmitter for each of the multiplexes "
                f"{some(map(shown, names), MAX_MULTIPLEXES)}; `multiplexes` names others"
            )
    readers = {}
    found = own_columns(sheet, dict(enumerate(sheet.headings)), names) if names else {"": {}}
    for multiplex, own in found.items():
        column_map = stated(multiplex)
        if multiplex and not own:
            column_map.refuse(
                "multiplexes", f"multiplexes: no heading has {shown(multiplex)} in it"
            )
            column_map.raise_problems()
        if not regulator.source:
            _keep_own(column_map, own, found)
        column_map.recognise(
            exact=bool(regulator.source), by_bearing=options.by_bearing or regulator.by_bearing
        )
        if not regulator.source:
            column_map.review()
        readers[multiplex] = _reader(column_map, options, regulator, multiplex, defaults), set(own)
    return readers


def _filled_in(columns: Mapping[str, Any], multiplex: str) -> dict[str, list[str]]:
    listed = {ours: [h] if isinstance(h, str) else h for ours, h in columns.items()}
    return {
        ours: [h.replace("{}", multiplex or "{}") for h in them] for ours, them in listed.items()
    }


def _keep_own(
    column_map: ListColumns, own: dict[int, str], found: Mapping[str, dict[int, str]]
) -> None:
    """Leave a multiplex its own columns, under plain headings, and the site's that it needs."""
    given = {meant.quantity for heading in own.values() if (meant := meaning(heading))}
    others = {index for columns in found.values() for index in columns}
    for index, heading in list(column_map.free.items()):
        if index in own:
            column_map.free[index] = own[index]
        elif index in others:
            del column_map.free[index]
        elif (meant := meaning(heading)) and meant.quantity in given:
            column_map.free[index] = ""  # so it counts as not used


def _reader(
    column_map: ListColumns,
    options: ListFile,
    regulator: Regulator,
    multiplex: str,
    defaults: Mapping[str, Any],
) -> ListRowReader:
    sheet = column_map.sheet
    missing = {
        names[0]: text
        for names, text in _REQUIRED
        if not any(name in column_map or name in defaults for name in names)
    }
    missing |= {} if column_map.has_position() else {"lon": "lon and lat"}
    if "erp_kw" in missing and "attenuations_db" in column_map:
        missing["erp_kw"] += f" (if the columns by bearing give it, {BY_BEARING_ADVICE})"
    if "frequency_mhz" in missing and not multiplex:
        missing["frequency_mhz"] += " (if each multiplex has one, name them in `multiplexes`)"
    if missing and not any(problem.key == "by_bearing" for problem in column_map.problems):
        which = f" of {shown(multiplex)}" if multiplex else ""
        column_map.refuse_missing(
            next(iter(missing)), f"no column for {'; '.join(missing.values())}{which}"
        )
    reader = ListRowReader(column_map)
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
