"""Vector files as people save them: KML folders, mixed geometry, zips and shapefiles' parts."""

import json
import shutil
import zipfile
from pathlib import Path

import geopandas
import numpy as np
import pyogrio
import pytest
import shapely
from affine import Affine

import fieldcast
from fieldcast import InputError
from fieldcast.planning.coordination.contours import _read_border
from fieldcast_terrain.geodesy import WGS84
from fieldcast_terrain.grid import RasterGrid
from fieldcast_terrain.sources.sea import SeaMask
from fieldcast_terrain.sources.vector_file import ogr_path, read_features
from worlds import site, square, study

PIN = "<Point><coordinates>10,50,0</coordinates></Point>"
LINE = "<LineString><coordinates>9,50 10,50</coordinates></LineString>"
PICTURE = (
    "<GroundOverlay><name>Map</name><Icon><href>a.png</href></Icon><LatLonBox><north>51</north>"
    "<south>50</south><east>11</east><west>10</west></LatLonBox></GroundOverlay>"
)


def area(west):
    ring = f"{west},50 {west + 1},50 {west + 1},51 {west},51 {west},50"
    outer = f"<LinearRing><coordinates>{ring}</coordinates></LinearRing>"
    return f"<Polygon><outerBoundaryIs>{outer}</outerBoundaryIs></Polygon>"


def mark(name, geometry, **data):
    values = "".join(f'<Data name="{k}"><value>{v}</value></Data>' for k, v in data.items())
    extended = f"<ExtendedData>{values}</ExtendedData>"
    return f"<Placemark><name>{name}</name>{extended}{geometry}</Placemark>"


def folder(name, *contents):
    return f"<Folder><name>{name}</name>{''.join(contents)}</Folder>"


def kml(path, *contents):
    text = f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{"".join(contents)}</Document></kml>'
    if path.suffix == ".kmz":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("doc.kml", text)
    else:
        path.write_text(text)
    return path


def polygons(path, **options):
    warnings = []
    return read_features(path, **options).only([2], "polygons", warnings), "\n".join(warnings)


def shapefile(path, names=("Drôme", "Łódź"), west=10, **options):
    path.parent.mkdir(exist_ok=True, parents=True)
    boxes = [shapely.box(west + i, 50, west + i + 1, 51) for i in range(len(names))]
    geopandas.GeoDataFrame({"name": names}, geometry=boxes, crs=4326).to_file(path, **options)
    return path


@pytest.mark.parametrize("name", ["zones.kml", "zones.kmz"])
def test_every_placemark_in_every_folder_is_used_or_named(tmp_path, name):
    mixed = f"<MultiGeometry>{PIN}<MultiGeometry>{area(3)}</MultiGeometry></MultiGeometry>"
    path = kml(
        tmp_path / name,
        mark("Top", area(0)),
        folder(
            "A", mark("Pin", PIN), mark("One", area(1), people=5), folder("A", mark("Two", area(2)))
        ),
        folder("B", mark("Both", mixed, people=7), mark("Road", LINE), mark("Note", ""), PICTURE),
        folder("Empty"),
    )
    found, warned = polygons(path)
    wests = dict(zip(found.fields["Name"], shapely.bounds(found.geometries)[:, 0], strict=True))
    assert wests == {"Top": 0, "One": 1, "Two": 2, "Both": 3}
    assert shapely.area(found.geometries).tolist() == [1] * 4
    people = dict(zip(found.fields["Name"], found.fields["people"], strict=True))
    assert people == {"Top": None, "One": "5", "Two": None, "Both": "7"}
    assert all(f"({name})" in warned for name in ("Pin", "Road", "Note", "Map")), warned
    assert "1 point is left out" in warned
    assert polygons(path, layer="B")[0].fields["Name"].tolist() == ["Both"]


def test_a_border_takes_the_lines_and_areas_of_all_folders(tmp_path):
    both = f"<MultiGeometry>{PIN}{LINE}{area(3)}</MultiGeometry>"
    folders = folder("A", mark("a", area(0)), mark("Post", PIN)), folder("B", mark("b", both))
    warnings = []
    assert _read_border(kml(tmp_path / "a.kml", *folders), warnings).length == 4 + 1 + 4
    assert "(Post)" in warnings[0]


def test_pins_among_regions_are_named_in_the_results(tmp_path):
    path = kml(tmp_path / "a.kml", mark("Town", PIN), mark("Zone", area(10)))
    case = study([site()], square(10, 2000)).replace(statistics={"regions": path})
    with pytest.warns(fieldcast.StudyWarning) as caught:
        fieldcast.run(case, tmp_path / "out", only=["summary"])
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert [region["name"] for region in summary["by_region"]] == ["Zone"]
    assert any("feature 1 (Town)" in str(warning.message) for warning in caught)


def test_a_folder_for_each_of_many_stations(tmp_path):
    folders = (folder(i, mark(f"Z{i}", area(i / 10), code=i), mark(i, PIN)) for i in range(1000))
    found, warned = polygons(kml(tmp_path / "many.kml", *folders))
    assert found.fields["code"].tolist() == [str(i) for i in range(1000)]
    assert "1,000 points are left out" in warned


def test_a_file_with_nothing_of_the_right_kind_is_refused(tmp_path):
    with pytest.raises(InputError, match="feature 1: the geometry is a Point; allowed: polygons"):
        polygons(kml(tmp_path / "pins.kml", mark("Pin", PIN)))


