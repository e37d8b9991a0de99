"""Finds the table in a grid of cells: its titles, its rows of headings, and its blocks of data.

A row that holds data becomes a row of the sheet, or is named in a warning.
"""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from fieldcast.study.reading.files import file_error
from fieldcast.study.reading.headings import key, meaning
from fieldcast.study.reading.numbers import ALL_UNITS, Cell, as_text, is_number
from fieldcast.study.reading.problems import Remarks
from fieldcast.study.reading.sheet import (
    HEADING_WITHIN_ROWS,
    MAX_CELLS,
    MAX_COLUMNS,
    IsHeading,
    Row,
    Sheet,
    check_extent,
    to_cell,
    too_many_rows,
)

_MOST_TEXTS_TESTED = 50_000  # below the first rows, in the search for further headings
_MOST_ROWS_NAMED = 20
_TOTALS = ("total", "totals", "grand total", "sum", "summe")
DITTO = frozenset(('"', "''", "\u3003", "\u201d", '-"-', "ditto", "Ditto", "idem", "Idem", "dito"))
_ANGLE_PART = re.compile(r"""[°'"\u2032\u2033]|''|[dms]|(min|sec|hem|dir)\w*|n.?s|e.?w""", re.I)
_STATES_UNIT = re.compile(
    r"(\bin |\()(thousands|millions|'?000s?|feet|ft|milliers|tausend)\b|\blong\w* .{0,30}\bwest\b"
    r"|\bwest (long|positive)|\bheights? .{0,20}\b(sea level|a\.?m?\.?s\.?l)\b",
    re.IGNORECASE,
)
SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])")
_HEMISPHERES = (["N"], ["S"], ["E"], ["W"])
_PLAIN_RECORD = re.compile(r"[A-Za-z0-9.,\0-]*")  # cells with nothing to clean, joined
_NUMBER_START = frozenset("0123456789+-")


class Line(NamedTuple):
    """A row of the file that is not empty."""

    number: int
    cells: list[Cell]


def heading_score(record: Sequence[Any], is_heading: IsHeading) -> int:
    texts = {to_cell(value) for value in record[:MAX_COLUMNS] if isinstance(value, str)}
    # Bare numbers can be headings (azimuths), but must not make a row of data look like one.
    return sum(is_heading(t) for t in map(as_text, texts) if any(map(str.isalpha, t[:200])))


def build_sheet(
    name: str,
    records: Iterable[tuple[int, Sequence[Any]]],
    is_heading: IsHeading,
    max_rows: int,
    separator: str | None = None,
    copied: Mapping[int, Sequence[int]] | None = None,
) -> Sheet:
    """Return the rows of all blocks under one set of headings.

    `copied` has, by row number, the cells that were filled from a merged one.
    """
    lines = _filled(name, records, max_rows)
    if not lines:
        raise file_error(name, "the file is empty")
    return _Layout(Sheet(name, [], [], separator=separator), is_heading, copied or {}).read(
        lines, max_rows
    )


def _filled(name: str, records: Iterable[tuple[int, Sequence[Any]]], max_rows: int) -> list[Line]:
    lines, count = [], 0
    for number, record in records:
        count += len(record) + 1
        if count > MAX_CELLS:
            raise file_error(name, f"more than {MAX_CELLS:,} cells, which is the limit")
        try:
            is_plain = _PLAIN_RECORD.fullmatch("\0".join(record))
        except TypeError:  # it holds numbers
            is_plain = None
        cells = list(record) if is_plain else [_cell(v) if v != "" else "" for v in record]
        if cells.count("") < len(cells):
            lines.append(Line(number, cells))
            if len(lines) > max_rows + HEADING_WITHIN_ROWS:
                raise too_many_rows(name, max_rows)
    return lines


def _cell(value: Any) -> Cell:
    cell = to_cell(value)
    # Tables, ours too, put an apostrophe before text that a spreadsheet would take for a formula.
    return cell[1:] if isinstance(cell, str) and cell[:2] in ("'+", "'-", "'=", "'@") else cell


