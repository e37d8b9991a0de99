"""Heights that do not fit the terrain are warned of, and the advice ends the warning."""

import pytest

from fieldcast import ListFile
from fieldcast.engine import prepare
from worlds import site, square, study, write_raster


@pytest.fixture(scope="module")
def plateau(tmp_path_factory):
    path = tmp_path_factory.mktemp("plateau") / "dem.tif"
    return {"dem": write_raster(path, lambda lon, lat: 400, (9.6, 49.7, 10.4, 50.3), (60, 80))}


def warnings(transmitter, terrain):
    found = prepare(study([transmitter], square(16, 4000), terrain)).terrain().findings()
    return "\n".join(found.warnings)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"height_m": 405}, "the ground's own altitude"),
        ({"height_m": None, "height_amsl_m": 1640}, "higher above the ground than any mast"),
        ({"effective_height_m": 0}, "A (0 m against 150 m)"),
        ({"effective_height_m": 492}, "A (492 m against 150 m)"),
        ({"effective_heights_m": [500, 600] * 18}, "A (550 m against 150 m)"),
    ],
)
def test_heights_that_do_not_fit(plateau, keys, message):
    assert message in warnings(site(**keys), plateau)


@pytest.mark.parametrize(
    "keys",
    [
        {"height_m": 405, "site_altitude_m": 400},
        {"height_m": None, "height_amsl_m": 1000},
        {"effective_height_m": 190},
        {"height_m": None, "effective_height_m": 500},
    ],
)
def test_heights_that_fit(plateau, keys):
    assert warnings(site(**keys), plateau) == ""


def test_a_height_above_sea_level_with_no_terrain():
    keys = {"height_m": None, "height_amsl_m": 2000}
    assert "counts as mast" in warnings(site(**keys), {})
    assert "counts as mast" not in warnings(site(**keys, effective_height_m=300), {})


@pytest.mark.parametrize("key", ["effective_height_m", "effective_heights_m"])
def test_the_advice_sets_a_list_s_effective_heights_aside(plateau, tmp_path, key):
    extra = ["haat_m"] if key == "effective_height_m" else [f"heff_{10 * n}" for n in range(36)]
    file = tmp_path / "a.csv"
    cells = "A,10,50,150,1,602" + ",492" * len(extra)
    file.write_text(f"name,lon,lat,height_m,erp_kw,freq,{','.join(extra)}\n{cells}")
    assert key in warnings(file, plateau)
    assert warnings(ListFile(file=file, columns={key: ""}), plateau) == ""
