"""The rasters that a study's population stands for, and how each is read as people per cell."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldcast_base.errors import InputError, Problem
from fieldcast_base.text import printable, some
from fieldcast_terrain.grid import Window
from fieldcast_terrain.sources.finding import ends_with, files_at, is_vector_geopackage
from fieldcast_terrain.sources.raster_file import RasterFile, opened_raster
from fieldcast_terrain.sources.rasters import RASTER_ENDINGS, open_rasters, raster_members

UNIT_KM2 = {"people": None, "people/km2": 1.0, "people/ha": 0.01}  # by population_unit
_PER = r"(?:/|\b(?:per|par|por|pro|je)\b)\s*"
_LENGTHS = {"km|kilomet[a-zè]+": 1.0, "mi|miles?": 1.609344**2, "m|met(?:re|er)s?": 1e-6}
_DENSITIES = {
    rf"{_PER}(?:(?:sq|square)\.?\s*(?:{unit})\b|(?:{unit})\s*(?:\^|\*\*)?[2²])"
    rf"|\b(?:{unit})\s*(?:\^|\*\*)?[-−⁻][2²]": km2
    for unit, km2 in _LENGTHS.items()
} | {
    rf"{_PER}qkm\b": 1.0,
    rf"{_PER}(?:ha|hectares?)\b|\bha\s*\^?[-−⁻][1¹]": 0.01,
    rf"{_PER}acres?\b": 1.609344**2 / 640,
}
# WorldPop marks densities with "pd" or "pph". Some files of counts are called densities too.
_LIKE_A_DENSITY = re.compile(
    r"dens(?!e)|dichte|km2|km²|sqkm|(?<![a-z])(pd|pph)(?![a-z])", re.IGNORECASE
)
IN_THOUSANDS = re.compile(
    r"thousand|million|millier|tausend|(\b1?[ ,.']?000s?\b|x ?1000)(?! ?(m|met\w+|x)\b)|\(k\)", re.I
)
_UNIT_TAGS = ("units", "unit", "unittype")
_TITLE_TAGS = ("long_name", "title", "description", "tifftag_imagedescription")
_UNDECLARED_NODATA = {kind: np.iinfo(kind).max for kind in ("int16", "uint16", "int32", "uint32")}
_MOST_PEOPLE = 1e10


def population_rasters(entry: Path, warnings: list[str]) -> list[RasterFile]:
    """Open the rasters of a file, a zip, a folder or a glob; none if it is a table or a layer."""
    if not any(map(_is_raster, files_at(entry, RASTER_ENDINGS))):
        return []

    def with_one_band(files: list[RasterFile]) -> list[RasterFile]:
        return [file for file in files if file.bands == 1]

    files = open_rasters([entry], "people", warnings, with_one_band)
    if files[0].bands != 1:
        reason, allowed = f"it has {files[0].bands} bands", "one, of people per cell"
        raise InputError(Problem(reason, files[0].name, allowed=allowed))
    return files


def _is_raster(path: Path) -> bool:
    if ends_with(path, [".zip"]):
        return bool(raster_members(path))
    if ends_with(path, (".tif", ".tiff")):
        return True
    if ends_with(path, (".csv", ".tsv", ".txt")) or is_vector_geopackage(path):
        return False  # GDAL would take a table of points on a lattice for a raster
    try:
        with opened_raster(path):
            return True
    except InputError:
        return False


class PeopleRaster:
    """A population raster, with the unit of its values."""

    def __init__(self, file: RasterFile, stated_unit: str | None) -> None:
        self.file, self.grid = file, file.grid
        with opened_raster(file.path, file.member) as dataset:
            units, titles = _tagged(dataset, _UNIT_TAGS), _tagged(dataset, _TITLE_TAGS)
            self.label = printable(
                next(filter(None, (file.unit, *units, *dataset.descriptions)), "")
            )
            words = " ".join(filter(None, (file.name, self.label, *dataset.descriptions, *titles)))
        # The area that a value is given for, if it is a density.
        self.per_km2 = UNIT_KM2[stated_unit] if stated_unit else _density_km2(self.label)
        is_settled = stated_unit or self.per_km2
        self.may_be_density = not is_settled and bool(_LIKE_A_DENSITY.search(words))

    def people(self, dataset: Any, cells: Window, strict: bool = True) -> NDArray:
        """Read the people in some cells. If not `strict`, an impossible value is 0."""
        values = dataset.read(1, window=cells.slices, masked=True, out_dtype="float64")
        with np.errstate(all="ignore"):
            counts = (values * dataset.scales[0] + dataset.offsets[0]).filled(0)
        counts[np.isnan(counts) | (values.data == dataset.nodata)] = 0
        marker = _UNDECLARED_NODATA.get(dataset.dtypes[0], np.inf)
        wrong = ~((counts >= 0) & (counts < _MOST_PEOPLE)) | (counts == marker)
        if strict and wrong.any():
            row, col = np.argwhere(wrong)[0]
            where = int(cells.row + row + 1), f"column {cells.col + col + 1}"
            allowed = "0 or more, or the file's nodata value"
            raise InputError(
                Problem("", self.file.name, *where, "the count", counts[row, col], allowed)
            )
        counts[wrong] = 0
        if self.per_km2 and counts.any():
            with np.errstate(invalid="ignore"):  # a world map has corners that are off the Earth
                areas_km2 = np.nan_to_num(self.grid.pixel_areas_km2(cells), posinf=0)
            counts *= areas_km2 / self.per_km2
        return counts

    def people_at(self, lon: NDArray, lat: NDArray) -> NDArray:
        """Return the people in the cell that holds each place, and 0 off the raster."""
        cols, rows = np.floor(np.add(self.grid.finite_cells(lon, lat), 0.5)).astype(int)
        held, found = self.grid.whole.holds(cols, rows), np.zeros(cols.shape)
        if not held.any():
            return found
        with opened_raster(self.file.path, self.file.member) as dataset:
            for cells in Window.around(cols[held], rows[held]).overlap(self.grid.whole).split(1024):
                if (here := cells.holds(cols, rows)).any():
                    people = self.people(dataset, cells, strict=False)
                    found[here] = people[rows[here] - cells.row, cols[here] - cells.col]
        return found


def _tagged(dataset: Any, keys: tuple[str, ...]) -> list[str]:
    tags = [*dataset.tags(1).items(), *dataset.tags().items()]
    return [value for key, value in tags if key.lower() in keys]


def _density_km2(unit: str) -> float | None:
    text = unit.lower().replace("_", " ")
    return next((km2 for pattern, km2 in _DENSITIES.items() if re.search(pattern, text)), None)


def unit_warnings(rasters: list[PeopleRaster], stated_unit: str | None) -> Iterator[str]:
    """Say which files were taken for densities, and which may be."""
    dense = [raster for raster in rasters if raster.per_km2 and not stated_unit]
    if dense:
        yield (
            f"{some(raster.file.name for raster in dense)}: the unit is {dense[0].label!r}, so "
            "each density is multiplied by its cell's area; if the values are counts, set "
            'population_unit = "people" under [statistics]'
        )
    if scaled := [raster for raster in rasters if IN_THOUSANDS.search(raster.label)]:
        yield (
            f"{some(raster.file.name for raster in scaled)}: the unit is {scaled[0].label!r}, but "
            "the values are taken as single people; multiply them in a GIS"
        )
    if names := some(raster.file.name for raster in rasters if raster.may_be_density):
        yield (
            f"{names}: the name or description suggests a density, but the values are taken as "
            'people per cell; set population_unit under [statistics] to "people/km2" or '
            '"people/ha", or to "people" to confirm it'
        )
