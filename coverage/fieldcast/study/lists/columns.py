"""The columns of a transmitter list: its series by bearing, its powers, and near misses."""

import json
import re
from collections import defaultdict

from fieldcast.study.reading.columns import POSITION, ColumnMap, MappedColumn, listed
from fieldcast.study.reading.headings import DOUBTFUL, QUANTITIES, Meaning, meaning, near_miss
from fieldcast.study.reading.numbers import ALLOWED_UNITS, words
from fieldcast.study.transmitter import COLUMNS
from fieldcast_base.errors import suggestion
from fieldcast_base.text import shown

PATTERNS = ("attenuations_db", "relative_fields", "erps_kw")
SERIES = (*PATTERNS, "effective_heights_m")
BY_BEARING_ADVICE = (
    'say what they hold with by_bearing = "field", "field_percent", "attenuation_db", "erp_dbw", '
    '"erp_kw" or "erp_w"'
)
_POWER = ("erp_kw", "eirp_kw", "power_kw", "gain_dbd", "loss_db")
_RADIATED = ("erp_kw", "eirp_kw", "erps_kw")
_ALTERNATIVES = (POSITION, ("height_m", "height_amsl_m"), ("frequency_mhz", "channel"))
_BY_BEARING = {
    "field": Meaning("relative_fields"),
    "field_percent": Meaning("relative_fields", "percent"),
    "attenuation_db": Meaning("attenuations_db", "db"),
    "effective_height_m": Meaning("effective_heights_m", "m"),
} | {f"erp_{unit}": Meaning("erps_kw", unit) for unit in ("kw", "w", "dbw", "dbk", "dbm")}
_FEWEST_BEARINGS = 8

Series = list[tuple[int, int]]  # each column's bearing in degrees, and its index


