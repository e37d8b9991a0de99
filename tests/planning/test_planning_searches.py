"""Channel plans and delays, against enumeration with full predictions."""

import functools
import itertools

import numpy as np
import pytest
from typer.testing import CliRunner

import fieldcast
from fieldcast import InputError, Statistics, planning
from fieldcast.cli.plan import app
from fieldcast.engine import FieldCache, prepare
from fieldcast.planning.lists import write_list
from worlds import away, site, square, study

MHZ = {21: 474, 22: 482, 23: 490}
PORTABLE = {"reception": "portable-outdoor", "min_field_dbuvm": 50}
SHORT_GUARD = PORTABLE | {"fft": "8k", "guard_interval": "1/32"}


def predictor(case):
    """Return a function from transmitters to the pixels that a full prediction finds served."""
    job = prepare(case)
    cache = FieldCache()

    def served(transmitters):
        varied = job.varied(case.model_copy(update={"transmitters": tuple(transmitters)}))
        (tile,) = varied.tiles(["location_probability"], threads=1, cache=cache)
        return tile.layers["location_probability"] >= 95

    return served, job.grid.pixel_areas_km2(job.grid.whole)


def with_values(transmitters, key, values):
    return [t.model_copy(update={key: v}) for t, v in zip(transmitters, values, strict=True)]


@pytest.mark.parametrize("layout", [0, 1])
def test_annealing_finds_the_enumerated_optimum(layout):
    rng, grid = np.random.default_rng(layout), square(60, 6000)
    own = [
        site(f"A{i}", away(*rng.uniform(-45, 45, 2)), network="A", erp_kw=rng.uniform(0.2, 3))
        for i in range(4)
    ]
    rival = site("Rival", away(50, 50), network="B", frequency_mhz=482, erp_kw=1)
    exact = {"model": {"skip_error_percent": 0}, "sfn": False} | PORTABLE
    cases = {n: study([*own, rival], grid, network=n, **exact) for n in "AB"}
    (own_served, areas_km2), (rival_served, _) = map(predictor, cases.values())

    @functools.cache
    def alone(index, frequency_mhz):
        listed = with_values([*own, rival], "erp_kw", [1e-12] * 5)
        listed[index] = [*own, rival][index].model_copy(update={"frequency_mhz": frequency_mhz})
        return (rival_served if index == 4 else own_served)(listed)

    def loss_km2(frequencies_mhz):
        listed = [*with_values(own, "frequency_mhz", frequencies_mhz), rival]
        reach = np.any([alone(*each) for each in enumerate(frequencies_mhz)], axis=0)
        lost = [reach & ~own_served(listed), alone(4, 482) & ~rival_served(listed)]
        return float((np.sum(lost, axis=0) * areas_km2).sum())

    losses_km2 = [loss_km2(plan) for plan in itertools.product(MHZ.values(), repeat=4)]
    plan = planning.plan_channels(cases["A"], "21-23", seed=layout)
    chosen_mhz = [t.frequency_mhz for t in plan.study.transmitters]
    assert 0 < min(losses_km2) < np.median(losses_km2)
    assert loss_km2(chosen_mhz[:4]) == pytest.approx(min(losses_km2))
    assert plan.summary["loss"]["annealed"] == pytest.approx(min(losses_km2), abs=0.05)
    assert chosen_mhz[4] == 482


def test_sfns_move_together_held_ones_stay_and_none_merge(tmp_path):
    listed = [
        site("West 1", away(-200, 0), frequency_mhz=490),
        site("West 2", away(-180, 0), frequency_mhz=490),
        site("Held", away(-150, 0), frequency_mhz=474),
        site("East", away(200, 0), frequency_mhz=602),
        site("Fixed", away(160, 0), frequency_mhz=482),
    ]
    case = study(listed, square(240, 8000), **PORTABLE)
    plan = planning.plan_channels(case, [21, 22], hold=["Held", 5])
    plan.write(tmp_path)
    loaded = fieldcast.Study(transmitters=tmp_path / "transmitters.csv", service=case.service)
    assert [t.frequency_mhz for t in loaded.transmitters] == [482, 482, 474, 474, 482]
    groups = sorted(sorted(group.members) for group in prepare(loaded).network.sfns)
    assert groups == [[0, 1], [2], [3], [4]]


