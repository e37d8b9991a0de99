"""Population rasters as they are published: densities, zips and tiles. The people are invented."""

import zipfile

import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine
from pyproj import Geod
from synthetic_job import make_grid
from test_export_people import NORTH, WEST, box_km, save_features, save_raster, summary_of

from fieldcast_base.errors import InputError

# 20 by 20 km on the central meridian at 50° N, where the scale is 0.9996.
NORTHERN = make_grid(20, 20, west=490_000, north=5_550_000, side=1000)
NORTHERN_KM2 = 400 / 0.9996**2
COUNTS = np.arange(1, 109).reshape(9, 12)  # a cell for each km² of the default grid: 5,886 people


def even_raster(path, unit=None, description=None, **tags):
    transform = Affine(1 / 120, 0, 2.75, 0, -1 / 120, 50.25)
    save_raster(path, np.full((60, 60), 100), 4326, transform)
    with rasterio.open(path, "r+") as file:
        file.units, file.descriptions = [unit], [description]
        file.update_tags(**tags)
    return path


def counted(tmp_path, population, grid=None, **statistics):
    summary = summary_of(tmp_path, grid, None, population=population, **statistics)
    return summary["population"]["total"], "\n".join(summary["warnings"][1:])


def tile(path, cols=slice(0, 12), factor=1):
    path.parent.mkdir(exist_ok=True)
    transform = Affine(1000, 0, WEST + 1000 * cols.start, 0, -1000, NORTH)
    return save_raster(path, factor * COUNTS[:, cols], 32631, transform)


