"""Shared masts, overload, aiming and causes: what real networks have and textbook cases lack."""

import math
from statistics import NormalDist

import numpy as np
import pandas
import pytest
from test_combining import NORTH, field_dbuvm

import fieldcast
import reception_accuracy as accuracy
from reception_accuracy import Case, plain_monte_carlo, predicted
from worlds import HOME, SHARED, away, explain, predict, run_cli, site, square, study

pytestmark = pytest.mark.filterwarnings("ignore::fieldcast.StudyWarning")
PHI = NormalDist().cdf
AS_IN_0_1 = {"mast_correlation": False, "overload": "step", "aiming": "strongest"}
needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="needs the real networks in ../shared"
)
# BT.1368-10 Table 17 at +24 MHz has -22.6 dBm. This receiver has 12 dBd, less 5 dB in its feeder.
THRESHOLD_DBUVM = -22.6 + 77.2 + 20 * math.log10(626) - 2.15 - (12 - 5)


def neighbour(over_threshold_db):
    """Return a signal three channels up, from 1 km behind which NORTH lies."""
    loud = site("Loud", away(0, 1), network="B", frequency_mhz=626, erp_kw=1)
    gain_db = THRESHOLD_DBUVM + over_threshold_db - field_dbuvm(loud, 1)
    return loud.replace(erp_kw=10 ** (gain_db / 10))


def six_multiplexes(**columns):
    return [
        site(f"Mux {n}", network=f"M{n}", frequency_mhz=mhz, erp_kw=200, height_m=300, **columns)
        for n, mhz in enumerate((490, 514, 546, 506, 482, 530))
    ]


@pytest.mark.parametrize(
    ("make_case", "most"), [(accuracy.shared_masts, 0.5), (accuracy.overload, 3)]
)
def test_probability_is_close_to_a_monte_carlo_with_correlated_fields(make_case, most):
    errors = accuracy.errors(make_case, 40, 200_000)
    assert errors.max() < most
    assert errors.mean() < 0.25


@pytest.mark.parametrize("method", ["schwartz-yeh", "monte-carlo"])
def test_other_methods_see_the_shared_masts_too(method):
    case = Case([(0, 66), (1, 62)], [(0, 92, 1000), (1, 95, 1000), (2, 75, 1000), (2, 75, 1000)])
    expected = plain_monte_carlo(case, np.random.default_rng(0), 10**6)
    assert predicted(case, method)["location_probability"] == pytest.approx(expected, abs=0.7)


@pytest.mark.parametrize("own_dbuvm", [60, 105, 120])
def test_the_margin_is_how_far_the_wanted_signal_could_fall(own_dbuvm):
    interferers = [(0, own_dbuvm, 1000), (1, 85, 1000)]
    margin_db = predicted(Case([(0, 80)], interferers))["margin"]
    at_the_edge = Case([(0, 80 - margin_db)], interferers)
    percent = plain_monte_carlo(at_the_edge, np.random.default_rng(0), 10**6)
    assert percent == pytest.approx(95, abs=0.3)


@pytest.mark.parametrize("network", ["M0", "M1", "M3"])
def test_six_multiplexes_on_one_mast_serve_from_3_to_30_km(network):
    maps, _ = predict(study(six_multiplexes(), square(30, 500), network=network))
    distance_km = np.hypot(*np.meshgrid(maps.x, maps.y)) / 1000
    ring = (distance_km >= 3) & (distance_km <= 30)
    assert maps.location_probability.values[ring].min() > 99
    assert maps.margin.values[ring].min() > 0


def test_the_old_rules_stay_within_reach():
    place, sites = away(0, 5), six_multiplexes()
    old = explain(place, sites, model=AS_IN_0_1, network="M0", attenuator_db=0)
    assert (old["location_probability"], old["limiting_factor"]) == (0, "overload")
    assert -60 < old["margin_db"] < 0


