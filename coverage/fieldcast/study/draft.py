"""Reads a study file to its end, keeping what is sound, so that all its problems show at once."""

import difflib
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from fieldcast.criteria import Service
from fieldcast.criteria.checked import CheckedModel, describe
from fieldcast.criteria.resolved import resolve
from fieldcast.study.channels import canonical_plan
from fieldcast.study.completion import Completion
from fieldcast.study.gathering import read_lists, with_lists
from fieldcast.study.reading.problems import collecting
from fieldcast.study.reading.toml_file import read_toml
from fieldcast.study.reading.toml_values import prepare
from fieldcast.study.study import FORMAT_VERSION, SETTINGS, Study
from fieldcast.study.transmitter import Transmitter
from fieldcast_base.errors import InputError, suggestion
from fieldcast_base.text import printable, shown

_TYPES: dict[str, Any] = {name: Study.model_fields[name].annotation for name in SETTINGS}
_TABLES = {name: kind for name, kind in _TYPES.items() if hasattr(kind, "model_fields")}


class Draft:
    """A study file, with whatever is wrong in it.

    Attributes
    ----------
    problems
        One line for each.
    doubtful
        The keys, such as "grid.crs", whose values were left out or guessed.
    tables, transmitters
        The sound keys, and the rows that could be read.
    study
        Made of the sound parts, if they are enough. With problems, it serves only to find more.
    """

    def __init__(self, source: Study | str | Path) -> None:
        self.problems: list[str] = []
        self.doubtful: set[str] = set()
        self.tables: dict[str, Any] = {}
        self.transmitters: list[Transmitter] = []
        self.study: Study | None = None
        if isinstance(source, Study):
            self._take(source)
        else:
            self._read(Path(source).absolute())

    def _take(self, study: Study) -> None:
        self.study, self.transmitters = study, list(study.transmitters)
        self.tables = {table: getattr(study, table) for table in _TABLES}

    def _read(self, path: Path) -> None:
        name, toml = printable(path.name), read_toml(path)
        _refuse_later_format(toml.values.get("format_version"), name)
        self.doubtful.update(toml.guessed_keys)
        values = self._as_meant(toml.values)
        given = values.pop("transmitters", None)
        if not given:
            self.problems.append(
                'transmitters is missing; put transmitters = "list.csv" above the first [table]'
            )
        lists = read_lists(given or [], path.parent, name)
        data = {"name": path.stem, "path": path, "input_files": [path], "warnings": toml.warnings}
        data = with_lists(data | self._prepared(values, path.parent), lists)
        if not (toml.problems or self.problems or lists.problems):
            try:
                return self._take(Study.model_validate(data))
            except ValidationError:
                pass  # pydantic stops at the first stage that fails, so look at each part in turn
        self._check_top_level(data)
        for table in _TABLES:
            self._keep_sound_keys(table, data.get(table, {}))
        done = Completion(self.tables.get("service"))
        done.add([] if lists.is_full else lists.transmitters)
        self.transmitters = done.transmitters
        if lists.problems or done.problems:  # the wanted rows may be among those lost
            self.doubtful.add("service.network")
        own = [f"{name}: {problem}" for problem in self.problems]
        self.problems = [*toml.problems, *own, *lists.problems, *self.unexplained(done.problems)]
        if done.usable and "service" in self.tables:
            self.study = Study.model_construct(transmitters=tuple(done.usable), **self.tables)

    def unexplained(self, problems: Iterable[str]) -> list[str]:
        """Drop the problems that name a doubtful key: they may only follow from leaving it out."""
        return [p for p in problems if self.doubtful.isdisjoint(re.findall(r"\w+\.\w+", p))]

    def _as_meant(self, values: dict[str, Any]) -> dict[str, Any]:
        """Report each unknown key, and go on with the key that it was most likely meant for."""
        strays = [("", key, values.pop(key)) for key in list(values) if key not in SETTINGS]
        for stray in strays:
            self._place(values, *stray)
        for table, model in _TABLES.items():
            if isinstance(keys := values.get(table), dict):
                for key in [key for key in keys if key not in model.model_fields]:
                    self._place(values, table, key, keys.pop(key))
        return values

    def _place(self, values: dict[str, Any], table: str, key: str, value: Any) -> None:
        homes = [name for name, model in _TABLES.items() if key in model.model_fields]
        typed = shown(f"{table}.{key}" if table else key)
        if homes:
            self.problems.append(f"{typed} belongs under [{homes[0]}]")
            table = homes[0]
        elif key in SETTINGS and key not in _TABLES:
            self.problems.append(f"{typed} belongs above the first [table]")
            table = ""
        else:
            known = list(_TABLES[table].model_fields if table else SETTINGS)
            self.problems.append(f"{typed} is not a known key; {suggestion(key, known)}")
            nearest = difflib.get_close_matches(key.lower(), known, n=1)
            if not nearest:
                return
            key = nearest[0]
        keys = values.setdefault(table, {}) if table else values
        if isinstance(keys, dict) and key not in keys:
            keys[key] = value
            self.doubtful.add(f"{table}.{key}" if table else key)

    def _prepared(self, values: dict[str, Any], folder: Path) -> dict[str, Any]:
        prepared: dict[str, Any] = prepare(values, Study, folder, self.problems)
        for table in _TABLES:
            if isinstance(values.get(table), dict):
                self.doubtful.update(f"{table}.{k}" for k in values[table] - prepared[table].keys())
        return prepared

    def _check_top_level(self, data: dict[str, Any]) -> None:
        try:
            Study.model_validate(
                {key: data[key] for key in data.keys() & {"name", "format_version"}}
            )
        except ValidationError as error:
            lines = map(str, describe(error, Study))
            self.problems += [line for line in lines if not line.endswith(" is missing")]

    def _keep_sound_keys(self, table: str, given: Any) -> None:
        model = _TABLES[table]
        if isinstance(given, CheckedModel):
            given = {key: value for key, value in given if key in given.model_fields_set}
        if not isinstance(given, dict):
            self.problems.append(f"{table} is {shown(given)}; allowed: a table, headed [{table}]")
            self.doubtful.update(f"{table}.{key}" for key in model.model_fields)
            given = {}
        try:
            sound = model.model_validate(given)
        except ValidationError as error:
            self.problems += self.unexplained(map(str, describe(error, model, table)))
            bad = {item["loc"][0] for item in error.errors()}
            self.doubtful.update(f"{table}.{key}" for key in bad)
            if model is Service and "system" in bad:
                return
            sound = model(**{key: value for key, value in given.items() if key not in bad})
        sound = self._without_absent_files(table, sound)
        if sound := self._resolvable(sound) if model is Service else sound:
            self.tables[table] = sound

    def _without_absent_files(self, table: str, sound: CheckedModel) -> CheckedModel:
        kept = {}
        for key, value in sound:
            items = value if isinstance(value, tuple) else (value,)
            if absent := [item for item in items if _is_absent(item)]:
                lines = (f"{table}.{key}: no such file: {printable(str(path))}" for path in absent)
                self.problems += lines
                self.doubtful.add(f"{table}.{key}")
                rest = tuple(item for item in items if item not in absent)
                kept[key] = rest or type(sound).model_fields[key].default
        return sound.replace(**kept)

    def _resolvable(self, service: Any) -> Service | None:
        """Return the service without the values that its system refuses, if that is enough."""
        refused: list[str] = []
        with collecting(refused, "service."):
            canonical_plan(service.channel_plan or "europe")
        with collecting(refused):
            resolve(service)
        self.problems += self.unexplained(refused)
        keys = {match[1] for line in refused if (match := re.match(r"service\.(\w+) is", line))}
        self.doubtful.update(f"service.{key}" for key in keys)
        try:
            sound: Service = service.replace(**dict.fromkeys(keys))
            resolve(sound)
        except InputError:
            return None
        return sound


def _refuse_later_format(version: Any, name: str) -> None:
    # Its other keys cannot be judged, so nothing is said of them.
    if re.fullmatch(r"\d{1,9}(\.\d{1,9})?", str(version)) and float(version) > FORMAT_VERSION:
        raise InputError(
            f"{name}: format_version is {version}, but this fieldcast reads up to "
            f"{FORMAT_VERSION}; upgrade it with: pip install --upgrade fieldcast"
        )


def _is_absent(value: Any) -> bool:
    if not isinstance(value, Path) or set("*?[") & set(str(value)):
        return False
    return value.is_absolute() and not os.path.lexists(value)