def zipped(path, *files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("Data_Package.pdf", "%PDF")
        archive.writestr("input_metadata.xlsx", "PK")
        for file in files:
            archive.write(file, file.name)
    return path


@pytest.mark.parametrize(
    ("labels", "km2"),
    [
        ({"unit": "people/km2"}, 1),
        ({"unit": "Persons per square kilometer"}, 1),
        ({"unit": "km-2"}, 1),
        ({"units": "hab./km²"}, 1),
        ({"description": "People per hectare"}, 0.01),
        ({"unit": "people/sq mi"}, 2.589988),
    ],
)
def test_a_stated_density_is_multiplied_by_the_area(tmp_path, labels, km2):
    people, warnings = counted(tmp_path, even_raster(tmp_path / "a.tif", **labels), NORTHERN)
    assert people == pytest.approx(100 * NORTHERN_KM2 / km2, rel=2e-4)
    assert "each density is multiplied by its cell's area" in warnings


def cells_on_the_grid():
    lon, lat = (
        [3, 3 + 1 / 120, 3 + 1 / 120, 3],
        [50.008, 50.008, 50.008 + 1 / 120, 50.008 + 1 / 120],
    )
    return NORTHERN_KM2 * 1e6 / Geod(ellps="WGS84").polygon_area_perimeter(lon, lat)[0]


@pytest.mark.parametrize("unit", [None, "people", "people per 100 m cell", "persons/pixel"])
def test_counts_are_not_taken_for_densities(tmp_path, unit):
    people, warnings = counted(tmp_path, even_raster(tmp_path / "ppp.tif", unit), NORTHERN)
    assert people == pytest.approx(100 * cells_on_the_grid(), rel=1e-3)
    assert "densit" not in warnings


@pytest.mark.parametrize("name", ["gbr_pd_2020_1km.tif", "population_density_rev11.tif"])
def test_a_name_like_a_density_is_queried_and_the_advice_works(tmp_path, name):
    path = even_raster(tmp_path / name)
    assert "suggests a density" in counted(tmp_path, path, NORTHERN)[1]
    for unit, expected in (("people/km2", NORTHERN_KM2), ("people", cells_on_the_grid())):
        people, warnings = counted(tmp_path, path, NORTHERN, population_unit=unit)
        assert people == pytest.approx(100 * expected, rel=1e-3)
        assert "a density" not in warnings


@pytest.mark.parametrize(
    ("unit", "is_named"), [("1000 people", True), ("people (thousands)", True), ("1000 m", False)]
)
def test_a_unit_of_thousands_is_named(tmp_path, unit, is_named):
    warnings = counted(tmp_path, even_raster(tmp_path / "Odense.tif", unit), NORTHERN)[1]
    assert ("taken as single people" in warnings) == is_named
    assert "densit" not in warnings


def test_the_setting_overrules_a_stated_unit(tmp_path):
    path = even_raster(tmp_path / "a.tif", "people/km2")
    people, _ = counted(tmp_path, path, NORTHERN, population_unit="people")
    assert people == pytest.approx(100 * cells_on_the_grid(), rel=1e-3)


def test_polygons_may_have_densities_and_points_may_not(tmp_path):
    path = save_features(tmp_path / "a.gpkg", [box_km(1, 1, 5, 4)], people=[50])
    people, _ = counted(tmp_path, path, population_unit="people/ha")
    assert people == pytest.approx(50 * 1200, rel=1e-3)
    path = save_features(tmp_path / "b.gpkg", [shapely.centroid(box_km(1, 1, 5, 4))], people=[50])
    with pytest.raises(InputError, match="points have no area"):
        counted(tmp_path, path, population_unit="people/ha")


@pytest.mark.parametrize("entry", ["tiles", "tiles/*.tif", "both.zip", "zips", "zips/R*.zip"])
def test_tiles_are_joined_from_a_folder_a_glob_or_zips(tmp_path, entry):
    folder = tmp_path / "Mux [2026]"
    (folder / "zips").mkdir(parents=True)
    west, east = (
        tile(folder / "tiles/R1.tif", slice(0, 5)),
        tile(folder / "tiles/R2.tif", slice(5, 12)),
    )
    zipped(folder / "both.zip", west, east)
    for each in (west, east):
        zipped(folder / f"zips/{each.stem}.zip", each)
    summary = summary_of(tmp_path, population=folder / entry)
    assert summary["population"]["total"] == pytest.approx(5886)
    assert summary["population"]["95"] == pytest.approx(COUNTS[:, :4].sum(), rel=1e-4)
    assert summary["warnings"] == ["An invented warning."]
    assert all(entry["sha256"] for entry in summary["inputs"])
    assert len(summary["inputs"]) == (2 if entry == "both.zip" else 3)


def test_what_two_tiles_repeat_is_counted_once(tmp_path):
    west = tile(tmp_path / "tiles/west.tif", slice(0, 7))
    tile(tmp_path / "tiles/east.tif", slice(5, 12))
    tile(tmp_path / "tiles/east (copy).tif", slice(5, 12))
    zipped(tmp_path / "tiles/west.zip", west)
    assert counted(tmp_path, tmp_path / "tiles") == (pytest.approx(5886), "")


def test_two_countries_share_the_cells_on_their_border(tmp_path):
    tile(tmp_path / "tiles/west.tif", slice(0, 6))
    tile(tmp_path / "tiles/east.tif", slice(5, 12), factor=2)
    people, warnings = counted(tmp_path, tmp_path / "tiles")
    assert people == pytest.approx(COUNTS[:, :6].sum() + 2 * COUNTS[:, 5:].sum())
    assert "different counts for 9 cells" in warnings


def test_two_editions_are_refused_and_the_advice_works(tmp_path):
    tile(tmp_path / "tiles/E2020.tif")
    tile(tmp_path / "tiles/E2025.tif", factor=1.1)
    with pytest.raises(InputError, match="counted twice; name one of them, or give a glob"):
        counted(tmp_path, tmp_path / "tiles")
    assert counted(tmp_path, tmp_path / "tiles/E2020*")[0] == pytest.approx(5886)


def test_a_missing_tile_is_noticed_and_a_changed_one_makes_the_figures_stale(tmp_path):
    tile(tmp_path / "tiles/west.tif", slice(0, 6))
    assert "tiles covers about 5" in counted(tmp_path, tmp_path / "tiles")[1]
    tile(tmp_path / "tiles/east.tif", slice(6, 12))
    with pytest.raises(FileNotFoundError):  # the earlier summary is not kept
        summary_of(tmp_path, None, None, ["margin"], population=tmp_path / "tiles")


def test_results_inside_the_folder_of_tiles_are_not_people(tmp_path):
    tile(tmp_path / "people.tif")
    for _ in range(2):
        only = ["summary", "people_per_pixel", "margin"]
        summary = summary_of(tmp_path, only=only, population=tmp_path)
        assert summary["population"]["total"] == pytest.approx(5886)


def test_a_zipped_shapefile_is_read_as_a_layer(tmp_path):
    save_features(tmp_path / "wards.shp", [box_km(1, 1, 5, 4)], people=[700])
    path = zipped(tmp_path / "census.zip", *tmp_path.glob("wards.*"))
    assert counted(tmp_path, path)[0] == pytest.approx(700)
