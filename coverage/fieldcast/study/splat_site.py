"""Reads a SPLAT! site as a transmitter: a .qth file, with the .lrp, .az and .el of its name.

The layouts are those of SPLAT!'s manual, and of the functions that read them in its source.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fieldcast.study.reading.files import decode, encoding_doubt, is_file, read_bytes
from fieldcast.study.reading.numbers import PLAIN
from fieldcast_base.errors import InputError, Problem, collecting, raise_problems
from fieldcast_base.text import printable, shown

MAX_SITE_BYTES = 100_000
_FOOT_M = 0.3048
_NUMBER = r"[+-]?(?:\d{1,12}(?:[.,]\d{0,20})?|[.,]\d{1,20})(?:[eE][+-]?\d)?"
_QUANTITY = re.compile(rf"({_NUMBER}) ?([a-zA-Z']{{0,12}})\.?")
_ANGLE = re.compile(rf"([NSEW]?) ?({_NUMBER})(?: ({_NUMBER}) ({_NUMBER}))? ?([NSEW]?)")
_METRES = ("m", "meter", "meters", "metre", "metres")
_FEET = ("", "'", "f", "ft", "foot", "feet")
_CONVENTIONS = (
    "SPLAT! sites: longitudes count west, and a height with no unit is in feet. Of an .lrp file, "
    "only the frequency, polarisation and e.r.p. are used"
)


@dataclass
class SplatSite:
    """A site's values under the keys of a transmitter, with the files that gave them."""

    values: dict[str, Any] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    warnings: list[str] = field(default_factory=lambda: [_CONVENTIONS])


@dataclass
class _SiteFile:
    """The lines of a .qth or .lrp file that are not blank, with their numbers."""

    name: str
    lines: list[tuple[int, str]]

    def text(self, index: int) -> str:
        return " ".join(self.lines[index][1].partition(";")[0].strip(',"').split())

    def error(self, index: int, key: str, allowed: str) -> InputError:
        number, text = self.lines[index]
        return InputError(Problem("", self.name, None, f"line {number}", key, text, allowed))

    def quantity(self, index: int, key: str, units: tuple[str, ...]) -> tuple[float, str]:
        found = _QUANTITY.fullmatch(self.text(index))
        # "50,000" may have a decimal comma or a thousands separator.
        if not found or found[2].lower() not in units or re.search(r",\d{3}$", found[1]):
            named = ", ".join(filter(str.isalpha, units))
            allowed = "a number, with a decimal point and no thousands separator"
            raise self.error(
                index, key, f"{allowed}; after it may come: {named}" if named else allowed
            )
        return float(found[1].replace(",", ".")), found[2].lower()


def is_splat_site(path: Path) -> bool:
    return path.suffix.lower() in (".qth", ".lrp")


def read_splat_site(path: Path, defaults: set[str], encoding: str | None = None) -> SplatSite:
    """Read a site. `defaults` are the keys that the study gives where the files do not."""
    site, name = SplatSite(), printable(path.name)
    if path.suffix.lower() == ".lrp":
        raise InputError(Problem("these are a SPLAT! site's parameters; name its .qth file", name))
    problems: list[Problem] = []
    with collecting(problems):
        _read_place(_open(path, site, encoding), site)
    # SPLAT! falls back on splat.lrp in its working directory.
    parameters = _beside(path, ".lrp") or _beside(path.with_name("splat.qth"), ".lrp")
    with collecting(problems):
        if parameters:
            _read_parameters(_open(parameters, site, encoding), site)
            if parameters.stem != path.stem:
                site.warnings.append(f"{name} has no .lrp file, so {parameters.name} is used")
        given = site.values.keys() | {"frequency_mhz" if k == "channel" else k for k in defaults}
        if missing := [key for key in ("frequency_mhz", "erp_kw") if key not in given]:
            lrp = printable((parameters or path.with_suffix(".lrp")).name)
            cause = f"line 9 of {lrp} gives no e.r.p." if parameters else f"there is no {lrp}"
            keys = ", ".join(f"{key} = ..." for key in missing)
            advice = f"add it, or give the site's [[transmitters]] table defaults = {{ {keys} }}"
            problems.append(Problem(f"{cause}; {advice}", name, key=missing[0]))
    if problems:
        raise_problems(problems)
    if pattern := _beside(path, ".az") or _beside(path, ".el"):
        site.values["pattern"] = str(pattern)
    return site


