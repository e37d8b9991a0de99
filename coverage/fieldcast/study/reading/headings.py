"""Finds the quantity and the unit that a column's heading names."""

import difflib
import functools
import re
import tomllib
from collections.abc import Collection, Mapping
from importlib import resources
from typing import NamedTuple

from fieldcast.study.reading.numbers import UNITS, words


class Quantity(NamedTuple):
    """A column's entry in tables/headings.toml, which explains the keys."""

    kind: str
    headings: list[str]
    doubtful: list[str]
    clues: list[str]
    unit: str = ""  # the only one, for a kind that has no table of units
    greatest: float | None = None  # of its numbers, if less than its kind's

    @property
    def units(self) -> dict[str, float]:
        return UNITS.get(self.kind, {self.unit: 1} if self.unit else {})


class Meaning(NamedTuple):
    """The quantity and the unit that one heading names."""

    quantity: str
    unit: str | None = None
    rank: int = 0  # of two columns for one quantity, the lower rank is used
    azimuth_deg: int | None = None  # for one of a series of columns


DOUBTFUL = 100  # the rank from which a reading is reported

_TABLE = resources.files("fieldcast.study") / "tables" / "headings.toml"
QUANTITIES = {
    name: Quantity(entry["kind"], *(entry.get(key, "").split() for key in Quantity._fields[1:4]))
    for name, entry in tomllib.loads(_TABLE.read_text("utf-8")).items()
}
_FILLERS = {"in", "the", "of", "de", "du", "d", "l", "la", "antenna", "ant", "aerial", "antenne"}
_FILLERS |= {"tx", "transmitter", "transmit", "emetteur", "site", "station", "max", "maximum"}
_FILLERS |= {"peak", "centre", "center", "average", "static", "sfn", "main", "beam", "true"}
_COORDINATE_WORDS = {"deg", "degree", "degrees", "decimal", "dec", "dd", "wgs", "84", "gps"}
_COORDINATE_WORDS |= {"n", "e", "north", "east"}
_COORDINATE_UNITS = {"dms": "dms", "ddmmss": "dms", "dddmmss": "dms", "w": "west", "west": "west"}
_COORDINATE_UNITS |= {"s": "south", "south": "south", "ouest": "west", "sud": "south"}
_SERIES = {
    "attenuations_db": r"att|attn|atten|attenuations?|tattn",
    "relative_fields": r"(?:rel|relative)?fields?(?:value)?|fv|rf|eemax",
    "erps_kw": r"erps?|par|pra",
    "effective_heights_m": r"heff|effhgt|teffhgt|effheight|effectiveheights?|haat",
}
_BEARING_WORDS = {"angle", "az", "azm", "azimuth", "azimut", "bearing", "deg", "at", "in"}
_INITIALS = re.compile(r"\ba(?:\.[a-z]\b){2,}\.?", re.IGNORECASE)  # "a.g.l.", "a.m.s.l."
_DMS = re.compile(r"\bd(?:eg(?:rees)?)?\W+m(?:in(?:utes)?)?\W+s(?:ec(?:onds)?)?\b", re.IGNORECASE)
EPSG = re.compile(r"EPSG[ :_]*(\d{4,6})", re.IGNORECASE)


@functools.cache
def _stems() -> dict[str, tuple[str, int]]:
    stems = {}
    for name, quantity in QUANTITIES.items():
        for rank, stem in enumerate(quantity.headings):
            # Two columns of numbers can be compared, so neither need come first.
            stems[stem] = name, rank if quantity.kind == "text" else 0
        for rank, stem in enumerate(quantity.doubtful, DOUBTFUL):
            stems[stem] = name, rank
    return stems


@functools.lru_cache(maxsize=4096)
def key(heading: str) -> str:
    """Return a heading in a form that ignores case, accents and punctuation."""
    return "".join(words(heading[:200])) or heading


