"""Receivers at any height, against the exact single-path functions; and no loss counted twice."""

import numpy as np
import pytest

from exact_profiles import error_figures_db, exact_fields_dbuvm
from fieldcast import InputError
from fieldcast.criteria import Service
from fieldcast.engine import Evaluator, FieldCache, prepare
from fieldcast.engine.network import resolve_criteria
from fieldcast_propagation import p1546
from p1812_accuracy import exact_field_dbuvm
from worlds import (
    HOME,
    away,
    explain,
    hills,
    pixel_places,
    predict,
    site,
    square,
    study,
    write_raster,
)

HILLS, BOUNDS = hills(HOME), (9.7, 49.8, 10.3, 50.2)
MAST = site(at=away(0.3, 0.2))


@pytest.fixture(scope="module")
def dem(tmp_path_factory):
    return write_raster(tmp_path_factory.mktemp("hills") / "dem.tif", HILLS, BOUNDS, (900, 900))


def exact_dbuvm(model, lon, lat, height_m):
    if model == "p1546":
        return exact_fields_dbuvm(MAST, lon, lat, HILLS, h2_m=height_m)
    return [exact_field_dbuvm(MAST, at, HILLS, hrg_m=height_m) for at in zip(lon, lat, strict=True)]


@pytest.mark.parametrize("model", ["p1546", "p1812"])
@pytest.mark.parametrize("height_m", [1.5, 30])
@pytest.mark.parametrize("resolution_m", [200, 1000])  # shared radials, and whole paths
def test_maps_agree_with_exact_paths(dem, model, height_m, resolution_m):
    case = study(
        [MAST],
        square(10, resolution_m),
        {"dem": dem},
        {"propagation": model},
        receiver_height_m=height_m,
    )
    maps, _ = predict(case)
    chosen = np.random.default_rng(0).choice(maps.field_strength.size, 150, replace=False)
    lon, lat = (values.ravel()[chosen] for values in pixel_places(maps))
    errors_db = maps.field_strength.values.ravel()[chosen] - exact_dbuvm(model, lon, lat, height_m)
    assert np.less(error_figures_db(errors_db), (0.25, 0.5, 1)).all()


@pytest.mark.parametrize("model", ["p1546", "p1812"])
def test_each_place_may_have_its_own_height(dem, model):
    job = prepare(study([MAST], square(10, 200), {"dem": dem}, {"propagation": model}))
    terrain, cache = job.terrain(), FieldCache()
    lon, lat = np.array([away(east_km, 4) for east_km in (-8, -8, -3, 2, 7, 9)]).T
    for heights_m in ([1.5, 30, 3, 10, 100, 1], [30, 1.5, 10, 3, 1, 100]):
        evaluator = Evaluator(terrain, (lon, lat), cache, heights_m=heights_m)
        expected = [
            exact_dbuvm(model, [x], [y], h)[0] for x, y, h in zip(lon, lat, heights_m, strict=True)
        ]
        assert evaluator.fields(job.network, [0]).steady_dbuvm[0] == pytest.approx(
            expected, abs=0.5
        )
    assert any("as low as 1 m" in warning for warning in terrain.findings().warnings)
    with pytest.raises(InputError, match="height is 0; allowed: 1 to 3000 m"):
        Evaluator(terrain, (lon, lat), heights_m=0)


@pytest.mark.parametrize("area", ["rural", "suburban", "urban", "dense-urban", "sea"])
@pytest.mark.parametrize("height_m", [1.5, 5, 30])
def test_p1546_corrects_for_the_surroundings_at_that_height(tmp_path, area, height_m):
    cover = write_raster(tmp_path / "cover.tif", lambda *_: 1, BOUNDS, (4, 4))
    terrain = {"land_cover": cover, "land_cover_classes": {1: {"area": area}}}
    maps, warned = predict(study([MAST], square(12, 3000), terrain, receiver_height_m=height_m))
    lon, lat = (values.ravel() for values in pixel_places(maps))
    h2_m = max(height_m, 3) if area == "sea" else height_m  # the method's lowest at sea
    expected = exact_fields_dbuvm(MAST, lon, lat, lambda x, _: 0 * x, h2_m=h2_m, area=area)
    assert maps.field_strength.values.ravel() == pytest.approx(expected, abs=0.02)
    assert "no land cover" not in warned


