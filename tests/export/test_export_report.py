"""report.html, in real Chromium. The population is invented."""

import shutil

import numpy as np
import pytest
from synthetic_job import HOSTILE_NAMES, SyntheticJob, make_grid

from fieldcast.export import write_results

QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed: apt-get install chromium")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "people.csv").write_text("lon,lat,population\n5.05,44.2,12345")
    job = SyntheticJob(
        names=HOSTILE_NAMES,
        name="</title></script><!-- $title",
        population=folder / "people.csv",
        population_note="Invented <i>people",
    )
    job.own_warnings.append("<img src=x onerror=alert(1)>")
    write_results(job, folder / "out", ["report"])
    return job, folder / "out" / "report.html"


@pytest.fixture
def page(browser, report):
    page = browser.new_page(viewport={"width": 1200, "height": 1200}, offline=True)
    trouble, requests = [], []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report[1].as_uri())
    page.wait_for_selector("#readout dd")
    yield page
    page.close()
    assert trouble == []
    assert [url for url in requests if not url.startswith("data:")] == [report[1].as_uri()]


def screen_position(page, grid, col, row):
    """Return where a pixel's centre is, while the whole map is shown."""
    box = page.locator("#map").bounding_box()
    zoom = min((box["width"] - 2) / grid.width, (box["height"] - 2) / grid.height)
    return (
        box["x"] + box["width"] / 2 + (col + 0.5 - grid.width / 2) * zoom,
        box["y"] + box["height"] / 2 + (row + 0.5 - grid.height / 2) * zoom,
    )


def readout(page, x, y):
    page.mouse.move(x, y)
    return page.locator("#readout dd").all_text_contents()


def test_the_pointer_reads_the_pixel_under_it(page, report):
    job = report[0]
    for col, row in ((0, 0), (119, 89), (17, 60), (75, 5)):
        north, east, *values = readout(page, *screen_position(page, job.grid, col, row))
        lat, lon = float(north.removesuffix("°N")), float(east.removesuffix("°E"))
        assert (lon, lat) == pytest.approx(np.array(job.grid.lonlat(col, row)), abs=3e-4)
        names = ("location_probability", "field_strength", "margin", "usable_field")
        for name, text in zip(names, values, strict=False):
            assert -1e-4 < job.layers[name][row, col] - float(text.split()[0]) < 0.1
        assert values[4] == HOSTILE_NAMES[job.layers["best_server"][row, col] - 1]


def test_the_map_zooms_pans_and_switches_layers(page, report):
    x, y = screen_position(page, report[0].grid, 40, 30)
    here, nearby = readout(page, x, y), readout(page, x + 60, y)
    page.mouse.move(x, y)
    page.mouse.wheel(0, -500)
    page.wait_for_timeout(300)
    assert readout(page, x + 60, y) != nearby
    assert readout(page, x, y)[2:] == here[2:]
    page.mouse.down()
    page.mouse.move(x + 200, y + 100)
    page.mouse.up()
    assert readout(page, x + 200, y + 100)[2:] == here[2:]
    page.click("#zoom-all")
    assert readout(page, x + 60, y) == nearby

    pictures = set()
    for index in range(page.locator("#layer option").count()):
        page.select_option("#layer", index=index)
        pictures.add(page.locator("#map").evaluate("canvas => canvas.toDataURL()"))
    assert len(pictures) == 7
    assert "own echoes" in page.inner_text("#legend")


def test_the_page_says_everything_as_plain_text_and_prints(page, report):
    job, text = report[0], page.inner_text("body")
    assert page.title() == job.study.name
    expected = [*HOSTILE_NAMES[:4], *job.own_warnings, *job.credits, "Invented <i>people", "12,345"]
    expected += ["47.3 dB(µV/m)", "Noise figure, dB", "second-hand", "Invented table", "unverified"]
    assert [words for words in expected if words not in text] == []
    assert (page.locator("script").count(), page.locator("img").count()) == (2, 1)
    page.set_viewport_size({"width": 680, "height": 900})  # A4, less its margins
    page.emulate_media(media="print")
    assert page.locator("#map").is_visible()
    assert not page.locator("#buttons").is_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 680


@pytest.mark.slow
def test_pixels_that_were_not_computed_have_no_values(browser, tmp_path):
    job, inside = SyntheticJob(), np.indices((90, 120))[0] < 40
    job.study.grid = job.study.grid.replace(within="north.gpkg")
    job.layers = {
        name: values if name in ("ground_m", "sea") else values * inside
        for name, values in job.layers.items()
    } | {"inside": inside}
    write_results(job, tmp_path, ["report"])
    page = browser.new_page(viewport={"width": 1200, "height": 1200}, offline=True)
    page.goto((tmp_path / "report.html").as_uri())
    page.wait_for_selector("#readout dd")
    assert readout(page, *screen_position(page, job.grid, 60, 40))[2:] == ["not computed"] * 7
    assert readout(page, *screen_position(page, job.grid, 60, 39))[2].endswith(" %")
    assert "not computed" in page.inner_text("#legend")
    page.close()


@pytest.mark.slow
def test_the_worst_study_stays_under_10_mb(tmp_path):
    job = SyntheticJob(make_grid(8, 8), names=[f"{i} " + "東<" * 100 for i in range(6000)])
    job.grid, job.own_warnings = make_grid(1400, 1400), ["<" * 5000] * 2000
    noise = np.random.default_rng(0).random((1400, 1400), np.float32)
    job.layers = dict.fromkeys(job.layers, 100 * noise)
    job.layers |= dict.fromkeys(["best_server", "worst_interferer"], (6000 * noise).astype("u2"))
    job.layers |= dict.fromkeys(["limiting_factor", "sea"], (noise < 0.3).astype("u1"))
    write_results(job, tmp_path, ["report"])
    assert (tmp_path / "report.html").stat().st_size < 10_000_000
