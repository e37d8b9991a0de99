"""Writing and comparing folders of results."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from fieldcast.api.messages import noting_compilation, warn
from fieldcast_base.arguments import public_call
from fieldcast_base.folders import AnyPath, as_path
from fieldcast_base.progress import Progress, no_progress

if TYPE_CHECKING:
    from fieldcast.study import Study


@public_call
def run(
    study: "Study | AnyPath",
    out: AnyPath,
    *,
    only: str | Sequence[str] | None = None,
    threads: int | None = None,
    tile_px: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Compute a study and write its results, as `fieldcast run` does.

    Earlier results in the folder are replaced only when the new ones are complete. If a run is
    interrupted, the same call resumes it.

    Parameters
    ----------
    study
        A `Study`, or its file.
    out
        The folder for the results. `open_result` reads the rasters back.
    only
        The outputs to write, named without their extension. Default: all.
    threads
        Default: one for each core.
    tile_px
        Side of the tiles that the work is cut into. It changes no result.
    scheduler
        The address of a Dask scheduler, whose workers then compute the tiles.
    progress
        Called with the label of a stage, and the fraction of that stage that is done. Any
        exception that it raises cancels the call, and reaches the caller.

    Returns
    -------
    dict
        The `files` written, the earlier files `removed`, `warnings`, the pixels found finished,
        `resumed_px`, and the summary's `name`, `grid` and `signals`.
        Where the outputs have figures, also `area_km2`, `land_area_km2`
        and any `population` with its `population_note`, as in summary.json: by threshold, such as
        `{"70": ..., "95": ...}`. With [[services]], the signals and figures are under `services`,
        by name, beside `all_services` and `by_reception`.

    Raises
    ------
    InputError
        If the study cannot be computed as it stands, or the folder cannot be written.
    """
    from fieldcast.engine import prepare_all
    from fieldcast.export import write_results
    from fieldcast.study.loader import as_study

    folder = as_path("out", out, "the path of a folder")
    names = only.split(",") if isinstance(only, str) else only
    with noting_compilation():
        job = prepare_all(as_study(study, several=True))
        result = write_results(
            job, folder, names, threads, tile_px, progress or no_progress, scheduler
        )
    warn(result["warnings"])
    return result


@public_call
def compare(
    before: AnyPath, after: AnyPath, out: AnyPath, *, progress: Progress | None = None
) -> dict[str, Any]:
    """Find where service is gained and lost, as `fieldcast compare` does.

    Parameters
    ----------
    before, after
        Folders that `run` wrote, on the same grid.
    out
        The folder for the comparison's maps and tables.
    progress
        As for `run`.

    Returns
    -------
    dict
        What comparison.json holds. `["lost"]["population"]["95"]` is the number of people who
        lose service at 95 %; `gained` and `area_km2` go likewise. With [[services]], these are
        for all services together, and `services` has the same for each, by name.

    Raises
    ------
    InputError
        If either folder is not a result, or their grids differ.
    """
    from fieldcast.export.comparison import compare_results

    written = "the path of a folder that `run` wrote"
    summary = compare_results(
        as_path("before", before, written),
        as_path("after", after, written),
        as_path("out", out, "the path of a folder"),
        progress or no_progress,
    )
    warn(summary["warnings"])
    return summary
