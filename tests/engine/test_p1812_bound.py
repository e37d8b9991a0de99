"""No P.1812 field exceeds its bound, on real mountains and over a coast."""

import numpy as np
import pytest

import fieldcast
from fieldcast.engine import Evaluator, prepare
from fieldcast.engine.tiles import bounds
from fieldcast_propagation.p1812.formulas import duct_time_db
from worlds import HOME, SAMPLE, away, hills, site, square, study, write_raster

VENTOUX = {"dem": SAMPLE / "N44E005.hgt.zip"}
VENTOUX_GRID = fieldcast.Grid(
    crs=32631, bounds=(665_000, 4_880_000, 735_000, 4_980_000), resolution_m=1000
)


def random_sites(rng, places):
    return [
        site(
            f"T{i}",
            place,
            network="A",
            height_m=10 ** rng.uniform(-0.3, 2.5),
            frequency_mhz=(55, 200, 602, 2500)[i % 4],
            polarization="HVM"[i % 3],
        )
        for i, place in enumerate(places)
    ]


def gaps_db(sites, grid, terrain, model, height_m, block_px):
    """Return by how much each block's bounds, at both times, pass its highest fields."""
    model = {"propagation": "p1812"} | model
    job = prepare(study(sites, grid, terrain, model, sfn=False, receiver_height_m=height_m))
    ground, everyone, blocks = job.terrain(), range(len(sites)), list(job.grid.windows(block_px))
    highest_dbuvm = [
        np.max(Evaluator(ground, (job.grid, block)).fields(job.network, everyone)[:2], axis=2)
        for block in blocks
    ]
    limits = bounds.FieldBounds(job.network, everyone, ground, job.grid)
    return limits.highest_dbuvm(blocks) - np.swapaxes(highest_dbuvm, 0, 1)


@pytest.fixture(autouse=True)
def tightened(monkeypatch):
    monkeypatch.setattr(bounds, "TIGHTEN_FROM_SIGNALS", 0)


@pytest.mark.parametrize(
    ("height_m", "wanted", "interfering"), [(None, 50, 1), (1.5, 95, 10), (400, 20, 3)]
)
def test_in_real_mountains(height_m, wanted, interfering):
    rng = np.random.default_rng(wanted)
    sites = random_sites(rng, rng.uniform((5.05, 44.05), (5.95, 44.95), (12, 2)).tolist())
    times = {"wanted_time_percent": wanted, "interference_time_percent": interfering}
    found_db = gaps_db(sites, VENTOUX_GRID, VENTOUX, times, height_m, 10)
    assert 0 < found_db.min() < 1


@pytest.mark.parametrize(("height_m", "interfering"), [(None, 1), (2, 10), (1000, 5)])
@pytest.mark.slow
def test_far_over_land_and_sea_with_refractivity_maps(tmp_path, height_m, interfering):
    def heights_m(lon, lat):
        return np.where(lon + 0.3 * np.sin(4 * lat) > 8, 0, np.maximum(hills(HOME)(lon, lat), 1))

    rng = np.random.default_rng(interfering)
    dem = write_raster(tmp_path / "dem.tif", heights_m, (1, 44, 19, 56), (600, 600))
    np.savetxt(tmp_path / "dn.txt", rng.uniform(25, 120, (121, 241)), "%.1f")
    np.savetxt(tmp_path / "n0.txt", rng.uniform(280, 400, (121, 241)), "%.1f")
    model = {"delta_n_map": tmp_path / "dn.txt", "n0_map": tmp_path / "n0.txt"}
    model["interference_time_percent"] = interfering
    sites = random_sites(rng, [away(*km) for km in rng.uniform(-350, 350, (12, 2))])
    assert gaps_db(sites, square(200, 4000), {"dem": dem}, model, height_m, 10).min() > 0


def test_over_a_plain_the_median_is_bounded_closely():
    """There the bound knows all of the ground, and troposcatter decides far fields."""
    sites = [site(height_m=100, network="A")]
    found_db = gaps_db(sites, square(8, 2000, away(0, 400)), None, {}, None, 4)
    assert 0 < found_db[0].min() <= found_db[0].max() < 30


def test_more_frequent_ducts_never_lose_more():
    """The bound relies on this. Past 1,000 dB, ducting plays no part."""
    ln_betas = np.linspace(-60, np.log(10**1.67), 80).tolist()
    for percent in (1.0, 10.0, 50.0):
        for d_km in (15.0, 100.0, 300.0, 600.0, 1500.0):
            loss_db = [duct_time_db(percent, ln_beta, d_km) for ln_beta in ln_betas]
            assert np.all(np.diff(np.minimum(loss_db, 1000)) <= 0)
