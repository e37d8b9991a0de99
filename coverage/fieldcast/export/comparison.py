"""The comparison of two results: where service is gained and lost, and by how many people."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray

from fieldcast._version import __version__
from fieldcast.export import basemap, palette, tracing
from fieldcast.export.basemap import MapSite, map_sites
from fieldcast.export.catalogue import RASTERS
from fieldcast.export.gis import qgis, rasters, vectors
from fieldcast.export.outlines import Outline
from fieldcast.export.pictures.map_figure import draw_map
from fieldcast.export.records import FORMAT_VERSION, describe_grid, header, write_json, write_rows
from fieldcast.export.statistics.regions import Regions, read_regions
from fieldcast.export.statistics.tally import add_up, statistics_rows
from fieldcast.export.storage.folder import Folder, results_folder
from fieldcast.export.storage.reading import check_folder, open_raster
from fieldcast.export.storage.store import BLOCK_PX, Store
from fieldcast_base.errors import InputError, Problem
from fieldcast_base.progress import Progress, no_progress
from fieldcast_terrain.grid import RasterGrid, Window
from fieldcast_terrain.sources.vector_file import layer_names, read_layer

CHANGES = {"gained": ("after", "before"), "lost": ("before", "after")}  # served in, and not in
_STAGE = "Comparing"
FILES = (
    *("difference.tif", "difference.qml"),
    *("comparison.gpkg", "comparison.png", "comparison.csv", "comparison.json"),
)


@dataclass(frozen=True)
class StoredResult:
    """A results folder to compare, with the grid and tags of its probability raster."""

    folder: Path
    grid: RasterGrid
    tags: dict[str, str]

    @classmethod
    def open(cls, folder: Path) -> "StoredResult":
        if folder.is_file():
            raise InputError(
                Problem("it is a file", str(folder), allowed="a folder that `fieldcast run` wrote")
            )
        check_folder(folder)
        if not (folder / "location_probability.tif").is_file():
            raise InputError(
                Problem("it has no location_probability.tif; run the study into it", str(folder))
            )
        with open_raster(folder / "location_probability.tif") as (_, grid, tags):
            return cls(folder, grid, tags)

    @property
    def thresholds_percent(self) -> set[float]:
        return {float(text) for text in self.tags["thresholds_percent"].split(",")}

    def has(self, name: str) -> bool:
        return (self.folder / f"{name}.tif").is_file()

    def copy(self, name: str, store: Store, layer: str) -> dict[str, str]:
        """Put one of the rasters in the store. Return its tags."""
        with open_raster(self.folder / f"{name}.tif") as (dataset, _, tags):
            if tags["fingerprint"] != self.tags["fingerprint"]:
                raise InputError(Problem(f"{name}.tif comes from another study", str(self.folder)))
            store.create(layer, dataset.dtypes[0])
            for block in store.grid.windows(BLOCK_PX):
                store.write(layer, block, dataset.read(1, window=block.slices))
        return tags

    def regions(self) -> Regions | None:
        path = self._geopackage_with("regions")
        return read_regions(path, "name", "regions", self.grid) if path else None

    def sites(self) -> list[MapSite]:
        if not (path := self._geopackage_with("transmitters")):
            return []
        fields = read_layer(path, "transmitters").fields
        keys = ("name", "role", "lon", "lat", "erp_kw")
        if not set(keys) <= set(fields):  # edited in a GIS
            return []
        return map_sites(self.grid, zip(*(fields[key].tolist() for key in keys), strict=True))

    def _geopackage_with(self, layer: str) -> Path | None:
        path = self.folder / "coverage.gpkg"
        return path if path.is_file() and layer in layer_names(path) else None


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
    """Load both probabilities and servers. Return the servers' names, which match the two lists."""
    positions: dict[str, int] = {}
    for side, result in (("before", old), ("after", new)):
        result.copy("location_probability", store, side)
        store.create(f"{side}_server", np.int32)
        if old.has("best_server") and new.has("best_server"):
            own = json.loads(result.copy("best_server", store, f"{side}_own")["categories"])
            shared = np.array([0, *(positions.setdefault(n, len(positions) + 1) for n in own[1:])])
            for block in store.grid.windows(BLOCK_PX):
                store.write(f"{side}_server", block, shared[store.read(f"{side}_own", block)])
    store.create("difference", np.float32)
    for block in store.grid.windows(BLOCK_PX):
        store.write("difference", block, store.read("after", block) - store.read("before", block))
    return ["none", *positions]


