"""Chooses the protection ratio for an interferer, from the user's rows or from the tables."""

from dataclasses import replace

from fieldcast.criteria.curves import (
    SAME_MHZ,
    Curve,
    best_reading,
    interpolate,
    load_curves,
    mix_tuners,
)
from fieldcast.criteria.data import conditions, holds, spellings
from fieldcast.criteria.modes import Mode
from fieldcast.criteria.service import Service
from fieldcast.criteria.systems import System
from fieldcast.criteria.tabulated import SystemPair, planned_as, with_continuous, with_sound
from fieldcast.criteria.types import Protection, Sourced
from fieldcast.criteria.user_ratios import UserRatios, user_curves
from fieldcast_base.errors import InputError, Problem, check_range
from fieldcast_base.text import folded


class RatioLookup:
    """Looks up protection ratios for one wanted mode."""

    def __init__(
        self, mode: Mode, service: Service, user_ratios: UserRatios, cn: Sourced | None
    ) -> None:
        if service.can_tuner_percent is not None and service.tuner is not None:
            raise InputError(
                Problem(
                    "service.tuner and can_tuner_percent are both given; keep one",
                    key="service.tuner",
                    value=service.tuner,
                )
            )
        self._mode = mode
        self._service = service
        self._cn = cn
        self._user_curves = [
            curve
            for curve in user_curves(user_ratios, mode)
            if curve.row["wanted"] == mode.system.name and holds(curve.row["when"], mode.keys)
        ]

    def protection(
        self, unwanted: System, offset_mhz: float, unwanted_mhz: float | None = None
    ) -> Protection | None:
        """Return the ratio, or None beyond the last offset tabulated for the wanted system."""
        width_mhz = self._width_mhz(unwanted, unwanted_mhz)
        aclr_db, tolerance_mhz = self._service.lte_aclr_db, self._service.offset_tolerance_mhz
        pair = SystemPair(self._mode, unwanted, width_mhz, self._cn, aclr_db, tolerance_mhz)
        found = self._from_user(pair, offset_mhz) or self._from_tables(pair, offset_mhz)
        if found is not None:
            return self._with_overload(found, pair, offset_mhz)
        if not self._within_tables(pair, offset_mhz):
            return None
        width = f" {width_mhz:g} MHz" if width_mhz else ""
        reason = (
            f"no source gives a protection ratio for {self._mode.describe()} against "
            f"{unwanted.name}{width} at an offset of {offset_mhz:+g} MHz; give the interferer a "
            "protection_ratio_db, or add a row to the service's protection_ratios file"
        )
        raise InputError(Problem(reason, key="protection_ratio_db"))

    def _width_mhz(self, unwanted: System, given_mhz: float | None) -> float:
        if given_mhz is None:
            same = self._mode.bandwidth_mhz in unwanted.widths_mhz
            return self._mode.bandwidth_mhz if same else unwanted.widths_mhz[0]
        check_range("the interferer's bandwidth_mhz", given_mhz, 0, 100, "MHz")
        known = spellings(unwanted.row["widths_mhz"])
        if (proper := known.get(folded(f"{given_mhz:g}"))) is not None:
            return float(proper)
        if unwanted.widths_mhz == (0,):
            return given_mhz
        allowed = ", ".join(f"{width_mhz:g}" for width_mhz in unwanted.widths_mhz)
        allowed += f" (for {unwanted.name}); or give it a protection_ratio_db"
        reason = f"the interferer's bandwidth_mhz is {given_mhz:g}"
        raise InputError(Problem(reason, key="bandwidth_mhz", value=given_mhz, allowed=allowed))

    def _from_user(self, pair: SystemPair, offset_mhz: float) -> Protection | None:
        channels = pair.channels

        def read(curve: Curve) -> Protection:
            neighbours = curve.neighbours(channels, offset_mhz)
            return interpolate(neighbours, pair.keys, lambda row: [float(row["ratio_db"])])

        curves = [c for c in self._user_curves if c.row["unwanted"] == pair.unwanted.name]
        found = best_reading(curves, channels, offset_mhz, read)
        if found is None:
            return None
        if self._mode.system.is_analogue:
            return with_continuous(found)
        return replace(found, continuous_ratio_db=None)

    def _from_tables(self, pair: SystemPair, offset_mhz: float) -> Protection | None:
        found = pair.ratio(offset_mhz)
        can_percent = self._service.can_tuner_percent
        if pair.keys.get("tuner") == "any" and (found is None or can_percent is not None):
            can = pair.having("tuner=can").ratio(offset_mhz)
            silicon = pair.having("tuner=silicon").ratio(offset_mhz)
            if can is not None and silicon is not None:
                found = mix_tuners(can, silicon, can_percent)
        if found is not None and self._mode.system.is_analogue:
            return with_sound(found, pair, offset_mhz)
        return found

    def _with_overload(self, found: Protection, pair: SystemPair, offset_mhz: float) -> Protection:
        """Apply the reference receiver's threshold outside the channel, if the table has none."""
        threshold = self._mode.parameter("overload_dbm")
        co_channel = abs(offset_mhz) <= pair.channels.tolerance_mhz
        if threshold is None or found.overload_dbm is not None or co_channel:
            return found
        source = f"{found.source}; overload from {threshold.source}"
        return replace(found, overload_dbm=threshold.number, source=source)

    def _within_tables(self, pair: SystemPair, offset_mhz: float) -> bool:
        """Tell whether any table for the wanted system, against anything, reaches this far."""
        if abs(offset_mhz) <= pair.channels.touching_mhz + SAME_MHZ:
            return True
        wanted, keys = planned_as(self._mode.system), self._mode.keys
        low_mhz = high_mhz = 0.0
        for curve in load_curves(wanted.row["ratio_table"]):
            when = conditions(curve.row["when"])
            if not wanted.is_in(curve.row["wanted"]) or any(
                keys[key] not in when[key] for key in ("bandwidth_mhz", "edition") if key in when
            ):
                continue
            width_mhz = float(when.get("unwanted_mhz", [keys["bandwidth_mhz"]])[0])
            channels = replace(pair.channels, unwanted_mhz=width_mhz)
            if curve.row["shape"] == "image":
                if curve.reaches(channels, offset_mhz):
                    return True
            elif curve.row["shape"] != "far":
                first_mhz, last_mhz = curve.span_mhz(channels)
                # A table for a wide interferer ends where its edge does, not its centre.
                own_mhz = pair.unwanted_mhz if "unwanted_mhz" in when else 0
                nearer_mhz = max(width_mhz - own_mhz, 0) / 2 if own_mhz else 0
                low_mhz = min(low_mhz, first_mhz + nearer_mhz)
                high_mhz = max(high_mhz, last_mhz - nearer_mhz)
        return low_mhz - SAME_MHZ <= offset_mhz <= high_mhz + SAME_MHZ
