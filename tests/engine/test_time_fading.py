"""Wanted fields for over 50 % of the time."""

import numpy as np
import pytest

from exact_profiles import exact_fields_dbuvm
from fieldcast import InputError
from fieldcast.engine import prepare
from p1812_accuracy import exact_field_dbuvm
from worlds import away, explain, explain_all, site, square, study, write_raster

DISTANCES_KM = [10, 30, 50, 70, 100, 150]
LON, LAT = np.array([away(km, 0) for km in DISTANCES_KM]).T


def fields_dbuvm(model, percent, terrain=None):
    settings = {"propagation": model, "wanted_time_percent": percent}
    places, _ = explain_all(study([site()], square(160, 20_000), terrain, settings), LON, LAT)
    return np.array([place["field_strength_dbuvm"] for place in places])


def exact_dbuvm(model, percent):
    if model == "p1546":
        return exact_fields_dbuvm(site(), LON, LAT, lambda x, _: 0 * x, t_percent=percent)
    places = zip(LON, LAT, strict=True)
    return np.array(
        [exact_field_dbuvm(site(), at, lambda x, _: 0 * x, p_pct=percent) for at in places]
    )


@pytest.mark.parametrize("model", ["p1546", "p1812"])
@pytest.mark.parametrize("percent", [50.5, 90, 99])
def test_over_land_the_spread_is_mirrored_as_by_the_fcc(model, percent):
    expected = 2 * exact_dbuvm(model, 50) - exact_dbuvm(model, 100 - percent)
    assert fields_dbuvm(model, percent) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("model", ["p1546", "p1812"])
@pytest.mark.parametrize(("percent", "rayleigh_db"), [(90, 8.18), (99, 18.39)])
@pytest.mark.slow
def test_ducting_over_the_sea_makes_no_deep_fade(tmp_path, model, percent, rayleigh_db):
    sea = {"sea": write_raster(tmp_path / "sea.tif", lambda *_: 1, (7, 48, 13, 52), (4, 4))}
    median_dbuvm = fields_dbuvm(model, 50, sea)
    rise_db = fields_dbuvm(model, 100 - percent, sea) - median_dbuvm
    on_land_db = exact_dbuvm(model, 100 - percent) - exact_dbuvm(model, 50)
    expected_db = np.minimum(np.minimum(rise_db, on_land_db), rayleigh_db)
    assert median_dbuvm - fields_dbuvm(model, percent, sea) == pytest.approx(expected_db, abs=0.1)
    assert (rise_db - expected_db).max() > 10


def test_an_interferer_does_not_fade():
    """Near its site, an analogue interferer's continuous ratio is the one that counts."""
    sites = [site(network="A", erp_kw=1000), site("B", away(45, 0), network="B", erp_kw=0.001)]
    median, faded = (
        explain(away(20, 0), sites, square(30, 5000), None, model, system="PAL-G", network="A")[
            "signals"
        ]
        for model in ({}, {"wanted_time_percent": 99})
    )
    assert faded["B"] == median["B"] and faded["B"]["time_percent"] == 50
    assert faded["A"]["field_dbuvm"] < median["A"]["field_dbuvm"] - 1
    assert faded["A"]["time_percent"] == 99


def test_it_is_called_an_assumption():
    for percent in (50, 95):
        job = prepare(study([site()], model={"wanted_time_percent": percent}))
        findings = job.check_ground()
        assert any("it is an assumption" in w for w in job.warnings(findings)) == (percent > 50)
    assert job.describe(findings)["settings"]["time_fading"]["status"] == "assumption"
    with pytest.raises(InputError, match="wanted_time_percent"):
        study([site()], model={"wanted_time_percent": 99.5})
