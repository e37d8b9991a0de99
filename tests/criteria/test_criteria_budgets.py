"""Link budgets against the worked tables of the sources, and the receiving antennas."""

import math

import pytest

from fieldcast.criteria import Service, resolve
from fieldcast.criteria.lookup import minimum_field
from fieldcast_base.errors import InputError

RECEPTIONS = ("fixed", "portable-outdoor", "portable-indoor")


def field(system, frequency_mhz, locations=None, **keys):
    return minimum_field(Service(system=system, **keys), frequency_mhz, locations)


def receiver(system, frequency_mhz, **keys):
    return resolve(Service(system=system, **keys)).receiver(frequency_mhz)


# DTTB Handbook Tables 5.1 to 5.12 at a C/N of 2 dB: Emin, Emed at 70 % and at 95 %.
# Each further column of the tables adds 6 dB.
HANDBOOK = {
    "fixed": [(13, 22, 28), (20, 24, 30), (26, 29, 35), (30, 33, 39)],
    "portable-outdoor": [(17, 36, 42), (27, 41, 47), (33, 48, 54), (37, 52, 58)],
    "portable-indoor": [(17, 44, 51), (27, 49, 56), (33, 56, 66), (37, 60, 70)],
}


@pytest.mark.parametrize("reception", HANDBOOK)
@pytest.mark.parametrize("cn_db", [2, 8, 14, 20, 26])
def test_handbook_tables(reception, cn_db):
    keys = {"preset": "handbook-2002", "reception": reception, "cn_db": cn_db}
    for frequency_mhz, printed in zip((65, 200, 500, 800), HANDBOOK[reception], strict=True):
        at_70, at_95 = (field("DVB-T", frequency_mhz, percent, **keys) for percent in (70, 95))
        found = (at_70.e_min_dbuvm, at_70.e_med_dbuvm, at_95.e_med_dbuvm)
        assert found == pytest.approx([value + cn_db - 2 for value in printed], abs=0.5)


def test_handbook_notes():
    def indoors(frequency_mhz, **keys):
        keys |= {"preset": "handbook-2002", "reception": "portable-indoor"}
        return field("DVB-T", frequency_mhz, **keys).e_med_dbuvm

    assert indoors(200) - indoors(200, bandwidth_mhz=7) == pytest.approx(0.6, abs=0.05)
    assert indoors(200) - indoors(200, building="first-floor") == pytest.approx(5)
    assert indoors(800) - indoors(800, building="upper-floor") == pytest.approx(12)
    gain = field("DVB-T", 550, preset="handbook-2002").terms["antenna_gain_dbd"]
    assert gain.value == pytest.approx(10 + 10 * math.log10(550 / 500))


@pytest.mark.parametrize(
    ("system", "frequency_mhz", "printed_dbuvm"),
    [
        ("DVB-T", 200, 27),  # BT.1368-10 Table 53, at a C/N of 8 dB
        ("DVB-T", 550, 33),
        ("DVB-T", 700, 35),
        ("DTMB", 65, 17),  # Table 98
        ("DTMB", 200, 27),
        ("DTMB", 550, 33),  # printed under 500 MHz
        ("DTMB", 700, 35),
    ],
)
def test_bt1368_tables_53_and_98(system, frequency_mhz, printed_dbuvm):
    for step_db in (0, 6, 12):
        found = field(system, frequency_mhz, preset="bt1368", cn_db=8 + step_db)
        assert found.e_min_dbuvm == pytest.approx(printed_dbuvm + step_db, abs=0.5)


@pytest.mark.parametrize(
    ("frequency_mhz", "kelvin", "printed_dbuvm"),
    [(69, 9552.6, 35), (194, 1176.8, 33), (615, 717.8, 39)],
)
def test_bt1368_table_14_by_figure_of_merit(frequency_mhz, kelvin, printed_dbuvm):
    found = field("ATSC", frequency_mhz, preset="bt1368")
    assert found.e_min_dbuvm == pytest.approx(printed_dbuvm, abs=0.5)
    noise_dbm = 30 + 10 * math.log10(1.38e-23 * kelvin * 6e6)
    assert found.terms["noise_dbm"].value == pytest.approx(noise_dbm, abs=0.01)
    coded = field("ATSC", frequency_mhz, preset="bt1368", code_rate="1/4")
    assert coded.e_min_dbuvm == pytest.approx(found.e_min_dbuvm - 9)


