"""Reads ITU electronic notices of the types GT1, GS1, T02 and G02, and writes GT1 and GS1.

The layout is second-hand: it follows two programs that handle the format, SMS4DC and
LIS-Broadcast. The ITU's own description was not available.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from fieldcast.study.antenna import radiation
from fieldcast.study.channels import is_dab
from fieldcast.study.lists.options import ListFile, meets
from fieldcast.study.reading.angles import packed, parse_angle
from fieldcast.study.reading.files import MAX_TRANSMITTERS, decode, encoding_doubt, file_error
from fieldcast.study.reading.numbers import CellError, Numbers, from_db
from fieldcast.study.reading.problems import Remarks
from fieldcast.study.reading.rows import Entry
from fieldcast.study.reading.sheet import to_cell
from fieldcast.study.transmitter import AZIMUTHS_DEG, COLUMNS, Transmitter, located
from fieldcast_base.arguments import public_call
from fieldcast_base.errors import InputError, Problem, raise_problems
from fieldcast_base.text import folded, printable, shown

Notice = Mapping[str, str]  # a key inside a section is "SECTION/key"; repeats are lines

DIGITAL_SYSTEMS = {"GT1": "DVB-T", "DT1": "DVB-T", "GS1": "DAB", "DS1": "DAB"}
SERIES = {"ANT_HGT": "t_eff_hgt", "ANT_DIAGR_H": "t_attn", "ANT_DIAGR_V": "t_attn"}
_ANALOGUE = ("T02", "G02")
_COLOURS = {"P": "PAL", "S": "SECAM", "N": "NTSC"}
_MAX_KEYS = 1000
_POWER_KEYS = ("t_polar", "t_erp_", "t_ant_dir", "ANT_DIAGR_")
_TAG = re.compile(r"<\s*(/?)\s*(\w+)\s*>")


class Power(NamedTuple):
    """A notice's greatest e.r.p., and its 36 attenuations if it has them."""

    erp_kw: float
    attenuations_db: tuple[float, ...] | None


def holds_notices(data: bytes) -> bool:
    start = data[:100_000].replace(b"\0", b"")
    return re.search(rb"(?im)(?:^|[\r\xbf])[ \t]{0,20}<NOTICE>[ \t]*[\r\n]", start) is not None


def read_notices(data: bytes, name: str, options: ListFile, remarks: Remarks) -> Iterator[Entry]:
    declared = re.search(rb"(?i)t_char_set *= *([\w-]+)", data[:10_000])
    text, guessed = decode(data, name, options.encoding)
    if guessed and declared:  # valid UTF-8 is believed first: editors keep a stale declaration
        text = decode(data, name, declared[1].decode()).text
    elif guessed:
        remarks.add(encoding_doubt(data, "`encoding`"))
    if text.upper().count("<NOTICE>") > MAX_TRANSMITTERS:
        raise file_error(name, f"more than {MAX_TRANSMITTERS:,} notices, which is the limit")
    parsed = _parse(text, name)
    theirs = {key: test for key, test in options.where.items() if key not in COLUMNS}
    for key in theirs:
        if not any(key in notice for _, notice in parsed):
            raise file_error(name, f"where: no notice has the key {shown(key)}")
    for line, notice in parsed:
        entry = Entry(label := f"notice at line {line}")
        kind, action = (notice.get(key, "").upper() for key in ("t_notice_type", "t_action"))
        if kind and kind not in DIGITAL_SYSTEMS and kind not in _ANALOGUE:
            remarks.add(f"skipped type {shown(kind)}, which is not GT1, GS1, T02 or G02", label)
        elif action in ("SUPPRESS", "WITHDRAW"):
            remarks.add(f"skipped the action {action}", label)
        else:
            try:
                if not all(meets(notice.get(k, ""), c, Numbers(".")) for k, c in theirs.items()):
                    continue
            except CellError as error:
                entry.problems.append(Problem(f"where: {error}", key="where"))
            _fill(entry, notice, kind)
            yield entry


