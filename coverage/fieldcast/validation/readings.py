"""Reads a drive test: where each reading was taken, of which signal, and with which antenna."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from fieldcast.study.reading.columns import POSITION, ColumnMap, MappedColumn
from fieldcast.study.reading.files import MAX_PROBLEMS
from fieldcast.study.reading.headings import Meaning, Quantity, Vocabulary, key, meaning
from fieldcast.study.reading.numbers import (
    DIPOLE_GAIN_DBI,
    Cell,
    CellError,
    Numbers,
    as_text,
    is_empty,
    words,
)
from fieldcast.study.reading.problems import Remarks
from fieldcast.study.reading.rows import Entry, RowReader
from fieldcast.study.reading.sheet import Sheet, TableSettings, row_location
from fieldcast.study.reading.table import read_table
from fieldcast.study.transmitter import Origin
from fieldcast_base.arguments import public_call
from fieldcast_base.errors import InputError, Problem, check_range, collecting, raise_problems
from fieldcast_base.progress import Progress, no_progress
from fieldcast_base.text import shown

LIMITS = {
    "height_m": (1, 100, "m"),
    "gain_dbd": (-60, 40, "dBd"),
    "gain_dbi": (-57, 42, "dBi"),
    "loss_db": (0, 60, "dB"),
    "noise_floor": (-200, 300, "in the unit of the readings"),
    "frequency_mhz": (30, 4000, "MHz"),
    "height_loss_db": (-40, 40, "dB"),
    "block_km": (0.1, 1000, "km"),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """The settings of a validation. The first seven stand in for a missing column or cell."""

    height_m: float | None = None  # of the measuring antenna, above the ground
    gain_dbd: float | None = None
    gain_dbi: float | None = None  # the same gain, over an isotropic antenna
    loss_db: float | None = None  # between the antenna and the meter
    noise_floor: float | None = None  # in the unit of the readings
    frequency_mhz: float | None = None
    transmitter: str | None = None
    crs: str | None = None
    at_10_m: bool = False  # predict at 10 m, and add P.1546's height loss to the readings
    height_loss_db: float | None = None  # likewise, with this loss
    models: tuple[str, ...] = ()  # default: all
    fit: bool = False
    block_km: float = 5.0  # assumption: errors in areas this far apart are independent
    columns: dict[str, str] = field(default_factory=dict, hash=False)  # ours: the file's heading
    ignore: tuple[str, ...] = ()  # headings that are not to be read
    decimal: str | None = None
    encoding: str | None = None
    layer: str | None = None  # the worksheet, layer or zipped file

    @public_call
    def __post_init__(self) -> None:
        for name, limits in LIMITS.items():
            if (value := getattr(self, name)) is not None:
                check_range(f"--{name.replace('_', '-')}", value, *limits)
        if self.gain_dbd is not None and self.gain_dbi is not None:
            reason = "--gain-dbd and --gain-dbi are both given"
            raise InputError(Problem(reason, key="gain_dbi", allowed="one of them"))
        if self.decimal not in (None, ".", ","):
            raise InputError(Problem(key="--decimal", value=self.decimal, allowed=". or ,"))

    def table_settings(self) -> TableSettings:
        flags = {name: f"--{name}" for name in ("ignore", "crs", "decimal", "encoding", "layer")}
        flags["columns"] = "--column"
        return TableSettings(**{name: getattr(self, name) for name in flags}, names=flags)


MAX_READINGS = 1_000_000
FIELD, POWER, PATH_LOSS = "dB(µV/m)", "dBm", "dB of path loss"
_LEVELS = {FIELD: (-50, 180), POWER: (-200, 30), PATH_LOSS: (20, 300)}  # the first found is used
_PATH_LOSS = re.compile(r"(?:path|basic|basictransmission|propagation|measured)loss")
_SHARED_COLUMNS = ("height_m", "gain_dbd", "loss_db", "frequency_mhz", "channel")
_OUR_END = {"rx", "receiver", "receiving", "receive", "measurement", "measuring", "cable", "feeder"}
_FAR_END = {"tx", "transmitter", "erp", "eirp"}
_TRANSMITTER_KEYS = ("transmitter", "transmittername", "tx", "txname", "station", "callsign")
_DENSITY = re.compile(r"pfd|psd|flux|densit|dichte|db(?:m|w|uv|uvm)(?:per)?(?:m2|sqm|[km]?hz|cm2)")
_OWN_HEIGHT = {"antenna", "ant", "antenne", "aerial", "agl", "mast", "ground", *_OUR_END}
_TALLEST_MAST_M = 15  # assumption: a measuring vehicle's


class Reading(NamedTuple):
    """One measured level, with its place and the antenna that took it."""

    origin: Origin
    lon: float
    lat: float
    level: float  # the noise floor, if censored; a path loss is negated, so more is stronger
    censored: bool  # the true level is this or lower
    height_m: float
    antenna_db: float | None  # gain over a dipole less losses, for dBm only
    transmitter: str | None
    frequency_mhz: float | None
    channel: str | None
    is_path_loss: bool


def _unit_in(text: str) -> str | None:
    parts = words(text[:200])
    if _DENSITY.search("".join(parts)):
        return None
    if re.search("db(?:u|micro)v(?:per)?m", "".join(parts)) or "dbu" in parts:
        return FIELD
    if _PATH_LOSS.search("".join(parts)):
        return PATH_LOSS
    return POWER if "".join(parts).endswith("dbm") or "dbm" in parts else None


class _Vocabulary(Vocabulary):
    """The headings of a drive test: those of its own, and a list's for the receiving end."""

    def __init__(self) -> None:
        level, text = Quantity("number", [], [], [], greatest=999), Quantity("text", [], [], [])
        own = {"level": level, "noise_floor": level, "transmitter": text}
        super().__init__((*POSITION, *_SHARED_COLUMNS), own)

    def meaning(self, heading: str) -> Meaning | None:
        name, parts, unit = key(heading), words(heading[:200]), _unit_in(heading)
        if name in _TRANSMITTER_KEYS:
            return Meaning("transmitter")
        if _FAR_END.intersection(parts) or "predict" in name:
            return None
        if "noise" in name:
            return Meaning("noise_floor", unit) if "floor" in name or unit else None
        if unit or name in ("field", "fieldstrength"):
            return Meaning("level", unit, rank=list(_LEVELS).index(unit or FIELD))
        bare = " ".join(word for word in parts if word not in _OUR_END)
        return super().meaning(heading) or super().meaning(bare)  # "Rx gain" is the gain


