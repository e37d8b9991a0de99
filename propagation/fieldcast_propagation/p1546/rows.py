"""P.1546-6 from one transmitter to many receivers, vectorised in float32.

Reception is at 10 m and 50 % of locations, with no clutter round the transmitter.
The formulas and their order are those of `method.py`. What frequency and time fix is hoisted,
and each step runs over a chunk of receivers.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fieldcast_base.gather import CHUNK, Corners, blend_across, gather_corners, new_corners
from fieldcast_base.jit import kernel, loop
from fieldcast_base.vector_math import Doubles, Floats, Real, clamp, f32, i32, i64, lerp, ln
from fieldcast_propagation.p1546 import curves, formulas

RECEIVER_HEIGHT_M = 10.0
DISTANCES = curves.DISTANCES_KM.size


class PathRows(NamedTuple):
    """What the terrain decides, with one element for each receiver."""

    distance_km: Floats
    sea_km: Floats
    h1_m: Floats
    rise_m: Floats  # transmitting antenna above receiving antenna
    site_clearance_deg: Floats
    receiver_clearance_deg: Floats
    clutter_m: Floats  # round the receiver; negative in the open, and empty if all are


class _Hoisted(NamedTuple):
    """The figures that one frequency and one percentage of time interpolate between."""

    land: Floats  # by nominal time, nominal frequency, and flat (height, distance) index
    sea: Floats
    time_weights: Floats
    frequency_weights: Floats
    k_nu: Floats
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
        sea = curves.PATHS.index(f"{sea_type}_sea")
        every_figure = curves.load_curves()
        figures = every_figure[:, time : time + 2, frequency : frequency + 2].reshape(3, 2, 2, -1)
        self._sea_figures = every_figure[sea]
        self._hoisted = _Hoisted(
            land=figures[curves.LAND].astype(np.float32),
            sea=figures[sea].astype(np.float32),
            time_weights=_pair([1 - time_weight, time_weight]),
            frequency_weights=_pair([1 - frequency_weight, frequency_weight]),
            k_nu=_pair(curves.K_NU[frequency : frequency + 2].tolist()),
            f_mhz=f32(f_mhz),
            t_percent=f32(t_percent),
            troposcatter_db=f32(formulas.troposcatter_constant_db(f_mhz, t_percent)),
            clear_at_20_km=f32(formulas.fresnel_clearance_km(f_mhz, 20.0, 10.0)),
        )

    def fill(self, paths: PathRows, erp_kw: float, out_dbuvm: Floats) -> None:
        """Write each path's field strength. Paths over 1000 km get the value at 1000 km."""
        _fill(self._hoisted, self._sea_figures, paths, f32(10 * np.log10(erp_kw)), out_dbuvm)


def _pair(values: Sequence[float]) -> Floats:
    return np.array(values, dtype=np.float32)


@kernel
def effective_heights_to_h1(distance_km: Floats, mast_m: Real, heights_m: Floats) -> None:
    """Turn effective heights that are stated, not read from terrain, into h1, in place."""
    for i in range(heights_m.size):
        heights_m[i] = formulas.h1_without_terrain_m(distance_km[i], mast_m, heights_m[i])


class _Scratch(NamedTuple):
    corners: Corners  # across the distances of a figure, and down its heights
    read_km: Floats  # the distance at which the curves are read
    distance_index: Floats
    sea_share: Floats
    ceiling_dbuvm: Floats
    h1_m: Floats
    figure_dbuvm: Floats
    nominal_time_dbuvm: Floats


@loop
def _start_chunk(
    distance_km: Floats, sea_km: Floats, rise_m: Floats, t_percent: Real, work: _Scratch
) -> int:
    """Work out the path constants, and count the paths that cross sea."""
    over_sea = 0
    for i in range(distance_km.size):
        d_km = clamp(distance_km[i], f32(0.001), f32(curves.MAX_DISTANCE_KM))
        read_km = max(d_km, f32(1))
        index, below_km, above_km = curves.distance_bracket(read_km)
        sea_share = clamp(sea_km[i] / max(distance_km[i], d_km), f32(0), f32(1))
        work.read_km[i] = read_km
        work.distance_index[i] = index
        work.corners.across[i] = ln(read_km / below_km) / ln(above_km / below_km)
        work.sea_share[i] = sea_share
        work.ceiling_dbuvm[i] = formulas.ceiling_dbuvm(d_km, sea_share, rise_m[i], t_percent)
        over_sea += sea_share > f32(0)
    return over_sea


