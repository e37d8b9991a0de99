"""Rasters as they are published and saved: zips, folders, VRTs, masks, units and depths."""

import gzip
import os
import shutil
import sqlite3
import subprocess
import sys
import zipfile
from pathlib import Path

import geopandas
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import shapely
from rasterio.rio.main import main_group as rio
from rasterio.vrt import WarpedVRT

from fieldcast import InputError
from fieldcast_terrain.sources.dem import open_dem
from fieldcast_terrain.sources.land_cover import LandCover
from fieldcast_terrain.sources.raster_file import NODATA
from fieldcast_terrain.sources.sea import SeaMask
from worlds import HOME, predict, site, square, study, write_raster

WEST, MIDDLE, EAST = (9, 49, 9.6, 51), (9.6, 49, 10.4, 51), (10.4, 49, 11, 51)
WHOLE = (9, 49, 11, 51)


def flat(path, value, box=WHOLE, **options):
    path.parent.mkdir(exist_ok=True, parents=True)
    shape = round((box[3] - box[1]) * 50), round((box[2] - box[0]) * 50)
    return write_raster(path, lambda *_: value, box, shape, **options)


def hgt(height_m):
    return np.full(1201**2, height_m, ">i2").tobytes()


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content.read_bytes() if isinstance(content, Path) else content)
    return path


def heights(entries, *lon, unit=None):
    """Return the heights at 50.5° north, and the warnings."""
    dem = open_dem(entries if isinstance(entries, list) else [entries], HOME, unit)
    return dem.read_at(np.array(lon), np.full(len(lon), 50.5)).tolist(), "\n".join(dem.warnings)


def labelled(unit):
    return lambda file: setattr(file, "units", [unit])


def test_the_height_unit_is_only_for_files_that_state_none(tmp_path):
    (tmp_path / "N50E010.hgt").write_bytes(hgt(500))
    flat(tmp_path / "feet.tif", 1000, (8, 50, 9, 51))
    flat(tmp_path / "metres.tif", 700, (9, 50, 10, 51), encode=labelled("metre"))
    flat(tmp_path / "odd.tif", 1000, (7, 50, 8, 51), encode=labelled("pieds"))
    found, warned = heights(tmp_path, 7.5, 8.5, 9.5, 10.5, unit="ft")
    assert found == pytest.approx([304.8, 304.8, 700, 500])
    assert "read in their own: N50E010.hgt (m), metres.tif (metre)" in warned
    with pytest.raises(InputError, match=r"heights in 'pieds'; set terrain\.height_unit"):
        heights(tmp_path, 10)


@pytest.mark.parametrize("stated", [None, "m"])
def test_the_advice_about_feet_works(tmp_path, stated):
    path = write_raster(
        tmp_path / "a.tif", lambda x, _: 10_000 + x, WHOLE, (50, 50), encode=labelled(stated)
    )
    with pytest.raises(
        InputError, match="edit-info --units ft" if stated else 'height_unit = "ft"'
    ):
        heights(path, 9.5, 10.5)
    if stated:
        rio(["edit-info", "--units", "ft", str(path)], standalone_mode=False)
    assert heights(path, 10, unit=None if stated else "ft")[0] == pytest.approx([3051], abs=0.1)


@pytest.mark.parametrize(("crs", "scale"), [("EPSG:4326+5715", 1), ("EPSG:4326+8051", 0.3048)])
def test_depths_become_heights(tmp_path, crs, scale):
    path = write_raster(
        tmp_path / "a.tif", lambda x, _: np.where(x < 10, -1898, -9999), WHOLE, (4, 4), crs
    )
    assert heights(path, 9.5, 10.5)[0] == pytest.approx([1898 * scale, NODATA])


@pytest.mark.parametrize("nodata", [None, -9999, np.nan])
@pytest.mark.parametrize("inside", [True, False])
def test_a_mask_band_and_a_nodata_value_both_count(tmp_path, nodata, inside):
    def values(x, _):
        return np.select([x < 9.5, x < 10], [0, 200 if nodata is None else nodata], 200)

    def mask(file):
        file.write_mask(np.tile([False, True, True, True], (4, 1)))

    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=inside):
        path = write_raster(tmp_path / "a.tif", values, WHOLE, (4, 4), nodata=nodata, encode=mask)
    assert heights(path, 9.2, 9.7, 10.5)[0] == [NODATA, 200 if nodata is None else NODATA, 200]


