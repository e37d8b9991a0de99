"""Values that can be read, but are unlikely to be meant, are warned of."""

import pytest

from fieldcast.study import ListFile, Service, Study, Transmitter

SITE = {"name": "A", "lon": 5, "lat": 44, "height_m": 30, "erp_kw": 1, "frequency_mhz": 600}


def study(*transmitters, network=None):
    return Study(transmitters=list(transmitters), service=Service(system="DVB-T", network=network))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"height_m": 2000}, "taller than any mast"),
        ({"height_m": 420, "site_altitude_m": 420}, "equals a height above sea level"),
        ({"site_altitude_m": 400, "height_amsl_m": 1411}, "30 m + 400 m against 1,411 m"),
        ({"effective_height_m": 0}, "0 for unknown"),
        ({"effective_height_m": 984, "height_amsl_m": 350}, "may be in feet"),
        ({"erp_kw": 8000}, "use erp_w"),
        ({"attenuations_db": [31, 22] * 18}, "22 dB or more"),
    ],
)
def test_unlikely_values(keys, message):
    (warning,) = study(Transmitter(**SITE | keys)).warnings
    assert message in warning
    assert "transmitter 'A' has" in warning
    assert study(Transmitter(**SITE | keys, enabled=False)).warnings == ()


def test_likely_values():
    keys = {"height_m": 600, "site_altitude_m": 300, "height_amsl_m": 905, "erp_kw": 5000}
    assert study(Transmitter(**SITE | keys, effective_height_m=-20)).warnings == ()


@pytest.mark.parametrize(("tilt_deg", "aim"), [(-1, "above the horizon"), (88, "steeply down")])
def test_unlikely_tilts(tmp_path, tilt_deg, aim):
    (tmp_path / "a.el").write_text("0 0\n-10 0.1\n0 1\n90 0.1\n")
    (warning,) = study(Transmitter(**SITE, pattern=tmp_path / "a.el", tilt_deg=tilt_deg)).warnings
    assert aim in warning


def test_the_advice_for_an_altitude_under_the_heading_height_works(tmp_path):
    file = tmp_path / "a.csv"
    file.write_text("name,lon,lat,height (m),ant (m),erp_kw,freq\nPeak,9.8,47.5,1050,74,10,554\n")
    assert "row 2 (Peak) has 1,050 m" in study(file).warnings[-1]
    columns = {"height_m": "ant (m)", "site_altitude_m": "height (m)"}
    mended = study(ListFile(file=file, columns=columns))
    (site,) = mended.transmitters
    assert (site.height_m, site.site_altitude_m, mended.warnings) == (74, 1050, ())


def test_the_advice_for_an_effective_height_works(tmp_path):
    file = tmp_path / "a.csv"
    file.write_text("name,lon,lat,rcamsl_m,haat_m,erp_kw,freq\nPeak,9.8,47.5,350,984,10,554\n")
    assert 'columns = { effective_height_m = "" }' in study(file).warnings[-1]
    (site,) = study(ListFile(file=file, columns={"effective_height_m": ""})).transmitters
    assert site.effective_height_m is None


def networks(wanted, other):
    sites = (SITE | {"lon": n, "network": name} for n, name in enumerate((wanted, wanted, other)))
    return study(*(Transmitter(**site) for site in sites), network=wanted).warnings


@pytest.mark.parametrize(
    ("wanted", "other"),
    [
        *(("Demo", name) for name in ("Demo.", "De mo", "Démo", "\uff24\uff45\uff4d\uff4f")),
        *(("Demo", name) for name in ("Dem", "Demoo", "Dmeo", "Dem0", "Dema", "D\u0435mo")),
        *(("Demo", name) for name in (None, '"', "?", "ditto")),
        *(("MUX1", name) for name in ("MUX", "MUXl", "MUX-1", "NUX1")),
    ],
)
def test_a_network_that_is_nearly_the_wanted_one(wanted, other):
    (warning,) = networks(wanted, other)
    assert "can only interfere" in warning
    assert "transmitter 'A'" in warning


@pytest.mark.parametrize(
    "names",
    ["Demo,DEMO", "Demo,Rival", "MUX1,MUX2", "MUX1,MUX12", "Mux A,Mux B", "ARQA,ARQB", "A,B",
     "MuxA,MuxB", "Mux I,Mux II", "MUX12,MUX21"],
)  # fmt: skip
def test_networks_of_a_series_are_not_doubted(names):
    assert networks(*names.split(",")) == ()


def test_the_advice_for_an_empty_network_works(tmp_path):
    file = tmp_path / "a.csv"
    file.write_text(f"{','.join(SITE)},network\nA,5,44,30,1,600,Demo\nB,6,44,30,1,600,\n")
    (warning,) = study(file, network="Demo").warnings
    assert "defaults = { network" in warning
    assert "row 3 (B)" in warning
    mended = study(ListFile(file=file, defaults={"network": "Demo"}), network="Demo")
    assert ([t.network for t in mended.transmitters], mended.warnings) == (["Demo"] * 2, ())


def test_sfn_labels_that_differ_in_punctuation():
    sites = (Transmitter(**SITE | {"lon": n}, sfn=sfn) for n, sfn in enumerate(("N 1", "N-1")))
    assert "taken as two SFNs" in study(*sites).warnings[0]


def test_a_warning_ends_with_its_cause():
    tall = study(Transmitter(**SITE | {"height_m": 2000}))
    assert tall.replace_transmitter("A", height_m=20).warnings == ()
