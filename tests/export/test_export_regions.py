"""Regions from boundary files as they are published. The districts are invented."""

import geopandas
import pytest
import shapely
from test_export_people import box_km, save_features, summary_of

THIRDS = [box_km(west, 0, west + 4, 9) for west in (0, 4, 8)]
DISTRICTS = ["Westfeld", "Mittfeld", "Ostfeld"]


def named(tmp_path, path, **statistics):
    summary = summary_of(tmp_path, regions=path, **statistics)
    return [region["name"] for region in summary["by_region"]], summary["warnings"][1:]


@pytest.mark.parametrize(
    "fields",
    [
        {"ID_0": [1] * 3, "ISO": ["XYZ"] * 3, "NAME_1": ["N", "N", "S"], "NAME_2": DISTRICTS},
        {"GID_0": ["XYZ"] * 3, "GID_2": ["X.1", "X.2", "X.3"], "NAME_2": DISTRICTS},
        {"name": ["Exampleland"] * 3, "Kreis": DISTRICTS},
        {"Name": [None, "", None], "LAD23NM": DISTRICTS},
        {"code": ["a", "b", "c"], "name": DISTRICTS},
        {"Kreis": DISTRICTS, "name_fr": ["a", "b", "c"]},
    ],
)
def test_names_come_from_a_field_that_tells_the_regions_apart(tmp_path, fields):
    assert named(tmp_path, save_features(tmp_path / "a.gpkg", THIRDS, **fields)) == (DISTRICTS, [])


def test_names_that_repeat_are_pointed_out_and_the_advice_works(tmp_path):
    path = save_features(tmp_path / "a.gpkg", THIRDS, name=["N", "N", "S"], ward=DISTRICTS)
    names, (warning,) = named(tmp_path, path)
    assert names == ["N", "N", "S"]
    assert warning.endswith("set regions_field to one of: ward")
    assert named(tmp_path, path, regions_field="ward") == (DISTRICTS, [])


def test_pins_among_the_zones_of_a_kml_are_left_out_with_a_warning(tmp_path):
    shapes = [shape for zone in THIRDS for shape in (shapely.centroid(zone), zone)]
    labels = [label for name in DISTRICTS for label in (f"{name} pin", name)]
    path = tmp_path / "zones.kml"
    zones = geopandas.GeoDataFrame({"Name": labels}, geometry=shapes, crs=32631)
    zones.to_crs(4326).to_file(path, driver="KML")
    summary = summary_of(tmp_path, regions=path)
    assert [region["name"] for region in summary["by_region"]] == DISTRICTS
    areas_km2 = [region["total"]["area_km2"] for region in summary["by_region"]]
    assert areas_km2 == pytest.approx([36] * 3, rel=1e-3)
    assert "3 points are left out" in summary["warnings"][1]
