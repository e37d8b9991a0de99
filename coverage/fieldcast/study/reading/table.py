"""The one reader of users' tables: delimited text, workbooks, point layers and DataFrames."""

import csv
import io
import itertools
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fieldcast.study.reading.files import (
    MAX_TRANSMITTERS,
    decode,
    file_error,
    guess_warning,
    open_zip,
    read_bytes,
)
from fieldcast.study.reading.sheet import (
    HEADING_WITHIN_ROWS,
    IsHeading,
    Row,
    Sheet,
    build_sheet,
    heading_score,
    to_cell,
    too_many_rows,
)
from fieldcast_base.errors import InputError, Problem
from fieldcast_base.text import printable

FRAME_NAME = "DataFrame"
_SEPARATORS = ",;\t| "
OLD_OFFICE, ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
_LAYERS = (b"SQLite format 3\0", b"\0\0\x27\x0a")  # GeoPackage, shapefile


def read_table(
    source: Any,
    is_heading: IsHeading,
    *,
    encoding: str | None = None,
    layer: str | None = None,
    max_rows: int = MAX_TRANSMITTERS,
) -> Sheet:
    """Read a table, whose format is told from its content.

    Parameters
    ----------
    source : path, DataFrame or GeoDataFrame
        CSV or other delimited text, xlsx, GeoPackage, shapefile, GeoJSON, KML or KMZ.
    is_heading : callable
        Says whether a text is a heading that the caller knows. The row with most of them is
        taken as the headings.
    encoding : str, optional
        Of a text file that has no byte-order mark.
    layer : str, optional
        The worksheet or layer, where there are several.
    max_rows : int
        A longer table is refused.
    """
    if is_frame(source):
        return read_frame(source, max_rows)
    path = Path(source)
    data, name = read_bytes(path), printable(path.name)
    if data.startswith(OLD_OFFICE) or (name.lower().endswith(".xls") and _is_other_xls(data)):
        raise file_error(name, "an old (.xls) or encrypted Excel file; save it as xlsx or CSV")
    if data.startswith((ZIP, *_LAYERS)):
        try:
            return _read_binary(path, data, is_heading, encoding, layer, max_rows)
        except InputError:
            raise
        except Exception as error:  # the libraries raise all kinds for a damaged file
            reason = printable(str(error))[:200]
            raise file_error(name, f"the file is damaged ({reason})") from None
    text, guessed = decode(data, name, encoding or _declared_encoding(data))
    start = text.lstrip()[:2000]
    if re.match(r"\{\s*\"|\[\s*[{\]]", start) or (start.startswith("<") and "<kml" in start):
        from fieldcast.study.reading import layers

        read = layers.read_kml if start.startswith("<") else layers.read_json
        sheet = read(name, text, max_rows)
    else:
        sheet = read_delimited(name, text, is_heading, max_rows)
    sheet.warnings += [guess_warning(name)] * guessed
    return sheet


def _is_other_xls(data: bytes) -> bool:
    """Recognise the HTML and XML that programs export as .xls."""
    return data[:200].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \r\n\t").startswith(b"<")


def _declared_encoding(data: bytes) -> str | None:
    match = re.match(rb"<\?xml[^>]{0,80}encoding=[\"']([\w-]+)", data)
    return match[1].decode() if match else None


def _read_binary(
    path: Path,
    data: bytes,
    is_heading: IsHeading,
    encoding: str | None,
    layer: str | None,
    max_rows: int,
) -> Sheet:
    from fieldcast.study.reading import layers

    name = printable(path.name)
    if data.startswith(_LAYERS):
        return layers.read_layer(path, name, encoding, layer, max_rows)
    archive = open_zip(data, name)
    if "xl/workbook.xml" in archive.namelist():
        from fieldcast.study.reading.workbook import read_workbook

        return read_workbook(name, data, is_heading, layer, max_rows)
    if members := _ending(archive, ".kml"):
        return layers.read_kml(name, decode(archive.read(members[0]), name).text, max_rows)
    if len(members := _ending(archive, ".shp")) == 1:
        return layers.read_zipped_shapefile(archive, members[0], name, encoding, max_rows)
    raise file_error(name, "the archive holds no table", "xlsx, KMZ, or one zipped shapefile")


