"""Parses numbers and their units as people write them, and refuses ambiguous ones."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from fieldcast_base.errors import Problem
from fieldcast_base.text import shown

Cell = str | float  # a float where the file stores a number, as workbooks and layers do

PLAIN = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u2018\u2019\u2032\u00b4`", "'")
    | dict.fromkeys("\u201c\u201d\u2033", '"')
    | {"\uff0b": "+", "\uff0e": ".", "\u066b": ".", "\u00ba": "°", "\u02da": "°"}
)
_WITH_UNIT = re.compile(r"'?([+-]?) ?([.,]?\d(?:[\d.,' ]*[\d.,])?)([eE][+-]?\d{1,3})? ?(\D*)")
_SIMPLE = re.compile(r"-?[0-9]{1,15}(\.[0-9]{1,20})?")
_ONE_MARK = re.compile(r"(\d*)([.,])(\d*)")
_GROUPED = re.compile(r"([1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)(?:([.,])(\d+))?")
_MARKS = frozenset(".,")
_LONGEST = 60
_EMPTY_WORDS = frozenset(("", "-", "--", "\u2013", "\u2014", "n/a", "na", "n.a.", "null", "none"))

DIPOLE_GAIN_DBI = 2.15
_FOOT_M = 0.3048
_LENGTHS = dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0)
# Factors to the first unit of each kind. Units in decibels are converted in `convert`.
UNITS: dict[str, dict[str, float]] = {
    "length": _LENGTHS | dict.fromkeys(("ft", "feet", "foot"), _FOOT_M),
    "power": {"kw": 1, "kilowatt": 1, "kilowatts": 1, "w": 1e-3, "watt": 1e-3, "watts": 1e-3}
    | {"dbk": 1, "dbkw": 1, "dbw": 1e-3, "dbm": 1e-6},
    "gain": {"dbd": 1, "dbi": 1},
    "frequency": {"mhz": 1, "hz": 1e-6, "khz": 1e-3, "ghz": 1e3},
    "time": dict.fromkeys(("us", "usec", "microsecond", "microseconds"), 1.0)
    | {"ns": 1e-3, "ms": 1e3, "s": 1e6},
    "angle": dict.fromkeys(("deg", "degree", "degrees", "degs"), 1.0) | {"rad": 180 / math.pi},
    "level": {"db": 1},
    "ratio": {"percent": 0.01},
}
ALL_UNITS = frozenset(unit for units in UNITS.values() for unit in units)
ALLOWED_UNITS = {
    "length": "m or ft",
    "power": "kW, W, dBW, dBk or dBm",
    "gain": "dBd or dBi",
    "frequency": "MHz, kHz, GHz or Hz",
    "time": "µs, ms, ns or s",
    "angle": "degrees",
    "level": "dB",
    "ratio": "a fraction or %",
}


class CellError(ValueError):
    """The reason why a cell cannot be read. The caller knows the column, and calls `about`."""

    def __init__(self, reason: str = "", *, allowed: str | None = None) -> None:
        super().__init__("; ".join(filter(None, (reason, allowed and f"allowed: {allowed}"))))
        self.reason, self.allowed = reason, allowed

    def about(self, key: str, cell: Any, heading: str | None = None) -> Problem:
        """Return the problem of a cell. `heading` is the file's own name for the column `key`."""
        reason = "; ".join(filter(None, (f"{heading or key} is {shown(cell)}", self.reason)))
        return Problem(reason, key=key, value=cell, allowed=self.allowed)


