"""Lists with columns by bearing or by multiplex, and the advice that refusals give."""

import json
import math
import re
import tomllib

import pytest
from table_files import ABOVE, LEFT, as_csv, as_xlsx

import worlds
from fieldcast.planning.lists import write_list
from fieldcast.study import Study, Transmitter, read_transmitters
from fieldcast_base.errors import InputError

SITE = {"name": "A", "lon": 5, "lat": 44, "height_m": 30, "erp_kw": 1, "frequency_mhz": 554}
BEARINGS = range(0, 360, 10)
LOSS_DB = [0 if bearing == 40 else 20 if bearing == 220 else 6 for bearing in BEARINGS]
FIELDS = [round(10 ** (-loss / 20), 6) for loss in LOSS_DB]
ERP_DBW = [40 - loss for loss in LOSS_DB]
ERP_KW = [round(10 ** (1 - loss / 10), 6) for loss in LOSS_DB]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        if isinstance(content, dict):
            content = [list(content), list(content.values())]
        data = content.encode() if isinstance(content, str) else content
        (tmp_path / "list.csv").write_bytes(as_csv(data) if isinstance(data, list) else data)
        return read_transmitters(tmp_path / "list.csv", **options)

    return read


def site(without="", **cells):
    return {key: value for key, value in SITE.items() if key not in without.split()} | cells


def by_bearing(heading, values):
    return {heading.format(bearing): value for bearing, value in zip(BEARINGS, values, strict=True)}


def refusal(read, content, **options):
    with pytest.raises(InputError) as caught:
        read(content, **options)
    (problem,) = caught.value.problems
    return str(problem)


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("field_{}", FIELDS),
        ("Rel. field {}°", FIELDS),
        ("Field {} (%)", [100 * field for field in FIELDS]),
        ("att_{:03}", LOSS_DB),
        ("{} dB", LOSS_DB),
        ("{}", LOSS_DB),
    ],
)
def test_a_pattern_by_bearing(read, heading, values):
    listed = read(SITE | by_bearing(heading, values))
    assert listed[0].attenuations_db == pytest.approx(LOSS_DB, abs=1e-4)
    assert (listed[0].erp_kw, listed.warnings) == (1, ())


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("ERP_{} (dBW)", ERP_DBW),
        ("erp_kw_{}", ERP_KW),
        ("{}° (dBW)", ERP_DBW),
        ("PAR {} kW", ERP_KW),
    ],
)
def test_erp_by_bearing(read, heading, values):
    listed = read(site("erp_kw") | by_bearing(heading, values))
    assert listed[0].attenuations_db == pytest.approx(LOSS_DB, abs=1e-4)
    assert (listed[0].erp_kw, listed.warnings) == (10, ())


def test_erp_by_bearing_beside_a_maximum_and_an_azimuth(read):
    columns = by_bearing("ERP {} (dBW)", ERP_DBW)
    listed = read(site(erp_kw=100, azimuth_deg=40) | columns)
    assert listed[0].attenuations_db == pytest.approx([loss + 10 for loss in LOSS_DB])
    assert listed[0].azimuth_deg == 0 and "does not turn it" in listed.warnings[0]
    assert "reaches 10 kW by bearing" in refusal(read, SITE | columns)


def test_a_group_heading_says_what_bare_bearings_hold(read):
    own = site("erp_kw")
    upper = [*own, "ERP (dBW)", *[LEFT] * 35]
    grid = [upper, [*[ABOVE] * len(own), *BEARINGS], [*own.values(), *ERP_DBW]]
    raised = [[""] * len(own) + upper[len(own) :], [*own, *BEARINGS], grid[2]]
    for content in (grid, raised, as_xlsx(grid)):
        (found,) = read(content)
        assert (found.erp_kw, found.attenuations_db) == (10, pytest.approx(LOSS_DB))


def test_other_steps_are_interpolated_and_a_gap_is_refused(read):
    listed = read(SITE | {f"att_{bearing}": 9 * (bearing == 30) for bearing in range(0, 361, 30)})
    assert listed[0].attenuations_db[:7] == pytest.approx([0, 3, 6, 9, 6, 3, 0])
    assert "interpolated" in listed.warnings[0]
    columns = by_bearing("field_{}", FIELDS)
    del columns["field_50"]
    assert "35 columns look like" in refusal(read, SITE | columns)


def test_a_null_has_a_depth(read):
    assert read(SITE | by_bearing("field_{}", [1] * 35 + [0]))[0].attenuations_db[-2:] == (0, 60)


