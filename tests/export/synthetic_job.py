"""A stand-in for the engine's job, whose rasters are given, so that tests know every pixel."""

import hashlib
import math
import random
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from affine import Affine
from pyproj import CRS

from fieldcast.engine import Findings, Tile
from fieldcast.study.settings import Grid, Output, Statistics, Terrain
from fieldcast_terrain.grid import RasterGrid

HOSTILE_NAMES = [
    "<script>window.hacked=1</script>",
    "=1+2",
    "../x",
    'O\'Brien "Hill" & ]]> $x^$',
    "Ζάκυνθος 東京 Москва",
]
_erf = np.vectorize(math.erf)


def make_grid(width=120, height=90, crs="EPSG:32631", west=660_000, north=4_900_000, side=100.0):
    return RasterGrid(CRS(crs), Affine(side, 0, west, 0, -side, north), width, height)


def percent_of(margin_db):
    """Return the probability for a median margin, with a spread of 5.5 dB."""
    at = np.linspace(-40, 40, 8001)
    return np.interp(margin_db, at, 50 + 50 * _erf(at / 5.5 / 2**0.5)).astype(np.float32)


def rough(grid, slope, seed=0):
    """Return noise of unit spread, whose amplitude falls with frequency to the power `slope`."""
    frequency = np.hypot(np.fft.fftfreq(grid.height)[:, None], np.fft.rfftfreq(grid.width))
    frequency[0, 0] = np.inf
    white = np.random.default_rng(seed).normal(size=(grid.height, grid.width))
    noise = np.fft.irfft2(np.fft.rfft2(white) * frequency ** -max(slope, 1e-9), white.shape)
    return noise / (noise.std() or 1)


class SyntheticJob:
    """Wanted sites in a row across the grid, and one interferer: the last name."""

    def __init__(
        self,
        grid=None,
        percent=None,
        names=("West", "East", "Abroad"),
        thresholds=(70.0, 95.0),
        formats=(),
        name="Synthetic study",
        **statistics,
    ):
        self.grid = grid = grid or make_grid()
        self.thresholds_percent = tuple(thresholds)
        self.roles = ["wanted"] * (len(names) - 1) + ["interferer"]
        self.own_warnings = ["An invented warning."]
        self.credits = ["Invented terrain"]
        self.asked = []
        self.tile_files, self.area = [], None
        at = (np.arange(len(names)) + 0.7) / (len(names) + 0.4)
        cols, rows = at * grid.width, (0.5 + 0.25 * np.cos(7 * at)) * grid.height
        sites = [
            SimpleNamespace(
                **{"name": name, "lon": float(lon), "lat": float(lat), "height_m": 50.0},
                **{"erp_kw": 1.0, "frequency_mhz": 650.0, "network": "A", "system": "DVB-T"},
                **{"height_amsl_m": None, "sfn": None, "polarization": "H", "delay_us": 0.0},
            )
            for name, lon, lat in zip(names, *grid.lonlat(cols, rows), strict=True)
        ]
        self.study = SimpleNamespace(
            name=name,
            path=None,
            input_files=(),
            transmitters=sites,
            terrain=Terrain(dem="invented.tif"),
            grid=Grid(),
            output=Output(formats=formats),
            statistics=Statistics(**statistics),
        )
        self.layers = _layers(grid, cols[:-1], rows[:-1], percent, thresholds[-1])
        self.fingerprint = hashlib.sha256(self.layers["location_probability"]).hexdigest()

    def windows(self, layers, threads=None, tile_px=None):
        return list(self.grid.windows(tile_px or 256))

    def tiles(self, layers, threads=None, tile_px=None, windows=None, progress=None):
        self.asked.append(list(layers))
        windows = list(windows or self.windows(layers, threads, tile_px))
        random.Random(1).shuffle(windows)
        for window in windows:
            values = {name: self.layers[name][window.slices] for name in layers}
            yield Tile(window, values, Findings(paths_computed=window.size))

    def input_files(self, findings):
        return [Path(__file__)]

    def warnings(self, findings):
        return self.own_warnings

    def describe(self, findings):
        def value(number, status):
            return {"value": number, "source": "Invented source", "status": status, "setting": "x"}

        return {
            "settings": {"sigma_db": value(5.5, "itu"), "cn_db": value(20, "unverified")},
            "link_budgets": [
                {
                    "frequency_mhz": 650,
                    "min_field_dbuvm": 47.3,
                    "terms": {"noise_figure_db": value(7, "second-hand")},
                }
            ],
            "protection_ratios": [
                {"wanted_mhz": 650, "unwanted_system": "DVB-T", "offset_mhz": 0, "status": "itu"}
                | {"protection_ratio_db": 20, "source": "Invented table", "transmitters": 1}
            ],
            "signals": {"wanted": 2},
            "terrain": {},
        }


def _layers(grid, site_cols, site_rows, percent, highest_percent):
    rows, cols = np.indices((grid.height, grid.width))
    nearest_px, server = np.full(rows.shape, np.inf), np.zeros(rows.shape, np.uint16)
    for index, (col, row) in enumerate(zip(site_cols[:20], site_rows[:20], strict=True), 1):
        distance_px = np.hypot(cols - col, rows - row) + 1
        server[distance_px < nearest_px] = index
        nearest_px = np.minimum(nearest_px, distance_px)
    field = 56 - 35 * np.log10(nearest_px / (0.3 * grid.width)) + 7 * rough(grid, 1.1)
    percent = percent_of(field - 50) if percent is None else np.ascontiguousarray(percent, "f4")
    factor = np.where(percent >= highest_percent, 0, 1 + 4 * cols // grid.width)
    sea = cols < grid.width // 10
    return {
        "location_probability": percent,
        "field_strength": field.astype(np.float32),
        "margin": (field - 59).astype(np.float32),
        "usable_field": (59 + 10 * cols / grid.width).astype(np.float32),
        "best_server": server,
        "worst_interferer": np.where(factor == 3, len(site_cols) + 1, 0).astype(np.uint16),
        "limiting_factor": factor.astype(np.uint8),
        "ground_m": np.where(sea, 0, 500 + grid.width / 3 * rough(grid, 2)).astype(np.float32),
        "sea": sea.astype(np.uint8),
    }
