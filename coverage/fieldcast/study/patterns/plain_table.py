"""Patterns with no format of their own: tables of angles and values, and bare lists of values."""

import csv
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fieldcast.study.patterns.cuts import Doubles, ListedCut, Plane, Scale
from fieldcast.study.patterns.lines import MOST_DB, Line, number, numbers, points, refusal
from fieldcast.study.patterns.scales import heading_words, named_kinds, table_scale
from fieldcast_base.errors import InputError, Problem
from fieldcast_base.text import printable, shown, some

_MOST_TITLE_LINES = 60
_MOST_COLUMNS = 60
_FORMATS = "numbers, in a table or an MSI, EDX, NSMA, SPLAT! or Radio Mobile pattern"
_ANGLE = re.compile(
    r"az[iy]mut[eh]?|acimut|azi?|azm|angles?|angulo|angolo|\w*winkel|bearing|direction|richtung"
    r"|deg(rees?)?|grad|phi|theta|el|elev|elevation|depression"
)
_CUT = r"(?:radiation |antenna )?(?:pattern|plane|cut|diagram\w*|slice)\b"
_AT_DEPRESSION = re.compile(r"\bat (\w+ ){0,5}depression|\bdepression (angle )?(of )?\d")
_PLANE_WORDS: dict[Plane, tuple[str, str]] = {
    "horizontal": ("azimuth?|horizontale?", "hrp|horizontaldiagramm"),
    "vertical": ("elevation|verticale?|vertikal", "vrp|vertikaldiagramm|depression"),
}


class _Column(NamedTuple):
    """A table's angles and values, with the text above them."""

    angles_deg: Doubles
    values: Doubles
    start: int  # the number of the first line that is no title
    angle_heading: str = ""
    heading: str | None = None
    unused: tuple[str, ...] = ()


def read_plain_table(with_comments: list[Line]) -> list[ListedCut]:
    lines = [line for line in with_comments if not line.is_comment]
    file, column = lines[0].file, _headed_columns(lines) or _two_rows(lines) or _unheaded(lines)
    if not len(column.angles_deg):
        return _radio_mobile(file, column.values)
    above = [line.text for line in with_comments if line.number < column.start]
    titles = above[: -_MOST_TITLE_LINES - 1 : -1]
    scale = table_scale(column.values, column.heading, titles)
    texts = (column.angle_heading, column.heading or "", *titles)
    said = [" ".join(heading_words(text)) for text in texts]
    notes = [f"columns not used: {some(map(shown, column.unused))}"] if column.unused else []
    cut = ListedCut(file, _stated_plane(said, notes), column.angles_deg, column.values, scale)
    if any("depression" in text for text in said):
        cut = replace(cut, counted="down")
    if cut.plane != "vertical" and _is_anticlockwise(said, notes):
        cut = replace(cut, angles_deg=-cut.angles_deg[::-1] + 0, values=cut.values[::-1])
    return [replace(cut, notes=tuple(notes))]


def _is_anticlockwise(said: list[str], notes: list[str]) -> bool:
    """Follow the angles' heading, or else the titles, unless they could mean either way."""
    for text in (said[0], " ".join(said[1:])):
        rest, count = re.subn(r"(anti|counter) ?clockwise|\bccw\b", "", text)
        if count and re.search(r"\b(clockwise|cw|not|convert\w*|was|were|original\w*)\b", rest):
            notes.append(
                "the titles leave in doubt which way the azimuths count, so they were counted "
                "clockwise; head their column 'azimuth (clockwise)' or 'azimuth (anticlockwise)'"
            )
            return False
        if count or re.search(r"\b(clockwise|cw)\b", rest):
            return bool(count)
    return False


def _stated_plane(said: list[str], notes: list[str]) -> Plane | None:
    """Return the plane that the titles or the values' heading name, or else the angles' does."""
    is_azimuth = re.search(r"\b(az[iy]mut[eh]?|az|bearing)\b", said[0]) is not None
    # "At a depression of 1°" says where a horizontal cut was taken.
    said = [said[0], *(_AT_DEPRESSION.sub("", text) for text in said[1:])]
    for texts in (said[1:], said[:1]):
        named = {
            plane
            for plane, (word, alone) in _PLANE_WORDS.items()
            for text in texts
            if re.search(
                rf"\b(?:{alone})\b|\b{_CUT} (?:type )?(?:{word})\b(?! pol)|\b(?:{word}) {_CUT}"
                rf"|^(?:{word}) (?:angle )?variable"
                rf"|^(?!vert|horiz)(?:{word})(?: (?:relative|field|gain|loss|db))*$",
                text,
            )
        }
        is_aside = re.compile(r"\b(see|other|separate|no|not|without)\b").search
        if is_azimuth and named == {"vertical"} and any(map(is_aside, texts)):
            notes.append("a title mentions a vertical cut, but the angles are read as azimuths")
        elif len(named) == 1:
            return named.pop()
    heading = said[0]
    if re.search(r"\b(elevation|elev|el|vertical|vertikal\w*)\b", heading):
        return "vertical"
    return "horizontal" if is_azimuth else None


