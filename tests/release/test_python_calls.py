"""The calls give what their commands give, and say what is wrong with an argument."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from promises import HERE
from typer.testing import CliRunner

import fieldcast
from fieldcast import InputError
from fieldcast.cli import app

pytestmark = pytest.mark.filterwarnings("ignore::fieldcast.StudyWarning")

STUDY = HERE / "0.1.0/study/study.toml"
PLACES = STUDY.with_name("people.csv")


def printed_json(*words):
    return json.loads(CliRunner().invoke(app, [*map(str, words), "--json"]).stdout)


def test_explain_is_what_point_prints(tmp_path):
    found = fieldcast.explain(str(STUDY), 10, 50, plot=str(tmp_path / "vale.svg"))
    assert found == printed_json("point", STUDY, 10, 50)
    assert "<svg" in (tmp_path / "vale.svg").read_text("utf-8")


def test_explain_places_is_what_point_prints_and_keeps_a_frames_index():
    printed = printed_json("point", STUDY, "--places", PLACES)
    from_file = fieldcast.explain_places(STUDY, PLACES)
    assert list(from_file.margin_db) == [place["margin_db"] for place in printed]
    frame = pd.read_csv(PLACES).reindex([4, 99, 1])  # 99 is an empty row
    found = fieldcast.explain_places(STUDY, frame)
    assert found.name.to_dict() == {4: "Farm", 1: "North Bay"}
    assert list(found.margin_db) == [printed[4]["margin_db"], printed[1]["margin_db"]]


def test_rows_that_are_no_places_are_left_out_in_the_open(tmp_path):
    site = fieldcast.load_study(STUDY).transmitters[0]
    lon, lat = site.lon + 0.01, site.lat
    frame = pd.DataFrame({"lon": [lon, "", lon], "lat": [lat, " ", lat]}, index=[7, 7, 9])
    assert fieldcast.explain_places(STUDY, frame).index.tolist() == [7, 9]
    path = tmp_path / "places.csv"
    path.write_text(f"name,lon,lat\nMill,{lon},{lat}\n#A12 junction,{lon},{lat}\n")
    with pytest.warns(fieldcast.StudyWarning) as caught:
        assert fieldcast.explain_places(STUDY, path).name.tolist() == ["Mill"]
    (doubt,) = [str(w.message) for w in caught if "places.csv" in str(w.message)]
    assert "row 3" in doubt
    assert "row 3" in CliRunner().invoke(app, ["point", str(STUDY), "--places", str(path)]).stderr


def test_check_and_run_agree_with_the_summary(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    stages = []
    written = fieldcast.run(
        STUDY, "~/out", only="summary, margin", progress=lambda stage, _: stages.append(stage)
    )
    summary = json.loads((tmp_path / "out/summary.json").read_bytes())
    assert "Predicting" in stages and list(fieldcast.open_result("~/out")) == ["margin"]
    for key in ("area_km2", "population", "warnings"):
        assert written[key] == summary[key]
    checked = json.loads(json.dumps(fieldcast.check(STUDY)))
    for key in ("grid", "settings", "link_budgets", "protection_ratios"):
        assert checked[key] == summary[key]


@pytest.mark.parametrize(
    "call",
    [
        lambda study: fieldcast.check(study),
        lambda study: fieldcast.predict(study),
        lambda study: fieldcast.run(study, "out", only="margin"),
        lambda study: fieldcast.explain(study, 10, 50),
        lambda study: fieldcast.explain_places(study, PLACES),
        lambda study: fieldcast.WhatIf(study).predict(),
    ],
)
def test_cautions_are_warnings_at_the_callers_line(call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = fieldcast.load_study(STUDY)
    doubtful = study.replace(service=fieldcast.Service(system="DVB-T", network="Coast"))
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(doubtful)
    ours = [warning for warning in caught if warning.category is fieldcast.StudyWarning]
    assert any("unverified" in str(warning.message) for warning in ours)
    assert {warning.filename for warning in ours} == {__file__}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fieldcast.predict({"system": "DVB-T"}), "type dict; allowed: a Study"),
        (lambda: fieldcast.check(None), "type NoneType; allowed: a Study"),
        (lambda: fieldcast.run(STUDY, None), "out is of the type"),
        (lambda: fieldcast.compare(pd.DataFrame(), "b", "c"), "a folder that `run` wrote"),
        (lambda: fieldcast.explain(STUDY, [10, 10.1], [50, 50]), "`explain_places` takes many"),
        (lambda: fieldcast.explain_places(STUDY, [(10, 50)]), "a file or a DataFrame"),
        (lambda: fieldcast.WhatIf(STUDY).predict({"erp_kw": 3}), "values by transmitter"),
        (lambda: fieldcast.WhatIf(STUDY).predict("Hill"), "values by transmitter"),
        (lambda: fieldcast.WhatIf(STUDY, memory_mb="2GB"), "'2GB'; allowed: a number"),
        (lambda: fieldcast.load_study(STUDY).replace_transmitter(1.0), "a name or a position"),
        (lambda: fieldcast.planning.max_erp(STUDY, np.int64(99)), "a transmitter is 99; allowed"),
        (lambda: fieldcast.open_result(None), "a folder that `run` wrote"),
    ],
)
def test_a_wrong_argument_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_planner_takes_the_path_of_a_study():
    rules = fieldcast.planning.ContourRules(max_km=5)
    assert (
        fieldcast.planning.find_test_points(str(STUDY), rules=rules, progress=None).summary[
            "points"
        ]
        > 0
    )


def test_models_take_numpy_numbers_and_say_how_they_are_made_and_changed():
    site = fieldcast.load_study(STUDY).transmitters[0]
    assert site.replace(channel=np.int64(31)).channel == "31"
    with pytest.raises(AttributeError, match=r"replace\(erp_kw=\.\.\.\)"):
        site.erp_kw = 2
    with pytest.raises(TypeError, match="only keywords, such as system="):
        fieldcast.Service("DVB-T")
