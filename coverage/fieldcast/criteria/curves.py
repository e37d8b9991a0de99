"""Tabulated ratios as curves over frequency offset, and which of them covers an offset."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

from fieldcast.criteria.data import Row, number, table

SAME_MHZ = 0.001  # closer than this, two frequencies are the same
TOLERANCE_MHZ = 0.5  # how far a tabulated offset is assumed to reach outwards
FINE_SHARE = 0.34  # of that, inwards: just enough for the usual ±1/6 MHz fine offsets
VISION_ABOVE_EDGE_MHZ = 1.25
SEGMENTS_PER_CHANNEL = 14  # ITU-R BT.2052-0 Annex 2
DVB_OCCUPIED_SHARE = 7.61 / 8  # the span between its 3 dB edges

_SINGLE_POINTS = ("point", "exact", "image", "inside", "covering")
_ONE_SIDED = ("sides", "far")
_SHARED = ("wanted", "unwanted", "when", "measured", "shift_from", "shape", "unit", "source")


@dataclass(frozen=True)
class Channels:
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

    def centre_offset_mhz(self, offset: float, unit: str) -> float:
        """Convert a table's offset to the unwanted centre minus the wanted centre."""
        carrier_mhz = VISION_ABOVE_EDGE_MHZ - self.wanted_mhz / 2 + self.above_vision_mhz
        half_mhz = self.unwanted_mhz * DVB_OCCUPIED_SHARE / 2
        match unit:
            case "channel" if offset:  # N±1 touches the wanted channel, whatever its own width
                distance_mhz = self.touching_mhz + (abs(offset) - 1) * self.wanted_mhz
                return distance_mhz if offset > 0 else -distance_mhz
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
    """Rows between which one may interpolate, by ascending offset."""

    offsets: tuple[float, ...]
    rows: tuple[Row, ...]

    @property
    def row(self) -> Row:
        return self.rows[0]

    def offsets_mhz(self, channels: Channels) -> list[float]:
        return [channels.centre_offset_mhz(offset, self.row["unit"]) for offset in self.offsets]

    def span_mhz(self, channels: Channels) -> tuple[float, float]:
        if self.row["shape"] == "inside":  # a narrow signal anywhere inside that channel
            centre_mhz = self.offsets[0] * channels.wanted_mhz
            slack_mhz = (channels.wanted_mhz - channels.unwanted_mhz) / 2
            return centre_mhz - slack_mhz, centre_mhz + slack_mhz
        offsets_mhz = self.offsets_mhz(channels)
        slack_mhz = channels.unwanted_mhz / 2 if self.row["shape"] == "covering" else 0.0
        return offsets_mhz[0] - slack_mhz, offsets_mhz[-1] + slack_mhz

    def nearest_mhz(self, channels: Channels, offset_mhz: float) -> float:
        low_mhz, high_mhz = self.span_mhz(channels)
        return min(max(offset_mhz, low_mhz), high_mhz)

    def covers(self, channels: Channels, offset_mhz: float) -> bool:
        return abs(self.nearest_mhz(channels, offset_mhz) - offset_mhz) <= SAME_MHZ

    def reaches(self, channels: Channels, offset_mhz: float, *, fine: bool = False) -> bool:
        """Tell whether the offset is near enough to the curve's end to take its value."""
        if self.row["shape"] in ("exact", "covering"):
            return self.covers(channels, offset_mhz)
        nearest_mhz = self.nearest_mhz(channels, offset_mhz)
        # Ratios rise steeply towards the wanted channel, so less is allowed that way.
        inwards = abs(offset_mhz) < abs(nearest_mhz)
        allowed_mhz = channels.tolerance_mhz * (FINE_SHARE if fine or inwards else 1)
        return abs(nearest_mhz - offset_mhz) <= allowed_mhz + SAME_MHZ / 2

    def neighbours(self, channels: Channels, offset_mhz: float) -> list[tuple[Row, float]]:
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