def test_every_network_can_move_and_a_seed_repeats():
    listed = [site(name, away(25 * i, 0), network=name) for i, name in enumerate("ABC")]
    case = study(listed, square(80, 8000), network="A", **PORTABLE)
    first, again = (planning.plan_channels(case, "21,35,49", all_networks=True) for _ in range(2))
    assert sorted(t.channel for t in first.study.transmitters) == ["21", "35", "49"]
    assert first.summary["loss"]["annealed"] == 0 < first.summary["loss"]["listed"]
    assert first.tables == again.tables


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channels": " "}, "no channel is allowed"),
        ({"channels": "30-21"}, "is no range"),
        ({"channels": "99"}, "allowed in the plan"),
        ({"channels": "21", "hold": "A"}, "nothing to plan"),
        ({"channels": "21", "objective": "people"}, "has a population"),
        ({"channels": "21", "time_budget_s": -1}, "time budget"),
    ],
)
def test_impossible_channel_plans_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        planning.plan_channels(study([site()]), **options)


@pytest.mark.parametrize(
    "sites", [[(-24, 0, 10), (24, 0, 1)], [(-20, -10, 5), (18, -6, 1), (0, 20, 0.3)]]
)
@pytest.mark.slow
def test_delays_reach_99_percent_of_an_exhaustive_search(sites):
    listed = [site(f"S{i}", away(x, y), erp_kw=kw) for i, (x, y, kw) in enumerate(sites)]
    case = study(listed, square(45, 3000), **SHORT_GUARD)
    served, areas_km2 = predictor(case)

    def area_km2(delays_us):
        return areas_km2[served(with_values(listed, "delay_us", delays_us))].sum()

    steps_us = np.arange(-140, 141, 1 if len(sites) == 2 else 14)
    best_km2 = max(area_km2([0, *us]) for us in itertools.product(steps_us, repeat=len(sites) - 1))
    plan = planning.plan_delays(case, effort=0.1)
    found_km2 = area_km2([t.delay_us for t in plan.study.transmitters])
    assert area_km2([0] * len(sites)) < 0.99 * best_km2  # or the case would prove nothing
    assert found_km2 >= 0.99 * best_km2
    assert plan.summary["served_after"] == pytest.approx(found_km2, abs=0.01)


def test_delays_gain_on_seven_sites_too_wide_for_their_guard_interval():
    service = fieldcast.Service(system="DVB-T", **PORTABLE, fft="8k", guard_interval="1/16")
    case = planning.ReferenceNetwork.hexagon(33, 5, service=service).study(10, 50)
    case = case.model_copy(update={"grid": fieldcast.Grid(**square(50, 2500))})
    plan = planning.plan_delays(case, effort=0.2)
    served, areas_km2 = predictor(case)
    before_km2, after_km2 = (areas_km2[served(c.transmitters)].sum() for c in (case, plan.study))
    assert after_km2 > 1.1 * before_km2


def test_delays_follow_the_people_within_a_limit(tmp_path):
    listed = [site("Big", away(-20, 0)), site("Small", away(20, 0), erp_kw=3)]
    lon, lat = away(8, 0)
    (tmp_path / "people.csv").write_text(f"lon,lat,population\n{lon},{lat},1000\n")
    statistics = Statistics(population=tmp_path / "people.csv")
    case = study(listed, square(41, 2000), **SHORT_GUARD).model_copy(
        update={"statistics": statistics}
    )
    plan = planning.plan_delays(case, effort=0.1, max_delay_us=70)
    assert [plan.summary[key] for key in ("objective", "served_before", "served_after")] == [
        "people",
        0,
        1000,
    ]
    assert 0 < plan.study.transmitters[1].delay_us <= 70


def test_delays_are_never_worse_even_with_no_time():
    listed = [site("A", away(-20, 0), delay_us=500), site("B", away(20, 0), delay_us=500)]
    case = study(listed, square(30, 3000), **SHORT_GUARD)
    hurried = planning.plan_delays(case, time_budget_s=0)
    assert hurried.summary["served_after"] >= hurried.summary["served_before"]
    assert "cut the search short" in "".join(hurried.warnings)
    roomy = planning.plan_delays(study(listed, square(30, 3000), fft="8k", guard_interval="1/4"))
    assert [t.delay_us for t in roomy.study.transmitters] == [500, 500]


def test_delays_need_an_sfn():
    with pytest.raises(InputError, match="no SFN"):
        planning.plan_delays(study([site()]))


