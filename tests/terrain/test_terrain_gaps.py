"""Voids, missing ground, the sea, land cover, and terrain that cannot be trusted."""

import json
import re
import zipfile

import numpy as np
import pytest

from exact_profiles import error_figures_db, exact_fields_dbuvm
from fieldcast import InputError
from fieldcast.engine import prepare
from fieldcast.export import write_results
from fieldcast_propagation import p1546
from fieldcast_terrain.surface.conditioning import CellRuns
from worlds import (
    HOME,
    SAMPLE,
    away,
    explain,
    explain_all,
    hills,
    pixel_places,
    predict,
    site,
    square,
    study,
    write_raster,
)

BOX, SHAPE = (9.5, 49.6, 10.5, 50.4), (800, 1000)
COAST_LON = 10.03


def slope_m(lon, lat):
    return 300 + 500 * (lat - 50) + 0 * lon


def is_sea(lon, lat):
    return lon > COAST_LON


def coast_m(lon, lat):
    return np.where(is_sea(lon, lat), 0, 5)


def hole(half_deg, value):
    def heights_m(lon, lat):
        inside = (abs(lon - 10.05) < half_deg) & (abs(lat - 50.02) < half_deg)
        return np.where(inside, value, slope_m(lon, lat))

    return heights_m


@pytest.fixture
def dem(tmp_path):
    def write(heights_m, name="dem.tif", **options):
        return write_raster(tmp_path / name, heights_m, BOX, SHAPE, **options)

    return write


@pytest.mark.parametrize(
    ("value", "nodata"),
    [(-32768, -32768), *((value, None) for value in (-9999, -1000, np.nan, 32767, 20_000, -3e38))],
)
def test_voids_are_filled_and_reported(dem, value, nodata):
    case = study([site()], terrain={"dem": dem(hole(0.005, value), nodata=nodata)})
    (place,), warnings = explain_all(case, [10.05], [50.02])
    assert place["ground_m"] == pytest.approx(slope_m(10.05, 50.02), abs=0.5)
    assert prepare(case).check_ground().terrain_figures["void_cells_filled"] == 100
    assert "100 void cells" in warnings[-1]
    named = re.search(r"lon (\S+), lat ([\d.]+)", warnings[-1]).groups()
    assert list(map(float, named)) == pytest.approx([10.05, 50.02], abs=0.001)


def test_a_hole_too_large_to_be_a_void_is_missing_ground(dem):
    with pytest.raises(InputError, match="N50E010"):
        predict(study([site(at=away(-8, 0))], terrain={"dem": dem(hole(0.08, np.nan))}))


def test_regions_join_through_their_sides_only():
    mask = np.array(
        [[c == "#" for c in row] for row in ("#.#.#..#", "#.#.#.#.", "#####..#", ".....###")]
    )
    expected = mask.copy()
    expected[:, 5:] = False
    runs = CellRuns.joined([CellRuns.of(mask[:2]), CellRuns.of(mask[2:], 2)]).of_regions(5, 99)
    assert np.array_equal(runs.mask(slice(0, 4)), expected)
    assert np.array_equal(runs.cells(), np.flatnonzero(expected))


@pytest.mark.parametrize("missing", ["sea", "flat"])
def test_missing_tiles_are_named_unless_the_study_says_what_to_assume(dem, missing):
    terrain, grid = {"dem": dem(lambda lon, lat: 1 + 0 * lon)}, square(80, 4000)
    for attempt in (lambda case: predict(case), lambda case: prepare(case).check_ground()):
        with pytest.raises(InputError, match=r"N49E008, N49E009, .*N50E011"):
            attempt(study([site()], grid, terrain))

    def assumed_sea(lon, lat):
        return (lon > BOX[2]) & (missing == "sea")

    place = away(70, 0)
    expected = exact_fields_dbuvm(
        site(), *np.array([place]).T, lambda lon, _: 1.0 * (lon < BOX[2]), assumed_sea
    )
    result = explain(place, [site()], grid, terrain | {"missing": missing})
    assert result["field_strength_dbuvm"] == pytest.approx(expected[0], abs=0.1)
    _, warned = predict(
        study([site(), site("Beyond", place)], grid, terrain | {"missing": missing})
    )
    assert "is assumed, under part of the map and these sites: Beyond" in warned


