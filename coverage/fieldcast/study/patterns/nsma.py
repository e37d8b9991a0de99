"""The NSMA pattern format (WG16.99.050, also TIA/EIA-804-B), whose files end in .adf."""

import re
from collections.abc import Iterator

from fieldcast.study.patterns.cuts import ListedCut, Plane, Scale
from fieldcast.study.patterns.lines import Line, number, pairs, refusal
from fieldcast.study.patterns.scales import gain_scale

_RECORD = re.compile(r'"?([A-Z]{5}[A-Z0-9])(?::|"?[,;\t])[\s,;"]*(.*)', re.IGNORECASE)
_PLANES: dict[str, Plane] = {
    "AZ": "horizontal",
    "H": "horizontal",
    "EL": "vertical",
    "V": "vertical",
}
_Keys = dict[str, tuple[Line, str]]


def is_nsma(lines: list[Line]) -> bool:
    return any(re.match(r'"?(PATCUT|REVNUM|GUNITS)\b', line.text, re.IGNORECASE) for line in lines)


def read_nsma(lines: list[Line]) -> list[ListedCut]:
    """Return the co-polar horizontal and vertical cuts, at every frequency."""
    cuts, count = [], 0
    for keys, body in _blocks(lines):
        count += 1
        head, plane = keys["PATCUT"]
        if "NUPOIN" in keys and number(keys["NUPOIN"][1]) != len(body):
            line = keys["NUPOIN"][0]
            raise line.error(f"NUPOIN is not the {len(body)} points that follow; is it cut short?")
        own, _, source = (part.strip() for part in _value(keys, "POLARI").partition("/"))
        if plane not in _PLANES or source not in ("", own):
            continue
        unit = _value(keys, "GUNITS").rpartition("/")[2].strip()
        if unit not in ("DBR", "DBI", "DBD", "LIN"):
            where = keys["GUNITS"][0] if "GUNITS" in keys else head
            raise where.error("GUNITS gives no unit", "DBR, DBI, DBD or LIN, as in DBI/DBR")
        # A third column is the phase.
        angles_deg, values = pairs(body, head, is_field=unit == "LIN", most_columns=3)
        cuts.append(
            ListedCut(
                head.file,
                _PLANES[plane],
                angles_deg,
                values,
                Scale("field") if unit == "LIN" else gain_scale(values),
                "up",
                frequency_mhz=number(_value(keys, "PATFRE").removesuffix("MHZ")),
                polarization=own or None,
            )
        )
    if not cuts:
        allowed = "a PATCUT of AZ, H, EL or V, whose POLARI is co-polar, such as H/H"
        raise refusal(lines[0].file, "there is no cut that can be used", allowed)
    ended = any(line.text.upper().lstrip('"').startswith("ENDFIL") for line in lines)
    announced = (number(_value(keys, "NUMCUT")) or 0) * (number(_value(keys, "NOFREQ")) or 1)
    if count < announced and not ended:
        reason = f"{announced:g} cuts are announced, but there are {count}; is the file cut short?"
        raise refusal(lines[0].file, reason)
    return cuts


def _value(keys: _Keys, key: str) -> str:
    return keys[key][1] if key in keys else ""


def _blocks(lines: list[Line]) -> Iterator[tuple[_Keys, list[Line]]]:
    """Yield each cut's points, with the latest value of each key that matters."""
    keys: _Keys = {}
    body: list[Line] = []
    for line in (line.without("!") for line in lines):
        if not (record := _RECORD.match(line.text)):
            if "PATCUT" in keys:  # a description may run over several lines
                body.append(line)
            continue
        key = record[1].upper()
        if "PATCUT" in keys and key in ("PATCUT", "PATFRE", "ENDFIL"):
            yield keys, body
            keys = {k: keys[k] for k in ("GUNITS", "PATFRE", "NUMCUT", "NOFREQ") if k in keys}
            body = []
        keys[key] = line, record[2].strip(',; \t"').upper()
    if "PATCUT" in keys:
        yield keys, body
