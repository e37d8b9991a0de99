"""Pairs of systems as real networks have them: stand-ins, GE06, fading, and far offsets."""

import math

import pytest

from fieldcast.criteria import Service, minimum_field, resolve
from fieldcast.criteria.systems import all_systems, find_system

# FM is wanted in its own band alone, and has its own tests.
WANTED = [system for system in all_systems() if system.can_be_wanted and system.name != "FM"]


def ratio(wanted, unwanted, offset_mhz, width_mhz=None, at_mhz=600.0, **keys):
    criteria = resolve(Service(system=wanted, **keys))
    return criteria.protection(at_mhz, unwanted, at_mhz + offset_mhz, width_mhz)


@pytest.mark.parametrize(
    ("wanted", "unwanted", "expected_db"),
    [  # BT.2033-2 Tables 2 and 3, and BT.1368 Tables 15, 17 and 50, from N-2 to N+2
        ("DVB-T2", "DVB-T", [-42.7, -32.7, 20.0, -29.7, -42.7]),
        ("DVB-T", "DVB-T2", [-41.9, -28.9, 20.0, -28.9, -40.9]),
    ],
)
def test_the_two_dvb_generations_take_the_wanted_systems_own_ratios(wanted, unwanted, expected_db):
    for offset_mhz, ratio_db in zip(range(-16, 17, 8), expected_db, strict=True):
        found, own = (ratio(wanted, system, offset_mhz) for system in (unwanted, wanted))
        assert (found.ratio_db, found.status) == (pytest.approx(ratio_db), "assumption")
        assert found.overload_dbm == own.overload_dbm


@pytest.mark.parametrize("wanted", WANTED, ids=lambda system: system.name)
def test_no_pair_of_broadcast_systems_or_base_station_is_refused(wanted):
    for width_mhz in wanted.widths_mhz:
        criteria = resolve(Service(system=wanted.name, bandwidth_mhz=width_mhz))
        for name in ("DVB-T", "DVB-T2", "ATSC3", "T-DAB", "L/SECAM", "M/PAL", "LTE-BS"):
            touching_mhz = (width_mhz + find_system(name).usual_width_mhz(width_mhz)) / 2
            for offset_mhz in (0, touching_mhz - 0.7, -touching_mhz, touching_mhz + width_mhz):
                found = criteria.protection(600, name, 600 + offset_mhz)
                assert -70 < found.ratio_db <= criteria.worst_ratio_db, (name, offset_mhz)


@pytest.mark.parametrize(
    ("wanted", "keys", "unwanted", "width_mhz", "offset_mhz", "expected_db"),
    [
        ("DVB-T", {"bandwidth_mhz": 7}, "DVB-T", 8, 2.5, 20),  # GE06: any overlap over 1 MHz
        ("DVB-T2", {"bandwidth_mhz": 7}, "DVB-T", 8, -2.5, 20),
        ("DVB-T2", {}, "DVB-T2", 8, 7.5, 20 + 10 * math.log10(0.5 / 8)),  # BT.1368 Annex 2 §1.1
        ("DVB-T2", {}, "DVB-T", 8, 8 - 1 / 3, -29.7),  # two fine offsets; only guard bands meet
        ("DVB-T2", {"bandwidth_mhz": 1.7}, "DVB-T", 7, 1, 20 + 10 * math.log10(1.7 / 7)),
        ("DVB-T2", {"bandwidth_mhz": 7}, "T-DAB", None, 0.86, 25.1),  # GE06 Table A.3.3-10
        ("DVB-T2", {"bandwidth_mhz": 7}, "T-DAB", None, 4.436, -30),
        ("DVB-T2", {}, "LTE-BS", 5, 15.5, -33 + 0.3),  # the gap of Table 11 at 18 MHz
        ("DVB-T2", {}, "LTE-BS", 10, -18, -33 + 0.3),
        ("DVB-T", {"bandwidth_mhz": 7}, "LTE-BS", 20, 22.5, -22 + 1.1),  # Table 38B at 18 MHz
        ("DVB-T", {"receiver_percentile": 50}, "LTE-BS", 10, -18, -40 + 1.1),  # Table 37
        ("DTMB", {}, "LTE-BS", 10, 18, -22 + 1.1 + 18 - 20),  # moved by the C/N
        ("DVB-T2", {}, "G/PAL", 8, 8, -20),  # BT.2033-2 Table 26
        ("DVB-T", {}, "G/PAL", 8, 16, -42 + 1.1),  # Table 17
        ("ATSC3", {}, "ATSC", 6, 0, 16.9),
        ("ATSC3", {}, "ATSC3", 6, -6, -28 + 16.9 - 15.19),  # Table 4, moved by the C/N
        ("ATSC3", {}, "ATSC", 6, 12, -44 + 16.9 - 15.19),
        ("ATSC", {}, "ATSC3", 6, 6, -26),
        ("ISDB-T", {}, "M/PAL", 6, 0, 5),  # as M/NTSC, Table 72
        ("N/PAL", {}, "ISDB-T", 6, 0, 39),  # Table 78
        ("G/PAL", {}, "DVB-T2", 8, 0, 34),  # Table 39
        ("G/PAL", {}, "ATSC", 6, 7, -8),  # Table 42
        ("T-DAB", {}, "DVB-T2", 7, 2.564, 9 - 0.064),  # GE06 Table A.3.3-14
        ("T-DAB", {}, "T-DAB", None, 3.424, -52 + 15 - 6),  # BT.2052 Table 13, moved by the C/N
    ],
)
def test_stand_ins(wanted, keys, unwanted, width_mhz, offset_mhz, expected_db):
    found = ratio(wanted, unwanted, offset_mhz, width_mhz, **keys)
    assert (found.ratio_db, found.status) == (pytest.approx(expected_db), "assumption")


