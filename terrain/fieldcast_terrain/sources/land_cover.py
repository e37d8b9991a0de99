"""A land-cover raster as kinds and heights of clutter."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fieldcast_base.errors import InputError, suggestion
from fieldcast_base.text import folded
from fieldcast_base.vector_math import Floats, Integers
from fieldcast_terrain.sources.mosaic import Mosaic
from fieldcast_terrain.sources.raster_file import RasterFile
from fieldcast_terrain.sources.rasters import open_rasters

AREAS = ("rural", "suburban", "urban", "dense-urban", "sea")
UNCLASSIFIED = {"worldcover": (0,), "nlcd": (0, 250), "corine": (0, 48, 49, 50, 255, -128, 999)}


class Clutter(NamedTuple):
    """The kind and the height of the clutter in one class of land cover."""

    area: str
    height_m: float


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


def _like_classes(files: list[RasterFile]) -> list[RasterFile]:
    """Leave out previews and WorldCover's layer of quality and, beside 8-bit codes, a DEM."""
    files = [file for file in files if file.bands == 1 and "inputquality" not in folded(file.name)]
    return [file for file in files if file.cell_bytes == 1] or files


class LandCover:
    """Land-cover rasters, and the clutter that each of their codes stands for."""

    def __init__(
        self, path: Path, classes: Mapping[int, Clutter | None], near_lonlat: tuple[float, float]
    ) -> None:
        """`classes` gives None for a code that means "no data"."""
        warnings: list[str] = []
        files = open_rasters([path], "land cover", warnings, _like_classes)
        self.files = [file.path for file in files]
        self.mosaic = Mosaic(files, near_lonlat, warnings=warnings)
        self._path, self._classes = path, classes
        self.tallest_m = max((kind.height_m for kind in classes.values() if kind), default=0.0)

    def clutter(self, codes: Floats) -> tuple[Integers, Floats]:
        """Return the position in AREAS (-1 for no class) and the height, for the mosaic's cells."""
        present, positions = np.unique(
            np.where(np.isfinite(codes), codes, np.inf), return_inverse=True
        )
        if unknown := [c for c in present.tolist() if c != np.inf and c not in self._classes]:
            raise InputError(
                f"{self._path} has codes that terrain.land_cover_classes lacks: "
                f"{', '.join(f'{code:g}' for code in unknown[:10])}; choose the right map, or "
                "add them"
            )
        classes = [self._classes.get(code) for code in present.tolist()]
        areas = np.array([AREAS.index(kind.area) if kind else -1 for kind in classes], np.int8)
        heights_m = np.array([kind.height_m if kind else 0 for kind in classes], np.float32)
        return areas[positions], heights_m[positions]
