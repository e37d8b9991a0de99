"""Writes grids of cells as the files that people save."""

import csv
import datetime
import io
import zipfile
from xml.sax.saxutils import escape

import openpyxl
import xlwt

ABOVE, LEFT = object(), object()  # a cell that is merged with that neighbour


def merged_ranges(grid):
    for top, row in enumerate(grid):
        for left, cell in enumerate(row):
            bottom, right = top, left
            while row[right + 1 : right + 2] == [LEFT]:
                right += 1
            while bottom + 1 < len(grid) and grid[bottom + 1][left : left + 1] == [ABOVE]:
                bottom += 1
            if cell not in (ABOVE, LEFT) and (bottom, right) != (top, left):
                yield top, bottom, left, right


def plain(grid):
    return [["" if cell in (ABOVE, LEFT) else cell for cell in row] for row in grid]


def as_csv(grid, separator=","):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(plain(grid))
    return text.getvalue().encode()


def as_xlsx(grid, **other_pages):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for page, cells in [
        (book.active, grid),
        *((book.create_sheet(t), g) for t, g in other_pages.items()),
    ]:
        for row in plain(cells):
            page.append([None if cell == "" else cell for cell in row])
    for top, bottom, left, right in merged_ranges(grid):
        book.active.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.save(data)
    return data.getvalue()


def as_xls(grid):
    book, data = xlwt.Workbook(), io.BytesIO()
    page = book.add_sheet("Sheet")
    for r, row in enumerate(plain(grid)):
        for c, cell in enumerate(row):
            if isinstance(cell, datetime.timedelta):
                style = xlwt.easyxf(num_format_str="[h]:mm:ss")
                page.write(r, c, cell.total_seconds() / 86_400, style)
            elif cell == "#DIV/0!":
                page.row(r).set_cell_error(c, cell)
            elif cell != "":
                page.write(r, c, cell)
    for span in merged_ranges(grid):
        page.merge(*span)
    book.save(data)
    return data.getvalue()


def as_ods(grid):
    spans = {(t, left): (b - t + 1, r - left + 1) for t, b, left, r in merged_ranges(grid)}

    def xml(cell, down=1, across=1):
        if cell in (ABOVE, LEFT):
            return "<table:covered-table-cell/>"
        if isinstance(cell, datetime.timedelta):
            minutes, seconds = divmod(int(cell.total_seconds()), 60)
            value = (
                f'"time" office:time-value="PT{minutes // 60:02}H{minutes % 60:02}M{seconds:02}S"'
            )
        elif cell == "#DIV/0!":
            value = '"string" office:string-value="" calcext:value-type="error"'
        else:
            value = '"string"' if isinstance(cell, str) else f'"float" office:value="{cell}"'
        return (
            "<table:table-cell/>"
            if cell == ""
            else (
                f'<table:table-cell office:value-type={value} table:number-rows-spanned="{down}" '
                f'table:number-columns-spanned="{across}"><text:p>{escape(str(cell))}</text:p>'
                "</table:table-cell>"
            )
        )

    rows = (
        "".join(xml(cell, *spans.get((r, c), ())) for c, cell in enumerate(row or [""]))
        for r, row in enumerate(grid)
    )
    spaces = "".join(
        f' xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "calcext")
    )
    content = (
        f"<office:document-content{spaces}><office:body><office:spreadsheet><table:table "
        f'table:name="Sheet">{"".join(f"<table:table-row>{r}</table:table-row>" for r in rows)}'
        "</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped(
        {"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content}
    )


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def unzipped(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


WORKBOOKS = {"xlsx": as_xlsx, "xls": as_xls, "ods": as_ods}
