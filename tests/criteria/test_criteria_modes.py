"""Systems, their modes, timing and bit rates, and the checks on a service."""

import math
import subprocess
import sys

import pytest

from fieldcast.criteria import Service, resolve
from fieldcast.criteria.lookup import choices, list_systems
from fieldcast.criteria.systems import canonical_system
from fieldcast_base.errors import InputError

WANTED = [item["name"] for item in list_systems() if item["wanted"]]


@pytest.mark.parametrize("system", WANTED)
def test_the_system_alone_is_enough(system):
    criteria = resolve(Service(system=system))
    frequency_mhz = {0.2: 98, 1.536: 200, 7: 200}.get(criteria.bandwidth_mhz, 600)
    receiver = criteria.receiver(frequency_mhz)
    assert 20 < receiver.min_field_dbuvm <= 70
    assert 5 < criteria.protection(frequency_mhz, None, frequency_mhz).ratio_db <= 45
    assert criteria.warnings == []
    assert len(receiver.warnings) == system.endswith("DMB")  # its C/N allows for no fading
    assert criteria.forms_sfn == (criteria.timing is not None)
    assert criteria.forms_sfn == (system not in ("ATSC", "FM") and "/" not in system)
    for value in (*criteria.values.values(), *receiver.terms.values()):
        assert value.source
        assert value.setting in (None, *Service.model_fields)


@pytest.mark.parametrize("system", [name for name in WANTED if "/" not in name] + ["G/PAL"])
def test_every_listed_choice_works_or_says_what_to_change(system):
    for key, names in choices(system).items():
        for name in names:
            try:
                criteria = resolve(Service(system=system, **{key: name}))
                receiver = criteria.receiver(98 if system == "FM" else 200)
            except InputError as error:
                assert "service." in str(error)
                continue
            assert math.isfinite(receiver.min_field_dbuvm + receiver.dbm_minus_dbuvm)
            if timing := criteria.timing:
                assert timing.guard_us <= timing.limit_us <= timing.useful_us + timing.guard_us


@pytest.mark.parametrize(
    ("typed", "proper"),
    [
        ("dvb t2", "DVB-T2"),
        ("ATSC 3.0", "ATSC3"),
        ("atsc-1.0", "ATSC"),
        ("PAL-G", "G/PAL"),
        ("l / secam", "L/SECAM"),
        ("lte bs", "LTE-BS"),
        ("DAB+", "T-DAB"),
    ],
)
def test_names_match_whatever_their_case_spaces_and_hyphens(typed, proper):
    assert canonical_system(typed) == proper


def test_an_unknown_system_gets_a_suggestion():
    with pytest.raises(InputError, match="is 'DTNB'; did you mean 'DTMB'"):
        canonical_system("DTNB")


def test_a_mode_left_out_is_the_reference_mode_and_says_so():
    values = resolve(Service(system="DVB-T", modulation="16 qam")).values
    assert (values["modulation"].value, values["modulation"].status) == ("16QAM", "setting")
    names = ("bandwidth_mhz", "code_rate", "fft", "guard_interval", "reception")
    assert [values[name].value for name in names] == [8, "2/3", "8k", "1/4", "fixed"]
    assert all("reference mode" in values[name].source for name in names)
    assert values["cn_db"].value == 14  # ITU-R BT.1368-10 Table 15
    assert values["echo_limit_us"].status == "unverified"


@pytest.mark.parametrize(
    ("system", "keys", "expected_us"),
    [
        ("DVB-T", {}, (896, 224, 261.33)),
        ("DVB-T", {"fft": "2K", "guard_interval": "1/32", "bandwidth_mhz": 7}, (256, 8, 74.67)),
        ("DVB-T", {"echo_limit_us": 298}, (896, 224, 298)),
        ("DVB-H", {"fft": "4k"}, (448, 112, 130.67)),
        ("DVB-T2", {}, (3584, 28, 133)),
        ("DVB-T2", {"guard_interval": "19/128"}, (3584, 532, 532)),
        ("ISDB-T", {}, (1008, 126, 336)),
        ("ISDB-T", {"fft": "mode 1", "bandwidth_mhz": 8}, (189, 23.625, 63)),
        ("DTMB", {"guard_interval": "PN945"}, (500, 125, 625)),
        ("ATSC3", {"guard_interval": 12}, (4740.74, 703.70, 703.70)),
        ("T-DAB", {}, (1000, 246.09, 1246.09)),
    ],
)
def test_timing(system, keys, expected_us):
    timing = resolve(Service(system=system, **keys)).timing
    found_us = (timing.useful_us, timing.guard_us, timing.limit_us)
    assert found_us == pytest.approx(expected_us, abs=0.005)


