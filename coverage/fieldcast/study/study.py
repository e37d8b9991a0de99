"""A study: the transmitters, and every setting of a prediction."""

import difflib
from collections.abc import Iterable, Iterator, Mapping
from numbers import Integral
from pathlib import Path
from typing import Any, Self

from pydantic import Field, PrivateAttr, ValidationError, model_validator

from fieldcast.criteria import Service
from fieldcast.criteria.checked import CheckedModel, describe
from fieldcast.study.channels import canonical_plan
from fieldcast.study.completion import Completion
from fieldcast.study.lists.options import FILE_KEYS, ListFile
from fieldcast.study.lists.reader import Lists
from fieldcast.study.reading.files import MAX_TRANSMITTERS, typed_path
from fieldcast.study.reading.sheet import to_cell
from fieldcast.study.reading.table import FRAME_NAME, is_frame
from fieldcast.study.services import (
    NamedService,
    checked_services,
    for_each_service,
    service_warnings,
    system_doubts,
)
from fieldcast.study.settings import Grid, Model, Output, Statistics, Terrain
from fieldcast.study.toml_file import prepare
from fieldcast.study.transmitter import Transmitter
from fieldcast.study.transmitter_list import TransmitterList
from fieldcast_base.arguments import public_call
from fieldcast_base.errors import InputError, Problem, check_range, collecting, raise_problems
from fieldcast_base.text import shown, some, spelled_as

FORMAT_VERSION = 1
_MOST_PROBLEMS = 1000  # no further list or table is read after these


class _TransmitterCount(int):
    """Stands for the transmitters in a study's repr."""

    def __repr__(self) -> str:
        return f"<{self:,} transmitter{'s' * (self != 1)}>"


class Study(CheckedModel):
    """Everything that a prediction needs. `load_study` reads one from a file.

    In code, `transmitters` takes file names, `ListFile`s, dicts and DataFrames too.
    """

    format_version: int = Field(
        default=FORMAT_VERSION, ge=1, le=FORMAT_VERSION, description="Of the study file's layout"
    )
    name: str = Field(
        default="Study", coerce_numbers_to_str=True, description="Title of the maps and the report"
    )
    transmitters: tuple[Transmitter, ...] = Field(
        min_length=1,
        max_length=MAX_TRANSMITTERS,
        description="A file, a list of files, or [[transmitters]] tables",
    )
    service: Service
    services: tuple[NamedService, ...] = Field(
        default=(), description="Several services, each being [service] with some keys changed"
    )
    terrain: Terrain = Field(default_factory=Terrain)
    grid: Grid = Field(default_factory=Grid)
    model: Model = Field(default_factory=Model)
    output: Output = Field(default_factory=Output)
    statistics: Statistics = Field(default_factory=Statistics)
    path: Path | None = Field(default=None, exclude=True, description="The study file")
    input_files: tuple[Path, ...] = Field(
        default=(), exclude=True, description="All that were read"
    )
    warnings: tuple[str, ...] = Field(default=(), exclude=True, description="From reading them")
    _by_service: dict[str, "Study"] = PrivateAttr(default_factory=dict)
    _warnings_as_read: tuple[str, ...] = PrivateAttr(default=())  # before any service added to them

    @classmethod
    def problems_in(cls, error: ValidationError, values: dict[str, Any]) -> list[Problem]:
        return describe(error, cls)

    def replace(self, **changes: Any) -> Self:
        """Return a checked copy with these values changed.

        A dict changes just those keys of a table, as in `replace(grid={"resolution_m": 500})`;
        a model, such as `Grid(...)`, takes the whole table's place.
        """
        for name, value in changes.items():
            table = getattr(self, name, None)
            if isinstance(table, CheckedModel) and isinstance(value, dict):
                changes[name] = table.replace(**value)
        if changes.keys() & {"service", "services"} and "transmitters" not in changes:
            changes["transmitters"] = _untuned(self.transmitters)  # the plan may be another
        if self.services:
            return super().replace(**({"warnings": self._warnings_as_read} | changes))
        # These are found again if they still hold.
        earlier = Completion(self.service)
        earlier.add(self.transmitters)
        remarks = earlier.remarks.lines()
        warnings = [warning for warning in self.warnings if warning not in remarks]
        return super().replace(**({"warnings": warnings} | changes))

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        if update and (self.services or update.get("services")):  # each service's study must follow
            return self.replace(**update)
        return super().model_copy(update=update, deep=deep)

    @public_call
    def for_service(self, name: str) -> "Study":
        """Return the study of one of the `services` alone, as the planners need it."""
        return self._by_service[service_name(self, name)]

    @public_call
    def replace_transmitter(self, which: str | int, /, **changes: Any) -> Self:
        """Return a checked copy with one transmitter changed, as by `Transmitter.replace`.

        `which` is its name, or its position in the list from 1.
        """
        transmitters, index = list(self.transmitters), transmitter_index(self, which)
        transmitters[index] = transmitters[index].replace(**changes)
        return self.replace(transmitters=transmitters)

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        for name, value in super().__repr_args__():
            if name == "transmitters":
                yield name, _TransmitterCount(len(value))
            elif name in SETTINGS:
                yield name, value

    @model_validator(mode="before")
    @classmethod
    def _read_lists(cls, data: Any) -> Any:
        if not isinstance(data, dict) or "transmitters" not in data:
            return data
        lists = read_lists(data["transmitters"], Path.cwd(), "study")
        if lists.problems:
            raise_problems(lists.problems)
        if "services" in data:
            data = data | {"services": checked_services(data["services"])}
        return with_lists(data, lists)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.services:
            return self._complete_each_service()
        if self.service.channel_plan:
            canonical_plan(self.service.channel_plan, "service.channel_plan")
        done = Completion(self.service)
        done.add(self.transmitters)
        if done.problems:
            raise_problems(done.problems)
        others = filter(
            None, (self.service.protection_ratios, self.model.delta_n_map, self.model.n0_map)
        )
        # The model is frozen for its users, not for its own validation.
        self.__dict__.update(
            transmitters=tuple(done.transmitters),
            input_files=tuple(dict.fromkeys([*self.input_files, *done.files, *others])),
            warnings=tuple(dict.fromkeys([*self.warnings, *done.remarks.lines()])),
        )
        return self

    def _complete_each_service(self) -> Self:
        """Make the study of each service. This one's transmitters are those of the first."""
        shared = {key: getattr(self, key) for key in self.model_fields_set - {"services"}}
        shared["transmitters"] = _untuned(self.transmitters)

        def alone(entry: NamedService) -> Study:
            own = {"name": f"{self.name}: {entry.name}", "service": entry.applied_to(self.service)}
            return Study(**shared | own)

        self._warnings_as_read = self.warnings
        self._by_service = for_each_service(alone, {entry.name: entry for entry in self.services})
        studies = list(self._by_service.values())
        warnings = service_warnings({name: s.warnings for name, s in self._by_service.items()})
        warnings += system_doubts((study.service for study in studies), self.transmitters)
        self.__dict__.update(
            transmitters=studies[0].transmitters,
            input_files=tuple(dict.fromkeys(file for s in studies for file in s.input_files)),
            warnings=tuple(warnings),
        )
        return self


