"""Kilometres of road served, against geodesics and against close samples along each road."""

import csv
import json
import zipfile

import numpy as np
import pyogrio.raw
import pytest
import shapely
from affine import Affine
from pyproj import CRS, Geod, Transformer
from synthetic_job import HOSTILE_NAMES, SyntheticJob, make_grid

import fieldcast
from fieldcast import InputError
from fieldcast.export.results import write_results
from fieldcast.export.statistics import roads as reader
from fieldcast.export.statistics.roads import read_roads
from fieldcast.study import Statistics
from fieldcast_terrain.grid import RasterGrid
from worlds import HOME, away, site, square, study

GEOD = Geod(ellps="WGS84")
GRID = make_grid(60, 40)
TABLES = ["summary", "roads", "road_gaps", "statistics"]


def save(path, shapes, crs=4326, **fields):
    columns = [np.array(v, object if isinstance(v[0], str) else float) for v in fields.values()]
    wkb = shapely.to_wkb(np.array(shapes, object))
    kind = "LineString" if path.suffix == ".shp" else "Unknown"
    pyogrio.raw.write(path, wkb, columns, list(fields), geometry_type=kind, crs=CRS(crs).to_wkt())
    return path


def placed(shape, grid=GRID):
    """Move a shape from columns and rows into the grid's CRS."""
    t = grid.transform
    return shapely.transform(shape, lambda points: points * [t.a, t.e] + [t.c, t.f])


def road(*points, grid=GRID):
    return placed(shapely.LineString(points), grid)


def reprojected(shape, source, target):
    move = Transformer.from_crs(source, target, always_xy=True).transform
    return shapely.transform(shape, lambda points: np.column_stack(move(*points.T)))


def true_km(shape, crs=GRID.crs):
    return GEOD.geometry_length(reprojected(shape, crs, 4326)) / 1000


def summary_of(tmp_path, job, only=TABLES):
    write_results(job, tmp_path / "out", only)
    return json.loads((tmp_path / "out/summary.json").read_text("utf-8"))


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def striped():
    """Columns 10 to 13 are at 80 %, 30 to 39 at 20 %, and the others at 99 %."""
    percent = np.full((GRID.height, GRID.width), 99.0)
    percent[:, 10:14], percent[:, 30:40] = 80, 20
    return percent


@pytest.mark.parametrize(
    ("grid", "file_crs"),
    [
        (GRID, 4326),
        (GRID, 3857),
        (make_grid(60, 40, "EPSG:3857", 1_100_000, 11_000_000, 900), 32632),  # scale 2.9
        (make_grid(60, 40, "EPSG:4326", 10, 65, 0.01), 3035),
        (make_grid(60, 40, "EPSG:2227", 6_000_000, 2_100_000, 1000), 2227),  # in feet
        (make_grid(60, 40, "EPSG:4326", 179.7, -16, 0.01), 3460),  # across 180 degrees
        (make_grid(60, 40, "EPSG:32760", 805_000, 8_200_000, 500), 4326),
        (make_grid(60, 40, "EPSG:3031", -30_000, 20_000, 1000), 3031),  # round the pole
        (make_grid(700, 600, side=20), 32631),  # several blocks
    ],
)
def test_lengths_agree_with_close_samples(tmp_path, monkeypatch, grid, file_crs):
    monkeypatch.setattr(reader, "_PIECES_AT_ONCE", 300)
    corners = np.random.default_rng(3).uniform(-0.1, 1.1, (4, 5, 2)) * [grid.width, grid.height]
    lines = [road(*each, grid=grid) for each in corners]
    bent = shapely.segmentize(lines, grid.transform.a * grid.width / 30)
    path = save(tmp_path / "roads.gpkg", reprojected(bent, grid.crs, file_crs), file_crs)
    job = SyntheticJob(grid, roads=path)
    found = summary_of(tmp_path, job)

    km, percent = [], []
    for each in corners:
        points = shapely.get_coordinates(shapely.segmentize(shapely.LineString(each), 0.05))
        fine = shapely.get_coordinates(reprojected(road(*points, grid=grid), grid.crs, 4326))
        cols, rows = np.floor((points[1:] + points[:-1]) / 2).astype(int).T
        padded = np.pad(job.layers["location_probability"], (0, 200), constant_values=-1)
        km += list(np.array(GEOD.line_lengths(*fine.T)) / 1000)
        percent += list(padded[rows, cols])
    km, percent = np.array(km), np.array(percent)
    expected = {key: km[percent >= t].sum() for key, t in (("70", 70), ("95", 95), ("total", 0))}
    assert 0 < expected["95"] < expected["70"] < expected["total"] < km.sum()
    assert found["road_km"] == pytest.approx(expected, rel=0.004)
    # Within a few km of the pole, even a 500 m edge bends on its way through degrees.
    whole_km = pytest.approx(km.sum(), 1e-3 if grid.crs.to_epsg() == 3031 else 1e-4)
    assert found["road_km"]["total"] + found["roads"]["off_grid_km"] == whole_km
    gaps_km = sum(float(row["length_km"]) for row in rows_of(tmp_path / "out/road_gaps.csv"))
    assert gaps_km == pytest.approx(found["road_km"]["total"] - found["road_km"]["95"], 1e-4)
    assert gaps_km == pytest.approx(sum(c["road_km"] for c in found["unserved"].values()), 1e-4)