@pytest.mark.parametrize(
    ("system", "keys", "printed_mbps", "tolerance"),
    [
        ("DVB-T", {"guard_interval": "1/32", "fft": "2k"}, 24.13, 0.005),  # BT.1368-10 Table 54
        ("ISDB-T", {}, 18.255, 0.001),  # Handbook Part 1 Table 6.3
        ("ISDB-Tmm", {"segments": 1}, 8.113 / 13, 0.001),
        ("DTMB", {"code_rate": 0.8}, 32.486, 0.0005),  # BT.1368-10 Table 2
        ("DTMB", {"modulation": "4-QAM-NR"}, 5.414, 0.0005),
        ("AT-DMB", {"layer": "enhancement", "code_rate": "2/5"}, 0.448, 0),  # BT.2052-0 Table 1
        ("DVB-T2", {}, 40.2, 0.402),  # BT.2033-2 Table 1; an estimate, good to 1 %
    ],
)
def test_bit_rates(system, keys, printed_mbps, tolerance):
    found = resolve(Service(system=system, **keys)).values["bit_rate_mbps"]
    assert found.value == pytest.approx(printed_mbps, abs=tolerance)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"modulation": "32QAM"}, "service.modulation is '32QAM'; allowed: QPSK, 16QAM, 64QAM"),
        ({"bandwidth_mhz": 9}, "service.bandwidth_mhz is '9'; allowed: 8, 7, 6, 5"),
        ({"segments": 3}, "service.segments is '3', but DVB-T has no such setting"),
        ({"building": "hard"}, "but fixed reception has no such setting"),
        ({"diversity": True}, r"is 'true'; allowed: false \(for DVB-T, reception fixed\)"),
        ({"preset": "RPC3", "reception": "fixed"}, "allowed: portable-indoor"),
        ({"echo_limit_us": 100}, "service.echo_limit_us is 100; allowed: 224 to 1120"),
        ({"tuner": "can", "can_tuner_percent": 40}, "both given"),
        ({"system": "LTE-BS"}, "can only interfere; allowed: DVB-T"),
        ({"system": "ATSC", "lte_aclr_db": 60}, "ATSC has no such setting"),
        ({"system": "G/PAL", "cn_db": 40}, "give min_field_dbuvm"),
    ],
)
def test_bad_settings_name_the_key_and_what_is_allowed(keys, message):
    with pytest.raises(InputError, match=message):
        resolve(Service(**{"system": "DVB-T", **keys}))


def test_every_bad_mode_is_reported_at_once():
    with pytest.raises(InputError) as caught:
        resolve(Service(system="DVB-T", code_rate="3/5", fft="32k", reception="roof"))
    keys = [line.split()[0] for line in str(caught.value).splitlines()]
    assert keys == ["service.reception", "service.code_rate", "service.fft"]


def test_an_unverified_restriction_only_warns():
    criteria = resolve(Service(system="DVB-T2", fft="2k", guard_interval="1/128"))
    assert criteria.timing.guard_us == 1.75
    assert "used all the same" in criteria.warnings[0]


def test_resolving_imports_nothing_heavy():
    script = (
        "import sys; from fieldcast.criteria import Service, resolve\n"
        "resolve(Service(system='DVB-T')).receiver(600)\n"
        "print([m for m in ('numba', 'pandas', 'scipy', 'fieldcast.study') if m in sys.modules])"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "[]", done.stderr
