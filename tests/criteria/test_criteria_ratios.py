"""The rules round the tables of protection ratios. Table numbers are those of ITU-R BT.1368-10."""

import math

import pytest

from fieldcast.criteria import Service, resolve
from fieldcast.criteria.lookup import protection_ratio
from fieldcast.criteria.systems import all_systems
from fieldcast_base.errors import InputError

WANTED = [system.name for system in all_systems() if system.can_be_wanted]


def ratio(wanted, unwanted, offset_mhz, width_mhz=None, user=(), **keys):
    criteria = resolve(Service(system=wanted, **keys), user)
    return criteria.protection(600.0, unwanted, 600.0 + offset_mhz, width_mhz)


@pytest.mark.parametrize(
    ("keys", "offset_mhz", "expected_db"),
    [
        ({}, 0, 20),  # Table 15, Rice
        ({"reception": "portable-indoor"}, 0, 23),  # Table 15, Rayleigh
        ({"reception": "mobile"}, 0, 19 + 6.4),
        ({"modulation": "QPSK", "code_rate": "7/8"}, 0, 19 - 7.1),  # not in Table 15
        ({}, 8, -30 + 1.1),
        ({"modulation": "16QAM", "reception": "portable-outdoor"}, -24, -47 - 2.0),
        ({}, 12, (-30 - 42) / 2 + 1.1),  # half way between two offsets
        ({}, 7.5, 20 + 10 * math.log10(0.5 / 8)),
        ({}, -7, 20 + 10 * math.log10(1 / 8)),
        ({"bandwidth_mhz": 7}, 14, -42 + 1.1),  # by channel count
    ],
)
def test_dvbt_against_dvbt(keys, offset_mhz, expected_db):
    assert ratio("DVB-T", None, offset_mhz, **keys).ratio_db == pytest.approx(expected_db)


def test_assumptions_are_marked_and_printed_values_are_not():
    assert ratio("DVB-T", None, 16).status == "itu"
    assert ratio("DVB-T", None, 14, bandwidth_mhz=7).status == "assumption"
    near = ratio("DVB-T", None, 0.5)
    assert (near.ratio_db, near.status) == (20, "assumption")
    assert ratio("T-DAB", None, 0).status == ratio("G/PAL", None, 0).status == "second-hand"


def test_overlap_formulas():
    adjacent = ratio("DVB-T", None, 8 - 1 / 6, channel_model="gauss")  # 7.61 MHz signals still miss
    assert (adjacent.ratio_db, adjacent.status) == (-30, "assumption")  # Table 17
    assert ratio("DVB-T", None, 7.5).ratio_db == pytest.approx(20 + 10 * math.log10(0.5 / 8))
    assert ratio("DVB-T", None, 7, 7).ratio_db == pytest.approx(20 + 10 * math.log10(0.5 / 8))
    dtmb_db = 20 + 10 * math.log10((0.855784 * 4 + 1.153725) / 8)
    assert ratio("DVB-T", "DTMB", 4).ratio_db == pytest.approx(dtmb_db)
    assert ratio("DVB-T", "DTMB", 7.95).ratio_db == -30


def test_a_fine_offset_does_not_trade_the_modes_own_ratio_for_a_laxer_general_one():
    keys = {"code_rate": "7/8", "channel_model": "gauss"}
    assert ratio("DVB-T", "G/PAL", 1 / 6, **keys).ratio_db == 20  # Table 19, not 25 with 50
    assert ratio("D/PAL", "DTMB", 8 + 1 / 6).ratio_db == -8  # Table 95, not 97


def test_an_empty_rice_column_is_the_gaussian_one_moved_by_table_50():
    assert ratio("DVB-T", "G/PAL", 0).ratio_db == pytest.approx(3 + 1.1)


