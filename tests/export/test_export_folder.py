"""Results replace earlier ones whole, or not at all."""

import contextlib
import errno
import importlib.util
import json
import os
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
from synthetic_job import SyntheticJob, make_grid

from fieldcast.export import open_result, results, write_results
from fieldcast.export.comparison import compare_results
from fieldcast_base.errors import InputError

SOME = ["margin", "service_area", "summary"]
TILES_KEPT = {".fieldcast-work": False}


def study(percent):
    return SyntheticJob(make_grid(20, 20), np.full((20, 20), percent))


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def earlier(tmp_path):
    """What `tmp_path` holds after one run, beside a file of the user's."""
    (tmp_path / "notes.txt").write_text("mine")
    write_results(study(80), tmp_path, [*SOME, "usable_field"])
    return contents(tmp_path)


def in_another_process(script):
    prelude = "import os, sys; from pathlib import Path; from test_export_folder import *\n"
    command = [sys.executable, "-c", prelude + script]
    return subprocess.run(command, cwd=Path(__file__).parent, capture_output=True, text=True)


def test_a_file_in_the_way_is_refused_before_computing(tmp_path):
    (tmp_path / "summary.json").write_text('{"files": ["summary.json"]}')
    before, job = contents(tmp_path), study(80)
    with pytest.raises(InputError, match=r"summary\.json: it is in the way"):
        write_results(job, tmp_path)
    assert not job.asked
    assert contents(tmp_path) == before
    with pytest.raises(InputError, match="is a file"):
        write_results(job, tmp_path / "summary.json")


def test_other_files_are_kept_for_the_same_study_and_removed_for_another(tmp_path, earlier):
    assert write_results(study(80), tmp_path, ["field_strength"])["removed"] == []
    assert set(contents(tmp_path)) == {*earlier, "field_strength.tif", "field_strength.qml"}
    removed = write_results(study(90), tmp_path, ["margin"])["removed"]
    assert {"summary.json", "service_area.dbf", "field_strength.tif"} <= set(removed)
    assert set(contents(tmp_path)) == {".fieldcast.json", "notes.txt", "margin.tif", "margin.qml"}


@pytest.mark.usefixtures("earlier")
def test_the_summary_stands_in_for_a_lost_manifest_but_cannot_reach_outside(tmp_path):
    copy = shutil.copytree(tmp_path, tmp_path / "copy", ignore=shutil.ignore_patterns(".*", "copy"))
    summary = json.loads((copy / "summary.json").read_text())
    summary["files"] += ["../notes.txt", str(tmp_path / "notes.txt")]
    (copy / "summary.json").write_text(json.dumps(summary))
    assert write_results(study(90), copy, SOME)["removed"] == [
        "usable_field.qml",
        "usable_field.tif",
    ]
    assert (tmp_path / "notes.txt").exists()


@pytest.mark.parametrize("record", [".fieldcast.json", "summary.json", "location_probability.tif"])
def test_a_newer_format_is_neither_read_nor_replaced(tmp_path, record):
    folder = tmp_path / "later"
    write_results(study(80), folder, ["location_probability", "summary"])
    uses = [lambda: open_result(folder), lambda: compare_results(folder, folder, tmp_path / "out")]
    if record.endswith(".tif"):
        with rasterio.open(folder / record, "r+", IGNORE_COG_LAYOUT_BREAK="YES") as raster:
            raster.update_tags(format_version=2)
    else:
        (folder / record).write_text('{"format_version": 2, "version": "9.0"}')
        (folder / ".fieldcast-work").mkdir()
        uses.append(lambda: write_results(study(90), folder, SOME))
    before = contents(folder)
    for use in uses:
        with pytest.raises(
            InputError, match=f"{record}: it has format_version 2.*upgrade fieldcast"
        ):
            use()
    assert contents(folder) == before


def test_bad_input_found_midway_leaves_nothing_behind(tmp_path, earlier):
    job = study(90)

    def tiles(*args, **kwargs):
        yield next(SyntheticJob.tiles(job, *args, tile_px=5))
        raise InputError("no ground")

    job.tiles = tiles
    for folder in (tmp_path, tmp_path / "new" / "deeper"):
        with pytest.raises(InputError, match="no ground"):
            write_results(job, folder, SOME)
    assert contents(tmp_path) == earlier


@pytest.mark.parametrize("leaving", [True, False])
def test_a_locked_file_rolls_everything_back(tmp_path, earlier, monkeypatch, leaving):
    replace, locked = Path.replace, tmp_path / "service_area.dbf"

    def as_on_windows(source, target):
        arriving = target == locked and source.parent.name == "new"
        if source == locked if leaving else arriving:
            raise PermissionError(errno.EACCES, "used by another process")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    with pytest.raises(
        InputError, match=r"service_area\.dbf: it cannot be replaced.*open in a GIS"
    ):
        write_results(study(90), tmp_path, [*SOME, "field_strength"])
    assert contents(tmp_path) == earlier | TILES_KEPT
    monkeypatch.undo()
    assert write_results(study(90), tmp_path, SOME)["resumed_px"] == 400


def test_a_geopackage_that_a_gis_has_open_is_not_replaced(tmp_path):
    write_results(study(80), tmp_path, ["coverage"])
    job = study(90)
    with contextlib.closing(sqlite3.connect(tmp_path / "coverage.gpkg")) as gis:
        gis.execute("pragma journal_mode = wal")  # as QGIS does
        gis.execute("select * from gpkg_contents").fetchall()
        for only in (["coverage"], ["margin"]):  # replaced, and removed
            with pytest.raises(InputError, match=r"coverage\.gpkg: it cannot be replaced"):
                write_results(job, tmp_path, only)
    assert not job.asked
    assert write_results(job, tmp_path, ["coverage"])["area_km2"]["70"] > 0


