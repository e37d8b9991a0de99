"""The tabulated ratio for a pair of systems, corrected for the mode and for analogue sound."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

from fieldcast.criteria.curves import (
    DVB_OCCUPIED_SHARE,
    SAME_MHZ,
    TOLERANCE_MHZ,
    ChannelWidths,
    Curve,
    amended,
    best_reading,
    interpolate,
    load_curves,
    mix_tuners,
    with_leakage_db,
)
from fieldcast.criteria.data import Keys, Row, holds, rows_by_name, status_of, table
from fieldcast.criteria.modes import Mode
from fieldcast.criteria.systems import System, find_system
from fieldcast.criteria.types import Protection, Sourced, Status, weakest
from fieldcast.criteria.waveform import noise_bandwidth_mhz, segment_share

UNKNOWN_CONTINUOUS_EXCESS_DB = 10.0  # ITU-R BT.1368 (1998) Annex 2 §2.1


def planned_as(system: System) -> System:
    """Return the system whose ratios protect this one."""
    return find_system(system.row["planned_like"] or system.name)


def _radiates_as(system: System) -> Iterator[tuple[System, Status]]:
    """Yield the system, then those that interfere just as it does, with how sure that is."""
    seen, status = set(), weakest(["itu"])
    while system not in seen:
        yield system, status
        seen.add(system)
        if system.row["radiates_like"]:
            status = weakest([status, status_of({"status": system.row["likeness"]})])
            system = find_system(system.row["radiates_like"])


@cache
def _curves_for(name: str, wanted: System, unwanted: System) -> list[Curve]:
    return [
        curve
        for curve in load_curves(name)
        if unwanted.is_in(curve.row["unwanted"]) and wanted.is_in(curve.row["wanted"])
    ]


@dataclass(frozen=True)
class SystemPair:
    """A wanted mode and an interfering system, for which the tables are searched."""

    mode: Mode
    unwanted: System
    unwanted_mhz: float
    cn: Sourced | None = None  # for the rows whose ratio is the required C/N
    aclr_db: float | None = None
    tolerance_mhz: float | None = None  # the study's own
    can_percent: float | None = None

    @functools.cached_property
    def keys(self) -> Keys:
        return {
            **self.mode.keys,
            "unwanted_mhz": f"{self.unwanted_mhz:g}",
            "widths": "equal" if self.unwanted_mhz == self.mode.bandwidth_mhz else "unequal",
            "usual_width": "yes" if self.unwanted_mhz == self.unwanted.widths_mhz[0] else "no",
        }

    @functools.cached_property
    def channels(self) -> ChannelWidths:
        tolerance_mhz = self.tolerance_mhz
        if tolerance_mhz is None and (usual := self.mode.parameter("offset_tolerance_mhz")):
            tolerance_mhz = usual.number
        if tolerance_mhz is None:
            occupied = noise_bandwidth_mhz(self.mode)
            tolerance_mhz = min(TOLERANCE_MHZ, occupied.number / 8) if occupied else TOLERANCE_MHZ
        return ChannelWidths(self.mode.bandwidth_mhz, self.unwanted_mhz, tolerance_mhz)

    def having(self, settings: str) -> "SystemPair":
        return replace(self, mode=self.mode.having(settings))

    def ratio(self, offset_mhz: float) -> Protection | None:
        """Return the ratio, or None where no table covers the pair at this offset."""
        found = self._for_tuners(offset_mhz)
        if found is not None and self.mode.system.is_analogue_tv:
            return _with_sound(found, self, offset_mhz)
        return found

    def _for_tuners(self, offset_mhz: float) -> Protection | None:
        found = self._tabulated(offset_mhz)
        if self.mode.keys.get("tuner") == "any" and (found is None or self.can_percent is not None):
            can = self.having("tuner=can")._tabulated(offset_mhz)
            silicon = can and self.having("tuner=silicon")._tabulated(offset_mhz)
            if can is not None and silicon is not None:
                return mix_tuners(can, silicon, self.can_percent)
        return found

    def _tabulated(self, offset_mhz: float) -> Protection | None:
        return self.ratio_from(self.mode.system.row["ratio_table"], self.channels, offset_mhz)

    def curve_ends_mhz(self) -> set[float]:
        """Return the offsets at which a table for these systems, in any mode, begins or ends."""
        wanted, channels = planned_as(self.mode.system), self.channels
        return {
            end_mhz
            for unwanted, _ in _radiates_as(self.unwanted)
            for curve in _curves_for(wanted.row["ratio_table"], wanted, unwanted)
            if curve.row["shape"] != "image"
            for end_mhz in curve.span_mhz(channels)
        }

    def ratio_from(
        self, name: str, channels: ChannelWidths, offset_mhz: float
    ) -> Protection | None:
        wanted, keys = planned_as(self.mode.system), self.keys
        unknown = ("",) if self.cn else ("", "cn")
        for unwanted, status in _radiates_as(self.unwanted):
            curves = [
                curve
                for curve in _curves_for(name, wanted, unwanted)
                if curve.row["ratio_db"] not in unknown and holds(curve.row["when"], keys)
            ]
            found = best_reading(
                curves,
                channels,
                offset_mhz,
                lambda curve: self._read(curve, channels, offset_mhz),
                lambda: self._overlap(wanted, unwanted, offset_mhz),  # noqa: B023
            )
            if found is not None:
                return self._with_substitutions(found, unwanted, status)
        return None

    def _with_substitutions(self, found: Protection, proxy: System, status: Status) -> Protection:
        system = self.mode.system
        if planned_as(system) is not system:
            found = amended(found, f"protected as {planned_as(system).name}", "assumption")
        if proxy is not self.unwanted:
            found = amended(found, f"{self.unwanted.name} interferes as {proxy.name}", status)
        share = segment_share(self.mode)
        if self.unwanted is system and share < 1:
            add_db = -10 * math.log10(share)  # ITU-R BT.2052-0 Table 9 note 2
            found = amended(found, f"{add_db:+.1f} dB for its own segment count", "itu", add_db)
        return found

    def _read(self, curve: Curve, channels: ChannelWidths, offset_mhz: float) -> Protection:
        found = interpolate(curve.neighbours(channels, offset_mhz), self.keys, self._ratios_db)
        if curve.row["ratio_db"] == "cn" and self.cn is not None:
            found = amended(found, self.cn.source, self.cn.status)
        if self.aclr_db is not None and curve.row["aclr_db"]:
            found = amended(found, f"restated for a leakage ratio of {self.aclr_db:g} dB", "itu")
        for shift in mode_shifts(self.mode, curve.row["shift_from"]):
            note = f"{shift.number:+.1f} dB by {shift.source}"
            found = amended(found, note, shift.status, shift.number)
        for shift in shifts_from_tabulated(self.mode):
            note = f"{shift.number:+.1f} dB as for the C/N, by {shift.source}"
            found = amended(found, note, weakest([shift.status, "assumption"]), shift.number)
        return found

    def _ratios_db(self, row: Row) -> list[float]:
        if row["ratio_db"] == "cn" and self.cn is not None:
            return [self.cn.number]
        ratios_db = [float(word) for word in row["ratio_db"].split()]
        if self.aclr_db is None or not row["aclr_db"]:
            return ratios_db
        co_channel = self.mode.parameter("leakage_ratio_db")
        assert co_channel is not None
        aclr_db = float(row["aclr_db"])
        return [with_leakage_db(db, co_channel.number, aclr_db, self.aclr_db) for db in ratios_db]

    def _overlap(self, wanted: System, unwanted: System, offset_mhz: float) -> Protection | None:
        """PR = CCI + 10 log((a BO + b) / BW), ITU-R BT.1368-10 Annex 2 §1.1."""
        overlap_mhz = self.channels.overlap_mhz(offset_mhz)
        for row in table("overlaps"):
            least_mhz = max(float(row["least_mhz"]) - SAME_MHZ, SAME_MHZ)
            if (
                (row["wanted"], row["unwanted"]) != (wanted.name, unwanted.name)
                or not least_mhz <= overlap_mhz <= float(row["most_mhz"]) + SAME_MHZ
                or offset_mhz == 0
            ):
                continue
            # The caller names any system that was substituted.
            pair = SystemPair(Mode(wanted, self.mode.keys), unwanted, self.unwanted_mhz)
            touching_mhz = self.channels.touching_mhz
            if wanted is unwanted and overlap_mhz < (1 - DVB_OCCUPIED_SHARE) * touching_mhz:
                adjacent = pair.ratio(math.copysign(touching_mhz, offset_mhz))
                if adjacent is not None:
                    return amended(adjacent, "only the guard bands overlap", "assumption")
            co_channel = pair.ratio(0)
            if co_channel is None:
                return None
            share = float(row["slope"]) * overlap_mhz + float(row["intercept_mhz"])
            add_db = 10 * math.log10(share / self.mode.bandwidth_mhz)
            add_db = max(add_db, float(row["floor_db"]) - co_channel.ratio_db)
            note = f"{add_db:+.1f} dB for {overlap_mhz:.3g} MHz of overlap by {row['source']}"
            return amended(co_channel, note, status_of(row), add_db)
        return None


def own_ratio(mode: Mode) -> Protection | None:
    """Return the tabulated co-channel ratio of a mode against its own kind."""
    return SystemPair(mode, mode.system, mode.bandwidth_mhz).ratio(0)


def _correction(mode: Mode, part: str) -> Sourced:
    row = next(mode.rows("corrections", part))
    if row["value_db"]:
        return Sourced(float(row["value_db"]), row["source"], status_of(row))
    ratio = own_ratio(mode.having(row["ratio_with"]))
    assert ratio is not None
    return Sourced(ratio.ratio_db, row["source"], status_of(row))


def mode_shifts(mode: Mode, tabulated_for: str) -> list[Sourced]:
    """Return what to add to a value that is tabulated for another mode or channel."""
    tabulated = mode.having(tabulated_for)
    if tabulated.keys == mode.keys:
        return []
    shifts = []
    for part in rows_by_name("corrections"):
        if next(mode.rows("corrections", part), None) is None:
            continue
        ours = _correction(mode, part)
        shift_db = round(ours.number - _correction(tabulated, part).number, 6)
        if shift_db:
            shifts.append(replace(ours, value=shift_db))
    return shifts


def shifts_from_tabulated(mode: Mode) -> list[Sourced]:
    """Return what to add to every value of a system whose tables are all for one mode."""
    tabulated_for = mode.parameter("tabulated_for")
    return mode_shifts(mode, str(tabulated_for.value)) if tabulated_for else []


def with_continuous(protection: Protection) -> Protection:
    """Add the ratio against continuous interference, if the table gives none."""
    if protection.continuous_ratio_db is not None:
        return protection
    note = "continuous is 10 dB more, ITU-R BT.1368 (1998) Annex 2 §2.1"
    continuous_db = protection.ratio_db + UNKNOWN_CONTINUOUS_EXCESS_DB
    return replace(amended(protection, note, "itu"), continuous_ratio_db=continuous_db)


def _continuous_db(protection: Protection) -> float:
    assert protection.continuous_ratio_db is not None
    return protection.continuous_ratio_db


def _left_blank(pair: SystemPair) -> bool:
    """Tell whether the table of sound ratios has an empty cell for this pair."""
    return any(
        not curve.row["ratio_db"]
        and pair.unwanted.is_in(curve.row["unwanted"])
        and holds(curve.row["when"], pair.keys)
        for curve in load_curves("sound")
    )


def _with_sound(vision: Protection, pair: SystemPair, offset_mhz: float) -> Protection:
    """Return the strictest of the vision and sound ratios, ITU-R BT.1368-10 §2."""
    worst = with_continuous(vision)
    for carrier in pair.mode.rows("sound_carriers"):
        name, below_db = carrier["carrier"], float(carrier["below_vision_db"])
        sound_pair = pair.having(f"carrier={name}")
        channels = replace(pair.channels, above_vision_mhz=float(carrier["above_vision_mhz"]))
        sound = sound_pair.ratio_from("sound", channels, offset_mhz)
        if sound is None:
            if _left_blank(sound_pair):
                caution = f"no source gives a ratio for {name} sound, so it is not protected"
                worst = replace(worst, warnings=(*worst.warnings, caution))
            continue
        # Sound ratios refer to the sound carrier, and predicted fields to the vision carrier.
        note = f"{below_db:+g} dB for the carrier's level, {carrier['source']}"
        sound = amended(sound, note, status_of(carrier), below_db) if below_db else sound
        sound = with_continuous(sound)
        if sound.ratio_db > worst.ratio_db or _continuous_db(sound) > _continuous_db(worst):
            worst = replace(
                worst,
                ratio_db=max(sound.ratio_db, worst.ratio_db),
                continuous_ratio_db=max(_continuous_db(sound), _continuous_db(worst)),
                source=f"{name} sound: {sound.source} | raised from {worst.source}",
                status=weakest([worst.status, sound.status]),
            )
    return worst
