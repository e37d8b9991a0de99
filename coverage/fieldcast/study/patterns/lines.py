"""The lines of a pattern file, and the numbers on them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fieldcast.study.patterns.cuts import Doubles
from fieldcast.study.reading.files import decode
from fieldcast.study.reading.numbers import PLAIN
from fieldcast_base.errors import InputError, Problem
from fieldcast_base.text import shown

MOST_DB = 400
LONGEST_LINE = 10_000
MOST_LINES = 200_000
_LARGEST_VALUE = 1e9
_NUMBER = re.compile(r"[+-]?(\d{1,20}(\.\d{0,20})?|\.\d{1,20})([eE][+-]?\d{1,3})?")


class Line(NamedTuple):
    """A line that is not blank, without the spaces round it."""

    file: str
    number: int
    text: str

    @property
    def is_comment(self) -> bool:
        return self.text.startswith(("#", ";", "!", "//", '"#'))

    def without(self, marks: str) -> "Line":
        """Return the line up to a comment that starts with one of these marks."""
        return self._replace(text=re.split(f"[{marks}]", self.text, maxsplit=1)[0].strip())

    def error(self, reason: str = "", allowed: str | None = None) -> InputError:
        reason, subject = reason or shown(self.text), f"line {self.number}"
        return InputError(
            Problem(reason, self.file, subject=subject, value=self.text, allowed=allowed)
        )


def refusal(file: str, reason: str, allowed: str | None = None) -> InputError:
    return InputError(Problem(reason, file, allowed=allowed))


def read_lines(file: str, data: bytes) -> list[Line]:
    texts = decode(data, file).text.translate(PLAIN).split("\n")
    if len(texts) > MOST_LINES:
        raise refusal(file, f"{len(texts):,} lines; the limit is {MOST_LINES:,}")
    lines = [Line(file, n, t.strip()) for n, t in enumerate(texts, 1) if re.search(r'[^,;\s"]', t)]
    if long := next((line for line in lines if len(line.text) > LONGEST_LINE), None):
        raise long.error(f"the line is over {LONGEST_LINE:,} characters; is this the right file?")
    if all(line.is_comment for line in lines):
        raise refusal(file, "the file is empty")
    return lines


def numbers(text: str) -> list[float] | None:
    """Split a line. A comma is a decimal mark where something else separates the numbers."""
    text = text.replace("°", "").strip(",;| \t")
    if '"' in text:
        text = re.sub(r'"([^"]*)"', lambda match: match[1].replace(",", "."), text).strip(",;| \t")
    if re.search(r"[^,\s]\s+[^,\s]|[;|]", text):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    parts = re.split(r"[\s,;|]+", text.strip())
    if not all(map(_NUMBER.fullmatch, parts)):
        return None
    values = [float(part) for part in parts]
    return values if max(map(abs, values)) <= _LARGEST_VALUE else None


def number(text: str) -> float | None:
    """Read a cell or a line that has one number, so that any comma is a decimal mark."""
    found = numbers(text.strip(",;| \t").replace(",", "."))
    return found[0] if found and len(found) == 1 else None


def points(rows: Sequence[tuple[Line, Sequence[float]]], start: Line) -> tuple[Doubles, Doubles]:
    """Return the angles, rising, and their values. `start` is where the cut begins."""
    found: dict[float, float] = {}
    for line, (angle_deg, value) in rows:
        if abs(angle_deg) > 360:
            raise line.error(allowed="an angle up to 360")
        if found.setdefault(angle_deg, value) != value:
            raise line.error(f"{shown(line.text)}; this angle has another value earlier")
    if len(found) < 2:
        raise start.error("a cut needs at least two angles")
    angles_deg, values = np.array(sorted(found.items())).T
    return angles_deg, values


def pairs(
    lines: Sequence[Line], start: Line, *, is_field: bool = False, most_columns: int = 2
) -> tuple[Doubles, Doubles]:
    """Read lines of an angle and a value, which is a relative field or else in dB."""
    low, high = (0, 1.01) if is_field else (-MOST_DB, MOST_DB)
    rows = []
    for line in lines:
        row = numbers(line.text.partition("#")[0]) or []
        if not 2 <= len(row) <= most_columns:
            raise line.error(allowed="an angle and a value")
        if not low <= row[1] <= high:
            value = "a relative field of 0 to 1" if is_field else f"up to {MOST_DB} dB"
            raise line.error(allowed=f"an angle, and {value}")
        rows.append((line, row[:2]))
    return points(rows, start)
