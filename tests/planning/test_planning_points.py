"""Test points, against the scalar propagation model and against `point`."""

import json

import pytest
import shapely
from pyogrio import raw, read_dataframe

import fieldcast
from exact_profiles import GEOD
from fieldcast import InputError, planning
from fieldcast.engine import prepare
from worlds import HOME, away, hills, site, study, write_raster

NEAR = planning.ContourRules(max_km=80)


def points(transmitters, rules=NEAR, **service):
    case = study(transmitters, network="A", **service)
    return case, planning.find_test_points(case, rules=rules)


def probabilities(case, rows):
    places, _ = prepare(case).explain([r["lon"] for r in rows], [r["lat"] for r in rows])
    return [place["location_probability"] for place in places]


def test_with_no_interferer_the_usable_field_is_the_minimum_median_field():
    case, plan = points([site(network="A")], min_field_dbuvm=50)
    rows = plan.tables["test_points"]
    assert [row["azimuth_deg"] for row in rows] == list(range(0, 360, 10))
    assert {row["limited_by"] for row in rows} == {"noise"}
    for row in rows:
        assert row["usable_field_dbuvm"] == pytest.approx(50 + 1.645 * 5.5, abs=0.02)
        azimuth_deg, _, distance_m = GEOD.inv(*HOME, row["lon"], row["lat"])
        assert distance_m / 1000 == pytest.approx(row["distance_km"], abs=0.002)
        assert (azimuth_deg - row["azimuth_deg"] + 180) % 360 == pytest.approx(180, abs=0.01)
    assert probabilities(case, rows[::9]) == pytest.approx([95] * 4, abs=0.05)


def test_interferers_pull_the_contour_in_and_are_ranked():
    case, plan = points(
        [
            site(network="A"),
            site("Weak", away(0, 130), network="B", erp_kw=1),
            site("Strong", away(100, 0), network="C"),
            site("Faint", away(-400, 0), network="D", erp_kw=0.001),
        ],
        reception="portable-outdoor",
        min_field_dbuvm=50,
    )
    rows = plan.tables["test_points"]
    east, west = rows[9], rows[27]
    assert east["distance_km"] < west["distance_km"] < west["noise_limited_km"]
    assert probabilities(case, rows[::4]) == pytest.approx([95] * 9, abs=0.05)
    ranked = [row for row in plan.tables["nuisance_fields"] if row["azimuth_deg"] == 90]
    assert [row["interferer"] for row in ranked] == ["Strong", "Weak"]
    (place,), _ = prepare(case).explain([east["lon"]], [east["lat"]])
    explained = {s["name"]: s for s in place["signals"]}
    for row in ranked:
        expected_dbuvm = explained[row["interferer"]]["nuisance_dbuvm"]
        assert row["nuisance_field_dbuvm"] == pytest.approx(expected_dbuvm, abs=0.06)


def test_an_sfn_has_points_on_its_common_edge():
    case, plan = points([site(network="A"), site("A2", away(30, 0), network="A")])
    rows = plan.tables["test_points"]
    assert len(rows) == 72
    assert rows[9]["distance_km"] == pytest.approx(30 + rows[36 + 9]["distance_km"], abs=0.05)
    assert probabilities(case, rows[::8]) == pytest.approx([95] * 9, abs=0.05)


def test_points_stop_at_a_border(tmp_path):
    country = shapely.box(9, 49, 11, away(0, 12)[1])
    (tmp_path / "border.geojson").write_text(shapely.to_geojson(country))
    rules = planning.ContourRules(border=tmp_path / "border.geojson", max_km=80)
    _, plan = points([site(network="A")], rules)
    north, south = plan.tables["test_points"][0], plan.tables["test_points"][18]
    assert (north["limited_by"], south["limited_by"]) == ("border", "noise")
    assert north["distance_km"] == pytest.approx(12, abs=0.002)


def test_a_border_file_has_one_layer(tmp_path):
    for layer in ("states", "towns"):
        shape = shapely.to_wkb([shapely.box(9, 49, 11, 51)])
        options = {"layer": layer, "geometry_type": "Polygon", "crs": "EPSG:4326"}
        raw.write(str(tmp_path / "border.gpkg"), shape, [], [], **options)
    with pytest.raises(InputError, match="allowed: a file with just one of states, towns"):
        points([site(network="A")], planning.ContourRules(border=tmp_path / "border.gpkg"))


def test_over_terrain_radials_end_with_the_dem_and_say_so(tmp_path):
    dem = write_raster(tmp_path / "dem.tif", hills(HOME), (9.8, 49.85, 10.2, 50.15), (150, 150))
    case = study([site(erp_kw=0.3, height_m=60)], terrain={"dem": dem})
    usual = planning.find_test_points(case, rules=NEAR)
    outer = planning.find_test_points(case, rules=planning.ContourRules(max_km=80, outermost=True))
    usual_km, outer_km = (
        [r["distance_km"] for r in p.tables["test_points"]] for p in (usual, outer)
    )
    assert all(a <= b for a, b in zip(usual_km, outer_km, strict=True)) and usual_km != outer_km
    assert "at the edge of the DEM" in "".join(outer.warnings)
    assert max(row["lon"] for row in outer.tables["test_points"]) == pytest.approx(10.2, abs=0.01)


def test_a_transmitter_that_serves_nowhere_is_explained():
    with pytest.raises(InputError, match="no test points"):
        points([site(network="A", erp_kw=1e-6)], min_field_dbuvm=120)


def test_an_edited_plan_is_copied_aside(tmp_path):
    _, plan = points([site(network="A")])
    plan.write(tmp_path)
    (tmp_path / "plan.gpkg").write_text("with my own layer")
    plan.write(tmp_path)
    assert (tmp_path / "plan.edited-1.gpkg").read_text() == "with my own layer"
    assert "had been edited" in plan.warnings[-1]


def test_files_are_written_and_the_users_own_are_safe(tmp_path):
    _, plan = points([site("=A$", network="A")])
    out = tmp_path / "out"
    assert set(plan.write(out)) == {"test_points.csv", "test_points.png", "plan.gpkg", "plan.json"}
    lines = (out / "test_points.csv").read_text("utf-8-sig").splitlines()
    assert lines[0].startswith("transmitter,azimuth_deg,distance_km,lon,lat,usable_field_dbuvm")
    assert lines[1].startswith("'=A$,0,")
    assert len(read_dataframe(out / "plan.gpkg", layer="test_points")) == 36
    assert json.loads((out / "plan.json").read_text("utf-8"))["points"] == 36
    (out / ".fieldcast.json").unlink()  # as when the folder is copied
    assert json.loads((out / "plan.json").read_text("utf-8"))["files"] == plan.write(out)
    (tmp_path / "test_points.csv").write_text("mine")
    with pytest.raises(fieldcast.InputError, match="in the way"):
        plan.write(tmp_path)
    assert (tmp_path / "test_points.csv").read_text() == "mine"
