"""`fieldcast run`: from the engine's tiles to a folder of results."""

import contextlib
import functools
import hashlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fieldcast.engine import Job
from fieldcast.export.basemap import add_hillshade
from fieldcast.export.catalogue import Product, choose_products, raster_of
from fieldcast.export.records import describe_grid
from fieldcast.export.run import Run, digests, job_files, statistics_files
from fieldcast.export.statistics.tally import MEASURES, area_warnings
from fieldcast.export.storage.checkpoint import Checkpoint
from fieldcast.export.storage.folder import Folder, RetryError, results_folder
from fieldcast.export.storage.store import INSIDE, Store
from fieldcast.export.writers import check_libraries, write_product
from fieldcast_base.progress import Progress, no_progress

if TYPE_CHECKING:
    from fieldcast.engine.tiles.cluster import Cluster

_GROUND_DTYPES = {"ground_m": "float32", "sea": "uint8", INSIDE: "uint8"}


def write_results(
    job: Job,
    out: Path,
    only: Sequence[str] | None = None,
    threads: int | None = None,
    tile_px: int | None = None,
    progress: Progress = no_progress,
    scheduler: str | None = None,
) -> dict[str, Any]:
    """Compute a job and write its results, which replace earlier ones only when complete.

    Tiles that an interrupted run of the same job left in `out` are not computed again.
    The arguments and the result are those of `fieldcast.run`.
    """
    products = choose_products(job.study, only)
    check_libraries(products)
    has_figures = any(product.has_figures for product in products)
    counted = statistics_files(job.study.statistics)
    stamp = {False: job.fingerprint, True: _figures_stamp(job, counted)}
    stamps = {name: stamp[product.has_figures] for product in products for name in product.files}
    with results_folder(out, "run", stamps, stamp.values(), job_files(job)) as folder:
        run = Run(job, Store(folder.scratch, job.grid), sorted([*stamps, *folder.kept]), threads)
        with _cluster_at(scheduler) as cluster:
            if has_figures:
                # Now, as a planner may well edit the lists while the tiles are computed.
                run.digests = digests([*job.study.input_files, *counted])
                _read_statistics_inputs(run, folder, progress)  # first, as they may be refused
            resumed_px = _compute(run, folder, products, tile_px, cluster, progress)
        run.own_warnings += area_warnings(run.store, job.study.grid.within)
        if run.roads and job.study.grid.within:
            run.own_warnings += run.roads.outside_warnings(run.store)
        _write(run, folder, products, progress)
        warnings = run.warnings + folder.warnings + folder.stale_indexes()
        removed = folder.publish()
        result: dict[str, Any] = {
            "name": job.study.name,
            "grid": describe_grid(job.grid),
            "signals": job.describe(run.findings)["signals"],
            "files": list(stamps),
            "removed": removed,
            "warnings": warnings + folder.backups,
            "resumed_px": resumed_px,
        }
        if "road_gaps" in vars(run):  # while the working files are still there
            result["roads"] = run.road_summary["roads"]
        progress("Writing results", 1.0)
    if "figures" in vars(run):
        result |= {key: run.figures[key] for key in (*MEASURES, "outside") if key in run.figures}
        if "population" in result:
            result["population_note"] = job.study.statistics.population_note
    return result


def _figures_stamp(job: Job, paths: Sequence[Path]) -> str:
    """Return a hash that also changes with the files of the population, regions and roads."""
    statistics = job.study.statistics
    files = [(path.stat().st_size, path.stat().st_mtime_ns) for path in paths if path.exists()]
    return hashlib.sha256(ascii((job.fingerprint, dict(statistics), files)).encode()).hexdigest()


def _read_statistics_inputs(run: Run, folder: Folder, report: Progress) -> None:
    statistics = run.job.study.statistics
    if statistics.regions:
        from fieldcast.export.statistics.regions import read_regions

        run.regions = read_regions(
            statistics.regions, statistics.regions_field, statistics.regions_layer, run.store.grid
        )
        run.own_warnings += run.regions.warnings()
    if statistics.roads:
        from fieldcast.export.statistics.roads import read_roads

        report("Reading roads", 0.0)
        run.roads = read_roads(statistics, run.store.grid)
        run.own_warnings += run.roads.warnings
    if statistics.population:
        from fieldcast.export.statistics.population import add_population

        report("Reading population", 0.0)
        with folder.writing("working files"):
            run.store.create("people_per_pixel", "float32")
        run.own_warnings += add_population(run.store, statistics.population, statistics)
        report("Reading population", 1.0)


@contextlib.contextmanager
def _cluster_at(scheduler: str | None) -> "Iterator[Cluster | None]":
    if scheduler is None:
        yield None
        return
    from fieldcast.engine.tiles.cluster import ClusterError, connect

    try:
        with connect(scheduler) as cluster:
            yield cluster
    except ClusterError as error:
        raise RetryError(str(error)) from error


def _compute(
    run: Run,
    folder: Folder,
    products: Sequence[Product],
    tile_px: int | None,
    cluster: "Cluster | None",
    report: Progress,
) -> int:
    """Fill the store with the engine's layers. Return how many pixels were there already."""
    job = run.job
    names = list(dict.fromkeys(layer for product in products for layer in product.layers))
    if not names:
        return 0
    count = len(job.study.transmitters)
    dtypes = {name: _GROUND_DTYPES.get(name) or raster_of(name, count).dtype for name in names}
    with folder.writing("working files"):
        checkpoint = Checkpoint(folder.tiles, job, run.store, dtypes)
    threads = cluster.threads if cluster else run.threads
    windows = checkpoint.remaining(job.windows(names, threads, tile_px))
    done_px = checkpoint.resumed_px

    def relay(stage: str = "Predicting", fraction: float | None = None) -> None:
        stage = "Resuming" if checkpoint.resumed_px and stage == "Predicting" else stage
        report(stage, done_px / job.grid.whole.size if fraction is None else fraction)

    if not windows:
        tiles: Iterator[Any] = iter(())
    elif cluster:
        tiles = cluster.tiles(job.request(names), windows, relay)
    else:
        tiles = job.tiles(names, threads=threads, windows=windows, progress=relay)
    with contextlib.ExitStack() as stack:
        if hasattr(tiles, "close"):
            stack.callback(tiles.close)  # stops the workers if we fail
        for tile in tiles:
            with folder.writing("working files"):
                checkpoint.save(tile)
            done_px += tile.window.size
            relay()
    checkpoint.check_inputs()
    run.findings = checkpoint.findings
    return checkpoint.resumed_px


def _write(run: Run, folder: Folder, products: Sequence[Product], report: Progress) -> None:
    def write(product: Product) -> None:
        with folder.writing(product.file):
            write_product(run, product, folder)

    if "ground_m" in run.store.dtypes:
        with folder.writing("working files"):
            add_hillshade(run.store)
    # Compressing needs no GIL, and is most of the work for these: write them beside the others.
    aside = [p for p in products if p.file.endswith((".tif", ".html")) and run.threads != 1]
    pool = ThreadPoolExecutor(1)
    try:
        futures = [pool.submit(write, product) for product in aside]
        steps: list[Callable[[], None]] = [
            *(functools.partial(write, p) for p in products if p not in aside),
            *(future.result for future in futures),
        ]
        for done, step in enumerate(steps):
            report("Writing results", done / len(products))
            step()
    finally:
        pool.shutdown(cancel_futures=True)
