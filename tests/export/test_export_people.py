"""People served. Every population here is invented."""

import csv
import json

import geopandas
import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine
from pyproj import Transformer
from synthetic_job import SyntheticJob, make_grid

from fieldcast.export import write_results
from fieldcast.export.statistics.tally import ServedCounter
from fieldcast_base.errors import InputError

WEST, NORTH = 660_000, 4_900_000
# Three bands of 4 km from west to east, on the default grid of 12 by 9 km.
BANDS = np.broadcast_to(np.repeat([100, 80, 10], 40), (90, 120))
FIJI = make_grid(60, 40, "EPSG:32760", west=790_000, north=8_160_000, side=1000)


def box_km(west, top, east, bottom):
    return shapely.box(
        WEST + west * 1e3, NORTH - bottom * 1e3, WEST + east * 1e3, NORTH - top * 1e3
    )


def save_raster(path, counts, crs, transform, nodata=None):
    height, width = counts.shape
    with rasterio.open(
        path, "w", "GTiff", width, height, 1, crs, transform, "float32", nodata
    ) as file:
        file.write(counts.astype(np.float32), 1)
    return path


def save_features(path, geometries, crs=32631, to_crs=None, layer=None, **fields):
    frame = geopandas.GeoDataFrame(fields, geometry=geometries, crs=crs)
    frame.to_crs(to_crs or crs).to_file(path, layer=layer)
    return path


def summary_of(tmp_path, grid=None, percent=BANDS, only=("summary",), **statistics):
    write_results(SyntheticJob(grid, percent, **statistics), tmp_path / "out", only)
    return json.loads((tmp_path / "out" / "summary.json").read_text("utf-8"))


@pytest.mark.parametrize(
    ("crs", "side"),
    [
        ("EPSG:4326", 1 / 120),
        ("EPSG:4326", 1 / 3600),
        ("EPSG:3035", 1000),
        ("ESRI:54009", 100),
        ("EPSG:32631", 137),
        ("EPSG:2263", 820),  # feet, and turned by some 60 degrees this far from New York
    ],
)
def test_a_raster_is_conserved_in_any_crs_and_cell_size(tmp_path, crs, side):
    to_grid = Transformer.from_crs(crs, 32631, always_xy=True)
    x, y = to_grid.transform(WEST + 6000, NORTH - 4500, direction="INVERSE")
    half = int(12_000 / (side * {"EPSG:4326": 80_000, "EPSG:2263": 0.25}.get(crs, 1)))
    transform = Affine(side, 0, x - half * side, 0, -side, y + half * side)
    rows, cols = np.indices((2 * half, 2 * half))
    east_m, north_m = to_grid.transform(
        x + (cols + 0.5 - half) * side, y - (rows + 0.5 - half) * side
    )
    # People live only well inside each band, so that the answer does not depend on the method.
    band, within_m = np.divmod(east_m - WEST, 4000)
    lived_in = (band >= 0) & (band < 3) & (abs(within_m - 2000) < 1100)
    lived_in &= abs(north_m - NORTH + 4500) < 3600
    counts = np.where(lived_in, np.random.default_rng(0).pareto(1.5, rows.shape) * 100, -200)
    path = save_raster(tmp_path / "people.tif", counts, crs, transform, nodata=-200)
    good, fair, poor = (counts[lived_in & (band == b)].sum() for b in range(3))
    summary = summary_of(tmp_path, population=path)
    expected = {"95": good, "70": good + fair, "total": good + fair + poor}
    assert summary["population"] == pytest.approx(expected, rel=1e-5)
    assert summary["weighted"]["population"] == pytest.approx(good + 0.8 * fair + 0.1 * poor, 1e-5)
    assert summary["warnings"] == ["An invented warning."]


def test_cells_are_shared_by_overlap_and_those_off_the_grid_reported(tmp_path):
    transform = Affine(250, 0, WEST - 1030, 0, -250, NORTH + 1070)
    path = save_raster(tmp_path / "even.tif", np.full((48, 60), 25), "EPSG:32631", transform)
    summary = summary_of(tmp_path, population=path, only=["summary", "people_per_pixel"])
    with rasterio.open(tmp_path / "out" / "people_per_pixel.tif") as raster:
        assert raster.read(1) == pytest.approx(4, rel=1e-5)
    assert "28,800 of its 72,000 people are off the grid" in summary["warnings"][-1]


