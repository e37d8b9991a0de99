"""Every release must pass these for every stored one. Mend the code, and never what is stored."""

import json
import runpy
import shutil

import numpy as np
import promises
import pytest

import fieldcast

pytestmark = pytest.mark.filterwarnings("ignore::fieldcast.StudyWarning")

# Each release is within 0.2 dB RMS of exact terrain profiles (docs/validation.md).
APART_DB = 0.4
# The settings that undo the corrections which CHANGELOG.md lists since each release.
AS_RELEASED = {
    "0.1.0": {
        "service": {"rules": "0.1"},
        "model": {
            "mast_correlation": False,
            "overload": "step",
            "aiming": "strongest",
            "cause": "highest-margin",
        },
    }
}


@pytest.fixture(scope="module", params=promises.RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def rerun(release, tmp_path_factory):
    """Return a copy of the study's folder in which its commands were run, and what they gave."""
    folder = shutil.copytree(release / "study", tmp_path_factory.mktemp("release") / "study")
    return folder, promises.outputs(folder)


@pytest.fixture
def stored(release, tmp_path):
    shutil.unpack_archive(release / "results.zip", tmp_path / "stored")
    return tmp_path / "stored"


def read(path):
    return json.loads(path.read_bytes())


def test_some_release_is_stored():
    assert promises.RELEASES  # or all the others here would be skipped


def test_names_commands_flags_and_study_keys_are_kept(release):
    assert promises.broken(read(release / "promises.json")["surface"], promises.surface()) == []


def test_commands_give_the_same_files_keys_and_columns(release, rerun):
    assert promises.broken(read(release / "promises.json")["outputs"], rerun[1]) == []


def test_the_program_runs(release, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(release / "study", tmp_path / "study"))
    assert runpy.run_path("program.py")["written"]["files"]


def test_the_study_gives_about_the_stored_result(release, stored, tmp_path):
    study = fieldcast.load_study(release / "study/study.toml").replace(**AS_RELEASED[release.name])
    fieldcast.run(study, tmp_path / "again")
    folders = stored, tmp_path / "again"
    then, now = map(fieldcast.open_result, folders)
    assert then.rio.crs == now.rio.crs and then.rio.transform() == now.rio.transform()
    for name in ("field_strength", "margin", "usable_field"):
        assert np.sqrt(((now[name] - then[name]) ** 2).mean()) < APART_DB, name
    assert abs(now.location_probability - then.location_probability).mean() < 1
    for name in ("best_server", "worst_interferer", "limiting_factor"):
        assert (now[name] == then[name]).mean() > 0.95, name
        meanings = then[name].attrs["categories"]
        assert now[name].attrs["categories"][: len(meanings)] == meanings
    then, now = (read(folder / "summary.json") for folder in folders)
    for measure in ("area_km2", "land_area_km2", "population"):
        assert now[measure] == pytest.approx(then[measure], rel=0.03), measure


def test_the_folder_opens_whole(stored):
    result, summary = fieldcast.open_result(stored), read(stored / "summary.json")
    assert set(result) >= {
        *("location_probability", "field_strength", "margin", "usable_field"),
        *("best_server", "worst_interferer", "limiting_factor"),
    }
    assert result.attrs["title"] == summary["name"]
    assert result.attrs["thresholds_percent"] == summary["thresholds_percent"]
    assert list(result.rio.bounds()) == summary["grid"]["bounds"]
    served_km2 = (result.location_probability >= 95).sum() * result.rio.resolution()[0] ** 2 / 1e6
    assert served_km2 == pytest.approx(summary["area_km2"]["95"], rel=0.002)  # UTM's scale


def test_the_folder_compares_with_a_new_one(release, stored, tmp_path):
    # The new folder has no people, sea or regions, so they must come from the stored one.
    summary = read(stored / "summary.json")
    study = fieldcast.load_study(release / "study/study.toml")
    jammed = study.replace_transmitter("Voisin", erp_kw=10_000, polarization="H")
    jammed = jammed.replace_transmitter("Relay", erp_kw=1e-9)
    fieldcast.run(jammed, tmp_path / "new", only="location_probability,best_server")
    files = set(stored.iterdir())
    change = fieldcast.compare(stored, tmp_path / "new", tmp_path / "change")
    assert set(stored.iterdir()) == files
    assert change["warnings"] == []
    assert change["total"]["population"] == summary["population"]["total"]
    assert change["total"]["land_area_km2"] < change["total"]["area_km2"]
    assert change["lost"]["area_km2"]["95"] > 0.9 * summary["area_km2"]["95"]
    assert [region["name"] for region in change["by_region"]] == ["West", "East"]


def test_a_run_replaces_the_folder_and_spares_the_users_files(release, stored):
    earlier = read(stored / "summary.json")["files"]
    (stored / "notes.txt").write_text("mine")
    with (stored / "margin.qml").open("a") as style:
        style.write("<!-- edited -->")
    study = fieldcast.load_study(release / "study/study.toml").replace(name="Later")
    written = fieldcast.run(study, stored)
    assert written["removed"] == [] and set(written["files"]) >= set(earlier)
    others = {path.name for path in stored.glob("[!.]*")} - set(written["files"])
    assert others == {"notes.txt", "margin.edited-1.qml"}
    assert fieldcast.open_result(stored).attrs["title"] == "Later"


def test_a_promise_is_broken_by_a_loss_or_a_new_need_and_not_by_an_addition():
    def entry(offers, needs=()):
        return {"offers": offers, "needs": needs}

    promised = {"f": entry(["a=", "b="], ["a"])}
    assert promises.broken(promised, {"f": entry(["a=", "b=", "c="]), "g": entry([])}) == []
    assert promises.broken(promised, {"g": entry([])}) == ["f is gone"]
    changed = {"f": entry(["a=", "c="], ["a", "c"])}
    assert promises.broken(promised, changed) == ["f has lost: b=", "f now needs c"]
