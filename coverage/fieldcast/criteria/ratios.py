"""Chooses the protection ratio for an interferer, from the user's rows or from the tables."""

from dataclasses import replace
from functools import cached_property

from fieldcast.criteria.curves import (
    SAME_MHZ,
    Curve,
    amended,
    best_reading,
    interpolate,
    load_curves,
)
from fieldcast.criteria.data import conditions, holds, span, spellings
from fieldcast.criteria.modes import Mode
from fieldcast.criteria.service import Service
from fieldcast.criteria.stand_ins import borrowed_ratio
from fieldcast.criteria.systems import System
from fieldcast.criteria.tabulated import SystemPair, planned_as, with_continuous
from fieldcast.criteria.types import Protection, Sourced, weakest
from fieldcast.criteria.user_ratios import UserRatios, user_curves
from fieldcast_base.errors import InputError, Problem, check_range
from fieldcast_base.text import folded

_CN_TOLERANCE_DB = 1.0  # the tables' own ratios and C/N differ by this much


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
        self._bands_mhz = [
            (*span(row["wanted_mhz"]), *span(row["heard_mhz"])) for row in mode.rows("bands")
        ]
        self._user_curves = [
            curve
            for curve in user_curves(user_ratios, mode)
            if curve.row["wanted"] == mode.system.name and holds(curve.row["when"], mode.keys)
        ]

    def in_heard_band(self, wanted_mhz: float | None, offset_mhz: float) -> bool | None:
        """Tell whether an interferer is in the wanted band, or in a mobile band next to it.

        With no wanted frequency, tell whether it could be. None means that no band is known.
        """
        bands = self._bands_mhz
        if wanted_mhz is None:
            within = [low - top <= offset_mhz <= high - foot for foot, top, low, high in bands]
        else:
            within = [
                low <= wanted_mhz + offset_mhz <= high
                for foot, top, low, high in bands
                if foot <= wanted_mhz <= top
            ]
        return any(within) if within else None

    def protection(
        self,
        unwanted: System,
        offset_mhz: float,
        unwanted_mhz: float | None = None,
        in_band: bool | None = None,
    ) -> Protection | None:
        """Return the ratio, or None for an interferer that is too far off to count.

        `in_band` is the answer of `in_heard_band`. Without one, the tables' reach decides.
        """
        pair = self._pair(unwanted, self._width_mhz(unwanted, unwanted_mhz))
        found = self._from_user(pair, offset_mhz) or self._for_fading(pair.ratio(offset_mhz))
        if found is None:
            is_far = pair.channels.spacing(offset_mhz) == "far"
            counts = self._within_tables(pair, offset_mhz) if in_band is None else in_band
            if not counts and (is_far or in_band is None):
                return None
            found = self._borrowed(pair, offset_mhz)
        if found is not None:
            return self._with_overload(
                self._with_caution(found, pair, offset_mhz), pair, offset_mhz
            )
        if not self._within_tables(pair, offset_mhz):
            return None
        width_mhz = pair.unwanted_mhz
        width = f" {width_mhz:g} MHz" if width_mhz else ""
        reason = (
            f"no source gives a protection ratio for {self._mode.describe()} against "
            f"{unwanted.name}{width} at an offset of {offset_mhz:+g} MHz; give the interferer a "
            "protection_ratio_db, or add a row to the service's protection_ratios file"
        )
        raise InputError(Problem(reason, key="protection_ratio_db"))

    @cached_property
    def worst_ratio_db(self) -> float:
        """A ratio that no interferer, of any kind and at any offset, is expected to exceed."""
        known_db = [self._cn.number] if self._cn else []
        if (own := self._own_static) is not None:
            known_db.append(own.continuous_ratio_db or own.ratio_db)
        excess = self._mode.parameter("worst_excess_db")
        assert excess is not None
        return round(max(known_db) + excess.number, 6)

    def _pair(self, unwanted: System, width_mhz: float) -> SystemPair:
        service = self._service
        return SystemPair(
            self._mode,
            unwanted,
            width_mhz,
            self._cn,
            service.lte_aclr_db,
            service.offset_tolerance_mhz,
            service.can_tuner_percent,
        )

    @cached_property
    def _own_static(self) -> Protection | None:
        """The co-channel ratio against the wanted system, before any allowance for fading."""
        pair = self._pair(self._mode.system, self._mode.bandwidth_mhz)
        return pair.ratio(0) or (borrowed_ratio(pair, 0) or (None,))[0]

    def _shortfall_db(self, action: str) -> float:
        """Return how far the co-channel ratio is under the C/N, if the mode calls for `action`."""
        rule = self._mode.parameter("ratios_under_cn")
        if rule is None or rule.value != action or self._cn is None or self._own_static is None:
            return 0.0
        return max(round(self._cn.number - self._own_static.ratio_db, 6), 0.0)

    def _for_fading(self, found: Protection | None) -> Protection | None:
        """Raise a static channel's ratio: an interferer like noise needs at least the C/N."""
        if found is None or not (add_db := self._shortfall_db("raise")):
            return found
        note = f"{add_db:+.1f} dB for fading, which brings the co-channel ratio to the C/N"
        return amended(found, note, "assumption", add_db)

    def _with_caution(self, found: Protection, pair: SystemPair, offset_mhz: float) -> Protection:
        overlaps = pair.channels.spacing(offset_mhz) == "overlapping"
        if not overlaps or found.status == "setting":
            return found
        if db := self._shortfall_db("warn"):
            gap = f"for a moving receiver is {db:.1f} dB under the C/N that it needs against noise"
        elif (db := self._stated_cn_excess_db()) > _CN_TOLERANCE_DB:
            gap = f"does not follow service.cn_db and is {db:.1f} dB under it"
        else:
            return found
        caution = f"the tables' co-channel ratio {gap}, so interference may be understated"
        return replace(found, warnings=(*found.warnings, caution))

    def _stated_cn_excess_db(self) -> float:
        """Return how far the study's own C/N is over the co-channel ratio in use."""
        cn_db, own = self._service.cn_db, self._for_fading(self._own_static)
        return 0.0 if cn_db is None or own is None else cn_db - own.ratio_db

    def _borrowed(self, pair: SystemPair, offset_mhz: float) -> Protection | None:
        found, follows_cn = borrowed_ratio(pair, offset_mhz) or (None, False)
        return found if follows_cn else self._for_fading(found)

    def _width_mhz(self, unwanted: System, given_mhz: float | None) -> float:
        if given_mhz is None:
            return unwanted.usual_width_mhz(self._mode.bandwidth_mhz)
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
        if self._mode.system.is_analogue_tv:
            return with_continuous(found)
        return replace(found, continuous_ratio_db=None) if self._mode.system.is_digital else found

    def _with_overload(self, found: Protection, pair: SystemPair, offset_mhz: float) -> Protection:
        """Apply the reference receiver's threshold outside the channel, if the table has none."""
        spacing = pair.channels.spacing(offset_mhz)
        threshold = self._mode.having(f"spacing={spacing}").parameter("overload_dbm")
        co_channel = abs(offset_mhz) <= pair.channels.tolerance_mhz
        if threshold is None or found.overload_dbm is not None or co_channel:
            return found
        source = f"{found.source}; overload from {threshold.source}"
        status = weakest([found.status, threshold.status])
        return replace(found, overload_dbm=threshold.number, source=source, status=status)

    def _within_tables(self, pair: SystemPair, offset_mhz: float) -> bool:
        """Tell whether any table for the wanted system, against anything, reaches this far.

        Rows that only the current rules use are left out, so that no new table causes a refusal.
        """
        if abs(offset_mhz) <= pair.channels.touching_mhz + SAME_MHZ:
            return True
        wanted, keys = planned_as(self._mode.system), self._mode.keys
        low_mhz = high_mhz = 0.0
        for curve in load_curves(wanted.row["ratio_table"]):
            when = conditions(curve.row["when"])
            if when.get("rules") == ["current"]:
                continue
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
