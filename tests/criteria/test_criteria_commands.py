"""The `fieldcast criteria` commands."""

import json
import re

import pytest
from typer.testing import CliRunner

from fieldcast.cli.criteria import app
from fieldcast_base.errors import InputError


def run(line, *more):
    return CliRunner().invoke(app, [*line.split(), *more], catch_exceptions=False)


def answer(line, *more):
    return json.loads(run(line, *more, "--json").stdout)


@pytest.mark.parametrize(
    ("flags", "expected_db", "table"),
    [
        ("DVB-T --unwanted DVB-T", 20, "Table 15"),
        ("DVB-T --unwanted DVB-T --modulation 16QAM --code-rate 1/2 --bandwidth-mhz 7", 11, "15"),
        ("DVB-T --unwanted DVB-T --channel-model gauss --offset-mhz -16", -43, "Table 17"),
        (
            "DVB-T --unwanted LTE-BS --channel-model gauss --offset-mhz 10 --set tuner=can",
            -33,
            "36",
        ),
        ("G/PAL --unwanted DVB-T --interference continuous", 40, "Table 39"),
        ("ATSC --unwanted ATSC --offset-mhz 6 --wanted-dbm -28", -20, "Table 4"),
        ("ATSC --unwanted ATSC --snr-db 16", 23, "Table 3"),
        ("T-DAB --unwanted DVB-T --unwanted-bandwidth-mhz 7", 9, "Table A.3.3-14"),
    ],
)
def test_protection(flags, expected_db, table):
    found = answer(f"protection --wanted {flags}")
    assert found["protection_ratio_db"] == expected_db
    assert table in found["source"]


def test_protection_from_a_file(tmp_path):
    path = tmp_path / "mine.csv"
    path.write_text("unwanted,offset_mhz,protection_ratio_db\nDVB-T2,0,21.5\n")
    found = answer("protection --wanted DVB-T --unwanted DVB-T2 --protection-ratios", str(path))
    assert (found["protection_ratio_db"], found["source"]) == (21.5, "mine.csv, row 2")


def test_min_field():
    line = "min-field --system DVB-T --frequency-mhz 500 --cn-db 20 --preset handbook-2002"
    found = answer(f"{line} --reception portable-outdoor --locations 70")
    # DTTB Handbook Table 5.7
    assert (found["e_min_dbuvm"], found["e_med_dbuvm"]) == pytest.approx((51, 66), abs=0.5)
    assert "Handbook" in found["source"]
    text = run(line).stdout
    for term in ("noise", "gain", "feeder", "man_made", "height", "entry", "location_correction"):
        assert term in text


def test_an_unverified_value_is_announced_apart_from_the_json():
    result = run("min-field --system G/PAL --frequency-mhz 500 --json")
    assert json.loads(result.stdout)["e_med_dbuvm"] == 65
    assert "unverified value; min_field_dbuvm overrides it" in result.stderr


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("protection --wanted DVB-T2 --unwanted DVB-T", "an assumption; protection_ratio_db"),
        ("protection --wanted DVB-T --unwanted DVB-T --reception mobile", "4.6 dB under the C/N"),
        ("min-field --system DVB-T2 --frequency-mhz 500 --reception mobile", "assumption; cn_db"),
        ("min-field --system T-DMB --frequency-mhz 200", "no margin for fading"),
    ],
)
def test_an_assumption_is_announced(line, warning):
    assert warning in " ".join(run(line).stderr.split())


def test_systems():
    listed = {item["name"]: item for item in answer("systems")}
    assert listed["ISDB-Tmm"]["choices"]["segments"] == ["1", "3", "13"]
    assert not listed["LTE-UE"]["wanted"]
    assert re.search(r"LTE-BS +interfering", run("systems").stdout)
    assert re.search(r"guard_us +112\.00", run("systems dvbt --set guard_interval=1/8").stdout)
    assert answer("systems DTMB")["values"]["useful_us"]["value"] == 500


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("protection --wanted DVB-X --unwanted CW", "--wanted is 'DVB-X'; did you mean"),
        ("protection --wanted DVB-T --unwanted WiFi", "unwanted system is 'WiFi'"),
        ("protection --wanted DVB-T --unwanted CW --code-rate 9", "--code-rate is '9'; allowed"),
        ("protection --wanted DVB-T --unwanted other", "protection_ratio_db"),
        ("protection --wanted DVB-T --unwanted CW --offset-mhz 600", "beyond the last one"),
        (
            "protection --wanted DVB-T --unwanted CW --offset-mhz 200 --frequency-mhz 200",
            "its band",
        ),
        ("protection --wanted DVB-T --unwanted CW --offset-mhz nan", "offset is nan"),
        ("protection --wanted DVB-T --unwanted CW --interference x", "tropospheric, continuous"),
        ("min-field --system DVB-T --frequency-mhz 0", "is 0; allowed: 30 to 4000"),
        ("min-field --system DVB-T --frequency-mhz 500 --locations 100", "is 100; allowed"),
        ("min-field --system DVB-T --frequency-mhz 500 --cn-db 500", "--cn-db is 500; allowed"),
        ("min-field --system DTMB --frequency-mhz 500 --reception mobile", "give --cn-db"),
        ("systems DVB-T --set fft", "allowed: KEY=VALUE"),
        ("systems DVB-T --set ftt=2k", "did you mean 'fft'"),
        ("systems DVB-T --set fft=3k", "--set fft is '3k'; allowed: 2k, 8k"),
    ],
)
def test_bad_input_is_worded_as_the_command_line_spells_it(line, message):
    with pytest.raises(InputError, match=message):
        run(line)
