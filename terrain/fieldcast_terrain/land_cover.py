"""A land-cover raster as the height of the clutter round each receiver."""

import csv
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fieldcast_base.errors import InputError, suggestion
from fieldcast_base.names import folded
from fieldcast_base.vector_math import Floats
from fieldcast_terrain.grid import Grid, Window
from fieldcast_terrain.mosaic import Mosaic
from fieldcast_terrain.raster_file import RasterFile, find_files

OPEN = -1.0
UNCLASSIFIED = {"worldcover": (0,), "nlcd": (0, 250), "corine": (0, 48, 49, 50, 255, -128, 999)}


def built_in_areas(scheme: str) -> dict[int, str | None]:
    """Return each code's surroundings; None for the scheme's own "no data"."""
    name = folded(scheme).removeprefix("esa")
    if name not in UNCLASSIFIED:
        raise InputError(
            f"terrain.land_cover_classes is {scheme!r}; {suggestion(name, UNCLASSIFIED)}"
        )
    areas: dict[int, str | None] = dict.fromkeys(UNCLASSIFIED[name])
    with Path(__file__).with_name("land_cover.csv").open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(line for line in file if not line.startswith("#")):
            if row["scheme"] == name:
                areas |= dict.fromkeys(map(int, row["codes"].split()), row["area"])
    return areas


class LandCover:
    def __init__(
        self, path: Path, heights_m: Mapping[int, float], near_lonlat: tuple[float, float]
    ) -> None:
        """`heights_m` holds each code's clutter height: OPEN for none, NaN for "no data"."""
        self.files = find_files([path])
        self._path, self._heights_m = path, heights_m
        self._mosaic = Mosaic([RasterFile.open(file) for file in self.files], near_lonlat)

    def clutter_heights_m(self, grid: Grid, window: Window) -> Floats:
        """Return the height at each pixel centre, flat; NaN where the raster has no class."""
        codes = self._mosaic.read(grid, window, nearest=True).ravel()
        present, positions = np.unique(
            np.where(np.isfinite(codes), codes, np.inf), return_inverse=True
        )
        unknown = [
            code for code in present.tolist() if code != np.inf and code not in self._heights_m
        ]
        if unknown:
            raise InputError(
                f"{self._path} has codes that terrain.land_cover_classes lacks: "
                f"{', '.join(f'{code:g}' for code in unknown[:10])}; choose the right map, or "
                "add them"
            )
        heights_m = [self._heights_m.get(code, np.nan) for code in present.tolist()]
        return np.array(heights_m, np.float32)[positions]
