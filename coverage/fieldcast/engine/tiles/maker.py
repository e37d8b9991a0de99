"""Computes the output layers for one tile."""

import functools
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from fieldcast.engine.area import StudyArea
from fieldcast.engine.evaluator import Evaluator
from fieldcast.engine.extent import EdgeCheck
from fieldcast.engine.fields.cache import FieldCache
from fieldcast.engine.fields.prepared import Findings, PreparedTerrain
from fieldcast.engine.network import Network
from fieldcast.engine.reception import layers
from fieldcast.engine.reception.receiver import NetworkReceivers, SignalSet
from fieldcast.engine.reception.signals import FieldBuffer
from fieldcast.engine.tiles import pruning
from fieldcast.engine.tiles.best_sfn import SfnSearch
from fieldcast.engine.tiles.bounds import FieldBounds
from fieldcast_base.progress import Progress, no_progress
from fieldcast_base.vector_math import Flags, Integers
from fieldcast_terrain.grid import PixelSubset, RasterGrid, Window
from fieldcast_terrain.paths.sampling import ABSENT_ABOVE_M
from fieldcast_terrain.paths.tracer import Receivers

_BLOCK_CACHE_BYTES = 150_000_000  # for the masts that a search among SFNs traces on a whole block


class Tile(NamedTuple):
    """The layers of one window of the grid, and what computing them brought to light."""

    window: Window
    layers: layers.Layers
    findings: Findings


class TileMaker:
    """Computes some layers on any window, from any thread. No pixel depends on its window.

    Given an `area`, the predicted layers are 0 outside it, and the layer "inside" is 1 within it.
    """

    def __init__(
        self,
        network: Network,
        terrain: PreparedTerrain,
        grid: RasterGrid,
        names: Collection[str],
        threshold_percent: float,
        cache: FieldCache | None = None,
        area: StudyArea | None = None,
        edge: EdgeCheck | None = None,
    ) -> None:
        self._area, self._edge = area, edge
        self._network, self._terrain, self._grid, self._cache = network, terrain, grid, cache
        self._names, self._threshold_percent = names, threshold_percent
        self._setup, self._buffer = NetworkReceivers(network), FieldBuffer()
        self._interference = layers.needs_interference(names)
        self._signals = network.signals if self._interference else network.wanted
        self._block_px = pruning.block_px(network, grid, len(self._signals))
        self._searches = self._block_px is not None and len(network.sfns) > 1

    @functools.cached_property
    def _bounds(self) -> FieldBounds:
        return FieldBounds(self._network, self._signals, self._terrain, self._grid)

    def __call__(self, window: Window, progress: Progress = no_progress) -> Tile:
        found, inside = self._ground(window)
        names = [name for name in self._names if name in layers.DTYPES]
        found |= {name: np.zeros(window[2:], layers.DTYPES[name]) for name in names}
        paths = 0
        for piece, sets in self._pieces(window, inside) if names else ():
            shared = piece.overlap(window)
            at = shared.within(window).slices
            chosen = inside[at]
            pixels = shared if chosen.all() else PixelSubset(shared, np.flatnonzero(chosen))
            if self._searches:
                rows, cols = np.nonzero(chosen)
                offset = shared.within(piece)
                in_block = (rows + offset.row) * piece.width + cols + offset.col
                values, computed = self._search(piece, in_block, pixels, names, progress)
            else:
                values, computed = self._compute(pixels, sets, names, progress)
            for name, layer in values.items():
                if chosen.all():
                    found[name][at] = layer.reshape(chosen.shape)
                else:
                    found[name][at][chosen] = layer
            paths += computed
        findings = self._terrain.findings()._replace(paths_computed=paths)
        if self._edge:
            findings = findings.merged(Findings(self._edge.warnings(window, found, inside)))
        return Tile(window, found, findings)

    def _ground(self, window: Window) -> tuple[layers.Layers, Flags]:
        """Return the layers that no signal affects, and which pixels are to be computed."""
        found: layers.Layers = {}
        if "ground_m" in self._names or "sea" in self._names:
            receivers = Receivers(self._terrain.paths.tracer, (self._grid, window))
            # Outside the area, the DEM need not have any ground.
            ground_m = np.where(receivers.ground_m < ABSENT_ABOVE_M, receivers.ground_m, 0)
            both = {"ground_m": ground_m, "sea": receivers.at_sea().astype(np.uint8)}
            found = {name: v.reshape(window[2:]) for name, v in both.items() if name in self._names}
        if self._area is None:
            return found, np.ones(window[2:], bool)
        inside = self._area.inside(window, self._terrain, found.get("sea"))
        return found | {"inside": inside.astype(np.uint8)}, inside

    def _pieces(self, window: Window, inside: Flags) -> list[tuple[Window, list[SignalSet]]]:
        """Cut a window into pieces that have pixels inside, each with the signals that matter."""
        everyone = self._setup.unpruned
        if self._block_px is None:
            return [(window, everyone)] if inside.any() else []
        blocks = [block.overlap(self._grid.whole) for block in window.blocks_under(self._block_px)]
        blocks = [b for b in blocks if inside[b.overlap(window).within(window).slices].any()]
        if self._searches or not blocks:
            return [(block, everyone) for block in blocks]
        pruner, bounds_db = pruning.SignalPruner(self._network), self._bounds.highest_dbuvm(blocks)
        pieces = [
            (block, [pruner.pruned(everyone[0], bounds_db[:, i], self._interference)])
            for i, block in enumerate(blocks)
        ]
        is_uniform = len({_signature(sets) for _, sets in pieces}) == 1
        return [(window, pieces[0][1])] if is_uniform else pieces

    def _compute(
        self,
        pixels: Window | PixelSubset,
        sets: Sequence[SignalSet],
        names: Sequence[str],
        progress: Progress,
    ) -> tuple[layers.Layers, int]:
        """Return the layers of these SFNs, and the number of paths computed."""
        evaluator = Evaluator(self._terrain, (self._grid, pixels), self._cache, progress)
        needs, receivers = self._setup.receivers(sets, self._interference)
        fields = self._buffer.fields(len(needs.signals), pixels.size)
        evaluator.fill(fields, self._network, needs, lean=True)
        found = layers.compute_layers(receivers, fields, names, self._threshold_percent)
        return found, len(needs.signals) * pixels.size

    def _search(
        self,
        block: Window,
        in_block: Integers,
        pixels: Window | PixelSubset,
        names: Sequence[str],
        progress: Progress,
    ) -> tuple[layers.Layers, int]:
        """Like `_compute`, for the best of many SFNs."""
        cache = self._cache or FieldCache(_BLOCK_CACHE_BYTES)
        evaluator = Evaluator(self._terrain, (self._grid, pixels), cache, progress)
        # A lasting cache is of use only if the same pixels are traced after any change.
        whole = self._cache is not None
        search = SfnSearch(evaluator, self._setup, self._bounds, block, in_block, whole)
        return search.compute(names, self._threshold_percent), search.paths_computed


def _signature(sets: Sequence[SignalSet]) -> tuple[bytes, ...]:
    return tuple(part.tobytes() for each in sets for part in (each.members, each.interferers))
