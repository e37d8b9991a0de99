"""Predictions against measurements: `fieldcast validate`."""

from fieldcast.validation.readings import Options
from fieldcast.validation.report import validate

__all__ = ["Options", "validate"]
