"""What holds for every planner: disabled rows, cancelling, and the study that it returns."""

import json
import tempfile

import pytest

import fieldcast
from fieldcast import InputError, planning
from worlds import HOME, away, site, square, study

NEAR = planning.ContourRules(max_km=40)
SERVICE = {"network": "A", "reception": "portable-outdoor", "guard_interval": "1/32"}
LISTED = [
    site("West", away(-12, 0), network="A", erp_kw=30),
    site("East", away(12, 0), network="A", erp_kw=5),
    site("Rival", away(90, 0), network="B", erp_kw=1),
]
# Each would matter: as a namesake, a member of the SFN, a jammer, or a site in the protected area.
DISABLED = [
    site("West", HOME, network="A", enabled=False),
    site("Jammer", away(0, 5), network="C", erp_kw=100, enabled=False),
    site("Inside", away(0, 60), network="B", system="FM", enabled=False),
]
PLANNERS = {
    "test-points": lambda case, _, **rest: planning.find_test_points(case, rules=NEAR, **rest),
    "max-erp": lambda case, files, **rest: planning.max_erp(
        case, "West", channels="37-38", rules=NEAR, **files, **rest
    ),
    "services": lambda case, files, **rest: planning.check_services(case, **files, **rest),
    "interference": lambda case, _, **rest: planning.assess_interference(case, "Rival", **rest),
    "channels": lambda case, _, **rest: planning.plan_channels(case, "37-38", **rest),
    "delays": lambda case, _, **rest: planning.plan_delays(case, effort=0.01, **rest),
}
REFERENCE = {
    "reference": lambda *_, **rest: planning.assess_reference(
        planning.ReferenceNetwork.hexagon(20, 20), **rest
    )
}


@pytest.fixture
def files(tmp_path):
    ring = [away(x, y) for x, y in ((-5, 55), (5, 55), (5, 65), (-5, 65), (-5, 55))]
    area = {
        "type": "Feature",
        "geometry": {"type": "Polygon", "coordinates": [ring]},
        "properties": {"name": "Link", "frequency_mhz": 602, "protected_field_dbuvm": 60},
    }
    (tmp_path / "rx.geojson").write_text(json.dumps(area))
    (tmp_path / "pr.csv").write_text("service,offset_mhz,ratio_db\nLink,0,6\nLink,8,0\n")
    return {"receivers": tmp_path / "rx.geojson", "ratios": tmp_path / "pr.csv"}


def case_of(listed):
    return study(listed, square(30, 4000), **SERVICE)


@pytest.mark.parametrize("name", PLANNERS)
def test_disabled_rows_play_no_part(name, files):
    plain, padded = (PLANNERS[name](case_of(LISTED + more), files) for more in ([], DISABLED))
    assert any(plain.tables.values())
    assert (padded.tables, padded.summary) == (plain.tables, plain.summary)
    if padded.study:
        assert padded.study.transmitters[3:] == case_of(LISTED + DISABLED).transmitters[3:]


@pytest.mark.parametrize("which", ["Jammer", 4])
def test_a_disabled_row_cannot_be_proposed(which):
    with pytest.raises(InputError, match="is disabled, so it plays no part"):
        planning.max_erp(case_of(LISTED + DISABLED), which)


class CancelledError(Exception):
    """Raised by a caller's `progress`."""


@pytest.mark.parametrize("name", PLANNERS | REFERENCE)
def test_an_exception_from_progress_cancels_at_any_stage(name, files, tmp_path, monkeypatch):
    (tmp_path / "people.csv").write_text("lon,lat,population\n10,50,5\n10.2,50,9\n9.8,50,9\n")
    case = case_of(LISTED).replace(statistics={"population": tmp_path / "people.csv"})
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    planner, reports = (PLANNERS | REFERENCE)[name], []
    planner(case, files, progress=lambda *report: reports.append(report))
    assert all(0 <= fraction <= 1 for _, fraction in reports)
    stages = [stage for stage, _ in reports]
    for stage in set(stages):
        seen = []

        def cancel(now, _, stage=stage, seen=seen):
            seen.append(now)
            if seen.count(stage) >= min(stages.count(stage), 2):
                raise CancelledError

        with pytest.raises(CancelledError):
            planner(case, files, progress=cancel)
        assert seen[-1] == stage  # nothing went on afterwards
    assert not list(scratch.iterdir())


def test_a_planned_study_is_checked_like_any_other():
    listed = [site("A", frequency_mhz=None, channel="37"), site("B", away(20, 0), network="B")]
    listed[0] = listed[0].replace(network="A", azimuth_deg=30)
    case = study(listed, square(30, 4000), network="A")
    assert "azimuth_deg has no effect" in "".join(case.warnings)
    limited = planning.max_erp(case, "A", rules=NEAR).study
    assert "azimuth_deg" not in "".join(limited.warnings)
    for planned in (limited, planning.plan_channels(case, "21").study):
        again = fieldcast.Study(**planned.model_dump(exclude_unset=True))
        assert again.model_dump() == planned.model_dump()


def test_a_reference_network_needs_a_service_that_forms_an_sfn():
    network = planning.ReferenceNetwork.hexagon(20, 20, service=fieldcast.Service(system="ATSC"))
    with pytest.raises(InputError, match="ATSC service forms none"):
        planning.assess_reference(network)