def test_a_long_edge_goes_the_short_way_across_180_degrees(tmp_path):
    grid = RasterGrid(CRS(4326), Affine(0.1, 0, -181, 0, -0.1, 1), 20, 20)
    lines = [shapely.LineString([(178, 0.05), (-178, 0.05)])]
    roads = read_roads(Statistics(roads=save(tmp_path / "r.geojson", lines)), grid)
    assert [*roads.on_grid_km, *roads.off_grid_km] == pytest.approx([2 * 111.3195] * 2, 1e-5)


@pytest.fixture
def network(tmp_path):
    lines = [
        road((0, 5.5), (33, 5.5)),
        road((60, 5.5), (33, 5.5)),  # the same road, drawn the other way
        road((20, 20), (35, 20)),  # along the border of the regions
        road((2, 10), (2, 30), (2, 25)),  # across it, and back over itself
    ]
    names = {"ref": ["A7", "A7", "", ""], "name": ["Sun", "Sun", HOSTILE_NAMES[0], "=1+2"]}
    classes = ["motorway", "motorway", "minor", "minor"]
    halves = [placed(shapely.box(0, top, 60, top + 20)) for top in (0, 20)]
    return {
        "roads": save(tmp_path / "roads.gpkg", lines, GRID.crs, highway=classes, **names),
        "regions": save(tmp_path / "regions.gpkg", halves, GRID.crs, name=["North", "South"]),
    }


PIXEL_KM = true_km(road((0, 20), (60, 20))) / 60


def in_pixels(figures):
    return [round(km / PIXEL_KM, 2) for km in figures.values()]


