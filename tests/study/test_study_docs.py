"""The manual names every key, and its example studies load."""

import re
import shutil
from pathlib import Path

import pytest

from fieldcast.study import ListFile, NamedService, Service, Study, load_study
from fieldcast.study.channels import PLANS
from fieldcast.study.transmitter import COLUMNS

ROOT = Path(__file__).parents[2]
PAGES = {
    name: (ROOT / "docs" / f"{name}.md").read_text("utf-8")
    for name in ("study-file", "transmitters", "antennas")
}
FILES = {
    "panel.msi": "HORIZONTAL 2\n0 0\n180 20\nVERTICAL 2\n0 0\n90 20\n",
    "azimuth-kw.csv": "Azimuth,kW\n0,2\n120,1\n240,0.5\n",
    "elevation.csv": "Angle,Field\n-10,0.1\n1,1\n90,0.1\n",
    "wxaa.qth": "WXAA\n41.2\n96.3\n300\n",
    "wxaa.lrp": "15\n0.005\n301\n605\n5\n0\n0.5\n0.9\n50000\n",
    "stations.csv": "Call,Status,Peak,Centre,Y,X,Channel,Tilt code\nA,OP,5,9,453036,733000,30,q",
    "fcc-baseline.csv": "channel,lat,lon,fac_callsign,haat,erp,rcamsl\n7,374500,1223000,KQED,9,1,9",
    "arcom-dab.csv": (
        "Identifiant Multiplex;Canal;Fréquence (MHz);Commune d'implantation de l'émetteur;Statut;"
        "Longitude;Latitude;PAR de l'émetteur (dBW);Hauteur de l'antenne;Altitude\n"
        "Avignon_étendu_1;9D;208,064;A;agréé et en vigueur;005E0000;44N0000;40;66;530\n"
    ),
}


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", "".join(PAGES.values()), re.DOTALL)


def keys_in(section):
    first_cells = re.findall(r"^\| (`.*?) \|", section, re.M)
    return set(re.findall(r"`(\w+)`", " ".join(first_cells)))


@pytest.fixture
def folder(tmp_path):
    shutil.copy(ROOT / "sample_data" / "transmitters.csv", tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text, "utf-8")
    return tmp_path


def test_every_key_is_documented_under_its_table():
    sections = dict(re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", PAGES["study-file"], re.S | re.M))
    expected = {
        "Top level": {"format_version", "name", "transmitters"},
        "[[transmitters]]": set(ListFile.model_fields),
    }
    expected["[[services]]"] = NamedService.model_fields.keys() - Service.model_fields.keys()
    for name, field in Study.model_fields.items():
        if not field.exclude and name not in {*expected["Top level"], "services"}:
            expected[f"[{name}]"] = set(field.annotation.model_fields)
    documented = {title: keys_in(sections[title]) for title in expected}
    assert documented == expected


def test_every_column_and_plan_is_documented():
    assert [name for name in (*COLUMNS, *PLANS) if f"`{name}`" not in PAGES["transmitters"]] == []


@pytest.mark.parametrize("text", blocks("toml"), ids=lambda text: str(blocks("toml").index(text)))
def test_example_studies_load(folder, text):
    (folder / "study.toml").write_text(text, "utf-8")
    study = load_study(folder / "study.toml")
    assert study.service.network in {None, *(t.network for t in study.transmitters)}


def test_the_python_example_runs(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    exec(*blocks("python"), {})
    assert capsys.readouterr().out.startswith("554.0 474.0 ()")
