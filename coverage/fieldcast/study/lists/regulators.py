"""Regulators' lists, which are recognised by their headings and have a mapping of their own."""

import functools
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

from fieldcast.study.lists.options import ByBearing
from fieldcast.study.reading.columns import find_heading
from fieldcast.study.reading.headings import key, meaning
from fieldcast.study.reading.numbers import Cell, as_text
from fieldcast.study.reading.positions import from_datum
from fieldcast.study.reading.problems import Remarks
from fieldcast.study.reading.rows import Entry
from fieldcast.study.reading.sheet import Row, Sheet


@dataclass(frozen=True)
class Regulator:
    """The column mapping of a regulator's list; tables/regulators.toml explains the keys."""

    source: str = ""
    headings: list[str] = field(default_factory=list)
    columns: dict[str, Any] = field(default_factory=dict)
    each: list[str] = field(default_factory=list)
    crs: str | None = None
    datum: dict[str, Any] = field(default_factory=dict)
    channel_plan: str | None = None
    decimal: str | None = None
    by_bearing: ByBearing | None = None
    no_sfn: bool = False
    keeps_columns: bool = False
    spaced_by_commas: list[str] = field(default_factory=list)
    parts: dict[str, Any] = field(default_factory=dict)
    unknown: dict[str, float] = field(default_factory=dict)
    assumed: dict[str, str] = field(default_factory=dict)
    by: dict[str, Any] = field(default_factory=dict)
    notes: list[dict[str, str]] = field(default_factory=list)

    def consulted(self) -> list[str]:
        """Return the headings that decide something without being mapped."""
        named = [item["column"] for item in (self.by, *self.notes) if "column" in item]
        return named + ([self.parts["key"], *self.parts["unreal"]] if self.parts else [])

    def prepare(self, sheet: Sheet, remarks: Remarks) -> None:
        """Make each row of the sheet one that can be read alone."""
        spaced = set(map(key, self.spaced_by_commas))
        for index in (i for i, heading in enumerate(sheet.headings) if key(heading) in spaced):
            for row in sheet.rows:
                if "." in (text := as_text(row.cells[index])):
                    row.cells[index] = text.replace(",", "")
        if self.parts:
            sheet.rows = self._radiating(sheet, remarks)

    def _radiating(self, sheet: Sheet, remarks: Remarks) -> list[Row]:
        def at(heading: str) -> int:
            return find_heading(sheet.headings, heading) or 0

        group, inherited = at(self.parts["key"]), list(map(at, self.parts["inherit"]))
        unreal = {at(heading): value for heading, value in self.parts["unreal"].items()}
        firsts: dict[Cell, Row] = {}
        rows = []
        for row in sheet.rows:
            if row.cells[group] != "":
                first = firsts.setdefault(row.cells[group], row)
                for index in inherited:
                    row.cells[index] = row.cells[index] or first.cells[index]
                if all(as_text(row.cells[index]) == value for index, value in unreal.items()):
                    note = "left out, as a distributed system radiates only from its numbered sites"
                    remarks.add(note, row.label)
                    continue
            rows.append(row)
        return rows

    def apply(self, entry: Entry, theirs: Mapping[str, Any], *, is_crs_stated: bool) -> None:
        """Add what is assumed to an entry. `theirs` has its cells in the consulted columns."""
        values = entry.values
        for quantity, value in self.unknown.items():
            if values.get(quantity) == value:
                del values[quantity]
                entry.notes.append(f"{quantity} is {value:g}, taken as unknown")
        if self.datum and not is_crs_stated and values.get("lat", 0) > self.datum["north_of_deg"]:
            values["lon"], values["lat"] = from_datum(
                self.datum["crs"], values["lon"], values["lat"]
            )
        entry.assumed = self.assumed
        if by := self.by:
            entry.assumed = entry.assumed | by["values"].get(theirs.get(by["column"]), {})
        entry.general = [note["text"] for note in self.notes if _applies(note, theirs)]


def _applies(note: Mapping[str, str], theirs: Mapping[str, Any]) -> bool:
    if "column" not in note:
        return True
    cell = theirs.get(note["column"], "")
    return bool(cell == note["value"] if "value" in note else cell != "")


@functools.cache
def _regulators() -> list[Regulator]:
    table = resources.files("fieldcast.study") / "tables" / "regulators.toml"
    return [Regulator(**entry) for entry in tomllib.loads(table.read_text("utf-8")).values()]


@functools.cache
def _known_headings() -> frozenset[str]:
    return frozenset(key(h) for regulator in _regulators() for h in regulator.headings)


def find_regulator(headings: list[str]) -> Regulator:
    present = set(map(key, headings))
    matches = (r for r in _regulators() if present.issuperset(map(key, r.headings)))
    return next(matches, Regulator())


def is_list_heading(heading: str) -> bool:
    """Say if a heading is one of ours, or a regulator's."""
    return meaning(heading) is not None or key(heading) in _known_headings()
