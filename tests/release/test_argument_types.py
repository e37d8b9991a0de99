"""A public call that is given the wrong type of argument gives a result, or an InputError."""

import inspect

import pandas as pd
import pytest
from promises import HERE

import fieldcast
from fieldcast import criteria, planning, summation, validation
from fieldcast.study import radiation, write_notices
from fieldcast_propagation import p1546, p1812
from worlds import HOME, away, site, square, study

pytestmark = pytest.mark.filterwarnings("ignore::fieldcast.StudyWarning")

FILES = HERE / "0.1.0/study"
SITES = [site("A", erp_kw=0.1, network="A"), site("B", away(30, 0), erp_kw=0.1, network="A")]
STUDY = study(SITES, square(4, 4000))
SERVICE = fieldcast.Service(system="DVB-T")
RULES = planning.ContourRules(max_km=5)
HEXAGON = planning.ReferenceNetwork.hexagon(30, 1)
PROFILE = {"f_ghz": 0.6, "p_pct": 50, "d_km": [0, 1, 2, 3, 4], "h_m": 0, "htg_m": 30, "hrg_m": 10}
PROFILE |= {"lat_t_deg": 50, "lon_t_deg": 10, "lat_r_deg": 50, "lon_r_deg": 10.05}
ODD = [object(), b"x", [object()], pd.DataFrame({"a": [1, 2]}), 2.5, "x", None, {"a": 1}]
# Each call, with arguments that work.
CALLS = {
    fieldcast.load_study: [FILES / "study.toml"],
    fieldcast.read_transmitters: [FILES / "sites.csv"],
    fieldcast.check: [STUDY],
    fieldcast.predict: [STUDY],
    fieldcast.run: {"study": STUDY, "out": "out", "only": "margin"},
    fieldcast.open_result: ["out"],
    fieldcast.compare: ["before", "before", "change"],
    fieldcast.explain: [STUDY, *HOME],
    fieldcast.explain_places: [STUDY, FILES / "people.csv"],
    fieldcast.WhatIf: [STUDY],
    STUDY.replace_transmitter: ["A"],
    radiation: [SITES[0]],
    write_notices: {"transmitters": SITES, "path": "notices.txt", "system": "DVB-T"},
    criteria.protection_ratio: [SERVICE, "DVB-T"],
    criteria.minimum_field: [SERVICE, 600],
    planning.find_test_points: {"study": STUDY, "rules": RULES},
    planning.max_erp: {"study": STUDY, "transmitter": "B", "rules": RULES},
    planning.check_services: [STUDY, FILES / "receivers.csv", FILES / "link-ratios.csv"],
    planning.assess_interference: [STUDY, "B"],
    planning.plan_channels: [STUDY, "37,48"],
    planning.plan_delays: {"study": STUDY, "effort": 0.1},
    planning.assess_reference: [HEXAGON],
    planning.ReferenceNetwork.hexagon: [30, 1],
    planning.ReferenceNetwork.ge06: ["RN1", "RPC1"],
    HEXAGON.study: [],
    planning.check_mask: {
        "spectrum": FILES / "spectrum.csv",
        "mask": "dvb-t-8-non-critical",
        "rbw_khz": 10,
        "reference_dbm": 0,
    },
    validation.validate: [STUDY, FILES / "drive.csv", "validation"],
    summation.lognormal_sum: [[50, 50], 5.5],
    summation.location_probability: [[60], [40], 45],
    p1546.field_strength: {"f_mhz": 600, "t_percent": 50, "heff_m": 100, "d_land_km": 10},
    p1812.basic_loss: PROFILE,
    p1812.field_strength: PROFILE,
}


def crashes(call, valid, odd_values):
    signature = inspect.signature(call)
    given = (
        valid if isinstance(valid, dict) else dict(zip(signature.parameters, valid, strict=False))
    )
    for name, parameter in signature.parameters.items():
        for value in odd_values if parameter.kind is not parameter.VAR_KEYWORD else ():
            is_address = (name, type(value)) == ("scheduler", str)
            if value is parameter.default or is_address or name == "user_ratios":  # internal
                continue
            bound = signature.bind_partial()
            bound.arguments |= given | {name: value}
            try:
                call(*bound.args, **bound.kwargs)
            except fieldcast.InputError:
                pass
            except Exception as error:
                yield f"{name}={type(value).__name__}: {error!r}"


@pytest.mark.slow
@pytest.mark.parametrize("call", CALLS, ids=lambda call: call.__qualname__)
def test_no_argument_of_any_type_is_a_crash(call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if call is fieldcast.compare:
        fieldcast.run(STUDY, "before", only="location_probability")
    assert list(crashes(call, CALLS[call], ODD)) == []


def with_option(use, kind, name):
    return lambda value: use(kind(**{name: value}))


@pytest.mark.slow
def test_no_change_or_option_of_any_type_is_a_crash(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    what_if, plan = fieldcast.WhatIf(STUDY), planning.find_test_points(STUDY, rules=RULES)
    found = [
        crash
        for call in (what_if.predict, what_if.served, plan.write)
        for crash in crashes(call, [], ODD)
    ]
    uses = {
        planning.ContourRules: lambda rules: planning.find_test_points(STUDY, rules=rules),
        validation.Options: lambda options: validation.validate(
            STUDY, FILES / "drive.csv", "out", options
        ),
    }
    for kind, use in uses.items():
        for name in inspect.signature(kind).parameters:
            call = with_option(use, kind, name)
            found += [f"{name}: {crash}" for crash in crashes(call, [], ODD)]
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: criteria.protection_ratio("DVB-T", "DVB-T", 0),
            "service is of the type str; allowed: a Service",
        ),
        (
            lambda: validation.validate(STUDY, pd.DataFrame(), "out"),
            "measurements is of the type DataFrame; allowed: the path of a file",
        ),
        (lambda: fieldcast.load_study(b"study.toml"), "path is of the type bytes"),
        (lambda: fieldcast.predict(STUDY, progress=5), "progress is .* int; allowed: a function"),
    ],
)
def test_the_message_names_the_argument_and_what_is_allowed(call, message):
    with pytest.raises(fieldcast.InputError, match=message):
        call()


def test_a_callbacks_own_error_and_a_missing_argument_stay_as_they_are():
    with pytest.raises(KeyError):
        fieldcast.predict(STUDY, progress=lambda stage, fraction: {}[stage])
    with pytest.raises(TypeError, match="missing 1 required"):
        fieldcast.run(STUDY)


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(fieldcast.StudyWarning) as caught:
        fieldcast.check(STUDY.replace(terrain=fieldcast.Terrain()))
    assert {warning.filename for warning in caught} == {__file__}
