"""Downloads, from a server on loopback."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from fieldcast import InputError
from fieldcast.engine import prepare
from fieldcast_terrain.sources import copernicus
from worlds import site, square, study, write_raster

CENTRE = (10.97, 50.5)  # the map reaches into the next tile east, which is ocean


def key(code, tile="N50_00_E010"):
    stem = f"Copernicus_DSM_COG_{code}_{tile}_00_DEM"
    return f"/{stem}/{stem}.tif"


@pytest.fixture
def server(tmp_path, monkeypatch):
    half = 1 / 600  # point-registered, with the east column and the south row cut
    bounds = (10 - half, 50 + half, 11 - half, 51 + half)
    tile = write_raster(
        tmp_path / "tile.tif", lambda lon, _: 100 + 0 * lon, bounds, (300, 300)
    ).read_bytes()
    listed = "".join(
        key(30, name).split("/")[1] + "\r\n" for name in ("N50_00_E010", "N10_00_E010")
    )

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            served.asked.append(self.path)
            body = served.files.get(self.path)
            promised = len(body or b"")
            if served.faults and self.path.endswith(".tif"):
                body, promised = served.faults.pop(0)(body)
            self.send_response(body if isinstance(body, int) else 404 if body is None else 200)
            self.send_header("Content-Length", str(promised))
            self.end_headers()
            self.wfile.write(body if isinstance(body, bytes) else b"")

        def log_message(self, *_):
            pass

    served = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    served.files = {"/tileList.txt": listed.encode(), key(30): tile}
    served.asked, served.faults, served.cache = [], [], tmp_path / "cache/copernicus"
    threading.Thread(target=served.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv(copernicus.URL_VARIABLE, f"http://127.0.0.1:{served.server_port}")
    monkeypatch.setenv("FIELDCAST_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(copernicus, "FIRST_WAIT_S", 0)
    yield served
    served.shutdown()
    served.server_close()


def run(dem="copernicus-90"):
    stages = []
    case = study([site(at=CENTRE)], square(10, 1000, CENTRE), {"dem": dem})
    job = prepare(case)
    (tile,) = job.tiles(
        ["field_strength", "ground_m", "sea"], progress=lambda s, _: stages.append(s)
    )
    return job, tile.layers, stages


def test_only_the_needed_tiles_are_fetched_and_then_reused_offline(server):
    job, layers, stages = run()
    assert server.asked == ["/tileList.txt", key(30)]
    assert (layers["ground_m"][0, 0], layers["ground_m"][0, -1]) == (100, 0)
    assert (layers["sea"][0, 0], layers["sea"][0, -1]) == (0, 1)
    assert "Downloading Copernicus tile N50E010" in stages
    assert "Airbus" in job.credits[0]
    assert (run()[1]["field_strength"] == layers["field_strength"]).all()
    assert len(server.asked) == 2


FAULTS = {
    "connection cut": lambda body: (body[:5000], len(body)),
    "file cut short": lambda body: (body[:5000], 5000),
    "error page": lambda body: (b"<html>Slow down</html>", 22),
    "server error": lambda body: (503, 0),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_download_is_retried_and_never_cached(server, fault):
    server.faults = [FAULTS[fault]] * (copernicus.ATTEMPTS + 1)
    with pytest.raises(InputError, match=r"cannot download .*N50_00_E010"):
        run()
    assert [path.name for path in server.cache.iterdir()] == ["tileList.txt"]
    assert run()[1]["ground_m"][0, 0] == 100


@pytest.mark.parametrize("absent", ["/tileList.txt", key(30)])
def test_a_file_that_the_server_lacks_never_becomes_sea(server, absent):
    del server.files[absent]
    with pytest.raises(InputError, match="status 404"):
        run()


def test_an_error_page_is_no_tile_list(server):
    server.files["/tileList.txt"] = b"<html>Sign in</html>"
    with pytest.raises(InputError, match="not a whole list"):
        run()
    assert not any(server.cache.iterdir())


def test_glo_30_falls_back_on_glo_90_where_it_is_withheld(server):
    for _ in range(2):
        job, layers, _ = run("copernicus-30")
        assert layers["ground_m"][0, 0] == 100
        assert any("withholds N50E010" in warning for warning in job.check_ground().warnings)
    assert server.asked == ["/tileList.txt", key(10), key(30)]
