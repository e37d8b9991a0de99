"""Finds the signals that cannot matter on a block of pixels, by bounds that need no profile.

Skipping nuisance of mean power I loses only the locations whose wanted power lies in a band of
width I above what it needs, which is at least N. The wanted sum's density there is at most
1 / (sqrt(2 pi) s N), with s its deviation in nepers, and that bounds the error.

The allowed error is spent in three equal parts: on signals dropped by their bounds, on those
dropped once computed, and on wanted SFNs that could raise no pixel's probability by more.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from fieldcast.engine.fields.prepared import PreparedTerrain
from fieldcast.engine.network import Network
from fieldcast.engine.reception.channel import ChannelCriteria
from fieldcast.engine.reception.receiver import NetworkReceivers, SignalSet
from fieldcast.engine.tiles.bounds import UNBOUNDED_DB, FieldBounds
from fieldcast.summation.pair_tables import DB_PER_NEPER
from fieldcast_base.vector_math import Doubles, Integers
from fieldcast_terrain.grid import RasterGrid, Window

FEW_SIGNALS = 16  # so few are all computed
MANY_SIGNALS = 600
BLOCK_PX, CROWDED_BLOCK_PX = 256, 96
ALWAYS_KEPT = 4  # of the SFNs, and of an SFN's members: every pixel needs a wanted field


def block_side_px(signals: int) -> int:
    return BLOCK_PX if signals <= MANY_SIGNALS else CROWDED_BLOCK_PX


def block_px(network: Network, signals: int) -> int | None:
    """Return the side of the blocks on which pruning is decided, or None if there is none."""
    model = network.model
    # k-LNM treats a lone field apart, so even a negligible second one changes its result.
    if signals <= FEW_SIGNALS or not model.skip_error_percent or model.summation == "k-lnm":
        return None
    return block_side_px(signals)


def whole_block_px(network: Network, signals: int) -> int | None:
    """Like `block_px`, but only if tiles should be made of whole blocks."""
    return (
        block_px(network, signals) if len(network.sfns) > 1 or signals > 4 * FEW_SIGNALS else None
    )


class KeptSignals(NamedTuple):
    """What is left of a network on one block after pruning."""

    signal_sets: list[SignalSet]  # the SFNs that may serve a pixel
    pruned_sfns: list[tuple[float, Integers]]  # the others' highest field and members, sorted


class SignalPruner:
    """Leaves out the SFNs and signals that cannot matter, within the study's allowed error."""

    def __init__(
        self,
        setup: NetworkReceivers,
        signals: Sequence[int],
        terrain: PreparedTerrain,
        grid: RasterGrid,
    ) -> None:
        self.setup, self._bounds = setup, FieldBounds(setup.network, signals, terrain, grid)
        self.allowance_percent = setup.network.model.skip_error_percent / 3
        self._useful_from_dbuvm = np.array([self._useful_from(each) for each in setup.unpruned])

    def _useful_from(self, signal_set: SignalSet) -> float:
        """Return the field under which an SFN's strongest member leaves it serving nobody."""
        criteria, members = signal_set.criteria, signal_set.members.size
        # If the sum is enough, then some member has at least its even share of it.
        z = NormalDist().inv_cdf(self.allowance_percent / 100 / members)
        share_dbuvm = criteria.channel.receiver.min_field_dbuvm - 10 * math.log10(members)
        how = criteria.summation
        return share_dbuvm + z * math.hypot(how.sigma_db, how.noise_sigma_db)

    def prune(self, block: Window, interference: bool) -> KeptSignals:
        highest_db, everyone = self._bounds.highest_dbuvm(block), self.setup.unpruned
        strongest_db = np.array([highest_db[0][each.members].max() for each in everyone])
        leads_db = strongest_db - self._useful_from_dbuvm
        kept = (leads_db > 0) & interference
        kept[np.argsort(-leads_db, kind="stable")[:ALWAYS_KEPT]] = True
        sets = [everyone[i] for i in np.flatnonzero(kept).tolist()]
        if not interference:
            sets = [each._replace(interferers=each.interferers[:0]) for each in sets]
        others = [(strongest_db[i], everyone[i].members) for i in np.flatnonzero(~kept).tolist()]
        pruned = [(db + 10 * math.log10(members.size), members) for db, members in others]
        pruned.sort(key=lambda entry: -entry[0])
        return KeptSignals([self.without_weakest(each, *highest_db) for each in sets], pruned)

    def without_weakest(
        self, signal_set: SignalSet, steady_db: Doubles, tropospheric_db: Doubles
    ) -> SignalSet:
        """Drop the weakest signals, given the highest field of every transmitter in the list."""
        criteria, members, interferers = signal_set
        cn_db = self.setup.network.criteria.cn_db
        # A member is at worst an echo. Its use, if any, is smaller than that.
        own_db = np.maximum(steady_db, tropospheric_db)[members] + max(cn_db, 0)
        own_db[np.argsort(-steady_db[members], kind="stable")[:ALWAYS_KEPT]] = UNBOUNDED_DB
        nuisance_db = np.concatenate(
            [own_db, _nuisance_db(criteria, interferers, steady_db, tropospheric_db)]
        )
        weakest_first = np.argsort(nuisance_db, kind="stable")
        powers = 10 ** (
            (nuisance_db[weakest_first] - criteria.channel.receiver.min_field_dbuvm) / 10
        )
        needed = np.empty(nuisance_db.size, bool)
        needed[weakest_first] = np.cumsum(powers) > self._budget(criteria, members.size)
        return SignalSet(
            criteria, members[needed[: members.size]], interferers[needed[members.size :]]
        )

    def _budget(self, criteria: ChannelCriteria, members: int) -> float:
        """Return the sum of median powers that may be skipped, as a share of N."""
        how = criteria.summation
        own, noise = (how.sigma_db / DB_PER_NEPER) ** 2, (how.noise_sigma_db / DB_PER_NEPER) ** 2
        # Equal signals have the least spread. This is less than theirs, whatever the deviation.
        narrowest = math.sqrt(own / members)
        density = math.exp(noise / 2) / (math.sqrt(2 * math.pi) * narrowest)
        return self.allowance_percent / 100 / density / math.exp(own / 2)


def _nuisance_db(
    criteria: ChannelCriteria, interferers: Integers, steady_db: Doubles, tropospheric_db: Doubles
) -> Doubles:
    ratios, indices = criteria.ratios, criteria.indices[interferers]
    rise_db = (
        np.maximum(ratios.bend_slopes[interferers], 0) * np.diff(ratios.bend_dbuvm[interferers])
    ).sum(axis=1)
    tropospheric_db, steady_db = tropospheric_db[indices], steady_db[indices]
    nuisance_db = (
        np.maximum(
            tropospheric_db + ratios.tropospheric_db[interferers],
            steady_db + ratios.steady_db[interferers],
        )
        + rise_db
    )
    excess_db = tropospheric_db - ratios.overload_dbuvm[interferers]
    return np.where(excess_db > criteria.overload.harmless_below_db, UNBOUNDED_DB, nuisance_db)
