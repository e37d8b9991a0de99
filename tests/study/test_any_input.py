"""Any bytes give a result or an InputError, and input past the limits is refused."""

import contextlib
import io
import json
import math
import random
import re
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fieldcast.study import Transmitter, load_study, radiation, read_transmitters, write_notices
from fieldcast.study.loader import read_user_ratios
from fieldcast.study.reading.angles import packed, parse_angle
from fieldcast.study.reading.numbers import CellError, Numbers
from fieldcast.study.small_tables import read_places
from fieldcast_base.errors import InputError

SITE = {"name": "A", "lon": 5.5, "lat": 44.5, "height_m": 30, "erp_kw": 1, "frequency_mhz": 546}
CSV = "name,lon,lat,height (ft),ERP (dBW),channel,system\nA,5°30'E,44.5,30,40,30,ATSC\n"
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=150)
ROUNDS = 150
PIECES = [*"\"'\n\r\0\t ,;.=-+#<>[]{}\\/°²٣é0", "", "", "nan", "1e999", "9" * 400, "true", "null"]
PIECES += ["[]", "{}", "-4000", "1,500", "x", "lat", "crs", "\\ud800", "\ufeff", "1979-05-27"]
STUDY = """name = "x"
[[transmitters]]
file = "other.csv"
columns = { name = ["name", "system"] }
where = { lat = { min = 1 }, system = ["ATSC"], "height (ft)" = { not = 0 } }
defaults = { network = "A" }
encoding = "utf-8"
crs = 4326
[[transmitters]]
name = "B"
lon = 5
lat = 44
height_m = 3
erp_kw = 1
channel = 21
[terrain]
dem = ["a"]
land_cover_classes = { 1 = { area = "urban" } }
[grid]
bounds = [1, 2, 3, 4]
[service]
system = "DVB-T"
channel_plan = "europe"
"""
NOTICE = (
    "<HEAD>\nt_char_set=ISO-8859-1\n</HEAD>\n<NOTICE>\nt_notice_type=GT1\nt_site_name=A\n"
    "t_long=+0073015\nt_lat=+465230\nt_freq_assgn=650\nt_polar=M\nt_erp_h_dbw=40\nt_erp_v_dbw=30\n"
    "t_hgt_agl=80\n<ANT_DIAGR_H>\n"
    + "".join(f"t_attn@azm{10 * n}={n}\n" for n in range(36))
    + "</ANT_DIAGR_H>\n</NOTICE>\n<TAIL>\nt_num_notices=1\n</TAIL>\n"
)
LRP = "15\n0.005\n301\n605 ; MHz\n5\n0\n0.5\n0.9\n70 dBm\n"
POINT = {"type": "Point", "coordinates": [5, 44]}
KML = (
    "<kml><Placemark><ExtendedData>"
    + "".join(f'<Data name="{k}"><value>{v}</value></Data>' for k, v in SITE.items())
    + "</ExtendedData><Point><coordinates>5,44,0</coordinates></Point></Placemark></kml>"
)


def workbook():
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.active.append(list(SITE))
    book.active.append(list(SITE.values()))
    book.save(data)
    return data.getvalue()


def check_list(path):
    listed = read_transmitters(path).transmitters
    assert listed and all(math.isfinite(t.lon + t.lat + t.erp_kw) for t in listed)
    return listed


def check_notices(path):
    write_notices(check_list(path), path.with_name("out.txt"))
    assert check_list(path.with_name("out.txt"))


def check_pattern(path):
    found = radiation(Transmitter(**SITE, pattern=path))
    assert all(np.isfinite(values).all() for values in found)
    assert max(found.horizontal_db.max(), found.vertical_db.max()) <= 0


def check_site(path):
    for suffix, text in ((".qth", "A\n41\n96\n30\n"), (".lrp", LRP)):
        if suffix != path.suffix:
            path.with_suffix(suffix).write_text(text)
    check_list(path.with_suffix(".qth"))


def check_study(path):
    path.with_name("other.csv").write_text(CSV, "utf-8")
    assert all(t.frequency_mhz for t in load_study(path).transmitters)


