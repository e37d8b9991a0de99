"""Reading the CSV tables, and the conditions that their rows carry."""

import csv
from collections import defaultdict
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import cast

from fieldcast.criteria.types import Status

TABLES = Path(__file__).parent / "tables"

Row = Mapping[str, str]
Keys = Mapping[str, str]  # a mode, such as {"modulation": "64QAM", "code_rate": "2/3"}


@cache
def table(name: str) -> tuple[Row, ...]:
    """Return a table's rows. A column that the file leaves out reads as empty."""
    with (TABLES / f"{name}.csv").open(encoding="utf-8", newline="") as file:
        header, *lines = csv.reader(file)
    return tuple(defaultdict(str, zip(header, line, strict=True)) for line in lines)


@cache
def labelled(name: str) -> dict[str, list[Row]]:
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


def plain(name: str) -> str:
    """Return a name without the case, spaces and hyphens that do not matter."""
    return "".join(letter for letter in name.lower() if letter not in " \t-_‐‑–")  # noqa: RUF001


def spellings(allowed: str) -> dict[str, str]:
    """Parse "QPSK~4QAM|16QAM" into the proper name of each plain spelling."""
    choices = (choice.split("~") for choice in allowed.split("|"))
    return {plain(name): names[0] for names in choices for name in names}
