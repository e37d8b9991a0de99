"""Gathers problems and warnings, so that all are given at once."""

from collections.abc import Iterator
from contextlib import contextmanager

from fieldcast_base.errors import InputError
from fieldcast_base.text import shown

__all__ = ["Remarks", "collecting", "shown"]


class Remarks:
    """Gathers warnings, so that each is given once, with the rows that it is about."""

    def __init__(self) -> None:
        self._rows: dict[str, dict[str, None]] = {}

    def add(self, message: str, row: str = "") -> None:
        self._rows.setdefault(message, {}).update({row: None} if row else {})

    def update(self, other: "Remarks") -> None:
        for message, rows in other._rows.items():
            self._rows.setdefault(message, {}).update(rows)

    def lines(self, prefix: str = "", most: int = 5) -> list[str]:
        lines = []
        for message, rows in self._rows.items():
            more = f" and {len(rows) - most} more" if len(rows) > most else ""
            named = f": {'; '.join(list(rows)[:most])}{more}" if rows else ""
            lines.append(prefix + message + named)
        return lines


@contextmanager
def collecting(problems: list[str], prefix: str = "") -> Iterator[None]:
    """Add the lines of an InputError to `problems` and carry on, so that all are found at once."""
    try:
        yield
    except InputError as error:
        problems += [prefix + line for line in str(error).splitlines()]