@loop
def _bracket_heights(h1_m: Floats, over_sea: bool, work: _Scratch) -> int:
    """Find each path's pair of curves, and count the paths under the lowest curve."""
    low = 0
    for i in range(h1_m.size):
        height_m = formulas.limited_h1_m(h1_m[i], work.sea_share[i])
        height_m = formulas.sea_term_h1_m(height_m) if over_sea else height_m
        index, below_m, above_m = curves.height_bracket(height_m)
        work.h1_m[i] = height_m
        work.corners.cells[i] = i32(index * f32(DISTANCES) + work.distance_index[i])
        work.corners.down[i] = ln(max(height_m, f32(10)) / below_m) / ln(above_m / below_m)
        low += height_m < f32(10)
    return low


@loop
def _read_figure(figure: Floats, count: int, work: _Scratch) -> None:
    gather_corners(figure, i64(DISTANCES), count, work.corners)
    for i in range(count):
        lower, upper = blend_across(work.corners, i)
        work.figure_dbuvm[i] = min(lerp(lower, upper, work.corners.down[i]), work.ceiling_dbuvm[i])


@loop
def _redo_low_heights(
    k_nu: Real, over_sea: bool, clear_at_20_km: Real, count: int, work: _Scratch
) -> None:
    for i in range(count):
        (lower, upper), h1_m = blend_across(work.corners, i), work.h1_m[i]
        field = formulas.low_land_dbuvm(lower, upper, h1_m, k_nu)
        if over_sea:
            clear_share = clear_at_20_km / work.read_km[i]
            field = formulas.low_sea_dbuvm(lower, upper, h1_m, field, clear_share)
        above_10_m = work.figure_dbuvm[i]
        work.figure_dbuvm[i] = field if h1_m < f32(10) else above_10_m


@loop
def _add_weighted(values: Floats, weight: Real, first: bool, count: int, total: Floats) -> None:
    for i in range(count):
        so_far = total[i]
        total[i] = (f32(0) if first else so_far) + weight * values[i]


@loop
def _read_curves(
    model: _Hoisted, h1_m: Floats, over_sea: bool, work: _Scratch, out_dbuvm: Floats
) -> None:
    """Sections 4 to 7 for one path type. Figures with no weight are not read."""
    count = h1_m.size
    figures = model.sea if over_sea else model.land
    any_low = _bracket_heights(h1_m, over_sea, work) > 0
    for time in range(2):
        if model.time_weights[time] == 0:
            continue
        for nominal in range(2):
            weight = model.frequency_weights[nominal]
            if weight == 0:
                continue
            _read_figure(figures[time, nominal], count, work)
            if any_low:
                _redo_low_heights(model.k_nu[nominal], over_sea, model.clear_at_20_km, count, work)
            first = nominal == 0 or model.frequency_weights[0] == 0
            _add_weighted(work.figure_dbuvm, weight, first, count, work.nominal_time_dbuvm)
        if model.f_mhz > 2000:
            for i in range(count):
                work.nominal_time_dbuvm[i] = min(work.nominal_time_dbuvm[i], work.ceiling_dbuvm[i])
        first = time == 0 or model.time_weights[0] == 0
        _add_weighted(work.nominal_time_dbuvm, model.time_weights[time], first, count, out_dbuvm)


