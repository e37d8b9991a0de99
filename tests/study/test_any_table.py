"""Any table gives a result or an InputError, and loses no row in silence.

FIELDCAST_FUZZ_ROUNDS and FIELDCAST_FUZZ_SEED make a longer or another search.
"""

import contextlib
import datetime
import gzip
import math
import os
import random
import re

import pytest
from table_files import ABOVE, LEFT, WORKBOOKS, as_csv, unzipped, zipped
from test_any_input import PIECES, mutated
from test_one_table_reader import OWN_COLUMNS, measurements, places, receivers, transmitters

from fieldcast.export.statistics.population_table import table_counts
from fieldcast.study import Statistics, read_transmitters
from fieldcast_base.errors import InputError

ROUNDS = int(os.environ.get("FIELDCAST_FUZZ_ROUNDS", 80))
SEED = os.environ.get("FIELDCAST_FUZZ_SEED", "")
HEADINGS = """name|lon|lat|Lat deg|Lat min|Lat sec|Min|Sec|N/S|E/W|lon_dms|Long (W)|x|y|crs|WKT|
deg|m|height|HEIGHT|altitude|HAAT|ERP|ERP (dBW)|EIRP (W)|Power (kW)|gain_dbi|loss|channel|
MUX1|MUX2|MUX1 channel|MUX2 ERP (kW)|network|pattern|enabled|pol|attenuations_db|relative_fields|
erps_kw|population|Pop 2021|count|power_dbm|noise floor|transmitter|kind|Az|FV|Total|#|*|"""
CELLS = [*PIECES, 0, -1, 1, 5, 44.5, 1e308, 961800, "2.350", "N", "W", "DA", '"', "<35", "1e-400"]
CELLS += [
    "44 30 N",
    "POINT (1 2)",
    "32631",
    "5 W",
    "'-a",
    "9999 dBW",
    "-9999 dBW",
    "50%",
    "1 " * 36,
]


def population(path):
    points, counts = table_counts(path, Statistics(), warnings := [])
    assert all(0 <= count < math.inf for count in counts)
    return [(point.x, point.y) for point in points], warnings


READERS = {
    read.__name__: read for read in (transmitters, population, places, receivers, measurements)
}


def clean_grid(name):
    headings, row, _ = next(g for read, g in OWN_COLUMNS.items() if read.__name__ == name)
    return [["lon", "lat", *headings], *([lon, 44, *row] for lon in (11, 12, 13))]


def changed(grid, dice):
    headings = HEADINGS.replace("\n", "").split("|")
    for _ in range(dice.randint(1, 4)):
        row, at = dice.choice(grid), dice.randint(0, len(grid))
        column, step = dice.randint(0, len(row)), dice.randrange(8)
        if step == 0:
            row[column : column + 1] = [dice.choice(CELLS + headings)]
        elif step == 1:
            grid.insert(
                at, [dice.choice(dice.choice([CELLS, headings, [""]])) for _ in range(column)]
            )
        elif step == 2:
            grid.insert(at, [*row[:column], dice.choice(headings), *row[column:]])
        elif step == 3:
            del row[column:]
        else:
            names = dice.sample(headings, dice.randint(1, 3))
            if step == 4:
                form = dice.choice(["{}", "att_{}", "field {}", "ERP_{} (W)", "heff_{}", "p{}"])
                names = [
                    form.format(b)
                    for b in range(0, dice.choice([200, 360, 361]), dice.choice([10, 45]))
                ]
            for other in grid:
                other += names if other is grid[0] else [dice.choice(CELLS + [1] * 60)] * len(names)
    return grid


def check(read, path):
    with contextlib.suppress(InputError):
        found, _ = read(path)
        assert found and all(abs(lon) <= 180 and abs(lat) <= 90 for lon, lat in found)


