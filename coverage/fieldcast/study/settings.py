"""The tables of a study file, other than [service] and the transmitters."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, Field, WrapValidator

from fieldcast.criteria.checked import CheckedModel
from fieldcast.methods import MODELS, SummationMethod, WindowStrategy
from fieldcast_base.text import spelled_as

Surroundings = Literal["rural", "suburban", "urban", "dense-urban", "sea"]


def any_spelling(literal: Any) -> BeforeValidator:
    return BeforeValidator(lambda word: spelled_as(word, literal.__args__))


def as_tuple(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value,)


class ClutterClass(CheckedModel):
    """What one land-cover code means to a receiver."""

    area: Annotated[Surroundings, any_spelling(Surroundings)] = Field(
        description="The surroundings"
    )
    height_m: float | None = Field(
        default=None, ge=0, le=200, description="Default: P.1546's for the area"
    )


_Sea = Literal["auto", "none"]
_WaterLevel = Literal["auto", "zero"]
_Missing = Literal["error", "sea", "flat"]
_HeightUnit = Literal["m", "ft", "us-ft"]


class Terrain(CheckedModel):
    """[terrain]: the ground. Without `dem` it is flat, at 0 m."""

    dem: Annotated[tuple[Path, ...], BeforeValidator(as_tuple)] = Field(
        default=(), description='Files, folders or globs; or "copernicus-90" or "copernicus-30"'
    )
    sea: Annotated[_Sea, any_spelling(_Sea)] | Path = Field(
        default="auto",
        union_mode="left_to_right",
        description='"auto", "none", a raster (non-zero is sea), or polygons',
    )
    water_level: Annotated[_WaterLevel, any_spelling(_WaterLevel)] = Field(
        default="auto", description='Under a mask: "auto" keeps lakes at their level; or "zero"'
    )
    missing: Annotated[_Missing, any_spelling(_Missing)] = Field(
        default="error", description="What ground with no data is"
    )
    height_unit: Annotated[_HeightUnit, any_spelling(_HeightUnit)] | None = Field(
        default=None, description="Unit of heights in files that state none. Default: metres"
    )
    max_void_km2: float = Field(
        default=100, ge=0, le=500, description="Holes in the DEM up to this size are filled"
    )
    min_sea_km2: float = Field(
        default=10, gt=0, le=500, description='Smallest area at 0 m that sea = "auto" takes as sea'
    )
    credit: str | None = Field(
        default=None, max_length=1000, description="Shown on maps and in the report"
    )
    land_cover: Path | None = Field(
        default=None, description="Rasters of land-cover codes: a file, a folder or a glob"
    )
    land_cover_classes: str | dict[int, ClutterClass] | None = Field(
        default=None, description='"worldcover", "corine", "nlcd", or a table of your own'
    )


_Land = Literal["land"]


class Grid(CheckedModel):
    """[grid]: the pixels of the maps. What is left out is chosen round the wanted network."""

    crs: str | int | None = Field(default=None, description="Such as EPSG:32631")
    bounds: tuple[float, float, float, float] | None = Field(
        default=None, description="West, south, east and north pixel edges, in that CRS"
    )
    resolution_m: float | None = Field(default=None, ge=1, le=50_000, description="Side of a pixel")
    within: Annotated[_Land, any_spelling(_Land)] | Path | None = Field(
        default=None,
        union_mode="left_to_right",
        description='"land", or a file of polygons: compute only there, and write nodata elsewhere',
    )
    within_layer: str | None = Field(default=None, description="Layer, if the file has several")


def _registered(name: Any, refuse: Any) -> str:
    """Accept any model that is in the registry by now."""
    return spelled if (spelled := spelled_as(name, MODELS)) in list(MODELS) else refuse(name)


if TYPE_CHECKING:
    _Propagation = str
else:
    _Propagation = Annotated[Literal[tuple(MODELS)], WrapValidator(_registered)]
_Aiming = Literal["best-reception", "strongest"]
_Overload = Literal["statistical", "step"]
_Cause = Literal["natural-server", "highest-margin"]
_MinFieldRule = Literal["factor", "floor"]
_SeaType = Literal["cold", "warm"]


class Model(CheckedModel):
    """[model]: how fields are predicted and combined."""

    propagation: _Propagation = Field(default="p1546", description="The propagation model")
    interference_propagation: _Propagation | None = Field(
        default=None, description="The model for interfering fields. Default: that of `propagation`"
    )
    summation: Annotated[SummationMethod, any_spelling(SummationMethod)] = Field(
        default="t-lnm",
        description="How log-normal fields are summed. Default for FM: simplified-multiplication",
    )
    min_field_rule: Annotated[_MinFieldRule, any_spelling(_MinFieldRule)] = Field(
        default="factor",
        description="The minimum field in simplified multiplication. Default for FM: floor",
    )
    fft_window: Annotated[WindowStrategy, any_spelling(WindowStrategy)] = Field(
        default="best-ci", description="Where the receiver puts its FFT window"
    )
    window_threshold_db: float = Field(
        default=10, ge=0, le=60, description="How far under the strongest signal a first one may be"
    )
    aiming: Annotated[_Aiming, any_spelling(_Aiming)] = Field(
        default="best-reception", description="Which site of an SFN a rooftop antenna points at"
    )
    mast_correlation: bool = Field(
        default=True, description="Signals from one mast vary together, over locations and time"
    )
    same_mast_m: float = Field(
        default=100, ge=0, le=2000, description="Sites this near each other count as one mast"
    )
    overload: Annotated[_Overload, any_spelling(_Overload)] = Field(
        default="statistical", description="Judge overload at each location, or by the median"
    )
    cause: Annotated[_Cause, any_spelling(_Cause)] = Field(
        default="natural-server", description="Whose failure the limiting factor names"
    )
    wanted_time_percent: float = Field(
        default=50, ge=1, le=99, description="For wanted signals; over 50 rests on an assumption"
    )
    interference_time_percent: float = Field(default=1, ge=1, le=50, description="For interferers")
    sea_type: Annotated[_SeaType, any_spelling(_SeaType)] = Field(
        default="cold", description="P.1546: which sea curves to use"
    )
    delta_n: float = Field(
        default=45,
        gt=0,
        le=150,
        description="P.1812: fall of refractivity over the lowest km, N-units",
    )
    n0: float = Field(
        default=325, ge=200, le=500, description="P.1812: refractivity at sea level, N-units"
    )
    delta_n_map: Path | None = Field(
        default=None, description="The ITU's DN50.TXT, in place of delta_n"
    )
    n0_map: Path | None = Field(default=None, description="The ITU's N050.TXT, in place of n0")
    coastal_distance_km: float = Field(
        default=50,
        ge=0,
        le=200,
        description="P.1812: land is coastal within this distance of the sea",
    )
    coastal_height_m: float = Field(
        default=100, ge=0, le=1000, description="P.1812: land is coastal only under this height"
    )
    mixed_vertical_percent: float = Field(
        default=50,
        gt=0,
        lt=100,
        description="P.1812: the vertical share of a mixed polarisation's power",
    )
    parameters: dict[str, float | str] = Field(
        default={}, description="Settings that a propagation model declares for itself"
    )
    fallback_height_m: float = Field(
        default=10,
        ge=1,
        le=300,
        description="Above ground, for an antenna whose height_amsl_m is under it",
    )
    skip_error_percent: float = Field(
        default=0.1,
        ge=0,
        le=5,
        description="Most that skipping weak signals may change a probability",
    )
    clutter_offsets_db: dict[
        Annotated[Surroundings, any_spelling(Surroundings)], Annotated[float, Field(ge=-50, le=50)]
    ] = Field(default={}, description="Added to every field, by the receiver's surroundings")
    lnm_k: float | None = Field(default=None, gt=0, le=1, description="The k of k-LNM")
    monte_carlo_samples: int = Field(
        default=10_000, ge=100, le=1_000_000, description="Draws for each pixel"
    )
    seed: int = Field(default=0, ge=0, lt=2**32, description="Of the Monte Carlo method")


ExtraFormat = Literal["geojson", "kmz", "netcdf"]
_Format = Annotated[ExtraFormat, any_spelling(ExtraFormat)]
_Threshold = Annotated[float, Field(ge=1, le=99.9)]
_Thresholds = Annotated[tuple[_Threshold, ...], Field(min_length=1, max_length=10)]


class Output(CheckedModel):
    """[output]: what counts as served, and which files to add to the usual ones."""

    thresholds_percent: Annotated[_Thresholds, BeforeValidator(as_tuple)] | None = Field(
        default=None,
        description="Location probabilities to outline. Default: 70 and 95; 50 for FM and analogue",
    )
    formats: Annotated[tuple[_Format, ...], BeforeValidator(as_tuple)] = Field(
        default=(), description='Also write any of "geojson", "kmz" and "netcdf"'
    )


_PeopleUnit = Literal["people", "people/km2", "people/ha"]


class Statistics(CheckedModel):
    """[statistics]: the people and roads that are counted, and by which regions."""

    population: Path | None = Field(
        default=None,
        description="Rasters (a file, zip, folder or glob), or points or polygons with counts",
    )
    population_unit: Annotated[_PeopleUnit, any_spelling(_PeopleUnit)] | None = Field(
        default=None, description="Of the values. Default: as a raster states, or people"
    )
    population_field: str | None = Field(
        default=None,
        description='Field with the counts. Default: "population", or the only numeric one',
    )
    population_layer: str | None = Field(default=None, description="Layer, if the file has several")
    population_columns: dict[str, str | list[str]] = Field(
        default={}, description="In a table: for lon, lat, x or y, the table's heading"
    )
    population_crs: str | int | None = Field(
        default=None, description="Of a table's coordinates, if not WGS 84 degrees"
    )
    population_decimal: Literal[".", ","] | None = Field(
        default=None, description="The decimal mark of the counts"
    )
    population_encoding: str | None = Field(
        default=None, description="Of a table, such as windows-1250"
    )
    population_note: str | None = Field(
        default=None, description='Shown beside the counts, such as "Census 2021" or "Invented"'
    )
    regions: Path | None = Field(default=None, description="Polygons to give figures for")
    regions_field: str | None = Field(
        default=None, description='Field with the names. Default: "name", or the first text field'
    )
    regions_layer: str | None = Field(default=None, description="Layer, if the file has several")
    roads: Path | None = Field(default=None, description="Lines whose kilometres are counted")
    roads_field: str | None = Field(
        default=None, description='Field with the names. Default: "ref", "name" or the like'
    )
    roads_class_field: str | None = Field(
        default=None, description='Field with the classes. Default: "class", "highway" or the like'
    )
    roads_layer: str | None = Field(default=None, description="Layer, if the file has several")