@loop
def _redo_short_sea_paths(
    model: _Hoisted, sea_figures: Doubles, count: int, work: _Scratch, sea_dbuvm: Floats
) -> None:
    """Hand the two rare cases of a nearly clear sea path to the scalar method."""
    for i in range(count):
        d_km, h1_m = work.read_km[i], work.h1_m[i]
        low = d_km < model.clear_at_20_km and h1_m < 10
        if low or (model.f_mhz < 100 and d_km < formulas.fresnel_clearance_km(600.0, h1_m, 10.0)):
            sea_dbuvm[i] = curves.curve_field_dbuvm(
                sea_figures,
                True,
                np.float64(model.f_mhz),
                np.float64(model.t_percent),
                np.float64(d_km),
                np.float64(h1_m),
                np.float64(work.ceiling_dbuvm[i]),
            )


@loop
def _mix_in_sea(sea_dbuvm: Floats, sea_share: Floats, field_dbuvm: Floats) -> None:
    for i in range(field_dbuvm.size):
        land_dbuvm = field_dbuvm[i]
        mixed_dbuvm = formulas.mixed_path_dbuvm(land_dbuvm, sea_dbuvm[i], sea_share[i])
        field_dbuvm[i] = mixed_dbuvm if sea_share[i] > f32(0) else land_dbuvm


@loop
def _finish_chunk(
    model: _Hoisted, paths: PathRows, start: int, erp_db: Real, work: _Scratch, field_dbuvm: Floats
) -> None:
    distance_km, rise_m = paths.distance_km[start:], paths.rise_m[start:]
    site_deg, receiver_deg = paths.site_clearance_deg[start:], paths.receiver_clearance_deg[start:]
    short = 0
    for i in range(field_dbuvm.size):
        read_km = work.read_km[i]
        field = field_dbuvm[i] + formulas.clearance_correction_db(model.f_mhz, receiver_deg[i])
        both_deg = site_deg[i] + receiver_deg[i]
        field = max(field, formulas.troposcatter_dbuvm(model.troposcatter_db, read_km, both_deg))
        field_dbuvm[i] = field + formulas.slope_correction_db(read_km, rise_m[i])
        short += distance_km[i] < f32(1)
    clutter_m, h1_m = paths.clutter_m[start:], paths.h1_m[start:]
    for i in range(min(field_dbuvm.size, clutter_m.size)):
        height_m, r2_m = formulas.limited_h1_m(h1_m[i], work.sea_share[i]), clutter_m[i]
        correction_db = formulas.built_up_correction_db(
            model.f_mhz, distance_km[i], height_m, f32(RECEIVER_HEIGHT_M), r2_m
        )
        field_dbuvm[i] += correction_db if r2_m >= f32(0) else f32(0)
    for i in range(field_dbuvm.size if short else 0):
        if distance_km[i] < f32(1):
            d_km = max(distance_km[i], f32(0.001))
            field_dbuvm[i] = formulas.short_path_dbuvm(field_dbuvm[i], d_km, rise_m[i])
    for i in range(field_dbuvm.size):
        field_dbuvm[i] = min(field_dbuvm[i], work.ceiling_dbuvm[i]) + erp_db


@kernel
def _fill(
    model: _Hoisted, sea_figures: Doubles, paths: PathRows, erp_db: Real, out_dbuvm: Floats
) -> None:
    r = np.empty((8, CHUNK + 16), np.float32)  # padded, or the rows would share cache sets
    work, sea_dbuvm = _Scratch(new_corners(), r[0], r[1], r[2], r[3], r[4], r[5], r[6]), r[7]
    for start in range(0, out_dbuvm.size, CHUNK):
        part = slice(start, start + CHUNK)
        field_dbuvm, h1_m = out_dbuvm[part], paths.h1_m[part]
        crossing_sea = _start_chunk(
            paths.distance_km[part], paths.sea_km[part], paths.rise_m[part], model.t_percent, work
        )
        for path_type in range(2 if crossing_sea else 1):
            over_sea = path_type == 1
            _read_curves(model, h1_m, over_sea, work, sea_dbuvm if over_sea else field_dbuvm)
        if crossing_sea:
            _redo_short_sea_paths(model, sea_figures, h1_m.size, work, sea_dbuvm)
            _mix_in_sea(sea_dbuvm, work.sea_share, field_dbuvm)
        _finish_chunk(model, paths, start, erp_db, work, field_dbuvm)
