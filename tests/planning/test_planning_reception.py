"""The planners, where signals share a mast, overload a receiver, or turn its antenna."""

import math

import numpy as np
import pytest
from test_planning_power import NEAR, rises_db

import fieldcast
from fieldcast import planning
from worlds import SHARED, away, explain, predict, site, square, study

RATIO = {"protection_ratio_db": -20}


def limit_beside_a_neighbour(at, **model):
    """Both have 10 kW, on adjacent channels."""
    listed = [site("New", network="A", **RATIO), site("Old", at, network="B", frequency_mhz=610)]
    return planning.max_erp(study(listed, model=model, network="A"), "New", rules=NEAR)


def test_a_station_on_the_same_mast_is_limited_by_its_share_of_the_margin():
    plan = limit_beside_a_neighbour(away(0, 0))
    # With one fading factor, the nuisance adds to the usable field with no allowance for
    # locations. At the edge, the wanted field is the usable field.
    expected_dbw = 40 + 20 + 10 * math.log10(10 ** (0.3 / 10) - 1)
    limits_dbw = [row["max_erp_dbw"] for row in plan.tables["max_erp"]]
    assert limits_dbw == pytest.approx([expected_dbw] * 36, abs=0.15)
    assert plan.summary["restricted_directions"] == 0
    assert "inside the contour" not in "".join(plan.warnings)


@pytest.mark.parametrize(("km", "model"), [(0, {"mast_correlation": False}), (0.5, {})])
def test_a_station_that_fades_on_its_own_is_cut_all_round(km, model):
    plan = limit_beside_a_neighbour(away(km, 0), **model)
    assert plan.summary["restricted_directions"] == 36
    assert "New stands inside the contour of Old" in "".join(plan.warnings)


def edges_km(listed, **model):
    plan = planning.find_test_points(study(listed, model=model, network="A"), rules=NEAR)
    return np.array([row["distance_km"] for row in plan.tables["test_points"]]), plan


def test_a_neighbour_on_the_mast_costs_the_test_points_just_its_share():
    neighbour = site("B", network="B", frequency_mhz=610, protection_ratio_db=-10)
    found_km, plan = edges_km([site(network="A"), neighbour])
    assert found_km == pytest.approx(edges_km([site(network="A", erp_kw=9)])[0], rel=0.002)
    assert all(row["on_wanted_mast"] for row in plan.tables["nuisance_fields"])


def test_two_signals_of_an_sfn_on_one_mast_have_no_statistical_gain():
    halves = [site(name, network="A", erp_kw=5) for name in "XY"]
    points = edges_km(halves)[1].tables["test_points"]
    whole_km = edges_km([site(network="A")])[0][0]
    assert [row["noise_limited_km"] for row in points] == pytest.approx([whole_km] * 72, rel=0.001)


def test_an_overloading_signal_is_kept_however_small_its_nuisance():
    edge_km = edges_km([site(network="A")])[0][0]
    jammer = {"frequency_mhz": 626, "erp_kw": 300, "height_m": 30, "protection_ratio_db": -120}
    listed = [site(network="A"), site("J", away(0, edge_km - 1), network="B", **jammer)]
    north = edges_km(listed)[1].tables["test_points"][0]
    assert (north["limited_by"], north["worst_interferer"]) == ("interference", "J")
    assert explain(away(0, edge_km - 0.05), listed, network="A")["limiting_factor"] == "overload"


def test_another_system_is_protected_at_its_own_receiver_height():
    listed = [site("New", network="A"), site("Old", away(150, 0), network="B", system="G/PAL")]
    usual, low = (study(listed, network="A", receiver_height_m=m) for m in (None, 1.5))
    expected, found = (planning.max_erp(case, "New", rules=NEAR).tables for case in (usual, low))
    assert found == expected
    warnings = planning.plan_channels(low.replace(grid=square(160, 20_000)), "21").warnings
    assert "at 1.5 m, not at 10 m, so their losses are wrong: Old" in "".join(warnings)


def test_an_sfn_whose_aerials_can_turn_is_protected():
    pair = [site(f"B{y}", away(130, y), network="B", erp_kw=1) for y in (-15, 15)]
    listed = [site("New", network="A", erp_kw=100), *pair]
    plan = planning.max_erp(study(listed, network="A"), "New", rules=NEAR)
    assert 0.27 < rises_db(plan).max() <= 0.301


def test_the_test_points_of_an_sfn_lie_where_a_map_has_no_margin():
    listed = [site(f"A{y}", away(0, y), network="A", erp_kw=1) for y in (-15, 15)]
    listed += [site(f"B{y}", away(-110, y), network="B", erp_kw=1) for y in (-70, 70)]
    for row in edges_km(listed)[1].tables["test_points"][::7]:
        found = explain((row["lon"], row["lat"]), listed, network="A")
        assert found["margin_db"] == pytest.approx(0, abs=0.1)


def test_a_channel_plan_puts_neighbours_on_one_mast_side_by_side():
    listed = [site("A", network="A"), site("B", network="B", frequency_mhz=610)]
    listed.append(site("C", away(25, 0), network="C", frequency_mhz=658))
    case = study(listed, square(60, 4000), network="A", reception="portable-outdoor")
    plan = planning.plan_channels(case, "37,43")  # beside B, or beside C
    assert plan.study.transmitters[0].channel == "37"

    def served(network, *rows):
        varied = case.replace(transmitters=rows, service={"network": network})
        return predict(varied)[0].location_probability.values >= 95

    lost = [served(t.network, t) & ~served(t.network, *listed) for t in listed]
    assert plan.summary["loss"]["annealed"] == pytest.approx(16 * np.sum(lost), abs=1)
    assert plan.summary["loss"]["greedy"] == plan.summary["loss"]["annealed"]


@pytest.mark.slow
@pytest.mark.skipif(not SHARED.is_dir(), reason="the FCC's list and its terrain are not here")
def test_kqed_is_not_cut_by_the_stations_on_its_own_tower():
    listed = fieldcast.study.read_transmitters(next(SHARED.glob("real-inputs/us_station_*.csv")))
    kqed = next(t for t in listed if t.name == "KQED")
    on_tower = [t for t in listed if math.dist((t.lon, t.lat), (kqed.lon, kqed.lat)) < 1e-4]
    terrain = {"dem": list(SHARED.glob("terrain/san-francisco-bay/*.zip")), "missing": "sea"}
    case = study(on_tower, {}, terrain, network="KQED", system="ATSC")
    summary = planning.max_erp(case, "KQED").summary
    assert summary["protected_points"] >= 9 * 36
    assert summary["restricted_directions"] == 0