def test_a_written_list_keeps_every_column(tmp_path):
    (tmp_path / "panel.txt").write_text("\n".join(map(str, range(36))))
    listed = [
        site('#1, "Höhe"', pattern=tmp_path / "panel.txt", azimuth_deg=-20, tilt_deg=1, sfn="007"),
        site("B", away(-1, 1), height_m=None, height_amsl_m=1234.567, erp_kw=1e-5, channel="37"),
        site("C", away(2, 2), effective_heights_m=range(-5, 31), attenuations_db=range(36)),
        site("D", away(3, 3), system="G/PAL", bandwidth_mhz=8, protection_ratio_db=-3.125),
        site("E", away(4, 4), polarization="M", delay_us=-1.5, site_altitude_m=0, network="N"),
        site("F", away(5, 5), effective_height_m=0, mechanical_tilt_deg=2),
    ]
    case = study(listed)
    write_list(case, tmp_path / "list.csv")
    loaded = fieldcast.Study(transmitters=tmp_path / "list.csv", service=case.service)
    assert [t.model_dump() for t in loaded.transmitters] == [
        t.model_dump() for t in case.transmitters
    ]


def test_a_written_list_keeps_the_users_own_columns(tmp_path):
    (tmp_path / "own.csv").write_text(
        "name,lon,lat,height_m,erp_kw,frequency_mhz,Owner,Rent,Note,Note,tilt_deg,Mast units\n"
        "A,10,50,100,1,602,Régie,-12.5,=x,second,3,2\nB,10.1,50,100,1,602,,007,,,4,1\n",
        "utf-8",
    )
    listed = {"file": tmp_path / "own.csv", "ignore": ["tilt_deg", "Mast units"]}
    case = fieldcast.Study(transmitters=[listed], service={"system": "DVB-T"})
    warnings = write_list(case, tmp_path / "list.csv")
    first, second = fieldcast.Study(
        transmitters=tmp_path / "list.csv", service=case.service
    ).transmitters
    assert first.other_columns == (
        *(("Owner", "Régie"), ("Rent", "-12.5"), ("Note", "=x"), ("listednote", "second")),
        *(("listedtiltdeg", "3"), ("listedmastunits", "2")),
    )
    assert (first.tilt_deg, dict(second.other_columns)["Rent"], len(warnings)) == (0, "007", 3)


@pytest.mark.parametrize(
    "planner",
    [
        prepare,
        planning.find_test_points,
        lambda case: planning.plan_channels(case, "37"),
        lambda case: planning.max_erp(case, "Old", rules=planning.ContourRules(max_km=80)),
    ],
)
def test_planners_refuse_a_pair_with_no_ratio_as_a_run_does(planner):
    old = site("Old", away(60, 0), network="B", system="other", frequency_mhz=602 + 5)
    with pytest.raises(InputError, match=r"no source .* against other at an offset of \+5"):
        planner(study([site(network="A"), old], square(20, 4000), network="A"))


def test_a_station_that_serves_none_of_the_grid_needs_no_ratio():
    analogue = {"network": "B", "system": "G/PAL", "erp_kw": 0.1}
    pair = [site(f"Old {i}", away(400, i), frequency_mhz=794 + 8 * i, **analogue) for i in (0, 1)]
    # The rules of 0.1 have no ratio for analogue television in adjacent channels.
    case = study([site(network="A"), *pair], square(20, 4000), network="A", rules="0.1")
    assert planning.plan_channels(case, "21").tables["channels"][0]["frequency_mhz"] == 474
    with pytest.raises(
        InputError, match=r"against Old \d: no source .* G/PAL in the column wanted"
    ):
        planning.plan_channels(
            case.model_copy(update={"grid": fieldcast.Grid(**square(410, 4000))}), "21"
        )


def test_the_command_never_replaces_a_list_that_the_study_uses(tmp_path):
    case = study([site("A"), site("B", away(20, 0))])
    plan = planning.plan_delays(case)
    plan.write(tmp_path / "out")
    before = (tmp_path / "out" / "transmitters.csv").read_bytes()
    (tmp_path / "study.toml").write_text(
        'transmitters = "out/transmitters.csv"\n[grid]\nresolution_m = 5000\n'
        '[service]\nsystem = "DVB-T"\n'
    )
    done = CliRunner().invoke(
        app, ["delays", str(tmp_path / "study.toml"), "-o", str(tmp_path / "out")]
    )
    assert isinstance(done.exception, InputError) and "this command reads it" in str(done.exception)
    assert (tmp_path / "out" / "transmitters.csv").read_bytes() == before
