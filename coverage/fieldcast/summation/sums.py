"""Log-normal fits to a sum of fields. Each row holds one field's median at many places."""

import math
from typing import NamedTuple

import numpy as np

from fieldcast.summation.pair_tables import DB_PER_NEPER, GAPS, TERM_COUNT, VARIANCES, PairTable
from fieldcast_base.jit import kernel, loop, scalar
from fieldcast_base.simd import CHUNK, Corners, larger, lerp_four, new_corners, smaller
from fieldcast_base.vector_math import (
    Floats,
    Real,
    clamp,
    db_from_power,
    f32,
    i32,
    i64,
    lerp,
    ln,
    power_from_db,
    u64,
)

ABSENT_DB = -1000.0  # the level of a field that is not there
PRESENT_ABOVE_DB = -900.0
FULL_K_WITHIN_DB = 30.0


class Fit(NamedTuple):
    """The cumulants of a level, at each place."""

    mean_db: Floats
    variance_db2: Floats
    third_db3: Floats


@scalar
def skew_term(variance_db2: Real, third_db3: Real) -> Real:
    """Return a sixth of the skewness, the first coefficient of the Cornish-Fisher series."""
    variance_db2 = variance_db2 + f32(1e-3)
    return clamp(third_db3 / (f32(6) * variance_db2 * math.sqrt(variance_db2)), f32(0), f32(0.15))


@loop
def _order_pair(higher_db: Floats, lower_db: Floats) -> None:
    for i in range(higher_db.size):
        first, second = higher_db[i], lower_db[i]
        higher_db[i], lower_db[i] = larger(first, second), smaller(first, second)


@loop
def _sort(levels_db: Floats) -> None:
    rows, run = levels_db.shape[0], 1
    while run < rows:
        gap = run
        while gap >= 1:
            for start in range(gap & (run - 1), rows - gap, 2 * gap):
                for row in range(start, min(start + gap, rows - gap)):
                    if row ^ (row + gap) < 2 * run:  # both are in one pair of runs
                        _order_pair(levels_db[row], levels_db[row + gap])
            gap >>= 1
        run *= 2


@kernel
def sort_strongest_first(levels_db: Floats) -> None:
    """Batcher's odd-even merge sort: fixed comparisons, so all places sort at once."""
    _sort(levels_db)


@loop
def _add_field(
    table: PairTable,
    level_db: Floats,
    own_variance: Real,
    corners: Corners,
    terms: Floats,
    fit: Fit,
) -> int:
    """Add a weaker field to a sum, and say if it still mattered at any place."""
    mean_db, variance, third = fit
    mattered = i32(0)
    for i in range(mean_db.size):
        gap = clamp((mean_db[i] - level_db[i]) * table.nodes_per_db, f32(0), f32(GAPS - 1.5))
        width = min((variance[i] + own_variance) * table.nodes_per_db2, f32(VARIANCES - 1.001))
        col, row = i32(gap), i32(width)
        corners.cells[i] = TERM_COUNT * (row * GAPS + col)
        corners.across[i], corners.down[i] = gap - f32(col), width - f32(row)
        mattered |= i32((gap < f32(GAPS - 2)) & (level_db[i] > f32(PRESENT_ABOVE_DB)))
    if not mattered:
        return mattered
    for i in range(mean_db.size):
        cell, across, down = i64(corners.cells[i]), corners.across[i], corners.down[i]
        lerp_four(table.terms, cell, i64(TERM_COUNT * GAPS), across, down, terms, TERM_COUNT * i)
    for i in range(mean_db.size):
        first = u64(TERM_COUNT * i)
        spread, slope, lean = terms[first + u64(1)], terms[first + u64(2)], terms[first + u64(3)]
        kept = f32(1) + slope
        mean_db[i] += terms[first]
        variance[i] = max(variance[i] + spread + (variance[i] - own_variance) * slope, f32(0))
        third[i] = third[i] * kept * kept * kept + lean
    return mattered


@kernel
def sum_in_pairs(table: PairTable, levels_db: Floats, variances: Floats, fit: Fit) -> None:
    """Add the other rows to a fit of the first, by the table's method. They must be sorted."""
    corners, terms = new_corners(), np.empty(TERM_COUNT * CHUNK, np.float32)
    for start in range(0, levels_db.shape[1], CHUNK):
        part = slice(start, start + CHUNK)
        some = Fit(fit.mean_db[part], fit.variance_db2[part], fit.third_db3[part])
        for row in range(1, levels_db.shape[0]):
            if not _add_field(table, levels_db[row, part], variances[row], corners, terms, some):
                break


@kernel
def sum_by_moments(
    k: Real, levels_db: Floats, variances: Floats, mean_db: Floats, variance: Floats
) -> None:
    """LNM (k = 1) and k-LNM: Handbook chapter 3, Annex 2. The rows must be sorted.

    There must be at least two. A field that is as good as alone is no sum, so k fades out for it.
    """
    power, power_variance = mean_db, variance  # gathered in place, relative to the strongest
    for i in range(power.size):
        power[i], power_variance[i] = 0, 0
    for row in range(levels_db.shape[0]):
        nepers2 = variances[row] / DB_PER_NEPER**2
        mean_factor, excess = f32(math.exp(nepers2 / 2)), f32(math.expm1(nepers2))
        for i in range(power.size):
            own = power_from_db(max(levels_db[row, i] - levels_db[0, i], f32(-150))) * mean_factor
            power[i] += own
            power_variance[i] += own * own * excess
    second_db = levels_db[1]
    for i in range(power.size):
        summed = min(power_from_db(second_db[i] - levels_db[0, i] + f32(FULL_K_WITHIN_DB)), f32(1))
        fitted = ln(f32(1) + lerp(f32(1), k, summed) * power_variance[i] / (power[i] * power[i]))
        mean_db[i] = levels_db[0, i] + db_from_power(power[i]) - f32(DB_PER_NEPER / 2) * fitted
        variance[i] = f32(DB_PER_NEPER**2) * fitted


@loop
def _add_powers(level_db: Floats, strongest_db: Floats, power: Floats) -> None:
    for i in range(power.size):
        power[i] += power_from_db(level_db[i] - strongest_db[i])


@kernel
def sum_powers(levels_db: Floats, total_db: Floats, strongest_db: Floats) -> None:
    """Handbook chapter 3, Annex 1. With no rows, both results are ABSENT_DB."""
    for i in range(total_db.size):
        total_db[i], strongest_db[i] = levels_db.shape[0] == 0, ABSENT_DB
    for row in range(levels_db.shape[0]):
        for i in range(total_db.size):
            strongest_db[i] = larger(strongest_db[i], levels_db[row, i])
    for row in range(levels_db.shape[0]):
        _add_powers(levels_db[row], strongest_db, total_db)
    for i in range(total_db.size):
        total_db[i] = strongest_db[i] + db_from_power(total_db[i])


@scalar
def add_db(first_db: Real, second_db: Real) -> Real:
    """Return the power sum of two levels."""
    weaker = power_from_db(-abs(first_db - second_db))
    return max(first_db, second_db) + db_from_power(f32(1) + weaker)
