"""The one reader of users' tables: delimited text, workbooks, point layers and DataFrames."""

import csv
import io
import itertools
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fieldcast.study.reading.files import (
    MAX_TRANSMITTERS,
    decode,
    encoding_doubt,
    file_error,
    gunzip,
    open_zip,
    read_bytes,
)
from fieldcast.study.reading.headings import key
from fieldcast.study.reading.layout import build_sheet, heading_score
from fieldcast.study.reading.sheet import (
    HEADING_WITHIN_ROWS,
    MAX_CELLS,
    IsHeading,
    Row,
    Sheet,
    TableSettings,
    check_extent,
    to_cell,
    too_many_rows,
)
from fieldcast_base.errors import InputError, Problem
from fieldcast_base.text import folded, printable, shown, some

FRAME_NAME = "DataFrame"
TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods", ".txt", ".dbf")
LAYER_SUFFIXES = (".shp", ".gpkg", ".geojson", ".json", ".kml")
_SEPARATORS = ",;\t| "
OLD_OFFICE, ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
_GZIP = b"\x1f\x8b\x08"
_LAYERS = (b"SQLite format 3\0", b"\0\0\x27\x0a")  # GeoPackage, shapefile
_ABOUT = re.compile(r"read.?me|licen[cs]e|lisez|meta.?data", re.IGNORECASE)


def read_table(
    source: Any,
    is_heading: IsHeading,
    settings: TableSettings | None = None,
    *,
    max_rows: int = MAX_TRANSMITTERS,
) -> Sheet:
    """Read a table, whose format is told from its content.

    Parameters
    ----------
    source : path, DataFrame or GeoDataFrame
        Delimited text, a workbook, dBase, GeoPackage, shapefile, GeoJSON or KML; also zipped.
    is_heading : callable
        Says whether a text is a heading that the caller knows. The row with most of them is
        taken as the headings.
    settings : TableSettings, optional
        Its encoding, its layer and the headings that it maps are used here.
    max_rows : int
        A longer table is refused.
    """
    if is_frame(source):
        return read_frame(source, max_rows)
    path, settings = Path(source), settings or TableSettings()
    mapped = set(map(key, settings.mapped_headings()))
    reader = _FileReader(lambda text: is_heading(text) or key(text) in mapped, settings, max_rows)
    return reader.read(printable(path.name), read_bytes(path), path)


@dataclass(frozen=True)
class _FileReader:
    """Hands the bytes of a file, or of a file in an archive, to the reader of their format."""

    is_heading: IsHeading
    settings: TableSettings
    max_rows: int

    def read(self, name: str, data: bytes, path: Path | None) -> Sheet:
        """Read a file. One that was in an archive has no `path`, and may not be one itself."""
        if name.lower().endswith(".xls") and _is_other_xls(data):
            raise file_error(name, "this is a web page or XML; save it as xlsx or CSV")
        is_dbase = name.lower().endswith(".dbf") and b"\0" in data[:32]
        if not is_dbase and not data.startswith((OLD_OFFICE, ZIP, _GZIP, *_LAYERS)):
            return self._text(name, data)
        try:
            return self._binary(name, data, path)
        except (InputError, ImportError):
            raise
        except Exception as error:  # the libraries raise all kinds for a damaged file
            reason = printable(str(error))[:200]
            raise file_error(name, f"the file is damaged ({reason})") from None

    def _text(self, name: str, data: bytes) -> Sheet:
        encoding = self.settings.encoding
        text, guessed = decode(data, name, encoding or _declared_encoding(data))
        start = text.lstrip()[:2000]
        if re.match(r"\{\s*\"|\[\s*[{\]]", start) or (start.startswith("<") and "<kml" in start):
            from fieldcast.study.reading import layers

            read = layers.read_kml if start.startswith("<") else layers.read_json
            sheet = read(name, text, self.max_rows)
        else:
            sheet = read_delimited(name, text, self.is_heading, self.max_rows)
        if guessed:
            setting = self.settings.names.get("encoding")
            sheet.encoding_doubt = encoding_doubt(data, setting, encoding)
            sheet.warnings.append(f"{name}: {sheet.encoding_doubt}")
        return sheet

    def _binary(self, name: str, data: bytes, path: Path | None) -> Sheet:
        from fieldcast.study.reading import layers
        from fieldcast.study.reading.workbook import read_workbook

        archive = open_zip(data, name) if data.startswith(ZIP) else None
        members = archive.namelist() if archive else []
        kinds = {"xlsx": "xl/workbook.xml" in members, "ods": "content.xml" in members}
        kinds["xls"] = data.startswith(OLD_OFFICE)
        if kind := next(filter(kinds.get, kinds), None):
            return read_workbook(name, data, kind, self.is_heading, self.settings, self.max_rows)
        if "xl/workbook.bin" in members:
            raise file_error(name, "a binary workbook (.xlsb); save it as xlsx or CSV")
        if path is None:
            raise file_error(name, "an archive inside an archive, or not what its name says")
        if archive:
            return self._member(name, archive)
        if data.startswith(_GZIP):
            return self.read(name, gunzip(data, name), None)
        return layers.read_layer(path, name, self.settings, self.max_rows)

    def _member(self, name: str, archive: zipfile.ZipFile) -> Sheet:
        from fieldcast.study.reading import layers

        members, asked = table_members(archive.namelist()), folded(self.settings.layer or "")
        if not members:
            raise file_error(name, "the archive holds no table", "CSV, a workbook or a point layer")
        named = [m for m in members if asked in map(folded, (m, Path(m).name, Path(m).stem))]
        usual = [m for m in members if m.lower() == "doc.kml"]
        if len(chosen := named or usual or members) > 1:
            advice = self.settings.advice("layer", "choose one with {}") or "unzip the one to read"
            reason = f"the archive holds several tables; {advice}: {some(map(shown, chosen), 20)}"
            raise file_error(name, reason)
        member = chosen[0]
        reader = replace(self, settings=replace(self.settings, layer=None)) if named else self
        if member.lower().endswith((".shp", ".gpkg", ".dbf")):
            sheet = layers.read_zipped_layer(archive, member, name, reader.settings, self.max_rows)
        else:
            sheet = reader.read(name, archive.read(member), None)
        if not named and (others := [shown(other) for other in members if other != member]):
            sheet.warnings.append(f"{name}: read {shown(member)}, and not {some(others)}")
        return sheet


