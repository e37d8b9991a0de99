"""`grid.within`, on an invented coast with invented people."""

import json
import warnings

import geopandas
import numpy as np
import pytest
import rasterio
import shapely
import xarray
from PIL import Image

import fieldcast
from fieldcast import planning
from fieldcast.export import palette
from fieldcast.export.catalogue import PREDICTED
from worlds import HOME, away, hills, pixel_places, predict, site, square, study, write_raster

pytestmark = pytest.mark.filterwarnings("ignore::fieldcast.StudyWarning")

GRID = square(12, 500)
PIXEL_KM2 = 0.25
# A triangle with a hole, and a second polygon that overlaps it; in metres on the grid.
SHAPES = [
    shapely.Polygon([(-9100, -7100), (11300, -2900), (1300, 15100)]).difference(
        shapely.box(100, 100, 2100, 2100)
    ),
    shapely.box(3100, -10100, 6100, -100),
]
# East and north in km, and people: inland, at sea near the coast, and inland outside the polygons.
VILLAGES = [(4.2, 2.2, 1000), (-6.2, 0.2, 50), (10.2, 10.2, 300)]


def is_sea(lon, lat):
    return lon < away(-4, 0)[0] + 0.02 * np.sin((lat - HOME[1]) * 60)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("coast")

    def heights_m(lon, lat):
        return np.where(is_sea(lon, lat), 0, np.maximum(hills(HOME)(lon, lat), 5))

    write_raster(folder / "dem.tif", heights_m, (9.5, 49.7, 10.5, 50.3), (400, 500))
    geopandas.GeoDataFrame(geometry=SHAPES, crs=GRID["crs"]).to_file(folder / "area.shp")
    halves = [shapely.box(x, -12_000, x + 12_000, 12_000) for x in (-12_000, 0)]
    geopandas.GeoDataFrame({"name": ["West", "East"]}, geometry=halves, crs=GRID["crs"]).to_file(
        folder / "regions.gpkg"
    )
    rows = ["{:.6f},{:.6f},{}".format(*away(east, north), n) for east, north, n in VILLAGES]
    (folder / "people.csv").write_text("\n".join(["lon,lat,population", *rows]))
    return folder


def coast(files, within=None, sites=None, **model):
    sites = sites or [
        site("A", away(2, 1), erp_kw=0.02, network="Own"),
        site("B", away(8, -6), erp_kw=0.02, network="Own"),
        site("Other", away(15, 14), erp_kw=0.005, network="Other"),
    ]
    within = files / within if within and within != "land" else within
    whole = study(
        sites, GRID | {"within": within}, {"dem": files / "dem.tif"}, model, network="Own"
    )
    statistics = {"population": files / "people.csv", "regions": files / "regions.gpkg"}
    return whole.replace(statistics=statistics, output={"formats": ["geojson", "kmz"]})


def many_sites(channels):
    places = np.random.default_rng(1).uniform((-3, -11), (11, 11), (20, 2))
    return [
        site(
            f"S{i}", away(*km), erp_kw=0.002, frequency_mhz=602 + 16 * (i % channels), network="Own"
        )
        for i, km in enumerate(places)
    ]


def in_polygons(maps):
    return shapely.contains_xy(shapely.union_all(SHAPES), *np.meshgrid(maps.x, maps.y))


def assert_same_inside(part, whole, inside):
    assert 0 < inside.sum() < inside.size
    for name, values in part.items():
        assert values.dtype == whole[name].dtype
        assert values.values[inside].tobytes() == whole[name].values[inside].tobytes(), name
        np.testing.assert_array_equal(values.values[~inside], values.rio.nodata)


@pytest.mark.parametrize(
    ("sites", "model"),
    [
        (None, {}),
        (None, {"propagation": "p1812"}),
        (None, {"summation": "monte-carlo", "monte_carlo_samples": 100}),
        (many_sites(1), {}),
        (many_sites(3), {}),
    ],
)
def test_pixels_inside_polygons_keep_their_bits_and_the_rest_are_nodata(files, sites, model):
    whole, _ = predict(coast(files, None, sites, **model))
    part, _ = predict(coast(files, "area.shp", sites, **model), tile_px=13)
    assert_same_inside(part, whole, in_polygons(whole))


@pytest.fixture(scope="module")
def results(files):
    """The folder of a full run for each choice of `within`."""
    folders = {within: files / f"out-{within}" for within in (None, "land", "area.shp")}
    with warnings.catch_warnings(action="ignore"):
        for within, folder in folders.items():
            fieldcast.run(coast(files, within), folder)
    return folders


def read(path):
    with rasterio.open(path) as raster:
        return raster.read(1, masked=True)


def summary_in(folder):
    return json.loads((folder / "summary.json").read_bytes())


