"""Who takes what from whom, against fresh predictions with each interferer disabled."""

import csv

import numpy as np
import pytest

import fieldcast
from fieldcast import InputError, planning
from fieldcast.engine import Evaluator
from fieldcast.planning.interference import survey
from worlds import HOME, away, hills, predict, run_cli, site, square, study, write_raster

pytestmark = pytest.mark.filterwarnings("ignore::fieldcast.StudyWarning")

GRID = square(40, 2000)
PIXEL_KM2 = 4.0  # to 1 part in 50,000, this near the middle of the projection
RIVALS = [
    site("North", away(5, 110), network="B", erp_kw=3),
    site("South", away(-20, -120), network="B", erp_kw=10),
    site("Adjacent", away(22, 14), network="C", frequency_mhz=610, erp_kw=20, height_m=50),
    site("Lodger", away(-12, 0), network="D", frequency_mhz=594, erp_kw=3000),
    site(
        "Mobile",
        away(-3, -9),
        network="E",
        system="LTE-BS",
        frequency_mhz=612,
        bandwidth_mhz=10,
        erp_kw=2,
        height_m=30,
    ),
    site("Faint", away(600, 0), network="F", erp_kw=0.001),
]
WEST, EAST = site("West", away(-12, 0), network="A"), site("East", away(18, -5), network="A")


def served(case, *off, percent=95):
    listed = [t.replace(enabled=t.name not in off) for t in case.transmitters]
    return predict(case.replace(transmitters=listed))[0].location_probability.to_numpy() >= percent


def brute_force_km2(case, groups, percent=95):
    before = served(case, percent=percent)
    found = {
        name: (served(case, *off, percent=percent) & ~before).sum() * PIXEL_KM2
        for name, off in groups.items()
    }
    return {name: km2 for name, km2 in found.items() if km2}


def each(transmitters):
    return {t.name: [t.name] for t in transmitters}


def column(rows, key="interferer", value="area_km2_lost"):
    return {row[key]: row[value] for row in rows}


@pytest.mark.parametrize(
    ("wanted", "model", "service"),
    [
        ([WEST], {}, {}),
        ([WEST, EAST], {}, {"guard_interval": "1/32"}),
        ([WEST, EAST], {"summation": "k-lnm"}, {"reception": "portable-outdoor"}),
        ([WEST], {"mast_correlation": False, "overload": "step"}, {}),
    ],
)
def test_each_loss_is_what_disabling_the_interferer_regains(monkeypatch, wanted, model, service):
    monkeypatch.setattr(survey, "WINDOW_PX", 24)
    # Taken as independent, the signal from the wanted mast would jam every pixel.
    rivals = [t for t in RIVALS if t.name != "Lodger" or model.get("mast_correlation", True)]
    case = study([*wanted, *rivals], GRID, model=model, network="A", **service)
    plan, expected = planning.assess_interference(case), brute_force_km2(case, each(rivals))
    assert len(expected) >= 3
    assert column(plan.tables["interference"]) == pytest.approx(expected, 1e-4)
    assert list(column(plan.tables["interference"]).values()) == pytest.approx(
        sorted(expected.values(), reverse=True), 1e-4
    )
    (station,), now = plan.tables["stations"], served(case)
    assert station["area_km2_served"] == pytest.approx(now.sum() * PIXEL_KM2, 1e-4)
    lost = served(case, *each(RIVALS)) & ~now
    assert station["area_km2_lost"] == pytest.approx(lost.sum() * PIXEL_KM2, 1e-4)
    assert station["population_lost"] is None


