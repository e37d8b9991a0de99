"""The assumptions that [model] can change reach the engine."""

import pytest

from fieldcast.engine import Findings, prepare
from worlds import HOME, away, explain, site, study, write_raster


def field_dbuvm(transmitter, terrain, place=HOME, **model):
    result = explain(place, [transmitter], terrain=terrain, model=model)
    return result["field_strength_dbuvm"]


def level_ground(folder, height_m):
    return {"dem": write_raster(folder / "a.tif", lambda *_: height_m, (9, 49, 11, 51), (99, 99))}


def test_an_antenna_under_the_ground_takes_the_fallback_height(tmp_path):
    terrain, place = level_ground(tmp_path, 200), away(8, 0)
    buried = site(height_m=None, height_amsl_m=190)
    for height_m, model in ((10, {}), (40, {"fallback_height_m": 40})):
        expected = field_dbuvm(site(height_m=height_m), terrain, place)
        assert field_dbuvm(buried, terrain, place, **model) == expected


def test_mixed_polarization_shares_its_power_as_stated(tmp_path):
    # Low over the sea at VHF, where the two planes differ most.
    terrain, place = level_ground(tmp_path, 0), away(9, 0)

    def power(polarization, **model):
        low = site(height_m=2, frequency_mhz=50, polarization=polarization)
        return 10 ** (field_dbuvm(low, terrain, place, propagation="p1812", **model) / 10)

    horizontal, vertical = power("H"), power("V")
    assert vertical > 1.5 * horizontal
    assert power("M") == pytest.approx((horizontal + vertical) / 2, rel=0.005)
    mostly_horizontal = power("M", mixed_vertical_percent=20)
    assert mostly_horizontal == pytest.approx(0.8 * horizontal + 0.2 * vertical, rel=0.005)
    job = prepare(study([site(polarization="M")], model={"propagation": "p1812"}))
    assert job.describe(Findings())["settings"]["mixed_vertical_percent"]["status"] == "assumption"
