"""One printed value from each table of ratios, and the stored tables against their sources."""

import importlib.util
import re
from pathlib import Path

import pytest

from fieldcast.criteria import Service
from fieldcast.criteria.data import conditions, table
from fieldcast.criteria.lookup import protection_ratio
from fieldcast.criteria.modes import KEYS_IN_ORDER
from fieldcast.criteria.systems import all_systems

ROOT = Path(__file__).parents[2]
SOURCES = ROOT.parent / "shared" / "sources"

spec = importlib.util.spec_from_file_location("generator", ROOT / "docs" / "make_source_tables.py")
generator = importlib.util.module_from_spec(spec)
spec.loader.exec_module(generator)

# Table, wanted, its settings, unwanted, offset in MHz, printed ratio. The channel is Gaussian
# unless stated; for wanted analogue, the ratio is the tropospheric one for vision.
BT1368 = """
3 ATSC - ATSC 0 15
4 ATSC - ATSC -6 -28
4 ATSC - ATSC 6 -26
5 ATSC - ATSC -60 -57
6 ATSC - M/NTSC 0 2
6 ATSC tuner=no-comb-filter M/NTSC 0 7
6 ATSC tuner=comb-filter M/NTSC 0 2
6 ATSC code_rate=1/4 B/PAL 0 0
7 ATSC - M/NTSC -6 -48
8 ATSC - M/NTSC 6 -49
9 ATSC - M/NTSC 30 -58
10 M/NTSC - ATSC -18 -30
10 M/NTSC - ATSC 90 -31
11 B/PAL - ATSC 0 38
12 B/PAL - ATSC -7 -7
13 B/PAL - ATSC 7 -7
15 DVB-T modulation=16QAM,code_rate=3/4,channel_model=rayleigh DVB-T 0 18
15 DVB-T bandwidth_mhz=6,channel_model=rice DVB-T 0 20
16 DVB-T modulation=QPSK,code_rate=3/4,channel_model=rice DTMB 0 9.3
17 DVB-T - DVB-T 72 -40
17 DVB-T - DVB-T -72 -53
18 DVB-T channel_model=rice DTMB 8 -30
19 DVB-T code_rate=3/4,channel_model=rayleigh L/SECAM 0 15
20 DVB-T - K/SECAM -8 -37
20 DVB-T code_rate=1/2 I/PAL -8 -38
21 DVB-T modulation=QPSK G/PAL 8 -47
22 DVB-T - B/PAL -6.5 -8
23 DVB-T bandwidth_mhz=7 B/PAL -1 4
24 DVB-T bandwidth_mhz=7 G/PAL -6.5 -11
25 DVB-T - G/PAL 7.5 -36
26 DVB-T - FM 4.5 -33
27 DVB-T bandwidth_mhz=7 CW -3.4 -3
28 DVB-T bandwidth_mhz=7 CW-controlled -4 -41
29 DVB-T code_rate=7/8 T-DAB 2.5 31
29bis DVB-T bandwidth_mhz=7,dab_blocks=2 T-DAB 0.9 21
30 DVB-T bandwidth_mhz=7 T-DAB -6.1 -30
31 DVB-T - fixed-service 3.75 1
32 DVB-T - CDMA-1X 0 10
33 DVB-T - CDMA-3X -4.5 8
34 DVB-T - UMTS-BS 36.5 -18.1
35 DVB-T receiver_percentile=50 UMTS-UE 11.5 -37
36 DVB-T tuner=can LTE-BS 58 -58
37 DVB-T tuner=silicon,receiver_percentile=50 LTE-BS 18 -40
38 DVB-T tuner=can LTE-UE 26 -40
38A DVB-T tuner=silicon LTE-UE 50 -34
38B DVB-T - LTE-BS 18 -22
38B DVB-T - LTE-UE 0 19
39 I/PAL - DVB-T 0 37
40 B/SECAM - DVB-T 0 35
41 L/SECAM - DVB-T -8 -5
42 H/PAL - DVB-T 8 -8
43 K/SECAM - DVB-T 64 -16
44 B/PAL - DVB-T 77 -22
45 B/PAL - DVB-T -6 13
46 G/PAL - DVB-T 5 25
51 T-DAB - DVB-T 4.2 -1
62 DVB-T tuner=silicon UMTS-BS 6.5 -39
63 DVB-T tuner=silicon UMTS-UE 71.5 -34
64 DVB-T tuner=silicon,lte_load_percent=0 LTE-BS 74 -41
65 DVB-T tuner=can,lte_load_percent=50 LTE-BS 34 -46
66 DVB-T tuner=silicon,lte_load_percent=100 LTE-BS 66 -51
67 ISDB-T modulation=DQPSK,code_rate=7/8 ISDB-T 0 10
68 ISDB-T bandwidth_mhz=8,modulation=16QAM DVB-T 0 14
68 DVB-T modulation=QPSK ISDB-T 0 7
69 ISDB-T - ISDB-T -6 -26
70 ISDB-T - ISDB-Tmm 6 -27
71 ISDB-T bandwidth_mhz=8 ISDB-T 8 -30
72 ISDB-T modulation=QPSK,code_rate=1/2 M/NTSC 0 -16
73 ISDB-T bandwidth_mhz=8 I/PAL 0 5
74 ISDB-T - M/NTSC -6 -31
75 ISDB-T bandwidth_mhz=8 G/PAL -8 -32
76 ISDB-T - M/NTSC 6 -33
77 ISDB-T bandwidth_mhz=8,code_rate=2/3 G/PAL 8 -38
78 M/NTSC - ISDB-T 0 39
79 I/PAL - ISDB-T 0 37
80 G/PAL - ISDB-T -8 -9
81 G/PAL - ISDB-T 8 -8
88 DTMB code_rate=0.8,channel_model=rayleigh DTMB 0 29
89 DTMB modulation=4QAM-NR DTMB -8 -36
90 DTMB channel_model=rice D/PAL 0 5
91 DTMB modulation=32QAM,channel_model=rayleigh D/PAL -8 -33
92 DTMB modulation=16QAM D/PAL 8 -49
93 D/PAL - DTMB 0 34
94 D/SECAM - DTMB -8 -13
95 D/PAL - DTMB 8 -8
96 D/PAL - DTMB 72 -19
97 D/SECAM - DTMB -7 5
"""
BT1368_13 = """
67bis ISDB-T modulation=16QAM,code_rate=5/6 DVB-T2 -0.1429 15
67bis ISDB-T - DVB-T2 0 21
69 ISDB-T code_rate=7/8 ISDB-T -6 -26
69 ISDB-T code_rate=7/8 ISDB-T 6 -29
69bis ISDB-T code_rate=7/8 DVB-T2 5.8571 -27
70 ISDB-T bandwidth_mhz=8,code_rate=7/8 DVB-T -8 -26
83 ISDB-T code_rate=7/8 LTE-BS 15 -34.9
83 ISDB-T code_rate=7/8 LTE-UE 15 -9.8
"""
BT2052 = """
3 T-DMB - AT-DMB 0 6
4 AT-DMB layer=enhancement,constellation_ratio=3,code_rate=2/5 T-DMB 0 9
5 T-DMB - T-DMB -1.728 -51
9 ISDB-Tmm segments=3,modulation=QPSK ISDB-T 0 -2
10 ISDB-Tmm - ISDB-Tmm 6.4286 -44
11 ISDB-Tmm modulation=QPSK,code_rate=2/3 DVB-T 0 6
12 ISDB-Tmm bandwidth_mhz=8 DVB-T -8 -39
13 T-DMB - T-DMB 1.6 -44
13 T-DMB - T-DMB -1.6 -40
17 AT-DMB layer=enhancement,constellation_ratio=1.5,code_rate=1/4 T-DMB -1.6 -47
"""
BT2033 = """
2 DVB-T2 modulation=64QAM,code_rate=3/5,channel_model=rayleigh DVB-T2 0 15.8
3 DVB-T2 - DVB-T2 8 -30
3 DVB-T2 receiver_percentile=50 DVB-T2 -72 -54
11 DVB-T2 - LTE-UE 26 -28
21 DVB-T2 bandwidth_mhz=6,channel_model=rice DVB-T2 0 21
22 DVB-T2 bandwidth_mhz=6,channel_model=rice DVB-T2 6 -36
23 DVB-T2 bandwidth_mhz=6,channel_model=rice ISDB-T 0.1429 20
24 DVB-T2 bandwidth_mhz=6,channel_model=rice ISDB-T -6 -39
25 DVB-T2 bandwidth_mhz=6,channel_model=rice M/NTSC 0 3
26 DVB-T2 bandwidth_mhz=6,channel_model=rice M/NTSC 6 -20
33 ATSC - ATSC3 0 15.5
33 ATSC3 modulation=256QAM,code_rate=13/15 ATSC 0 32.8
33 ATSC3 modulation=4096QAM,code_rate=13/15 ATSC3 0 48.3
"""
BT2036 = """
12 ATSC edition=bt2036 M/NTSC 0 2.5
13 ATSC edition=bt2036 ATSC 6 -33
18 ISDB-T - ISDB-T 18 -50
"""
EDITION_1998 = """
1 DVB-T edition=1998 DVB-T 0 18
1 DVB-T edition=1998 G/PAL 0 9
2 ATSC edition=1998 ATSC -6 -42
3 ATSC edition=1998 ATSC 6 -43
4 ATSC edition=1998 ATSC 84 -63
5 M/NTSC edition=1998 ATSC -6 -17
17 L/SECAM edition=1998 DVB-T 0 37
20 B/PAL edition=1998 DVB-T -7 -11
24 B/PAL edition=1998 DVB-T 77 -21
25 B/PAL edition=1998 DVB-T 5 21
"""
CELLS = {
    "BT.1368-10": BT1368,
    "BT.1368-13": BT1368_13,
    "BT.2052-0": BT2052,
    "BT.2033-2": BT2033,
    "BT.2036-4": BT2036,
    "BT.1368 (1998)": EDITION_1998,
}


