"""Where a rooftop antenna may point in an SFN, with a quick rating of each aim.

A rating is the ratio of the wanted medians to noise and interference, as if no echo did harm. An
aim that is rated well under what another really gives need not be assessed.
"""

from typing import NamedTuple

import numpy as np

from fieldcast.engine.reception.kernels import CURVE_POINTS, RatioArrays, SignalArrays
from fieldcast.engine.reception.signals import Fields
from fieldcast.summation.sums import ABSENT_DB
from fieldcast_base.jit import kernel, loop
from fieldcast_base.simd import larger, smaller
from fieldcast_base.vector_math import (
    Floats,
    Integers,
    Real,
    db_from_power,
    f32,
    i32,
    power_from_db,
    u32,
)

# Assumptions. An installer tries the strongest few sites, and stops at one that always works.
AIMS_TRIED, AIMS_WITHIN_DB, GOOD_ENOUGH_PERCENT = 4, 25.0, 99.95
RATING_SLACK_DB = 3.0  # the spread of the sums lets a ratio that is this much lower serve as many
HOPELESS_Z = 3.5  # deviations of the ratio, under which an aim serves 0.02 % of locations


class Aims(NamedTuple):
    """The strongest few members at each place, with a row for each, strongest first."""

    members: Integers
    rating_db: Floats  # ABSENT_DB for one that is not worth trying


@loop
def _insert(level_db: Floats, member: Integers, kept_db: Floats, kept: Integers) -> None:
    """Leave the stronger of two in a row of the ranking, and pass on the other."""
    for i in range(level_db.size):
        new_db, old_db, new, old = level_db[i], kept_db[i], member[i], kept[i]
        swap = i32(new_db > old_db) * i32(new - old)
        kept_db[i], level_db[i] = larger(new_db, old_db), smaller(new_db, old_db)
        kept[i], member[i] = old + swap, new - swap


@loop
def _to_power(field_dbuvm: Floats, gain_db: Real, power: Floats) -> None:
    for i in range(power.size):
        power[i] = power_from_db(min(max(field_dbuvm[i] + gain_db, f32(-150)), f32(150)))


@loop
def _add_received(
    gains: Floats,
    power: Floats,
    bearing_deg: Floats,
    aim_deg: Floats,
    aimed_as: Integers,
    total: Floats,
) -> None:
    for i in range(total.size):
        apart_deg = abs(bearing_deg[i] - aim_deg[i])
        off_axis_deg = max(min(apart_deg, f32(360) - apart_deg), f32(0)) + f32(0.5)
        total[i] += power[i] * gains[u32(aimed_as[i] + i32(off_axis_deg))]


@kernel
def rate(
    gains: Floats,
    signals: SignalArrays,
    ratios: RatioArrays,
    noise_dbuvm: Real,
    fields: Fields,
    start: int,
    out: Aims,
) -> None:
    """Choose the aims and rate them. `gains` are the antenna's curves, as ratios of power."""
    (aims, places), members = out.members.shape, signals.delays_us.size
    work, numbers = (
        np.empty((4 * aims + 1, places), np.float32),
        np.empty((aims + 1, places), np.int32),
    )
    top_db, aim_deg, wanted, unwanted = work[:aims], work[aims:], work[2 * aims :], work[3 * aims :]
    row_db, member_of = work[-1], numbers[-1]
    for aim in range(aims):
        for i in range(places):
            top_db[aim, i], out.members[aim, i], wanted[aim, i], unwanted[aim, i] = -1e30, 0, 0, 1
    for member in range(members):
        steady = fields.steady_dbuvm[signals.rows[member], start:]
        for i in range(places):
            row_db[i], member_of[i] = steady[i], member
        for aim in range(aims):
            _insert(row_db, member_of, top_db[aim], out.members[aim])
    for aim in range(aims):
        for i in range(places):
            member = out.members[aim, i]
            aim_deg[aim, i] = fields.bearing_deg[signals.rows[member], start + i]
            numbers[aim, i] = signals.polarizations[member] * CURVE_POINTS
    for signal in range(signals.rows.size):
        row, totals = signals.rows[signal], wanted if signal < members else unwanted
        if signal < members:
            _to_power(fields.steady_dbuvm[row, start:], -noise_dbuvm, row_db)
        elif signals.on_wanted_mast[signal]:
            continue
        else:
            ratio_db = ratios.tropospheric_db[signal - members]
            _to_power(fields.tropospheric_dbuvm[row, start:], ratio_db - noise_dbuvm, row_db)
        curve, bearing_deg = gains[signals.polarizations[signal]], fields.bearing_deg[row, start:]
        for aim in range(aims):
            _add_received(curve, row_db, bearing_deg, aim_deg[aim], numbers[aim], totals[aim])
    for aim in range(aims):
        for i in range(places):
            near = top_db[aim, i] > top_db[0, i] - f32(AIMS_WITHIN_DB)
            rating_db = db_from_power(wanted[aim, i] / unwanted[aim, i])
            out.rating_db[aim, i] = rating_db if near else f32(ABSENT_DB)


@kernel
def take_places(
    fields: Fields, rows: Integers, members: int, places: Integers, out: Fields
) -> None:
    """Copy some rows at some places. An interferer's distance is left unwritten."""
    for column in range(4):
        for signal in range(members if column == 2 else rows.size):
            values, target = fields[column][rows[signal]], out[column][signal]
            for i in range(places.size):
                target[i] = values[u32(places[i])]
