"""P.1546-6 from one transmitter to many receivers, vectorised in float32.

Reception is at 50 % of locations, with no clutter round the transmitter.
The formulas and their order are those of `method.py`. What frequency and time fix is computed once,
and each step runs over a chunk of receivers.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fieldcast_base.jit import kernel, loop, scalar
from fieldcast_base.lanes import LANES, Vector, load, store, take_square
from fieldcast_base.simd import CHUNK, Corners, new_corners
from fieldcast_base.vector_math import Floats, Real, clamp, f32, i32, i64, lerp, ln_small_ratio, u32
from fieldcast_propagation.p1546 import curves, formulas

RECEIVER_HEIGHT_M = 10.0  # that of the curves
IN_THE_OPEN, AT_SEA = -1.0, -2.0  # in place of a clutter height
NO_LIMIT_DBUVM = 1e9
DISTANCES = curves.DISTANCES_KM.size


class PathRows(NamedTuple):
    """The terrain figures of some paths, with one element for each receiver."""

    distance_km: Floats
    sea_km: Floats
    h1_m: Floats
    rise_m: Floats  # transmitting antenna above receiving antenna
    site_clearance_deg: Floats
    receiver_clearance_deg: Floats
    # These two are empty if every receiver is at 10 m, and in the open or at sea.
    clutter_m: Floats = np.empty(0, np.float32)  # round the receiver, or IN_THE_OPEN, or AT_SEA
    h2_m: Floats = np.empty(0, np.float32)  # receiving antenna above ground


class _Constants(NamedTuple):
    """The curves and constants for one frequency and one percentage of time."""

    figures: Floats  # by land or sea, nominal time, nominal frequency, and (height, distance)
    at_clear_dbuvm: Floats  # over sea at `clear_at_20_km`, by nominal time, for 10 and 20 m
    time_weights: Floats
    frequency_weights: Floats
    k_nu: Floats
    at_minus_10_db: Floats
    f_mhz: Real
    t_percent: Real
    troposcatter_db: Real
    clear_at_20_km: Real


class RowModel:
    """The method for one frequency and one percentage of time."""

    def __init__(self, f_mhz: float, t_percent: float, sea_type: str = "cold") -> None:
        f_mhz, t_percent = float(f_mhz), float(t_percent)
        time, time_weight = curves.time_bracket(t_percent)
        frequency, frequency_weight = curves.frequency_bracket(f_mhz)
        figures = curves.load_curves()[[curves.LAND, curves.PATHS.index(f"{sea_type}_sea")]]
        figures = figures[:, time : time + 2, frequency : frequency + 2]
        k_nu = curves.K_NU[frequency : frequency + 2].tolist()
        clear_km = formulas.fresnel_clearance_km(f_mhz, 20.0, 10.0)
        lowest_at_sea = lerp(figures[1, :, 0, :2], figures[1, :, 1, :2], frequency_weight)
        self._constants = _Constants(
            figures=figures.reshape(2, 2, 2, -1).astype(np.float32, order="C"),
            at_clear_dbuvm=f32(
                np.apply_along_axis(curves.at_distance_dbuvm, 2, lowest_at_sea, clear_km)
            ),
            time_weights=_pair([1 - time_weight, time_weight]),
            frequency_weights=_pair([1 - frequency_weight, frequency_weight]),
            k_nu=_pair(k_nu),
            at_minus_10_db=_pair([formulas.negative_height_correction_db(-10.0, k) for k in k_nu]),
            f_mhz=f32(f_mhz),
            t_percent=f32(t_percent),
            troposcatter_db=f32(formulas.troposcatter_constant_db(f_mhz, t_percent)),
            clear_at_20_km=f32(clear_km),
        )

    def fill(self, paths: PathRows, erp_kw: float, out_dbuvm: Floats) -> None:
        """Write each path's field strength. Paths over 1000 km get the value at 1000 km."""
        _fill(self._constants, paths, f32(10 * math.log10(erp_kw)), out_dbuvm)


def _pair(values: Sequence[float]) -> Floats:
    return np.array(values, dtype=np.float32)


@kernel
def effective_heights_to_h1(distance_km: Floats, mast_m: Real, heights_m: Floats) -> None:
    """Turn effective heights that are stated, not read from terrain, into h1, in place."""
    for i in range(heights_m.size):
        heights_m[i] = formulas.h1_without_terrain_m(distance_km[i], mast_m, heights_m[i])


