"""Regulators' lists: small invented ones in their layouts, and the real ones where present."""

import csv
import statistics
from pathlib import Path

import pytest
from pyproj import Geod, Transformer

from fieldcast.study import Study, read_transmitters

REAL = Path(__file__).parents[3] / "shared" / "real-inputs"
MULTIPLEXES = ("PSB1", "PSB2", "PSB3", "COM4", "COM5", "COM6")
OFCOM = (
    "Site Name,GBNGRX,GBNGRX,Site Height (m),Average Antenna Height (m),Polarisation,"
    + ",".join(f"{m} Channel,{m} Offset,{m} ERP (kW)" for m in MULTIPLEXES)
    + "\nHill,400000,-100000,54,38,V,27,,0.125,24,,0,21,+,2,,,,,,,,,\n"
)


def write(tmp_path, text, encoding="utf-8"):
    (tmp_path / "list.csv").write_bytes(text.encode(encoding))
    return tmp_path / "list.csv"


def real(pattern):
    if not REAL.is_dir():
        pytest.skip("the regulators' own files are not distributed with the project")
    return next(REAL.glob(pattern))


def test_ofcom_television_gives_one_transmitter_for_each_multiplex(tmp_path):
    listed = read_transmitters(write(tmp_path, OFCOM))
    found = [(t.network, t.system, t.frequency_mhz, t.erp_kw) for t in listed.transmitters]
    assert found == [("PSB1", None, 522, 0.125), ("PSB3", None, 474.166667, 2)]
    first = listed.transmitters[0]
    assert (first.height_m, first.site_altitude_m, first.polarization) == (38, 54, "V")
    # The grid's true origin, 49 N 2 W on its own datum.
    assert (first.lon, first.lat) == pytest.approx((-2, 49), abs=0.002)
    assert "erp_kw is 0" in listed.warnings[0] and "row 2 (Hill)" in listed.warnings[0]


@pytest.mark.parametrize(
    ("service", "expected"),
    [
        ({"network": "psb1"}, False),
        ({"network": "PSB1", "sfn": True}, True),
        ({"network": "A"}, None),
    ],
)
def test_ofcom_television_implies_no_sfn_for_its_own_networks(tmp_path, service, expected):
    own = {
        "name": "A",
        "network": "A",
        "lon": 0,
        "lat": 50,
        "height_m": 9,
        "erp_kw": 1,
        "channel": 30,
    }
    study = Study(transmitters=[write(tmp_path, OFCOM), own], service={"system": "DVB-T"} | service)
    assert study.service.sfn is expected


def test_ofcom_dab(tmp_path):
    azimuths = ",".join(map(str, range(0, 360, 10)))
    text = (
        f"Ensemble,Site,Freq.,Block,Site Height,In-Use Ae Ht,In-Use ERP Total,{azimuths},"
        "Lat,Long,\n"
        f'Mux,Hill,220.352,11C,325,230,"2.500,000",{"0," * 35}1,57.5,-2.25,\n'
        f'Mux,Dale,220.352,11C,25,30,"0.000,010",{"," * 35},57.6,-2.25,\n'
    )
    hill, dale = read_transmitters(write(tmp_path, text)).transmitters
    assert (hill.erp_kw, hill.height_m, hill.network) == (2.5, 230, "Mux")
    assert hill.attenuations_db == (0,) * 35 + (1,)
    assert (dale.erp_kw, dale.attenuations_db) == (1e-5, None)


def test_arcom_with_swapped_coordinates_and_negative_attenuations(tmp_path):
    text = (
        "Identifiant Multiplex;Canal;Fréquence (MHz);Commune d'implantation de l'émetteur;"
        "Longitude;Latitude;PAR de l'émetteur (dBW);Hauteur de l'antenne;Altitude;"
        + ";".join(f"ANGLE_{azimuth:03d}" for azimuth in range(0, 360, 10))
        + "\nMux;8A;195,936;Île;46N3000;001W1500;40,000;66;530;0"
        + ";-1,5" * 35
    )
    listed = read_transmitters(write(tmp_path, text, "cp1252"))
    (t,) = listed.transmitters
    assert (t.name, t.lon, t.lat, t.erp_kw, t.frequency_mhz) == ("Île", -1.25, 46.5, 10, 195.936)
    assert t.attenuations_db == (0,) + (1.5,) * 35
    assert all(word in " ".join(listed.warnings) for word in ("swapped", "negative"))


def test_fcc(tmp_path):
    path = write(
        tmp_path,
        "channel,service,lat,lon,fac_callsign,haat,da,erp,rcamsl\n"
        "30,DT,374500,1223000,KAAA,511.7,DA,1000,542.6\n"
        "7,CA,400000,901500,KBBB,0,ND,15,422\n"
        "9,DD,400000,901500,KCCC,,,,\n",
    )
    listed = read_transmitters(path)
    a, b = listed.transmitters
    assert (a.frequency_mhz, a.network) == (569, "KAAA")
    # At San Francisco, NAD27 is 93 m from WGS 84, mostly to the west.
    assert Geod(ellps="WGS84").inv(-122.5, 37.75, a.lon, a.lat)[::2] == pytest.approx(
        (-93, 93), abs=6
    )
    a_unmoved, b_unmoved = read_transmitters(path, crs="EPSG:4326")
    assert (a_unmoved.lon, a_unmoved.lat, b_unmoved.lon) == (-122.5, 37.75, -90.25)
    assert (a.height_amsl_m, a.effective_height_m, a.system) == (542.6, 511.7, "ATSC")
    assert (b.effective_height_m, b.system) == (None, "M/NTSC")
    assert "row 4 (KCCC)" in listed.warnings[0]
    assert read_transmitters(path, where={"haat": {"not": 0}}).transmitters == (a,)
    unmapped = read_transmitters(
        path, columns={"effective_height_m": ""}, where={"network": "KAAA"}
    )
    assert [t.effective_height_m for t in unmapped.transmitters] == [None]
    assert read_transmitters(path, defaults={"system": "ATSC"}).transmitters[1].system == "ATSC"