@pytest.mark.parametrize(
    ("document", "cell"),
    [(document, cell) for document, text in CELLS.items() for cell in text.strip().splitlines()],
)
def test_a_printed_ratio_comes_back_with_its_table(document, cell):
    name, wanted, settings, unwanted, offset_mhz, printed_db = cell.split()
    keys = {"channel_model": "gauss"} | ({"sound": "none"} if "/" in wanted else {})
    keys |= dict(pair.split("=") for pair in settings.split(",") if pair != "-")
    found = protection_ratio(Service(system=wanted, **keys), unwanted, float(offset_mhz))
    assert found.ratio_db == pytest.approx(float(printed_db))
    assert re.match(rf"ITU-R {re.escape(document)} (Annex \d )?Table {name}\b", found.source)


def test_every_row_has_a_source_and_names_only_known_things():
    groups = set().union(*(system.groups for system in all_systems()))
    keys = {*KEYS_IN_ORDER, "reference_case", "unwanted_mhz", "widths", "carrier"}
    keys |= {"usual_width", "spacing"}
    for name in generator.value_tables():
        for row in table(name):
            assert row["source"], (name, row)
            assert row["status"] in ("itu", "second-hand", "unverified", "assumption", "setting")
            assert set(f"{row['system']} {row['wanted']} {row['unwanted']}".split()) <= groups
            assert {row["wanted_as"], row["unwanted_as"]} <= groups | {"", "own"}
            for column in ("when", "measured", "shift_from", "ratio_with", "settings"):
                assert set(conditions(row[column])) <= keys, (name, row)