def table_members(names: list[str]) -> list[str]:
    """Return the members of an archive that may be tables."""
    lower = {name.lower() for name in names}
    found = [
        name
        for name in names
        if name.lower().endswith(TABLE_SUFFIXES + LAYER_SUFFIXES)
        and "__MACOSX" not in name
        and not (name.lower().endswith(".dbf") and name.lower()[:-4] + ".shp" in lower)
    ]
    return [name for name in found if not _ABOUT.search(Path(name).name)] or found


def _is_other_xls(data: bytes) -> bool:
    """Recognise the HTML and XML that programs export as .xls."""
    return data[:200].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \r\n\t").startswith(b"<")


def _declared_encoding(data: bytes) -> str | None:
    match = re.match(rb"<\?xml[^>]{0,80}encoding=[\"']([\w-]+)", data)
    return match[1].decode() if match else None


def read_delimited(name: str, text: str, is_heading: IsHeading, max_rows: int) -> Sheet:
    if stated := re.match(r'"?sep=(.)"?[,;\t ]*\n', text, re.IGNORECASE):
        # A spreadsheet hides this line, so it is not counted as a row.
        separator, text = stated[1], text[stated.end() :]
        if separator == '"':
            raise file_error(name, "a quotation mark cannot be the separator")
    else:
        separator = max(_SEPARATORS, key=lambda s: _score(text[:100_000], s, is_heading))
    if text.count("\n") + text.count(separator) * (separator != " ") > MAX_CELLS:
        raise file_error(name, f"more than {MAX_CELLS:,} cells, which is the limit")
    if text.count("\n") > max_rows:
        _check_length(name, _records(name, text, separator), is_heading, max_rows)
    return build_sheet(name, _records(name, text, separator), is_heading, max_rows, separator)


def _check_length(
    name: str, records: Iterator[tuple[int, list[str]]], is_heading: IsHeading, max_rows: int
) -> None:
    """Refuse too long a table before its cells are kept."""
    filled = (cells for _, cells in records if any(cells))
    scores = [heading_score(c, is_heading) for c in itertools.islice(filled, HEADING_WITHIN_ROWS)]
    count = len(scores) - 1 - scores.index(max(scores)) if scores else 0
    if count + sum(1 for _ in itertools.islice(filled, max_rows + 1)) > max_rows:
        raise too_many_rows(name, max_rows)


def _reader(text: str, separator: str, strict: bool = False) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)


def _score(text: str, separator: str, is_heading: IsHeading) -> float:
    if separator == " " and re.search(r"[;\t|]|,.*,|[^\W\d] *, +[^\W\d]| , ", text):
        return -1  # the words of a title or a heading would pass for columns
    records = itertools.islice(filter(any, _reader(text, separator)), HEADING_WITHIN_ROWS)
    scores = (heading_score(cells, is_heading) + len(cells) / 1e6 for cells in records)
    try:
        return max(scores, default=0)
    except csv.Error:
        return -1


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
    check_extent(FRAME_NAME, len(frame), len(frame.columns))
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
