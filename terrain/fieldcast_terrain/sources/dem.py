"""Opens elevation files as one mosaic of heights in metres."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from fieldcast_base.errors import InputError, raise_problems
from fieldcast_base.text import folded, some
from fieldcast_base.vector_math import Floats
from fieldcast_terrain.grid import Window
from fieldcast_terrain.sources.mosaic import Mosaic
from fieldcast_terrain.sources.raster_file import NODATA, RasterFile, find_files

METRES_PER_UNIT = {
    **dict.fromkeys(["", "m", "metre", "metres", "meter", "meters"], 1.0),
    **dict.fromkeys(["ft", "foot", "feet", "internationalfoot"], 0.3048),
    **dict.fromkeys(["usft", "ftus", "footus", "ussurveyfoot", "ussurveyfeet"], 1200 / 3937),
}
LOWEST_M, HIGHEST_M = -11_500, 9_000  # beyond any sea floor or ground
UNDECLARED_NODATA = (-999, -9999, 9999, 32767, 65535)
MOST_SPIKES_SHARE = 0.01  # more impossible heights than this mean a wrong unit, not voids
# The masks and error layers that come with Copernicus, ASTER and ALOS tiles.
AUXILIARY = re.compile(r"_(HEM|WBM|EDM|FLM|NUM|STK|MSK)$", re.IGNORECASE)


def open_dem(
    entries: Sequence[Path],
    near_lonlat: tuple[float, float],
    height_unit: str | None = None,
    is_other: Callable[[Path], bool] = lambda path: False,
) -> Mosaic:
    """Open the files of heights. `is_other` knows files that a folder holds for other purposes."""
    files, left_out, problems = [], [], []
    for path in find_files(entries):
        named = path in entries
        if not named and is_other(path):
            continue
        try:
            file = RasterFile.open(path)
            if file.is_result and not named:
                continue
            is_picture = file.bands > 2 and file.cell_bytes == 1
            if named and is_picture:
                raise InputError(f"{path} is a picture, of {file.bands} bands; allowed: heights")
            if not named and (file.cell_bytes == 1 or AUXILIARY.search(path.stem)):
                left_out.append(path.name)
                continue
            _metres_per_unit(file, height_unit)
            files.append(file)
        except InputError as error:
            problems.append(str(error))
    doubt = f"look like classes, masks or pictures, not heights, and are left out: {some(left_out)}"
    if entries and not (files or problems):
        problems.append(
            f"terrain.dem has no file of heights{f'; these {doubt}' if left_out else ''}"
        )
    if problems:
        raise_problems(problems)

    def read_heights_m(file: RasterFile, window: Window) -> Floats:
        heights_m, scale = file.read(window), _metres_per_unit(file, height_unit)
        heights_m[np.isin(heights_m, UNDECLARED_NODATA)] = NODATA
        heights_m *= scale
        spikes = (heights_m > HIGHEST_M) & (heights_m != NODATA)
        if spikes.mean() > MOST_SPIKES_SHARE and np.ptp(heights_m[spikes]) > 0:
            raise InputError(
                f"{file.path} has heights of up to {np.max(heights_m[spikes]):g} m; allowed: "
                f"{HIGHEST_M} m. Set terrain.height_unit if it is in feet"
            )
        heights_m[spikes | (heights_m < LOWEST_M)] = NODATA
        return heights_m

    mosaic = Mosaic(files, near_lonlat, read_heights_m)
    if left_out:
        mosaic.warnings.append(f"some files among the terrain {doubt}")
    places = Counter(file.grid.bounds for file in files)
    if twins := [file.path.name for file in files if places[file.grid.bounds] > 1]:
        mosaic.warnings.append(
            f"terrain files cover the very same ground, so only one of each is used: {some(twins)}"
        )
    return mosaic


def _metres_per_unit(file: RasterFile, height_unit: str | None) -> float:
    unit = folded(height_unit or file.unit)
    if unit not in METRES_PER_UNIT:
        raise InputError(
            f"{file.path} has heights in {file.unit!r}; set terrain.height_unit to m, ft or us-ft"
        )
    return METRES_PER_UNIT[unit]
