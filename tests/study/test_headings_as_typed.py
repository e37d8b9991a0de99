import pytest

from fieldcast.study import Transmitter, radiation, read_transmitters
from fieldcast.study.small_tables import read_places
from fieldcast_base.errors import InputError


@pytest.mark.parametrize(
    ("headings", "cells", "expected"),
    [
        ("Latitude (N/S),Longitude (E/W),Height (m)", "37.5,-122.5,50", (-122.5, 37.5)),
        ("Lat (+N -S),Lon (+E -W),Antenna height a.g.l. (m)", "37.5,5.5,50", (5.5, 37.5)),
        ("Latitude (S),Longitude (W),Height (m)", "37.5,70.5,50", (-70.5, -37.5)),
        ("Lat (d m s),Lon (deg min sec),Height (m)", "37 30 00,5 30 00,50", (5.5, 37.5)),
        ("Breite,Länge,Height (m),Azimuth", "37.5,5.5,50,ND", (5.5, 37.5)),
    ],
)
def test_positions_and_heights(tmp_path, headings, cells, expected):
    (tmp_path / "a.csv").write_text(f"Site,ERP (kW),Freq,{headings}\nA,1,554,{cells}\n", "utf-8")
    (site,) = read_transmitters(tmp_path / "a.csv").transmitters
    assert (site.lon, site.lat, site.height_m) == (*expected, 50)


def pattern(tmp_path, heading):
    rows = [f"{azimuth},{100 if azimuth < 90 else 10}" for azimuth in range(0, 360, 10)]
    (tmp_path / "beam.csv").write_text("\n".join([heading, *rows]))
    site = Transmitter(
        name="A",
        lon=0,
        lat=0,
        height_m=9,
        erp_kw=1,
        frequency_mhz=554,
        pattern=tmp_path / "beam.csv",
    )
    return radiation(site).horizontal_db


def test_a_pattern_in_percent_is_never_read_as_decibels(tmp_path):
    assert pattern(tmp_path, "Azimuth,E/Emax (%)")[[0, 360]] == pytest.approx([0, -20], abs=1e-4)
    for heading in ("Azimuth,Level (%)", "Azimuth,Value"):
        with pytest.raises(InputError, match="percent"):
            pattern(tmp_path, heading)


def test_two_column_tables_keep_padded_headings_and_never_drop_an_error_cell(tmp_path):
    (tmp_path / "a.csv").write_text("lon , lat\n5.5 , 44.5\n")
    assert read_places(tmp_path / "a.csv")[0][1:3] == (5.5, 44.5)
    (tmp_path / "a.csv").write_text("lon,lat\n5.5,44.5\n#DIV/0!,44\n")
    with pytest.raises(InputError, match="row 3"):
        read_places(tmp_path / "a.csv")
