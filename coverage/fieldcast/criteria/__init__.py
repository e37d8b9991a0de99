"""Planning criteria: systems, protection ratios and minimum field strengths."""

from fieldcast.criteria.dvbt import (
    USER_RATIO_COLUMNS,
    USER_RATIO_REQUIRED,
    Criteria,
    canonical_system,
    resolve,
)
from fieldcast.criteria.service import Service
from fieldcast.criteria.types import Antenna, Protection, Receiver, Sourced, Status, Timing

__all__ = [
    "USER_RATIO_COLUMNS",
    "USER_RATIO_REQUIRED",
    "Antenna",
    "Criteria",
    "Protection",
    "Receiver",
    "Service",
    "Sourced",
    "Status",
    "Timing",
    "canonical_system",
    "resolve",
]
