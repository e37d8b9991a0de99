"""The raster's error against exact terrain profiles."""

import csv
import warnings
import zipfile
from pathlib import Path

import numpy as np
from pyproj import Transformer

import fieldcast
from exact_profiles import RECEIVER_M, bilinear, error_figures_db, exact_fields_dbuvm

ROOT = Path(__file__).resolve().parents[1]
TILE = ROOT / "sample_data/N44E005.hgt.zip"
CHECK = ROOT.parent / "shared/raster-check"
SAMPLE_GRID = {"crs": 32631, "bounds": (680_000, 4_900_000, 730_000, 4_950_000)}
SAMPLE_SITES = {
    "summit, outside the grid": (5.2783, 44.1742, 50, 600),
    "valley floor": (5.715, 44.43, 30, 200),
    "hillside": (5.5, 44.4, 20, 800),
}


def field_map(transmitter, terrain, grid, h2_m=None, **model):
    study = fieldcast.Study(
        transmitters=[transmitter],
        service={"system": "DVB-T", "receiver_height_m": h2_m},
        terrain=terrain,
        grid=grid,
        model=model,
    )
    with warnings.catch_warnings(action="ignore"):
        return fieldcast.predict(study).field_strength


def reference_errors_db(name, column="e_dbuvm", **model):
    """Compare with values from the ITU-R reference implementation, near San Francisco."""
    with (CHECK / "expected.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["name"] == name]
    keys = ("name", "lon", "lat", "height_m", "erp_kw", "frequency_mhz")
    site = fieldcast.Transmitter(**{key: rows[0][key] for key in keys})
    terrain = {"dem": CHECK / "dem.tif", "sea": CHECK / "sea.tif"}
    grid = {"crs": 32610, "bounds": (520_000, 4_140_000, 620_000, 4_240_000), "resolution_m": 100}
    x, y, expected = np.array([(row["x"], row["y"], row[column]) for row in rows], float).T
    return np.diagonal(field_map(site, terrain, grid, **model).sel(x=x, y=y).values) - expected


def sample_errors_db(
    name,
    resolution_m,
    pixels,
    exact=exact_fields_dbuvm,
    bounds=SAMPLE_GRID["bounds"],
    h2_m=RECEIVER_M,
    **model,
):
    """Compare with exact profiles over the sample tile, leaving out paths that cross a void."""
    with zipfile.ZipFile(TILE) as archive:
        raw = np.frombuffer(archive.read("N44E005.hgt"), ">i2").reshape(1201, 1201)
    heights_m = np.where(raw == -32768, np.nan, raw)
    lon, lat, mast_m, mhz = SAMPLE_SITES[name]
    site = fieldcast.Transmitter(
        name=name, lon=lon, lat=lat, height_m=mast_m, erp_kw=1, frequency_mhz=mhz
    )
    grid = SAMPLE_GRID | {"resolution_m": resolution_m, "bounds": bounds}
    fields = field_map(site, {"dem": TILE}, grid, h2_m, **model)
    rows, cols = np.random.default_rng(3).integers(0, fields.shape[0], (2, pixels))
    to_degrees = Transformer.from_crs(32631, 4326, always_xy=True)
    places = to_degrees.transform(fields.x.values[cols], fields.y.values[rows])

    def heights_at(lon, lat):
        return bilinear(heights_m, (lon - 5) * 1200, (45 - lat) * 1200)

    return fields.values[rows, cols] - exact(site, *places, heights_at, h2_m=h2_m)


def print_table(reference_errors_db, sample_errors_db, pixels, further_cases):
    names = ("ridge", "valley") if CHECK.exists() else ()
    cases = {f"San Francisco, {name}": reference_errors_db(name) for name in names}
    cases |= {f"Ventoux tile, {name}": sample_errors_db(name, 100, pixels) for name in SAMPLE_SITES}
    for h2_m in (1.5, 30):
        name = f"Ventoux tile, hillside, receiver at {h2_m:g} m"
        cases[name] = sample_errors_db("hillside", 100, pixels, h2_m=h2_m)
    print("| Site | RMS | 95th percentile | 99th percentile |\n|---|---|---|---|")
    for name, errors_db in (cases | further_cases).items():
        print(f"| {name} | " + " | ".join(f"{v:.2f}" for v in error_figures_db(errors_db)) + " |")


if __name__ == "__main__":
    coarse = {"Ventoux tile, hillside, 500 m pixels": sample_errors_db("hillside", 500, 3000)}
    print_table(reference_errors_db, sample_errors_db, 3000, coarse)