@pytest.mark.parametrize(
    ("wanted", "unwanted", "offset_mhz", "keys"),
    [
        ("DVB-T", "other", 0, {}),
        ("DVB-T", "other", 6, {}),
        ("ATSC", "FM", 3.1, {}),
        ("G/PAL", "CW", 0, {}),
        ("G/PAL", "LTE-UE", 10, {}),
        ("DVB-T", "DVB-T2", 0, {"rules": "0.1"}),
    ],
)
def test_a_pair_that_no_source_covers_asks_for_a_ratio(wanted, unwanted, offset_mhz, keys):
    with pytest.raises(InputError, match=f"against {unwanted}.*protection_ratio_db"):
        ratio(wanted, unwanted, offset_mhz, **keys)


@pytest.mark.parametrize(
    ("wanted", "unwanted", "last_mhz", "beyond_mhz"),
    [
        ("DVB-T", "DVB-T", 80, 88),
        ("DVB-T2", "DVB-T2", -72, -80),
        ("ATSC", "ATSC", 90, 96),
        ("DTMB", "DTMB", 8, 16),
        ("G/PAL", "DVB-T", 8, 16),
        ("G/PAL", "DVB-T", 72, -72),  # the image channel lies on one side only
        ("T-DMB", "T-DMB", 2, 3.456),
    ],
)
def test_the_first_rules_ignore_offsets_beyond_the_tables(wanted, unwanted, last_mhz, beyond_mhz):
    assert ratio(wanted, unwanted, last_mhz, rules="0.1").ratio_db < 0
    assert ratio(wanted, unwanted, beyond_mhz, rules="0.1") is None


def test_overload_thresholds_follow_the_offset_but_not_the_mode():
    assert ratio("DVB-T", None, 24, modulation="QPSK").overload_dbm == -22.6
    assert ratio("DVB-T", None, 8).overload_dbm is None  # "not reached"
    assert ratio("DVB-T", None, 20).overload_dbm == pytest.approx((-10.7 - 22.6) / 2)
    assert ratio("DVB-T", "LTE-BS", 10).overload_dbm == -40
    assert ratio("ATSC", None, 12).overload_dbm == -5  # ITU-R BT.2036-4 Table 11
    assert ratio("ATSC", None, 0).overload_dbm is None


def test_tuner_types_can_be_mixed_by_share():
    keys = {"channel_model": "gauss"}
    mixed = ratio("DVB-T", "LTE-BS", 10, can_tuner_percent=25, **keys)
    assert mixed.ratio_db == pytest.approx(0.25 * -33 + 0.75 * -26)  # Tables 36 and 37
    assert mixed.overload_dbm == pytest.approx(0.25 * -15 + 0.75 * -40)
    both = ratio("DVB-T", "LTE-BS", 74, receiver_percentile=50, **keys)
    assert (both.ratio_db, both.overload_dbm) == (-47, 2)
    assert ratio("DVB-T", None, 16, can_tuner_percent=25, **keys).ratio_db == -42


def test_lte_handset_ratios_follow_the_leakage_ratio():
    def with_aclr(aclr_db, unwanted="LTE-UE"):
        return ratio("DVB-T", unwanted, 10, lte_aclr_db=aclr_db, channel_model="gauss").ratio_db

    assert with_aclr(25.2) == pytest.approx(-5)  # what Table 38B assumes
    # ACS = -10 log(10^-2.37 - 10^-2.52) = 29.045; 18.7 + 10 log(10^-2.9045 + 10^-6)
    assert with_aclr(60) == pytest.approx(-10.342, abs=1e-3)
    assert with_aclr(60, "LTE-BS") == -26


def test_dvbt2_ratios_follow_mode_and_pilot_pattern():
    keys = {"modulation": "64QAM", "reception": "portable-outdoor", "guard_interval": "1/16"}
    assert ratio("DVB-T2", None, 0, **keys).ratio_db == pytest.approx(17.9)  # BT.2033 Table 12
    assert ratio("DVB-T2", None, -8, **keys).ratio_db == pytest.approx(-33 + 17.9 - 19.7)
    assert ratio("DVB-T2", None, 0, pilot_pattern="PP3").status == "unverified"


