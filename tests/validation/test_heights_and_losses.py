"""`validate` at each reading's own height, on path losses, and with no system or grid."""

import math
import tomllib

import numpy as np
import pytest
from test_drive_tests import residuals, write

import worlds
from fieldcast import InputError, load_study
from fieldcast.validation import Options, validate
from fieldcast.validation.readings import read_measurements
from fieldcast_propagation import p1546

SITE = 'name = "A"\nlon = 10\nlat = 50\nheight_m = 300\nerp_kw = 10\n'
NEAR = worlds.away(2, 0)
FREE_SPACE_DBUVM = 116.92 - 20 * math.log10(math.hypot(2, 0.3))  # there, for 10 kW
FREE_SPACE_LOSS_DB = 32.45 + 20 * math.log10(602 * math.hypot(2, 0.3))  # ITU-R P.525


@pytest.fixture
def judged(tmp_path):
    def judged(heading, rows, study=f"[[transmitters]]\n{SITE}frequency_mhz = 602\n", **options):
        if isinstance(study, str):
            (tmp_path / "study.toml").write_text(study)
            study = tmp_path / "study.toml"
        path, out = write(tmp_path, f"lon,lat,{heading}", rows), tmp_path / "out"
        return validate(study, path, out, Options(**options)), residuals(out)

    return judged


@pytest.mark.parametrize("service", [{}, {"reception": "portable-outdoor", "receiver_height_m": 3}])
def test_each_reading_is_predicted_at_its_own_height(judged, service):
    study = worlds.study([worlds.site(height_m=300)], model={"wanted_time_percent": 90}, **service)
    summary, found = judged("field_dbuvm,height_m", [(*NEAR, 90, 2), (*NEAR, 90, 20)], study)
    assert (found.measured_dbuvm.tolist(), found.height_loss_db.any()) == ([90, 90], False)
    assert found.p1812_dbuvm.tolist() == pytest.approx([FREE_SPACE_DBUVM] * 2, abs=0.1)  # in sight
    assert "no land cover" in "".join(summary["warnings"])
    far = worlds.away(9, 0)
    _, found = judged("field_dbuvm,height_m", [(*far, 90, 2), (*far, 90, 10)], study)
    height_gain_db = (3.2 + 6.2 * math.log10(602)) * math.log10(10 / 2)  # P.1546, section 9
    assert np.diff(found.p1546_dbuvm) == pytest.approx(height_gain_db, abs=0.05)
    link = {"f_mhz": 602, "t_percent": 50, "heff_m": 300, "d_land_km": 9}
    assert found.p1546_dbuvm[1] == pytest.approx(10 + p1546.field_strength(**link), abs=0.1)


def test_a_stated_height_loss_goes_with_a_prediction_at_10_m(judged):
    _, at_10_m = judged("field_dbuvm", [(*NEAR, 90)], height_m=10)
    _, found = judged("field_dbuvm", [(*NEAR, 78)], height_m=1.5, height_loss_db=12)
    assert found.p1546_residual_db[0] == at_10_m.p1546_residual_db[0]


@pytest.mark.parametrize("heading", ["path_loss_db", "Basic transmission loss (dB)", "PathLoss"])
def test_a_path_loss_depends_on_no_power_or_pattern(judged, heading):
    study = worlds.study([worlds.site(height_m=300, erp_kw=0.01, attenuations_db=range(36))])
    rows = [(*NEAR, f"{FREE_SPACE_LOSS_DB + 5} dB", 1)]
    _, found = judged(f"{heading},model_loss_db", rows, study, height_m=10, models=("p1812",))
    assert found.p1812_residual_db[0] == pytest.approx(-5, abs=0.1)


def test_a_path_loss_at_the_limit_of_the_meter_is_a_bound(tmp_path):
    path = write(tmp_path, "lon,lat,path_loss_db", [(10, 50, db) for db in (120, ">130", 155)])
    readings, _ = read_measurements(path, Options(height_m=2, noise_floor=150))
    assert [(-r.level, r.censored) for r in readings] == [(120, False), (130, True), (150, True)]


def test_a_path_loss_needs_one_transmitter_and_yields_to_a_level(judged):
    sfn = worlds.study([worlds.site("A"), worlds.site("B", worlds.away(5, 5))])
    with pytest.raises(InputError, match="a path loss belongs to one transmitter"):
        judged("path_loss_db", [(*NEAR, 100)], sfn, height_m=10)
    _, found = judged("path_loss_db,field_dbuvm", [(*NEAR, 100, 70)], sfn, height_m=10)
    assert found.measured_dbuvm[0] == 70


def test_a_gain_in_dbi(judged):
    _, found = judged("power_dbm", [(*NEAR, -50)], height_m=10, gain_dbi=3)
    assert found.measured_dbuvm[0] == pytest.approx(-50 + 77.2 + 20 * math.log10(602) - 3, abs=0.1)
    with pytest.raises(InputError, match="both given"):
        Options(gain_dbi=3, gain_dbd=1)


