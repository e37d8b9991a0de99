"""Loads a study file, and finds all its problems at once."""

import copy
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
from fieldcast.criteria.user_ratios import USER_RATIO_COLUMNS, USER_RATIO_REQUIRED, UserRatios
from fieldcast.study.channels import canonical_plan
from fieldcast.study.completion import Completion
from fieldcast.study.lists.reader import Lists
from fieldcast.study.reading.table import read_table
from fieldcast.study.services import name_of, naming_problems, service_problems
from fieldcast.study.small_tables import Column, TableFormat
from fieldcast.study.study import (
    FORMAT_VERSION,
    SETTINGS,
    Study,
    StudyWithoutSystem,
    one_service,
    read_lists,
    with_lists,
)
from fieldcast.study.toml_file import Toml, prepare, read_toml
from fieldcast.study.transmitter import Transmitter
from fieldcast_base.arguments import public_call
from fieldcast_base.errors import InputError, Problem, collecting, raise_problems, suggestion
from fieldcast_base.folders import AnyPath, as_path
from fieldcast_base.text import printable, shown

_TOP = {"name", "format_version"}
_TYPES: dict[str, Any] = {name: Study.model_fields[name].annotation for name in SETTINGS}
_TABLES = {name: kind for name, kind in _TYPES.items() if hasattr(kind, "model_fields")}


@public_call
def load_study(path: str | Path) -> Study:
    """Read a study file with its lists and patterns.

    Raises
    ------
    InputError
        With every problem that was found, one to a line.
    """
    return Draft(path).checked()


def as_study(study: Study | AnyPath, needs_system: bool = True, several: bool = False) -> Study:
    """Return a study that a caller gave, or read the file that they named.

    It may have several services only if the caller can handle `several`.
    """
    if not isinstance(study, Study):
        path = as_path("study", study, "a Study, or the path of a study file")
        study = Draft(path, needs_system).checked()
    return study if several else one_service(study)


def read_user_ratios(path: str | Path) -> UserRatios:
    """Return the rows of a table of protection ratios: a label, and the cells that are filled."""
    columns = {}
    for name, limits in USER_RATIO_COLUMNS.items():
        low, high, unit = limits or (None, 0, "")
        columns[name] = Column(low, high, unit.lower(), required=name in USER_RATIO_REQUIRED)
    layout = TableFormat(columns)
    # An ignored column would widen a ratio to cases that it was not meant for.
    rows = layout.rows(read_table(Path(path), layout.is_heading), [], strict=True)
    return [(row.pop("origin"), row) for row in rows]


