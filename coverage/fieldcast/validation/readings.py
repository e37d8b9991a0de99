"""Reads a drive test: where each reading was taken, of which signal, and with which antenna."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from fieldcast.study.lists.columns import POSITION, ColumnMap
from fieldcast.study.lists.headings import key, meaning
from fieldcast.study.lists.rows import RowReader
from fieldcast.study.reading.numbers import Cell, CellError, Numbers, as_text, is_empty, words
from fieldcast.study.reading.problems import Remarks
from fieldcast.study.reading.sheet import Row, Sheet, row_location
from fieldcast.study.reading.table import read_table
from fieldcast.study.transmitter import Origin
from fieldcast_base.errors import InputError, Problem, check_range, collecting, raise_problems
from fieldcast_base.text import shown

LIMITS = {
    "height_m": (1, 100, "m"),
    "gain_dbd": (-60, 40, "dBd"),
    "loss_db": (0, 60, "dB"),
    "noise_floor": (-200, 200, "in the unit of the readings"),
    "frequency_mhz": (30, 4000, "MHz"),
    "height_loss_db": (-40, 40, "dB"),
    "block_km": (0.1, 1000, "km"),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """The settings of a validation. The first six stand in for a missing column or cell."""

    height_m: float | None = None  # of the measuring antenna, above the ground
    gain_dbd: float | None = None
    loss_db: float | None = None  # between the antenna and the meter
    noise_floor: float | None = None  # in the unit of the readings
    frequency_mhz: float | None = None
    transmitter: str | None = None
    crs: str | None = None
    height_loss_db: float | None = None  # from 10 m down to the antenna; default: by P.1546
    models: tuple[str, ...] = ()  # default: all
    fit: bool = False
    block_km: float = 5.0  # assumption: errors in areas this far apart are independent

    def __post_init__(self) -> None:
        for name, limits in LIMITS.items():
            if (value := getattr(self, name)) is not None:
                check_range(f"--{name.replace('_', '-')}", value, *limits)


MAX_READINGS = 1_000_000
FIELD, POWER = "dB(µV/m)", "dBm"
_LEVELS = {FIELD: (-50, 180), POWER: (-200, 30)}
_SHARED_COLUMNS = ("height_m", "gain_dbd", "loss_db", "frequency_mhz", "channel")
_OUR_END = {"rx", "receiver", "receiving", "receive", "measurement", "measuring", "cable", "feeder"}
_FAR_END = {"tx", "transmitter", "erp", "eirp"}
_TRANSMITTER_KEYS = ("transmitter", "transmittername", "tx", "txname", "station", "callsign")


class Reading(NamedTuple):
    """One measured level, with its place and the antenna that took it."""

    origin: Origin
    lon: float
    lat: float
    level: float  # the noise floor, if censored
    censored: bool  # the true level is this or lower
    height_m: float
    antenna_db: float | None  # gain over a dipole less losses, for dBm; None for a field strength
    transmitter: str | None
    frequency_mhz: float | None
    channel: str | None


def _unit_in(text: str) -> str | None:
    parts = words(text[:200])
    if re.search("db(?:u|micro)v(?:per)?m", "".join(parts)) or "dbu" in parts:
        return FIELD
    return POWER if "".join(parts).endswith("dbm") or "dbm" in parts else None


def _role(heading: str) -> str | None:
    """Name the columns that only measurements have."""
    if key(heading) in _TRANSMITTER_KEYS:
        return "transmitter"
    if _FAR_END.intersection(words(heading[:200])) or "predict" in key(heading):
        return "unused"
    if "noise" in key(heading):
        return "noise_floor" if "floor" in key(heading) or _unit_in(heading) else "unused"
    if _unit_in(heading) or key(heading) in ("field", "fieldstrength"):
        return "level"
    return None


def _as_in_a_list(heading: str) -> str:
    """Return a heading as the reader of transmitter lists knows it: "Rx gain" becomes "gain"."""
    if _role(heading):
        return ""
    if meaning(heading):
        return heading
    bare = " ".join(word for word in words(heading[:200]) if word not in _OUR_END)
    return bare if meaning(bare) else heading


def _is_heading(text: str) -> bool:
    return bool(_role(text) or meaning(_as_in_a_list(text)))


class _Columns:
    """Finds the columns of a drive test, and reads its rows."""

    def __init__(self, sheet: Sheet, options: Options, remarks: Remarks) -> None:
        self.options, self.headings = options, sheet.headings
        self.own: dict[str | None, list[int]] = {}
        for index, heading in enumerate(self.headings):
            self.own.setdefault(_role(heading), []).append(index)
        sheet.headings = [_as_in_a_list(heading) for heading in self.headings]
        column_map = ColumnMap(sheet, remarks)
        column_map.recognise((*POSITION, *_SHARED_COLUMNS))
        self.reader, refuse = RowReader(column_map, options.crs), column_map.refuse
        levels = self.own.get("level", [])
        levels = [i for i in levels if _unit_in(self.headings[i]) != POWER] or levels
        self.own["level"] = levels
        if not column_map.has_position():
            refuse("lon", f"no columns lon and lat; the headings are {shown(self.headings, 300)}")
        if not levels:
            advice = "name one field_dbuvm, or power_dbm for received power"
            refuse("level", f"no column of readings; {advice}")
        for role in ("level", "noise_floor", "transmitter"):
            if len(found := self.own.get(role, [])) > 1:
                names = " and ".join(shown(self.headings[i]) for i in found[:5])
                refuse(role, f"{names} give the same thing; keep one of them")
        for clue, name in (("height", "height_m"), ("gain", "gain_dbd"), ("loss", "loss_db")):
            unread = [h for h in sheet.headings if clue in words(h[:200])]
            if unread and name not in column_map and getattr(options, name) is None:
                advice = f"name it {name}, or give --{name.replace('_', '-')}"
                refuse(name, f"the column {shown(unread[0])} is not understood; {advice}")
        self.unit = (_unit_in(self.headings[levels[0]]) or FIELD) if levels else FIELD
        if "height_m" not in column_map and options.height_m is None:
            advice = "add height_m, or give --height-m"
            refuse("height_m", f"the antenna's height is not stated; {advice}")
        if self.unit == POWER and "gain_dbd" not in column_map and options.gain_dbd is None:
            advice = "add gain_dbd or gain_dbi, or give --gain-dbd"
            refuse("gain_dbd", f"received power needs the antenna's gain; {advice}")
        for index in self.own.get("noise_floor", []):
            if levels and _unit_in(heading := self.headings[index]) not in (None, self.unit):
                refuse("noise_floor", f"{shown(heading)} must be in {self.unit}, as the readings")
        column_map.raise_problems()
        if not _unit_in(self.headings[levels[0]]):
            remarks.add(
                f"the column {shown(self.headings[levels[0]])} has no unit; taken as {FIELD}"
            )

    def cell(self, role: str, row: Row) -> Cell:
        return row.cells[self.own[role][0]] if role in self.own else ""

    def lacks_position(self, row: Row) -> bool:
        """Tell a lost satellite fix, where both coordinates are empty, from a mistake."""
        found = self.reader.column_map.columns
        cells = [column.cell(row) for name in POSITION[:-1] for column in found.get(name, ())]
        return all(map(is_empty, cells or row.cells[:2]))

    def level(self, role: str, row: Row) -> tuple[float | None, bool]:
        """Return a cell's level, and whether it is written as an upper bound, like "<35"."""
        cell = self.cell(role, row)
        if is_empty(cell):
            return None, False
        bounded = isinstance(cell, str) and cell.startswith(("<", "≤"))
        text = as_text(cell).lstrip("<≤= ") if bounded else cell
        low, high = _LEVELS[self.unit]
        try:
            value, unit = Numbers(self.reader.numbers.decimal).with_unit(text, 999)
            if (unit and _unit_in(unit) != self.unit) or not low <= value <= high:
                raise CellError(allowed=f"{low} to {high} {self.unit}")
        except CellError as error:
            heading = self.headings[self.own[role][0]]
            raise InputError(error.about(role, cell, shown(heading))) from None
        return value, bounded

    def reading(self, origin: Origin, row: Row, level: float, bounded: bool) -> Reading:
        values = self._values(row)
        for name, limits in LIMITS.items():
            if name in values and not limits[0] <= values[name] <= limits[1]:
                check_range(name, values[name], *limits)
        check_range("lon", values["lon"], -180, 180, "degrees")
        check_range("lat", values["lat"], -90, 90, "degrees")

        def given(name: str) -> Any:
            return values.get(name, getattr(self.options, name))

        for name in ("height_m", "gain_dbd") if self.unit == POWER else ("height_m",):
            if given(name) is None:
                reason = f"{name} is empty; fill it, or give --{name.replace('_', '-')}"
                raise InputError(Problem(reason, key=name, value=""))
        floor = self.level("noise_floor", row)[0]
        floor = self.options.noise_floor if floor is None else floor
        if floor is not None and level <= floor:
            level, bounded = floor, True
        antenna_db = given("gain_dbd") - (given("loss_db") or 0) if self.unit == POWER else None
        site = as_text(self.cell("transmitter", row)) or self.options.transmitter
        signal = site, given("frequency_mhz"), values.get("channel")
        lon, lat = values["lon"], values["lat"]
        return Reading(origin, lon, lat, level, bounded, given("height_m"), antenna_db, *signal)

    def _values(self, row: Row) -> dict[str, Any]:
        entry = self.reader.read(row)
        if entry.problems:
            raise InputError(*entry.problems)
        if "loss_db" in entry.values:  # a loss is a loss, whichever sign it is written with
            entry.values["loss_db"] = abs(entry.values["loss_db"])
        return entry.values


