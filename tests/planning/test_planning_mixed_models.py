import pytest

from fieldcast import planning
from worlds import away, site, square, study, write_raster


def test_channels_are_planned_with_one_model_for_each_role_and_a_site_off_the_dem(tmp_path):
    dem = write_raster(
        tmp_path / "dem.tif", lambda lon, _: 5 + 0 * lon, (9, 49.4, 11, 50.6), (60, 60)
    )
    sites = [
        site(network="A", erp_kw=0.1),
        site("B", away(15, 0), network="B", erp_kw=0.1),
        site("C", away(15, 12), network="C", erp_kw=0.1),
        site("Far", away(200, 0), network="F", effective_height_m=200),
    ]
    models = {"propagation": "p1812", "interference_propagation": "p1546"}
    plan = planning.plan_channels(
        study(sites, square(25, 2500), {"dem": dem}, models, network="A"), "21,37"
    )
    assert plan.study.transmitters[0].frequency_mhz == 474
    assert any("NOT protected: Far" in warning for warning in plan.warnings)
    # On channel 21 it harms nobody, while B and C still harm each other.
    assert plan.summary["caused"] == pytest.approx(0)
    assert plan.summary["among_others"] > 100
