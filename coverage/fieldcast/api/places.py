"""Why places are or are not served."""

from numbers import Real
from typing import TYPE_CHECKING, Any

from fieldcast.api.cautions import noting_compilation, warn
from fieldcast.arguments import AnyPath, as_path, as_study
from fieldcast.engine import prepare
from fieldcast.export.point import POINT_COLUMNS, write_point_figure
from fieldcast.study import Study
from fieldcast.study.small_tables import index_of_places, read_places
from fieldcast_base.errors import InputError

if TYPE_CHECKING:
    import pandas


def explain(
    study: Study | AnyPath, lon: float, lat: float, *, plot: AnyPath | None = None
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
            raise InputError(
                f"{name} is of the type {type(value).__name__}; allowed: one number, in degrees "
                "(`explain_places` takes many places)"
            )
    with noting_compilation():
        job = prepare(as_study(study))
        found = job.explain(float(lon), float(lat))
        cautions = job.warnings
        if plot is not None:
            cautions += write_point_figure(job, found, as_path("plot", plot, "a file's path"))
    warn(cautions)
    return found


def explain_places(
    study: Study | AnyPath, places: "AnyPath | pandas.DataFrame"
) -> "pandas.DataFrame":
    """Say whether each of many places is served, as `fieldcast point --places` does.

    Parameters
    ----------
    study
        A `Study`, or its file.
    places
        A file or a DataFrame with coordinates and perhaps names, as a transmitter list has them.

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
        found = job.explain_all([place.lon for place in listed], [place.lat for place in listed])
    warn([*doubts, *job.warnings])
    rows = [{"name": place.name, **row} for place, row in zip(listed, found, strict=True)]
    index = index_of_places(places) if is_frame else None
    return pandas.DataFrame(rows, index=index, columns=list(POINT_COLUMNS))