def _untuned(transmitters: Iterable[Transmitter]) -> list[Transmitter]:
    """Forget what each transmitter's channel implied."""
    return [
        t
        if "frequency_mhz" in t.model_fields_set
        else t.implying(**dict.fromkeys(t.implied_by_channel()))
        for t in transmitters
    ]


class ServiceWithoutSystem(Service):
    """A [service] table that may be empty."""

    system: None = None  # type: ignore[assignment]


class StudyWithoutSystem(Study):
    """A study that names no system. It gives field strengths, but no reception."""

    service: ServiceWithoutSystem = Field(default_factory=ServiceWithoutSystem)


SETTINGS = tuple(name for name, field in Study.model_fields.items() if not field.exclude)


def service_name(study: Study, asked: object) -> str:
    """Return the name of one of a study's services, which may be asked for in any case."""
    names = [entry.name for entry in study.services]
    for name in names:
        if name.casefold() == str(asked).casefold():
            return name
    if not names:
        reason = f"the service {shown(asked)} is asked for, but the study has no [[services]]"
        raise InputError(Problem(reason, key="service", value=asked))
    reason, allowed = f"no service is named {shown(asked)}", some(map(repr, names), len(names))
    raise InputError(Problem(reason, key="service", value=asked, allowed=allowed))


def one_service(study: Study, name: str | None = None, work: str = "this") -> Study:
    """Return the study of the service that is named, or else of the only one."""
    names = [entry.name for entry in study.services]
    if name is None and len(names) > 1:
        reason = (
            f"the study has {len(names)} services, and {work} works on one; choose it with "
            "--service NAME, or in Python with study.for_service(NAME)"
        )
        raise InputError(Problem(reason, key="service", allowed=some(map(repr, names), len(names))))
    if name is None and not names:
        return study
    return study.for_service(names[0] if name is None else name)