def test_every_output_has_the_roads(tmp_path, network):
    found = summary_of(tmp_path, SyntheticJob(GRID, striped(), **network), None)
    out = tmp_path / "out"
    assert in_pixels(found["road_km"]) == [85, 81, 100]
    assert {p["name"]: in_pixels(p["road_km"]) for p in found["by_road_class"]} == {
        "motorway": [50, 46, 60],
        "minor": [35, 35, 40],
    }
    assert [p["name"] for p in found["by_road"]] == ["A7", "=1+2", HOSTILE_NAMES[0]]
    north, south = (in_pixels(place["road_km"])[-1] for place in found["by_region"])
    assert (north + south, north >= 70, south >= 15) == (100, True, True)
    served = [place["road_km"]["95"] for place in found["by_transmitter"]]
    assert sum(served) == pytest.approx(81 * PIXEL_KM, 1e-4)

    gaps = rows_of(out / "road_gaps.csv")
    assert [round(float(gap["length_km"]) / PIXEL_KM, 2) for gap in gaps] == [10, 5, 4]
    assert [(gap["road"], gap["lowest_pct"], gap["cause"]) for gap in gaps[::2]] == [
        ("A7", "20.0", "interference"),
        ("A7", "80.0", "noise"),
    ]
    middle = reprojected(placed(shapely.Point(35, 5.5)), GRID.crs, 4326)
    assert (float(gaps[0]["lon"]), float(gaps[0]["lat"])) == pytest.approx((middle.x, middle.y))
    _, _, wkb, fields = pyogrio.raw.read(out / "coverage.gpkg", layer="road_gaps")
    assert list(fields[0]) == [1, 2, 3]
    assert shapely.hausdorff_distance(shapely.from_wkb(wkb[0]), road((30, 5.5), (40, 5.5))) < 0.01

    table = {row["name"]: row for row in rows_of(out / "roads.csv")}
    assert (table["total"]["percent_95"], table["'=1+2"]["percent_95"]) == ("81.0", "100.0")
    assert float(rows_of(out / "statistics.csv")[0]["road_km_95"]) == found["road_km"]["95"]
    report = (out / "report.html").read_text("utf-8")
    assert "Gaps along roads, at 95 %" in report
    assert "Road by class" in report
    assert HOSTILE_NAMES[0] not in report
    with zipfile.ZipFile(out / "coverage.qgz") as project:
        assert b"layername=road_gaps" in project.read("coverage.qgs")
    assert {"roads.png", "roads.qml", "road_gaps.qml"} <= {path.name for path in out.iterdir()}
    assert "roads.gpkg" in [entry["path"] for entry in found["inputs"]]


def test_a_region_takes_the_road_up_to_its_border(tmp_path):
    strips = [placed(shapely.box(left, 0, right, 40)) for left, right in ((0, 2.3), (2.3, 31.6))]
    regions = save(tmp_path / "regions.gpkg", strips, GRID.crs, name=["Thin", "Wide"])
    roads = save(tmp_path / "roads.gpkg", [road((0, 20.5), (60, 20.5))], GRID.crs)
    found = summary_of(tmp_path, SyntheticJob(GRID, striped(), roads=roads, regions=regions))
    assert [in_pixels(p["road_km"]) for p in found["by_region"]] == [[2.3] * 3, [27.7, 23.7, 29.3]]


@pytest.mark.filterwarnings("ignore:people are not counted")
def test_compare_counts_road_gained_and_lost(tmp_path, network):
    only, after = ["location_probability", "coverage"], np.full((40, 60), 99.0)
    after[:, 57:] = 0
    write_results(SyntheticJob(GRID, striped(), **network), tmp_path / "a", only)
    write_results(SyntheticJob(GRID, after), tmp_path / "b", only[:1])
    found = fieldcast.compare(tmp_path / "a", tmp_path / "b", tmp_path / "c")
    assert in_pixels(found["gained"]["road_km"]) == [15, 19]
    assert in_pixels(found["lost"]["road_km"]) == [3, 3]
    assert "lost_road_km_95" in rows_of(tmp_path / "c/comparison.csv")[0]


def test_no_gaps_is_an_empty_layer(tmp_path, network):
    job = SyntheticJob(GRID, np.full((40, 60), 99.0), **network)
    assert summary_of(tmp_path, job, None)["roads"]["gap_count"] == 0
    assert rows_of(tmp_path / "out/road_gaps.csv") == []
    assert pyogrio.read_info(tmp_path / "out/coverage.gpkg", layer="road_gaps")["features"] == 0


@pytest.mark.parametrize("crs", [4326, 32631])
def test_every_feature_is_accounted_for(tmp_path, crs):
    line, far = road((1, 1), (11, 1)), road((100, 1), (120, 1))
    both = shapely.MultiLineString(
        [road((1, 2), (6, 2)), road((55, 3), (65, 3)), road((7, 7), (7, 7))]
    )
    pinned = shapely.GeometryCollection([road((1, 9), (3, 9)), placed(shapely.Point(1, 9))])
    others = [placed(shapely.Point(1, 1)), placed(shapely.box(1, 1, 2, 2)), None]
    shapes = [line, far, both, pinned, *others, road((4, 4), (4, 4)), line.reverse()]
    path = save(tmp_path / "r.gpkg", reprojected(np.array(shapes), GRID.crs, crs), crs)
    roads = read_roads(Statistics(roads=path), GRID)
    assert list(roads.numbers) == [1, 2, 3, 4, 8, 9]
    assert list((roads.on_grid_km / PIXEL_KM).round(2)) == [10, 0, 10, 2, 0, 10]
    assert list((roads.off_grid_km / PIXEL_KM).round(2)) == [0, 20, 5, 0, 0, 0]
    text = "\n".join(roads.warnings)
    assert all(f"feature {number}" in text for number in range(5, 10))
    assert "2.5 of its 5.7 km are off the grid" in text


