import json
import os
import shutil
import subprocess
import sys
import zipfile

import geopandas
import pytest
import rasterio
from pyproj import Transformer

import fieldcast
from worlds import ROOT, SAMPLE, run_cli

SMALL = """
[[transmitters]]
name = "West"
lon = -70.5
lat = -33.5
height_m = 100
erp_kw = 1
frequency_mhz = 602

[grid]
resolution_m = 2000

[service]
system = "DVB-T"
"""


@pytest.mark.slow
def test_the_demo_runs_from_a_wheel_in_any_folder(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "installed")
    (tmp_path / "work/coverage").mkdir(parents=True)  # a name that can confuse numba
    installed = os.environ | {"PYTHONPATH": str(tmp_path / "installed")}
    done = run_cli("demo", cwd=tmp_path / "work", env=installed)
    assert done.returncode == 0, done.stderr
    assert "Served at 95 %" in done.stdout
    assert "4,822 void cells" in done.stderr

    out = tmp_path / "work/fieldcast-demo"
    summary = json.loads((out / "summary.json").read_text("utf-8"))
    assert str(ROOT / "sample_data") not in json.dumps(summary)
    areas = geopandas.read_file(out / "service_area.shp").set_index("prob_pct")
    assert areas.is_valid.all()
    assert areas.geometry[70].covers(areas.geometry[95])
    with rasterio.open(out / "location_probability.tif") as raster:
        percent = raster.read(1)
    for threshold in (70, 95):
        counted_km2 = (percent >= threshold).sum() / 100
        assert areas.area[threshold] / 1e6 == pytest.approx(counted_km2, rel=0.02)
        assert summary["area_km2"][str(threshold)] == pytest.approx(counted_km2, rel=0.002)
    maps = fieldcast.open_result(out)
    for interferer in (5, 6, 7):  # each one costs at least 50 km²
        assert ((maps.worst_interferer == interferer) & (maps.limiting_factor == 3)).sum() > 5000

    pixel = maps.isel(x=200, y=300)
    place = Transformer.from_crs(32631, 4326, always_xy=True).transform(pixel.x, pixel.y)
    point = json.loads(run_cli("point", SAMPLE / "study.toml", *map(float, place), "--json").stdout)
    assert point["location_probability"] == pytest.approx(
        float(pixel.location_probability), abs=0.05
    )
    assert point["field_strength_dbuvm"] == pytest.approx(float(pixel.field_strength), abs=0.02)


@pytest.fixture
def small(tmp_path):
    (tmp_path / "study.toml").write_text(SMALL)
    return tmp_path / "study.toml"


def test_point_takes_negative_coordinates_and_a_file_of_places(small, tmp_path):
    one = run_cli("point", small, "-70.4", "-33.6", "--json", "--plot", tmp_path / "place.png")
    assert json.loads(one.stdout)["best_server"] == "West"
    assert (tmp_path / "place.png").stat().st_size > 10_000
    (tmp_path / "places.csv").write_text("Name;Lon;Lat\nNear;-70,4;-33,6\nFar;-68,1;-33,6\n")
    many = run_cli("point", small, "--places", tmp_path / "places.csv", "--json")
    near, far = json.loads(many.stdout)
    assert near == {"name": "Near"} | json.loads(one.stdout)
    assert far["limiting_factor"] == "noise"


def test_check_gives_the_values_with_their_sources():
    done = run_cli("check", SAMPLE / "study.toml")
    assert done.returncode == 0
    for expected in (
        "BT.1368-10 Table 15",
        "BT.1368-10 Table 17",
        "5,490,800 paths",
        "[unverified]",
    ):
        assert expected in done.stdout


def test_check_gives_every_problem_at_once(tmp_path):
    folder = shutil.copytree(SAMPLE, tmp_path / "sample")
    study, listed = folder / "study.toml", folder / "transmitters.csv"
    study.write_text(
        study.read_text().replace("code_rate", "coderat").replace("N44E005", "N00E000")
    )
    listed.write_text(listed.read_text().replace(",562,", ",6500,"))
    done = run_cli("check", study)
    assert done.returncode == 2
    assert "Traceback" not in done.stderr
    for expected in (
        "did you mean 'code_rate'",
        "row 8",
        "6500; allowed: 30 to 4000 MHz",
        "N00E000",
    ):
        assert expected in done.stderr


def test_check_gathers_the_problems_of_later_stages_too(tmp_path):
    folder = shutil.copytree(SAMPLE, tmp_path / "sample")
    study, listed = folder / "study.toml", folder / "transmitters.csv"
    listed.write_text(
        listed.read_text().replace(",562,", ",558,") + "Far,Rival,7.5,44.5,30,1,554,H,0\n"
    )
    # The rules of 0.1 have no ratio for channels that half overlap.
    study.write_text(study.read_text().replace("[service]", '[service]\nrules = "0.1"'))
    (folder / "villages.csv").write_text("lon,lat,population\n5.3,44.3,many\n")
    done = run_cli("check", study)
    assert done.returncode == 2
    for expected in ("protection_ratio_db", "N44E007", "many"):
        assert expected in done.stderr


def test_one_raster_needs_none_of_the_heavy_libraries(small, tmp_path):
    traced = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    done = run_cli("run", small, "-o", tmp_path / "out", "--only", "field_strength", env=traced)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numba" in imported
    assert not imported & {"pandas", "xarray", "matplotlib", "geopandas", "shapely", "dask", "rich"}
    assert [path.name for path in (tmp_path / "out").glob("*.tif")] == ["field_strength.tif"]


def test_point_lists_places_with_their_coordinates_and_a_count(small, tmp_path):
    (tmp_path / "places.csv").write_text("name,lon,lat\nNear,-70.49,-33.51234\nFar,-68.1,-33.6\n")
    _, near, far, count = run_cli(
        "point", small.parent, "--places", tmp_path / "places.csv"
    ).stdout.splitlines()
    assert near.split()[:3] == ["Near", "-70.49", "-33.51234"]
    assert (near.split()[-1], far.split()[-1]) == ("West", "noise")
    assert count.startswith("1 of 2 places are served at 95 %")
