"""FM as a wanted service: its tables, and studies that hold it beside DAB and television."""

import math
from statistics import NormalDist

import numpy as np
import pytest

import fieldcast
from fieldcast import InputError, planning
from fieldcast.criteria import Service, minimum_field, protection_ratio, resolve
from fieldcast.engine import prepare
from fieldcast.engine.reception.layers import LIMITING_FACTORS
from fieldcast.study.channels import channel_frequency_mhz
from fieldcast.summation.methods import Summation
from worlds import HOME, away, explain, predict, site, square, study

PHI = NormalDist().cdf


def fm(**keys):
    return Service(system="FM", **keys)


def station(name="A", at=HOME, **columns):
    return site(name, at, **{"frequency_mhz": 98.0, "network": name, "erp_kw": 1} | columns)


def fm_study(transmitters, **keys):
    return study(transmitters, **{"system": "FM", "network": "A"} | keys)


@pytest.mark.parametrize(
    ("keys", "expected_dbuvm", "status"),
    [  # BS.412-9 Table 1
        ({}, 54, "second-hand"),
        ({"environment": "urban"}, 66, "second-hand"),
        ({"environment": "Large city"}, 74, "second-hand"),
        ({"sound": "mono"}, 48, "unverified"),
        ({"sound": "mono", "environment": "urban"}, 60, "second-hand"),
        ({"sound": "mono", "environment": "large-city"}, 70, "unverified"),
    ],
)
def test_minimum_fields_are_medians_and_keep_their_standing(keys, expected_dbuvm, status):
    found = minimum_field(fm(**keys), 98)
    assert (found.e_med_dbuvm, found.status) == (expected_dbuvm, status)
    at_95_dbuvm = minimum_field(fm(**keys), 98, 95).e_med_dbuvm
    assert at_95_dbuvm == pytest.approx(expected_dbuvm + 1.645 * 8.3, abs=0.01)


@pytest.mark.parametrize(
    ("sound", "deviation_khz", "steady_db", "tropospheric_db"),
    [  # BS.412-9 Tables 3 and 4, at 0, 100, 200, 300 and 400 kHz
        ("stereo", 75, [45, 33, 7, -7, -20], [37, 25, 7, -7, -20]),
        ("mono", 75, [36, 12, 6, -7, -20], [28, 12, 6, -7, -20]),
        ("stereo", 50, [49, 33, 7, -7, -20], [41, 25, 7, -7, -20]),
        ("mono", 50, [39, 12, -2.5, -10, -20], [32, 12, -2.5, -10, -20]),
    ],
)
@pytest.mark.parametrize("side", [-1, 1])
def test_ratios_by_spacing(sound, deviation_khz, steady_db, tropospheric_db, side):
    criteria = resolve(fm(sound=sound, deviation_khz=deviation_khz))
    found = [criteria.protection(98.3, None, 98.3 + side * step / 10) for step in range(5)]
    assert [p.continuous_ratio_db for p in found] == steady_db
    assert [p.ratio_db for p in found] == tropospheric_db
    assert {(p.status, p.overload_dbm) for p in found} == {("second-hand", None)}


def test_ratios_between_and_beyond_the_tabulated_spacings():
    assert protection_ratio(fm(), "FM", 0.05, interference="steady").ratio_db == 51
    assert protection_ratio(fm(), "FM", -0.03).ratio_db == 43  # the OIRT raster
    assert protection_ratio(fm(), "FM", 0.09).ratio_db == pytest.approx(37 - 12 * 15 / 25)
    for unwanted_mhz in (98.45, 98.5, 97.5, 87.6, 107.9):
        assert resolve(fm()).protection(98, None, unwanted_mhz) is None
    assert resolve(fm(offset_tolerance_mhz=0.2)).protection(98, None, 98.6).ratio_db == -20


@pytest.mark.parametrize(
    ("above_vision_mhz", "mono_db", "stereo_db"),
    [(-2, -30, -12), (-0.05, 30, 50), (0, 35, 45), (0.15, 19, 31), (6.5, 28, 35), (7, -30, -13)],
)
def test_ratios_against_television_in_the_band(above_vision_mhz, mono_db, stereo_db):
    # GE84 Table 2.7. The channel from 92 to 100 MHz has its vision carrier at 93.25 MHz.
    for sound, expected_db in (("mono", mono_db), ("stereo", stereo_db)):
        found = resolve(fm(sound=sound)).protection(93.25 + above_vision_mhz, "D/SECAM", 96)
        assert (found.ratio_db, found.status) == (expected_db, "second-hand")


