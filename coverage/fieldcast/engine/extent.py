"""The extent of a job: its grid, stated or chosen, and the transmitters within range of it."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from affine import Affine
from pyproj import CRS
from pyproj.exceptions import CRSError, ProjError

from fieldcast.criteria import Criteria
from fieldcast.engine.fields.models import model_class
from fieldcast.engine.network import Transmissions, frequency_mhz, mast_of
from fieldcast.study import Grid, Study, Transmitter
from fieldcast.study.transmitter import located
from fieldcast_base.errors import InputError, Problem, check_range, raise_problems
from fieldcast_base.text import some
from fieldcast_base.vector_math import Doubles, Flags, Floats
from fieldcast_propagation.p1546 import rows as p1546
from fieldcast_terrain import geodesy
from fieldcast_terrain.geodesy import Places
from fieldcast_terrain.grid import RasterGrid, Window
from fieldcast_terrain.sources.mosaic import Mosaic

MAX_PIXELS = 500_000_000
MAX_SPAN_KM = 4000.0
USUAL_PIXELS = 4_000_000
RESOLUTIONS_M = (100, 200, 250, 500, 1000, 2000)  # Handbook section 4.1 plans on 100 m squares
# Assumptions, which only size a grid that the study leaves out.
RANGES_KM = np.arange(10, 121, 5, dtype=np.float32)
HILL_M = 200.0  # sites in real terrain stand on one
Bounds = tuple[float, float, float, float]


def positions(transmitters: Sequence[Transmitter]) -> Places:
    lon, lat = np.array([(t.lon, t.lat) for t in transmitters]).T
    return lon, lat


class WantedSite(NamedTuple):
    """A wanted transmitter, with the criteria and the study of its service."""

    transmitter: Transmitter
    criteria: Criteria
    study: Study


def choose_grid(
    study: Study, sites: Sequence[WantedSite], trim_to: Mosaic | None, warnings: list[str]
) -> RasterGrid:
    """Return the study's grid. What it leaves out is chosen round the wanted transmitters."""
    wanted = [site.transmitter for site in sites]
    try:
        ranges_km = [_likely_range_km(*site) for site in sites if not study.grid.bounds]
        return grid_round(study.grid, positions(wanted), ranges_km, warnings, trim_to)
    except InputError as error:
        if study.grid.bounds or len(wanted) == 1:
            raise
        lon, lat = positions(wanted)
        away_m, _ = geodesy.distance_and_azimuth(np.median(lon), np.median(lat), lon, lat)
        far = wanted[int(away_m.argmax())]
        reason = (
            f"at lon {far.lon:g}, lat {far.lat:g}, this wanted site is the farthest from the "
            "others; are its coordinates swapped or mistyped?"
        )
        raise_problems([*error.problems, located(Problem(reason, key="lon", value=far.lon), far)])


def grid_round(
    settings: Grid,
    sites: Places,
    ranges_km: Sequence[float],
    warnings: list[str],
    trim_to: Mosaic | None = None,
) -> RasterGrid:
    """Return the grid that is stated, or else one that reaches so far from each of the sites."""
    lon, lat = sites
    if settings.bounds and settings.crs is None:
        raise _refusal("crs", "grid.bounds are given with no grid.crs; add it, such as EPSG:4326")
    centre = geodesy.mean_position(lon, lat)
    crs = geodesy.utm_crs(*centre) if settings.crs is None else parse_crs(settings.crs)
    if settings.bounds:
        bounds = _ordered(settings.bounds, crs)
        _refuse_degrees(bounds, crs, lon, lat)
    else:
        bounds = _round_sites(crs, lon, lat, np.asarray(ranges_km), centre[0])
    unit_m = _unit_m(crs)
    area_m2 = (bounds[2] - bounds[0]) * (bounds[3] - bounds[1]) * unit_m**2
    resolution_m = settings.resolution_m or next(
        (side_m for side_m in RESOLUTIONS_M if area_m2 / side_m**2 <= USUAL_PIXELS),
        RESOLUTIONS_M[-1],
    )
    if not settings.bounds:  # on round coordinates, so that the maps of similar studies line up
        step = resolution_m / unit_m
        west, south, east, north = (round(edge / step) * step for edge in bounds)
        bounds = west, south, max(east, west + step), max(north, south + step)
    grid = _cut_into_pixels(crs, bounds, resolution_m, warnings)
    _check_on_earth(grid)
    if trim_to and not settings.bounds:
        trimmed = _trimmed(grid, trim_to, *grid.finite_cells(lon, lat))
        if trimmed.whole != grid.whole:
            warnings.append(
                "the map stops at the edge of the DEM, short of the wanted network's likely range; "
                "add terrain, or set [grid] bounds"
            )
        return trimmed
    return grid