def _is_angle(heading: str) -> bool:
    has_angle = any(map(_ANGLE.fullmatch, heading_words(heading)))
    return has_angle and not named_kinds(heading) - {"other"} and not re.search(r"\d\.\d", heading)


def _cells(text: str, separator: str) -> list[str]:
    if separator == " ":  # a unit in brackets belongs to the word before it
        return re.findall(r"\S+(?:\s{1,3}[(\[][^()\[\]]{0,20}[)\]])?", text)
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [text]
    return [cell.strip() for cell in cells]


def _headed_columns(lines: list[Line]) -> _Column | None:
    """Read a table one of whose headings names the angles. Return None if there is none."""
    for index, head in enumerate(lines[:_MOST_TITLE_LINES]):
        if numbers(head.text):
            return None
        for separator in (mark for mark in "\t;|, " if mark in head.text):
            headings = _cells(head.text, separator)[:_MOST_COLUMNS]
            angles = [i for i, heading in enumerate(headings) if _is_angle(heading)]
            if not angles or len(headings) < 2 or any(number(h) is not None for h in headings):
                continue
            if not (body := lines[index + 1 :]):
                raise refusal(head.file, "there are no rows under the headings")
            first = _cells(body[0].text, separator)
            if len(body) > 1 and _are_units(first, headings):
                headings = [f"{h} {unit}" for h, unit in zip(headings, first, strict=True)]
                body, first = body[1:], _cells(body[1].text, separator)
            if separator == " " and (len(first) != len(headings) or "," in head.text):
                continue  # spaces do not show which heading is over which column
            if len(first) > max(angles[0], 1) and number(first[angles[0]]) is not None:
                return _chosen_column(head, headings, angles, body, separator)
    return None


def _are_units(cells: list[str], headings: list[str]) -> bool:
    is_degrees = any(set(heading_words(cell)) & {"deg", "degree", "degrees"} for cell in cells)
    return is_degrees and len(cells) == len(headings) and not re.search(r"\d", "".join(cells))


def _chosen_column(
    head: Line, headings: list[str], angles: list[int], body: list[Line], separator: str
) -> _Column:
    """Read the column of values. A printed table may repeat its columns across the page."""
    starts = [i for i in angles if headings[i] == headings[angles[0]]]
    width = starts[1] - starts[0] if len(starts) > 1 else len(headings)
    others = [i for i, heading in enumerate(headings[:width]) if i != angles[0] and heading]
    ranks = {i: _rank(headings[i]) for i in others}
    best = [i for i in others if ranks[i] == min(ranks.values())]
    if len(best) != 1:
        allowed = "one column of values; a vertical cut goes in its own file, as vertical_pattern"
        raise head.error(f"the headings are {shown(headings)}", allowed)
    if len(starts) > 1 and any(headings[i % width] != h for i, h in enumerate(headings) if h):
        raise head.error(f"the headings are {shown(headings)}", "one column of angles")
    rows = []
    for line in body:
        cells = _cells(line.text, separator)
        if cells == headings:  # at the top of each page
            continue
        if any(cells[len(headings) :]):
            raise line.error(f"{shown(line.text)} has more cells than there are headings")
        filled = len(cells)
        cells += [""] * (len(headings) + width - filled)
        for offset in range(0, min(len(starts) * width, filled), width):
            columns = (angles[0], best[0])
            if not offset or any(cells[offset + i] for i in columns):
                rows.append((line, [_cell(line, headings[i], cells[offset + i]) for i in columns]))
    unused = tuple(headings[i] for i in others if i != best[0])
    return _Column(*points(rows, head), head.number, headings[angles[0]], headings[best[0]], unused)


def _rank(heading: str) -> tuple[bool, int, bool]:
    """Order columns by how little doubt their headings leave."""
    kinds = named_kinds(heading)
    order = ("attenuation", "field", "db", "gain", "power", "watts", "percent")
    rank = next((rank for rank, kind in enumerate(order) if kind in kinds), len(order))
    return rank == len(order), rank + len(order) * ("absolute" in kinds), "db" in kinds


def _cell(line: Line, heading: str, text: str) -> float:
    value = number(re.sub(r"(?i)\s?dB$", "", text) if "db" in heading.lower() else text)
    if value is None:
        key = printable(heading)
        raise InputError(Problem("", line.file, line.number, None, key, text, "a number"))
    return value


