"""The studies that the speed benchmark times."""

import random
from pathlib import Path

import numpy as np
import rasterio
from affine import Affine
from PIL import Image
from pyproj import Transformer

from fieldcast.study import read_transmitters

SPLAT_SITE = (-122.2217, 37.8833)  # Vollmer Peak
RADIUS_KM = 54
FORTY_BOUNDS = (520_000, 4_140_000, 620_000, 4_240_000)
ALL_TILES = (415_000, 3_988_000, 760_000, 4_316_000)
HEADER = "name,network,lon,lat,height_m,erp_kw,frequency_mhz"
TO_UTM = Transformer.from_crs(4326, 32610, always_xy=True)


def _write(folder: Path, name: str, rows: list[str], terrain: str, bounds, model: str) -> Path:
    name = f"{name}-{model}"
    (folder / f"{name}.csv").write_text("\n".join([HEADER, *rows]) + "\n")
    study = folder / f"{name}.toml"
    study.write_text(
        f'transmitters = "{name}.csv"\n[terrain]\n{terrain}\n[model]\npropagation = "{model}"\n'
        f'[grid]\ncrs = "EPSG:32610"\nbounds = {list(bounds)}\nresolution_m = 100\n'
        '[service]\nnetwork = "A"\nsystem = "DVB-T"\n'
    )
    return study


def _tiles(data: Path) -> str:
    return f"dem = '{data / 'terrain/san-francisco-bay/*.hgt.zip'}'"


def _scattered(count: int, bounds) -> list[str]:
    """Half are one SFN and half co-channel interferers, at seeded random places."""
    rng, rows = random.Random(1546), []
    west, south, east, north = bounds
    for number in range(count):
        x, y = rng.uniform(west, east), rng.uniform(south, north)
        lon, lat = TO_UTM.transform(x, y, direction="INVERSE")
        network, erp_kw = ("A", 10) if number < count / 2 else ("B", 1)
        rows.append(f"Site {number},{network},{lon:.5f},{lat:.5f},100,{erp_kw},602")
    return rows


def one_site(folder: Path, data: Path, model: str = "p1546") -> Path:
    """SPLAT!'s own job, over the square round its circle."""
    x, y = (round(value, -2) for value in TO_UTM.transform(*SPLAT_SITE))
    half_m = RADIUS_KM * 1000
    row = f"Vollmer,A,{SPLAT_SITE[0]},{SPLAT_SITE[1]},100,10,600"
    bounds = (x - half_m, y - half_m, x + half_m, y + half_m)
    return _write(folder, "one", [row], _tiles(data), bounds, model)


def forty_sites(folder: Path, data: Path, model: str = "p1546") -> Path:
    terrain = f"dem = '{data / 'raster-check/dem.tif'}'\nsea = '{data / 'raster-check/sea.tif'}'"
    return _write(folder, "forty", _scattered(40, FORTY_BOUNDS), terrain, FORTY_BOUNDS, model)


def hundred_sites(folder: Path, data: Path) -> Path:
    terrain = _tiles(data) + '\nmissing = "sea"'  # the open ocean has no tile
    return _write(folder, "hundred", _scattered(100, ALL_TILES), terrain, ALL_TILES, "p1546")


def growing(folder: Path, data: Path, times: int) -> Path:
    """Four sites on a square of `times` million pixels."""
    half_m = round(50_000 * times**0.5, -2)
    bounds = (590_000 - half_m, 4_152_000 - half_m, 590_000 + half_m, 4_152_000 + half_m)
    terrain = _tiles(data) + '\nmissing = "sea"'
    return _write(folder, f"growth{times}", _scattered(4, FORTY_BOUNDS), terrain, bounds, "p1546")


def united_kingdom(folder: Path, data: Path) -> Path:
    """Ofcom's whole television list, on SYNTHETIC terrain: hills wherever a site is near."""
    listed = data / "real-inputs/700-plan-clearance.csv"
    sites = read_transmitters(listed).transmitters
    to_grid = Transformer.from_crs(4326, 27700, always_xy=True)
    x, y = to_grid.transform(*np.array([(site.lon, site.lat) for site in sites]).T)
    cell_m, west, north, shape = 200, -60_000, 1_260_000, (6800, 3800)
    rng = np.random.default_rng(1)

    def smooth(values):
        return np.asarray(Image.fromarray(np.float32(values)).resize(shape[::-1], Image.BICUBIC))

    north_km, east_km = np.mgrid[1255:-100:-10, -55:700:10]
    away_km = np.hypot(east_km[..., None] - x / 1e3, north_km[..., None] - y / 1e3).min(axis=-1)
    inland = np.clip((22 - smooth(away_km)) / 12, 0, 1)
    hills = sum(0.6**k * smooth(rng.normal(size=(34 << k, 19 << k))) for k in range(7))
    height_m = smooth(np.clip(190 - east_km / 4 + north_km / 12, 30, None))  # highest north-west
    with rasterio.open(
        folder / "synthetic-uk.tif", "w", "GTiff", shape[1], shape[0], 1, "EPSG:27700",
        Affine(cell_m, 0, west, 0, -cell_m, north), "int16", tiled=True,
    ) as dem:  # fmt: skip
        dem.write(np.ceil(inland * height_m * np.logaddexp(0, 1.3 * hills)).astype("int16"), 1)
    study = folder / "uk.toml"
    study.write_text(
        f"name = 'PSB1 on synthetic terrain'\ntransmitters = '{listed}'\n"
        "[terrain]\ndem = 'synthetic-uk.tif'\ncredit = 'SYNTHETIC terrain'\n"
        "[grid]\ncrs = 'EPSG:27700'\nbounds = [0, 0, 660000, 1220000]\nresolution_m = 500\n"
        "[service]\nnetwork = 'PSB1'\nsystem = 'DVB-T'\n"
    )
    return study