def test_land_is_where_the_pixels_centre_is_not_at_sea(files, results):
    whole, part = (fieldcast.open_result(results[within]) for within in (None, "land"))
    inside = read(results[None] / "hillshade.tif").data != 0
    assert (inside == ~is_sea(*pixel_places(whole))).mean() > 0.99
    assert_same_inside(part, whole, inside)
    xarray.testing.assert_identical(part, fieldcast.predict(coast(files, "land")))
    summary = summary_in(results["land"])
    assert summary["area_km2"] == pytest.approx(summary_in(results[None])["land_area_km2"])
    assert summary["signals"]["paths_computed"] == 3 * inside.sum()


def test_every_raster_and_figure_leaves_out_what_is_outside(results):
    folder, whole = results["area.shp"], fieldcast.open_result(results[None])
    inside, percent = in_polygons(whole), whole.location_probability.values
    for name in [*PREDICTED, "people_per_pixel"]:
        assert (read(folder / f"{name}.tif").mask == ~inside).all(), name
    summary = summary_in(folder)
    served_km2 = PIXEL_KM2 * (inside & (percent >= 95)).sum()
    assert 0 < served_km2 < summary["total"]["area_km2"]
    assert summary["area_km2"]["95"] == pytest.approx(served_km2, rel=1e-4)
    assert summary["total"]["area_km2"] == pytest.approx(PIXEL_KM2 * inside.sum(), rel=1e-4)
    assert summary["outside"]["area_km2"] == pytest.approx(PIXEL_KM2 * (~inside).sum(), rel=1e-4)
    unserved_km2 = sum(cause["area_km2"] for cause in summary["unserved"].values())
    assert unserved_km2 == pytest.approx(summary["total"]["area_km2"] - served_km2, rel=1e-3)
    weighted_km2 = PIXEL_KM2 * percent[inside].sum() / 100
    assert summary["weighted"]["area_km2"] == pytest.approx(weighted_km2, rel=1e-4)
    halves_km2 = [PIXEL_KM2 * half.sum() for half in np.hsplit(inside, 2)]
    by_region = [region["total"]["area_km2"] for region in summary["by_region"]]
    assert by_region == pytest.approx(halves_km2, rel=1e-4)
    by_site = sum(each["area_km2"]["95"] for each in summary["by_transmitter"])
    assert by_site == pytest.approx(served_km2, rel=1e-4)
    assert {"area.shp", "area.prj"} <= {entry["path"] for entry in summary["inputs"]}


def test_outlines_and_contours_stay_inside(results):
    area = shapely.union_all(SHAPES).buffer(710)  # a pixel's diagonal
    for layer in ("service_area", "server_areas", "contours"):
        shapes = geopandas.read_file(results["area.shp"] / "coverage.gpkg", layer=layer)
        assert len(shapes) and shapes.within(area).all(), layer
    fields = shapes[shapes.quantity == "field_strength"]
    lowest_dbuvm = read(results["area.shp"] / "field_strength.tif").min()
    assert fields.level.min() > lowest_dbuvm  # so none follows the rim of the area


@pytest.mark.parametrize(
    ("within", "counted", "words"),
    [
        ("land", 1300, "50 people live in pixels whose centre is at sea"),
        ("area.shp", 1000, "350 people on the grid live outside grid.within"),
    ],
)
def test_people_outside_are_named_and_not_counted(files, results, within, counted, words):
    summary = summary_in(results[within])
    assert summary["population"]["total"] == counted
    assert summary["outside"]["population"] == 1350 - counted
    assert words in "\n".join(summary["warnings"])
    assert "Not computed (outside grid.within)" in (results[within] / "report.html").read_text(
        "utf-8"
    )
    what_if = fieldcast.WhatIf(coast(files, within))
    with pytest.warns(fieldcast.StudyWarning, match=words):
        served = what_if.served(what_if.predict())
    assert served == {key: summary[key] for key in served}
    plan = planning.plan_delays(coast(files, within))
    assert words in "\n".join(plan.warnings)


def test_the_map_greys_out_what_was_not_computed(results):
    def grey_share(folder):
        red, green, blue = np.asarray(Image.open(folder / "map.png"), float).T
        tint = np.divide(*palette.rgb(palette.OUTSIDE_COLOUR)[::-2])
        return ((abs(blue / np.maximum(red, 1) - tint) < 0.012) & (red < green)).mean()

    assert grey_share(results["area.shp"]) > 0.1
    assert grey_share(results[None]) < 0.01


