"""Refuses a study file that is too deep or too long, before the TOML parser works on it."""

import re

from fieldcast.study.reading.files import MAX_TRANSMITTERS
from fieldcast_base.errors import InputError, Problem

MOST_LEVELS = 16
MOST_KEYS = 2000  # in one table, and also the most tables with different names
MOST_ITEMS = 10_000  # in a list other than the transmitters
MOST_LINES = 500_000
LONGEST_VALUE = 10_000

_TRANSMITTERS = re.compile(r"transmitters\W*$")
_TOKEN = re.compile(
    r'(?P<text>"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\[^\n])*+"?'
    r"|'[^'\n]*+'?"
    rf"|(?<![\w-])[\w-]{{{LONGEST_VALUE},}}+)"
    r"|#[^\n]*+"
    r"|[\[\]{}=,.\n]",
    re.DOTALL,
)


def check_limits(text: str, name: str) -> None:
    """Count the brackets, dots, keys and items outside strings and comments."""
    if (lines := text.count("\n")) > MOST_LINES:
        raise InputError(Problem(f"{lines:,} lines; the limit is {MOST_LINES:,}", name))
    counts, closers = [0], [""]  # of the keys or items in each bracket that is open
    dots, header_start, in_value = 0, -1, False
    most_items = MOST_ITEMS
    headers: set[str] = set()
    for token in _TOKEN.finditer(text):
        mark, reason = token[0], ""
        if token.lastgroup:
            if len(mark) >= LONGEST_VALUE:
                reason = f"a key or a value is too long; the limit is {LONGEST_VALUE:,} characters"
        elif mark == ".":
            dots += 1
        elif mark in "[{":
            if len(closers) == 1 and not in_value:
                counts[0], header_start = 0, token.start()
            elif len(closers) == 1:
                is_list = _TRANSMITTERS.search(text[max(0, token.start() - 80) : token.start()])
                most_items = MAX_TRANSMITTERS if is_list else MOST_ITEMS
            counts.append(0)
            closers.append("]" if mark == "[" else "}")
        elif mark == closers[-1]:
            del counts[-1], closers[-1]
            if len(closers) == 1 and not in_value:
                headers.add(text[header_start : token.end()])
                if len(headers) > MOST_KEYS:
                    reason = (
                        f"there are too many tables; the limit is {MOST_KEYS:,} different names"
                    )
        elif mark in "=,\n":
            dots, in_value = 0, (in_value or mark == "=") and (mark != "\n" or len(closers) > 1)
            if closers[-1] == "]":
                counts[-1] += mark == ","
                if counts[-1] > (limit := most_items if len(closers) == 2 else MOST_ITEMS):
                    reason = f"a list is too long; the limit is {limit:,} items"
            elif mark == "=":
                counts[-1] += 1
                if counts[-1] > MOST_KEYS:
                    reason = f"a table has too many keys; the limit is {MOST_KEYS:,}"
        if dots + len(closers) > MOST_LEVELS:
            reason = f"keys or brackets are nested too deeply; the limit is {MOST_LEVELS} levels"
        if reason:
            line = text.count("\n", 0, token.start()) + 1
            raise InputError(Problem(reason, name, subject=f"line {line}"))
