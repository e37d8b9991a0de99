"""The protection levels of DAB+."""

import pytest

from fieldcast import InputError
from fieldcast.criteria import Service, minimum_field, resolve
from worlds import away, predict, site, study


def dab(**keys):
    return Service(system="DAB+", **keys)


@pytest.mark.parametrize(
    ("reception", "fields_dbuvm"),
    [  # Deutsches DRM-Forum, for 1A, 2A and 3A; its receiver differs, so only the steps compare
        ("mobile", (54.0, 56.3, 58.8)),
        ("portable-indoor", (60.1, 62.4, 64.9)),
        ("handheld-outdoor", (64.0, 66.3, 68.8)),
    ],
)
def test_the_minimum_field_follows_the_level(reception, fields_dbuvm):
    usual_dbuvm = minimum_field(dab(reception=reception), 200).e_med_dbuvm
    for level, field_dbuvm in zip(("EEP 1A", "eep-2a", "3-A"), fields_dbuvm, strict=True):
        found = minimum_field(dab(reception=reception, protection_level=level), 200)
        assert found.e_med_dbuvm - usual_dbuvm == pytest.approx(field_dbuvm - fields_dbuvm[2])


@pytest.mark.parametrize(
    ("level", "code_rate", "cn_db", "status"),
    [
        ("1A", 1 / 4, 15 - 4.8, "second-hand"),
        ("2A", 3 / 8, 15 - 2.5, "second-hand"),
        ("3A", 1 / 2, 15, "second-hand"),
        ("4A", 3 / 4, 15 + 17.3 - 11.8, "unverified"),
        ("1B", 4 / 9, 15 - 2.5 * (1 / 2 - 4 / 9) * 8, "assumption"),
        ("2B", 4 / 7, 15 + 5.5 * (4 / 7 - 1 / 2) * 4, "unverified"),
        ("3B", 4 / 6, 15 + 5.5 * (4 / 6 - 1 / 2) * 4, "unverified"),
        ("4B", 4 / 5, 15 + 5.5 * (4 / 5 - 1 / 2) * 4, "unverified"),
    ],
)
def test_each_level_has_its_rate_cn_and_ratios(level, code_rate, cn_db, status):
    criteria, usual = resolve(dab(protection_level=level)), resolve(dab())
    assert criteria.values["bit_rate_mbps"].number == pytest.approx(2.304 * code_rate, abs=5e-4)
    assert criteria.cn_db == pytest.approx(cn_db, abs=0.05)
    assert criteria.values["cn_db"].status == status
    assert criteria.receiver(200).terms["min_field_dbuvm"].status == status
    for system, mhz in ((None, 200), (None, 201.712), (None, 203.424), ("DVB-T2", 201)):
        ours, theirs = (each.protection(200, system, mhz) for each in (criteria, usual))
        assert ours.ratio_db - theirs.ratio_db == pytest.approx(criteria.cn_db - 15)
        assert level == "3A" or ours.status in ("assumption", "unverified")


def test_a_run_names_the_doubts_of_an_unverified_level_once():
    others = [
        site(f"B{n}", away(50, n), network="B", frequency_mhz=200 + n * 1.712) for n in (0, 1)
    ]
    listed = [site(network="A", frequency_mhz=200), *others]
    _, warnings = predict(study(listed, system="DAB+", network="A", protection_level="4A"))
    (doubts,) = [line for line in warnings.splitlines() if "unverified" in line]
    assert "service.cn_db" in doubts
    assert doubts.count("ratios against T-DAB") == 1


def test_a_cn_of_ones_own_replaces_the_levels():
    fields = [minimum_field(dab(protection_level=level, cn_db=12), 200) for level in ("1A", "4A")]
    assert [found.e_med_dbuvm for found in fields] == pytest.approx([60 - 3] * 2, abs=0.05)
    assert {found.status for found in fields} == {"second-hand"}


@pytest.mark.parametrize(
    ("service", "message"),
    [
        (dab(protection_level="5A"), "1A, 2A, 3A, 4A, 1B, 2B, 3B, 4B"),
        (dab(protection_level="1A", code_rate="1/2"), "1/4 .for T-DAB, protection_level 1A"),
        (Service(system="DVB-T", protection_level="3A"), "DVB-T has no such setting"),
    ],
)
def test_what_a_level_cannot_be(service, message):
    with pytest.raises(InputError, match=message):
        resolve(service)
