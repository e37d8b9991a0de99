"""What a new user types first, mistakes included."""

import json

import pytest
import typer
from typer.testing import CliRunner

import fieldcast
import worlds
from fieldcast.cli import app
from fieldcast.engine import Findings, prepare
from fieldcast_base.errors import InputError
from worlds import ROOT, SAMPLE

FLAT = """
transmitters = [{name = "A", lon = -70.5, lat = -33.5, height_m = 99, erp_kw = 1, channel = 30}]
service.system = "DVB-T"
"""


def invoke(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


@pytest.fixture
def flat(tmp_path):
    (tmp_path / "study.toml").write_text(FLAT)
    return tmp_path


def test_the_sample_is_copied_with_every_file_that_it_reads(tmp_path):
    invoke("init", "--sample", tmp_path / "new")
    copied = sorted((tmp_path / "new").iterdir())
    study = fieldcast.load_study(tmp_path / "new/study.toml")
    assert {*study.input_files, *study.terrain.dem, study.statistics.population} <= set(copied)
    assert [path.read_bytes() == (SAMPLE / path.name).read_bytes() for path in copied] == [True] * 4


def test_the_sample_is_not_mixed_with_a_users_files(tmp_path):
    (tmp_path / "villages.csv").write_text("mine")
    with pytest.raises(InputError, match=r"villages\.csv exists already; nothing was written"):
        invoke("init", "--sample", tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [
        ("villages.csv", "mine")
    ]


def test_schema_prints_the_published_schema():
    published = (ROOT / "docs/study.schema.json").read_text("utf-8")
    assert json.loads(invoke("schema").stdout) == json.loads(published)


@pytest.mark.parametrize(
    "typed", [("-70.25", "-33.75"), ("-70,25", "-33,75"), ("70°15'W", "33°45'00\"S")]
)
def test_point_reads_coordinates_as_a_list_does(flat, typed):
    found = json.loads(invoke("point", flat, *typed, "--json").stdout)
    assert (found["lon"], found["lat"]) == (-70.25, -33.75)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["33°45'S", "70°15'W"], "give the longitude first"),
        (["Santiago"], "LON is 'Santiago'; allowed: degrees"),
        (["-70", "nan"], "LAT is 'nan'"),
        (["-70"], "give either LON LAT"),
        (["-70", "-33", "--places", "a.csv"], "give either LON LAT"),
        (["--place", "a.csv"], "there is no option --place"),
        (["--places", "a.csv", "--plot", "a.png"], "--plot draws one place"),
    ],
)
def test_point_says_what_it_takes(flat, words, message):
    with pytest.raises(InputError, match=message):
        invoke("point", flat, *words)


def test_a_list_given_as_a_study_gets_the_next_step():
    with pytest.raises(InputError, match=r'not a study.*transmitters = "sites\.xlsx"'):
        invoke("run", "sites.xlsx", "-o", "out")


def test_bounds_in_degrees_under_a_projected_crs_are_named():
    grid = {"crs": "EPSG:32632", "bounds": (9.5, 49.5, 10.5, 50.5)}
    with pytest.raises(InputError, match="looks like degrees"):
        prepare(worlds.study([worlds.site()], grid))
    assert prepare(worlds.study([worlds.site()], worlds.square(0.05, 10))).grid.width == 10


def test_unverified_defaults_are_named_by_keys_that_end_the_warning():
    sfn = [worlds.site("A"), worlds.site("B", worlds.away(5, 0))]
    (warning,) = prepare(worlds.study(sfn)).warnings(Findings())
    assert warning.endswith(": service.echo_limit_us, model.fft_window")
    stated = worlds.study(sfn, model={"fft_window": "best-ci"}, echo_limit_us=260)
    assert prepare(stated).warnings(Findings()) == []


def test_help_is_complete_and_no_summary_is_cut_short():
    groups = [typer.main.get_command(app)]
    for group in groups:
        for command in group.commands.values():
            assert not command.get_short_help_str(60).endswith("..."), command.name
            assert [p.name for p in command.params if not p.help] == [], command.name
            groups += [command] if hasattr(command, "commands") else []
    assert "--time-budget-s" in invoke("plan", "delays", "-h").stdout
