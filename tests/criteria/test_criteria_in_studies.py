"""Studies that mix systems: what is counted, what is assumed, and what is still refused."""

import pytest

import fieldcast
from worlds import HOME, away, explain, site, study

pytestmark = pytest.mark.filterwarnings("ignore::fieldcast.StudyWarning")

WANTED = site("Wanted", network="A", frequency_mhz=690)


def assumptions(case):
    return [line for line in fieldcast.check(case)["warnings"] if "are assumptions" in line]


def test_dvbt2_is_planned_beside_dvbt_with_a_warning():
    neighbour = site("Old", network="B", system="DVB-T", frequency_mhz=650)
    (warning,) = assumptions(study([WANTED, neighbour], system="DVB-T2", network="A"))
    assert "ratios against DVB-T (set protection_ratio_db" in warning
    assert assumptions(study([WANTED, neighbour], network="A")) == []


def test_an_assumed_term_of_the_link_budget_is_named():
    (warning,) = assumptions(study([WANTED], system="DVB-T2", reception="mobile"))
    assert warning.endswith("service.cn_db")


def test_a_base_station_beyond_the_tables_still_overloads():
    keys = {"network": "B", "system": "LTE-BS", "height_m": 30, "erp_kw": 1}

    def probability_percent(frequency_mhz, **service):
        wanted = site("Wanted", away(0, 30), network="A", frequency_mhz=690, erp_kw=5)
        station = site("Station", away(0, 0.056), frequency_mhz=frequency_mhz, **keys)
        found = explain(HOME, [wanted, station], system="DVB-T2", network="A", **service)
        return found["location_probability"]

    assert probability_percent(773) < 5
    assert probability_percent(1840) == probability_percent(773, rules="0.1") > 90


def test_an_interferer_with_no_ratio_stops_a_run_only_if_it_could_matter():
    def with_relay(distance_km, **service):
        keys = {"network": "B", "system": "other", "erp_kw": 0.001, "frequency_mhz": 690}
        return study([WANTED, site("Relay", away(distance_km, 0), **keys)], network="A", **service)

    (ratio,) = fieldcast.check(with_relay(790))["protection_ratios"]
    assert (ratio["protection_ratio_db"], ratio["status"]) == (30, "assumption")
    far, alone = (fieldcast.predict(case) for case in (with_relay(790), study([WANTED])))
    assert abs(far.location_probability - alone.location_probability).max() < 0.01
    for distance_km in (3, 60):
        with pytest.raises(fieldcast.InputError, match=r"Relay.*no source gives"):
            fieldcast.predict(with_relay(distance_km))