class Draft:
    """A study file as far as it could be read: its valid parts, and its problems.

    Attributes
    ----------
    problems
        All that were found.
    doubtful
        The keys, such as "grid.crs", whose values were left out or guessed.
    tables, transmitters
        The valid keys, and the rows that could be read.
    study
        Made of the valid parts, if they are enough. With problems, it serves only to find more.
    services
        If a study with [[services]] has problems: the draft of each service alone, by name.
    """

    def __init__(self, source: Study | str | Path | None, needs_system: bool = True) -> None:
        self._needs_system, self._kind = needs_system, Study
        self.problems: list[Problem] = []
        self.doubtful: set[str] = set()
        self.tables: dict[str, Any] = {}
        self.transmitters: list[Transmitter] = []
        self.study: Study | None = None
        self.services: dict[str, Draft] = {}
        if isinstance(source, Study):
            self._take(source)
        elif source is not None:
            path = Path(source).absolute()
            self._read(path, read_toml(path))

    def checked(self) -> Study:
        """Return the study, or raise all its problems."""
        if self.problems or self.study is None:
            raise_problems(self.problems)
        return self.study

    def _take(self, study: Study) -> None:
        self.study, self.transmitters = study, list(study.transmitters)
        self.tables = {table: getattr(study, table) for table in _TABLES}

    def _read(self, path: Path, toml: Toml, lists: Lists | None = None) -> None:
        name = printable(path.name)
        _refuse_later_format(toml.values.get("format_version"), name)
        self.doubtful.update(toml.guessed_keys)
        values = self._correct_keys(copy.deepcopy(toml.values))
        service = None if values.get("services") else values.get("service", {})
        if not self._needs_system and isinstance(service, dict) and "system" not in service:
            self._kind = StudyWithoutSystem
        given = values.pop("transmitters", None)
        if not given:
            advice = 'put transmitters = "list.csv" above the first [table]'
            self._report("transmitters", f"transmitters is missing; {advice}")
        lists = lists or read_lists(given or [], path.parent, name)
        data = {"name": path.stem, "path": path, "input_files": [path], "warnings": toml.warnings}
        data = with_lists(data | self._prepared(values, path.parent), lists)
        if not (toml.problems or self.problems or lists.problems):
            try:
                return self._take(self._kind.model_validate(data))
            except ValidationError:
                pass  # pydantic stops at the first stage that fails, so look at each part in turn
        if values.get("services", []) != []:
            return self._read_each_service(path, toml, lists, values["services"])
        self._check_top_level(data)
        for table in _TABLES:
            self._keep_valid_keys(table, data.get(table, {}))
        done = Completion(self.tables.get("service"))
        done.add([] if lists.is_full else lists.transmitters)
        self.transmitters = done.transmitters
        if lists.problems or done.problems:  # the wanted rows may be among those lost
            self.doubtful.add("service.network")
        own = [problem.at(file=name) for problem in self.problems]
        self.problems = [*toml.problems, *own, *lists.problems, *self.unexplained(done.problems)]
        if done.usable and "service" in self.tables:
            self.study = Study.model_construct(transmitters=tuple(done.usable), **self.tables)

    def _read_each_service(self, path: Path, toml: Toml, lists: Lists, entries: Any) -> None:
        """Find the problems that each service would have in a study of its own."""
        misplaced = [problem for problem in self.problems if "services" not in toml.values]
        rest = {key: value for key, value in toml.values.items() if key != "services"}
        own = [*misplaced, *naming_problems(entries)]
        self.problems = [problem.at(file=printable(path.name)) for problem in own]
        if self.problems:
            return
        for entry in entries:
            service = rest.get("service", {})
            if isinstance(service, dict):
                service = service | {key: value for key, value in entry.items() if key != "name"}
            self.services[name_of(entry)] = draft = Draft(None)
            draft._read(path, toml._replace(values=rest | {"service": service}), lists)
        self.problems = service_problems({n: each.problems for n, each in self.services.items()})
        if not self.problems:  # so each fault is in a key of [service] that every service changes
            shared = self._prepared({"service": rest.get("service", {})}, path.parent)["service"]
            with collecting(self.problems):
                Service(**{"system": ""} | shared)
            self.problems = [problem.at(file=printable(path.name)) for problem in self.problems]

    def unexplained(self, problems: Iterable[Problem]) -> list[Problem]:
        """Drop the problems about a doubtful key: they may only follow from leaving it out."""
        return [problem for problem in problems if problem.key not in self.doubtful]

    def _report(self, key: str, reason: str) -> None:
        self.problems.append(Problem(reason, key=key))

    def _correct_keys(self, values: dict[str, Any]) -> dict[str, Any]:
        """Report each unknown key, and go on with the key that it was most likely meant for."""
        unknown = [("", key, values.pop(key)) for key in list(values) if key not in SETTINGS]
        for entry in unknown:
            self._move_key(values, *entry)
        for table, model in _TABLES.items():
            if isinstance(keys := values.get(table), dict):
                for key in [key for key in keys if key not in model.model_fields]:
                    self._move_key(values, table, key, keys.pop(key))
        return values

    def _move_key(self, values: dict[str, Any], table: str, key: str, value: Any) -> None:
        homes = [name for name, model in _TABLES.items() if key in model.model_fields]
        typed = f"{table}.{key}" if table else key
        if homes:
            self._report(typed, f"{shown(typed)} belongs under [{homes[0]}]")
            table = homes[0]
        elif key in SETTINGS and key not in _TABLES:
            self._report(typed, f"{shown(typed)} belongs above the first [table]")
            table = ""
        else:
            known = list(_TABLES[table].model_fields if table else SETTINGS)
            self._report(typed, f"{shown(typed)} is not a known key; {suggestion(key, known)}")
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
            Study.model_validate({key: data[key] for key in data.keys() & _TOP})
        except ValidationError as error:
            self.problems += [p for p in describe(error, Study) if p.key in _TOP]

    def _keep_valid_keys(self, table: str, given: Any) -> None:
        model: Any = self._kind.model_fields[table].annotation
        if isinstance(given, CheckedModel):
            given = {key: value for key, value in given if key in given.model_fields_set}
        if not isinstance(given, dict):
            allowed = f"a table, headed [{table}]"
            allowed += ". Several services are each headed [[services]]" * (table == "service")
            self.problems.append(Problem(key=table, value=given, allowed=allowed))
            self.doubtful.update(f"{table}.{key}" for key in model.model_fields)
            given = {}
        try:
            valid = model.model_validate(given)
        except ValidationError as error:
            self.problems += self.unexplained(describe(error, model, table))
            bad = {item["loc"][0] for item in error.errors()}
            self.doubtful.update(f"{table}.{key}" for key in bad)
            if model is Service and "system" in bad:
                return
            valid = model(**{key: value for key, value in given.items() if key not in bad})
        valid = self._without_absent_files(table, valid)
        if valid := self._resolvable(valid) if model is Service else valid:
            self.tables[table] = valid

    def _without_absent_files(self, table: str, valid: CheckedModel) -> CheckedModel:
        kept = {}
        for key, value in valid:
            items = value if isinstance(value, tuple) else (value,)
            if absent := [item for item in items if _is_absent(item)]:
                for path in map(str, absent):
                    reason = f"{table}.{key}: no such file: {printable(path)}"
                    self.problems.append(Problem(reason, key=f"{table}.{key}", value=path))
                self.doubtful.add(f"{table}.{key}")
                rest = tuple(item for item in items if not _is_absent(item))
                kept[key] = rest or type(valid).model_fields[key].default
        return valid.replace(**kept)

    def _resolvable(self, service: Any) -> Service | None:
        """Return the service without the values that its system refuses, if that is enough."""
        refused: list[Problem] = []
        with collecting(refused):
            canonical_plan(service.channel_plan or "europe", "service.channel_plan")
        with collecting(refused):
            resolve(service)
        self.problems += self.unexplained(refused)
        given = (problem.key or "" for problem in refused if problem.value is not None)
        keys = {key.removeprefix("service.") for key in given if key.startswith("service.")}
        self.doubtful.update(f"service.{key}" for key in keys)
        try:
            valid: Service = service.replace(**dict.fromkeys(keys))
            resolve(valid)
        except InputError:
            return None
        return valid


def _refuse_later_format(version: Any, name: str) -> None:
    # Its other keys cannot be judged, so nothing is said of them.
    if re.fullmatch(r"\d{1,9}(\.\d{1,9})?", str(version)) and float(version) > FORMAT_VERSION:
        reason = (
            f"format_version is {version}, but this fieldcast reads up to {FORMAT_VERSION}; "
            "upgrade it with: pip install --upgrade fieldcast"
        )
        raise InputError(Problem(reason, file=name, key="format_version", value=version))


def _is_absent(value: Any) -> bool:
    if not isinstance(value, Path) or set("*?[") & set(str(value)):
        return False
    return value.is_absolute() and not os.path.lexists(value)
