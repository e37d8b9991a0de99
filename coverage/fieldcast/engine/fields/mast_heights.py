"""Warnings about masts whose heights do not fit the terrain. The thresholds are assumptions."""

from collections.abc import Sequence

import numpy as np

from fieldcast.engine.fields.masts import ALTITUDE_TOLERANCE_M, Mast, PlacedMast
from fieldcast_base.text import some
from fieldcast_terrain import geodesy
from fieldcast_terrain.sources.mosaic import Mosaic
from fieldcast_terrain.surface.ground import Ground

TALLEST_MAST_M = 650.0  # the tallest broadcast masts are a little over 600 m
_AZIMUTHS_DEG = np.arange(0.0, 360, 10)[:, None]
_DISTANCES_M = np.linspace(3000, 15_000, 13)  # ITU-R P.1546-6, Annex 5, section 3

_TOO_TALL = (
    "by their height_amsl_m, these antennas are higher above the ground than any mast; check the "
    "unit and the coordinates, or give height_m"
)
_NO_DEM = (
    "there is no terrain under these sites, so their whole height_amsl_m counts as mast; add a "
    "DEM, or give height_m or effective_height_m"
)
_AS_ALTITUDE = (
    "height_m is above the ground, but for these sites it is close to the ground's own altitude; "
    "if it is that, give it as site_altitude_m, and the antenna's height as height_m"
)
_EFFECTIVE = (
    "the stated effective height of these sites is used, but is far from what the terrain gives; "
    'to use the terrain, leave it out, or give the list columns = { effective_height_m = "" }, '
    "or likewise effective_heights_m"
)


def height_warnings(
    masts: Sequence[Mast], placed: Sequence[PlacedMast], ground: Ground, dem: Mosaic | None
) -> list[str]:
    found: dict[str, list[str]] = {_TOO_TALL: [], _NO_DEM: [], _AS_ALTITUDE: [], _EFFECTIVE: []}
    lon, lat = np.array([(mast.lon, mast.lat) for mast in masts]).T
    covered = dem.covers(lon, lat) if dem else np.zeros(lon.size, bool)
    for mast, at, on_dem in zip(masts, placed, covered, strict=True):
        if at.off_dem:
            continue
        ground_m = at.antenna_m - at.height_m
        if mast.height_m is None:
            if mast.height_amsl_m is not None and at.height_m > TALLEST_MAST_M:
                found[_TOO_TALL if on_dem else _NO_DEM].append(f"{mast.name} ({at.height_m:.0f} m)")
        elif _is_like_altitude(mast, ground_m):
            found[_AS_ALTITUDE].append(f"{mast.name} ({at.height_m:.0f} m on {ground_m:.0f} m)")
        has_height = mast.height_m is not None or mast.height_amsl_m is not None
        if dem and has_height and (misfit := _effective_misfit(at, ground, dem)):
            found[_EFFECTIVE].append(f"{mast.name} ({misfit})")
    return [f"{warning}: {some(names)}" for warning, names in found.items() if names]


def _is_like_altitude(mast: Mast, ground_m: float) -> bool:
    if mast.site_altitude_m is not None or mast.height_amsl_m is not None:
        return False  # the list tells the two apart
    return ground_m > 150 and abs((mast.height_m or 0) - ground_m) < 10 + 0.02 * ground_m


def _effective_misfit(mast: PlacedMast, ground: Ground, dem: Mosaic) -> str:
    """Compare stated effective heights with the terrain's, on the bearings that have ground."""
    if not mast.effective_heights_m:
        return ""
    lon, lat = map(np.ravel, geodesy.travel(mast.lon, mast.lat, _AZIMUTHS_DEG, _DISTANCES_M))
    grounds_m = np.where(dem.covers(lon, lat), ground.height_at_m(lon, lat), np.nan)
    terrain_m = mast.antenna_m - grounds_m.reshape(36, -1).mean(axis=1)
    known, stated_m = np.isfinite(terrain_m), np.array(mast.effective_heights_m[:36])
    is_one_value = np.ptp(stated_m) == 0
    if known.sum() < (18 if is_one_value else 4):
        return ""
    stated_m, terrain_m = stated_m[known].mean(), terrain_m[known]
    low_m = high_m = mean_m = terrain_m.mean()
    if is_one_value:  # it may be the greatest of all bearings, or owe much to those not seen
        low_m, high_m = mean_m if known.all() else terrain_m.min(), terrain_m.max()
    tolerance_m = max(ALTITUDE_TOLERANCE_M, 0.3 * abs(mean_m))
    if low_m - tolerance_m <= stated_m <= high_m + tolerance_m:
        return ""
    return f"{stated_m:.0f} m against {mean_m:.0f} m"
