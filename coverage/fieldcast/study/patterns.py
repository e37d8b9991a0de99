"""Reads antenna patterns: MSI/Planet, SPLAT!, Radio Mobile, and lists of attenuations."""

import contextlib
import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fieldcast.study.reading.files import decode, is_file, read_bytes
from fieldcast.study.reading.numbers import PLAIN, CellError
from fieldcast.study.reading.table import OLD_OFFICE, ZIP, read_delimited
from fieldcast_base.errors import InputError
from fieldcast_base.text import printable, shown

MAX_PATTERN_BYTES = 2_000_000
_MOST_LOSS_DB = 400
_LONGEST_LINE = 2000
_NUMBER = re.compile(r"[+-]?(\d{1,20}\.?\d{0,20}|\.\d{1,20})([eE][+-]?\d{1,2})?")
_MSI_SECTION = re.compile(r"(HORIZONTAL|VERTICAL)\b[\s:,;]*(\d{1,6})?[\s,;]*", re.IGNORECASE)
_AZIMUTH = re.compile(r"azimut|angle|bearing|\baz\b", re.IGNORECASE)
_VALUE = re.compile(r"\batt|db|field|gain|loss", re.IGNORECASE)

Doubles = NDArray[np.float64]
Line = tuple[int, str]


class Cut(NamedTuple):
    """One plane of a pattern, by rising azimuth (clockwise) or depression below the horizon."""

    angles_deg: Doubles
    values: Doubles
    is_field: bool = False  # relative field, which is interpolated as such; otherwise gain in dB


@dataclass(frozen=True)
class Pattern:
    """An antenna pattern as its file gives it."""

    horizontal: Cut | None = None
    vertical: Cut | None = None
    rotation_deg: float = 0.0
    tilt_deg: float = 0.0  # mechanical
    tilt_azimuth_deg: float = 0.0


def pattern_files(path: Path) -> list[Path]:
    """Return the files of a pattern. SPLAT!'s two are found from either, or from their stem."""
    if path.suffix.lower() in (".az", ".el"):
        named, stem = [path], str(path)[:-3]
    elif is_file(path):
        return [path]
    else:
        named, stem = [], str(path)
    for suffix in (".az", ".el"):
        if not named or suffix != path.suffix.lower():
            named += [p for p in (Path(stem + suffix), Path(stem + suffix.upper())) if is_file(p)][
                :1
            ]
    return named or [path]


def read_pattern(path: Path) -> Pattern:
    """Read a pattern, whose format is told from its content, or for SPLAT! from its extension."""
    pattern = Pattern()
    for file in pattern_files(path):
        part = _parse(printable(file.name), read_bytes(file, MAX_PATTERN_BYTES))
        if part.horizontal is None:
            pattern = replace(
                part, horizontal=pattern.horizontal, rotation_deg=pattern.rotation_deg
            )
        elif part.vertical is None:
            pattern = replace(pattern, horizontal=part.horizontal, rotation_deg=part.rotation_deg)
        else:
            pattern = part
    return pattern


@functools.lru_cache(maxsize=64)
def _parse(name: str, data: bytes) -> Pattern:
    if data.startswith((OLD_OFFICE, ZIP)):
        raise InputError(f"{name}: a workbook or an archive; save the pattern as CSV or text")
    text = decode(data, name).text.translate(PLAIN)
    numbered = enumerate((line.strip() for line in text.split("\n")), 1)
    lines = [(n, line) for n, line in numbered if line.strip(',;\t "') and line[0] not in "#;!"]
    if not lines:
        raise InputError(f"{name}: the file is empty")
    if max(len(line) for _, line in lines) > _LONGEST_LINE:
        raise InputError(f"{name}: a line is over {_LONGEST_LINE} characters; is this a pattern?")
    if any(_MSI_SECTION.fullmatch(line) for _, line in lines):
        return _msi(name, lines)
    if name.lower().endswith((".az", ".el")):
        return _splat(name, lines)
    if any(_AZIMUTH.search(line) and _VALUE.search(line) for _, line in lines[:20]):
        with contextlib.suppress(LookupError):  # a title, or headings that name no columns
            return _plain_list(name, _two_columns(name, text))
    return _plain_list(name, lines)


def _two_columns(name: str, text: str) -> list[Line]:
    """Return the heading of a table's values, and then its azimuths with their values."""
    sheet = read_delimited(name, text, lambda h: bool(_AZIMUTH.search(h) or _VALUE.search(h)), 9999)
    if sheet.separator == " ":
        raise LookupError("spaces do not show which heading is over which column")
    values = [i for i, heading in enumerate(sheet.headings) if _VALUE.search(heading)]
    angles = [i for i, h in enumerate(sheet.headings) if _AZIMUTH.search(h) and i not in values]
    if angles and len(values) > 1:
        raise InputError(f"{name}: {shown(sheet.headings)}; allowed: one column of values")
    angle, value = angles[0], values[0]
    if problem := next((f"{row.label}: {row.problem}" for row in sheet.rows if row.problem), None):
        raise InputError(f"{name}, {problem}")
    if not sheet.rows:
        raise InputError(f"{name}: there are no rows under the headings")
    for row in sheet.rows:
        for index in (angle, value):
            if _numbers(str(cell := row.cells[index])) is None:
                heading = printable(sheet.headings[index])
                raise InputError(
                    f"{name}, {row.label}: {heading} is {shown(cell)}; allowed: a number"
                )
    rows = [(int(r.label.split()[1]), f"{r.cells[angle]}; {r.cells[value]}") for r in sheet.rows]
    return [(0, f"Values: {sheet.headings[value]}"), *rows]


