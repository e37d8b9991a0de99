"""A study: the transmitters, and every setting of a prediction."""

from pathlib import Path
from typing import Any

from pydantic import Field, model_validator

from fieldcast import criteria
from fieldcast.criteria import Service
from fieldcast.study.channels import channel_frequency_mhz, default_plan
from fieldcast.study.result_settings import Output, Statistics
from fieldcast.study.settings import Grid, Model, Table, Terrain
from fieldcast.study.transmitter import Transmitter


class Study(Table):
    name: str = "Study"
    transmitters: tuple[Transmitter, ...]
    service: Service
    terrain: Terrain = Field(default_factory=Terrain)
    grid: Grid = Field(default_factory=Grid)
    model: Model = Field(default_factory=Model)
    output: Output = Field(default_factory=Output)
    statistics: Statistics = Field(default_factory=Statistics)
    path: Path | None = Field(None, exclude=True)
    input_files: tuple[Path, ...] = Field((), exclude=True)
    warnings: tuple[str, ...] = Field((), exclude=True)

    @model_validator(mode="after")
    def _tune(self) -> Any:
        service = self.service
        plan = service.channel_plan or default_plan(service.system, service.bandwidth_mhz or 8)
        tuned = []
        for t in self.transmitters:
            f = t.frequency_mhz or channel_frequency_mhz(t.channel or "", plan or "")
            system = t.system and criteria.canonical_system(t.system)
            update = {"frequency_mhz": f, "system": system, "origin": t.origin or t.name}
            tuned.append(t.model_copy(update=update))
        self.__dict__["transmitters"] = tuple(tuned)
        return self
