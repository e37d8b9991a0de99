"""The comparison of two results: where service is gained and lost, and by how many people."""

import json
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray

from fieldcast._version import __version__
from fieldcast.export import basemap, palette, tracing
from fieldcast.export.basemap import MapSite, map_sites
from fieldcast.export.catalogue import RASTERS, raster_of
from fieldcast.export.gis import qgis, rasters, vectors
from fieldcast.export.outlines import Outline
from fieldcast.export.pictures.map_figure import draw_map
from fieldcast.export.records import FORMAT_VERSION, describe_grid, header, write_json, write_rows
from fieldcast.export.statistics.regions import Regions, read_regions
from fieldcast.export.statistics.roads import Roads, read_roads
from fieldcast.export.statistics.tally import add_up, statistics_rows
from fieldcast.export.storage.folder import Folder, results_folder
from fieldcast.export.storage.reading import in_service
from fieldcast.export.storage.store import BLOCK_PX, INSIDE, Store
from fieldcast.export.storage.stored_result import StoredResult
from fieldcast.export.storage.stored_services import StoredServices, open_stored
from fieldcast.study import Statistics
from fieldcast.study.services import ALL_SERVICES, service_warnings
from fieldcast_base.errors import InputError, Problem
from fieldcast_base.progress import Progress, no_progress
from fieldcast_base.text import some
from fieldcast_terrain.grid import RasterGrid, Window
from fieldcast_terrain.sources.vector_file import layer_names, read_layer

CHANGES = {"gained": ("after", "before"), "lost": ("before", "after")}  # served in, and not in
_STAGE, _LAYERS = "Comparing", "layers"
FILES = (
    *("difference.tif", "difference.qml"),
    *("comparison.gpkg", "comparison.png", "comparison.csv", "comparison.json"),
)


def _load(result: StoredResult, name: str, store: Store, layer: str) -> None:
    """Put a raster in the store, with 0 in place of nodata."""
    nodata = raster_of(name, len(result.rasters[name].categories) - 1).nodata
    with result.dataset(name) as dataset:
        store.create(layer, dataset.dtypes[0])
        for block in store.grid.windows(BLOCK_PX):
            values = dataset.read(1, window=block.slices)
            store.write(layer, block, np.where(values == nodata, 0, values))


def _stored_regions(result: StoredResult, warnings: list[str]) -> Regions | None:
    if not ((path := result.geopackage()) and "regions" in layer_names(path)):
        return None
    if result.has_changed(path):
        warnings.append(f"{path} was changed after its run; its regions are used as they now are")
    return read_regions(path, "name", "regions", result.grid)


def _stored_roads(old: StoredResult, new: StoredResult, warnings: list[str]) -> Roads | None:
    """Return the roads of the later result, or else those of the earlier."""
    found: list[Roads] = []
    for result in (new, old):
        if (path := result.geopackage()) and "roads" in layer_names(path):
            if result.has_changed(path) and not found:
                warnings.append(
                    f"{path} was changed after its run; its roads are used as they now are"
                )
            found.append(read_roads(Statistics(roads=path, roads_layer="roads"), result.grid))
    lengths_km = [roads.on_grid_km.sum() for roads in found]
    if found and not np.isclose(lengths_km[0], lengths_km[-1], rtol=1e-6):
        warnings.append(f"the two results have different roads; those of {new.folder} are used")
    return found[0] if found else None


def stored_sites(result: StoredResult) -> list[MapSite]:
    keys, listed = ("name", "role", "lon", "lat", "erp_kw"), list[Any]()
    for path in (each.geopackage() for each in result.parts):
        if path and "transmitters" in layer_names(path):
            fields = read_layer(path, "transmitters").fields
            if set(keys) <= set(fields):  # or else it was edited in a GIS
                listed += zip(*(fields[key].tolist() for key in keys), strict=True)
    return map_sites(result.grid, listed) if listed else []


def check_same_grid(old: StoredResult, new: StoredResult) -> None:
    a, b = old.grid, new.grid
    differences = []
    if not a.crs.equals(b.crs, ignore_axis_order=True):
        differences.append(("crs", "the CRS is", _crs_name(a), _crs_name(b)))
    else:
        sides = [(grid.transform.a, grid.transform.e) for grid in (a, b)]
        if not np.allclose(sides[0], sides[1], rtol=1e-7, atol=0):
            first, second = (f"{grid.cell_m:.8g} m" for grid in (a, b))
            differences.append(("resolution_m", "the resolution is", first, second))
        if not np.allclose(a.bounds, b.bounds, rtol=0, atol=1e-4 * abs(a.transform.a)):
            first, second = (", ".join(f"{edge:.10g}" for edge in grid.bounds) for grid in (a, b))
            differences.append(("bounds", "the bounds are", f"[{first}]", f"[{second}]"))
    if problems := [
        Problem(
            f"the grids differ: {what} {x} in {old.folder} and {y} in {new.folder}",
            key=f"grid.{key}",
        )
        for key, what, x, y in differences
    ]:
        bounds, crs = ", ".join(f"{edge:.12g}" for edge in a.bounds), json.dumps(a.crs.to_string())
        settings = f"crs = {crs}, bounds = [{bounds}], resolution_m = {a.cell_m:.10g}"
        raise InputError(
            *problems, f"run both studies with one [grid]; that of {old.folder} is: {settings}"
        )


