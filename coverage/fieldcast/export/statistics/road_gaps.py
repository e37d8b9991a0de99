"""The stretches of road that are not served, longest first."""

from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from fieldcast.engine import LIMITING_FACTORS
from fieldcast.export.statistics.road_lengths import values_under
from fieldcast.export.statistics.roads import Roads
from fieldcast.export.storage.store import INSIDE, Store
from fieldcast_terrain.geodesy import unwrap_lon
from fieldcast_terrain.grid_lines import straight_pieces
from fieldcast_terrain.shapes import moved

GAP_FIELDS: dict[str, type] = {
    **{"rank": int, "length_km": float, "road": str, "class": str, "cause": str},
    **dict.fromkeys(("prob_pct", "mean_pct", "lowest_pct", "lon", "lat"), float),
}
_SAME_POINT_DECIMALS = 5  # of a pixel
_SHORTEST_KM = 1e-5  # what is shorter comes from rounding, where a road meets a pixel's corner


class RoadGaps(NamedTuple):
    """A row of `GAP_FIELDS` for each gap, and its line in the grid's columns and rows."""

    rows: list[dict[str, Any]]
    lines: NDArray


def find_gaps(store: Store, roads: Roads, threshold_percent: float) -> RoadGaps:
    """Find what is under the threshold. A gap runs on through features of one name and class."""
    lines, feature = _unserved(store, roads, threshold_percent)
    if not lines.size:
        return RoadGaps([], lines)
    pieces = straight_pieces(lines, store.grid)  # each is still in one pixel
    percent = values_under(pieces, store, "location_probability")
    factor = values_under(pieces, store, "limiting_factor")
    km = np.bincount(pieces.line, pieces.km, lines.size)
    weighted = np.bincount(pieces.line, pieces.km * percent, lines.size)
    lowest = np.minimum.reduceat(percent, np.searchsorted(pieces.line, np.arange(lines.size)))
    by_factor = np.zeros((lines.size, len(LIMITING_FACTORS)))
    np.add.at(by_factor, (pieces.line, factor), pieces.km)
    middles = shapely.get_coordinates(shapely.line_interpolate_point(lines, 0.5, normalized=True))
    lon, lat = store.grid.lonlat(*(middles - 0.5).T)
    order = np.lexsort((lon, lat, -km.round(6)))
    order = order[km[order] >= _SHORTEST_KM]
    rows = [
        {
            "rank": rank,
            "length_km": round(float(km[i]), 6),
            "road": roads.names.names[roads.names.of_feature[feature[i]]],
            "class": roads.classes.names[roads.classes.of_feature[feature[i]]],
            "cause": LIMITING_FACTORS[1 + by_factor[i, 1:].argmax()],
            "prob_pct": threshold_percent,
            # Rounded down, so that none seems to reach the threshold.
            "mean_pct": float(weighted[i] / km[i] * 10 // 1 / 10),
            "lowest_pct": float(lowest[i]) * 10 // 1 / 10,
            "lon": round(float(unwrap_lon(lon[i], 0)), 6),
            "lat": round(float(lat[i]), 6),
        }
        for rank, i in enumerate(order.tolist(), 1)
    ]
    return RoadGaps(rows, shapely.simplify(lines[order], 1e-4))


def _unserved(store: Store, roads: Roads, threshold_percent: float) -> tuple[NDArray, NDArray]:
    """Return the gaps' lines, and for each a feature that has its name and class."""
    found = []
    for batch, pieces in roads.batches():
        is_gap = values_under(pieces, store, "location_probability") < threshold_percent
        if INSIDE in store.dtypes:
            is_gap &= values_under(pieces, store, INSIDE) != 0
        stretches, line = pieces.taken(is_gap).joined()
        found.append((stretches, roads.feature_of_line[batch][line]))
    stretches, feature = map(np.concatenate, zip(*found, strict=True))
    if not stretches.size:
        return stretches, feature
    stretches = moved(stretches, lambda x, y: np.round([x, y], _SAME_POINT_DECIMALS))
    kinds = roads.names.of_feature * len(roads.classes.names) + roads.classes.of_feature
    _, firsts, road = np.unique(kinds[feature], return_index=True, return_inverse=True)
    order = np.argsort(road, kind="stable")
    merged = shapely.line_merge(shapely.multilinestrings(stretches[order], indices=road[order]))
    lines, road = shapely.get_parts(merged, return_index=True)
    return lines, feature[firsts[road]]