def _likely_range_km(t: Transmitter, criteria: Criteria, study: Study) -> float:
    """Return where the median field over a plain falls to the minimum field.

    The field is P.1546's, or that of the study's own model where it is higher.
    """
    if effective_m := mast_of(t).effective_heights_m:
        height_m = max(effective_m)
    elif t.height_m is None:
        height_m = t.height_amsl_m or 0
    else:
        height_m = t.height_m + HILL_M * bool(study.terrain.dem)
    zeros, fields_dbuvm = np.zeros_like(RANGES_KM), np.empty_like(RANGES_KM)
    h1_m = zeros + np.float32(height_m)
    h2_m = study.service.receiver_height_m or p1546.RECEIVER_HEIGHT_M
    if study.model.propagation != "p1546":  # in others, a low receiver may lose next to nothing
        h2_m = max(h2_m, p1546.RECEIVER_HEIGHT_M)
    receivers = zeros + p1546.IN_THE_OPEN, zeros + np.float32(h2_m)
    paths = p1546.PathRows(RANGES_KM, zeros, h1_m, zeros, zeros, zeros, *receivers)
    p1546.RowModel(frequency_mhz(t), 50).fill(paths, t.erp_kw, fields_dbuvm)
    own = model_class(study.model.propagation).plain_field_dbuvm(
        RANGES_KM, height_m, frequency_mhz(t)
    )
    fields_dbuvm = np.maximum(fields_dbuvm, own + 10 * math.log10(t.erp_kw))
    reached = int(np.sum(fields_dbuvm > criteria.receiver(frequency_mhz(t)).min_field_dbuvm))
    return float(RANGES_KM[min(reached, RANGES_KM.size - 1)])


class EdgeCheck(NamedTuple):
    """Looks for service at the edge of a grid that the study left to be chosen."""

    grid: RasterGrid
    threshold_percent: float  # the lowest
    dem: Mosaic | None  # if ground that it lacks is an error

    def warnings(self, window: Window, layers: Mapping[str, Floats], inside: Flags) -> list[str]:
        rows, cols = np.ogrid[window.slices]
        last_row, last_col = self.grid.height - 1, self.grid.width - 1
        edge = inside & ((rows == 0) | (rows == last_row) | (cols == 0) | (cols == last_col))
        levels = {"location_probability": self.threshold_percent, "margin": 0}
        if not any((layers[n][edge] >= level).any() for n, level in levels.items() if n in layers):
            return []
        grid = self.grid
        wider = grid.part(grid.whole.grown(math.ceil(min(grid.width, grid.height) / 2)))
        bounds = ", ".join(f"{edge:.10g}" for edge in wider.bounds)
        has_ground = self.dem is None or self.dem.covers(*wider.outline()).all()
        return [
            "service reaches the edge of the map, so areas and people beyond it are not counted. "
            "The map's extent was only estimated; state a wider one under [grid], such as: "
            f"crs = {json.dumps(grid.crs.to_string())}, bounds = [{bounds}]"
            + ("" if has_ground else ". Add terrain for it, or set terrain.missing")
        ]


def _refusal(key: str, reason: str) -> InputError:
    return InputError(Problem(reason, key=f"grid.{key}"))


def parse_crs(name: str | int) -> CRS:
    try:
        crs = CRS.from_user_input(name).to_2d()
        geodesy.reproject(geodesy.WGS84, crs, 0, 0)
    except (CRSError, ProjError):
        raise _refusal(
            "crs", f"grid.crs is {name!r}; allowed: a known CRS, such as EPSG:32631"
        ) from None
    if not (crs.is_geographic or crs.is_projected):
        raise _refusal("crs", f"grid.crs is {name!r}; allowed: a projected or geographic CRS")
    return crs


