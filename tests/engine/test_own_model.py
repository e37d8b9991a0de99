"""A propagation model that is added as docs/architecture.md describes."""

from typing import ClassVar

import numpy as np
import pytest

from fieldcast import methods
from fieldcast.engine.fields.models import ModelSetting, PropagationModel, TracedPaths
from worlds import predict, site, square, study


class FreeSpace(PropagationModel):
    name, range_km = "Free space (ITU-R P.525)", 200
    settings: ClassVar = {"extra_loss_db": ModelSetting("none in free space", "assumption", 0)}

    def trace(self, paths):
        return TracedPaths((paths.lines.distance_km,))

    def field_dbuvm(self, traced, f_mhz, polarization, t_percent):
        (distance_km,) = traced.arrays
        return 106.9 - 20 * np.log10(np.maximum(distance_km, 0.001)) - self.values["extra_loss_db"]


@pytest.mark.parametrize("parameters", [{}, {"extra_loss_db": 6}])
def test_a_free_space_model_gives_a_map(monkeypatch, parameters):
    monkeypatch.setitem(methods.MODELS, "free-space", f"{__name__}:FreeSpace")
    model = {"propagation": "free-space", "parameters": parameters}
    maps, _ = predict(study([site(erp_kw=10)], square(10, 1000), model=model))
    distance_m = np.hypot(*np.meshgrid(maps.x, maps.y))
    volts_per_m = np.sqrt(30 * 1.64 * 10_000) / distance_m  # from a half-wave dipole
    expected_dbuvm = 20 * np.log10(volts_per_m * 1e6) - parameters.get("extra_loss_db", 0)
    assert maps.field_strength.to_numpy() == pytest.approx(expected_dbuvm, abs=0.05)
