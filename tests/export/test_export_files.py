"""Every file of a run, read back with other people's libraries."""

import csv
import hashlib
import json
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import geopandas
import numpy as np
import pyogrio
import pytest
import rasterio
import rasterio.shutil
import shapely
import synthetic_job
import xarray
from PIL import Image
from pyproj import Geod
from synthetic_job import HOSTILE_NAMES, SyntheticJob, make_grid

from fieldcast.export import open_result, write_results
from fieldcast.export.catalogue import PREDICTED
from fieldcast.export.dataset import compute_layers, to_dataset
from fieldcast_base.errors import InputError

KML = "{http://www.opengis.net/kml/2.2}"
RASTER_UNITS = {
    **{"location_probability": "%", "field_strength": "dB(uV/m)", "margin": "dB"},
    **{"usable_field": "dB(uV/m)", "best_server": "category", "worst_interferer": "category"},
    "limiting_factor": "category",
}


@pytest.fixture(scope="module")
def job():
    formats = ["GeoJSON", "kmz", "netcdf"]
    return SyntheticJob(make_grid(600, 60), names=HOSTILE_NAMES, name="<b>&\x01", formats=formats)


@pytest.fixture(scope="module")
def folder(job, tmp_path_factory):
    pytest.importorskip("netCDF4")
    path = tmp_path_factory.mktemp("files") / "Résultats 東京! (1)"
    written = write_results(job, path, tile_px=37)["files"]
    assert sorted(p.name for p in path.parent.glob("*/[!.]*")) == sorted(written)
    return path


@pytest.mark.parametrize("name", RASTER_UNITS)
def test_rasters_are_cloud_optimized_and_exact(job, folder, name):
    cogeo = pytest.importorskip("rio_cogeo.cogeo")
    assert cogeo.cog_validate(folder / f"{name}.tif", strict=True) == (True, [], [])
    with rasterio.open(folder / f"{name}.tif") as raster:
        values = raster.read(1, masked=True)
        assert not values.mask.any()
        assert np.array_equal(values, job.layers[name])
        assert (raster.crs.to_epsg(), raster.transform) == (32631, job.grid.transform)
        assert raster.compression.name == "deflate"
        assert raster.overviews(1) == [2, 4]
        assert raster.nodata is not None
        assert raster.units == (RASTER_UNITS[name],)
        assert raster.descriptions[0].lower().startswith(name.replace("_", " "))
        assert raster.tags()["fingerprint"] == job.fingerprint


def test_gdal_finds_the_transmitters_names(folder, tmp_path):
    rasterio.shutil.copy(folder / "best_server.tif", tmp_path / "copy.vrt", driver="VRT")
    names = [element.text for element in ElementTree.parse(tmp_path / "copy.vrt").iter("Category")]
    assert names == ["none", *HOSTILE_NAMES]


def test_open_result_returns_what_predict_returned(job, folder):
    dataset = to_dataset(job, compute_layers(job, PREDICTED, job.tiles(PREDICTED, tile_px=50))[0])
    xarray.testing.assert_identical(open_result(folder), dataset)
    assert dataset.rio.crs.to_epsg() == dataset.margin.rio.crs.to_epsg() == 32631
    assert (dataset.x[0], dataset.y[0]) == (660_050, 4_899_950)
    assert dataset.margin.dims == ("y", "x")
    assert np.array_equal(dataset.margin, job.layers["margin"])
    assert dataset.best_server.categories[1:] == HOSTILE_NAMES


def test_open_result_says_what_is_wrong(folder, tmp_path):
    with pytest.raises(InputError, match="holds no fieldcast rasters"):
        open_result(tmp_path)
    (tmp_path / "margin.tif").write_bytes((folder / "margin.tif").read_bytes()[:20_000])
    with pytest.raises(InputError, match=r"margin\.tif: it cannot be read"):
        open_result(tmp_path)


def test_netcdf_follows_cf(job, folder):
    with xarray.open_dataset(folder / "coverage.nc", decode_coords="all") as dataset:
        assert dataset.Conventions.startswith("CF-")
        assert dataset.x.standard_name == "projection_x_coordinate"
        assert dataset.spatial_ref.grid_mapping_name == "transverse_mercator"
        assert list(dataset.transmitter_name[1:]) == HOSTILE_NAMES
        for name in RASTER_UNITS:
            assert np.array_equal(dataset[name], job.layers[name])
    with rasterio.open(f'NETCDF:"{folder / "coverage.nc"}":margin') as raster:
        assert (raster.crs.to_epsg(), raster.bounds) == (32631, job.grid.bounds)