def load_ground_and_people(
    old: StoredResult, new: StoredResult, store: Store, warnings: list[str]
) -> str | None:
    """Load the sea and the people of the later result, or else the earlier. Return their note."""
    blocks = list(store.grid.windows(BLOCK_PX))
    if source := next((result for result in (new, old) if result.has("hillshade")), None):
        source.copy("hillshade", store, "hillshade")
        store.create("sea", np.uint8)
        for block in blocks:
            store.write("sea", block, store.read("hillshade", block) == basemap.SEA)
    peopled = [result for result in (new, old) if result.has("people_per_pixel")]
    if not peopled:
        warnings.append(
            "people are not counted: neither result has people_per_pixel.tif, which a full run "
            "writes if [statistics] names a population"
        )
        return None
    tags = peopled[0].copy("people_per_pixel", store, "people_per_pixel")
    if len(peopled) == 2:
        old.copy("people_per_pixel", store, "earlier_people")
        pairs = (
            (store.read("people_per_pixel", b), store.read("earlier_people", b)) for b in blocks
        )
        if not all(np.allclose(*pair) for pair in pairs):
            warnings.append(f"the two populations differ; that of {new.folder} is used")
    return tags.get("population_note")


def compare_results(
    before: str | Path, after: str | Path, out: str | Path, progress: Progress = no_progress
) -> dict[str, Any]:
    """Write the difference between two results folders. Return what comparison.json holds."""
    old, new = StoredResult.open(Path(before)), StoredResult.open(Path(after))
    check_same_grid(old, new)
    thresholds = sorted(old.thresholds_percent | new.thresholds_percent)
    with (
        results_folder(Path(out), "compare", dict.fromkeys(FILES, "")) as folder,
        rasterio.Env(GDAL_CACHEMAX=rasters.GDAL_CACHE_BYTES),
    ):
        store = Store(folder.scratch, new.grid)
        warnings: list[str] = []
        progress(_STAGE, 0.0)
        with folder.writing("working files"):
            names = load_probabilities(old, new, store)
            note = load_ground_and_people(old, new, store, warnings)
        progress(_STAGE, 0.2)
        figures = count_changes(store, thresholds, names, new.regions() or old.regions())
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
            "warnings": warnings + folder.stale_indexes(),
            "files": list(FILES),
        }
        write_comparison(folder, store, summary, new, progress)
        progress(_STAGE, 1.0)  # before publishing, as a report may still cancel
        folder.publish()
    summary["warnings"] += folder.backups
    return summary


def count_changes(
    store: Store, thresholds: Sequence[float], names: Sequence[str], regions: Regions | None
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

    tally = add_up(store, shares, len(names) - 1, regions)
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
    folder: Folder, store: Store, summary: dict[str, Any], new: StoredResult, progress: Progress
) -> None:
    thresholds, staging = summary["thresholds_percent"], folder.staging
    shades = palette.quantity_shades("difference", thresholds)
    before, after = summary["before"], summary["after"]
    title = f"Change from {before['name']} to {after['name']}"
    if before["name"] == after["name"]:
        title = f"Change in {after['name']}"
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
        note = summary["population_note"]
        summary["warnings"] += draw_map(
            staging / "comparison.png",
            store,
            "difference",
            shades,
            title=title,
            legend_title="Change in probability",
            notes=("People gained, lost" if measure == "population" else "km² gained, lost", notes),
            sites=new.sites(),
            credits=[
                *filter(None, new.tags.get("credits", "").split(" | ")),
                *([f"Population: {note}"] if note else []),
            ],
        )
    with folder.writing("comparison.json"):
        write_rows(staging / "comparison.csv", rows)
        write_json(staging / "comparison.json", summary)
