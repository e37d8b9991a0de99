"""A table of cells under one row of headings, whatever file it came from."""

import datetime
import itertools
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fieldcast.study.reading.files import file_error
from fieldcast.study.reading.numbers import Cell, as_text, is_empty, proven_marks
from fieldcast_base.errors import InputError

MAX_CELLS = 10_000_000
MAX_COLUMNS = 2000
HEADING_WITHIN_ROWS = 50

IsHeading = Callable[[str], bool]

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u202a\u202c"))
_SPREADSHEET_EPOCHS = (datetime.datetime(1899, 12, 31), datetime.datetime(1904, 1, 1))


@dataclass(frozen=True)
class TableSettings:
    """What the user has stated about a table.

    `names` holds the user's way to state each of these, such as "--crs". A message advises only
    a setting that is in it.
    """

    columns: dict[str, Any] = field(default_factory=dict)  # our name: their heading, or several
    ignore: tuple[str, ...] = ()
    crs: str | int | None = None
    decimal: str | None = None
    encoding: str | None = None
    layer: str | None = None
    names: dict[str, str] = field(default_factory=dict)

    def advice(self, setting: str, text: str) -> str:
        """Return `text` with the setting's name in place of {}, or "" if there is none."""
        return text.replace("{}", self.names[setting]) if setting in self.names else ""

    def mapped_headings(self) -> list[str]:
        return [h for v in self.columns.values() for h in ([v] if isinstance(v, str) else v)]


class Row(NamedTuple):
    """One row of a table."""

    where: int | str  # its number, as a spreadsheet counts, or else a text such as "feature 7"
    cells: list[Cell]  # one for each heading; "" where empty
    problem: str | None = None  # why the cells cannot be trusted
    copied: tuple[int, ...] = ()  # the cells that repeat a merged one, or stood as ditto marks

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
    rows_above: list[int] = field(default_factory=list)  # of data, but over the headings
    has_blocks: bool = False  # the file has several rows of headings, which differ
    encoding_doubt: str | None = None  # a warning, which a refusal of the headings gives too

    def column(self, index: int) -> list[Cell]:
        return [row.cells[index] for row in self.rows]

    def holds_data(self, index: int) -> bool:
        return not all(is_empty(row.cells[index]) for row in self.rows)

    def decimal_mark(self, ceilings: dict[int, float]) -> str | None:
        """Return the mark that the numeric columns prove, given the greatest each can hold."""
        columns = {index: set(self.column(index)) for index in ceilings}
        marks = {m for index, top in ceilings.items() for m in proven_marks(columns[index], top)}
        if not marks and self.separator == ",":
            cells = itertools.chain(*columns.values())
            marks = set() if any("," in as_text(cell) for cell in cells) else {"."}
        return marks.pop() if len(marks) == 1 else None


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
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return _as_hours(value) or str(value)
    return "" if value is None else str(value)


def _as_hours(value: datetime.date | datetime.time | datetime.timedelta) -> str | None:
    """Return a spreadsheet's time as H:MM:SS. That is how one keeps an angle typed as 44:10:27."""
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(_SPREADSHEET_EPOCHS[0], value)
    if isinstance(value, datetime.date):
        moment = datetime.datetime.fromisoformat(value.isoformat()).replace(tzinfo=None)
        spans = [moment - epoch for epoch in _SPREADSHEET_EPOCHS]
        if (value := min(spans, key=abs)).days not in range(16):
            return None
    minutes, seconds = divmod(round(abs(value.total_seconds()), 4), 60)
    sign = "-" * (value.total_seconds() < 0)
    return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:07.4f}".rstrip("0").rstrip(".")


def too_many_rows(name: str, max_rows: int) -> InputError:
    return file_error(name, f"more than {max_rows:,} rows, which is the limit")


def check_extent(name: str, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise file_error(name, f"the limit is {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells")
