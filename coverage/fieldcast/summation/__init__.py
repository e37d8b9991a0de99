"""Sums of log-normal fields, echo weighting, and location probability."""

from fieldcast.summation.api import location_probability, lognormal_sum

__all__ = ["location_probability", "lognormal_sum"]