def test_a_neighbour_on_the_same_mast_is_judged_by_the_medians():
    def outcome(stronger_db, apart_km=0, **model):
        columns = {"network": "B", "erp_kw": 10 ** (1 + stronger_db / 10), "frequency_mhz": 610}
        other = site("B", away(apart_km, 20), protection_ratio_db=-20, **columns)
        return explain(HOME, [NORTH, other], model=model, network="A", min_field_dbuvm=20)

    assert outcome(19)["location_probability"] > 99.9
    assert outcome(19, apart_km=0.06)["signals"]["B"]["time_percent"] == 50
    assert outcome(21)["location_probability"] == 0
    assert outcome(21)["margin_db"] == pytest.approx(-1, abs=0.05)
    for apart in (outcome(10, apart_km=0.2), outcome(10, mast_correlation=False)):
        lead_db = field_dbuvm(NORTH) - (field_dbuvm(NORTH, 1) + 10 - 20)
        expected = 100 * PHI(lead_db / (5.5 * math.sqrt(2)))
        assert apart["location_probability"] == pytest.approx(expected, abs=0.2)


def test_the_two_parts_of_a_late_echo_are_one_field():
    columns = {"network": "A", "height_m": 300, "frequency_mhz": 650}
    pair = [site("W", (5, 45), erp_kw=50, **columns), site("E", (5.4, 45), erp_kw=20, **columns)]
    pair[1] = pair[1].replace(delay_us=240)
    service = {"reception": "portable-outdoor", "modulation": "16QAM", "rules": "0.1"}
    found = explain((5.2, 45), pair, square(30, 1000, (5.2, 45)), **service)
    rng, useful, echo = np.random.default_rng(0), 0, 0
    for signal in found["signals"].values():
        power = 10 ** ((signal["field_dbuvm"] + 5.5 * rng.standard_normal(10**6)) / 10)
        useful += signal["echo_weight"] * power
        echo += (
            (1 - signal["echo_weight"]) * power * 10 ** ((signal["protection_ratio_db"] or 0) / 10)
        )
    expected = 100 * np.mean(useful >= 10 ** (found["min_field_dbuvm"] / 10) + echo)
    assert 80 < expected < 86
    assert found["location_probability"] == pytest.approx(expected, abs=0.3)


@pytest.mark.parametrize("over_db", [-12, -2, 0.5, 10])
@pytest.mark.parametrize("attenuator_db", [0, 6])
def test_overload_is_a_probability(over_db, attenuator_db):
    sites = [NORTH.replace(erp_kw=10_000), neighbour(over_db + attenuator_db)]
    found = explain(HOME, sites, network="A", attenuator_db=attenuator_db)
    assert found["location_probability"] == pytest.approx(100 * PHI(-over_db / 5.5), abs=0.5)
    assert found["limiting_factor"] == ("none" if over_db == -12 else "overload")
    assert found["signals"]["Loud"]["overload_excess_db"] == pytest.approx(
        over_db + attenuator_db, abs=0.1
    )
    if over_db > -12:  # the margin is then how far the strong signal must fall
        assert found["margin_db"] == pytest.approx(-over_db - 1.645 * 5.5, abs=0.1)


def test_attenuating_needs_wanted_level_to_spare():
    def outcome(erp_kw, **service):
        loud = neighbour(15).replace(protection_ratio_db=-100)
        return explain(HOME, [NORTH.replace(erp_kw=erp_kw), loud], network="A", **service)

    strong, weak = outcome(1000), outcome(0.5)
    assert strong["location_probability"] > 99.9
    assert weak["field_strength_dbuvm"] > weak["min_field_dbuvm"] + 10
    assert (weak["limiting_factor"], weak["worst_interferer"]) == ("overload", "Loud")
    spare_db = weak["field_strength_dbuvm"] - weak["min_field_dbuvm"] - 15
    assert weak["location_probability"] == pytest.approx(100 * PHI(spare_db / 7.78), abs=3)