def test_without_a_system_a_channel_needs_its_plan_and_only_validate_works(judged, tmp_path):
    study, rows = f'[[transmitters]]\n{SITE}channel = 37\nsystem = "FM"\n', [(*NEAR, 90, 10)]
    with pytest.raises(InputError, match=r"until service\.channel_plan is given") as refusal:
        judged("field_dbuvm,height_m", rows, study)
    assert "service.system" not in str(refusal.value)
    study += '[service]\nchannel_plan = "europe"\n'
    _, found = judged("field_dbuvm,height_m", rows, study, frequency_mhz=602)
    assert found.p1812_dbuvm[0] == pytest.approx(FREE_SPACE_DBUVM, abs=0.1)
    with pytest.raises(InputError, match=r"service\.system is missing"):
        load_study(tmp_path / "study.toml")


def test_only_the_enabled_rows_of_the_wanted_network_are_summed(judged):
    row = f"[[transmitters]]\n{SITE}frequency_mhz = 602\nnetwork = "
    study = f'{row}"X"\n{row}"X"\nenabled = false\n{row}"Y"\n[service]\nnetwork = '
    _, found = judged("field_dbuvm", [(*NEAR, 90)], study + '"x"', height_m=10)
    assert found.p1812_dbuvm[0] == pytest.approx(FREE_SPACE_DBUVM, abs=0.1)
    with pytest.raises(InputError, match="allowed: 'X', 'Y'"):
        judged("field_dbuvm", [(*NEAR, 90)], study + '"Z"', height_m=10)


def test_readings_beyond_the_automatic_grid_count_if_they_have_ground(judged, tmp_path):
    dem = worlds.write_raster(tmp_path / "dem.tif", lambda *_: 100, (9, 49.5, 13, 50.5), (50, 200))
    study = worlds.study([worlds.site(erp_kw=0.001)], {}, {"dem": dem})
    places = [NEAR, worlds.away(180, 0), worlds.away(0, 150), (0, 0)]
    summary, found = judged("field_dbuvm", [(*p, 40) for p in places], study, height_m=10)
    assert sorted(found.distance_km) == pytest.approx([2, 180], abs=0.1)
    warnings = "\n".join(summary["warnings"])
    assert "1 readings outside the DEM are left out, such as synthetic.csv, row 4" in warnings
    assert "1 readings over 1000 km from the transmitter are left out" in warnings
    with pytest.raises(InputError, match="are lon and lat swapped"):
        judged("field_dbuvm", [(50, 10, 40)], study, height_m=10)


def test_readings_across_the_180th_meridian(judged):
    study = worlds.study([worlds.site(at=(179.99, -17), height_m=300)], {})
    rows = [(*worlds.away(km, 0, (179.99, -17)), 90) for km in (-2, 2)]
    _, found = judged("field_dbuvm", rows, study, height_m=10)
    assert found.p1812_dbuvm.tolist() == pytest.approx([FREE_SPACE_DBUVM] * 2, abs=0.1)


def test_the_best_models_offsets_are_offered_with_their_height(judged, tmp_path):
    distances_km = np.linspace(0.5, 6, 40)  # in plain sight, where the field is that of free space
    fields_dbuvm = 116.92 - 20 * np.log10(np.hypot(distances_km, 0.3)) - 6
    rows = [(*worlds.away(km, 0), e) for km, e in zip(distances_km, fields_dbuvm, strict=True)]
    summary, _ = judged("field_dbuvm", rows, height_m=3, fit=True, block_km=1)
    own, best = (
        (tmp_path / f"out/{name}.toml").read_text() for name in ("offsets", "best_offsets")
    )
    assert tomllib.loads(own)["model"]["propagation"] == "p1546"
    assert tomllib.loads(best)["model"] == {
        "propagation": "p1812",
        "clutter_offsets_db": {"rural": pytest.approx(-6, abs=0.11)},
    }
    assert "maps at 3 m" in best
    assert "service.receiver_height_m = 3" in "".join(summary["warnings"])


def test_cancelling_at_any_stage_leaves_the_earlier_results_whole(tmp_path):
    study, out, stages = worlds.study([worlds.site()]), tmp_path / "out", []
    path = write(tmp_path, "lon,lat,height_m,field_dbuvm", [(*NEAR, 10, 90)])
    validate(study, path, out, progress=lambda *report: stages.append(report))
    before = {file: file.read_bytes() for file in out.rglob("*")}
    path = write(tmp_path, "lon,lat,height_m,field_dbuvm", [(*NEAR, 10, 50)])
    for last in dict(stages).items():

        def cancel(*report, last=last):
            if report == last:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            validate(study, path, out, progress=cancel)
        assert {file: file.read_bytes() for file in out.rglob("*")} == before