def _two_rows(lines: list[Line]) -> _Column | None:
    """Read a row of angles above a row of values, each of which may start with its heading."""
    if not 2 <= len(lines) <= _MOST_TITLE_LINES or any(map(_is_data, lines[:-2])):
        return None
    rows = []
    for line in lines[-2:]:
        label = re.match(r"[^\d,;|\t+-]*[^\W\d][^\d,;|\t+-]*[,;|\t]?", line.text)
        rows.append((label[0] if label else "", numbers(line.text[label.end() if label else 0 :])))
    (angle_heading, angles), (heading, values) = rows
    if not angles or not values or len(angles) != len(values) or len(angles) < 4:
        return None
    if not (_is_angle(angle_heading) or _are_even_steps(angles, 5)):
        return None
    listed = [(lines[-2], pair) for pair in zip(angles, values, strict=True)]
    return _Column(*points(listed, lines[-2]), lines[-2].number, angle_heading, heading or None)


def _is_data(line: Line) -> bool:
    # A first row with a bad value must not pass for a title.
    starts_as_row = re.match(r'"?[+-]?\d[\d.]{0,20}"?\s{0,9}[,;|\t]', line.text) is not None
    return starts_as_row or numbers(line.text) is not None


def _unheaded(lines: list[Line]) -> _Column:
    """Read what has only numbers under its titles. Radio Mobile's values are given no angles."""
    first = next((i for i, line in enumerate(lines[:_MOST_TITLE_LINES]) if _is_data(line)), 0)
    above, lines = lines[first - 1 : first] if first else [], lines[first:]
    file, start, table = lines[0].file, lines[0].number, []
    for line in lines:
        if (row := numbers(line.text.partition("#")[0])) is None:
            raise line.error(allowed=_FORMATS)
        table.append(row)
    firsts = [row[0] for row in table]
    if sum(len(row) == 2 for row in table) > 2 and _are_angles(firsts, lines):
        for line, row in zip(lines, table, strict=True):
            if len(row) != 2:
                raise line.error(allowed="an angle and a value")
        column = _Column(*points(list(zip(lines, table, strict=True)), lines[0]), start)
        return _with_heading(column, above[0]) if above else column
    if len(table) in (36, 720):  # one value to a line, so any comma is a decimal mark
        table = [numbers(line.text.strip(",").replace(",", ".")) or [] for line in lines]
    elif len(table) > 3 and len(table[0]) > 2 and _are_even_steps(firsts, 5):
        reason = f"{len(table[0])} columns, with no headings that say which is which"
        raise refusal(file, reason, 'a line of headings such as "azimuth" and "attenuation_db"')
    values = np.array([value for row in table for value in row])
    if len(values) == 720 == len(table):
        return _Column(np.empty(0), values, start)
    if len(values) != 36:
        allowed = "36 attenuations, azimuths with their attenuations, or Radio Mobile's 720 lines"
        raise refusal(file, f"{len(values)} values", allowed)
    return _Column(np.arange(0.0, 360, 10), values, start)


def _with_heading(column: _Column, line: Line) -> _Column:
    """Take the line above two columns as their headings, if it looks like two cells."""
    for separator in "\t;|,":
        if len(cells := [cell for cell in _cells(line.text, separator) if cell]) == 2:
            if re.search(r"\d", line.text):
                return column
            return column._replace(start=line.number, angle_heading=cells[0], heading=cells[1])
    if any(map(_ANGLE.fullmatch, heading_words(line.text)[:1])) and not re.search(r"\d", line.text):
        first, _, rest = line.text.partition(" ")
        if not re.search(_CUT, rest.lower()):
            return column._replace(start=line.number, angle_heading=first, heading=rest)
    return column


def _are_angles(firsts: list[float], lines: list[Line]) -> bool:
    are_distinct = len(set(firsts)) >= len(firsts) - 1
    if are_distinct and max(firsts) - min(firsts) >= 180:
        return True
    # Thirty-six lines such as "3,5" are values with a decimal comma.
    if len(lines) == 36 and all(re.fullmatch(r"-?\d+(,\d+)?", line.text) for line in lines):
        return _are_even_steps(firsts, 2)
    steps = np.diff(firsts)
    return bool((steps > 0).all() or (steps < 0).all())


def _are_even_steps(values: list[float], least_step: float) -> bool:
    steps = np.diff(values)
    return bool(np.ptp(steps) < 1e-6 and steps[0] >= least_step)


def _radio_mobile(file: str, gains_db: Doubles) -> list[ListedCut]:
    scale = Scale("gain")
    if (outside := (gains_db > 0.5) | (gains_db < -MOST_DB)).any():
        index = int(outside.argmax())
        reason = (
            f"value {index + 1} is {gains_db[index]:g}, but Radio Mobile has a gain of 0 dB or "
            'less; for losses, set pattern_values = "attenuation", or else "gain"'
        )
        scale = Scale("gain", False, refusal=reason)
    angles_deg = np.arange(360.0)
    return [
        ListedCut(file, "horizontal", angles_deg, gains_db[:360], scale),
        ListedCut(file, "vertical", angles_deg, gains_db[360:], scale, "from-zenith", wraps=True),
    ]
