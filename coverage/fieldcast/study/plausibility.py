"""Warns of transmitters that were read without a fault, but are unlikely to be what was meant.

The thresholds here are assumptions, and decide only what is warned of. The checks that need the
terrain are with the engine's masts.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence

from fieldcast.study.patterns.angles import MOST_TILT_DEG
from fieldcast.study.reading.layout import DITTO, SPREADSHEET_ERROR
from fieldcast.study.reading.problems import Remarks
from fieldcast.study.transmitter import Transmitter
from fieldcast_base.text import shown

TALLEST_MAST_M = 650.0  # the tallest broadcast masts are a little over 600 m
HEIGHT_TOLERANCE_M = 50.0
GREATEST_ERP_KW = 5000.0
LEAST_ATTENUATION_DB = 10.0

ALTITUDE_ADVICE = (
    "give the antenna's height above sea level as height_amsl_m, or the ground's as "
    "site_altitude_m; in a list, `columns` maps them"
)
EFFECTIVE_HEIGHT_ADVICE = (
    'to use the terrain, leave it out, or give the list columns = { effective_height_m = "" }'
)
_ANSWERS = ({"y", "n"}, {"j", "n"}, {"ja", "nein"}, {"oui", "non"}, {"si", "no"})
_DITTO_MARKS = DITTO | {"same", "do."}
_FORMULA = re.compile(r"(of:)?=.{0,200}([A-Z]\$?\d|\()")


def review(transmitters: Sequence[Transmitter], network: str | None, remarks: Remarks) -> None:
    """Add a warning for each doubt about these transmitters. `network` is the wanted one."""
    enabled = [transmitter for transmitter in transmitters if transmitter.enabled]
    is_far_from_origin = any(max(abs(t.lon), abs(t.lat)) > 10 for t in enabled)
    for transmitter in enabled:
        for doubt, detail in (*_height_doubts(transmitter), *_antenna_doubts(transmitter)):
            remarks.add(doubt, f"{transmitter.origin} has {detail}")
        for label in filter(None, (transmitter.network, transmitter.sfn)):
            if SPREADSHEET_ERROR.fullmatch(label) or _FORMULA.match(label):
                doubt = (
                    "a spreadsheet's error, or a formula with no saved value, is taken as the "
                    "name of a network or an SFN; write the name in the cell"
                )
                remarks.add(doubt, f"{transmitter.origin} has {shown(label)}")
        if transmitter.lon == transmitter.lat == 0 and is_far_from_origin:
            remarks.add("lon and lat are both 0, as lists write for unknown", transmitter.origin)
    _review_networks(enabled, network, remarks)
    if {t.sfn.casefold() for t in enabled if t.sfn} in _ANSWERS:
        remarks.add(
            "the sfn labels look like yes and no, but each is taken as the name of one SFN; give "
            "each SFN a label of its own"
        )
    labels: dict[tuple[str, str], str] = {}
    for t in enabled:
        first = labels.setdefault((_letters(t.network or ""), _letters(t.sfn or "")), t.sfn or "")
        if t.sfn and first and first.casefold() != t.sfn.casefold():
            remarks.add(f"{shown(first)} and {shown(t.sfn)} are taken as two SFNs", t.origin)


def _height_doubts(t: Transmitter) -> Iterator[tuple[str, str]]:
    mast_m, antenna_m, ground_m = t.height_m, t.height_amsl_m, t.site_altitude_m
    if mast_m is not None and mast_m > TALLEST_MAST_M:
        doubt = (
            "height_m is above the ground, but these are taller than any mast, and look like "
            f"heights above sea level, or feet; {ALTITUDE_ADVICE}"
        )
        yield doubt, f"{mast_m:,.0f} m"
    elif mast_m is not None and mast_m > 200 and mast_m in (antenna_m, ground_m):
        doubt = "height_m is above the ground, but equals a height above sea level in the same row"
        yield f"{doubt}; {ALTITUDE_ADVICE}", f"{mast_m:,.0f} m"
    elif (
        mast_m
        and antenna_m
        and ground_m
        and abs(mast_m + ground_m - antenna_m) > HEIGHT_TOLERANCE_M
    ):
        doubt = "height_m, which is used, and site_altitude_m do not add up to height_amsl_m"
        yield doubt, f"{mast_m:,.0f} m + {ground_m:,.0f} m against {antenna_m:,.0f} m"
    if t.effective_heights_m and not any(t.effective_heights_m) and (mast_m or antenna_m):
        doubt = "36 effective heights of 0 m are used, although lists often write 0 for unknown"
        yield f"{doubt}; to use the terrain, leave them empty", "0 m"
    if (effective_m := t.effective_height_m) is None or t.effective_heights_m:
        return
    if antenna_m is None and mast_m is not None and ground_m is not None:
        antenna_m = mast_m + ground_m
    if effective_m == 0 and (mast_m or antenna_m):
        doubt = "an effective height of 0 m is used, although lists often write 0 for unknown"
        yield f"{doubt}; {EFFECTIVE_HEIGHT_ADVICE}", "0 m"
    elif antenna_m and effective_m > antenna_m + 2 * HEIGHT_TOLERANCE_M:
        doubt = "the effective height is more than the height above sea level, and may be in feet"
        detail = f"{effective_m:,.0f} m against {antenna_m:,.0f} m"
        yield f"{doubt}; {EFFECTIVE_HEIGHT_ADVICE}", detail


def _antenna_doubts(t: Transmitter) -> Iterator[tuple[str, str]]:
    if t.erp_kw > GREATEST_ERP_KW:
        doubt = "erp_kw is more than a broadcast transmitter radiates; for watts, use erp_w"
        yield doubt, f"{t.erp_kw:,.0f} kW"
    if t.attenuations_db and (least_db := min(t.attenuations_db)) > LEAST_ATTENUATION_DB:
        doubt = (
            "every one of the 36 attenuations is large, so erp_kw is never radiated; they should "
            "be dB below erp_kw, not powers or gains"
        )
        yield doubt, f"{least_db:g} dB or more"
    if t.pattern or t.vertical_pattern:
        tilt_deg = t.tilt_deg + t.mechanical_tilt_deg
        if not 0 <= tilt_deg <= MOST_TILT_DEG:
            aim = "above the horizon" if tilt_deg < 0 else "steeply down"
            yield (
                f"a tilt counts down from the horizon, so these beams point {aim}",
                f"{tilt_deg:g}°",
            )


def _review_networks(
    transmitters: Sequence[Transmitter], wanted: str | None, remarks: Remarks
) -> None:
    counts = Counter((t.network or "").casefold() for t in transmitters)
    wanted_count = counts[wanted.casefold()] if wanted else 0
    doubts: dict[str, str | None] = {}
    spellings: dict[str, str] = {}
    for t in transmitters:
        name = t.network or ""
        if name not in doubts:
            is_rarer = counts[name.casefold()] < wanted_count
            doubts[name] = (
                _network_doubt(name, wanted, is_rarer) if wanted and wanted_count else None
            )
            alike = spellings.setdefault(_letters(name), name)
            is_wanted = wanted_count and _letters(name) == _letters(wanted or "")
            if alike and name and alike.casefold() != name.casefold() and not is_wanted:
                remarks.add(f"{shown(alike)} and {shown(name)} are taken as two networks")
        if doubt := doubts[name]:
            remarks.add(doubt, t.origin)


def _network_doubt(name: str, wanted: str, is_rarer: bool) -> str | None:
    if name.casefold() == wanted.casefold():
        return None
    if not _letters(name) or name.casefold() in _DITTO_MARKS:
        what = f"the network {shown(name)}" if name else "no network"
        return (
            f"these have {what}, so they are not in {shown(wanted)} and can only interfere; name "
            f'it in each row, or give the list defaults = {{ network = "..." }}'
        )
    if _letters(name) == _letters(wanted) or _is_slip(name, wanted, is_rarer):
        return (
            f"{shown(wanted)} and {shown(name)} are taken as two networks, so these can only "
            f"interfere; if they are wanted, spell their network {shown(wanted)}"
        )
    return None


def _letters(name: str, keep_case: bool = False) -> str:
    """Return a name's letters and digits, without their accents or special forms."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name[:300]) if c.isalnum())
    return plain if keep_case else plain.casefold()


