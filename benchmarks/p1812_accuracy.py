"""The P.1812 raster's error against exact terrain profiles.

The profiles share no code with the terrain package. Each has max(ceil(d / 100 m), 10) equal steps
along the WGS 84 geodesic.
"""

import csv
import math
import warnings
import zipfile

import numpy as np
from pyproj import Transformer

import fieldcast
from exact_profiles import GEOD, RECEIVER_M, bilinear, error_figures_db
from fieldcast_propagation import p1812
from raster_accuracy import CHECK, SAMPLE_GRID, SAMPLE_SITES, TILE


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
        **{"p_pct": 50, "pol": 2 if t.polarization == "V" else 1} | ends | more,
        f_ghz=t.frequency_mhz / 1000,
        ptx_kw=t.erp_kw,
        d_km=d_km,
        h_m=heights_m,
        htg_m=t.height_m,
        hrg_m=RECEIVER_M,
    )


def field_map(transmitter, terrain, grid, **model):
    study = fieldcast.Study(
        transmitters=[transmitter],
        service={"system": "DVB-T"},
        terrain=terrain,
        grid=grid,
        model={"propagation": "p1812"} | model,
    )
    with warnings.catch_warnings(action="ignore"):
        return fieldcast.predict(study).field_strength


def reference_errors_db(name):
    """Compare with values from the ITU-R reference implementation, near San Francisco."""
    with (CHECK / "expected.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["name"] == name]
    columns = ("name", "lon", "lat", "height_m", "erp_kw", "frequency_mhz")
    site = fieldcast.Transmitter(**{key: rows[0][key] for key in columns})
    terrain = {"dem": CHECK / "dem.tif", "sea": CHECK / "sea.tif"}
    grid = {"crs": 32610, "bounds": (520_000, 4_140_000, 620_000, 4_240_000), "resolution_m": 100}
    x, y, expected = np.array([(r["x"], r["y"], r["e_p1812_dbuvm"]) for r in rows], float).T
    fields = field_map(site, terrain, grid)
    return np.diagonal(fields.sel(x=x, y=y).values) - expected


def sample_errors_db(name, resolution_m, pixels, percent=50, bounds=SAMPLE_GRID["bounds"]):
    """Compare with exact profiles over the sample tile, leaving out paths that cross a void."""
    with zipfile.ZipFile(TILE) as archive:
        raw = np.frombuffer(archive.read("N44E005.hgt"), ">i2").reshape(1201, 1201)
    heights_m = np.where(raw == -32768, np.nan, raw)
    lon, lat, mast_m, mhz = SAMPLE_SITES[name]
    site = fieldcast.Transmitter(
        name=name, lon=lon, lat=lat, height_m=mast_m, erp_kw=1, frequency_mhz=mhz
    )
    grid = SAMPLE_GRID | {"resolution_m": resolution_m, "bounds": bounds}
    fields = field_map(site, {"dem": TILE}, grid, wanted_time_percent=percent)
    rows, cols = np.random.default_rng(3).integers(0, fields.shape[0], (2, pixels))
    to_degrees = Transformer.from_crs(32631, 4326, always_xy=True)
    places = zip(*to_degrees.transform(fields.x.values[cols], fields.y.values[rows]), strict=True)

    def heights_at(lon, lat):
        return bilinear(heights_m, (lon - 5) * 1200, (45 - lat) * 1200)

    exact = [exact_field_dbuvm(site, place, heights_at, p_pct=percent) for place in places]
    return fields.values[rows, cols] - exact


def main():
    cases = {
        f"San Francisco, {name}": reference_errors_db(name)
        for name in ("ridge", "valley")
        if CHECK.exists()
    }
    cases |= {f"Ventoux tile, {name}": sample_errors_db(name, 100, 2000) for name in SAMPLE_SITES}
    cases["Ventoux tile, hillside, 1 % of time"] = sample_errors_db("hillside", 100, 2000, 1)
    cases["Ventoux tile, hillside, 1 km pixels"] = sample_errors_db("hillside", 1000, 2000)
    print("| Site | RMS | 95th percentile | 99th percentile |\n|---|---|---|---|")
    for name, errors_db in cases.items():
        print(f"| {name} | " + " | ".join(f"{v:.2f}" for v in error_figures_db(errors_db)) + " |")


if __name__ == "__main__":
    main()
