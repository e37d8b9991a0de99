"""Why places are or are not served."""

import os
from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from fieldcast.api.messages import noting_compilation, warn
from fieldcast.engine import (
    Detail,
    FieldCache,
    Job,
    Network,
    PreparedTerrain,
    ServiceJobs,
    chosen_job,
    prepare_all,
)
from fieldcast.export.point import point_columns, write_point_figure, write_points_csv
from fieldcast.export.run import job_files
from fieldcast.export.storage.inputs import refuse_overwriting
from fieldcast.study import Study
from fieldcast.study.loader import as_study
from fieldcast.study.services import for_each_service
from fieldcast.study.small_tables import index_of_places, read_places
from fieldcast.study.study import one_service
from fieldcast_base.arguments import public_call
from fieldcast_base.errors import InputError, Problem
from fieldcast_base.folders import AnyPath, as_path
from fieldcast_base.progress import Progress, no_progress

if TYPE_CHECKING:
    import pandas


@public_call
def explain(
    study: Study | AnyPath,
    lon: float,
    lat: float,
    *,
    plot: AnyPath | None = None,
    csv: AnyPath | None = None,
    all_signals: bool = False,
    service: str | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Say why a place is or is not served, signal by signal, as `fieldcast point` does.

    Parameters
    ----------
    study
        A `Study`, or its file.
    lon, lat
        WGS 84 degrees, east and north positive.
    plot
        Draw the terrain profile and the echoes to this PNG, SVG or PDF file.
    csv
        Write a row for the place to this file.
    all_signals
        List every signal. By default, those too weak to matter are only counted.
    service
        The name of one of the study's [[services]]. Default: all of them.
    progress
        As for `run`.

    Returns
    -------
    dict
        What `fieldcast point --json` prints. Start with `margin_db`, which is negative where
        the place is not served, `limiting_factor` and `worst_interferer`.
        `pandas.DataFrame(result["signals"])` is a table of the signals. For all of a study's
        [[services]], `services` has this for each, by name, and `services_received` counts them.

    Raises
    ------
    InputError
        If the study cannot be computed as it stands, or the place is out of its reach.
    """
    for name, value in (("lon", lon), ("lat", lat)):
        if not isinstance(value, Real):
            allowed = "one number, in degrees (`explain_places` takes many places)"
            reason = f"{name} is of the type {type(value).__name__}"
            raise InputError(Problem(reason, key=name, allowed=allowed))
    with noting_compilation():
        job = chosen_job(prepare_all(as_study(study, several=True)), service)
        if plot and isinstance(job, ServiceJobs):
            one_service(job.study, work="a figure")
        table, figure = _targets(job, csv=csv, plot=plot)
        detail: Detail = "all signals" if all_signals else "main signals"
        explained, warnings = _explained(job, [float(lon)], [float(lat)], progress, detail)
        found = {name: each.places[0] for name, each in explained.items()}
        if figure:
            ((network, terrain, places),) = explained.values()
            warnings += write_point_figure(network, terrain, places[0], figure)
    if table:
        write_points_csv(_rows(explained, [{}]), table)
    warn(warnings)
    if isinstance(job, Job):
        return found[""]
    received = sum(
        each["location_probability"] >= each["threshold_percent"] for each in found.values()
    )
    return {"lon": float(lon), "lat": float(lat), "services_received": received, "services": found}


@public_call
def explain_places(
    study: Study | AnyPath,
    places: "AnyPath | pandas.DataFrame",
    *,
    csv: AnyPath | None = None,
    details: bool = False,
    service: str | None = None,
    progress: Progress | None = None,
) -> "pandas.DataFrame":
    """Say whether each of many places is served, as `fieldcast point --places` does.

    Parameters
    ----------
    study
        A `Study`, or its file.
    places
        A file or a DataFrame with coordinates and perhaps names, as a transmitter list has them.
    csv
        Write the table to this file too.
    details
        Add a column `details`, with all that `explain` gives for each place.
    service
        The name of one of the study's [[services]]. Default: all of them.
    progress
        As for `run`.

    Returns
    -------
    pandas.DataFrame
        A row for each place, in order, with the columns that `--csv` writes. A DataFrame's index
        is kept, so the two can be joined. For all of a study's [[services]], each place has a row
        for each, and there is a column `service`.

    Raises
    ------
    InputError
        If the study cannot be computed as it stands, or a place is unreadable or out of reach.
    """
    import pandas

    is_frame = isinstance(places, pandas.DataFrame)
    source = places if is_frame else as_path("places", places, "a file or a DataFrame")
    doubts: list[str] = []
    listed = read_places(source, warnings=doubts)
    with noting_compilation():
        job = chosen_job(prepare_all(as_study(study, several=True)), service)
        (table,) = _targets(job, [source] if isinstance(source, Path) else [], csv=csv)
        lon, lat = [place.lon for place in listed], [place.lat for place in listed]
        detail: Detail = "main signals" if details else "no signals"
        explained, warnings = _explained(job, lon, lat, progress, detail)
    rows = _rows(explained, [{"name": place.name} for place in listed])
    if table:
        write_points_csv(rows, table)
    warn([*doubts, *warnings])
    index = index_of_places(places) if is_frame else None
    if index is not None:
        index = index.repeat(len(explained))
    frame = pandas.DataFrame(rows, index=index, columns=point_columns(rows))
    return frame.assign(details=rows) if details else frame


class _Explained(NamedTuple):
    """One service at some places."""

    network: Network
    terrain: PreparedTerrain
    places: list[dict[str, Any]]


def _explained(
    job: Job | ServiceJobs,
    lon: list[float],
    lat: list[float],
    progress: Progress | None,
    detail: Detail,
) -> tuple[dict[str, _Explained], list[str]]:
    """Explain the places for each service, by name; a lone job has none. Also return warnings."""
    jobs = job.jobs if isinstance(job, ServiceJobs) else {"": job}
    cache = FieldCache(2**28) if len(jobs) > 1 else None

    def explained(each: Job) -> _Explained:
        found, terrain = each.explain(lon, lat, progress or no_progress, detail, cache)
        return _Explained(each.network, terrain, found)

    if isinstance(job, Job):
        alone = explained(job)
        return {"": alone}, job.warnings(alone.terrain.findings())
    found = for_each_service(explained, jobs)
    return found, job.warnings([each.terrain.findings() for each in found.values()])


def _rows(explained: dict[str, _Explained], labels: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return a row for each place and service. Each place's `labels` come first."""
    return [
        label | ({"service": name} if name else {}) | each.places[number]
        for number, label in enumerate(labels)
        for name, each in explained.items()
    ]


def _targets(
    job: Job | ServiceJobs, others: Iterable[Path] = (), **files: AnyPath | None
) -> list[Path | None]:
    """Return the paths of the files to write, unless one of them is an input."""
    paths = [None if v is None else as_path(k, v, "a file's path") for k, v in files.items()]
    if any(paths):
        refuse_overwriting(filter(None, paths), [*job_files(job), *others])
    if len(paths) > 1 and all(paths) and len({os.path.realpath(str(p)) for p in paths}) == 1:
        raise InputError(Problem(f"{' and '.join(files)} are the same file", key="csv"))
    return paths
