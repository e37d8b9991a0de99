"""P.1546 inputs from exact terrain profiles, one path at a time, to judge the raster by.

It shares no code with the terrain package. A profile has max(ceil(d / 100 m), 10) equal steps
along the WGS 84 geodesic.
"""

import math

import numpy as np
from pyproj import Geod

from fieldcast_propagation import p1546

GEOD = Geod(ellps="WGS84")
RECEIVER_M = 10.0


def bilinear(values, cols, rows):
    """Positions are whole at cell centres."""
    left = np.clip(np.floor(cols).astype(int), 0, values.shape[1] - 2)
    top = np.clip(np.floor(rows).astype(int), 0, values.shape[0] - 2)
    across, down = cols - left, rows - top
    upper = values[top, left] * (1 - across) + values[top, left + 1] * across
    lower = values[top + 1, left] * (1 - across) + values[top + 1, left + 1] * across
    return upper * (1 - down) + lower * down


def path_inputs(site, place, mast_m, heights_at, sea_at=None, h2_m=RECEIVER_M):
    azimuth_deg, _, length_m = GEOD.inv(*site, *place)
    x_m = np.linspace(0, length_m, max(math.ceil(length_m / 100), 10) + 1)
    ones = np.ones_like(x_m)
    lon, lat, _ = GEOD.fwd(site[0] * ones, site[1] * ones, azimuth_deg * ones, x_m)
    z_m = heights_at(lon, lat)
    start_m, end_m = (3000, 15_000) if length_m >= 15_000 else (0.2 * length_m, length_m)
    window = (x_m >= start_m) & (x_m <= end_m)
    mean_m = np.trapezoid(z_m[window], x_m[window]) / np.ptp(x_m[window])
    back_m = length_m - x_m[:-1]
    to_receiver = ((z_m[:-1] - z_m[-1] - h2_m) / back_m)[back_m <= 16_000].max()
    to_site = ((z_m[1:] - z_m[0] - mast_m) / x_m[1:])[x_m[1:] <= 15_000].max()
    sea_m = min(np.trapezoid(1.0 * sea_at(lon, lat), x_m), length_m) if sea_at else 0.0
    return {
        "d_land_km": round(length_m - sea_m, 6) / 1000,
        "d_sea_km": sea_m / 1000,
        "heff_m": mast_m + z_m[0] - mean_m,
        "tca_deg": math.degrees(math.atan(to_receiver)),
        "eff1_deg": math.degrees(math.atan(to_site)),
        "eff2_deg": math.degrees(math.atan(to_receiver)),
        "htter_m": z_m[0],
        "hrter_m": z_m[-1],
    }


def exact_fields_dbuvm(transmitter, lon, lat, heights_at, sea_at=None, t_percent=50, **more):
    """Return the field at each place; NaN where its path crosses a NaN height."""
    t, h2_m = transmitter, more.get("h2_m", RECEIVER_M)
    paths = [
        path_inputs((t.lon, t.lat), place, t.height_m, heights_at, sea_at, h2_m)
        for place in zip(lon, lat, strict=True)
    ]
    columns = {key: np.array([path[key] for path in paths]) for key in paths[0]}
    known = np.isfinite(list(columns.values())).all(axis=0)
    fields_dbuvm = np.full(known.size, np.nan)
    fields_dbuvm[known] = p1546.field_strength(
        f_mhz=t.frequency_mhz,
        t_percent=t_percent,
        ptx_kw=t.erp_kw,
        ha_m=t.height_m,
        terrain_info=1,
        **{key: values[known] for key, values in columns.items()},
        **more,
    )
    return fields_dbuvm


def error_figures_db(errors_db):
    """Return the RMS, and the 95th and 99th percentiles of the absolute error."""
    errors_db = np.abs(errors_db[np.isfinite(errors_db)])
    return (math.sqrt(np.mean(errors_db**2)), *np.percentile(errors_db, [95, 99]))
