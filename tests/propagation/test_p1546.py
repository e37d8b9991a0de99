import csv
from pathlib import Path

import numpy as np
import pytest

from fieldcast import InputError
from fieldcast_propagation import p1546
from fieldcast_propagation.p1546 import rows

NOT_INPUTS = ("profile", "case", "e_dbuvm", "lb_db", "deviations")
PLAIN = {"f_mhz": 600, "t_percent": 50, "heff_m": 150, "d_land_km": 20}


def read_cases(path):
    with path.open() as file:
        table = list(csv.DictReader(line for line in file if not line.startswith("#")))
    inputs = [
        {
            k: v if k in ("area", "sea_type") else float(v)
            for k, v in row.items()
            if v and k not in NOT_INPUTS
        }
        for row in table
    ]
    return inputs, [float(row["e_dbuvm"]) for row in table]


def test_matches_a_sample_of_reference_results():
    inputs, expected = read_cases(Path(__file__).parent / "p1546_expected.csv")
    assert [p1546.field_strength(**case) for case in inputs] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("name", "count"), [("validation/cases.csv", 52), ("vectors.csv", 3000)])
def test_matches_every_reference_result_as_arrays(shared, name, count):
    inputs, expected = read_cases(shared / "p1546" / name)
    columns = {key: [case.get(key) for case in inputs] for key in set().union(*inputs)}
    assert len(expected) == count
    assert p1546.field_strength(**columns) == pytest.approx(expected, abs=1e-6)


def test_a_tabulated_point_is_the_figures_own_value():
    result = p1546.field_strength(f_mhz=100, t_percent=50, heff_m=10, d_land_km=2)
    assert isinstance(result, float)
    assert result == pytest.approx(80.2751, abs=1e-9)  # Figure 1


def test_arrays_broadcast():
    fields = p1546.field_strength(**PLAIN | {"d_land_km": [[10], [20]], "ptx_kw": [1, 10, 100]})
    assert fields.shape == (2, 3)
    assert np.diff(fields) == pytest.approx(10)
    assert p1546.field_strength(**PLAIN | {"d_land_km": []}).shape == (0,)


def test_sea_paths_use_3_m_where_the_reference_has_no_result():
    over_sea = PLAIN | {"d_land_km": 0, "d_sea_km": 30}
    sea_dbuvm = p1546.field_strength(**over_sea | {"heff_m": 3})
    assert p1546.field_strength(**over_sea | {"heff_m": -40}) == sea_dbuvm
    land_dbuvm = p1546.field_strength(**PLAIN | {"heff_m": -40, "d_land_km": 30})
    share = (1 - 0.5 ** (2 / 3)) ** (1 + (sea_dbuvm - land_dbuvm) / 40)  # section 8
    mixed_dbuvm = p1546.field_strength(**PLAIN | {"heff_m": -40, "d_land_km": 15, "d_sea_km": 15})
    assert mixed_dbuvm == pytest.approx(land_dbuvm + share * (sea_dbuvm - land_dbuvm))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"f_mhz": 6500}, "f_mhz is 6500; allowed: 30 to 4000 MHz"),
        ({"t_percent": [1, np.nan]}, "t_percent is nan"),
        ({"d_land_km": 600, "d_sea_km": 600}, "is 1200"),
        ({"d_land_km": 0}, "is 0"),
        ({"d_land_km": 0.5}, "ha_m is not given"),
        ({"area": "forest"}, "area is 'forest'; allowed: rural"),
        ({"area": "sea", "h2_m": 2}, "h2_m at sea is 2"),
        ({"htter_m": 5}, "both or neither"),
        ({"terrain_info": 1, "q_percent": 90}, "wa_m"),
        ({"heff_m": "high"}, "allowed: numbers"),
        ({"heff_m": [1, 2], "f_mhz": [100, 200, 300]}, "do not broadcast"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        p1546.field_strength(**PLAIN | change)


@pytest.mark.parametrize(
    ("f_mhz", "t_percent", "sea_type"),
    [(600, 50, "cold"), (650, 1, "warm"), (50, 1, "cold"), (200, 5, "cold"), (3000, 20, "warm")],
)
def test_the_rasters_float32_rows_agree_with_the_validated_method(f_mhz, t_percent, sea_type):
    rng, count = np.random.default_rng(0), 4000
    d_km = 10 ** rng.uniform(-2, 3, count)
    columns = (
        d_km,
        d_km * np.clip(rng.uniform(-0.5, 1.2, count), 0, 1),
        np.where(
            rng.random(count) < 0.3, rng.uniform(-100, 15, count), 10 ** rng.uniform(1, 3.6, count)
        ),
        *(rng.uniform(low, high, count) for low, high in ((-500, 1500), (-3, 3), (-2, 9))),
        rng.choice([rows.IN_THE_OPEN, rows.AT_SEA, 0, 5, 10, 15, 30], count),
        rng.choice([1, 1.5, 4, 10, 30, 300], count),
    )
    paths = rows.PathRows(*(column.astype(np.float32) for column in columns))
    fields = np.empty(count, np.float32)
    rows.RowModel(f_mhz, t_percent, sea_type).fill(paths, 2.0, fields)
    d_km, sea_km, h1_m, rise_m, site_deg, receiver_deg, clutter_m, h2_m = np.array(paths, float)
    at_sea = clutter_m == rows.AT_SEA
    h2_m = np.where(at_sea, np.maximum(h2_m, 3), h2_m)
    expected = p1546.field_strength(
        f_mhz=f_mhz, t_percent=t_percent, sea_type=sea_type, ptx_kw=2, terrain_info=1,
        d_land_km=d_km - sea_km, d_sea_km=sea_km, heff_m=h1_m, ha_m=h2_m, htter_m=rise_m, hrter_m=0,
        eff1_deg=site_deg, eff2_deg=receiver_deg, tca_deg=receiver_deg,
        area=np.select([at_sea, clutter_m < 0], ["sea", "rural"], "urban"), r2_m=np.abs(clutter_m),
        h2_m=h2_m,
    )  # fmt: skip
    assert fields == pytest.approx(expected, abs=1e-3)