def test_a_grid_may_fill_its_dem_to_the_edge(dem):
    grid = {"crs": 4326, "bounds": BOX, "resolution_m": 400}
    maps, warned = predict(study([site(at=(9.51, 49.61))], grid, {"dem": dem(slope_m)}))
    assert np.isfinite(maps.margin).all()
    assert not warned


def test_a_grid_left_out_stops_at_the_dem():
    maps, warned = predict(
        study([site(at=(5.3, 44.3))], {"resolution_m": 1000}, {"dem": SAMPLE / "N44E005.hgt.zip"})
    )
    lon, lat = pixel_places(maps)
    assert (lon.min(), lat.min()) == pytest.approx((5, 44), abs=0.03)
    assert "stops at the edge of the DEM" in warned


def sea_polygons(folder, east=14):
    ring = [[COAST_LON, 48], [east, 48], [east, 52], [COAST_LON, 52], [COAST_LON, 48]]
    path = folder / "sea.geojson"
    path.write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    return path


@pytest.mark.parametrize("source", ["auto", "raster", "coarse raster", "polygons", "none"])
def test_the_sea_comes_from_the_dem_or_a_mask(tmp_path, dem, source):
    sea, heights_m = source, coast_m
    if "raster" in source:
        shape = SHAPE if source == "raster" else (80, 100)
        sea = write_raster(tmp_path / "sea.tif", is_sea, BOX, shape, dtype="uint8")
    elif source == "polygons":
        sea = sea_polygons(tmp_path)
    if source not in ("auto", "none"):  # under a mask the surface counts, not the sea floor

        def heights_m(lon, lat):
            return np.where(is_sea(lon, lat), -300, 5)

    mast = site(at=away(-5, 0), height_m=40)
    maps, _ = predict(study([mast], square(30, 2000), {"dem": dem(heights_m), "sea": sea}))
    lon, lat = (values.ravel() for values in pixel_places(maps))
    expected = exact_fields_dbuvm(mast, lon, lat, coast_m, None if source == "none" else is_sea)
    assert error_figures_db(maps.field_strength.values.ravel() - expected)[0] < 0.1


def test_small_flats_and_negative_heights_are_land(dem):
    def heights_m(lon, lat):
        return np.where(lon > 10.2, -40, hole(0.01, 0)(lon, lat))

    job = prepare(study([site()], square(25, 500), {"dem": dem(heights_m)}))
    assert not any(tile.layers["sea"].any() for tile in job.tiles(["sea"]))
    assert any("bathymetry" in warning for warning in job.check_ground().warnings)


@pytest.mark.parametrize("with_polygons", [False, True])
def test_an_interferer_beyond_the_dem_uses_its_effective_height(tmp_path, dem, with_polygons):
    terrain = {"dem": dem(coast_m), "sea": sea_polygons(tmp_path) if with_polygons else "auto"}
    far = site("Far", away(200, 0), network="B")
    with pytest.raises(InputError, match=r"Far.*N49E012.*effective_height_m"):
        predict(study([site(network="A"), far], terrain=terrain, network="A"))
    far = far.model_copy(update={"effective_height_m": 300})
    case = study([site(network="A"), far], terrain=terrain, network="A")
    (place,), warnings = explain_all(case, *zip(HOME))
    signal = place["signals"][1]
    sea_km = 200 - 2.15 if with_polygons else 0.47 * 71.7
    clearance_deg = np.degrees(-15 / 16_000)
    expected = p1546.field_strength(
        f_mhz=602, t_percent=1, ptx_kw=10, heff_m=300, d_land_km=200 - sea_km, d_sea_km=sea_km,
        tca_deg=clearance_deg, eff1_deg=-np.degrees(300 / 15_000), eff2_deg=clearance_deg,
    )  # fmt: skip
    assert signal["field_dbuvm"] == pytest.approx(expected, abs=0.3)
    assert any("understated" in warning for warning in warnings) is not with_polygons


def test_only_the_ground_that_is_used_is_demanded(dem):
    case = study(
        [site(network="A"), site("Far", away(200, 0), network="B")],
        terrain={"dem": dem(slope_m)},
        network="A",
    )
    assert len(list(prepare(case).tiles(["field_strength"]))) == 1


