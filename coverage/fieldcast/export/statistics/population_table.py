"""Reads counts of people from a table, or from the attributes of points and polygons."""

import re
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NoReturn

import numpy as np
import shapely
from numpy.typing import NDArray

from fieldcast.export.statistics.population_files import IN_THOUSANDS
from fieldcast.study import Statistics
from fieldcast.study.reading.columns import ColumnMap, MappedColumn, find_heading, listed
from fieldcast.study.reading.headings import Meaning, key, meaning
from fieldcast.study.reading.numbers import is_empty, is_number, words
from fieldcast.study.reading.sheet import Row, Sheet, TableSettings, row_location, to_cell
from fieldcast.study.reading.table import TABLE_SUFFIXES, read_table, table_members
from fieldcast.study.small_tables import Column, TableFormat
from fieldcast_base.errors import InputError, Problem, suggestion
from fieldcast_base.text import shown
from fieldcast_terrain.sources.rasters import raster_members
from fieldcast_terrain.sources.vector_file import Features

MAX_ROWS = 2_000_000
_MOST_PEOPLE = 1e10
_USUAL_FIELDS = ("population", "pop", "people", "inhabitants", "persons")
_PEOPLE = re.compile(
    r"(tot|total)?pop(?!ular)|people|inhabit|persons|resident|einwohner|habitant|poblac"
)
_NO_COUNT = re.compile(r"dens(?!e)|dicht|(?<!\d)km|km2|sqmi|percent|pct|share|growth|change|rank")
_IDS = ("id", "fid", "objectid", "gid", "code", "zip", "postcode", "year")
_KML_STYLE = ("tessellate", "extrude", "visibility", "drawOrder", "altitudeMode")
_COUNT = {"population": Column(0, _MOST_PEOPLE, "people")}
_COUNTS = TableFormat(_COUNT)
_PLACES = TableFormat({"lon": Column(), "lat": Column(), **_COUNT})


def is_table(path: Path) -> bool:
    """Say if a file is a table, also a zipped one, and not a raster or a layer."""
    if path.suffix.lower() != ".zip":
        return path.name.lower().removesuffix(".gz").endswith(TABLE_SUFFIXES)
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name.lower() for name in archive.namelist()]
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False
    members = table_members(names)
    is_tabular = bool(members) and all(member.endswith(TABLE_SUFFIXES) for member in members)
    return is_tabular and not raster_members(path)  # a raster often comes with a workbook


def table_counts(
    path: Path, statistics: Statistics, warnings: list[str]
) -> tuple[NDArray, NDArray]:
    """Return a table's points, and the people at each."""
    settings, asked = _settings(statistics), statistics.population_field

    def is_heading(text: str) -> bool:
        is_count = key(text) in ("count", "name", key(asked or "")) or _names_people(text)
        return is_count or _PLACES.is_heading(text)

    sheet = read_table(path, is_heading, settings, max_rows=MAX_ROWS)
    column_map = _PLACES.column_map(sheet, settings)
    if column_map.has_position() and "population" not in settings.columns:
        column_map.release("population")
        fields = dict(sorted(column_map.free.items()))
        try:
            chosen = _count_fields(
                sheet, fields, lambda i: _is_numeric(sheet, i), statistics, warnings
            )
        except InputError as error:
            column_map.problems += error.problems
            chosen = []
        for index in chosen:
            column_map.take(MappedColumn((index,), fields[index], Meaning("population")))
    for index in [i for i, heading in column_map.free.items() if _is_name(heading)][:1]:
        del column_map.free[index]
    table = np.array(_read(_PLACES, column_map, warnings))
    return shapely.points(table[:, 1:]), table[:, 0]


def layer_counts(found: Features, statistics: Statistics, warnings: list[str]) -> NDArray:
    """Return the people of each point or polygon."""
    fields = {i: name for i, name in enumerate(found.fields) if name not in _KML_STYLE}
    columns = list(found.fields.values())
    sheet = Sheet(found.file, list(found.fields), [])

    def is_numeric(index: int) -> bool:
        return columns[index].dtype.kind in "iuf"

    index = _count_fields(sheet, fields, is_numeric, statistics, warnings)[0]
    cells = (to_cell(value if value == value else None) for value in columns[index].tolist())
    rows = [
        Row(f"feature {number}", [cell]) for number, cell in zip(found.numbers, cells, strict=True)
    ]
    settings = TableSettings(
        decimal=statistics.population_decimal, names=_settings(statistics).names
    )
    column_map = _COUNTS.column_map(Sheet(found.file, ["population"], rows), settings)
    column_map.columns["population"] = [MappedColumn((0,), fields[index], Meaning("population"))]
    counts = np.array(_read(_COUNTS, column_map, warnings))[:, 0]
    unused = [
        name
        for i, name in fields.items()
        if i != index and not _is_name(name) and name != statistics.regions_field
        if any(value == value and not is_empty(to_cell(value)) for value in columns[i])
    ]
    warnings += [f"{found.file}: columns not used: {listed(unused)}"] if unused else []
    return counts


