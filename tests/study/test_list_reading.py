"""A planner's own list, as people and spreadsheets write it."""

import json
import zipfile

import openpyxl
import pytest

from fieldcast.study import read_transmitters
from fieldcast.study.channels import channel_frequency_mhz
from fieldcast.study.reading.angles import parse_angle
from fieldcast.study.reading.numbers import CellError
from fieldcast.study.small_tables import read_places
from fieldcast_base.errors import InputError

PLAIN = "name,lon,lat,height_m,erp_kw,frequency_mhz\nCrête,-5.25,44.125,60,1.5,546\n"
FRENCH = PLAIN.replace(",", ";").replace(".", ",")
VALUES = {"name": "Crête", "lon": -5.25, "lat": 44.125, "height_m": 60, "erp_kw": 1.5}
VALUES["frequency_mhz"] = 546


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "list.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_transmitters(path, **options)

    return read


def one_row(without="", **cells):
    """Return a list in which the `cells` replace the columns named in `without`."""
    row = {key: value for key, value in VALUES.items() if key not in without.split()} | cells
    return "\t".join(row) + "\n" + "\t".join(map(str, row.values())) + "\n"


def values_of(listed):
    (transmitter,) = listed.transmitters
    return {key: getattr(transmitter, key) for key in VALUES}


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", " | "),
        PLAIN.replace(",", "  "),
        PLAIN.replace("-", "−"),
        PLAIN.replace("ê", "e\u0302"),
        PLAIN.replace("546", "546,,"),
        PLAIN.replace("\nC", "\n,deg,deg,m,kW,MHz\nC"),
        FRENCH,
        "sep=;\n" + FRENCH,
        "Sites, by name, 2024\n\n" + FRENCH + ";;;;;\n\n",
    ],
)
def test_the_same_list_however_it_was_saved(read, content):
    listed = read(content)
    assert values_of(listed) == VALUES
    assert not listed.warnings


def test_a_guessed_encoding_is_reported_and_can_be_stated(read):
    assert "Windows-1252" in read(PLAIN.encode("cp1252")).warnings[0]
    stray = PLAIN.replace("Crête", "Łódź #").encode().replace(b"#", b"\xe9")
    assert read(stray).transmitters[0].name == "Łódź é"
    listed = read(PLAIN.replace("Crête", "Łódź").encode("cp1250"), encoding="windows-1250")
    assert (listed.transmitters[0].name, listed.warnings) == ("Łódź", ())


@pytest.mark.parametrize(
    ("without", "cells", "expected"),
    [
        ("name", {"Site Name": "A", "ID": 7}, {"name": "A"}),
        ("height_m", {"Antenna Height (m)": 30}, {"height_m": 30}),
        ("height_m", {"height (ft)": 100}, {"height_m": 30.48}),
        ("height_m", {"Height [m ASL]": 900}, {"height_amsl_m": 900}),
        ("", {"Site Height (m)": 800}, {"site_altitude_m": 800, "height_m": 60}),
        ("erp_kw", {"ERP (W)": 500}, {"erp_kw": 0.5}),
        ("erp_kw", {"Max. e.r.p. dB(W)": 40}, {"erp_kw": 10}),
        ("erp_kw", {"ERP (dBm)": 50}, {"erp_kw": 0.1}),
        ("erp_kw", {"ERP": "250 W"}, {"erp_kw": 0.25}),
        ("erp_kw", {"EIRP (dBW)": 32.15}, {"erp_kw": 1}),
        ("erp_kw", {"TX power (W)": 100, "Gain (dBi)": 15.15, "Loss (dB)": 3}, {"erp_kw": 1}),
        ("", {"ERP (dBW)": 31.8}, {"erp_kw": 1.5}),
        ("", {"erp_kw": "1 250,5"}, {"erp_kw": 1250.5}),
        ("frequency_mhz", {"Fréquence (kHz)": 546000}, {"frequency_mhz": 546}),
        ("", {"delay_ms": 0.02}, {"delay_us": 20}),
        ("", {"Delay (µs)": 20}, {"delay_us": 20}),
        ("", {"Polarisation": "vertical"}, {"polarization": "V"}),
        ("", {"system": "dvb t2"}, {"system": "DVB-T2"}),
        ("lon", {"Longitude (°W)": 3.5}, {"lon": -3.5}),
        ("lat", {"Lat deg": 33, "Lat min": 30, "Lat sec": 36, "N/S": "S"}, {"lat": -33.51}),
        ("lon lat", {"WKT": "POINT (3 45)"}, {"lon": 3, "lat": 45}),
        # The central meridian of UTM zone 31 at the equator.
        ("lon lat", {"Easting": 500000, "Northing": 0, "EPSG": 32631}, {"lon": 3, "lat": 0}),
    ],
)
def test_headings_and_units(read, without, cells, expected):
    (transmitter,) = read(one_row(without, **cells)).transmitters
    assert {key: getattr(transmitter, key) for key in expected} == pytest.approx(expected)