def test_summary_and_geopackage_agree_with_the_pixels(job, folder, tmp_path):
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    percent, land = job.layers["location_probability"], job.layers["sea"] == 0
    # UTM's scale is 0.9996 (1 + x² / 2R²) at x from the central meridian.
    x_km = 160.05 + 0.1 * np.arange(600)
    pixel_km2 = np.broadcast_to(0.01 / (0.9996 * (1 + x_km**2 / 2 / 6377**2)) ** 2, percent.shape)
    for key in ("70", "95"):
        served = percent >= int(key)
        assert summary["area_km2"][key] == pytest.approx(pixel_km2[served].sum(), rel=1e-5)
        assert summary["land_area_km2"][key] == pytest.approx(
            pixel_km2[served & land].sum(), rel=1e-5
        )
    assert summary["weighted"]["area_km2"] == pytest.approx((pixel_km2 * percent).sum() / 100, 1e-5)
    noisy_km2 = pixel_km2[job.layers["limiting_factor"] == 1].sum()
    assert summary["unserved"]["noise"]["area_km2"] == pytest.approx(noisy_km2, rel=1e-5)
    assert "population" not in summary
    assert summary["format_version"] == 1
    assert summary["warnings"] == job.own_warnings
    digest = hashlib.sha256(Path(synthetic_job.__file__).read_bytes()).hexdigest()
    assert summary["inputs"] == [{"path": "synthetic_job.py", "sha256": digest}]

    package = shutil.copy(folder / "coverage.gpkg", tmp_path)  # geopandas misreads a "!" in a path
    areas = geopandas.read_file(package, layer="service_area")
    sites = geopandas.read_file(package, layer="transmitters")
    assert list(areas.area_km2) == pytest.approx(list(summary["area_km2"].values()))
    assert list(sites.name) == HOSTILE_NAMES
    assert list(sites.to_crs(4326).geometry.x) == pytest.approx(list(sites.lon))
    assert sites.area_km2_95.sum() == pytest.approx(summary["area_km2"]["95"])


def test_hostile_names_stay_text(folder):
    with (folder / "statistics.csv").open(encoding="utf-8-sig", newline="") as file:
        names = [row["name"] for row in csv.DictReader(file)]
    assert names == ["total", HOSTILE_NAMES[0], "'=1+2", *HOSTILE_NAMES[2:4]]
    style = ElementTree.parse(folder / "best_server.qml")
    assert [entry.get("label") for entry in style.iter("paletteEntry")][1:] == HOSTILE_NAMES[:4]
    with zipfile.ZipFile(folder / "coverage.kmz") as archive:
        kml = ElementTree.fromstring(archive.read("doc.kml"))
    marks = [mark.findtext(f"{KML}name") for mark in kml.iter(f"{KML}Placemark")]
    assert marks == ["70 % of locations", "95 % of locations", *HOSTILE_NAMES]
    assert HOSTILE_NAMES[0] not in (folder / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    "grid",
    [
        make_grid(40, 30, "EPSG:32760", west=800_000, north=8_150_000, side=1000),
        make_grid(40, 30, "EPSG:4326", west=179.8, north=-16.7, side=0.01),
        make_grid(40, 30, "EPSG:3857", west=20_020_000, north=-1_880_000, side=1000),
        make_grid(40, 30, "EPSG:5041", west=1_980_300, north=2_015_300, side=1000),
    ],
    ids=["UTM", "degrees", "Web Mercator", "pole"],
)
def test_geojson_and_kmz_are_cut_at_180_degrees(grid, tmp_path):
    job = SyntheticJob(grid, formats=["geojson", "kmz"])
    write_results(job, tmp_path, ["service_area", "coverage"])
    document = json.loads((tmp_path / "service_area.geojson").read_text("utf-8"))
    assert "crs" not in document
    feature = document["features"][0]
    polygon = shapely.geometry.shape(feature["geometry"])
    assert polygon.is_valid
    assert (polygon.bounds[0], polygon.bounds[2]) == (-180, 180)
    for part in polygon.geoms:
        assert part.exterior.is_ccw
        assert not any(hole.is_ccw for hole in part.interiors)
    area_m2, _ = Geod(ellps="WGS84").geometry_area_perimeter(polygon.segmentize(1))
    assert area_m2 / 1e6 == pytest.approx(feature["properties"]["area_km2"], rel=0.006)

    lon, lat = grid.lonlat(*np.meshgrid(range(40), range(30)))
    lon = (lon + 180) % 360 - 180
    percent, painted = job.layers["location_probability"], np.zeros((30, 40), bool)
    assert (shapely.intersects_xy(polygon, lon, lat) == (percent >= 70)).mean() > 0.995
    with zipfile.ZipFile(tmp_path / "coverage.kmz") as archive:
        for overlay in ElementTree.fromstring(archive.read("doc.kml")).iter(f"{KML}GroundOverlay"):
            north, south, east, west = (float(e.text) for e in overlay.find(f"{KML}LatLonBox"))
            assert -180 <= west < east <= 180
            alpha = np.array(Image.open(archive.open(overlay.findtext(f".//{KML}href"))))[..., 3]
            on = (lon >= west) & (lon < east)
            rows = (north - lat[on]) / (north - south) * alpha.shape[0]
            cols = (lon[on] - west) / (east - west) * alpha.shape[1]
            painted[on] = alpha[rows.astype(int), cols.astype(int)] > 0
    assert (painted == (percent >= 50)).mean() > 0.99


