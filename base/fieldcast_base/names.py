"""Names that match whatever their case, spaces and hyphens."""

import re
from collections.abc import Iterable
from typing import Any


def folded(name: str) -> str:
    return re.sub(r"[\s_\-\u2010-\u2015\u2212]", "", name).casefold()


def spelled_as(word: Any, known: Iterable[str]) -> Any:
    """Return the known name that `word` spells, or else `word` unchanged."""
    if not isinstance(word, str):
        return word
    return next((name for name in known if folded(name) == folded(word)), word)
