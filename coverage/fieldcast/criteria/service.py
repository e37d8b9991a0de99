"""The study's [service] table."""

from pathlib import Path

from pydantic import BaseModel, ConfigDict, Field


class Service(BaseModel):
    """The wanted service. Every key but `system` has a sourced default."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    network: str | None = Field(None, description="The wanted network.")
    system: str = Field(description="The wanted system, such as DVB-T.")
    bandwidth_mhz: float | None = Field(None, gt=0, le=20, description="Channel width.")
    modulation: str | None = Field(None, description="Such as 64QAM.")
    code_rate: str | None = Field(None, description="Such as 2/3.")
    fft: str | None = Field(None, description="FFT size, such as 8k.")
    guard_interval: str | None = Field(None, description="Such as 1/4.")
    reception: str | None = Field(None, description="Such as fixed or portable-indoor.")
    min_field_dbuvm: float | None = Field(None, ge=-20, le=150, description="Minimum field.")
    cn_db: float | None = Field(None, ge=-20, le=60, description="Required C/N.")
    sigma_db: float | None = Field(None, ge=0.1, le=20, description="Location spread.")
    channel_plan: str | None = Field(None, description="What channel numbers mean.")
    sfn: bool | None = Field(None, description="False: transmitters stand alone.")
    protection_ratios: Path | None = Field(None, description="A CSV of your own ratios.")
