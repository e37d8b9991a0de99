"""Skipping, terrain on disk and what-if save time and memory, and change no result."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fieldcast
from fieldcast import InputError
from fieldcast.engine import Evaluator, FieldCache, Findings, prepare
from fieldcast.engine.reception.signals import FieldBuffer
from fieldcast.engine.tiles import best_sfn, bounds, pruning
from fieldcast_terrain.surface import disk_arrays, ground, relief
from worlds import HOME, SAMPLE, away, hills, predict, site, square, study, write_raster

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LAYERS = ["location_probability", "margin", "field_strength"]


@pytest.fixture(scope="module")
def coast(tmp_path_factory):
    def heights_m(lon, lat):
        return np.where(lon + 0.3 * np.sin(4 * lat) > 10.4, 0, np.maximum(hills(HOME)(lon, lat), 1))

    path = tmp_path_factory.mktemp("coast") / "dem.tif"
    return {"dem": write_raster(path, heights_m, (7.5, 48.4, 12.5, 51.6), (1000, 1000))}


def crowd(count=48):
    rng = np.random.default_rng(6)
    return [
        site(
            f"T{i}",
            away(*rng.uniform(-150, 150, 2)),
            network="AB"[i % 3 > 0],
            height_m=rng.uniform(15, 120),
            erp_kw=10 ** rng.uniform(-5, 0.5),
            frequency_mhz=602 + 8 * int(rng.integers(-4, 5) * (i % 2)),
        )
        for i in range(count)
    ]


def layers_of(case, **options):
    job = prepare(case)
    found = {name: np.empty(job.grid.whole[2:]) for name in LAYERS}
    findings = Findings()
    for tile in job.tiles(LAYERS, **options):
        findings = findings.merged(tile.findings)
        for name in LAYERS:
            found[name][tile.window.slices] = tile.layers[name]
    return found, job.describe(findings)["signals"]


@pytest.mark.parametrize(
    ("frequencies", "few_masts"), [("one", 0), ("several", 0), ("several", 64)]
)
def test_skipping_changes_no_pixel_by_more_than_a_tenth_of_a_point(
    coast, frequencies, few_masts, monkeypatch
):
    monkeypatch.setattr(pruning, "BLOCK_PX", 20)
    monkeypatch.setattr(best_sfn, "FEW_MASTS", few_masts)
    monkeypatch.setattr(bounds, "TIGHTEN_FROM_SIGNALS", 0)
    sites = crowd()
    if frequencies == "one":
        sites = [
            t.model_copy(update={"frequency_mhz": 602}) if t.network == "A" else t for t in sites
        ]
    service = {"network": "A", "sfn": frequencies == "one"}
    case = study(sites, square(75, 2500), coast, **service)
    skipped, counts = layers_of(case)
    whole, all_counts = layers_of(
        study(sites, square(75, 2500), coast, {"skip_error_percent": 0}, **service)
    )
    assert all_counts["paths_skipped"] == 0
    assert counts["paths_skipped"] > 0.05 * counts["paths"]  # or the case would show nothing
    assert np.ptp(whole["location_probability"]) > 90
    assert np.abs(skipped["location_probability"] - whole["location_probability"]).max() <= 0.1
    heard = whole["field_strength"] > (20 if frequencies == "one" else -np.inf)
    assert skipped["field_strength"][heard] == pytest.approx(
        whole["field_strength"][heard], abs=0.05
    )
    likely = whole["location_probability"] > 1
    assert skipped["margin"][likely] == pytest.approx(whole["margin"][likely], abs=0.05)
    retiled, _ = layers_of(case, tile_px=13, threads=1)
    assert all(np.array_equal(retiled[name], skipped[name]) for name in LAYERS)


@pytest.mark.parametrize(("height_m", "percent"), [(None, 50), (1.5, 50), (30, 99), (400, 50)])
def test_no_field_exceeds_its_bound(coast, monkeypatch, height_m, percent):
    sites = [
        t.model_copy(update={"frequency_mhz": f})
        for t, f in zip(crowd(12), [50, 200, 602, 2500] * 3, strict=True)
    ]
    job = prepare(
        study(
            [t.model_copy(update={"network": "A"}) for t in sites],
            square(75, 1500),
            coast,
            {"wanted_time_percent": percent},
            sfn=False,
            receiver_height_m=height_m,
        )
    )
    terrain, everyone = job.terrain(), range(len(sites))
    limits = bounds.FieldBounds(job.network, everyone, terrain, job.grid)
    gaps_db = {100: [], 0: []}  # without, and with, a look at the ground towards each block
    for block in job.grid.windows(20):
        fields = Evaluator(terrain, (job.grid, block)).fields(job.network, everyone)
        for survey_from, found in gaps_db.items():
            monkeypatch.setattr(bounds, "TIGHTEN_FROM_SIGNALS", survey_from)
            found.append(limits.highest_dbuvm([block])[:, 0] - np.max(fields[:2], axis=2))
    assert 0 < np.min(gaps_db[0]) <= np.min(gaps_db[100]) < (5 if height_m is None else 20)
    assert np.mean(gaps_db[0]) < np.mean(gaps_db[100]) - 3


@pytest.fixture(scope="module")
def sample():
    grid = fieldcast.Grid(
        crs=32631, bounds=(665_000, 4_880_000, 735_000, 4_980_000), resolution_m=1000
    )
    return fieldcast.load_study(SAMPLE / "study.toml").model_copy(update={"grid": grid})


def test_terrain_read_in_pieces_onto_disk_gives_the_same_map(sample, coast, monkeypatch):
    cases = [sample, study(crowd(4), square(150, 5000), coast, network="A")]
    held = [predict(case) for case in cases]
    for module, name, value in (
        (disk_arrays, "HELD_CELLS", 0),
        (disk_arrays, "RESIDENT_BYTES", -1),
        (disk_arrays, "LOOK_EVERY_S", 0),
        (disk_arrays, "STRIP_CELLS", 30_000),
        (ground, "BLOCK_CELLS", 333),
    ):
        monkeypatch.setattr(module, name, value)
    for case, (maps, warned) in zip(cases, held, strict=True):
        on_disk, warned_again = predict(case)
        assert on_disk.equals(maps)
        assert warned_again == warned


def test_leaving_out_low_stretches_changes_no_horizon(sample, monkeypatch):
    maps, _ = predict(sample)
    monkeypatch.setattr(
        relief, "highest_within_m", lambda *_: (np.full((2, 2), 1e30, np.float32), 1)
    )
    assert predict(sample)[0].equals(maps)


def test_what_two_threads_make_together_is_kept_and_counted_once():
    memory, together = FieldCache(1000), threading.Barrier(2)

    def make():
        together.wait(timeout=60)
        return np.zeros(400, np.uint8)

    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(memory.get, ["site"] * 2, [make] * 2)
    assert first is second
    assert memory.free_bytes == 600


def test_what_an_earlier_tile_left_in_memory_changes_nothing(sample, monkeypatch):
    maps, _ = predict(sample)
    monkeypatch.setattr(FieldBuffer, "values", np.full(2_000_000, 5000, np.float32))
    assert predict(sample, threads=1)[0].equals(maps)


@pytest.mark.parametrize("option", ["threads", "tile_px"])
def test_threads_and_tiles_are_counted_in_whole_numbers(sample, option):
    with pytest.raises(InputError, match=f"{option} is 2.5; allowed: a whole number"):
        predict(sample, **{option: 2.5})