def test_the_fcc_s_island_stations_are_not_moved(tmp_path):
    text = "channel,lat,lon,fac_callsign,haat,erp,rcamsl\n30,211500,1574500,KAAA,50,1,99\n"
    (station,) = read_transmitters(write(tmp_path, text))
    assert (station.lon, station.lat) == (-157.75, 21.25)


def test_tvstudy(tmp_path):
    text = (
        'tvstudy v1.3.2\nDatabase,"localhost"\nStations,,,,,,,,,,,,,Noise,,Terrain,,Antenna\n'
        "FacID,SrcKey,DTSKey,Site,Call,Ch,Lat,Lon,RCAMSL,HAAT,ERP,Rot,Tilt,Area,Pop,Area,Pop,"
        + ",".join(map(str, range(0, 360, 10)))
        + f",,Az,FV\n1,1,,0,KAAA,22,40.5,123.5,935,550,45,296,1,9,9,9,9,1{',0.1' * 35},,56,0.2\n"
        "2,7,7,0,KBBB,32,38.5,122.5,,,,,,9,9,9,9\n"
        "2,8,7,0,,32,38.5,122.5,1369,950,148,,0\n"
        "2,9,7,1,,,38.6,122.6,1346,0,50,,2\n"
    )
    listed = read_transmitters(write(tmp_path, text))
    found = [(t.name, t.network, t.lon, t.frequency_mhz, t.effective_height_m) for t in listed]
    assert found == [("KAAA", "KAAA", -123.5, 521, 550), ("KBBB", "KBBB", -122.6, 581, None)]
    first = listed[0]
    assert (first.height_amsl_m, first.erp_kw, first.azimuth_deg, first.system) == (
        935,
        45,
        296,
        "ATSC",
    )
    assert first.attenuations_db == pytest.approx([0] + [20] * 35)
    assert "numbered sites: row 6; row 7" in listed.warnings[0]
    assert "(Az, FV) are not used" in " ".join(listed.warnings)


def test_ised(tmp_path):
    text = (
        "CALL_SIGN,BANNER,CHANNEL,LATITUDE,LONGITUDE,ERPVPK,RAD_CENTER,EHAATT,ANT_MODE\n"
        "CAAA-DT,OP,21,453000,733600,436000,327,298,D\n"
    )
    listed = read_transmitters(write(tmp_path, text), where={"BANNER": "OP"})
    (t,) = listed
    assert (t.lon, t.lat, t.erp_kw, t.height_amsl_m, t.frequency_mhz) == (
        -73.6,
        45.5,
        436,
        327,
        515,
    )
    assert "unverified" in listed.warnings[0] and "directional" in listed.warnings[1]


def test_the_real_tvstudy_table_loads_and_agrees_with_the_baseline_s_positions():
    baseline = real("us_*.csv")
    listed = read_transmitters(REAL.parent / "fcc" / "parameters.csv")
    assert len(listed) == 117  # 116 stations, one of them with two sites
    places = {t.name: (t.lon, t.lat) for t in listed}
    for crs, low_m, high_m in ((None, 0, 5), ("EPSG:4326", 80, 110)):
        others = [t for t in read_transmitters(baseline, crs=crs) if t.name in places]
        apart_m = [Geod(ellps="WGS84").inv(t.lon, t.lat, *places[t.name])[2] for t in others]
        assert low_m < statistics.median(apart_m) < high_m


# Counted with the csv module: rows that have a power above zero.
@pytest.mark.parametrize(
    ("pattern", "count"), [("Tx*DAB.csv", 1210), ("sites-DAB*.csv", 189), ("us_*.csv", 2270)]
)
def test_real_lists_load_unchanged(pattern, count):
    assert len(read_transmitters(real(pattern)).transmitters) == count


def test_real_ofcom_positions_agree_with_its_irish_grid():
    path = real("700*.csv")
    transmitters = read_transmitters(path).transmitters
    assert len(transmitters) == 3 * 1158 + 92 + 91 + 91
    sites = {transmitter.name: transmitter for transmitter in transmitters}
    rows = [r for r in csv.DictReader(path.read_text("utf-8-sig").splitlines()) if r["IrishGRX"]]
    irish = Transformer.from_crs(29903, 4326, always_xy=True)
    for row in rows:
        site, place = (
            sites[row["Site Name"].strip()],
            irish.transform(row["IrishGRX"], row["IrishGRY"]),
        )
        # The Irish references are given to 100 m.
        assert Geod(ellps="WGS84").inv(site.lon, site.lat, *map(float, place))[2] < 250
    assert len(rows) == 46