@pytest.mark.parametrize(
    ("bandwidth_mhz", "frequency_mhz", "printed_dbuvm"),
    [
        (6, 100, (20.7, 19.4, 29.1, 36.5)),
        (6, 200, (24.7, 23.4, 33.1, 40.5)),
        (6, 600, (30.2, 28.9, 38.6, 46.0)),
        (8, 100, (21.9, 20.6, 30.3, 37.7)),
        (8, 200, (25.9, 24.6, 34.3, 41.7)),
        (8, 600, (31.4, 30.1, 39.8, 47.2)),
    ],
)
def test_bt1368_tables_84_and_85(bandwidth_mhz, frequency_mhz, printed_dbuvm):
    modes = [("DQPSK", "1/2"), ("QPSK", "1/2"), ("16QAM", "3/4"), ("64QAM", "7/8")]
    keys = {"preset": "bt1368", "bandwidth_mhz": bandwidth_mhz}
    found = [
        field("ISDB-T", frequency_mhz, modulation=modulation, code_rate=rate, **keys).e_min_dbuvm
        for modulation, rate in modes
    ]
    # The tables cut their factor K, and their minimum voltage, to 0.1 dB before adding them.
    assert found == pytest.approx(printed_dbuvm, abs=0.2)


@pytest.mark.parametrize(
    ("system", "bandwidth_mhz", "frequency_mhz", "printed_dbuvm"),
    [
        ("DVB-T", 7, 200, (38.5, 43.5, 41.5)),  # BT.2036-4 Tables 6 to 8, to 0.5 dB
        ("DVB-T", 8, 200, (39, 44, 42)),
        ("DVB-T", 8, 650, (47, 52, 50)),
        ("DVB-T2", 7, 200, (36.5, 41.5, 41.5)),  # Tables 19 to 21
        ("DVB-T2", 8, 200, (37, 42.3, 42.3)),  # printed 42.5, but -111 + 7.5 + 145.8 is 42.3
        ("DVB-T2", 8, 650, (45.5, 50.5, 50.5)),
    ],
)
def test_bt2036_reference_receivers(system, bandwidth_mhz, frequency_mhz, printed_dbuvm):
    keys = {"preset": "bt2036", "bandwidth_mhz": bandwidth_mhz}
    found = [field(system, frequency_mhz, reception=r, **keys).e_min_dbuvm for r in RECEPTIONS]
    assert found == pytest.approx(printed_dbuvm, abs=0.25)


def test_bt2036_is_the_default_with_the_modes_own_cn():
    assert field("DVB-T", 650).e_min_dbuvm == pytest.approx(47 - 21 + 20, abs=0.25)
    step_db = field("DVB-T", 800).e_min_dbuvm - field("DVB-T", 650).e_min_dbuvm
    assert step_db == pytest.approx(20 * math.log10(800 / 650))


@pytest.mark.parametrize(
    ("frequency_mhz", "expected_dbuvm"),
    [  # BT.2036-4 equation 2: S/N + Nt + Ns + L - G - Kd - Ka
        (57, 15.19 - 106.2 + 10 + 1 - 4 + 111.8),
        (207, 15.19 - 106.2 + 10 + 2 - 6 + 120.8),
        (500, 15.19 - 106.2 + 7 + 4 - 10 + 130.8 - 20 * math.log10(615 / 500)),
    ],
)
def test_bt2036_atsc(frequency_mhz, expected_dbuvm):
    assert field("ATSC", frequency_mhz).e_min_dbuvm == pytest.approx(expected_dbuvm, abs=0.05)


