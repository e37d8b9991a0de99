import numpy as np
import pytest

import fieldcast
from fieldcast import InputError
from fieldcast.engine.fields.store import FieldStore
from worlds import away, predict, site, square, study

pytestmark = pytest.mark.filterwarnings("ignore::fieldcast.StudyWarning")
NEW = site("New", (5.45, 44.55), network="Demo", frequency_mhz=554, erp_kw=1, height_m=40)
CHANGES = {
    "power and delay": {"Saou": {"erp_kw": 9, "delay_us": 150}},
    "channel": {5: {"channel": 33}},
    "position": {"Saou": {"lon": 5.2, "lat": 44.6}},
    "position near the edge": {"Rival North": {"lat": 44.999}},
    "height": {"Saou": {"height_m": 90}},
    "pattern": {"Saou": {"attenuations_db": [0] * 18 + [15] * 18}},
    "off the air": {"Saou": {"enabled": False}, "Rival South": {"enabled": False}},
}


@pytest.fixture(scope="module")
def sample():
    return fieldcast.load_study(fieldcast.sample_study()).replace(grid={"resolution_m": 1000})


@pytest.fixture(scope="module")
def what_if(sample):
    return fieldcast.WhatIf(sample)


@pytest.fixture
def traced(monkeypatch):
    """The masts whose paths are traced from now on."""
    masts, trace = [], FieldStore._trace
    monkeypatch.setattr(
        FieldStore, "_trace", lambda *given: masts.append(given[1]) or trace(*given)
    )
    return masts


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_gives_the_maps_of_a_fresh_prediction(sample, what_if, change):
    base, changed = what_if.predict(), sample
    for which, values in CHANGES[change].items():
        changed = changed.replace_transmitter(which, **values)
    fresh, _ = predict(changed)
    assert what_if.predict(CHANGES[change]).equals(fresh)
    assert not fresh.equals(base)
    assert what_if.predict().equals(base)


@pytest.mark.parametrize("memory_mb", [0, 1, 500])
def test_an_added_site_gives_the_maps_of_a_fresh_prediction(sample, memory_mb):
    what_if = fieldcast.WhatIf(sample, memory_mb=memory_mb)
    what_if.predict()
    fresh, _ = predict(sample.replace(transmitters=[*sample.transmitters, NEW]))
    assert what_if.predict(add=[NEW]).equals(fresh)
    for name in ("field_strength", "location_probability"):
        only = what_if.predict(add=NEW, only=[name])
        assert list(only.data_vars) == [name]
        assert only[name].equals(fresh[name])


def test_only_the_paths_that_changed_are_traced(sample, traced):
    what_if = fieldcast.WhatIf(sample)
    what_if.predict()
    traced.clear()
    what_if.predict({"Saou": {"frequency_mhz": 562, "erp_kw": 3}, 3: {"enabled": False}})
    assert traced == []
    what_if.predict({"Saou": {"lon": 5.2, "lat": 44.6}}, add=[NEW])
    assert sorted((mast.lon, mast.lat) for mast in traced) == [(5.2, 44.6), (5.45, 44.55)]


def test_pruned_networks_reuse_their_paths_too(traced):
    sites = [site(f"S{n}", away(n % 5 * 7 - 14, n // 5 * 7 - 14), erp_kw=0.1) for n in range(20)]
    case = study(sites, square(20, 1000), sfn=False)
    what_if = fieldcast.WhatIf(case)
    what_if.predict()
    traced.clear()
    moved = what_if.predict({"S3": {"lat": 50.01}})
    assert [mast.lat for mast in traced] == [50.01]
    assert moved.equals(predict(case.replace_transmitter("S3", lat=50.01))[0])


def test_the_figures_are_those_of_a_run(sample, what_if, tmp_path):
    changed = sample.replace_transmitter("Saou", enabled=False)
    run = fieldcast.run(changed, tmp_path, only="summary")
    served = what_if.served(
        what_if.predict({"Saou": {"enabled": False}}, only="location_probability")
    )
    assert served.keys() == {"area_km2", "land_area_km2", "population"}
    for measure, figures in served.items():
        assert figures == pytest.approx(run[measure])
    assert what_if.served(what_if.predict())["population"]["95"] != served["population"]["95"]
    with pytest.raises(InputError, match="with location_probability"):
        what_if.served(np.zeros(3))


def test_a_change_with_no_effect_is_warned_of(what_if):
    with pytest.warns(fieldcast.StudyWarning) as caught:
        what_if.predict({"Saou": {"tilt_deg": 2}})
    assert any("a tilt has no effect" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"changes": {"Nowhere": {"erp_kw": 1}}}, "no transmitter is named 'Nowhere'"),
        ({"changes": {"Saou": {"longitude": 5}}}, "'longitude' is not a known key"),
        ({"changes": {"Saou": {"erp_kw": -1}}}, "erp_kw is -1; allowed: over 0"),
        ({"changes": {"Saou": {"channel": 99}}}, "99"),
        ({"changes": {99: {"erp_kw": 1}}}, "is 99; allowed: 1 to 7"),
        ({"changes": {n: {"enabled": False} for n in range(1, 5)}}, "every wanted .* is disabled"),
        ({"only": ["probability"]}, "did you mean 'location_probability'"),
        ({"add": [3]}, "3"),
    ],
)
def test_a_bad_change_is_named(what_if, arguments, message):
    with pytest.raises(InputError, match=message):
        what_if.predict(**arguments)
