"""No command removes or overwrites a file that it reads."""

import os
import shutil

import pytest
import rasterio.shutil
from test_export_folder import contents
from typer.testing import CliRunner

import fieldcast
from fieldcast import planning, validation
from fieldcast.cli import app
from worlds import HOME, away, site, square, study

pytestmark = pytest.mark.filterwarnings("ignore::fieldcast.StudyWarning")

REFUSAL = "this command reads it, and would overwrite or remove it"
STUDY = """transmitters = "{}"
[service]
system = "DVB-T"
[grid]
resolution_m = 4000
"""


def never(stage, fraction):
    raise AssertionError(f"{stage} began")


def never_predict(stage, fraction):
    assert not stage.startswith("Predicting")


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    (folder / "people.csv").write_text("lon,lat,population\n10.01,50.01,700\n")
    given = study([site()], square(8, 1000)).replace(
        statistics={"population": folder / "people.csv"}
    )
    fieldcast.run(given, folder / "out", only="service_area,people_per_pixel,hillshade")
    return given, folder / "out"


@pytest.fixture
def out(first, tmp_path):
    return shutil.copytree(first[1], tmp_path / "out")


@pytest.mark.parametrize("only", [None, "margin"])  # replaced, and removed
@pytest.mark.parametrize(
    ("table", "key", "name"),
    [
        ("statistics", "regions", "service_area.shp"),
        ("statistics", "regions", "../out/service_area.dbf"),
        ("statistics", "population", "people_per_pixel.tif"),
        ("terrain", "sea", "service_area.shp"),
        ("terrain", "sea", "hillshade.tif"),
        ("grid", "within", "service_area.shp"),
    ],
)
def test_a_run_refuses_to_replace_its_input_before_computing(first, out, table, key, name, only):
    before = contents(out)
    with pytest.raises(fieldcast.InputError, match=REFUSAL):
        fieldcast.run(
            first[0].replace(**{table: {key: out / name}}), out, only=only, progress=never
        )
    assert contents(out) == before


@pytest.mark.skipif(os.name != "posix", reason="needs links")
def test_links_and_virtual_rasters_do_not_hide_an_input(first, out, tmp_path):
    (tmp_path / "link.tif").symlink_to(out / "people_per_pixel.tif")
    (tmp_path / "alias").symlink_to(out)
    rasterio.shutil.copy(out / "people_per_pixel.tif", tmp_path / "people.vrt", driver="VRT")
    for name in ("link.tif", "people.vrt", "alias/people_per_pixel.tif"):
        later = first[0].replace(statistics={"population": tmp_path / name})
        with pytest.raises(fieldcast.InputError, match=f"people_per_pixel.tif: {REFUSAL}"):
            fieldcast.run(later, out, progress=never)


def test_an_input_among_the_working_files_is_spared(first, out):
    (out / ".fieldcast-work").mkdir()
    kept = shutil.copy(out / "people_per_pixel.tif", out / ".fieldcast-work/mine.tif")
    with pytest.raises(fieldcast.InputError, match=REFUSAL):
        fieldcast.run(first[0].replace(statistics={"population": kept}), out)
    assert kept.exists()


def test_another_folder_or_a_copy_works_as_advised(first, out, tmp_path):
    for source, folder in (
        (out / "people_per_pixel.tif", tmp_path / "other"),
        (out / "copy.tif", out),
    ):
        if not source.exists():
            shutil.copy(out / "people_per_pixel.tif", source)
        later = first[0].replace(statistics={"population": source})
        assert fieldcast.run(later, folder, only="summary")["population"]["total"] == 700
        assert source.exists()


def test_a_point_writes_over_no_input(first, out, tmp_path):
    given, places = first[0], tmp_path / "places.csv"
    places.write_text("lon,lat\n10.01,50.01\n")
    picture = tmp_path / "sea.png"
    rasterio.shutil.copy(out / "hillshade.tif", picture, driver="PNG")
    for call in (
        lambda: fieldcast.explain(given, *HOME, csv=given.statistics.population, progress=never),
        lambda: fieldcast.explain_places(given, places, csv=places, progress=never),
        lambda: fieldcast.explain(given.replace(terrain={"sea": picture}), *HOME, plot=picture),
    ):
        with pytest.raises(fieldcast.InputError, match=REFUSAL):
            call()
    with pytest.raises(fieldcast.InputError, match="csv and plot are the same file"):
        fieldcast.explain(given, *HOME, csv=tmp_path / "a.png", plot=tmp_path / "a.png")


def test_a_plan_refuses_to_replace_its_input_before_planning(tmp_path, monkeypatch):
    sites = [site("A", erp_kw=0.1), site("B", away(20, 0), erp_kw=0.1)]
    planning.plan_delays(study(sites, square(8, 4000))).write(tmp_path / "plan")
    before = contents(tmp_path / "plan")
    (tmp_path / "study.toml").write_text(STUDY.format("plan/transmitters.csv"))
    counted = study(sites, square(8, 4000)).replace(
        statistics={"regions": tmp_path / "plan/plan.gpkg"}
    )
    with pytest.raises(fieldcast.InputError, match=rf"plan\.gpkg: {REFUSAL}"):
        planning.plan_delays(counted).write(tmp_path / "plan")
    monkeypatch.setattr(planning, "plan_delays", lambda *args, **kwargs: never("Planning", 0))
    with pytest.raises(fieldcast.InputError, match=rf"transmitters\.csv: {REFUSAL}"):
        invoke("plan", "delays", tmp_path / "study.toml", "-o", tmp_path / "plan")
    assert contents(tmp_path / "plan") == before


@pytest.mark.slow
def test_a_reference_network_keeps_the_study_that_lends_its_service(tmp_path):
    hexagon = ["plan", "reference", "hexagon", "--spacing-km", 30, "--erp-kw", 1, "-o", tmp_path]
    invoke(*hexagon)
    with pytest.raises(fieldcast.InputError, match=rf"study\.toml: {REFUSAL}"):
        invoke(*hexagon, "--service-from", tmp_path)


def test_a_validation_refuses_to_replace_its_input(first, tmp_path):
    rows = ["{:.5f},{:.5f},70".format(*away(km, 1)) for km in range(1, 7)]
    (tmp_path / "drive.csv").write_text("\n".join(["lon,lat,field_dbuvm", *rows]))
    options, out = validation.Options(height_m=10, models=("p1546",)), tmp_path / "out"
    validation.validate(first[0], tmp_path / "drive.csv", out, options)
    shutil.copy(tmp_path / "drive.csv", out / "validation.csv")
    with pytest.raises(fieldcast.InputError, match=rf"validation\.csv: {REFUSAL}"):
        validation.validate(first[0], out / "validation.csv", out, options, progress=never_predict)
