"""What a map cannot show is said: service beyond its edge, and a flat Earth."""

import logging
import re
import tomllib

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import fieldcast
from fieldcast.export.pictures import drawing
from worlds import predict, site, square, study, write_raster

pytestmark = pytest.mark.filterwarnings("ignore::fieldcast.StudyWarning")

EDGE = "service reaches the edge of the map"


def run(given, folder, only="summary"):
    result = fieldcast.run(given, folder, only=only)
    return result.get("area_km2"), "\n".join(result["warnings"])


@pytest.mark.parametrize("model", ["p1546", "p1812"])
@pytest.mark.parametrize(("height_m", "erp_kw", "mhz"), [(40, 1, 554), (300, 20, 198.5)])
def test_an_automatic_grid_holds_the_service_area(tmp_path, model, height_m, erp_kw, mhz):
    sites = [site(height_m=height_m, erp_kw=erp_kw, frequency_mhz=mhz)]
    chosen = study(sites, {"resolution_m": 2000}, model={"propagation": model})
    areas_km2, warnings = run(chosen, tmp_path / "chosen")
    wide_km2, _ = run(chosen.replace(grid=square(180, 2000)), tmp_path / "wide")
    assert areas_km2 == pytest.approx(wide_km2, rel=0.03)
    assert EDGE not in warnings


def test_service_at_the_edge_of_an_automatic_grid_is_named_and_the_advice_works(tmp_path):
    # The extent is estimated without the calibration.
    lifted = {"clutter_offsets_db": {"rural": 12}}
    chosen = study([site(height_m=40, erp_kw=1)], {"resolution_m": 1000}, model=lifted)
    cut_km2, warnings = run(chosen, tmp_path)
    assert EDGE in warnings
    assert EDGE in predict(chosen)[1]
    advice = re.search(r"such as: (crs = .*), (bounds = .*\])", warnings).groups()
    areas_km2, warnings = run(chosen.replace(grid=tomllib.loads("\n".join(advice))), tmp_path)
    assert areas_km2 == pytest.approx(
        run(chosen.replace(grid=square(90, 1000)), tmp_path)[0], rel=0.02
    )
    assert areas_km2["70"] > 1.05 * cut_km2["70"]
    assert EDGE not in warnings


def test_the_advice_asks_for_terrain_where_the_dem_ends(tmp_path):
    dem = write_raster(
        tmp_path / "a.tif", lambda *_: np.float32(9), (9.8, 49.9, 10.2, 50.1), (99, 99)
    )
    warnings = predict(study([site()], {"resolution_m": 1000}, {"dem": dem}))[1]
    assert re.search(f"{EDGE}.*Add terrain for it, or set terrain.missing", warnings)


def test_stated_bounds_may_cut_the_service_area():
    maps, warnings = predict(study([site()], square(5, 1000)))
    assert (maps.location_probability > 95).all()
    assert EDGE not in warnings


@pytest.fixture
def drawn(monkeypatch):
    """The texts of every figure that is made."""
    texts, findobj = [], Figure.findobj

    def recording(figure, *arguments):
        texts.extend(text.get_text() for text in findobj(figure, Text))
        return findobj(figure, *arguments)

    monkeypatch.setattr(Figure, "findobj", recording)
    return texts


def test_a_flat_earth_is_warned_of_and_shown_on_the_maps(tmp_path, drawn):
    flat = study([site()]).replace(terrain=fieldcast.Terrain())
    assert "no terrain" in predict(flat)[1]
    assert "no terrain" in "\n".join(fieldcast.check(flat)["warnings"])
    assert "no terrain" in run(flat, tmp_path / "flat", "map,report,location_probability")[1]
    assert "Flat Earth: no terrain" in drawn
    assert "Flat Earth: no terrain" in (tmp_path / "flat/report.html").read_text("utf-8")

    confirmed, warnings = predict(flat.replace(terrain={"missing": "flat"}))
    assert "no terrain" not in warnings
    assert confirmed.equals(predict(flat)[0])

    drawn.clear()
    dem = write_raster(tmp_path / "dem.tif", lambda *_: np.float32(90), (9, 49, 11, 51), (99, 99))
    hilly = flat.replace(terrain={"dem": dem})
    assert "no terrain" not in run(hilly, tmp_path / "hilly", "map,location_probability")[1]
    assert drawn and not [text for text in drawn if "no terrain" in text]
    fieldcast.compare(tmp_path / "flat", tmp_path / "hilly", tmp_path / "change")
    assert "Flat Earth: no terrain (before)" in drawn


def test_a_fallback_font_with_no_bold_face_is_not_remarked_on(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(drawing, "_FALLBACK_FONTS", ["cmr10"])  # it comes with matplotlib
    with caplog.at_level(logging.WARNING), drawing.new_figure(2, 1) as figure:
        figure.text(0, 0, "Title", weight="bold", size=17.3)
        drawing.save_figure(figure, tmp_path / "figure.png")
    assert caplog.messages == []
