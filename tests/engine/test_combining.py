"""The rules of combining, on a plain, where each field can be worked out apart from the engine."""

import math
from statistics import NormalDist

import numpy as np
import pytest

from exact_profiles import GEOD, exact_fields_dbuvm
from fieldcast import InputError
from fieldcast.engine import Findings, prepare
from fieldcast.summation.methods import METHODS
from summation_accuracy import plain_monte_carlo
from worlds import HOME, away, explain, pixel_places, predict, site, square, study

PHI = NormalDist().cdf
NORTH = site("North", away(0, 20), network="A")


def field_dbuvm(transmitter, t_percent=50, place=HOME):
    return exact_fields_dbuvm(
        transmitter, *np.array([place]).T, lambda lon, _: 0 * lon, None, t_percent
    )[0]


def rival(bearing_deg=180, distance_km=70, **columns):
    angle = math.radians(bearing_deg)
    return site(
        "Rival",
        away(distance_km * math.sin(angle), distance_km * math.cos(angle)),
        network="B",
        **columns,
    )


def test_one_site_in_noise_follows_the_closed_form():
    maps, _ = predict(study([site(erp_kw=0.1)], square(40, 4000), min_field_dbuvm=50))
    lon, lat = pixel_places(maps)
    expected = exact_fields_dbuvm(
        site(erp_kw=0.1), lon.ravel(), lat.ravel(), lambda lon, _: 0 * lon
    )
    assert maps.field_strength.values.ravel() == pytest.approx(expected, abs=0.01)
    assert maps.location_probability.values.ravel() == pytest.approx(
        [100 * PHI((e - 50) / 5.5) for e in expected], abs=0.1
    )
    assert maps.usable_field.values == pytest.approx(50 + 1.64485 * 5.5, abs=0.01)
    assert (maps.best_server == 1).all()
    assert (maps.worst_interferer == 0).all()


def test_a_pixel_on_the_mast_is_finite():
    maps, _ = predict(study([site()], square(0.15, 100)))
    assert maps.field_strength[1, 1] == pytest.approx(
        116.9 - 20 * math.log10(0.14), abs=0.01
    )  # free space


@pytest.mark.parametrize(
    ("bearing_deg", "polarizations", "service", "expected_db"),
    [
        (10, "HH", {}, 0),
        (40, "HH", {}, 8),  # BT.419: from 0 dB at 20 degrees to 16 dB at 60
        (320, "VV", {}, 8),
        (180, "HH", {}, 16),
        (0, "HV", {}, 16),
        (180, "VH", {}, 16),  # in place of the curve, not added to it
        (0, "HM", {}, -10 * math.log10(0.5 + 0.5 * 10**-1.6)),
        (0, "MV", {}, 0),
        (180, "HV", {"reception": "portable-outdoor"}, 0),
    ],
)
def test_the_antenna_discriminates(bearing_deg, polarizations, service, expected_db):
    wanted = NORTH.model_copy(update={"polarization": polarizations[0]})
    other = rival(bearing_deg, polarization=polarizations[1])
    signal = explain(HOME, [wanted, other], network="A", **service)["signals"]["Rival"]
    assert signal["discrimination_db"] == pytest.approx(expected_db, abs=0.02)
    ratio_db = 23 if service else 20  # BT.1368-10 Table 15
    assert signal["nuisance_dbuvm"] == pytest.approx(
        field_dbuvm(other, 1) + ratio_db - expected_db, abs=0.03
    )


@pytest.mark.parametrize("method", ["t-lnm", "schwartz-yeh", "monte-carlo"])
def test_an_sfn_with_echoes_and_interferers_matches_a_plain_monte_carlo(method):
    near = site("Near", away(0, -25), network="A")
    late = site("Late", away(75, 0), network="A", delay_us=200)
    adjacent = site("Adjacent", away(0, 3), network="B", frequency_mhz=610, erp_kw=0.1)
    transmitters = [NORTH, near, late, rival(0, 90), adjacent]
    result = explain(
        HOME,
        transmitters,
        model={"summation": method, "aiming": "strongest"},
        network="A",
        min_field_dbuvm=50,
    )
    wanted = [field_dbuvm(NORTH), field_dbuvm(near) - 16]
    nuisance = [
        field_dbuvm(late, 1) + 20 - 16,
        field_dbuvm(rival(0, 90), 1) + 20,
        field_dbuvm(adjacent, 1) - 30 + 1.1,  # Tables 17 and 50
    ]
    expected = plain_monte_carlo(wanted, nuisance, 50, np.random.default_rng(0), 10**6)
    assert 70 < expected < 99
    assert result["location_probability"] == pytest.approx(expected, abs=0.7)
    assert (result["best_server"], result["worst_interferer"]) == ("North", "Rival")
    total_db = 10 * math.log10(sum(10 ** (field_dbuvm(t) / 10) for t in (NORTH, near, late)))
    assert result["field_strength_dbuvm"] == pytest.approx(total_db, abs=0.02)


