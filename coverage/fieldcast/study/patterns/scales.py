"""Tells what a pattern's values are, from its headings and from the values themselves."""

import re
from collections.abc import Sequence

import numpy as np

from fieldcast.study.patterns.cuts import Cut, Doubles, ListedCut, Scale
from fieldcast.study.patterns.lines import MOST_DB, refusal
from fieldcast.study.reading.numbers import words
from fieldcast.study.transmitter import PatternValues
from fieldcast_base.text import shown

ADVICE = 'set pattern_values to "attenuation", "gain", "field" or "power"'
LIKE_FIELDS = f"values of 0 to 1 were read as losses in dB, but look like fields; {ADVICE}"
_MOST_ATTENUATION_DB = 200

# Each is matched against whole words, in lower case and without accents.
_WORDS = {
    "attenuation": r"attn?(db)?|att?enua\w*|atten|loss(es|db)?|below|reduction|\w*dae?mpfung"
    r"|absenkung|einzug|affaiblissement|t[lł]umienie|demping",
    "field": r"(rel|relative|e)?field(s|value|strength|ratio)?|e?emax|voltage"
    r"|feld(starke)?|champ|campo",
    "gain": r"gain(s|db)?|\w*gewinn|ganancia|guadagno|ganho|zysk|directivity",
    "power": r"power|pmax|ei?rp|par|pire|pra|puissance|\w*leistung|potencia|potenza|moc",
    "watts": r"(ei?rp)?(k|m|kilo)?w(atts?)?",
    "absolute": r"(ei?rp|gain)?db(i|d|w|k|kw|m|u|uv)",
    "db": r"(attn?|loss|gain|ei?rp|field|level|rel)?db\w{0,2}|decibels?",
    "percent": r"percent\w*|pct|prozent",
    "filler": r"rel|relative|normali[sz]ed|max|maximum|peak|in|of|the|to|e|p|values?|level|units?"
    r"|pattern|antenna|strength|horizontal|vertical|azimuth",
}
_KINDS = {kind: re.compile(pattern) for kind, pattern in _WORDS.items()}


def heading_words(text: str) -> list[str]:
    return words(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text[:300]).replace("%", " percent "))


def named_kinds(text: str) -> set[str]:
    """Return the kinds of word that a heading has. "other" stands for any that is not known."""
    text = re.sub(r"(?i)(far|near)\W?field", "", re.sub(r"(?i)\be ?/ ?e\W?max", "field", text))
    found: set[str] = set()
    for word in heading_words(text):
        found |= {kind for kind, known in _KINDS.items() if known.fullmatch(word)} or {"other"}
    return found - {"filler"}


def gain_scale(values: Doubles) -> Scale:
    """Return the scale of a format whose values are gains in dB, to any reference."""
    if values.min() == 0 and values.max() > 3:
        doubt = f"values of 0 to {values.max():g} were read as gains, but look like losses"
        return Scale("gain", False, doubt=f"{doubt}; {ADVICE}")
    return Scale("gain")


def table_scale(values: Doubles, heading: str | None, titles: Sequence[str]) -> Scale:
    """Return the scale of a plain table.

    Parameters
    ----------
    heading
        Of the column of values, if the table has one.
    titles
        The other lines above the values, the nearest first.
    """
    low, high = float(values.min()), float(values.max())
    kinds = named_kinds(heading or "")
    stated, hinted = heading or "", False
    for title in titles:
        if kinds - {"other", "db", "percent"}:
            break
        found = named_kinds(title)
        hinted |= not found.isdisjoint(("gain", "power")) and not re.search(r"\d", title)
        if more := _stated_in_title(title, found, high):
            kinds, stated = kinds | more, title
    if "percent" in kinds and "db" not in kinds:
        if "field" in kinds:
            return Scale("field", full_value=100)
        reason = "could be percent of field or of power; head the column 'field (%)', or"
        return Scale("field", False, refusal=f"{shown(stated)} {reason} {ADVICE}")
    if "field" in kinds and "db" not in kinds and low >= 0:
        if high <= 1.01:
            return Scale("field", full_value=1)
        reason = f"the field reaches {high:g}, but a relative field of 0 to 1 is expected"
        advice = 'to take the greatest as erp_kw, set pattern_values = "field"'
        return Scale("field", False, refusal=f"{reason}; {advice}")
    if "attenuation" not in kinds:
        is_level = not kinds.isdisjoint(("gain", "power", "watts", "absolute"))
        if (is_level and high > 0) or ("absolute" in kinds and high < -0.5):
            is_linear = "db" not in kinds and low >= 0 and not kinds.isdisjoint(("power", "watts"))
            kind: PatternValues = "power" if is_linear else "gain"
            reason = (
                f"under {shown(stated)}, dB below the maximum are expected, not a gain or a power; "
                f'to take the greatest value as erp_kw, set pattern_values = "{kind}"'
            )
            return Scale(kind, False, refusal=reason)
    if reason := _not_attenuations(low, high, in_db=not kinds.isdisjoint(("attenuation", "db"))):
        return Scale("attenuation", False, refusal=f"{reason}; or {ADVICE}")
    if low < 0:
        return Scale("gain", "absolute" not in kinds, full_value=0)
    if "attenuation" in kinds:
        if low > 0 and high == 1:
            return Scale("attenuation", False, 0, LIKE_FIELDS)
        return Scale("attenuation", full_value=0)
    is_odd = low > 0 or hinted or high > 60 or ("other" in kinds and "db" not in kinds)
    doubt = f"nothing says what the values are, so they were read as attenuations in dB; {ADVICE}"
    return Scale("attenuation", False, 0, doubt if is_odd and high > low else "")


