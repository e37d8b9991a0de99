"""Problems say where they are as data, so that a program can point at the bad value."""

import pickle

import pytest

from fieldcast import Grid, InputError, Problem, Study, Transmitter, read_transmitters
from fieldcast.study.transmitter import Origin, located

SITE = {"name": "Hill", "lon": 5, "lat": 44, "height_m": 30, "erp_kw": 1, "frequency_mhz": 602}


def problems_of(call, *arguments, **keywords):
    with pytest.raises(InputError) as caught:
        call(*arguments, **keywords)
    return caught.value.problems


def test_a_value_out_of_range_has_its_key_and_limits():
    (problem,) = problems_of(Grid, resolution_m=0)
    assert problem == Problem(key="grid.resolution_m", value=0, allowed="1 to 50000 m")


def test_a_transmitter_keeps_its_file_and_row():
    site = Transmitter(**SITE, origin=Origin("list.csv", 7, "(Hill)"))
    site = pickle.loads(pickle.dumps(site.replace(erp_kw=2)))
    problem = located(Problem("too high"), site)
    assert (problem.file, problem.row) == ("list.csv", 7)
    assert str(problem) == "list.csv, row 7 (Hill): too high"


def test_enabled_is_read_from_a_list_and_from_a_table(tmp_path):
    rows = [f"{cell}.,5,44,30,1,602,{cell}" for cell in ("", "No", "TRUE", "0", "false", "1")]
    (tmp_path / "list.csv").write_text("\n".join([",".join([*SITE, "Enabled"]), *rows]))
    listed = read_transmitters(tmp_path / "list.csv")
    assert [site.enabled for site in listed] == [True, False, True, False, False, True]
    study = Study(transmitters=[SITE, SITE | {"enabled": False}], service={"system": "DVB-T"})
    assert [site.enabled for site in study.transmitters] == [True, False]