SAMPLES = {
    "a.csv": (check_list, CSV),
    "utm.csv": (check_list, "name;x;y;crs;height_m;erp_w;freq\nA;680000;4900000,5;32631;9;9;546\n"),
    "a.geojson": (
        check_list,
        json.dumps({"type": "Feature", "geometry": POINT, "properties": SITE}),
    ),
    "a.json": (check_list, json.dumps([SITE | {"attenuations_db": [2] * 36}])),
    "a.kml": (check_list, KML),
    "a.xlsx": (check_list, workbook()),
    "a.txt": (check_notices, NOTICE),
    "a.msi": (check_pattern, "NAME a\nHORIZONTAL 2\n0 0\n180 9\nVERTICAL 2\n0 0\n90 9\n"),
    "a.az": (check_pattern, "10\n0 1\n90 0.5\n180 0\n"),
    "a.el": (check_pattern, "1 10\n-10 0.1\n0 1\n90 0\n"),
    "a.ant": (check_pattern, "0\n-3\n" * 360),
    "a.pat": (check_pattern, "azimuth,field\n0,1\n120,0.5\n240,0.25\n"),
    "edx.pat": (check_pattern, "'a', 9, 1\n0, 1\n120, .5\n240, 0\n999\n1, 2\n0,\n0, 1\n-90, 0\n"),
    "a.adf": (
        check_pattern,
        "GUNITS:,DBI/DBR\nPATFRE:,600\nNUMCUT:,2\nPATCUT:,AZ\nPOLARI:,H/H\nNUPOIN:,2\n0,0\n180,-9\n"
        "PATCUT:,EL\nPOLARI:,H/H\nNUPOIN:,2\n-90,-9\n0,0\nENDFIL:,EOF\n",
    ),
    "a.dia": (check_pattern, "plane:\tElevation\nAngle\tdB\tField\n-9\t-6\t.5\n0\t0\t1\n"),
    "a.qth": (check_site, "A\n41 12 0.0\n96.3\n98.5 meters\n"),
    "a.lrp": (check_site, LRP),
    "a.toml": (check_study, STUDY),
    "places.csv": (read_places, CSV),
    "ratios.csv": (read_user_ratios, "unwanted,offset_mhz,protection_ratio_db\nLTE,8,-30.5\n"),
}


def mutated(data, dice):
    if dice.random() < 0.05:
        return dice.randbytes(dice.randrange(200))
    tokens = re.findall(rb'"\w*"|\w+|\W', data)
    for _ in range(dice.randint(1, 3)):
        index = dice.randrange(len(tokens))
        piece = dice.choice([dice.choice(PIECES).encode(), dice.choice(tokens), dice.randbytes(1)])
        tokens[index] = piece + tokens[index] * (dice.random() < 0.3)
    return b"".join(tokens[: dice.randrange(len(tokens))] if dice.random() < 0.05 else tokens)


@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_files_give_a_result_or_an_input_error(tmp_path, name):
    check, sample = SAMPLES[name]
    sample = sample.encode() if isinstance(sample, str) else sample
    (path := tmp_path / name).write_bytes(sample)
    check(path)
    dice, refused = random.Random(name), 0
    for _ in range(ROUNDS):
        path.write_bytes(mutated(sample, dice))
        try:
            check(path)
        except InputError as error:
            assert str(error).strip()
            refused += 1
    assert refused


@SEEDED
@given(st.text("0123456789 .,'\"°:+-NSEWeDdm²٣", max_size=14) | st.text(max_size=8))
def test_any_cell_gives_a_number_or_a_cause(text):
    with contextlib.suppress(CellError):
        assert math.isfinite(Numbers().number(text))
    with contextlib.suppress(CellError):
        assert not math.isnan(parse_angle(text, "lon").degrees)


@SEEDED
@given(st.floats(-180, 180), st.integers(0, 6))
def test_numbers_and_angles_come_back_as_written(value, digits):
    text = f"{value * 1000:,.{digits}f}"
    expected = float(text.replace(",", ""))
    assert Numbers(".").number(text) == expected
    assert Numbers(",").number(text.translate(str.maketrans(".,", ",."))) == expected
    assert abs(parse_angle(packed(value, "lon"), "lon").degrees - value) <= 0.5001 / 3600


def test_too_many_transmitters(tmp_path):
    (tmp_path / "a.csv").write_text(CSV + "A,5,44,30,40,30\n" * 101_000, "utf-8")
    with pytest.raises(InputError, match="more than 100,000 rows"):
        read_transmitters(tmp_path / "a.csv")


def test_too_many_transmitters_in_all(tmp_path):
    (tmp_path / "a.csv").write_text(CSV, "utf-8")
    (tmp_path / "b.csv").write_text(CSV + "A,5,44,30,40,30\n" * 99_999, "utf-8")
    (tmp_path / "s.toml").write_text('transmitters = ["a.csv", "b.csv"]\nservice.system = "ATSC"')
    with pytest.raises(InputError, match="100,000 transmitters in all"):
        load_study(tmp_path / "s.toml")


@pytest.mark.parametrize(("read", "limit"), [(read_transmitters, 50), (load_study, 5)])
def test_too_large_a_file(tmp_path, read, limit):
    with (tmp_path / "a").open("wb") as file:
        file.truncate(limit * 1_000_000 + 1)
    with pytest.raises(InputError, match=f"the limit is {limit} MB"):
        read(tmp_path / "a")


def test_too_large_when_unzipped(tmp_path):
    with zipfile.ZipFile(
        tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        archive.writestr("xl/workbook.xml", bytes(100_000_001))
    with pytest.raises(InputError, match=r"unzipped.*the limit is 100 MB"):
        read_transmitters(tmp_path / "a.xlsx")