@pytest.mark.parametrize(
    ("heading", "values", "setting"),
    [
        ("{}", FIELDS, "field"),
        ("az{}", [100 * field for field in FIELDS], "field_percent"),
        ("field_{}", [100 * field for field in FIELDS], "field_percent"),
        ("ERP_{}", ERP_DBW, "erp_dbw"),
        ("ERP_{}", ERP_KW, "erp_kw"),
        ("ERP_H_{}", [1000 * kw for kw in ERP_KW], "erp_w"),
        ("{}", ERP_DBW, "erp_dbw"),
    ],
)
def test_the_advice_for_unclear_columns_by_bearing_works(read, heading, values, setting):
    row = site("erp_kw" * setting.startswith("erp")) | by_bearing(heading, values)
    message = refusal(read, row)
    assert "by_bearing = " in message and f'"{setting}"' in message
    (found,) = read(row, by_bearing=setting)
    assert found.attenuations_db == pytest.approx(LOSS_DB, abs=1e-4)
    assert found.erp_kw == (10 if setting.startswith("erp") else 1)


@pytest.mark.parametrize("heading", ["att_{}", "P{}"])
def test_the_advice_of_a_warning_about_columns_by_bearing_works(read, heading):
    row = SITE | by_bearing(heading, FIELDS)
    assert 'by_bearing = "field"' in read(row).warnings[0]
    listed = read(row, by_bearing="field")
    assert (listed[0].attenuations_db, listed.warnings) == (pytest.approx(LOSS_DB, abs=1e-4), ())


def test_the_advice_to_ignore_a_series_works(read):
    row = SITE | by_bearing("ERP_H_{}", ERP_DBW)
    listed = read(row, **tomllib.loads(re.search(r"ignore = .*", refusal(read, row))[0]))
    assert (listed[0].attenuations_db, listed.warnings) == (None, ())


def test_a_mapping_cannot_misread_a_series(read):
    columns = by_bearing("ERP_{}", ERP_DBW)
    row = site("erp_kw") | columns
    with pytest.raises(InputError, match="one of a series"):
        read(row, columns={"erp_dbw": "ERP_0"})
    with pytest.raises(InputError, match="map it to erps_dbw"):
        read(row, columns={"attenuations_db": list(columns)})
    assert read(row, columns={"erps_dbw": list(columns)})[0].attenuations_db == tuple(LOSS_DB)
    row = site(field=" ".join(map(str, FIELDS)))
    assert "map it to relative_fields" in refusal(read, row, columns={"attenuations_db": "field"})
    (found,) = read(row, columns={"relative_fields": "field"})
    assert found.attenuations_db == pytest.approx(LOSS_DB, abs=1e-4)


SITES = [["A", 5, 44, 30], ["B", 6, 44, 30]]
BY_MULTIPLEX = [[21, 1, 24, 2], [27, 3, "", "-"]]


@pytest.mark.parametrize(
    ("headings", "names"),
    [
        ([["MUX1 channel", "MUX1 ERP (kW)", "MUX2 channel", "MUX2 ERP (kW)"]], ["MUX1", "MUX2"]),
        ([["ch_mux_a", "erp_kw_mux_a", "ch_mux_b", "erp_kw_mux_b"]], ["mux_a", "mux_b"]),
        ([["Channel (ARD)", "ERP ARD (kW)", "Channel (ZDF)", "ERP ZDF (kW)"]], ["ARD", "ZDF"]),
        ([["R1", "R1 ERP kW", "R2", "R2 ERP kW"]], ["R1", "R2"]),
        ([["Mux 1", "ERP Mux 1 (kW)", "Mux 10", "ERP Mux 10 (kW)"]], ["Mux 1", "Mux 10"]),
        ([["BBC A", LEFT, "D3&4", LEFT], ["Ch", "ERP (kW)", "Ch", "ERP (kW)"]], ["BBC A", "D3&4"]),
    ],
)
def test_one_row_for_each_site_with_columns_for_each_multiplex(read, headings, names):
    own = [["name", "lon", "lat", "height_m"], [ABOVE] * 4][: len(headings)]
    grid = [a + b for a, b in zip(own + SITES, headings + BY_MULTIPLEX, strict=True)]
    listed = read([*grid, ["C", 7, 44, 30]], channel_plan="europe")
    one, two = names
    found = [(t.name, t.network, t.frequency_mhz, t.erp_kw) for t in listed]
    assert found == [("A", one, 474, 1), ("A", two, 498, 2), ("B", one, 522, 3)]
    assert f"multiplexes {one!r}, {two!r}" in listed.warnings[0]
    assert listed.warnings[1:] == (
        f"list.csv: rows with no multiplex are left out: row {len(grid) + 1}",
    )