def _crs_name(grid: RasterGrid) -> str:
    authority = grid.crs.to_authority()
    return ":".join(authority) if authority else f"a custom one ({grid.crs.name})"


def load_probabilities(old: StoredResult, new: StoredResult, store: Store) -> list[str]:
    """Load both probabilities and their difference, where both were computed. Return warnings."""
    name, layers = "location_probability", ("before", "after", "difference")
    for layer in layers:
        store.create(layer, np.float32)
    store.create(INSIDE, np.uint8)
    shared_px = unshared_px = 0
    with old.dataset(name) as first, new.dataset(name) as second:
        for block in store.grid.windows(BLOCK_PX):
            percent = np.array([each.read(1, window=block.slices) for each in (first, second)])
            computed = percent != RASTERS[name].nodata
            inside = computed.all(axis=0)
            before, after = np.where(inside, percent, 0)
            for layer, values in zip(layers, (before, after, after - before), strict=True):
                store.write(layer, block, values)
            store.write(INSIDE, block, inside)
            shared_px += inside.sum()
            unshared_px += (computed[0] != computed[1]).sum()
    if shared_px == store.grid.whole.size:
        del store.dtypes[INSIDE]
    if not shared_px:
        reason = f"{old.folder} and {new.folder} share no computed pixel; give both one grid.within"
        raise InputError(Problem(reason, key="grid.within"))
    differ = (
        f"the two results differ in grid.within: {unshared_px:,} pixels were computed in only one "
        "of them, and are left out"
    )
    return [differ] if unshared_px else []


def load_servers(old: StoredResult, new: StoredResult, store: Store) -> list[str]:
    """Load both best servers. Return their names, which match the two lists."""
    positions: dict[str, int] = {}
    for side, result in (("before", old), ("after", new)):
        store.create(f"{side}_server", np.int32)
        if "best_server" in old.rasters and "best_server" in new.rasters:
            _load(result, "best_server", store, f"{side}_own")
            own = result.rasters["best_server"].categories
            shared = np.array([0, *(positions.setdefault(n, len(positions) + 1) for n in own[1:])])
            for block in store.grid.windows(BLOCK_PX):
                store.write(f"{side}_server", block, shared[store.read(f"{side}_own", block)])
    return ["none", *positions]


def load_ground_and_people(
    old: StoredResult, new: StoredResult, store: Store, warnings: list[str]
) -> str | None:
    """Load the sea and the people of the later result, or else the earlier. Return their note."""
    blocks = list(store.grid.windows(BLOCK_PX))
    if source := next((result for result in (new, old) if "hillshade" in result.rasters), None):
        _load(source, "hillshade", store, "hillshade")
        store.create("sea", np.uint8)
        for block in blocks:
            store.write("sea", block, store.read("hillshade", block) == basemap.SEA)
    peopled = [result for result in (new, old) if "people_per_pixel" in result.rasters]
    if not peopled:
        warnings.append(
            "people are not counted: neither result has people_per_pixel.tif, which a full run "
            "writes if [statistics] names a population"
        )
        return None
    _load(peopled[0], "people_per_pixel", store, "people_per_pixel")
    if len(peopled) == 2:
        _load(old, "people_per_pixel", store, "earlier_people")
        layers = ("people_per_pixel", "earlier_people")
        pairs = ([store.read_or(layer, block, 0) for layer in layers] for block in blocks)
        if not all(np.allclose(later, earlier) for later, earlier in pairs):
            warnings.append(f"the two populations differ; that of {new.folder} is used")
    return peopled[0].rasters["people_per_pixel"].tags.get("population_note")


