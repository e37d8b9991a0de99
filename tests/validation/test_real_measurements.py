"""Real measurements. The expected values are from each path's own profile, computed apart."""

import pytest

import measurements

pytestmark = pytest.mark.skipif(
    not measurements.FOLDER.is_dir(), reason="the measurements are not distributed with fieldcast"
)


@pytest.fixture(autouse=True)
def few_resamples(monkeypatch):
    monkeypatch.setattr(measurements, "RESAMPLES", 2)


def test_p1812_has_no_bias_at_scar_hill(tmp_path):
    found = measurements.drive_test(measurements.FOLDER / "ofcom-scar-hill-915", tmp_path)
    assert abs(found["p1812"]["bias_db"]) < 3
    assert found["p1812"]["std_db"] == pytest.approx(10.0, abs=1)
    assert found["p1546"]["bias_db"] == pytest.approx(16.8, abs=1)


def test_measured_path_losses_from_crystal_palace(tmp_path):
    found = measurements.measured_paths(measurements.FOLDER / "crystal-palace-mursley", tmp_path)
    assert found[41.5] == pytest.approx({"p1812": 3.3, "p1546": 1.8}, abs=1)
    assert found[573.3] == pytest.approx({"p1812": 6.0, "p1546": 15.9}, abs=1)
