"""Propagation models. Numbers in, numbers out: no CRS and no user file."""

from fieldcast_propagation import p1546

__all__ = ["p1546"]
