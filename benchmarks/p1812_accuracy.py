"""The P.1812 raster's error against exact terrain profiles.

The profiles share no code with the terrain package. Each has max(ceil(d / 100 m), 10) equal steps
along the WGS 84 geodesic.
"""

import math

import numpy as np

import raster_accuracy
from exact_profiles import GEOD, RECEIVER_M
from fieldcast_propagation import p1812


def exact_field_dbuvm(t, place, heights_at, clutter_at=None, zone_at=None, **more):
    """Return the field from a transmitter at one place; NaN if the path crosses a NaN height."""
    azimuth_deg, _, length_m = GEOD.inv(t.lon, t.lat, *place)
    x_m = np.linspace(0, length_m, max(math.ceil(length_m / 100), 10) + 1)
    ones = np.ones_like(x_m)
    lon, lat, _ = GEOD.fwd(t.lon * ones, t.lat * ones, azimuth_deg * ones, x_m)
    heights_m, d_km = heights_at(lon, lat), x_m / 1000
    if np.isnan(heights_m).any():
        return np.nan
    if clutter_at:
        more["r_m"] = clutter_at(lon, lat)
    if zone_at:
        more["zone"] = zone_at(lon, lat)
        if (sea_km := d_km[more["zone"] == 1]).size:
            more["dct_km"] = max(sea_km[0] - d_km[1] / 2, 0)
            more["dcr_km"] = max(d_km[-1] - sea_km[-1] - d_km[1] / 2, 0)
    ends = {"lon_t_deg": t.lon, "lat_t_deg": t.lat, "lon_r_deg": place[0], "lat_r_deg": place[1]}
    return p1812.field_strength(
        **{"p_pct": 50, "hrg_m": RECEIVER_M, "pol": 2 if t.polarization == "V" else 1}
        | ends
        | more,
        f_ghz=t.frequency_mhz / 1000,
        ptx_kw=t.erp_kw,
        d_km=d_km,
        h_m=heights_m,
        htg_m=t.height_m,
    )


def reference_errors_db(name):
    return raster_accuracy.reference_errors_db(name, "e_p1812_dbuvm", propagation="p1812")


def sample_errors_db(name, resolution_m, pixels, percent=50, **options):
    def exact(site, lon, lat, heights_at, h2_m):
        places = zip(lon, lat, strict=True)
        return [
            exact_field_dbuvm(site, place, heights_at, p_pct=percent, hrg_m=h2_m)
            for place in places
        ]

    options |= {"propagation": "p1812", "wanted_time_percent": percent}
    return raster_accuracy.sample_errors_db(name, resolution_m, pixels, exact, **options)


if __name__ == "__main__":
    further_cases = {
        "Ventoux tile, hillside, 1 % of time": sample_errors_db("hillside", 100, 2000, 1),
        "Ventoux tile, hillside, 1 km pixels": sample_errors_db("hillside", 1000, 2000),
    }
    raster_accuracy.print_table(reference_errors_db, sample_errors_db, 2000, further_cases)
