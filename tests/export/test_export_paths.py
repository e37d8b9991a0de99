"""Folders whose names the C libraries cannot take."""

import os
import zipfile

import geopandas
import numpy as np
import pytest
import rasterio.shutil
import shapely
import xarray
from synthetic_job import SyntheticJob

import fieldcast
from fieldcast.export import write_results
from worlds import HOME, hills, write_raster

pytestmark = pytest.mark.filterwarnings("ignore::fieldcast.StudyWarning")

STUDY = """transmitters = "sites.csv"
[service]
system = "DVB-T"
[terrain]
dem = "dem.vrt"
[grid]
crs = 4326
bounds = [9.9, 49.9, 10.1, 50.1]
resolution_m = 1000
within = "area.shp"
[statistics]
population = "people.zip"
regions = "area.shp"
[output]
formats = ["geojson", "kmz"]
"""


@pytest.mark.slow
def test_a_folder_named_in_latin_1_serves_for_the_study_and_its_results(tmp_path):
    plain, odd = (
        tmp_path / "plain",
        tmp_path / os.fsdecode(b"caf\xe9") if os.name == "posix" else None,
    )
    try:
        odd.mkdir()
    except (AttributeError, OSError):
        pytest.skip("this file system allows only Unicode names")
    plain.mkdir()
    (plain / "study.toml").write_text(STUDY)
    (plain / "sites.csv").write_text("name,lon,lat,height_m,erp_kw,channel\nA,10,50,50,0.1,30\n")
    write_raster(plain / "dem.tif", hills(HOME), (9.5, 49.5, 10.5, 50.5), (200, 200))
    rasterio.shutil.copy(plain / "dem.tif", plain / "dem.vrt", driver="VRT")
    write_raster(tmp_path / "people.tif", lambda *_: np.float32(3), (9.9, 49.9, 10.1, 50.1), (9, 9))
    with zipfile.ZipFile(plain / "people.zip", "w") as archive:
        archive.write(tmp_path / "people.tif", "people.tif")
    area = [shapely.box(9.95, 49.9, 10.1, 50.1)]
    geopandas.GeoDataFrame({"name": ["Area"]}, geometry=area, crs=4326).to_file(plain / "area.shp")
    expected = fieldcast.run(plain / "study.toml", tmp_path / "expected", only="summary,margin")
    plain.rename(odd)

    named = (odd / "study.toml").rename(odd / f"{odd.name}.toml")
    result = fieldcast.run(named, odd / odd.name)
    assert result["population"] == expected["population"]
    assert set(result["files"]) <= {path.name for path in (odd / odd.name).iterdir()}
    maps = [
        fieldcast.open_result(folder).margin for folder in (odd / odd.name, tmp_path / "expected")
    ]
    xarray.testing.assert_equal(*maps)
    change = fieldcast.compare(odd / odd.name, odd / odd.name, odd / "change")
    assert [region["name"] for region in change["by_region"]] == ["Area"]
    fieldcast.explain(named, *HOME, plot=odd / f"{odd.name}.png", csv=odd / f"{odd.name}.csv")
    assert fieldcast.check(named)["name"].startswith("caf")


def test_netcdf_is_written_where_its_library_cannot_open_the_path(tmp_path, monkeypatch):
    netcdf = pytest.importorskip("netCDF4")
    dataset, job = netcdf.Dataset, SyntheticJob(formats=["netcdf"])
    write_results(job, tmp_path / "plain", ["coverage"])

    def as_on_windows(path, *arguments, **keywords):
        if not str(path).isascii():
            raise PermissionError(13, "Permission denied")
        return dataset(path, *arguments, **keywords)

    with monkeypatch.context() as patch:
        patch.setattr(netcdf, "Dataset", as_on_windows)
        write_results(job, tmp_path / "José", ["coverage"])
    (tmp_path / "José").rename(tmp_path / "other")
    stored = [xarray.load_dataset(tmp_path / name / "coverage.nc") for name in ("plain", "other")]
    xarray.testing.assert_identical(*stored)
