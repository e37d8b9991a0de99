"""The typed models as a notebook uses them: errors, `replace`, DataFrames and printing."""

import pickle

import geopandas
import numpy as np
import pandas
import pytest

from fieldcast import Grid, InputError, Model, Output, Service, Study, Terrain, Transmitter
from fieldcast.study import ListFile, read_transmitters
from fieldcast.study.small_tables import read_places

SITE = {"name": "Hill", "lon": 5, "lat": 44, "height_m": 30, "erp_kw": 1, "channel": 30}
DVB_T = {"system": "DVB-T"}


@pytest.fixture
def study():
    sites = [SITE, SITE | {"name": "Dale", "lat": 44.5, "azimuth_deg": 90}]
    return Study(transmitters=sites, service=DVB_T, grid=Grid(crs=32631, resolution_m=100))


@pytest.mark.parametrize(
    ("model", "values", "message"),
    [
        (Transmitter, SITE | {"lat": 94}, "transmitter 'Hill': lat is 94; allowed: -90 to 90"),
        (Transmitter, SITE | {"heigth_m": 3}, "transmitter 'Hill': 'heigth_m' is not a known key"),
        (Transmitter, SITE | {"channel": None}, "transmitter 'Hill': no frequency"),
        (Service, {}, "service.system is missing"),
        (Grid, {"resolution_m": 0}, "grid.resolution_m is 0; allowed: 1 to 50000 m"),
        (Terrain, {"missing": "x"}, "terrain.missing is 'x'; allowed: 'error', 'sea' or 'flat'"),
        (
            Terrain,
            {"land_cover_classes": {1: {"area": "town"}}},
            "terrain.land_cover_classes.area is 'town'; allowed: 'rural'",
        ),
        (Output, {"thresholds_percent": 100}, "output.thresholds_percent is 100; allowed: 1 to 99"),
        (ListFile, {"file": "a", "decimal": ";"}, "decimal is ';'"),
        (Study, {"service": DVB_T}, "transmitters is missing"),
        (Study, {"transmitters": SITE, "service": DVB_T | {"cn_db": 99}}, "service.cn_db is 99"),
        (Study, {"transmitters": SITE | {"channel": 99}, "service": DVB_T}, "study, transmitter 1"),
    ],
)
def test_a_bad_value_is_an_input_error(model, values, message):
    with pytest.raises(InputError) as caught:
        model(**values)
    assert str(caught.value).startswith(message)


def test_replace_checks_and_keeps_defaults_unset():
    model = Model(seed=1).replace(summation="K LNM")
    assert (model.summation, model.model_fields_set) == ("k-lnm", {"seed", "summation"})
    with pytest.raises(InputError, match="did you mean 'seed'"):
        model.replace(sede=1)


def test_a_dict_changes_keys_and_a_model_the_whole_table(study):
    assert study.replace(grid={"resolution_m": 500}).grid == Grid(crs=32631, resolution_m=500)
    assert study.replace(grid=Grid(resolution_m=500)).grid.crs is None


def test_a_new_value_displaces_its_alternative(study):
    moved = study.replace_transmitter("Dale", channel=21, height_amsl_m=900).transmitters[1]
    assert (moved.frequency_mhz, moved.height_m) == (474, None)
    assert study.transmitters[0].replace(frequency_mhz=600).channel is None
    assert study.transmitters[0].replace(erp_kw=2).frequency_mhz == 546


def test_another_plan_retunes_channels_but_not_stated_frequencies(study):
    louder = study.replace_transmitter(1, erp_kw=2).replace_transmitter(2, frequency_mhz=546)
    american = louder.replace(service=Service(system="ATSC"))
    assert [t.frequency_mhz for t in american.transmitters] == [569, 546]
    offset = study.replace_transmitter(1, channel="21+").replace(service={"fft": "2k"})
    assert offset.transmitters[0].frequency_mhz == pytest.approx(474 + 1 / 6)