def _beside(path: Path, suffix: str) -> Path | None:
    return next(filter(is_file, map(path.with_suffix, (suffix, suffix.upper()))), None)


def _open(path: Path, site: SplatSite, encoding: str | None) -> _SiteFile:
    name = printable(path.name)
    decoded = decode(data := read_bytes(path, MAX_SITE_BYTES), name, encoding)
    site.files.append(path)
    site.warnings += [f"{name}: {encoding_doubt(data, '`encoding`')}"] if decoded.guessed else []
    numbered = enumerate(map(str.strip, decoded.text.split("\n")), 1)
    return _SiteFile(name, [(n, text) for n, text in numbered if text and text[0] != ";"])


def _read_place(file: _SiteFile, site: SplatSite) -> None:
    if len(file.lines) < 4:
        allowed = "four: the name, the latitude, the longitude and the antenna's height"
        raise InputError(Problem(f"{len(file.lines)} lines", file.name, allowed=allowed))
    site.values["name"] = file.lines[0][1]
    file.lines[1:] = [(number, text.translate(PLAIN)) for number, text in file.lines[1:]]
    lat, west = _angle_deg(file, 1, "NS"), _angle_deg(file, 2, "WE")
    height, unit = file.quantity(3, "the height", _METRES + _FEET)
    if not unit and "m" in file.lines[3][1].lower():  # SPLAT! takes any "m" for metres
        raise file.error(3, "the height", 'a number, with "m" or "ft" straight after it')
    site.values |= {
        "lat": lat,
        "lon": 360 - west if west > 180 else -360 - west if west < -180 else 0 - west,
        "height_m": height if unit in _METRES else height * _FOOT_M,
    }
    if len(file.lines) > 4:
        number, text = file.lines[4]
        site.warnings.append(
            f"{file.name}: one site is read; line {number}, {shown(text)}, and any after it are not"
        )


def _angle_deg(file: _SiteFile, index: int, sides: str) -> float:
    """Read degrees, or degrees, minutes and seconds. The first of `sides` is the positive one."""
    key, most_deg = ("the latitude", 90) if sides == "NS" else ("the longitude", 360)
    allowed = f"degrees up to {most_deg}, or degrees, minutes and seconds with spaces between them"
    text = " ".join(re.sub("[°'\":]", " ", file.text(index)).upper().split())
    if not (found := _ANGLE.fullmatch(text)):
        raise file.error(index, key, allowed)
    parts = [abs(float((part or "0").replace(",", "."))) for part in found.group(2, 3, 4)]
    degrees, side = parts[0] + parts[1] / 60 + parts[2] / 3600, found[1] + found[5]
    is_negative = any((part or "").startswith("-") for part in found.group(2, 3, 4))
    if (
        degrees > most_deg
        or max(parts[1:]) > 60
        or side not in ("", *sides)
        or (side and is_negative)
    ):
        raise file.error(index, key, allowed)
    return -degrees if is_negative or side == sides[1] else degrees


def _read_parameters(file: _SiteFile, site: SplatSite) -> None:
    if len(file.lines) < 8:
        allowed = "nine, of which line 4 is the frequency, 6 the polarisation and 9 the e.r.p."
        raise InputError(Problem(f"{len(file.lines)} lines", file.name, allowed=allowed))
    frequency_mhz, _ = file.quantity(3, "the frequency", ("", "mhz"))
    polarization, _ = file.quantity(5, "the polarisation", ("",))
    if polarization not in (0, 1):
        raise file.error(5, "the polarisation", "0 for horizontal, or 1 for vertical")
    site.values |= {"frequency_mhz": frequency_mhz, "polarization": "HV"[int(polarization)]}
    # Prose may follow the values, and an e.r.p. of 0 asks SPLAT! for path loss alone.
    if len(file.lines) > 8 and re.match(r"[\d+.-]", file.text(8)):
        power, unit = file.quantity(8, "the e.r.p.", ("", "w", "watts", "dbm"))
        if unit == "dbm":  # an e.i.r.p.
            site.values["erp_kw"] = 10 ** ((min(power, 200) - 2.15 - 60) / 10)
        elif power:
            site.values["erp_kw"] = power / 1000