def _parse(text: str, name: str) -> list[tuple[int, Notice]]:
    """Return each notice with its first line. The keys of the head are in each, under HEAD/."""
    notices: list[tuple[int, Notice]] = []
    outer: dict[str, str] = {}
    current, sections = outer, list[str]()
    for number, line in enumerate(text.split("\n"), 1):
        if not (line := line.strip()):
            continue
        if tag := _TAG.fullmatch(line):
            section = tag[2].upper()
            if not tag[1] and not sections:
                current = {} if section == "NOTICE" else outer
                notices += [(number, current)] * (section == "NOTICE")
            if not tag[1] and not (sections and section in ("NOTICE", "TAIL")):
                sections.append(section)
            elif tag[1] and sections[-1:] == [section]:
                sections.pop()
            else:
                reason = f"<{sections[-1][:40]}> is not closed" if sections else "nothing is open"
                raise _line_error(name, number, f"{shown(line)}, but {reason}")
        elif sections and "=" in line:
            key, value = (str(to_cell(part)) for part in line.split("=", 1))
            key = re.sub(r"@azm0+(?=\d)", "@azm", key.lower())
            key = key if sections[-1] == "NOTICE" else f"{sections[-1]}/{key}"
            if value and value not in (earlier := current.get(key, "")).split("\n"):
                current[key] = f"{earlier}\n{value}".strip()
                if len(current) > _MAX_KEYS or earlier.count("\n") > _MAX_KEYS:
                    raise _line_error(name, number, f"over {_MAX_KEYS} keys in one notice")
        elif sections and line.lower().startswith("t_"):
            raise _line_error(name, number, shown(line), "key = value")
    if sections:
        raise file_error(name, f"<{sections[-1][:40]}> is not closed; is the file cut short?")
    counts = outer.get("TAIL/t_num_notices", "")
    if counts.isdecimal() and len(counts) < 10 and int(counts) != len(notices):
        raise file_error(name, f"t_num_notices is {counts}, but there are {len(notices)} notices")
    head = {key: value for key, value in outer.items() if key == "HEAD/t_adm"}
    return [(line, {**notice, **head}) for line, notice in notices]


def _line_error(name: str, number: int, reason: str, allowed: str | None = None) -> InputError:
    return InputError(Problem(reason, name, subject=f"line {number}", allowed=allowed))


def _text(notice: Notice, key: str) -> str:
    if key not in notice:
        raise InputError(Problem(f"{key} is missing", key=key))
    if "\n" in notice[key]:
        values = notice[key].splitlines()
        raise InputError(
            Problem(f"{key} is given twice, as {shown(values)}", key=key, value=values)
        )
    return notice[key]


def _number(notice: Notice, key: str) -> float:
    text = _text(notice, key)
    try:
        return Numbers(".").number(text, ceiling=0)
    except CellError as error:
        raise InputError(error.about(key, text)) from None


def _angle(notice: Notice, key: str, axis: str) -> float:
    text = _text(notice, key)
    try:
        if not re.fullmatch(r"[+\-−]?\d{6,7}", text):
            raise CellError(allowed="±DDDMMSS" if axis == "lon" else "±DDMMSS")
        return parse_angle(text, axis, sexagesimal=True).degrees
    except CellError as error:
        raise InputError(error.about(key, text)) from None


def _series(notice: Notice, section: str) -> tuple[float, ...] | None:
    keys = [f"{section}/{SERIES[section]}@azm{azimuth}" for azimuth in AZIMUTHS_DEG]
    if not any(key in notice for key in keys):
        return None
    return tuple(_number(notice, key) for key in keys)


def _frequency_mhz(notice: Notice) -> float:
    offset_khz = _number(notice, "t_offset") if "t_offset" in notice else 0
    return round(_number(notice, "t_freq_assgn") + offset_khz / 1000, 6)


def _power(notice: Notice) -> Power:
    """Return the power and pattern. Those of mixed polarisation are the sum of both parts."""
    polar = _text(notice, "t_polar").upper()
    if polar not in ("H", "V", "M"):
        raise InputError(Problem(key="t_polar", value=polar, allowed="H, V or M"))
    parts = [
        Power(
            from_db(_number(notice, f"t_erp_{part.lower()}_dbw") - 30),
            _series(notice, f"ANT_DIAGR_{part}"),
        )
        for part in ("HV" if polar == "M" else polar)
    ]
    if len(parts) == 1:
        return parts[0]
    erp_kw = sum(part.erp_kw for part in parts)
    if not any(part.attenuations_db for part in parts) or not 0 < erp_kw < 1e9:
        return Power(erp_kw, None)
    by_part = ([p.erp_kw * from_db(-a) for a in p.attenuations_db or [0] * 36] for p in parts)
    shares = (max((h + v) / erp_kw, 1e-20) for h, v in zip(*by_part, strict=True))
    return Power(erp_kw, tuple(round(-10 * math.log10(share), 6) + 0.0 for share in shares))


