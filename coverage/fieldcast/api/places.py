"""Why places are or are not served."""

import os
from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fieldcast.api.messages import noting_compilation, warn
from fieldcast.engine import Job, prepare
from fieldcast.export.point import POINT_COLUMNS, write_point_figure, write_points_csv
from fieldcast.export.run import job_files
from fieldcast.export.storage.inputs import refuse_overwriting
from fieldcast.study import Study
from fieldcast.study.loader import as_study
from fieldcast.study.small_tables import index_of_places, read_places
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
    progress
        As for `run`.

    Returns
    -------
    dict
        What `fieldcast point --json` prints. Start with `margin_db`, which is negative where
        the place is not served, `limiting_factor` and `worst_interferer`.
        `pandas.DataFrame(result["signals"])` is a table of the signals.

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
        job = prepare(as_study(study))
        table, figure = _targets(job, csv=csv, plot=plot)
        (found,), terrain = job.explain(
            [float(lon)],
            [float(lat)],
            progress or no_progress,
            "all signals" if all_signals else "main signals",
        )
        warnings = job.warnings(terrain.findings())
        if figure:
            warnings += write_point_figure(job.network, terrain, found, figure)
    if table:
        write_points_csv([found], table)
    warn(warnings)
    return found


@public_call
def explain_places(
    study: Study | AnyPath,
    places: "AnyPath | pandas.DataFrame",
    *,
    csv: AnyPath | None = None,
    details: bool = False,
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
    progress
        As for `run`.

    Returns
    -------
    pandas.DataFrame
        A row for each place, in order, with the columns that `--csv` writes. A DataFrame's index
        is kept, so the two can be joined.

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
        job = prepare(as_study(study))
        (table,) = _targets(job, [source] if isinstance(source, Path) else [], csv=csv)
        lon, lat = [place.lon for place in listed], [place.lat for place in listed]
        found, terrain = job.explain(
            lon, lat, progress or no_progress, "main signals" if details else "no signals"
        )
    rows = [{"name": place.name, **row} for place, row in zip(listed, found, strict=True)]
    if table:
        write_points_csv(rows, table)
    warn([*doubts, *job.warnings(terrain.findings())])
    index = index_of_places(places) if is_frame else None
    frame = pandas.DataFrame(rows, index=index, columns=list(POINT_COLUMNS))
    return frame.assign(details=rows) if details else frame


def _targets(job: Job, others: Iterable[Path] = (), **files: AnyPath | None) -> list[Path | None]:
    """Return the paths of the files to write, unless one of them is an input."""
    paths = [None if v is None else as_path(k, v, "a file's path") for k, v in files.items()]
    if any(paths):
        refuse_overwriting(filter(None, paths), [*job_files(job), *others])
    if len(paths) > 1 and all(paths) and len({os.path.realpath(str(p)) for p in paths}) == 1:
        raise InputError(Problem(f"{' and '.join(files)} are the same file", key="csv"))
    return paths