def read_measurements(path: Path, options: Options) -> tuple[list[Reading], list[str]]:
    """Return the readings, and warnings."""
    sheet, remarks = read_table(path, _is_heading, max_rows=MAX_READINGS), Remarks()
    columns = _Columns(sheet, options, remarks)
    readings, problems = [], list[Problem]()
    for row in sheet.rows:
        location = row_location(sheet.name, row.where)
        with collecting(problems, **location):
            if row.problem:
                raise InputError(row.problem)
            level, bounded = columns.level("level", row)
            if level is None:
                remarks.add(
                    'rows with no reading are left out; write "<35" for under 35', row.label
                )
            elif columns.lacks_position(row):
                remarks.add("rows with no position are left out", row.label)
            else:
                readings.append(columns.reading(Origin(**location), row, level, bounded))
    if problems or not readings:
        raise_problems(problems or [Problem("no readings", sheet.name)])
    lowest = min(reading.level for reading in readings)
    piled = [reading for reading in readings if reading.level == lowest and not reading.censored]
    if len(piled) >= max(10, len(readings) / 20):
        remarks.add(
            f"{len(piled)} readings are at the lowest level, {lowest:g} {columns.unit}; if that is "
            "the meter's floor, give --noise-floor"
        )
    return readings, [*sheet.warnings, *remarks.lines(f"{sheet.name}: ")]