def test_a_world_raster_is_read_on_both_sides_of_180_degrees(tmp_path):
    counts = np.zeros((20, 3600))
    counts[8, 0], counts[8, -1], counts[8, 1800] = 700, 300, 5000  # 16.8 to 16.9 degrees south
    path = save_raster(tmp_path / "w.tif", counts, "EPSG:4326", Affine(0.1, 0, -180, 0, -0.1, -16))
    summary = summary_of(tmp_path, FIJI, None, population=path)
    assert summary["population"]["total"] == pytest.approx(1000, rel=1e-5)


def test_polygons_are_conserved_whether_large_tiny_overlapping_or_cut(tmp_path):
    shapes = {
        box_km(2, 1, 6, 5): 1000,  # half in each of the first two bands
        box_km(3, 2, 3.5, 3): 10,  # inside that one
        box_km(5.01, 7.01, 5.02, 7.02): 77,  # within a pixel
        box_km(1.001, 6, 1.002, 8): 5,  # a sliver that misses every sample
        box_km(11, 3, 15, 4): 400,  # a quarter on the grid
        box_km(500, 3, 501, 4): 9000,
    }
    path = save_features(tmp_path / "p.shp", list(shapes), to_crs=2154, POP=list(shapes.values()))
    people = summary_of(tmp_path, population=path)["population"]
    assert people == pytest.approx({"95": 515, "70": 1092, "total": 1192}, rel=1e-3)


@pytest.mark.parametrize("suffix", [".csv", ".gpkg"])
def test_points_count_in_their_pixel(tmp_path, suffix):
    points = shapely.points([[WEST + x, NORTH - 50] for x in (3999, 4001, 11_999, 12_001)])
    path, counts = tmp_path / f"people{suffix}", [1, 20, 300, 4000]
    if suffix == ".csv":
        places = geopandas.GeoSeries(points, crs=32631).to_crs(4326)
        rows = [f"{p.y:.7f};{p.x:.7f};{n}" for p, n in zip(places, counts, strict=True)]
        path.write_text("\n".join(["Latitude;Longitude;Viewers", *rows]).replace(".", ","))
    else:
        save_features(path, points, to_crs=3857, viewers=counts)
    summary = summary_of(tmp_path, population=path)
    assert summary["population"] == {"70": 21, "95": 1, "total": 321}
    assert "4,000 of its 4,321 people are off the grid" in summary["warnings"][-1]


