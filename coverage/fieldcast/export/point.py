"""The files of `fieldcast point`: a figure for one place, and a table for many."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fieldcast.engine import Network, PreparedTerrain
from fieldcast.export.records import write_csv
from fieldcast.export.storage.folder import replacing
from fieldcast_base.errors import InputError

POINT_COLUMNS = (
    *("name", "lon", "lat", "ground_m", "location_probability", "field_strength_dbuvm"),
    *("margin_db", "usable_field_dbuvm", "min_field_dbuvm", "limiting_factor"),
    *("best_server", "worst_interferer", "frequency_mhz"),
)
_FIGURE_SUFFIXES = (".png", ".svg", ".pdf")


def point_columns(explanations: Sequence[Mapping[str, Any]]) -> list[str]:
    has_services = any("service" in place for place in explanations)
    return [POINT_COLUMNS[0], *["service"] * has_services, *POINT_COLUMNS[1:]]


def write_points_csv(explanations: Sequence[Mapping[str, Any]], path: str | Path) -> None:
    """Write one row for each place that the engine has explained."""

    def cell(key: str, value: Any) -> Any:
        return (
            round(value, 7 if key in ("lon", "lat") else 3) if isinstance(value, float) else value
        )

    columns = point_columns(explanations)
    rows = ([cell(key, place.get(key)) for key in columns] for place in explanations)
    with replacing(Path(path)) as partial:
        write_csv(partial, columns, rows)


def figure_path(path: str | Path) -> Path:
    if Path(path).suffix.lower() not in _FIGURE_SUFFIXES:
        raise InputError(f"{path}: a figure's name must end in {', '.join(_FIGURE_SUFFIXES)}")
    return Path(path)


def write_point_figure(
    network: Network, terrain: PreparedTerrain, explanation: Mapping[str, Any], path: str | Path
) -> list[str]:
    """Draw the terrain towards the best server, and the echoes. Return warnings."""
    path = figure_path(path)
    from fieldcast.export.pictures.point_figure import draw_point

    with replacing(path) as partial:
        return draw_point(network, terrain, explanation, partial)
