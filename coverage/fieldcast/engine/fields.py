"""Each transmitter's field strength at some receivers."""

import math
import threading
from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from fieldcast.engine import radiation
from fieldcast.engine.memory import Memory
from fieldcast.engine.models.interface import Surroundings, Traced
from fieldcast.engine.preparation.network import Network, frequency_mhz
from fieldcast.engine.scene import Scene
from fieldcast_base.vector_math import Floats, Integers, f32
from fieldcast_terrain.paths.tracer import Receivers, Sightlines
from fieldcast_terrain.sources.land_cover import AREAS


class Fields(NamedTuple):
    """One row for each signal, one column for each receiver."""

    usual_dbuvm: Floats  # at the wanted signals' percentage of time
    rare_dbuvm: Floats  # at the interferers'
    distance_km: Floats
    bearing_deg: Floats  # from the receiver


class Room(threading.local):
    """Memory for fields, which each thread uses again: fresh pages cost as much as filling them."""

    values = np.zeros(0, np.float32)

    def fields(self, signals: int, receivers: int) -> Fields:
        """Return rows of stale values, which are good until this thread's next call."""
        size = len(Fields._fields) * signals * receivers
        if size > self.values.size:
            self.values = np.zeros(size + size // 16, np.float32)  # tiles differ a little
        return Fields(*self.values[:size].reshape(len(Fields._fields), signals, receivers))


class Needs(NamedTuple):
    """Which fields to compute. Numbers index the study's list."""

    signals: Sequence[int]  # in the order of the rows of Fields
    usual: Collection[int]
    rare: Collection[int]


class FieldSource:
    def __init__(
        self, scene: Scene, receivers: Receivers, memory: Memory | None = None, key: Hashable = None
    ) -> None:
        """`key` tells these receivers from any others that share the memory."""
        self.scene, self.receivers = scene, receivers
        self._memory, self._key = memory or Memory(0), key
        self.surroundings = None
        if scene.land_cover:
            codes = receivers.read(scene.land_cover.mosaic)
            self.surroundings = Surroundings(*scene.land_cover.clutter(codes))
            scene.lacks_land_cover |= bool((self.surroundings.areas < 0).any())

    def areas(self) -> Integers:
        """Return each receiver's position in AREAS. With no class, it is at sea or rural."""
        bare = np.where(self.receivers.at_sea(), AREAS.index("sea"), AREAS.index("rural"))
        return (
            bare
            if not self.surroundings
            else np.where(self.surroundings.areas < 0, bare, self.surroundings.areas)
        )

    def fields(self, network: Network, needs: Needs) -> Fields:
        fields = Fields(*np.empty((4, len(needs.signals), self.receivers.count), np.float32))
        self.fill(fields, network, needs)
        return fields

    def fill(self, fields: Fields, network: Network, needs: Needs, lean: bool = False) -> None:
        """If `lean`, a mere interferer's usual field and distance are left unwritten."""
        settings, offsets_db = network.study.model, None
        if settings.clutter_offsets_db:
            stated_db = {str(area): db for area, db in settings.clutter_offsets_db.items()}
            offsets_db = f32([stated_db.get(area, 0) for area in AREAS])[self.areas()]
        times = (
            (needs.usual, 0, settings.wanted_time_percent, fields.usual_dbuvm),
            (needs.rare, 1, settings.interference_time_percent, fields.rare_dbuvm),
        )
        masts, mast = self.scene.masts, -1
        traces: dict[str, tuple[Sightlines, Traced]] = {}
        for row, index in sorted(enumerate(needs.signals), key=lambda pair: masts[pair[1]]):
            t = network.study.transmitters[index]
            if masts[index] != mast:
                mast, traces = masts[index], {}
            gain_db = None
            for needed, role, percent, out_dbuvm in times:
                if index not in needed:
                    continue
                lines, field_dbuvm = self._one_kw(
                    mast, role, (frequency_mhz(t), t.polarization, percent), traces
                )
                if gain_db is None:
                    gain_db = radiation.gains_db(network.pattern(index), lines) + f32(
                        10 * math.log10(t.erp_kw)
                    )
                    gain_db = gain_db if offsets_db is None else gain_db + offsets_db
                np.add(field_dbuvm, gain_db, out=out_dbuvm[row])
            fields.bearing_deg[row] = lines.bearing_deg
            if lean and index not in needs.usual:
                continue
            fields.distance_km[row] = lines.distance_km
            if index not in needs.usual:
                fields.usual_dbuvm[row] = fields.rare_dbuvm[row]
            elif index not in needs.rare:
                fields.rare_dbuvm[row] = fields.usual_dbuvm[row]

    def _one_kw(
        self,
        index: int,
        role: int,
        signal: tuple[float, str, float],
        traces: dict[str, tuple[Sightlines, Traced]],
    ) -> tuple[Sightlines, Floats]:
        model = self.scene.models[role]
        key = (self._key, index, model.source)
        if model.source not in traces:
            traces[model.source] = self._memory.recall(key, lambda: self._trace(index, role))
        lines, traced = traces[model.source]
        return lines, self._memory.recall(
            (*key, *signal), lambda: model.field_dbuvm(traced, *signal)
        )

    def _trace(self, index: int, role: int) -> tuple[Sightlines, Traced]:
        scene, receivers = self.scene, self.receivers
        site, arrays = scene.sites[index], scene.site_arrays(index)
        lines = receivers.locate(arrays)
        traced = scene.models[role].trace(site, arrays, receivers, lines, self.surroundings)
        scene.ground.disk_arrays.trim()
        if traced.lacks_ground.any():
            failed = np.flatnonzero(traced.lacks_ground)
            scene.demand_ground(receivers.places(failed[:: max(failed.size // 20, 1)]), site)
        return lines, traced
