"""Planning criteria: systems, protection ratios and minimum field strengths.

Every value is a row of a CSV file in tables/, with its source. `resolve` serves a study, and
`fieldcast.criteria.lookup` answers single questions.
"""

from fieldcast.criteria.resolved import Criteria, resolve
from fieldcast.criteria.service import Service
from fieldcast.criteria.systems import canonical_system
from fieldcast.criteria.types import Antenna, Protection, Receiver, Sourced, Status, Timing
from fieldcast.criteria.user_ratios import USER_RATIO_COLUMNS, USER_RATIO_REQUIRED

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
