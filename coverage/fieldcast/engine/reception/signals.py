"""The signals at some receivers: rows of fields, and the transmitting patterns that shape them."""

import math
import threading
from collections.abc import Collection, Sequence
from typing import NamedTuple, Self

import numpy as np

from fieldcast.study import Radiation
from fieldcast_base.jit import kernel, loop, scalar
from fieldcast_base.vector_math import Floats, Real, atan2_deg, f32, read_table
from fieldcast_propagation.p1546.formulas import EFFECTIVE_EARTH_RADIUS_KM
from fieldcast_terrain.paths.tracer import Sightlines

EARTH_RADIUS_M = EFFECTIVE_EARTH_RADIUS_KM * 1000


class Fields(NamedTuple):
    """The fields of some signals: a row for each signal, and a column for each receiver."""

    steady_dbuvm: Floats  # at the wanted signals' percentage of time
    tropospheric_dbuvm: Floats  # at the interferers'
    distance_km: Floats
    bearing_deg: Floats  # from the receiver

    @classmethod
    def empty(cls, signals: int, receivers: int) -> Self:
        return cls(*np.empty((len(cls._fields), signals, receivers), np.float32))


class FieldBuffer(threading.local):
    """Memory for fields, which each thread uses again: fresh pages cost as much as filling them."""

    values = np.zeros(0, np.float32)

    def fields(self, signals: int, receivers: int) -> Fields:
        """Return rows of stale values, which are good until this thread's next call."""
        size = len(Fields._fields) * signals * receivers
        if size > self.values.size:
            self.values = np.zeros(size + size // 16, np.float32)  # tiles differ a little
        return Fields(*self.values[:size].reshape(len(Fields._fields), signals, receivers))


class FieldNeeds(NamedTuple):
    """Which fields to compute, by position in the list."""

    signals: Sequence[int]  # in the order of the rows of Fields
    steady: Collection[int]
    tropospheric: Collection[int]


@scalar
def depression_deg(distance_km: Real, rise_m: Real) -> Real:
    """Return the angle down to a receiver, or to the smooth horizon if it lies beyond that."""
    distance_m = max(distance_km * f32(1000), f32(1))
    horizon_m = math.sqrt(f32(2 * EARTH_RADIUS_M) * max(rise_m, f32(0)))
    seen_m = min(distance_m, horizon_m) if rise_m > f32(0) else distance_m
    bulge_m = seen_m * seen_m * f32(0.5 / EARTH_RADIUS_M) if rise_m > f32(0) else f32(0)
    return atan2_deg(rise_m + bulge_m, seen_m)


@loop
def _gains(pattern: Radiation, lines: Sightlines, gain_db: Floats) -> None:
    for i in range(gain_db.size):
        turn = lines.azimuth_deg[i] * f32(1 / 360)
        down_deg = depression_deg(lines.distance_km[i], lines.rise_m[i])
        down_deg -= read_table(pattern.tilt_deg, turn)
        vertical_db = read_table(pattern.vertical_db, f32(0.5) + down_deg * f32(1 / 180))
        gain_db[i] = read_table(pattern.horizontal_db, turn) + vertical_db


@kernel
def _fill_gains(pattern: Radiation, lines: Sightlines, gain_db: Floats) -> None:
    _gains(pattern, lines, gain_db)


def pattern_gains_db(pattern: Radiation | None, lines: Sightlines) -> Real:
    """Return the gain along each line, relative to the greatest; a plain 0 with no pattern."""
    if pattern is None:
        return f32(0)
    gain_db = np.empty_like(lines.distance_km)
    _fill_gains(pattern, lines, gain_db)
    return gain_db


class Radiated(NamedTuple):
    """The direction in which a signal leaves its mast for each receiver, and the gain that way."""

    azimuth_deg: Floats
    depression_deg: Floats
    gain_db: Floats


@kernel
def _fill_depressions(lines: Sightlines, out_deg: Floats) -> None:
    for i in range(out_deg.size):
        out_deg[i] = depression_deg(lines.distance_km[i], lines.rise_m[i])


def radiated(pattern: Radiation | None, lines: Sightlines) -> Radiated:
    down_deg = np.empty_like(lines.distance_km)
    _fill_depressions(lines, down_deg)
    return Radiated(lines.azimuth_deg, down_deg, 0 * down_deg + pattern_gains_db(pattern, lines))