def test_a_boat_on_a_clear_path_loses_nothing_with_no_land_cover(tmp_path):
    sea = write_raster(tmp_path / "sea.tif", lambda *_: 1, BOUNDS, (4, 4))
    found = explain(away(5, 0), [site()], terrain={"sea": sea}, receiver_height_m=4)
    link = {"f_mhz": 602, "t_percent": 50, "heff_m": 150, "d_sea_km": 5, "ptx_kw": 10}
    assert found["field_strength_dbuvm"] == pytest.approx(p1546.field_strength(**link), abs=0.1)
    assert found["receiver_height_m"] == 4


@pytest.mark.parametrize(
    ("keys", "mhz", "loss_db"),
    [
        ({"system": "DVB-T", "reception": "fixed"}, 602, 0),
        # ITU DTTB Handbook (2002), section 4.2.2.3.
        ({"system": "DVB-T", "reception": "portable-indoor", "preset": "bt1368-1998"}, 602, 12),
        # GE06, Annex 2, Table 3-3. These two minimum fields are tabulated, with the loss in them.
        ({"system": "DVB-T", "preset": "RPC2"}, 200, 12),
        ({"system": "T-DAB", "reception": "mobile"}, 200, 12),
    ],
)
def test_the_height_loss_leaves_the_link_budget_and_the_input_level(keys, mhz, loss_db):
    usual, low = (
        resolve_criteria(Service(**keys, receiver_height_m=height_m)).receiver(mhz)
        for height_m in (None, 1.5)
    )
    assert usual.min_field_dbuvm - low.min_field_dbuvm == pytest.approx(loss_db)
    assert low.dbm_minus_dbuvm - usual.dbm_minus_dbuvm == pytest.approx(loss_db)


def test_a_height_gives_what_the_same_height_loss_gives():
    """In the open, P.1546's loss is one figure, so only the reference of the levels differs."""
    loss_db = (3.2 + 6.2 * np.log10(602)) * np.log10(10 / 1.5)  # Annex 5, section 9
    sites = [site(network="A", erp_kw=1), site("B", away(45, 0), network="B", erp_kw=1)]
    service = {"network": "A", "reception": "portable-outdoor"}
    by_loss, _ = predict(study(sites, square(20, 4000), height_loss_db=loss_db, **service))
    by_height, warned = predict(study(sites, square(20, 4000), receiver_height_m=1.5, **service))
    for layer, shift_db in (
        ("margin", 0),
        ("field_strength", -loss_db),
        ("usable_field", -loss_db),
    ):
        assert by_height[layer].values == pytest.approx(by_loss[layer].values + shift_db, abs=0.1)
    assert "as low as 1.5 m and there is no land cover" in warned
    grids = (
        prepare(study(sites, {}, **service, **keys)).grid.bounds
        for keys in ({"height_loss_db": loss_db}, {"receiver_height_m": 1.5})
    )
    assert next(grids) == next(grids)


def test_ten_metres_is_the_default(dem):
    usual, quiet = predict(study([MAST], terrain={"dem": dem}))
    stated, warned = predict(study([MAST], terrain={"dem": dem}, receiver_height_m=10))
    assert np.array_equal(stated.margin, usual.margin) and warned == quiet


def test_a_stated_minimum_field_is_taken_at_that_height():
    keys = {"reception": "mobile", "min_field_dbuvm": 55, "receiver_height_m": 1.5}
    receiver = resolve_criteria(Service(system="DVB-T", **keys)).receiver(602)
    assert receiver.min_field_dbuvm == 55
    assert any("must hold no height loss" in warning for warning in receiver.warnings)


def test_a_height_with_a_height_loss_is_refused():
    with pytest.raises(InputError, match="count the loss twice"):
        prepare(study([site()], receiver_height_m=1.5, height_loss_db=12))
