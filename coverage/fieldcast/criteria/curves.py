"""Protection ratios as curves over frequency offset, and how a value is read from them."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache

from fieldcast.criteria.data import Keys, Row, number, provenance, table
from fieldcast.criteria.types import Protection, Status, weakest

SAME_MHZ = 0.001  # closer than this, two frequencies are the same
TOLERANCE_MHZ = 0.5  # how far a tabulated offset is assumed to reach outwards
FINE_SHARE = 0.34  # of that, inwards: just enough for the usual ±1/6 MHz fine offsets
VISION_ABOVE_EDGE_MHZ = 1.25
LINE_TWELFTH_MHZ = 0.015625 / 12  # the step of analogue carrier offsets, for 625 lines
SEGMENTS_PER_CHANNEL = 14  # ITU-R BT.2052-0 Annex 2
DVB_OCCUPIED_SHARE = 7.61 / 8  # the span between its 3 dB edges

_SINGLE_POINTS = ("point", "exact", "image", "inside", "covering")
_ONE_SIDED = ("sides", "far")
_SHARED = ("wanted", "unwanted", "when", "measured", "shift_from", "shape", "unit", "source")


@dataclass(frozen=True)
class ChannelWidths:
    """The widths of a wanted and an unwanted channel, which give each table's offsets meaning."""

    wanted_mhz: float
    unwanted_mhz: float
    tolerance_mhz: float
    above_vision_mhz: float = 0.0  # the protected carrier of a wanted analogue signal

    @property
    def touching_mhz(self) -> float:
        return (self.wanted_mhz + self.unwanted_mhz) / 2

    def overlap_mhz(self, offset_mhz: float) -> float:
        return min(self.touching_mhz - abs(offset_mhz), self.wanted_mhz, self.unwanted_mhz)

    def spacing(self, offset_mhz: float) -> str:
        """Return whether the interferer begins in the wanted channel, the next one, or beyond."""
        gap_mhz = abs(offset_mhz) - self.touching_mhz
        if gap_mhz < -SAME_MHZ:
            return "overlapping"
        return "adjacent" if gap_mhz < self.wanted_mhz - self.tolerance_mhz else "far"

    def centre_offset_mhz(self, offset: float, unit: str) -> float:
        """Convert a table's offset to the unwanted centre minus the wanted centre."""
        carrier_mhz = VISION_ABOVE_EDGE_MHZ - self.wanted_mhz / 2 + self.above_vision_mhz
        half_mhz = self.unwanted_mhz * DVB_OCCUPIED_SHARE / 2
        match unit:
            case "channel" if offset:  # N±1 touches the wanted channel, whatever its own width
                distance_mhz = self.touching_mhz + (abs(offset) - 1) * self.wanted_mhz
                return distance_mhz if offset > 0 else -distance_mhz
            case "line-twelfth":
                return offset * LINE_TWELFTH_MHZ
            case "segment":
                return offset * self.wanted_mhz / SEGMENTS_PER_CHANNEL
            case "unwanted-vision":
                return offset + self.unwanted_mhz / 2 - VISION_ABOVE_EDGE_MHZ
            case "from-carrier":
                return offset + carrier_mhz
            case "upper-edge":
                return offset + carrier_mhz - half_mhz
            case "lower-edge":
                return offset + carrier_mhz + half_mhz
        return offset