@pytest.mark.parametrize("name", READERS)
def test_any_grid_of_headings_and_cells(tmp_path, name):
    dice, path = random.Random(name + SEED), tmp_path / "a.csv"
    for _ in range(ROUNDS):
        data = as_csv(changed(clean_grid(name), dice), dice.choice(",;\t"))
        path.write_bytes(mutated(data, dice) if dice.random() < 0.2 else data)
        check(READERS[name], path)


@pytest.mark.parametrize("name", READERS)
def test_each_row_of_data_is_read_or_named(tmp_path, name):
    dice, path, accepted = random.Random(name + SEED), tmp_path / "a.csv", 0
    for _ in range(ROUNDS):
        headings, *rows = clean_grid(name)
        others = [[], ["Title"], ["Date", "May"], headings, [*headings, "delay_us"], ["---"]]
        others += [["deg", "deg"], ["Position", "", "Other"], ["Longitude", "Latitude", "Notes"]]
        grid = [headings, *rows, *dice.sample(others, dice.randint(0, 3))]
        dice.shuffle(grid)
        path.write_bytes(as_csv(grid))
        with contextlib.suppress(InputError):
            found, warnings = READERS[name](path)
            named = set(map(int, re.findall(r"row (\d+)", " ".join(warnings))))
            assert all((row[0], 44) in found or grid.index(row) + 1 in named for row in rows), grid
            accepted += 1
    assert accepted > ROUNDS / 10


def damaged(data, dice):
    if data.startswith(b"PK") and dice.random() < 0.8:
        members = unzipped(data)
        name = dice.choice(
            [n for n in members if members[n] and "theme" not in n and "docProps" not in n]
        )
        return zipped(members | {name: mutated(members[name], dice)})
    changed = bytearray(data)
    for _ in range(dice.randint(1, 6)):
        changed[dice.randrange(len(data))] = dice.choice([0, 1, 127, 255, dice.randrange(256)])
    return bytes(changed[: dice.randrange(len(data))] if dice.random() < 0.1 else changed)


def shapefile(folder, suffix="shp"):
    import geopandas

    headings, row, *_ = clean_grid("transmitters")
    columns = {h[:10]: [cell] for h, cell in zip(headings, row, strict=True)}
    frame = geopandas.GeoDataFrame(columns, geometry=geopandas.points_from_xy([5], [44]), crs=4326)
    frame.to_file(folder / f"layer.{suffix}")
    return {part.name: part.read_bytes() for part in sorted(folder.glob("layer.*"))}


@pytest.mark.parametrize("suffix", [*WORKBOOKS, "zip", "gz", "shp", "gpkg"])
def test_damaged_workbooks_archives_and_layers(tmp_path, suffix):
    dice, grid = random.Random(suffix + SEED), clean_grid("transmitters")
    if suffix in WORKBOOKS:
        grid[1][1], grid[2][1] = datetime.timedelta(hours=44), ABOVE
        sample = WORKBOOKS[suffix]([["Title", LEFT], *grid])
    elif suffix in ("shp", "gpkg"):
        parts = shapefile(tmp_path, suffix)
        sample = zipped(parts)
    else:
        sample = zipped({"a.csv": as_csv(grid)}) if suffix == "zip" else gzip.compress(as_csv(grid))
    (path := tmp_path / "table").write_bytes(sample)
    assert transmitters(path)[0]
    for _ in range(ROUNDS // 20):
        if suffix in ("shp", "gpkg"):
            name = dice.choice(list(parts))
            path.write_bytes(zipped(parts | {name: damaged(parts[name], dice)}))
        else:
            path.write_bytes(damaged(sample, dice))
        check(transmitters, path)


@pytest.mark.parametrize(
    "make",
    [
        lambda: b"lon,lat\n" + b"," * 10_000_001,
        lambda: as_csv([[f"h{i}" for i in range(2001)], [1] * 2001]),
        lambda: gzip.compress(bytes(100_000_001), 1),
    ],
)
def test_tables_past_a_limit(tmp_path, make):
    (tmp_path / "a").write_bytes(make())
    with pytest.raises(InputError, match="limit"):
        read_transmitters(tmp_path / "a")
