"""The signals that may matter on a window, for planners that assess SFNs one by one."""

from collections.abc import Sequence

import numpy as np

from fieldcast.engine.fields.prepared import PreparedTerrain
from fieldcast.engine.network import Network
from fieldcast.engine.reception.receiver import SignalSet
from fieldcast.engine.tiles import pruning
from fieldcast.engine.tiles.bounds import FieldBounds
from fieldcast_base.vector_math import Floats
from fieldcast_terrain.grid import RasterGrid, Window

_STRONG_DBUVM = 200.0  # stands in for a field that has no bound


class SignalScreen:
    """Bounds the fields of some signals once, for any networks that share their list."""

    def __init__(
        self, network: Network, signals: Sequence[int], terrain: PreparedTerrain, grid: RasterGrid
    ) -> None:
        self._bounds, self._grid = FieldBounds(network, signals, terrain, grid), grid

    def bounds_dbuvm(self, window: Window) -> Floats:
        """Return the steady and the tropospheric field that each transmitter stays under."""
        return self._bounds.highest_dbuvm([window])[:, 0]

    @staticmethod
    def may_serve(signal_set: SignalSet, bounds_dbuvm: Floats, percent: float) -> bool:
        """Tell whether an SFN could reach a probability, if all went as well as it can."""
        criteria, members, _ = signal_set
        best_dbuvm = np.minimum(bounds_dbuvm[0, members], _STRONG_DBUVM)[:, None]
        noise_dbuvm = criteria.channel.receiver.min_field_dbuvm
        return criteria.summation.assess(best_dbuvm, best_dbuvm[:0], noise_dbuvm)[0][0] >= percent

    def pruned(self, network: Network, signal_set: SignalSet, bounds_dbuvm: Floats) -> SignalSet:
        """Drop the signals that a map would drop, within the study's allowed error."""
        if pruning.block_px(network, self._grid, len(network.signals)) is None:
            return signal_set
        return pruning.SignalPruner(network).pruned(signal_set, bounds_dbuvm, interference=True)
