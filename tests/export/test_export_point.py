"""The figure and the table of `fieldcast point`, from the real engine on flat ground."""

import csv
from xml.etree import ElementTree

import matplotlib.figure
import pytest
import xarray

import fieldcast
from fieldcast.engine import prepare
from fieldcast.export import write_point_figure, write_points_csv, write_results
from fieldcast_base.errors import InputError

STUDY = """
transmitters = "sites.csv"
[grid]
crs = "EPSG:32631"
bounds = [490000, 0, 510000, 20000]
resolution_m = 1000
[service]
system = "DVB-T"
fft = "8k"
guard_interval = "1/8"
"""
SITES = """name,lon,lat,height_m,erp_kw,frequency_mhz,delay_us
<b>$Near^$,3,0.1,150,10,554,0
=Late,3,-0.1,150,1,554,500
"""


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    folder = tmp_path_factory.mktemp("point")
    (folder / "study.toml").write_text(STUDY)
    (folder / "sites.csv").write_text(SITES)
    return prepare(fieldcast.load_study(folder / "study.toml"))


def draw(job, lon, lat, path):
    (place,), terrain = job.explain([lon], [lat])
    write_point_figure(job.network, terrain, place, path)


def test_the_figure_shows_the_earths_bulge_and_the_late_echo(job, tmp_path, monkeypatch):
    figures, save = [], matplotlib.figure.Figure.savefig

    def keeping(figure, path):
        figures.append(figure)
        save(figure, path)

    monkeypatch.setattr(matplotlib.figure.Figure, "savefig", keeping)
    draw(job, 3.3, 0, tmp_path / "point.svg")  # equally far from both
    assert ElementTree.parse(tmp_path / "point.svg").getroot().tag.endswith("svg")
    profile, echoes, _ = figures[0].axes
    assert profile.get_title("left") == "Terrain from <b>$Near^$"
    # 33.40 km east and 11.06 km south make 35.18 km; the bulge is d² / 8kR.
    ground_m = profile.collections[0].get_paths()[0].vertices[:, 1]
    assert ground_m.max() == pytest.approx(35_180**2 / 8 / 8_494_700, rel=1e-3)
    arrivals_us = {line.get_label(): line.get_xdata()[0] for line in echoes.lines}
    assert arrivals_us["Interfering"] - arrivals_us["Useful"] == pytest.approx(500, abs=0.02)
    assert echoes.patches[0].get_width() == pytest.approx(896 / 8)


def test_a_figure_can_be_drawn_at_the_foot_of_the_mast_but_not_in_any_format(job, tmp_path):
    draw(job, 3, 0.1, tmp_path / "point.PNG")
    with pytest.raises(InputError, match=r"must end in \.png"):
        draw(job, 3, 0.1, tmp_path / "point.doc")
    assert [path.read_bytes()[:4] for path in tmp_path.iterdir()] == [b"\x89PNG"]


def test_the_table_keeps_numbers_and_disarms_formulas(job, tmp_path):
    places, _ = job.explain([3, 3], [-0.09, 0.09])
    places[0]["name"] = '@SUM(1), "Ж"'
    write_points_csv(places, tmp_path / "points.csv")
    with (tmp_path / "points.csv").open(encoding="utf-8-sig", newline="") as file:
        first, second = csv.DictReader(file)
    assert (first["name"], first["lat"], first["best_server"]) == (
        '\'@SUM(1), "Ж"',
        "-0.09",
        "'=Late",
    )
    assert (second["name"], second["best_server"]) == ("", "<b>$Near^$")
    with pytest.raises(InputError, match="cannot write"):
        write_points_csv(places, tmp_path / "points.csv" / "inside.csv")


def test_open_result_matches_predict_on_the_real_engine(job, tmp_path):
    write_results(job, tmp_path)
    xarray.testing.assert_identical(fieldcast.open_result(tmp_path), fieldcast.predict(job.study))
