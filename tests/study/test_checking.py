"""`check` names each fault, whatever else is wrong, and nothing that only follows from one."""

import itertools

import pytest

import fieldcast
from fieldcast import InputError, load_study
from worlds import HOME, hills, write_raster

LIST = """name,lon,lat,height_m,erp_kw,channel,network,system
A,10,50,30,1,30,Ours,
B,10.1,50,30,1,30,Theirs,DVB-T
"""
STUDY = """transmitters = "list.csv"
[terrain]
dem = "good.tif"
[grid]
crs = "EPSG:4326"
bounds = [9.95, 49.95, 10.05, 50.05]
resolution_m = 1000
[service]
network = "Ours"
system = "DVB-T"
modulation = "64QAM"
code_rate = "2/3"
[statistics]
"""
# What is typed in place of what, and the one line that must then be reported.
FAULTS = {
    "key": ("network =", "netwrok =", "'service.netwrok' is not a known key"),
    "table": ("[terrain]", "[terain]", "'terain' is not a known key"),
    "misplaced": ("[service]\n", "[service]\nseed = 1\n", "belongs under [model]"),
    "quotes": ('"2/3"', "2/3", "line "),
    "system": ('system = "DVB-T"', 'system = "DVB-X"', "service.system is 'DVB-X'"),
    "mode": ("64QAM", "65QAM", "service.modulation is '65QAM'"),
    "range": ("resolution_m = 1000", "resolution_m = 0", "grid.resolution_m is 0"),
    "crs": ("EPSG:4326", "EPSG:0", "grid.crs is 'EPSG:0'"),
    "row": ("A,10,50,30,1,", "A,10,50,30,x,", "list.csv, row 2 (A): erp_kw is 'x'"),
    "heading": ("erp_kw", "erp", "has no unit"),
    "sea": ("dem =", 'sea = "junk.gpkg"\ndem =', "junk.gpkg"),
    "no-sea": ("dem =", 'sea = "gone.gpkg"\ndem =', "gone.gpkg"),
    "regions": ("[statistics]\n", '[statistics]\nregions = "junk.shp"\n', "junk.shp"),
    "tile": ("good.tif", "cut.tif", "cut.tif"),
    "ratio": ("Theirs,DVB-T", "Theirs,other", "row 3 (B): no source gives a protection ratio"),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("check")
    whole = write_raster(folder / "good.tif", hills(HOME), (9.5, 49.7, 10.5, 50.3), (120, 200))
    (folder / "cut.tif").write_bytes(whole.read_bytes()[:30_000])  # opens, but cannot be read
    for name in ("junk.gpkg", "junk.shp"):
        (folder / name).write_text("junk")
    return folder


def problems(folder, *changes):
    for name, text in (("study.toml", STUDY), ("list.csv", LIST)):
        for old, new, *_ in changes:
            text = text.replace(old, new)
        (folder / name).write_text(text)
    try:
        fieldcast.check(folder / "study.toml")
    except InputError as error:
        return str(error).splitlines()
    return []


def test_a_sound_study_passes_from_a_file_or_from_code(folder):
    assert problems(folder) == []
    signals = fieldcast.check(load_study(folder / "study.toml"))["signals"]
    assert (signals["wanted"], signals["interferers"]) == (1, 1)


@pytest.mark.parametrize(
    "names",
    [
        *zip(FAULTS),
        *itertools.product([name for name in FAULTS if name != "tile"], ["tile"]),
        ("key", "ratio"),
        ("quotes", "range", "ratio", "regions", "tile"),
        ("system", "crs", "row", "sea", "regions", "tile"),
    ],
    ids="+".join,
)
def test_each_fault_is_reported_once(folder, names):
    lines = problems(folder, *(FAULTS[name] for name in names))
    assert [sum(FAULTS[name][2] in line for line in lines) for name in names] == [1] * len(names)
    assert len(lines) == len(names)


def test_terrain_is_opened_even_without_a_list(folder):
    lines = problems(folder, ("list.csv", "gone.csv"), ("good.tif", "junk.shp"))
    assert len(lines) == 2 and "gone.csv" in lines[0] and "junk.shp" in lines[1]


def test_a_later_format_is_refused_with_nothing_said_of_its_keys(folder):
    (line,) = problems(folder, ("transmitters =", "format_version = 2\nnew = 1\ntransmitters ="))
    assert "format_version is 2" in line and "upgrade" in line
