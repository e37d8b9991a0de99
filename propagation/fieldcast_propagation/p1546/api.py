"""The public call: check once, then hand over to the kernel."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fieldcast_base.errors import InputError, check_range
from fieldcast_base.vector_math import Doubles, Flags, Integers
from fieldcast_propagation.p1546 import method
from fieldcast_propagation.p1546.curves import MAX_DISTANCE_KM, load_curves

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
    columns: dict[str, Any] = {name: _numbers(name, given[name]) for name in method.NUMBERS}
    columns["area"] = _codes("area", area, method.AREAS)
    columns["sea_type"] = _codes("sea_type", sea_type, method.SEA_TYPES)
    try:
        shape = np.broadcast_shapes(*(column.shape for column in columns.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {c.shape}" for name, c in columns.items() if c.ndim)
        raise InputError(f"these shapes do not broadcast together: {shapes}") from None
    paths = np.empty(math.prod(shape), method.PATH_DTYPE)
    for name, column in columns.items():
        paths.reshape(shape)[name] = column
    _check_together(paths)
    typical_m = np.array(list(method.TYPICAL_CLUTTER_M.values()))[paths["area"]]
    paths["r2_m"] = np.where(paths["r2_m"] == method.NOT_GIVEN, typical_m, paths["r2_m"])

    fields_dbuvm = np.empty(paths.size)
    method.fill_fields_dbuvm(load_curves(), paths, fields_dbuvm)
    return fields_dbuvm.reshape(shape) if shape else float(fields_dbuvm[0])


def _numbers(name: str, value: Any) -> Doubles:
    try:
        numbers = np.asarray(value, dtype=np.float64)  # None becomes NaN
    except (TypeError, ValueError):
        raise InputError(f"{name} is {value!r}; allowed: numbers") from None
    absent = np.isnan(numbers) & (name in _OPTIONAL)
    check_range(name, numbers[~absent], *_RANGES[name])
    return np.where(absent, method.NOT_GIVEN, numbers)


def _codes(name: str, value: Any, allowed: tuple[str, ...]) -> Integers:
    """Number the names. Not given, as None, NaN or "", means the first one."""
    words, positions = np.unique(np.asarray(value).astype(str), return_inverse=True)
    codes = []
    for word in words.tolist():
        key = word.strip().lower().replace(" ", "_").replace("-", "_")
        if key not in (*allowed, "", "none", "nan"):
            raise InputError(f"{name} is {word!r}; allowed: {', '.join(allowed)}")
        codes.append(allowed.index(key) if key in allowed else 0)
    return np.array(codes, dtype=np.int64)[positions].reshape(np.shape(value))


def _check_together(paths: np.ndarray) -> None:
    def lacks(name: str) -> Flags:
        return paths[name] == method.NOT_GIVEN

    d_km = paths["d_land_km"] + paths["d_sea_km"]
    check_range("d_land_km + d_sea_km", d_km.round(9), 1e-9, MAX_DISTANCE_KM, "km")
    at_sea = paths["area"] == method.SEA
    check_range("h2_m at sea", paths["h2_m"][at_sea], 3, _RANGES["h2_m"][1], "m")
    if (lacks("ha_m") & (d_km < 1)).any():
        raise InputError("ha_m is not given; a path under 1 km needs it")
    if (lacks("htter_m") != lacks("hrter_m")).any():
        raise InputError("only one of htter_m and hrter_m is given; allowed: both or neither")
    needs_square = (paths["terrain_info"] != 0) & (paths["q_percent"] != 50) & ~at_sea
    if (needs_square & (paths["wa_m"] <= 0)).any():
        raise InputError("wa_m must be over 0 m when terrain_info is 1 and q_percent is not 50")
