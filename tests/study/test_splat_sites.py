"""SPLAT! sites as transmitters."""

import pytest

from fieldcast.study import load_study, radiation, read_transmitters
from fieldcast_base.errors import InputError

QTH = "WXAA-DT\n41 12 0.0\n96 18 0.0\n98.5 meters\n"
LRP = "15\t; ground\n0.005\n301\n605.000\t; MHz\n5\n1 ; polarization\n0.5\n0.9\n50000 ; watts\n"


@pytest.fixture
def site(tmp_path):
    def site(qth=QTH, lrp=LRP, **options):
        (tmp_path / "a.qth").write_text(qth, "utf-8")
        if lrp:
            (tmp_path / "a.lrp").write_text(lrp, "utf-8")
        (transmitter,) = read_transmitters(tmp_path / "a.qth", **options)
        return transmitter

    return site


def test_a_site_with_its_parameters(site):
    t = site(lrp=LRP + "\nPlease consult the manual.\n")
    assert (t.name, t.polarization, t.pattern) == ("WXAA-DT", "V", None)
    found = (t.lon, t.lat, t.height_m, t.frequency_mhz, t.erp_kw)
    assert found == pytest.approx((-96.3, 41.2, 98.5, 605, 50))


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("44.5\n354.75\n100", (5.25, 44.5, 30.48)),
        ("-33 30 0\n-151 15 00\n30m", (151.25, -33.5, 30)),
        ("  0 -30 0 \r\n0\r\n100 ft ; tower", (0, -0.5, 30.48)),
        ("44,5\n5.25 E\n12,5 M", (5.25, 44.5, 12.5)),
    ],
)
def test_longitudes_count_west_and_bare_heights_are_feet(site, lines, expected):
    t = site(f"A\n{lines}\n")
    assert (t.lon, t.lat, t.height_m) == pytest.approx(expected)


def test_dbm_is_an_eirp(site):
    assert site(lrp=LRP.replace("50000", "62.15 dBm")).erp_kw == pytest.approx(1)


@pytest.mark.parametrize("lrp", [None, LRP.replace("50000", "0"), LRP.partition("50000")[0]])
def test_what_the_files_lack_comes_from_the_defaults(site, lrp):
    with pytest.raises(InputError, match=r"a.lrp.*defaults = \{.*erp_kw"):
        site(lrp=lrp)
    t = site(lrp=lrp, defaults={"erp_kw": 2, "frequency_mhz": 605})
    assert (t.erp_kw, t.frequency_mhz) == (2, 605)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("41 12 0.0", "41 12", "a.qth, line 2: the latitude"),
        ("41 12 0.0", "96 18 0", "line 2: the latitude"),
        ("96 18", "96 78", "line 3: the longitude"),
        ("98.5 meters", "98.5 ; mast", "line 4: the height"),
        ("98.5 meters\n", "", "3 lines"),
        ("50000", "50,000", "a.lrp, line 9: the e.r.p."),
        ("50000", "50 kW", "line 9"),
        ("1 ; pol", "2 ; pol", "0 for horizontal"),
        ("605.000", "20", "frequency_mhz is 20"),
    ],
)
def test_unclear_sites_are_refused(site, old, new, message):
    with pytest.raises(InputError, match=message):
        site(QTH.replace(old, new), LRP.replace(old, new))


def test_a_study_of_sites_with_patterns_and_shared_parameters(tmp_path):
    files = {
        "a.qth": QTH,
        "a.lrp": LRP,
        "a.az": "90\n0 1\n90 0.5\n180 0.1\n270 0.5\n",
        "b.qth": "B\n41\n96\n100\n",
        "splat.lrp": LRP.replace("50000", "250"),
        "study.toml": 'transmitters = ["a.qth", "b.qth"]\nservice.system = "ATSC"\n',
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    study = load_study(tmp_path / "study.toml")
    one, other = study.transmitters
    assert radiation(one).horizontal_db[[180, 540]] == pytest.approx([0, -20])
    assert (other.erp_kw, other.pattern) == (0.25, None)
    assert {path.name for path in study.input_files} == set(files)
    assert "b.qth has no .lrp file, so splat.lrp is used" in study.warnings
    with pytest.raises(InputError, match=r"name its \.qth"):
        read_transmitters(tmp_path / "a.lrp")
