"""Reads a worksheet of an xlsx, ods or xls workbook, with its merged cells filled in."""

import itertools
import os
import pickle
import re
import subprocess
import sys
from collections import defaultdict
from typing import Any

from fieldcast.study.reading import workbook_cells
from fieldcast.study.reading.files import file_error, open_zip
from fieldcast.study.reading.layout import build_sheet, heading_score
from fieldcast.study.reading.sheet import (
    HEADING_WITHIN_ROWS,
    MAX_CELLS,
    IsHeading,
    Sheet,
    TableSettings,
    too_many_rows,
)
from fieldcast.study.reading.workbook_cells import Merged, Page
from fieldcast_base.errors import suggestion
from fieldcast_base.text import printable, shown, some, spelled_as

_LONGEST_S = 120
_MOST_PAGES_SEARCHED = 100
_REPEATED = re.compile(rb'[^<>]{0,500}number-rows-repeated="(\d{1,18})')
_ROW_WITH_VALUE = re.compile(rb"</(?:\w+:)?c>(?:<[^<>]*/>|\s)*+</(?:\w+:)?row>")


def read_workbook(
    name: str, data: bytes, kind: str, is_heading: IsHeading, settings: TableSettings, max_rows: int
) -> Sheet:
    """Read the worksheet that is named, or else the visible one with most known headings."""
    if kind != "xls":
        _check_limits(name, data, max_rows)
    pages = {page[0]: page for page in _pages(name, data, kind)}
    if not pages:
        raise file_error(name, "the workbook has no worksheet")
    if (title := settings.layer) is None:
        searched = itertools.islice(pages.items(), _MOST_PAGES_SEARCHED)
        ranks = {title: (page[1], _score(page, is_heading)) for title, page in searched}
        title = max(ranks, key=ranks.__getitem__)
    elif (title := spelled_as(title, pages)) not in pages:
        raise file_error(name, f"no worksheet {shown(title)}; {suggestion(title, pages)}")
    _, _, rows, merged = pages[title]
    if rows is None:
        reason = f"the worksheet {shown(title)} spans more than {MAX_CELLS:,} cells"
        raise file_error(name, f"{reason}, which is the limit; is there a stray cell far out?")
    copied = _fill_merged(name, rows, merged)
    sheet = build_sheet(name, enumerate(rows, 1), is_heading, max_rows, copied=copied)
    others = [shown(t) for t, page in pages.items() if t != title and _holds_table(page)]
    if others and settings.layer is None:
        advice = settings.advice("layer", "; {} chooses another")
        sheet.warnings.append(
            f"{name}: read the worksheet {shown(title)}, and not {some(others, 20)}{advice}"
        )
    return sheet


def _check_limits(name: str, data: bytes, max_rows: int) -> None:
    """Refuse a worksheet past the limits without parsing it."""
    archive = open_zip(data, name)
    for member in archive.namelist():
        xml = archive.read(member) if member.endswith((".xml", ".rels")) else b""
        if b"<!ENTITY" in xml:
            raise file_error(name, "XML entities are not allowed in a workbook")
        if member == "content.xml" and _ods_rows(xml) > max_rows + HEADING_WITHIN_ROWS:
            raise too_many_rows(name, max_rows)
        if "worksheets/" in member:
            if sum(1 for _ in _ROW_WITH_VALUE.finditer(xml)) > max_rows + HEADING_WITHIN_ROWS:
                raise too_many_rows(name, max_rows)
            if xml.count(b"<c") > MAX_CELLS:
                raise file_error(name, f"more than {MAX_CELLS:,} cells, which is the limit")


def _ods_rows(xml: bytes) -> int:
    """Return the most rows with a value that any worksheet has."""
    most = 0
    for page in xml.split(b"</table:table>"):
        filled = (row for row in page.split(b"<table:table-row") if b"value-type" in row)
        repeats = (_REPEATED.match(row) for row in filled)
        most = max(most, sum(int(match[1]) if match else 1 for match in repeats))
    return most


def _pages(name: str, data: bytes, kind: str) -> list[Page]:
    command = [sys.executable, "-S", "-P", workbook_cells.__file__, kind, str(MAX_CELLS)]
    paths = os.pathsep.join(str(path) for path in sys.path if path)
    try:
        done = subprocess.run(
            command,
            input=data,
            capture_output=True,
            timeout=_LONGEST_S,
            env=os.environ | {"PYTHONPATH": paths},
        )
    except subprocess.TimeoutExpired:
        raise file_error(name, f"reading it takes over {_LONGEST_S} s; save it as CSV") from None
    if b"ModuleNotFoundError" in done.stderr:
        raise ImportError(done.stderr.decode(errors="replace").splitlines()[-1])
    result = "it needs too much memory" if done.returncode else pickle.loads(done.stdout)
    if isinstance(result, str):
        what = "encrypted, damaged or no workbook" if kind == "xls" else "damaged"
        reason = f"the file is {what} ({printable(result)[:200]}); save it as xlsx or CSV"
        raise file_error(name, reason)
    return list(result)


def _top(page: Page) -> list[list[Any]]:
    filled = (row for row in page[2] or () if row.count("") < len(row))
    return list(itertools.islice(filled, HEADING_WITHIN_ROWS))


def _score(page: Page, is_heading: IsHeading) -> int:
    return max((heading_score(row, is_heading) for row in _top(page)), default=page[2] is None)


def _holds_table(page: Page) -> bool:
    return page[2] is None or any(len(row) - row.count("") > 1 for row in _top(page))


def _fill_merged(name: str, rows: list[list[Any]], merged: list[Merged]) -> dict[int, list[int]]:
    """Give each cell of a merged range the value that it shows. Return those cells, by row."""
    copied: dict[int, list[int]] = defaultdict(list)
    count = 0
    width = max(map(len, rows), default=0)
    is_filled = [row.count("") < len(row) for row in rows]
    for (top, left), (bottom, right) in merged:
        if not (0 <= top < len(rows) and 0 <= left < len(rows[top])) or rows[top][left] == "":
            continue
        columns = range(left, min(right + 1, width))
        for index in range(top, min(bottom + 1, len(rows))):
            if (count := count + len(columns) + 1) > MAX_CELLS:
                raise file_error(name, f"more than {MAX_CELLS:,} merged cells, which is the limit")
            if is_filled[index]:  # an empty row inside a range only makes it taller
                rows[index] += [""] * (columns.stop - len(rows[index]))
                rows[index][left : columns.stop] = [rows[top][left]] * len(columns)
                copied[index + 1] += columns[index == top :]
    return copied
