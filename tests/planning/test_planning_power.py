"""Power limits, checked by predicting the other station with and without the proposal."""

import numpy as np
import pytest

from fieldcast import InputError, Study, planning
from fieldcast.engine import Evaluator, Network, prepare, terrain_round
from worlds import HOME, away, predict, site, square, study

NEAR = planning.ContourRules(max_km=80)
VICTIM = site("Victim", away(150, 0), network="B", erp_kw=1)


def limits(transmitters, names="New", service=None, **options):
    case = study(transmitters, square(40, 2000), network="A", **service or {})
    return planning.max_erp(case, names, rules=NEAR, **options)


def rises_db(plan, system="DVB-T", more_db=0):
    """Return the rise of B's usable field at each protected point."""
    rows = plan.tables["protected_points"]
    places = [row["lon"] for row in rows], [row["lat"] for row in rows]
    listed = [t.model_copy(update={"system": t.system or "DVB-T"}) for t in plan.study.transmitters]
    others = [t for t in listed if t.network != "A"]
    proposed = [
        t.model_copy(update={"erp_kw": t.erp_kw * 10 ** (more_db / 10)})
        for t in listed
        if t.network == "A"
    ]

    def usable_dbuvm(transmitters):
        case = study(transmitters, network="B", system=system)
        where = tuple(map(np.array, places))
        evaluator = Evaluator(terrain_round(case, where, range(len(transmitters))), where)
        top = prepare(case).thresholds_percent[-1]
        return evaluator.layers(Network.of(case), ["usable_field"], top)["usable_field"]

    return usable_dbuvm(others + proposed) - usable_dbuvm(others)


@pytest.mark.parametrize(("system", "rise_db"), [("DVB-T", 0.3), ("DVB-T", 1), ("G/PAL", 0.3)])
def test_the_pattern_uses_the_whole_allowance_and_no_more(system, rise_db):
    victim = VICTIM.model_copy(update={"system": system})
    plan = limits([site("New", network="A", erp_kw=100), victim], rise_db=rise_db)
    assert rise_db - 0.03 < rises_db(plan, system).max() <= rise_db + 0.001
    assert rises_db(plan, system, more_db=1).max() > rise_db
    rows = plan.tables["max_erp"]
    assert rows[9]["limiting_station"] == "Victim"
    assert (rows[27]["max_erp_dbw"], rows[27]["allowed_erp_dbw"]) == (None, 50)


def test_an_fm_station_keeps_the_rise_that_ge84_accepts():
    tuned = {"system": "FM", "frequency_mhz": 98}
    listed = [site("New", network="A", erp_kw=100, **tuned), VICTIM.model_copy(update=tuned)]
    plan = limits(listed, service={"system": "FM"}, rise_db=0.5)
    assert 0.47 < rises_db(plan, "FM").max() <= 0.501


def test_a_listed_null_depth_does_not_undo_the_cuts():
    plan = limits([site("New", network="A", erp_kw=100, null_depth_db=3), VICTIM])
    assert 0.27 < rises_db(plan).max() <= 0.301


def test_an_sfn_shares_the_allowance():
    first, second = site("New", network="A"), site("Next", away(0, 25), network="A")
    both = limits([first, second, VICTIM], ["New", "Next"])
    assert 0.27 < rises_db(both).max() <= 0.301
    assert both.summary["lowest_limit_dbw"] < limits([first, VICTIM]).summary["lowest_limit_dbw"]


def test_what_is_written_loads_back(tmp_path):
    plan = limits([site("New", network="A"), VICTIM], ceiling_kw=20)
    plan.write(tmp_path)
    assert (tmp_path / "max_erp.csv").read_text("ascii").startswith("azimuth_deg,max_erp_dbw")
    new, fixed = (
        plan.study.transmitters[0],
        {"service": plan.study.service, "grid": plan.study.grid},
    )
    assert new.erp_kw == 20
    as_file = new.model_copy(update={"attenuations_db": None, "pattern": tmp_path / "pattern.csv"})
    expected = predict(plan.study)[0].field_strength
    for transmitters in (tmp_path / "transmitters.csv", [as_file, VICTIM]):
        found = predict(Study(transmitters=transmitters, **fixed))[0].field_strength
        np.testing.assert_allclose(found, expected, atol=1e-4)


def test_channels_are_ranked_by_the_coverage_they_allow():
    near = VICTIM.model_copy(update=dict(zip(("lon", "lat"), away(70, 0), strict=True)))
    plan = limits([site("New", network="A", erp_kw=1), near], channels="37,55")
    free, shared = plan.tables["channel_ranking"]
    assert (free["channel"], free["limiting_station"], shared["channel"]) == ("55", None, "37")
    served = (predict(plan.study)[0].location_probability >= 95).sum()
    assert shared["served"] == pytest.approx(4 * float(served), rel=0.001)


def test_other_services_limit_it_too(tmp_path):
    lon, lat = away(0, 100)
    (tmp_path / "rx.csv").write_text(
        "name,kind,lon,lat,height_amsl_m,frequency_mhz,protected_field_dbuvm\n"
        f"Radar,aeronautical,{lon},{lat},10150,602,60\n"
    )
    (tmp_path / "pr.csv").write_text("service,offset_mhz,ratio_db\nRadar,0,6\nRadar,8,6\n")
    plan = limits(
        [site("New", network="A")], receivers=tmp_path / "rx.csv", ratios=tmp_path / "pr.csv"
    )
    north, *rest = plan.tables["max_erp"]
    one_kw_dbuvm = 106.9 - 20 * np.log10(np.hypot(100, 10))
    assert north["max_erp_dbw"] == pytest.approx(30 + 60 - 6 - one_kw_dbuvm, abs=0.02)
    assert north["limiting_station"] == "Radar"
    assert all(row["max_erp_dbw"] is None for row in rest)


def test_a_station_on_a_far_channel_limits_nothing():
    plan = limits([site("New", network="A"), VICTIM.model_copy(update={"frequency_mhz": 786})])
    assert plan.summary["lowest_limit_dbw"] is None
    assert "nothing limits" in "".join(plan.warnings)


@pytest.mark.parametrize(
    ("others", "name", "message"),
    [
        ([], "New", "nothing to protect"),
        ([site("Partner", away(20, 0), network="A")], "New", "nothing to protect"),
        ([VICTIM], "Nwe", "no transmitter is named"),
        ([VICTIM, site("Victim", HOME, network="C")], "Victim", "position of one in the list: 2"),
        ([VICTIM], "7", "position of a transmitter is 7"),
    ],
)
def test_impossible_requests_are_explained(others, name, message):
    with pytest.raises(InputError, match=message):
        limits([site("New", network="A"), *others], name)
