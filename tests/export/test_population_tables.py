"""Counts of people in tables and layers. Every population here is invented."""

import json

import openpyxl
import pytest

from fieldcast.export.statistics.population_table import layer_counts, table_counts
from fieldcast.study import Statistics
from fieldcast_base.errors import InputError
from fieldcast_terrain.sources.vector_file import read_features


@pytest.fixture
def from_table(tmp_path):
    def read(headings, rows, position="5.289;44.159", **settings):
        lines = [f"lon;lat;{headings}", *(f"{position};{row}" for row in rows)]
        (tmp_path / "a.csv").write_text("\n".join(lines), "utf-8")
        _, counts = table_counts(tmp_path / "a.csv", Statistics(**settings), warnings := [])
        return counts.tolist(), "\n".join(warnings)

    return read


@pytest.fixture
def from_layer(tmp_path):
    def read(headings, rows, **settings):
        point = {"type": "Point", "coordinates": [5, 44]}
        records = (dict(zip(headings.split(";"), row.split(";"), strict=True)) for row in rows)
        features = [{"type": "Feature", "geometry": point, "properties": p} for p in records]
        path = tmp_path / "a.geojson"
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        counts = layer_counts(read_features(path), Statistics(**settings), warnings := [])
        return counts.tolist(), "\n".join(warnings)

    return read


@pytest.fixture(params=["from_table", "from_layer"])
def read(request):
    return request.getfixturevalue(request.param)


@pytest.mark.parametrize(
    ("cells", "expected", "warning"),
    [
        (["2.350", "470", "12.400"], [2350, 470, 12_400], "12.400 is 12400"),
        (["2,350", "470"], [2350, 470], "2,350 is 2350"),
        (["2.350", "1.200.000"], [2350, 1_200_000], "2.350 is 2350"),
        (["2 350", "12'400"], [2350, 12_400], None),
        (["2.350", "0.125", "4"], [2.35, 0.125, 4], None),
        (["12.4", "470"], [12.4, 470], "if that is 12400 people"),
        (["5", "", "n/a"], [5, 0, 0], "no count are taken as 0 people"),
    ],
)
def test_counts_as_people_write_them(read, cells, expected, warning):
    counts, warnings = read("population", cells)
    assert counts == expected
    assert warning in warnings if warning else not warnings


def test_thousands_beside_decimal_commas(from_table):
    assert from_table("population", ["2,350", "470"], "5,289;44,159")[0] == [2350, 470]
    assert from_table("population", ["2.350"], "5,289;44,159")[0] == [2350]


@pytest.mark.parametrize("other", ["12.400", "0", "5000"])
def test_the_advice_for_ambiguous_counts_works(read, other):
    with pytest.raises(InputError, match=r"2\.35 or 2350.*statistics\.population_decimal"):
        read("population", ["2.350", other])
    assert read("population", ["2.350", other], population_decimal=",")[0][0] == 2350
    assert read("population", ["2.350", other], population_decimal=".")[0][0] == 2.35


@pytest.mark.parametrize(
    ("headings", "expected"),
    [("Population 2021;count", 2300), ("Pop density;TOTPOP", 1), ("Pop 2011;population", 1)],
)
def test_the_column_of_counts_is_chosen_by_its_name_and_the_other_is_named(
    read, headings, expected
):
    counts, warnings = read(headings, ["2300;1"])
    assert counts == [expected]
    assert f"columns not used: {headings.split(';')[expected != 1]!r}" in warnings


def test_the_advice_to_name_the_column_works(read):
    with pytest.raises(InputError, match=r"Set population_field.*Pop 2011, Pop 2021"):
        read("Pop 2011;Pop 2021", ["1;2"])
    assert read("Pop 2011;Pop 2021", ["1;2"], population_field="pop 2021")[0] == [2]


def test_a_density_or_thousands_are_not_taken_for_people(read):
    with pytest.raises(InputError, match="which field"):
        read("People per km2", ["90"])
    assert "like a density" in read("Density", ["90"], population_field="Density")[1]
    assert read("Density", ["90"], population_field="Density", population_unit="people/km2") == (
        [90],
        "",
    )
    with pytest.raises(InputError, match="in thousands"):
        read("Population (000s)", ["90"])


def test_a_merged_count_is_not_doubled(tmp_path):
    book = openpyxl.Workbook()
    for row in (["lon", "lat", "population"], [5, 44, 900], [6, 44]):
        book.active.append(row)
    book.active.merge_cells("C2:C3")
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="row 3: population is a merged cell"):
        table_counts(tmp_path / "a.xlsx", Statistics(), [])


def test_the_advice_for_foreign_headings_and_projected_positions_works(tmp_path):
    (path := tmp_path / "a.csv").write_text("Wschód;Północ;Ludność\n500000;0;12", "cp1250")
    settings = {}
    for key, value in (
        ("population_encoding", "windows-1250"),
        ("population_columns", {"x": "Wschód", "y": "Północ"}),
        ("population_crs", "EPSG:32631"),
    ):
        with pytest.raises(InputError, match=key):
            table_counts(path, Statistics(**settings), [])
        settings[key] = value
    points, counts = table_counts(path, Statistics(**settings), [])
    assert (points[0].x, points[0].y, *counts) == (3, 0, 12)
