"""The vector layers of a run."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import shapely

from fieldcast.export.gis.rasters import provenance
from fieldcast.export.gis.vectors import VectorLayer, area_layer, write_layer
from fieldcast.export.records import threshold_key
from fieldcast.export.run import Run
from fieldcast.export.statistics.road_gaps import GAP_FIELDS
from fieldcast.export.statistics.tally import flat_figures, statistics_rows
from fieldcast.export.tracing import contour_batches

_SITE_FIELDS: dict[str, type] = {
    **dict.fromkeys(("network", "sfn", "system", "polarization"), str),
    **dict.fromkeys(("lon", "lat", "height_m", "height_amsl_m", "erp_kw"), float),
    **dict.fromkeys(("frequency_mhz", "delay_us"), float),
}


def service_area_layer(run: Run) -> VectorLayer:
    return area_layer("service_area", run.service_areas)


def server_areas_layer(run: Run) -> VectorLayer:
    parts = [(t, i, o) for t, servers in run.server_areas.items() for i, o in servers.items()]
    return VectorLayer(
        "server_areas",
        "MultiPolygon",
        {"tx_index": int, "name": str, "prob_pct": float, "area_km2": float},
        [outline for _, _, outline in parts],
        [
            {"tx_index": i, "name": run.names[i], "prob_pct": t, "area_km2": round(o.area_km2, 6)}
            for t, i, o in parts
        ],
    )


def write_geopackage(run: Run, path: Path) -> None:
    crs = run.store.grid.crs
    # On a layer: GDAL copies the file's own tags to an .aux.xml that then goes stale.
    write_layer(path, service_area_layer(run), crs, layer_metadata=provenance(run.job))
    write_layer(path, server_areas_layer(run), crs)
    for number, layer in enumerate(_contour_layers(run)):
        write_layer(path, layer, crs, append=number > 0)
    write_layer(path, _transmitter_layer(run), crs)
    if run.regions:
        places = run.figures["by_region"]
        rows = [{"index": p["index"], "name": p["name"]} | flat_figures(p) for p in places]
        fields = VectorLayer.of("regions", rows).fields
        write_layer(
            path, VectorLayer("regions", "MultiPolygon", fields, run.regions.in_crs(), rows), crs
        )
    for layer in _road_layers(run) if run.roads else ():
        write_layer(path, layer, crs)
    note = run.job.study.statistics.population_note
    write_layer(path, VectorLayer.of("statistics", statistics_rows(run.figures, note)), None)


def _road_layers(run: Run) -> list[VectorLayer]:
    """Return `roads`, with a feature for each of the file's that is on the grid, and the gaps."""
    roads = run.roads
    assert roads
    order = np.argsort(roads.feature_of_line, kind="stable")
    features, indices = np.unique(roads.feature_of_line[order], return_inverse=True)
    lines = shapely.multilinestrings(roads.in_crs(roads.lines[order]), indices=indices)
    keys = [threshold_key(percent).replace(".", "_") for percent in run.thresholds_percent]
    columns = [f"road_km_{key}" for key in (*keys, "total")]
    fields: dict[str, type] = {"feature": int, "road": str, "class": str}
    fields |= dict.fromkeys(columns, float)
    values = zip(
        roads.numbers[features].tolist(),
        *(np.array(by.names, "O")[by.of_feature[features]] for by in (roads.names, roads.classes)),
        *run.figures["by_road_feature"][features].round(6).T.tolist(),
        strict=True,
    )
    rows, gaps = [dict(zip(fields, row, strict=True)) for row in values], run.road_gaps
    return [
        VectorLayer("roads", "MultiLineString", fields, list(lines), rows),
        VectorLayer(
            "road_gaps", "LineString", GAP_FIELDS, list(roads.in_crs(gaps.lines)), gaps.rows
        ),
    ]


def _contour_layers(run: Run) -> Iterator[VectorLayer]:
    fields = {"quantity": str, "level": float, "unit": str}
    for batch in contour_batches(run.store, run.thresholds_percent):
        rows = [dict(zip(fields, contour[1:], strict=True)) for contour in batch]
        yield VectorLayer("contours", "MultiLineString", fields, [line for line, *_ in batch], rows)


def _transmitter_layer(run: Run) -> VectorLayer:
    sites, grid = run.job.study.transmitters, run.store.grid
    served = {place["index"]: flat_figures(place) for place in run.figures["by_transmitter"]}
    rows = [
        {"tx_index": i, "name": run.names[i], "role": role}
        | {key: getattr(site, key) for key in _SITE_FIELDS}
        | served.get(i, {})
        for i, (site, role) in enumerate(zip(sites, run.job.roles, strict=True), 1)
    ]
    with np.errstate(invalid="ignore"):  # a site that the CRS cannot show has no geometry
        x, y = grid.xy(*grid.cells([s.lon for s in sites], [s.lat for s in sites]))
    points = np.where(np.isfinite(x + y), shapely.points(x, y), np.array(None))
    fields = {"tx_index": int, "name": str, "role": str} | _SITE_FIELDS
    fields |= dict.fromkeys(flat_figures(run.figures), float)
    return VectorLayer("transmitters", "Point", fields, list(points), rows)