def test_an_overload_that_attenuating_cures_is_not_the_cause():
    jammer = site("Jammer", away(0, 25), network="B", erp_kw=1000)
    found = explain(HOME, [NORTH.replace(erp_kw=1000), neighbour(5), jammer], network="A")
    assert (found["limiting_factor"], found["worst_interferer"]) == ("interference", "Jammer")


def test_only_a_rooftop_installation_attenuates_by_default():
    def setting(reception):
        return fieldcast.check(study([NORTH], reception=reception))["settings"]["attenuator_db"]

    assert (setting("fixed")["value"], setting("fixed")["status"]) == (50, "assumption")
    assert setting("portable-outdoor")["value"] == setting("mobile")["value"] == 0


def test_no_marker_reaches_a_map():
    pair = [NORTH, site("Late", away(0, -20), network="A", delay_us=5000), neighbour(30)]
    model = {"fft_window": "centre-of-gravity"}  # it falls between the two, and misses both
    maps, _ = predict(study(pair, square(5, 250), model=model, network="A", antenna="none"))
    assert maps.margin.min() > -90
    assert maps.usable_field.max() < 160


def test_a_signal_that_cancels_itself_keeps_a_meaningful_margin():
    def outcome(*others):
        pair = [NORTH, site("Late", away(0, -20), network="A", delay_us=140)]
        model = {"fft_window": "centre-of-gravity"}  # each signal is then partly an echo
        service = {"network": "A", "antenna": "none", "guard_interval": "1/32"}
        return explain(HOME, [*pair, *others], model=model, **service)

    alone, late = outcome(), outcome()["signals"]["Late"]
    assert late["useful_dbuvm"] < late["nuisance_dbuvm"]
    faint = site("Faint", away(0, 20.5), network="A", delay_us=70, erp_kw=1e-6)
    assert outcome(faint)["margin_db"] == pytest.approx(alone["margin_db"], abs=0.1)
    # The echoes, held fixed, ask for at most 1.645 x 7.8 dB more than their sum.
    shortfall_db = late["nuisance_dbuvm"] + 3 - late["useful_dbuvm"]
    assert -shortfall_db - 13 < alone["margin_db"] < 0


def test_near_overload_more_wanted_field_gives_more_margin():
    interferers = [(0, 102.9, 103.5), (3, 101.5, 103.5)]
    margins_db = [
        predicted(Case([(0, db), (1, db - 4)], interferers, 10))["margin"] for db in range(66, 92)
    ]
    assert np.diff(margins_db).min() > 0
    edge_db = 76 - margins_db[10]
    at_the_edge = Case([(0, edge_db), (1, edge_db - 4)], interferers, 10)
    percent = plain_monte_carlo(at_the_edge, np.random.default_rng(0), 10**6)
    assert percent == pytest.approx(95, abs=1.5)


def interferer_behind(west_kw):
    columns = {"height_m": 300, "frequency_mhz": 650}
    return [
        site("W", (5, 45), network="A", erp_kw=west_kw, **columns),
        site("X", (5.6, 45), network="A", erp_kw=10, polarization="V", **columns),
        site("I", (4, 45), network="B", erp_kw=30, **columns),
    ]


def test_the_antenna_aims_for_the_best_reception():
    def outcome(west_kw, **model):
        grid = square(30, 1000, (5.3, 45))
        return explain((5.29, 45), interferer_behind(west_kw), grid, model=model, network="A")

    rising = [outcome(west_kw)["location_probability"] for west_kw in np.geomspace(3, 3000, 25)]
    assert min(rising) > 99.5
    assert np.diff(rising).min() > -0.06
    assert outcome(10)["best_server"] == "X"
    by_the_handbook = outcome(10, aiming="strongest")
    assert by_the_handbook["best_server"] == "W"
    assert by_the_handbook["location_probability"] < 85