def compare_results(
    before: str | Path, after: str | Path, out: str | Path, progress: Progress = no_progress
) -> dict[str, Any]:
    """Write the difference between two results folders. Return what comparison.json holds.

    With several services, it is in who receives all of them, and each one has a folder too.
    """
    old, new = (open_stored(Path(path), "location_probability") for path in (before, after))
    warnings: list[str] = []
    pairs = _pairs_of_services(old, new, warnings)
    check_same_grid(old, new)
    files = [*FILES, *(in_service(service, name) for service in pairs for name in FILES)]
    inputs = [
        raster.path
        for side in (old, new)
        for each in side.parts
        for raster in each.rasters.values()
    ]
    with (
        results_folder(Path(out), "compare", dict.fromkeys(files, ""), inputs=inputs) as folder,
        rasterio.Env(GDAL_CACHEMAX=rasters.GDAL_CACHE_BYTES),
    ):

        def part_of_progress(done: int) -> Progress:
            return lambda stage, share: progress(stage, (done + share) / (len(pairs) + 1))

        services = {}
        for done, (name, pair) in enumerate(pairs.items()):
            with folder.writing("working files"):
                own = folder.of_service(name)
            services[name] = _compare(
                *pair, own, {"warnings": [], "files": list(FILES)}, part_of_progress(done)
            )
            shutil.rmtree(own.scratch / _LAYERS)
        figures = {
            name: {key: each[key] for key in (*CHANGES, "total", "by_region")}
            for name, each in services.items()
        }
        more: dict[str, Any] = {"services": figures} if isinstance(new, StoredServices) else {}
        warnings += service_warnings({name: each["warnings"] for name, each in services.items()})
        more |= {"warnings": warnings + folder.stale_indexes(), "files": files}
        summary = _compare(old, new, folder, more, part_of_progress(len(pairs)))
        folder.publish()
    summary["warnings"] += folder.backups
    return summary


def _pairs_of_services(
    old: StoredResult, new: StoredResult, warnings: list[str]
) -> dict[str, tuple[StoredResult, StoredResult]]:
    """Return the earlier and the later result of each service that both folders have."""
    several = [side for side in (old, new) if isinstance(side, StoredServices)]
    if len(several) == 1:
        first = several[0].parts[0].folder
        reason = f"it holds several services, and the other folder one; give one, such as {first}"
        raise InputError(Problem(reason, str(several[0].folder)))
    earlier, later = (side.results for side in several) if several else ({}, {})
    if alone := some(
        repr(name) for name in earlier | later if (name in earlier) != (name in later)
    ):
        warnings.append(
            "these services are in only one of the two results, so they count towards all "
            f"services there, and are not compared by themselves: {alone}"
        )
    return {name: (earlier[name], result) for name, result in later.items() if name in earlier}


def _compare(
    old: StoredResult, new: StoredResult, folder: Folder, more: dict[str, Any], progress: Progress
) -> dict[str, Any]:
    """Stage the files of one comparison. Its summary ends with `more`, which has warnings."""
    thresholds = sorted({*old.thresholds_percent, *new.thresholds_percent})
    warnings: list[str] = []
    regions = _stored_regions(new, warnings) or _stored_regions(old, warnings)
    sites, roads = stored_sites(new), _stored_roads(old, new, warnings)
    store = Store(folder.scratch / _LAYERS, new.grid)
    progress(_STAGE, 0.0)
    with folder.writing("working files"):
        store.folder.mkdir()
        warnings += load_probabilities(old, new, store)
        names = load_servers(old, new, store)
        note = load_ground_and_people(old, new, store, warnings)
    progress(_STAGE, 0.2)
    figures = count_changes(store, thresholds, names, regions, roads)
    summary = {
        **header("compare"),
        **{
            side: {"name": result.tags["title"], "fingerprint": result.tags["fingerprint"]}
            for side, result in (("before", old), ("after", new))
        },
        "thresholds_percent": thresholds,
        **figures,
        "population_note": note,
        "grid": describe_grid(new.grid),
        **more,
        "warnings": list(dict.fromkeys(warnings + more["warnings"])),
    }
    write_comparison(folder, store, summary, old, new, sites, progress)
    progress(_STAGE, 1.0)  # before publishing, as a report may still cancel
    return summary


def count_changes(
    store: Store,
    thresholds: Sequence[float],
    names: Sequence[str],
    regions: Regions | None,
    roads: Roads | None = None,
) -> dict[str, Any]:
    def shares(block: Window) -> list[tuple[NDArray, NDArray]]:
        percent = {side: store.read(side, block) for side in ("before", "after")}
        server = {side: store.read(f"{side}_server", block) for side in percent}
        parts = []
        for served, unserved in CHANGES.values():
            changed = [(percent[served] >= t) & (percent[unserved] < t) for t in thresholds]
            rise = np.maximum(percent[served].astype(np.float64) - percent[unserved], 0) / 100
            parts += [(share, server[served]) for share in (*changed, rise)]
        return [*parts, (np.ones((block.height, block.width), bool), server["after"])]

    tally = add_up(store, shares, len(names) - 1, regions, roads)
    count = len(thresholds)

    def figures(sums: NDArray) -> dict[str, Any]:
        return {
            change: tally.by_threshold(sums, thresholds, first)
            | {"weighted": tally.column(sums, first + count)}
            for change, first in (("gained", 0), ("lost", count + 1))
        } | {"total": tally.column(sums, -1)}

    places = {
        "by_region": zip(regions.names if regions else (), tally.by_region, strict=True),
        "by_transmitter": zip(names[1:], tally.by_transmitter[1:], strict=True),
    }
    return figures(tally.total) | {
        key: [
            {"index": index, "name": name} | figures(sums)
            for index, (name, sums) in enumerate(pairs, 1)
            if sums.any()
        ]
        for key, pairs in places.items()
    }


