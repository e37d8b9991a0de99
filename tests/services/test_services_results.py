"""The results of several services, against the separate runs that they stand for."""

import csv
import json
import shutil
import zipfile
from xml.etree import ElementTree

import numpy as np
import pandas
import pytest
import rasterio
import xarray
from python_calamine import CalamineWorkbook
from services_study import DISTRICTS, SERVICES, VILLAGES, contents, write_study

import fieldcast
from fieldcast.engine.fields.store import FieldStore
from worlds import away, site, square

pytestmark = pytest.mark.filterwarnings("ignore::fieldcast.StudyWarning")
ROOF_A, ROOF_B, INDOOR = SERVICES


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("services"))


@pytest.fixture(scope="module")
def out(study):
    fieldcast.run(study, study.parent / "out", tile_px=19)
    return study.parent / "out"


@pytest.fixture(scope="module")
def alone(study):
    """The maps of a separate study for each service."""
    return {
        name: fieldcast.predict(write_study(study.parent, {}, "alone.toml", **keys))
        for name, keys in SERVICES.items()
    }


def people_where(served, xs=range(-9, 10)):
    """Count the villages by hand: the pixels are 0.5 km, from 12 km west and 10 km north."""
    return sum(n for x, y, n in VILLAGES if x in xs and served[19 - 2 * y, 24 + 2 * x])


def served_by(maps, names, percent=95):
    return np.all([maps[name].location_probability >= percent for name in names], axis=0)


def test_a_service_s_folder_is_that_of_its_own_run(study, out, tmp_path):
    own = write_study(study.parent, {}, "own.toml", f"Hills: {INDOOR}", **SERVICES[INDOOR])
    fieldcast.run(own, tmp_path)
    found, expected = contents(out / "services" / INDOOR), contents(tmp_path)
    assert found.keys() == expected.keys()
    # These hold a date, or the name of the study's file.
    dated = ("coverage.gpkg", "coverage.qgz", "summary.json", "report.html", ".fieldcast.json")
    assert [n for n in found if found[n] != expected[n] and n not in dated] == []
    first, second = (json.loads(each["summary.json"]) for each in (found, expected))
    assert first.pop("inputs")[1:] == second.pop("inputs")[1:]
    assert first == second


def test_the_maps_are_those_of_separate_studies(study, out, alone):
    maps = fieldcast.predict(study)
    xarray.testing.assert_identical(fieldcast.open_result(out), maps)
    xarray.testing.assert_identical(fieldcast.predict(study, lazy=True, tile_px=30).compute(), maps)
    assert maps.service.values.tolist() == list(SERVICES)
    assert maps.services_received.rio.crs == alone[INDOOR].rio.crs
    for name, expected in alone.items():
        for variable in expected:
            np.testing.assert_array_equal(maps[variable].sel(service=name), expected[variable])
    counts = sum(served_by(alone, [name]).astype(int) for name in SERVICES)
    assert set(counts.ravel()) >= {1, 2, 3}
    with rasterio.open(out / "services_received.tif") as raster:
        np.testing.assert_array_equal(raster.read(1), counts)
    np.testing.assert_array_equal(maps.services_received, counts)


def test_the_summary_counts_those_who_receive_all(out, alone):
    summary = json.loads((out / "summary.json").read_bytes())
    for percent in (70, 95):
        served = served_by(alone, SERVICES, percent)
        assert summary["all_services"]["population"][str(percent)] == people_where(served) > 0
        area_km2 = summary["all_services"]["area_km2"][str(percent)]
        assert area_km2 == pytest.approx(served.sum() / 4, rel=1e-4)
    on_the_roof = people_where(served_by(alone, [ROOF_A, ROOF_B]))
    assert summary["by_reception"]["fixed"]["population"]["95"] == on_the_roof
    for name in SERVICES:
        assert summary["services"][name]["population"]["95"] == people_where(
            served_by(alone, [name])
        )
    assert sum(each["population"] for each in summary["services_received"]) == sum(
        people for *_, people in VILLAGES
    )