def test_bt2036_atsc3():
    # Tables 25 and 26 round the noise, the power and the field in turn, each to 0.1 dB.
    rooftop = [field("ATSC3", frequency_mhz, 70) for frequency_mhz in (69, 195, 605)]
    assert [f.e_min_dbuvm for f in rooftop] == pytest.approx([39.0, 38.0, 44.9], abs=0.15)
    assert [f.e_med_dbuvm for f in rooftop] == pytest.approx([41.9, 40.8, 47.8], abs=0.15)
    car = [field("ATSC3", f_mhz, reception="mobile").e_min_dbuvm for f_mhz in (69, 195, 605)]
    assert car == pytest.approx([30.8, 32.8, 40.6], abs=0.15)
    # Table 24, with the antenna gain of BT.2033-2 Table 34.
    keys = {"bandwidth_mhz": 8, "reception": "portable-indoor"}
    indoor = [field("ATSC3", 700, environment=e, **keys).e_min_dbuvm for e in ("urban", "suburban")]
    assert indoor == pytest.approx([46.1, 44.1], abs=0.05)


@pytest.mark.parametrize(("bandwidth_mhz", "printed_dbuv"), [(6, 29.3), (7, 30.0), (8, 30.6)])
def test_bt2036_isdbt_input_voltage(bandwidth_mhz, printed_dbuv):
    found = receiver("ISDB-T", 600, bandwidth_mhz=bandwidth_mhz)
    level_dbuv = found.min_field_dbuvm + found.dbm_minus_dbuvm + 108.75
    assert level_dbuv == pytest.approx(printed_dbuv, abs=0.05)


def test_bt2052():
    assert field("T-DMB", 213.008).e_min_dbuvm == pytest.approx(17.6, abs=0.05)  # Table 6
    for layer, printed_dbuvm in (("base", 19.6), ("enhancement", 23.6)):  # Table 7
        found = field("AT-DMB", 213.008, layer=layer, constellation_ratio=3, code_rate="2/5")
        assert found.e_min_dbuvm == pytest.approx(printed_dbuvm, abs=0.05)
    for segments, printed_dbm in ((13, -89.2), (3, -89.2 - 6.4), (1, -89.2 - 11.1)):  # Table 8
        noise = field("ISDB-Tmm", 200, segments=segments).terms["noise_dbm"]
        assert noise.value + 10 == pytest.approx(printed_dbm, abs=0.05)


@pytest.mark.parametrize(
    ("frequency_mhz", "reception", "cn_db", "printed_dbuvm"),
    [
        (200, "fixed", 20.0, (36.4, 41.3, 47.4)),
        (200, "portable-outdoor", 17.9, (41.5, 52.4, 58.5)),
        (200, "portable-indoor", 18.3, (41.9, 62.2, 69.2)),  # 62.2 is misprinted as 62.4
        (650, "fixed", 20.0, (45.3, 48.2, 54.3)),
        (650, "portable-outdoor", 17.9, (50.2, 54.1, 60.2)),
        (650, "portable-indoor", 18.3, (50.6, 66.8, 75.9)),
    ],
)
def test_bt2033_tables_12_and_13(frequency_mhz, reception, cn_db, printed_dbuvm):
    keys = {"reception": reception, "cn_db": cn_db, "height_loss_db": 0}
    keys["bandwidth_mhz"] = 7 if frequency_mhz == 200 else 8
    at_70, at_95 = (field("DVB-T2", frequency_mhz, percent, **keys) for percent in (70, 95))
    found = (at_70.e_min_dbuvm, at_70.e_med_dbuvm, at_95.e_med_dbuvm)
    assert found == pytest.approx(printed_dbuvm, abs=0.1)


