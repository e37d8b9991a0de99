"""The sums of road length: by transmitter, by region and by feature."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from fieldcast.export.records import threshold_key
from fieldcast.export.statistics.roads import RoadLabels, Roads, by_block
from fieldcast.export.storage.store import Store
from fieldcast_terrain.grid import Window
from fieldcast_terrain.grid_lines import LinePieces

if TYPE_CHECKING:
    from fieldcast.export.statistics.regions import Regions


class RoadSums(NamedTuple):
    """Kilometres times each share, which is the last axis."""

    by_transmitter: NDArray
    by_region: NDArray
    by_feature: NDArray
    outside_km: NDArray  # of each feature, what grid.within leaves out

    def by_label(self, roads: Roads, thresholds_percent: Sequence[float]) -> dict[str, Any]:
        """Return a run's figures by class, by road and by feature. The first two are longest first.

        The first shares must be the thresholds.
        """
        keys = [*map(threshold_key, thresholds_percent), "total"]
        counted_km = np.maximum(roads.on_grid_km - self.outside_km, 0)
        served_km = self.by_feature[:, : len(thresholds_percent)]
        columns = np.column_stack([served_km, counted_km, self.outside_km, roads.off_grid_km])

        def grouped(labels: RoadLabels) -> list[dict[str, Any]]:
            sums = np.array([np.bincount(labels.of_feature, km) for km in columns.T]).T.round(6)
            rows = sorted(
                zip(labels.names, sums.tolist(), strict=True), key=lambda r: (-r[1][-3], r[0])
            )
            return [
                {"name": name, "road_km": dict(zip(keys, km, strict=True))}
                | {"outside_km": outside_km, "off_grid_km": off_grid_km}
                for name, (*km, outside_km, off_grid_km) in rows
            ]

        return {
            "by_road_class": grouped(roads.classes),
            "by_road": grouped(roads.names),
            "by_road_feature": columns[:, : len(keys)],
        }


def values_under(pieces: LinePieces, store: Store, name: str) -> NDArray:
    values = np.zeros(pieces.km.size, store.dtypes[name])
    for block, chosen, at in by_block(pieces, store.grid):
        values[chosen] = store.read(name, block)[at]
    return values


def add_up_roads(
    store: Store,
    shares: Callable[[Window], Sequence[tuple[NDArray, NDArray]]],
    transmitter_count: int,
    regions: "Regions | None",
    roads: Roads,
) -> RoadSums:
    """Sum the length of road in each pixel, times each share. A region's border cuts a road."""
    share_count, feature_count = len(shares(Window(0, 0, 1, 1))), len(roads.numbers)
    counts = transmitter_count + 1, len(regions.names) if regions else 0, feature_count
    by_transmitter, by_region, by_feature = (np.zeros((n, share_count)) for n in counts)
    outside_km = np.zeros(feature_count)
    polygons = regions.apart() if regions else np.empty(0, object)
    shapely.prepare(polygons)
    for batch, pieces in roads.batches():
        lines, features = roads.lines[batch], roads.feature_of_line[batch]
        km = np.zeros((pieces.km.size, share_count))
        for block, chosen, at in by_block(pieces, store.grid):
            inside, lengths_km = store.inside(block)[at], pieces.km[chosen]
            np.add.at(outside_km, features[pieces.line[chosen[~inside]]], lengths_km[~inside])
            for j, (share, owner) in enumerate(shares(block)):
                km[chosen, j] = counted_km = lengths_km * inside * share[at]
                by_transmitter[:, j] += np.bincount(owner[at], counted_km, transmitter_count + 1)
        by_line = np.column_stack([np.bincount(pieces.line, each, len(lines)) for each in km.T])
        np.add.at(by_feature, features, by_line)
        region, line = shapely.STRtree(lines).query(polygons, "intersects")
        is_whole = shapely.contains_properly(polygons[region], lines[line])
        np.add.at(by_region, region[is_whole], by_line[line[is_whole]])
        for index in np.unique(region[~is_whole]):
            crossing = np.flatnonzero(np.isin(pieces.line, line[~is_whole & (region == index)]))
            by_region[index] += _share_in(polygons[index], pieces.taken(crossing)) @ km[crossing]
    return RoadSums(by_transmitter, by_region, by_feature, outside_km)


def _share_in(polygon: shapely.Geometry, pieces: LinePieces) -> NDArray:
    segments = shapely.linestrings(np.stack([pieces.start, pieces.end], axis=1))
    share, lengths = shapely.contains_properly(polygon, segments) * 1.0, shapely.length(segments)
    cut = np.flatnonzero((share == 0) & (lengths > 0) & shapely.intersects(polygon, segments))
    share[cut] = shapely.length(shapely.intersection(segments[cut], polygon)) / lengths[cut]
    return share


def road_rows(figures: dict[str, Any], roads: Roads) -> list[dict[str, Any]]:
    """Return the rows of roads.csv: the total, and then each class, road and region."""
    whole = {"name": "total", "road_km": figures["road_km"]}
    whole["outside_km"] = figures.get("outside", {}).get("road_km", 0.0)
    places = {
        "total": [whole | {"off_grid_km": roads.description()["off_grid_km"]}],
        "class": figures["by_road_class"],
        "road": figures["by_road"],
        "region": figures["by_region"],
    }
    return [_row(scope, place) for scope, each in places.items() for place in each]


def _row(scope: str, place: dict[str, Any]) -> dict[str, Any]:
    km = {key.replace(".", "_"): value for key, value in place["road_km"].items()}
    row = {"scope": scope, "name": place["name"]} | {f"road_km_{key}": km[key] for key in km}
    total_km = km.pop("total")
    for key, served_km in km.items():
        row[f"percent_{key}"] = round(100 * served_km / total_km, 2) if total_km else None
    return row | {key: place.get(key) for key in ("outside_km", "off_grid_km")}