def _system(notice: Notice, kind: str, entry: Entry) -> str:
    if kind in DIGITAL_SYSTEMS:
        return DIGITAL_SYSTEMS[kind]
    _text(notice, "t_notice_type")
    letter, colour = _text(notice, "t_tran_sys").upper(), notice.get("t_color", "")[:1].upper()
    if colour not in _COLOURS:
        colour = {"L": "S", "M": "N"}.get(letter, "P")
        entry.notes.append(f"no t_color of P or S, so assumed {_COLOURS[colour]}")
    return f"{letter}/{_COLOURS[colour]}"


def _fill(entry: Entry, notice: Notice, kind: str) -> None:
    values = entry.values
    readers = {
        "lon": lambda: _angle(notice, "t_long", "lon"),
        "lat": lambda: _angle(notice, "t_lat", "lat"),
        "frequency_mhz": lambda: _frequency_mhz(notice),
        "erp_kw": lambda: _power(notice),
        "height_m": lambda: _number(notice, "t_hgt_agl") if "t_hgt_agl" in notice else None,
        "site_altitude_m": lambda: (
            _number(notice, "t_site_alt") if "t_site_alt" in notice else None
        ),
        "effective_heights_m": lambda: _series(notice, "ANT_HGT"),
        "system": lambda: _system(notice, kind, entry),
    }
    for name, read in readers.items():
        try:
            if (value := read()) is not None:
                values[name] = value
        except InputError as error:
            entry.problems += error.problems
            entry.unread.add(name)
    if "erp_kw" in values:
        values["polarization"] = notice["t_polar"].upper()
        values["erp_kw"], attenuations_db = values["erp_kw"]
        if attenuations_db:
            values["attenuations_db"] = attenuations_db
        elif notice.get("t_ant_dir", "").upper() == "D":
            entry.notes.append("directional, but with no pattern, so taken as omnidirectional")
    if name := printable(notice.get("t_site_name") or notice.get("t_adm_ref_id", "")):
        values["name"] = name
    if "t_sfn_id" in notice:
        values["sfn"] = printable(notice["t_sfn_id"])
    # A notice names no network. One that is in no SFN must not form one with the others.
    entry.assumed = {"network": values.get("sfn") or name or None}
    entry.assumed["system"] = values.pop("system", None)
    if variant := re.fullmatch(r"([A-F])\d", notice.get("t_sys_var", "").upper()):
        values["bandwidth_mhz"] = 8 if variant[1] in "ABC" else 7
    values["notice"] = tuple(notice.items())


@public_call
def write_notices(
    transmitters: Sequence[Transmitter],
    path: str | Path,
    *,
    system: str | None = None,
    administration: str | None = None,
    sfn: bool = True,
) -> list[str]:
    """Write a file of notices, and return warnings of what it lacks.

    Parameters
    ----------
    transmitters : sequence of Transmitter
        Those that were read from notices keep all their other keys.
    path : path
        The file to write.
    system : str, optional
        Of the transmitters that name none.
    administration : str, optional
        The ITU symbol for t_adm. Default: that of the notices that were read.
    sfn : bool
        Whether a network's transmitters on one frequency are an SFN without having a label.
    """
    remarks, problems, lines = Remarks(), list[Problem](), list[str]()
    sharing = Counter((t.network, t.frequency_mhz) for t in transmitters if not t.sfn)
    for transmitter in transmitters:
        label = transmitter.sfn
        if not label and sfn and sharing[transmitter.network, transmitter.frequency_mhz] > 1:
            named = f"{transmitter.network or 'SFN'} {transmitter.frequency_mhz or 0:g}"
            label = None if transmitter.notice else named
        try:
            notice = _notice(transmitter, transmitter.system or system, label, remarks)
            administration = administration or notice.get("HEAD/t_adm")
            lines += _lines(notice)
        except InputError as error:
            problems += [located(problem, transmitter) for problem in error.problems]
    if problems:
        raise_problems(problems)
    if not administration:
        remarks.add("no administration is named, so t_adm is empty")
    adm = printable(administration or "")
    encoding = "ISO-8859-1" if max(adm + "".join(lines), default="") <= "\xff" else "UTF-8"
    head = ["<HEAD>", f"t_char_set = {encoding}", f"t_adm = {adm}", "</HEAD>"]
    tail = ["<TAIL>", f"t_num_notices = {len(transmitters)}", "</TAIL>", ""]
    try:
        Path(path).write_bytes("\r\n".join(head + lines + tail).encode(encoding))
    except OSError as error:
        raise file_error(str(path), f"cannot be written: {error.strerror}") from None
    return remarks.lines(f"{Path(path).name}: ")