def test_fm_stations_are_assessed_at_their_own_threshold():
    rows = [
        ("Own", 0, 0, 98.0),
        ("Same", 120, 0, 98.0),
        ("Next", 0, 50, 98.1),
        ("Up", -20, 0, 98.3),
    ]
    listed = [site(n, away(x, y), network=n, frequency_mhz=mhz, erp_kw=1) for n, x, y, mhz in rows]
    cases = {name: study(listed, GRID, network=name, system="FM") for name in ("Own", "Next")}
    plan = planning.assess_interference(cases["Own"], "Own")
    expected = brute_force_km2(cases["Own"], each(listed[1:]), 50)
    assert len(expected) == 3
    assert column(plan.tables["interference"]) == pytest.approx(expected, 1e-4)
    caused_km2 = brute_force_km2(cases["Next"], each(listed[:1]), 50)["Own"]
    assert column(plan.tables["caused"], "wanted")["Next"] == pytest.approx(caused_km2, 1e-4)


def test_a_network_goes_off_the_air_together():
    case = study([WEST, *RIVALS[:3]], GRID, network="A")
    plan = planning.assess_interference(case, by="network")
    expected = brute_force_km2(case, {"B": ["North", "South"], "C": ["Adjacent"]})
    assert column(plan.tables["interference"]) == pytest.approx(expected, 1e-4)


@pytest.mark.slow
def test_each_wanted_station_is_assessed_alone_and_the_network_as_a_whole():
    wanted = [
        WEST,
        EAST.replace(frequency_mhz=618, erp_kw=0.1),
        site("Relay", away(30, 30), network="A", erp_kw=0.01),
    ]
    case = study([*wanted, *RIVALS[:3]], GRID, network="A", sfn=False)
    plan = planning.assess_interference(case)
    for own in wanted:
        listed = [t.replace(network="own") if t.name == own.name else t for t in case.transmitters]
        alone = study(listed, GRID, network="own")
        expected = brute_force_km2(alone, each(t for t in listed if t.name != own.name))
        rows = [row for row in plan.tables["interference"] if row["wanted"] == own.name]
        assert column(rows) == pytest.approx(expected, 1e-4)
    whole = {k: v for k, v in column(plan.tables["interferers"]).items() if k in each(RIVALS)}
    assert whole == pytest.approx(brute_force_km2(case, each(RIVALS[:3])), 1e-4)


def test_the_reverse_is_each_victim_s_own_study_without_the_station():
    others = [
        site("Near", away(10, 45), network="B", erp_kw=1),
        site("Upper", away(0, -15), network="C", frequency_mhz=610, erp_kw=0.01),
        site("Radio", away(0, 5), network="D", system="DAB", frequency_mhz=208.064),
        site("Remote", away(400, 0), network="E", erp_kw=1),
    ]
    listed = [WEST, *others]
    plan = planning.assess_interference(study(listed, GRID, network="A"), "west")
    expected = {
        t.name: brute_force_km2(study(listed, GRID, network=t.network), each([WEST]))["West"]
        for t in others[:2]
    }
    assert column(plan.tables["caused"], "wanted") == pytest.approx(expected, 1e-4)
    assert plan.summary["caused"]["stations_assessed"] == 2
    text = "\n".join(plan.warnings)
    assert "assess them: Remote (360 km from it)" in text
    assert "count it: Near" in text


@pytest.mark.slow
def test_people_on_hills_within_an_area_among_many_interferers(tmp_path, monkeypatch):
    bounds = (9.3, 49.5, 10.7, 50.5)
    dem = write_raster(tmp_path / "dem.tif", hills(HOME), bounds, (250, 250))
    people = write_raster(tmp_path / "p.tif", lambda lon, _: (lon - 9) * 50, bounds, (40, 40))
    ring = [
        site(f"R{i}", away(km * np.sin(i), km * np.cos(i)), network="B", erp_kw=0.3)
        for i, km in enumerate(np.geomspace(45, 900, 24))
    ]
    grid, terrain = square(20, 2000) | {"within": "land"}, {"dem": dem, "missing": "flat"}
    case = study([WEST.replace(erp_kw=1), *ring], grid, terrain, network="A")
    case = case.replace(statistics={"population": people})
    filled, fill = [], Evaluator.fill
    with monkeypatch.context() as patched:
        patched.setattr(Evaluator, "fill", lambda *a: filled.append(len(a[3].signals)) or fill(*a))
        plan = planning.assess_interference(case, threads=1)
    assert sum(filled) <= len(ring) + 2  # no field is computed again for another interferer
    what_if = fieldcast.WhatIf(case)
    only = ["location_probability"]

    def people_served(changes):
        return what_if.served(what_if.predict(changes, only=only))["population"]["95"]

    before, found = people_served({}), column(plan.tables["interference"], value="population_lost")
    expected = {t.name: people_served({t.name: {"enabled": False}}) - before for t in ring}
    assert len(found) >= 3
    assert dict.fromkeys(expected, 0) | found == pytest.approx(expected, abs=0.02)
    assert planning.assess_interference(case, threads=2).tables == plan.tables