def vrt(path, *sources):
    """Write a VRT over WHOLE, as gdalbuildvrt does, of sources and their boxes."""
    listed = "".join(
        f'<SimpleSource><SourceFilename relativeToVRT="1">{source.name}</SourceFilename>'
        f'<SrcRect xOff="0" yOff="0" xSize="{(east - west) * 50:.0f}" ySize="100"/>'
        f'<DstRect xOff="{(west - 9) * 50}" yOff="0" xSize="{(east - west) * 50}" ySize="100"/>'
        "</SimpleSource>"
        for source, (west, _, east, _) in sources
    )
    path.write_text(
        '<VRTDataset rasterXSize="100" rasterYSize="100"><SRS>EPSG:4326</SRS>'
        "<GeoTransform>9,0.02,0,51,0,-0.02</GeoTransform>"
        f'<VRTRasterBand dataType="Float32" band="1">{listed}</VRTRasterBand></VRTDataset>'
    )
    return path


@pytest.mark.parametrize("kind", ["plain", "nested", "warped"])
def test_a_gap_in_a_vrt_is_missing_ground_and_a_true_zero_is_not(tmp_path, kind):
    tiles = (flat(tmp_path / "w.tif", 300, WEST), WEST), (flat(tmp_path / "e.tif", 0, EAST), EAST)
    path = vrt(tmp_path / "dem.vrt", *tiles)
    if kind == "nested":
        path = vrt(tmp_path / "outer.vrt", (path, WHOLE))
    if kind == "warped":
        with rasterio.open(path) as source, WarpedVRT(source, crs="EPSG:32632") as warped:
            rasterio.shutil.copy(warped, path := tmp_path / "utm.vrt", driver="VRT")
    assert heights(path, 9.3, 10, 10.7)[0] == pytest.approx([300, np.nan, 0], nan_ok=True)
    with pytest.raises(InputError, match="N50E010"):
        predict(study([site(at=(9.3, 50))], square(10, 5000), {"dem": path}))


def test_a_vrt_in_a_folder_stands_for_sources_that_cannot_be_placed(tmp_path):
    vrt(tmp_path / "w.vrt", (flat(tmp_path / "w.tif", 300, WEST), WEST))
    vrt(tmp_path / "e.vrt", (flat(tmp_path / "e.tif", 400, EAST, crs=None), EAST))
    assert heights(tmp_path, 9.3, 10.7) == ([300, 400], "")


@pytest.mark.parametrize("driver", ["USGSDEM", "netCDF", "GPKG", "EHdr", "gzip"])
def test_a_folder_gives_every_format_that_works_when_named(tmp_path, driver):
    folder = tmp_path / "dem"
    folder.mkdir()
    if driver == "gzip":
        (folder / "N50E010.hgt.gz").write_bytes(gzip.compress(hgt(300), 1))
    else:
        suffix = {"USGSDEM": "dem", "netCDF": "nc", "GPKG": "gpkg", "EHdr": "flt"}[driver]
        if driver == "USGSDEM" and rasterio.gdal_version() >= "3.11":
            pytest.skip("GDAL no longer writes this format")
        rasterio.shutil.copy(flat(tmp_path / "a.tif", 300), folder / f"a.{suffix}", driver=driver)
    geopandas.GeoSeries([shapely.Point(HOME)], crs=4326).to_file(folder / "towns.gpkg")
    zipped(folder / "licence.zip", {"licence.txt": ""})
    assert heights(folder, 10.5) == ([300], "")
    (folder / "notes.dem").write_text("not a raster")
    assert "notes.dem cannot be read" in heights(folder, 10.5)[1]


def test_a_zip_of_several_tiles_is_read_zipped_or_unzipped_in_place(tmp_path):
    members = {"M32/N50E009.hgt": hgt(100), "M32/n50e010.HGT": hgt(200), "readme.pdf": ""}
    path = zipped(tmp_path / "M32.zip", members | {"__MACOSX/M32/._N50E009.hgt": ""})
    assert heights(path, 9.5, 10.5) == heights(tmp_path, 9.5, 10.5) == ([100, 200], "")
    shutil.unpack_archive(path, tmp_path)
    assert heights(tmp_path, 9.5, 10.5) == ([100, 200], "")