def test_atsc_ratios_depend_on_the_wanted_level_and_its_snr():
    assert ratio("ATSC", None, 12).by_wanted_level == ((-68, -44), (-53, -40), (-28, -20))
    atsc = Service(system="ATSC")
    for wanted_dbm, expected_db in [(-90, -44), (-40.5, -30), (-10, -20)]:
        assert protection_ratio(atsc, "ATSC", 12, wanted_dbm=wanted_dbm).ratio_db == expected_db
    # 3.01 dB over the threshold, noise and interference take half each.
    for snr_db, expected_db in [(16, 23), (15.19 + 3.0103, 15 + 3.0103), (28, 15)]:
        found = protection_ratio(atsc, "ATSC", snr_db=snr_db)
        assert found.ratio_db == pytest.approx(expected_db, abs=1e-4)
    with pytest.raises(InputError, match="S/N is 12; allowed: 16"):
        protection_ratio(atsc, "ATSC", snr_db=12)
    with pytest.raises(InputError, match="only the co-channel ratio of ATSC"):
        protection_ratio(atsc, "ATSC", 6, snr_db=20)


def test_segment_counts_scale_the_ratio():
    assert ratio("ISDB-Tmm", "ISDB-T", 0, segments=1).ratio_db == -1
    own = ratio("ISDB-Tmm", None, 0, segments=1)
    assert own.ratio_db == pytest.approx(-1 + 10 * math.log10(13))


@pytest.mark.parametrize(
    ("wanted", "unwanted", "offset_mhz", "sound", "expected_db"),
    [
        ("G/PAL", "DVB-T", 0, "mono", (34, 40)),  # vision; sound needs only 5 + 10 and 15 + 10
        ("L/SECAM", "DVB-T", 0, "nicam", (11 + 27, 41)),  # Table 47, then vision
        ("L/SECAM", "DVB-T", 8, "mono", (-2 + 10, 0 + 10)),  # Table 49
        ("L/SECAM", "DVB-T", 8 - 0.166, "mono", (-1 + 10, 1 + 10)),
        ("L/SECAM", "DVB-T", 8, "none", (-8, -5)),
        ("G/PAL", "DVB-T", 6, "mono", (5 + 10, 15 + 10)),  # Table 47; vision needs 5 and 11
        ("M/NTSC", "ATSC", 6, "mono", (-12, -2)),  # Annex 1 §3.1, and 10 dB more if continuous
        ("M/NTSC", "ATSC", 0, "mono", (34, 44)),
    ],
)
def test_analogue_takes_the_worse_of_vision_and_sound(
    wanted, unwanted, offset_mhz, sound, expected_db
):
    found = ratio(wanted, unwanted, offset_mhz, sound=sound)
    assert (found.ratio_db, found.continuous_ratio_db) == pytest.approx(expected_db)


def test_fm_sound_is_protected_from_the_edge_of_dvbt():
    # The lower 3 dB edge, 3.329 MHz under the centre, lies 50 kHz above the sound carrier.
    offset_mhz = -2.25 + 5.742 + 0.05 + 7 * 7.61 / 16
    found = ratio("B/PAL", "DVB-T", offset_mhz, sound="a2")
    assert (found.ratio_db, found.continuous_ratio_db) == pytest.approx((-9 + 20, -6 + 20))
    assert found.status == "unverified"


def test_sound_with_no_ratio_is_reported():
    assert "NICAM-I" in ratio("I/PAL", "DVB-T", 0, sound="nicam").warnings[0]


def test_an_interferers_width_picks_the_table():
    assert ratio("T-DAB", "DVB-T", 0, 7).ratio_db == 9  # GE06 Table A.3.3-14
    assert ratio("T-DAB", "DVB-T", 0, 8).ratio_db == 8  # GE06 Table A.3.3-13
    with pytest.raises(InputError, match="is 9; allowed: 8, 7, 6, 5"):
        ratio("T-DAB", "DVB-T", 0, 9)


def rows(*cells):
    return [(f"mine.csv, row {number}", row) for number, row in enumerate(cells, start=2)]


def own(unwanted, offset_mhz, ratio_db, **cells):
    return {"unwanted": unwanted, "offset_mhz": offset_mhz, "protection_ratio_db": ratio_db} | cells


