"""Other services, against closed forms and the engine's own `point`."""

import json
import math

import pytest
import shapely

from fieldcast import InputError, planning
from worlds import HOME, away, explain, site, study

RATIOS = "service,offset_mhz,ratio_db\nX,0,10\nX,4,10\nX,12,-30\n"


def check(tmp_path, transmitters=None, ratios=RATIOS, at=None, model=None, **columns):
    lon, lat = at or away(0, 40)
    row = {"name": "X", "lon": lon, "lat": lat, "frequency_mhz": 602, "protected_field_dbuvm": 50}
    row |= columns
    (tmp_path / "rx.csv").write_text(f"{','.join(row)}\n{','.join(map(str, row.values()))}\n")
    (tmp_path / "pr.csv").write_text(ratios)
    case = study(transmitters or [site()], model=model)
    return planning.check_services(case, tmp_path / "rx.csv", tmp_path / "pr.csv")


def nuisance_dbuvm(*arguments, **keywords):
    return check(*arguments, **keywords).tables["services"][0]["nuisance_field_dbuvm"]


def free_space_dbuvm(km):
    return 106.9 + 10 - 20 * math.log10(km)  # P.1546-6 Annex 5 section 2, at 10 kW


@pytest.mark.parametrize(
    ("columns", "change_db"),
    [
        ({}, 10),
        ({"frequency_mhz": 610}, -10),
        ({"frequency_mhz": "594000 kHz"}, -10),
        ({"height_m": 20}, 10 + (3.2 + 6.2 * math.log10(602)) * math.log10(2)),
        ({"azimuth_deg": 0, "beamwidth_deg": 30, "discrimination_db": 25}, -15),
        ({"azimuth_deg": 170, "beamwidth_deg": 30, "discrimination_db": 25}, 10),
        ({"polarization": "V", "cross_polar_db": 18}, -8),
        ({"time_percent": 1}, 10),
    ],
)
def test_nuisance_is_field_plus_ratio_less_discrimination(tmp_path, columns, change_db):
    model = {"wanted_time_percent": 1 if "time_percent" in columns else 10}
    field_dbuvm = explain(away(0, 40), [site()], model=model)["field_strength_dbuvm"]
    found_dbuvm = nuisance_dbuvm(tmp_path, **{"time_percent": 10} | columns)
    assert found_dbuvm == pytest.approx(field_dbuvm + change_db, abs=0.06)


def test_a_low_antenna_in_plain_sight_has_no_height_loss_under_p1812(tmp_path):
    near = {"at": away(0, 2), "height_m": 3, "time_percent": 50, "model": {"propagation": "p1812"}}
    assert nuisance_dbuvm(tmp_path, **near) == pytest.approx(free_space_dbuvm(2) + 10, abs=0.1)


def test_aircraft_in_sight_get_free_space_and_powers_add(tmp_path):
    flying = {"kind": "aeronautical", "height_amsl_m": 3150}
    expected_dbuvm = free_space_dbuvm(math.hypot(40, 3)) + 10
    assert nuisance_dbuvm(tmp_path, **flying) == pytest.approx(expected_dbuvm, abs=0.01)
    plan = check(tmp_path, [site(), site("B", away(0, 80))], **flying)
    assert plan.summary["worst_margin_db"] == pytest.approx(50 - expected_dbuvm - 3.01, abs=0.02)
    assert plan.summary["not_protected"] == ["X"]
    beyond_dbuvm = nuisance_dbuvm(tmp_path, at=away(0, 600), **flying)
    assert beyond_dbuvm < free_space_dbuvm(600) + 10 - 6  # the ratio, and clearly under free space


def test_an_area_is_judged_at_its_worst_point(tmp_path):
    properties = {"name": "X", "kind": "aeronautical", "height_amsl_m": 2150}
    properties |= {"frequency_mhz": 602, "protected_field_dbuvm": 50}
    area = shapely.geometry.mapping(shapely.box(9.9, 49.7, 10.8, 50.2))
    (tmp_path / "rx.geojson").write_text(
        json.dumps({"type": "Feature", "geometry": area, "properties": properties})
    )
    (tmp_path / "pr.csv").write_text(RATIOS)
    plan = planning.check_services(study([site()]), tmp_path / "rx.geojson", tmp_path / "pr.csv")
    (worst,) = plan.tables["services"]
    assert (worst["lon"], worst["lat"]) == HOME
    assert worst["nuisance_field_dbuvm"] == pytest.approx(free_space_dbuvm(2) + 10, abs=0.01)
    assert len(plan.tables["service_points"]) > 36
    assert "services.png" in plan.write(tmp_path / "out")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frequency_mhz": 700}, "nothing to protect"),
        ({"frequency_mhz": "high"}, "row 2: frequency_mhz is"),
        ({"service": "Y"}, "no ratios for"),
        ({"kind": "aeronautical"}, "needs height_amsl_m"),
        ({"azimuth_deg": 10}, "go together"),
        ({"ratios": "service,offset_mhz\nX,0\n"}, "no column ratio_db"),
        ({"ratios": RATIOS + "X,4,11\n"}, "another ratio"),
    ],
)
def test_bad_input_is_explained(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        check(tmp_path, **options)
