"""Decides which column of a table gives which quantity, and accounts for the others."""

import fnmatch
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from fieldcast.study.reading.headings import DOUBTFUL, Meaning, Vocabulary, key, meaning
from fieldcast.study.reading.numbers import PLAIN, Cell, as_text, words
from fieldcast.study.reading.problems import Remarks
from fieldcast.study.reading.sheet import Row, Sheet, TableSettings
from fieldcast.study.transmitter import COLUMNS
from fieldcast_base.errors import Problem, raise_problems, suggestion
from fieldcast_base.text import shown, some

POSITION = ("lon", "lat", "x", "y", "wkt", "crs")
_LABELS = ("name", "network", "sfn")
_MOST_HEADINGS_SHOWN = 200
_AXIS = r"(?:(?P<lat>lat(?:itude?)?|breite)|(?P<lon>lon(?:g|gitude?)?|lange))"
_PART = (
    r"(?:(?P<d>d|dg|deg|degrees?|degres?|grad|grados)|(?P<m>m|mn|min|minute[sn]?|minutos)|"
    r"(?P<s>s|sc|secs?|seconde?s?|sek|sekunden|segundos)|"
    r"(?P<h>ns|sn|ew|we|eo|dir|direction|ref|h|hem|hemi|hemisphere))"
)
_PART_HEADINGS = [
    re.compile(pattern) for pattern in (_AXIS + _PART, rf"(?:cor(?:nb|cd))?{_PART}{_AXIS}", _PART)
]
_HEMISPHERES = {"lon": {"E", "W", "EAST", "WEST"}, "lat": {"N", "S", "NORTH", "SOUTH"}}
_SIDE = re.compile(r"[NSEWO+-]\.?|north|south|east|west|nord|sud|est|ouest", re.IGNORECASE)


class MappedColumn(NamedTuple):
    """The column of a sheet, or the columns, that give one value."""

    indices: tuple[int, ...]  # several are joined with spaces
    heading: str
    meaning: Meaning

    def cell(self, row: Row) -> Cell:
        if len(self.indices) == 1:
            return row.cells[self.indices[0]]
        parts = [as_text(row.cells[i]) for i in self.indices]
        if self.meaning.quantity in ("lon", "lat"):  # a gap must not turn seconds into minutes
            digits = [i for i, part in enumerate(parts) if any(map(str.isdigit, part))]
            parts = [part or "?" * (i < max(digits, default=0)) for i, part in enumerate(parts)]
            parts = _signed_once(parts) if digits or not set(parts) <= {"", *"NSEW"} else []
        return " ".join(parts).strip()


def _signed_once(parts: list[str]) -> list[str]:
    """Put the sign of an angle's parts first. 0° cannot hold one, so the minutes then do."""
    first = next((i for i, part in enumerate(parts) if re.search("[1-9]", part)), 0)
    is_minus = [bool(re.match(r"-\d", part.translate(PLAIN))) for part in parts]
    if not any(is_minus):
        return parts
    if not any(is_minus[: first + 1]):  # 44, -30 could be 43.5, 44.5 or -44.5
        return [f"({part})" if minus else part for part, minus in zip(parts, is_minus, strict=True)]
    bare = [part[minus:] for part, minus in zip(parts, is_minus, strict=True)]
    return bare if bare[-1].upper() in ("S", "W", "SOUTH", "WEST") else [f"-{bare[0]}", *bare[1:]]


def find_heading(headings: Sequence[str], name: str) -> int | None:
    """Return the position of a heading. "Name#2" is the second of that name."""
    if headings.count(name) == 1:
        return headings.index(name)
    repeated = re.fullmatch(r"(.*)#([1-9])", name)
    wanted, skip = (repeated[1], int(repeated[2]) - 1) if repeated else (name, 0)
    found = [index for index, heading in enumerate(headings) if key(heading) == key(wanted)]
    return found[skip] if skip < len(found) else None


