"""A damaged folder gives the undamaged result, or is refused. The damage is seeded."""

import contextlib
import json
import os
import random
import shutil
import sqlite3
from pathlib import Path

import geopandas
import pytest
import shapely
import xarray
from synthetic_job import SyntheticJob, make_grid

from fieldcast.export import open_result, write_results
from fieldcast.export.comparison import compare_results
from fieldcast_base.errors import InputError

ROUNDS = int(os.environ.get("FIELDCAST_FUZZ_ROUNDS", 1))
RELEASE = Path(__file__).parents[1] / "release/0.1.0/results.zip"
SOME = ["location_probability", "best_server", "summary"]
ODD_VALUES = [None, True, -1, 1e400, "", "x" * 300, "\0", "\udce9", "../x", [], [[]], {}, {"": []}]


def small_job():
    return SyntheticJob(make_grid(24, 18))


def damaged(data, rng):
    """Return bytes as a failing disk, a broken copy or a careless edit would leave them."""
    at, size = rng.randrange(len(data)), rng.choice([1, 1, 4, 64, 4096])
    changed = bytes([data[at] ^ 1 << rng.randrange(8)])
    return rng.choice(
        [
            data[:at] + changed + data[at + 1 :],
            data[:at] + bytes(len(data[at : at + size])) + data[at + size :],
            data[:at] + rng.randbytes(size) + data[at + size :],
            data[:at] + data[at + size :],
            data[:at],
        ]
    )


def with_odd_value(value, rng):
    if not (isinstance(value, dict | list) and value) or rng.random() < 0.15:
        return rng.choice(ODD_VALUES)
    key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    value[key] = with_odd_value(value[key], rng)
    return value


@contextlib.contextmanager
def holding(path, data):
    whole = path.read_bytes()
    path.write_bytes(data)
    yield
    path.write_bytes(whole)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """A result of several blocks, with an overview."""
    folder = tmp_path_factory.mktemp("whole")
    write_results(SyntheticJob(make_grid(300, 40)), folder, SOME)
    return folder


@pytest.fixture
def copy(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "copy")