class _Scratch(NamedTuple):
    """Scratch space for one chunk of paths."""

    corners: Corners  # across the distances of a figure, and down its heights
    d_km: Floats  # at least 1 km
    read_km: Floats  # the distance at which the curves are read
    sea_share: Floats
    free_space_dbuvm: Floats  # over the slope distance of `d_km`
    ceiling_dbuvm: Floats
    h1_m: Floats
    clear_share: Floats  # section 4.2: the weight of the extrapolated curves, for a low antenna
    nominal_time_dbuvm: Floats
    upper_share: Floats  # the weight of the higher curve
    minus_10_share: Floats  # section 4.2: the weight of the correction for -10 m
    limit_dbuvm: Floats  # on each figure's field


@loop
def _start_chunk(
    distance_km: Floats, sea_km: Floats, rise_m: Floats, t_percent: Real, work: _Scratch
) -> bool:
    """Work out the path constants, and say if any path crosses sea."""
    over_sea, short = False, False
    for i in range(distance_km.size):
        d_km = clamp(distance_km[i], f32(0.001), f32(curves.MAX_DISTANCE_KM))
        sea_share = clamp(sea_km[i] / max(distance_km[i], d_km), f32(0), f32(1))
        work.d_km[i] = work.read_km[i] = max(d_km, f32(1))
        work.sea_share[i] = sea_share
        slope_km = formulas.slope_distance_km(max(d_km, f32(1)), rise_m[i])
        work.free_space_dbuvm[i] = work.ceiling_dbuvm[i] = formulas.free_space_dbuvm(slope_km)
        over_sea |= sea_share > f32(0)
        short |= d_km < f32(1)
    # Most chunks need neither of these, which change no other path.
    for i in range(distance_km.size if short else 0):
        if distance_km[i] < f32(1):
            slope_km = formulas.slope_distance_km(max(distance_km[i], f32(0.001)), rise_m[i])
            work.ceiling_dbuvm[i] = formulas.free_space_dbuvm(slope_km)
    for i in range(distance_km.size if over_sea and t_percent != 50 else 0):
        d_km = clamp(distance_km[i], f32(0.001), f32(curves.MAX_DISTANCE_KM))
        work.ceiling_dbuvm[i] += work.sea_share[i] * formulas.sea_enhancement_db(d_km, t_percent)
    return over_sea


@loop
def _find_cells(h1_m: Floats, work: _Scratch) -> bool:
    """Find each path's place among the curves, and say if any height is negative."""
    corners, negative = work.corners, False
    for i in range(h1_m.size):
        index, below_km, above_km = curves.distance_bracket(work.read_km[i])
        corners.cells[i] = i32(index)
        corners.across[i] = ln_small_ratio(work.read_km[i], below_km) / ln_small_ratio(
            above_km, below_km
        )
    for i in range(h1_m.size):
        height_m = formulas.limited_h1_m(h1_m[i], work.sea_share[i])
        index, corners.down[i] = curves.height_bracket(max(height_m, f32(10)))
        corners.cells[i] += u32(i32(index * f32(DISTANCES)))
        work.h1_m[i], work.clear_share[i] = height_m, 0
        negative |= height_m < f32(0)
    return negative


@loop
def _set_sea_heights(clear_at_20_km: Real, land_h1_m: Floats, work: _Scratch) -> bool:
    """Set the heights for the sea curves, and say if any low antenna's path is nearly clear."""
    nearly_clear = False
    for i in range(land_h1_m.size):
        h1_m = formulas.sea_term_h1_m(formulas.limited_h1_m(land_h1_m[i], work.sea_share[i]))
        work.h1_m[i], work.clear_share[i] = h1_m, clear_at_20_km / work.read_km[i]
        work.corners.down[i] += formulas.low_sea_share(min(h1_m, f32(10)))
        nearly_clear |= (h1_m < f32(10)) & (work.read_km[i] < clear_at_20_km)
    return nearly_clear


@loop
def _read_no_nearer_than_clear(count: int, work: _Scratch) -> None:
    """Section 6, under 100 MHz: a sea path is read where 600 MHz would stop being clear."""
    for i in range(count):
        h1_m = formulas.sea_term_h1_m(work.h1_m[i])
        work.read_km[i] = max(work.d_km[i], formulas.fresnel_clearance_km(f32(600), h1_m, f32(10)))


@loop
def _interpolate_short_sea_paths(model: _Constants, work: _Scratch, sea_dbuvm: Floats) -> None:
    for i in range(sea_dbuvm.size):
        d_km, read_km, read_dbuvm = work.d_km[i], work.read_km[i], sea_dbuvm[i]
        clear_km = formulas.fresnel_clearance_km(model.f_mhz, work.h1_m[i], f32(10))
        field = formulas.nearly_clear_sea_dbuvm(
            d_km, clear_km, read_km, read_dbuvm, work.ceiling_dbuvm[i], model.t_percent
        )
        sea_dbuvm[i] = field if d_km < read_km else read_dbuvm