def _notice(
    transmitter: Transmitter, system: str | None, sfn: str | None, remarks: Remarks
) -> dict[str, str]:
    if not is_dab(system) and folded(system or "") != "dvbt":
        reason = f"system is {system or 'not given'}"
        raise InputError(
            Problem(reason, key="system", value=system, allowed="DVB-T or DAB, in a notice")
        )
    if transmitter.frequency_mhz is None:
        raise InputError(
            Problem("the channel has no frequency; name the channel plan", key="channel")
        )
    height_m, altitude_m = transmitter.height_m, transmitter.site_altitude_m
    if height_m is None and transmitter.height_amsl_m is not None and altitude_m is not None:
        height_m = transmitter.height_amsl_m - altitude_m
    if height_m is None and not transmitter.notice:
        reason = "a notice needs height_m, or height_amsl_m with site_altitude_m"
        raise InputError(Problem(reason, key="height_m"))
    old = dict(transmitter.notice)
    notice = {"t_notice_type": "", "t_fragment": "GE06D", "t_action": "ADD"} | old
    notice["t_notice_type"] = "GS1" if is_dab(system) else "GT1"
    if not old or _frequency_mhz(old) != transmitter.frequency_mhz:
        notice |= {"t_freq_assgn": _number_text(transmitter.frequency_mhz), "t_offset": ""}
    notice |= {
        "t_site_name": printable(transmitter.name),
        "t_long": packed(transmitter.lon, "lon"),
        "t_lat": packed(transmitter.lat, "lat"),
        "t_sfn_id": printable(sfn or ""),
        "t_hgt_agl": _number_text(height_m),
        "t_site_alt": _number_text(altitude_m),
    }
    power = _transmitter_power(transmitter)
    if not old or (old["t_polar"].upper(), _power(old)) != (transmitter.polarization, power):
        notice = {key: value for key, value in notice.items() if not key.startswith(_POWER_KEYS)}
        notice |= _power_keys(transmitter.polarization, power)
    heights_m = transmitter.effective_heights_m
    if transmitter.effective_height_m is not None:
        heights_m = (transmitter.effective_height_m,) * 36
    if heights_m:
        notice |= {"t_eff_hgtmax": _number_text(max(heights_m))} | _series_keys(
            "ANT_HGT", heights_m
        )
    else:
        notice = {key: value for key, value in notice.items() if not key.startswith("ANT_HGT")}
        remarks.add("no effective heights are known, so none are written", transmitter.name)
    if not old:
        remarks.add("add the administrative keys, such as t_ctry, t_adm_ref_id and t_ref_plan_cfg")
    if transmitter.delay_us or transmitter.tilt_deg or transmitter.mechanical_tilt_deg:
        remarks.add("a notice has no place for a delay or a tilt", transmitter.name)
    return notice


def _transmitter_power(transmitter: Transmitter) -> Power:
    attenuations_db = transmitter.attenuations_db
    is_derived = transmitter.pattern or transmitter.azimuth_deg or transmitter.null_depth_db
    if is_derived and (beam := radiation(transmitter)):
        attenuations_db = tuple(round(-float(db), 2) + 0.0 for db in beam.horizontal_db[:-1:20])
    return Power(transmitter.erp_kw, attenuations_db)


def _power_keys(polarization: str, power: Power) -> dict[str, str]:
    parts = "HV" if polarization == "M" else polarization
    keys = {"t_polar": polarization, "t_ant_dir": "D" if power.attenuations_db else "ND"}
    for part in parts:
        erp_dbw = 10 * math.log10(power.erp_kw / len(parts)) + 30
        keys[f"t_erp_{part.lower()}_dbw"] = f"{erp_dbw:.3f}"
        keys |= _series_keys(f"ANT_DIAGR_{part}", power.attenuations_db or ())
    return keys


def _series_keys(section: str, values: Sequence[float]) -> dict[str, str]:
    keys = (f"{section}/{SERIES[section]}@azm{azimuth}" for azimuth in AZIMUTHS_DEG)
    return dict(zip(keys, map(_number_text, values), strict=False))


def _number_text(value: float | None) -> str:
    return "" if value is None else f"{value:.6f}".rstrip("0").rstrip(".")


def _lines(notice: dict[str, str]) -> list[str]:
    sections: dict[str, list[str]] = {"": []}
    for path, values in notice.items():
        section, _, key = path.rpartition("/")
        if values and section != "HEAD":
            sections.setdefault(section, []).extend(f"{key} = {v}" for v in values.split("\n"))
    lines = sections.pop("")
    for section, inner in sections.items():
        lines += [f"<{section}>", *inner, f"</{section}>"]
    return ["<NOTICE>", *lines, "</NOTICE>"]
