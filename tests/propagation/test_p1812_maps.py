"""P.1812 maps, against exact profiles cut by other code."""

import numpy as np
import pytest

import worlds
from exact_profiles import GEOD, error_figures_db
from fieldcast.engine import Evaluator, prepare, terrain_round
from fieldcast_base.errors import InputError
from fieldcast_terrain.paths import profiles
from p1812_accuracy import exact_field_dbuvm, reference_errors_db, sample_errors_db

P1812 = {"propagation": "p1812"}
LIMITS_DB = (1, 2, 4)  # RMS, 95th and 99th percentile
BOUNDS = (9.7, 49.8, 10.3, 50.2)
HILLS = worlds.hills(worlds.HOME)


def flat(lon, lat):
    return np.zeros_like(lon)


@pytest.fixture(scope="module")
def dem(tmp_path_factory):
    path = tmp_path_factory.mktemp("hills") / "dem.tif"
    return worlds.write_raster(path, HILLS, BOUNDS, (900, 900))


def fields(study, **options):
    return worlds.predict(study, **options)[0].field_strength


def errors_db(study, heights_at, pixels=100, **more):
    maps, _ = worlds.predict(study)
    chosen = np.random.default_rng(0).choice(maps.field_strength.size, pixels, replace=False)
    places = zip(*(values.ravel()[chosen] for values in worlds.pixel_places(maps)), strict=True)
    exact = [exact_field_dbuvm(study.transmitters[0], at, heights_at, **more) for at in places]
    return maps.field_strength.values.ravel()[chosen] - exact


@pytest.mark.parametrize("name", ["ridge", "valley"])
def test_the_reference_sites(shared, name):
    assert np.less(error_figures_db(reference_errors_db(name)), LIMITS_DB).all()


@pytest.mark.parametrize("name", ["summit, outside the grid", "valley floor"])
def test_sites_in_real_mountains(name):
    found_db = sample_errors_db(name, 100, 300, bounds=(705_000, 4_915_000, 720_000, 4_930_000))
    assert np.less(error_figures_db(found_db), LIMITS_DB).all()


def test_clutter_along_the_path(dem, tmp_path):
    def woods_m(lon, lat):
        return 15.0 * (np.floor((lon - 9.7) / 0.02) % 2)

    cover = worlds.write_raster(tmp_path / "cover.tif", woods_m, BOUNDS, (20, 30))
    classes = {0: {"area": "rural"}, 15: {"area": "urban"}}
    terrain = {"dem": dem, "land_cover": cover, "land_cover_classes": classes}
    study = worlds.study([worlds.site(at=(10.005, 50))], worlds.square(10, 250), terrain, P1812)
    assert np.less(error_figures_db(errors_db(study, HILLS, clutter_at=woods_m)), LIMITS_DB).all()
    assert errors_db(study, HILLS).mean() < -2  # so the clutter does matter here


@pytest.mark.parametrize(("resolution_m", "polarization"), [(500, "H"), (2000, "V")])
def test_sea_and_coastal_zones_at_1_percent_of_time(tmp_path, resolution_m, polarization):
    def at_sea(lon, lat):
        return (lon > 10.02) & (lon < 11.2)

    def zone_at(lon, lat):
        from_sea_km = GEOD.inv(lon, lat, np.clip(lon, 10.02, 11.2), lat)[2] / 1000
        return np.where(at_sea(lon, lat), 1, np.where(from_sea_km < 20, 3, 4))

    mask = worlds.write_raster(tmp_path / "sea.tif", at_sea, (9, 49, 13, 51), (10, 200))
    site = worlds.site(height_m=30, frequency_mhz=100, polarization=polarization)
    grid = worlds.square(30, resolution_m, worlds.away(100, 0))
    model = P1812 | {"wanted_time_percent": 1, "coastal_distance_km": 20}
    study = worlds.study([site], grid, {"sea": mask}, model, min_field_dbuvm=50)
    assert np.abs(errors_db(study, flat, zone_at=zone_at, p_pct=1)).max() < 0.3


def test_tiles_points_and_scattered_places_agree_with_the_map(dem):
    study = worlds.study([worlds.site(height_m=40)], worlds.square(6, 100), {"dem": dem}, P1812)
    maps, _ = worlds.predict(study)
    np.testing.assert_array_equal(fields(study, tile_px=37, threads=2), maps.field_strength)
    lon, lat = (values.ravel()[::1499] for values in worlds.pixel_places(maps))
    mapped = maps.field_strength.values.ravel()[::1499]
    job = prepare(study)
    explained = [found["field_strength_dbuvm"] for found in job.explain(lon, lat)[0]]
    assert explained == pytest.approx(mapped, abs=0.1)
    evaluator = Evaluator(terrain_round(study, (lon, lat), [0]), (lon, lat))
    assert evaluator.fields(job.network, [0]).steady_dbuvm[0] == pytest.approx(mapped, abs=0.2)