@pytest.mark.parametrize(
    ("system", "name", "frequency_mhz", "expected_dbuvm", "sigma_db"),
    [
        ("DVB-T", "RPC1", 650, 56, 5.5),
        ("DVB-T", "rpc 1", 220, 50 + 20 * math.log10(1.1), 5.5),
        ("DVB-T", "RPC-2", 715, 78 + 30 * math.log10(1.1), 5.5),
        ("DVB-T", "RPC3", 200, 76, 6.3),
        ("DVB-T", "RPC3", 650, 88, 7.8),
        ("T-DAB", "RPC4", 200, 60, 5.5),
        ("T-DAB", "RPC5", 200, 66, 6.3),
    ],
)
def test_reference_planning_configurations(system, name, frequency_mhz, expected_dbuvm, sigma_db):
    for key in ("preset", "reception"):
        found = field(system, frequency_mhz, **{key: name})
        assert found.e_med_dbuvm == pytest.approx(expected_dbuvm)
        assert math.hypot(5.5, found.terms["entry_sigma_db"].value) == pytest.approx(sigma_db)
        assert found.status == "second-hand"


def test_a_tabulated_median_moves_with_the_cn():
    assert field("DVB-T", 650, preset="RPC1", cn_db=18).e_med_dbuvm == pytest.approx(56 - 3)


def test_analogue_is_planned_for_half_of_locations_on_an_unverified_field():
    found = field("G/PAL", 700)
    assert (found.e_min_dbuvm, found.e_med_dbuvm, found.status) == (70, 70, "unverified")
    assert resolve(Service(system="G/PAL")).default_thresholds_percent == (50,)


def test_the_1998_worksheet():
    found = field("DVB-T", 500, preset="bt1368-1998", modulation="16QAM", code_rate="1/2")
    assert found.e_min_dbuvm == pytest.approx(8.4 + 9 + 20.5 + 3 - 10, abs=0.1)
    keys = {"preset": "bt1368-1998", "reception": "portable-indoor", "building": "first-floor"}
    assert field("DVB-T", 500, **keys).terms["entry_loss_db"].value == 10 - 2 * 1


@pytest.mark.parametrize(
    ("system", "keys", "frequency_mhz", "cn_min_db", "printed_kmh"),
    [
        ("DVB-T", {"modulation": "QPSK", "code_rate": "1/2", "fft": "2k"}, 800, 13, 349),
        ("DVB-T", {"modulation": "QPSK", "fft": "2k", "diversity": True}, 500, 10, 966),
        ("DVB-H", {"modulation": "16QAM", "code_rate": "2/3", "fft": "4k"}, 746, 18.5, 275),
        ("ISDB-T", {"diversity": True}, 770, 20, 53),
        ("DTMB", {"modulation": "16QAM"}, 700, 17, 179),
    ],
)
def test_mobile_reception(system, keys, frequency_mhz, cn_min_db, printed_kmh):
    terms = field(system, frequency_mhz, reception="mobile", **keys).terms
    assert terms["cn_db"].value == cn_min_db + 3
    assert terms["speed_limit_kmh"].value == pytest.approx(printed_kmh, abs=1)
    assert terms["locations_percent"].value == 99


def test_a_mobile_mode_that_table_54_lacks_is_moved_by_table_50():
    cn = field("DVB-T", 600, reception="mobile", code_rate="3/4").terms["cn_db"]
    assert (cn.value, cn.status) == (pytest.approx(27 + 3 + 8.2 - 6.4), "assumption")


def test_hand_held_reception():
    indoors = field("DVB-H", 586, reception="handheld-indoor", building="hard").terms
    names = ("cn_db", "noise_figure_db", "antenna_gain_dbd", "entry_loss_db", "entry_sigma_db")
    assert [indoors[name].value for name in names] == [7.0, 6, -10.5, 15, 7]
    assert field("DVB-H", 586, reception="handheld-vehicle").terms["entry_loss_db"].value == 6
    assert field("ISDB-T", 586, reception="handheld-outdoor", diversity=True).terms[
        "cn_db"
    ].value == pytest.approx(21)


def test_every_term_can_be_set():
    keys = {"cn_db": 10, "noise_figure_db": 5, "antenna_gain_dbd": 3, "feeder_loss_db": 1}
    keys |= {"man_made_noise_db": 2, "height_loss_db": 9, "entry_loss_db": 4}
    found = field("DVB-T", 299.792458, 84.1345, sigma_db=3, entry_sigma_db=4, **keys)
    # kTB is -135.16 dBW, and a dipole has 0.1305 m² at a wavelength of 1 m.
    assert found.e_min_dbuvm == pytest.approx(-135.16 + 15 - 3 + 8.84 + 1 + 145.76, abs=0.02)
    assert found.e_med_dbuvm - found.e_min_dbuvm == pytest.approx(2 + 9 + 4 + 5, abs=1e-3)


