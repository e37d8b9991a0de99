"""`fieldcast compare`, on results whose change is known. The population is invented."""

import json

import geopandas
import numpy as np
import pytest
import rasterio
import shapely
import typer
from synthetic_job import SyntheticJob, make_grid
from typer.testing import CliRunner

from fieldcast.cli.compare import compare
from fieldcast.export import write_results
from fieldcast.export.comparison import StoredResult, compare_results, stored_sites
from fieldcast_base.errors import InputError

GRID = make_grid(40, 30, west=498_000)  # on the central meridian, where the scale is 0.9996
PIXEL_KM2 = 0.01 / 0.9996**2
NEEDED = ["location_probability", "best_server", "hillshade", "people_per_pixel", "coverage"]


def invoke(*arguments):
    app = typer.Typer()
    app.command()(compare)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def result(folder, grid=GRID):
    write_results(SyntheticJob(grid), folder, ["location_probability"])
    return folder


def test_gains_and_losses_are_counted_and_outlined(tmp_path):
    before = np.full((30, 40), 80.0)
    after = before.copy()
    after[2:12, 0:8] = 99  # gained at 95 %; the first four columns are sea
    after[15:25, 30:35] = 20  # lost at 70 %
    halves = [shapely.box(x, 4_897_000, x + 2000, 4_900_000) for x in (498_000, 500_000)]
    districts = {"name": ["West", "East"], "population": [600, 1800]}
    path = tmp_path / "districts.gpkg"
    geopandas.GeoDataFrame(districts, geometry=halves, crs=32631).to_file(path)
    statistics = {"population": path, "regions": path, "population_note": "Invented"}
    for side, percent, names in (("a", before, "PQX"), ("b", after, "RPX")):
        write_results(SyntheticJob(GRID, percent, names, **statistics), tmp_path / side, NEEDED)

    out = tmp_path / "change"
    printed = invoke(tmp_path / "a", tmp_path / "b", "-o", out).stdout.splitlines()
    assert printed[1].split() == ["People", "at", "70", "%", "0", "150"]
    assert "Population: Invented" in printed
    summary = json.loads((out / "comparison.json").read_text("utf-8"))
    gained, lost = summary["gained"], summary["lost"]
    assert (gained["population"], lost["population"]) == ({"70": 0, "95": 80}, {"70": 150, "95": 0})
    assert lost["weighted"]["population"] == pytest.approx(150 * 0.6)
    assert gained["area_km2"]["95"] == pytest.approx(80 * PIXEL_KM2, rel=1e-5)
    assert gained["land_area_km2"]["95"] == pytest.approx(40 * PIXEL_KM2, rel=1e-5)

    def changes(places):
        return {
            p["name"]: (p["gained"]["population"]["95"], p["lost"]["population"]["70"])
            for p in places
        }

    assert changes(summary["by_region"]) == {"West": (80, 0), "East": (0, 150)}
    assert changes(summary["by_transmitter"]) == {"P": (0, 0), "Q": (0, 150), "R": (80, 0)}
    assert [site.name for site in stored_sites(StoredResult(tmp_path / "b"))] == ["R", "P", "X"]
    with rasterio.open(out / "difference.tif") as raster:
        assert np.array_equal(raster.read(1), after - before)
    for layer, threshold, pixels in (("gained", 95, 80), ("lost", 70, 50)):
        areas = geopandas.read_file(out / "comparison.gpkg", layer=layer)
        assert list(areas.prob_pct) == [threshold]
        assert areas.is_valid.all()
        assert areas.area[0] == pytest.approx(pixels * 100**2, rel=0.005)


def test_a_result_does_not_differ_from_itself(tmp_path):
    folder = result(tmp_path / "a")
    assert "people are not counted" in invoke(folder, folder, "-o", tmp_path / "out").stderr
    for layer in ("gained", "lost"):
        assert geopandas.read_file(tmp_path / "out" / "comparison.gpkg", layer=layer).empty


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        (make_grid(40, 30, "EPSG:32632", west=498_000), "CRS is EPSG:32631 in .* and EPSG:32632"),
        (make_grid(20, 15, west=498_000, side=200), "resolution is 100 m in .* and 200 m"),
        (make_grid(40, 30, west=498_050), r"bounds are \[498000, .* and \[498050, "),
    ],
)
def test_different_grids_are_refused_with_the_cause(tmp_path, grid, cause):
    with pytest.raises(InputError, match=cause) as caught:
        invoke(result(tmp_path / "a"), result(tmp_path / "b", grid), "-o", tmp_path / "out")
    assert not (tmp_path / "out").exists()
    assert str(caught.value).endswith(
        'crs = "EPSG:32631", bounds = [498000, 4897000, 502000, 4900000], resolution_m = 100'
    )


def test_a_comparison_needs_results_and_never_replaces_them(tmp_path):
    folder = result(tmp_path / "a")
    with pytest.raises(InputError, match=r"has no location_probability\.tif"):
        invoke(folder, tmp_path / "absent", "-o", tmp_path / "out")
    with pytest.raises(InputError, match="is a file; allowed: a folder"):
        invoke(folder / "location_probability.tif", folder, "-o", tmp_path / "out")
    with pytest.raises(InputError, match="holds the results of `fieldcast run`"):
        invoke(folder, folder, "-o", folder)


def test_a_cancelled_comparison_leaves_the_earlier_one_whole(tmp_path):
    before, after, out = result(tmp_path / "a"), result(tmp_path / "b"), tmp_path / "change"
    fractions = []
    compare_results(before, after, out, lambda stage, fraction: fractions.append(fraction))
    assert fractions == sorted(set(fractions))
    assert (fractions[0], fractions[-1]) == (0, 1)
    earlier = {path: path.stat().st_mtime_ns for path in out.iterdir()}
    for last in (0, 1):

        def cancel(stage, fraction, last=last):
            if fraction >= last:
                raise TimeoutError

        with pytest.raises(TimeoutError):
            compare_results(before, after, out, cancel)
        assert {path: path.stat().st_mtime_ns for path in out.iterdir()} == earlier
