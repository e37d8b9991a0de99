"""One transmitter, in the units that its field names carry."""

from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, WrapValidator, model_validator

from fieldcast.criteria.checked import CheckedModel, describe
from fieldcast.study.settings import any_spelling
from fieldcast_base.errors import InputError, Problem
from fieldcast_base.text import folded, printable, shown

AZIMUTHS_DEG = tuple(range(0, 360, 10))
# Two ways to give one thing: a new value for either displaces the other.
ALTERNATIVES = (
    {"height_m", "height_amsl_m"},
    {"frequency_mhz", "channel"},
    {"pattern", "attenuations_db"},
)
PATTERN_KEYS = ("pattern", "vertical_pattern")  # those that name files
NO_PATTERN_FILES = dict.fromkeys((*PATTERN_KEYS, "pattern_values", "vertical_angles"))

PatternValues = Literal["attenuation", "gain", "field", "power"]
VerticalAngles = Literal["down", "up", "from-zenith"]

_POLARIZATIONS = {
    "H": ("h", "hor", "horiz", "horizontal", "horizontale"),
    "V": ("v", "ver", "vert", "vertical", "verticale", "vertikal"),
    "M": ("m", "mixed", "mixte", "h/v", "h+v", "hv", "c", "circular", "elliptical", "slant"),
}


class Origin(str):
    """Where a transmitter was read: text such as "list.csv, row 7 (Hill)", and its parts."""

    file: str | None
    row: int | None
    subject: str | None

    def __new__(cls, file: str | None, row: int | None = None, subject: str | None = None) -> Self:
        origin = super().__new__(cls, Problem(file=file, row=row, subject=subject).where)
        origin.file, origin.row, origin.subject = file, row, subject
        return origin

    def __reduce__(self) -> tuple[Any, ...]:
        return Origin, (self.file, self.row, self.subject)


def _keep_origin(value: Any, as_text: Any) -> Any:
    return value if isinstance(value, Origin) else as_text(value)


def _label(value: Any) -> Any:
    # A network or a channel is often a bare number.
    return str(value) if isinstance(value, Integral) and not isinstance(value, bool) else value


def _channel(value: Any) -> Any:
    # An FM station's channel is its frequency.
    return str(value).removesuffix(".0") if isinstance(value, float) else _label(value)


Label = Annotated[str, BeforeValidator(_label)]
_EffectiveHeight = Annotated[float, Field(ge=-3000, le=5000)]
_Attenuation = Annotated[float, Field(ge=0, le=200)]


def polarization_letter(word: Any) -> Any:
    """Return H, V or M for any of their spellings, or else `word` unchanged."""
    spelled = (key for key, words in _POLARIZATIONS.items() if folded(str(word)) in words)
    return next(spelled, word)


