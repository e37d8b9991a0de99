"""Masts as a list states them and as they stand on the terrain, with checks on their heights."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fieldcast_base.errors import Problem, raise_problems
from fieldcast_base.text import some
from fieldcast_terrain import geodesy
from fieldcast_terrain.sources.mosaic import Mosaic
from fieldcast_terrain.sources.sea import SEA
from fieldcast_terrain.surface.ground import Ground

# An assumption. A DEM's cells round off a summit by some tens of metres.
ALTITUDE_TOLERANCE_M = 50.0


@dataclass(frozen=True)
class Mast:
    """A transmitting antenna's position and heights, as stated. Equal masts share their paths."""

    lon: float
    lat: float
    height_m: float | None = None
    height_amsl_m: float | None = None
    site_altitude_m: float | None = None
    effective_heights_m: tuple[float, ...] | None = None  # at 0, 10 ... 360 degrees
    name: str = field(default="", compare=False)
    origin: Problem = field(default=Problem(), compare=False)  # where a message points to

    def problem(self, reason: str, key: str, **parts: Any) -> Problem:
        return replace(self.origin, reason=reason, key=key, **parts)


@dataclass(frozen=True)
class PlacedMast:
    """A mast on the terrain. It holds all that the paths from the mast depend on."""

    lon: float
    lat: float
    height_m: float  # above ground
    antenna_m: float  # above sea level
    effective_heights_m: tuple[float, ...] | None  # as stated; None to take them from the terrain
    off_dem: bool


def place_masts(
    masts: Sequence[Mast], ground: Ground, dem: Mosaic | None, fallback_m: float
) -> tuple[list[PlacedMast], list[str]]:
    """Set masts on the ground, and return warnings about those that look wrong."""
    lon, lat = np.array([(mast.lon, mast.lat) for mast in masts]).T
    grounds_m, at_sea = ground.height_at_m(lon, lat).tolist(), ground.surface_at(lon, lat) == SEA
    covered = dem.covers(lon, lat) if dem else np.zeros(lon.size, bool)
    placed, problems = [], []
    wet, misfit, buried = [], [], []
    for i, (mast, ground_m) in enumerate(zip(masts, grounds_m, strict=True)):
        effective_m, on_dem = mast.effective_heights_m, covered[i] and not math.isnan(ground_m)
        if effective_m and not on_dem:
            placed.append(_over_a_plain(mast, fallback_m))
            continue
        if math.isnan(ground_m):
            problems.append(_no_ground(mast, dem))
            continue
        height_m = _height_m(mast, ground_m, fallback_m)
        if height_m < -ALTITUDE_TOLERANCE_M and not effective_m:
            allowed = (
                f"above the ground, which is at {ground_m:.0f} m. For a height above ground, "
                "use height_m"
            )
            problems.append(
                mast.problem("", "height_amsl_m", value=mast.height_amsl_m, allowed=allowed)
            )
        elif height_m < 0:
            buried.append(mast.name)
            height_m = fallback_m
        if at_sea[i]:
            wet.append(mast.name)
        stated_m = _stated_altitude_m(mast)
        if on_dem and stated_m is not None and abs(stated_m - ground_m) > ALTITUDE_TOLERANCE_M:
            misfit.append(f"{mast.name} ({stated_m:.0f} m against {ground_m:.0f} m)")
        antenna_m = ground_m + height_m
        placed.append(PlacedMast(mast.lon, mast.lat, height_m, antenna_m, effective_m, False))
    if problems:
        raise_problems(problems)
    warnings = {
        "these sites stand in the sea; check their coordinates": wet,
        "the stated altitude of these sites is far from the DEM's, which is used": misfit,
        f"these antennas are under the DEM's ground, so they are put {fallback_m:g} m above it; "
        "give height_m, or set model.fallback_height_m": buried,
    }
    return placed, [f"{warning}: {some(names)}" for warning, names in warnings.items() if names]


def _mean_effective_m(mast: Mast, fallback_m: float) -> float:
    assert mast.effective_heights_m  # a mast has some height
    return max(float(np.mean(mast.effective_heights_m)), fallback_m)


def _height_m(mast: Mast, ground_m: float, fallback_m: float) -> float:
    if mast.height_m is not None:
        return mast.height_m
    if mast.height_amsl_m is not None:
        return mast.height_amsl_m - ground_m
    return _mean_effective_m(mast, fallback_m)


def _over_a_plain(mast: Mast, fallback_m: float) -> PlacedMast:
    """Place a mast that is off the DEM: its antenna is its effective height above a plain."""
    above_plain_m = _mean_effective_m(mast, fallback_m)
    height_m = above_plain_m if mast.height_m is None else mast.height_m
    antenna_m = mast.height_amsl_m or (
        above_plain_m if mast.site_altitude_m is None else mast.site_altitude_m + height_m
    )
    return PlacedMast(mast.lon, mast.lat, height_m, antenna_m, mast.effective_heights_m, True)


def _stated_altitude_m(mast: Mast) -> float | None:
    if mast.site_altitude_m is None and not (mast.height_m is None or mast.height_amsl_m is None):
        return mast.height_amsl_m - mast.height_m
    return mast.site_altitude_m


def _no_ground(mast: Mast, dem: Mosaic | None) -> Problem:
    lon, lat = mast.lon, mast.lat
    swapped = dem and abs(lon) <= 90 and dem.covers(np.array([lat]), np.array([lon]))[0]
    hint = "lon and lat look swapped; if they are not, " if swapped else ""
    return mast.problem(
        f"the DEM has no ground at {lon:g}, {lat:g} (tile {geodesy.srtm_tile_name(lon, lat)}); "
        f'{hint}add the tile, give the site an effective_height_m, or set terrain.missing to "sea" '
        'or "flat"',
        "terrain.missing",
    )
