"""Recommendation ITU-R P.1546-6: point-to-area field strength, 30 to 4000 MHz."""

from fieldcast_propagation.p1546.method import field_strength

__all__ = ["field_strength"]
