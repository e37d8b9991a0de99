"""The commands that take one service of several, and those that print them all."""

import json
import sys

import pytest
from services_study import write_study

from fieldcast.cli import main
from worlds import away


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    write_study(tmp_path)
    monkeypatch.chdir(tmp_path)

    def printed(line, status=0):
        monkeypatch.setattr(sys, "argv", ["fieldcast", *line.split()])
        with pytest.raises(SystemExit) as exited:
            main()
        text = "".join(capsys.readouterr())
        assert exited.value.code == status, text
        return text

    return printed


def test_validate_takes_the_service_that_is_chosen(command, tmp_path):
    rows = ["{},{},70,10".format(*away(x, 3)) for x in range(4)]
    (tmp_path / "drive.csv").write_text("\n".join(["lon,lat,field_dbuvm,height_m", *rows]))
    line = "validate study.toml drive.csv -o out --model p1546"
    assert "3 services, and validate works on one" in command(line, 2)
    assert "For one service only: Hills: a-indoor" in command(f"{line} --service a-indoor")


@pytest.mark.slow
def test_a_planner_takes_the_service_that_is_chosen(command, tmp_path):
    line = "plan delays study.toml -o out --effort 0.1"
    assert "3 services, and a planner works on one" in command(line, 2)
    assert "For one service only: Hills: a-roof" in command(f"{line} --service a-roof")
    delays = (tmp_path / "out/delays.csv").read_text("utf-8-sig")
    assert "One A" in delays and "One B" not in delays


def test_places_have_a_line_for_each_service(command):
    printed = command("point study.toml --places people.csv")
    assert (
        printed.count("a-indoor") == 80 and "of 80 places are served by all 3 services" in printed
    )


def test_check_shows_one_service_in_full(command):
    assert "Receiver at" not in command("check study.toml")
    assert (
        "portable-indoor" in command("check study.toml --service a-indoor").split("Receiver at")[0]
    )
    assert "a figure works on one" in command("check study.toml --plot sites.png", 2)


def test_roads_are_counted_for_all_services(command, tmp_path):
    road = {"type": "LineString", "coordinates": [away(-11, 1.2), away(11, 1.2)]}
    (tmp_path / "roads.geojson").write_text(json.dumps(road))
    study = tmp_path / "study.toml"
    text = study.read_text("utf-8").replace("[statistics]", '[statistics]\nroads = "roads.geojson"')
    study.write_text(text, "utf-8")
    assert "Road, km" in command("run study.toml -o out --only summary,services")
    summary = json.loads((tmp_path / "out/summary.json").read_bytes())
    served_km = summary["all_services"]["road_km"]
    assert served_km["total"] == pytest.approx(22, rel=0.001)
    assert (
        0 < served_km["95"] <= min(each["road_km"]["95"] for each in summary["services"].values())
    )
    assert served_km["95"] < 21
    assert "all services road_km_95_percent" in (tmp_path / "out/services.csv").read_text("utf-8")