def test_every_numbered_table_is_accounted_for():
    listed = {(row["document"], row["table"]): row for row in table("audit/source_tables")}
    expected = {
        "ITU-R BT.1368-10": [*range(1, 106), "29bis", "38A", "38B"],
        "ITU-R BT.1368 (1998) Annex 1": range(1, 6),
        "ITU-R BT.1368 (1998) Annex 2": [5, *range(17, 26), 27, 29],
        "ITU-R BT.1368 (1998) Annex 3": ["5A", "6A"],
        "ITU-R BT.1368 (1998) Annex 5": [1],
        "ITU-R BT.2036-4": range(1, 27),
        "ITU-R BT.2052-0": range(1, 30),
    }
    assert set(listed) == {(doc, str(name)) for doc, names in expected.items() for name in names}
    assert set(generator.citations()) == {k for k, row in listed.items() if row["role"] == "used"}
    assert all(row["reason"] for row in listed.values() if row["role"] != "used")


def test_the_generated_page_is_current():
    page = generator.PAGE.read_text(encoding="utf-8")
    assert page == generator.page(), "run docs/make_source_tables.py"


def test_values_are_regular_except_where_the_sources_print_otherwise():
    assert {(source, values) for source, _, values in generator.irregularities()} == {
        ("BT.1368-10 Table 5", "-57 at ±13 channels, -50 at ±14"),  # the image channels
        ("BT.1368-10 Table 17", "-51 at 8 channels, -40 at 9"),  # likewise
        ("BT.2052-0 Table 15", "-2 at 1/3, -3 at 2/5"),
        ("BT.2033-2 Table 25", "-4 at 4/5, -5 at 5/6"),
    }


