"""Finds the multiplexes of a list that has one row for each site, and columns for each of them."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from fieldcast.study.reading.headings import key, meaning
from fieldcast.study.reading.numbers import UNITS, CellError, Numbers, is_empty, words
from fieldcast.study.reading.sheet import Sheet

TUNING = ("channel", "frequency_mhz")
_HIGHEST_CHANNEL = 83
_USUAL_NAME = re.compile(r"(mux|multiplex|ensemble|psb|com)(\d{1,2}|[a-z]|[ivx]+)|r\d{1,2}")
# These words tell apart two channels of one transmitter.
_NO_NAMES = frozenset(
    words("""old new input output in out rx tx receive transmit min max lower upper low high start
    end stop from to current planned proposed previous former future final before after pre post
    parent donor vision sound video audio virtual physical logical display alt alternative
    analogue analog digital offset pilot width spacing band plan unit""")
)


def find_multiplexes(headings: Mapping[int, str]) -> list[str]:
    """Return the names in headings such as "MUX1 channel", "Frequency MUX2" or just "MUX3"."""
    names: dict[str, str] = {}
    counts = Counter[str]()  # of the named channels, and of the named frequencies
    for heading in headings.values():
        if _is_tuning(heading):
            return []
        parts = words(heading[:80])
        if not any(map(_is_tuning, parts)) and not _USUAL_NAME.match(key(heading)):
            continue
        fitting = [
            (bool(_USUAL_NAME.fullmatch(key(name))), _has_whole_words(rest), -len(name), name, rest)
            for name, rest in _splits(heading)
            if _is_tuning(rest) or (_is_unit_at_most(rest) and _USUAL_NAME.fullmatch(key(name)))
        ]
        name, rest = max(fitting)[-2:] if fitting else ("", "")
        is_name = key(name) not in ("", "mux", "multiplex", "ensemble")
        if is_name and _NO_NAMES.isdisjoint(words(name)) and not re.search(r"\d{4}", name):
            names.setdefault(key(name), name)
            counts[meant.quantity if (meant := meaning(rest)) else ""] += 1
    # "DTT channel" and "Nominal frequency" are one signal, said in two ways.
    is_repeated = max(counts.values(), default=0) > 1 or all(map(_USUAL_NAME.fullmatch, names))
    is_certain = len(names) > 1 and is_repeated
    is_certain |= any(name.startswith(("mux", "multiplex")) for name in names)
    return list(names.values()) if is_certain else []


def own_columns(
    sheet: Sheet, headings: Mapping[int, str], names: Sequence[str]
) -> dict[str, dict[int, str]]:
    """Return each multiplex's columns, with what their headings say apart from its name."""
    by_key = {key(name): name for name in names}
    found: dict[str, dict[int, str]] = {name: {} for name in names}
    for index, heading in headings.items():
        ways = [(name, rest) for name, rest in _splits(heading) if key(name) in by_key]
        if ways and not ((meant := meaning(heading)) and meant.azimuth_deg in range(0, 361, 10)):
            name, rest = max(ways, key=lambda way: len(way[0]))
            if _is_unit_at_most(rest):
                rest = f"frequency {rest}" if rest or _are_frequencies(sheet, index) else "channel"
            found[by_key[key(name)]][index] = rest
    return found


def _splits(heading: str) -> Iterator[tuple[str, str]]:
    """Yield each run of up to four words of a heading, and what is left without it."""
    heading = heading[:80]
    spans = [match.span() for match in re.finditer(r"[^\W\d_]+|\d+", heading)][:10]
    for first, (start, _) in enumerate(spans):
        for _, end in spans[first : first + 4]:
            rest = re.sub(r"\(\s*\)|\[\s*\]", "", f"{heading[:start]} {heading[end:]}")
            yield heading[start:end], " ".join(rest.replace("_", " ").split()).strip(" -:.")


def _has_whole_words(heading: str) -> bool:
    return all(len(word) > 1 for word in words(heading))


def _is_tuning(heading: str) -> bool:
    meant = meaning(heading)
    return meant is not None and meant.quantity in TUNING


def _is_unit_at_most(text: str) -> bool:
    return key(text) in ("", *UNITS["frequency"])


def _are_frequencies(sheet: Sheet, index: int) -> bool:
    try:
        cells = [cell for cell in set(sheet.column(index)) if not is_empty(cell)]
        return all(Numbers().number(cell, 4000) > _HIGHEST_CHANNEL for cell in cells)
    except CellError:
        return False
