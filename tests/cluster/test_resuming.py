"""An interrupted run leaves no map, and the next one carries on from its tiles."""

import hashlib
import json
import os
import signal
import subprocess
import sys
import zipfile

import pytest
from small_study import ONLY, PIXELS, assert_same_results, write_dem, write_study

from fieldcast import InputError, load_study
from fieldcast.cli.run import run as run_command
from fieldcast.engine import Job, prepare
from fieldcast.engine import job as job_module
from fieldcast.export import write_results
from worlds import write_raster

# The real command, which sends itself a signal as soon as some function has run so many times.
SIGNALLED = """
import itertools, os, pkgutil, signal, sys
from fieldcast.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
owner, name, count, number = sys.argv[1:5]
del sys.argv[1:5]
owner, calls = pkgutil.resolve_name(owner), itertools.count(1)
original = getattr(owner, name)
def signalling(*arguments):
    original(*arguments)
    assert "dask" not in sys.modules
    if next(calls) == int(count):
        os.kill(os.getpid(), int(number))
setattr(owner, name, signalling)
main()
"""
SAVING_A_TILE = ("fieldcast.export.storage.checkpoint:Checkpoint", "save")
WRITING_A_FILE = ("fieldcast.export.results", "write_product")
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals")


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path)


def run(study, name="out", only=ONLY, **options):
    return write_results(prepare(load_study(study)), study.parent / name, only, **options)


def run_until_signal(study, where, count, signal_name):
    arguments = [*where, count, getattr(signal, signal_name).value, "run", study, "-o", "out"]
    arguments += ["--only", ",".join(ONLY), "--tile-px", 16, "--threads", 1]
    command = [sys.executable, "-c", SIGNALLED, *map(str, arguments)]
    return subprocess.run(command, cwd=study.parent, capture_output=True, text=True, timeout=280)


def interrupt(study, after=0.5):
    """Stop a run as Ctrl-C would, when this share of its 16-pixel tiles is done."""

    def progress(stage, fraction):
        if stage in ("Predicting", "Resuming") and fraction >= after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(study, tile_px=16, progress=progress)


def assert_as_uninterrupted(study):
    run(study, "fresh")
    assert_same_results(study.parent / "out", study.parent / "fresh")
    assert [path.name for path in (study.parent / "out").glob(".*")] == [".fieldcast.json"]


def test_a_p1812_run_is_resumed(study):
    study.write_text(study.read_text() + '[model]\npropagation = "p1812"\n')
    interrupt(study)
    assert run(study, tile_px=21)["resumed_px"] > 0
    assert_as_uninterrupted(study)


@posix_only
@pytest.mark.parametrize(("signal_name", "status"), [("SIGKILL", -9), ("SIGINT", 130)])
@pytest.mark.slow
def test_a_stopped_process_is_resumed_with_other_tiles(study, signal_name, status, capsys):
    stopped = run_until_signal(study, SAVING_A_TILE, 4, signal_name)
    assert stopped.returncode == status, stopped.stderr
    assert "Traceback" not in stopped.stderr
    assert ("The same command resumes" in stopped.stderr) == (signal_name == "SIGINT")
    assert not list((study.parent / "out").glob("[!.]*"))
    run_command(study, study.parent / "out", ONLY, threads=2, tile_px=21)
    assert "Resumed an interrupted run: 1,024 of 1,920 pixels" in capsys.readouterr().out
    assert_as_uninterrupted(study)  # the count of paths too, so no pixel was computed twice


@posix_only
@pytest.mark.slow
def test_a_process_killed_while_writing_is_resumed_without_the_terrain(study, monkeypatch):
    assert run_until_signal(study, WRITING_A_FILE, 3, "SIGKILL").returncode == -9
    assert not list((study.parent / "out").glob("[!.]*"))
    with monkeypatch.context() as patch:
        patch.delattr(Job, "tile_maker")
        assert run(study)["resumed_px"] == PIXELS
    assert_as_uninterrupted(study)