def _numbers(line: str) -> list[float] | None:
    """Split a line. A comma is a decimal mark where something else separates the numbers."""
    line = line.replace("°", "").strip(",;| \t")
    if '"' in line:
        line = re.sub(r'"([^"]*)"', lambda match: match[1].replace(",", "."), line)
    if re.search(r"[^,\s]\s+[^,\s]|[;|]", line):
        line = re.sub(r"(?<=\d),(?=\d)", ".", line)
    parts = re.split(r"[\s,;|]+", line.strip())
    return [float(part) for part in parts] if all(map(_NUMBER.fullmatch, parts)) else None


def _pairs(name: str, lines: Sequence[Line], low: float, high: float, what: str) -> Cut:
    found: dict[float, float] = {}
    for number, line in lines:
        pair, place = _numbers(line.split("#")[0]), f"{name}, line {number}: {shown(line)}"
        if not pair or len(pair) != 2:
            raise InputError(f"{place}; allowed: an angle and a value")
        if abs(pair[0]) > 360 or not low <= pair[1] <= high:
            raise InputError(f"{place}; allowed: an angle up to 360, and {what}")
        if found.setdefault(pair[0], pair[1]) != pair[1]:
            raise InputError(f"{place}; this angle has another value earlier")
    if len(found) < 2:
        raise InputError(f"{name}: a cut needs at least two angles")
    return Cut(*np.array(sorted(found.items())).T)


def _peak_at_zero(angles_deg: Doubles, gains_db: Doubles) -> Cut:
    # erp_kw is the power at the peak. A cut that misses the peak would count that loss twice.
    return Cut(angles_deg, gains_db - gains_db.max())


def _msi(name: str, lines: list[Line]) -> Pattern:
    marks = [(i, m) for i, (_, line) in enumerate(lines) if (m := _MSI_SECTION.fullmatch(line))]
    cuts: dict[str, Cut] = {}
    for (start, mark), end in zip(marks, [i for i, _ in marks[1:]] + [len(lines)], strict=True):
        body, plane = lines[start + 1 : end], mark[1].upper()
        while mark[2] and len(body) > int(mark[2]) and body[-1][1][0].isalpha():
            body.pop()  # some files put more keys after a cut
        place = f"{name}, line {lines[start][0]}"
        if plane in cuts:
            raise InputError(f"{place}: a second {plane} cut; allowed: one pattern in a file")
        if mark[2] and len(body) != int(mark[2]):
            raise InputError(f"{place}: {plane} announces {mark[2]} lines, but has {len(body)}")
        if not body:
            continue
        angles_deg, loss_db, _ = _pairs(name, body, -_MOST_LOSS_DB, _MOST_LOSS_DB, "a loss in dB")
        # Rounding leaves some files a little under zero.
        if loss_db.min() < -0.5:
            raise InputError(
                f"{place}: {plane} has the value {loss_db.min():g}; "
                "allowed: the loss below the maximum, in dB, which is positive"
            )
        cuts[plane] = _peak_at_zero(angles_deg, -loss_db)
    if not cuts:
        raise InputError(f"{name}: the cuts are empty")
    return Pattern(cuts.get("HORIZONTAL"), cuts.get("VERTICAL"))


def _splat(name: str, lines: list[Line]) -> Pattern:
    is_azimuth = name.lower().endswith(".az")
    number, line = lines[0]
    first = _numbers(line.split("#")[0].replace(",", ".") if is_azimuth else line.split("#")[0])
    if not first or len(first) != (1 if is_azimuth else 2) or max(map(abs, first)) > 360:
        allowed = "the rotation" if is_azimuth else "the mechanical tilt and its azimuth"
        raise InputError(f"{name}, line {number}: {shown(line)}; allowed: {allowed}, in degrees")
    cut = _pairs(name, lines[1:], 0, 1.01, "a relative field of 0 to 1")._replace(is_field=True)
    if cut.values.max() == 0:
        raise InputError(f"{name}: the field is 0 in every direction")
    if is_azimuth:
        _check_full_circle(name, cut.angles_deg)
        return Pattern(horizontal=cut, rotation_deg=first[0])
    if abs(first[0]) > 45 or abs(cut.angles_deg).max() > 90:
        raise InputError(f"{name}: allowed: a tilt of -45 to 45, and angles of -90 to 90 degrees")
    return Pattern(vertical=cut, tilt_deg=first[0], tilt_azimuth_deg=first[1])


