"""Fuzzing: a damaged terrain or vector file gives a result or an InputError, and nothing else.

FIELDCAST_FUZZ_CASES sets how many damaged copies of each file are tried.
"""

import gzip
import os
import random
import re
import shutil
from contextlib import suppress

import geopandas
import numpy as np
import pytest
from test_raster_files import EAST, WEST, WHOLE, flat, hgt, vrt, zipped
from test_vector_files import LINE, PICTURE, PIN, area, folder, kml, mark, shapefile

from fieldcast import InputError
from fieldcast.engine.fields.models import TextFile, p1812
from fieldcast_terrain.sources import copernicus
from fieldcast_terrain.sources.dem import open_dem
from fieldcast_terrain.sources.sea import SeaMask
from fieldcast_terrain.sources.vector_file import read_features
from fieldcast_terrain.surface.ground import _default_lattice
from worlds import HOME

CASES = int(os.environ.get("FIELDCAST_FUZZ_CASES", 15))
NUMBERS = [b"0", b"-1", b"nan", b"inf", b"1e308", b"1e-300", b"2147483647", b"", b"400", b"0.5"]
WORDS = [
    b"\0\0\0\0",
    b"\xff\xff\xff\xff",
    b"\x7f\xff\xff\xff",
    b"\xff\xff\xff\x7f",
    b"\0\0\xf0\x7f",
]


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 5])):
        # Headers and directories lie at the two ends.
        near = rng.randrange(min(len(content), 300) + 1)
        at = rng.choice([near, len(content) - near, rng.randrange(len(content) + 1)])
        kind, numbers = rng.randrange(8), list(re.finditer(rb"\d[\d.]*", bytes(content[:4000])))
        if kind == 0:
            del content[at : at + rng.choice([1, 20, 10**9])]
        elif kind == 1:
            content[at:at] = content[near : near + 60]
        elif kind == 2:
            content[at : at + 4] = rng.choice(WORDS)
        elif kind < 5 and numbers:
            content[slice(*rng.choice(numbers).span())] = rng.choice(NUMBERS)
        else:
            content[at : at + 1] = rng.randbytes(1)
    return bytes(content)


def read_heights(path):
    open_dem([path], HOME).read_at(np.array([9.3, 10.5]), np.array([50.5, 50.5]))


def read_polygons(path):
    read_features(path).only([2], "polygons", [])
    SeaMask(path, HOME)(_default_lattice().anchored(10.5, 50.5))


def read_refractivity(path):
    p1812._read_map(TextFile(path.name, path.read_text("latin-1")), "delta_n")


def samples(home):
    """Return the file to damage, the one to open, and its reader, for each case."""
    tiles = (flat(home / "w.tif", 300, WEST), WEST), (flat(home / "e.tif", 0, EAST), EAST)
    inner = vrt(home / "inner.vrt", *tiles)
    outer = vrt(home / "outer.vrt", (inner, WHOLE))
    (packed := home / "N50E010.hgt.gz").write_bytes(gzip.compress(hgt(1)))
    (listed := home / "list.txt").write_text("Copernicus_DSM_COG_30_N50_00_E010_00_DEM\r\n" * 3)
    (refractivity := home / "DN50.TXT").write_text((" 45.5" * 241 + "\n") * 121)
    shapes = shapefile(home / "shapes/a.shp")
    shapes.with_suffix(".cpg").unlink()
    projected = shapefile(home / "utm/a.shp")
    geopandas.read_file(projected).to_crs(32632).to_file(projected)
    marks = mark("a", area(10), n=1), mark("b", f"<MultiGeometry>{PIN}{LINE}</MultiGeometry>")
    contents = folder("A", marks[0], PICTURE), folder("B", marks[1])
    rasters = [
        tiles[0][0],
        packed,
        zipped(home / "two.zip", {"N50E010.hgt": hgt(1), "a.tif": tiles[0][0]}),
    ]
    vectors = [
        kml(home / "a.kml", *contents),
        kml(home / "a.kmz", *contents),
        shapefile(home / "a.geojson"),
    ]
    vectors += [home / shutil.make_archive(home / "shapes", "zip", home / "shapes")]
    return [
        *((path, path, read_heights) for path in [*rasters, outer]),
        (inner, outer, read_heights),
        *((path, path, read_polygons) for path in vectors),
        *((shapes.with_suffix(part), shapes, read_polygons) for part in (".shp", ".shx", ".dbf")),
        *((projected.with_suffix(part), projected, read_polygons) for part in (".shp", ".prj")),
        (refractivity, refractivity, read_refractivity),
        (listed, listed, lambda path: copernicus._listed_tiles(path, 90)),
    ]


@pytest.mark.filterwarnings("ignore")
def test_damage_gives_a_result_or_an_input_error(tmp_path):
    faults = {}
    for number, (part, path, read) in enumerate(samples(tmp_path)):
        whole = part.read_bytes()
        read(path)
        for seed in range(CASES):
            part.write_bytes(damaged(whole, random.Random(f"{number} {seed}")))
            try:
                with suppress(InputError):
                    read(path)
            except Exception as error:
                faults.setdefault(f"{part.name}: {error!r:.150}", seed)
        part.write_bytes(whole)
    assert not faults, "\n".join(map(str, faults.items()))


def test_a_vrt_that_names_itself_is_refused(tmp_path):
    path = tmp_path / "a.vrt"
    with pytest.raises(InputError):
        read_heights(vrt(path, *[(path, WHOLE)] * 5))
