"""Computes the output layers for one tile."""

import functools
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from fieldcast.engine.evaluator import Evaluator
from fieldcast.engine.fields.cache import FieldCache
from fieldcast.engine.fields.prepared import Findings, PreparedTerrain
from fieldcast.engine.network import Network
from fieldcast.engine.reception import layers
from fieldcast.engine.reception.receiver import NetworkReceivers, SignalSet
from fieldcast.engine.reception.signals import FieldBuffer
from fieldcast.engine.tiles import pruning
from fieldcast.engine.tiles.best_sfn import add_pruned_sfns, best_of_sfns
from fieldcast_base.progress import Progress, no_progress
from fieldcast_terrain.grid import RasterGrid, Window


class Tile(NamedTuple):
    """The layers of one window of the grid, and what computing them brought to light."""

    window: Window
    layers: layers.Layers
    findings: Findings


class TileMaker:
    """Computes some layers on any window, from any thread. No pixel depends on its window."""

    def __init__(
        self,
        network: Network,
        terrain: PreparedTerrain,
        grid: RasterGrid,
        names: Collection[str],
        threshold_percent: float,
        cache: FieldCache | None = None,
    ) -> None:
        self._network, self._terrain, self._grid, self._cache = network, terrain, grid, cache
        self._names, self._threshold_percent = names, threshold_percent
        self._setup, self._buffer = NetworkReceivers(network), FieldBuffer()
        self._interference = layers.needs_interference(names)
        self._signals = network.signals if self._interference else network.wanted
        self._block_px = pruning.block_px(network, len(self._signals))

    @functools.cached_property
    def _pruner(self) -> pruning.SignalPruner:
        return pruning.SignalPruner(self._setup, self._signals, self._terrain, self._grid)

    def __call__(self, window: Window, progress: Progress = no_progress) -> Tile:
        found: layers.Layers = {}
        paths = 0
        for piece, kept in self._pieces(window):
            values, signals = self._compute(piece, kept, progress)
            shared = piece.overlap(window)
            paths += signals * shared.size
            if piece == window:
                found = values
                break
            for name, layer in values.items():
                found.setdefault(name, np.empty(window[2:], layer.dtype))
                found[name][shared.within(window).slices] = layer[shared.within(piece).slices]
        return Tile(window, found, self._terrain.findings()._replace(paths_computed=paths))

    def _pieces(self, window: Window) -> list[tuple[Window, pruning.KeptSignals]]:
        """Cut a window into pieces, each with the signals that may matter there."""
        if self._block_px is None:
            return [(window, pruning.KeptSignals(self._setup.unpruned, []))]
        side, whole = self._block_px, self._grid.whole
        top, left = window.row % side, window.col % side
        aligned = Window(
            window.row - top, window.col - left, window.height + top, window.width + left
        )
        blocks = [Window(*part[:2], side, side).overlap(whole) for part in aligned.split(side)]
        pieces = [(block, self._pruner.prune(block, self._interference)) for block in blocks]
        if len(self._network.sfns) > 1:  # the best SFN is sought on the whole of each block
            return pieces
        if len({_signature(kept.signal_sets) for _, kept in pieces}) == 1:
            return [(window, pieces[0][1])]
        return [(block.overlap(window), kept) for block, kept in pieces]

    def _compute(
        self, window: Window, kept: pruning.KeptSignals, progress: Progress
    ) -> tuple[layers.Layers, int]:
        """Return the layers, and the number of signals that were computed for them."""
        evaluator = Evaluator(self._terrain, (self._grid, window), self._cache, progress)
        names = [name for name in self._names if name in layers.DTYPES]
        sets, threshold = kept.signal_sets, self._threshold_percent
        found: layers.Layers = {}
        signals = 0
        if self._block_px and self._interference and len(sets) > 1:
            found, signals = best_of_sfns(evaluator, self._pruner, sets, names, threshold)
        elif names:
            needs, receivers = self._setup.receivers(sets, self._interference)
            signals = len(needs.signals)
            fields = self._buffer.fields(signals, window.size)
            evaluator.fill(fields, self._network, needs, lean=True)
            found = layers.compute_layers(receivers, fields, names, threshold)
        if "field_strength" in found:
            signals += add_pruned_sfns(found["field_strength"], kept, evaluator, self._network)
        if "ground_m" in self._names:
            found["ground_m"] = evaluator.store.receivers.ground_m
        if "sea" in self._names:
            found["sea"] = evaluator.store.receivers.at_sea().astype(np.uint8)
        return {name: values.reshape(window[2:]) for name, values in found.items()}, signals


def _signature(sets: Sequence[SignalSet]) -> tuple[bytes, ...]:
    return tuple(part.tobytes() for each in sets for part in (each.members, each.interferers))
