"""Turns a row of a list into a transmitter's values: its words, its e.r.p. and its pattern."""

import functools
import re
from typing import Any

import numpy as np

from fieldcast.study.lists.columns import BY_BEARING_ADVICE, PATTERNS, SERIES, ListColumns
from fieldcast.study.patterns import FIELD_NULL_DEPTH_DB
from fieldcast.study.reading.columns import MappedColumn
from fieldcast.study.reading.headings import key
from fieldcast.study.reading.numbers import DIPOLE_GAIN_DBI, Cell, CellError, as_text, from_db
from fieldcast.study.reading.rows import Entry, RowReader, alike
from fieldcast.study.reading.sheet import Row
from fieldcast.study.transmitter import AZIMUTHS_DEG, polarization_letter
from fieldcast_base.errors import InputError, Problem

_ALL_ROUND = ("nd", "od", "o", "nda", "omni", "omnidirectional", "nondirectional", "rund")
_DIRECTIONAL = ("da", "d", "dir", "directional", "directive", "directif", "gerichtet")
_YES = ("true", "t", "yes", "y", "1", "on", "enabled", "oui", "vrai", "ja", "wahr", "si", "sim")
_NO = ("false", "f", "no", "n", "0", "off", "disabled", "non", "faux", "nein", "falsch", "nao")
_ROUNDING_DB = 0.5


class ListRowReader(RowReader):
    """Reads the rows of a transmitter list."""

    column_map: ListColumns

    @functools.cached_property
    def filled(self) -> set[str]:
        """The quantities that some row gives."""
        holds_data = self.column_map.sheet.holds_data
        return {q for q, columns in self.columns.items() if holds_data(columns[0].indices[0])}

    def read(self, row: Row) -> Entry:
        entry = super().read(row)
        values = entry.values
        erps_kw = values.pop("erps_kw", None)
        self._derive_erp(entry)
        if erps_kw:
            _split_erps(entry, erps_kw)
        if (attenuations_db := values.pop("relative_fields", None)) is not None:
            values["attenuations_db"] = attenuations_db
        if "erps_kw" in entry.unread:
            entry.unread.add("erp_kw")
        if key(values.get("pattern", "")) in _DIRECTIONAL + _YES:
            del values["pattern"]
            if "attenuations_db" not in values:
                entry.notes.append(
                    "directional, but with no pattern, so the full power is radiated all round"
                )
        return entry

    def quantity(self, quantity: str, columns: list[MappedColumn], row: Row, entry: Entry) -> Any:
        if quantity in SERIES:
            return self._series(quantity, columns, row, entry)
        return super().quantity(quantity, columns, row, entry)

    def value(self, quantity: str, column: MappedColumn, cell: Cell) -> Any:
        if quantity in ("azimuth_deg", "pattern") and key(as_text(cell)) in _ALL_ROUND:
            return None
        if (value := super().value(quantity, column, cell)) is None:
            return None
        try:
            return _word(quantity, value)
        except CellError as error:
            raise InputError(error.about(quantity, cell, column.heading)) from None

    def _series(self, quantity: str, columns: list[MappedColumn], row: Row, entry: Entry) -> Any:
        """Return 36 values. Those of a relative field are already attenuations."""
        if columns[0].meaning.azimuth_deg is None:
            parts = re.split(r",? +|[|;] *", as_text(columns[0].cell(row)).strip("[]"))
            cells, bearings_deg = [(columns[0], part) for part in parts], list(AZIMUTHS_DEG)
        else:
            cells = [(column, column.cell(row)) for column in columns]
            bearings_deg = [column.meaning.azimuth_deg or 0 for column in columns]
        values = [RowReader.value(self, quantity, column, cell) for column, cell in cells]
        if not (given := [value for value in values if value is not None]):
            return None
        if quantity == "relative_fields" and not any(given):
            entry.notes.append("every relative field is 0, which is taken as no pattern")
            return None
        try:
            if not len(given) == len(values) == len(bearings_deg):
                reason = f"{quantity} has {len(given)} values"
                raise CellError(reason, allowed=f"{len(bearings_deg)}, or none")
            if quantity == "attenuations_db":
                given = self._attenuations_db(given, columns[0], entry)
            elif quantity in PATTERNS:
                _check_linear(quantity, given)
        except CellError as error:
            problem = Problem(error.reason, key=quantity, value=given, allowed=error.allowed)
            raise InputError(problem) from None
        if bearings_deg != list(AZIMUTHS_DEG):
            given = np.interp(AZIMUTHS_DEG, bearings_deg, given, period=360).tolist()
        return _below(1, [field**2 for field in given]) if quantity == "relative_fields" else given

    def _attenuations_db(
        self, values: list[float], column: MappedColumn, entry: Entry
    ) -> list[float]:
        """Return losses below the maximum, whichever sign they were written with."""
        low, high = min(values), max(values)
        is_series, is_field = (
            column.meaning.azimuth_deg is not None,
            low >= 0 and 0.5 <= high <= 1.01,
        )
        advice = BY_BEARING_ADVICE if is_series else "head them attenuations_db or relative_fields"
        if low < 0 < high or max(-low, high) > 200:
            reason = f"the attenuations run from {low:g} to {high:g}"
            advice = "" if column.meaning.unit else f". If they are not attenuations, {advice}"
            raise CellError(reason, allowed=f"0 to 200 dB below the maximum{advice}")
        if not self.column_map.is_scale_known:
            if is_series and not column.meaning.unit and (is_field or 99 < high <= 101):
                what = "a relative field" if is_field else "percentages"
                raise CellError(
                    f"values of {low:g} to {high:g} are ambiguous: they could be {what} or "
                    f"attenuations; {advice}"
                )
            if is_field and low > 0 and high > 0.9:
                entry.notes.append(
                    f"attenuations up to 1, and never 0, look like a relative field; {advice}"
                )
        if low < 0:
            entry.notes.append("attenuations are negative, and were read as gains")
        return [abs(value) for value in values]

    def _derive_erp(self, entry: Entry) -> None:
        """Turn an e.i.r.p., or a power with its gain and loss, into the e.r.p."""
        values = entry.values
        eirp_kw, power_kw = values.pop("eirp_kw", None), values.pop("power_kw", None)
        gain_dbd, loss_db = values.pop("gain_dbd", None), values.pop("loss_db", 0)
        if entry.unread & {"eirp_kw", "power_kw", "gain_dbd", "loss_db"}:
            entry.unread.add("erp_kw")
        elif eirp_kw is not None:
            erp_kw = eirp_kw / from_db(DIPOLE_GAIN_DBI)
            if not alike(values.setdefault("erp_kw", erp_kw), erp_kw, "erp_kw"):
                reason = "the e.r.p. and the e.i.r.p. do not differ by 2.15 dB"
                entry.problems.append(Problem(reason, key="erp_kw", value=values["erp_kw"]))
        elif power_kw is not None:
            if gain_dbd is None and "gain_dbd" in self.columns:
                reason = f"{self.columns['gain_dbd'][0].heading} is empty"
                entry.problems.append(Problem(reason, key="gain_dbd", value=""))
            # A loss is a loss, whichever sign it is written with.
            values["erp_kw"] = power_kw * from_db((gain_dbd or 0) - abs(loss_db))