def _check_full_circle(name: str, angles_deg: Doubles) -> None:
    """Refuse what looks cut short: even steps that stop well before they come round."""
    steps_deg = np.diff(angles_deg)
    gap_deg = 360 - (angles_deg[-1] - angles_deg[0])
    if len(steps_deg) > 8 and gap_deg > max(3 * steps_deg.max(), 30):
        raise InputError(f"{name}: the azimuths stop at {angles_deg[-1]:g}; is the file cut short?")


def _plain_list(name: str, lines: list[Line]) -> Pattern:
    start = next((i for i, (_, line) in enumerate(lines[:20]) if _is_data(line)), 0)
    heading, lines = (lines[start - 1][1].lower() if start else ""), lines[start:]
    rows = [_numbers(line) for _, line in lines]
    for (number, line), row in zip(lines, rows, strict=True):
        if row is None:
            raise InputError(
                f"{name}, line {number}: {shown(line)}; allowed: numbers, in an MSI, SPLAT!, "
                "Radio Mobile or 36-value pattern"
            )
    table = [row for row in rows if row]
    if len(pairs := [row for row in table if len(row) == 2]) > 2 and _are_angles(pairs):
        azimuths_deg, values, _ = _pairs(name, lines, -_MOST_LOSS_DB, _MOST_LOSS_DB, "a value")
        _check_full_circle(name, azimuths_deg)
    else:
        if len(table) in (36, 720):  # one value to a line, so any comma is a decimal mark
            table = [_numbers(line.strip(",").replace(",", ".")) or [] for _, line in lines]
        if len(table) == 2 and table[0] == list(range(0, 360, 10)):
            del table[0]
        values = np.array([value for row in table for value in row])
        if len(values) == 720 == len(table):
            return _radio_mobile(name, values)
        if len(values) != 36:
            raise InputError(
                f"{name}: {len(values)} values; allowed: 36 attenuations, azimuths with their "
                "attenuations, or Radio Mobile's 720 lines"
            )
        azimuths_deg = np.arange(0.0, 360, 10)
    if re.search(r"%|percent", heading):
        if not re.search(r"field|e ?/ ?e ?max", heading):
            raise InputError(
                f"{name}: {shown(heading)} could be percent of field or of power; write 'field (%)'"
            )
        heading, values = "field", values / 100
    if re.search(r"field|e ?/ ?e ?max", heading) and "db" not in heading:
        if not 0 <= values.min() <= values.max() <= 1.01:
            raise InputError(f"{name}: allowed: a relative field of 0 to 1")
        return Pattern(Cut(azimuths_deg, values, is_field=True))
    if re.search(r"gain|erp|power|db[diwk]", heading) and values.max() > 0:
        raise InputError(f"{name}: {shown(heading)}; allowed: dB below the maximum, not a gain")
    try:
        in_db = re.search(r"db|\batt|loss", heading) is not None
        return Pattern(Cut(azimuths_deg, -np.array(as_attenuations_db(list(values), in_db=in_db))))
    except CellError as error:
        raise InputError(f"{name}: {error}") from None


def _is_data(line: str) -> bool:
    # A first row with a bad value must not pass for a title.
    return _numbers(line) is not None or re.match(r'"?[+-]?\d[\d.]*"?\s*[,;|\t]', line) is not None


def _are_angles(table: list[list[float]]) -> bool:
    angles_deg = [row[0] for row in table]
    return len(set(angles_deg)) >= len(table) - 1 and max(angles_deg) - min(angles_deg) >= 180


def _radio_mobile(name: str, gains_db: Doubles) -> Pattern:
    if gains_db.max() > 0.5 or gains_db.min() < -_MOST_LOSS_DB:
        line = int(np.argmax((gains_db > 0.5) | (gains_db < -_MOST_LOSS_DB)))
        raise InputError(
            f"{name}: value {line + 1} is {gains_db[line]:g}; allowed: a gain of 0 dB or less"
        )
    angles_deg = np.arange(360.0)
    # The second half starts at the zenith.
    return Pattern(
        _peak_at_zero(angles_deg, gains_db[:360]), _peak_at_zero(angles_deg - 90, gains_db[360:])
    )


def as_attenuations_db(values: list[float], *, in_db: bool) -> list[float]:
    """Return losses below the maximum, whichever sign they were written with."""
    low, high = min(values), max(values)
    if low < 0 < high or max(-low, high) > 200:
        raise CellError(
            f"the attenuations run from {low:g} to {high:g}; allowed: 0 to 200 dB below the maximum"
        )
    if not in_db and low >= 0 and 0.5 <= high <= 1:
        raise CellError(
            "values of 0 to 1 are ambiguous: they could be a relative field or an attenuation; "
            'say which in a heading, "field" or "attenuation_db"'
        )
    if not in_db and low > 3 and high == 100:
        raise CellError(
            "values up to 100, with none near 0, could be percentages or attenuations; say which "
            'in a heading, "field (%)" or "attenuation_db"'
        )
    return [abs(value) for value in values]
