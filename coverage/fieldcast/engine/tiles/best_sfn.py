"""The best of many SFNs on one block, with each pixel computing only what can matter to it.

First come the wanted fields, which give each pixel its natural server. That SFN is assessed with
its interferers. Another is assessed only where, with no interference at all, it would do better.
"""

import functools
import math
from collections.abc import Collection, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from fieldcast.engine.evaluator import Evaluator
from fieldcast.engine.reception import layers
from fieldcast.engine.reception.channel import ChannelCriteria
from fieldcast.engine.reception.kernels import CURVE_POINTS
from fieldcast.engine.reception.receiver import NetworkReceivers, SignalSet
from fieldcast.engine.tiles import pruning
from fieldcast.engine.tiles.bounds import UNBOUNDED_DB, FieldBounds
from fieldcast.engine.tiles.sparse import FieldRequest, SparseFields
from fieldcast.summation.methods import power_sum_db
from fieldcast.summation.outage import normal_percent
from fieldcast_base.vector_math import Floats, Integers, f32
from fieldcast_terrain import geodesy
from fieldcast_terrain.grid import Window

FEW_MASTS = 64  # so few are traced once on the whole block
_PATH_SPREAD_DB = 12.0  # the most that frequency and height favour one signal of a mast
_OF_MARGIN = ("margin", "usable_field", "worst_interferer")  # even weak interferers change these


class _Candidate(NamedTuple):
    """An SFN that may serve some pixels, and its wanted fields there."""

    signal_set: SignalSet
    pixels: Integers
    members_dbuvm: Floats
    total_dbuvm: Floats

    @property
    def noise_dbuvm(self) -> float:
        return self.signal_set.criteria.channel.receiver.min_field_dbuvm