def flat_changes(figures: dict[str, Any]) -> dict[str, float]:
    columns = {}
    for change in CHANGES:
        for measure, weighted in figures[change]["weighted"].items():
            for key, value in (figures[change][measure] | {"weighted": weighted}).items():
                columns[f"{change}_{measure}_{key.replace('.', '_')}"] = value
    return columns


def change_layer(store: Store, change: str, thresholds: Sequence[float]) -> vectors.VectorLayer:
    def outline(percent: float) -> Outline:
        served, unserved = (tracing.service_indicator(store, s, percent) for s in CHANGES[change])
        changed = tracing.fit_area(store, lambda w: np.minimum(served(w), -unserved(w)))
        return tracing.trace(store, changed)

    return vectors.area_layer(change, {percent: outline(percent) for percent in thresholds})


def write_comparison(
    folder: Folder,
    store: Store,
    summary: dict[str, Any],
    old: StoredResult,
    new: StoredResult,
    sites: Sequence[MapSite],
    progress: Progress,
) -> None:
    thresholds, staging = summary["thresholds_percent"], folder.staging
    shades = palette.quantity_shades("difference", thresholds)
    before, after = summary["before"], summary["after"]
    title = f"Change from {before['name']} to {after['name']}"
    if before["name"] == after["name"]:
        title = f"Change in {after['name']}"
    if isinstance(new, StoredServices):
        title += f": {ALL_SERVICES}"
    tags = {
        "title": title,
        "source": f"fieldcast {__version__}",
        "format_version": str(FORMAT_VERSION),
        "fingerprint_before": before["fingerprint"],
        "fingerprint_after": after["fingerprint"],
    }
    progress(_STAGE, 0.3)
    with folder.writing("difference.tif"):
        rasters.write_cog(
            store, "difference", RASTERS["difference"], staging / "difference.tif", tags
        )
        (staging / "difference.qml").write_text(qgis.qml(qgis.raster_style(shades)), "utf-8")
    rows = statistics_rows(summary, summary["population_note"], flat_changes)
    progress(_STAGE, 0.4)
    with folder.writing("comparison.gpkg"):
        path, layer_styles = staging / "comparison.gpkg", {}
        for change, colour in (("gained", palette.GAINED_COLOUR), ("lost", palette.LOST_COLOUR)):
            vectors.write_layer(path, change_layer(store, change, thresholds), store.grid.crs)
            tints = palette.ramp(("#ffffff", colour), len(thresholds) + 1)[1:]
            style = qgis.area_style(dict(zip(thresholds, tints, strict=True)))
            layer_styles[change] = qgis.qml(style)
        vectors.write_layer(path, vectors.VectorLayer.of("statistics", rows), None)
        vectors.embed_styles(path, layer_styles)
    progress(_STAGE, 0.8)
    with folder.writing("comparison.png"):
        measure = "population" if "population" in summary["total"] else "area_km2"
        notes = [
            f"{key} %: +{gained:,.0f}, −{summary['lost'][measure][key]:,.0f}"
            for key, gained in summary["gained"][measure].items()
        ]
        note, credits = summary["population_note"], new.tags.get("credits", "").split(" | ")
        remarks = {"before": old.tags.get("remark"), "after": new.tags.get("remark")}
        if len(set(remarks.values())) > 1:
            remarks = {side: text and f"{text} ({side})" for side, text in remarks.items()}
        summary["warnings"] += draw_map(
            staging / "comparison.png",
            store,
            "difference",
            shades,
            title=title,
            legend_title="Change in probability",
            notes=("People gained, lost" if measure == "population" else "km² gained, lost", notes),
            sites=sites,
            credits=[*filter(None, credits), *([f"Population: {note}"] if note else [])],
            remark=remarks["after"] or remarks["before"] or "",
        )
    with folder.writing("comparison.json"):
        write_rows(staging / "comparison.csv", rows)
        write_json(staging / "comparison.json", summary)
