"""Reads TOML as people type it."""

import re
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from fieldcast.study.reading.files import decode, read_bytes
from fieldcast_base.errors import raise_problems
from fieldcast_base.text import printable, shown

MAX_STUDY_BYTES = 5_000_000

_STRING = re.compile(r'"[^"\n]{0,1000}"')
_NO_ESCAPE = re.compile(r'\\(?![btnfr"]|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})|\\"$')
_BARE_VALUE = re.compile(r"""\s*([\w.]+)\s*=\s*([^\s"'\[{#][^'#]*)(#.*)?""")
_TABLE = re.compile(r"^[ \t]*\[\[?([\w.]+)\]", re.MULTILINE)
_TYPOGRAPHY = str.maketrans(
    {"\u201c": '"', "\u201d": '"', "\u201e": '"', "\u2018": "'", "\u2019": "'"}
    | {"\u00a0": " ", "\u2212": "-", "\u2013": "-", "\u200b": ""}
)


class Toml(NamedTuple):
    values: dict[str, Any]
    warnings: list[str]
    problems: list[str]  # lines that are not TOML, but whose value could be taken as text
    guessed_keys: list[str]  # theirs, such as "service.code_rate"


def read_toml(path: Path) -> Toml:
    """Read a file, going on past a value that only lacks its quotes."""
    name = printable(path.name)
    text, guessed = decode(read_bytes(path, MAX_STUDY_BYTES), name)
    warnings = [f"{name}: not UTF-8, so Windows-1252 was guessed"] * guessed
    typed, lines = text.split("\n"), text.split("\n")
    problems: dict[int, str] = {}
    keys: list[str] = []
    for _ in range(50):
        try:
            return Toml(tomllib.loads("\n".join(lines)), warnings, list(problems.values()), keys)
        except (ValueError, RecursionError) as error:
            reason, _, place = str(error).partition(" (at ")
        found = re.match(r"line (\d+)", place)
        index = int(found[1]) - 1 if found else len("\n".join(lines).rstrip().split("\n")) - 1
        line = typed[index].strip()
        problem = f"{name}, line {index + 1}: {shown(line)} is not TOML ({reason}){_hint(line)}"
        # Only a line that TOML refuses is repaired, so a valid file is never changed.
        repaired = _STRING.sub(_forward_slashes, lines[index].translate(_TYPOGRAPHY))
        if repaired == lines[index]:
            if not (bare := _BARE_VALUE.fullmatch(repaired)):
                break
            problems[index], repaired = problem, f"{bare[1]} = '{bare[2].strip()}'"
            tables = _TABLE.findall("\n".join(lines[:index]))
            keys.append(".".join([*tables[-1:], bare[1]]))
        lines[index] = repaired
    raise_problems(({index: problem} | problems)[i] for i in sorted({index, *problems}))


def _forward_slashes(string: re.Match[str]) -> str:
    """Repair a Windows path in double quotes, where TOML takes a backslash for an escape."""
    is_path = _NO_ESCAPE.search(string[0].replace("\\\\", ""))
    return string[0].replace("\\", "/") if is_path else string[0]


def _hint(line: str) -> str:
    if re.search(r"=\s*-?\d+,\d", line):
        return "; write decimals with a point, and no thousands separator"
    if re.search(r"=\s*(True|False|TRUE|FALSE)\b", line):
        return "; write true or false in lower case"
    if re.search(r"=\s*[^\s\"'\[{]", line):
        return "; text goes in double quotes, and a number has no unit"
    return ""