@loop
def _redo_low_and_clear(model: _Constants, time: int, work: _Scratch, sea_dbuvm: Floats) -> None:
    """Section 4.2: an antenna under 10 m, nearer than the distance that 20 m would clear."""
    e10_dbuvm, e20_dbuvm = model.at_clear_dbuvm[time, 0], model.at_clear_dbuvm[time, 1]
    for i in range(sea_dbuvm.size):
        d_km, h1_m, far_km = work.read_km[i], work.h1_m[i], model.clear_at_20_km
        if h1_m < f32(10) and d_km < far_km:
            clear_km = formulas.fresnel_clearance_km(model.f_mhz, h1_m, f32(10))  # [A]
            far_dbuvm = formulas.log_line(h1_m, f32(10), e10_dbuvm, f32(20), e20_dbuvm)
            sea_dbuvm[i] = formulas.nearly_clear_sea_dbuvm(
                d_km, clear_km, far_km, far_dbuvm, work.ceiling_dbuvm[i], model.t_percent
            )


@loop
def _set_weights(count: int, work: _Scratch) -> None:
    """Sections 4.1 and 4.2 are linear in the two curves and the correction, so weigh those once."""
    for i in range(count):
        h1_m, down, clear_share = work.h1_m[i], work.corners.down[i], work.clear_share[i]
        of_upper = formulas.low_land_dbuvm(f32(0), f32(1), h1_m, f32(0))
        of_correction = formulas.low_land_dbuvm(f32(0), f32(0), h1_m, f32(1))
        is_low, ceiling_dbuvm = h1_m < f32(10), work.ceiling_dbuvm[i]
        work.upper_share[i] = lerp(of_upper, down, clear_share) if is_low else down
        work.minus_10_share[i] = of_correction * (f32(1) - clear_share) if is_low else f32(0)
        work.limit_dbuvm[i] = f32(NO_LIMIT_DBUVM) if is_low else ceiling_dbuvm
    for i in range(count, count + LANES - 1):  # the rest of the last vector
        work.corners.cells[min(i, CHUNK - 1)] = work.corners.cells[count - 1]


@scalar
def _read_figure(figure: Floats, at_minus_10_db: Real, work: _Scratch, i: int) -> Vector:
    square = take_square(figure, work.corners.cells[i:], i64(DISTANCES))
    across = load(work.corners.across, i)
    lower, upper = lerp(square[0], square[1], across), lerp(square[2], square[3], across)
    field = lerp(lower, upper, load(work.upper_share, i))
    return min(field + load(work.minus_10_share, i) * at_minus_10_db, load(work.limit_dbuvm, i))


@loop
def _read_figures(model: _Constants, surface: int, time: int, count: int, work: _Scratch) -> None:
    """Interpolate between the figures for two frequencies."""
    figures, weights, low_db = (
        model.figures[surface, time],
        model.frequency_weights,
        model.at_minus_10_db,
    )
    for i in range(0, count, LANES):
        below = weights[0] * _read_figure(figures[0], low_db[0], work, i)
        store(
            work.nominal_time_dbuvm,
            i,
            below + weights[1] * _read_figure(figures[1], low_db[1], work, i),
        )


@loop
def _correct_negative_h1(k_nu: Real, weight: Real, h1_m: Floats, total_dbuvm: Floats) -> None:
    for i in range(total_dbuvm.size):
        total_dbuvm[i] += weight * formulas.negative_height_correction_db(h1_m[i], k_nu)


@loop
def _read_curves(
    model: _Constants, surface: int, any_unusual: bool, work: _Scratch, out_dbuvm: Floats
) -> None:
    """Sections 4 to 7 for land (0) or sea (1). Times with no weight are not read.

    A path is unusual if its height is negative on land, or low and nearly clear at sea.
    """
    total_dbuvm = work.nominal_time_dbuvm[: out_dbuvm.size]
    _set_weights(out_dbuvm.size, work)
    for i in range(out_dbuvm.size):
        out_dbuvm[i] = 0
    for time in range(2):
        time_weight = model.time_weights[time]
        if time_weight == 0:
            continue
        _read_figures(model, surface, time, out_dbuvm.size, work)
        for nominal in range(2 if any_unusual and not surface else 0):
            weight = model.frequency_weights[nominal]
            _correct_negative_h1(model.k_nu[nominal], weight, work.h1_m, total_dbuvm)
        if any_unusual and surface:
            _redo_low_and_clear(model, time, work, total_dbuvm)
        for i in range(out_dbuvm.size):
            field, capped = total_dbuvm[i], min(total_dbuvm[i], work.ceiling_dbuvm[i])
            out_dbuvm[i] += time_weight * (capped if model.f_mhz > f32(2000) else field)