def is_empty(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _EMPTY_WORDS


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def is_number(cell: Cell) -> bool:
    """Say if a cell is a bare number, in any spelling."""
    return not isinstance(cell, str) or bool((parts := _split(cell)) and not parts[3])


def _split(text: str) -> tuple[str, ...] | None:
    """Return the sign, digits, exponent and unit."""
    match = _WITH_UNIT.fullmatch(text.translate(PLAIN)) if len(text) <= _LONGEST else None
    return match.groups("") if match else None


def _is_ambiguous(whole: str, fraction: str, ceiling: float) -> bool:
    return len(fraction) == 3 and len(whole) <= 3 and 1000 <= int(whole + fraction) <= ceiling


def proven_marks(cells: Iterable[Cell], ceiling: float = math.inf) -> set[str]:
    """Return the marks that can only be decimal ones, in numbers no greater than `ceiling`."""
    marks: set[str] = set()
    for cell in set(cells):
        if not isinstance(cell, str) or (cell.isascii() and marks >= _MARKS.intersection(cell)):
            continue
        if not (parts := _split(cell)):
            continue
        if match := _ONE_MARK.fullmatch(parts[1]):
            if match[3] and not _is_ambiguous(match[1], match[3], ceiling):
                marks.add(match[2])
        elif (match := _GROUPED.fullmatch(parts[1])) and match[3] and len(match[4]) != 3:
            marks.add(match[3])
    return marks


def doubtful_mark(cells: Iterable[Cell]) -> tuple[str | None, bool]:
    """Return the mark of a column in which every marked number could be thousands, as 2.350.

    Say too if the others are whole and under 1000, as they are where thousands are grouped.
    """
    marks, wholes = set(), []
    for cell in set(cells) - {"0", 0.0}:
        if not isinstance(cell, str):
            if not cell.is_integer():
                return None, False
            wholes.append(1)  # it is stored as a number, so shows no grouping
        elif not (parts := _split(cell)):
            continue
        elif parts[1].isdecimal():
            wholes.append(int(parts[1]))
        elif (match := _GROUPED.fullmatch(parts[1])) and not match[3] and not parts[2]:
            marks.add(match[2])
            wholes += [1] * (parts[1].count(match[2]) > 1)  # 1.200.000 settles it
        else:
            return None, False
    marks &= _MARKS
    return (marks.pop(), bool(wholes) and max(wholes) < 1000) if len(marks) == 1 else (None, False)


class Numbers:
    """Reads the numbers of one file, whose decimal mark may be unknown.

    `setting` is the user's way to state the mark, if there is one.
    """

    def __init__(self, decimal: str | None = None, setting: str | None = None) -> None:
        self.decimal, self.setting = decimal, setting
        self.thousands: dict[str, float] = {}  # cells that only the mark decided, to be reported

    def with_unit(self, cell: Cell, ceiling: float = math.inf) -> tuple[float, str]:
        """Return a cell's number, and whatever unit follows it."""
        if not isinstance(cell, str):
            return cell, ""
        if _SIMPLE.fullmatch(cell) and (self.decimal == "." or "." not in cell):
            return float(cell), ""
        if not (parts := _split(cell)):
            raise CellError(allowed="a number")
        sign, digits, exponent, unit = parts
        return float(sign + self._plain(digits, math.nan if exponent else ceiling) + exponent), unit

    def number(self, cell: Cell, ceiling: float = math.inf) -> float:
        value, unit = self.with_unit(cell, ceiling)
        if unit or not math.isfinite(value):
            raise CellError(allowed="a number")
        return value

    def _plain(self, digits: str, ceiling: float) -> str:
        if digits.isdecimal():
            return digits
        if match := _ONE_MARK.fullmatch(digits):
            whole, mark, fraction = match.groups()
            if mark == self.decimal or not _is_ambiguous(whole, fraction, ceiling):
                return f"{whole}.{fraction}"
            if self.decimal is None:
                other = f", or state the decimal mark with {self.setting}" if self.setting else ""
                raise CellError(
                    f"that is ambiguous: it could be {float(f'{whole}.{fraction}'):g} or "
                    f"{whole}{fraction}; write it another way{other}"
                )
            self.thousands[digits] = float(whole + fraction)
            return whole + fraction
        match = _GROUPED.fullmatch(digits)
        if not match or match[2] == match[3]:
            raise CellError(allowed="a number")
        whole, group, mark, fraction = match.groups("")
        if group == self.decimal or (group in ".," and len(fraction) == 3 and not self.decimal):
            raise CellError("its decimal mark is ambiguous; write it with no thousands separator")
        return f"{whole.replace(group, '')}.{fraction}"


def words(text: str) -> list[str]:
    """Split into lower-case words, with no accents or punctuation."""
    text = text.replace("°", " deg ").replace("\u00ba", " deg ").replace("%", " percent ")
    text = unicodedata.normalize("NFKD", text).casefold().replace("\u03bc", "u")
    text = "".join(c for c in text if not unicodedata.combining(c))
    text = re.sub(r"\bdb ?\((k?w|m)\)", r"db\1", text)
    return re.findall(r"[^\W\d_]+|\d+", text)


def ceiling(kind: str, unit: str | None) -> float:
    """Return a bound on a column's numbers. It tells 44.174 from forty-four thousand."""
    if kind in ("coordinate", "angle", "level", "gain", "ratio") or (unit or "").startswith("db"):
        return 999
    return 4000 if kind == "frequency" and unit in ("mhz", "ghz", None) else math.inf


def convert(value: float, kind: str, unit: str) -> float:
    """Convert to metres, kW, dBd, MHz, µs, degrees or dB."""
    if unit not in UNITS.get(kind, ()):
        unit = "".join(words(unit))
    if unit not in UNITS.get(kind, ()):
        raise CellError(
            allowed=f"a number, in {ALLOWED_UNITS[kind]}" if kind in UNITS else "a number"
        )
    if unit == "dbi":
        return value - DIPOLE_GAIN_DBI
    if kind == "power" and unit.startswith("db"):
        value = from_db(value)
    factor = UNITS[kind][unit]
    return value if factor == 1 else float(f"{value * factor:.12g}")


def from_db(level_db: float) -> float:
    # The cap only keeps the power finite; the range check refuses it later.
    return float(10 ** (min(level_db, 3000) / 10))
