"""The values of tables/receivers.csv at one frequency, and a record of those that were used."""

import math

from fieldcast.criteria.data import Row, status_of
from fieldcast.criteria.modes import Mode
from fieldcast.criteria.service import Service
from fieldcast.criteria.types import Sourced, weakest


def _band_mhz(row: Row) -> tuple[float, float]:
    low, _, high = row["band_mhz"].partition("-")
    return (float(low), float(high)) if high else (0.0, math.inf)


class Terms:
    """Gives each term of the link budget: the study's value, or else the preset's."""

    def __init__(self, mode: Mode, service: Service, frequency_mhz: float) -> None:
        self.mode = mode
        self.service = service
        self.frequency_mhz = frequency_mhz
        self.used: dict[str, Sourced] = {}
        self.outside_band: list[str] = []

    def __getitem__(self, name: str) -> float:
        value = self.get(name)
        assert value is not None, name
        return value

    def get(self, name: str) -> float | None:
        """Return a term and record it; None if this receiver has no such term."""
        setting = name if name in Service.model_fields else None
        given = getattr(self.service, name) if setting else None
        if given is not None:
            return self.record(name, Sourced(given, "the study", "setting", setting))
        row = self.row(name)
        if row is None or not row["value"]:
            return None
        source, status = row["source"], status_of(row)
        if self._within_mhz(row) != self.frequency_mhz:
            source += f", the value for {row['band_mhz']} MHz"
            status = weakest([status, "assumption"])
            self.outside_band.append(name)
        return self.record(name, Sourced(self._value(row), source, status, setting))

    def record(self, name: str, term: Sourced) -> float:
        self.used[name] = term
        return term.number

    def row(self, name: str) -> Row | None:
        """Return the nearest band among the rows that share the first matching conditions."""
        rows = list(self.mode.rows("receivers", name))
        return min(
            (r for r in rows if (r["system"], r["when"]) == (rows[0]["system"], rows[0]["when"])),
            key=lambda row: abs(math.log(self._within_mhz(row) / self.frequency_mhz)),
            default=None,
        )

    def _within_mhz(self, row: Row) -> float:
        low_mhz, high_mhz = _band_mhz(row)
        return min(max(self.frequency_mhz, low_mhz), high_mhz)

    def _value(self, row: Row) -> float:
        first, _, last = row["value"].partition("..")
        if last:  # linear across the band
            low_mhz, high_mhz = _band_mhz(row)
            share = (self._within_mhz(row) - low_mhz) / (high_mhz - low_mhz)
            return float(first) + share * (float(last) - float(first))
        if row["per_decade_db"]:
            decades = math.log10(self.frequency_mhz / float(row["at_mhz"]))
            return float(first) + float(row["per_decade_db"]) * decades
        return float(first)
