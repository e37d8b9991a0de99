"""Elevation files as one surface, in metres."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fieldcast_base.errors import InputError, raise_problems
from fieldcast_base.names import folded
from fieldcast_base.vector_math import Floats
from fieldcast_terrain.grid import Window
from fieldcast_terrain.mosaic import Mosaic
from fieldcast_terrain.raster_file import NODATA, RasterFile, find_files

METRES_PER_UNIT = {
    **dict.fromkeys(["", "m", "metre", "metres", "meter", "meters"], 1.0),
    **dict.fromkeys(["ft", "foot", "feet", "internationalfoot"], 0.3048),
    **dict.fromkeys(["usft", "ftus", "footus", "ussurveyfoot", "ussurveyfeet"], 1200 / 3937),
}
LOWEST_M, HIGHEST_M = -11_500, 9_000  # beyond any ground or sea floor
UNDECLARED_NODATA = (-9999, 32767, 65535)  # as are all values under LOWEST_M


def open_dem(
    entries: Sequence[Path], near_lonlat: tuple[float, float], height_unit: str | None = None
) -> Mosaic:
    files, problems = [], []
    for path in find_files(entries):
        try:
            files.append(RasterFile.open(path))
            _metres_per_unit(files[-1], height_unit)
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise_problems(problems)

    def read_heights_m(file: RasterFile, window: Window) -> Floats:
        heights_m, scale = file.read(window), _metres_per_unit(file, height_unit)
        absent = heights_m < LOWEST_M / scale
        for marker in UNDECLARED_NODATA:
            absent |= heights_m == marker
        heights_m[absent] = NODATA
        heights_m *= scale
        impossible = (heights_m > HIGHEST_M) & (heights_m != NODATA)
        if impossible.any():
            raise InputError(
                f"{file.path} has a height of {np.max(heights_m[impossible]):g} m; allowed: up to "
                f"{HIGHEST_M} m. Set terrain.height_unit if it is in feet, or declare its "
                "nodata value"
            )
        return heights_m

    return Mosaic(files, near_lonlat, read_heights_m)


def _metres_per_unit(file: RasterFile, height_unit: str | None) -> float:
    unit = folded(height_unit or file.unit)
    if unit not in METRES_PER_UNIT:
        raise InputError(
            f"{file.path} has heights in {file.unit!r}; set terrain.height_unit to m, ft or us-ft"
        )
    return METRES_PER_UNIT[unit]
