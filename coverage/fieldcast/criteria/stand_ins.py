"""Ratios for the cases that no table covers, taken from the nearest case that one does.

The rows of tables/stand_ins.csv say which pair of systems stands in for which. Every result is an
assumption.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

from fieldcast.criteria.curves import DVB_OCCUPIED_SHARE, SAME_MHZ, amended
from fieldcast.criteria.data import Row, holds, table
from fieldcast.criteria.link_budget import tabulated_cn
from fieldcast.criteria.modes import Mode, resolve_mode
from fieldcast.criteria.service import Service
from fieldcast.criteria.systems import find_system
from fieldcast.criteria.tabulated import SystemPair, own_ratio, planned_as
from fieldcast.criteria.types import Protection

# ITU-R BT.1368-10 Annex 2 §1.1. The GE06 Agreement takes the co-channel ratio for a wider overlap.
NARROW_OVERLAP_MHZ = 1.0
OVERLAP_FLOOR_DB = -30.0
# Some curves end a little short of where the two channels part, and still describe a neighbour.
EDGE_SHARE = 0.8


def borrowed_ratio(pair: SystemPair, offset_mhz: float) -> tuple[Protection, bool] | None:
    """Return the first stand-in's ratio, and whether it was moved to the wanted mode's C/N."""
    for row, other in _stand_ins(pair, offset_mhz):
        found = _nearest_reading(other, _like_offset_mhz(pair, other, offset_mhz))
        if found is None:
            continue
        found = amended(found, _description(row, pair, other), "assumption")
        width_share = other.unwanted_mhz / pair.unwanted_mhz if pair.unwanted_mhz else 1.0
        if 0 < width_share < 0.5 and pair.channels.overlap_mhz(offset_mhz) > SAME_MHZ:
            add_db = 10 * math.log10(width_share)
            found = amended(
                found, f"{add_db:+.1f} dB for the power outside the channel", "itu", add_db
            )
        if other.mode.system is pair.mode.system:
            return found, False
        add_db = _cn_db(pair) - _cn_db(other)
        return amended(found, f"{add_db:+.1f} dB for the difference in C/N", "itu", add_db), True
    return None


@cache
def _reference_mode(system: str) -> Mode:
    return resolve_mode(Service(system=system))


def _stand_ins(pair: SystemPair, offset_mhz: float) -> Iterator[tuple[Row, SystemPair]]:
    wanted = planned_as(pair.mode.system)
    keys = {**pair.keys, "spacing": pair.channels.spacing(offset_mhz)}
    for row in table("stand_ins"):
        applies = wanted.is_in(row["wanted"]) and pair.unwanted.is_in(row["unwanted"])
        if not (applies and holds(row["when"], keys)):
            continue
        other = pair.having(row["settings"])
        if row["wanted_as"] not in ("", wanted.name):
            mode = _reference_mode(row["wanted_as"]).having(row["settings"])
            other = replace(other, mode=mode, cn=tabulated_cn(mode), aclr_db=None)
        name = {"": pair.unwanted.name, "own": wanted.name}.get(row["unwanted_as"])
        unwanted = find_system(name or row["unwanted_as"])
        widths_mhz = [unwanted.usual_width_mhz(other.mode.bandwidth_mhz)]
        if pair.unwanted_mhz in unwanted.widths_mhz and row["unwanted_as"] != "own":
            widths_mhz.insert(0, pair.unwanted_mhz)
        for width_mhz in dict.fromkeys(widths_mhz):
            yield row, replace(other, unwanted=unwanted, unwanted_mhz=width_mhz)


def _like_offset_mhz(pair: SystemPair, other: SystemPair, offset_mhz: float) -> float:
    """Return the offset that gives the stand-ins the same gap, or a like overlap."""
    ours_mhz, theirs_mhz = pair.channels.touching_mhz, other.channels.touching_mhz
    if abs(offset_mhz) >= ours_mhz - NARROW_OVERLAP_MHZ and ours_mhz > NARROW_OVERLAP_MHZ:
        return math.copysign(max(abs(offset_mhz) + theirs_mhz - ours_mhz, 0), offset_mhz)
    if min(ours_mhz, theirs_mhz) <= NARROW_OVERLAP_MHZ:
        return offset_mhz * theirs_mhz / ours_mhz
    return offset_mhz * (theirs_mhz - NARROW_OVERLAP_MHZ) / (ours_mhz - NARROW_OVERLAP_MHZ)


def _description(row: Row, pair: SystemPair, other: SystemPair) -> str:
    if (other.mode.keys, other.unwanted) == (pair.mode.keys, pair.unwanted):
        same_width = other.unwanted_mhz == pair.unwanted_mhz
        return "not tabulated there" if same_width else f"as if {other.unwanted_mhz:g} MHz wide"
    wanted = f"{other.mode.system.name} {other.mode.bandwidth_mhz:g} MHz"
    return f"taken as {wanted} against {other.unwanted.name} ({row['source']})"


def _cn_db(pair: SystemPair) -> float:
    """Return the C/N, or the co-channel ratio of a mode that has none."""
    if pair.cn is not None:
        return pair.cn.number
    own = own_ratio(pair.mode) or own_ratio(pair.mode.having("bandwidth_mhz=6"))
    assert own is not None
    return own.ratio_db


def _nearest_reading(pair: SystemPair, offset_mhz: float) -> Protection | None:
    """Read the pair's tables; else hold a tabulated value, or apply the rules for an overlap."""
    if (found := pair.ratio(offset_mhz)) is not None:
        return found
    channels = pair.channels
    held = _held(pair, offset_mhz)
    overlap_mhz = channels.overlap_mhz(offset_mhz)
    inside = abs(offset_mhz) + pair.unwanted_mhz / 2 < channels.wanted_mhz / 2
    guard_bands_mhz = (1 - DVB_OCCUPIED_SHARE) * channels.touching_mhz
    if not inside and overlap_mhz < guard_bands_mhz:
        return held
    co_channel = pair.ratio(0)
    if co_channel is None:
        return None
    if inside or overlap_mhz > NARROW_OVERLAP_MHZ + SAME_MHZ:
        return amended(co_channel, "the co-channel ratio, for an overlap", "assumption")
    share = overlap_mhz / min(channels.wanted_mhz, channels.unwanted_mhz)
    floor_db = OVERLAP_FLOOR_DB if held is None else held.ratio_db
    add_db = max(10 * math.log10(share), floor_db - co_channel.ratio_db)
    note = f"{add_db:+.1f} dB for {overlap_mhz:.3g} MHz of overlap"
    return amended(co_channel, note, "assumption", add_db)


def _held(pair: SystemPair, offset_mhz: float) -> Protection | None:
    """Return the last value tabulated towards the wanted channel, or else the adjacent channel's.

    A side that has no table takes the values of the other side.
    """
    channels = pair.channels
    ends_mhz = [
        end_mhz
        for end_mhz in pair.curve_ends_mhz()
        if abs(end_mhz) > EDGE_SHARE * channels.touching_mhz
        and (abs(end_mhz) <= abs(offset_mhz) or channels.spacing(end_mhz) != "far")
    ]

    def preference(end_mhz: float) -> tuple[bool, bool, float]:
        further_mhz = abs(end_mhz) - abs(offset_mhz)
        return end_mhz * offset_mhz < 0, further_mhz > SAME_MHZ, abs(further_mhz)

    mirrored = False
    for end_mhz in sorted(ends_mhz, key=preference):
        tried_mhz = [end_mhz]
        if end_mhz * offset_mhz < 0 and not mirrored:
            tried_mhz, mirrored = [-offset_mhz, end_mhz], True
        for at_mhz in tried_mhz:
            if (found := pair.ratio(at_mhz)) is not None:
                return amended(found, f"the value for {at_mhz:+.4g} MHz", "assumption")
    return None