def test_static_delays_move_an_echo_in_and_out_of_the_guard_interval():
    def outcome(delay_us):
        pair = [NORTH, site("South", away(0, -20), network="A", delay_us=delay_us)]
        return explain(HOME, pair, reception="portable-outdoor", min_field_dbuvm=40)

    assert outcome(220)["location_probability"] > 99.9
    assert outcome(-220)["worst_interferer"] is None
    weights = sorted(signal["echo_weight"] for signal in outcome(250)["signals"].values())
    assert weights == pytest.approx([(1 - 26 / 896) ** 2, 1], abs=1e-3)
    assert outcome(400)["location_probability"] < 1
    assert outcome(400)["limiting_factor"] == "own echoes"


def test_transmitters_stand_alone_when_the_study_says_so():
    pair = [NORTH, site("South", away(0, -22), network="A")]
    assert explain(HOME, pair)["signals"]["South"]["role"] == "wanted"
    assert explain(HOME, pair, sfn=False)["signals"]["South"]["role"] == "interferer"
    labelled = [t.model_copy(update={"sfn": "one"}) for t in pair]
    assert explain(HOME, labelled, sfn=False)["signals"]["South"]["role"] == "wanted"
    with pytest.raises(InputError, match="forms no SFN"):
        prepare(study(pair, system="ATSC", sfn=True))


def test_a_pixel_takes_the_best_frequency_not_the_strongest():
    weaker = site("Clean", away(0, -35), network="A", frequency_mhz=706)
    result = explain(HOME, [NORTH, weaker, rival(0, 30)], network="A", min_field_dbuvm=50)
    assert (result["best_server"], result["frequency_mhz"]) == ("Clean", 706)
    assert result["location_probability"] == pytest.approx(
        100 * PHI((field_dbuvm(weaker) - 50) / 5.5), abs=0.1
    )
    assert result["field_strength_dbuvm"] == pytest.approx(field_dbuvm(NORTH), abs=0.02)


def test_other_bands_are_counted_and_unknown_ratios_are_asked_for():
    job = prepare(study([NORTH, rival(frequency_mhz=202)], network="A"))
    assert job.roles == ["wanted", "ignored"]
    assert job.describe(Findings())["signals"]["ignored_off_frequency"] == 1
    with pytest.raises(InputError, match=r"Rival.*protection_ratio_db"):
        prepare(study([NORTH, rival(system="other")], network="A"))
    stated = explain(HOME, [NORTH, rival(system="other", protection_ratio_db=7)], network="A")
    assert stated["signals"]["Rival"]["protection_ratio_db"] == 7


def test_atscs_adjacent_ratio_follows_the_wanted_level():
    def ratio_db(erp_kw):
        pair = [NORTH.model_copy(update={"erp_kw": erp_kw}), rival(frequency_mhz=596)]
        return explain(HOME, pair, system="ATSC", network="A")["signals"]["Rival"][
            "protection_ratio_db"
        ]

    assert (ratio_db(0.01), ratio_db(10_000)) == (-28, -20)  # BT.1368-10 Table 4, weak and strong
    assert -28 < ratio_db(100) < -20


@pytest.mark.parametrize(("distance_km", "t_percent", "ratio_db"), [(15, 50, 40), (150, 1, 34)])
def test_analogue_takes_the_worse_of_continuous_and_tropospheric(distance_km, t_percent, ratio_db):
    other = rival(0, distance_km, system="DVB-T")
    result = explain(HOME, [NORTH, other], system="G/PAL", sound="none", network="A")
    assert result["threshold_percent"] == 50
    signal = result["signals"]["Rival"]
    assert (signal["time_percent"], signal["protection_ratio_db"]) == (
        t_percent,
        ratio_db,
    )  # Table 39
    assert signal["nuisance_dbuvm"] == pytest.approx(
        field_dbuvm(other, t_percent) + ratio_db, abs=0.03
    )


