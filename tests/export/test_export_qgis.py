"""The project and styles, in real QGIS."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from synthetic_job import HOSTILE_NAMES, SyntheticJob, make_grid

from fieldcast.export import write_results

SYSTEM_PYTHON = "/usr/bin/python3"
PERCENTS = [0, 49.999, 50, 69.999, 70, 94.999, 95, 100]  # bands of 15 pixels, west to east


@pytest.fixture(scope="module")
def pictures(tmp_path_factory):
    look = "import importlib.util, sys; sys.exit(not importlib.util.find_spec('qgis'))"
    if (
        not shutil.which(SYSTEM_PYTHON)
        or subprocess.run([SYSTEM_PYTHON, "-I", "-c", look]).returncode
    ):
        pytest.skip("QGIS is not installed: apt-get install qgis python3-qgis")
    folder = tmp_path_factory.mktemp("qgis")
    percent = np.broadcast_to(np.repeat(PERCENTS, 15), (90, 120))
    job = SyntheticJob(make_grid(), percent, HOSTILE_NAMES, name='"<Study> & co"')
    write_results(job, folder / "first")
    moved = (folder / "first").rename(folder / "moved é")
    # A home of its own, and none of our GDAL's settings.
    environment = {"PATH": os.defpath, "QT_QPA_PLATFORM": "offscreen", "LANG": "C.UTF-8"}
    environment |= {"HOME": str(folder), "XDG_RUNTIME_DIR": str(folder)}
    command = [SYSTEM_PYTHON, "-I", Path(__file__).with_name("qgis_probe.py"), moved, folder]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert "ERROR" not in done.stderr
    return folder


@pytest.fixture(scope="module")
def found(pictures):
    return json.loads((pictures / "found.json").read_text())


def band_colours(path):
    picture = np.array(Image.open(path).convert("RGB"))
    return [tuple(picture[-20, 120 * band + 60].tolist()) for band in range(len(PERCENTS))]


def test_the_moved_project_opens_ordered_and_labelled(found):
    assert (found["title"], found["crs"]) == ('"<Study> & co"', "EPSG:32631")
    assert len(found["layers"]) == 12
    for layer in found["layers"]:
        assert layer["valid"] and "moved é" in layer["source"]
        assert layer["crs"] == "EPSG:32631"
    assert found["shown"] == ["Transmitters", "Location probability", "Hillshade"]
    assert sorted(found["labels"]) == sorted(HOSTILE_NAMES)


def test_a_layer_dragged_in_alone_is_styled(found):
    alone = found["alone"]
    assert len(alone) == 14
    styled = {"singlebandpseudocolor", "paletted", "RuleRenderer"}
    assert {layer["renderer"] for layer in alone.values()} == styled
    assert alone["best_server.tif"]["legend"] == ["none", *HOSTILE_NAMES[:4]]
    assert alone["service_area.shp"]["legend"] == ["70 % of locations", "95 % of locations"]
    assert alone["transmitters"]["labelled"]


def test_colours_break_exactly_at_the_thresholds_and_darken_steadily(pictures):
    colours = band_colours(pictures / "location_probability.png")
    assert [colours.index(colour) for colour in colours] == [0, 0, 2, 2, 4, 4, 6, 7]
    lightness = np.array(list(dict.fromkeys(colours))) @ [0.299, 0.587, 0.114]
    assert (np.diff(lightness) < -15).all()  # readable with no colour vision at all
    colours = band_colours(pictures / "service_area.png")
    assert [colours.index(colour) for colour in colours] == [0, 0, 0, 0, 4, 4, 6, 6]


def test_the_relief_shows_through(pictures):
    project, layer, relief = (
        np.array(Image.open(pictures / f"{name}.png").convert("RGB"), float)[-30:-10, 10:-10]
        for name in ("project", "location_probability", "hillshade")
    )
    assert relief.std() > 3
    assert project == pytest.approx(layer * relief / 255, abs=1.5)