@pytest.mark.parametrize("change", ["study", "list", "terrain", "terrain, same date", "version"])
def test_after_any_change_no_tile_is_reused(study, change, monkeypatch):
    interrupt(study)
    sites, dem = study.with_name("sites.csv"), study.with_name("dem.tif")
    before = dem.stat()
    if change == "study":
        study.write_text(study.read_text() + "sigma_db = 6\n")
    elif change == "list":
        sites.write_text(sites.read_text().replace(",80,", ",90,"))
    elif change == "version":
        monkeypatch.setattr(job_module, "__version__", "99.0")
    else:
        write_dem(study.parent, raised_m=60)
        assert dem.stat().st_size == before.st_size
    if change == "terrain, same date":
        os.utime(dem, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert run(study)["resumed_px"] == 0
    assert_as_uninterrupted(study)


def write_behind_vrts(folder, value):
    """Write a raster of one value, which outer.vrt reaches through inner.vrt."""
    write_raster(folder / "source.tif", lambda lon, lat: value, (9.6, 49.7, 10.4, 50.3), (60, 80))
    for name, source in (("inner.vrt", "source.tif"), ("outer.vrt", "inner.vrt")):
        if not (folder / name).exists():
            (folder / name).write_text(
                '<VRTDataset rasterXSize="80" rasterYSize="60"><SRS>EPSG:4326</SRS>'
                "<GeoTransform>9.6, 0.01, 0, 50.3, 0, -0.01</GeoTransform>"
                '<VRTRasterBand dataType="Float32" band="1"><SimpleSource>'
                f'<SourceFilename relativeToVRT="1">{source}</SourceFilename>'
                "</SimpleSource></VRTRasterBand></VRTDataset>"
            )


@pytest.mark.parametrize(
    ("keys", "values"),
    [
        ('dem = "outer.vrt"', (100, 200)),
        ('dem = "dem.tif"\nsea = "outer.vrt"', (0, 1)),
        ('dem = "dem.tif"\nland_cover = "outer.vrt"\nland_cover_classes = "worldcover"', (30, 50)),
    ],
)
def test_a_change_behind_a_vrt_is_noticed(study, keys, values):
    study.write_text(study.read_text().replace('dem = "dem.tif"', keys))
    write_behind_vrts(study.parent, values[0])
    interrupt(study)
    write_behind_vrts(study.parent, values[1])
    assert run(study)["resumed_px"] == 0


def test_a_new_archive_behind_a_vrt_is_noticed(study):
    def write_zipped(height_m):
        write_behind_vrts(folder, height_m)
        with zipfile.ZipFile(folder / "tiles.zip", "w") as archive:
            archive.write(folder / "source.tif", "source.tif")

    folder, inner = study.parent, study.with_name("inner.vrt")
    write_zipped(100)
    member = f'"0">/vsizip/{folder.as_posix()}/tiles.zip/source.tif'
    inner.write_text(inner.read_text().replace('"1">source.tif', member))
    study.write_text(study.read_text().replace("dem.tif", "inner.vrt"))
    interrupt(study)
    write_zipped(200)
    assert run(study)["resumed_px"] == 0


def test_figures_go_when_the_population_behind_a_vrt_changes(study):
    study.write_text(study.read_text() + '[statistics]\npopulation = "outer.vrt"\n')
    write_behind_vrts(study.parent, 10)
    run(study, only=["margin", "summary"])
    assert run(study, only=["margin"])["removed"] == []
    write_behind_vrts(study.parent, 20)
    assert run(study, only=["margin"])["removed"] == ["summary.json"]


def test_the_summary_hashes_the_list_that_was_run(study):
    sites = study.with_name("sites.csv")
    was = hashlib.sha256(sites.read_bytes()).hexdigest()

    def progress(stage, fraction):
        if stage == "Predicting":
            sites.write_text("the planner's next idea")

    run(study, progress=progress)
    summary = json.loads((study.parent / "out/summary.json").read_bytes())
    assert {"path": "sites.csv", "sha256": was} in summary["inputs"]


def test_a_pattern_that_changes_during_a_run_is_refused(study):
    pattern = study.with_name("beam.csv")
    pattern.write_text("azimuth_deg,attenuation_db\n0,0\n120,10\n240,10\n")
    job = prepare(load_study(study).replace_transmitter("West", pattern=pattern))

    def progress(stage, fraction):
        if stage == "Predicting" and fraction == 1:
            pattern.write_text("azimuth_deg,attenuation_db\n0,0\n120,3\n240,3\n")

    with pytest.raises(InputError, match=r"beam\.csv changed during the run"):
        write_results(job, study.parent / "out", ONLY, progress=progress)


def test_terrain_that_changes_during_a_run_is_refused(study):
    def progress(stage, fraction):
        if stage == "Predicting" and fraction == 1:
            write_dem(study.parent, raised_m=60)

    with pytest.raises(InputError, match=r"dem\.tif changed during the run"):
        run(study, progress=progress)
    assert not (study.parent / "out").exists()


def test_what_a_power_cut_damaged_is_computed_again(study):
    interrupt(study)  # after four tiles
    tiles = study.parent / "out/.fieldcast-work/tiles"
    (record,) = tiles.glob("*.jsonl")
    record.write_bytes(record.read_bytes()[:-9])
    with (tiles / "margin.raw").open("r+b") as file:
        file.write(bytes(4))
    interrupt(study, after=0.6)  # three more
    assert run(study, tile_px=40)["resumed_px"] == 5 * 16 * 16
    assert_as_uninterrupted(study)


def test_a_refused_run_spares_the_tiles_and_fewer_outputs_reuse_them(study):
    interrupt(study)
    (study.parent / "out/margin.tif").touch()
    with pytest.raises(InputError, match="is in the way"):
        run(study)
    assert run(study, only=["best_server"])["resumed_px"] == 4 * 16 * 16
