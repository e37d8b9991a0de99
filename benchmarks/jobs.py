"""The studies that the speed benchmark times."""

import random
from pathlib import Path

from pyproj import Transformer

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


def great_britain(folder: Path, data: Path, model: str = "p1546") -> Path:
    """Ofcom's whole television list on the real terrain, with only the land computed."""
    source = data / "terrain/great-britain"
    text = (source / "study.toml").read_text()
    for file in ("../../real-inputs/700-plan-clearance.csv", "dem.tif", "places.csv"):
        text = text.replace(f'"{file}"', f"'{(source / file).resolve()}'")
    study = folder / f"great-britain-{model}.toml"
    text = text.replace("[grid]", '[grid]\nwithin = "land"')
    study.write_text(f'{text}\n[model]\npropagation = "{model}"\n')
    return study
