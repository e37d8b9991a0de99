"""Writes transmitters as ITU notices: GT1 for DVB-T and GS1 for DAB."""

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from fieldcast.study.antenna import radiation
from fieldcast.study.channels import is_dab
from fieldcast.study.lists import notices
from fieldcast.study.reading.angles import packed
from fieldcast.study.reading.problems import Remarks, collecting
from fieldcast.study.transmitter import AZIMUTHS_DEG, Transmitter
from fieldcast_base.errors import InputError, raise_problems
from fieldcast_base.text import folded, printable

_POWER_KEYS = ("t_polar", "t_erp_", "t_ant_dir", "ANT_DIAGR_")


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
    remarks, problems, lines = Remarks(), list[str](), list[str]()
    sharing = Counter((t.network, t.frequency_mhz) for t in transmitters if not t.sfn)
    for transmitter in transmitters:
        label = transmitter.sfn
        if not label and sfn and sharing[transmitter.network, transmitter.frequency_mhz] > 1:
            named = f"{transmitter.network or 'SFN'} {transmitter.frequency_mhz or 0:g}"
            label = None if transmitter.notice else named
        with collecting(problems, f"{transmitter.origin or transmitter.name}: "):
            notice = _notice(transmitter, transmitter.system or system, label, remarks)
            administration = administration or notice.get("HEAD/t_adm")
            lines += _lines(notice)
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
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    return remarks.lines(f"{Path(path).name}: ")


def _notice(
    transmitter: Transmitter, system: str | None, sfn: str | None, remarks: Remarks
) -> dict[str, str]:
    if not is_dab(system) and folded(system or "") != "dvbt":
        raise InputError(f"system is {system or 'not given'}; allowed in a notice: DVB-T or DAB")
    if transmitter.frequency_mhz is None:
        raise InputError("the channel has no frequency; name the channel plan")
    height_m, altitude_m = transmitter.height_m, transmitter.site_altitude_m
    if height_m is None and transmitter.height_amsl_m is not None and altitude_m is not None:
        height_m = transmitter.height_amsl_m - altitude_m
    if height_m is None and not transmitter.notice:
        raise InputError("a notice needs height_m, or height_amsl_m with site_altitude_m")
    old = dict(transmitter.notice)
    notice = {"t_notice_type": "", "t_fragment": "GE06D", "t_action": "ADD"} | old
    notice["t_notice_type"] = "GS1" if is_dab(system) else "GT1"
    if not old or notices.frequency_mhz(old) != transmitter.frequency_mhz:
        notice |= {"t_freq_assgn": _number(transmitter.frequency_mhz), "t_offset": ""}
    notice |= {
        "t_site_name": printable(transmitter.name),
        "t_long": packed(transmitter.lon, "lon"),
        "t_lat": packed(transmitter.lat, "lat"),
        "t_sfn_id": printable(sfn or ""),
        "t_hgt_agl": _number(height_m),
        "t_site_alt": _number(altitude_m),
    }
    power = _power(transmitter)
    if not old or (old["t_polar"].upper(), notices.power(old)) != (transmitter.polarization, power):
        notice = {key: value for key, value in notice.items() if not key.startswith(_POWER_KEYS)}
        notice |= _power_keys(transmitter.polarization, power)
    heights_m = transmitter.effective_heights_m
    if transmitter.effective_height_m is not None:
        heights_m = (transmitter.effective_height_m,) * 36
    if heights_m:
        notice |= {"t_eff_hgtmax": _number(max(heights_m))} | _series("ANT_HGT", heights_m)
    else:
        notice = {key: value for key, value in notice.items() if not key.startswith("ANT_HGT")}
        remarks.add("no effective heights are known, so none are written", transmitter.name)
    if not old:
        remarks.add("add the administrative keys, such as t_ctry, t_adm_ref_id and t_ref_plan_cfg")
    if transmitter.delay_us or transmitter.tilt_deg or transmitter.mechanical_tilt_deg:
        remarks.add("a notice has no place for a delay or a tilt", transmitter.name)
    return notice


def _power(transmitter: Transmitter) -> notices.Power:
    attenuations_db = transmitter.attenuations_db
    is_derived = transmitter.pattern or transmitter.azimuth_deg or transmitter.null_depth_db
    if is_derived and (beam := radiation(transmitter)):
        attenuations_db = tuple(round(-float(db), 2) + 0.0 for db in beam.horizontal_db[:-1:20])
    return notices.Power(transmitter.erp_kw, attenuations_db)


def _power_keys(polarization: str, power: notices.Power) -> dict[str, str]:
    parts = "HV" if polarization == "M" else polarization
    keys = {"t_polar": polarization, "t_ant_dir": "D" if power.attenuations_db else "ND"}
    for part in parts:
        erp_dbw = 10 * math.log10(power.erp_kw / len(parts)) + 30
        keys[f"t_erp_{part.lower()}_dbw"] = f"{erp_dbw:.3f}"
        keys |= _series(f"ANT_DIAGR_{part}", power.attenuations_db or ())
    return keys


def _series(section: str, values: Sequence[float]) -> dict[str, str]:
    keys = (f"{section}/{notices.SERIES[section]}@azm{azimuth}" for azimuth in AZIMUTHS_DEG)
    return dict(zip(keys, map(_number, values), strict=False))


def _number(value: float | None) -> str:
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