def test_own_ratios_override_and_extend():
    user = rows(
        own("dvb t", -8.0, -35.0),
        own("DVB-T", 8.0, -36.0, overload_dbm=-12.0, source="our lab"),
        own("DVB-T", 8.0, -45.0, modulation="qpsk"),
        own("DVB-T2", 0.0, 21.0, wanted="DVB-T"),
        own("DVB-T", 0.0, 99.0, wanted="ATSC"),
        own("other", 100.0, -40.0, curve="a"),
        own("other", 120.0, -60.0, curve="A"),
    )
    found = ratio("DVB-T", None, 8, user=user)
    assert (found.ratio_db, found.overload_dbm, found.status) == (-36, -12, "setting")
    assert found.source == "mine.csv, row 3 (our lab)"
    assert ratio("DVB-T", None, 8, user=user, modulation="QPSK").ratio_db == -45
    assert ratio("DVB-T", None, 0, user=user).ratio_db == 20  # ±8 MHz are not joined up
    assert ratio("DVB-T", "DVB-T2", 1 / 6, user=user).ratio_db == 21
    assert ratio("DVB-T", "other", 105, user=user).ratio_db == pytest.approx(-45)


def test_own_ratios_for_analogue_get_a_continuous_one():
    user = rows(own("G/PAL", 0.0104, 30.0, continuous_ratio_db=38.0), own("G/PAL", 8.0, -12.0))
    assert ratio("G/PAL", None, 0.0104, user=user).continuous_ratio_db == 38
    assert ratio("G/PAL", None, 8, user=user).continuous_ratio_db == -2
    assert ratio("G/PAL", None, 0, user=user).ratio_db == 45  # the offset's gain needs the offset


def test_every_bad_row_of_own_ratios_is_reported():
    user = rows(
        own("DVBX", 0.0, 20.0),
        own("DVB-T", 0.0, 900.0),
        own("DVB-T", 0.0, 20.0, modulation="32QAM"),
        {"unwanted": "DVB-T", "offset_mhz": 0.0},
        own("CW", 1.0, 0.0),
        own("cw", 1.0, 3.0),
    )
    with pytest.raises(InputError) as caught:
        resolve(Service(system="DVB-T"), user)
    assert [line.split(";")[0] for line in str(caught.value).splitlines()] == [
        "mine.csv, row 2: unwanted is 'DVBX'",
        "mine.csv, row 3: protection_ratio_db is 900",
        "mine.csv, row 4: modulation is '32QAM'",
        "mine.csv, row 5: protection_ratio_db is missing",
        "mine.csv, row 7: repeats the systems, mode and offset of mine.csv, row 6",
    ]


@pytest.mark.parametrize("wanted", WANTED)
def test_any_pair_gives_a_sourced_ratio_or_asks_and_never_ignores_an_overlap(wanted):
    criteria = resolve(Service(system=wanted))
    for unwanted in all_systems():
        for channels in (-1, 0, 0.4, 1, 9):
            offset_mhz = channels * criteria.bandwidth_mhz
            try:
                found = criteria.protection(600, unwanted.name, 600 + offset_mhz)
            except InputError as error:
                assert "protection_ratio_db" in str(error)
                continue
            if found is None:
                assert abs(channels) >= 1
            else:
                assert -75 < found.ratio_db < 55
                assert found.source
                if wanted != "FM":  # which has one ratio against analogue television
                    assert (found.continuous_ratio_db is not None) == ("/" in wanted)


def test_how_far_a_tabulated_offset_holds_is_a_setting():
    user = rows(own("other", 100.0, -40.0))
    assert ratio("DVB-T", "other", 100.4, user=user).ratio_db == -40
    assert ratio("DVB-T", "other", 100.8, user=user).status != "setting"
    assert ratio("DVB-T", "other", 100.8, user=user, offset_tolerance_mhz=1).ratio_db == -40
    assert ratio("DVB-T", "other", 100.4, user=user, offset_tolerance_mhz=0).ratio_db != -40


def test_a_look_up_does_not_pass_over_the_file_of_a_service():
    with pytest.raises(InputError, match="protection_ratios"):
        protection_ratio(Service(system="DVB-T", protection_ratios="mine.csv"), "DVB-T")
