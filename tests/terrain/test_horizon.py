"""The short cuts of the tracer against plain loops over every step."""

import numpy as np
import pytest
from affine import Affine
from pyproj import CRS

from fieldcast_terrain import geodesy
from fieldcast_terrain.grid import PixelSubset, RasterGrid, Window
from fieldcast_terrain.paths import sampling
from fieldcast_terrain.paths.path_ends import trace_ends
from fieldcast_terrain.paths.tracer import Receivers, Tracer
from fieldcast_terrain.surface.ground import Ground

STEPS, ROWS = 700, 41
LON, LAT, MAST_M = 10.0, 50.0, 300.0
PLANE = CRS(f"+proj=aeqd +lon_0={LON} +lat_0={LAT} +datum=WGS84")
GRID = RasterGrid(PLANE, Affine(100, 0, -50, 0, -100, 50 * ROWS), STEPS, ROWS)
RADIALS_M, WHOLE_PATHS_M = 100, 500  # spacings of receivers
ROUGH_M = np.cumsum(np.random.default_rng(1).normal(0, 15, STEPS))
SHAPES_M = {
    "rough": ROUGH_M,
    "level": ROUGH_M * 0,
    "terraces": ROUGH_M.round(-2),
    "dome": -((np.arange(STEPS) - 350.0) ** 2) / 200,
}


def tracing(heights_m, at_sea=False, spacing_m=RADIALS_M):
    """Return a function that traces from a site, over ground whose column is the step from it."""
    heights_m, surface = (np.broadcast_to(v, (ROWS, STEPS)) for v in (heights_m, at_sea))
    ground = Ground(GRID, heights_m.astype("f4", "C"), GRID, surface.astype("u1", "C"))
    ground.has_sea = bool(surface.any())
    tracer = Tracer(ground, spacing_m, 10)
    site = tracer.site(LON, LAT, MAST_M, False, GRID.outline())

    def trace(where):
        receivers = Receivers(tracer, where)
        return trace_ends(receivers, site, receivers.locate(site))

    return trace


def due_east(steps):
    """Return places 0.1 m short of some steps, so that each path has just that many."""
    return GRID.lonlat(steps - 1e-3, ROWS // 2)


@pytest.mark.parametrize("shape", SHAPES_M)
@pytest.mark.parametrize("spacing_m", [RADIALS_M, WHOLE_PATHS_M])
@pytest.mark.parametrize("first", [12, 300])
def test_the_steepest_ground_is_found(shape, spacing_m, first):
    heights_m, steps = SHAPES_M[shape], np.arange(first, first + 259)
    ends = tracing(heights_m, spacing_m=spacing_m)(due_east(steps))
    expected = [
        max(
            (heights_m[step - back] - heights_m[step] - 10) / (100 * back)
            for back in range(1, min(step, 160) + 1)
        )
        for step in steps
    ]
    slopes = np.tan(np.radians(ends.receiver_clearance_deg))
    # The places' 0.1 m changes the slope of the next step by up to a thousandth of a terrace.
    assert slopes == pytest.approx(expected, abs=7e-5 + np.abs(np.diff(heights_m, 2)).max() / 9e4)


def test_the_site_has_the_mean_height_and_horizon_of_its_profile():
    steps = np.r_[10:150:5, 151:260:3]
    ends = tracing(ROUGH_M)(due_east(steps))
    for step, mean_m, angle_deg in zip(steps, *ends[1:3], strict=True):
        # Steps are a hair under 100 m, so the 30th of a long path falls short of 3 km.
        window_m = ROUGH_M[step // 5 : step + 1] if step < 150 else ROUGH_M[31:151]
        assert mean_m == pytest.approx(
            MAST_M - np.trapezoid(window_m) / (window_m.size - 1), abs=0.02
        )
        seen = np.arange(1, min(step, 150) + 1)
        slope = np.max((ROUGH_M[seen] - MAST_M) / (100 * seen))
        assert angle_deg == pytest.approx(np.degrees(np.arctan(slope)), abs=1e-3)


@pytest.mark.parametrize("run_steps", [1, 140])  # islands everywhere, and open sea or land
def test_sea_is_counted_alike_from_the_site_and_from_segments(run_steps):
    at_sea = np.repeat(np.random.default_rng(2).random(STEPS) < 0.4, run_steps)[:STEPS]
    at_sea[0] = True
    trace = tracing(0, at_sea)
    for steps in (np.arange(600, 650), np.arange(256, 300), np.arange(1, 650)):
        expected_km = [np.trapezoid(at_sea[: step + 1] * 0.1) for step in steps]
        assert trace(due_east(steps)).sea_km == pytest.approx(expected_km, abs=2e-4)


@pytest.mark.parametrize("spacing_m", [RADIALS_M, WHOLE_PATHS_M])
def test_a_pixel_has_the_same_bits_whichever_others_are_traced(spacing_m):
    rng = np.random.default_rng(3)
    heights_m = ROUGH_M + rng.normal(0, 20, (ROWS, STEPS))
    terrain = heights_m, heights_m < np.median(heights_m), spacing_m
    window = Window(19, 120, 3, 301)
    whole = tracing(*terrain)((GRID, window))
    for count in (1, 7, 100):
        chosen = np.sort(rng.choice(window.size, count, replace=False))
        some = tracing(*terrain)((GRID, PixelSubset(window, chosen)))
        assert all(np.array_equal(a, b[chosen]) for a, b in zip(some, whole, strict=True))


@pytest.mark.parametrize("lat", [0, 55, 64, 78, -84])
def test_the_lattice_follows_geodesics(lat):
    grid = RasterGrid(geodesy.WGS84, Affine(1e-3, 0, LON, 0, -1e-3, lat), 2, 2)
    ground = Ground(grid, np.zeros((2, 2), "f4"), grid, np.zeros((2, 2), "u1"))
    rng = np.random.default_rng(4)
    azimuth_deg, distance_m = rng.uniform(0, 360, 50), rng.uniform(0, 200e3, 50)
    places = geodesy.travel(LON, lat, azimuth_deg, distance_m)
    site = Tracer(ground, 100, 10).site(LON, lat, 0, False, places)
    plane_m = (
        distance_m * np.sin(np.radians(azimuth_deg)),
        distance_m * np.cos(np.radians(azimuth_deg)),
    )
    cells = np.array([sampling.cell_of(site, *point) for point in np.float32(plane_m).T], float)
    assert geodesy.distance_and_azimuth(*grid.lonlat(*cells.T), *places)[0].max() < 0.25