@pytest.mark.parametrize("unwanted", ["LTE-BS", "LTE-UE"])
@pytest.mark.parametrize("offset_mhz", range(10, 75, 8))
def test_table_38b_is_the_worse_of_the_two_tuner_tables(unwanted, offset_mhz):
    sharing, can, silicon = (
        protection_ratio(Service(system="DVB-T", tuner=tuner), unwanted, offset_mhz)
        for tuner in (None, "can", "silicon")
    )
    assert sharing.ratio_db == max(can.ratio_db, silicon.ratio_db)
    assert sharing.overload_dbm == min(can.overload_dbm, silicon.overload_dbm)


@pytest.mark.parametrize("tuner", ["can", "silicon"])
@pytest.mark.parametrize("percentile", [50, 90])
def test_tables_36_and_37_are_the_worst_of_the_three_traffic_loads(tuner, percentile):
    keys = {"system": "DVB-T", "tuner": tuner, "receiver_percentile": percentile}
    for offset_mhz in range(10, 75, 8):
        any_load, *loads = (
            protection_ratio(Service(**keys, lte_load_percent=load), "LTE-BS", offset_mhz)
            for load in (None, 0, 50, 100)
        )
        assert any_load.ratio_db == max(found.ratio_db for found in loads)
        assert any_load.overload_dbm == min(found.overload_dbm for found in loads)


def _printed_numbers(path, heading):
    """Return the signed numbers in the rows of each table; a minus may lead or trail."""
    numbers, name = {}, None
    for line in path.read_text(encoding="utf-8").splitlines():
        if match := re.match(heading, line.strip()):
            name = match[1] + ("bis" if "مكرر" in line else "")
        elif "\t" in line:
            for before, digits, after in re.findall(r"(-?)(\d+(?:,\d+)?)([-–]?)", line):
                size = float(digits.replace(",", "."))
                numbers.setdefault(name, set()).add(-size if before or after else size)
    return numbers


@pytest.mark.skipif(not SOURCES.is_dir(), reason="the source documents are not here")
@pytest.mark.parametrize(
    ("document", "pattern", "heading", "at_least"),
    [
        ("BT.1368-10", "bt1368-10*", r"الجدول (\d+[AB]?)( مكرر| \(تتمة\))?$", 1500),
        ("BT.2052-0", "bt2052*", r"CUADRO (\d+)", 700),
    ],
)
def test_every_stored_value_is_printed_in_the_table_it_cites(document, pattern, heading, at_least):
    printed, count = _printed_numbers(next(SOURCES.glob(pattern)), heading), 0
    for name in generator.value_tables():
        for row in table(name):
            if match := re.fullmatch(rf"ITU-R {document} Table (\w+)(, worst .*)?", row["source"]):
                columns = ("ratio_db", "continuous_db", "overload_dbm", "value_db", "doppler_hz")
                values = [float(word) for column in columns for word in row[column].split()]
                assert set(values) <= printed[match[1]], row
                count += len(values)
    assert count >= at_least


# The numbers that edition 13 gives to the tables of edition 10. It has dropped Tables 69 and 70.
RENUMBERED = {
    **{number: number - 1 for number in range(71, 84)},
    **dict(zip(range(90, 100), range(94, 122, 3), strict=True)),
    **{number: number + 37 for number in range(101, 105)},
}


@pytest.mark.skipif(not SOURCES.is_dir(), reason="the source documents are not here")
def test_every_value_of_bt1368_is_in_the_english_of_edition_13():
    text = re.sub("[−–\uf02d]", "-", (SOURCES / "bt1368-13.txt").read_text(encoding="utf-8"))
    parts = re.split(r"(?m)^ *TABLE (\d+\w*)(?: \(end\))? *$", text)
    printed, count = {}, 0
    for name, body in zip(parts[1::2], parts[2::2], strict=True):
        printed.setdefault(name, set()).update(map(float, re.findall(r"-?\d+(?:\.\d+)?", body)))
    for row in (row for name in generator.value_tables() for row in table(name)):
        match = re.fullmatch(r"ITU-R BT.1368-(1[03]) Table (\w+)(, worst .*)?", row["source"])
        if match is None or match.group(1, 2) in (("10", "69"), ("10", "70")):
            continue
        name = match[2]
        if match[1] == "10" and name.isdigit():
            name = str(RENUMBERED.get(int(name), name))
        columns = ("ratio_db", "continuous_db", "overload_dbm", "value_db", "doppler_hz")
        values = [float(word) for column in columns for word in row[column].split()]
        assert set(values) <= printed[name], row
        count += len(values)
    assert count >= 1800