class ListColumns(ColumnMap):
    """The columns of a transmitter list."""

    is_scale_known = False  # the user or the regulator has said what the pattern's columns hold

    def recognise(self, *, exact: bool = False, by_bearing: str | None = None) -> None:
        self.is_scale_known = exact or any(quantity in self for quantity in PATTERNS)
        self._check_mapped_series()
        self._take_series(by_bearing)
        super().recognise(exact=exact)
        if any(quantity in self for quantity in _RADIATED):
            for quantity in ("power_kw", "gain_dbd", "loss_db"):
                self.release(quantity)
        for quantity in [name for name in PATTERNS if name in self][1:]:
            if not self.sheet.has_blocks:
                self.release(quantity)

    def _check_mapped_series(self) -> None:
        """A mapping must not take one bearing for the whole, or one scale for another."""
        for quantity, (column, *_) in self.columns.items():
            heading = self.sheet.headings[column.indices[0]]
            theirs = meaning("relative field" if heading.lower() == "field" else heading)
            if not theirs or theirs.quantity not in ("erps_kw", "relative_fields"):
                continue
            if quantity in SERIES and quantity != theirs.quantity:
                ours = "erps_dbw or erps_kw" if theirs.quantity == "erps_kw" else theirs.quantity
                self.refuse(
                    quantity, f"columns: {shown(heading)} is not {quantity}; map it to {ours}"
                )
            elif quantity in _RADIATED[:2] and any(len(s) > 3 for s in self._series(heading)):
                reason = f"columns: {shown(heading)} is one of a series by bearing; do not map it"
                self.refuse(quantity, f"{reason}, but {BY_BEARING_ADVICE}")

    def _series(self, like: str | None = None) -> list[Series]:
        """Return the sets of free columns whose headings differ only by a bearing."""
        families = defaultdict(list)
        for index, heading in self.free.items():
            parts = words(heading[:200])
            numbers = [word for word in parts if word.isdecimal()]
            if len(numbers) == 1 and len(numbers[0]) < 4 and int(numbers[0]) <= 360:
                families[_family(heading)].append((int(numbers[0]), index))
        return [
            sorted(series)
            for family, series in families.items()
            if len(series) > 3
            and (like is None or family == _family(like))
            and _may_be_bearings(family, [bearing for bearing, _ in series])
        ]

    def _take_series(self, by_bearing: str | None) -> None:
        found = [(meaning(self.free[series[0][1]]), series) for series in self._series()]
        if by_bearing:
            stated = _BY_BEARING[by_bearing]
            unclear = [s for m, s in found if not m or not (m.unit or m.quantity == PATTERNS[1])]
            alike = [
                s
                for m, s in found
                if m and (m.quantity in PATTERNS) == (stated.quantity in PATTERNS)
            ]
            if len(chosen := unclear or alike) != 1:
                globs = json.dumps([self._glob(series) for series in chosen], ensure_ascii=False)
                reason = f"several sets of columns go by bearing; `ignore` all but one of {globs}"
                self.refuse(
                    "by_bearing", reason if chosen else "by_bearing: no columns go by bearing"
                )
                return
            found = [(stated, chosen[0]), *(pair for pair in found if pair[1] is not chosen[0])]
            self.is_scale_known = True
        for meant, series in found:
            if meant and meant.quantity not in self._mapped and meant.quantity not in self:
                self._take_one_series(meant, series)
            elif not meant and _is_even(series):
                self._leave_series(series)

    def _take_one_series(self, meant: Meaning, series: Series) -> None:
        names = listed(self.sheet.headings[index] for _, index in series)
        if series[-1][0] == 360 and series[0][0] == 0:
            series = series[:-1]
        if not _is_even(series):
            reason = f"{len(series)} columns look like {meant.quantity}: {names}"
            allowed = "even steps round the circle, as 0, 10 ... 350°"
            self.refuse(meant.quantity, reason, f"{allowed}; or {self._ignoring(series)}")
        elif meant.quantity == "erps_kw" and not meant.unit:
            self.refuse(
                "by_bearing",
                f"the columns {names} have no unit; add it to their headings, or set "
                'by_bearing = "erp_dbw", "erp_kw" or "erp_w"',
            )
        elif len(series) != 36:
            self.remarks.add(f"the columns {names} are interpolated to steps of 10°")
        for bearing_deg, index in series:
            one = meant._replace(azimuth_deg=bearing_deg % 360)
            self.take(MappedColumn((index,), self.sheet.headings[index], one))

    def _leave_series(self, series: Series) -> None:
        if any(self.sheet.holds_data(index) for _, index in series):
            names = listed(self.sheet.headings[index] for _, index in series)
            reason = (
                f"the columns {names} go by bearing, and are not understood; {BY_BEARING_ADVICE}, "
                f"or {self._ignoring(series)}"
            )
            if near_miss(self.sheet.headings[series[0][1]]):
                self.refuse("by_bearing", reason)
            else:
                self.remarks.add(reason)
        for _, index in series:
            del self.free[index]

    def _ignoring(self, series: Series) -> str:
        return f"set ignore = [{json.dumps(self._glob(series), ensure_ascii=False)}]"

    def _glob(self, series: Series) -> str:
        digits = "*" if any(bearing_deg % 10 for bearing_deg, _ in series) else "*0"
        return re.sub(r"\d+", digits, self.sheet.headings[series[0][1]])

    def review(self, *, strict: bool = False) -> None:
        """Refuse near misses, and a power that is not the radiated one."""
        for index, heading in self.free.items():
            if not (strict or self.sheet.holds_data(index)):
                continue
            meant = meaning(heading)
            is_known = meant and meant.azimuth_deg is None
            is_set_aside = meant and meant.quantity in self._mapped and not strict
            missed = None if is_known or is_set_aside else near_miss(heading)
            if strict:
                hint = f"did you mean {missed!r}?" if missed else suggestion(heading, COLUMNS)
                hint = "another key gives the same" if is_known else hint
                self.refuse(heading, f"{shown(heading)} is not a known key here; {hint}")
            elif missed and missed not in PATTERNS and not self._supplied(missed):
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
        if "power_kw" in self and "gain_dbd" not in self:
            self._review_power(self.columns["power_kw"][0])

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
        if quantity in _POWER:
            return any(name in self for name in (quantity, *_RADIATED))
        if quantity in POSITION:
            return self.has_position()
        group = next((g for g in _ALTERNATIVES if quantity in g), (quantity,))
        return any(name in self for name in group)


def _family(heading: str) -> tuple[str, ...]:
    return tuple(word for word in words(heading[:200]) if not word.isdecimal() and word != "deg")


def _may_be_bearings(family: tuple[str, ...], numbers: list[int]) -> bool:
    """Tell a series, even one that is cut short or numbered 1 to 36, from "Field 70, Field 95"."""
    is_begun = min(numbers) <= 10 and not any(number % 5 for number in numbers)
    is_numbered = len(numbers) == 36 and "".join(family).startswith(("att", "erp", "heff"))
    return max(numbers) >= 180 or is_begun or is_numbered


def _is_even(series: Series) -> bool:
    bearings_deg = sorted({bearing_deg % 360 for bearing_deg, _ in series})
    count = len(bearings_deg)
    return (
        count >= _FEWEST_BEARINGS
        and len(series) == len(dict(series))
        and bearings_deg == [360 * i / count for i in range(count)]
    )