def _stated_in_title(title: str, kinds: set[str], high: float) -> set[str]:
    """Return what a title says of the values. It may also be a place, such as "Field Farm"."""
    if "other" not in kinds:
        return kinds
    if "field" in kinds and "db" not in kinds and (high <= 1.01 or "percent" in kinds):
        return kinds & {"field", "percent"}
    if re.search(r"\d", title):  # "Hill, 10 kW" and "Gain: 12 dBi" are about the antenna
        return set()
    if re.search(r"(?i)[(\[]|\bin\b|\bunits?\b", title) or "db" in kinds:
        # "Hill (W)" and "Power station in Kent" are places: one such word alone says nothing.
        is_vague = kinds - {"other"} == {"power"} or (
            kinds - {"other"} == {"watts"} and not re.search(r"(?i)\bkw\b|watt|\bin w\b", title)
        )
        return set() if is_vague else kinds - {"other"}
    return kinds & {"attenuation"}


def _not_attenuations(low: float, high: float, *, in_db: bool) -> str:
    """Return why values of this range may not be losses below the maximum, of either sign."""
    if low < 0 < high or max(-low, high) > _MOST_ATTENUATION_DB:
        return f"the values run from {low:g} to {high:g}; give 0 to 200 dB below the maximum"
    if not in_db and low >= 0 and 0.5 <= high <= 1.01:
        return (
            "values of 0 to 1 are ambiguous: they could be a relative field or an attenuation; "
            'say which in a heading, "field" or "attenuation_db"'
        )
    if not in_db and low >= 0 and 99 <= high <= 101:
        return (
            "values up to 100 could be percentages or attenuations; say which "
            'in a heading, "field (%)" or "attenuation_db"'
        )
    return ""


def scaled(listed: ListedCut, chosen: PatternValues | None, notes: list[str]) -> Cut:
    """Return a cut whose values are relative to erp_kw, at the angles that the file lists."""
    scale, values = listed.scale, listed.values
    if chosen and not scale.is_sure:
        scale = Scale(chosen)
        if chosen == "attenuation" and not listed.wraps:
            scale = Scale(chosen, full_value=0)
        elif chosen == "field" and values.max() <= 1.01:
            scale = Scale(chosen, full_value=1)
    if scale.refusal:
        raise refusal(listed.file, scale.refusal)
    notes += [scale.doubt] if scale.doubt else []
    # erp_kw is the power at the peak. A cut that misses the peak would count that loss twice.
    if scale.kind in ("attenuation", "gain"):
        if np.ptp(values) > 2 * MOST_DB or (scale.kind == "attenuation" and values.min() < -0.5):
            reason = f"values of {values.min():g} to {values.max():g} are no {scale.kind} in dB"
            raise refusal(listed.file, reason)
        gains_db = -values if scale.kind == "attenuation" else values
        peak_db = gains_db.max() if scale.full_value is None else scale.full_value
        return Cut(listed.angles_deg, np.minimum(gains_db - peak_db, 0))
    if values.min() < 0:
        raise refusal(listed.file, f"a {scale.kind} is {values.min():g}", "0 or more")
    if values.max() == 0:
        raise refusal(listed.file, f"the {scale.kind} is 0 in every direction")
    fields = np.sqrt(values) if scale.kind == "power" else values
    fields = fields / (scale.full_value or fields.max())
    if fields.max() > 1.01:
        raise refusal(listed.file, f"a field is {values.max():g} %", "0 to 100")
    return Cut(listed.angles_deg, fields, is_field=True)
