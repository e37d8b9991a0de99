"""Skipping, terrain on disk and what-if save time and memory, and change no result."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fieldcast
from fieldcast import InputError
from fieldcast.engine import prepare
from fieldcast.engine.fields import FieldSource, Needs, Room
from fieldcast.engine.memory import Memory
from fieldcast.engine.preparation.landscape import Landscape
from fieldcast.engine.receiver import bounds, skipping
from fieldcast_terrain.paths.tracer import Receivers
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
    for tile in job.tiles(LAYERS, **options):
        for name in LAYERS:
            found[name][tile.window.slices] = tile.layers[name]
    return found, job.describe()["signals"]


@pytest.mark.parametrize("frequencies", ["one", "several"])
def test_skipping_changes_no_pixel_by_more_than_a_tenth_of_a_point(coast, frequencies, monkeypatch):
    monkeypatch.setattr(skipping, "BLOCK_PX", 20)
    monkeypatch.setattr(bounds, "SURVEY_FROM_SIGNALS", 0)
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


def test_no_field_exceeds_its_bound(coast, monkeypatch):
    sites = [
        t.model_copy(update={"frequency_mhz": f})
        for t, f in zip(crowd(12), [50, 200, 602, 2500] * 3, strict=True)
    ]
    job = prepare(
        study(
            [t.model_copy(update={"network": "A"}) for t in sites],
            square(75, 1500),
            coast,
            sfn=False,
        )
    )
    scene, everyone = job.scene_for(job.network.signals), range(len(sites))
    limits = bounds.Bounds(job.network, scene, job.grid)
    gaps_db = {100: [], 0: []}  # without, and with, a look at the ground towards each block
    for block in job.grid.windows(20):
        source = FieldSource(scene, Receivers(scene.tracer, (job.grid, block)))
        fields = source.fields(job.network, Needs(everyone, everyone, everyone))
        for survey_from, found in gaps_db.items():
            monkeypatch.setattr(bounds, "SURVEY_FROM_SIGNALS", survey_from)
            found.append(np.array(limits.highest_dbuvm(block)) - np.max(fields[:2], axis=2))
    assert 0 < np.min(gaps_db[0]) <= np.min(gaps_db[100]) < 5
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


@pytest.mark.parametrize("memory_mb", [0, 1, 500])
def test_what_if_equals_a_fresh_prediction(sample, memory_mb):
    what_if = fieldcast.WhatIf(sample, memory_mb=memory_mb)
    base = what_if.predict()
    changes = {"Saou": {"erp_kw": 9, "delay_us": 150}, 5: {"channel": 33}}
    sites = list(sample.transmitters)
    sites[1] = sites[1].model_copy(update={"erp_kw": 9, "delay_us": 150})
    sites[4] = sites[4].model_copy(update={"frequency_mhz": 570})
    fresh, _ = predict(sample.model_copy(update={"transmitters": tuple(sites)}))
    assert what_if.predict(changes).equals(fresh)
    assert not fresh.equals(base)
    assert what_if.predict().equals(base)


def test_what_two_threads_make_together_is_kept_and_counted_once():
    memory, together = Memory(1000), threading.Barrier(2)

    def make():
        together.wait(timeout=60)
        return np.zeros(400, np.uint8)

    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(memory.recall, ["site"] * 2, [make] * 2)
    assert first is second
    assert memory.free_bytes == 600


def test_what_if_traces_no_path_twice(sample, monkeypatch):
    what_if = fieldcast.WhatIf(sample)
    with pytest.warns(UserWarning, match="void cells"):
        what_if.predict()
    monkeypatch.delattr(Receivers, "locate")
    assert what_if.predict({"Saou": {"frequency_mhz": 562}}).margin.notnull().all()


def test_what_if_reads_the_ground_once_for_the_users_of_another_channel(sample, monkeypatch):
    apart = sample.replace_transmitter("Rival North", frequency_mhz=698)
    apart = apart.replace_transmitter("Rival South", frequency_mhz=802)
    assert prepare(apart).roles[4:6] == ["ignored"] * 2
    what_if, loads, load = fieldcast.WhatIf(apart), [], Landscape.load
    fresh = {
        mhz: predict(apart.replace_transmitter("Saou", frequency_mhz=mhz))[0] for mhz in (698, 802)
    }
    monkeypatch.setattr(Landscape, "load", lambda *given: loads.append(1) or load(*given))
    for mhz in (698, 802, 698, 802):
        assert what_if.predict({"Saou": {"frequency_mhz": mhz}}).equals(fresh[mhz])
    assert len(loads) == 2


def test_what_if_warns_of_a_change_with_no_effect(sample):
    with pytest.warns(fieldcast.StudyWarning) as caught:
        fieldcast.WhatIf(sample).predict({"Saou": {"tilt_deg": 2}})
    assert any("a tilt has no effect" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Nowhere": {"erp_kw": 1}}, "no transmitter is named 'Nowhere'"),
        ({"Saou": {"lon": 5}}, "'lon' cannot be changed"),
        ({"Saou": {"erp_kw": -1}}, "erp_kw is -1; allowed: over 0"),
        ({"Saou": {"channel": 99}}, "99"),
        ({99: {"erp_kw": 1}}, "is 99; allowed: 1 to 7"),
    ],
)
def test_what_if_names_a_bad_change(sample, changes, message):
    with pytest.raises(InputError, match=message):
        fieldcast.WhatIf(sample).predict(changes)


def test_what_an_earlier_tile_left_in_memory_changes_nothing(sample, monkeypatch):
    maps, _ = predict(sample)
    monkeypatch.setattr(Room, "values", np.full(2_000_000, 5000, np.float32))
    assert predict(sample, threads=1)[0].equals(maps)


@pytest.mark.parametrize("option", ["threads", "tile_px"])
def test_threads_and_tiles_are_counted_in_whole_numbers(sample, option):
    with pytest.raises(InputError, match=f"{option} is 2.5; allowed: a whole number"):
        predict(sample, **{option: 2.5})
