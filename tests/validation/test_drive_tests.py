"""`fieldcast validate`, on synthetic measurements: predictions with known errors added."""

import json
import math
import tomllib

import numpy as np
import pyogrio
import pytest

import worlds
from fieldcast.validation import Options, validate
from fieldcast.validation.readings import read_measurements
from fieldcast.validation.statistics import group_means, mean_and_sigma
from fieldcast_base.errors import InputError
from fieldcast_propagation import p1546

AT_10_M = {"height_m": 10, "models": ("p1546",)}
LON, LAT = worlds.away(5.5, 0.5)


def write(folder, heading, rows):
    path = folder / "synthetic.csv"
    path.write_text("\n".join([heading, *(",".join(map(str, row)) for row in rows)]), "utf-8")
    return path


def residuals(folder):
    return pyogrio.read_dataframe(folder / "validation.gpkg")


def town(folder, **model):
    """Flat land, built up in its eastern half."""
    cover = worlds.write_raster(
        folder / "cover.tif", lambda lon, lat: 1 + (lon > 10), (9.5, 49.7, 10.5, 50.3), (60, 100)
    )
    classes = {1: {"area": "rural"}, 2: {"area": "urban"}}
    terrain = {"land_cover": cover, "land_cover_classes": classes}
    return worlds.study([worlds.site()], worlds.square(20, 1000), terrain, model)


def synthetic(study, rural_db, urban_db, sigma_db):
    maps, _ = worlds.predict(study)
    lon, lat = (values.ravel() for values in worlds.pixel_places(maps))
    noise_db = np.random.default_rng(1).normal(0, sigma_db, lon.size)
    errors_db = np.where(lon > 10, urban_db, rural_db) + noise_db
    return lon, lat, maps.field_strength.values.ravel() + errors_db


def test_known_errors_come_back_through_a_noise_floor_and_can_be_applied(tmp_path):
    study = town(tmp_path)
    lon, lat, fields = synthetic(study, 3, -6, 4)
    floor = float(np.percentile(fields, 30))
    path = write(tmp_path, "lon,lat,field_dbuvm", np.c_[lon, lat, np.maximum(fields, floor)])
    options = Options(**AT_10_M, noise_floor=floor, fit=True)
    found = validate(study, path, tmp_path / "out", options)["models"]["p1546"]
    assert (found["all"]["pixels"], found["all"]["censored"]) == (1600, 480)
    assert sum(band["pixels"] for band in found["by_distance"].values()) == 1600
    assert found["by_distance"]["0 to 2 km"]["pixels"] == 12  # centres within 2 km, by counting
    for area, bias_db in (("rural", 3), ("urban", -6)):
        figures = [found["by_clutter"][area][key] for key in ("bias_db", "std_db", "rms_db")]
        assert figures == pytest.approx([bias_db, 4, math.hypot(bias_db, 4)], abs=0.5)
    assert found["fit"]["improves"]
    assert found["fit"]["held_out"]["rms_db"] == pytest.approx(4, abs=0.3)

    fitted = tomllib.loads((tmp_path / "out/offsets.toml").read_text())["model"]
    again = validate(town(tmp_path, **fitted), path, tmp_path / "out", options)["models"]["p1546"]
    assert again["by_clutter"]["urban"]["bias_db"] == pytest.approx(0, abs=0.06)
    assert again["fit"]["clutter_offsets_db"] == pytest.approx(fitted["clutter_offsets_db"])


def test_an_offset_that_holds_in_one_area_only_is_judged_to_do_harm(tmp_path):
    study = worlds.study([worlds.site()], worlds.square(20, 1000))
    lon, lat, fields = synthetic(study, 5, -5, 0)
    path = write(tmp_path, "lon,lat,field_dbuvm", np.c_[lon, lat, fields][lat > 50])
    options = Options(**AT_10_M, fit=True, block_km=20)
    fit = validate(study, path, tmp_path / "out", options)["models"]["p1546"]["fit"]
    assert (fit["blocks"], fit["improves"]) == (2, False)
    assert fit["held_out"]["rms_db"] == pytest.approx(10, abs=0.05)