def no_heading(headings: Sequence[str], name: str) -> str:
    hint = suggestion(name, [heading.lower()[:80] for heading in headings[:200] if heading])
    return f"the list has no column {shown(name)}; {hint}"


def listed(headings: Iterable[str]) -> str:
    """Name headings. Those that differ only by a number are named by their first and last."""
    families = defaultdict(list)
    for heading in headings:
        families[re.sub(r"\d+", "#", heading)].append(shown(heading, 60))
    names = (
        f"{alike[0]} ... {alike[-1]} ({len(alike)})" if len(alike) > 4 else ", ".join(alike)
        for alike in families.values()
    )
    return some(names, _MOST_HEADINGS_SHOWN)


class ColumnMap:
    """The columns of one sheet, by the quantity that they give."""

    def __init__(
        self,
        sheet: Sheet,
        remarks: Remarks,
        vocabulary: Vocabulary | None = None,
        settings: TableSettings | None = None,
    ) -> None:
        self.sheet, self.remarks = sheet, remarks
        self.vocabulary, self.settings = vocabulary or Vocabulary(), settings or TableSettings()
        self.columns: dict[str, list[MappedColumn]] = {}
        self.problems: list[Problem] = []
        self.had_projected = False  # x and y were passed over for longitude and latitude
        self.free = dict(enumerate(sheet.headings))  # not yet taken, as they are to be understood
        self._mapped: set[str] = set()
        self._shared: set[int] = set()
        if sheet.has_geometry:
            del self.free[0], self.free[1]

    def __contains__(self, quantity: str) -> bool:
        return quantity in self.columns

    def refuse(self, key: str | None, reason: str, allowed: str | None = None) -> None:
        """Add a problem with a whole column."""
        self.problems.append(Problem(reason, key=key, allowed=allowed))

    def refuse_missing(self, key: str, reason: str) -> None:
        """Refuse the table for want of a column, and show what there is to choose from."""
        advice = self.settings.advice("columns", ", or map them with {}")
        headings = listed(filter(None, self.sheet.headings[2 * self.sheet.has_geometry :]))
        self.refuse(key, f"{reason}. Rename the headings{advice}. They are: {headings}")

    def raise_problems(self) -> None:
        if self.problems:
            doubts = [Problem(d, key="encoding") for d in [self.sheet.encoding_doubt] if d]
            raise_problems(problem.at(file=self.sheet.name) for problem in self.problems + doubts)

    def follow_settings(self) -> None:
        self.assign(self.settings.columns)
        self.ignore(self.settings.ignore)

    def assign(self, mapping: Mapping[str, str | list[str]]) -> None:
        """Take the stated columns. A quantity that is mapped already stays as it is."""
        mapped = set(self._mapped)
        for ours, theirs in mapping.items():
            names = [theirs] if isinstance(theirs, str) else theirs
            if not (meant := self.vocabulary.meaning(ours)):
                hint = suggestion(ours, self.vocabulary.quantities)
                self.refuse(ours, f"columns: {shown(ours)} is not a column of ours; {hint}")
                continue
            if meant.quantity in mapped:
                continue
            self._mapped.add(meant.quantity)
            found = {name: find_heading(self.sheet.headings, name) for name in names if name}
            missing = [name for name, index in found.items() if index is None]
            for name in missing:
                self.refuse(meant.quantity, no_heading(self.sheet.headings, name))
            indices = tuple(index for index in found.values() if index is not None)
            if indices and not missing:
                self.take(
                    MappedColumn(indices, " ".join(names), self._with_unit(ours, meant, names[0]))
                )
                if meant.quantity in _LABELS:
                    self._share(indices)

    def _share(self, indices: tuple[int, ...]) -> None:
        """Let a column that is mapped to a name or a label keep its own meaning too."""
        for index in indices:
            heading = self.sheet.headings[index]
            meant = self.vocabulary.meaning(heading)
            if meant and (meant.quantity in _LABELS or heading in COLUMNS):
                self.free[index] = heading
                self._shared.add(index)

    def _with_unit(self, ours: str, meant: Meaning, heading: str) -> Meaning:
        """Take the unit from whichever side states one. They must not disagree."""
        units = self.vocabulary.quantities[meant.quantity].units
        stated = next((word for word in reversed(words(heading)) if word in units), None)
        if stated and meant.unit and stated != meant.unit and not _same(stated, meant.unit, units):
            self.refuse(
                meant.quantity,
                f"columns: {ours} is mapped to {shown(heading)}, which names another unit; "
                f"write {ours.rsplit('_', 1)[0]}_{stated}",
            )
        if meant.quantity in ("lon", "lat"):  # "Long (W)" stays west under any name of ours
            theirs = meaning(heading)
            stated = theirs.unit if theirs and theirs.quantity == meant.quantity else None
            if stated and meant.unit == "dms":
                return meant._replace(unit=f"dms {stated}", rank=0)
        return meant._replace(unit=meant.unit or stated, rank=0)

    def ignore(self, headings: Collection[str]) -> None:
        """Set columns aside. A * in a name stands for any text."""
        for name in headings:
            index = None if "*" in name else find_heading(self.sheet.headings, name)
            pattern = re.sub(r"([\[?])", r"[\1]", name.casefold())
            found = (
                [index]
                if index is not None
                else [
                    i
                    for i, h in enumerate(self.sheet.headings)
                    if fnmatch.fnmatchcase(h.casefold(), pattern)
                ]
            )
            if not found:
                self.refuse(name, f"ignore: {no_heading(self.sheet.headings, name)}")
            for index in found:
                self.free.pop(index, None)

    def recognise(self, *, exact: bool = False) -> None:
        """Take the columns whose headings are understood; if `exact`, only our own names."""
        if not exact and "lon" in self.vocabulary.quantities:
            self._join_coordinates()
        found = defaultdict(list)
        for index, heading in self.free.items():
            meant = self.vocabulary.meaning(heading)
            if not meant or meant.quantity in self._mapped or meant.azimuth_deg is not None:
                continue
            if not exact or heading in COLUMNS:
                column = MappedColumn((index,), self.sheet.headings[index], meant)
                found[meant.quantity].append(column)
        for columns in found.values():
            columns.sort(key=lambda column: column.meaning.rank)
            best = columns[0]
            for column in columns:
                if column.meaning.rank == best.meaning.rank or self._in_other_block(best, column):
                    self.take(column)
        self._drop_unneeded()

    def _in_other_block(self, one: MappedColumn, other: MappedColumn) -> bool:
        rows = self.sheet.rows
        return self.sheet.has_blocks and all("" in (one.cell(r), other.cell(r)) for r in rows)

    def take(self, column: MappedColumn) -> None:
        self.columns.setdefault(column.meaning.quantity, []).append(column)
        for index in column.indices:
            self.free.pop(index, None)

    def release(self, quantity: str) -> None:
        """Give up a quantity's columns, which then count as not used."""
        for column in self.columns.pop(quantity, []):
            self.free |= {index: self.sheet.headings[index] for index in column.indices}

    def _join_coordinates(self) -> None:
        """Join degrees, minutes, seconds and hemisphere, where each has a column."""
        named = {index: _angle_part(heading) for index, heading in self.free.items()}
        angles = {axis: self._named_parts(axis, named) for axis in _HEMISPHERES}
        angles = {axis: parts for axis, parts in angles.items() if "d" in parts}
        # A bare "Min" or "Dir" could be anything, unless both angles are followed by one.
        for part in "msh":
            after = {axis: max(parts.values()) + 1 for axis, parts in angles.items()}
            fits = [
                self._holds_hemispheres(axis, i) and not self._gives_label(i)
                if part == "h"
                else named.get(i) == (None, part)
                for axis, i in after.items()
            ]
            for axis in angles if fits == [True, True] else ():
                angles[axis].setdefault(part, after[axis])
        for axis, parts in angles.items():
            if "h" not in parts and (index := self._hemisphere(axis, parts)) is not None:
                parts["h"] = index
            if "h" in parts:
                self._doubt_hemispheres(axis, parts)
            if "m" not in parts and "s" in parts and self.sheet.holds_data(parts.pop("s")):
                self.refuse(axis, f"{axis} has a column of seconds, but none of minutes")
            if len(parts) > 1:
                mapped = self.columns.pop(axis, None)
                meant = mapped[0].meaning if mapped else meaning(self.sheet.headings[parts["d"]])
                indices = tuple(parts[part] for part in "dmsh" if part in parts)
                self.take(MappedColumn(indices, axis, Meaning(axis, meant.unit if meant else None)))
                self._mapped |= set() if self.sheet.has_blocks else {axis}
            self._refuse_lost_minutes(axis, parts)

    def _named_parts(
        self, axis: str, named: Mapping[int, tuple[str | None, str]]
    ) -> dict[str, int]:
        """Return the columns whose headings name an angle, by the part of it that they give."""
        mapped = self.columns.get(axis, [])
        if axis in self._mapped and (not mapped or len(mapped[0].indices) > 1):
            return {}
        parts = {part: i for i, (of, part) in named.items() if of == axis}
        if "h" in parts and not self._may_hold_hemispheres(parts["h"]):  # "Lat ref" may be a datum
            del parts["h"]
        whole = [i for i, h in self.free.items() if (m := meaning(h)) and m.quantity == axis]
        if "m" not in parts and parts.get("s") in whole:  # "Lat (S)" is south
            del parts["s"]
        whole = [i for i in whole if i not in parts.values()]
        if mapped:
            return parts | {"d": mapped[0].indices[0]}
        return {"d": whole[0]} | parts if whole else parts

    def _holds_hemispheres(self, axis: str, index: int) -> bool:
        cells = set(self.sheet.column(index)) - {""} if index in self.free else set()
        return bool(cells) and {as_text(cell).upper() for cell in cells} <= _HEMISPHERES[axis]

    def _may_hold_hemispheres(self, index: int) -> bool:
        """Say if any cell names a side. "S/N" also heads serial numbers, and signal to noise."""
        cells = set(self.sheet.column(index)) - {""}
        return not cells or any(_SIDE.fullmatch(as_text(cell)) for cell in cells)

    def _gives_label(self, index: int) -> bool:
        """Say if a column has names, which may well be North and West."""
        meant = meaning(self.free[index])
        return meant is not None and meant.quantity in _LABELS

    def _doubt_hemispheres(self, axis: str, parts: Mapping[str, int]) -> None:
        """Warn where the letters turn an angle by a guess, or where a gap in them may not."""
        heading, letters = self.sheet.headings[parts["h"]], self.sheet.column(parts["h"])
        if not any(as_text(cell)[:1].upper() in ("S", "W") for cell in set(letters)):
            return
        if heading and not re.search("hem|side|sign", key(heading)) and not _angle_part(heading)[1]:
            advice = self.settings.advice("ignore", "; if it is not, name it in {}")
            self.remarks.add(
                f"the column {shown(heading)} is taken as the hemisphere of {axis}{advice}"
            )
        for row, letter in zip(self.sheet.rows, letters, strict=True):
            if letter == "" and re.fullmatch(r"[\d.,]+", as_text(row.cells[parts["d"]])):
                side = "east" if axis == "lon" else "north"
                self.remarks.add(f"{axis} has no hemisphere, and is taken as {side}", row.label)

    def _hemisphere(self, axis: str, parts: Mapping[str, int]) -> int | None:
        """Find a column headed N/S or E/W, or one of such letters that can be nothing else."""
        beside = (max(parts.values()) + 1, min(parts.values()) - 1)
        for index, heading in self.free.items():
            is_named = key(heading) in (("ns", "sn") if axis == "lat" else ("ew", "we", "eo"))
            if is_named and self._may_hold_hemispheres(index):
                return index
            is_likely = key(heading).startswith("hem") or (not heading and index in beside)
            if is_likely and self._holds_hemispheres(axis, index):
                return index
        return None

    def _refuse_lost_minutes(self, axis: str, parts: Mapping[str, int]) -> None:
        """Whole degrees must not be read alone beside minutes whose heading is not understood."""
        for index, heading in self.free.items() if "m" not in parts else ():
            is_angle = any(word.startswith(axis) for word in words(heading[:80]))
            if is_angle and re.search("min|sec", key(heading)) and index not in parts.values():
                cells = map(as_text, self.sheet.column(parts["d"]))
                if all(re.fullmatch(r"[+-]?\d{0,3}", cell) for cell in cells):
                    advice = f"head the columns {axis}_deg, {axis}_min and {axis}_sec"
                    self.refuse(axis, f"{shown(heading)} seems to be part of {axis}; {advice}")

    def _drop_unneeded(self) -> None:
        """Where a table gives a position in two ways, keep the most direct."""
        unneeded: list[str] = []
        if self.sheet.has_geometry and not self._mapped.intersection(POSITION):
            unneeded += POSITION
        elif "x" in self._mapped:
            unneeded += ["lon", "lat", "wkt"]
        elif "lon" in self and "lat" in self:
            # A crs column then describes the x and y, not the degrees.
            unneeded += ["x", "y", "wkt"] + ["crs"] * ("x" in self)
            self.had_projected = "x" in self
        for quantity in unneeded:
            self.release(quantity)

    def unused(self, quiet: Collection[str] = ()) -> set[int]:
        """Return the columns that hold data and give nothing, apart from those named in `quiet`."""
        keys = set(map(key, quiet))
        return {
            index
            for index in self.free.keys() - self._shared
            if key(self.sheet.headings[index]) not in keys and self.sheet.holds_data(index)
        }

    def report(self, unused: Collection[int]) -> None:
        """Warn of the columns that are not used, and of those whose meaning is a guess."""
        headings = (
            self.sheet.headings[i] or f"number {i + 1} (no heading)" for i in sorted(unused)
        )
        if unused:
            self.remarks.add(f"columns not used: {listed(headings)}")
        for quantity, (column, *_) in self.columns.items():
            if column.meaning.rank >= DOUBTFUL and quantity != "power_kw":
                self.remarks.add(f"the column {shown(column.heading)} is taken as {quantity}")

    def other_columns(self) -> list[tuple[int, str]]:
        """Return the position and heading of each column that gives no quantity."""
        used = {i for columns in self.columns.values() for c in columns for i in c.indices}
        used |= {0, 1} if self.sheet.has_geometry else set()
        return [(i, h) for i, h in enumerate(self.sheet.headings) if h and i not in used]

    def has_position(self) -> bool:
        pairs = (("lon", "lat"), ("x", "y"), ("wkt",))
        return self.sheet.has_geometry or any(all(q in self for q in pair) for pair in pairs)


def _angle_part(heading: str) -> tuple[str | None, str]:
    """Return the axis that a heading such as "Lat min" names, if any, and d, m, s, h or ""."""
    text = heading[:80].translate(PLAIN).replace("''", '"').replace('"', " sec ")
    text = re.sub(r"'(?![a-z])", " min ", text)
    spelled = "".join(word for word in words(text) if word not in ("wgs", "84"))
    for pattern in _PART_HEADINGS:
        if match := pattern.fullmatch(spelled):
            axis = next((axis for axis in _HEMISPHERES if match.groupdict().get(axis)), None)
            return axis, next(part for part in "dmsh" if match[part])
    return None, ""


def _same(one: str, other: str, units: Mapping[str, float]) -> bool:
    return units.get(one) == units.get(other) and one.startswith("db") == other.startswith("db")