def _unit_m(crs: CRS) -> float:
    return RasterGrid(crs, Affine.identity(), 1, 1).cell_m


def _ordered(bounds: Bounds, crs: CRS) -> Bounds:
    west, south, east, north = bounds
    if crs.is_geographic and west > 90 and east < -90:  # across the 180° meridian
        east += 360
    if not (west < east and south < north) or (crs.is_geographic and max(north, -south) > 90):
        raise _refusal(
            "bounds",
            f"grid.bounds is {list(bounds)}; allowed: [west, south, east, north] in {crs.name}, "
            "with west under east and south under north",
        )
    return west, south, east, north


def _refuse_degrees(bounds: Bounds, crs: CRS, lon: Doubles, lat: Doubles) -> None:
    """Catch bounds that lie round the sites as degrees, and are far from them in the CRS."""
    west, south, east, north = bounds
    near = (west - 5 < lon) & (lon < east + 5) & (south - 5 < lat) & (lat < north + 5)
    if crs.is_geographic or max(map(abs, bounds)) > 180 or not near.any():
        return
    if np.hypot(*geodesy.reproject(geodesy.WGS84, crs, lon, lat)).min() * _unit_m(crs) > 1e6:
        raise _refusal(
            "bounds",
            f"grid.bounds is {list(bounds)}, which looks like degrees, but grid.crs is {crs.name}; "
            'give the bounds in its units, or set crs = "EPSG:4326"',
        )


def _round_sites(
    crs: CRS, lon: Doubles, lat: Doubles, ranges_km: Doubles, near_lon: float
) -> Bounds:
    rim = geodesy.travel(
        lon[:, None], lat[:, None], np.arange(0, 360, 15), ranges_km[:, None] * 1e3
    )
    x, y = RasterGrid(crs, Affine.identity(), 1, 1).anchored(near_lon, float(lat[0])).project(*rim)
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        raise _refusal(
            "crs", f"the wanted network lies outside what {crs.name} can show; set grid.crs"
        )
    return x.min(), y.min(), x.max(), y.max()


def _cut_into_pixels(
    crs: CRS, bounds: Bounds, resolution_m: float, warnings: list[str]
) -> RasterGrid:
    west, south, east, north = bounds
    side = resolution_m / _unit_m(crs)
    columns, rows = (east - west) / side, (north - south) / side
    if crs.is_geographic:
        columns *= math.cos(math.radians((south + north) / 2))
    if max(columns, 1) * max(rows, 1) > MAX_PIXELS:
        raise _refusal(
            "resolution_m",
            f"the grid has {columns:,.0f} × {rows:,.0f} pixels; allowed: {MAX_PIXELS:,} in all. "
            "Raise grid.resolution_m, or check that grid.bounds are in the units of grid.crs",
        )
    if crs.is_geographic:  # no whole number of metres fits, so the bounds win
        width, height = max(round(columns), 1), max(round(rows), 1)
        transform = Affine((east - west) / width, 0, west, 0, (south - north) / height, north)
        return RasterGrid(crs, transform, width, height)
    width, height = (max(math.ceil(count - 1e-3), 1) for count in (columns, rows))
    if max(abs(width - columns), abs(height - rows)) > 1e-3:
        warnings.append(
            "grid.bounds hold no whole number of pixels, so the map runs on a little east and south"
        )
    return RasterGrid(crs, Affine(side, 0, west, 0, -side, north), width, height)


def _check_on_earth(grid: RasterGrid) -> None:
    lon, lat = grid.outline(5)
    span_m, _ = geodesy.distance_and_azimuth(lon[:, None], lat[:, None], lon, lat)
    if not np.isfinite(span_m).all():
        raise _refusal("bounds", f"grid.bounds lie outside what {grid.crs.name} can show")
    if span_m.max() > MAX_SPAN_KM * 1e3:
        raise _refusal(
            "bounds", f"the grid spans {span_m.max() / 1e3:,.0f} km; allowed: {MAX_SPAN_KM:,.0f} km"
        )


