"""Headings, titles and names that only look like something else keep their plain meaning."""

import pytest
from table_files import ABOVE, LEFT, as_xlsx

from fieldcast.export.statistics.population_table import table_counts
from fieldcast.study import Statistics, read_transmitters
from fieldcast.study.small_tables import read_places
from fieldcast_base.errors import InputError

HEADINGS, SITE = "name,lon,lat,height_m,erp_kw,frequency_mhz", "A,5,44,50,2,554"


@pytest.fixture
def saved(tmp_path):
    def save(*lines):
        (tmp_path / "a.csv").write_text("\n".join(lines))
        return tmp_path / "a.csv"

    return save


@pytest.fixture
def places(saved):
    def read(*lines):
        found = read_places(saved(*lines), warnings=(warnings := []))
        return [(place.lon, place.lat) for place in found], " ".join(warnings)

    return read


@pytest.mark.parametrize(("heading", "cell"), [("S/N", 12), ("EO", 3), ("Lat ref", "WGS84")])
def test_a_column_that_is_only_headed_like_a_hemisphere(places, heading, cell):
    found, warnings = places(f"lon,lat,{heading}", f"5,44,{cell}")
    assert found == [(5, 44)]
    assert f"columns not used: '{heading}'" in warnings


def test_labels_are_no_hemispheres(saved):
    headings = "name,lat,network,lon,sfn,height_m,erp_kw,frequency_mhz"
    (site,) = read_transmitters(saved(headings, "A,44,South,5,West,50,2,554"))
    assert (site.lon, site.lat, site.network, site.sfn) == (5, 44, "South", "West")


def test_hemispheres_under_an_unknown_heading_are_named_and_can_be_ignored(saved):
    path = saved("name,lat,zone,lon,sector,height_m,erp_kw,freq", "A,44,N,5,W,50,2,554")
    listed = read_transmitters(path)
    assert listed[0].lon == -5
    assert "'sector' is taken as the hemisphere of lon" in listed.warnings[0]
    assert read_transmitters(path, ignore=["sector"])[0].lon == 5


def test_a_gap_among_hemispheres_is_named(places):
    found, warnings = places("lon,E/W,lat", "5,W,44", "6,,44", "-7,,44")
    assert found == [(-5, 44), (6, 44), (-7, 44)]
    assert warnings.endswith("lon has no hemisphere, and is taken as east: row 3")


@pytest.mark.parametrize(
    ("parts", "lon"),
    [("0,-7,30,", -0.125), ("0,0,-36,", -0.01), ("-0,7,30,", -0.125), ("-5,-7,-30,", -5.125),
     ("-5,7,30,W", -5.125), ("5,30,-,W", -5.5)],
)  # fmt: skip
def test_the_sign_of_an_angle_in_parts(places, parts, lon):
    assert places("lat,lon deg,lon min,lon sec,E/W", f"51,{parts}")[0] == [(lon, 51)]


@pytest.mark.parametrize("parts", ["5,-7,30,", "-5,7,30,E"])
def test_signs_that_disagree_are_refused(places, parts):
    with pytest.raises(InputError, match="lon is"):
        places("lat,lon deg,lon min,lon sec,E/W", f"51,{parts}")


@pytest.mark.parametrize(
    ("above", "key"),
    [
        (",,,Above sea level", "height_amsl_m"),
        ("Site,Position,,Effective,Power", "effective_height_m"),
        ("Site,Position,,Antenna,Power", "height_m"),
    ],
)
def test_an_upper_heading_that_changes_the_quantity(saved, above, key):
    (site,) = read_transmitters(saved(above, HEADINGS.replace("height_m", "Height (m)"), SITE))
    heights = site.model_dump(include={"height_m", "height_amsl_m", "effective_height_m"})
    assert {name: value for name, value in heights.items() if value} == {key: 50}


@pytest.mark.parametrize(
    ("title", "is_named"),
    [("Population in thousands", True), ("Longitudes are positive west", True),
     ("Heights are above sea level", True), ("West Thousand Oaks", False)],
)  # fmt: skip
def test_a_title_that_gives_a_unit_is_named(places, title, is_named):
    assert ("unit or a sign" in places(title, "lon,lat", "5,44")[1]) == is_named


def test_a_height_of_three_decimals_that_cannot_be_thousands(saved):
    listed = read_transmitters(saved(HEADINGS, "A,5.1,44,30.480,2,554", SITE))
    assert (listed[0].height_m, listed.warnings) == (30.48, ())


def test_fields_by_percentage_are_no_pattern(saved):
    path = saved(f"{HEADINGS},Field 50,Field 70,Field 90,Field 95", f"{SITE},61,62,63,64")
    assert read_transmitters(path)[0].attenuations_db is None


