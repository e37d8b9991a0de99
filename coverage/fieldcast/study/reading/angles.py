"""Longitudes and latitudes, in decimal degrees or in degrees, minutes and seconds."""

import re
from typing import NamedTuple

from fieldcast.study.reading.numbers import PLAIN, Cell, CellError, as_text

_NUMBER = r"\d+(?:\.\d+)?"
PLAIN_DEGREES = re.compile(r"-?[0-9]{1,3}(\.[0-9]{1,20})?")
_DECIMAL = re.compile(r"(\d+\.?\d*|\.\d+)(E[+-]\d{1,3})? ?°?")
_LETTER_INSIDE = re.compile(r"(\d{1,3}) ?([NSEW]) ?(\d\d)[ ']?(\d\d(?:\.\d+)?)?\"?")
_WITH_LETTERS = re.compile(rf"(\d+) ?D ?(\d+) ?M ?({_NUMBER}) ?S")
_PARTS = re.compile(
    rf"(\d{{1,3}}) ?[°:D*/_ -] ?({_NUMBER})(?: ?['M]?| ?[':M/_ -] ?({_NUMBER}) ?\"?)"
)
_WORDS = {
    r"DEG(REES?)?": "°",
    r"MIN(UTES?)?": "'",
    r"SEC(ONDS?)?|''": '"',
    r"NORTH|NORD": "N",
    r"SOUTH|SUD": "S",
    r"WEST|OUEST": "W",
    r"EAST|EST": "E",
}
_ALLOWED = "decimal degrees, or a form such as 44°10'26\"N"


class Angle(NamedTuple):
    """A longitude or a latitude, with the hemisphere letter that it was written with."""

    degrees: float
    letter: str = ""  # N, S, E or W, where the cell has one


def parse_angle(cell: Cell, axis: str, *, sexagesimal: bool = False) -> Angle:
    """Read a "lon" or a "lat". `sexagesimal` says that bare digits are packed, as DDMMSS."""
    if not isinstance(cell, str) and not sexagesimal and abs(cell) < 1000:
        return Angle(cell)
    if isinstance(cell, str) and not sexagesimal and PLAIN_DEGREES.fullmatch(cell):
        return Angle(float(cell))
    text = " ".join(as_text(cell).translate(PLAIN).upper().replace(",", ".").split()).lstrip("'")
    if len(text) > 60:
        raise CellError(allowed=_ALLOWED)
    if re.search("[A-Z]{3}|''", text):
        for word, symbol in _WORDS.items():
            text = re.sub(word, symbol, text)
    text = _WITH_LETTERS.sub(r"\1 \2 \3", text)
    sign = text[0] if text.startswith(("+", "-")) else ""
    letter, text = _take_letter(text.removeprefix(sign).strip())
    if letter and sign == "-":
        raise CellError("it has both a minus sign and a hemisphere; keep one")
    if letter:
        axis = "lat" if letter in "NS" else "lon"
    degrees = _magnitude(text, axis, bool(sign) and isinstance(cell, str), letter, sexagesimal)
    return Angle(-degrees if sign == "-" or letter in ("S", "W") else degrees, letter)


def _take_letter(text: str) -> tuple[str, str]:
    match = _LETTER_INSIDE.fullmatch(text)
    if match and (match[4] or match[2] != "E" or len(match[1]) == 3):  # 5E01 may mean 50
        return match[2], f"{match[1]} {match[3]} {match[4] or 0}"
    if text.endswith(tuple("NSEW")):
        return text[-1], text[:-1].rstrip(" -")
    if text.startswith(tuple("NSEW")):
        return text[0], text[1:].strip()
    if text.endswith("O") or text.startswith("O"):
        raise CellError("O could be Ouest (west) or Ost (east); write W or E")
    return "", text


def _magnitude(text: str, axis: str, signed: bool, letter: str, sexagesimal: bool) -> float:
    if match := _PARTS.fullmatch(text):
        if match[3] and "." in match[2]:
            raise CellError(allowed=_ALLOWED)
        return _from_parts(match[1], match[2], match[3] or "0")
    if letter and re.fullmatch(r"\d{1,3}\.\d\d\.\d\d(\.\d+)?", text):
        return _from_parts(*text.split(".", 2))
    if not _DECIMAL.fullmatch(text):
        raise CellError(allowed=_ALLOWED)
    if "E" in text or "°" in text:
        return float(text.rstrip("° "))
    whole, point, fraction = text.partition(".")
    full = 6 if axis == "lat" else 7
    if sexagesimal and point and len(whole) < 4:
        raise CellError("that could be decimal degrees, or DD.MMSS; write it as DDMMSS")
    if sexagesimal or (letter and 6 <= len(whole) <= full) or (signed and len(whole) == full):
        whole = whole.zfill(5)
        return _from_parts(whole[:-4], whole[-4:-2], whole[-2:] + point + fraction)
    if letter and len(whole) == full - 2 and (axis == "lat" or whole[0] in "01"):
        return _from_parts(whole[:-2], whole[-2:] + point + fraction, "0")
    if len(whole) > 3:
        plus, minus = ("north", "south") if axis == "lat" else ("east", "west")
        raise CellError(
            allowed=f"degrees. If it is packed DDMMSS, name the column {axis}_dms_{minus} or "
            f"{axis}_dms_{plus}; if it is metres, name it {'y' if axis == 'lat' else 'x'}, and "
            "state the crs"
        )
    return float(text)


def _from_parts(degrees: str, minutes: str, seconds: str) -> float:
    if float(minutes) >= 60 or float(seconds) > 60:  # rounding does produce 60 seconds
        raise CellError("minutes and seconds must be under 60")
    return float(degrees) + float(minutes) / 60 + float(seconds) / 3600


def packed(degrees: float, axis: str) -> str:
    """Write ±DDDMMSS for "lon" or ±DDMMSS for "lat", to the nearest second."""
    minutes, seconds = divmod(round(abs(degrees) * 3600), 60)
    whole, minutes = divmod(minutes, 60)
    width = 2 if axis == "lat" else 3
    return f"{'-' if degrees < 0 else '+'}{whole:0{width}d}{minutes:02d}{seconds:02d}"