_VOCABULARY = _Vocabulary()


class _ReadingReader(RowReader):
    """Finds the columns of a drive test, and reads its rows."""

    def __init__(self, sheet: Sheet, options: Options) -> None:
        if options.gain_dbi is not None:
            options = replace(options, gain_dbd=options.gain_dbi - DIPOLE_GAIN_DBI, gain_dbi=None)
        self.options = options
        self.column_map = column_map = ColumnMap(
            sheet, Remarks(), _VOCABULARY, options.table_settings()
        )
        column_map.follow_settings()
        is_height_mapped = "height_m" in column_map
        column_map.recognise()
        if "height_m" in column_map and not is_height_mapped:
            self._review_height(column_map.columns["height_m"][0])
        levels = column_map.columns.get("level", [])
        self.unit = (levels[0].meaning.unit or FIELD) if levels else FIELD
        self.sign = -1 if self.unit == PATH_LOSS else 1
        super().__init__(column_map)
        self._check_columns()
        column_map.raise_problems()
        if not levels[0].meaning.unit:
            column_map.remarks.add(
                f"the column {shown(levels[0].heading)} has no unit; taken as {FIELD}"
            )
        for name in (
            "height_m",
            "gain_dbd",
            "loss_db",
            "frequency_mhz",
            "noise_floor",
            "transmitter",
        ):
            if getattr(options, name) is not None and name in column_map:
                column = column_map.columns[name][0]
                if sheet.holds_data(column.indices[0]):
                    column_map.remarks.add(
                        f"the column {shown(column.heading)} overrules --{name.replace('_', '-')} "
                        f"where it is filled; --ignore {shown(column.heading)} sets it aside"
                    )
        column_map.report(column_map.unused())

    def _review_height(self, column: MappedColumn) -> None:
        """Loggers give the satellites' altitude under headings such as HEIGHT."""
        column_map, sheet = self.column_map, self.column_map.sheet
        if column.heading.lower() == "height_m" or _OWN_HEIGHT.intersection(words(column.heading)):
            return
        cells = sheet.column(column.indices[0])
        is_altitude = any(
            (meant := meaning(heading))
            and meant.quantity == "site_altitude_m"
            and sheet.column(index) == cells
            for index, heading in column_map.free.items()
        )
        heights = set(cells) - {""}
        if not is_altitude and len(heights) < 4 and all(map(_fits_a_mast, heights)):
            return
        doubt = f"the column {shown(column.heading)} looks like a GPS altitude"
        insist = f"if it is the antenna's height, give --column height_m={shown(column.heading)}"
        if self.options.height_m is not None:
            column_map.remarks.add(f"{doubt}, so --height-m is used; {insist}")
            column_map.release("height_m")
        elif is_altitude:
            column_map.refuse("height_m", f"{doubt}; give --height-m, or {insist}")
        else:
            column_map.remarks.add(
                f"{doubt}, but is taken as the antenna's height; --height-m replaces it"
            )

    def _check_columns(self) -> None:
        column_map, options = self.column_map, self.options
        refuse, left = column_map.refuse, list(column_map.free.values())
        if not column_map.has_position():
            column_map.refuse_missing("lon", "no columns lon and lat")
        if "level" not in column_map:
            reason = "no column of readings; name one field_dbuvm, power_dbm or path_loss_db"
            if densities := [heading for heading in left if _DENSITY.search(key(heading))]:
                # E² = 120 π S, in free space.
                reason += (
                    f". {shown(densities[0])} is a density, which is neither; to turn dBm/m² "
                    "into dB(µV/m), add 115.8"
                )
            column_map.refuse_missing("level", reason)
        for heading in (column.heading for column in column_map.columns.get("level", [])):
            if _DENSITY.search(key(heading)) or _unit_in(heading) not in (None, self.unit):
                refuse("level", f"--column: {shown(heading)} names another unit than {self.unit}")
        for role in ("level", "noise_floor", "transmitter"):
            found = column_map.columns.get(role, [])
            is_split = column_map.sheet.has_blocks and len({c.meaning.unit for c in found}) == 1
            if len(found) > 1 and not is_split:
                names = " and ".join(shown(column.heading) for column in found[:5])
                refuse(
                    role, f"{names} give the same thing; keep one, or name the others with --ignore"
                )
        clues = {"height": "height_m", "gain": "gain_dbd", "loss": "loss_db"}
        left = [heading for heading in left if _unit_in(heading) != PATH_LOSS]
        for clue, name in list(clues.items())[: 1 if self.unit == PATH_LOSS else 3]:
            unread = [
                h for h in left if clue in words(h[:200]) and _FAR_END.isdisjoint(words(h[:200]))
            ]
            if unread and name not in column_map and getattr(options, name) is None:
                advice = f"name it {name}, or give --{name.replace('_', '-')}"
                refuse(name, f"the column {shown(unread[0])} is not understood; {advice}")
        if "height_m" not in column_map and options.height_m is None:
            refuse(
                "height_m", "the antenna's height is not stated; add height_m, or give --height-m"
            )
        if self.unit == POWER and "gain_dbd" not in column_map and options.gain_dbd is None:
            advice = "add gain_dbd or gain_dbi, or give --gain-dbd or --gain-dbi"
            refuse("gain_dbd", f"received power needs the antenna's gain; {advice}")
        for column in column_map.columns.get("noise_floor", []):
            if "level" in column_map and column.meaning.unit not in (None, self.unit):
                refuse(
                    "noise_floor",
                    f"{shown(column.heading)} must be in {self.unit}, as the readings",
                )

    def value(self, quantity: str, column: MappedColumn, cell: Cell) -> Any:
        """Return a level, and whether it is written as a bound: "<35", or a loss ">160"."""
        if quantity not in ("level", "noise_floor") or is_empty(cell):
            return super().value(quantity, column, cell)
        marks = ">≥" if self.unit == PATH_LOSS else "<≤"
        bounded = isinstance(cell, str) and cell.startswith(tuple(marks))
        text = as_text(cell).lstrip(f"{marks}= ") if bounded else cell
        low, high = _LEVELS[self.unit]
        try:
            value, unit = self.numbers.with_unit(text, 999)
            named = PATH_LOSS if key(unit) == "db" else _unit_in(unit)
            if (unit and named != self.unit) or not low <= value <= high:
                raise CellError(allowed=f"{low} to {high} {self.unit}")
        except CellError as error:
            raise InputError(error.about(quantity, cell, shown(column.heading))) from None
        return value, bounded

    def reading(self, origin: Origin, entry: Entry) -> Reading:
        if entry.problems:
            raise InputError(*entry.problems)
        values = entry.values
        level, bounded = values["level"]
        if "noise_floor" in values:
            values["noise_floor"] = values["noise_floor"][0]
        if "loss_db" in values:  # a loss is a loss, whichever sign it is written with
            values["loss_db"] = abs(values["loss_db"])
        for name, limits in LIMITS.items():
            if name in values and not limits[0] <= values[name] <= limits[1]:
                check_range(name, values[name], *limits)

        def given(name: str) -> Any:
            return values.get(name, getattr(self.options, name))

        for name in ("height_m", "gain_dbd") if self.unit == POWER else ("height_m",):
            if given(name) is None:
                reason = f"{name} is empty; fill it, or give --{name.replace('_', '-')}"
                raise InputError(Problem(reason, key=name, value=""))
        floor = given("noise_floor")
        if floor is not None and self.sign * level <= self.sign * floor:
            level, bounded = floor, True
        antenna_db = given("gain_dbd") - (given("loss_db") or 0) if self.unit == POWER else None
        signal = given("transmitter"), given("frequency_mhz"), values.get("channel")
        taken = values["lon"], values["lat"], self.sign * level, bounded, given("height_m")
        return Reading(origin, *taken, antenna_db, *signal, self.unit == PATH_LOSS)


