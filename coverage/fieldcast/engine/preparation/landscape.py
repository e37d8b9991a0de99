"""A study's [terrain] table, opened: the DEM, the sea and the land cover."""

import functools
import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from fieldcast.study import Study, Transmitter
from fieldcast.study.reading.problems import collecting
from fieldcast_base.errors import InputError, raise_problems
from fieldcast_base.text import some
from fieldcast_propagation.p1546.method import TYPICAL_CLUTTER_M
from fieldcast_terrain import geodesy
from fieldcast_terrain.geodesy import Places
from fieldcast_terrain.sources import land_cover
from fieldcast_terrain.sources.dem import open_dem
from fieldcast_terrain.sources.mosaic import Mosaic
from fieldcast_terrain.sources.sea import open_sea_mask, sea_mask_companions
from fieldcast_terrain.surface.conditioning import GroundRules
from fieldcast_terrain.surface.ground import Ground, load_ground

COPERNICUS_METRES = {"copernicus-90": 90, "copernicus-30": 30}
Progress = Callable[[str, float], None]


def quietly(stage: str, fraction: float) -> None:
    pass


class Landscape:
    def __init__(
        self, study: Study, near_lonlat: tuple[float, float], thorough: bool = False
    ) -> None:
        """If `thorough`, the sea mask is opened now too, so that all problems show together."""
        self.settings = settings = study.terrain
        self._near, self._population = near_lonlat, study.statistics.population
        downloads = [COPERNICUS_METRES.get(str(entry).lower()) for entry in settings.dem]
        self.copernicus_m = min(filter(None, downloads), default=None)
        self.own_dem: Mosaic | None = None
        self.land_cover: land_cover.LandCover | None = None
        problems = []
        if self.copernicus_m and None in downloads:
            problems.append(
                "terrain.dem has both a Copernicus download and files; allowed: one or the other"
            )
        with collecting(problems):
            self.land_cover = self._open_land_cover()
        if isinstance(settings.sea, Path) and not settings.sea.exists():
            problems.append(
                f'terrain.sea is {settings.sea}, which does not exist; allowed: "auto", "none", '
                "or a file"
            )
        elif isinstance(settings.sea, Path) and thorough:
            with collecting(problems):
                open_sea_mask(settings.sea, near_lonlat)
        if settings.dem and not self.copernicus_m:
            with collecting(problems):
                self.own_dem = open_dem(
                    settings.dem, near_lonlat, settings.height_unit, self._is_other
                )
        if problems:
            raise_problems(problems)

    def _is_other(self, path: Path) -> bool:
        """Know the study's other rasters among the terrain."""
        return path == self._population or path in self.overlays

    @functools.cached_property
    def overlays(self) -> list[Path]:
        sea = self.settings.sea
        masks = [sea, *sea_mask_companions(sea)] if isinstance(sea, Path) else []
        return [*masks, *(self.land_cover.files if self.land_cover else [])]

    @property
    def files(self) -> list[Path]:
        """The user's own files, whether or not a run comes to read them."""
        mosaics = (self.own_dem, self.land_cover.mosaic if self.land_cover else None)
        paths = [path for mosaic in mosaics if mosaic for path in mosaic.paths]
        return list(dict.fromkeys([*paths, *self.overlays]))

    @property
    def credits(self) -> list[str]:
        credits = [self.settings.credit] if self.settings.credit else []
        if self.copernicus_m:
            from fieldcast_terrain.sources import copernicus

            credits.append(copernicus.credit(self.copernicus_m))
        return credits

    def load(
        self, receivers: Places, sites: Sequence[Transmitter], progress: Progress
    ) -> tuple[Ground, Mosaic | None]:
        """Read the ground under every path from these sites to within these receivers."""
        settings, dem, ocean, warnings = self.settings, self.own_dem, [], []
        few = (
            receivers[0][:: math.ceil(receivers[0].size / 12)],
            receivers[1][:: math.ceil(receivers[0].size / 12)],
        )
        lines = [geodesy.along_paths(site.lon, site.lat, few, 5) for site in sites]
        paths = (
            np.concatenate([lon for lon, _ in lines]),
            np.concatenate([lat for _, lat in lines]),
        )
        if self.copernicus_m:
            from fieldcast_terrain.sources import copernicus

            tiles = copernicus.fetch(self.copernicus_m, _tiles_under(receivers, sites), progress)
            dem, ocean, warnings = open_dem(tiles.files, self._near), tiles.ocean, tiles.warnings
        progress("Reading terrain", 0)
        rules = GroundRules(
            settings.sea, settings.missing, settings.max_void_km2, settings.min_sea_km2, ocean
        )
        ground = load_ground(dem, rules, receivers, paths)
        ground.warnings += warnings + (dem.warnings if dem else [])
        ground.warnings += self._assumptions(receivers, sites)
        return ground, dem

    def _assumptions(self, receivers: Places, sites: Sequence[Transmitter]) -> list[str]:
        """Say what stands on ground that is only assumed."""
        if self.settings.missing == "error" or not self.own_dem:
            return []
        covered = self.own_dem.covers(*np.array([(site.lon, site.lat) for site in sites]).T)
        off_dem = some(site.name for site, on_dem in zip(sites, covered, strict=True) if not on_dem)
        parts = [] if self.own_dem.covers(*receivers).all() else ["part of the map"]
        parts += [f"these sites: {off_dem}"] if off_dem else []
        assumed = "sea" if self.settings.missing == "sea" else "flat land at 0 m"
        return (
            [f"the DEM ends, and {assumed} is assumed, under {' and '.join(parts)}"]
            if parts
            else []
        )

    def _open_land_cover(self) -> land_cover.LandCover | None:
        path, classes = self.settings.land_cover, self.settings.land_cover_classes
        if (path is None) != (classes is None):
            raise InputError(
                "terrain.land_cover and terrain.land_cover_classes go together; the classes are "
                '"worldcover", "corine", "nlcd", or a table of your own'
            )
        if path is None or classes is None:
            return None
        if isinstance(classes, str):
            areas = land_cover.built_in_areas(classes)
            kinds = {code: _clutter(area) if area else None for code, area in areas.items()}
        else:
            kinds = {code: _clutter(kind.area, kind.height_m) for code, kind in classes.items()}
        return land_cover.LandCover(path, kinds, self._near)


def _clutter(area: str, height_m: float | None = None) -> land_cover.Clutter:
    typical_m = 0.0 if area in ("rural", "sea") else TYPICAL_CLUTTER_M[area.replace("-", "_")]
    return land_cover.Clutter(area, typical_m if height_m is None else height_m)


def _tiles_under(receivers: Places, sites: Sequence[Transmitter]) -> list[tuple[int, int]]:
    corners: set[tuple[int, int]] = set()
    for site in sites:
        longest_m = geodesy.distance_and_azimuth(site.lon, site.lat, *receivers)[0].max()
        points = math.ceil(longest_m / 1000) + 2
        corners.update(
            geodesy.whole_degrees(geodesy.along_paths(site.lon, site.lat, receivers, points))
        )
    return sorted(corners)
