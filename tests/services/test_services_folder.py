"""The folders of all the services change together, or not at all."""

import itertools
import json
import os
from pathlib import Path

import pytest
import xarray
from services_study import SERVICES, contents, write_study

import fieldcast
from fieldcast.export.storage.folder import Folder

pytestmark = pytest.mark.filterwarnings("ignore::fieldcast.StudyWarning")
ONLY = "location_probability,services_received"
OTHERS = {"a-roof": {"network": "A", "cn_db": 30}, "new": {"network": "B"}}


@pytest.fixture
def out(tmp_path):
    fieldcast.run(write_study(tmp_path), tmp_path / "out", only=ONLY)
    return tmp_path / "out"


def test_an_interrupted_run_is_resumed_with_other_tiles(tmp_path):
    def interrupt(stage, fraction):
        if stage == "Predicting" and fraction > 0.4:
            raise KeyboardInterrupt

    study, only = write_study(tmp_path), "margin,summary"
    with pytest.raises(KeyboardInterrupt):
        fieldcast.run(study, tmp_path / "out", only=only, tile_px=16, progress=interrupt)
    assert contents(tmp_path / "out") == {}
    assert 0 < fieldcast.run(study, tmp_path / "out", only=only, tile_px=21)["resumed_px"] < 48 * 40
    fieldcast.run(study, tmp_path / "fresh", only=only)
    assert contents(tmp_path / "out") == contents(tmp_path / "fresh")


@pytest.mark.parametrize("is_killed", [False, True])
@pytest.mark.parametrize("failing", [3, 9, 15, 20])
def test_a_failure_while_files_are_moved_in_loses_nothing(out, failing, is_killed, monkeypatch):
    earlier, moves, replace = contents(out), itertools.count(1), Path.replace

    def fail(path, target):
        ends = (path, Path(target))
        if any(out in (p.parent, p.parents[2]) for p in ends) and next(moves) == failing:
            raise PermissionError(13, "in use")
        return replace(path, target)

    def stop(stage, fraction):
        raise KeyboardInterrupt

    study = write_study(out.parent, OTHERS)
    with monkeypatch.context() as patch, pytest.raises(fieldcast.InputError, match="in use"):
        patch.setattr(Path, "replace", fail)
        if is_killed:
            patch.setattr(Folder, "_roll_back", lambda folder: None)
        fieldcast.run(study, out, only=ONLY)
    if is_killed:  # the next run puts things back before it does anything else
        assert contents(out) != earlier
        with pytest.raises(KeyboardInterrupt):
            fieldcast.run(study, out, only=ONLY, progress=stop)
    assert contents(out) == earlier


def test_other_services_replace_the_earlier_ones_and_spare_the_user_s_work(out):
    (out / "services/a-indoor/notes.txt").write_text("mine")
    (out / "services/a-roof/location_probability.qml").write_text("my style")
    fieldcast.run(write_study(out.parent, OTHERS), out, only=ONLY)
    assert fieldcast.open_result(out).service.values.tolist() == list(OTHERS)
    fieldcast.run(write_study(out.parent, {}, network="A"), out, only="margin")
    files = {name: content for name, content in contents(out).items() if content}
    assert {name: content for name, content in files.items() if "/" in name} == {
        "services/a-indoor/notes.txt": b"mine",
        "services/a-roof/location_probability.edited-1.qml": b"my style",
    }
    assert sorted(os.listdir(out / "services")) == ["a-indoor", "a-roof"]  # noqa: PTH208
    assert "service" not in fieldcast.open_result(out).dims


def test_more_outputs_of_the_same_study_are_added(out):
    earlier = fieldcast.open_result(out)
    assert fieldcast.run(out.parent / "study.toml", out, only="margin")["removed"] == []
    xarray.testing.assert_identical(fieldcast.open_result(out).drop_vars("margin"), earlier)
    record = json.loads((out / "services/a-roof/.fieldcast.json").read_text())
    assert {"margin.tif", "location_probability.tif"} < record["sha256"].keys()
    assert earlier.service.values.tolist() == list(SERVICES)


@pytest.mark.parametrize("kind", ["file", "link"])
def test_nothing_is_written_over_a_file_or_through_a_link(out, tmp_path, kind):
    (elsewhere := tmp_path / "elsewhere").mkdir()
    if kind == "file":
        (out / "services/new").write_text("mine")
    elif os.name == "posix":
        (out / "services/new").symlink_to(elsewhere)
    else:
        pytest.skip("links need privileges")
    earlier = contents(out)
    with pytest.raises(fieldcast.InputError, match="new: it is in the way"):
        fieldcast.run(write_study(tmp_path, OTHERS), out, only=ONLY)
    assert contents(out) == earlier and contents(elsewhere) == {}
