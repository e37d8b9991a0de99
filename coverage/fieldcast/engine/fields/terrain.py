"""The sources of terrain (DEM, sea mask and land cover), and the part of them that paths need."""

import functools
import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fieldcast.engine.fields.cache import FieldCache
from fieldcast.engine.fields.masts import Mast, PlacedMast
from fieldcast_base.errors import InputError, Problem, collecting, raise_problems
from fieldcast_base.progress import Progress
from fieldcast_base.text import some
from fieldcast_propagation.p1546.method import TYPICAL_CLUTTER_M
from fieldcast_terrain import geodesy
from fieldcast_terrain.geodesy import Places
from fieldcast_terrain.paths.sampling import SiteArrays
from fieldcast_terrain.paths.tracer import Tracer
from fieldcast_terrain.sources import land_cover
from fieldcast_terrain.sources.dem import open_dem
from fieldcast_terrain.sources.finding import files_at
from fieldcast_terrain.sources.mosaic import Mosaic
from fieldcast_terrain.sources.rasters import RASTER_ENDINGS
from fieldcast_terrain.sources.sea import SeaMask
from fieldcast_terrain.surface.conditioning import GroundRules
from fieldcast_terrain.surface.ground import Ground, ground_extent, load_ground
from fieldcast_terrain.surface.relief import Relief

COPERNICUS_METRES = {"copernicus-90": 90, "copernicus-30": 30}
LATTICE_BYTES = 2**30  # a mast takes up to 150 kB, and makes its tables again if they do not fit
REFERENCE_HEIGHT_M = 10.0  # of the receiving antenna, unless the study has another
READING = "Reading terrain"


@dataclass(frozen=True)
class TerrainSettings:
    """Where the terrain comes from and how its gaps are treated. The keys are [terrain]'s."""

    dem: Sequence[Path]
    sea: str | Path
    water_level: str
    missing: str
    height_unit: str | None
    max_void_km2: float
    min_sea_km2: float
    credit: str | None
    land_cover: Path | None
    land_cover_classes: str | Mapping[int, Mapping] | None  # each with an area and a height_m
    other_raster: Path | None = None  # it may lie among the DEM's files, and is not terrain


@dataclass(frozen=True)
class ReceiverLayout:
    """Where the receivers will be. It decides how paths are sampled."""

    outline: Places  # every receiver lies within these places
    spacing_m: float = math.inf  # between neighbours; infinite if they are scattered
    height_m: float = REFERENCE_HEIGHT_M


class PathTerrain:
    """The ground under some paths, read into memory. It serves any mast that stands on it."""

    def __init__(
        self,
        key: str,
        ground: Ground,
        dem: Mosaic | None,
        cover: land_cover.LandCover | None,
        layout: ReceiverLayout,
    ) -> None:
        self.key = key  # a hash of all that this terrain depends on
        self.ground, self.dem, self.land_cover, self.layout = ground, dem, cover, layout
        self.tracer = Tracer(ground, layout.spacing_m, layout.height_m)
        self.overlays = FieldCache(math.inf)  # for rasters that a model derives from the terrain
        self._lattices = FieldCache(LATTICE_BYTES)

    @functools.cached_property
    def relief(self) -> Relief:
        return Relief(self.ground)

    def lattice(self, mast: PlacedMast) -> SiteArrays:
        """Return the map from a mast's own plane to the DEM's cells."""
        place = mast.lon, mast.lat, mast.antenna_m, mast.off_dem
        return self._lattices.get(place, lambda: self.tracer.site(*place, self.layout.outline))