@pytest.mark.parametrize("cluttered", [False, True])
def test_long_paths_read_in_part_agree_with_whole_ones(tmp_path, monkeypatch, cluttered):
    terrain = {"dem": worlds.SAMPLE / "N44E005.hgt.zip"}
    if cluttered:
        codes = np.random.default_rng(1).integers(0, 2, (300, 300))
        cover = worlds.write_raster(
            tmp_path / "c.tif", lambda *_: codes, (5, 44, 6, 45), (300, 300)
        )
        classes = {0: {"area": "rural"}, 1: {"area": "urban"}}
        terrain |= {"land_cover": cover, "land_cover_classes": classes}
    site, grid = worlds.site(at=(5.1, 44.1), height_m=80), worlds.square(15, 500, (5.7, 44.75))
    study = worlds.study([site], grid, terrain, P1812 | {"wanted_time_percent": 1})
    screened = fields(study)
    np.testing.assert_array_equal(fields(study, tile_px=13, threads=2), screened)
    monkeypatch.setattr(profiles, "LONG_STEPS", 10_000)
    figures_db = error_figures_db((fields(study) - screened).values)
    assert figures_db[0] > 0 and np.less(figures_db, (0.08, 0.09, 0.23)).all()


def test_the_pixel_under_the_mast_has_the_free_space_field():
    study = worlds.study([worlds.site(erp_kw=1)], worlds.square(0.15, 100), model=P1812)
    assert float(fields(study)[1, 1]) == pytest.approx(106.96 - 20 * np.log10(0.14), abs=0.05)


def test_mixed_polarisation_has_half_its_power_in_each_plane():
    def power(polarization):
        site = worlds.site(height_m=5, frequency_mhz=50, polarization=polarization)
        return 10 ** (fields(worlds.study([site], model=P1812, min_field_dbuvm=50)).values / 10)

    np.testing.assert_allclose(power("M"), (power("H") + power("V")) / 2, rtol=1e-3)


def test_refractivity_from_settings_and_from_maps(tmp_path):
    home = (-30.0, 40.0)
    site, grid = worlds.site(at=home), worlds.square(4, 1000, worlds.away(0, 120, home))
    stated = worlds.study([site], grid, model=P1812 | {"delta_n": 70, "n0": 380})
    assert np.abs(errors_db(stated, flat, 10, dn=70, n0=380)).max() < 0.02
    lon, lat = np.meshgrid(np.linspace(0, 360, 241), np.linspace(90, -90, 121))
    ramp = np.clip(lat - worlds.away(0, 60, home)[1], -4, 4) + np.clip(lon - 330, -4, 4)
    np.savetxt(tmp_path / "DN50.TXT", 70 + 2 * ramp, "%.3f")  # synthetic: 70 at the paths' centre
    np.savetxt(tmp_path / "N050.TXT", 380 + 2 * ramp, "%.3f")
    model = P1812 | {"delta_n_map": tmp_path / "DN50.TXT", "n0_map": tmp_path / "N050.TXT"}
    np.testing.assert_allclose(
        fields(worlds.study([site], grid, model=model)), fields(stated), atol=0.1
    )

    with pytest.raises(InputError, match="both n0 and n0_map"):
        fields(worlds.study([site], grid, model=model | {"n0": 300}))
    with pytest.raises(InputError, match=r"N050\.TXT, row 1: a value is 380"):
        np.savetxt(tmp_path / "N050.TXT", 380 + 0 * ramp)
        fields(worlds.study([site], grid, model=P1812 | {"delta_n_map": tmp_path / "N050.TXT"}))
    (tmp_path / "N050.TXT").write_text("325 325\n")
    with pytest.raises(InputError, match="row 1 has 2 values"):
        fields(worlds.study([site], grid, model=model))


def test_ground_missing_in_the_middle_of_a_path_is_named(tmp_path):
    files = [
        worlds.write_raster(tmp_path / f"{west}.tif", HILLS, (west, 50, west + 1, 51), (200, 200))
        for west in (9, 11)
    ]
    site, grid = worlds.site(at=(9.5, 50.5)), worlds.square(2, 200, (11.5, 50.5))
    assert np.isfinite(fields(worlds.study([site], grid, {"dem": files}))).all()
    with pytest.raises(InputError, match="N50E010"):
        fields(worlds.study([site], grid, {"dem": files}, P1812))


def test_an_interferer_off_the_dem_needs_p1546(dem):
    far = worlds.site("Far", worlds.away(150, 0), network="B", effective_height_m=300)
    sites, setting = [worlds.site(network="A"), far], {"terrain": {"dem": dem}, "network": "A"}
    with pytest.raises(
        InputError, match=r'Far \(tile N49E012\).*interference_propagation = "p1546"'
    ):
        worlds.predict(worlds.study(sites, model=P1812, **setting))

    place, mixed = worlds.away(5, 5), P1812 | {"interference_propagation": "p1546"}
    both = worlds.explain(place, sites, model=mixed, **setting)
    assert both["signals"]["Far"]["nuisance_dbuvm"] == pytest.approx(
        worlds.explain(place, sites, **setting)["signals"]["Far"]["nuisance_dbuvm"]
    )
    exact_dbuvm = exact_field_dbuvm(sites[0], place, HILLS)
    assert both["field_strength_dbuvm"] == pytest.approx(exact_dbuvm, abs=0.3)
