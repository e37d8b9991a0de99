"""The options for reading one transmitter list, and the filter on its rows."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError

from fieldcast.criteria.checked import CheckedModel, describe
from fieldcast.study.channels import canonical_plan
from fieldcast.study.reading.numbers import Cell, CellError, Numbers, as_text, is_empty
from fieldcast.study.reading.sheet import TableSettings
from fieldcast.study.settings import as_tuple
from fieldcast_base.errors import InputError, Problem
from fieldcast_base.text import folded

MAX_MULTIPLEXES = 50


def _check_conditions(where: dict[str, Any]) -> dict[str, Any]:
    for column, condition in where.items():
        tests = condition if isinstance(condition, dict) else {"not": condition}
        for test, value in tests.items():
            kinds = str | int | float if test == "not" else int | float
            values = as_tuple(value) if test == "not" else [value]
            if test not in ("min", "max", "not") or not all(isinstance(v, kinds) for v in values):
                allowed = "a value, a list of values, or a table with the keys min, max and not"
                raise InputError(Problem(key=f"where.{column}", value=condition, allowed=allowed))
    return where


ByBearing = Literal[
    "field",
    "field_percent",
    "attenuation_db",
    "erp_kw",
    "erp_w",
    "erp_dbw",
    "erp_dbk",
    "erp_dbm",
    "effective_height_m",
]
_READING_KEYS = ("columns", "ignore", "crs", "decimal", "encoding", "layer")


class ListFile(CheckedModel):
    """A [[transmitters]] table that names a file."""

    file: Path = Field(description="The list")
    columns: dict[str, str | list[str]] = Field(
        default={}, description="For a column of ours, the list's heading, or several to be joined"
    )
    ignore: Annotated[tuple[str, ...], BeforeValidator(as_tuple)] = Field(
        default=(), description="Headings that are not to be read; * stands for any text"
    )
    defaults: dict[str, Any] = Field(default={}, description="Values for rows that have none")
    where: Annotated[dict[str, Any], AfterValidator(_check_conditions)] = Field(
        default={}, description="Keep the rows that meet all these conditions"
    )
    crs: str | int | None = Field(
        default=None, description="Of the coordinates, if not WGS 84 degrees"
    )
    channel_plan: Annotated[str, AfterValidator(canonical_plan)] | None = Field(
        default=None, description="What channel numbers mean, in this list alone"
    )
    encoding: str | None = Field(default=None, description="Such as windows-1250")
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark")
    layer: str | None = Field(default=None, description="The worksheet, layer or zipped file")
    by_bearing: ByBearing | None = Field(
        default=None, description="What the columns for 0, 10 ... 350 degrees hold"
    )
    multiplexes: Annotated[tuple[str, ...], BeforeValidator(as_tuple)] | None = Field(
        default=None,
        max_length=MAX_MULTIPLEXES,
        description="Those that have columns of their own; default: found from the headings",
    )
    zero_is_unknown: bool = Field(
        default=True, description="A height of 0 is not known, where the row has another height"
    )
    skip_bad_rows: bool = Field(
        default=False, description="Warn of a bad row, and go on without it"
    )

    @classmethod
    def problems_in(cls, error: ValidationError, values: dict[str, Any]) -> list[Problem]:
        return describe(error, cls)

    def table_settings(self) -> TableSettings:
        stated = {name: getattr(self, name) for name in _READING_KEYS}
        return TableSettings(**stated, names={name: f"`{name}`" for name in stated})


# Any of these makes a table a file's. A transmitter may have a `crs` too.
FILE_KEYS = tuple(name for name in ListFile.model_fields if name != "crs")


def meets(cell: Cell, condition: Any, numbers: Numbers) -> bool:
    """Apply one condition of `where`. Raises CellError if it needs a number and there is none."""
    if not isinstance(condition, dict):
        return any(_equal(cell, value, numbers) for value in as_tuple(condition))
    if "not" in condition and meets(cell, condition["not"], numbers):
        return False
    if "min" not in condition and "max" not in condition:
        return True
    if is_empty(cell):
        return False
    value = numbers.number(cell)
    return bool(condition.get("min", value) <= value <= condition.get("max", value))


def _equal(cell: Cell, value: str | float, numbers: Numbers) -> bool:
    if isinstance(value, str | bool):
        return folded(as_text(cell)) == folded(str(value))
    try:
        return numbers.number(cell) == value
    except CellError:
        return False
