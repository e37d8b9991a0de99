"""Downloads, from a server on loopback."""

import shutil
import ssl
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import certifi
import pytest

from fieldcast import InputError
from fieldcast.engine import prepare
from fieldcast_terrain.sources import copernicus, download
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
            if served.states_lengths:
                self.send_header("Content-Length", str(promised))
            self.end_headers()
            self.wfile.write(body if isinstance(body, bytes) else b"")

        def log_message(self, *_):
            pass

    served = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    served.files = {"/tileList.txt": listed.encode(), key(30): tile}
    served.asked, served.faults, served.cache = [], [], tmp_path / "cache/copernicus"
    served.states_lengths = True
    threading.Thread(target=served.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv(copernicus.URL_VARIABLE, f"http://127.0.0.1:{served.server_port}")
    monkeypatch.setenv("FIELDCAST_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(download, "FIRST_WAIT_S", 0)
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
    server.faults = [FAULTS[fault]] * (download.ATTEMPTS + 1)
    with pytest.raises(InputError, match=r"cannot download .*N50_00_E010"):
        run()
    assert {path.stem for path in server.cache.iterdir()} == {"tileList"}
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


def fetch(metres, *corners):
    return copernicus.fetch(metres, corners or [(10, 50)], lambda *_: None)


def go_offline(server):
    server.faults = [FAULTS["server error"]] * 99


def test_glo_30_falls_back_on_glo_90_until_the_tile_is_released(server):
    job, layers, _ = run("copernicus-30")
    assert layers["ground_m"][0, 0] == 100
    assert any("withholds N50E010" in warning for warning in job.check_ground().warnings)
    assert "WorldDEM-90" in str(job.credits) and "WorldDEM-30" not in str(job.credits)
    go_offline(server)
    assert fetch(30).metres == {90}
    server.faults, server.files[key(10)] = [], server.files[key(30)]
    tiles = fetch(30)
    assert (tiles.metres, tiles.warnings) == ({30}, [])


def test_a_refusal_of_a_listed_glo_30_tile_is_no_reason_to_fall_back(server, monkeypatch):
    monkeypatch.setenv(copernicus.URL_VARIABLE, f"http://127.0.0.1:{server.server_port}/{{metres}}")
    tile, listed = server.files[key(30)], server.files["/tileList.txt"]
    server.files = {f"/90{name}": body for name, body in server.files.items()}
    server.files |= {"/30/tileList.txt": listed.replace(b"COG_30", b"COG_10")}
    server.faults = [lambda _: (403, 0)] * (download.ATTEMPTS + 2)
    server.files[f"/30{key(10)}"] = tile
    with pytest.raises(InputError, match="status 403"):
        fetch(30)
    tiles = fetch(30)
    assert (tiles.metres, tiles.warnings) == ({30}, [])


@pytest.mark.parametrize("kept_share", [0, 0.0002, 0.5, 0.999])
def test_a_cached_tile_that_is_cut_short_is_downloaded_again(server, kept_share):
    (path,) = fetch(90).files
    whole = path.read_bytes()
    path.write_bytes(whole[: int(len(whole) * kept_share)])
    assert fetch(90).files[0].read_bytes() == whole


def test_a_list_of_unknown_length_cannot_turn_land_into_sea(server):
    server.states_lengths = False
    server.files["/tileList.txt"] = server.files["/tileList.txt"].splitlines(keepends=True)[1]
    for _ in range(2):
        tiles = fetch(90, (10, 50), (11, 50))
        assert (len(tiles.files), tiles.ocean, tiles.warnings) == (1, [(11, 50)], [])
        go_offline(server)
    assert "N50E012 counts as ocean" in fetch(90, (12, 50)).warnings[0]


@pytest.mark.parametrize("kept_bytes", [0, 20, 43])  # a line has 43
def test_a_cached_list_that_is_cut_short_is_downloaded_again(server, kept_bytes):
    server.files["/tileList.txt"] = b"".join(server.files["/tileList.txt"].splitlines(True)[::-1])
    fetch(90, (11, 50))
    (server.cache / "tileList.txt").write_bytes(server.files["/tileList.txt"][:kept_bytes])
    assert len(fetch(90).files) == 1


@pytest.mark.parametrize("trusted_by", ["certifi", "SSL_CERT_FILE"])
def test_certifis_authorities_are_trusted_and_others_as_advised(
    server, tmp_path, monkeypatch, trusted_by
):
    if not shutil.which("openssl"):
        pytest.skip("openssl is needed to make a certificate")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert"
    names = "-subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    command = f"openssl {request} {names}".split()
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "cert", tmp_path / "key")
    accepted, accept = [], server.get_request

    def get_request():
        connection, address = accept()
        accepted.append(address)
        return context.wrap_socket(connection, server_side=True), address

    server.get_request = get_request
    monkeypatch.setenv(copernicus.URL_VARIABLE, f"https://127.0.0.1:{server.server_port}")
    with pytest.raises(InputError, match=r"certificate is not trusted.*SSL_CERT_FILE"):
        fetch(90)
    assert len(accepted) == 1
    if trusted_by == "certifi":
        monkeypatch.setattr(certifi, "where", lambda: str(tmp_path / "cert"))
    else:
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "cert"))
    assert len(fetch(90).files) == 1
