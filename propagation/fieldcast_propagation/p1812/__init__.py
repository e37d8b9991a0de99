"""Recommendation ITU-R P.1812-8: path-specific prediction, 30 MHz to 6 GHz.

The equations are those of the ITU-R reference implementation, Py1812 6.1 by Ivica Stevanovic
(OFCOM, Switzerland). Docstrings name the part of the Recommendation that each belongs to.
"""

from fieldcast_propagation.p1812.api import basic_loss, field_strength

__all__ = ["basic_loss", "field_strength"]