def _word(quantity: str, value: Any) -> Any:
    if quantity == "pattern":
        return None if key(value) in _NO else value
    if quantity == "sfn" and value.lower() in ("yes", "no", "true", "false"):
        raise CellError(allowed="a label that the transmitters of one SFN share, or nothing")
    if quantity == "enabled":
        word = key(re.sub(r"[.,]0+$", "", value)) if value[:1] != "-" else value
        if word not in _YES + _NO:
            raise CellError(allowed="yes or no, true or false, 1 or 0")
        return word in _YES
    return str(polarization_letter(value)) if quantity == "polarization" else value


def _check_linear(quantity: str, values: list[float]) -> None:
    low, high = min(values), max(values)
    if quantity == "relative_fields" and not (low >= 0 and 0 < high <= 1.01):
        advice = '0 to 1. For percentages, set by_bearing = "field_percent"'
        raise CellError(f"the relative fields run from {low:g} to {high:g}", allowed=advice)
    if not (low >= 0 and 0 < high < 1e9):
        reason = f"the e.r.p. by bearing runs from {low:g} to {high:g} kW"
        raise CellError(reason, allowed="0 to 10000 kW, not all 0")


def _below(peak: float, powers: list[float]) -> list[float]:
    """Return the attenuations of powers. A null has no decibels, so gets the usual depth."""
    shares = np.minimum(np.array(powers) / peak, 1)
    shares[shares == 0] = from_db(-FIELD_NULL_DEPTH_DB)
    return [min(round(float(db), 6), 200) + 0.0 for db in -10 * np.log10(shares)]


def _split_erps(entry: Entry, erps_kw: list[float]) -> None:
    """Turn the e.r.p. by bearing into its greatest value and the attenuations from it."""
    values, greatest_kw = entry.values, max(erps_kw)
    erp_kw = values.setdefault("erp_kw", greatest_kw)
    if not erp_kw * from_db(_ROUNDING_DB) >= greatest_kw > 0:
        reason = f"the e.r.p. is {erp_kw:.4g} kW, but reaches {greatest_kw:.4g} kW by bearing"
        entry.problems.append(Problem(reason, key="erp_kw", value=erp_kw))
        return
    values["attenuations_db"] = _below(erp_kw, erps_kw)
    if values.pop("azimuth_deg", 0):
        entry.notes.append("the e.r.p. is given by true bearing, so the azimuth does not turn it")
