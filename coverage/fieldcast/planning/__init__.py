"""Designing and coordinating networks, after chapters 6 to 9 of the ITU DTTB Handbook (2002).

Every planner returns a `Plan`, whose `write` makes the files of its `fieldcast plan` command.
"""

from fieldcast.planning.channels import plan_channels
from fieldcast.planning.contours import ContourRules
from fieldcast.planning.delays import plan_delays
from fieldcast.planning.masks import check_mask, spectrum_masks
from fieldcast.planning.points import find_test_points
from fieldcast.planning.power import max_erp
from fieldcast.planning.reference import ReferenceNetwork
from fieldcast.planning.result import Plan
from fieldcast.planning.reuse import assess_reference
from fieldcast.planning.services import check_services

__all__ = [
    "ContourRules",
    "Plan",
    "ReferenceNetwork",
    "assess_reference",
    "check_mask",
    "check_services",
    "find_test_points",
    "max_erp",
    "plan_channels",
    "plan_delays",
    "spectrum_masks",
]