def test_no_pixel_jumps_where_two_sites_tie():
    def largest_step(**model):
        case = study(interferer_behind(10), square(4, 100, (5.3, 45)), model=model, network="A")
        return np.abs(np.diff(predict(case)[0].location_probability, axis=1)).max()

    assert largest_step() < 1
    assert largest_step(aiming="strongest") > 10


@pytest.mark.parametrize(("relay_kw", "best_server"), [(0.01, "North"), (0.3, "Relay")])
def test_the_cause_is_why_the_natural_server_fails(relay_kw, best_server):
    relay = site("Relay", away(-25, 0), network="A", frequency_mhz=754, erp_kw=relay_kw)
    sites = [NORTH, relay, site("Jammer", away(0, 22), network="B")]
    found = explain(HOME, sites, network="A")
    assert 1 < found["location_probability"] < 95
    assert (found["limiting_factor"], found["worst_interferer"]) == ("interference", "Jammer")
    assert (found["best_server"], found["natural_server"]["best_server"]) == (best_server, "North")
    maps, _ = predict(study(sites, square(0.5, 1000), network="A"))
    assert maps.limiting_factor.attrs["categories"][maps.limiting_factor.item()] == "interference"
    old = explain(HOME, sites, model={"cause": "highest-margin"}, network="A")
    assert (old["best_server"], old["limiting_factor"]) == ("Relay", "noise")


def test_point_shows_the_patterns_loss_and_angle():
    beam = site(attenuations_db=[0] * 9 + [23.6] * 18 + [0] * 9)
    signal = explain(away(0, -2), [beam])["signals"]["A"]
    assert (signal["azimuth_deg"], signal["pattern_loss_db"]) == (180, 23.6)
    assert signal["depression_deg"] == pytest.approx(math.degrees(math.atan(140 / 2000)), abs=0.02)


def test_point_shows_what_matters_and_counts_the_rest(tmp_path):
    rows = [f"S{n},10,{50.1 + n / 20},50,1,{21 + n % 10}" for n in range(60)]
    (tmp_path / "a.csv").write_text("\n".join(["name,lon,lat,height_m,erp_kw,channel", *rows]))
    path = tmp_path / "study.toml"
    path.write_text('transmitters = "a.csv"\n[service]\nsystem = "DVB-T"\nsfn = false\n')
    short, full = (fieldcast.explain(path, *HOME, all_signals=every) for every in (False, True))
    assert (len(short["signals"]), short["signals_left_out"], len(full["signals"])) == (12, 48, 60)
    assert len(short["alternatives"]) == 5
    assert short["location_probability"] == full["location_probability"]
    printed = run_cli("point", path, *HOME).stdout
    assert "48 weaker signals" in printed and "Pattern" in printed
    assert len(printed.splitlines()) < 35


@needs_shared
def test_san_francisco_is_served_beside_its_tower():
    calls = "KQED KPIX-TV KRON-TV KCNS KTVU KBCW KOFY-TV KMTP-TV KFSF-DT KCSM-TV"
    (file,) = (SHARED / "real-inputs").glob("us_station_baseline*")
    case = fieldcast.Study(
        transmitters={"file": file, "where": {"network": calls.split()}},
        terrain={"dem": SHARED / "terrain/san-francisco-bay", "missing": "sea"},
        service={"network": "KQED", "system": "ATSC"},
    )
    assert fieldcast.explain(case, -122.4194, 37.7749)["location_probability"] > 99.9


@needs_shared
@pytest.mark.slow
def test_central_london_is_served():
    case = fieldcast.load_study(SHARED / "terrain/great-britain/study.toml")
    places = pandas.DataFrame({"lon": [-0.12574], "lat": [51.50853]})
    case = case.replace(grid={"bounds": (520_000, 170_000, 540_000, 190_000)})
    found = fieldcast.explain_places(case, places).iloc[0]
    assert (found.best_server.split()[:2], found.limiting_factor) == (["Crystal", "Palace"], "none")
