"""The tables of a study file that shape the results, not the prediction."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from fieldcast.study.settings import Table
from fieldcast_base.names import spelled_as

ExtraFormat = Literal["geojson", "kmz", "netcdf"]


def _formats(value: Any) -> tuple[Any, ...]:
    words = value if isinstance(value, list | tuple) else [value]
    return tuple(spelled_as(word, ("geojson", "kmz", "netcdf")) for word in words)


class Output(Table):
    """[output]: what counts as served, and which files to add to the usual ones."""

    thresholds_percent: tuple[Annotated[float, Field(ge=1, le=99.9)], ...] | None = Field(
        None, min_length=1, max_length=10, description="Default: 70 and 95; 50 for analogue"
    )
    formats: Annotated[tuple[ExtraFormat, ...], BeforeValidator(_formats)] = Field(
        (), description='Also write any of "geojson", "kmz" and "netcdf"'
    )


class Statistics(Table):
    """[statistics]: who is counted, and by which regions."""

    population: Path | None = Field(
        None, description="A raster of people per cell, or points or polygons with counts"
    )
    population_field: str | None = Field(
        None, description='Field with the counts. Default: "population", or the only numeric one'
    )
    population_layer: str | None = Field(None, description="Layer, if the file has several")
    population_note: str | None = Field(
        None, description='Shown beside the counts, such as "Census 2021" or "Invented"'
    )
    regions: Path | None = Field(None, description="Polygons to give figures for")
    regions_field: str | None = Field(
        None, description='Field with the names. Default: "name", or the first text field'
    )
    regions_layer: str | None = Field(None, description="Layer, if the file has several")
