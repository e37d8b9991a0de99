"""Reads a worksheet of an xlsx workbook."""

import io
import itertools
import re
import warnings
from collections.abc import Iterator
from typing import Any

import openpyxl

from fieldcast.study.reading.files import file_error, open_zip
from fieldcast.study.reading.sheet import (
    HEADING_WITHIN_ROWS,
    MAX_CELLS,
    IsHeading,
    Sheet,
    build_sheet,
    heading_score,
    too_many_rows,
)
from fieldcast_base.errors import suggestion
from fieldcast_base.text import shown, spelled_as

_ROW_WITH_VALUE = re.compile(rb"</(?:\w+:)?c>(?:<[^<>]*/>|\s)*+</(?:\w+:)?row>")


def read_workbook(
    name: str, data: bytes, is_heading: IsHeading, title: str | None, max_rows: int
) -> Sheet:
    """Read the named worksheet, or else the visible one with most known headings."""
    has_formulas = _inspect(name, data, max_rows)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        titles = [page.title for page in book.worksheets]
        others: list[str] = []
        if title is None:
            visible = [page for page in book.worksheets if page.sheet_state == "visible"]
            scores = {page.title: _score(page, is_heading) for page in visible}
            title = max(scores, key=scores.__getitem__)
            others = [other for other, score in scores.items() if other != title and score > 2]
        elif (title := spelled_as(title, titles)) not in titles:
            raise file_error(name, f"no worksheet {shown(title)}; {suggestion(title, titles)}")
        rows = _rows(book[title])
        if has_formulas:
            formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[title]
            rows = map(_with_unsaved_formulas, _cells(book[title]), _rows(formulas))
        sheet = build_sheet(name, enumerate(rows, 1), is_heading, max_rows)
    if others:
        sheet.warnings.append(
            f"{name}: read the worksheet {shown(title)}, and not {', '.join(map(shown, others))}; "
            "the key `layer` chooses another"
        )
    return sheet


def _inspect(name: str, data: bytes, max_rows: int) -> bool:
    """Refuse a worksheet past the limits without parsing it, and say if there are formulas."""
    archive, has_formulas = open_zip(data, name), False
    for member in archive.namelist():
        if not member.endswith((".xml", ".rels")):
            continue
        xml = archive.read(member)
        if b"<!ENTITY" in xml:
            raise file_error(name, "XML entities are not allowed in a workbook")
        if "worksheets/" in member:
            if sum(1 for _ in _ROW_WITH_VALUE.finditer(xml)) > max_rows + HEADING_WITHIN_ROWS:
                raise too_many_rows(name, max_rows)
            if xml.count(b"<c") > MAX_CELLS:
                raise file_error(name, f"more than {MAX_CELLS:,} cells, which is the limit")
            has_formulas |= re.search(rb"<(\w+:)?f[ >]", xml) is not None
    return has_formulas


def _cells(page: Any, values_only: bool = False) -> Iterator[Any]:
    page.reset_dimensions()  # some programs write wrong ones, which would hide rows
    rows: Iterator[Any] = page.iter_rows(values_only=values_only)
    return rows


def _rows(page: Any) -> Iterator[Any]:
    return _cells(page, values_only=True)


def _score(page: Any, is_heading: IsHeading) -> int:
    top = itertools.islice(_rows(page), HEADING_WITHIN_ROWS)
    return max((heading_score(row, is_heading) for row in top), default=0)


def _with_unsaved_formulas(cells: Any, formulas: Any) -> list[Any]:
    """Show a formula that was never calculated as its text, so that it is not taken as empty."""
    return [
        formula if cell.value is None and cell.data_type != "str" else cell.value
        for cell, formula in zip(cells, formulas, strict=True)
    ]
