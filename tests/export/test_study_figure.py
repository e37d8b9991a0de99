"""The picture that `check` draws of what it understood."""

import re

import numpy as np
import pytest
from matplotlib.text import Text

import fieldcast
from fieldcast.export.pictures import study_figure
from worlds import away, run_cli, site, study

pytestmark = pytest.mark.filterwarnings("ignore::fieldcast.StudyWarning")
MSI = "HORIZONTAL 4\n0 0\n90 10\n180 20\n270 10\nVERTICAL 4\n2 0\n20 20\n180 30\n340 20\n"


def test_the_picture_shows_the_sites_and_both_cuts_as_they_are_used(tmp_path, monkeypatch):
    figures, save = [], study_figure.save_figure
    monkeypatch.setattr(study_figure, "save_figure", lambda f, p: figures.append(f) or save(f, p))
    (tmp_path / "a.msi").write_text(MSI)
    turned = site("Hill $1$", pattern=tmp_path / "a.msi", azimuth_deg=90, tilt_deg=1)
    fieldcast.check(study([turned, site("B", away(0, 6))]), plot=tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert {text.get_text() for text in figures[0].findobj(Text)} >= {
        "Hill $1$\n10 kW, mast 150 m, ground 0 m",
        "a.msi",
        "Horizontal: peak at 90°",
        "Vertical: peak 3.0° below the horizon",
    }
    # On a map of 20 pixels, the site is in the middle, and its beam reaches east.
    (outline,) = (p.get_xy() - 9.5 for p in figures[0].axes[0].patches if len(p.get_xy()) > 9)
    east, south = outline[np.hypot(*outline.T).argmax()]
    assert east > 0
    assert south == pytest.approx(0, abs=0.01)


@pytest.mark.slow
def test_patterns_that_do_not_fit_are_counted_and_a_pdf_has_them(tmp_path, monkeypatch):
    monkeypatch.setattr(study_figure, "PATTERNS_PER_PAGE", 1)
    case = study([site(at=away(n, 0), attenuations_db=[0, n] * 18) for n in (1, 2)])
    found = fieldcast.check(case, plot=tmp_path / "a.svg")
    assert "the picture shows 1 of the 2 patterns; a PDF file shows up to 10" in found["warnings"]
    assert "the picture" not in str(fieldcast.check(case, plot=tmp_path / "a.pdf")["warnings"])
    assert len(re.findall(rb"/Type /Page\b", (tmp_path / "a.pdf").read_bytes())) == 2


def test_a_bad_name_for_the_picture_is_refused(tmp_path):
    with pytest.raises(fieldcast.InputError, match=r"must end in \.png"):
        fieldcast.check(study([site()]), plot=tmp_path / "a.txt")
    (pattern := tmp_path / "a.svg").write_text(MSI)
    with pytest.raises(fieldcast.InputError, match="would overwrite"):
        fieldcast.check(study([site(pattern=pattern)]), plot=pattern)
    assert pattern.read_text() == MSI


@pytest.mark.slow
def test_the_command_draws(tmp_path):
    (tmp_path / "a.toml").write_text(
        'service.system = "DVB-T"\ngrid.resolution_m = 5000\ntransmitters = [{name = "A", lon = 5, '
        "lat = 44, height_m = 50, erp_kw = 1, channel = 30}]"
    )
    assert run_cli("check", "a.toml", "--plot", "a.png", cwd=tmp_path).returncode == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
