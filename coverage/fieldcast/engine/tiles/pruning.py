"""Finds the signals that cannot matter, by bounds that need no terrain profile.

Skipping nuisance of mean power I loses only the locations whose wanted power lies in a band of
width I above what it needs, which is at least N. The wanted sum's density there is at most
1 / (sqrt(2 pi) s N), with s its deviation in nepers, and that bounds the error. Where a lone wanted
field is known, its own density is used, which is lower if it is either strong or hopeless.

Skipping interferers raises a probability, skipping SFNs lowers it, and skipping members may do
either. Each may use half of the allowed error.
"""

import math
from statistics import NormalDist

import numpy as np

from fieldcast.engine.network import MAX_SFN_SIZE, Network
from fieldcast.engine.reception.channel import ChannelCriteria
from fieldcast.engine.reception.receiver import SignalSet
from fieldcast.engine.tiles.bounds import UNBOUNDED_DB
from fieldcast.summation.pair_tables import DB_PER_NEPER
from fieldcast_base.vector_math import Floats, Integers
from fieldcast_terrain.grid import RasterGrid

FEW_SIGNALS = 16  # so few are all computed
MANY_SIGNALS = 600
BLOCK_PX, CROWDED_BLOCK_PX = 256, 96
CELL_M, CELL_RANGE_PX, CELLS_ACROSS = 16_000, (8, 32), 6  # of a block, among several SFNs
ALWAYS_KEPT = 4  # of the SFNs, and of an SFN's members: every pixel needs a wanted field
_MOST_FOR_CAUSE_DB = 20.0  # so that what is skipped stays far under the noise, and is no cause


def cell_px(grid: RasterGrid) -> int:
    """Return the side of the squares that have their own bounds, among several SFNs."""
    return int(np.clip(round(CELL_M / grid.cell_m), *CELL_RANGE_PX))


def block_side_px(network: Network, grid: RasterGrid, signals: int) -> int:
    if len(network.sfns) > 1:
        return CELLS_ACROSS * cell_px(grid)
    return BLOCK_PX if signals <= MANY_SIGNALS else CROWDED_BLOCK_PX


def block_px(network: Network, grid: RasterGrid, signals: int) -> int | None:
    """Return the side of the blocks on which pruning is decided, or None if there is none."""
    model = network.model
    # k-LNM treats a lone field apart, so even a negligible second one changes its result.
    if signals <= FEW_SIGNALS or not model.skip_error_percent or model.summation == "k-lnm":
        return None
    return block_side_px(network, grid, signals)


def whole_block_px(network: Network, grid: RasterGrid, signals: int) -> int | None:
    """Like `block_px`, but only if tiles should be made of whole blocks."""
    is_dear = len(network.sfns) > 1 or signals > 4 * FEW_SIGNALS
    return block_px(network, grid, signals) if is_dear else None