def test_multiplexes_share_the_columns_that_they_lack(read):
    listed = read(site("frequency_mhz", MUX1=474, MUX2=498.5, **{"MUX2 pol": "V"}))
    found = [(t.network, t.frequency_mhz, t.erp_kw, t.polarization) for t in listed]
    assert found == [("MUX1", 474, 1, "H"), ("MUX2", 498.5, 1, "V")]


def test_multiplexes_can_be_named_and_mapped(read):
    row = site("frequency_mhz erp_kw", Red=474, Blue=498, P_Red=100, P_Blue=200)
    with pytest.raises(InputError, match="name them in `multiplexes`"):
        read(row)
    listed = read(row, multiplexes=["Red", "Blue"], columns={"erp_w": "P_{}"})
    assert [(t.network, t.frequency_mhz, t.erp_kw) for t in listed] == [
        ("Red", 474, 0.1),
        ("Blue", 498, 0.2),
    ]
    assert not listed.warnings


@pytest.mark.parametrize("pair", [("Input channel", "Output channel"), ("Ch 2019", "Ch 2020")])
def test_two_channels_of_one_transmitter_are_not_two_multiplexes(read, pair):
    row = site("frequency_mhz") | dict(zip(pair, (21, 24), strict=True))
    assert "map them with `columns`" in refusal(read, row)
    assert [t.channel for t in read(row, columns={"channel": pair[1]})] == ["24"]


def test_the_advice_for_packed_angles_works(read):
    row = site("lon lat", Lon=961800, Lat=411200)
    for content in (row, as_xlsx([list(row), list(row.values())])):
        with pytest.raises(InputError, match=r"(?s)lon_dms_west or lon_dms_east.*lat_dms_north"):
            read(content)
    for lon, lat, sign in (
        ("lon_dms_west", "lat_dms_south", -1),
        ("lon_dms_east", "lat_dms_north", 1),
    ):
        listed = read(row, columns={lon: "Lon", lat: "Lat"})
        assert (listed[0].lon, listed[0].lat, listed.warnings) == (sign * 96.3, sign * 41.2, ())
    assert "lon_dms_west" in read(row, columns={"lon_dms": "Lon", "lat_dms": "Lat"}).warnings[0]
    metres = site(lon=500_000, lat=0)
    assert "name it x, and state the crs" in refusal(read, metres)
    assert read(metres, columns={"x": "lon", "y": "lat"}, crs="EPSG:32631")[0].lon == 3


def test_a_mapping_keeps_the_hemisphere(read):
    assert read(site("lon", X=96.3, EW="W"), columns={"lon": "X"})[0].lon == -96.3
    assert read(site("lon", **{"Long (W)": 96.3}), columns={"lon": "Long (W)"})[0].lon == -96.3


def test_the_advice_for_a_missing_unit_or_a_doubtful_mark_works(read):
    row = site("erp_kw", ERP=10)
    assert "use `columns` to map it to erp_kw" in refusal(read, row)
    assert read(row, columns={"erp_dbw": "ERP"})[0].erp_kw == 0.01
    text = "name;lon;lat;height_m;erp_w;freq\nA;5.5;44;30;1.500;554\nB;6;44;30;200;554"
    assert 'set `decimal` to ","' in read(text).warnings[0]
    assert [(t.lon, t.erp_kw) for t in read(text, decimal=",")] == [(5.5, 1.5), (6, 0.2)]


def test_the_advice_for_foreign_headings_works(read):
    text = "Nazwa;Dł.geogr.;Sz.geogr.;Wysokość [m];ERP[dBW];Częstotliwość\n"
    text += "Łysa;19E30'00;51,75;90;30;218,64"
    with pytest.raises(InputError, match=r"(?s)`columns`.*`encoding`"):
        read(text.encode("cp1250"))
    headings = text.splitlines()[0].split(";")
    ours = ("name", "lon", "lat", "height_m", "erp_dbw", "frequency_mhz")
    columns = dict(zip(ours, headings, strict=True))
    (t,) = read(text.encode("cp1250"), encoding="windows-1250", columns=columns)
    assert (t.name, t.lon, t.lat, t.height_m, t.erp_kw) == ("Łysa", 19.5, 51.75, 90, 1)


