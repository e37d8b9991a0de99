"""The radials' short cuts against plain loops over every step."""

import numpy as np
import pytest

from fieldcast_terrain.paths import radial_horizon, radial_index, sea_length
from fieldcast_terrain.paths.sampling import KEEP_ALL, FlatRaster, GroundArrays, SiteArrays

STEPS = 700


def due_east(heights_m, at_sea):
    """Return ground whose column is the step from a site, and the site."""
    ground = GroundArrays(
        FlatRaster(np.tile(np.float32(heights_m), 2), STEPS, 2),
        FlatRaster(np.tile(np.uint8(at_sea), 2), STEPS, 2),
        np.float32([1, 0, 0]),
        True,
    )
    cols = FlatRaster(np.tile(np.arange(24, dtype=np.float32) * 40, 2), 24, 2)
    rows, zero = cols._replace(values=cols.values * 0), np.float32(0)
    sea_counts = sea_length.blank_counts(STEPS * 100)
    frame = np.zeros((4, 3), np.float32)
    return ground, SiteArrays(
        frame, cols, rows, zero, zero, zero, False, np.float32(KEEP_ALL), sea_counts
    )


@pytest.mark.parametrize("shape", ["rough", "level", "terraces", "dome"])
@pytest.mark.parametrize("first", [12, 300])
def test_trying_only_peaks_finds_the_steepest_ground(shape, first):
    rough_m = np.cumsum(np.random.default_rng(1).normal(0, 15, STEPS))
    heights_m = {
        "rough": rough_m,
        "level": rough_m * 0,
        "terraces": rough_m.round(-2),
        "dome": -((np.arange(STEPS) - 350.0) ** 2) / 200,
    }[shape]
    steps = np.arange(first, first + 260)
    distance_km, receiver_m = np.float32(steps / 10), np.float32(heights_m[steps] + 10)
    indexed = radial_index.index_receivers(
        distance_km, distance_km * 0 + 90, radial_horizon.RADIALS, radial_horizon.FIRST_RING_KM
    )
    slopes = np.full(steps.size, -1e7, np.float32)
    radial_horizon.add_far_ground(
        *due_east(heights_m, rough_m * 0), distance_km, receiver_m, np.float32(10), *indexed, slopes
    )
    expected = [
        max(
            (heights_m[step - back] - own_m) / (100 * back)
            for back in range(11, min(step, 160) + 1)
        )
        for step, own_m in zip(steps, receiver_m, strict=True)
    ]
    assert slopes == pytest.approx(expected, abs=7e-5)  # obstacles are ranked to 6e-5


def test_sea_is_counted_alike_from_the_site_and_from_segments():
    at_sea = np.random.default_rng(2).random(STEPS) < 0.4
    at_sea[0] = True
    terrain = due_east(np.zeros(STEPS), at_sea)
    for steps in (np.arange(600, 650), np.arange(256, 300), np.arange(1, 650)):
        distance_km = np.float32(steps / 10)
        sea_km = np.empty_like(distance_km)
        indexed = radial_index.index_receivers(
            distance_km, distance_km * 0 + 90, radial_index.SITE_RADIALS
        )
        sea_length.measure_sea(*terrain, distance_km, *indexed, sea_km)
        expected_km = [np.trapezoid(at_sea[: step + 1] * 0.1) for step in steps]
        assert sea_km == pytest.approx(expected_km, abs=1e-4)
