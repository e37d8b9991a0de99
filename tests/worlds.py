"""Small invented worlds for the engine's tests."""

import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import rasterio
from affine import Affine
from pyproj import Transformer

import fieldcast
from exact_profiles import GEOD
from fieldcast.engine import prepare

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
SAMPLE = ROOT / "sample_data"
HOME = (10.0, 50.0)


def away(east_km, north_km, start=HOME):
    azimuth_deg = np.degrees(np.arctan2(east_km, north_km))
    return GEOD.fwd(*start, azimuth_deg, 1000 * np.hypot(east_km, north_km))[:2]


def site(name="A", at=HOME, **columns):
    usual = {"height_m": 150, "erp_kw": 10, "frequency_mhz": 602}
    return fieldcast.Transmitter(name=name, lon=at[0], lat=at[1], **usual | columns)


def square(half_km, resolution_m, centre=HOME):
    crs = f"+proj=aeqd +lon_0={centre[0]} +lat_0={centre[1]} +datum=WGS84"
    half_m = 1000 * half_km
    return {"crs": crs, "bounds": (-half_m, -half_m, half_m, half_m), "resolution_m": resolution_m}


def study(transmitters, grid=None, terrain=None, model=None, **service):
    return fieldcast.Study(
        transmitters=transmitters,
        service={"system": "DVB-T"} | service,
        grid=square(10, 1000) if grid is None else grid,
        terrain=terrain or {"missing": "flat"},
        model=model or {},
    )


def explain(place, *arguments, **keywords):
    """Return what `point` gives, with the signals by name."""
    (result,), _ = prepare(study(*arguments, **keywords)).explain([place[0]], [place[1]])
    return result | {"signals": {signal["name"]: signal for signal in result["signals"]}}


def explain_all(case, lon, lat):
    """Return what `point` gives at each place, and the warnings."""
    job = prepare(case)
    found, terrain = job.explain(lon, lat)
    return found, job.warnings(terrain.findings())


def predict(study, **options):
    """Return the maps, and the warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        maps = fieldcast.predict(study, **options)
    return maps, "\n".join(str(warning.message) for warning in caught)


def pixel_places(maps):
    to_degrees = Transformer.from_crs(maps.rio.crs, 4326, always_xy=True)
    return to_degrees.transform(*np.meshgrid(maps.x, maps.y))


def hills(centre):
    """Return a smooth, steep landscape as a function of longitude and latitude."""

    def heights_m(lon, lat):
        east_km = ((lon - centre[0] + 180) % 360 - 180) * 111.2 * np.cos(np.radians(centre[1]))
        north_km = (lat - centre[1]) * 111.2
        return 400 + 150 * np.sin(east_km / 1.3 + 1) * np.cos(north_km / 1.7) + 4 * north_km

    return heights_m


def write_raster(path, values_at, bounds, shape, crs=4326, tags=None, encode=None, **profile):
    """Write a function of longitude and latitude, sampled at the centres of cells."""
    west, south, east, north = bounds
    transform = Affine((east - west) / shape[1], 0, west, 0, (south - north) / shape[0], north)
    cols, rows = np.meshgrid(np.arange(shape[1]) + 0.5, np.arange(shape[0]) + 0.5)
    x, y = west + cols * transform.a, north + rows * transform.e
    places = Transformer.from_crs(crs or 4326, 4326, always_xy=True).transform(x, y)
    values = np.broadcast_to(values_at(*places), shape)
    profile = {"dtype": "float32", "driver": "GTiff"} | profile
    crs = f"EPSG:{crs}" if isinstance(crs, int) else crs
    with rasterio.open(
        path, "w", width=shape[1], height=shape[0], count=1, crs=crs, transform=transform, **profile
    ) as file:
        file.update_tags(**tags or {})
        file.write(values.astype(profile["dtype"]), 1)
        if encode:
            encode(file)
    return path


def run_cli(*arguments, cwd=None, env=None):
    command = [sys.executable, "-m", "fieldcast", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=280)
