"""Runs on a real Dask cluster, of separate processes on loopback."""

import asyncio
import contextlib
import json
import os
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray
from small_study import ONLY, PIXELS, assert_same_results, write_study

import fieldcast
from fieldcast import InputError, StudyWarning, Terrain, load_study
from fieldcast.cli.run import run as run_command
from fieldcast.engine import Job, prepare
from fieldcast.engine.tiles import cluster
from fieldcast.export import write_results
from worlds import predict

distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Processes(contextlib.ExitStack):
    """A scheduler and its workers, started as the manual says."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.scheduler, self.workers = folder, None, []

    def keep_scheduler(self):
        if self.scheduler and self.scheduler.poll() is None:
            return
        file = self.folder / "scheduler.json"
        file.unlink(missing_ok=True)
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", str(file))
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            assert self.scheduler.poll() is None
            time.sleep(0.05)
        self.address = json.loads(file.read_text())["address"]

    def client(self, **options):
        return distributed.Client(self.address, **{"set_as_default": False} | options)

    def keep_workers(self, count):
        self.keep_scheduler()
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        while len(self.workers) < count:
            options = ["--nthreads", "1", "--no-nanny", "--local-directory", str(self.folder)]
            self.workers.append(self._start("worker", self.address, *options))
        with self.client() as client:
            client.wait_for_workers(count, timeout=120)

    def _start(self, *arguments):
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", *arguments, *LOOPBACK],
            cwd=self.folder,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            stderr=subprocess.DEVNULL,
        )
        self.callback(process.wait)
        self.callback(process.kill)
        return process


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = write_study(tmp_path_factory.mktemp("study"))
    run(path, path.parent / "local")
    return path


@pytest.fixture(scope="module")
def processes(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("cluster")) as processes:
        yield processes


@pytest.fixture
def dask(processes):
    processes.keep_workers(2)
    return processes


def run(study, out, **options):
    return write_results(prepare(load_study(study)), out, ONLY, **options)


def once_at(share, action):
    """Return a progress function that acts when this share of the pixels is done."""
    pending = [action]

    def progress(stage, fraction):
        if stage == "Predicting" and fraction >= share and pending:
            pending.pop()()

    return progress


@pytest.mark.filterwarnings("ignore::fieldcast.StudyWarning")
def test_a_cluster_computes_several_services(study, dask, tmp_path):
    services = [{"name": "own"}, {"name": "other", "network": "B"}]
    both = load_study(study).replace(services=services)
    fieldcast.run(both, tmp_path, only=ONLY, tile_px=25, scheduler=dask.address)
    xarray.testing.assert_identical(fieldcast.open_result(tmp_path), fieldcast.predict(both))


def test_a_cluster_gives_the_local_results_and_loads_once(study, dask, tmp_path, monkeypatch):
    def loads():
        from fieldcast.engine.tiles.cluster import _prepared

        return _prepared.cache_info().misses

    monkeypatch.delattr(Job, "tile_maker")  # the client must not load the terrain
    with dask.client() as client:
        before = client.run(loads)
        run_command(study, tmp_path, ONLY, tile_px=7, scheduler=dask.address)
        assert max(count - before[worker] for worker, count in client.run(loads).items()) == 1
    assert_same_results(tmp_path, study.parent / "local")


def test_a_cluster_computes_only_within_the_polygons(study, dask, tmp_path):
    ring = [[9.8, 49.9], [9.8, 50.1], [10.2, 50.1], [9.8, 49.9]]
    (tmp_path / "area.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    part = load_study(study).replace(grid={"within": tmp_path / "area.geojson"})
    for name, scheduler in (("local", None), ("cluster", dask.address)):
        fieldcast.run(part, tmp_path / name, only=ONLY, tile_px=11, scheduler=scheduler)
    assert_same_results(tmp_path / "cluster", tmp_path / "local")
    assert 0.45 < fieldcast.open_result(tmp_path / "cluster").margin.isnull().mean() < 0.55


def test_a_notebook_can_use_a_cluster(study, dask, tmp_path):
    async def cell():  # a notebook runs its cells in an event loop
        run(study, tmp_path, scheduler=dask.address)

    asyncio.run(cell())
    assert_same_results(tmp_path, study.parent / "local")


def test_a_lazy_dataset_equals_the_eager_one_on_threads_and_on_a_cluster(study, dask, monkeypatch):
    eager, _ = predict(load_study(study))
    with monkeypatch.context() as patch:
        patch.delattr(Job, "tile_maker")
        lazy, _ = predict(load_study(study), lazy=True, tile_px=20)
    assert lazy.chunks == {"y": (20, 20), "x": (20, 20, 8)}
    assert lazy.rio.crs == eager.rio.crs
    with pytest.warns(StudyWarning, match="void"):
        computed = lazy.compute(scheduler="threads")
    xarray.testing.assert_identical(computed, eager)
    assert computed.dtypes == lazy.dtypes == eager.dtypes
    with dask.client(set_as_default=True):
        xarray.testing.assert_identical(lazy.compute(), eager)


@pytest.mark.parametrize("fault", ["is missing", "has another size or date"])
def test_workers_must_see_the_same_files(study, dask, fault, tmp_path, monkeypatch):
    monkeypatch.chdir(study.parent)  # the workers run elsewhere, so this path means another file
    name = f"{fault}.tif"
    os.link("dem.tif", name)
    if fault != "is missing":
        (dask.folder / name).write_bytes(b"other ground")
    job = prepare(load_study(study).model_copy(update={"terrain": Terrain(dem=name)}))
    with pytest.raises(InputError, match=rf"on a worker, .*\.tif {fault}; workers need"):
        write_results(job, tmp_path / "out", ONLY, scheduler=dask.address)
    assert not (tmp_path / "out").exists()


def test_workers_must_see_the_same_refractivity_map(study, dask, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder, delta_n in ((tmp_path, 45), (dask.folder, 100)):
        np.savetxt(folder / "DN50.TXT", np.full((121, 241), delta_n), "%.3f")
    model = {"propagation": "p1812", "delta_n_map": "DN50.TXT"}
    job = prepare(load_study(study).replace(model=model))
    with pytest.raises(InputError, match=r"on a worker, DN50\.TXT has another size"):
        write_results(job, tmp_path / "out", ONLY, scheduler=dask.address)


@pytest.mark.parametrize("fault", [InputError("cannot download"), OSError("no room")])
def test_a_workers_own_trouble_is_named_and_spares_the_tiles(study, dask, fault, tmp_path):
    def fail_from_now_on():
        from fieldcast.engine.tiles.cluster import TileRequest

        def fail(*_):
            raise fault

        TileRequest.sound, TileRequest.compute = TileRequest.compute, fail

    def mend():
        from fieldcast.engine.tiles.cluster import TileRequest

        TileRequest.compute = TileRequest.sound

    with dask.client() as client:
        progress = once_at(0.3, lambda: client.run(fail_from_now_on))
        try:
            with pytest.raises(InputError, match=f"on a worker, {fault}"):
                run(study, tmp_path, tile_px=6, scheduler=dask.address, progress=progress)
        finally:
            client.run(mend)
    assert 0.3 * PIXELS <= run(study, tmp_path)["resumed_px"] < PIXELS
    assert_same_results(tmp_path, study.parent / "local")


def test_workers_must_have_the_same_version(study, dask, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "__version__", "99.0")
    with pytest.raises(InputError, match=r"the worker tcp://127.* install fieldcast 99\.0 there"):
        run(study, tmp_path, scheduler=dask.address)
    order = prepare(load_study(study)).request(["margin"])
    with dask.client() as client, pytest.raises(InputError, match=r"install 99\.0 there"):
        client.submit(order.compute, 0, 0, 1, 1).result()  # as for a worker that joins late


def test_a_workers_address_is_not_taken_for_the_schedulers(study, dask, tmp_path):
    with dask.client() as client, pytest.raises(InputError, match="that is a worker"):
        run(study, tmp_path, scheduler=min(client.nthreads()))


@pytest.mark.slow
def test_a_worker_killed_midway_changes_nothing(study, dask, tmp_path):
    progress = once_at(0.3, dask.workers[0].kill)
    run(study, tmp_path, tile_px=6, scheduler=dask.address, progress=progress)
    assert dask.workers[0].wait() != 0
    assert_same_results(tmp_path, study.parent / "local")


@pytest.mark.parametrize(
    ("lost", "message"), [("workers", "has no workers"), ("scheduler", "lost the connection")]
)
@pytest.mark.slow
def test_a_cluster_lost_midway_is_reported_and_resumed(
    study, processes, lost, message, tmp_path, monkeypatch
):
    def kill():
        for process in [processes.scheduler] * (lost == "scheduler") + processes.workers:
            process.kill()
            process.wait()

    processes.keep_workers(1)
    monkeypatch.setattr(cluster, "NO_WORKERS_S", 0.2)
    monkeypatch.setattr(cluster, "FIRST_WORKER_S", 0.2)
    with pytest.raises(InputError, match=message):
        run(study, tmp_path, tile_px=6, scheduler=processes.address, progress=once_at(0.3, kill))
    if lost == "workers":
        with pytest.raises(InputError, match="has no workers; start one with: dask worker tcp"):
            run(study, tmp_path, scheduler=processes.address)
    assert 0.3 * PIXELS <= run(study, tmp_path)["resumed_px"] < PIXELS
    assert_same_results(tmp_path, study.parent / "local")


def test_an_unreachable_scheduler_is_bad_input(study, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_S", 0.3)
    with socket.socket() as closed, socket.create_server(("127.0.0.1", 0)) as silent:
        closed.bind(("127.0.0.1", 0))
        for address in (f"127.0.0.1:{each.getsockname()[1]}" for each in (closed, silent)):
            with pytest.raises(InputError, match=f"no Dask scheduler answers at {address};"):
                run(study, tmp_path / "out", scheduler=address)
    for address in ("tcp://127.0.0.1:port", "pigeon://127.0.0.1:9", "127.0.0.1", ""):
        with pytest.raises(InputError, match="allowed: an address such as"):
            run(study, tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()


def test_a_missing_extra_is_named(study, tmp_path, monkeypatch):
    for module in ("dask", "distributed"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"--scheduler needs Dask: .*dask\[distributed\]"):
        run(study, tmp_path, scheduler="127.0.0.1:9")
    with pytest.raises(InputError, match="lazy=True needs Dask"):
        predict(load_study(study), lazy=True)
