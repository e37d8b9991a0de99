"""The layers of one window of the grid, or the story of one place."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from fieldcast.engine import explanation, layers
from fieldcast.engine.fields import FieldSource, Memory
from fieldcast.engine.network import Network
from fieldcast.engine.scene import Scene
from fieldcast.engine.tuner import Roster
from fieldcast_terrain.grid import Grid, Window
from fieldcast_terrain.tracer import Receivers


class Tile(NamedTuple):
    window: Window
    layers: layers.Layers
    paths: int  # that were computed, not skipped


def needs_interference(names: Collection[str]) -> bool:
    return any(name in layers.DTYPES and name != "field_strength" for name in names)


class TileMaker:
    """Safe to call from several threads. A pixel's values never depend on its window."""

    def __init__(
        self,
        network: Network,
        scene: Scene,
        grid: Grid,
        names: Collection[str],
        threshold_percent: float,
        memory: Memory | None = None,
    ) -> None:
        self._network, self._scene, self._grid, self._memory = network, scene, grid, memory
        self._names, self._threshold_percent = names, threshold_percent
        self._roster = Roster(network)
        lineups = [self._roster.lineup(group) for group in network.groups]
        self._everything = self._roster.tune(lineups, needs_interference(names))

    def __call__(self, window: Window) -> Tile:
        needs, tuners = self._everything
        receivers = Receivers(self._scene.tracer, (self._grid, window))
        fields = FieldSource(self._scene, receivers, self._memory, window).fields(
            self._network, needs
        )
        computed = [name for name in self._names if name in layers.DTYPES]
        found = layers.compute_layers(tuners, fields, computed, self._threshold_percent)
        if "ground_m" in self._names:
            found["ground_m"] = receivers.ground_m
        if "sea" in self._names:
            found["sea"] = receivers.at_sea().astype(np.uint8)
        shaped = {name: values.reshape(window[2:]) for name, values in found.items()}
        return Tile(window, shaped, len(needs.signals) * window.size)

    def explain(self, lon: float, lat: float) -> dict[str, Any]:
        needs, tuners = self._everything
        receivers = Receivers(self._scene.tracer, (np.array([lon], float), np.array([lat], float)))
        fields = FieldSource(self._scene, receivers).fields(self._network, needs)
        place = {"lon": lon, "lat": lat, "ground_m": round(float(receivers.ground_m[0]), 1)}
        return place | explanation.explain(self._network, tuners, fields, self._threshold_percent)