def test_the_table_has_shares_by_district_and_its_text_stays_text(out, alone):
    with (out / "services.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows] == ["total", "'=1+2", DISTRICTS[1]]
    headings, *cells = (
        CalamineWorkbook.from_path(out / "services.xlsx").get_sheet_by_index(0).to_python()
    )
    sheet = [dict(zip(headings, row, strict=True)) for row in cells]
    assert [row["name"] for row in sheet] == ["total", *DISTRICTS]
    with zipfile.ZipFile(out / "services.xlsx") as book:
        assert b"<f>" not in book.read("xl/worksheets/sheet1.xml")
    for row, xs in ((1, range(-9, 0)), (2, range(10))):
        everyone = people_where(np.ones((40, 48), bool), xs)
        for heading, names in {"all services": SERVICES, ROOF_B: [ROOF_B]}.items():
            people, column = people_where(served_by(alone, names), xs), f"{heading} population_95"
            assert (
                sheet[row][column] == float(rows[row]["'" * (heading == ROOF_B) + column]) == people
            )
            assert sheet[row][f"{column}_percent"] == pytest.approx(
                100 * people / everyone, abs=0.005
            )


def test_the_report_and_the_project_lead_to_every_service(out):
    page = (out / "report.html").read_text("utf-8")
    assert 'href="services/%3Db%20%26%20%27roof%27%20%C3%A9%21/report.html"' in page
    assert "&lt;b&gt;_x0041_" in page and "<b>_x0041_" not in page
    with zipfile.ZipFile(out / "coverage.qgz") as archive:
        project = ElementTree.fromstring(archive.read("coverage.qgs"))
    groups = project.findall("layer-tree-group/layer-tree-group")
    assert [group.get("name") for group in groups] == list(SERVICES)
    sources = [source.text for source in project.iter("datasource")]
    assert "./services_received.tif" in sources
    ids = [each.text for each in project.iter("id")]
    assert len(set(ids)) == len(sources)
    assert all((out / source.partition("|")[0]).is_file() for source in sources)


@pytest.mark.parametrize("interferers", [0, 20])  # so many that signals are pruned
def test_each_mast_is_traced_once_for_each_pixel(interferers, monkeypatch):
    listed = [site(n, network=n, frequency_mhz=f) for n, f in (("A", 602), ("B", 650))]
    listed += [site(f"I{n}", away(30, n), network="I", erp_kw=1) for n in range(interferers)]
    services = [
        {"name": f"{network} {mode}", "network": network, "reception": mode}
        for network in "AB"
        for mode in ("fixed", "portable-outdoor")
    ]
    tables = {"service": {"system": "DVB-T"}, "grid": square(10, 1000)}
    traced, trace = [], FieldStore._trace
    monkeypatch.setattr(
        FieldStore, "_trace", lambda s, mast, model: traced.append(s.count) or trace(s, mast, model)
    )
    fieldcast.predict(fieldcast.Study(transmitters=listed, services=services, **tables))
    assert sum(traced) == 400 * (1 + interferers)


def test_systems_heights_and_thresholds_may_differ_within_an_area(tmp_path):
    listed = [
        site("TV", network="TV", system="DVB-T", erp_kw=0.01),
        site("Radio", away(3, 0), network="R", system="DAB", frequency_mhz=208.064, erp_kw=0.05),
    ]
    services = [
        {"name": "tv", "network": "TV", "system": "DVB-T"},
        {"name": "car", "network": "R", "system": "DAB", "reception": "mobile"},
        {
            "name": "low",
            "network": "R",
            "system": "DAB",
            "reception": "mobile",
            "receiver_height_m": 2,
        },
    ]
    write_study(tmp_path)
    grid = square(14, 1000) | {"within": tmp_path / "districts.geojson"}
    study = fieldcast.Study(transmitters=listed, services=services, grid=grid)
    result = fieldcast.run(
        study, tmp_path / "out", only="services_received,services,location_probability"
    )
    maps = fieldcast.predict(study)
    written = maps[["location_probability", "services_received"]]
    xarray.testing.assert_identical(fieldcast.open_result(tmp_path / "out"), written)
    own = {
        n: fieldcast.predict(study.for_service(n)).location_probability
        for n in ("tv", "car", "low")
    }
    np.testing.assert_array_equal(maps.location_probability, list(own.values()))
    counts = (own["tv"] >= 95).astype(int) + (own["car"] >= 99) + (own["low"] >= 99)
    expected = counts.where(own["tv"].notnull(), 255)
    assert {3, 255} < set(expected.values.ravel())
    np.testing.assert_array_equal(maps.services_received, expected)
    with rasterio.open(tmp_path / "out/services_received.tif") as raster:
        np.testing.assert_array_equal(raster.read(1), expected)
    area_km2 = result["all_services"]["area_km2"]
    assert area_km2["own"] == pytest.approx(int((counts == 3).sum()), rel=1e-4)
    assert fieldcast.WhatIf(study).served(maps)["all_services"]["area_km2"] == area_km2


def test_fm_keeps_its_own_summation_beside_dab():
    listed = [
        site("FM", network="F", system="FM", frequency_mhz=98.5, erp_kw=0.01),
        site("Rival", away(40, 0), network="X", system="FM", frequency_mhz=98.6),
        site("DAB", network="D", system="DAB", frequency_mhz=None, channel="9D", erp_kw=0.01),
    ]
    keys = {"dab": {"network": "D", "system": "DAB"}, "fm": {"network": "F", "system": "FM"}}
    tables = {"transmitters": listed, "grid": square(10, 2000)}
    study = fieldcast.Study(services=[{"name": n} | each for n, each in keys.items()], **tables)
    checked, maps = fieldcast.check(study)["services"], fieldcast.predict(study)
    methods = [each["settings"]["summation"]["value"] for each in checked.values()]
    assert methods == ["t-lnm", "simplified-multiplication"]
    for name, service in keys.items():
        own = fieldcast.predict(fieldcast.Study(service=service, **tables))
        np.testing.assert_array_equal(maps.margin.sel(service=name), own.margin)


@pytest.mark.slow
@pytest.mark.parametrize("masts", [12, 70])  # traced on whole blocks, and only where they matter
def test_networks_of_many_sfns_equal_their_own_runs(masts):
    listed = [
        site(
            f"{net}{n}",
            away(n % 9 * 6 - 24, n // 9 * 6 - 20),
            network=net,
            erp_kw=0.01,
            frequency_mhz=mhz + 8 * (n % 3),
        )
        for n in range(masts)
        for net, mhz in (("A", 602), ("B", 650))
    ]
    shared = {"service": {"system": "DVB-T", "sfn": False}, "grid": square(25, 2500)}
    services = [{"name": net, "network": net} for net in "AB"]
    study = fieldcast.Study(transmitters=listed, services=services, **shared)
    maps, own = fieldcast.predict(study), fieldcast.predict(study.for_service("B"))
    for variable in own:
        np.testing.assert_array_equal(maps[variable].sel(service="B"), own[variable])


def test_a_place_is_explained_for_each_service(study, tmp_path):
    lon, lat = away(2, 3)
    found = fieldcast.explain(study, lon, lat, csv=tmp_path / "place.csv")
    for name, keys in SERVICES.items():
        expected = fieldcast.explain(write_study(study.parent, {}, "alone.toml", **keys), lon, lat)
        assert (
            found["services"][name] == expected == fieldcast.explain(study, lon, lat, service=name)
        )
    served = [each["limiting_factor"] == "none" for each in found["services"].values()]
    assert found["services_received"] == sum(served)
    assert pandas.read_csv(tmp_path / "place.csv").service[2] == INDOOR
    places = pandas.DataFrame({"lon": [lon, 10], "lat": [lat, 50]}, index=["x", "y"])
    table = fieldcast.explain_places(study, places)
    assert list(zip(table.index, table.service, strict=True)) == [
        (p, s) for p in "xy" for s in SERVICES
    ]
    assert table.margin_db[:3].tolist() == [
        each["margin_db"] for each in found["services"].values()
    ]


def test_what_if_changes_every_service(study, out):
    what_if, loaded = fieldcast.WhatIf(study), fieldcast.load_study(study)
    served, summary = (
        what_if.served(what_if.predict()),
        json.loads((out / "summary.json").read_bytes()),
    )
    assert served["all_services"]["population"] == summary["all_services"]["population"]
    assert served["services"][INDOOR]["area_km2"] == summary["services"][INDOOR]["area_km2"]
    maps = what_if.predict({"One A": {"erp_kw": 2}})
    xarray.testing.assert_equal(maps, fieldcast.predict(loaded.replace_transmitter(1, erp_kw=2)))
    for part in (maps.sel(service=INDOOR), maps.sortby("service")):
        with pytest.raises(fieldcast.InputError, match="cannot be counted"):
            what_if.served(part)


@pytest.mark.slow
def test_a_comparison_covers_all_services_and_each(study, out, alone, tmp_path):
    changed = fieldcast.load_study(study).replace_transmitter("One B", enabled=False)
    changed = changed.replace_transmitter("Two B", erp_kw=1e-3)
    changed = changed.replace(services=changed.services[:2])
    fieldcast.run(changed, tmp_path / "after", only="location_probability")
    found = fieldcast.compare(out, tmp_path / "after", tmp_path / "change")
    maps = {name: fieldcast.predict(changed.for_service(name)) for name in (ROOF_A, ROOF_B)}
    before, after = served_by(alone, SERVICES), served_by(maps, maps)
    assert found["gained"]["population"]["95"] == people_where(after & ~before) > 0
    assert found["lost"]["population"]["95"] == people_where(before & ~after) > 0
    lost = people_where(served_by(alone, [ROOF_B]) & ~served_by(maps, [ROOF_B]))
    assert found["services"][ROOF_B]["lost"]["population"]["95"] == lost
    assert (tmp_path / "change/services" / ROOF_B / "difference.tif").is_file()
    assert f"not compared by themselves: '{INDOOR}'" in found["warnings"][-1]


def test_a_folder_that_is_not_whole_is_refused(out, tmp_path):
    with pytest.raises(fieldcast.InputError, match="holds several services, and the other"):
        fieldcast.compare(out, out / "services" / INDOOR, tmp_path / "change")
    copy = shutil.copytree(out, tmp_path / "copy")
    (copy / ".fieldcast.json").unlink()
    xarray.testing.assert_identical(fieldcast.open_result(copy), fieldcast.open_result(out))
    shutil.rmtree(copy / "services" / INDOOR)
    with pytest.raises(fieldcast.InputError, match=f"{INDOOR}: it holds no fieldcast rasters"):
        fieldcast.open_result(copy)
    shutil.copytree(copy / "services" / ROOF_A, copy / "services" / INDOOR)
    with pytest.raises(fieldcast.InputError, match=f"{INDOOR}: it is not as the run"):
        fieldcast.open_result(copy)