class _Layout:
    """Fills one sheet from the lines of its file."""

    def __init__(
        self, sheet: Sheet, is_heading: IsHeading, copied: Mapping[int, Sequence[int]]
    ) -> None:
        self.sheet, self.is_heading, self.copied = sheet, is_heading, copied
        self.remarks = Remarks()
        self.indices: dict[tuple[str, int], int] = {}  # of each heading and its repeats

    def read(self, lines: list[Line], max_rows: int) -> Sheet:
        starts = self._heading_lines(lines)
        blocks: list[tuple[int, list[str], list[Line]]] = []
        above = lines[: starts[0]]
        for start, end in itertools.pairwise([*starts, len(lines)]):
            body = lines[start + 1 : end]
            headings = self._headings(above, lines[start], body)
            self._drop_titles(above, is_first=not blocks)
            blocks.append((lines[start].number, headings, above := body))
        self._drop_footnotes(above, len(blocks[-1][1]))
        placed = {h: self._place(h) for h in dict.fromkeys(tuple(h) for _, h, _ in blocks)}
        check_extent(self.sheet.name, len(lines), len(self.sheet.headings))
        for number, headings, body in blocks:
            if placed[tuple(headings)] != placed[tuple(blocks[0][1])]:
                self.sheet.has_blocks = True
                self._remark(
                    "further headings differ from the first; each block is read by its own, and "
                    "a column that a block lacks is empty in it",
                    number,
                )
            self._add_rows(body, placed[tuple(headings)])
        if len(self.sheet.rows) > max_rows:
            raise too_many_rows(self.sheet.name, max_rows)
        self.sheet.warnings += self.remarks.lines(f"{self.sheet.name}: ", _MOST_ROWS_NAMED)
        return self.sheet

    def _remark(self, text: str, number: int) -> None:
        self.remarks.add(text, f"row {number}")

    def _heading_lines(self, lines: list[Line]) -> list[int]:
        """Return the line with most known headings near the top, and every line like it."""
        scores = [heading_score(cells, self.is_heading) for _, cells in lines[:HEADING_WITHIN_ROWS]]
        best = scores.index(max(scores))
        first, tested = lines[best].cells, 0
        own = {cell for cell in first if cell != "" and not is_number(cell)}
        starts: list[int] = []
        for index, (_, cells) in enumerate(lines):
            if cells == first:
                is_like = index == best or bool(own)
            elif tested > _MOST_TEXTS_TESTED or (
                own.isdisjoint(cells) and any(map(_starts_as_number, cells))
            ):
                continue
            else:
                numbers = sum(map(is_number, cells)) * (not _has_bearings(cells))
                tested += len(cells) * (numbers < 2)
                score = heading_score(cells, self.is_heading) if numbers < 2 else 0
                is_like = score >= max(2 + numbers, min(scores[best] / 2, 4))
            if not is_like:
                continue
            if not starts or starts[-1] < index - 1 or lines[index - 1].cells == cells:
                starts.append(index)
            elif not self._is_lower_tier(lines[index - 1], cells):
                starts[-1] = index  # the line above is its upper tier, or a title
        return starts

    def _headings(self, above: list[Line], line: Line, body: list[Line]) -> list[str]:
        """Return a block's headings. A tier above or below them is taken out of its list."""
        headings = _texts(line.cells)
        if above and above[-1].number == line.number - 1 and len(line.cells) <= MAX_COLUMNS:
            upper = _texts(above[-1].cells)
            if not any(map(is_number, upper)) and (joined := self._joined(upper, headings)):
                headings = joined
                above.pop()
        if body and not _only_units(body[0].cells) and self._is_lower_tier(line, body[0].cells):
            lower = _texts(body.pop(0).cells)
            headings = self._joined(headings, lower, always=True) or headings
        if body and _only_units(body[0].cells):
            units = _texts(body.pop(0).cells)
            pairs = itertools.zip_longest(headings, units[: len(headings)], fillvalue="")
            headings = [f"{heading} ({unit})" if unit else heading for heading, unit in pairs]
        while headings and not headings[-1] and not _are_hemispheres(body, len(headings) - 1):
            headings.pop()
        pair = headings[-2:]
        if all(pair) and len(set(pair)) == 2 and headings[-4:-2] == pair:  # "Az, FV" and so on
            widest = min(max((len(cells) for _, cells in body), default=0), MAX_COLUMNS)
            headings += pair * ((widest - len(headings)) // 2)
        return headings

    def _is_lower_tier(self, line: Line, cells: list[Cell]) -> bool:
        """Say if a row divides the headings over it, as "deg, min, sec" divides "Latitude"."""
        upper, lower = _texts(line.cells), _texts(cells[:MAX_COLUMNS])
        pairs = list(itertools.zip_longest(upper, lower, fillvalue=""))
        if not any(high and low in ("", high) for high, low in pairs):
            return False
        parts = [low for high, low in pairs if low not in ("", high)]
        if _has_bearings(cells):  # unless it is a site with such a pattern
            return sum(not low or low == high for high, low in pairs if high) > 2
        is_known = (_is_unit(part) or self.is_heading(part) for part in parts)
        return len(parts) > 1 and not any(map(is_number, parts)) and all(is_known)

    def _joined(self, upper: list[str], lower: list[str], always: bool = False) -> list[str] | None:
        """Put each group's name before the headings under it, where they need it."""
        width = max(len(upper), len(lower))
        upper, lower = (cells + [""] * (width - len(cells)) for cells in (upper, lower))
        counts, joined = Counter(lower), list(lower)
        groups = [group for group in _groups(upper, lower) if upper[group[0]]]
        for group in groups:
            name = upper[group[0]]
            named = [name if lower[i] in ("", name) else f"{name} {lower[i]}" for i in group]
            if always or (len(groups) > 1 and not any(lower[i] for i in group)):
                is_needed = True
            elif is_number(lower[group[0]]):
                is_needed = self.is_heading(named[0])
            else:
                inside = Counter(lower[i] for i in group if lower[i])
                is_repeated = any(counts[text] > count for text, count in inside.items())
                is_units = all(_is_unit(lower[i]) for i in group)
                is_needed = len(groups) > 1 and (is_repeated or is_units)
            if is_needed:
                joined[group[0] : group[-1] + 1] = named
            elif group[0] and upper.count(name) == 1:
                joined[group[0]] = _qualified(lower[group[0]], name)
        return joined if joined != lower else None

    def _drop_titles(self, above: list[Line], is_first: bool) -> None:
        if is_first:
            for number, cells in above:
                filled = [cell for cell in dict.fromkeys(cells) if cell != ""]
                if len(filled) == 2:  # such as "Frequency, 554"
                    holds_data = self.is_heading(as_text(filled[0])) or is_number(filled[1])
                else:
                    holds_data = sum(map(_starts_as_number, filled)) > 1 or len(filled) > 3
                if holds_data:
                    self._remark("rows above the headings are not read", number)
                    self.sheet.rows_above += [number] * (len(filled) > 2)
                elif any(_STATES_UNIT.search(as_text(cell)[:300]) for cell in filled):
                    self._remark(
                        "a title seems to give a unit or a sign, but only the headings are read",
                        number,
                    )
            return
        while above and _is_note(above[-1].cells):
            self._remark("titles and notes among the rows are not read", above.pop().number)

    def _drop_footnotes(self, body: list[Line], width: int) -> None:
        """Drop the lines of one text each that follow the table, after an empty row."""
        end = len(body)
        while end and _is_note(body[end - 1].cells):
            end -= 1
        gaps = (i for i in range(max(end, 1), len(body)) if body[i].number > body[i - 1].number + 1)
        if width > 1 and (start := next(gaps, None)):
            for number, _ in body[start:]:
                self._remark("titles and notes among the rows are not read", number)
            del body[start:]

    def _place(self, headings: Sequence[str]) -> list[int]:
        """Return the sheet's column for each of a block's headings, and add the new ones."""
        check_extent(self.sheet.name, 1, max(len(headings), len(self.indices)))
        seen, indices = Counter[str](), []
        for heading in headings:
            seen[name := key(heading)] += 1
            indices.append(self.indices.setdefault((name, seen[name]), len(self.indices)))
            if len(self.indices) > len(self.sheet.headings):
                self.sheet.headings.append(heading)
        return indices

    def _add_rows(self, body: list[Line], indices: list[int]) -> None:
        sheet, separator, width = self.sheet, self.sheet.separator, len(indices)
        in_place = indices == list(range(len(sheet.headings)))
        previous: list[Cell] = []
        for number, cells in body:
            copied, first = list(self.copied.get(number, ())), cells[0]
            if isinstance(first, str) and not first[:1].isalnum():
                if _is_rule(cells):
                    continue
                if _is_comment(first):
                    if sum(cell != "" for cell in cells) > 2 or any(map(is_number, cells)):
                        self._remark("ignored lines that start with #", number)
                    continue
            if len(copied) > 1 and _is_note(cells):
                self._remark("titles and notes among the rows are not read", number)
                continue
            problem, beyond = None, len(cells) > width and any(c != "" for c in cells[width:])
            if separator and (beyond or (separator == " " and len(cells) < width)):
                problem = (
                    f"{len(cells)} cells under {width} headings; "
                    f"a value with {separator!r} in it must be in double quotes"
                )
            elif number == body[-1].number and as_text(first).lower().rstrip(":") in _TOTALS:
                problem = "this looks like a row of totals; remove it"
            elif beyond:
                self._remark("ignored cells with no heading", number)
            if len(cells) != width:
                cells = (cells + [""] * width)[:width]
            if any(_is_from_left(cells, previous, i) for i in copied if 0 < i < width):
                self._remark("a number that is merged across columns is read in each", number)
            if previous and not DITTO.isdisjoint(cells):
                self._remark("ditto marks are read as the cell above", number)
                copied += [i for i, cell in enumerate(cells) if cell in DITTO]
                cells = [a if c in DITTO else c for a, c in zip(previous, cells, strict=True)]
            previous = cells
            if not in_place:
                cells = [""] * len(sheet.headings)
                for index, cell in zip(indices, previous, strict=True):
                    cells[index] = cell
            repeats = tuple(indices[i] for i in copied if i < width) if copied else ()
            sheet.rows.append(Row(number, cells, problem, repeats))


def _groups(upper: list[str], lower: list[str]) -> list[range]:
    """Return the columns under each cell of the upper tier. Text files lose the merged ranges."""
    starts = [0, *(i for i in range(1, len(upper)) if upper[i] not in ("", upper[i - 1]))]
    groups, counts = [], Counter(lower)
    for start, end in itertools.pairwise([*starts, len(upper)]):
        filled = start + 1
        while filled < end and upper[filled]:
            filled += 1
        if filled == start + 1 and lower[start] not in ("", upper[start]):
            is_series = is_number(lower[start])
            while filled < end and lower[filled] and is_number(lower[filled]) == is_series:
                # The last group ends at a heading that no other group has.
                is_shared = is_series or counts[lower[filled]] > 1 or _is_unit(lower[filled])
                if end == len(upper) and not is_shared:
                    break
                filled += 1
        groups.append(range(start, filled))
    return groups


def _qualified(heading: str, above: str) -> str:
    """Join "Effective" or "Above sea level" to the "Height" under it, which it changes."""
    if plain := meaning(heading):
        for joined in (f"{above} {heading}", f"{heading} {above}"):
            if (meant := meaning(joined)) and meant.quantity != plain.quantity:
                return joined
    return heading


def _texts(cells: Sequence[Cell]) -> list[str]:
    return [" ".join(as_text(cell).split()) for cell in cells]


def _starts_as_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or cell[:1] in _NUMBER_START


def _has_bearings(cells: Sequence[Cell]) -> bool:
    """Say if a row counts off a circle in even steps, as the headings of a pattern do."""
    if len(cells) < 8:
        return False
    texts = " ".join(as_text(cell).rstrip("°").lstrip("0") or "0" for cell in cells[:MAX_COLUMNS])
    runs = (" ".join(map(str, range(step, 8 * step, step))) for step in (5, 10, 15, 30, 45))
    return any(run in texts for run in runs)


def _are_hemispheres(body: list[Line], index: int) -> bool:
    return bool(body) and all(cells[index : index + 1] in _HEMISPHERES for _, cells in body)


def _is_unit(text: str) -> bool:
    return key(text[:40]) in ALL_UNITS or _ANGLE_PART.fullmatch(text) is not None


def _only_units(cells: list[Cell]) -> bool:
    units = [key(as_text(cell)[:40]) for cell in cells if cell not in ("", "-")]
    return len(units) + cells.count("-") > 1 and all(unit in ALL_UNITS for unit in units)


def _is_note(cells: list[Cell]) -> bool:
    """Say if a row is one text and nothing else."""
    filled = set(cells) - {""}
    return len(filled) == 1 and not _starts_as_number(text := filled.pop()) and str(text)[0] != "#"


def _is_from_left(cells: list[Cell], above: list[Cell], index: int) -> bool:
    """Say if a merged number comes from the column before it, and not from the row above."""
    cell = cells[index]
    return cell == cells[index - 1] and is_number(cell) and above[index : index + 1] != [cell]


def _is_comment(text: str) -> bool:
    """A spreadsheet's "#DIV/0!" or "#N/A" is a bad value, and "#3" is a name."""
    return bool(re.match(r"#(?!\d)", text)) and not SPREADSHEET_ERROR.fullmatch(text)


def _is_rule(cells: list[Cell]) -> bool:
    return all(isinstance(cell, str) and not cell.strip("-=:+` ") for cell in cells)
