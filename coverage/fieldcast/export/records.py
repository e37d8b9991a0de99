"""Text for output files: names made safe, XML elements, and whole JSON and CSV files."""

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from fieldcast._version import __version__
from fieldcast_base.text import printable
from fieldcast_terrain.grid import RasterGrid

FORMAT_VERSION = 1  # of every stored result; raised only when an older reader would misread one
_LIKE_AN_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")  # a workbook reads _x0041_ as A
_FORMULA = re.compile(r"(?![+-]\d+([.,]\d+)?$)[=+\-@]")  # a bare number is none


def header(command: str) -> dict[str, Any]:
    """Return the keys that every JSON file starts with, in this format and all later ones."""
    return {"format_version": FORMAT_VERSION, "version": __version__, "command": command}


def write_json(path: Path, content: Any) -> None:
    text = json.dumps(content, indent=2, ensure_ascii=False) + "\n"
    path.write_text(text, encoding="utf-8", errors="replace")


def write_rows(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write a CSV whose columns are the keys of the first row."""
    write_csv(path, list(rows[0]), ([row[key] for key in rows[0]] for row in rows))


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a table that a spreadsheet opens as UTF-8, and in which it finds no formula."""
    text = io.StringIO(newline="")
    writer = csv.writer(text)
    writer.writerow(map(_cell, columns))
    writer.writerows(map(_cell, row) for row in rows)
    # The byte-order mark trips plain scripts, so only text that needs it gets one.
    path.write_bytes(text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig"))


def write_workbook(path: Path, title: str, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write the same table as `write_rows` to an Excel workbook, in which all text stays text."""
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Font

    book = Workbook()
    sheet, columns = book.worksheets[0], list(rows[0])
    sheet.title, sheet.freeze_panes = title, f"{chr(ord('B') + columns.index('name'))}2"
    for row, values in enumerate([columns, *([r[key] for key in columns] for r in rows)], 1):
        for column, value in enumerate(values, 1):
            cell = sheet.cell(row, column)
            if isinstance(value, str):
                cell.value = _LIKE_AN_ESCAPE.sub("_x005F_", plain(value))
                cell.data_type, cell.quotePrefix = "s", True  # even once it has been edited
            else:
                cell.value = value
                cell.number_format = "#,##0.0" if isinstance(value, float) else "0"
    for heading, key in zip(sheet[1], columns, strict=True):
        heading.font, heading.alignment = Font(bold=True), Alignment(wrap_text=True, vertical="top")
        width = {"scope": 9, "index": 7, "name": 26}.get(key, max(map(len, key.split())) + 3)
        sheet.column_dimensions[heading.column_letter].width = width
    sheet.row_dimensions[1].height = 48
    book.save(path)


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = plain(value)
    return "'" + text if _FORMULA.match(text) else text


def plain(text: object) -> str:
    return printable(str(text)).strip()


def shortened(text: object, length: int) -> str:
    words = plain(text)
    return words if len(words) <= length else words[: length - 1] + "…"


def threshold_key(percent: float) -> str:
    return f"{percent:g}"


def child(parent: Element, tag: str, text: object = None, /, **attributes: object) -> Element:
    element = SubElement(parent, tag, {key: plain(value) for key, value in attributes.items()})
    element.text = None if text is None else plain(text)
    return element


def xml_text(root: Element) -> str:
    indent(root, " ")
    return tostring(root, encoding="unicode") + "\n"


def describe_grid(grid: RasterGrid) -> dict[str, Any]:
    return {
        "crs": grid.crs.to_string(),
        "bounds": list(grid.bounds),
        "width": grid.width,
        "height": grid.height,
        "resolution_m": round(grid.cell_m, 3),
    }
