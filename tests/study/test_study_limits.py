"""A study file that is too deep or too long is refused before it is parsed."""

import tomllib

import pytest

from fieldcast.study import load_study
from fieldcast_base.errors import InputError

SITE = "name = 'A', lon = 5.5, lat = 44.5, height_m = 30.0, erp_kw = 1.5, frequency_mhz = 554.0"
PAST_A_LIMIT = {
    "dotted key": ("a." * 20_000 + "a = 1", "nested too deeply"),
    "quoted key": ('"a" . ' * 2000 + "a = 1", "nested too deeply"),
    "header": ("[" + "a." * 2000 + "a]", "nested too deeply"),
    "arrays": ("a = " + "[\n" * 5000, "nested too deeply"),
    "inline tables": ("a = " + "{a = " * 5000, "nested too deeply"),
    "keys": ("".join(f"k{n} = [1]\n" for n in range(3000)), "too many keys"),
    "inline keys": ("a = {" + "".join(f"k{n} = 1," for n in range(3000)), "too many keys"),
    "tables": ("".join(f"[k{n}]\n" for n in range(3000)), "too many tables"),
    "items": ("a = [" + "1," * 10_001, "the limit is 10,000 items"),
    "transmitters": ("transmitters = [" + "1," * 100_001, "the limit is 100,000 items"),
    "text": (f"name = '{'a' * 10_000}'", "10,000 characters"),
    "number": ("a = " + "1" * 10_000, "10,000 characters"),
}


@pytest.mark.parametrize("name", PAST_A_LIMIT)
def test_a_file_past_a_limit_is_not_parsed(tmp_path, monkeypatch, name):
    text, message = PAST_A_LIMIT[name]
    (tmp_path / "a.toml").write_text(text)
    monkeypatch.delattr(tomllib, "loads")
    with pytest.raises(InputError, match=rf"a.toml, line \d+: .*{message}"):
        load_study(tmp_path / "a.toml")


def test_strings_comments_and_many_transmitters_are_within_the_limits(tmp_path):
    marks = "[{.=" * 50
    text = f'# {marks}\nname = """{marks}\n"\\"{marks}"""\nservice.system = "DVB-T"\n'
    (tmp_path / "a.toml").write_text(text + "transmitters = [" + f"{{{SITE}}},\n" * 400 + "]")
    assert len(load_study(tmp_path / "a.toml").transmitters) == 400
    table = "[[transmitters]]\n" + SITE.replace(", ", "\n") + "\n"
    (tmp_path / "a.toml").write_text(text + table * 400)
    assert len(load_study(tmp_path / "a.toml").transmitters) == 400


def test_a_long_file_is_parsed_again_only_a_few_times(tmp_path, monkeypatch):
    calls, loads = [], tomllib.loads
    monkeypatch.setattr(tomllib, "loads", lambda text: calls.append(1) or loads(text))
    (tmp_path / "a.toml").write_text("".join(f"z{n} = abc\n" for n in range(50)) + "#" * 3_000_000)
    with pytest.raises(InputError, match="line 1: 'z0 = abc' is not TOML"):
        load_study(tmp_path / "a.toml")
    assert len(calls) == 2