@pytest.mark.parametrize("has_record", [True, False])
def test_zeros_anywhere_in_a_raster_are_refused(whole, copy, tmp_path, has_record):
    if not has_record:
        (copy / ".fieldcast.json").unlink()
    path = copy / "location_probability.tif"
    data = path.read_bytes()
    for at in range(0, len(data) - 4096, len(data) // 10):
        with holding(path, data[:at] + bytes(4096) + data[at + 4096 :]):
            for use in (open_result, lambda bad: compare_results(whole, bad, tmp_path / "change")):
                with pytest.raises(InputError, match=r"location_probability\.tif: .* damaged"):
                    use(copy)
    assert not (tmp_path / "change").exists()


def test_running_again_mends_a_damaged_result_as_advised(whole, copy):
    (copy / "best_server.tif").write_bytes(b"")
    with pytest.raises(InputError, match="run the study into this folder again"):
        open_result(copy)
    write_results(SyntheticJob(make_grid(300, 40)), copy, SOME)
    xarray.testing.assert_identical(open_result(copy), open_result(whole))


def test_what_a_gis_leaves_beside_a_raster_changes_nothing(whole, copy):
    moved = "<PAMDataset><GeoTransform>0, 1, 0, 0, 0, -1</GeoTransform></PAMDataset>"
    (copy / "location_probability.tif.aux.xml").write_text(moved)
    (copy / "location_probability.tif.ovr").write_text("half written")
    xarray.testing.assert_identical(open_result(copy), open_result(whole))


def test_any_change_to_a_raster_is_refused(copy):
    rng = random.Random(1)
    for _ in range(40 * ROUNDS):
        path = rng.choice(sorted(copy.glob("*.tif")))
        if (data := damaged(path.read_bytes(), rng)) != path.read_bytes():
            with holding(path, data), pytest.raises(InputError):
                open_result(copy)


def test_a_folder_with_no_digests_gives_the_same_maps_or_is_refused(tmp_path):
    shutil.unpack_archive(RELEASE, tmp_path)
    for path in sorted(tmp_path.glob("*.tif")):
        if path.stem not in ("location_probability", "best_server", "worst_interferer"):
            path.unlink()  # for speed
    expected, rng, refused = open_result(tmp_path), random.Random(2), 0
    for _ in range(50 * ROUNDS):
        path = rng.choice(sorted(tmp_path.glob("*.tif")))
        with holding(path, damaged(path.read_bytes(), rng)):
            try:
                found = open_result(tmp_path)
            except InputError:
                refused += 1
            else:
                xarray.testing.assert_identical(found, expected)
    assert refused > 25 * ROUNDS


def test_a_damaged_record_gives_the_same_maps_or_is_refused(tmp_path):
    write_results(small_job(), tmp_path / "whole", SOME)
    expected, rng = open_result(tmp_path / "whole"), random.Random(3)
    for number in range(16 * ROUNDS):
        folder = shutil.copytree(tmp_path / "whole", tmp_path / str(number))
        (folder / "notes.txt").write_text("mine")
        path = folder / rng.choice([".fieldcast.json", "summary.json"])
        odd = json.dumps(with_odd_value(json.loads(path.read_bytes()), rng)).encode()
        path.write_bytes(rng.choice([odd, odd, damaged(path.read_bytes(), rng), b"[" * 10**5]))
        if path.name == "summary.json":
            (folder / ".fieldcast.json").unlink()
        with contextlib.suppress(InputError):
            xarray.testing.assert_identical(open_result(folder), expected)
        with contextlib.suppress(InputError):
            write_results(small_job(), folder, ["margin"])
        assert (folder / "notes.txt").read_text() == "mine"
        shutil.rmtree(folder)


def test_damaged_tiles_are_computed_again(tmp_path):
    def interrupt(stage, fraction):
        if stage.startswith("Writing"):
            raise KeyboardInterrupt

    only = ["location_probability"]
    with pytest.raises(KeyboardInterrupt):
        write_results(small_job(), tmp_path / "stopped", only, tile_px=8, progress=interrupt)
    rng, resumed_px = random.Random(4), set()
    for number in range(15 * ROUNDS):
        folder = shutil.copytree(tmp_path / "stopped", tmp_path / str(number))
        path = rng.choice(sorted((folder / ".fieldcast-work/tiles").iterdir()))
        data = path.read_bytes()
        renamed = data.replace(*rng.choice([(b'"crc"', b'"crb"'), (b"[8, 8", b"[8, 99")]), 1)
        path.write_bytes(rng.choice([renamed, damaged(data, rng), damaged(data, rng)]))
        job = small_job()
        resumed_px.add(write_results(job, folder, only)["resumed_px"])
        assert (open_result(folder)[only[0]] == job.layers[only[0]]).all()
        shutil.rmtree(folder)
    assert len(resumed_px) > 2  # only the damaged ones


@pytest.mark.parametrize("name", ["margin.tif", "summary.json", "notes.txt"])
@pytest.mark.parametrize("folders", [(), ("new", "previous")])
def test_a_damaged_record_of_moving_files_moves_nothing(copy, name, folders):
    (copy / "notes.txt").write_text("mine")
    before = {path: path.read_bytes() for path in copy.iterdir()}
    work = copy / ".fieldcast-work"
    for folder in ("", *folders):
        (work / folder).mkdir()
    (work / "moving.json").write_text(json.dumps([name]))
    with pytest.raises(InputError, match=r"fieldcast-work: .* is damaged\. Delete this"):
        write_results(small_job(), copy, SOME)
    shutil.rmtree(work)
    assert {path: path.read_bytes() for path in copy.iterdir()} == before
    assert write_results(small_job(), copy, SOME)["area_km2"]


@pytest.fixture(scope="module")
def with_regions(tmp_path_factory):
    folder = tmp_path_factory.mktemp("regions")
    west = shapely.box(660_000, 4_898_200, 661_200, 4_900_000)
    geopandas.GeoDataFrame({"name": ["West"]}, geometry=[west], crs=32631).to_file(
        folder / "regions.gpkg"
    )
    job = SyntheticJob(make_grid(24, 18), regions=folder / "regions.gpkg")
    write_results(job, folder / "out", ["location_probability", "coverage"])
    return folder / "out"


def test_regions_that_were_edited_in_a_gis_are_used_with_a_warning(with_regions, tmp_path):
    copy = shutil.copytree(with_regions, tmp_path / "copy")
    with contextlib.closing(sqlite3.connect(copy / "coverage.gpkg")) as gis:
        triggers = gis.execute("select name from sqlite_master where type = 'trigger'").fetchall()
        for (trigger,) in triggers:  # they need GDAL's functions
            gis.execute(f"drop trigger {trigger}")
        gis.executescript("update regions set name = 'Ouest'")
    change = compare_results(with_regions, copy, tmp_path / "change")
    assert [region["name"] for region in change["by_region"]] == ["Ouest"]
    assert "coverage.gpkg was changed after its run" in change["warnings"][0]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # GDAL's remarks on what it reads
def test_a_damaged_geopackage_is_refused_or_named(with_regions, tmp_path):
    copy, rng = shutil.copytree(with_regions, tmp_path / "copy"), random.Random(5)
    path = copy / "coverage.gpkg"
    expected = compare_results(with_regions, copy, tmp_path / "change")
    for _ in range(4 * ROUNDS):
        with holding(path, damaged(path.read_bytes(), rng)), contextlib.suppress(InputError):
            found = compare_results(with_regions, copy, tmp_path / "change")
            assert found == expected or "was changed" in found["warnings"][0]
