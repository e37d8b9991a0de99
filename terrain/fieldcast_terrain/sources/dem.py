"""Opens elevation files as one mosaic of heights in metres."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from fieldcast_base.errors import InputError, Problem, collecting, raise_problems
from fieldcast_base.text import folded, some
from fieldcast_base.vector_math import Floats
from fieldcast_terrain.grid import Window
from fieldcast_terrain.sources.mosaic import Mosaic
from fieldcast_terrain.sources.raster_file import NODATA, RasterFile
from fieldcast_terrain.sources.rasters import open_rasters

METRES_PER_UNIT = {
    **dict.fromkeys(["m", "metre", "metres", "meter", "meters"], 1.0),
    **dict.fromkeys(["ft", "foot", "feet", "internationalfoot"], 0.3048),
    **dict.fromkeys(["usft", "ftus", "footus", "ussurveyfoot", "ussurveyfeet"], 1200 / 3937),
}
LOWEST_M, HIGHEST_M = -11_500, 9_000  # beyond any sea floor or ground
UNDECLARED_NODATA = (-999, -9999, 9999, 32767, 65535)
RELABEL = "correct the file's own unit with `rio edit-info --units ft FILE`"
MOST_SPIKES_SHARE = 0.01  # more impossible heights than this mean a wrong unit, not voids
# The masks and error layers that come with Copernicus, ASTER and ALOS tiles.
AUXILIARY = re.compile(r"_(HEM|WBM|EDM|FLM|NUM|STK|MSK)\.\w+$", re.IGNORECASE)


def open_dem(
    entries: Sequence[Path],
    near_lonlat: tuple[float, float],
    height_unit: str | None = None,
    is_other: Callable[[Path], bool] = lambda path: False,
) -> Mosaic:
    """Open the files of heights. `is_other` knows files that a folder holds for other purposes."""
    warnings: list[str] = []
    problems: list[Problem] = []
    files = open_rasters(entries, "heights", warnings, _like_heights, is_other)
    for file in files:
        with collecting(problems):
            if file.bands > 2 and file.cell_bytes == 1:
                bands = f"{file.path} is a picture, of {file.bands} bands"
                raise InputError(Problem(bands, key="terrain.dem", allowed="heights"))
            _metres_per_unit(file, height_unit)
    if problems:
        raise_problems(problems)

    def read_heights_m(file: RasterFile, window: Window) -> Floats:
        heights_m, scale = file.read(window), _metres_per_unit(file, height_unit)
        if scale == 1 and not file.is_depth and _is_all_plausible(heights_m):
            return heights_m
        heights_m[np.isin(heights_m, UNDECLARED_NODATA)] = NODATA
        if file.is_depth:
            np.subtract(0, heights_m, out=heights_m, where=heights_m != NODATA)
        heights_m *= scale
        spikes = (heights_m > HIGHEST_M) & (heights_m != NODATA)
        if spikes.mean() > MOST_SPIKES_SHARE and np.ptp(heights_m[spikes]) > 0:
            raise InputError(
                f"{file.path} has heights of up to {np.max(heights_m[spikes]):g} m; allowed: "
                f"{HIGHEST_M} m. If it is in feet, "
                + (RELABEL if _stated_scale(file) else 'set terrain.height_unit = "ft"')
            )
        heights_m[spikes | (heights_m < LOWEST_M)] = NODATA
        return heights_m

    if height_unit and (
        names := some(
            f"{file.name} ({file.unit})"
            for file in files
            if abs(_metres_per_unit(file, height_unit) - METRES_PER_UNIT[folded(height_unit)])
            > 0.01
        )
    ):
        warnings.append(
            f'terrain.height_unit is "{height_unit}", but these files state another unit, and are '
            f"read in their own: {names}"
        )
    places = Counter(file.grid.bounds for file in files)
    if twins := [file.name for file in files if places[file.grid.bounds] > 1]:
        warnings.append(
            f"terrain files cover the very same ground, so only one of each is used: {some(twins)}"
        )
    return Mosaic(files, near_lonlat, read_heights_m, warnings)


def _is_all_plausible(heights_m: Floats) -> bool:
    highest_marker_m = max(value for value in UNDECLARED_NODATA if value < 0)
    return bool(heights_m.min() > highest_marker_m and heights_m.max() <= HIGHEST_M)


def _like_heights(files: list[RasterFile]) -> list[RasterFile]:
    return [file for file in files if file.cell_bytes > 1 and not AUXILIARY.search(file.name)]


def _stated_scale(file: RasterFile) -> float | None:
    return METRES_PER_UNIT.get(folded(file.unit))


def _metres_per_unit(file: RasterFile, height_unit: str | None) -> float:
    """A unit that the file states wins. The setting is for files that state none that we know."""
    if scale := _stated_scale(file):
        return scale
    if file.unit.strip() and not height_unit:
        unknown = (
            f"{file.path} has heights in {file.unit!r}; set terrain.height_unit to m, ft or us-ft"
        )
        raise InputError(Problem(unknown, key="terrain.height_unit"))
    return METRES_PER_UNIT[folded(height_unit or "m")]
