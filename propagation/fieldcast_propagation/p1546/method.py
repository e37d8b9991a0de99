"""ITU-R P.1546-6 for single paths, in double precision, in the order of Annex 6."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fieldcast_base.arguments import public_call
from fieldcast_base.errors import InputError, Problem, check_range
from fieldcast_base.jit import kernel, scalar
from fieldcast_base.vector_math import Doubles, Flags, Integers
from fieldcast_propagation.p1546 import formulas
from fieldcast_propagation.p1546.curves import (
    COLD_SEA,
    LAND,
    MAX_DISTANCE_KM,
    curve_field_dbuvm,
    load_curves,
)

AREAS = ("rural", "suburban", "urban", "dense_urban", "sea")
RURAL, SEA = AREAS.index("rural"), AREAS.index("sea")
TYPICAL_CLUTTER_M = dict(zip(AREAS, (10.0, 10.0, 15.0, 20.0, 10.0), strict=True))  # section 9
SEA_TYPES = ("cold", "warm")
LOCATION_SIGMAS_DB = np.array([12.0, 10.0, 8.0, 8.0, 0.0])  # section 12, in the order of AREAS

NOT_GIVEN = -1e30  # kernels are compiled on the promise that they never see NaN
NUMBERS = (
    *("f_mhz", "t_percent", "q_percent", "ptx_kw", "d_land_km", "d_sea_km", "terrain_info"),
    *("heff_m", "ha_m", "hb_m", "h2_m", "r1_m", "r2_m", "wa_m"),
    *("tca_deg", "eff1_deg", "eff2_deg", "htter_m", "hrter_m"),
)
PATH_DTYPE = np.dtype([(name, "f8") for name in NUMBERS] + [("area", "i8"), ("sea_type", "i8")])

_ANY_HEIGHT = (-20_000, 20_000, "m")
_ANY_ANGLE = (-90, 90, "degrees")
_RANGES = {
    "f_mhz": (30, 4000, "MHz"),
    "t_percent": (1, 50, "%"),
    "q_percent": (1, 99, "%"),
    "ptx_kw": (1e-12, 1e9, "kW"),
    "d_land_km": (0, MAX_DISTANCE_KM, "km"),
    "d_sea_km": (0, MAX_DISTANCE_KM, "km"),
    "terrain_info": (0, 1, ""),
    "h2_m": (1, 20_000, "m"),
    "wa_m": (0, 1e6, "m"),
    **dict.fromkeys(["ha_m", "r1_m", "r2_m"], (0, 20_000, "m")),
    **dict.fromkeys(["heff_m", "hb_m", "htter_m", "hrter_m"], _ANY_HEIGHT),
    **dict.fromkeys(["tca_deg", "eff1_deg", "eff2_deg"], _ANY_ANGLE),
}
_OPTIONAL = (
    *("ha_m", "hb_m", "r1_m", "r2_m", "wa_m"),
    *("tca_deg", "eff1_deg", "eff2_deg", "htter_m", "hrter_m"),
)


@scalar
def _transmitter_height_m(path: np.void, d_km: float) -> float:
    """h1, section 3, before its limits."""
    if path["d_land_km"] == 0 or d_km >= 15:
        return path["heff_m"]
    if path["terrain_info"]:
        return path["hb_m"] if path["hb_m"] != NOT_GIVEN else path["heff_m"]
    if path["ha_m"] == NOT_GIVEN:
        return path["heff_m"]
    return formulas.h1_without_terrain_m(d_km, path["ha_m"], path["heff_m"])


@scalar
def _rise_m(path: np.void) -> float:
    """Section 14: how far the transmitting antenna is above the receiving one."""
    if path["ha_m"] == NOT_GIVEN:
        return 0.0
    ground_m = path["htter_m"] - path["hrter_m"] if path["htter_m"] != NOT_GIVEN else 0.0
    return path["ha_m"] - path["h2_m"] + ground_m


@scalar
def _receiver_correction_db(path: np.void, d_km: float, h1_m: float) -> float:
    """Section 9."""
    f_mhz, h2_m = path["f_mhz"], path["h2_m"]
    if path["area"] == RURAL:
        return formulas.height_gain_db(f_mhz, h2_m, 10.0)
    if path["area"] == SEA:
        return formulas.sea_correction_db(f_mhz, d_km, h1_m, h2_m)
    return formulas.built_up_correction_db(f_mhz, d_km, h1_m, h2_m, path["r2_m"])


@scalar
def _location_correction_db(path: np.void) -> float:
    """Section 12."""
    if path["q_percent"] == 50:
        return 0.0
    sigma_db = LOCATION_SIGMAS_DB[path["area"]]
    if path["terrain_info"] and path["area"] != SEA:
        sigma_db = (0.024 * path["f_mhz"] / 1000 + 0.52) * path["wa_m"] ** 0.28
    return formulas.inverse_normal_tail(path["q_percent"] / 100) * sigma_db


@scalar
def _field_dbuvm(curves: Doubles, path: np.void) -> float:
    f_mhz, t_percent = path["f_mhz"], path["t_percent"]
    d_km = path["d_land_km"] + path["d_sea_km"]
    read_km = max(d_km, 1.0)
    sea_share = path["d_sea_km"] / d_km
    rise_m = _rise_m(path)
    ceiling = formulas.ceiling_dbuvm(d_km, sea_share, rise_m, t_percent)
    h1_m = formulas.limited_h1_m(_transmitter_height_m(path, d_km), sea_share)

    field = curve_field_dbuvm(curves[LAND], False, f_mhz, t_percent, read_km, h1_m, ceiling)
    if sea_share > 0:
        figures, sea_h1_m = curves[COLD_SEA + path["sea_type"]], formulas.sea_term_h1_m(h1_m)
        sea = curve_field_dbuvm(figures, True, f_mhz, t_percent, read_km, sea_h1_m, ceiling)
        field = formulas.mixed_path_dbuvm(field, sea, sea_share)
    if path["tca_deg"] != NOT_GIVEN:
        field += formulas.clearance_correction_db(f_mhz, path["tca_deg"])
    if path["eff1_deg"] != NOT_GIVEN and path["eff2_deg"] != NOT_GIVEN:
        constant_db = formulas.troposcatter_constant_db(f_mhz, t_percent)
        clearances_deg = path["eff1_deg"] + path["eff2_deg"]
        field = max(field, formulas.troposcatter_dbuvm(constant_db, read_km, clearances_deg))
    field += _receiver_correction_db(path, d_km, h1_m)
    if path["ha_m"] != NOT_GIVEN and path["r1_m"] != NOT_GIVEN:  # section 10
        field -= formulas.clutter_loss_db(f_mhz, path["r1_m"] - path["ha_m"])
    field += formulas.slope_correction_db(read_km, rise_m)
    if d_km < 1:
        field = formulas.short_path_dbuvm(field, d_km, rise_m)
    field += _location_correction_db(path)
    return min(field, ceiling) + 10 * math.log10(path["ptx_kw"])


@kernel
def fill_fields_dbuvm(curves: Doubles, paths: np.ndarray, out_dbuvm: Doubles) -> None:
    for index in range(paths.size):
        out_dbuvm[index] = _field_dbuvm(curves, paths[index])


@public_call
def field_strength(
    *,
    f_mhz: ArrayLike,
    t_percent: ArrayLike,
    heff_m: ArrayLike,
    d_land_km: ArrayLike = 0.0,
    d_sea_km: ArrayLike = 0.0,
    q_percent: ArrayLike = 50.0,
    ptx_kw: ArrayLike = 1.0,
    sea_type: ArrayLike | None = None,
    terrain_info: ArrayLike = 0,
    ha_m: ArrayLike | None = None,
    hb_m: ArrayLike | None = None,
    h2_m: ArrayLike = 10.0,
    r1_m: ArrayLike | None = None,
    r2_m: ArrayLike | None = None,
    area: ArrayLike = "rural",
    wa_m: ArrayLike | None = None,
    tca_deg: ArrayLike | None = None,
    eff1_deg: ArrayLike | None = None,
    eff2_deg: ArrayLike | None = None,
    htter_m: ArrayLike | None = None,
    hrter_m: ArrayLike | None = None,
) -> float | Doubles:
    """Predict the field strength by Recommendation ITU-R P.1546-6.

    Arguments are scalars or arrays, broadcast together. For an argument whose default is None,
    None or NaN means "not given", which is not the same as 0.

    Parameters
    ----------
    f_mhz
        Frequency, 30 to 4000 MHz.
    t_percent, q_percent
        Percentage of time (1 to 50) and of locations (1 to 99) for which the field is exceeded.
    heff_m
        Transmitting antenna above the mean ground 3 to 15 km towards the receiver.
    d_land_km, d_sea_km
        Total lengths over land and over sea. Their sum is over 0 and at most 1000 km.
    ptx_kw
        Effective radiated power.
    sea_type
        "cold" (the default) or "warm".
    terrain_info
        1 if the heights come from terrain data, else 0.
    ha_m
        Transmitting antenna above its own ground. Required for paths under 1 km.
    hb_m
        Transmitting antenna above the mean ground over the last 80 % of a path under 15 km.
    h2_m
        Receiving antenna above ground: at least 1 m, or 3 m at sea.
    r1_m, r2_m
        Clutter heights at the transmitter and the receiver. `r2_m` defaults to 10 m, or 15 m in
        urban and 20 m in dense urban areas.
    area
        The receiver's surroundings: "rural", "suburban", "urban", "dense_urban" or "sea".
    wa_m
        Side of the square over which locations vary. Required if `terrain_info` is 1 and
        `q_percent` is not 50.
    tca_deg
        Terrain clearance angle at the receiver.
    eff1_deg, eff2_deg
        Clearance angles at the transmitter and the receiver. Both together enable troposcatter.
    htter_m, hrter_m
        Ground above sea level at the transmitter and the receiver: both or neither.

    Returns
    -------
    float or numpy.ndarray
        Field strength, dB(µV/m). A float if every argument is a scalar.

    Raises
    ------
    InputError
        If an argument is out of range, or one that the case needs is not given.

    References
    ----------
    .. [1] Recommendation ITU-R P.1546-6, Annexes 5 and 6.
    """
    given = locals()
    columns: dict[str, Any] = {name: _numbers(name, given[name]) for name in NUMBERS}
    columns["area"] = _codes("area", area, AREAS)
    columns["sea_type"] = _codes("sea_type", sea_type, SEA_TYPES)
    try:
        shape = np.broadcast_shapes(*(column.shape for column in columns.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {c.shape}" for name, c in columns.items() if c.ndim)
        raise InputError(f"these shapes do not broadcast together: {shapes}") from None
    paths = np.empty(math.prod(shape), PATH_DTYPE)
    for name, column in columns.items():
        paths.reshape(shape)[name] = column
    _check_together(paths)
    typical_m = np.array(list(TYPICAL_CLUTTER_M.values()))[paths["area"]]
    paths["r2_m"] = np.where(paths["r2_m"] == NOT_GIVEN, typical_m, paths["r2_m"])

    fields_dbuvm = np.empty(paths.size)
    fill_fields_dbuvm(load_curves(), paths, fields_dbuvm)
    return fields_dbuvm.reshape(shape) if shape else float(fields_dbuvm[0])


def _numbers(name: str, value: Any) -> Doubles:
    try:
        numbers = np.asarray(value, dtype=np.float64)  # None becomes NaN
    except (TypeError, ValueError):
        raise InputError(Problem(key=name, value=value, allowed="numbers")) from None
    absent = np.isnan(numbers) & (name in _OPTIONAL)
    check_range(name, numbers[~absent], *_RANGES[name])
    return np.where(absent, NOT_GIVEN, numbers)


def _codes(name: str, value: Any, allowed: tuple[str, ...]) -> Integers:
    """Number the names. Not given, as None, NaN or "", means the first one."""
    words, positions = np.unique(np.asarray(value).astype(str), return_inverse=True)
    codes = []
    for word in words.tolist():
        key = word.strip().lower().replace(" ", "_").replace("-", "_")
        if key not in (*allowed, "", "none", "nan"):
            raise InputError(Problem(key=name, value=word, allowed=", ".join(allowed)))
        codes.append(allowed.index(key) if key in allowed else 0)
    return np.array(codes, dtype=np.int64)[positions].reshape(np.shape(value))


def _check_together(paths: np.ndarray) -> None:
    def lacks(name: str) -> Flags:
        return paths[name] == NOT_GIVEN

    d_km = paths["d_land_km"] + paths["d_sea_km"]
    check_range("d_land_km + d_sea_km", d_km.round(9), 1e-9, MAX_DISTANCE_KM, "km")
    at_sea = paths["area"] == SEA
    check_range(
        "h2_m at sea", paths["h2_m"][at_sea], formulas.LOWEST_AT_SEA_M, _RANGES["h2_m"][1], "m"
    )
    if (lacks("ha_m") & (d_km < 1)).any():
        raise InputError(Problem("ha_m is not given; a path under 1 km needs it", key="ha_m"))
    if (lacks("htter_m") != lacks("hrter_m")).any():
        reason = "only one of htter_m and hrter_m is given"
        raise InputError(Problem(reason, key="htter_m", allowed="both or neither"))
    needs_square = (paths["terrain_info"] != 0) & (paths["q_percent"] != 50) & ~at_sea
    if (needs_square & (paths["wa_m"] <= 0)).any():
        reason = "wa_m must be over 0 m when terrain_info is 1 and q_percent is not 50"
        raise InputError(Problem(reason, key="wa_m"))
