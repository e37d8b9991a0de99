"""A table of cells, and how its row of headings is found."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fieldcast.study.reading.files import file_error
from fieldcast.study.reading.numbers import ALL_UNITS, Cell, Numbers, as_text, proven_marks, words
from fieldcast_base.errors import InputError

MAX_CELLS = 10_000_000
MAX_COLUMNS = 2000
HEADING_WITHIN_ROWS = 50

IsHeading = Callable[[str], bool]
Records = Iterable[tuple[int, Sequence[Any]]]

_TOTALS = ("total", "totals", "grand total", "sum", "summe")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u202a\u202c"))


class Row(NamedTuple):
    """One row of a table."""

    where: int | str  # its number, as a spreadsheet counts, or else a text such as "feature 7"
    cells: list[Cell]  # one for each heading; "" where empty
    problem: str | None = None  # why the cells cannot be trusted

    @property
    def label(self) -> str:
        return row_label(self.where)


def row_label(where: int | str, name: str | None = None) -> str:
    """Return a text such as "row 7 (Hill)", for a warning."""
    label = f"row {where}" if isinstance(where, int) else where
    return f"{label} ({name[:60]})" if name else label


def row_location(file: str, where: int | str, name: str | None = None) -> dict[str, Any]:
    """Return the `file`, `row` and `subject` of a problem in a row."""
    if isinstance(where, int):
        return {"file": file, "row": where, "subject": f"({name[:60]})" if name else None}
    return {"file": file, "row": None, "subject": row_label(where, name)}


@dataclass
class Sheet:
    """The cells of a text file, a worksheet or a layer."""

    name: str
    headings: list[str]
    rows: list[Row]
    warnings: list[str] = field(default_factory=list)
    separator: str | None = None
    has_geometry: bool = False  # then the first two columns are the points' x and y
    crs: str | None = None
    is_filled: list[bool] = field(default_factory=list)  # for each row of a DataFrame

    def numbers(self, ceilings: dict[int, float], decimal: str | None = None) -> Numbers:
        """Return a reader for the numeric columns, given with the greatest number each can hold."""
        if decimal:
            return Numbers(decimal)
        columns = {index: [row.cells[index] for row in self.rows] for index in ceilings}
        marks = {m for index, top in ceilings.items() for m in proven_marks(columns[index], top)}
        if not marks and self.separator == ",":
            cells = itertools.chain(*columns.values())
            marks = set() if any("," in as_text(cell) for cell in cells) else {"."}
        return Numbers(marks.pop() if len(marks) == 1 else None)


def to_cell(value: Any) -> Cell:
    if isinstance(value, str):
        if not value.isascii():
            value = value.encode("utf-8", "replace").decode()  # JSON allows half a character
            value = unicodedata.normalize("NFC", value).translate(_INVISIBLE)
        text: str = value.strip()
        # ="007" is how exports keep a spreadsheet from changing a cell.
        return text[2:-1] if text.startswith('="') and text.endswith('"') else text
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
        return float(value)
    if isinstance(value, list | tuple):
        return " ".join(f"{item:.9f}" if isinstance(item, float) else str(item) for item in value)
    return "" if value is None else str(value)


def heading_score(record: Sequence[Any], is_heading: IsHeading) -> int:
    texts = {to_cell(value) for value in record[:MAX_COLUMNS] if isinstance(value, str)}
    # Bare numbers can be headings (azimuths), but must not make a row of data look like one.
    return sum(is_heading(t) for t in map(as_text, texts) if any(map(str.isalpha, t[:200])))


def too_many_rows(name: str, max_rows: int) -> InputError:
    return file_error(name, f"more than {max_rows:,} rows, which is the limit")


def build_sheet(
    name: str, records: Records, is_heading: IsHeading, max_rows: int, separator: str | None = None
) -> Sheet:
    """Find the headings below any title, and keep the rows under them that hold something."""
    filled = _filled(name, records, max_rows)
    if not filled:
        raise file_error(name, "the file is empty")
    scores = [heading_score(cells, is_heading) for _, cells in filled[:HEADING_WITHIN_ROWS]]
    start = scores.index(max(scores))
    first = filled[start][1]
    headings = [" ".join(as_text(cell).split()) for cell in first]
    while not headings[-1]:
        headings.pop()
    if len(headings) > MAX_COLUMNS or len(headings) * len(filled) > MAX_CELLS:
        raise file_error(name, f"the limit is {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells")
    body = filled[start + 1 :]
    if body and _only_units(body[0][1]):
        for index, unit in enumerate(body.pop(0)[1][: len(headings)]):
            headings[index] += f" ({unit})" if unit else ""
    sheet = Sheet(name, headings, [], separator=separator)
    width, commented, stray = len(headings), [], []
    for number, cells in body:
        if cells == first or _is_rule(cells):
            continue
        if _is_comment(cells[0]):
            commented += [str(number)] * (sum(cell != "" for cell in cells) > 2)
            continue
        problem = None
        beyond = any(cell != "" for cell in cells[width:])
        if separator and (beyond or (separator == " " and len(cells) < width)):
            problem = (
                f"{len(cells)} cells under {width} headings; "
                f"a value with {separator!r} in it must be in double quotes"
            )
        elif number == body[-1][0] and as_text(cells[0]).lower().rstrip(":") in _TOTALS:
            problem = "this looks like a row of totals; remove it"
        elif beyond:
            stray.append(str(number))
        sheet.rows.append(Row(number, (cells + [""] * width)[:width], problem))
    if len(sheet.rows) > max_rows:
        raise too_many_rows(name, max_rows)
    for numbers, what in ((commented, "lines that start with #"), (stray, "cells with no heading")):
        if numbers:
            sheet.warnings.append(f"{name}: ignored {what}, in row {', '.join(numbers[:20])}")
    return sheet


def _filled(name: str, records: Records, max_rows: int) -> list[tuple[int, list[Cell]]]:
    filled, count = [], 0
    for number, record in records:
        count += len(record) + 1
        if count > MAX_CELLS:
            raise file_error(name, f"more than {MAX_CELLS:,} cells, which is the limit")
        if record.count("") + record.count(None) < len(record):
            filled.append((number, record))
            if len(filled) > max_rows + HEADING_WITHIN_ROWS:
                raise too_many_rows(name, max_rows)
    cleaned = ((n, [to_cell(v) if v != "" else "" for v in record]) for n, record in filled)
    return [(number, cells) for number, cells in cleaned if cells.count("") < len(cells)]


def _only_units(cells: list[Cell]) -> bool:
    units = ["".join(words(as_text(cell)[:40])) for cell in cells if cell not in ("", "-")]
    return len(units) + cells.count("-") > 1 and all(unit in ALL_UNITS for unit in units)


def _is_comment(cell: Cell) -> bool:
    """A spreadsheet's "#DIV/0!" or "#N/A" is a bad value, and "#3" is a name."""
    return isinstance(cell, str) and bool(re.match(r"#(?!\d|N/A$|[A-Z/0]+[!?]$)", cell))


def _is_rule(cells: list[Cell]) -> bool:
    return all(isinstance(cell, str) and not cell.strip("-=:+` ") for cell in cells)