def test_a_station_off_the_dem_is_named_if_the_wanted_model_needs_whole_paths(tmp_path):
    dem = write_raster(tmp_path / "dem.tif", hills(HOME), (9.5, 49.7, 10.5, 50.3), (90, 90))
    listed = [
        WEST,
        EAST.replace(network="B"),
        site("Far", away(200, 0), network="F", effective_height_m=99),
    ]
    models = {"propagation": "p1812", "interference_propagation": "p1546"}
    cases = {n: study(listed, square(20, 2000), {"dem": dem}, models, network=n) for n in "AB"}
    plan = planning.assess_interference(cases["A"], "West")
    expected = brute_force_km2(cases["B"], each([WEST]))["West"]
    assert column(plan.tables["caused"], "wanted") == pytest.approx({"East": expected}, 1e-4)
    assert any("NOT assessed: Far" in warning for warning in plan.warnings)


def test_another_system_is_assessed_at_its_own_height():
    listed = [WEST, site("Other", away(10, 40), network="B", system="DVB-T2", erp_kw=1)]
    low = study(listed, GRID, network="A", reception="portable-outdoor", receiver_height_m=1.5)
    plan = planning.assess_interference(low, "West")
    expected = brute_force_km2(low, each(listed[1:]))
    assert column(plan.tables["interference"]) == pytest.approx(expected, 1e-4)
    expected = brute_force_km2(study(listed, GRID, network="B", system="DVB-T2"), each([WEST]))
    assert column(plan.tables["caused"]) == pytest.approx(expected, 1e-4)


def test_with_no_interferer_the_table_has_just_its_headings(tmp_path):
    plan = planning.assess_interference(study([WEST], square(10, 2000)), 1)
    assert "interference.png" in plan.write(tmp_path / "out")
    for name in ("interference", "caused"):
        (line,) = (tmp_path / f"out/{name}.csv").read_text().splitlines()
        assert line.startswith("wanted,interferer,area_km2_lost,population_lost,")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "mast"}, "transmitter, network"),
        ({"transmitter": "Wets"}, "no transmitter is named 'Wets'.*West"),
        ({"threads": 0}, "threads"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        planning.assess_interference(study([WEST], square(10, 2000)), **options)


@pytest.mark.slow
def test_the_command_writes_names_as_text(tmp_path):
    (tmp_path / "list.csv").write_text(
        "name,network,lon,lat,height_m,erp_kw,frequency_mhz\n"
        "Home,A,10,50,150,1,602\n=1+2 $x^$,B,10,50.6,150,1,602\n"
    )
    (tmp_path / "s.toml").write_text(
        'transmitters = "list.csv"\n[service]\nsystem = "DVB-T"\nnetwork = "A"\n'
        "[grid]\nresolution_m = 3000\n"
    )
    done = run_cli(
        "plan", "interference", "s.toml", "--transmitter", "Home", "-o", "o", cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    (row,) = csv.DictReader((tmp_path / "o/interference.csv").read_text().splitlines())
    assert (row["wanted"], row["interferer"], row["population_lost"]) == ("Home", "'=1+2 $x^$", "")
    assert (tmp_path / "o/caused.png").is_file()