def _trimmed(grid: RasterGrid, dem: Mosaic, site_cols: Doubles, site_rows: Doubles) -> RasterGrid:
    """Peel off the side with the most missing ground until none is left, but keep the sites."""
    cols = np.unique(np.linspace(0, grid.width - 1, 160).round().astype(int))
    rows = np.unique(np.linspace(0, grid.height - 1, 160).round().astype(int))
    missing: Flags = ~dem.covers(*grid.lonlat(*np.meshgrid(cols, rows)))
    while missing.any():
        sides = [missing[0], missing[-1], missing[:, 0], missing[:, -1]]
        worst = int(np.argmax([side.mean() for side in sides]))
        if not sides[worst].any() or min(missing.shape) < 3:
            return grid  # a hole, or no ground at all: the run will name what is missing
        keep = slice(1, None) if worst % 2 == 0 else slice(-1)
        if worst < 2:
            missing, rows = missing[keep], rows[keep]
        else:
            missing, cols = missing[:, keep], cols[keep]
    window = Window(int(rows[0]), int(cols[0]), int(np.ptp(rows)) + 1, int(np.ptp(cols)) + 1)
    slack = round(max(grid.width, grid.height) / 20)
    return grid.part(window) if window.grown(slack).holds(site_cols, site_rows).all() else grid


def distances_km(grid: RasterGrid, lon: Doubles, lat: Doubles) -> Doubles:
    """Return roughly how far places are from the nearest part of a grid."""
    edge = geodesy.earth_centred_m(*grid.outline(33))
    places = geodesy.earth_centred_m(lon, lat)
    chord_m = np.min([np.linalg.norm(places - point[:, None], axis=0) for point in edge.T], axis=0)
    arc_m = (
        2 * geodesy.MEAN_RADIUS_M * np.arcsin(np.minimum(chord_m / (2 * geodesy.MEAN_RADIUS_M), 1))
    )
    return np.where(grid.whole.holds(*grid.finite_cells(lon, lat)), 0, arc_m / 1000)


class RangeCheck(NamedTuple):
    """The enabled transmitters that are within their model's range of a grid, and any warnings."""

    indices: list[int]
    warnings: list[str]
    away_km: Doubles  # from the grid, for every transmitter in the list


def check_range_of(grid: RasterGrid, listed: Transmissions, wanted: Sequence[int]) -> RangeCheck:
    transmitters, (lon, lat) = listed.transmitters, positions(listed.transmitters)
    steady, tropospheric = (model_class(choice.name) for choice in listed.models)
    away_km, enabled = distances_km(grid, lon, lat), np.array([t.enabled for t in transmitters])
    swapped_km = distances_km(grid, lat, np.clip(lon, -90, 90))
    suspects = enabled & (away_km > 200) & (swapped_km < 100) & (np.abs(lon) <= 90)
    names = some(transmitters[index].name for index in np.flatnonzero(suspects).tolist())
    warnings = [f"lon and lat look swapped for: {names}"] if names else []
    range_km = np.full(lon.size, tropospheric.range_km)
    range_km[list(wanted)] = steady.range_km
    too_far = [transmitters[index].name for index in wanted if away_km[index] > steady.range_km]
    beyond = f"over {steady.range_km:g} km from the grid, the range of {steady.name}"
    if len(too_far) == len(wanted):
        reason = f"every wanted transmitter is {beyond}; check lon, lat, grid.crs and grid.bounds"
        raise_problems([Problem(reason, key="grid.bounds"), *warnings])
    if too_far:
        warnings.append(f"these wanted sites are left out, being {beyond}: {some(too_far)}")
    return RangeCheck(np.flatnonzero(enabled & (away_km <= range_km)).tolist(), warnings, away_km)


def check_places(grid: RasterGrid, places: Places, range_km: float) -> bool:
    """Refuse places that are out of range of a grid. Return whether all are on it."""
    check_range("lon", places[0], -180, 180, "degrees")
    check_range("lat", places[1], -90, 90, "degrees")
    away_km = distances_km(grid, *places)
    if away_km[far := away_km.argmax()] > range_km:
        reason = (
            f"the place at lon {places[0][far]:g}, lat {places[1][far]:g} is {away_km[far]:,.0f} "
            "km from the study's grid"
        )
        allowed = f"{range_km:g} km. Are lon and lat swapped?"
        raise InputError(Problem(reason, key="lon", value=places[0][far], allowed=allowed))
    return not away_km.any()
