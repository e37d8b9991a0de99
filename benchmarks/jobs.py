"""The studies that the speed benchmark times."""

import random
from pathlib import Path

from pyproj import Transformer

SPLAT_SITE = (-122.2217, 37.8833)  # Vollmer Peak
RADIUS_KM = 54
FORTY_BOUNDS = (520_000, 4_140_000, 620_000, 4_240_000)
HEADER = "name,network,lon,lat,height_m,erp_kw,frequency_mhz"
TO_UTM = Transformer.from_crs(4326, 32610, always_xy=True)


def _write(folder: Path, name: str, rows: list[str], terrain: str, bounds) -> Path:
    (folder / f"{name}.csv").write_text("\n".join([HEADER, *rows]) + "\n")
    study = folder / f"{name}.toml"
    study.write_text(
        f'transmitters = "{name}.csv"\n[terrain]\n{terrain}\n'
        f'[grid]\ncrs = "EPSG:32610"\nbounds = {list(bounds)}\nresolution_m = 100\n'
        '[service]\nnetwork = "A"\nsystem = "DVB-T"\n'
    )
    return study


def one_site(folder: Path, data: Path) -> tuple[Path, int]:
    """SPLAT!'s own job, over the square round its circle. Returns the study and its paths."""
    x, y = (round(value, -2) for value in TO_UTM.transform(*SPLAT_SITE))
    half_m = RADIUS_KM * 1000
    row = f"Vollmer,A,{SPLAT_SITE[0]},{SPLAT_SITE[1]},100,10,600"
    terrain = f"dem = '{data / 'terrain/san-francisco-bay/*.hgt.zip'}'"
    bounds = (x - half_m, y - half_m, x + half_m, y + half_m)
    return _write(folder, "one", [row], terrain, bounds), (2 * half_m // 100) ** 2


def forty_sites(folder: Path, data: Path) -> tuple[Path, int]:
    """Twenty SFN sites and twenty co-channel interferers, at seeded random places."""
    rng, rows = random.Random(1546), []
    west, south, east, north = FORTY_BOUNDS
    for number in range(40):
        x, y = rng.uniform(west, east), rng.uniform(south, north)
        lon, lat = TO_UTM.transform(x, y, direction="INVERSE")
        network, erp_kw = ("A", 10) if number < 20 else ("B", 0.1)
        rows.append(f"Site {number},{network},{lon:.5f},{lat:.5f},100,{erp_kw},602")
    terrain = f"dem = '{data / 'raster-check/dem.tif'}'\nsea = '{data / 'raster-check/sea.tif'}'"
    return _write(folder, "forty", rows, terrain, FORTY_BOUNDS), 40 * 1000 * 1000
