"""Transmitters, population, places, receivers and measurements are read alike."""

import gzip
from datetime import timedelta

import numpy as np
import pytest
from table_files import ABOVE, LEFT, WORKBOOKS, as_csv, as_xlsx, zipped

from fieldcast.export.statistics.population_table import is_table, table_counts
from fieldcast.planning.coordination.receivers import read_receivers
from fieldcast.study import Statistics, read_transmitters
from fieldcast.study.small_tables import read_places
from fieldcast.validation.readings import Options, read_measurements
from fieldcast_base.errors import InputError

PLACES = [(-5.26, 44.51), (7.5, -3.25)]
DECIMAL = [["lon", "lat"], *map(list, PLACES)]


def transmitters(path):
    listed = read_transmitters(path)
    return [(t.lon, t.lat) for t in listed], listed.warnings


def population(path):
    assert is_table(path)
    points, counts = table_counts(path, Statistics(), warnings := [])
    assert counts.tolist() == [70, 71]
    return [(point.x, point.y) for point in points], warnings


def places(path):
    found = read_places(path, warnings=(warnings := []))
    return [(place.lon, place.lat) for place in found], warnings


def receivers(path):
    ratios = path.with_name("ratios.csv")
    ratios.write_text("service,offset_mhz,ratio_db\n" + "A,0,1\nA,9,0\nB,0,1\nB,9,0")
    found = read_receivers(path, ratios, (np.zeros(0), np.zeros(0)), warnings := [])
    return [(receiver.lon, receiver.lat) for receiver in found], warnings


def measurements(path):
    found, warnings = read_measurements(path, Options())
    return [(reading.lon, reading.lat) for reading in found], warnings


OWN_COLUMNS = {
    transmitters: [
        ["name", "height_m", "erp_kw", "frequency_mhz"], ["A", 30, 1, 554], ["B", 30, 1, 554],
    ],
    population: [["name", "population"], ["A", 70], ["B", 71]],
    places: [["name"], ["A"], ["B"]],
    receivers: [
        ["name", "frequency_mhz", "protected_field_dbuvm"], ["A", 600, 40], ["B", 600, 40],
    ],
    measurements: [["field_dbuvm", "height_m"], [60, 3], [61, 3]],
}  # fmt: skip


class Kind:
    """One kind of table, with a way to make and read its files."""

    def __init__(self, reader, folder):
        self.reader, self.folder = reader, folder

    def grid(self, positions=DECIMAL):
        headings, *rows = OWN_COLUMNS[self.reader]
        own = [headings, *[[ABOVE] * len(headings)] * (len(positions) - 3), *rows]
        return [[*left, *right] for left, right in zip(own, positions, strict=True)]

    def read(self, data, name="a.csv", expected=PLACES):
        (self.folder / name).write_bytes(data)
        found, warnings = self.reader(self.folder / name)
        assert np.array(found) == pytest.approx(np.array(expected), abs=1e-7)
        return "\n".join(warnings)


@pytest.fixture(params=OWN_COLUMNS, ids=lambda reader: reader.__name__)
def kind(request, tmp_path):
    return Kind(request.param, tmp_path)


SPLIT = [[44, 30, 36, "N", 5, 15, 36, "W"], [3, 15, 0, "S", 7, 30, "", "E"]]
LETTERS = [[44.51, "N", 5.26, "W"], [3.25, "S", 7.5, "E"]]
TIERS = [
    ["Latitude", LEFT, LEFT, LEFT, "Longitude", LEFT, LEFT, LEFT],
    ["°", "'", '"', "N/S", "°", "'", '"', "E/W"],
]


@pytest.mark.parametrize(
    ("headings", "rows"),
    [
        ("Lat deg,Lat min,Lat sec,N/S,Lon deg,Lon min,Lon sec,E/W", SPLIT),
        ("lat_d,lat_m,lat_s,lat_dir,long_d,long_m,long_s,long_dir", SPLIT),
        ("Lat (°),Lat ('),Lat (\"),,Lon (°),Lon ('),Lon (\"),", SPLIT),
        ("Latitude,Min,Sec,Hemisphere,Longitude,Min,Sec,Hemisphere", SPLIT),
        ("Deg Lat,Min Lat,Sec Lat,NS,Deg Lon,Min Lon,Sec Lon,EW", SPLIT),
        ("Latitude,N/S,Longitude,E/W", LETTERS),
        ("Latitude,Side,Longitude,Side", LETTERS),
        ("lat_dms,N/S,lon_dms,E/W", [[443036, "N", 51536, "W"], [31500, "S", 73000, "E"]]),
        ("Lat,Long", [["44°30'36\"N", "5 15 36 W"], ["-3:15", "007E3000"]]),
        ("WKT", [["POINT (-5.26 44.51)"], ["POINT (7.5 -3.25)"]]),
    ],
)
def test_positions_in_any_form(kind, headings, rows):
    assert not kind.read(as_csv(kind.grid([headings.split(","), *rows])))


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("heading", "cell"), [("Region", "West"), ("Zone", "W"), ("Dir", "S"), ("H", 9), ("Min", 12)]
)
def test_a_column_beside_one_angle_is_not_part_of_it(kind, heading, cell, order):
    rows = [[*["lon", "lat"][::order], heading], *[[*[5, 44][::order], cell]] * 2]
    assert f"not used: {heading!r}" in kind.read(as_csv(kind.grid(rows)), expected=[(5, 44)] * 2)


