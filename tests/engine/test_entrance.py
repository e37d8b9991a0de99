"""What holds for every job: idle rows, problems as data, progress and cancellation."""

import dataclasses

import numpy as np
import pandas
import pytest

import fieldcast
from fieldcast import InputError
from fieldcast.engine import Evaluator, Network, prepare, resolve_criteria, terrain_round
from worlds import HOME, away, predict, site, square, study

pytestmark = pytest.mark.filterwarnings("ignore::fieldcast.StudyWarning")
PAIR = [site("A", network="A"), site("B", away(40, 0), network="B")]


@pytest.mark.parametrize("propagation", ["p1546", "p1812"])
@pytest.mark.parametrize(
    "columns", [{"frequency_mhz": 200}, {"enabled": False}, {"lon": 60}], ids=str
)
def test_rows_that_play_no_part_change_no_bit(propagation, columns):
    sample = fieldcast.load_study(fieldcast.sample_study())
    sample = sample.replace(grid={"resolution_m": 2000}, model={"propagation": propagation})
    idle = site("Idle", (4, 46), network="Other", frequency_mhz=554).replace(**columns)
    rows = [idle.model_copy(update={"lat": 46 + n / 1000}) for n in range(600)]
    maps, _ = predict(sample)
    longer, _ = predict(sample.replace(transmitters=[*sample.transmitters, *rows]))
    assert all(np.array_equal(maps[name], longer[name]) for name in maps.data_vars)


def test_a_disabled_row_does_not_widen_an_automatic_grid():
    far = site("Far", away(200, 0), enabled=False, network="Another")
    assert prepare(study([site(), far], {})).grid.bounds == prepare(study([site()], {})).grid.bounds


def test_a_job_cannot_be_changed():
    with pytest.raises(dataclasses.FrozenInstanceError):
        prepare(study([site()])).grid = None


def test_a_network_of_plain_data_gives_the_same_answer_as_a_study():
    case, places = study(PAIR, network="B"), tuple(np.array([away(30, 5), away(15, 0)]).T)
    network = Network(case.transmitters, case.model, resolve_criteria(case.service), [1], [0])
    found = Evaluator(terrain_round(case, places, [0, 1]), places).layers(network, ["margin"], 95)
    expected = [fieldcast.explain(case, *place)["margin_db"] for place in zip(*places, strict=True)]
    assert found["margin"] == pytest.approx(expected, abs=0.02)


def test_a_problem_found_by_the_engine_points_at_its_cell(tmp_path):
    rows = (
        "name,lon,lat,height_amsl_m,erp_kw,channel\nA,5.3,44.3,1500,1,30\nB,5.278,44.174,40,1,30\n"
    )
    (tmp_path / "list.csv").write_text(rows)
    sample = fieldcast.load_study(fieldcast.sample_study())
    with pytest.raises(InputError) as caught:
        fieldcast.check(sample.replace(transmitters=tmp_path / "list.csv"))
    (problem,) = caught.value.problems
    assert dataclasses.astuple(problem)[1:6] == ("list.csv", 3, "(B)", "height_amsl_m", 40)
    assert problem.allowed.startswith("above the ground")


def test_a_setting_that_no_model_declares_is_refused():
    with pytest.raises(InputError, match="parameters has 'climate'"):
        prepare(study([site()], model={"parameters": {"climate": 5}}))


class StopError(Exception):
    pass


CASE = study(PAIR, square(10, 500), network="A")
LONG_CALLS = {
    "predict": lambda out, **given: fieldcast.predict(CASE, **given),
    "run": lambda out, **given: fieldcast.run(CASE, out / "c", only="margin", **given),
    "check": lambda out, **given: fieldcast.check(CASE, **given),
    "explain": lambda out, **given: fieldcast.explain(CASE, *HOME, **given),
    "explain_places": lambda out, **given: fieldcast.explain_places(
        CASE, pandas.DataFrame({"lon": [10.01], "lat": [50.01]}), **given
    ),
    "WhatIf": lambda out, **given: fieldcast.WhatIf(CASE).predict(**given),
    "compare": lambda out, **given: fieldcast.compare(out / "a", out / "a", out / "d", **given),
}


@pytest.mark.parametrize("name", LONG_CALLS)
def test_a_long_call_reports_progress_and_can_be_cancelled(name, tmp_path):
    def stop(stage, fraction):
        raise StopError

    fieldcast.run(CASE, tmp_path / "a", only="location_probability")
    with pytest.raises(StopError):
        LONG_CALLS[name](tmp_path, progress=stop)
    reports = []
    LONG_CALLS[name](tmp_path, progress=lambda *report: reports.append(report))
    assert reports
    assert all(isinstance(stage, str) and 0 <= fraction <= 1 for stage, fraction in reports)
