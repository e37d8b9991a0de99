"""ITU notices, read and written."""

from pathlib import Path

import pytest

from fieldcast.study import Transmitter, read_transmitters, write_notices
from fieldcast_base.errors import InputError

EXAMPLE = Path(__file__).parents[3] / "shared" / "supplement" / "example-gt1.txt"
KEYS = {"t_notice_type": "GT1", "t_site_name": "Crête", "t_long": "-0001530", "t_lat": "+465230"}
KEYS |= {"t_freq_assgn": 650, "t_polar": "H", "t_erp_h_dbw": "40.0", "t_hgt_agl": 80}


def section(name, key, values):
    lines = [f"{key}@azm{10 * index:03d}={value}" for index, value in enumerate(values)]
    return "\n".join([f"<{name}>", *lines, f"</{name}>\n"])


def notice(sections="", **keys):
    lines = "".join(f"{key} = {value}\n" for key, value in (KEYS | keys).items())
    return f"<NOTICE>\n{lines}{sections}</NOTICE>\n"


@pytest.fixture
def read(tmp_path):
    def read(*notices, count=None):
        text = "Dear Bureau\n<HEAD>\nt_adm=F\nt_char_set=ISO-8859-1\n</HEAD>\n" + "".join(notices)
        text += f"<TAIL>\nt_num_notices={count or len(notices)}\n</TAIL>\n"
        (tmp_path / "in.txt").write_bytes(text.encode("latin-1"))
        return read_transmitters(tmp_path / "in.txt")

    return read


def test_a_notice_with_heights_and_attenuations(read):
    sections = section("ANT_HGT", "t_eff_hgt", range(-5, 31))
    sections += section("ANT_DIAGR_H", "t_attn", range(36))
    (t,) = read(notice(sections, t_offset=-125, t_sys_var="F2", t_sfn_id="S1")).transmitters
    assert (t.lon, t.lat) == pytest.approx((-(15 / 60 + 30 / 3600), 46.875))
    assert (t.name, t.erp_kw, t.frequency_mhz, t.bandwidth_mhz) == ("Crête", 10, 649.875, 7)
    assert (t.network, t.sfn, t.system) == ("S1", "S1", "DVB-T")
    assert (t.effective_heights_m, t.attenuations_db) == (tuple(range(-5, 31)), tuple(range(36)))


def test_mixed_polarization_adds_the_powers(read):
    sections = section("ANT_DIAGR_V", "t_attn", [0] + [10] * 35)
    (t,) = read(notice(sections, t_polar="M", t_erp_v_dbw=40)).transmitters
    assert t.erp_kw == 20
    assert t.attenuations_db[:2] == pytest.approx((0, 2.596373))  # 10 log(20 / 11)


def test_types_and_actions(read):
    listed = read(
        notice(t_notice_type="GS1", t_freq_assgn=225.648),
        notice(t_notice_type="G02", t_tran_sys="G", t_color="P"),
        notice(t_notice_type="T02", t_tran_sys="L", t_color="S", t_freq_assgn=474),
        notice(t_notice_type="GT2"),
        notice(t_action="SUPPRESS"),
    )
    assert [t.system for t in listed.transmitters] == ["T-DAB", "G/PAL", "L/SECAM"]
    assert listed.transmitters[0].frequency_mhz == 225.648
    assert "GT2" in listed.warnings[0] and "SUPPRESS" in listed.warnings[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (notice(t_lat="46.875"), r"line 6 \(Crête\): t_lat is '46.875'; allowed: ±DDMMSS"),
        (notice(t_polar="V"), "t_erp_v_dbw is missing"),
        (notice("t_hgt_agl = 8\n"), "given twice"),
        (notice(section("ANT_HGT", "t_eff_hgt", range(35))), "azm350 is missing"),
        (notice("<ANT_HGT>\n"), "<ANT_HGT> is not closed"),
        (notice() * 2, "t_num_notices is 1"),
    ],
)
def test_bad_notices(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_writing_back_keeps_every_key(read, tmp_path):
    sections = section("ANT_DIAGR_V", "t_attn", range(36)) + "<COORD>\nt_adm=D\nt_adm=I\n</COORD>\n"
    before = read(notice(sections, t_polar="M", t_erp_v_dbw=33, t_ctry="F")).transmitters
    write_notices(before, tmp_path / "out.txt")
    lines = (tmp_path / "out.txt").read_text("latin-1").splitlines()
    expected = {"t_adm = F", "t_adm = D", "t_adm = I", "t_ctry = F", "t_long = -0001530"}
    assert expected | {"t_erp_v_dbw = 33", "t_attn@azm350 = 35"} <= set(lines)
    after = read_transmitters(tmp_path / "out.txt").transmitters
    assert after[0].model_dump() == before[0].model_dump()


def test_writing_an_own_list(tmp_path):
    site = {"lon": 7.9999999, "lat": -0.5, "height_m": 30, "erp_kw": 2, "frequency_mhz": 225.648}
    turned = {"attenuations_db": [0] + [9] * 35, "azimuth_deg": 90}
    sites = [Transmitter(name="Łódź\n</NOTICE>", **site, **turned), Transmitter(name="B", **site)]
    write_notices(sites, path := tmp_path / "out.txt", system="DAB", administration="POL")
    expected = {"t_notice_type = GS1", "t_long = +0080000", "t_lat = -003000"}
    expected |= {"t_erp_h_dbw = 33.010", "t_attn@azm90 = 0", "t_attn@azm0 = 9"}
    assert expected <= set(path.read_text("utf-8").splitlines())
    first, second = read_transmitters(path).transmitters
    assert first.name == "Łódź </NOTICE>"
    assert first.sfn == second.sfn is not None
    with pytest.raises(InputError, match="DVB-T or DAB"):
        write_notices(sites, path, system="ATSC")


def test_the_worked_example():
    if not EXAMPLE.exists():
        pytest.skip("the example notice is not distributed with the project")
    (t,) = read_transmitters(EXAMPLE).transmitters
    assert (t.lon, t.lat, t.erp_kw) == pytest.approx((7.504167, 46.875, 10), abs=1e-6)
    assert (t.effective_heights_m[-1], t.attenuations_db[-1]) == (312, 7)
