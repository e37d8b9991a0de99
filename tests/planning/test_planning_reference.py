"""Theoretical networks and spectrum masks."""

import itertools
import math

import numpy as np
import pytest
import shapely
from typer.testing import CliRunner

import fieldcast
from exact_profiles import GEOD
from fieldcast import InputError, planning
from fieldcast.cli.plan import app
from fieldcast.engine import prepare
from fieldcast.planning import ReferenceNetwork
from fieldcast.study import radiation
from worlds import predict


def spacings_km(case):
    pairs = itertools.combinations(case.transmitters, 2)
    return np.sort([GEOD.inv(a.lon, a.lat, b.lon, b.lat)[2] / 1000 for a, b in pairs])


@pytest.mark.parametrize(("rings", "sites", "sides"), [(1, 7, 12), (2, 19, 42)])
def test_a_hexagon_is_a_regular_lattice(rings, sites, sides):
    case = ReferenceNetwork.hexagon(30, 1, rings=rings).study(10, 50)
    assert len(case.transmitters) == sites
    assert spacings_km(case)[:sides] == pytest.approx(30, abs=0.01)
    assert spacings_km(case)[sides] == pytest.approx(30 * math.sqrt(3), abs=0.01)


def test_ge06_networks_have_their_tabulated_values():
    rn4 = ReferenceNetwork.ge06("rn4", "RPC 2", frequency_mhz=800).study()
    assert spacings_km(rn4) == pytest.approx([25] * 3, abs=0.01)
    north = rn4.transmitters[0]
    assert 10 * math.log10(north.erp_kw) + 30 == pytest.approx(37.2 + 30 * math.log10(800 / 650))
    assert radiation(north).horizontal_db[[0, 360]].tolist() == [-6, 0]
    dab = ReferenceNetwork.ge06("T-DAB", "RPC4").study()
    assert [t.erp_kw for t in dab.transmitters] == [0.1] + [1] * 6
    with pytest.raises(InputError, match="allowed: RN1"):
        ReferenceNetwork.ge06("RN1", "RPC4")


def test_the_edge_of_a_closed_hexagon_gains_about_4_db():
    plan = planning.assess_reference(ReferenceNetwork.hexagon(30, 20, outward_loss_db=12))
    edge = plan.tables["network_gain"][5]
    assert edge["network_gain_db"] == pytest.approx(4, abs=0.5)  # Handbook section 6.4.2

    signals = prepare(plan.study).explain([edge["lon"]], [edge["lat"]])[0][0]["signals"]
    medians_db = np.array([signal["field_dbuvm"] for signal in signals])
    draws_db = np.random.default_rng(0).normal(medians_db, 5.5, (100_000, 7))
    together_db = np.percentile(10 * np.log10(np.sum(10 ** (draws_db / 10), axis=1)), 5)
    single_db = 10 * np.log10(np.sum(10 ** (medians_db / 10))) - 1.645 * 5.5
    assert edge["network_gain_db"] == pytest.approx(together_db - single_db, abs=0.15)


@pytest.mark.slow
def test_a_written_network_bears_a_copy_at_the_reuse_distance_and_no_nearer(tmp_path):
    network = ReferenceNetwork.ge06("RN2", "RPC2")
    plan = planning.assess_reference(network, lon=10, lat=50, loss_percent=5)
    plan.write(tmp_path)
    written = fieldcast.load_study(tmp_path / "study.toml")
    assert written.model_dump() == plan.study.model_dump()
    alone = predict(written)[0].location_probability
    angles = np.radians(np.arange(0, 360, 60))
    area = shapely.Polygon(16_500 * np.column_stack([np.sin(angles), np.cos(angles)]))
    served = shapely.contains_xy(area, *np.meshgrid(alone.x, alone.y)) & (alone.values >= 95)

    def lost_percent(km):
        shifts_km = [km * np.array([np.sin(a), np.cos(a)]) for a in np.radians([0, 30, 60])]
        maps = [predict(network.study(10, 50, [shift]))[0] for shift in shifts_km]
        return max(100 * np.mean(m.location_probability.values[served] < 95) for m in maps)

    reuse_km = plan.summary["reuse_distance_km"]
    assert lost_percent(1.03 * reuse_km) < 5 < lost_percent(0.97 * reuse_km)