@loop
def _mix_in_sea(sea_dbuvm: Floats, sea_share: Floats, field_dbuvm: Floats) -> None:
    for i in range(field_dbuvm.size):
        field_dbuvm[i] = formulas.mixed_path_dbuvm(field_dbuvm[i], sea_dbuvm[i], sea_share[i])


@loop
def _correct_for_receivers(
    f_mhz: Real, paths: PathRows, start: int, sea_share: Floats, field_dbuvm: Floats
) -> None:
    """Section 9. A receiver at sea counts as no lower than the section allows."""
    distance_km, h1_m = paths.distance_km[start:], paths.h1_m[start:]
    clutter_m, h2_m = paths.clutter_m[start:], paths.h2_m[start:]
    count, off_reference = min(field_dbuvm.size, clutter_m.size, h2_m.size), False
    for i in range(count):
        height_m, r2_m = formulas.limited_h1_m(h1_m[i], sea_share[i]), clutter_m[i]
        town_db = formulas.built_up_correction_db(f_mhz, distance_km[i], height_m, h2_m[i], r2_m)
        field_dbuvm[i] += town_db if r2_m >= f32(0) else f32(0)
        off_reference |= h2_m[i] != f32(RECEIVER_HEIGHT_M)
    for i in range(count if off_reference else 0):
        height_m = formulas.limited_h1_m(h1_m[i], sea_share[i])
        afloat_m = max(h2_m[i], f32(formulas.LOWEST_AT_SEA_M))
        sea_db = formulas.sea_correction_db(f_mhz, distance_km[i], height_m, afloat_m)
        open_db = formulas.height_gain_db(f_mhz, h2_m[i], f32(RECEIVER_HEIGHT_M))
        correction_db = sea_db if clutter_m[i] == f32(AT_SEA) else open_db
        field_dbuvm[i] += correction_db if clutter_m[i] < f32(0) else f32(0)


@loop
def _finish_chunk(
    model: _Constants,
    paths: PathRows,
    start: int,
    erp_db: Real,
    work: _Scratch,
    field_dbuvm: Floats,
) -> None:
    distance_km, rise_m = paths.distance_km[start:], paths.rise_m[start:]
    site_deg, receiver_deg = paths.site_clearance_deg[start:], paths.receiver_clearance_deg[start:]
    short = False
    for i in range(field_dbuvm.size):
        d_km = work.d_km[i]
        field = field_dbuvm[i] + formulas.clearance_correction_db(model.f_mhz, receiver_deg[i])
        both_deg = site_deg[i] + receiver_deg[i]
        field = max(field, formulas.troposcatter_dbuvm(model.troposcatter_db, d_km, both_deg))
        field_dbuvm[i] = field + (
            work.free_space_dbuvm[i] - formulas.free_space_dbuvm(d_km)
        )  # section 14
        short |= distance_km[i] < f32(1)
    _correct_for_receivers(model.f_mhz, paths, start, work.sea_share, field_dbuvm)
    for i in range(field_dbuvm.size if short else 0):
        if distance_km[i] < f32(1):
            d_km = max(distance_km[i], f32(0.001))
            field_dbuvm[i] = formulas.short_path_dbuvm(field_dbuvm[i], d_km, rise_m[i])
    for i in range(field_dbuvm.size):
        field_dbuvm[i] = min(field_dbuvm[i], work.ceiling_dbuvm[i]) + erp_db


@kernel
def _fill(model: _Constants, paths: PathRows, erp_db: Real, out_dbuvm: Floats) -> None:
    r = np.empty((12, CHUNK + 16), np.float32)  # padded, or the rows would share cache sets
    work = _Scratch(
        new_corners(), r[0], r[1], r[2], r[3], r[4], r[5], r[6], r[7], r[8], r[9], r[10]
    )
    for start in range(0, out_dbuvm.size, CHUNK):
        part = slice(start, start + CHUNK)
        field_dbuvm, h1_m = out_dbuvm[part], paths.h1_m[part]
        crosses_sea = _start_chunk(
            paths.distance_km[part], paths.sea_km[part], paths.rise_m[part], model.t_percent, work
        )
        _read_curves(model, i64(0), _find_cells(h1_m, work), work, field_dbuvm)
        if crosses_sea:
            sea_dbuvm = r[11, : h1_m.size]
            if model.f_mhz < 100:
                _read_no_nearer_than_clear(h1_m.size, work)
                _find_cells(h1_m, work)
            any_unusual = _set_sea_heights(model.clear_at_20_km, h1_m, work)
            _read_curves(model, i64(1), any_unusual, work, sea_dbuvm)
            if model.f_mhz < 100:
                _interpolate_short_sea_paths(model, work, sea_dbuvm)
            _mix_in_sea(sea_dbuvm, work.sea_share, field_dbuvm)
        _finish_chunk(model, paths, start, erp_db, work, field_dbuvm)