def index_at(study: Study, position: object) -> int:
    if not isinstance(position, Integral):
        raise InputError(f"a transmitter is given as {position!r}; allowed: a name or a position")
    check_range("the position of a transmitter", int(position), 1, len(study.transmitters), "")
    return int(position) - 1


def transmitter_index(study: Study, which: str | int) -> int:
    """Find a transmitter by its name, or by its position in the list from 1."""
    names = [transmitter.name for transmitter in study.transmitters]
    if not isinstance(which, str):
        return index_at(study, which)
    positions = [number for number, name in enumerate(names, 1) if name == which]
    if len(positions) > 1:
        raise InputError(
            f"{len(positions)} transmitters are named {shown(which)}; give a position in the "
            f"list: {some(map(str, positions))}"
        )
    if not positions:
        by_case = {name.lower(): name for name in names}
        near = difflib.get_close_matches(which.lower(), by_case, n=1)
        hint = f"did you mean {by_case[near[0]]!r}?" if near else f"allowed: {some(names)}"
        raise InputError(f"no transmitter is named {shown(which)}; {hint}")
    return positions[0] - 1


def read_lists(given: Any, folder: Path, source: str) -> Lists:
    """Read the value of the key `transmitters`: files, tables, or a list of either."""
    lists = Lists(folder)
    items = given if type(given) in (list, tuple) else [given]
    if len(items) > MAX_TRANSMITTERS:
        reason = f"the limit is {MAX_TRANSMITTERS:,} transmitters in all"
        lists.problems.append(Problem(reason, file=source, key="transmitters"))
        return lists
    for number, item in enumerate(items, 1):
        subject = f"transmitters {number}" if len(items) > 1 else "transmitters"
        problems: list[Problem] = []
        if lists.is_full or len(lists.problems) > _MOST_PROBLEMS:
            break
        if isinstance(item, str | Path):
            item = {"file": typed_path(item, folder) if isinstance(item, str) else folder / item}
        if isinstance(item, Transmitter):
            lists.transmitters.append(item)
        elif isinstance(item, TransmitterList):
            lists.add_lists(item.as_read)
        elif is_frame(item):
            lists.add_file(ListFile(file=folder / FRAME_NAME), item)
        elif isinstance(item, ListFile):
            lists.add_file(item.model_copy(update={"file": folder / item.file}))
        elif not isinstance(item, dict):
            allowed = "a file name or a table"
            problems.append(Problem(shown(item), key="transmitters", value=item, allowed=allowed))
        elif item.keys() & FILE_KEYS:
            try:
                prepared = prepare(item, ListFile, folder, problems)
                lists.add_file(ListFile.model_validate(prepared))
            except ValidationError as error:
                problems += describe(error, ListFile)
        else:
            with collecting(lists.problems):
                lists.add_table(item, source, number)
        lists.problems += [problem.at(file=source, subject=subject) for problem in problems]
    return lists


def with_lists(data: dict[str, Any], lists: Lists) -> dict[str, Any]:
    """Return a study's values with the lists in place, and with what they imply for the service."""
    data = data | {
        "transmitters": lists.transmitters,
        "input_files": (*data.get("input_files", ()), *lists.files),
        "warnings": (*data.get("warnings", ()), *lists.warnings),
    }
    shared = data.get("service", {})
    try:
        if not data.get("services"):
            return data | {"service": _as_listed(Service.model_validate(shared), lists)}
        entries = checked_services(data["services"])
        if isinstance(shared, dict) and all(entry.system for entry in entries):
            shared = {"system": entries[0].system} | shared  # which no service inherits
        shared = Service.model_validate(shared)
    except (ValidationError, InputError):
        return data  # reported with the other tables
    services = []
    for entry in entries:
        stated = entry.applied_to(shared)
        implied = {k: v for k, v in _as_listed(stated, lists) if v != getattr(stated, k)}
        services.append(entry.model_copy(update=implied))
    return data | {"service": shared, "services": services}


def _as_listed(service: Service, lists: Lists) -> Service:
    networks = dict.fromkeys(t.network for t in lists.transmitters if t.network)
    if service.network and service.network not in networks:
        network = spelled_as(to_cell(service.network), networks)
        service = service.model_copy(update={"network": network})
    # A list that only supplies interferers says nothing about the wanted network.
    alone = lists.networks_without_sfn
    if service.sfn is None and alone and (service.network is None or service.network in alone):
        service = service.model_copy(update={"sfn": False})
    return service