@pytest.mark.parametrize("system", ["ATSC", "ATSC3", "M/NTSC"])
def test_american_channel_6_matters_only_at_the_foot_of_the_band(system):
    criteria = resolve(fm())
    inside, beside = (criteria.protection(mhz, system, 85) for mhz in (87.7, 88.1))
    assert inside.ratio_db > 20
    assert beside.ratio_db == pytest.approx(-6.5)  # 0.35 MHz above the sound carrier
    assert inside.status == beside.status == "assumption"
    assert criteria.protection(88.5, system, 85) is None


@pytest.mark.parametrize(
    ("sound", "expected_db"),
    [  # BS.599
        ("stereo", {0: 0, 27: 0, 38: 4, 60: 12, 180: 12}),
        ("mono", {27: 0, 50: 0, 60: 3, 70: 6, 180: 6}),
    ],
)
def test_the_receiving_antenna(sound, expected_db):
    antenna = resolve(fm(sound=sound)).receiver(98).antenna
    assert {deg: antenna.discrimination_db[deg] for deg in expected_db} == pytest.approx(
        expected_db
    )
    assert antenna.opposite_polarization_db == 10
    assert resolve(fm(sound=sound, antenna="none")).receiver(98).antenna is None


def test_own_ratios_are_used_as_given():
    row = {"unwanted": "FM", "offset_mhz": 0, "protection_ratio_db": 31}
    alone = protection_ratio(fm(), "FM", user_ratios=[("mine", row)])
    both = protection_ratio(fm(), "FM", user_ratios=[("mine", row | {"continuous_ratio_db": 39})])
    assert (alone.ratio_db, alone.continuous_ratio_db, both.continuous_ratio_db) == (31, None, 39)


@pytest.mark.parametrize(
    ("keys", "columns", "message"),
    [
        ({"sfn": True}, {}, "FM forms no SFN"),
        ({"cn_db": 20}, {}, "FM has no such setting; give min_field_dbuvm"),
        ({"reception": "mobile"}, {}, "give service.min_field_dbuvm"),
        ({"environment": "suburban"}, {}, "rural, urban, large-city"),
        ({"deviation_khz": 40}, {}, "75, 50"),
        ({}, {"frequency_mhz": 985}, "wanted FM transmitter is 985.*64 to 108 MHz"),
        ({}, {"frequency_mhz": None, "channel": "98.55"}, "76 to 108 MHz, in steps of 0.1"),
    ],
)
def test_what_fm_cannot_be(keys, columns, message):
    with pytest.raises(InputError, match=message):
        prepare(fm_study([station(**columns)], **keys))


@pytest.mark.parametrize("typed", [98.5, "98,5", "98.50", "98.5 MHz"])
def test_a_channel_is_a_frequency(typed):
    assert channel_frequency_mhz(typed, "fm") == 98.5


MAST = [
    station(frequency_mhz=None, channel=98.0, system="FM"),
    station("Next door", frequency_mhz=98.4, system="FM", bandwidth_mhz=0.3),
    station("Mux", frequency_mhz=None, channel="12B", system="DAB+"),
    station("TV", frequency_mhz=None, channel="31", system="DVB-T", erp_kw=100),
]


@pytest.mark.parametrize(
    ("system", "network", "roles"),
    [
        ("FM", "A", ["wanted", "interferer", "ignored", "ignored"]),
        ("DAB+", "Mux", ["ignored", "ignored", "wanted", "ignored"]),
        ("DVB-T", "TV", ["ignored", "ignored", "ignored", "wanted"]),
    ],
)
def test_one_list_serves_three_systems_on_a_mast(system, network, roles):
    case = study(MAST, system=system, network=network, channel_plan="europe")
    assert [t.frequency_mhz for t in case.transmitters] == [98, 98.4, 225.648, 554]
    network = prepare(case).network
    assert network.roles == roles
    assert network.model.summation == ("simplified-multiplication" if system == "FM" else "t-lnm")


def test_the_defaults_are_reported_and_the_study_may_choose_the_summation():
    usual, chosen = (fm_study([station()], model=keys) for keys in ({}, {"summation": "t-lnm"}))
    settings = fieldcast.check(usual)["settings"]
    expected = {
        "sound": "stereo",
        "environment": "rural",
        "thresholds_percent": "50",
        "sigma_db": 8.3,
        "summation": "simplified-multiplication",
        "min_field_rule": "floor",
    }
    assert {key: settings[key]["value"] for key in expected} == expected
    assert settings["summation"]["status"] == "second-hand"
    assert fieldcast.check(chosen)["settings"]["summation"]["value"] == "t-lnm"
    assert prepare(usual).fingerprint != prepare(chosen).fingerprint


