"""The height of water under a mask, whether the DEM gives its surface, its floor or nothing."""

import numpy as np
import pytest

from fieldcast_terrain.surface import disk_arrays
from fieldcast_terrain.surface.water import level_water
from worlds import away, predict, site, square, study, write_raster

VOID, OFF_DEM = np.inf, np.nan
ROWS, COLS = np.indices((60, 80))
LAKE = np.hypot(ROWS - 30, COLS - 40) < 20
OPEN_WATER = COLS > 30
DEPTH = np.where(LAKE, 20 - np.hypot(ROWS - 30, COLS - 40), COLS - 30)  # in cells from the shore


def levelled(wet, land_m, water_m, rule="auto"):
    heights_m = np.where(wet, water_m, land_m).astype(np.float32)
    heights_m[[0, -1]] = heights_m[:, [0, -1]] = OFF_DEM
    before_m = heights_m.copy()
    level_water(heights_m, wet.astype(np.uint8), disk_arrays.DiskArrays(), rule)
    assert np.array_equal(heights_m[~wet], before_m[~wet], equal_nan=True)
    return heights_m


@pytest.mark.parametrize(
    ("wet", "land_m", "water_m", "expected_m"),
    [
        pytest.param(LAKE, 180, 176, 176, id="lake"),
        pytest.param(OPEN_WATER, 180, 176, 176, id="lake that runs off the map"),
        pytest.param(LAKE, 12, 8, 8, id="low lake"),
        pytest.param(LAKE, 180, np.where(DEPTH > 15, VOID, 176), 176, id="lake with a void"),
        pytest.param(LAKE, 180, np.where(DEPTH > 15, 90, 176), 176, id="lake with a sounding"),
        pytest.param(LAKE, 180, VOID, 180, id="void lake"),
        pytest.param(LAKE, 180, 176 - 30 * DEPTH, 180, id="lake floor"),
        pytest.param(OPEN_WATER, 75, 74 - 5 * (COLS - 30), 75, id="open lake floor, under 0 m"),
        pytest.param(OPEN_WATER, -26, -28, -28, id="Caspian"),
        pytest.param(OPEN_WATER, -26, -28 - 5 * (COLS - 30), -26, id="Caspian floor"),
        pytest.param(LAKE, -380, -430, -430, id="Dead Sea"),
        pytest.param(OPEN_WATER, 100, -5 * (COLS - 30), 0, id="sea floor under cliffs"),
        pytest.param(OPEN_WATER, 100, -300, 0, id="flat sea floor"),
        pytest.param(OPEN_WATER, -2, -30, 0, id="sea beside a polder"),
        pytest.param(OPEN_WATER, 100, VOID, 0, id="void sea"),
        pytest.param(OPEN_WATER, 100, OFF_DEM, 0, id="sea off the DEM"),
        pytest.param(OPEN_WATER, 20, (ROWS * 7 + COLS) % 9 - 3, 0, id="noisy bay"),
        pytest.param(LAKE, 100, 0, 0, id="enclosed bay"),
        pytest.param(OPEN_WATER, 20, 1, 0, id="high tide"),
    ],
)
@pytest.mark.parametrize("strip_cells", [2**20, 500])
def test_water_gets_the_height_of_its_surface(
    monkeypatch, wet, land_m, water_m, expected_m, strip_cells
):
    monkeypatch.setattr(disk_arrays, "STRIP_CELLS", strip_cells)
    inside = np.s_[1:-1, 1:-1]
    assert set(levelled(wet, land_m, water_m)[inside][wet[inside]]) == {expected_m}
    assert set(levelled(wet, land_m, water_m, "zero")[inside][wet[inside]]) == {0}


@pytest.mark.parametrize("lake_cols", [10, 55])
def test_a_river_joins_a_lake_to_the_sea_and_each_keeps_its_height(lake_cols):
    water_m = np.interp(COLS, [lake_cols, lake_cols + 10], [200, 0])
    wet = (lake_cols >= COLS) | (ROWS == 30) | (lake_cols + 10 <= COLS)
    found_m = levelled(wet, water_m + 5, np.where(water_m == 0, -40 - ROWS, water_m))
    assert found_m[30, 1:-1] == pytest.approx(water_m[30, 1:-1])


@pytest.mark.parametrize(
    ("land_m", "water_m", "doubted"), [(180, np.nan, True), (5, np.nan, False), (180, 0, False)]
)
def test_open_water_with_no_heights_under_a_high_shore_is_doubted(
    tmp_path, land_m, water_m, doubted
):
    box, shape = (9.5, 49.6, 10.5, 50.4), (80, 100)
    mask = write_raster(tmp_path / "m.tif", lambda x, _: x > 10.05, box, shape, dtype="uint8")
    dem = write_raster(
        tmp_path / "d.tif", lambda x, _: np.where(x > 10.05, water_m, land_m), box, shape
    )
    _, warned = predict(study([site()], square(10, 5000), {"dem": dem, "sea": mask}))
    assert ("put at 0 m, though its shore is at 180 m" in warned) == doubted


@pytest.mark.parametrize("level_m", [176, -28])
def test_fields_over_a_lake_are_those_over_the_sea(tmp_path, level_m):
    box, shape = (9.5, 49.6, 10.5, 50.4), (200, 250)
    mask = write_raster(tmp_path / "m.tif", lambda x, _: 2 * (x > 10), box, shape, dtype="uint8")

    def run(level_m, **keys):
        dem = write_raster(tmp_path / "d.tif", lambda x, _: level_m + 4 * (x < 10), box, shape)
        terrain = {"dem": dem, "sea": mask} | keys
        maps, warned = predict(
            study([site(at=away(-2, 0), height_m=40)], square(24, 4000), terrain)
        )
        return maps.field_strength.values[:, 7:], warned

    (at_sea, quiet), (on_lake, warned) = run(0), run(level_m)
    assert on_lake == pytest.approx(at_sea, abs=0.05)
    assert f"inland water at {level_m} m" in warned and "inland water" not in quiet
    dug, warned = run(level_m, water_level="zero")
    assert abs(dug - at_sea).max() > 5 and "inland water" not in warned
