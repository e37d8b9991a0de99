"""Lists in xlsx, xls and ods workbooks, and in dBase tables."""

import datetime
import re
import sys

import pytest
from table_files import ABOVE, LEFT, WORKBOOKS, as_xlsx, unzipped, zipped

from fieldcast.study import read_transmitters
from fieldcast.study.reading.sheet import to_cell
from fieldcast_base.errors import InputError

HEADINGS = ["name", "lon", "lat", "height_m", "erp_kw", "frequency_mhz"]
HILL, DALE = ["Hill", 5, 44, 30, 1, 554], ["Dale", 6, 44, 30, 1, 554]
PAGE = "xl/worksheets/sheet1.xml"


@pytest.fixture
def read(tmp_path):
    def read(data, suffix="xlsx", **options):
        (tmp_path / f"list.{suffix}").write_bytes(data)
        return read_transmitters(tmp_path / f"list.{suffix}", **options)

    return read


@pytest.mark.parametrize("suffix", WORKBOOKS)
def test_a_merged_cell_holds_for_each_of_its_rows(read, suffix):
    grid = [
        [*HEADINGS, "network", "polarization", "delay_us"],
        ["Northern sites", *[LEFT] * 8],
        [*HILL, "Demo", "V", 20],
        [*DALE, ABOVE, ABOVE, ABOVE],
        [""] * 6 + [ABOVE] * 3,
        ["Rival", 7, 44, 30, 1, 554, "Rival", "H", ""],
    ]
    listed = read(WORKBOOKS[suffix](grid), suffix)
    found = [(t.network, t.polarization, t.delay_us) for t in listed]
    assert found == [("Demo", "V", 20), ("Demo", "V", 20), ("Rival", "H", 0)]
    assert listed.warnings == (
        f"list.{suffix}: titles and notes among the rows are not read: row 2",
    )


@pytest.mark.parametrize("suffix", WORKBOOKS)
def test_an_error_cell_is_not_an_empty_one(read, suffix):
    with pytest.raises(InputError, match=r"row 2 \(Hill\): delay_us is '#"):
        read(WORKBOOKS[suffix]([[*HEADINGS, "delay_us"], [*HILL, "#DIV/0!"]]), suffix)


@pytest.mark.parametrize(
    ("saved", "delay_us"), [(b"><f>4*5</f><v>20</v>", 20), (b' t="str"><f>""</f><v></v>', 0)]
)
def test_a_formula_gives_its_saved_value(read, saved, delay_us):
    members = unzipped(as_xlsx([[*HEADINGS, "delay_us"], [*HILL, "=4*5"]]))
    members[PAGE], count = re.subn(rb"><f>4\*5</f><v ?(/>|></v>)", saved, members[PAGE])
    assert count == 1
    assert read(zipped(members))[0].delay_us == delay_us


def test_strict_open_xml(read):
    strict = {
        b"schemas.openxmlformats.org/spreadsheetml/2006": b"purl.oclc.org/ooxml/spreadsheetml",
        b"schemas.openxmlformats.org/officeDocument/2006": b"purl.oclc.org/ooxml/officeDocument",
    }
    members = unzipped(as_xlsx([HEADINGS, HILL]))
    for usual, other in strict.items():
        members = {name: xml.replace(usual, other) for name, xml in members.items()}
    assert read(zipped(members))[0].name == "Hill"


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (datetime.time(5, 16, 41, 900_000), "5:16:41.9"),
        (datetime.timedelta(hours=-122.5), "-122:30:00"),
        (datetime.datetime(1900, 1, 1, 20, 10, 27), "44:10:27"),  # under the format hh:mm:ss
        (datetime.date(1900, 1, 2), "48:00:00"),
        (datetime.datetime(1904, 1, 2, 20, 10, 20), "44:10:20"),
        (datetime.date(2024, 2, 5), "2024-02-05"),
    ],
)
def test_a_time_is_hours_and_a_date_stays_a_date(value, text):
    assert to_cell(value) == text


def test_the_advice_to_choose_a_worksheet_or_a_zipped_file_works(read):
    book = as_xlsx([HEADINGS, HILL], Later=[HEADINGS, DALE])
    assert "not 'Later'; `layer` chooses another" in read(book).warnings[0]
    listed = read(book, layer="Later")
    assert (listed[0].name, listed.warnings) == ("Dale", ())
    archive = zipped({"a.xlsx": book, "b.xlsx": as_xlsx([HEADINGS, DALE])})
    with pytest.raises(InputError, match=r"choose one with `layer`: 'a.xlsx', 'b.xlsx'"):
        read(archive, "zip")
    assert read(archive, "zip", layer="b.xlsx")[0].name == "Dale"


@pytest.mark.parametrize("cell", [b"XFD1048576", b"K1000000"])
def test_a_cell_far_out_is_refused_and_not_given_memory(read, cell):
    members = unzipped(as_xlsx([HEADINGS, HILL]))
    members[PAGE] = members[PAGE].replace(b'"F2"', b'"%s"' % cell)
    with pytest.raises(InputError, match="spans more than 10,000,000 cells"):
        read(zipped(members))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits a process's memory")
def test_an_xls_whose_sectors_go_round_in_a_circle_is_refused(read):
    data = bytearray(WORKBOOKS["xls"]([HEADINGS, HILL]))
    directory, table = (int.from_bytes(data[at : at + 4], "little") for at in (48, 76))
    link = 512 * (table + 1) + 4 * directory
    data[link : link + 4] = data[48:52]
    with pytest.raises(InputError, match="damaged"):
        read(bytes(data), "xls")


def test_endless_repeats_in_an_ods_are_refused(read):
    members = unzipped(WORKBOOKS["ods"]([HEADINGS, HILL]))
    repeated = b'<table:table-row table:number-rows-repeated="999999999">'
    members["content.xml"] = members["content.xml"].replace(b"<table:table-row>", repeated)
    with pytest.raises(InputError, match="more than 100,000 rows"):
        read(zipped(members), "ods")


@pytest.mark.parametrize(
    ("name", "encoding", "is_guess"),
    [("Drôme", "utf-8", False), ("Drôme", "cp1252", True), ("Łódź", "cp1250", True)],
)
def test_a_shapefile_that_does_not_state_its_encoding(tmp_path, name, encoding, is_guess):
    import geopandas

    columns = {"name": [name], "height_m": 40, "erp_kw": 1, "freq": 554, "lon": 5, "lat": 44}
    frame = geopandas.GeoDataFrame(columns, geometry=geopandas.points_from_xy([5], [44]), crs=4326)
    frame.to_file(tmp_path / "a.shp", encoding=encoding)
    (tmp_path / "a.cpg").unlink(missing_ok=True)
    (tmp_path / "alone.dbf").write_bytes((tmp_path / "a.dbf").read_bytes())
    for path in (tmp_path / "a.shp", tmp_path / "alone.dbf"):
        listed = read_transmitters(path)
        assert ("or set `encoding`" in "".join(listed.warnings)) == is_guess
        assert (listed[0].name == name) == (encoding != "cp1250")
        assert read_transmitters(path, encoding=encoding)[0].name == name