def test_the_input_level_at_the_minimum_field_is_the_sensitivity():
    found = receiver("DVB-T", 650, reception="portable-indoor", cn_db=17, man_made_noise_db=0)
    # BT.2036-4 Table 8: -111.2 dBW
    assert found.min_field_dbuvm + found.dbm_minus_dbuvm == pytest.approx(-81.2, abs=0.05)
    assert found.entry_sigma_db == 6


@pytest.mark.parametrize("frequency_mhz", [200, 650])
@pytest.mark.parametrize("reception", ["portable-outdoor", "portable-indoor"])
def test_the_same_place_has_the_same_losses_for_every_system(frequency_mhz, reception):
    names = ("man_made_noise_db", "height_loss_db", "entry_loss_db", "entry_sigma_db")
    # BT.2033-2 Tables 12 and 13; GE06's 12, 16 and 18 dB at 200, 500 and 800 MHz
    expected_db = [8, 12, 9, 3] if frequency_mhz == 200 else [1, 17.1, 11, 6]
    if reception == "portable-outdoor":
        expected_db[2:] = 0, 0
    for system in ("DVB-T", "DVB-T2", "DVB-H", "ISDB-T", "DTMB", "T-DMB"):
        terms = field(system, frequency_mhz, reception=reception, cn_db=17).terms
        assert [terms[name].value for name in names] == pytest.approx(expected_db, abs=0.05)


def test_a_moving_receiver_has_a_margin_for_fading():
    keys = {"reception": "mobile", "modulation": "16QAM", "code_rate": "1/2"}
    terms = field("DVB-T2", 500, **keys).terms
    # BT.2033-2 Table 2, and the 4 to 6 dB under BT.1368 Table 50
    assert (terms["cn_db"].value, terms["cn_db"].status) == (9.1 + 5, "assumption")
    assert terms["antenna_gain_dbd"].value == -2  # BT.2033-2 Table 30
    dmb, dab = (field(system, 200, reception="mobile") for system in ("T-DMB", "T-DAB"))
    assert dmb.terms["cn_db"].value == 15
    assert dmb.e_med_dbuvm == pytest.approx(dab.e_med_dbuvm, abs=1.5)


@pytest.mark.parametrize(
    ("system", "reception", "expected"),
    [
        ("T-DAB", None, (70, 95, 99)),
        ("DVB-T2", "mobile", (70, 95, 99)),
        ("DVB-H", "handheld-vehicle", (70, 95, 99)),
        ("T-DAB", "portable-indoor", (70, 95)),
    ],
)
def test_mobile_reception_is_also_judged_at_99_percent(system, reception, expected):
    service = Service(system=system, reception=reception)
    assert resolve(service).default_thresholds_percent == expected


def test_dab_on_a_rooftop_is_built_from_the_receivers_noise():
    found = field("T-DAB", 200, reception="fixed")
    # kTB in 1.536 MHz is -112.1 dBm, and a dipole gives -121.1 dBm for 0 dB(µV/m).
    assert found.e_min_dbuvm == pytest.approx(-112.1 + 7 + 15 - 7 + 2 + 121.1, abs=0.1)
    assert (found.terms["locations_percent"].value, found.status) == (95, "assumption")


def atsc3_cn_db(modulation, rate, **keys):
    service = Service(system="ATSC3", modulation=modulation, code_rate=f"{rate}/15", **keys)
    return resolve(service).cn_db


