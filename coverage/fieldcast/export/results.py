"""`fieldcast run`: from the engine's tiles to a folder of results."""

import contextlib
import functools
import hashlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fieldcast.engine import Job, ServiceJobs
from fieldcast.export.basemap import add_hillshade
from fieldcast.export.catalogue import Product, choose_products, raster_of
from fieldcast.export.records import describe_grid
from fieldcast.export.run import Run, digests, job_files, statistics_files
from fieldcast.export.services_run import ServicesRun
from fieldcast.export.statistics.tally import MEASURES, area_warnings
from fieldcast.export.storage.checkpoint import Checkpoint
from fieldcast.export.storage.folder import Folder, RetryError, results_folder
from fieldcast.export.storage.reading import files_by_service, in_service
from fieldcast.export.storage.store import INSIDE, Store
from fieldcast.export.writers import check_libraries, write_product
from fieldcast.study.services import service_warnings
from fieldcast_base.progress import Progress, no_progress

if TYPE_CHECKING:
    from fieldcast.engine.tiles.cluster import Cluster

_Part = tuple[Run | ServicesRun, Product, Folder]  # a file to write: from what, and where
_GROUND_DTYPES = {"ground_m": "float32", "sea": "uint8", INSIDE: "uint8"}


def write_results(
    job: Job | ServiceJobs,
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
    # By the service's name. That of a lone job is empty.
    jobs = job.jobs if isinstance(job, ServiceJobs) else {"": job}
    products = choose_products(job.study, only, isinstance(job, ServiceJobs))
    check_libraries(products)
    of_each = [product for product in products if not product.of_all_services]
    of_all = [product for product in products if product.of_all_services]
    counted = statistics_files(job.study.statistics)
    stamps, current = _stamps(job, "", of_all, counted)
    for name, each in jobs.items():
        own, theirs = _stamps(each, name, of_each, counted)
        stamps, current = stamps | own, current + theirs
    with results_folder(out, "run", stamps, current, job_files(job)) as folder:
        files = sorted([*stamps, *folder.kept])
        with folder.writing("working files"):
            folders = {name: folder.of_service(name) if name else folder for name in jobs}
        runs = {
            name: Run(
                each,
                Store(folders[name].scratch, job.grid),
                files_by_service(files).get(name, []) if name else files,
                threads,
            )
            for name, each in jobs.items()
        }
        first = next(iter(runs.values()))
        with _cluster_at(scheduler) as cluster:
            if any(product.has_figures for product in products):
                # Now, as a planner may well edit the lists while the tiles are computed.
                known = digests([*job.study.input_files, *counted])
                _read_statistics_inputs(first, folder, progress)  # first, as they may be refused
                for run in runs.values():
                    inputs = [*run.job.study.input_files, *counted]
                    run.digests = {Path(path): known[Path(path)] for path in inputs}
                    run.share_inputs(first)
            resumed_px = _compute(
                job, [*runs.values()], folder, products, tile_px, cluster, progress
            )
        for run in runs.values():
            run.own_warnings += area_warnings(run.store, job.study.grid.within)
            if run.roads and job.study.grid.within:
                run.own_warnings += run.roads.outside_warnings(run.store)
            with folder.writing("working files"):
                if "ground_m" in run.store.dtypes:
                    add_hillshade(run.store)
        whole: Run | ServicesRun = first
        if isinstance(job, ServiceJobs):
            with folder.writing("working files"):
                whole = ServicesRun(job, runs, Store(folder.scratch, job.grid), files)
        parts = [(runs[name], product, folders[name]) for name in runs for product in of_each]
        _write([*parts, *((whole, product, folder) for product in of_all)], threads, progress)
        drawn = service_warnings({name: each.warnings for name, each in folders.items()})
        warnings = [*dict.fromkeys([*whole.warnings, *drawn, *folder.warnings])]
        warnings += folder.stale_indexes()
        removed = folder.publish()
        result: dict[str, Any] = {
            "name": job.study.name,
            "grid": describe_grid(job.grid),
            "files": list(stamps),
            "removed": removed,
            "warnings": warnings + folder.backups,
            "resumed_px": resumed_px,
        }
        totals = {name: _totals(run) for name, run in runs.items()}  # while their files are there
        if isinstance(whole, ServicesRun):
            result |= {"services": totals} | (whole.totals if "figures" in vars(whole) else {})
        else:
            result |= totals[""]
        progress("Writing results", 1.0)
    return result


def _totals(run: Run) -> dict[str, Any]:
    """Return what was computed and, if the outputs needed them, the main figures."""
    found = {"signals": run.job.describe(run.findings)["signals"]}
    if "figures" in vars(run):
        found |= {key: run.figures[key] for key in (*MEASURES, "outside") if key in run.figures}
        if "population" in found:
            found["population_note"] = run.job.study.statistics.population_note
    return found | ({"roads": run.road_summary["roads"]} if "road_gaps" in vars(run) else {})


def _stamps(
    job: Job | ServiceJobs, service: str, products: Sequence[Product], counted: Sequence[Path]
) -> tuple[dict[str, str], list[str]]:
    """Return the stamp of each file to write, and those with which an earlier file may stay."""
    stamp = {False: job.fingerprint, True: _figures_stamp(job, counted)}
    return {
        in_service(service, name) if service else name: stamp[product.has_figures]
        for product in products
        for name in product.files
    }, list(stamp.values())


def _figures_stamp(job: Job | ServiceJobs, paths: Sequence[Path]) -> str:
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
    job: Job | ServiceJobs,
    runs: Sequence[Run],
    folder: Folder,
    products: Sequence[Product],
    tile_px: int | None,
    cluster: "Cluster | None",
    report: Progress,
) -> int:
    """Fill the stores with the engine's layers. Return how many pixels were there already."""
    names = list(dict.fromkeys(layer for product in products for layer in product.layers))
    if not names:
        return 0
    count = len(job.study.transmitters)
    dtypes = {name: _GROUND_DTYPES.get(name) or raster_of(name, count).dtype for name in names}
    with folder.writing("working files"):
        checkpoint = Checkpoint(folder.tiles, job, [run.store for run in runs], dtypes)
    threads = cluster.threads if cluster else runs[0].threads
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
    for run, findings in zip(runs, checkpoint.findings, strict=True):
        run.findings = findings
    return checkpoint.resumed_px


def _write(parts: Sequence[_Part], threads: int | None, report: Progress) -> None:
    def write(run: Run | ServicesRun, product: Product, folder: Folder) -> None:
        with folder.writing(product.file):
            write_product(run, product, folder)

    def is_aside(product: Product) -> bool:
        # Compressing needs no GIL, and is most of the work for these: write them beside the others.
        return product.file.endswith((".tif", ".html")) and threads != 1

    # Counted first: rasterising regions beside another thread's writing lets stray warnings out.
    for run in (run for run, product, _ in parts if product.is_counted):
        report("Writing results", 0.0)
        _ = run.figures
    pool = ThreadPoolExecutor(1)
    try:
        futures = [pool.submit(write, *part) for part in parts if is_aside(part[1])]
        steps: list[Callable[[], None]] = [
            *(functools.partial(write, *part) for part in parts if not is_aside(part[1])),
            *(future.result for future in futures),
        ]
        for done, step in enumerate(steps):
            report("Writing results", done / len(parts))
            step()
    finally:
        pool.shutdown(cancel_futures=True)