def test_a_geojson_entry_that_is_no_feature_is_named(tmp_path):
    lines = reprojected(np.array([road((1, 1), (9, 1)), road((1, 2), (9, 2))]), GRID.crs, 4326)
    entries = [
        {"type": kind, "properties": {}, "geometry": line.__geo_interface__}
        for kind, line in zip(("feature", "Feature"), lines, strict=True)
    ]
    path = tmp_path / "r.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": entries}))
    (warning,) = read_roads(Statistics(roads=path), GRID).warnings
    assert warning.endswith('their type is not "Feature": 1')


def test_fields_can_be_chosen_and_may_be_numbers(tmp_path):
    lines = [road((1, row), (9, row)) for row in (1, 2, 3)]
    path = save(tmp_path / "r.shp", lines, GRID.crs, NAME=list("abc"), nr=[7, np.nan, 7])
    assert read_roads(Statistics(roads=path), GRID).names.names == ["a", "b", "c"]
    roads = read_roads(Statistics(roads=path, roads_field="NR", roads_class_field="name"), GRID)
    assert (roads.names.names, roads.classes.names) == (["7", "(unnamed)"], ["a", "b", "c"])


@pytest.mark.parametrize(
    ("shape", "settings", "message"),
    [
        (
            placed(shapely.box(1, 1, 5, 5)),
            {},
            "feature 1: the geometry is a Polygon; allowed: lines",
        ),
        (road((100, 1), (200, 1)), {}, "no road is on the grid"),
        (road((1, 1), (1, 1)), {}, "no road is on the grid"),
        (road((1, 1), (9, 1)), {"roads_field": "nme"}, "roads_field is 'nme'.*name"),
        (road((1, 1), (9, 1)), {"roads_layer": "x"}, "roads_layer is 'x'"),
    ],
)
def test_bad_roads_are_refused_before_any_computing(tmp_path, shape, settings, message):
    path = save(tmp_path / "r.gpkg", [shape], GRID.crs, name=["A"])
    job = SyntheticJob(GRID, roads=path, **settings)
    with pytest.raises(InputError, match=message):
        write_results(job, tmp_path / "out")
    assert not job.asked


@pytest.mark.filterwarnings("ignore:r.geojson")
def test_a_real_study_leaves_out_road_outside_its_area(tmp_path):
    line = shapely.LineString([away(0.3, -30), away(0.3, 30)])
    north = shapely.Polygon([away(-30, 0), away(30, 0), away(30, 30), away(-30, 30)])
    grid = square(20, 1000) | {"within": save(tmp_path / "area.geojson", [north])}
    case = study([site("A", HOME, erp_kw=0.1)], grid)
    case = case.replace(statistics={"roads": save(tmp_path / "r.geojson", [line])})
    assert fieldcast.check(case)["roads"]["on_grid_km"] == pytest.approx(40, 1e-3)
    result = fieldcast.run(case, tmp_path / "out", only=TABLES)
    assert result["road_km"]["total"] == pytest.approx(20, 1e-3)
    assert result["outside"]["road_km"] == pytest.approx(20, 1e-3)
    assert "20.0 km are in pixels outside grid.within" in "".join(result["warnings"])
    (gap,) = result["roads"]["longest_gaps"]
    assert gap["length_km"] == pytest.approx(20 - result["road_km"]["95"], 1e-3)
    what_if = fieldcast.WhatIf(case)
    assert what_if.served(what_if.predict())["road_km"] == pytest.approx(result["road_km"])