class SfnSearch:
    """Computes layers at some pixels of a block. No pixel depends on which others are asked for.

    `pixels` are counted along the block's rows, and are the evaluator's receivers.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        setup: NetworkReceivers,
        bounds: FieldBounds,
        block: Window,
        pixels: Integers,
        trace_whole: bool,
    ) -> None:
        self._evaluator, self._setup, self._masts = evaluator, setup, bounds.mast_numbers
        self._pruner, self._count = pruning.SignalPruner(setup.network), pixels.size
        (rows, cols), side = np.divmod(pixels, block.width), pruning.cell_px(bounds.grid)
        numbers = rows // side * -(-block.width // side) + cols // side
        used, self._cells = np.unique(numbers, return_inverse=True)
        cells = list(block.split(side))
        cells = [cells[number] for number in used]
        self._bounds_db = bounds.highest_dbuvm(cells)
        self._bearings_deg = functools.cache(lambda: bounds.bearings_deg(cells))
        self._block_bounds_db = functools.cache(lambda: bounds.highest_dbuvm([block])[:, 0])
        self._is_crowded = self._masts.max() >= FEW_MASTS
        self._whole = set(self._masts.tolist() if trace_whole or not self._is_crowded else ())
        self._near: dict[ChannelCriteria, tuple[Integers, Floats]] = {}
        self._computed = np.zeros(self._masts.size, np.int64)

    @property
    def paths_computed(self) -> int:
        return int(self._computed.sum())

    def compute(self, names: Collection[str], threshold_percent: float) -> layers.Layers:
        sets = self._setup.unpruned
        strongest_db = np.array([self._bounds_db[0][:, s.members].max(axis=1) for s in sets])
        leads_db = strongest_db - f32([self._pruner.useful_from_dbuvm(s) for s in sets])[:, None]
        kept = (leads_db > 0) & layers.needs_interference(names)
        best_few = np.argsort(-leads_db, axis=0, kind="stable")[: pruning.ALWAYS_KEPT]
        np.put_along_axis(kept, best_few, True, axis=0)
        some = np.flatnonzero(kept.any(axis=1))
        candidates = self._wanted([(sets[i], np.flatnonzero(kept[i, self._cells])) for i in some])
        found = {}
        if layers.needs_interference(names):
            found = self._in_one_or_two_passes(candidates, names, threshold_percent)
        if "field_strength" in names:
            found["field_strength"] = self._strongest_field(candidates, strongest_db, kept)
        return {name: found[name] for name in names}

    def _in_one_or_two_passes(
        self, candidates: list[_Candidate], names: Collection[str], threshold: float
    ) -> layers.Layers:
        """A strong wanted field lets many interferers be skipped, but its margin needs them."""
        in_full = any(name in layers.OF_BEST_SFN for name in names)
        found = self._assess(candidates, in_full, threshold, by_level=self._is_crowded)
        if self._is_crowded and any(name in _OF_MARGIN for name in names):
            exact = self._assess(candidates, True, threshold, by_level=False)
            served, margin_db = found["location_probability"] >= threshold, exact["margin"]
            exact["margin"] = np.where(
                served, np.maximum(margin_db, 0), np.minimum(margin_db, -1e-3)
            )
            found |= {name: exact[name] for name in _OF_MARGIN}
        return found

    def _fields(self, requests: Sequence[FieldRequest], interference: bool) -> SparseFields:
        shared = self._evaluator, self._setup, self._masts, self._cells, self._whole
        fields = SparseFields(*shared, requests, interference)
        np.maximum(self._computed, fields.pixels_by_signal, out=self._computed)
        return fields

    def _wanted(self, asked: Sequence[tuple[SignalSet, Integers]]) -> list[_Candidate]:
        """Compute the wanted fields of some SFNs, each at its own pixels."""
        requests = []
        for signal_set, pixels in asked:
            if signal_set.members.size > pruning.ALWAYS_KEPT:
                members = self._pruner.members_kept(signal_set, self._block_bounds_db())
                signal_set = signal_set._replace(members=members)
            alone = signal_set._replace(interferers=signal_set.interferers[:0])
            always_db = np.ones((alone.members.size, self._bounds_db.shape[1]), np.float32)
            requests.append(
                FieldRequest(alone, pixels, np.zeros(pixels.size, np.float32), always_db)
            )
        fields, found = self._fields(requests, interference=False), []
        for (signal_set, pixels), request in zip(asked, requests, strict=True):
            members_dbuvm = fields.fields(request).steady_dbuvm.copy()
            signal_set = signal_set._replace(members=request.signal_set.members)
            found.append(_Candidate(signal_set, pixels, members_dbuvm, power_sum_db(members_dbuvm)))
        return found

    def _strongest_field(
        self, candidates: list[_Candidate], strongest_db: Floats, kept: np.ndarray
    ) -> Floats:
        """Return the highest field of any SFN, even of one that serves nobody."""
        field_dbuvm, sets = np.full(self._count, -np.inf, np.float32), self._setup.unpruned

        def take(computed: list[_Candidate]) -> None:
            for each in computed:
                field_dbuvm[each.pixels] = np.maximum(field_dbuvm[each.pixels], each.total_dbuvm)

        take(candidates)
        sums_db = strongest_db + 10 * np.log10([[each.members.size] for each in sets])
        sums_db[kept] = -np.inf
        some = np.flatnonzero(sums_db.max(axis=1) > field_dbuvm.min())
        asked = [(sets[i], np.flatnonzero(sums_db[i, self._cells] > field_dbuvm)) for i in some]
        if asked := [(signal_set, pixels) for signal_set, pixels in asked if pixels.size]:
            take(self._wanted(asked))
        return field_dbuvm

    def _assess(
        self, candidates: list[_Candidate], in_full: bool, threshold: float, by_level: bool
    ) -> layers.Layers:
        lead_db, natural = np.full(self._count, -np.inf, np.float32), np.zeros(self._count, int)
        for number, each in enumerate(candidates):
            own_db = each.total_dbuvm - f32(each.noise_dbuvm)
            ahead = own_db > lead_db[each.pixels]
            lead_db[each.pixels[ahead]], natural[each.pixels[ahead]] = own_db[ahead], number
        names = layers.DTYPES if in_full else ["location_probability"]
        choice = layers.SfnChoice(self._count, self._setup.network.model.cause == "natural-server")

        def assess(tried: list[np.ndarray], counted: list[np.ndarray]) -> None:
            chosen = [
                trio for trio in zip(candidates, tried, counted, strict=True) if trio[1].any()
            ]
            requests = [self._request(each, where, by_level) for each, where, _ in chosen]
            sparse = self._fields(requests, interference=True) if requests else None
            for (each, where, counts), request in zip(chosen, requests, strict=True):
                assert sparse is not None
                receiver, fields = sparse.receiver(request)
                found = layers.compute_layers([receiver], fields, names, threshold)
                found["location_probability"] *= counts[where]  # the same, whatever else is asked
                choice.add(found, each.noise_dbuvm, request.pixels)

        is_natural = [natural[each.pixels] == number for number, each in enumerate(candidates)]
        assess(is_natural, is_natural)
        rivals = [
            self._may_do_better(each, ~own, choice.best, threshold)
            for each, own in zip(candidates, is_natural, strict=True)
        ]
        assess([tried for tried, _ in rivals], [counted for _, counted in rivals])
        return choice.layers()

    def _may_do_better(
        self, each: _Candidate, allowed: np.ndarray, best: layers.Layers, threshold: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Tell where an SFN may change some layer, and where it may raise the probability."""
        how, allowance = each.signal_set.criteria.summation, self._pruner.allowance_percent
        if each.signal_set.members.size == 1:
            lead_db = each.total_dbuvm - f32(each.noise_dbuvm)
            percent = normal_percent(lead_db / f32(how.total_sigma_db))
            margin_db = lead_db - f32(NormalDist().inv_cdf(threshold / 100) * how.total_sigma_db)
        else:
            rows_db, asked = each.members_dbuvm.copy(), threshold if "margin" in best else None
            percent, margin_db = how.assess(rows_db, rows_db[:0], each.noise_dbuvm, asked)
        so_far = best["location_probability"][each.pixels]
        may_gain = (percent > so_far + allowance) | ((percent >= threshold) & (so_far < threshold))
        tried = may_gain
        if "margin" in best:
            tried = may_gain | ((margin_db > best["margin"][each.pixels]) & (percent > allowance))
        return tried & allowed, may_gain

    def _request(self, each: _Candidate, where: np.ndarray, by_level: bool) -> FieldRequest:
        """Ask for an SFN's signals at some of its pixels, less those that cannot matter."""
        (criteria, members, interferers), pixels = each.signal_set, each.pixels[where]
        if criteria not in self._near:
            self._near[criteria] = self._pruner.interferers_near_budget(criteria, self._bounds_db)
        (near, harm_db), setup = self._near[criteria], self._setup
        co_sited = interferers[setup.share_masts(criteria.indices[interferers], members)]
        apart = ~setup.share_masts(criteria.indices[near], members)
        cells, cell_of = np.unique(self._cells[pixels], return_inverse=True)
        near, harm_db = near[apart], harm_db[cells][:, apart]
        level_db = np.full(pixels.size, pruning.noise_level_db(criteria, members.size), np.float32)
        if members.size == 1:
            harm_db = harm_db - self._least_discrimination_db(criteria, members[0], near, cells)
            if by_level:
                taken_db = self._most_taken_db(criteria, members[0], co_sited)
                level_db = pruning.lone_level_db(criteria, each.total_dbuvm[where], taken_db)
        under_db = self._pruner.needed_under_db(criteria, harm_db).T
        lowest_db = np.full(cells.size, np.inf, np.float32)
        np.minimum.at(lowest_db, cell_of, level_db)
        kept = np.flatnonzero(np.any(under_db > lowest_db, axis=1))
        chosen = np.sort(np.r_[co_sited, near[kept]]).astype(np.int32)
        shape = members.size + chosen.size, self._bounds_db.shape[1]
        needed_db = np.full(shape, UNBOUNDED_DB, np.float32)
        needed_db[np.ix_(members.size + np.searchsorted(chosen, near[kept]), cells)] = under_db[
            kept
        ]
        return FieldRequest(SignalSet(criteria, members, chosen), pixels, level_db, needed_db)

    def _least_discrimination_db(
        self, criteria: ChannelCriteria, member: int, interferers: Integers, cells: Integers
    ) -> Floats:
        """Return what an antenna aimed at one mast surely takes off each interferer, by cell."""
        if criteria.curves_db is None:
            return np.zeros(1, np.float32)
        indices = np.r_[member, criteria.indices[interferers]]
        bearing_deg, spread_deg = (
            each[cells][:, self._masts[indices]] for each in self._bearings_deg()
        )
        apart_deg = geodesy.angle_between_deg(bearing_deg[:, :1], bearing_deg[:, 1:])
        least_deg = np.maximum(apart_deg - spread_deg[:, :1] - spread_deg[:, 1:], 0).astype(int)
        own, *others = self._setup.polarizations[indices]
        curves_db = criteria.curves_db.reshape(len(criteria.curves_db), -1, CURVE_POINTS)[:, own]
        return np.minimum.accumulate(curves_db[:, ::-1], axis=1)[:, ::-1][others, least_deg]

    def _most_taken_db(self, criteria: ChannelCriteria, member: int, co_sited: Integers) -> float:
        """Return the most that the other signals of its mast can take from a lone signal."""
        network, indices, ratios = self._setup.network, criteria.indices[co_sited], criteria.ratios
        if indices.size and any(network.pattern(index) for index in (member, *indices)):
            return UNBOUNDED_DB
        ratios_db = np.maximum(ratios.tropospheric_db, ratios.steady_db)[co_sited] + _PATH_SPREAD_DB
        powers_kw = [network.transmitters[index].erp_kw for index in indices]
        share = 10 ** (ratios_db / 10) @ powers_kw / network.transmitters[member].erp_kw
        return -10 * math.log10(1 - share) if share < 1 else UNBOUNDED_DB