@pytest.mark.parametrize(
    ("preset", "against_dvbt_db", "against_dab_db", "second_channel_db"),
    [("RPC1", 21, 27.2, -42 + 2.8), ("RPC2", 19, 23.6, -42 - 0.3), ("RPC3", 17, 21.4, -42 - 2.0)],
)
def test_ge06_configurations(preset, against_dvbt_db, against_dab_db, second_channel_db):
    for wanted in ("DVB-T", "DVB-T2"):
        for unwanted, offset_mhz in (("DVB-T", 0), ("DVB-T2", 1 / 6), ("DVB-T", 7.2)):
            assert ratio(wanted, unwanted, offset_mhz, preset=preset).ratio_db == against_dvbt_db
        assert ratio(wanted, "T-DAB", 0, preset=preset, bandwidth_mhz=7).ratio_db == against_dab_db
    assert ratio("DVB-T", None, 0, preset=preset).status == "second-hand"
    assert ratio("DVB-T", None, 8, preset=preset).ratio_db == -30
    assert ratio("DVB-T", None, 16, preset=preset).ratio_db == pytest.approx(second_channel_db)


@pytest.mark.parametrize(
    ("wanted", "keys", "unwanted", "offset_mhz", "expected_db"),
    [
        ("ISDB-T", {"modulation": "16QAM", "code_rate": "1/2"}, None, 0, 14.5 + 3),  # Table 87
        ("ISDB-T", {"modulation": "16QAM", "code_rate": "1/2"}, None, 6, -29 + 17.5 - 12),
        ("ISDB-T", {"reception": "portable-outdoor"}, "DVB-T", 0, 27),  # Table 86
        ("DTMB", {"modulation": "16QAM"}, None, 0, 17 + 3),  # Table 99
        ("DVB-T", {"modulation": "16QAM", "code_rate": "1/2"}, None, 0, 19 - 1.6),  # Table 50
        ("DVB-T", {}, "T-DAB", 0, 30.4),  # GE06 Table A.3.3-10
        ("DVB-T", {"reception": "portable-outdoor"}, "T-DAB", 0, 27.4),
        ("DVB-T", {"reception": "fixed"}, "T-DAB", 0, 25.1),
        ("T-DMB", {}, None, 0, 15),
    ],
)
def test_ratios_follow_the_reception(wanted, keys, unwanted, offset_mhz, expected_db):
    found = ratio(wanted, unwanted, offset_mhz, **({"reception": "mobile"} | keys))
    assert found.ratio_db == pytest.approx(expected_db)


@pytest.mark.parametrize(
    ("wanted", "unwanted", "offset_mhz", "expected_db"),
    [  # ITU-R BT.655, tropospheric and continuous
        ("G/PAL", "G/PAL", 0.0104, (30, 40)),  # 8/12 of the line frequency
        ("G/PAL", "G/PAL", -0.0078, (27, 33)),  # 6/12
        ("G/PAL", "G/PAL", 0.026, (30, 40)),  # 20/12
        ("G/PAL", "G/PAL", 0.0156, (45, 52)),  # 12/12
        ("G/PAL", "G/PAL", -8, (-9, 1)),
        ("D/SECAM", "G/PAL", 8, (-6, 4)),
        ("I/PAL", "L/SECAM", -8, (17, 27)),
        ("M/NTSC", "M/NTSC", 0.01, (28, 38)),
        ("B/PAL", "T-DAB", -2.25, (42, 48)),  # on the vision carrier
        ("B/PAL", "T-DAB", 3.75, (12 + 10, 20 + 10)),  # sound: BT.1368 (1998) Table 27
        ("T-DAB", "B/PAL", 2.25, (-0.5, None)),  # GE06 Table A.3.3-19
        ("T-DAB", "I/PAL", -3.25, (-2, None)),  # on the sound carrier, Table A.3.3-15
    ],
)
def test_analogue_television(wanted, unwanted, offset_mhz, expected_db):
    found = ratio(wanted, unwanted, offset_mhz)
    assert (found.ratio_db, found.continuous_ratio_db) == pytest.approx(expected_db)
    assert found.status == "second-hand"


