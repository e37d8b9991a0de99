"""A study: the transmitters, and every setting of a prediction."""

import difflib
from collections.abc import Iterator
from numbers import Integral
from pathlib import Path
from typing import Any, Self

from pydantic import Field, ValidationError, model_validator

from fieldcast.criteria import Service
from fieldcast.criteria.checked import CheckedModel, describe
from fieldcast.study.channels import canonical_plan
from fieldcast.study.completion import Completion
from fieldcast.study.lists.options import FILE_KEYS, ListFile
from fieldcast.study.lists.reader import Lists
from fieldcast.study.reading.files import MAX_TRANSMITTERS, typed_path
from fieldcast.study.reading.sheet import to_cell
from fieldcast.study.reading.table import FRAME_NAME, is_frame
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
        if "service" in changes and "transmitters" not in changes:  # the plan may be another
            changes["transmitters"] = [
                t
                if "frequency_mhz" in t.model_fields_set
                else t.implying(**dict.fromkeys(t.implied_by_channel()))
                for t in self.transmitters
            ]
        # These are found again if they still hold.
        earlier = Completion(self.service)
        earlier.add(self.transmitters)
        remarks = earlier.remarks.lines()
        warnings = [warning for warning in self.warnings if warning not in remarks]
        return super().replace(**({"warnings": warnings} | changes))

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
        return with_lists(data, lists)

    @model_validator(mode="after")
    def _complete(self) -> Self:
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


class ServiceWithoutSystem(Service):
    """A [service] table that may be empty."""

    system: None = None  # type: ignore[assignment]


class StudyWithoutSystem(Study):
    """A study that names no system. It gives field strengths, but no reception."""

    service: ServiceWithoutSystem = Field(default_factory=ServiceWithoutSystem)


SETTINGS = tuple(name for name, field in Study.model_fields.items() if not field.exclude)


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
    try:
        service = Service.model_validate(data.get("service"))
    except ValidationError:
        return data  # reported with the other tables
    networks = dict.fromkeys(t.network for t in lists.transmitters if t.network)
    if service.network and service.network not in networks:
        network = spelled_as(to_cell(service.network), networks)
        service = service.model_copy(update={"network": network})
    # A list that only supplies interferers says nothing about the wanted network.
    alone = lists.networks_without_sfn
    if service.sfn is None and alone and (service.network is None or service.network in alone):
        service = service.model_copy(update={"sfn": False})
    return data | {"service": service}
