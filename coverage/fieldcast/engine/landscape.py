"""A study's [terrain] table, opened: the DEM, the sea and the land cover."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from fieldcast.study import Terrain, Transmitter
from fieldcast_base.errors import InputError
from fieldcast_propagation.p1546.method import TYPICAL_CLUTTER_M
from fieldcast_terrain import geodesy, land_cover, survey
from fieldcast_terrain.dem import open_dem
from fieldcast_terrain.ground import Ground, load_ground
from fieldcast_terrain.mosaic import Mosaic
from fieldcast_terrain.survey import Places
from fieldcast_terrain.tidying import GroundRules

COPERNICUS_METRES = {"copernicus-90": 90, "copernicus-30": 30}
Progress = Callable[[str, float], None]


def quietly(stage: str, fraction: float) -> None:
    pass


class Landscape:
    def __init__(self, settings: Terrain, near_lonlat: tuple[float, float]) -> None:
        self.settings, self._near = settings, near_lonlat
        names = [str(entry).lower() for entry in settings.dem]
        self._own_entries = [
            e for e, n in zip(settings.dem, names, strict=True) if n not in COPERNICUS_METRES
        ]
        self.copernicus_m = min(
            (COPERNICUS_METRES[n] for n in names if n in COPERNICUS_METRES), default=None
        )
        if self.copernicus_m and self._own_entries:
            raise InputError(
                "terrain.dem has both a Copernicus download and files; allowed: one or the other"
            )
        if isinstance(settings.sea, Path) and not settings.sea.exists():
            raise InputError(
                f'terrain.sea is {settings.sea}, which does not exist; allowed: "auto", "none", '
                "or a file"
            )
        self.own_dem = (
            open_dem(settings.dem, near_lonlat, settings.height_unit) if self._own_entries else None
        )
        self.land_cover = self._open_land_cover()

    @property
    def overlays(self) -> list[Path]:
        sea = [self.settings.sea] if isinstance(self.settings.sea, Path) else []
        if sea and sea[0].suffix.lower() == ".shp":
            sea += [
                path for suffix in (".shx", ".prj") if (path := sea[0].with_suffix(suffix)).exists()
            ]
        return [*sea, *(self.land_cover.files if self.land_cover else [])]

    @property
    def files(self) -> list[Path]:
        """The user's own files, whether or not a run comes to read them."""
        return [*(self.own_dem.paths if self.own_dem else []), *self.overlays]

    @property
    def credits(self) -> list[str]:
        credits = [self.settings.credit] if self.settings.credit else []
        if self.copernicus_m:
            from fieldcast_terrain import copernicus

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
        lines = [survey.along_paths(site.lon, site.lat, few, 5) for site in sites]
        paths = (
            np.concatenate([lon for lon, _ in lines]),
            np.concatenate([lat for _, lat in lines]),
        )
        if self.copernicus_m:
            from fieldcast_terrain import copernicus

            tiles = copernicus.fetch(self.copernicus_m, _tiles_under(receivers, sites), progress)
            dem, ocean, warnings = open_dem(tiles.files, self._near), tiles.ocean, tiles.warnings
        progress("Reading terrain", 0)
        rules = GroundRules(
            settings.sea, settings.missing, settings.max_void_km2, settings.min_sea_km2, ocean
        )
        ground = load_ground(dem, rules, receivers, paths)
        ground.warnings.extend(warnings)
        return ground, dem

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
            survey.whole_degrees(survey.along_paths(site.lon, site.lat, receivers, points))
        )
    return sorted(corners)