def test_stated_effective_heights_override_the_terrain_by_azimuth(dem):
    heights_m = [100] * 9 + [400] + [100] * 26
    mast = site(height_m=30, effective_heights_m=heights_m)
    for east_km, expected_m in ((20, 400), (-20, 100)):
        result = explain(
            away(east_km, 0), [mast], square(21, 1000), {"dem": dem(lambda lon, _: 9 + 0 * lon)}
        )
        expected = p1546.field_strength(
            f_mhz=602, t_percent=50, ptx_kw=10, heff_m=expected_m, d_land_km=20, tca_deg=0
        )
        assert result["field_strength_dbuvm"] == pytest.approx(expected, abs=0.02)


def test_height_above_sea_level_is_taken_from_the_ground(dem):
    terrain, place = {"dem": dem(slope_m)}, away(5, 5)
    by_altitude = explain(place, [site(height_m=None, height_amsl_m=450)], terrain=terrain)
    assert by_altitude == explain(place, [site(height_m=150)], terrain=terrain)
    with pytest.raises(InputError, match="height_amsl_m is 100; allowed: above the ground"):
        explain(place, [site(height_m=None, height_amsl_m=100)], terrain=terrain)


def test_doubtful_sites_are_warned_of(dem):
    sites = [
        site("Wet", away(8, 0)),
        site("High", site_altitude_m=400),
        site("Swapped", HOME[::-1]),
    ]
    _, warned = predict(study(sites, terrain={"dem": dem(coast_m)}))
    assert "in the sea; check their coordinates: Wet" in warned
    assert "High (400 m against 5 m)" in warned
    assert "look swapped for: Swapped" in warned
    with pytest.raises(InputError, match="look swapped"):
        predict(study(sites[2:], {"resolution_m": 2000}, {"dem": dem(coast_m)}))


@pytest.mark.parametrize(
    ("classes", "code", "area", "clutter_m"),
    [
        ("ESA WorldCover", 50, "urban", 15),
        ("nlcd", 24, "dense_urban", 20),
        ("corine", 111, "dense_urban", 20),
        ("corine", 2, "suburban", 10),
        ("nlcd", 81, "rural", 10),
        ({7: {"area": "urban", "height_m": 25}}, 7, "urban", 25),
    ],
)
def test_land_cover_sets_each_pixels_clutter(tmp_path, classes, code, area, clutter_m):
    path = write_raster(
        tmp_path / "cover.tif",
        lambda lon, _: code * (lon > 10),
        BOX,
        (80, 100),
        dtype="uint8",
        nodata=0,
    )
    maps, warned = predict(
        study([site()], terrain={"land_cover": path, "land_cover_classes": classes})
    )
    lon, lat = (values.ravel() for values in pixel_places(maps))
    areas = np.where(lon > 10, area, "rural")
    expected = exact_fields_dbuvm(
        site(), lon, lat, lambda lon, _: 0 * lon, area=areas, r2_m=clutter_m
    )
    assert maps.field_strength.values.ravel() == pytest.approx(expected, abs=0.02)
    assert "no class for part of the map" in warned


def test_land_cover_codes_that_the_map_lacks_are_refused(tmp_path):
    path = write_raster(
        tmp_path / "cover.tif", lambda lon, _: 24 + 0 * lon, BOX, (8, 10), dtype="uint8"
    )
    with pytest.raises(InputError, match="lacks: 24"):
        predict(study([site()], terrain={"land_cover": path, "land_cover_classes": "worldcover"}))


def test_files_that_cannot_be_trusted_stop_the_run(tmp_path, dem):
    whole = dem(slope_m, compress="deflate").read_bytes()
    (tmp_path / "cut.tif").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "N50E010.hgt").write_bytes(b"\0" * 1000)
    (tmp_path / "page.tif").write_text("<html>Not found</html>")
    (tmp_path / "N49E010.hgt.zip").write_bytes((SAMPLE / "N44E005.hgt.zip").read_bytes()[:99_999])
    with zipfile.ZipFile(tmp_path / "two.zip", "w") as archive:
        archive.writestr("a.hgt", "")
        archive.writestr("b.hgt", "")
    dem(slope_m, "lost.tif", crs=None)
    dem(lambda lon, _: 14_000 + lon, "feet.tif")
    for name, message in {
        "cut.tif": "corrupt",
        "N50E010.hgt": "1,000 bytes",
        "page.tif": "cannot be read as a raster",
        "N49E010.hgt.zip": "corrupt",
        "two.zip": "no SRTM name",
        "lost.tif": "no CRS",
        "feet.tif": "height_unit",
        "absent*.tif": "matches no file",
    }.items():
        with pytest.raises(InputError, match=message) as caught:
            predict(study([site()], terrain={"dem": tmp_path / name}))
        assert name in str(caught.value)


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"crs": "EPSG:99999"}, "known CRS"),
        ({"bounds": (0, 0, 1, 1)}, "no grid.crs"),
        ({"crs": 32632, "bounds": (6e5, 5.5e6, 5e5, 5.6e6)}, "west under east"),
        ({"crs": 4326, "bounds": (5e5, 5.5e6, 6e5, 5.6e6)}, "grid.bounds is"),
        ({"crs": 32632, "bounds": (0, 5e6, 1e6, 6e6), "resolution_m": 1}, "500,000,000"),
        ({"crs": 4326, "bounds": (-60, 0, 60, 60), "resolution_m": 5000}, "spans"),
        ({"crs": 32632, "bounds": (9, 49, 11, 51)}, "looks like degrees"),
        ({"crs": 32632, "bounds": (9e3, 49e3, 11e3, 51e3)}, "over 1000 km"),
    ],
)
def test_bad_grids_are_refused(grid, message):
    with pytest.raises(InputError, match=message):
        prepare(study([site()], grid))