class TerrainSources:
    """The DEM, the sea mask and the land cover: opened and checked, with no cell read yet."""

    def __init__(
        self, settings: TerrainSettings, near_lonlat: tuple[float, float], thorough: bool = False
    ) -> None:
        """If `thorough`, the sea mask is read now too, so that all problems show together."""
        self.settings, self._near = settings, near_lonlat
        downloads = [COPERNICUS_METRES.get(str(entry).lower()) for entry in settings.dem]
        self.copernicus_m = min(filter(None, downloads), default=None)
        self.own_dem: Mosaic | None = None
        self.land_cover: land_cover.LandCover | None = None
        self.sea_mask: SeaMask | None = None
        self._downloaded_m: set[int] = set()  # the Copernicus products that were read
        self._loaded: dict[str, PathTerrain] = {}
        self.terrains_kept = 2  # that of a study, and that of its last variation
        problems = []
        if self.copernicus_m and None in downloads:
            both = "terrain.dem has both a Copernicus download and files"
            problems.append(Problem(both, key="terrain.dem", allowed="one or the other"))
        with collecting(problems):
            self.land_cover = self._open_land_cover()
        if isinstance(settings.sea, Path):
            with collecting(problems):
                self.sea_mask = SeaMask(settings.sea, near_lonlat)
                if thorough:
                    self.sea_mask.check()
        if settings.dem and not self.copernicus_m:
            with collecting(problems):
                self.own_dem = open_dem(
                    settings.dem, near_lonlat, settings.height_unit, self._is_not_terrain
                )
        if problems:
            raise_problems(problems)

    def _is_not_terrain(self, path: Path) -> bool:
        return path in self._other_rasters or path in self.overlay_files

    @functools.cached_property
    def _other_rasters(self) -> set[Path]:
        entry = self.settings.other_raster
        return set(files_at(entry, RASTER_ENDINGS)) if entry else set()

    @functools.cached_property
    def overlay_files(self) -> list[Path]:
        """The files of the sea mask and the land cover."""
        return [file for part in (self.sea_mask, self.land_cover) if part for file in part.files]

    @property
    def files(self) -> list[Path]:
        """The user's own files, whether or not a run comes to read them."""
        mosaics = (self.own_dem, self.land_cover.mosaic if self.land_cover else None)
        paths = [path for mosaic in mosaics if mosaic for path in mosaic.paths]
        return list(dict.fromkeys([*paths, *self.overlay_files]))

    @functools.cached_property
    def _content(self) -> str:
        return ascii((self.settings, file_stamps(self.files)))

    @property
    def credits(self) -> list[str]:
        credits = [self.settings.credit] if self.settings.credit else []
        if self.copernicus_m:
            from fieldcast_terrain.sources import copernicus

            credits += map(copernicus.credit, sorted(self._downloaded_m or {self.copernicus_m}))
        return credits

    def load(
        self, layout: ReceiverLayout, masts: Sequence[Mast], progress: Progress
    ) -> PathTerrain:
        """Read the ground under every path from these masts, unless the same was just read."""
        settings, outline = self.settings, layout.outline
        dem, ocean, warnings, corners = self.own_dem, [], [], []
        if self.copernicus_m:
            from fieldcast_terrain.sources import copernicus

            corners = _tiles_under(outline, masts)
            tiles = copernicus.fetch(self.copernicus_m, corners, progress)
            dem, ocean, warnings = open_dem(tiles.files, self._near), tiles.ocean, tiles.warnings
            self._downloaded_m |= tiles.metres
        progress(READING, 0)
        rules = GroundRules(
            settings.sea,
            settings.missing,
            settings.max_void_km2,
            settings.min_sea_km2,
            ocean,
            settings.water_level,
        )
        extent = ground_extent(dem, rules, outline, places_on_paths(masts, outline))
        sampling = layout.spacing_m, layout.height_m, np.array(outline).tobytes()
        key = hashlib.sha256(
            ascii((self._content, corners, warnings, extent.key, sampling)).encode()
        ).hexdigest()
        if not (terrain := self._loaded.pop(key, None)):
            ground = load_ground(
                dem, self.sea_mask, rules, extent, lambda share: progress(READING, share)
            )
            ground.warnings += warnings + (dem.warnings if dem else [])
            ground.warnings += self.sea_mask.check() if self.sea_mask else []
            ground.warnings += self.land_cover.mosaic.warnings if self.land_cover else []
            terrain = PathTerrain(key, ground, dem, self.land_cover, layout)
        self._loaded = dict([*self._loaded.items(), (key, terrain)][-self.terrains_kept :])
        return terrain

    def assumed_ground(self, outline: Places, masts: Sequence[Mast]) -> list[str]:
        """Return a warning about whatever stands on ground that is only assumed."""
        if not self.settings.dem and self.settings.missing != "flat":
            return [
                "the study has no terrain, so the Earth is taken as flat, at 0 m; set dem under "
                '[terrain] to your files or to "copernicus-90", or missing = "flat" to confirm it'
            ]
        if self.settings.missing == "error" or not self.own_dem:
            return []
        covered = self.own_dem.covers(*np.array([(mast.lon, mast.lat) for mast in masts]).T)
        off_dem = some(mast.name for mast, on_dem in zip(masts, covered, strict=True) if not on_dem)
        parts = [] if self.own_dem.covers(*outline).all() else ["part of the map"]
        parts += [f"these sites: {off_dem}"] if off_dem else []
        assumed = "sea" if self.settings.missing == "sea" else "flat land at 0 m"
        warning = f"the DEM ends, and {assumed} is assumed, under {' and '.join(parts)}"
        return [warning] if parts else []

    def _open_land_cover(self) -> land_cover.LandCover | None:
        path, classes = self.settings.land_cover, self.settings.land_cover_classes
        if (path is None) != (classes is None):
            reason = (
                "terrain.land_cover and terrain.land_cover_classes go together; the classes are "
                '"worldcover", "corine", "nlcd", or a table of your own'
            )
            missing = "terrain.land_cover_classes" if path else "terrain.land_cover"
            raise InputError(Problem(reason, key=missing))
        if path is None or classes is None:
            return None
        if isinstance(classes, str):
            areas = land_cover.built_in_areas(classes)
            kinds = {code: _clutter(area) if area else None for code, area in areas.items()}
        else:
            kinds = {code: _clutter(**kind) for code, kind in classes.items()}
        return land_cover.LandCover(path, kinds, self._near)


