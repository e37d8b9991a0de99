"""Designing and coordinating networks, after chapters 6 to 9 of the ITU DTTB Handbook (2002).

Every planner returns a `Plan`, whose `write` makes the files of its `fieldcast plan` command.
"""

from fieldcast.planning.coordination.contours import ContourRules
from fieldcast.planning.coordination.masks import check_mask, spectrum_masks
from fieldcast.planning.coordination.points import find_test_points
from fieldcast.planning.coordination.power import max_erp
from fieldcast.planning.coordination.services import check_services
from fieldcast.planning.interference.assessment import assess_interference
from fieldcast.planning.reference import ReferenceNetwork, assess_reference
from fieldcast.planning.result import Plan
from fieldcast.planning.searches.channels import plan_channels
from fieldcast.planning.searches.delays import plan_delays

__all__ = [
    "ContourRules",
    "Plan",
    "ReferenceNetwork",
    "assess_interference",
    "assess_reference",
    "check_mask",
    "check_services",
    "find_test_points",
    "max_erp",
    "plan_channels",
    "plan_delays",
    "spectrum_masks",
]