def test_whole_degrees_are_not_read_without_their_minutes(kind):
    rows = [["lon", "lat", "Lat minutes of arc"], [5, 44, 30], [6, 44, 30]]
    with pytest.raises(InputError, match="head the columns lat_deg, lat_min and lat_sec"):
        kind.read(as_csv(kind.grid(rows)))
    rows[0][1:] = "lat_deg", "lat_min"
    assert not kind.read(as_csv(kind.grid(rows)), expected=[(5, 44.5), (6, 44.5)])


def test_letters_decide_which_is_the_latitude(kind):
    rows = [["lon", "lat"], ["44.51N", "5.26W"], ["3.25S", "7.5E"]]
    assert "swapped" in kind.read(as_csv(kind.grid(rows)))
    rows[1] = ["44.51N", "5.26"]
    with pytest.raises(InputError, match=r"row 2.*lon must be E or W"):
        kind.read(as_csv(kind.grid(rows)))


def test_missing_minutes_do_not_turn_seconds_into_minutes(kind):
    rows = [["Lat deg", "Lat min", "Lat sec", "lon"], [44, "", 36, 5], [44, 1, 1, 5]]
    with pytest.raises(InputError, match="row 2"):
        kind.read(as_csv(kind.grid(rows)))


def test_projected_positions(kind):
    rows = [["Easting", "Northing", "EPSG"], [500_000, 0, 32631], [500_000, 0, 32632]]
    assert not kind.read(as_csv(kind.grid(rows)), expected=[(3, 0), (9, 0)])


def test_two_tiers_of_headings_saved_as_text(kind):
    assert not kind.read(as_csv(kind.grid([*TIERS, *SPLIT])))


@pytest.mark.parametrize("suffix", WORKBOOKS)
def test_workbooks_with_merged_cells_and_angles_kept_as_times(kind, suffix):
    write, name = WORKBOOKS[suffix], f"a.{suffix}"
    assert not kind.read(write([["Title", LEFT], [], *kind.grid([*TIERS, *SPLIT])]), name)
    rows = [["lon", "lat"], [timedelta(hours=5.26), timedelta(hours=44.51)], [7.5, ABOVE]]
    assert not kind.read(write(kind.grid(rows)), name, [(5.26, 44.51), (7.5, 44.51)])


def test_zipped_tables(kind):
    data = as_csv(kind.grid())
    assert not kind.read(zipped({"data/a.csv": data, "README.txt": "About"}), "a.zip")
    assert not kind.read(zipped({"a.xlsx": as_xlsx(kind.grid())}), "a.zip")
    assert not kind.read(gzip.compress(data), "a.csv.gz")
    with pytest.raises(InputError, match=r"several tables.*'a.csv', 'b.csv'"):
        kind.read(zipped({"a.csv": data, "b.csv": data}), "a.zip")


@pytest.mark.parametrize("gap", [[], [[]], [[], ["Further sites"]]])
def test_each_block_is_read_by_its_own_headings(kind, gap):
    headings, first, second = kind.grid()
    later = [["delay_us", *reversed(headings)], [10, *reversed(second)]]
    warnings = kind.read(as_csv([headings, first, *gap, *later]))
    assert f"a block lacks is empty in it: row {3 + len(gap)}" in warnings
    assert ("are not read: row 4" in warnings) == (len(gap) == 2)
    assert not kind.read(as_csv([headings, first, [h.upper() for h in headings], second]))


def test_blocks_may_spell_their_headings_differently(kind):
    headings, first, second = kind.grid()
    kind.read(as_csv([headings, first, [], [*headings[:-2], "Longitude", "Latitude"], second]))


def test_what_is_not_read_is_named(kind):
    headings, first, second = kind.grid()
    grid = [second, [], [*headings, "Owner", "Empty"], [*first, "x"], ["#", *first], second]
    warnings = kind.read(as_csv([*grid, [], ["Source: a census"]]))
    assert "above the headings are not read: row 1\n" in warnings
    assert "start with #: row 5\n" in warnings
    assert "notes among the rows are not read: row 8\n" in warnings
    assert warnings.endswith("columns not used: 'Owner'")
    assert "and not 'Old'" in kind.read(as_xlsx(kind.grid(), Old=[[1, 2]]), "a.xlsx")


def test_ditto_marks(kind):
    rows = [["lon", "lat"], [5, 44], [6, '"']]
    assert "ditto marks" in kind.read(as_csv(kind.grid(rows)), expected=[(5, 44), (6, 44)])


def test_a_stray_byte_in_marked_utf8_is_located(kind):
    rows = [["lon", "lat"], [-5.26, 44.51], ["7.5@", -3.25]]
    data = b"\xef\xbb\xbf" + as_csv(kind.grid(rows)).replace(b"@", b"\xb0")
    assert kind.read(data).endswith("read as Windows-1252: row 3")


def test_a_refusal_shows_every_heading_and_the_guess_of_the_encoding(kind):
    filler = [f"Kolumna {letter * 30}" for letter in "bcgjkpqu"]
    rows = [[*filler, "Długość", "Szerokość"], [*filler, 5, 44], [*filler, 5, 44]]
    with pytest.raises(InputError, match=r"(?s)'Szeroko.*Windows-1252 was guessed"):
        kind.read(as_csv(kind.grid(rows)).decode().encode("cp1250"))
