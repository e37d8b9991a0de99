"""Each propagation model against real measurements, by `fieldcast validate`.

python benchmarks/measurements.py [FOLDER]

FOLDER holds the three sets that docs/validation.md describes. Default: ../shared/measurements.
"""

import csv
import sys
import tempfile
from pathlib import Path

import numpy as np
import rasterio
from affine import Affine
from pyogrio import raw
from pyproj import Geod, Transformer

import fieldcast
from fieldcast.validation import Options, validate
from fieldcast.validation.statistics import mean_and_sigma

FOLDER = Path(__file__).parents[2] / "shared" / "measurements"
DRIVE_TESTS = {"Scar Hill": "ofcom-scar-hill-915", "Nottingham": "ofcom-nottingham-915"}
OFCOM = Options(height_m=1.5, gain_dbi=0, noise_floor=-118)  # 6 dB over the meter's floor
RESAMPLES = 1000


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def residuals(out):
    """Return the columns of validation.gpkg, with each pixel's `lon` and `lat`."""
    meta, _, points, values = raw.read(out / "validation.gpkg")
    x, y = np.array([np.frombuffer(point[-16:]) for point in points]).T
    lon, lat = Transformer.from_crs(meta["crs"], 4326, always_xy=True).transform(x, y)
    return dict(zip(meta["fields"], values, strict=True)) | {"lon": lon, "lat": lat}


def write_raster(path, values, crs, transform):
    size = {"height": values.shape[0], "width": values.shape[1], "count": 1, "dtype": values.dtype}
    with rasterio.open(path, "w", "GTiff", crs=crs, transform=transform, **size) as file:
        file.write(values, 1)
    return path


def bias_interval_db(found, model, readings):
    """Resample whole stretches of road, as the readings within one are not independent."""
    lon, lat, stretches = np.array([(r["lon"], r["lat"], r["stretch"]) for r in readings], float).T
    nearest = np.hypot(found["lon"][:, None] - lon, found["lat"][:, None] - lat).argmin(axis=1)
    groups = [np.flatnonzero(stretches[nearest] == each) for each in np.unique(stretches)]
    errors_db, censored = found[f"{model}_residual_db"], found["censored"] > 0
    biases_db = []
    for drawn in np.random.default_rng(0).integers(len(groups), size=(RESAMPLES, len(groups))):
        chosen = np.concatenate([groups[i] for i in drawn])
        biases_db.append(mean_and_sigma(errors_db[chosen], censored[chosen])[0])
    return np.percentile(biases_db, [2.5, 97.5])


def drive_test(folder, out, suburban=False):
    """Return each model's figures. `suburban` puts 10 m of clutter on all the ground."""
    study = fieldcast.load_study(folder / "study.toml")
    if suburban:
        britain = Affine(0.05, 0, -8, 0, -0.05, 60)
        cover = write_raster(out / "cover.tif", np.ones((200, 200), np.uint8), "EPSG:4326", britain)
        classes = {1: {"area": "suburban", "height_m": 10}}
        study = study.replace(terrain={"land_cover": cover, "land_cover_classes": classes})
    models = validate(study, folder / "readings.csv", out / "results", OFCOM)["models"]
    found, readings = residuals(out / "results"), rows_of(folder / "readings.csv")
    return {
        name: model["all"] | {"interval_db": bias_interval_db(found, name, readings)}
        for name, model in models.items()
    }


def measured_paths(folder, out):
    """Return each model's residual, by frequency, on a profile that is laid out as a DEM."""
    km, ground_m = np.loadtxt(folder / "profile.csv", delimiter=",", skiprows=1).T
    # The path runs north from the origin, and the ground is the same from west to east.
    north_m = np.arange(100_000, -20_000, -100) - 50
    heights_m = np.tile(np.interp(north_m / 1000, km, ground_m)[:, None], 400).astype(np.float32)
    crs, corner = "+proj=aeqd +lon_0=0 +lat_0=51.4", Affine(100, 0, -20_000, 0, -100, 100_000)
    dem = write_raster(out / "profile.tif", heights_m, f"{crs} +datum=WGS84", corner)
    lon, lat, _ = Geod(ellps="WGS84").fwd(0, 51.4, 0, km[-1] * 1000)
    heading, *lines = (folder / "paths.csv").read_text("utf-8").splitlines()
    placed = [f"lon,lat,{heading}", *(f"{lon},{lat},{line}" for line in lines)]
    (out / "paths.csv").write_text("\n".join(placed), "utf-8")
    paths = rows_of(folder / "paths.csv")
    study = [f"[terrain]\ndem = {dem.name!r}"] + [
        f"[[transmitters]]\nname = {path['path']!r}\nlon = 0\nlat = 51.4\nerp_kw = 1\n"
        f"height_m = {path['tx_height_m']}\nfrequency_mhz = {path['frequency_mhz']}"
        for path in paths
    ]
    (out / "study.toml").write_text("\n".join(study), "utf-8")
    models = validate(out / "study.toml", out / "paths.csv", out / "results")["models"]
    found = residuals(out / "results")
    rows = {float(p["frequency_mhz"]): list(found["transmitter"]).index(p["path"]) for p in paths}
    return {
        mhz: {name: found[f"{name}_residual_db"][row] for name in models}
        for mhz, row in rows.items()
    }


def main(folder=FOLDER):
    print("Measured minus predicted field, in dB\n")
    print("| Drive test | Clutter | Model | Pixels | Bias | 95 % interval | Std dev | RMS |")
    row = "| {} | {} | {} | {pixels} | {bias_db:+.1f} | {interval_db[0]:+.1f} to "
    row += "{interval_db[1]:+.1f} | {std_db:.1f} | {rms_db:.1f} |"
    for name, subfolder in DRIVE_TESTS.items():
        for clutter in ("none", "10 m everywhere"):
            with tempfile.TemporaryDirectory() as out:
                models = drive_test(Path(folder, subfolder), Path(out), clutter != "none")
            for model, figures in models.items():
                print(row.format(name, clutter, model, **figures))
    print("\nCrystal Palace to Mursley")
    with tempfile.TemporaryDirectory() as out:
        for mhz, found in measured_paths(Path(folder, "crystal-palace-mursley"), Path(out)).items():
            print(f"{mhz:g} MHz:", ", ".join(f"{model} {db:+.1f}" for model, db in found.items()))


if __name__ == "__main__":
    main(*sys.argv[1:2])
