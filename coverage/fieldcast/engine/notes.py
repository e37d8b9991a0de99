"""Short wording for messages that may concern thousands of transmitters."""

from collections.abc import Iterable

from fieldcast.study import Transmitter

NAMES_SHOWN = 8


def label(transmitter: Transmitter) -> str:
    return transmitter.origin or f"transmitter {transmitter.name!r}"


def some(names: Iterable[str], shown: int = NAMES_SHOWN) -> str:
    unique = list(dict.fromkeys(names))
    more = f" and {len(unique) - shown:,} more" if len(unique) > shown else ""
    return ", ".join(unique[:shown]) + more
