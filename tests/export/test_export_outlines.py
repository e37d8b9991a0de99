"""Service-area polygons against the pixels that they outline."""

import itertools
import json
import math
import zipfile

import geopandas
import numpy as np
import pyogrio
import pytest
import shapely
from synthetic_job import HOSTILE_NAMES, SyntheticJob, make_grid, percent_of, rough

from fieldcast.export import outlines, tracing, write_results
from fieldcast.export.gis import lonlat, vectors
from fieldcast_base.errors import InputError


def service_area(job, folder, name="service_area"):
    write_results(job, folder, [name])
    return geopandas.read_file(folder / f"{name}.shp")


@pytest.fixture
def small_blocks(monkeypatch):
    """Put many seams in a small grid."""
    monkeypatch.setattr(tracing, "BLOCK_PX", 32)


def rugged_percent(kind, grid):
    if kind == "all or nothing":
        return np.where(rough(grid, 0.8) > 0.6, 100, 0)
    if kind == "exactly the thresholds":
        return np.random.default_rng(2).choice([0, 70, 95, 100], (grid.height, grid.width))
    mean_db, spread_db, slope = {
        "rugged": (3, 15, 1.0),
        "cliffs": (5, 40, 0.3),  # the outer outline shrinks, and must leave room for the inner
        "specks": (-20, 12, 0),
        "pinholes": (30, 12, 0),
    }[kind]
    return percent_of(mean_db + spread_db * rough(grid, slope))


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize(
    "kind", ["rugged", "cliffs", "specks", "pinholes", "all or nothing", "exactly the thresholds"]
)
def test_polygons_are_valid_nest_and_have_the_pixels_area(kind, tmp_path):
    grid = make_grid(97, 96)  # one more than whole blocks, and just whole blocks
    percent = rugged_percent(kind, grid).astype(np.float32)
    areas = service_area(SyntheticJob(grid, percent), tmp_path)
    assert list(areas.prob_pct) == [70, 95]
    x, y = grid.xy(*np.meshgrid(range(grid.width), range(grid.height)))
    for threshold, polygon in zip(areas.prob_pct, areas.geometry, strict=True):
        served = percent >= threshold
        assert polygon.is_valid
        assert polygon.area == pytest.approx(served.sum() * 100**2, rel=0.005)
        shapely.prepare(polygon)
        assert (shapely.contains_xy(polygon, x, y) == served).all()
    assert areas.geometry[0].covers(areas.geometry[1])


@pytest.mark.usefixtures("small_blocks")
def test_a_ring_of_service_is_round_and_keeps_its_hole(tmp_path):
    grid = make_grid(100, 100)
    radius_px = np.hypot(*(np.indices((100, 100)) - 49.5))
    margin_db = 25 - 1.5 * np.abs(radius_px - 28)
    polygon = service_area(SyntheticJob(grid, percent_of(margin_db)), tmp_path).geometry[1]
    half_width_px = (25 - 1.644854 * 5.5) / 1.5  # 95 % is 1.645 standard deviations
    (hole,) = polygon.interiors
    for ring, expected_px in ((polygon.exterior, 28 + half_width_px), (hole, 28 - half_width_px)):
        distance_m = np.hypot(*(np.array(ring.coords) - [665_000, 4_895_000]).T)
        assert distance_m / 100 == pytest.approx(expected_px, abs=0.02)
        # A staircase would be 4 / pi times as long.
        assert ring.length / 100 == pytest.approx(2 * math.pi * expected_px, rel=0.002)


@pytest.mark.parametrize("kind", ["pinholes", "all or nothing"])
def test_seams_and_chunks_leave_no_trace_in_any_format(kind, tmp_path, monkeypatch):
    grid = make_grid(41, 36)
    job = SyntheticJob(grid, rugged_percent(kind, grid), formats=["geojson", "kmz"])
    expected = service_area(job, tmp_path / "one block").geometry
    monkeypatch.setattr(tracing, "BLOCK_PX", 8)
    for module in (outlines, lonlat):
        monkeypatch.setattr(module, "CHUNK_POINTS", 7)
    write_results(job, tmp_path, ["service_area", "coverage"])
    for name in ("service_area.shp", "coverage.gpkg", "service_area.geojson"):
        found = geopandas.read_file(tmp_path / name, layer="service_area")
        assert found.is_valid.all()
        found = found.to_crs(grid.crs).geometry
        assert list(found.count_geometries()) == list(expected.count_geometries())
        assert list(found.count_coordinates()) == list(expected.count_coordinates())
        assert found.symmetric_difference(expected).area.max() < 0.01  # m²
    package = tmp_path / "coverage.gpkg"
    info = pyogrio.read_info(package, layer="service_area")
    assert (info["features"], info["capabilities"]["fast_spatial_filter"]) == (2, True)
    assert info["total_bounds"] == pytest.approx(tuple(expected.total_bounds), abs=1e-6)
    inside = expected[1].representative_point().buffer(1).bounds
    assert len(geopandas.read_file(package, layer="service_area", bbox=inside)) == 2
    features = json.loads((tmp_path / "service_area.geojson").read_bytes())["features"]
    rings = sum(len(polygon) for f in features for polygon in f["geometry"]["coordinates"])
    with zipfile.ZipFile(tmp_path / "coverage.kmz") as archive:
        assert archive.read("doc.kml").count(b"<LinearRing>") == rings


