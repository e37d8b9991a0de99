"""Decides which column of a list gives which quantity, and refuses what is unclear."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from fieldcast.study.lists.headings import DOUBTFUL, QUANTITIES, Meaning, key, meaning, near_miss
from fieldcast.study.reading.numbers import ALLOWED_UNITS, Cell, as_text, is_empty, words
from fieldcast.study.reading.problems import Remarks
from fieldcast.study.reading.sheet import Row, Sheet
from fieldcast.study.transmitter import AZIMUTHS_DEG, COLUMNS
from fieldcast_base.errors import Problem, raise_problems, suggestion
from fieldcast_base.text import shown

POSITION = ("lon", "lat", "x", "y", "wkt", "crs")
POWER = ("erp_kw", "eirp_kw", "power_kw", "gain_dbd", "loss_db")
_LABELS = ("name", "network", "sfn")
_ALTERNATIVES = (POSITION, ("height_m", "height_amsl_m"), ("frequency_mhz", "channel"))
_PART = re.compile(
    r"(?:(?P<axis>lat|lon)(?:itude|g|gitude)?"
    r"(?:(?P<d>d|deg|degrees)|(?P<m>m|min|minutes)|(?P<s>s|sec|seconds)|"
    r"(?P<h>ns|ew|dir|direction|ref|hem|hemisphere))|(?P<bare>ns|ew|we))"
)


class MappedColumn(NamedTuple):
    """The column of a sheet, or the columns, that give one value."""

    indices: tuple[int, ...]  # several are joined with spaces
    heading: str
    meaning: Meaning

    def cell(self, row: Row) -> Cell:
        if len(self.indices) == 1:
            return row.cells[self.indices[0]]
        return " ".join(as_text(row.cells[i]) for i in self.indices).strip()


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


class ColumnMap:
    """The columns of one sheet, by the quantity that they give."""

    def __init__(self, sheet: Sheet, remarks: Remarks) -> None:
        self.sheet, self.remarks = sheet, remarks
        self.columns: dict[str, list[MappedColumn]] = {}
        self.problems: list[Problem] = []
        self.had_projected = False  # x and y were passed over for longitude and latitude
        self._free = dict(enumerate(sheet.headings))
        self._mapped: set[str] = set()
        self._shared: set[int] = set()
        if sheet.has_geometry:
            del self._free[0], self._free[1]

    def __contains__(self, quantity: str) -> bool:
        return quantity in self.columns

    def refuse(self, key: str | None, reason: str, allowed: str | None = None) -> None:
        """Add a problem with a whole column."""
        self.problems.append(Problem(reason, key=key, allowed=allowed))

    def raise_problems(self) -> None:
        if self.problems:
            raise_problems(problem.at(file=self.sheet.name) for problem in self.problems)

    def assign(self, mapping: Mapping[str, str | list[str]]) -> None:
        """Take the stated columns. A quantity that is mapped already stays as it is."""
        mapped = set(self._mapped)
        for ours, theirs in mapping.items():
            names = [theirs] if isinstance(theirs, str) else theirs
            if not (meant := meaning(ours)):
                hint = suggestion(ours, COLUMNS)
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
                self._take(
                    MappedColumn(indices, " ".join(names), self._with_unit(ours, meant, names[0]))
                )
                if meant.quantity in _LABELS:
                    self._share(indices)

    def _share(self, indices: tuple[int, ...]) -> None:
        """Let a column that is mapped to a name or a label keep its own meaning too."""
        for index in indices:
            heading = self.sheet.headings[index]
            if (meant := meaning(heading)) and (meant.quantity in _LABELS or heading in COLUMNS):
                self._free[index] = heading
                self._shared.add(index)

    def _with_unit(self, ours: str, meant: Meaning, heading: str) -> Meaning:
        """Take the unit from whichever side states one. They must not disagree."""
        units = QUANTITIES[meant.quantity].units
        stated = next((word for word in reversed(words(heading)) if word in units), None)
        if stated and meant.unit and stated != meant.unit and not _same(stated, meant.unit, units):
            self.refuse(
                meant.quantity,
                f"columns: {ours} is mapped to {shown(heading)}, which names another unit; "
                f"write {ours.rsplit('_', 1)[0]}_{stated}",
            )
        return meant._replace(unit=meant.unit or stated, rank=0)

    def ignore(self, headings: Collection[str]) -> None:
        for name in headings:
            if (index := find_heading(self.sheet.headings, name)) is None:
                self.refuse(name, f"ignore: {no_heading(self.sheet.headings, name)}")
            else:
                self._free.pop(index, None)

    def recognise(self, wanted: Collection[str] = QUANTITIES, *, exact: bool = False) -> None:
        """Take the columns whose headings are understood; if `exact`, only our own names."""
        if not exact:
            self._join_coordinates()
        found: dict[str, list[MappedColumn]] = {}
        for index, heading in self._free.items():
            meant = meaning(heading)
            if not meant or meant.quantity not in wanted or meant.quantity in self._mapped:
                continue
            if not exact or heading in COLUMNS or meant.azimuth_deg is not None:
                found.setdefault(meant.quantity, []).append(MappedColumn((index,), heading, meant))
        for quantity, columns in found.items():
            if any(column.meaning.azimuth_deg is not None for column in columns):
                self._take_series(quantity, columns)
                continue
            best = min(column.meaning.rank for column in columns)
            for column in columns:
                if column.meaning.rank == best:
                    self._take(column)
        self._drop_unneeded()

    def _take(self, column: MappedColumn) -> None:
        self.columns.setdefault(column.meaning.quantity, []).append(column)
        for index in column.indices:
            self._free.pop(index, None)

    def _join_coordinates(self) -> None:
        """Join degrees, minutes, seconds and hemisphere, where each has a column."""
        for axis, letters in (("lon", ("ew", "we")), ("lat", ("ns",))):
            parts: dict[str, int] = {}
            for index, heading in self._free.items():
                match, meant = _PART.fullmatch(key(heading)), meaning(heading)
                if match and (match["axis"] == axis or match["bare"] in letters):
                    parts[next((part for part in "dms" if match[part]), "h")] = index
                elif meant and meant.quantity == axis:
                    parts.setdefault("d", index)
            if axis not in self._mapped and "d" in parts and ("m" in parts or "h" in parts):
                indices = tuple(parts[part] for part in "dmsh" if part in parts)
                self._take(MappedColumn(indices, axis, Meaning(axis)))
                self._mapped.add(axis)

    def _take_series(self, quantity: str, columns: list[MappedColumn]) -> None:
        columns = sorted(columns, key=lambda column: column.meaning.azimuth_deg or 0)
        if tuple(column.meaning.azimuth_deg for column in columns) == AZIMUTHS_DEG:
            for column in columns:
                self._take(column)
        elif len(columns) > 3:
            reason = f"{len(columns)} columns look like {quantity}"
            self.refuse(quantity, reason, "36, for 0, 10 ... 350°")

    def _drop_unneeded(self) -> None:
        """Where a list gives a position or a power in two ways, keep the most direct."""
        unneeded: list[str] = []
        if "erp_kw" in self or "eirp_kw" in self:
            unneeded += ["power_kw", "gain_dbd", "loss_db"]
        if self.sheet.has_geometry and not self._mapped.intersection(POSITION):
            unneeded += POSITION
        elif "x" in self._mapped:
            unneeded += ["lon", "lat", "wkt"]
        elif "lon" in self and "lat" in self:
            # A crs column then describes the x and y, not the degrees.
            unneeded += ["x", "y", "wkt"] + ["crs"] * ("x" in self)
            self.had_projected = "x" in self
        for quantity in unneeded:
            for column in self.columns.pop(quantity, []):
                self._free.update(dict.fromkeys(column.indices[:1], column.heading))

    def review(self, *, strict: bool = False, quiet: Collection[str] = ()) -> None:
        """Refuse near misses, and report what was assumed and what is not used."""
        unused = []
        for index, heading in self._free.items():
            if not strict and all(is_empty(row.cells[index]) for row in self.sheet.rows):
                continue
            missed = None if meaning(heading) else near_miss(heading)
            if strict:
                hint = f"did you mean {missed!r}?" if missed else suggestion(heading, COLUMNS)
                hint = "another key gives the same" if meaning(heading) else hint
                self.refuse(heading, f"{shown(heading)} is not a known key here; {hint}")
            elif missed and not self._supplied(missed):
                units = ALLOWED_UNITS.get(QUANTITIES[missed].kind)
                self.refuse(
                    heading,
                    f"the column {shown(heading)} is not understood; did you mean {missed!r}? "
                    f"{f'Its unit may be {units}. ' if units else ''}"
                    "Rename it, or name it in the study's `columns` or `ignore`",
                )
            elif {"unit", "units"}.intersection(words(heading[:200])):
                self.refuse(
                    heading,
                    f"the column {shown(heading)} seems to hold units; put each unit in its "
                    "heading or next to its number, or name the column in the study's `ignore`",
                )
            elif index not in self._shared and key(heading) not in map(key, quiet):
                unused.append(shown(heading) if heading else f"number {index + 1} (no heading)")
        if unused:
            more = f" and {len(unused) - 20} more" * (len(unused) > 20)
            self.remarks.add(f"columns not used: {', '.join(unused[:20])}{more}")
        for quantity, (column, *_) in self.columns.items():
            if quantity == "power_kw" and "gain_dbd" not in self:
                self._review_power(column)
            elif column.meaning.rank >= DOUBTFUL and quantity != "power_kw":
                self.remarks.add(f"the column {shown(column.heading)} is taken as {quantity}")

    def _review_power(self, column: MappedColumn) -> None:
        if column.meaning.rank < DOUBTFUL or "loss_db" in self:
            self.refuse(
                "erp_kw",
                f"the column {shown(column.heading)} is the power into the antenna; "
                "add the gain, in dBd or dBi, or give erp_kw",
            )
        elif column.meaning.unit:
            self.remarks.add(f"the column {shown(column.heading)} is taken as the e.r.p.")

    def _supplied(self, quantity: str) -> bool:
        if quantity in POWER:
            return quantity in self or "erp_kw" in self or "eirp_kw" in self
        if quantity in POSITION:
            return self.has_position()
        group = next((g for g in _ALTERNATIVES if quantity in g), (quantity,))
        return any(name in self for name in group)

    def other_columns(self) -> list[tuple[int, str]]:
        """Return the position and heading of each column that gives no quantity."""
        used = {i for columns in self.columns.values() for c in columns for i in c.indices}
        used |= {0, 1} if self.sheet.has_geometry else set()
        return [(i, h) for i, h in enumerate(self.sheet.headings) if h and i not in used]

    def has_position(self) -> bool:
        pairs = (("lon", "lat"), ("x", "y"), ("wkt",))
        return self.sheet.has_geometry or any(all(q in self for q in pair) for pair in pairs)


def _same(one: str, other: str, units: Mapping[str, float]) -> bool:
    return units.get(one) == units.get(other) and one.startswith("db") == other.startswith("db")
