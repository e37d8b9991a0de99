"""A study of 48 by 40 pixels over hills with a void, which only reading the terrain reveals."""

import json

import numpy as np
import xarray

import fieldcast
from worlds import HOME, away, hills, square, write_raster

PIXELS = 48 * 40
ONLY = [
    *("location_probability", "field_strength", "margin", "usable_field"),
    *("best_server", "worst_interferer", "limiting_factor", "summary"),
]


def write_dem(folder, raised_m=0):
    def heights_m(lon, lat):
        void = np.hypot(lon - HOME[0] - 0.05, lat - HOME[1]) < 0.004
        return np.where(void, -9999, hills(HOME)(lon, lat) + raised_m * (lon > HOME[0] + 0.02))

    write_raster(folder / "dem.tif", heights_m, (9.6, 49.7, 10.4, 50.3), (200, 200), nodata=-9999)


def write_study(folder):
    write_dem(folder)
    sites = [("West", "A", away(-6, 1), 1), ("East", "A", away(7, -2), 0.3)]
    sites.append(("Other", "B", away(2, 14), 0.1))
    (folder / "sites.csv").write_text(
        "name,network,lon,lat,height_m,erp_kw,frequency_mhz\n"
        + "".join(f"{n},{net},{at[0]},{at[1]},80,{kw},602\n" for n, net, at, kw in sites)
    )
    (folder / "study.toml").write_text(
        'transmitters = "sites.csv"\n[terrain]\ndem = "dem.tif"\n'
        f'[grid]\ncrs = "{square(1, 1)["crs"]}"\nbounds = [-12000, -10000, 12000, 10000]\n'
        'resolution_m = 500\n[service]\nnetwork = "A"\nsystem = "DVB-T"\n'
    )
    return folder / "study.toml"


def assert_same_results(folder, expected_folder):
    maps, expected = map(fieldcast.open_result, (folder, expected_folder))
    xarray.testing.assert_identical(maps, expected)
    assert expected.location_probability.std() > 10
    summaries = [json.loads((f / "summary.json").read_bytes()) for f in (folder, expected_folder)]
    assert summaries[0] == summaries[1]
    assert any("void" in warning for warning in summaries[0]["warnings"])
