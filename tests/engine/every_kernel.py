"""Tiny maps that between them reach every kernel. As a script, it saves them in a folder."""

import sys
from pathlib import Path
from unittest import mock

import numpy as np

from fieldcast.engine.tiles import best_sfn, bounds, pruning
from fieldcast_terrain.paths import profiles
from worlds import HOME, away, hills, predict, site, square, study, write_raster

LAYERS = ["location_probability", "field_strength", "margin"]


def write_inputs(folder):
    def heights_m(lon, lat):
        land_m = np.where(np.hypot(lon - 10.03, lat - 50.02) < 0.006, -9999, hills(HOME)(lon, lat))
        return np.where((lon > 10.06) & (lon < 10.3), 0, land_m)

    write_raster(folder / "dem.tif", heights_m, (9.6, 49.7, 10.9, 50.3), (120, 160), nodata=-9999)
    (folder / "pattern.csv").write_text("azimuth_deg,gain_db\n0,0\n90,-3\n180,-10\n270,-3\n")


def maps(folder):
    sfn = [
        site("Near", away(-0.2, 0.3), erp_kw=0.001, pattern=folder / "pattern.csv"),
        site("Late", away(-7, 5), erp_kw=0.05, delay_us=235),
        site("Over the sea", away(33, 2), height_m=8, erp_kw=3),
    ]
    sfn = [t.replace(network="A") for t in sfn]
    off_dem = site("Off the DEM", away(-20, 60), network="B", erp_kw=0.1, effective_height_m=200)
    everyone, terrain = [*sfn, off_dem], {"dem": folder / "dem.tif"}
    fine, coarse = square(0.4, 200), square(1.5, 1000)

    def case(sites, grid, **model):
        found = predict(study(sites, grid, terrain, model, network="A"), threads=1)[0]
        return np.array([found[name] for name in LAYERS])

    found = {"radials": case(everyone, fine), "marches": case(everyone, coarse)}
    low = study(sfn, coarse, terrain, {"wanted_time_percent": 90}, receiver_height_m=4)
    found["low receiver"] = np.array(predict(low, threads=1)[0].field_strength)
    found["low band"] = case([sfn[2].replace(frequency_mhz=55, height_m=900)], coarse)
    found["p1812 own paths"] = case(sfn, coarse, propagation="p1812")
    with mock.patch.object(profiles, "LONG_STEPS", 50):
        found["p1812 long paths"] = case(sfn, coarse, propagation="p1812")
    for summation, window in (("k-lnm", "quasi-optimal"), ("monte-carlo", "centre-of-gravity")):
        found[summation] = case(
            sfn, square(1, 1000), summation=summation, fft_window=window, monte_carlo_samples=200
        )
    with (
        mock.patch.object(pruning, "FEW_SIGNALS", 0),
        mock.patch.object(bounds, "TIGHTEN_FROM_SIGNALS", 0),
    ):
        found["long list"] = case(everyone, coarse)
        found["p1812 bounds"] = case(sfn, coarse, propagation="p1812")
        apart = [t.replace(frequency_mhz=602 + 8 * n) for n, t in enumerate(everyone)]
        with mock.patch.object(best_sfn, "FEW_MASTS", 0):
            found["several SFNs"] = case(apart, coarse)
    return found


if __name__ == "__main__":
    np.savez(Path(sys.argv[1]) / "maps.npz", **maps(Path(sys.argv[1])))