@dataclass(frozen=True)
class Curve:
    """A protection ratio curve: rows by ascending offset, between which one may interpolate."""

    offsets: tuple[float, ...]
    rows: tuple[Row, ...]

    @property
    def row(self) -> Row:
        return self.rows[0]

    def offsets_mhz(self, channels: ChannelWidths) -> list[float]:
        return [channels.centre_offset_mhz(offset, self.row["unit"]) for offset in self.offsets]

    def span_mhz(self, channels: ChannelWidths) -> tuple[float, float]:
        if self.row["shape"] == "inside":  # a narrow signal anywhere inside that channel
            centre_mhz = self.offsets[0] * channels.wanted_mhz
            slack_mhz = (channels.wanted_mhz - channels.unwanted_mhz) / 2
            return centre_mhz - slack_mhz, centre_mhz + slack_mhz
        offsets_mhz = self.offsets_mhz(channels)
        slack_mhz = channels.unwanted_mhz / 2 if self.row["shape"] == "covering" else 0.0
        return offsets_mhz[0] - slack_mhz, offsets_mhz[-1] + slack_mhz

    def nearest_mhz(self, channels: ChannelWidths, offset_mhz: float) -> float:
        low_mhz, high_mhz = self.span_mhz(channels)
        return min(max(offset_mhz, low_mhz), high_mhz)

    def covers(self, channels: ChannelWidths, offset_mhz: float) -> bool:
        same_mhz = LINE_TWELFTH_MHZ / 2 if self.row["unit"] == "line-twelfth" else SAME_MHZ
        return abs(self.nearest_mhz(channels, offset_mhz) - offset_mhz) <= same_mhz

    def reaches(self, channels: ChannelWidths, offset_mhz: float, *, fine: bool = False) -> bool:
        """Tell whether the offset is near enough to the curve's end to take its value."""
        if self.row["shape"] in ("exact", "covering"):
            return self.covers(channels, offset_mhz)
        nearest_mhz = self.nearest_mhz(channels, offset_mhz)
        # Ratios rise steeply towards the wanted channel, so less is allowed that way.
        inwards = abs(offset_mhz) < abs(nearest_mhz)
        allowed_mhz = channels.tolerance_mhz * (FINE_SHARE if fine or inwards else 1)
        return abs(nearest_mhz - offset_mhz) <= allowed_mhz + SAME_MHZ / 2

    def neighbours(self, channels: ChannelWidths, offset_mhz: float) -> list[tuple[Row, float]]:
        """Return the one or two rows round an offset, with their linear weights."""
        offsets_mhz = self.offsets_mhz(channels)
        above = min(bisect_left(offsets_mhz, offset_mhz - SAME_MHZ), len(self.rows) - 1)
        if above == 0 or offset_mhz >= offsets_mhz[above] - SAME_MHZ:
            return [(self.rows[above], 1.0)]
        low_mhz, high_mhz = offsets_mhz[above - 1 : above + 1]
        weight = (offset_mhz - low_mhz) / (high_mhz - low_mhz)
        return [(self.rows[above - 1], 1 - weight), (self.rows[above], weight)]


def group_curves(rows: Iterable[Row]) -> tuple[Curve, ...]:
    """Join rows into curves, keeping the order of preference in which they are listed."""
    groups: dict[tuple[object, ...], list[tuple[float, Row]]] = {}
    for row in rows:
        text, shape = row["offset"], row["shape"]
        shared = tuple(row[column] for column in _SHARED)
        size = number(text.removeprefix("±"))
        for offset in (-size, size) if text.startswith("±") else (size,):
            part = offset if shape in _SINGLE_POINTS else shape in _ONE_SIDED and offset > 0
            groups.setdefault((*shared, part), []).append((offset, row))
    return tuple(curve_through(points) for points in groups.values())


def curve_through(points: Sequence[tuple[float, Row]]) -> Curve:
    offsets, rows = zip(*sorted(points, key=lambda point: point[0]), strict=True)
    return Curve(offsets, rows)


@cache
def load_curves(name: str) -> tuple[Curve, ...]:
    return group_curves(table(f"ratios/{name}"))


def amended(protection: Protection, note: str, status: Status, add_db: float = 0.0) -> Protection:
    """Return the protection raised by `add_db`, with the reason added to its source."""
    continuous_db = protection.continuous_ratio_db
    return replace(
        protection,
        ratio_db=protection.ratio_db + add_db,
        continuous_ratio_db=None if continuous_db is None else continuous_db + add_db,
        by_wanted_level=tuple((dbm, db + add_db) for dbm, db in protection.by_wanted_level),
        source=f"{protection.source}; {note}",
        status=weakest([protection.status, status]),
    )


