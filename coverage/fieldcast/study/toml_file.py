"""Reads TOML as people type it, and prepares its values for the typed models."""

import re
import tomllib
import typing
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel

from fieldcast.criteria.checked import within
from fieldcast.study.reading.files import decode, read_bytes, typed_path
from fieldcast.study.toml_limits import check_limits
from fieldcast_base.errors import Problem, raise_problems
from fieldcast_base.text import printable, shown, spelled_as

MAX_STUDY_BYTES = 5_000_000
DOWNLOADED_DEMS = ("copernicus-90", "copernicus-30")

_STRING = re.compile(r'"[^"\n]{0,1000}"')
_NO_ESCAPE = re.compile(r'\\(?![btnfr"]|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})|\\"$')
_BARE_VALUE = re.compile(r"""\s*([\w.]+)\s*=\s*([^\s"'\[{#][^'#]*)(#.*)?""")
_TABLE = re.compile(r"^[ \t]*\[\[?([\w.]+)\]", re.MULTILINE)
_TYPOGRAPHY = str.maketrans(
    {"\u201c": '"', "\u201d": '"', "\u201e": '"', "\u2018": "'", "\u2019": "'"}
    | {"\u00a0": " ", "\u2212": "-", "\u2013": "-", "\u200b": ""}
)


class Toml(NamedTuple):
    """The values of a TOML file, and what was wrong with it."""

    values: dict[str, Any]
    warnings: list[str]
    problems: list[Problem]  # lines that are not TOML, but whose value could be taken as text
    guessed_keys: list[str]  # theirs, such as "service.code_rate"


def read_toml(path: Path) -> Toml:
    """Read a file, going on past a value that only lacks its quotes."""
    name = printable(path.name)
    decoded = decode(read_bytes(path, MAX_STUDY_BYTES), name)
    text = decoded.text
    warnings = [f"{name}: not UTF-8, so Windows-1252 was guessed"] * decoded.guessed
    typed, lines = text.split("\n"), text.split("\n")
    problems: dict[int, Problem] = {}
    keys: list[str] = []
    # Each repair means parsing again, so a long file gets fewer.
    for _ in range(min(50, 1 + MAX_STUDY_BYTES // (len(text) + 1))):
        check_limits("\n".join(lines), name)
        try:
            return Toml(tomllib.loads("\n".join(lines)), warnings, list(problems.values()), keys)
        except (ValueError, RecursionError) as error:
            reason, _, place = str(error).partition(" (at ")
        found = re.match(r"line (\d+)", place)
        index = int(found[1]) - 1 if found else len("\n".join(lines).rstrip().split("\n")) - 1
        line = typed[index].strip()
        reason = f"{shown(line)} is not TOML ({reason}){_hint(line)}"
        problem = Problem(reason, file=name, subject=f"line {index + 1}", value=line)
        # Only a line that TOML refuses is repaired, so a valid file is never changed.
        repaired = _STRING.sub(_forward_slashes, lines[index].translate(_TYPOGRAPHY))
        if repaired == lines[index]:
            if not (bare := _BARE_VALUE.fullmatch(repaired)):
                break
            repaired = f"{bare[1]} = '{bare[2].strip()}'"
            tables = _TABLE.findall("\n".join(lines[:index]))
            keys.append(".".join([*tables[-1:], bare[1]]))
            problems[index] = problem.at(key=keys[-1])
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


def prepare(
    values: Any, model: type[BaseModel], folder: Path, problems: list[Problem], prefix: str = ""
) -> Any:
    """Make paths absolute and lone values lists, in a table and in all the tables within it."""
    if not isinstance(values, dict):
        return values
    prepared = dict(values)
    for key, value in values.items():
        if key not in model.model_fields:
            continue
        types = list(within(model.model_fields[key].annotation))
        if inner := next((t for t in types if hasattr(t, "model_fields")), None):
            prepared[key] = _each(value, prepare, inner, folder, problems, f"{prefix}{key}.")
            continue
        is_list = any(typing.get_args(t)[-1:] == (...,) for t in types)
        if is_list and isinstance(value, str | int | float):
            value = [value]
        items = value if isinstance(value, list) else [value]
        refusal = ""
        if bool not in types and any(isinstance(item, bool) for item in items):
            # Pydantic would take true for 1.
            refusal = f"{shown(value).lower()}; that is not allowed here"
            del prepared[key]
        elif float in types and any(_is_grouped(item) for item in items):
            refusal = f"{shown(value)}; write a number without quotes"
            del prepared[key]
        elif Path in types:
            keywords = [t for t in types if isinstance(t, str)]
            keywords += DOWNLOADED_DEMS if key == "dem" else ()
            if any(isinstance(item, str) and not item.strip() for item in items):
                refusal = "empty; give a file, or leave the key out"
            prepared[key] = _each(value, _path, keywords, folder)
        else:
            prepared[key] = value
        if refusal:
            problems.append(Problem(f"{prefix}{key} is {refusal}", key=prefix + key, value=value))
    return prepared


def _each(value: Any, function: Any, *arguments: Any) -> Any:
    if isinstance(value, list):
        return [function(item, *arguments) for item in value]
    return function(value, *arguments)


def _is_grouped(value: Any) -> bool:
    return isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", value) is not None


def _path(value: Any, keywords: list[str], folder: Path) -> Any:
    if not isinstance(value, str):
        return value
    word = spelled_as(value, keywords)
    return word if word in keywords else typed_path(value, folder)