def test_dvbt2_two_channels_from_ntsc():
    keys = {"bandwidth_mhz": 6, "modulation": "64QAM"}  # BT.2033-2 Annex 2 §1.2
    found = [ratio("DVB-T2", "M/NTSC", 12, code_rate=rate, **keys) for rate in ("3/5", "3/4")]
    assert [(p.ratio_db, p.status) for p in found] == [(-39, "itu"), (-35, "itu")]


@pytest.mark.parametrize(
    ("wanted", "unwanted", "unwanted_mhz", "expected_dbm"),
    [
        ("DVB-T2", "LTE-BS", 773, -10),  # BT.2033-2 Table 11 at 74 MHz
        ("DVB-T2", "LTE-BS", 950, -10),
        ("DVB-T2", "LTE-BS", 465, -10),
        ("DVB-T2", "DVB-T", 474, -14),  # Table 3 at N-9
        ("DVB-T", "LTE-BS", 806, -23),  # BT.1368 Table 38B
        ("ISDB-T", "LTE-BS", 705, -10),  # BT.1368-13 Table 83
        ("ATSC3", "LTE-BS", 740, -5),  # BT.2036 Table 11
    ],
)
def test_the_last_overload_threshold_holds(wanted, unwanted, unwanted_mhz, expected_dbm):
    assert ratio(wanted, unwanted, unwanted_mhz - 690, at_mhz=690).overload_dbm == expected_dbm


@pytest.mark.parametrize("wanted", WANTED, ids=lambda system: system.name)
def test_a_base_station_never_vanishes_and_other_bands_are_ignored(wanted):
    criteria = resolve(Service(system=wanted.name))
    for unwanted_mhz in (460, 763, 806, 955):
        assert -41 < criteria.protection(690, "LTE-BS", unwanted_mhz).overload_dbm < 1
    assert criteria.protection(178, "T-DAB", 229).overload_dbm is not None
    for wanted_mhz, name, unwanted_mhz in (
        (690, "LTE-BS", 1840),
        (474, "T-DAB", 229),
        (178, "FM", 107),
        (226, "DVB-T", 474),
    ):
        assert criteria.protection(wanted_mhz, name, unwanted_mhz) is None


@pytest.mark.parametrize(
    ("wanted", "keys", "unwanted", "offset_mhz", "expected_db"),
    [  # as release 0.1.0 printed them
        ("DVB-T", {"preset": "RPC3"}, None, 0, 23),
        ("DVB-T", {"reception": "mobile"}, "T-DAB", 0, 24),
        ("T-DAB", {}, "DVB-T", 0, 1),
        ("ISDB-T", {"reception": "mobile", "modulation": "16QAM", "code_rate": "1/2"}, None, 0, 12),
        ("ISDB-T", {"code_rate": "7/8"}, None, 6, -27),
        ("ATSC", {}, "M/NTSC", 0, 7),
        ("ISDB-T", {}, "LTE-BS", 15, None),
        ("DVB-T2", {}, "LTE-BS", 83, None),
    ],
)
def test_the_first_rules_keep_their_ratios(wanted, keys, unwanted, offset_mhz, expected_db):
    found = ratio(wanted, unwanted, offset_mhz, rules="0.1", **keys)
    assert (found and found.ratio_db) == expected_db


def test_the_first_rules_keep_their_budgets_and_thresholds():
    indoors = Service(system="DVB-T", reception="portable-indoor", cn_db=17, rules=0.1)
    assert minimum_field(indoors, 650).e_med_dbuvm == pytest.approx(82.6, abs=0.05)
    moving = Service(system="T-DMB", reception="mobile", rules="0.1.0")
    assert minimum_field(moving, 200).e_med_dbuvm == pytest.approx(40.9, abs=0.05)
    assert resolve(moving).default_thresholds_percent == (70, 95)


@pytest.mark.parametrize(("cn_db", "warns"), [(None, False), (17, False), (21, False), (28, True)])
def test_a_stated_cn_over_the_co_channel_ratio_is_warned_of(cn_db, warns):
    found = ratio("DVB-T", "DVB-T", 0, cn_db=cn_db)
    assert found.ratio_db == 20  # BT.1368-10 Table 15
    assert any("8.0 dB under it" in warning for warning in found.warnings) == warns
