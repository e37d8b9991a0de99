"""Reading the CSV tables, and the conditions that their rows carry."""

import csv
import math
from collections import defaultdict
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import cast

from fieldcast.criteria.types import Status
from fieldcast_base.text import folded

TABLES = Path(__file__).parent / "tables"

Row = Mapping[str, str]
Keys = Mapping[str, str]  # a mode, such as {"modulation": "64QAM", "code_rate": "2/3"}


def read_rows(path: Path) -> tuple[Row, ...]:
    """Read a table that ships with the package. A column that it leaves out reads as empty."""
    with path.open(encoding="utf-8", newline="") as file:
        header, *lines = csv.reader(file)
    return tuple(defaultdict(str, zip(header, line, strict=True)) for line in lines)


@cache
def table(name: str) -> tuple[Row, ...]:
    return read_rows(TABLES / f"{name}.csv")


@cache
def rows_by_name(name: str) -> dict[str, list[Row]]:
    """Return a table's rows by their `name` column, which is empty if it has none."""
    groups: dict[str, list[Row]] = {}
    for row in table(name):
        groups.setdefault(row["name"], []).append(row)
    return groups


@cache
def conditions(text: str) -> dict[str, list[str]]:
    """Parse "modulation=QPSK|16QAM code_rate=1/2"."""
    pairs = (word.split("=") for word in text.split())
    return {key: values.split("|") for key, values in pairs}


def holds(text: str, keys: Keys) -> bool:
    return all(keys.get(key) in values for key, values in conditions(text).items())


def changed(keys: Keys, text: str) -> Keys:
    """Return the mode with the settings in `text` put in."""
    return {**keys, **{key: values[0] for key, values in conditions(text).items()}}


def provenance(row: Row, keys: Keys) -> tuple[str, Status]:
    """Return a row's source and status; using it outside what was measured is an assumption."""
    outside = [
        f"{key} {' or '.join(values)}"
        for key, values in conditions(row["measured"]).items()
        if keys.get(key) not in values
    ]
    if outside:
        return f"{row['source']} (given only for {', '.join(outside)})", "assumption"
    return row["source"], status_of(row)


def status_of(row: Row) -> Status:
    return cast(Status, row["status"])


def number(text: str) -> float:
    """Parse "1.5" or "3/2"."""
    top, _, bottom = text.partition("/")
    return float(top) / float(bottom or 1)


def span(text: str) -> tuple[float, float]:
    """Parse "470-862". An empty cell has no limits."""
    low, _, high = text.partition("-")
    return (float(low), float(high)) if high else (0.0, math.inf)


def spellings(allowed: str) -> dict[str, str]:
    """Parse "QPSK~4QAM|16QAM" into the proper name of each folded spelling."""
    choices = (choice.split("~") for choice in allowed.split("|"))
    return {folded(name): names[0] for names in choices for name in names}