class SignalPruner:
    """Says which SFNs and signals cannot matter, within the study's allowed error.

    Bounds come as `FieldBounds` gives them: steady and tropospheric, by position in the list.
    """

    def __init__(self, network: Network) -> None:
        self.allowance_percent = network.model.skip_error_percent / 2
        self._cn_db = network.criteria.cn_db

    def useful_from_dbuvm(self, signal_set: SignalSet) -> float:
        """Return the field under which an SFN's strongest member leaves it serving nobody."""
        criteria, members = signal_set.criteria, signal_set.members.size
        # If the sum is enough, then some member has at least its even share of it.
        z = NormalDist().inv_cdf(self.allowance_percent / 100 / members)
        share_dbuvm = criteria.channel.receiver.min_field_dbuvm - 10 * math.log10(members)
        return share_dbuvm + z * criteria.summation.total_sigma_db

    def members_kept(self, signal_set: SignalSet, bounds_db: Floats) -> Integers:
        """Return the members that may matter on one block."""
        criteria, members, _ = signal_set
        if members.size <= ALWAYS_KEPT:
            return members
        # A member is at worst an echo. Its use, if any, is smaller than that.
        harm_db = bounds_db[:, members].max(axis=0) + max(self._cn_db, 0)
        harm_db[np.argsort(-bounds_db[0, members], kind="stable")[:ALWAYS_KEPT]] = UNBOUNDED_DB
        needed_db = self.needed_under_db(criteria, harm_db[None])[0]
        return members[needed_db > noise_level_db(criteria, members.size)]

    def interferers_near_budget(
        self, criteria: ChannelCriteria, bounds_db: Floats
    ) -> tuple[Integers, Floats]:
        """Return the interferers that may matter, and their highest nuisance on each block.

        The others, all together, use no more than a tenth of any budget.
        """
        ratios, (steady_db, tropospheric_db) = criteria.ratios, bounds_db[..., criteria.indices]
        rise_db = (np.maximum(ratios.bend_slopes, 0) * np.diff(ratios.bend_dbuvm)).sum(axis=1)
        tropospheric_db = np.maximum(tropospheric_db, steady_db)  # a co-sited one is taken steady
        harm_db = np.maximum(tropospheric_db + ratios.tropospheric_db, steady_db + ratios.steady_db)
        overloads = tropospheric_db - ratios.overload_dbuvm > criteria.overload.harmless_below_db
        harm_db = np.where(overloads, UNBOUNDED_DB, harm_db + rise_db)
        least_db = noise_level_db(criteria, MAX_SFN_SIZE) + self._budget_db(criteria)
        counts = harm_db > least_db - 10 * math.log10(10 * max(criteria.indices.size, 1))
        near = np.flatnonzero(counts.any(axis=0))
        return near, np.where(counts[:, near], harm_db[:, near], -UNBOUNDED_DB)

    def _budget_db(self, criteria: ChannelCriteria) -> float:
        """Return the sum of median nuisance that may be skipped, relative to the level."""
        how = criteria.summation
        own, noise = (how.sigma_db / DB_PER_NEPER) ** 2, (how.noise_sigma_db / DB_PER_NEPER) ** 2
        budget = self.allowance_percent / 100 * math.sqrt(2 * math.pi * own)
        if how.multiplies:  # it counts each interferer's outage even where noise fails
            budget /= 10
        return 10 * math.log10(budget) - DB_PER_NEPER * (own + noise) / 2

    def needed_under_db(self, criteria: ChannelCriteria, harm_db: Floats) -> Floats:
        """Return the level under which each nuisance and all weaker ones in its row are too much.

        Compare it with `noise_level_db` or `lone_level_db`.
        """
        order = np.argsort(harm_db, axis=1, kind="stable")
        powers = 10 ** (np.take_along_axis(harm_db, order, axis=1).astype(float) / 10)
        totals_db = 10 * np.log10(np.cumsum(powers, axis=1) / 0.9) - self._budget_db(criteria)
        needed_db = np.empty(harm_db.shape, np.float32)
        np.put_along_axis(needed_db, order, totals_db, axis=1)
        return needed_db

    def pruned(self, signal_set: SignalSet, bounds_db: Floats, interference: bool) -> SignalSet:
        """Return an SFN with only the signals that may matter on one block."""
        criteria, _, interferers = signal_set
        members = self.members_kept(signal_set, bounds_db)
        if not (interference and interferers.size):
            return SignalSet(criteria, members, interferers[:0])
        near, harm_db = self.interferers_near_budget(criteria, bounds_db[:, None])
        kept = self.needed_under_db(criteria, harm_db)[0] > noise_level_db(criteria, members.size)
        return SignalSet(
            criteria, members, np.intersect1d(interferers, near[kept]).astype(np.int32)
        )


def noise_level_db(criteria: ChannelCriteria, members: int) -> float:
    """Return the level that sets the budget where nothing is known of the wanted field."""
    # Equal signals have the least spread. This allows for less than theirs.
    return criteria.channel.receiver.min_field_dbuvm - 5 * math.log10(members)


def lone_level_db(criteria: ChannelCriteria, wanted_dbuvm: Floats, taken_db: float) -> Floats:
    """Return the level that sets the budget for a lone field, of which its mast may take a part."""
    how, noise_dbuvm = criteria.summation, criteria.channel.receiver.min_field_dbuvm
    lead_db, mode_db = wanted_dbuvm - noise_dbuvm, how.sigma_db**2 / DB_PER_NEPER
    over_db = np.maximum(lead_db - taken_db - mode_db / 2, 0)  # the density's peak
    if not (how.noise_sigma_db or how.multiplies):
        # Under the minimum field, the density there is all that counts.
        tail_db = np.minimum(lead_db, 0) ** 2 / (2 * mode_db)
        over_db += np.minimum(tail_db, _MOST_FOR_CAUSE_DB)
    return (noise_dbuvm + over_db).astype(np.float32)