def _fits_a_mast(cell: Cell) -> bool:
    try:
        height, unit = Numbers(".").with_unit(cell)
    except CellError:
        return True  # it is refused as a cell
    return height <= _TALLEST_MAST_M or (key(unit) == "ft" and height <= 50)


def read_measurements(
    path: Path, options: Options, progress: Progress = no_progress
) -> tuple[list[Reading], list[str]]:
    """Return the readings, and warnings."""
    sheet = read_table(
        path,
        lambda text: bool(_VOCABULARY.meaning(text) or meaning(text)),
        options.table_settings(),
        max_rows=MAX_READINGS,
    )
    reader = _ReadingReader(sheet, options)
    readings, problems, remarks = [], list[Problem](), reader.column_map.remarks
    for done, row in enumerate(sheet.rows):
        if not done % 1000:
            progress("Reading measurements", done / len(sheet.rows))
        if len(problems) > MAX_PROBLEMS:
            break
        entry, location = reader.read(row), row_location(sheet.name, row.where)
        if "level" not in entry.values and "level" not in entry.unread:
            remarks.add('rows with no reading are left out; write "<35" for under 35', row.label)
        elif "lon" in entry.unread and reader.positions and reader.positions.is_empty(row):
            remarks.add("rows with no position are left out", row.label)  # a lost satellite fix
        else:
            for note in entry.notes:
                remarks.add(note, row.label)
            with collecting(problems, **location):
                readings.append(reader.reading(Origin(**location), entry))
    if problems or not readings:
        raise_problems(problems or [Problem("no readings", sheet.name)])
    lowest = min(reading.level for reading in readings)
    piled = [reading for reading in readings if reading.level == lowest and not reading.censored]
    if len(piled) >= max(10, len(readings) / 20):
        remarks.add(
            f"{len(piled)} readings are at the lowest level, {reader.sign * lowest:g} "
            f"{reader.unit}; if that is the meter's floor, give --noise-floor"
        )
    return readings, reader.warnings()
