"""The records that the criteria return: sourced values, the receiver and a protection ratio."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

Status = Literal["itu", "second-hand", "unverified", "assumption", "setting"]

_SUREST_FIRST: tuple[Status, ...] = ("itu", "setting", "second-hand", "assumption", "unverified")


def weakest(statuses: Iterable[Status]) -> Status:
    """Return the status of a value computed from several others."""
    return max(statuses, key=_SUREST_FIRST.index)


@dataclass(frozen=True)
class Sourced:
    """A value, where it came from, and the study key that overrides it."""

    value: float | str
    source: str
    status: Status = "itu"
    setting: str | None = None

    @property
    def number(self) -> float:
        return float(self.value)


@dataclass(frozen=True)
class Timing:
    """OFDM symbol timing: the Tu, Tg and Tp of the echo weight in EBU Technical Review 295."""

    useful_us: float
    guard_us: float
    limit_us: float


@dataclass(frozen=True)
class Antenna:
    """A directional receiving antenna."""

    discrimination_db: tuple[float, ...]  # at 0, 1, ... 180 degrees off axis
    opposite_polarization_db: float | None  # in place of the curve; None: the curve always applies


@dataclass(frozen=True)
class Receiver:
    """The reference receiving installation at one frequency."""

    min_field_dbuvm: float  # as predicted: all losses and man-made noise in, no location correction
    entry_sigma_db: float
    antenna: Antenna | None
    dbm_minus_dbuvm: float  # receiver input level minus the predicted field
    terms: dict[str, Sourced]
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Protection:
    """The protection that the wanted service needs from one interferer."""

    ratio_db: float
    source: str
    status: Status = "itu"
    continuous_ratio_db: float | None = None
    by_wanted_level: tuple[tuple[float, float], ...] = ()  # (input dBm, ratio dB), ascending
    overload_dbm: float | None = None
    warnings: tuple[str, ...] = ()
