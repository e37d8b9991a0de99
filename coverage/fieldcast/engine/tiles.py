"""The layers of one window of the grid, or the story of one place."""

import functools
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from fieldcast.engine.fields import FieldSource, Room
from fieldcast.engine.memory import Memory
from fieldcast.engine.preparation.network import Network
from fieldcast.engine.receiver import explanation, layers, skipping
from fieldcast.engine.receiver.contest import hold_contest, raise_to_strongest
from fieldcast.engine.receiver.tuner import Lineup, Roster
from fieldcast.engine.scene import Scene
from fieldcast_terrain.grid import RasterGrid, Window
from fieldcast_terrain.paths.tracer import Receivers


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
        grid: RasterGrid,
        names: Collection[str],
        threshold_percent: float,
        memory: Memory | None = None,
    ) -> None:
        self._network, self._scene, self._grid, self._memory = network, scene, grid, memory
        self._names, self._threshold_percent = names, threshold_percent
        self._roster, self._room = Roster(network), Room()
        self._interference = needs_interference(names)
        signals = (
            network.signals
            if self._interference
            else [i for g in network.groups for i in g.members]
        )
        self._block_px = skipping.block_px(network, len(signals))

    @functools.cached_property
    def _sieve(self) -> skipping.Sieve:
        return skipping.Sieve(self._network, self._roster, self._scene, self._grid)

    @functools.cached_property
    def _everyone(self) -> list[Lineup]:
        return [self._roster.lineup(group) for group in self._network.groups]

    def __call__(self, window: Window) -> Tile:
        if self._block_px is None:
            return self._compute(window, skipping.Choice(self._everyone, []))
        side, whole = self._block_px, self._grid.whole
        top, left = window.row % side, window.col % side
        aligned = Window(
            window.row - top, window.col - left, window.height + top, window.width + left
        )
        blocks = [Window(*part[:2], side, side).overlap(whole) for part in aligned.split(side)]
        choices = [self._sieve.choose(block, self._interference) for block in blocks]
        contested = len(self._network.groups) > 1
        if not contested and len({_signature(choice.lineups) for choice in choices}) == 1:
            return self._compute(window, choices[0])
        found: layers.Layers = {}
        paths = 0
        for block, choice in zip(blocks, choices, strict=True):
            shared = block.overlap(window)
            # A contest looks at every pixel of its block, whichever of them are asked for.
            piece = self._compute(block if contested else shared, choice)
            paths += piece.paths // piece.window.size * shared.size
            for name, values in piece.layers.items():
                found.setdefault(name, np.empty(window[2:], values.dtype))
                found[name][shared.within(window).slices] = values[
                    shared.within(piece.window).slices
                ]
        return Tile(window, found, paths)

    def _compute(self, window: Window, choice: skipping.Choice) -> Tile:
        lineups = choice.lineups
        receivers = Receivers(self._scene.tracer, (self._grid, window))
        source = FieldSource(self._scene, receivers, self._memory, window)
        computed = [name for name in self._names if name in layers.DTYPES]
        network, roster, threshold = self._network, self._roster, self._threshold_percent
        if self._block_px and self._interference and len(lineups) > 1:
            found, signals = hold_contest(
                source, network, roster, lineups, computed, threshold, self._sieve
            )
        else:
            needs, tuners = roster.tune(lineups, self._interference)
            signals = len(needs.signals)
            fields = self._room.fields(signals, receivers.count)
            source.fill(fields, network, needs, lean=True)
            found = layers.compute_layers(tuners, fields, computed, threshold)
        if "field_strength" in found:
            signals += raise_to_strongest(found["field_strength"], choice, source, network)
        if "ground_m" in self._names:
            found["ground_m"] = receivers.ground_m
        if "sea" in self._names:
            found["sea"] = receivers.at_sea().astype(np.uint8)
        shaped = {name: values.reshape(window[2:]) for name, values in found.items()}
        return Tile(window, shaped, signals * window.size)

    def explain(self, lon: float, lat: float) -> dict[str, Any]:
        """Explain a place with every signal: none is skipped."""
        needs, tuners = self._roster.tune(self._everyone)
        receivers = Receivers(self._scene.tracer, (np.array([lon], float), np.array([lat], float)))
        fields = FieldSource(self._scene, receivers).fields(self._network, needs)
        place = {"lon": lon, "lat": lat, "ground_m": round(float(receivers.ground_m[0]), 1)}
        return place | explanation.explain(self._network, tuners, fields, self._threshold_percent)


def _signature(lineups: Sequence[Lineup]) -> tuple[bytes, ...]:
    return tuple(part.tobytes() for lineup in lineups for part in (lineup.members, lineup.heard))
