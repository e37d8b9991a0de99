"""The tables of a study file that shape the results, not the prediction."""

from typing import Annotated

from pydantic import Field

from fieldcast.study.settings import Table


class Output(Table):
    """[output]"""

    thresholds_percent: tuple[Annotated[float, Field(ge=1, le=99.9)], ...] | None = Field(
        None, min_length=1, max_length=10, description="Default: 70 and 95; 50 for analogue"
    )


class Statistics(Table):
    """[statistics]"""