def test_a_zip_gives_its_heights_and_names_its_other_layers(tmp_path):
    members = {"a_dem.tif": flat(tmp_path / "a.tif", 300), "a_num.tif": flat(tmp_path / "b.tif", 7)}
    found, warned = heights(zipped(tmp_path / "aster.zip", members), 10)
    assert found == [300] and "left out: a_num.tif" in warned


def test_the_advice_about_zips_within_a_zip_works(tmp_path):
    inner = zipped(tmp_path / "inner.zip", {"N50E010.hgt": hgt(100)})
    outer = zipped(tmp_path / "outer.zip", {"N50E010.hgt.zip": inner})
    inner.unlink()
    with pytest.raises(InputError, match="unzip it, and name the folder"):
        heights(outer, 10.5)
    shutil.unpack_archive(outer, tmp_path)
    assert heights(tmp_path, 10.5) == ([100], "")


@pytest.mark.parametrize("folder", ["Mux [2026]", "[a]/b [c]"])
@pytest.mark.parametrize("pattern", ["dem/*.tif", "**/[ab].tif", "d?m"])
def test_a_glob_works_under_a_folder_with_brackets(tmp_path, folder, pattern):
    flat(tmp_path / folder / "dem/a.tif", 300)
    assert heights(tmp_path / folder / pattern, 10) == ([300], "")


@pytest.mark.parametrize("entry", ["tiles", "tiles/*.tif", "tiles.zip"])
def test_masks_and_land_cover_come_as_tiles_among_other_layers(tmp_path, entry):
    flat(tmp_path / "tiles/dem.tif", 300)
    for name, code, box in (("w_WBM", 0, WEST), ("m_WBM", 0, MIDDLE), ("e_WBM", 2, EAST)):
        flat(tmp_path / f"tiles/{name}.tif", code, box, dtype="uint8")
    flat(tmp_path / "tiles/a_InputQuality.tif", 9, dtype="uint8")
    zipped(tmp_path / "tiles.zip", {path.name: path for path in (tmp_path / "tiles").iterdir()})
    cover, mask = LandCover(tmp_path / entry, {}, HOME).mosaic, SeaMask(tmp_path / entry, HOME)
    grid = cover.finest_lattice(np.array([10.0]), np.array([50.0]))
    assert cover.read_at(np.array([9.3, 10.7]), np.array([50, 50])).tolist() == [0, 2]
    assert [mask(grid.anchored(lon, 50)).item() for lon in (9.3, 10, 10.7)] == [0, 0, 1]
    for (warning,) in (cover.warnings, mask.check()):
        assert "left out: a_InputQuality.tif, dem.tif" in warning


def test_a_projected_raster_labelled_as_degrees_is_refused(tmp_path):
    path = write_raster(
        tmp_path / "a.tif", lambda *_: 1, (5e5, 55e5, 501e3, 5501e3), (40, 40), 32632
    )
    rio(["edit-info", "--crs", "EPSG:4326", str(path)], standalone_mode=False)
    with pytest.raises(InputError, match=r"not on the Earth.*rio edit-info --crs"):
        heights(path, 9)


@pytest.mark.parametrize("variable", ["PROJ_LIB", "PROJ_DATA"])
def test_another_programs_proj_database_does_no_harm(tmp_path, variable):
    if not Path(rasterio.__file__).with_name("proj_data").is_dir():
        pytest.skip("this rasterio has no database of its own")
    with sqlite3.connect(tmp_path / "proj.db") as database:  # of a layout that is too old
        database.execute("CREATE TABLE metadata (key TEXT, value TEXT)")
    path = write_raster(tmp_path / "a.tif", lambda *_: 1, (8e5, 63e5, 9e5, 64e5), (4, 4), 2154)
    code = (
        "import pathlib, sys; from fieldcast_terrain.sources.raster_file import RasterFile;"
        "print(RasterFile.open(pathlib.Path(sys.argv[1])).grid.crs.to_epsg())"
    )
    environment = os.environ | {variable: str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", code, path], env=environment, capture_output=True)
    assert (done.stdout.strip(), done.stderr) == (b"2154", b"")
