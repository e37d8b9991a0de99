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
from fieldcast.study.gathering import read_lists, with_lists
from fieldcast.study.reading.files import MAX_TRANSMITTERS
from fieldcast.study.result_settings import Output, Statistics
from fieldcast.study.settings import Grid, Model, Terrain
from fieldcast.study.transmitter import Transmitter
from fieldcast_base.errors import InputError, Problem, check_range, raise_problems
from fieldcast_base.text import shown, some

FORMAT_VERSION = 1


class _Count(int):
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
                yield name, _Count(len(value))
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
            try:
                canonical_plan(self.service.channel_plan)
            except InputError as error:
                raise InputError(f"service.{error}") from None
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
