"""The whole of ITU-R P.1546-6 for one path, in double precision, in the order of Annex 6."""

import math

import numpy as np

from fieldcast_base.jit import kernel, scalar
from fieldcast_base.vector_math import Doubles
from fieldcast_propagation.p1546 import formulas
from fieldcast_propagation.p1546.curves import COLD_SEA, LAND, curve_field_dbuvm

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
    if path["area"] != RURAL and path["area"] != SEA:
        return formulas.built_up_correction_db(f_mhz, d_km, h1_m, h2_m, path["r2_m"])
    open_ground_db = formulas.height_gain_db(f_mhz, h2_m, 10.0)
    clear_at_10_km = formulas.fresnel_clearance_km(f_mhz, h1_m, 10.0)
    clear_km = formulas.fresnel_clearance_km(f_mhz, h1_m, h2_m)
    if path["area"] == RURAL or h2_m >= 10 or d_km >= clear_at_10_km:
        return open_ground_db
    if d_km <= clear_km:
        return 0.0
    return formulas.log_line(d_km, clear_km, 0.0, clear_at_10_km, open_ground_db)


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