def test_power_is_converted_averaged_in_its_pixel_and_brought_to_10_m(tmp_path):
    rows = [(LON, LAT, dbm, 12.15, 3, 1.5) for dbm in (-52, -48)] + [(0, 0, -50, 0, 0, 2)]
    heading = "Longitude,Latitude,Rx level (dBm),Rx antenna gain (dBi),Cable loss (dB),Rx height m"
    study = worlds.study([worlds.site()])
    options = Options(models=("p1546",), at_10_m=True)
    summary = validate(study, write(tmp_path, heading, rows), tmp_path / "out", options)
    assert "1 readings outside the grid" in "".join(summary["warnings"])
    (pixel,) = residuals(tmp_path / "out").itertuples()
    at_antenna = -50 + 77.2 + 20 * math.log10(602) - 12.15 + 3  # the textbook form, with dBi
    height_loss_db = (3.2 + 6.2 * math.log10(602)) * math.log10(10 / 1.5)
    assert pixel.readings == 2
    assert pixel.measured_dbuvm == pytest.approx(at_antenna + height_loss_db, abs=0.1)
    assert pixel.p1546_residual_db == pytest.approx(pixel.measured_dbuvm - pixel.p1546_dbuvm, 0.01)


def test_height_loss_in_a_town_is_that_of_p1546(tmp_path):
    path = write(tmp_path, "lon,lat,field_dbuvm", [(LON, LAT, 60)])
    validate(
        town(tmp_path), path, tmp_path / "out", Options(height_m=2, models=("p1546",), at_10_m=True)
    )
    link = {"f_mhz": 602, "t_percent": 50, "heff_m": 15, "d_land_km": 5.5, "area": "urban"}
    expected_db = p1546.field_strength(**link) - p1546.field_strength(**link, h2_m=2)
    assert residuals(tmp_path / "out").height_loss_db[0] == pytest.approx(expected_db, abs=0.01)


def test_rows_say_which_signal_they_measure(tmp_path):
    sites = [worlds.site("A"), worlds.site("B"), worlds.site("C", frequency_mhz=698)]
    study, options, out = worlds.study(sites), Options(**AT_10_M), tmp_path / "out"
    rows = [(LON, LAT, 70, "a", ""), (LON, LAT, 71, "", 602)]
    path = write(tmp_path, "lon,lat,E dBµV/m,transmitter,frequency_mhz", rows)
    validate(study, path, out, options)
    alone, both = residuals(out).p1546_dbuvm
    assert both - alone == pytest.approx(3.01, abs=0.02)
    with pytest.raises(InputError, match="row 2: which signal was measured"):
        validate(study, write(tmp_path, "lon,lat,field_dbuvm", [(LON, LAT, 70)]), out, options)
    assert len(residuals(out)) == 2  # the earlier results are whole


def test_censored_estimates_are_those_of_a_search_over_the_likelihood():
    values, censored = np.array([1.0, 4, 6, 0, 0, 2]), np.arange(6) > 2
    mean, sigma = np.meshgrid(np.arange(-3, 3, 0.02), np.arange(2, 7, 0.02))
    z = (values[:, None, None] - mean) / sigma
    below = np.vectorize(math.erfc)(-z[censored] / math.sqrt(2))
    likelihood = np.log(below).sum(0) - (z[~censored] ** 2 / 2 + np.log(sigma)).sum(0)
    best = mean.flat[likelihood.argmax()], sigma.flat[likelihood.argmax()]
    assert mean_and_sigma(values, censored) == pytest.approx(best, abs=0.02)
    means, bounds = group_means(np.r_[[0] * 6, 1], np.r_[values, 9], np.r_[censored, True], best[1])
    assert (means, bounds.tolist()) == (pytest.approx([best[0], 9], abs=0.02), [False, True])
    assert mean_and_sigma(values, np.ones(6, bool)) is None