@pytest.mark.parametrize(
    ("without", "cells", "message"),
    [
        ("erp_kw", {"ERP": 10}, "'ERP' has no unit"),
        ("erp_kw", {"ERP (dB)": 10}, "not understood"),
        ("erp_kw", {"TX power (W)": 100}, "add the gain"),
        ("erp_kw", {"TX power (W)": 100, "Gain": 9}, "'Gain' has no unit"),
        ("", {"ERP (W)": 15}, "disagree"),
        ("", {"delay": 10}, "has no unit"),
        ("", {"delay_samples": 10}, "did you mean 'delay_us'"),
        ("", {"polarizaton": "V"}, "did you mean 'polarization'"),
        ("", {"Height unit": "ft"}, "seems to hold units"),
        ("", {"sfn": "no"}, "a label"),
        ("", {"lon": 5, "lat": 44, "erp_kw": "1,500"}, "could be 1.5 or 1500"),
        ("", {"lon": 5, "lat": 44, "erp_kw": "1.500"}, "could be 1.5 or 1500"),
        ("", {"erp_kw": "2.000,000"}, "ambiguous"),
        ("", {"erp_kw": "nan"}, "allowed: a number"),
        ("", {"frequency_mhz": 6500}, r"row 2 \(Crête\): frequency_mhz is 6500; allowed: 30 to"),
        ("", {"lon": 37, "lat": -122}, "swapped"),
        ("lon lat", {"Easting": 500000, "Northing": 0}, "need a CRS"),
        ("lon lat", {"x": 4900000, "y": 680000, "crs": "EPSG:32631"}, "far outside"),
    ],
)
def test_what_is_unclear_is_refused_with_the_cause(read, without, cells, message):
    with pytest.raises(InputError, match=message):
        read(one_row(without, **cells))


def test_the_file_s_decimal_mark_settles_a_number(read):
    assert read(one_row(erp_kw="1.500")).transmitters[0].erp_kw == 1.5
    listed = read(one_row(erp_kw="1,500"))
    assert listed.transmitters[0].erp_kw == 1500
    assert "1,500 is 1500" in listed.warnings[0]
    assert read(one_row(lon=5, lat=44, erp_kw="1,500"), decimal=",").transmitters[0].erp_kw == 1.5


def test_every_bad_row_is_named_as_a_spreadsheet_counts(read):
    content = "Title\n\n" + PLAIN + '"Two\nlines",5,44,x,1,546\nB,5,44,60,1,5,546\nTotal,1,1,1,1,99'
    with pytest.raises(InputError) as caught:
        read(content)
    rows = [line.split(":")[0] for line in str(caught.value).splitlines()]
    assert rows == ["list.csv, row 5 (Two lines)", "list.csv, row 6 (B)", "list.csv, row 7 (Total)"]
    assert len(read(content, skip_bad_rows=True).transmitters) == 1


def test_an_open_quotation_mark_does_not_swallow_rows(read):
    content = PLAIN.replace("mhz", "mhz,notes").replace("546", '546,"new') + "B,5,44,60,1,546\n"
    with pytest.raises(InputError, match="row 2: a quotation mark"):
        read(content)


def test_unknown_columns_are_reported(read):
    assert read(one_row(Owner="x")).warnings == ("list.csv: columns not used: 'Owner'",)


def test_a_study_maps_filters_and_completes_a_list(read):
    content = "Call;Y;X;P;H;Ch;State\nA;453036;0733000;500;30;30;OP\nB;;;;;;PLAN\n"
    content += "C;600000;0733000;500;30;30;OP\n"
    columns = {"name": "Call", "lat_dms": "Y", "lon_dms_west": "X", "erp_w": "P", "height_m": "H"}
    options = {"columns": columns, "defaults": {"network": "N"}, "channel_plan": "americas"}
    (t,) = read(content, where={"State": "op", "lat": {"max": 50}}, **options).transmitters
    assert (t.name, t.network, t.erp_kw, t.frequency_mhz) == ("A", "N", 0.5, 569)
    assert (t.lon, t.lat) == pytest.approx((-73.5, 45.51))
    with pytest.raises(InputError, match="did you mean 'state'"):
        read(content, where={"Stat": "OP"}, **options)
    with pytest.raises(InputError, match="no row meets"):
        read(content, where={"State": {"not": ["OP", "PLAN"]}}, **options)
    with pytest.raises(InputError, match="names another unit"):
        read(one_row("erp_kw", **{"P (W)": 5}), columns={"erp_kw": "P (W)"})


