"""Each problem in a table says which cell it is about."""

import pytest

from fieldcast.study import read_transmitters
from fieldcast.study.loader import read_user_ratios
from fieldcast.study.small_tables import read_places
from fieldcast_base.errors import InputError

LIST = "name,Longitude,lat,height_m,ERP (W),channel\nA,5,44,30,100,21\n"


def read_list(path):
    return read_transmitters(path, channel_plan="europe")


@pytest.mark.parametrize(
    ("read", "text", "key", "value", "allowed"),
    [
        (read_list, LIST + "B,5,44,30,lots,21", "erp_kw", "lots", "a number"),
        (read_list, LIST + "B,east,44,30,100,21", "lon", "east", "decimal degrees"),
        (read_list, LIST + "B,5,44,4000,100,21", "height_m", 4000, "0 to 3000 m"),
        (read_list, LIST + "B,5,44,tall,100,21", "height_m", "tall", "a number"),
        (read_list, LIST + "B,5,44,30,1 mW,21", "erp_kw", "1 mW", "kW, W"),
        (read_places, "lon,lat\n5,44\n5,440", "lat", 440, "-90 to 90"),
        (
            read_user_ratios,
            "unwanted,offset_mhz,protection_ratio_db\nLTE,8,-30\nLTE,9,900",
            "protection_ratio_db",
            "900",
            "-150 to 150",
        ),
    ],
)
def test_a_bad_cell_is_one_problem_with_its_place(tmp_path, read, text, key, value, allowed):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError) as caught:
        read(tmp_path / "a.csv")
    (problem,) = caught.value.problems
    assert (problem.file, problem.row, problem.key, problem.value) == ("a.csv", 3, key, value)
    assert allowed in problem.allowed


def test_a_bad_heading_is_a_problem_of_its_column(tmp_path):
    (tmp_path / "a.csv").write_text(LIST.replace("ERP (W)", "ERP"))
    with pytest.raises(InputError) as caught:
        read_list(tmp_path / "a.csv")
    assert [(p.file, p.row, p.key) for p in caught.value.problems] == [("a.csv", None, "erp_kw")]


def test_a_ratio_above_the_headings_is_not_lost(tmp_path):
    (tmp_path / "a.csv").write_text("LTE,8,-30\nunwanted,offset_mhz,protection_ratio_db\nLTE,9,-9")
    with pytest.raises(InputError, match="row 1: this row is above the headings"):
        read_user_ratios(tmp_path / "a.csv")