@pytest.mark.parametrize(
    ("names", "encoding"),
    [(["Drôme", "Łódź"], "UTF-8"), (["Drôme", "L’Haÿ"], "CP1252")],  # noqa: RUF001
)
def test_a_shapefile_with_no_cpg_keeps_its_names(tmp_path, names, encoding):
    path = shapefile(tmp_path / "a.shp", names, encoding=encoding)
    path.with_suffix(".cpg").unlink()
    found, warned = polygons(path)
    assert found.fields["name"].tolist() == names
    assert ("Windows-1252 was guessed" in warned) == (encoding == "CP1252")


def test_the_advice_about_a_code_page_works(tmp_path):
    path = shapefile(tmp_path / "a.shp", ["Łódź"], encoding="CP1250")
    path.with_suffix(".cpg").unlink()
    assert "add a .cpg file that holds the code page, such as 1250" in polygons(path)[1]
    path.with_suffix(".cpg").write_text("1250\n")
    found, warned = polygons(path)
    assert (found.fields["name"].tolist(), warned) == (["Łódź"], "")


@pytest.mark.parametrize("suffix", [".shp", ".shx", ".dbf"])
@pytest.mark.parametrize("kept", [slice(-8), slice(-60), slice(10), slice(0)])
def test_a_shapefile_that_is_cut_short_is_refused(tmp_path, suffix, kept):
    part = shapefile(tmp_path / "a.shp").with_suffix(suffix)
    part.write_bytes(part.read_bytes()[kept])
    with pytest.raises(InputError, match=f"cut short or damaged: its \\{suffix}"):
        read_features(tmp_path / "a.shp")


def test_the_advice_about_a_prj_file_works(tmp_path):
    path = shapefile(tmp_path / "a.shp")
    text = path.with_suffix(".prj").read_text().replace("GCS_WGS_1984", "Réseau")
    path.with_suffix(".prj").write_text(text, "latin-1")
    with pytest.raises(InputError, match="not UTF-8 text; save it as that"):
        read_features(path)
    path.with_suffix(".prj").write_text(text, "utf-8")
    assert read_features(path).geometries[0].bounds == (10, 50, 11, 51)


def test_missing_and_mismatched_parts_of_a_shapefile_are_named(tmp_path):
    path = shapefile(tmp_path / "a.shp")
    shapefile(tmp_path / "b.shp", ["One"]).with_suffix(".dbf").replace(tmp_path / "a.dbf")
    with pytest.raises(InputError, match="different numbers of shapes and of attribute rows"):
        read_features(path)
    assert ".dbf file is missing" in polygons(tmp_path / "b.shp")[1]
    path.with_suffix(".shx").unlink()
    with pytest.raises(InputError, match=r"lacks its \.shx"):
        read_features(path)


@pytest.mark.parametrize(
    "entry", ["water.zip", "water.kmz", "water", "water/*", "tiles", "tiles/*.zip", "water.gpkg"]
)
def test_sea_polygons_as_they_are_published(tmp_path, entry):
    shapefile(tmp_path / "water/split/WATER.shp")
    (tmp_path / "water/README.txt").write_text("Licence")
    shutil.make_archive(tmp_path / "water", "zip", tmp_path, "water")
    shapefile(tmp_path / "water.gpkg")
    kml(tmp_path / "water.kmz", folder("A", mark("a", area(10))), folder("B", mark("b", area(11))))
    for west in (10, 11):
        part = shapefile(tmp_path / f"{west}/a.shp", ["a"], west).parent
        shutil.make_archive(tmp_path / f"tiles/{west}", "zip", part)
    mask = SeaMask(tmp_path / entry, (10, 50))
    assert mask(RasterGrid(WGS84, Affine(1, 0, 9, 0, -1, 51), 4, 1)).tolist() == [[0, 1, 1, 0]]
    assert mask.check() == []


def test_a_zip_of_several_layers_lets_one_be_chosen(tmp_path):
    shapefile(tmp_path / "gadm/level_0.shp", ["Country"])
    shapefile(tmp_path / "gadm/level_1.shp")
    path = Path(shutil.make_archive(tmp_path / "gadm", "zip", tmp_path / "gadm"))
    with pytest.raises(InputError, match="set regions_layer to one of level_0, level_1"):
        read_features(path, None, "regions_layer")
    assert read_features(path, "level_1").fields["name"].tolist() == ["Drôme", "Łódź"]


@pytest.mark.parametrize("name", ["!Projects/a.gpkg", "!Projects/a.shp", "x/a!b.shp", "x/a;b.gpkg"])
@pytest.mark.parametrize("can_link", [True, False])  # Windows allows few users to
def test_names_that_look_like_urls_are_written_and_read(tmp_path, monkeypatch, name, can_link):
    def refuse(*_):
        raise OSError("a required privilege is not held")

    if not can_link:
        monkeypatch.setattr(Path, "symlink_to", refuse)
    (path := tmp_path / name).parent.mkdir()
    for west in (1, 2):  # the second replaces a shapefile, and adds to a GeoPackage
        with ogr_path(path) as target:
            shapes = shapely.to_wkb(np.array([shapely.Point(west, 0)]))
            options = {"layer": f"l{west}"} if path.suffix == ".gpkg" else {}
            pyogrio.raw.write(
                target, shapes, [], [], geometry_type="Point", crs="EPSG:4326", **options
            )
    assert {part.stem for part in path.parent.iterdir()} == {path.stem}
    for west in (1, 2) if path.suffix == ".gpkg" else (2,):
        assert read_features(path, f"l{west}" if options else None).geometries[0].x == west
