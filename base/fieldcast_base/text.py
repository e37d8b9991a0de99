"""Users' text, made fit for a message or a file."""

import functools
import re
from collections.abc import Iterable
from typing import Any

# Line breaks, what steers a terminal or the direction of writing, and what XML cannot hold.
_UNPRINTABLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]+"
)


def printable(text: str) -> str:
    return _UNPRINTABLE.sub(" ", text)


def shown(value: Any, longest: int = 80) -> str:
    """Return a user's value, short and with no control characters."""
    text = f"{value:.10g}" if isinstance(value, float) else repr(value)
    return text if len(text) <= longest else text[: longest - 3] + "..."


def some(names: Iterable[str], shown: int = 8) -> str:
    """List the first few different names, and count the rest."""
    unique = list(dict.fromkeys(names))
    more = f" and {len(unique) - shown:,} more" if len(unique) > shown else ""
    return ", ".join(unique[:shown]) + more


@functools.lru_cache(maxsize=1024)
def folded(name: str) -> str:
    """Return a name without its case, spaces and hyphens, for matching."""
    return re.sub(r"[\s_\-\u2010-\u2015\u2212]", "", name).casefold()


def spelled_as(word: Any, known: Iterable[str]) -> Any:
    """Return the known name that `word` spells, or else `word` unchanged."""
    if not isinstance(word, str):
        return word
    return next((name for name in known if folded(name) == folded(word)), word)
