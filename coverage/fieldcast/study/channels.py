"""Channel plans: what a channel number or a DAB block means in megahertz."""

import functools
import re
from pathlib import Path
from typing import NamedTuple

from fieldcast.criteria.data import read_rows
from fieldcast.study.reading.numbers import PLAIN
from fieldcast_base.errors import InputError, Problem, suggestion
from fieldcast_base.text import folded, shown, spelled_as

PLANS = (
    "europe",
    "eastern-europe",
    "americas",
    "brazil",
    "japan",
    "korea",
    "china",
    "australia",
    "dab",
    "fm",
)
EUROPEAN_OFFSET_MHZ = 1 / 6  # what "+" or "-" after a channel means; TSDuck, tsduck.hfbands.xml
_LOWEST_FM_MHZ = 76


class PlanChannel(NamedTuple):
    """One channel or DAB block of a channel plan."""

    name: str
    centre_mhz: float
    width_mhz: float
    isdb_offset_mhz: float
    status: str
    source: str

    @property
    def is_television(self) -> bool:
        return self.width_mhz >= 6


def canonical_plan(name: str, key: str = "channel_plan") -> str:
    plan: str = spelled_as(name, PLANS)
    if plan not in PLANS:
        raise InputError(
            Problem(f"{key} is {name!r}; {suggestion(name, PLANS)}", key=key, value=name)
        )
    return plan


@functools.cache
def _plan(plan: str) -> tuple[dict[str, PlanChannel], str]:
    """Return a plan's channels under each of their spellings, and a description of them."""
    channels: dict[str, PlanChannel] = {}
    spans = []
    for row in read_rows(Path(__file__).parent / "tables" / "channels.csv"):
        if plan not in row["plans"].split():
            continue
        names = [row["first"]]
        if plan == "fm":  # its channels have no numbers, so each is named by its frequency
            first_mhz, last_mhz, step_mhz = (float(row[k]) for k in ("first", "last", "step_mhz"))
            steps = round((last_mhz - first_mhz) / step_mhz)
            names = [f"{first_mhz + index * step_mhz:g}" for index in range(steps + 1)]
        elif row["first"] != row["last"]:
            suffix = row["first"].lstrip("0123456789")
            first, last = (int(row[end].removesuffix(suffix)) for end in ("first", "last"))
            names = [f"{number}{suffix}" for number in range(first, last + 1)]
        if row["first"].isdigit():
            spans.append(" to ".join(dict.fromkeys([row["first"], row["last"]])))
        for index, name in enumerate(names):
            centre_mhz = round(float(row["first_centre_mhz"]) + index * float(row["step_mhz"]), 6)
            width_mhz, offset_mhz = float(row["width_mhz"]), float(row["isdb_offset_mhz"])
            channel = PlanChannel(
                name, centre_mhz, width_mhz, offset_mhz, row["status"], row["source"]
            )
            channels[name] = channels[row["prefix"] + name] = channel
    if plan == "fm":
        return channels, f"{spans[0]} MHz, in steps of 0.1"
    if not all(channel.is_television for channel in channels.values()):
        spans.append("blocks such as 12B")
    return channels, ", ".join(spans)


def has_offset(channel: str) -> bool:
    return channel.translate(PLAIN).rstrip().endswith(("+", "-"))


def find_channel(channel: str | int, plan: str, system: str | None = None) -> PlanChannel:
    """Look up 21, "E5", "12B", 98.5 or, in Europe, "21+". The centre has any offset in it."""
    plan = canonical_plan(plan)
    channels, allowed = _plan(plan)
    name = re.sub(r"\s|(?<=[A-Z])-(?=\d)", "", str(channel).upper().translate(PLAIN))
    offset_mhz = 0.0
    if plan in ("europe", "eastern-europe") and has_offset(name):
        name, offset_mhz = name[:-1], EUROPEAN_OFFSET_MHZ * (1 if name[-1] == "+" else -1)
    name = re.sub(r"^(CHANNEL|CH\.?|C|K)(?=\d)", "", name)
    if plan == "fm":
        name = re.sub(r"[.,](\d)0*$", r".\1", name.removesuffix("MHZ"))
    name = re.sub(r"^0+(?=\d)|[.,]0+$", "", name)
    if name not in channels:
        reason = f"channel is {shown(channel)}; allowed in the plan {plan!r}: {allowed}"
        raise InputError(Problem(reason, key="channel", value=channel))
    found = channels[name]
    if system is None or folded(system).startswith("isdb"):
        offset_mhz += found.isdb_offset_mhz
    return found._replace(centre_mhz=round(found.centre_mhz + offset_mhz, 6))


def channel_frequency_mhz(channel: str | int, plan: str, system: str | None = None) -> float:
    """Return the centre frequency of a channel or a DAB block."""
    return find_channel(channel, plan, system).centre_mhz


def fm_channels(first: str, last: str) -> list[str]:
    """Return the frequencies of the 100 kHz raster from one to another, as channel names."""
    low_mhz, high_mhz = (find_channel(end, "fm").centre_mhz for end in (first, last))
    return [name for name, c in _plan("fm")[0].items() if low_mhz <= c.centre_mhz <= high_mhz]


def is_dab(system: str | None) -> bool:
    return folded(system or "") in ("dab", "dab+", "tdab", "tdab+")


def is_fm(system: str | None) -> bool:
    return folded(system or "") == "fm"


def plan_for(channel: str, system: str | None, plan: str | None) -> str | None:
    """Return "fm" for an FM station's frequency given as its channel, or else `plan`.

    An FM carrier may also be listed by the television channel that it lies in.
    """
    number = re.match(r"\d{2,3}", channel.translate(PLAIN).strip())
    is_frequency = number is not None and int(number[0]) >= _LOWEST_FM_MHZ
    return "fm" if is_fm(system) and is_frequency else plan


def default_plan(system: str | None, bandwidth_mhz: float | None) -> str | None:
    """Return the plan that a system leaves no doubt about, if there is one."""
    name = folded(system or "")
    if name.startswith("dvb") and bandwidth_mhz == 8:
        return "europe"
    if name.startswith("atsc"):
        return "americas"
    if is_fm(system):
        return "fm"
    return "dab" if is_dab(system) else None