@pytest.mark.usefixtures("earlier")
def test_a_stale_spatial_index_is_reported_and_left(tmp_path):
    (tmp_path / "service_area.qix").touch()
    assert "service_area.qix" in write_results(study(90), tmp_path, SOME)["warnings"][-1]
    assert (tmp_path / "service_area.qix").exists()


def test_two_runs_cannot_share_a_folder(tmp_path):
    refusals = []

    def second_run(label, fraction):
        with pytest.raises(InputError, match="another fieldcast run") as caught:
            write_results(study(90), tmp_path, ["margin"])
        refusals.append(caught)

    write_results(study(80), tmp_path, ["location_probability"], progress=second_run)
    assert refusals
    assert (open_result(tmp_path).location_probability == 80).all()


@pytest.mark.slow
def test_a_run_killed_while_moving_files_is_undone_by_the_next(tmp_path, earlier):
    killed = in_another_process(f"""
replace = Path.replace
def dying(source, target):
    if source.parts[-2:] == ("new", "margin.qml"):
        os._exit(9)
    return replace(source, target)
Path.replace = dying
write_results(study(90), {str(tmp_path)!r}, ["field_strength", "margin"])
""")
    assert killed.returncode == 9, killed.stderr
    assert contents(tmp_path) != earlier
    job = study(90)
    job.tiles = lambda *args, **kwargs: 1 / 0
    with pytest.raises(ZeroDivisionError):  # and not the dead run's lock
        write_results(job, tmp_path, SOME)
    assert contents(tmp_path) == earlier | TILES_KEPT


def write_with_too_little_room(folder, names):
    """Cut each file short in turn, by a limit on file size, and print what the user is told."""
    import resource

    job = SyntheticJob(formats=["netcdf"] if "coverage.nc" in names else [])
    write, unlimited = results.write_product, resource.getrlimit(resource.RLIMIT_FSIZE)

    def write_cut_short(run, product, results_folder):
        write(run, product, results_folder)
        if product.file == name:
            size = (results_folder.staging / name).stat().st_size
            (results_folder.staging / name).unlink()
            resource.setrlimit(resource.RLIMIT_FSIZE, (int(size * share), unlimited[1]))
            try:
                write(run, product, results_folder)
            finally:
                resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)

    results.write_product = write_cut_short
    for name in names:
        for share in (0.3, 0.99):  # noqa: B007  (read by the function above)
            try:
                write_results(job, folder, [name.partition(".")[0]])
            except InputError as error:
                print(error)


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on file size")
@pytest.mark.slow
def test_a_full_disk_leaves_the_earlier_results(tmp_path, earlier):
    names = ["margin.tif", "service_area.shp", "coverage.gpkg", "report.html"]
    names += ["coverage.nc"] if importlib.util.find_spec("netCDF4") else []
    result = in_another_process(f"write_with_too_little_room({str(tmp_path)!r}, {names})")
    assert result.returncode == 0, result.stderr
    for message, name in zip(result.stdout.splitlines(), np.repeat(names, 2), strict=True):
        assert f"cannot write {name}" in message
        assert message.endswith("Earlier results are unchanged.")
    assert contents(tmp_path) == earlier


def test_an_edited_result_is_copied_aside_before_it_goes(tmp_path):
    write_results(study(80), tmp_path, ["location_probability"])
    assert (
        write_results(study(81), tmp_path, ["location_probability"])["warnings"]
        == study(81).own_warnings
    )
    (tmp_path / "location_probability.qml").write_text("my own style")
    warnings = write_results(study(90), tmp_path, ["margin"])["warnings"]
    assert (tmp_path / "location_probability.edited-1.qml").read_text() == "my own style"
    assert "had been edited" in warnings[-1]


def test_edits_survive_in_a_copy_that_lost_its_hidden_file(tmp_path):
    write_results(study(80), tmp_path, ["location_probability", "margin", "summary"])
    (tmp_path / ".fieldcast.json").unlink()
    (tmp_path / "location_probability.qml").write_text("my own style")
    warnings = write_results(study(90), tmp_path, ["location_probability", "margin"])["warnings"]
    (copy,) = tmp_path.glob("*.edited-*")
    assert copy.read_text() == "my own style"
    assert "location_probability.qml may have been edited" in warnings[-1]


def test_an_earlier_result_may_be_deleted_during_a_run(tmp_path):
    write_results(study(80), tmp_path, ["margin"])

    def progress(stage, fraction):
        if stage == "Predicting":
            (tmp_path / "margin.qml").unlink(missing_ok=True)

    write_results(study(90), tmp_path, ["margin"], progress=progress)
    assert (tmp_path / "margin.qml").exists()


def test_an_edited_comparison_is_copied_aside_too(tmp_path):
    before, after, change = (tmp_path / name for name in ("before", "after", "change"))
    for folder, percent in ((before, 80), (after, 99)):
        write_results(study(percent), folder, ["location_probability"])
    compare_results(before, after, change)
    (change / "difference.qml").write_text("my own style")
    assert "had been edited" in compare_results(before, after, change)["warnings"][-1]
    assert [path.read_text() for path in change.glob("*.edited-*")] == ["my own style"]