def _is_slip(name: str, wanted: str, is_rarer: bool) -> bool:
    """Say if two names are one keystroke apart, and not just members of a series."""
    one, other = _letters(name, keep_case=True), _letters(wanted, keep_case=True)
    are_numbered = all(re.search(r"\W[IVX]{1,5}$", text) for text in (name, wanted))
    if min(len(one), len(other)) < 3 or are_numbered:
        return False
    while one and other and one[0].casefold() == other[0].casefold():
        one, other = one[1:], other[1:]
    while one and other and one[-1].casefold() == other[-1].casefold():
        one, other = one[:-1], other[:-1]
    differing = one + other
    if len(one) == 2 == len(other):
        return one.casefold() == other[::-1].casefold() and not differing.isdigit()
    if max(len(one), len(other)) > 1:
        return False
    if differing.isdigit():  # MUX1 and MUX2 are a series, but MUX1 and MUX are not
        return not all(any(map(str.isdigit, text)) for text in (name, wanted))
    if len(differing) == 2 and differing.isascii() and differing.isalpha():
        # So are "Mux A" and "Mux B", and call signs.
        is_last = _letters(name)[:-1] == _letters(wanted)[:-1]
        is_apart = not name[-2].isalnum() or (name[-2].islower() and name[-1].isupper())
        if is_last and (is_apart or differing.isupper()):
            return False
        return is_rarer or not differing.isupper()
    return True