def test_all_72_atsc3_modes_have_a_cn_above_the_shannon_limit():
    modulations = {"QPSK": 2, "16QAM": 4, "64QAM": 6, "256QAM": 8, "1024QAM": 10, "4096QAM": 12}
    for modulation, bits in modulations.items():
        found_db = [atsc3_cn_db(modulation, rate) for rate in range(2, 14)]
        assert found_db == sorted(set(found_db))
        for rate, cn_db in enumerate(found_db, start=2):
            assert 3 < cn_db - 10 * math.log10(2 ** (bits * rate / 15) - 1) < 7.5


def test_atsc3_planning_values():
    assert atsc3_cn_db("256QAM", 13) == pytest.approx(25.7, abs=0.3)  # A/327's worked example
    # The fitted margin, outside the row that BT.2033-2 Table 35 prints.
    assert atsc3_cn_db("64QAM", 11, channel_model="gauss") == pytest.approx(16.9, abs=0.05)
    assert atsc3_cn_db("QPSK", 2, reception="mobile") == pytest.approx(-5.72 + 3.5, abs=0.01)
    assert atsc3_cn_db("QPSK", 2, reception="portable") == pytest.approx(-5.72 + 2.3, abs=0.01)
    with pytest.raises(InputError, match="own noise allows 38 dB"):
        atsc3_cn_db("4096QAM", 13, reception="mobile")


def test_a_frequency_outside_the_bands_takes_the_nearest_with_a_warning():
    found = receiver("DVB-T", 1500)
    gain = found.terms["antenna_gain_dbd"]
    assert (gain.value, gain.status) == (12, "assumption")
    assert "min_field_dbuvm" in found.warnings[0]
    assert receiver("DVB-T", 1500, min_field_dbuvm=50).warnings == []
    assert receiver("DVB-T", 862).warnings == []
    with pytest.raises(InputError, match="is 5000; allowed: 30 to 4000 MHz"):
        receiver("DVB-T", 5000)


@pytest.mark.parametrize(
    ("system", "keys", "cure"),
    [
        ("G/PAL", {"reception": "portable-indoor"}, "min_field_dbuvm"),
        ("DTMB", {"reception": "mobile"}, "cn_db"),
    ],
)
def test_a_value_that_no_source_gives_is_asked_for(system, keys, cure):
    with pytest.raises(InputError, match=f"no source gives.*service.{cure}"):
        receiver(system, 200, **keys)
    assert receiver(system, 200, **keys, **{cure: 25}).terms[cure].value == 25


def test_a_given_minimum_field_spares_the_cn_and_says_what_it_ignores():
    found = receiver("DTMB", 600, reception="mobile", min_field_dbuvm=60, feeder_loss_db=2)
    assert found.min_field_dbuvm == 60
    assert "ignores feeder_loss_db" in found.warnings[0]


@pytest.mark.parametrize(
    ("system", "frequency_mhz", "expected_db", "opposite_db"),
    [
        ("DVB-T", 600, {0: 0, 20: 0, 40: 8, 60: 16, 180: 16}, 16),
        ("DVB-T", 200, {27: 0, 38: 4, 60: 12}, 16),
        ("B/PAL", 55, {50: 0, 60: 3, 90: 6}, 16),
        ("ATSC", 600, {0: 0, 30: 4.998, 90: 14, 180: 14}, None),  # -80 log cos 30°
        ("ATSC", 60, {120: 10}, None),
    ],
)
def test_rooftop_antennas(system, frequency_mhz, expected_db, opposite_db):
    antenna = receiver(system, frequency_mhz).antenna
    assert len(antenna.discrimination_db) == 181
    found_db = {angle_deg: antenna.discrimination_db[angle_deg] for angle_deg in expected_db}
    assert found_db == pytest.approx(expected_db, abs=1e-3)
    assert antenna.opposite_polarization_db == opposite_db


def test_other_antennas():
    assert receiver("DVB-T", 600, reception="mobile").antenna is None
    assert receiver("DVB-T", 600, antenna="none").antenna is None
    assert max(receiver("M/NTSC", 600, antenna="OET-69").antenna.discrimination_db) == 6
    car = receiver("DVB-T", 600, reception="mobile", polarization_discrimination_db=4).antenna
    assert (max(car.discrimination_db), car.opposite_polarization_db) == (0, 4)