def test_a_european_spreadsheet_with_bounds_and_gaps(tmp_path):
    path = tmp_path / "synthetic.csv"
    path.write_text(
        "Drive test\nLat;Long;Field strength dB(µV/m);Noise floor\n"
        "50,01;10,02;61,5;30\n50,01;10,02;<35;\n50,01;10,02;;\n50,01;10,02;28;30\n;;50;\n",
        "utf-16",
    )
    readings, warnings = read_measurements(path, Options(height_m=3))
    assert [(r.level, r.censored) for r in readings] == [(61.5, False), (35, True), (30, True)]
    assert readings[0][1:3] == (10.02, 50.01)
    assert "row 5" in warnings[0]
    assert "no position are left out: row 7" in warnings[1]


@pytest.mark.parametrize(
    ("heading", "row", "message"),
    [
        ("lon,lat,field_dbuvm", "10,50,60", "height is not stated"),
        ("lon,lat,height_m,power_dbm", "10,50,2,-60", "needs the antenna's gain"),
        ("lon,lat,height_m,level", "10,50,2,60", "no column of readings"),
        ("lon,lat,height_m,field_dbuvm", "10,50,2,loud", "row 2: 'field_dbuvm' is 'loud'"),
        ("lon,lat,height_m,field_dbuvm", "10,50,2,-999", "allowed: -50 to 180"),
        ("lon,lat,height_m,field_dbuvm", "10,50,2,-40 dBm", "allowed: -50 to 180"),
        ("lon,lat,height_m,field_dbuvm", "10,50,450,60", "row 2: height_m is 450; allowed: 1 to"),
        ("lon,lat,height_m,field_dbuvm", "50,10,2,60", "swapped"),
        ("lon,lat,height_m,field_dbuvm", "10,50,2,<60", "every reading is at the noise floor"),
        ("lon,lat,height_m,field_dbuvm,noise_dbm", "10,50,2,60,-90", "must be in dB"),
        ("lon,lat,height_m,path_loss_db", "10,50,2,-120", "allowed: 20 to 300 dB of path loss"),
        ("lon,lat,height_m,path_loss_db", "10,50,2,<120", "row 2: 'path_loss_db' is '<120'"),
        ("lon,lat,height_m,field_dbuvm,tx", "10,50,2,60,Z", "no transmitter 'Z'"),
        ("lon,lat,height_m,field_dbuvm,frequency_mhz", "10,50,2,60,610", "610; allowed: 602"),
    ],
)
def test_bad_measurements_are_refused_and_leave_nothing(tmp_path, heading, row, message):
    with pytest.raises(InputError, match=message):
        validate(worlds.study([worlds.site()]), write(tmp_path, heading, [[row]]), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_command_judges_both_models(tmp_path):
    (tmp_path / "study.toml").write_text(
        '[[transmitters]]\nname = "$A$"\nlon = 10\nlat = 50\nheight_m = 300\nerp_kw = 1\n'
        'frequency_mhz = 602\n[service]\nsystem = "DVB-T"\n'
    )
    free_space_dbuvm = 106.92 - 20 * math.log10(math.hypot(2, 0.29))
    path = write(tmp_path, "lon,lat,field_dbuvm", [(*worlds.away(2, 0), free_space_dbuvm - 2)])
    flags = "--height-m", 10, "-o", "validation"
    done = worlds.run_cli("validate", "study.toml", path, *flags, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "validation/validation.json").read_text())
    assert list(summary["models"]) == ["p1546", "p1812"]
    assert summary["models"]["p1812"]["all"]["bias_db"] == pytest.approx(-2, abs=0.1)
    assert (tmp_path / "validation/validation.png").read_bytes().startswith(b"\x89PNG")
