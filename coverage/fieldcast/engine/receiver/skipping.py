"""Which signals cannot matter on a block of pixels, by bounds that need no terrain profile.

Skipping nuisance of mean power I loses only the locations whose wanted power lies in a band of
width I above what it needs, which is at least N. The wanted sum's density there is at most
1 / (sqrt(2 pi) s N), with s its deviation in nepers, and that bounds the error.

The allowed error is spent in three equal parts: on signals dropped by their bounds, on those
dropped once computed, and on wanted groups that could raise no pixel's probability by more.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from fieldcast.engine.preparation.network import Group, Network
from fieldcast.engine.receiver.bounds import UNBOUNDED_DB, Bounds
from fieldcast.engine.receiver.tuner import Lineup, Roster, Setup
from fieldcast.engine.scene import Scene
from fieldcast.summation.pair_tables import DB_PER_NEPER
from fieldcast_base.vector_math import Doubles, Integers
from fieldcast_terrain.grid import RasterGrid, Window

FEW_SIGNALS = 16  # so few are all computed
MANY_SIGNALS = 600
BLOCK_PX, CROWDED_BLOCK_PX = 256, 96
ALWAYS_KEPT = 4  # of the groups, and of a group's members: every pixel needs a wanted field


def block_px(network: Network, signals: int) -> int | None:
    """Return the side of the blocks on which skipping is decided, or None if there is none."""
    model = network.study.model
    # k-LNM treats a lone field apart, so even a negligible second one changes its result.
    if signals <= FEW_SIGNALS or not model.skip_error_percent or model.summation == "k-lnm":
        return None
    return BLOCK_PX if signals <= MANY_SIGNALS else CROWDED_BLOCK_PX


def whole_block_px(network: Network, signals: int) -> int | None:
    """Like `block_px`, but only if tiles should be made of whole blocks."""
    return (
        block_px(network, signals) if len(network.groups) > 1 or signals > 4 * FEW_SIGNALS else None
    )


class Choice(NamedTuple):
    lineups: list[Lineup]  # the groups that may serve a pixel, with the signals that may matter
    reserve: list[tuple[float, Integers]]  # the other groups' highest field and members, sorted


class Sieve:
    def __init__(self, network: Network, roster: Roster, scene: Scene, grid: RasterGrid) -> None:
        self._network, self._roster, self._bounds = network, roster, Bounds(network, scene, grid)
        self.allowance_percent = network.study.model.skip_error_percent / 3
        self._members = [np.array(group.members) for group in network.groups]
        self._useful_from_dbuvm = np.array([self._useful_from(group) for group in network.groups])

    def _useful_from(self, group: Group) -> float:
        """Return the field under which a group's strongest member leaves it serving nobody."""
        how, members = self._roster.setups[group.channel].summation, len(group.members)
        # If the sum is enough, then some member has at least its even share of it.
        z = NormalDist().inv_cdf(self.allowance_percent / 100 / members)
        share_dbuvm = group.channel.receiver.min_field_dbuvm - 10 * math.log10(members)
        return share_dbuvm + z * math.hypot(how.sigma_db, how.noise_sigma_db)

    def choose(self, block: Window, interference: bool) -> Choice:
        usual_db, rare_db = self._bounds.highest_dbuvm(block)
        strongest_db = np.array([usual_db[members].max() for members in self._members])
        leads_db = strongest_db - self._useful_from_dbuvm
        kept = (leads_db > 0) & interference
        kept[np.argsort(-leads_db, kind="stable")[:ALWAYS_KEPT]] = True
        lineups = [
            self._roster.lineup(self._network.groups[i]) for i in np.flatnonzero(kept).tolist()
        ]
        if not interference:
            lineups = [lineup._replace(heard=lineup.heard[:0]) for lineup in lineups]
        others = [(strongest_db[i], self._members[i]) for i in np.flatnonzero(~kept).tolist()]
        reserve = [(db + 10 * math.log10(members.size), members) for db, members in others]
        reserve.sort(key=lambda entry: -entry[0])
        return Choice([self.thinned(lineup, usual_db, rare_db) for lineup in lineups], reserve)

    def thinned(self, lineup: Lineup, usual_db: Doubles, rare_db: Doubles) -> Lineup:
        """Drop the weakest signals, given the highest field of every transmitter in the list."""
        setup, members, heard = lineup
        # A member is at worst an echo. Its use, if any, is smaller than that.
        own_db = np.maximum(usual_db, rare_db)[members] + max(self._network.criteria.cn_db, 0)
        own_db[np.argsort(-usual_db[members], kind="stable")[:ALWAYS_KEPT]] = UNBOUNDED_DB
        nuisance_db = np.concatenate([own_db, _nuisance_db(setup, heard, usual_db, rare_db)])
        weakest_first = np.argsort(nuisance_db, kind="stable")
        powers = 10 ** ((nuisance_db[weakest_first] - setup.channel.receiver.min_field_dbuvm) / 10)
        needed = np.empty(nuisance_db.size, bool)
        needed[weakest_first] = np.cumsum(powers) > self._budget(setup, members.size)
        return Lineup(setup, members[needed[: members.size]], heard[needed[members.size :]])

    def _budget(self, setup: Setup, members: int) -> float:
        """Return the sum of median powers that may be skipped, as a share of N."""
        how = setup.summation
        own, noise = (how.sigma_db / DB_PER_NEPER) ** 2, (how.noise_sigma_db / DB_PER_NEPER) ** 2
        # Equal signals have the least spread. This is less than theirs, whatever the deviation.
        narrowest = math.sqrt(own / members)
        density = math.exp(noise / 2) / (math.sqrt(2 * math.pi) * narrowest)
        return self.allowance_percent / 100 / density / math.exp(own / 2)


def _nuisance_db(setup: Setup, heard: Integers, usual_db: Doubles, rare_db: Doubles) -> Doubles:
    ratios, indices = setup.ratios, setup.interferers[heard]
    rise_db = (np.maximum(ratios.bend_slopes[heard], 0) * np.diff(ratios.bend_dbuvm[heard])).sum(
        axis=1
    )
    rare_db, usual_db = rare_db[indices], usual_db[indices]
    nuisance_db = (
        np.maximum(rare_db + ratios.rare_db[heard], usual_db + ratios.usual_db[heard]) + rise_db
    )
    return np.where(rare_db > ratios.overload_dbuvm[heard], UNBOUNDED_DB, nuisance_db)