class Transmitter(CheckedModel):
    """A transmitter: one site, on one frequency."""

    name: Label = Field(min_length=1, max_length=300, description="Shown on maps and in messages")
    lon: float = Field(ge=-180, le=180, description="WGS 84, east positive")
    lat: float = Field(ge=-90, le=90, description="WGS 84, north positive")
    height_m: float | None = Field(default=None, ge=0, le=3000, description="Antenna above ground")
    height_amsl_m: float | None = Field(
        default=None, ge=-450, le=9000, description="Above sea level"
    )
    erp_kw: float = Field(gt=0, le=10_000, description="Greatest effective radiated power")
    frequency_mhz: float | None = Field(default=None, ge=30, le=4000, description="Channel centre")
    channel: Annotated[str, BeforeValidator(_channel)] | None = Field(
        default=None, max_length=20, description="In place of frequency_mhz"
    )
    network: Label | None = Field(default=None, description="Those not wanted interfere")
    sfn: Label | None = Field(default=None, description="A label that one SFN's members share")
    system: str | None = Field(default=None, description="Default: the service's")
    bandwidth_mhz: float | None = Field(default=None, gt=0, le=20, description="Channel width")
    polarization: Annotated[Literal["H", "V", "M"], BeforeValidator(polarization_letter)] = Field(
        default="H", description="H, V or M (mixed)"
    )
    delay_us: float = Field(default=0.0, ge=-1e6, le=1e6, description="Static delay in its SFN")
    pattern: Path | None = Field(default=None, description="An antenna pattern's file")
    vertical_pattern: Path | None = Field(
        default=None, description="A file with the vertical cut, in place of any in pattern"
    )
    pattern_values: Annotated[PatternValues, any_spelling(PatternValues)] | None = Field(
        default=None, description="What a pattern's values are, where its file leaves doubt"
    )
    vertical_angles: Annotated[VerticalAngles, any_spelling(VerticalAngles)] | None = Field(
        default=None, description="How the file counts the angles of its vertical cut"
    )
    azimuth_deg: float = Field(
        default=0.0, ge=-360, le=360, description="Turns the pattern clockwise"
    )
    tilt_deg: float = Field(default=0.0, ge=-90, le=90, description="Electrical: down, all round")
    mechanical_tilt_deg: float = Field(
        default=0.0, ge=-45, le=45, description="Down, towards azimuth_deg"
    )
    null_depth_db: float | None = Field(
        default=None, gt=0, le=200, description="Most that a cut of the pattern may attenuate"
    )
    effective_height_m: _EffectiveHeight | None = Field(
        default=None, description="Overrides the terrain"
    )
    protection_ratio_db: float | None = Field(
        default=None, ge=-150, le=100, description="Against this interferer; overrides the tables"
    )
    site_altitude_m: float | None = Field(
        default=None, ge=-450, le=9000, description="Of the ground, as the list states it"
    )
    effective_heights_m: tuple[_EffectiveHeight, ...] | None = Field(
        default=None, min_length=36, max_length=36, description="At 0, 10 ... 350 degrees"
    )
    attenuations_db: tuple[_Attenuation, ...] | None = Field(
        default=None,
        min_length=36,
        max_length=36,
        description="Below erp_kw, at 0, 10 ... 350 degrees",
    )
    enabled: bool = Field(default=True, description="If false, the row plays no part")
    notice: tuple[tuple[str, str], ...] = Field(
        default=(),
        exclude=True,
        repr=False,
        description="The ITU notice it came from, to write back",
    )
    other_columns: tuple[tuple[str, str], ...] = Field(
        default=(),
        exclude=True,
        repr=False,
        description="The headings and cells of its row that gave nothing, to write back",
    )
    origin: Annotated[str, WrapValidator(_keep_origin)] = Field(
        default="", exclude=True, repr=False, description="File and row, for messages"
    )

    @model_validator(mode="after")
    def _complete(self) -> Self:
        heights = (self.height_m, self.height_amsl_m, self.effective_height_m)
        problems = []
        if all(height is None for height in heights) and not self.effective_heights_m:
            reason = "no height; give height_m (above ground) or height_amsl_m"
            problems.append(Problem(reason, key="height_m"))
        if self.frequency_mhz is None and not self.channel:
            reason = "no frequency; give frequency_mhz or channel"
            problems.append(Problem(reason, key="frequency_mhz"))
        if self.pattern and self.attenuations_db:
            reason = "has both a pattern file and 36 attenuations; give one"
            problems.append(Problem(reason, key="pattern"))
        if problems:
            raise InputError(*problems)
        return self

    @classmethod
    def problems_in(cls, error: ValidationError, values: dict[str, Any]) -> list[Problem]:
        name = f" {shown(values['name'])}" if values.get("name") else ""
        return [problem.at(subject=f"transmitter{name}") for problem in describe(error, cls)]

    def replace(self, **changes: Any) -> Self:
        """Return a checked copy with these values changed.

        A new `channel` displaces the old `frequency_mhz`, and the reverse. So do `height_m` and
        `height_amsl_m`, and `pattern` and `attenuations_db`.
        """
        new = {name for name, value in changes.items() if value is not None}
        displaced = {name: None for pair in ALTERNATIVES if pair & new for name in pair}
        changed = super().replace(**(displaced | changes))
        if "frequency_mhz" in displaced:
            return changed
        kept = [name for name in self.implied_by_channel() if name not in changes]
        return changed.implying(**{name: getattr(self, name) for name in kept})

    def implied_by_channel(self) -> list[str]:
        return [n for n in ("frequency_mhz", "bandwidth_mhz") if n not in self.model_fields_set]

    def implying(self, **values: float | None) -> Self:
        """Fill in what the channel implies. It counts as not given, so retuning redoes it."""
        filled = self.model_copy(update=values)
        filled.model_fields_set.difference_update(values)
        return filled


COLUMNS = tuple(name for name, field in Transmitter.model_fields.items() if not field.exclude)


def label(transmitter: Transmitter) -> str:
    """Say which transmitter a message is about: by its file and row, if it has them."""
    return transmitter.origin or f"transmitter {transmitter.name!r}"


def located(problem: Problem, transmitter: Transmitter) -> Problem:
    """Return a problem with the file and row, or else the name, of the transmitter that has it."""
    origin = transmitter.origin
    if isinstance(origin, Origin):
        return problem.at(file=origin.file, row=origin.row, subject=origin.subject)
    return problem.at(subject=label(transmitter))


def text_table(transmitters: Sequence[Transmitter]) -> str:
    """Return one line for each transmitter, with the columns that any of them uses."""
    columns = [["#", *(str(n) for n in range(1, len(transmitters) + 1))]]
    for name in COLUMNS:
        values = [getattr(transmitter, name) for transmitter in transmitters]
        if name == "polarization" or any(
            v != Transmitter.model_fields[name].default for v in values
        ):
            columns.append([name, *(_cell(name, value) for value in values)])
    widths = [max(map(len, column)) for column in columns]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in zip(*columns, strict=True)]
    return "\n".join([*lines, f"{len(transmitters)} transmitter{'s' * (len(transmitters) != 1)}"])


def _cell(name: str, value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, tuple):
        return f"{min(value):g} to {max(value):g}"
    if isinstance(value, float):
        return f"{value:.5f}" if name in ("lon", "lat") else f"{value:.7g}"
    return printable(value.name if isinstance(value, Path) else str(value))