def test_a_large_hole_is_no_void_when_only_its_corner_is_read(dem):
    def heights_m(lon, lat):
        return np.where((lon > 10.12) & (lat > 50.07), np.nan, 300)

    with pytest.raises(InputError, match="lacks ground"):
        predict(study([site()], terrain={"dem": dem(heights_m)}))


def test_a_far_interferer_changes_no_wanted_field(tmp_path, dem):
    """Neither by finer terrain under it, nor by taking the paths beyond a partial sea mask."""
    fine = write_raster(tmp_path / "fine.tif", slope_m, (10.4, 49.9, 10.5, 50.1), (500, 250))
    mask = write_raster(
        tmp_path / "sea.tif", is_sea, (9.5, 49.6, 9.9, 50.4), (80, 40), dtype="uint8"
    )
    terrain = {"dem": [fine, dem(hills(HOME))], "sea": mask, "missing": "sea"}
    others = [site("Fine", (10.45, 50), network="B"), site("Far", away(200, 0), network="B")]
    alone, _ = predict(study([site(network="A")], terrain=terrain))
    among, _ = predict(study([site(network="A"), *others], terrain=terrain, network="A"))
    assert among.field_strength.values == pytest.approx(alone.field_strength.values, abs=0.02)


def test_a_folder_gives_only_its_heights(tmp_path, dem):
    dem(slope_m)
    for name, dtype in (("cover", "uint8"), ("a_HEM", "float32"), (".old/b", "float32")):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        write_raster(tmp_path / f"{name}.tif", is_sea, BOX, (1600, 1000), dtype=dtype)
    write_results(prepare(study([site()], square(0.1, 20))), tmp_path / "out", ["margin"])
    result = (tmp_path / "out/margin.tif").rename(tmp_path / "any name.tif")
    job = prepare(study([site()], terrain={"dem": tmp_path}))
    assert job.explain(*zip(HOME))[0][0]["ground_m"] == 300
    assert result not in job.sources.files
    assert "left out: a_HEM.tif, cover.tif" in job.check_ground().warnings[-1]


def test_sea_polygons_are_read_from_a_folder_with_any_name(tmp_path):
    (tmp_path / "coast!").mkdir()  # pyogrio takes "!" for the end of an archive's name
    job = prepare(study([site()], terrain={"sea": sea_polygons(tmp_path / "coast!")}))
    assert any(tile.layers["sea"].any() for tile in job.tiles(["sea"]))


def test_a_dem_cut_into_tiles_equals_the_uncut_one(tmp_path, dem):
    whole = dem(hills(HOME))
    (tmp_path / "cut").mkdir()
    for name, bounds, shape in (
        ("a", (9.5, 49.6, 10.01, 50.4), (800, 510)),
        ("b", (10.01, 49.6, 10.5, 50.03), (430, 490)),
        ("c", (10.01, 50.03, 10.5, 50.4), (370, 490)),
    ):
        write_raster(tmp_path / f"cut/{name}.tif", hills(HOME), bounds, shape)
    maps = [
        predict(study([site()], square(10, 200), {"dem": path}))[0]
        for path in (whole, tmp_path / "cut")
    ]
    assert maps[1].field_strength.values == pytest.approx(maps[0].field_strength.values, abs=1e-3)