@pytest.mark.parametrize(
    ("limit", "name"), [("MAX_SHAPEFILE_BYTES", "service_area"), ("MAX_BLOB_BYTES", "coverage")]
)
def test_an_outline_too_large_for_its_format_costs_no_tiles(limit, name, tmp_path, monkeypatch):
    monkeypatch.setattr(vectors, limit, 200)
    job = SyntheticJob(make_grid(20, 20))
    with pytest.raises(InputError, match=r"the format allows .* leave this file out with --only"):
        write_results(job, tmp_path, [name, "margin"])
    assert write_results(job, tmp_path, ["margin"])["resumed_px"] == 400


def test_full_service_reaches_the_outer_pixel_edges_with_its_true_area(tmp_path):
    grid = make_grid(520, 20, "EPSG:4326", west=10, north=60.2, side=0.01)
    areas = service_area(SyntheticJob(grid, np.full((20, 520), 100)), tmp_path)
    assert areas.geometry[1].symmetric_difference(shapely.box(10, 60, 15.2, 60.2)).area < 1e-12

    def zone_km2(lat_deg):  # from the equator, per radian of longitude, on WGS 84
        e, sine = 0.0818191908426, math.sin(math.radians(lat_deg))
        return 6356.752314**2 / 2 * (sine / (1 - (e * sine) ** 2) + math.atanh(e * sine) / e)

    expected_km2 = (zone_km2(60.2) - zone_km2(60)) * math.radians(5.2)
    assert list(areas.area_km2) == pytest.approx([expected_km2] * 2, rel=1e-6)


def test_a_single_pixel_has_its_area(tmp_path):
    percent = np.zeros((9, 9))
    percent[4, 4] = 80
    areas = service_area(SyntheticJob(make_grid(9, 9), percent), tmp_path)
    assert list(areas.prob_pct) == [70]
    assert areas.area[0] == pytest.approx(100**2, rel=0.02)


@pytest.mark.usefixtures("small_blocks")
def test_server_areas_share_out_the_service_area(tmp_path):
    job = SyntheticJob(names=[*HOSTILE_NAMES, "Ж" * 200, "Abroad"])
    parts = service_area(job, tmp_path, "server_areas").query("prob_pct == 70")
    whole = service_area(job, tmp_path).iloc[0]
    assert list(parts.name) == [*HOSTILE_NAMES, "Ж" * 127]  # a shapefile holds 254 bytes
    assert parts.is_valid.all()
    assert parts.area_km2.sum() == pytest.approx(whole.area_km2)
    assert parts.area.sum() == pytest.approx(whole.geometry.area, rel=0.002)
    for one, other in itertools.combinations(parts.geometry, 2):
        assert one.intersection(other).area < 0.1
    served = job.layers["location_probability"] >= 70
    pixels = np.bincount(job.layers["best_server"][served])[parts.tx_index]
    assert list(parts.area / 100**2) == pytest.approx(pixels, rel=0.02)
    assert (tmp_path / "server_areas.cpg").read_text() == "UTF-8"
    assert max(len(name) for name in parts.columns) <= 10


def test_contours_lie_at_their_levels(tmp_path):
    grid = make_grid(60, 8)
    ramp = np.broadcast_to(np.arange(60, dtype=np.float32), (8, 60))
    job = SyntheticJob(grid, percent_of(ramp - 30.3))
    job.layers["field_strength"] = ramp + 21.5
    write_results(job, tmp_path, ["coverage"])
    lines = geopandas.read_file(tmp_path / "coverage.gpkg", layer="contours")
    found = {(q, v): (g.centroid.x - 660_050) / 100 for q, v, _, g in lines.itertuples(index=False)}
    expected = {("field_strength", level): level - 21.5 for level in range(30, 81, 10)}
    for level, sigmas in ((50, 0), (70, 0.524401), (95, 1.644854)):
        expected["location_probability", level] = 30.3 + 5.5 * sigmas
    assert found == pytest.approx(expected, abs=0.005)