def _ending(archive: zipfile.ZipFile, suffix: str) -> list[str]:
    return [n for n in archive.namelist() if n.lower().endswith(suffix) and "__MACOSX" not in n]


def read_delimited(name: str, text: str, is_heading: IsHeading, max_rows: int) -> Sheet:
    if stated := re.match(r'"?sep=(.)"?[,;\t ]*\n', text, re.IGNORECASE):
        # A spreadsheet hides this line, so it is not counted as a row.
        separator, text = stated[1], text[stated.end() :]
        if separator == '"':
            raise file_error(name, "a quotation mark cannot be the separator")
    else:
        separator = max(_SEPARATORS, key=lambda s: _score(text[:100_000], s, is_heading))
    return build_sheet(name, _records(name, text, separator), is_heading, max_rows, separator)


def _reader(text: str, separator: str, strict: bool = False) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)


def _score(text: str, separator: str, is_heading: IsHeading) -> float:
    if separator == " " and re.search(r"[;\t|]|,.*,|[^\W\d] *, +[^\W\d]| , ", text):
        return -1  # the words of a title or a heading would pass for columns
    records = itertools.islice(filter(any, _reader(text, separator)), HEADING_WITHIN_ROWS)
    scores = (heading_score(cells, is_heading) + len(cells) / 1e6 for cells in records)
    return max(scores, default=0)


def _records(name: str, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    number, spanning = 0, 0
    quoted = '"' in text
    try:
        for number, cells in enumerate(_reader(text, separator), 1):
            if quoted and not spanning and "\n" in "".join(cells):
                spanning = number
            yield number, cells
        if spanning:  # a stray quotation mark swallows the rows after it; only `strict` notices
            number = 0
            for _ in _reader(text, separator, strict=True):
                number += 1
    except csv.Error:
        reason = "a quotation mark is not closed, or a cell is too long"
        raise InputError(Problem(reason, name, number + 1)) from None


def is_frame(value: Any) -> bool:
    return hasattr(value, "itertuples") and hasattr(value, "columns")


def read_frame(frame: Any, max_rows: int) -> Sheet:
    """Read a DataFrame without importing pandas. A named index is a column, and NaN is empty."""
    if len(frame) > max_rows:
        raise too_many_rows(FRAME_NAME, max_rows)
    labels = [f"index {label!r}" for label in frame.index.tolist()]
    if named := [n for n in frame.index.names if n is not None and n not in frame.columns]:
        frame = frame.reset_index(level=named)
    sheet, columns = Sheet(FRAME_NAME, [], []), list(frame.items())
    if geometry := getattr(frame, "active_geometry_name", None):
        points = frame.geometry
        if not (points.geom_type.dropna() == "Point").all():
            raise file_error(FRAME_NAME, "not every geometry is one point")
        columns = [("x", points.x), ("y", points.y), *(c for c in columns if c[0] != geometry)]
        sheet.has_geometry, sheet.crs = True, points.crs.to_string() if points.crs else None
    sheet.headings = [" ".join(str(heading).split()) for heading, _ in columns]
    for label, *cells in zip(labels, *(_cells(column) for _, column in columns), strict=True):
        sheet.is_filled.append(cells.count("") < len(cells))
        if sheet.is_filled[-1]:
            sheet.rows.append(Row(label, cells))
    return sheet


def _cells(column: Any) -> list[Any]:
    if column.dtype == "float32":  # must keep the digits that it shows
        column = column.astype(str).astype(float)
    pairs = zip(column.tolist(), column.isna(), strict=True)
    return ["" if is_missing else to_cell(value) for value, is_missing in pairs]