def spectrum(tmp_path, rbw_khz=30, spur_dbc=-90, heading="frequency_mhz", scale=1):
    """A 0 dBm block 7.6 MHz wide, over a floor of -125 dB in 4 kHz, with a spur at +5.1 MHz."""
    offsets_mhz = np.arange(-1200, 1201) / 100
    in_4_khz_db = np.where(abs(offsets_mhz - 0.005) < 3.8, 10 * math.log10(4 / 7600), -125)
    in_4_khz_db[offsets_mhz == 5.1] = spur_dbc
    rows = zip((602 + offsets_mhz) * scale, in_4_khz_db + 10 * math.log10(rbw_khz / 4), strict=True)
    path = tmp_path / "spectrum.csv"
    path.write_text(f"{heading},Level (dBm)\n" + "".join(f"{f:.4f},{v:.4f}\n" for f, v in rows))
    return path


@pytest.mark.parametrize(
    ("rbw_khz", "heading", "scale"), [(1, "frequency_mhz", 1), (30, "Frequency (Hz)", 1e6)]
)
def test_the_worst_margin_is_found_whatever_the_bandwidth(tmp_path, rbw_khz, heading, scale):
    path = spectrum(tmp_path, rbw_khz, -82, heading, scale)
    found = planning.check_mask(path, "DVB-T 8 non-critical", rbw_khz=rbw_khz, centre_mhz=602)
    # Halfway from -73 dB at 4.2 MHz to -85 dB at 6 MHz.
    assert found.summary["worst_margin_db"] == pytest.approx(-79 + 82, abs=0.01)
    assert (found.summary["worst_offset_mhz"], found.summary["passes"]) == (5.1, True)
    assert found.summary["reference_dbm"] == pytest.approx(0, abs=0.01)


def test_the_command_fails_a_spectrum_over_the_mask(tmp_path):
    options = ["--mask", "dvb-t-8-sensitive", "--rbw-khz", "30", "--centre-mhz", "602"]
    path = spectrum(tmp_path, 30, -82)
    done = CliRunner().invoke(app, ["mask", str(path), *options, "-o", str(tmp_path / "out")])
    assert done.exit_code == 1
    assert "the worst margin is -7.0 dB, at +5.1 MHz" in done.stdout
    assert (tmp_path / "out" / "mask.png").is_file()


def test_analogue_levels_are_relative_to_the_vision_carrier(tmp_path):
    path = tmp_path / "analogue.csv"
    path.write_text("offset_mhz;level_dbm\n-2,75;20\n0;1,5\n8;-50\n")
    plan = planning.check_mask(path, "g-pal-mono", rbw_khz=100)
    assert [row["margin_db"] for row in plan.tables["mask"]] == [None, 2.5, 7.5]
    assert len(plan.warnings) == 2  # the bandwidth, and the gaps


def test_every_mask_is_ordered_and_sourced():
    masks = planning.spectrum_masks()
    assert len(masks) == 4 + 2 * 7 + 6
    for mask in masks.values():
        assert np.all(np.diff(mask.offsets_mhz) > 0) and "Handbook" in mask.source
    misprinted = masks["dvb-t-8-l-secam-nicam"]
    assert misprinted.levels_db[misprinted.offsets_mhz.index(5.25)] == -69.9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"centre_mhz": None}, "centre_mhz is needed"),
        ({"centre_mhz": 700}, "does not cover the signal"),
        ({"centre_mhz": 700, "reference_dbm": 0}, "no point under"),
        ({"mask": "dvb-t-8-sensitiv"}, "did you mean"),
        ({"rbw_khz": 0}, "rbw_khz is 0"),
    ],
)
def test_bad_mask_checks_are_explained(tmp_path, options, message):
    usual = {"mask": "dvb-t-8-sensitive", "rbw_khz": 30, "centre_mhz": 602}
    with pytest.raises(InputError, match=message):
        planning.check_mask(spectrum(tmp_path), **usual | options)


def test_the_reference_command_writes_a_study_and_refuses_mixed_options(tmp_path):
    out = ["-o", str(tmp_path)]
    done = CliRunner().invoke(app, ["reference", "RN4", "--rpc", "RPC2", "--neighbours", "6", *out])
    assert "Reuse distance" in done.stdout
    assert len(fieldcast.load_study(tmp_path / "study.toml").transmitters) == 3
    for arguments in (["RN1"], ["hexagon"], ["RN1", "--rpc", "RPC1", "--rings", "2"]):
        refused = CliRunner().invoke(app, ["reference", *arguments, *out])
        assert isinstance(refused.exception, InputError)