def test_ground_and_antenna_heights_can_be_told_apart(read):
    row = site("height_m", height=1050, ant=74)
    (t,) = read(row, columns={"height_m": "ant", "site_altitude_m": "height"})
    assert (t.height_m, t.site_altitude_m) == (74, 1050)


@pytest.mark.parametrize("heading", ["haat_meters", "RCAMSL (m)"])
def test_a_height_of_zero_is_unknown_unless_the_list_says_otherwise(read, heading):
    listed = read(SITE | {heading: 0})
    assert (listed[0].effective_height_m, listed[0].height_amsl_m) == (None, None)
    assert "is 0, taken as unknown (zero_is_unknown = false keeps it): row 2" in listed.warnings[0]
    (kept,) = read(SITE | {heading: 0}, zero_is_unknown=False)
    assert 0 in (kept.effective_height_m, kept.height_amsl_m)


def test_zero_stands_where_it_is_the_only_height_or_is_written_in_the_study(read):
    assert read(site("height_m", agl_m=0))[0].height_m == 0
    assert read(site(effective_height_m=0))[0].effective_height_m == 0
    study = Study(transmitters=[site(effective_height_m=0)], service={"system": "DVB-T"})
    assert study.transmitters[0].effective_height_m == 0


@pytest.mark.parametrize(
    ("word", "warns"), [("DA", True), ("Directional", True), ("OD", False), ("no", False)]
)
def test_a_pattern_column_that_only_says_whether_there_is_one(read, word, warns):
    listed = read(SITE | {"Antenna Pattern": word})
    assert listed[0].pattern is None
    assert ("full power is radiated all round: row 2" in "".join(listed.warnings)) == warns


def test_the_advice_for_codes_in_a_pattern_column_works(read):
    row = SITE | {"Antenna Pattern": "K723147"}
    assert "name it in `ignore`" in refusal(read, row)
    assert read(row, ignore=["Antenna Pattern"])[0].pattern is None


def test_enabled_as_spreadsheets_write_it(read):
    words = ["TRUE", "Yes", "VRAI", "1.0", "FALSCH", "off", "0", ""]
    rows = [[*site(lon=i).values(), word] for i, word in enumerate(words)]
    listed = read([[*SITE, "Enabled"], *rows, ["Unfinished", *[""] * 5, "no"]])
    assert [t.enabled for t in listed] == [True] * 4 + [False] * 3 + [True]
    assert "row 10 (Unfinished)" in listed.warnings[0]
    assert "enabled is empty, so enabled is assumed: row 9" in listed.warnings[1]
    assert "allowed: yes or no" in refusal(read, site(enabled="x"))


def test_a_gap_in_the_polarizations_is_named(read):
    listed = read([[*SITE, "pol"], [*SITE.values(), "V"], [*site(lon=6).values(), ""]])
    assert listed.warnings == ("list.csv: polarization is empty, so H is assumed: row 3 (A)",)


def test_a_written_list_is_read_back_as_it_was(tmp_path):
    names = ["-Hill", "=1+1", "@home", "'s-Hertogenbosch", "#3", "+5"]
    sites = [
        Transmitter(**site(name=n, lon=i, network="+Plus", sfn="-a")) for i, n in enumerate(names)
    ]
    write_list(Study(transmitters=sites, service={"system": "DVB-T"}), tmp_path / "a.csv")
    found = [(t.name, t.network, t.sfn) for t in read_transmitters(tmp_path / "a.csv")]
    assert found == [(name, "+Plus", "-a") for name in names]


def test_a_route_beside_the_points_is_left_out_and_named(read):
    point = {"geometry": {"type": "Point", "coordinates": [5, 44]}, "properties": site("lon lat")}
    line = {"geometry": {"type": "LineString", "coordinates": []}, "properties": {"name": "Road"}}
    listed = read(json.dumps({"type": "FeatureCollection", "features": [line, point]}))
    assert (len(listed), *listed.warnings) == (
        1,
        "list.csv: lines and areas are not read: feature 1",
    )


def test_the_command_takes_the_settings_that_messages_advise(tmp_path):
    row = site("erp_kw lon", X=961800, polarizaton="?") | by_bearing("ERP_{}", ERP_DBW)
    (tmp_path / "a.csv").write_bytes(as_csv([list(row), list(row.values())]))
    flags = "--column", "lon_dms_west=X", "--ignore", "polarizaton", "--by-bearing", "erp_dbw"
    done = worlds.run_cli("transmitters", "a.csv", "--json", *flags, cwd=tmp_path)
    (found,) = json.loads(done.stdout)
    assert math.isclose(found["lon"], -96.3) and found["erp_kw"] == 10