@pytest.mark.parametrize("size", [(1, 1), (30, 2)])
def test_no_service_gives_valid_empty_layers(size, tmp_path):
    job = SyntheticJob(make_grid(*size), np.zeros(size[::-1]), formats=["geojson", "kmz"])
    assert write_results(job, tmp_path)["area_km2"] == {"70": 0, "95": 0}
    for name in ("service_area.shp", "server_areas.shp", "coverage.gpkg", "service_area.geojson"):
        assert pyogrio.read_info(tmp_path / name, layer=0)["features"] == 0
    info = pyogrio.read_info(tmp_path / "service_area.shp")
    assert (list(info["fields"]), info["crs"]) == (["prob_pct", "area_km2"], "EPSG:32631")


def test_the_map_shows_each_class_in_proportion(tmp_path):
    percent = np.broadcast_to(np.repeat([10, 80, 80, 100, 100, 100], 10), (40, 60))
    job = SyntheticJob(make_grid(60, 40), percent)
    job.layers["ground_m"][:] = job.layers["sea"][:] = 0
    write_results(job, tmp_path, ["map"])
    red, green, blue = np.array(Image.open(tmp_path / "map.png").convert("RGB"), int).T
    greens, blues = ((green > red + 30) & (green > blue + 60)).sum(), (blue > green + 40).sum()
    assert blues > 200_000
    assert greens / blues == pytest.approx(2 / 3, rel=0.03)


def test_slopes_that_face_north_west_are_lit(tmp_path):
    job = SyntheticJob(make_grid(21, 21, side=30))
    job.layers["ground_m"] = 500 - 30 * np.hypot(*(np.indices((21, 21)) - 10))  # a 45 degree cone
    write_results(job, tmp_path, ["hillshade"])
    with rasterio.open(tmp_path / "hillshade.tif") as raster:
        shade = raster.read(1)
    # Facing the sun, side-on to it (cos 45 sin 45), away from it, and the sea.
    assert [shade[3, 3], shade[3, 17], shade[17, 17], shade[5, 0]] == pytest.approx(
        [254, 127, 1, 0], abs=1
    )


def test_only_skips_the_other_layers_and_libraries(tmp_path):
    script = f"""
import sys
from synthetic_job import SyntheticJob
from fieldcast.export.catalogue import PREDICTED
from fieldcast.export.dataset import compute_layers, to_dataset
from fieldcast.export import write_results
job = SyntheticJob()
print(write_results(job, {str(tmp_path)!r}, ["field_strength"])["files"], job.asked)
heavy = "geopandas pandas pyogrio shapely matplotlib contourpy xarray PIL netCDF4".split()
print([name for name in heavy if name in sys.modules])
"""
    output = subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parent)
    assert output.decode().splitlines() == [
        "['field_strength.tif', 'field_strength.qml'] [['field_strength']]",
        "[]",
    ]


@pytest.mark.parametrize("name", ["summary", "report", "statistics", "usable_field"])
def test_any_output_can_be_asked_for_alone(name, tmp_path):
    files = write_results(SyntheticJob(make_grid(20, 20)), tmp_path, [name])["files"]
    assert {Path(file).stem for file in files} == {name}
    assert sorted(path.name for path in tmp_path.glob("[!.]*")) == sorted(files)


def test_an_unknown_output_is_refused_before_any_work(tmp_path):
    job = SyntheticJob()
    with pytest.raises(InputError, match="did you mean 'field_strength'"):
        write_results(job, tmp_path / "out", ["fieldstrength"])
    assert not job.asked
    assert not list(tmp_path.iterdir())


def test_letters_that_no_font_has_are_reported(tmp_path, monkeypatch):
    monkeypatch.setattr("fieldcast.export.pictures.drawing._FALLBACK_FONTS", ())
    job = SyntheticJob(names=("東京", "Ζάκυνθος", "Москва"))
    *_, warning = write_results(job, tmp_path, ["map"])["warnings"]
    assert "boxes for some letters of: 東京. Install a font" in warning
