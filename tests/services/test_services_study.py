"""Reading [[services]], and what is said when they are wrong."""

import pickle
import tomllib

import jsonschema
import pytest
from services_study import SERVICES, write_study

import fieldcast
from fieldcast import InputError, NamedService, planning, validation
from fieldcast.study import study_schema
from worlds import away, site, square

pytestmark = pytest.mark.filterwarnings("ignore::fieldcast.StudyWarning")


def refusal(call, *arguments, **keywords):
    with pytest.raises(InputError) as caught:
        call(*arguments, **keywords)
    return str(caught.value)


def test_each_service_is_the_shared_table_with_its_keys_changed(tmp_path):
    study = fieldcast.load_study(write_study(tmp_path, modulation="16QAM", network="B"))
    for name, keys in SERVICES.items():
        keys = {"modulation": "16QAM"} | keys
        alone = fieldcast.load_study(write_study(tmp_path, {}, name=f"Hills: {name}", **keys))
        assert study.for_service(name.upper()).model_dump() == alone.model_dump()
    assert pickle.loads(pickle.dumps(study)).for_service("a-roof").service.network == "A"


def test_a_change_reaches_every_service_that_does_not_state_the_key(tmp_path):
    study = fieldcast.load_study(write_study(tmp_path))
    changed = study.replace(service={"modulation": "16QAM"}).replace_transmitter(1, erp_kw=7)
    changed = changed.model_copy(update={"grid": fieldcast.Grid(resolution_m=900)})
    each = [changed.for_service(name) for name in SERVICES]
    assert [s.service.modulation for s in each] == ["16QAM", "16QAM", "QPSK"]
    assert {(s.transmitters[0].erp_kw, s.grid.resolution_m) for s in each} == {(7, 900)}


def test_each_service_reads_channels_by_its_own_plan_and_needs_no_shared_table():
    listed = [site(network="A", frequency_mhz=None, channel="30")]
    services = [NamedService(name="eu", system="DVB-T"), {"name": "us", "system": "ATSC"}]
    study = fieldcast.Study(transmitters=listed, services=services)
    # Channel 30 is 542 to 550 MHz in Europe, and 566 to 572 MHz in North America.
    assert [study.for_service(n).transmitters[0].frequency_mhz for n in ("eu", "us")] == [546, 569]
    assert "takes a transmitter that states none for one of its own" in study.warnings[-1]


@pytest.mark.parametrize(
    "name",
    [
        *("", "..", "../x", "a/b", "a\\b", "C:x", "a\nb", " a", "a.", ".a", "NUL", "com1.x", "a*"),
        *(1.5, "x" * 61, "All_Services", "A-ROOF", True),
    ],
)
def test_a_name_that_cannot_be_its_own_folder_is_refused(tmp_path, name):
    study = write_study(tmp_path, {"a-roof": {"network": "A"}, name: {"network": "B"}})
    assert "study.toml, service 2: name is" in refusal(fieldcast.run, study, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('name = "a-indoor"', "", "service 3: name is missing"),
        ('"QPSK"', '"7QAM"', "service 'a-indoor': service.modulation is '7QAM'"),
        ("modulation", "modulaton", "service 'a-indoor': 'service.modulaton' is not a known key"),
        ('modulation = "QPSK"', "cn_db = 500", "service 'a-indoor': service.cn_db is 500"),
        ('modulation = "QPSK"', "thresholds_percent = 9", "'service.thresholds_percent' belongs"),
        ('modulation = "QPSK"', 'protection_ratios = "no.csv"', "'a-indoor': no such file"),
        ('network = "B"', 'network = "Z"', "é!\": service.network is 'Z'"),
        ('network = "B"', "", 'é!": service.network is needed'),
        ('system = "DVB-T"', "", "'a-indoor': service.system is missing"),
        (
            'network = "A"',
            'network = "A"\nsigma_db = 0',
            "services 'a-roof', 'a-indoor': service.s",
        ),
        ("resolution_m = 500", "resolution_m = 0", "study.toml: grid.resolution_m is 0"),
        ("[[services]]", "[[servics]]", "did you mean 'services'"),
    ],
)
@pytest.mark.parametrize("call", [fieldcast.check, fieldcast.predict])
def test_a_fault_is_told_once_and_names_its_services(tmp_path, call, old, new, said):
    study = write_study(tmp_path)
    study.write_text(study.read_text("utf-8").replace(old, new), "utf-8")
    (line,) = refusal(call, study).splitlines()
    assert said in line


def test_check_finds_the_faults_of_every_service_at_once(tmp_path):
    study = write_study(tmp_path, {"a": {"network": "Z"}, "b": {"network": "B", "cn_db": 500}})
    first, second = refusal(fieldcast.check, study).splitlines()
    assert "service 'a': service.network" in first and "service 'b': service.cn_db" in second


def test_faults_in_the_layout_are_explained(tmp_path):
    study = write_study(tmp_path, {"a": {"network": "A", "cn_db": 9}}, cn_db=500)
    assert "service.cn_db is 500" in refusal(fieldcast.load_study, study)
    study.write_text(study.read_text().replace("[[services]]", "[services]"))
    assert "in double brackets" in refusal(fieldcast.check, study)
    many = write_study(tmp_path, {f"s{n}": {} for n in range(33)})
    assert "there are 33 services; allowed: up to 32" in refusal(fieldcast.check, many)
    in_code = {"transmitters": [site()], "services": [{"name": "x", "system": "DAB", "cn_db": 99}]}
    assert refusal(fieldcast.Study, **in_code).startswith("service 'x': service.cn_db is 99")


def test_the_schema_needs_a_system_in_one_place_or_the_other(tmp_path):
    values = tomllib.loads(write_study(tmp_path).read_text("utf-8"))
    is_valid = jsonschema.Draft202012Validator(study_schema()).is_valid
    assert is_valid(values)
    shared = values.pop("service")
    assert not is_valid(values)
    assert is_valid(values | {"services": [each | shared for each in values["services"]]})


def test_what_works_on_one_service_says_how_to_choose_it(tmp_path):
    study = write_study(tmp_path)
    for message in (
        refusal(planning.plan_delays, study),
        refusal(planning.find_test_points, study),
        refusal(validation.validate, study, "drive.csv", tmp_path / "out"),
        refusal(fieldcast.explain, study, 10, 50, plot=tmp_path / "point.png"),
    ):
        assert "--service NAME" in message and "'a-indoor'" in message
    assert "no service is named 'x'" in refusal(fieldcast.explain, study, 10, 50, service="x")
    plain = write_study(tmp_path, {}, network="A")
    assert "has no [[services]]" in refusal(fieldcast.check, plain, service="x")


def test_a_grid_that_is_not_stated_holds_every_service():
    listed = [site("A", network="A", erp_kw=0.001), site("B", away(60, 0), network="B")]
    grid = {"crs": square(1, 1)["crs"], "resolution_m": 2000}
    services = [{"name": n, "network": n, "system": "DVB-T"} for n in "AB"]
    study = fieldcast.Study(transmitters=listed, services=services, grid=grid)
    a, b = (fieldcast.check(study.for_service(n))["grid"]["bounds"] for n in "AB")
    both = [*map(min, a[:2], b[:2]), *map(max, a[2:], b[2:])]
    assert both not in (a, b)
    assert fieldcast.check(study)["grid"]["bounds"] == both
    assert fieldcast.check(study, service="A")["grid"]["bounds"] == both