@pytest.mark.parametrize("list_plan", [None, "europe"])
def test_a_channels_width_goes_with_the_channel_unless_stated(list_plan, tmp_path):
    (tmp_path / "list.csv").write_text(
        "name,lon,lat,height_m,erp_kw,channel,system,bandwidth_mhz\n"
        "Ours,5,44,50,1,31,DVB-T,\nImplied,6,44,50,1,8,DVB-T2,\nStated,7,44,50,1,8,DVB-T2,7\n"
    )
    listed = ListFile(file=tmp_path / "list.csv", channel_plan=list_plan)
    study = Study(transmitters=[listed], service=Service(system="DVB-T", channel_plan="europe"))

    def widths_mhz(**changes):
        changed = study.replace_transmitter(2, **changes).replace_transmitter(3, **changes)
        return [t.bandwidth_mhz for t in changed.transmitters[1:]]

    assert widths_mhz(erp_kw=2) == [7, 7]  # Band III
    assert widths_mhz(channel=31) == [8, 7]


def test_a_warning_goes_with_its_cause(study):
    assert "azimuth_deg has no effect" in study.replace(name="x").warnings[0]
    assert study.replace_transmitter("Dale", azimuth_deg=0).warnings == ()


@pytest.mark.parametrize(("which", "message"), [("dael", "mean 'Dale'"), (3, "allowed: 1 to 2")])
def test_an_unknown_transmitter(study, which, message):
    with pytest.raises(InputError, match=message):
        study.replace_transmitter(which, erp_kw=2)


def test_printing_is_short(study):
    assert repr(study) == (
        "Study(transmitters=<2 transmitters>, service=Service(system='DVB-T'), "
        "grid=Grid(crs=32631, resolution_m=100.0))"
    )


@pytest.fixture
def frame():
    columns = {"Site": ["A", "B"], "Height (ft)": [100, 200], "ERP (W)": [500, 50]}
    columns |= {"Channel": [21.0, np.nan], "Frequency": [None, 602], "Owner": ["Us", None]}
    return pandas.DataFrame(columns).assign(lon=np.float32([5.1, 3]), lat=[44, 0]).set_index("Site")


def test_a_data_frame_is_read_as_a_file_is(frame):
    study = Study(transmitters=frame, service=DVB_T)
    found = [(t.name, t.lon, t.height_m, t.erp_kw, t.frequency_mhz) for t in study.transmitters]
    assert found == [("A", 5.1, 30.48, 0.5, 474), ("B", 3, 60.96, 0.05, 602)]
    assert study.transmitters[0].other_columns == (("Owner", "Us"),)
    assert (study.input_files, read_places(frame)[0][:3]) == ((), ("A", 5.1, 44))
    with pytest.raises(InputError, match=r"DataFrame, index 'B' \(B\): lat is 95"):
        read_transmitters(frame.assign(lat=[44, 95]))


def test_a_geo_data_frame_is_placed_by_its_geometry(frame):
    points = geopandas.points_from_xy([500_000], [0], crs=32631)  # 3° E on the equator
    layer = geopandas.GeoDataFrame(frame.drop(columns=["lon", "lat"])[:1], geometry=points)
    assert [(t.lon, t.lat) for t in read_transmitters(layer)] == [(3, 0)]


def test_a_list_that_was_read_goes_into_a_study(frame, tmp_path):
    frame.to_csv(tmp_path / "list.csv")
    listed = pickle.loads(pickle.dumps(read_transmitters(tmp_path / "list.csv")))
    assert (len(listed), listed[0].frequency_mhz, len(listed.warnings)) == (2, None, 2)
    study = Study(transmitters=[listed, SITE], service=DVB_T)
    assert [t.frequency_mhz for t in study.transmitters] == [474, 602, 546]
    assert study.input_files == (tmp_path / "list.csv",)
    assert study.warnings == ("list.csv: columns not used: 'Owner'",)