def test_regions_and_transmitters_add_up_in_every_format(tmp_path):
    people = save_features(tmp_path / "people.gpkg", [box_km(0, 0, 12, 9)], population=[10_800])
    # The border runs through pixel centres, which must count once.
    shapes = [box_km(0, 0, 5.05, 9), box_km(5.05, 0, 12, 9), box_km(-900, -900, 900, 900)]
    shapes.append(box_km(50, 0, 60, 9))
    names = ["=West", "Ανατολή", "Country", "Elsewhere"]
    regions = save_features(tmp_path / "regions.gpkg", shapes, label=names)
    summary = summary_of(
        tmp_path,
        only=["summary", "statistics", "coverage"],
        **{"population": people, "regions": regions, "population_note": "Invented"},
    )
    west, east, country, elsewhere = (region["population"] for region in summary["by_region"])
    assert country == summary["population"]
    # One person a pixel, but for UTM's scale, which changes by 0.01 % across the grid.
    assert country == pytest.approx({"70": 7200, "95": 3600, "total": 10_800}, rel=1e-4)
    assert (west["95"], east["95"], elsewhere["total"]) == (country["95"], 0, 0)
    assert west["total"] + east["total"] == pytest.approx(country["total"], abs=0.011)
    assert west["total"] == pytest.approx(51 * 90, rel=1e-4)  # the tie goes west
    servers = SyntheticJob().layers["best_server"][:, :80]
    by_transmitter = [site["population"]["70"] for site in summary["by_transmitter"]]
    assert by_transmitter == pytest.approx(np.bincount(servers.ravel())[1:], rel=1e-4)
    assert any("off the grid, and have no figures: Elsewhere" in w for w in summary["warnings"])

    expected = [country["70"], west["70"], east["70"], country["70"], 0, *by_transmitter]
    with (tmp_path / "out" / "statistics.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["population_70"]) for row in rows] == expected
    assert {row["population_note"] for row in rows} == {summary["population_note"]} == {"Invented"}
    package = tmp_path / "out" / "coverage.gpkg"
    assert list(geopandas.read_file(package, layer="statistics").population_70) == expected
    layer = geopandas.read_file(package, layer="regions")
    assert (list(layer.name), list(layer.population_70)) == (names, expected[1:5])
    assert layer.area[0] == pytest.approx(5050 * 9000)


@pytest.mark.parametrize("crs", [4326, 32760])
def test_a_region_may_reach_across_180_degrees(tmp_path, crs):
    shape = shapely.box(179.9, -16.9, 180.1, -16.8)
    if crs == 4326:
        shape = shapely.box(179.9, -16.9, 180, -16.8) | shapely.box(-180, -16.9, -179.9, -16.8)
    path = save_features(tmp_path / "r.gpkg", [shape], 4326, crs, name=["Taveuni"], pop=[500])
    summary = summary_of(tmp_path, FIJI, None, regions=path, population=path)
    assert summary["population"]["total"] == pytest.approx(500)
    assert summary["by_region"][0]["total"]["area_km2"] == pytest.approx(21.31 * 11.07, rel=0.03)


def test_a_new_population_removes_the_old_figures_but_not_the_rasters(tmp_path):
    for count, only in ((5, ["margin", "statistics"]), (60, ["summary"])):
        (tmp_path / "p.csv").write_text(f"lon,lat,population\n5.05,44.2,{count}")
        result = write_results(SyntheticJob(population=tmp_path / "p.csv"), tmp_path / "out", only)
    assert (result["population"]["total"], result["removed"]) == (60, ["statistics.csv"])


def test_bad_inputs_are_refused_before_computing(tmp_path):
    def text(name, content):
        (tmp_path / name).write_text(content)
        return tmp_path / name

    area, place = [box_km(0, 0, 1, 1)], Affine(100, 0, WEST, 0, -100, NORTH)
    two_layers = save_features(tmp_path / "two.gpkg", area, layer="a", men=[1], women=[2])
    save_features(two_layers, area, layer="b", population=[-3])
    no_prj = save_features(tmp_path / "bare.shp", area, population=[1])
    no_prj.with_suffix(".prj").unlink()
    negative = save_raster(tmp_path / "n.tif", np.array([[1, -99]]), "EPSG:32631", place)
    cases = {
        "no such file": {"population": tmp_path / "absent.tif"},
        r"junk\.tif cannot be read": {"population": text("junk.tif", "junk")},
        r"junk\.gpkg.* cannot be read": {"regions": text("junk.gpkg", "junk")},
        "row 1, column 2: the count is -99": {"population": negative},
        r"c\.tif.* has no CRS": {
            "population": save_raster(tmp_path / "c.tif", np.ones((1, 1)), None, place)
        },
        r"bare\.shp has no CRS": {"population": no_prj},
        "set population_layer to one of a, b": {"population": two_layers},
        "fields are: men, women": {"population": two_layers, "population_layer": "a"},
        "feature 1: population is -3": {"population": two_layers, "population_layer": "b"},
        "did you mean 'women'": {
            "regions": two_layers,
            "regions_layer": "a",
            "regions_field": "womn",
        },
        "row 3: pop is 'many'": {"population": text("a.csv", "lon,lat,pop\n5,44,1\n5,44,many")},
        "row 2: lat is 144": {"population": text("b.csv", "lon,lat,pop\n5,144,1")},
        "no column lon": {"population": text("c.csv", "town,pop\nApt,1")},
        "is a Point; allowed: polygons": {
            "regions": save_features(tmp_path / "p.gpkg", [area[0].centroid])
        },
        "is not on the Earth": {"regions": save_features(tmp_path / "m.gpkg", area, 4326)},
        "no region is on the grid": {"regions": save_features(tmp_path / "f.gpkg", area, 32633)},
    }
    for message, statistics in cases.items():
        job = SyntheticJob(**statistics)
        with pytest.raises(InputError, match=message):
            write_results(job, tmp_path / "out")
        assert not job.asked
        assert not (tmp_path / "out").exists()


def test_maps_in_memory_are_counted_as_the_summary_counts_them(tmp_path):
    path = save_features(tmp_path / "p.gpkg", [box_km(2, 1, 10, 5)], population=[800])
    job = SyntheticJob(percent=BANDS, population=path)
    counter = ServedCounter(job.grid, job.study.statistics)
    summary = summary_of(tmp_path, population=path)
    path.unlink()  # it is read once
    figures = counter.count(job.layers["location_probability"], job.layers["sea"], (70, 95))
    assert figures["population"] == pytest.approx({"70": 600, "95": 200, "total": 800})
    assert figures == {key: summary[key] for key in ("area_km2", "land_area_km2", "population")}
