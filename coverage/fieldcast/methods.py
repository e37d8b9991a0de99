"""The methods that a study can choose by name, with the one registry of propagation models.

This module imports none of their code, so reading a study needs neither the engine nor numba.
"""

from typing import Literal

# The name in `model.propagation`, and the `PropagationModel` that it means, as "module:class".
MODELS = {
    "p1546": "fieldcast.engine.fields.models.p1546:P1546",
    "p1812": "fieldcast.engine.fields.models.p1812:P1812",
}

SummationMethod = Literal[
    "t-lnm", "schwartz-yeh", "k-lnm", "lnm", "power-sum", "simplified-multiplication", "monte-carlo"
]
WindowStrategy = Literal[
    "best-ci", "first-signal", "strongest-signal", "centre-of-gravity", "quasi-optimal"
]