def _settings(statistics: Statistics) -> TableSettings:
    names = ("columns", "crs", "decimal", "encoding", "layer")
    return TableSettings(
        **{name: getattr(statistics, f"population_{name}") for name in names},
        names={name: f"statistics.population_{name}" for name in names},
    )


def _read(
    table: TableFormat, column_map: ColumnMap, warnings: list[str]
) -> list[tuple[float, float, float]]:
    """Return each row's count, longitude and latitude."""
    rows, columns = [], column_map.columns.get("population", [])
    for row, entry in table.entries(column_map, warnings):
        values = entry.values
        if "population" not in values:
            column_map.remarks.add("rows with no count are taken as 0 people", row.label)
        elif any(column.indices[0] in row.copied for column in columns):
            # One count may be for both rows, and must not be doubled.
            reason = f"{columns[0].heading} is a merged cell or a ditto mark; give each row its own"
            raise InputError(
                Problem(reason, **row_location(column_map.sheet.name, row.where), key="population")
            )
        rows.append((values.get("population", 0), values.get("lon", 0), values.get("lat", 0)))
    counts = [row[0] for row in rows]
    _doubt_lost_thousands(column_map, counts, warnings)
    if sum(map(bool, counts)) > 3 and 2 * max(counts) == sum(counts) > 200:
        warnings.append(
            f"{column_map.sheet.name}: the count {max(counts):,.0f} is the sum of all the others; "
            "if its row is a total, remove it, or everyone is counted twice"
        )
    return rows


def _doubt_lost_thousands(column_map: ColumnMap, counts: list[float], warnings: list[str]) -> None:
    """A program that read 12.400 wrongly has saved 12.4, among whole counts under 1000."""
    fractions = [count for count in counts if count % 1]
    has_wholes = len(fractions) < len(counts) - counts.count(0)
    could_be_grouped = all(count > 1 and round(count, 3) == count for count in fractions)
    is_doubtful = fractions and has_wholes and could_be_grouped and max(counts) < 1000
    if is_doubtful and not column_map.settings.decimal:
        warnings.append(
            f"{column_map.sheet.name}: some counts are fractions, such as {fractions[0]:g}, "
            f"and are taken so; if that is {fractions[0] * 1000:.0f} people, correct the file"
        )


def _count_fields(
    sheet: Sheet,
    fields: Mapping[int, str],
    is_numeric: Callable[[int], bool],
    statistics: Statistics,
    warnings: list[str],
) -> list[int]:
    """Return the column with the counts; or several, if blocks of the table head it differently."""
    if (asked := statistics.population_field) is not None:
        if (index := find_heading(sheet.headings, asked)) not in fields or index is None:
            hint = suggestion(asked, list(fields.values())[:200])
            _refuse(sheet, f"population_field is {shown(asked)}, which is not a field; {hint}")
        found = [index]
    else:
        found = [i for name in _USUAL_FIELDS for i in fields if key(fields[i]) == name]
        if not sheet.has_blocks:
            found = [i for i in found if key(fields[i]) == key(fields[found[0]])]
        is_usual = bool(found)
        found = found or [i for i, name in fields.items() if _names_people(name)]
        found = found or [i for i, name in fields.items() if key(name) == "count"]
        found = found or [
            i
            for i, name in fields.items()
            if key(name) not in _IDS
            and not meaning(name)
            and (statistics.population_unit or not _is_no_count(name))
            and is_numeric(i)
        ]
        if not found or (len(found) > 1 and not (is_usual and sheet.has_blocks)):
            _refuse(
                sheet,
                "which field has the counts of people? Set population_field under [statistics]; "
                f"the fields are: {', '.join(filter(None, list(fields.values())[:200])) or 'none'}",
            )
        if not is_usual and (key(fields[found[0]]) != "count" or len(fields) > 2):
            warnings.append(
                f"{sheet.name}: {shown(fields[found[0]])} is taken as the count of people; set "
                "population_field to confirm it"
            )
    heading = fields[found[0]]
    if IN_THOUSANDS.search(heading):
        _refuse(
            sheet,
            f"{shown(heading)} seems to be in thousands or millions; give whole people, "
            "under another heading",
        )
    if _is_no_count(heading) and not statistics.population_unit:
        warnings.append(
            f"{sheet.name}: {shown(heading)} is named like a density or a share, but is taken as "
            'a count of people; for polygons, population_unit = "people/km2" converts it'
        )
    return found


def _refuse(sheet: Sheet, reason: str) -> NoReturn:
    raise InputError(Problem(reason, sheet.name, key="statistics.population_field"))


def _is_name(heading: str) -> bool:
    return (meant := meaning(heading)) is not None and meant.quantity == "name"


def _is_no_count(heading: str) -> bool:
    return _NO_COUNT.search(key(heading)) is not None


def _names_people(heading: str) -> bool:
    return any(map(_PEOPLE.match, words(heading[:200]))) and not _is_no_count(heading)


def _is_numeric(sheet: Sheet, index: int) -> bool:
    cells = [cell for row in sheet.rows[:1000] if not is_empty(cell := row.cells[index])]
    return 2 * sum(map(is_number, cells)) >= len(cells) > 0