@functools.lru_cache(maxsize=4096)
def meaning(heading: str) -> Meaning | None:
    heading = _DMS.sub(
        "dms", _INITIALS.sub(lambda run: run[0].replace(".", "") + " ", heading[:200])
    )
    parts = words(EPSG.sub("", heading))
    if len(parts) > 2 and parts[-1] == parts[-2]:  # "height_m (m)"
        parts.pop()
    if series := _series(parts):
        return series
    if found := _match(parts):
        return found
    if len(heading) == 10:  # a shapefile cuts its names to this length
        for name in QUANTITIES:
            if name.startswith(heading.lower()):
                return meaning(name)
    spaced = words(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading[:200]))
    for fuller in (parts, spaced):
        found = _match([word for word in fuller if word not in _FILLERS])
        # "Antenna altitude" is not the site's, and "Antenna ID" is no name.
        if found and found.quantity not in ("name", "site_altitude_m", "system", "network"):
            return found
    return _match(spaced)


def _series(parts: list[str]) -> Meaning | None:
    """Understand "ERP 120 (dBW)". A bare "120" is an attenuation with no unit, for want of more."""
    numbers = [word for word in parts if word.isdecimal()]
    if len(numbers) != 1 or len(numbers[0]) > 3 or int(numbers[0]) > 360:
        return None
    rest = [word for word in parts if word not in _BEARING_WORDS and word != numbers[0]]
    for quantity, pattern in _SERIES.items():
        units = QUANTITIES[quantity].units
        unit = next((word for word in rest if word in units), None)
        stem = "".join(word for word in rest if word != unit).removesuffix("azm")
        if re.fullmatch(pattern, stem) or (not stem and unit and quantity != "relative_fields"):
            is_certain = quantity in ("attenuations_db", "effective_heights_m")
            return Meaning(quantity, unit or (next(iter(units)) if is_certain else None),
                           azimuth_deg=int(numbers[0]))  # fmt: skip
    return None if rest else Meaning("attenuations_db", azimuth_deg=int(numbers[0]))


def _match(parts: list[str]) -> Meaning | None:
    stems, whole = _stems(), "".join(parts)
    if whole in stems:
        return Meaning(stems[whole][0], None, stems[whole][1])
    rest = "".join(w for w in parts if w not in _COORDINATE_WORDS and w not in _COORDINATE_UNITS)
    if rest in stems and stems[rest][0] in ("lon", "lat"):
        flags = [_COORDINATE_UNITS[word] for word in parts if word in _COORDINATE_UNITS]
        if {"n", "e", "north", "east"} & set(parts):  # "(N/S)" names both sides, so turns neither
            flags = [*(flag for flag in flags if flag == "dms"), "positive"]
        return Meaning(stems[rest][0], " ".join(flags) or None)
    splits = [("".join(parts[:i] + parts[i + 1 :]), word) for i, word in enumerate(parts)]
    splits += [(whole[:-n], whole[-n:]) for n in (3, 2)]  # run together, as in "ERPkW"
    for stem, unit in splits:
        if stem in stems and unit in QUANTITIES[stems[stem][0]].units:
            return Meaning(stems[stem][0], unit, stems[stem][1])
    return None


def near_miss(heading: str) -> str | None:
    """Return the quantity that a heading which is not understood was probably meant for."""
    parts = words(heading[:200])
    for name, quantity in QUANTITIES.items():
        if any(word in quantity.clues for word in parts):
            return name
    names = {key(name): name for name in QUANTITIES}
    names |= {quantity.headings[0]: name for name, quantity in QUANTITIES.items()}
    whole = "".join(parts)
    for close in difflib.get_close_matches(whole, names, n=1, cutoff=0.8):
        return names[close]
    swapped = (name for stem, name in names.items() if sorted(stem) == sorted(whole))
    return next(swapped, None) if len(whole) > 2 else None


class Vocabulary:
    """The quantities of one kind of table, and the headings that name them.

    `shared` are those of tables/headings.toml that it has too. `spellings` are its own, by `key`.
    """

    def __init__(
        self,
        shared: Collection[str] = QUANTITIES,
        own: Mapping[str, Quantity] | None = None,
        spellings: Mapping[str, Meaning] | None = None,
    ) -> None:
        self.shared, self.spellings = shared, spellings or {}
        self.quantities = {name: QUANTITIES[name] for name in shared} | dict(own or {})

    def meaning(self, heading: str) -> Meaning | None:
        if found := self.spellings.get(key(heading)):
            return found
        if (found := meaning(heading)) and found.quantity in self.shared:
            return found
        # A shapefile cuts its names to ten letters.
        cut = (
            n for n in self.quantities if len(n) > len(heading) == 10 and n[:10] == heading.lower()
        )
        return self.spellings.get(key(next(cut, "")))