def test_a_column_can_serve_twice(read):
    (t,) = read(PLAIN, columns={"network": "name"}).transmitters
    assert t.name == t.network == "Crête"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("44°30'36\"N", 44.51),
        ("44° 30\u2032 36\u2033 S", -44.51),
        ("44º30'36''N", 44.51),
        ("S 44 30 36", -44.51),
        ("44d30m36s", 44.51),
        ("44:30:36", 44.51),
        ("44-30-36.0S", -44.51),
        ("44 deg 30 min 36 sec South", -44.51),
        ("44°30,6'", 44.51),
        ("44N3036", 44.51),
        ("044W30 36", -44.51),
        ("443036N", 44.51),
        ("4430.6N", 44.51),
        ("+443036", 44.51),
        ("44,51° S", -44.51),
        ("-0 30 36", -0.51),
        ("5E-01", 0.5),
    ],
)
def test_coordinates_in_any_common_spelling(text, expected):
    assert parse_angle(text, "lat").degrees == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("text", ["44 61 00", "-44 S", "5 O", "443036", "44.174.123", '44°26"'])
def test_unclear_coordinates_are_refused(text):
    with pytest.raises(CellError):
        parse_angle(text, "lat")


@pytest.mark.parametrize(
    ("plan", "channel", "expected_mhz"),
    [
        ("europe", 21, 474),
        ("europe", "E5", 177.5),
        ("europe", "ch 48-", 689.833333),
        ("eastern-europe", "R2", 62),
        ("americas", 5, 79),
        ("americas", 36, 605),
        ("brazil", 14, 473.142857),
        ("japan", 13, 473.142857),
        ("japan", 8, 195),
        ("china", "DS25", 610),
        ("australia", "9A", 205.5),
        ("australia", 37, 592.5),
        ("dab", "9A", 202.928),
        ("dab", "12d", 229.072),
        ("dab", "LP", 1478.64),
        ("korea", "12B", 207.008),
    ],
)
def test_channel_plans(plan, channel, expected_mhz):
    assert channel_frequency_mhz(channel, plan) == expected_mhz


def test_a_channel_outside_the_plan_is_refused():
    with pytest.raises(InputError, match="14 to 36, 38 to 69"):
        channel_frequency_mhz(37, "brazil")


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    page = book.create_sheet("Sites")
    for row in (["Our sites"], [], [*VALUES, "delay_us"], list(VALUES.values())):
        page.append(row)
    book.save(path := tmp_path / "list.xlsx")
    assert values_of(read_transmitters(path)) == VALUES
    page["G4"] = "=1+1"
    book.save(path)
    with pytest.raises(InputError, match=r"row 4 .* delay_us is '=1\+1'"):
        read_transmitters(path)


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson", "kml", "zip", "kmz"])
def test_point_layers(tmp_path, suffix):
    import geopandas
    import pyogrio

    if suffix in ("kml", "kmz") and pyogrio.__gdal_version__ < (3, 12):
        pytest.skip("this GDAL muddles the fields of the KML that it writes")

    attributes = {key: [VALUES[key]] for key in VALUES if key not in ("lon", "lat")}
    points = geopandas.points_from_xy([-5.25], [44.125])
    frame = geopandas.GeoDataFrame(attributes, geometry=points, crs=4326)
    if suffix == "shp":  # as GDAL would cut the name
        frame = frame.rename(columns={"frequency_mhz": "frequency_"})
    inner = {"zip": "shp", "kmz": "kml"}.get(suffix, suffix)
    frame = frame.rename(columns={"frequency_mhz": "freq_mhz"})
    crs, driver = (4326, "KML") if inner == "kml" else (32630, None)
    frame.to_crs(crs).to_file(tmp_path / f"list.{inner}", driver=driver)
    if inner != suffix:
        parts = list(tmp_path.iterdir())
        with zipfile.ZipFile(tmp_path / f"list.{suffix}", "w") as archive:
            for part in parts:
                archive.write(part, part.name)
    assert values_of(read_transmitters(tmp_path / f"list.{suffix}")) == pytest.approx(VALUES)
    if suffix == "shp":
        (tmp_path / "list.prj").unlink()
        with pytest.raises(InputError, match="no CRS"):
            read_transmitters(tmp_path / "list.shp")


def test_a_feature_that_is_not_a_point_is_refused(read):
    feature = {"type": "Feature", "properties": VALUES, "geometry": None}
    with pytest.raises(InputError, match=r"feature 1 .*not one point"):
        read(json.dumps({"type": "FeatureCollection", "features": [feature]}))


def test_places(tmp_path):
    path = tmp_path / "places.csv"
    path.write_text("Address;Latitude;Longitude;Power\nHome;44,5;5,25;x\n;44 30 N;1 W;\n")
    assert read_places(path) == [
        ("Home", 5.25, 44.5, "places.csv, row 2"),
        ("row 3", -1, 44.5, "places.csv, row 3"),
    ]
    path.write_text("lon,lat\n5,440\n")
    with pytest.raises(InputError, match="row 2"):
        read_places(path)


@pytest.mark.parametrize("start", [b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", b"<html>", b"\n<?xml "])
def test_an_old_workbook_is_named_as_one(tmp_path, start):
    (tmp_path / "list.XLS").write_bytes(start)
    with pytest.raises(InputError, match="save it as xlsx or CSV"):
        read_transmitters(tmp_path / "list.XLS")