def file_stamps(files: Iterable[Path]) -> dict[str, tuple[int, int]]:
    """Return the size and the time of change, in nanoseconds, of each file that exists."""
    found = {str(file): file.stat() for file in files if file.exists()}
    return {file: (status.st_size, status.st_mtime_ns) for file, status in found.items()}


def places_on_paths(masts: Iterable[Mast], outline: Places) -> Places:
    """Return a few places along the paths from each mast to a few points of an outline."""
    every = math.ceil(outline[0].size / 12)
    ends = outline[0][::every], outline[1][::every]
    sites = dict.fromkeys((mast.lon, mast.lat) for mast in masts)
    lon, lat = np.concatenate([geodesy.along_paths(*site, ends, 5) for site in sites], axis=1)
    return lon.ravel(), lat.ravel()


def _clutter(area: str, height_m: float | None = None) -> land_cover.Clutter:
    typical_m = 0.0 if area in ("rural", "sea") else TYPICAL_CLUTTER_M[area.replace("-", "_")]
    return land_cover.Clutter(area, typical_m if height_m is None else height_m)


def _tiles_under(outline: Places, masts: Sequence[Mast]) -> list[tuple[int, int]]:
    corners: set[tuple[int, int]] = set()
    for site in {(mast.lon, mast.lat) for mast in masts}:
        longest_m = geodesy.distance_and_azimuth(*site, *outline)[0].max()
        points = math.ceil(longest_m / 1000) + 2
        corners.update(geodesy.whole_degrees(geodesy.along_paths(*site, outline, points)))
    return sorted(corners)
