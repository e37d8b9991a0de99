"""Which columns of a drive test are read, and the advice about the others."""

import pytest

from fieldcast.validation.readings import Options, read_measurements
from fieldcast_base.errors import InputError


@pytest.fixture
def read(tmp_path):
    def read(headings, *rows, **options):
        lines = [f"lon,lat,{headings}", *(f"10,50,{row}" for row in rows)]
        (tmp_path / "a.csv").write_text("\n".join(lines), "utf-8")
        readings, warnings = read_measurements(tmp_path / "a.csv", Options(**options))
        return readings, "\n".join(warnings)

    return read


def heights_m(result):
    return [reading.height_m for reading in result[0]]


@pytest.mark.parametrize(
    "table",
    [
        ("field_dbuvm,HEIGHT,ALTITUDE", "60,8m,8m", "61,9m,9m"),
        ("field_dbuvm,HEIGHT", "60,62", "61,871"),
        ("field_dbuvm,HEIGHT", "60,4.1", "61,5.3", "60,7.2", "60,6.9"),
    ],
)
def test_a_gps_height_does_not_overrule_the_option(read, table):
    found = read(*table, height_m=1.5)
    assert set(heights_m(found)) == {1.5}
    assert "'HEIGHT' looks like a GPS altitude, so --height-m is used" in found[1]


def test_the_advice_about_a_gps_height_works(read):
    table = "field_dbuvm,HEIGHT,ALTITUDE", "60,8,8"
    with pytest.raises(InputError, match=r"give --height-m, or .* --column height_m='HEIGHT'"):
        read(*table)
    assert heights_m(read(*table, columns={"height_m": "HEIGHT"})) == [8]
    assert "--height-m replaces it" in read("field_dbuvm,HEIGHT", "60,62")[1]


@pytest.mark.parametrize("heading", ["height_m", "Height (m)", "Rx height (m)"])
def test_a_column_that_overrules_an_option_says_so_and_can_be_set_aside(read, heading):
    table = f"field_dbuvm,{heading}", "60,10", "60,"
    found = read(*table, height_m=3)
    assert heights_m(found) == [10, 3]
    assert f"overrules --height-m where it is filled; --ignore {heading!r}" in found[1]
    found = read(*table, height_m=3, ignore=(heading,))
    assert (heights_m(found), found[1]) == ([3, 3], "")


@pytest.mark.parametrize(
    "heading",
    ["PFD (dBm/m2)", "S (dBm/m²)", "Power density (dBm/Hz)", "Level dBm per MHz", "E (dBµV/m/MHz)"],
)
def test_a_density_is_not_a_level(read, heading):
    with pytest.raises(InputError, match="is a density"):
        read(heading, "-40", height_m=3, gain_dbd=0)
    readings, warnings = read(f"{heading},power_dbm", "-40,-70", height_m=3, gain_dbd=0)
    assert readings[0].level == -70 and f"not used: {heading!r}" in warnings


def test_the_advice_about_levels_works(read):
    with pytest.raises(InputError, match="map them with --column"):
        read("Pegel", "60", height_m=3)
    assert read("Pegel", "60", height_m=3, columns={"field_dbuvm": "Pegel"})[0][0].level == 60
    with pytest.raises(InputError, match="name the others with --ignore"):
        read("Min dBuV/m,Mean dBuV/m", "50,60", height_m=3)
    assert read("Min dBuV/m,Mean dBuV/m", "50,60", height_m=3, ignore=("Min*",))[0][0].level == 60


def test_a_mapping_cannot_change_the_unit_of_a_level(read):
    for heading in ("RSSI (dBm)", "PFD (dBm/m2)"):
        with pytest.raises(InputError, match="names another unit"):
            read(heading, "-40", height_m=3, columns={"field_dbuvm": heading})
