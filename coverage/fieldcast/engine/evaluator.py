"""Fields, layers or an explanation, on a window of a grid or at places, for any network."""

import copy
import functools
import math
from collections.abc import Collection, Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fieldcast.engine.fields.cache import FieldCache
from fieldcast.engine.fields.prepared import PreparedTerrain
from fieldcast.engine.fields.store import FieldStore, Where
from fieldcast.engine.network import Network, Transmissions, frequency_mhz
from fieldcast.engine.reception import layers
from fieldcast.engine.reception.explanation import Detail, Explainer
from fieldcast.engine.reception.receiver import NetworkReceivers, SfnReceiver
from fieldcast.engine.reception.signals import (
    FieldNeeds,
    Fields,
    Radiated,
    pattern_gains_db,
    radiated,
)
from fieldcast_base.progress import Progress, no_progress
from fieldcast_base.vector_math import Integers, f32
from fieldcast_terrain.sources.land_cover import AREAS

PREDICTING = "Predicting"


class Evaluator:
    """Joins the engine's two halves at one set of receivers.

    The transmitters may stand on any of the terrain's masts. With a cache, each path is traced
    once, whatever their powers, patterns, delays and roles. `progress` is called for each signal.
    `heights_m` gives each receiver a height above ground of its own, in place of the study's.
    """

    def __init__(
        self,
        terrain: PreparedTerrain,
        where: Where,
        cache: FieldCache | None = None,
        progress: Progress = no_progress,
        heights_m: ArrayLike | None = None,
    ) -> None:
        self.terrain, self._progress = terrain, progress
        self.store = FieldStore(terrain, where, cache, heights_m)

    def subset(self, indices: Integers) -> Self:
        """Return an evaluator for some of these receivers. It keeps nothing for reuse."""
        part = copy.copy(self)
        part.store = self.store.subset(indices)
        return part

    def fields(
        self, listed: Transmissions, signals: Iterable[int], both_times: bool = True
    ) -> Fields:
        """Return a row for each of these transmitters: its steady field, and maybe both."""
        chosen = list(signals)
        if not both_times:
            return self._computed(listed, FieldNeeds(chosen, set(chosen), ()))
        whole_paths = math.isinf(self.terrain.model(listed.models[0]).terrain_reach_m[0])
        # A mast that the wanted model cannot reach has only its interfering field, in both rows.
        masts = self.terrain.masts
        steady = {i for i in chosen if not (whole_paths and masts[listed.mast(i)].off_dem)}
        return self._computed(listed, FieldNeeds(chosen, steady, set(chosen)))

    def receivers(
        self, network: Network, interference: bool = True
    ) -> tuple[Fields, list[SfnReceiver]]:
        """Return a receiver for each of `network.sfns`, and the fields that they read."""
        setup = NetworkReceivers(network)
        needs, receivers = setup.receivers(setup.unpruned, interference)
        return self._computed(network, needs), receivers

    def layers(
        self, network: Network, names: Collection[str], threshold_percent: float
    ) -> layers.Layers:
        """Return the layers of a map, with one element for each place. No signal is pruned."""
        fields, receivers = self.receivers(network, layers.needs_interference(names))
        return layers.compute_layers(receivers, fields, names, threshold_percent)

    def explain(
        self, network: Network, threshold_percent: float, detail: Detail = "main signals"
    ) -> list[dict[str, Any]]:
        """Say why each place is or is not served, signal by signal."""
        fields, receivers = self.receivers(network)
        places = self.store.receivers

        @functools.cache
        def towards(index: int) -> Radiated:
            lattice = self.terrain.paths.lattice(self.terrain.masts[network.mast(index)])
            return radiated(network.pattern(index), places.locate(lattice))

        explainer = Explainer(network, receivers, fields, towards, threshold_percent)
        return [
            {"ground_m": round(ground_m, 1)} | explainer.place(place, detail)
            for place, ground_m in enumerate(places.ground_m.tolist())
        ]

    def _computed(self, listed: Transmissions, needs: FieldNeeds) -> Fields:
        fields = Fields.empty(len(needs.signals), self.store.count)
        self.fill(fields, listed, needs)
        return fields

    def fill(
        self, fields: Fields, listed: Transmissions, needs: FieldNeeds, lean: bool = False
    ) -> None:
        """Write each signal's 1 kW field, with its power and pattern applied, into its row.

        If `lean`, a mere interferer's steady field and distance are left unwritten.
        """
        settings, offsets_db = listed.model, None
        if settings.clutter_offsets_db:
            stated_db = {str(area): db for area, db in settings.clutter_offsets_db.items()}
            offsets_db = f32([stated_db.get(area, 0) for area in AREAS])[self.store.areas]
        steady_model, tropospheric_model = map(self.terrain.model, listed.models)
        masts = [self.terrain.masts[listed.mast(index)] for index in needs.signals]
        by_mast = sorted(range(len(masts)), key=lambda row: hash(masts[row]))
        for done, row in enumerate(by_mast):
            self._progress(PREDICTING, done / len(masts))
            index, gain_db = needs.signals[row], None
            t = listed.transmitters[index]
            times = (
                (needs.steady, steady_model, listed.steady_percent(index)),
                (needs.tropospheric, tropospheric_model, settings.interference_time_percent),
            )
            for (needed, model, percent), out_dbuvm in zip(times, fields, strict=False):
                if index not in needed:
                    continue
                lines, field_dbuvm = self.store.field_dbuvm(
                    masts[row], model, frequency_mhz(t), t.polarization, percent
                )
                if gain_db is None:
                    erp_db = f32(10 * math.log10(t.erp_kw))
                    gain_db = pattern_gains_db(listed.pattern(index), lines) + erp_db
                    gain_db = gain_db if offsets_db is None else gain_db + offsets_db
                np.add(field_dbuvm, gain_db, out=out_dbuvm[row])
            fields.bearing_deg[row] = lines.bearing_deg
            if lean and index not in needs.steady:
                continue
            fields.distance_km[row] = lines.distance_km
            if index not in needs.steady:
                fields.steady_dbuvm[row] = fields.tropospheric_dbuvm[row]
            elif index not in needs.tropospheric:
                fields.tropospheric_dbuvm[row] = fields.steady_dbuvm[row]