def test_two_transmitters_of_one_programme_interfere():
    twins = [station(sfn="x"), station("Twin", away(30, 0), network="A", sfn="x")]
    found = explain(away(14, 0), twins, system="FM", antenna="none")
    assert found["signals"]["Twin"]["protection_ratio_db"] == 45
    assert found["location_probability"] < 1


def test_the_larger_of_the_steady_and_the_tropospheric_nuisance_counts():
    listed = [station(), station("Near", away(0, 25)), station("Far", away(0, -250))]
    signals = explain(away(5, 0), listed, system="FM", network="A")["signals"]
    used = {
        n: (s["time_percent"], s["protection_ratio_db"]) for n, s in signals.items() if n != "A"
    }
    assert used == {"Near": (50, 45), "Far": (1, 37)}


@pytest.mark.parametrize(
    ("nuisances_dbuvm", "usable_dbuvm"),
    [  # calculated from the GE84 formula; the last two are the floor
        ([60], 60),
        ([60, 60], 66.40),
        ([64, 72, 60, 50, 45], 76.42),
        ([53], 54),
        ([], 54),
    ],
)
def test_worked_usable_fields(nuisances_dbuvm, usable_dbuvm):
    how = Summation("simplified-multiplication", 8.3, noise_is_factor=False)
    nuisances = np.array(nuisances_dbuvm, np.float32).reshape(-1, 1)
    percent, margin_db = how.assess(np.full((1, 1), usable_dbuvm, np.float32), nuisances, 54, 50)
    assert (percent[0], margin_db[0]) == (pytest.approx(50, abs=0.05), pytest.approx(0, abs=0.01))


@pytest.mark.parametrize("model", [{}, {"min_field_rule": "factor"}])
def test_the_usable_field_solves_the_product_of_probabilities(model):
    others = [station(f"I{n}", away(0, 90 + 10 * n), frequency_mhz=98 + n / 10) for n in (0, 1)]
    others.append(station("West", away(-100, 0)))
    keys = {"system": "FM", "network": "A", "antenna": "none", "model": model}
    found = explain(away(5, 0), [station(), *others], **keys)
    usable_dbuvm = found["usable_field_dbuvm"]
    nuisances = [found["signals"][t.name]["nuisance_dbuvm"] for t in others]
    product = math.prod(PHI((usable_dbuvm - e) / (8.3 * math.sqrt(2))) for e in nuisances)
    noise = PHI((usable_dbuvm - 54) / 8.3) if model else 1
    assert product * noise == pytest.approx(0.5, abs=0.001)


def test_weak_interferers_that_together_pass_the_floor_are_the_cause():
    others = [station(f"I{n}", away(n * 250, 0), erp_kw=0.5) for n in (-1, 1)]
    maps, _ = predict(fm_study([station(), *others], grid=square(40, 2000), antenna="none"))
    lost = (maps["location_probability"] < 50) & (maps["field_strength"] > 54.1)
    assert lost.any()
    assert set(maps["limiting_factor"].values[lost]) == {LIMITING_FACTORS.index("interference")}


def test_with_no_interferer_service_ends_at_the_minimum_field():
    maps, _ = predict(fm_study([station()], grid=square(40, 8000)))
    served = maps["location_probability"].values >= 50
    assert 0 < served.sum() < served.size
    assert np.array_equal(served, maps["field_strength"].values >= 54)


def test_what_if_retunes_an_interferer():
    what_if = fieldcast.WhatIf(
        fm_study([station(), station("B", away(12, 0))], grid=square(16, 4000))
    )
    areas_km2 = [
        what_if.served(what_if.predict({"B": {"channel": mhz}}))["area_km2"]["50"]
        for mhz in (98.0, 98.2, 98.5)
    ]
    assert areas_km2[0] < areas_km2[1] < areas_km2[2]


def test_the_channel_planner_works_on_the_100_khz_raster():
    listed = [station(frequency_mhz=98.1), station("B", away(12, 0)), *MAST[2:]]
    case = fm_study(listed, grid=square(16, 4000), channel_plan="europe")
    plan = planning.plan_channels(case, "97.9-98.3,98.5", time_budget_s=2)
    assert plan.summary["settings"]["channels"] == ["97.9", "98", "98.1", "98.2", "98.3", "98.5"]
    (row,) = plan.tables["channels"]
    assert (row["channel"], row["frequency_mhz"]) == ("98.5", 98.5)
    assert plan.summary["loss"]["listed"] > plan.summary["loss"]["annealed"] == 0
    # The listed frequency is a channel of its own, and no offset from its neighbour.
    (row,) = planning.plan_channels(case, [98.2], time_budget_s=2).tables["channels"]
    assert row["frequency_mhz"] == 98.2
    with pytest.raises(InputError, match=r"is no range.*98\.1-99\.5"):
        planning.plan_channels(case, "99-98")