def interpolate(
    neighbours: Sequence[tuple[Row, float]], keys: Keys, ratios_db: Callable[[Row], list[float]]
) -> Protection:
    """Blend one or two rows, linearly in dB. `ratios_db` gives a ratio for each wanted level."""
    first = neighbours[0][0]
    weighted = [[weight * db for db in ratios_db(row)] for row, weight in neighbours]
    by_level_db = [sum(parts) for parts in zip(*weighted, strict=True)]

    def blend(column: str) -> float | None:
        # Where only one neighbour has a value it holds all the way, which errs on the safe side.
        known = [(float(row[column]), weight) for row, weight in neighbours if row[column]]
        total = sum(weight for _, weight in known)
        return sum(value * weight for value, weight in known) / total if known else None

    source, status = provenance(first, keys)
    levels_dbm = map(float, first["wanted_dbm"].split())
    return Protection(
        ratio_db=by_level_db[0],
        source=source + (", interpolated" if len(neighbours) > 1 else ""),
        status=status,
        continuous_ratio_db=blend("continuous_db"),
        by_wanted_level=tuple(zip(levels_dbm, by_level_db, strict=False)),
        overload_dbm=blend("overload_dbm"),
        warnings=(f"{first['source']}: {first['caution']}",) if first["caution"] else (),
    )


def best_reading(
    curves: Sequence[Curve],
    channels: ChannelWidths,
    offset_mhz: float,
    read: Callable[[Curve], Protection],
    formula: Callable[[], Protection | None] = lambda: None,
) -> Protection | None:
    """Read the first curve that covers the offset, else a formula, else a curve that ends near."""

    def extended(curve: Curve) -> Protection:
        nearest_mhz = curve.nearest_mhz(channels, offset_mhz)
        return amended(read(curve), f"the value for {nearest_mhz:+g} MHz", "assumption")

    covering = next((curve for curve in curves if curve.covers(channels, offset_mhz)), None)
    if covering is not None and len(covering.rows) == 1:
        return read(covering)
    found = formula() if covering is None else read(covering)
    if found is None:
        near = (curve for curve in curves if curve.reaches(channels, offset_mhz))
        return next(map(extended, near), None)
    # A general curve must not undercut the ratio for this very mode, one fine offset away.
    points = (curve for curve in curves if len(curve.rows) == 1)
    for point in points:
        if point.covers(channels, offset_mhz):
            break
        if point.reaches(channels, offset_mhz, fine=True):
            return max(found, extended(point), key=lambda protection: protection.ratio_db)
    return found


def with_leakage_db(ratio_db: float, co_channel_db: float, aclr_db: float, new_db: float) -> float:
    """Restate a ratio for another leakage ratio, ITU-R BT.1368-10 Annex 2 Appendix 3."""
    selectivity = 10 ** ((ratio_db - co_channel_db) / 10) - 10 ** (-aclr_db / 10)
    return co_channel_db + 10 * math.log10(selectivity + 10 ** (-new_db / 10))


def mix_tuners(can: Protection, silicon: Protection, can_percent: float | None) -> Protection:
    """Weight two tuner types by their shares, or protect both; ITU-R BT.1368-10 Annex 2 §1.5.2."""
    if can == silicon:
        return can
    thresholds_dbm = [p.overload_dbm for p in (can, silicon) if p.overload_dbm is not None]
    overload_dbm = min(thresholds_dbm, default=None)
    statuses = [can.status, silicon.status]
    if can_percent is None:
        ratio_db, rule = max(can.ratio_db, silicon.ratio_db), "the worse of can and silicon tuners"
    else:
        share = can_percent / 100
        ratio_db = share * can.ratio_db + (1 - share) * silicon.ratio_db
        if len(thresholds_dbm) == 2:
            overload_dbm = share * thresholds_dbm[0] + (1 - share) * thresholds_dbm[1]
        rule = f"{can_percent:g} % can tuners, the rest silicon"
        statuses.append("assumption")  # the printed formula is garbled
    return Protection(
        ratio_db,
        f"{rule}: {can.source} | {silicon.source}",
        weakest(statuses),
        overload_dbm=overload_dbm,
        warnings=can.warnings + silicon.warnings,
    )