def test_attenuations_numbered_from_one_are_refused_with_advice_that_works(saved):
    path = saved(HEADINGS + "".join(f",att{n}" for n in range(1, 37)), SITE + ",3" * 36)
    with pytest.raises(InputError, match=r'ignore = \["att\*"\]'):
        read_transmitters(path)
    assert read_transmitters(path, ignore=["att*"]).warnings == ()


def test_relative_fields_of_zero_are_no_pattern(saved):
    path = saved(HEADINGS + "".join(f",field_{n}" for n in range(0, 360, 10)), SITE + ",0" * 36)
    listed = read_transmitters(path)
    assert listed[0].attenuations_db is None
    assert "taken as no pattern" in listed.warnings[0]


@pytest.mark.parametrize("headings", ["Multiplex,Multiplex frequency", "DTT channel,Nominal freq"])
def test_one_signal_is_not_split_into_multiplexes(saved, headings):
    path = saved(HEADINGS.replace("frequency_mhz", headings), "A,5,44,50,2,31,554")
    with pytest.raises(InputError, match="no column for frequency_mhz"):
        read_transmitters(path)
    ours = dict(zip(("network", "frequency_mhz"), headings.split(","), strict=True))
    (site,) = read_transmitters(path, columns=ours)
    assert (site.network, site.frequency_mhz) == ("31", 554)


def test_a_multiplex_with_channel_and_power_of_zero_is_not_carried(saved):
    headings = "name,lon,lat,height_m,MUX1 ch,MUX1 ERP (kW),MUX2 ch,MUX2 ERP (kW)"
    listed = read_transmitters(saved(headings, "A,5,44,50,31,2,0,0"), channel_plan="europe")
    assert [site.network for site in listed] == ["MUX1"]


@pytest.mark.parametrize(("heading", "heights_m"), [("heff_{}", (0,) * 36), ("HAAT {}", None)])
def test_effective_heights_of_zero_are_kept_under_our_own_headings(saved, heading, heights_m):
    series = "".join(f",{heading.format(n)}" for n in range(0, 360, 10))
    listed = read_transmitters(saved(HEADINGS + series, SITE + ",0" * 36))
    assert listed[0].effective_heights_m == heights_m
    assert "unknown" in listed.warnings[0]


def test_a_position_of_zeros_is_doubted(saved):
    (warning,) = read_transmitters(saved(HEADINGS, SITE, "B,0,0,50,2,554")).warnings
    assert "both 0" in warning
    assert "row 3 (B)" in warning


@pytest.mark.parametrize(("labels", "count"), [("YN", 1), ("NS", 0)])
def test_sfn_labels_that_are_answers(saved, labels, count):
    rows = (f"A,{lon},44,50,2,554,{label}" for lon, label in enumerate(labels))
    assert len(read_transmitters(saved(f"{HEADINGS},SFN", *rows)).warnings) == count


@pytest.mark.parametrize(("label", "count"), [("#N/A", 1), ("#REF!", 1), ("=G2", 1), ("#1", 0)])
def test_a_network_that_is_a_failed_formula(saved, label, count):
    listed = read_transmitters(saved(f"{HEADINGS},network", f"{SITE},{label}"))
    assert sum("spreadsheet's error" in warning for warning in listed.warnings) == count


@pytest.mark.parametrize(("merged", "count"), [(LEFT, 1), (ABOVE, 0)])
def test_a_number_merged_across_two_quantities(tmp_path, merged, count):
    rows = [HEADINGS.split(","), ["A", 5, 44, 50, 30, 554], ["B", 6, 44, 30, merged, 554]]
    rows[1][4] += count
    (tmp_path / "a.xlsx").write_bytes(as_xlsx(rows))
    listed = read_transmitters(tmp_path / "a.xlsx")
    assert (listed[1].erp_kw, len(listed.warnings)) == (30, count)


@pytest.mark.parametrize("heading", ["pop_1km", "Population (1000 m grid)"])
def test_counts_on_a_kilometre_grid_are_no_density(saved, heading):
    _, counts = table_counts(saved(f"lon,lat,{heading}", "5,44,70"), Statistics(), warnings := [])
    assert counts.tolist() == [70]
    assert "density" not in " ".join(warnings)


@pytest.mark.parametrize(("last", "count"), [(600, 1), (601, 0)])
def test_a_count_that_is_the_sum_of_the_others(saved, last, count):
    rows = (f"5,44,{people}" for people in (100, 200, 300, last))
    table_counts(saved("lon,lat,population", *rows), Statistics(), warnings := [])
    assert sum("counted twice" in warning for warning in warnings) == count