def test_building_loss_raises_the_threshold_once():
    indoors = explain(HOME, [NORTH], reception="portable-indoor", min_field_dbuvm=70)
    assert indoors["field_strength_dbuvm"] == pytest.approx(field_dbuvm(NORTH), abs=0.02)
    expected = 100 * PHI((field_dbuvm(NORTH) - 70) / math.hypot(5.5, 6))
    assert indoors["location_probability"] == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize(
    "system",
    [
        *("DVB-T", "DVB-H", "DVB-T2", "ATSC", "ATSC3", "ISDB-T", "ISDB-Tmm", "DTMB"),
        *("T-DMB", "AT-DMB", "T-DAB", "G/PAL", "L/SECAM", "M/NTSC"),
    ],
)
def test_every_system_makes_a_map_from_its_name_alone(system):
    mhz = 202.928 if "DMB" in system or "DAB" in system else 602
    transmitters = [
        t.model_copy(update={"frequency_mhz": mhz})
        for t in (NORTH, site("B", away(-30, 0), network="A"), rival())
    ]
    maps, _ = predict(study(transmitters, square(90, 1500), system=system, network="A"))
    assert np.isfinite(maps.margin).all()
    assert maps.location_probability.min() < 5
    assert maps.location_probability.max() > 95


@pytest.mark.parametrize("method", METHODS)
def test_every_method_makes_the_same_map_on_any_tiles_and_as_point(method):
    case = study([NORTH, rival()], square(40, 4000), model={"summation": method}, network="A")
    maps, _ = predict(case)
    assert predict(case, threads=1, tile_px=7)[0].equals(maps)
    lon, lat = pixel_places(maps)
    (place,), _ = prepare(case).explain([lon[12, 9]], [lat[12, 9]])
    assert 1 < place["location_probability"] < 99.9
    assert place["location_probability"] == pytest.approx(
        maps.location_probability.values[12, 9], abs=0.03
    )
    assert place["margin_db"] == pytest.approx(maps.margin.values[12, 9], abs=0.02)


def test_simplified_multiplication_refuses_an_sfn():
    with pytest.raises(InputError, match="SFN"):
        prepare(study([NORTH, site(network="A")], model={"summation": "simplified-multiplication"}))


def test_a_run_names_its_unverified_values():
    assert "unverified" not in predict(study([site()]))[1]
    assert "unverified" in predict(study([site()], system="G/PAL"))[1]


def test_a_narrow_beam_lands_on_its_true_bearing_where_grid_north_is_far_off():
    centre = (30.0, 70.0)  # 15 degrees east of this zone's central meridian
    beam = site(at=centre, attenuations_db=[30] * 4 + [0] + [30] * 31)
    grid = {"crs": 32633, "resolution_m": 1000}
    beamed, _ = predict(study([beam], grid))
    grid["bounds"] = beamed.rio.bounds()
    loss_db = (
        predict(study([site(at=centre)], grid))[0].field_strength - beamed.field_strength
    ).values
    lon, lat = pixel_places(beamed)
    azimuth_deg = GEOD.inv(0 * lon + centre[0], 0 * lat + centre[1], lon, lat)[0]
    assert loss_db == pytest.approx(np.minimum(3 * np.abs(azimuth_deg - 40), 30), abs=0.1)


def test_the_elevation_pattern_acts_with_both_tilts(tmp_path):
    vertical = [f"{angle} {min(2 * abs((angle + 180) % 360 - 180), 40)}" for angle in range(360)]
    horizontal = [f"{angle} 0" for angle in range(360)]
    path = tmp_path / "beam.msi"
    path.write_text(
        "\n".join(["NAME beam", "HORIZONTAL 360", *horizontal, "VERTICAL 360", *vertical])
    )
    down_deg = math.degrees(math.atan(140 / 2000))

    def loss_db(place, **tilts):
        fields = [
            explain(place, [t])["field_strength_dbuvm"]
            for t in (site(), site(pattern=path, **tilts))
        ]
        return fields[0] - fields[1]

    assert loss_db(away(2, 0)) == pytest.approx(2 * down_deg, abs=0.05)
    assert loss_db(away(-2, 0), tilt_deg=3) == pytest.approx(2 * (down_deg - 3), abs=0.05)
    leaning = {"mechanical_tilt_deg": 3, "azimuth_deg": 90}
    assert loss_db(away(2, 0), **leaning) == pytest.approx(2 * (down_deg - 3), abs=0.05)
    assert loss_db(away(-2, 0), **leaning) == pytest.approx(2 * (down_deg + 3), abs=0.05)


def test_a_stated_ratio_holds_for_the_nearest_wanted_frequency_only():
    other = site("Other", away(0, 20), network="A", frequency_mhz=754)
    result = explain(HOME, [NORTH, other, rival(0, 5, protection_ratio_db=20)], network="A")
    assert result["best_server"] == "Other"
    assert result["signals"]["Rival"]["protection_ratio_db"] == pytest.approx(-54 + 1.1)  # Table 17
    assert result["alternatives"][0]["location_probability"] < 1
