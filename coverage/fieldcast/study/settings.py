"""The tables of a study file, other than [service] and the transmitters."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from fieldcast_base.names import spelled_as

SummationMethod = Literal[
    "t-lnm", "schwartz-yeh", "k-lnm", "lnm", "power-sum", "simplified-multiplication", "monte-carlo"
]
WindowStrategy = Literal[
    "best-ci", "first-signal", "strongest-signal", "centre-of-gravity", "quasi-optimal"
]
Surroundings = Literal["rural", "suburban", "urban", "dense-urban", "sea"]


def _choice(literal: Any) -> BeforeValidator:
    return BeforeValidator(lambda word: spelled_as(word, literal.__args__))


def _as_tuple(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value,)


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


class ClutterClass(Table):
    """What one land-cover code means to a receiver."""

    area: Annotated[Surroundings, _choice(Surroundings)]
    height_m: float | None = Field(None, ge=0, le=200, description="Default: P.1546's for the area")


_Missing = Literal["error", "sea", "flat"]
_HeightUnit = Literal["m", "ft", "us-ft"]


class Terrain(Table):
    """[terrain]: the ground. Without `dem` it is flat, at 0 m."""

    dem: Annotated[tuple[Path, ...], BeforeValidator(_as_tuple)] = Field(
        (), description='Files, folders or globs; or "copernicus-90" or "copernicus-30"'
    )
    sea: Literal["auto", "none"] | Path = Field(
        "auto", union_mode="left_to_right", description="Or a raster (non-zero is sea), or polygons"
    )
    missing: Annotated[_Missing, _choice(_Missing)] = Field(
        "error", description="What ground with no data is"
    )
    height_unit: Annotated[_HeightUnit, _choice(_HeightUnit)] | None = Field(
        None, description="Unit of the DEM's heights. Default: as the file says, or metres"
    )
    max_void_km2: float = Field(
        100, ge=0, le=500, description="Holes in the DEM up to this size are filled"
    )
    min_sea_km2: float = Field(
        10, gt=0, le=500, description='Smallest area at 0 m that sea = "auto" takes as sea'
    )
    credit: str | None = Field(None, max_length=1000, description="Shown on maps and in the report")
    land_cover: Path | None = Field(None, description="Raster of land-cover codes")
    land_cover_classes: str | dict[int, ClutterClass] | None = Field(
        None, description='"worldcover", "corine", "nlcd", or a table of your own'
    )


class Grid(Table):
    """[grid]: the pixels of the maps. What is left out is chosen round the wanted network."""

    crs: str | int | None = Field(None, description="Such as EPSG:32631")
    bounds: tuple[float, float, float, float] | None = Field(
        None, description="West, south, east and north pixel edges, in that CRS"
    )
    resolution_m: float | None = Field(None, ge=1, le=50_000, description="Side of a pixel")


_Propagation = Literal["p1546", "p1812"]
_SeaType = Literal["cold", "warm"]


class Model(Table):
    """[model]: how fields are predicted and combined."""

    propagation: Annotated[_Propagation, _choice(_Propagation)] = "p1546"
    interference_propagation: Annotated[_Propagation, _choice(_Propagation)] | None = Field(
        None, description="The model for interfering fields. Default: that of `propagation`"
    )
    summation: Annotated[SummationMethod, _choice(SummationMethod)] = "t-lnm"
    fft_window: Annotated[WindowStrategy, _choice(WindowStrategy)] = "best-ci"
    window_threshold_db: float = Field(
        10, ge=0, le=60, description="How far under the strongest signal a first one may be"
    )
    wanted_time_percent: float = Field(50, ge=1, le=50)
    interference_time_percent: float = Field(1, ge=1, le=50)
    sea_type: Annotated[_SeaType, _choice(_SeaType)] = "cold"
    delta_n: float = Field(
        45, gt=0, le=150, description="P.1812: fall of refractivity over the lowest km, N-units"
    )
    n0: float = Field(325, ge=200, le=500, description="P.1812: refractivity at sea level, N-units")
    delta_n_map: Path | None = Field(None, description="The ITU's DN50.TXT, in place of delta_n")
    n0_map: Path | None = Field(None, description="The ITU's N050.TXT, in place of n0")
    coastal_distance_km: float = Field(
        50, ge=0, le=200, description="P.1812: land is coastal within this distance of the sea"
    )
    coastal_height_m: float = Field(
        100, ge=0, le=1000, description="P.1812: land is coastal only under this height"
    )
    skip_error_percent: float = Field(
        0.1, ge=0, le=5, description="Most that skipping weak signals may change a probability"
    )
    clutter_offsets_db: dict[
        Annotated[Surroundings, _choice(Surroundings)], Annotated[float, Field(ge=-50, le=50)]
    ] = Field({}, description="Added to every field, by the receiver's surroundings")
    lnm_k: float | None = Field(None, gt=0, le=1, description="The k of k-LNM")
    monte_carlo_samples: int = Field(10_000, ge=100, le=1_000_000)
    seed: int = Field(0, ge=0, lt=2**32, description="Of the Monte Carlo method")