def test_a_comparison_covers_what_both_results_computed(files, results, tmp_path):
    weaker = coast(files, "area.shp").replace_transmitter("A", erp_kw=0.001)
    fieldcast.run(weaker, tmp_path / "weaker")
    maps = [fieldcast.open_result(f) for f in (results["land"], tmp_path / "weaker")]
    before, after = (each.location_probability.values for each in maps)
    change = fieldcast.compare(results["land"], tmp_path / "weaker", tmp_path / "change")
    lost_km2 = PIXEL_KM2 * ((before >= 95) & (after < 95)).sum()
    assert change["lost"]["area_km2"]["95"] == pytest.approx(lost_km2, rel=1e-4) and lost_km2
    assert change["total"]["population"] == 1000
    difference = read(tmp_path / "change/difference.tif").filled(np.nan)
    np.testing.assert_array_equal(difference, after - before)
    unshared = (np.isnan(before) != np.isnan(after)).sum()
    assert change["warnings"] == [
        f"the two results differ in grid.within: {unshared:,} pixels were computed in only one of "
        "them, and are left out"
    ]


def test_what_if_gives_what_predict_would(files):
    moved = {"lon": away(5, 5)[0], "erp_kw": 0.05}
    expected = fieldcast.predict(coast(files, "land").replace_transmitter("A", **moved))
    what_if = fieldcast.WhatIf(coast(files, "land"))
    what_if.predict()
    xarray.testing.assert_equal(what_if.predict({"A": moved}), expected)


def test_lazy_maps_are_the_same(files, results):
    pytest.importorskip("dask")
    lazy = fieldcast.predict(coast(files, "area.shp"), lazy=True, tile_px=20)
    found = lazy.compute(scheduler="synchronous")
    xarray.testing.assert_identical(found, fieldcast.open_result(results["area.shp"]))


def test_netcdf_has_fill_values(files, results, tmp_path):
    pytest.importorskip("netCDF4")
    fieldcast.run(
        coast(files, "land").replace(output={"formats": "netcdf"}), tmp_path, only="coverage"
    )
    outside = read(results["land"] / "margin.tif").mask
    with xarray.open_dataset(tmp_path / "coverage.nc") as stored:
        assert all((stored[name].isnull() == outside).all() for name in PREDICTED)


def test_a_run_resumes_unless_the_polygons_changed(files, results, tmp_path):
    def interrupt(stage, fraction):
        if stage == "Predicting" and fraction > 0.4:
            raise KeyboardInterrupt

    def interrupted_and_run_again(between):
        with pytest.raises(KeyboardInterrupt):
            fieldcast.run(part, tmp_path / "out", only="margin", tile_px=12, progress=interrupt)
        between()
        return fieldcast.run(part, tmp_path / "out", only="margin")["resumed_px"]

    def save(shapes):
        geopandas.GeoDataFrame(geometry=shapes, crs=GRID["crs"]).to_file(tmp_path / "area.gpkg")

    save(SHAPES[1:])
    part = coast(files, tmp_path / "area.gpkg")
    expected = fieldcast.open_result(results["area.shp"]).margin
    for between, resumes in ((lambda: save(SHAPES), False), (lambda: None, True)):
        assert bool(interrupted_and_run_again(between)) == resumes
        xarray.testing.assert_equal(fieldcast.open_result(tmp_path / "out").margin, expected)


def test_the_dem_need_not_reach_the_far_corners_of_the_grid(files, tmp_path):
    wide = coast(files, "area.shp").replace(
        grid=square(60, 2000), statistics=fieldcast.Statistics()
    )
    with pytest.raises(fieldcast.InputError, match="the DEM lacks ground"):
        fieldcast.check(wide.replace(grid={"within": None}))
    fieldcast.check(wide)
    assert fieldcast.run(wide, tmp_path, only="map,summary")["area_km2"]["95"] > 0


def test_a_study_file_names_land_or_a_file_beside_it(files):
    head = '[[transmitters]]\nname="A"\nlon=10\nlat=50\nheight_m=50\nerp_kw=1\nchannel=30\n'
    head += '[service]\nsystem="DVB-T"\n[grid]\nwithin='
    for typed, meant in (("Land", "land"), ("area.shp", files / "area.shp")):
        (files / "study.toml").write_text(f'{head}"{typed}"')
        assert fieldcast.load_study(files / "study.toml").grid.within == meant


def test_an_area_that_holds_nothing_is_refused_or_named(files, tmp_path):
    def within(shape):
        geopandas.GeoDataFrame(geometry=[shape], crs=GRID["crs"]).to_file(tmp_path / "a.gpkg")
        return coast(files, tmp_path / "a.gpkg")

    with pytest.raises(fieldcast.InputError, match=r"no polygon of grid\.within is on the grid"):
        fieldcast.check(within(shapely.box(50_000, 0, 60_000, 9000)))
    with pytest.raises(fieldcast.InputError, match="allowed: polygons"):
        fieldcast.predict(within(shapely.Point(0, 0)))
    with pytest.raises(fieldcast.InputError, match='allowed: "land", or a file of polygons'):
        fieldcast.predict(coast(files, "sea"))
    tiny = within(shapely.box(0, 0, 100, 100))
    assert "nothing was computed" in predict(tiny)[1]
    assert "nothing was computed" in "\n".join(fieldcast.run(tiny, tmp_path / "out")["warnings"])
