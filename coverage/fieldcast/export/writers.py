"""The choice of a writer for each file. Heavy libraries are imported only when needed."""

import importlib.util
import json
from collections.abc import Sequence
from pathlib import Path

from fieldcast.engine import Job, ServiceJobs
from fieldcast.export.basemap import map_remark
from fieldcast.export.catalogue import RASTERS, RECEIVED, Product, categories_of, raster_of
from fieldcast.export.gis import qgis, rasters
from fieldcast.export.records import plain, write_csv, write_json, write_rows, write_workbook
from fieldcast.export.run import Run
from fieldcast.export.services_run import ServicesRun
from fieldcast.export.statistics.tally import statistics_rows
from fieldcast.export.storage.folder import Folder
from fieldcast_base.errors import InputError, Problem


def check_libraries(products: Sequence[Product]) -> None:
    if any(p.file.endswith(".nc") for p in products) and not importlib.util.find_spec("netCDF4"):
        reason = '[output] formats: "netcdf" needs a library: pip install netCDF4'
        raise InputError(Problem(reason, key="output.formats", value="netcdf"))


def write_product(run: Run | ServicesRun, product: Product, folder: Folder) -> None:
    path = folder.staging / product.file
    if isinstance(run, ServicesRun):
        return _write_of_all_services(run, path, folder)
    match path.suffix:
        case ".csv" | ".png" if product.stem in ("roads", "road_gaps"):
            folder.warnings += _write_roads(run, path)
        case ".tif":
            _write_raster(run, path)
        case ".shp" | ".geojson":
            _write_areas(run, path)
        case ".gpkg":
            from fieldcast.export.gis import run_layers, vectors

            run_layers.write_geopackage(run, path)
            vectors.embed_styles(path, qgis.geopackage_styles(run))
        case ".qgz":
            qgis.write_project(run, path)
        case ".csv":
            rows = statistics_rows(run.figures, run.job.study.statistics.population_note)
            write_rows(path, rows)
        case ".png":
            from fieldcast.export.pictures.map_figure import write_map

            folder.warnings += write_map(run, path)
        case ".kmz":
            from fieldcast.export.gis.lonlat import write_kmz

            write_kmz(run, path)
        case ".nc":
            rasters.write_netcdf(run, path)
        case ".html":
            from fieldcast.export.report import write_report

            write_report(run, path)
        case ".json":
            write_json(path, run.summary)
    for name in product.companions:
        if name.endswith(".qml"):
            text = qgis.qml(qgis.layer_style(run, name.removesuffix(".qml")))
            (folder.staging / name).write_text(text, encoding="utf-8")


def _write_of_all_services(run: ServicesRun, path: Path, folder: Folder) -> None:
    match path.suffix:
        case ".tif":
            tags = _raster_tags(run.job)
            tags["services"] = json.dumps(run.highest_percent, ensure_ascii=False)
            rasters.write_cog(run.store, RECEIVED, RASTERS[RECEIVED], path, tags, run.first.threads)
            path.with_suffix(".qml").write_text(qgis.qml(qgis.count_style(run)), encoding="utf-8")
        case ".csv":
            write_rows(path, run.table)
        case ".xlsx":
            write_workbook(path, "Services", run.table)
        case ".qgz":
            qgis.write_services_project(run, path)
        case ".png":
            from fieldcast.export.pictures.map_figure import write_services_map

            folder.warnings += write_services_map(run, path)
        case ".html":
            from fieldcast.export.services_report import write_services_report

            write_services_report(run, path)
        case ".json":
            write_json(path, run.summary)


def _raster_tags(job: Job | ServiceJobs) -> dict[str, str]:
    tags = rasters.provenance(job)
    if job.credits:
        tags["credits"] = " | ".join(map(plain, job.credits))
    if remark := map_remark(job):
        tags["remark"] = remark
    return tags


def _write_raster(run: Run, path: Path) -> None:
    job, name, tags = run.job, path.stem, _raster_tags(run.job)
    if name == "people_per_pixel" and job.study.statistics.population_note:
        tags["population_note"] = job.study.statistics.population_note
    if categories := categories_of(name, job):
        tags["categories"] = json.dumps(categories, ensure_ascii=False)  # for a file copied alone
        rasters.write_categories(path.with_suffix(".tif.aux.xml"), categories)
    raster = raster_of(name, len(job.study.transmitters))
    rasters.write_cog(run.store, name, raster, path, tags, run.threads)


def _write_roads(run: Run, path: Path) -> list[str]:
    from fieldcast.export.statistics.road_gaps import GAP_FIELDS
    from fieldcast.export.statistics.road_lengths import road_rows

    assert run.roads
    if path.suffix == ".png":
        from fieldcast.export.pictures.road_figure import write_road_map

        return write_road_map(run, path)
    if path.stem == "roads":
        write_rows(path, road_rows(run.figures, run.roads))
    else:
        write_csv(path, list(GAP_FIELDS), (list(row.values()) for row in run.road_gaps.rows))
    return []


def _write_areas(run: Run, path: Path) -> None:
    from fieldcast.export.gis import run_layers, vectors

    is_whole = path.stem == "service_area"
    layer = run_layers.service_area_layer(run) if is_whole else run_layers.server_areas_layer(run)
    if path.suffix == ".shp":
        vectors.write_layer(path, layer, run.store.grid.crs)
    else:
        from fieldcast.export.gis.lonlat import write_geojson

        write_geojson(path, layer, run.store.grid)
