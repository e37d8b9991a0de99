"""Gives the cells of xlsx, ods and xls workbooks. It is run as a script, in a process of its own.

A small damaged workbook can make a library take gigabytes, or abort. Here that ends only this
process. For the same reason, this module imports nothing of the package.
"""

import contextlib
import datetime
import io
import pickle
import re
import sys
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

MAX_MEMORY_BYTES = 2_000_000_000

Merged = tuple[tuple[int, int], tuple[int, int]]  # first and last row and column, from 0
Page = tuple[str, bool, list[list[Any]] | None, list[Merged]]  # title, is visible, rows, merged

_ERROR = re.compile(rb"""(<(?:\w+:)?c\b[^<>]*\bt=["'])e(["'])""")
_UNSAVED = re.compile(
    rb"<((?:\w+:)?)c\b([^<>]*)>\s*<\1f\b[^<>]*?(?:/>|>([^<>]*)</\1f>)\s*"
    rb"(?:<\1v\s*/>|<\1v>\s*</\1v>)?\s*</\1c>"
)
_TYPE = re.compile(rb"""\bt=["'](\w+)["']""")
_DURATION = re.compile(r"(-?)PT(\d+)H(\d+)M([\d.]+)S")
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def pages(data: bytes, kind: str, max_cells: int) -> list[Page]:
    """Return every worksheet. One that spans more than `max_cells` has None for its rows."""
    if kind == "xls":
        return list(_xls_pages(data))
    import python_calamine

    archive = zipfile.ZipFile(io.BytesIO(data))
    book = python_calamine.load_workbook(
        _with_errors_as_text(archive) if kind == "xlsx" else io.BytesIO(data)
    )
    found: list[Page] = []
    for about in book.sheets_metadata:
        if about.typ != python_calamine.SheetTypeEnum.WorkSheet:
            continue
        rows, merged = None, []
        try:
            page = book.get_sheet_by_name(about.name)
            last_row, last_column = page.end or (0, 0)
            if (last_row + 1) * (last_column + 1) <= max_cells:
                rows, merged = page.to_python(skip_empty_area=False), page.merged_cell_ranges or []
        except python_calamine.CalamineError as error:
            if "limit" not in str(error):
                raise
        is_visible = about.visible == python_calamine.SheetVisibleEnum.Visible
        found.append((about.name, is_visible, rows, merged))
    if kind == "ods":
        _add_ods_marks(archive, {page[0]: page for page in found})
    return found


def _with_errors_as_text(archive: zipfile.ZipFile) -> io.BytesIO:
    """calamine gives #DIV/0!, and a formula that was never calculated, as an empty cell."""
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as changed:
        for member in dict.fromkeys(archive.namelist()):
            xml = archive.read(member)
            if "worksheets/" in member:
                xml = _UNSAVED.sub(_formula_as_text, _ERROR.sub(rb"\1str\2", xml))
            changed.writestr(member, xml)
    copy.seek(0)
    return copy


def _formula_as_text(match: re.Match[bytes]) -> bytes:
    prefix, attributes, formula = match.groups(b"")
    if _TYPE.findall(attributes) == [b"str"]:  # it was calculated, and gave ""
        return match[0]
    parts = (prefix, _TYPE.sub(b"", attributes), prefix, formula, prefix, prefix)
    return b'<%sc%s t="str"><%sv>=%s</%sv></%sc>' % parts


def _add_ods_marks(archive: zipfile.ZipFile, by_title: dict[str, Page]) -> None:
    """Add the merged ranges, errors, long times and unsaved formulas, which calamine leaves out."""
    for table in ElementTree.fromstring(archive.read("content.xml")).iter(_TABLE + "table"):
        _, _, rows, merged = by_title.get(table.get(_TABLE + "name", ""), ("", False, None, []))
        row = 0
        for line in table.iter(_TABLE + "table-row") if rows else ():
            column, height = 0, int(line.get(_TABLE + "number-rows-repeated", 1))
            for cell in line:
                down, across, width = (
                    int(cell.get(f"{_TABLE}number-{name}", 1))
                    for name in ("rows-spanned", "columns-spanned", "columns-repeated")
                )
                if down * across > 1:
                    merged.append(((row, column), (row + down - 1, column + across - 1)))
                if rows and (mark := _ods_mark(cell)):
                    for cells in rows[row : row + height]:
                        count = min(width, 256)
                        cells += [""] * (min(column + count, 20_000) - len(cells))
                        cells[column : column + count] = [mark] * count
                column += width
            row += height


def _ods_mark(cell: ElementTree.Element) -> str | None:
    types = [value for name, value in cell.items() if name.endswith("}value-type")]
    if "error" in types:
        return "#VALUE!"
    if "time" in types and (time := _DURATION.fullmatch(cell.get(_OFFICE + "time-value", ""))):
        return f"{time[1]}{time[2]}:{time[3]}:{time[4]}"
    return None if types or len(cell) else cell.get(_TABLE + "formula")


def _xls_pages(data: bytes) -> Iterator[Page]:
    import xlrd  # calamine does not show the error cells of this format

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
        if cell.ctype == xlrd.XL_CELL_DATE and abs(cell.value) < 16:
            return datetime.timedelta(days=cell.value)
        if cell.ctype == xlrd.XL_CELL_DATE:
            with contextlib.suppress(OverflowError, ValueError):
                return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    for page in book.sheets():
        merged = [((r, c), (r_end - 1, c_end - 1)) for r, r_end, c, c_end in page.merged_cells]
        rows = [[value(cell) for cell in row] for row in page.get_rows()]
        yield page.name, page.visibility == 0, rows, merged


def main() -> None:
    """Read a workbook from standard input, and write its pages, or else why it cannot be read."""
    data, kind, limit_bytes = sys.stdin.buffer.read(), sys.argv[1], MAX_MEMORY_BYTES
    if kind == "xls":  # it is not compressed, and xlrd follows a damaged one round for ever
        limit_bytes = min(100_000_000 + 100 * len(data), limit_bytes)
    with contextlib.suppress(ImportError, ValueError, OSError):  # only Linux enforces it
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (limit_bytes, limit_bytes))
    result: list[Page] | str
    try:
        result = pages(data, kind, int(sys.argv[2]))
    except ImportError:
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        result = str(error) or type(error).__name__
    sys.stdout.buffer.write(pickle.dumps(result))


if __name__ == "__main__":
    main()
