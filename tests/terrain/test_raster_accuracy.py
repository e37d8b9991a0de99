import numpy as np
import pytest

import fieldcast
import raster_accuracy
from exact_profiles import error_figures_db
from worlds import SAMPLE, predict

LIMITS_DB = (0.5, 0.75, 2)  # RMS, 95th and 99th percentile


@pytest.mark.parametrize("name", ["ridge", "valley"])
def test_reference_sites_meet_the_limits(shared, name):
    errors_db = raster_accuracy.reference_errors_db(name)
    assert errors_db.size == 1000
    assert np.all(np.less(error_figures_db(errors_db), LIMITS_DB))


@pytest.mark.parametrize("name", raster_accuracy.SAMPLE_SITES)
@pytest.mark.parametrize("resolution_m", [250, 500])  # by radials, and by marching whole paths
def test_mountain_sites_meet_the_limits(name, resolution_m):
    errors_db = raster_accuracy.sample_errors_db(name, resolution_m, 800)
    assert np.isfinite(errors_db).sum() > 500
    assert np.all(np.less(error_figures_db(errors_db), LIMITS_DB))


@pytest.fixture(scope="module")
def sample():
    study = fieldcast.load_study(SAMPLE / "study.toml")
    grid = fieldcast.Grid(
        crs=32631, bounds=(670_000, 4_930_000, 720_000, 4_970_000), resolution_m=250
    )
    study = study.model_copy(update={"grid": grid})
    return study, predict(study)[0]


def test_tiles_and_threads_change_nothing(sample):
    study, maps = sample
    assert predict(study, tile_px=37, threads=3)[0].equals(maps)


def test_the_order_of_the_list_changes_nothing(sample):
    study, maps = sample
    reversed_maps, _ = predict(study.model_copy(update={"transmitters": study.transmitters[::-1]}))
    assert reversed_maps.location_probability.equals(maps.location_probability)
    assert (reversed_maps.best_server == len(study.transmitters) + 1 - maps.best_server).all()


def test_the_layers_agree_with_each_other(sample):
    _, maps = sample
    assert all(np.isfinite(layer).all() for layer in maps.data_vars.values())
    clear = np.abs(maps.margin.values) > 0.01
    assert np.array_equal(
        (maps.margin.values > 0)[clear], (maps.location_probability.values > 95)[clear]
    )
    assert (maps.field_strength - maps.usable_field).values == pytest.approx(
        maps.margin.values, abs=1e-3
    )
