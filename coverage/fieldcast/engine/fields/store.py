"""The store of 1 kW fields: each is computed once, and found again by what it depends on."""

import copy
import functools
import hashlib
from collections.abc import Hashable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from fieldcast.engine.fields import fading
from fieldcast.engine.fields.cache import FieldCache
from fieldcast.engine.fields.masts import PlacedMast
from fieldcast.engine.fields.models import MastPaths, PropagationModel, Surroundings, TracedPaths
from fieldcast.engine.fields.prepared import PreparedTerrain
from fieldcast_base.errors import check_range
from fieldcast_base.vector_math import Floats, Integers
from fieldcast_terrain.geodesy import Places
from fieldcast_terrain.grid import PixelSubset, RasterGrid, Window
from fieldcast_terrain.paths.tracer import Receivers, Sightlines
from fieldcast_terrain.sources.land_cover import AREAS

# Pixel centres, or longitudes and latitudes.
Where = tuple[RasterGrid, Window | PixelSubset] | Places
_NO_CACHE = FieldCache(0)
RECEIVER_HEIGHTS_M = 1, 3000  # ITU-R P.1546-6, Annex 5, section 9; P.1812-8, Table 1


class FieldStore:
    """The fields for 1 kW e.r.p. at one set of receivers, from any mast on the terrain.

    Even with no cache, the last mast's paths are kept, so ask for one mast's fields together.
    `heights_m` are the antennas' heights above ground, in place of the terrain's one height.
    """

    def __init__(
        self,
        terrain: PreparedTerrain,
        where: Where,
        cache: FieldCache | None,
        heights_m: ArrayLike | None = None,
    ) -> None:
        self.terrain, self._where, self._cache = terrain, where, cache or _NO_CACHE
        self.count = where[1].size  # of receivers
        self._heights_m = None
        self._key: Hashable = terrain.paths.key, _content_of(where)
        if heights_m is not None:
            check_range("a receiver's height", heights_m, *RECEIVER_HEIGHTS_M, "m")
            self._heights_m = np.broadcast_to(np.asarray(heights_m, np.float32), self.count)
            self._key = self._key, hashlib.sha256(self._heights_m.tobytes()).digest()
            terrain.lowest_receiver_m = float(
                self._heights_m.min(initial=terrain.lowest_receiver_m)
            )
        self._mast: PlacedMast | None = None
        self._traced: dict[PropagationModel, tuple[Sightlines, TracedPaths]] = {}
        self.surroundings = None
        if cover := terrain.paths.land_cover:
            self.surroundings = self._cache.get(
                self._key, lambda: Surroundings(*cover.clutter(self.receivers.read(cover.mosaic)))
            )
            terrain.lacks_land_cover |= bool((self.surroundings.areas < 0).any())

    def subset(self, indices: Integers) -> Self:
        """Return a store for some of these receivers, with no cache."""
        receivers, part = self.receivers.subset(indices), copy.copy(self)
        vars(part).pop("areas", None)
        part.receivers, part.count, part._cache, part._mast = (
            receivers,
            indices.size,
            _NO_CACHE,
            None,
        )
        if self.surroundings:
            areas, heights_m = self.surroundings
            part.surroundings = Surroundings(areas[indices], heights_m[indices])
        return part

    @functools.cached_property
    def receivers(self) -> Receivers:
        return Receivers(self.terrain.paths.tracer, self._where, self._heights_m)

    @functools.cached_property
    def areas(self) -> Integers:
        """Each receiver's position in AREAS. With no land-cover class, it is at sea or rural."""
        areas = np.where(self.receivers.at_sea(), AREAS.index("sea"), AREAS.index("rural"))
        if self.surroundings:
            areas = np.where(self.surroundings.areas < 0, areas, self.surroundings.areas)
        return areas

    def field_dbuvm(
        self,
        mast: PlacedMast,
        model: PropagationModel,
        f_mhz: float,
        polarization: str,
        t_percent: float,
    ) -> tuple[Sightlines, Floats]:
        """Return the lines from a mast to the receivers, and the field along each."""
        key = self._key, mast, model.key
        if mast != self._mast:
            self._mast, self._traced = mast, {}
        if model not in self._traced:
            self._traced[model] = self._cache.get(key, lambda: self._trace(mast, model))
        (lines, traced), signal = self._traced[model], (f_mhz, polarization, t_percent)
        return lines, self._cache.get(
            (key, signal), lambda: fading.exceeded_dbuvm(model, traced, *signal)
        )

    def _trace(self, mast: PlacedMast, model: PropagationModel) -> tuple[Sightlines, TracedPaths]:
        receivers, lattice = self.receivers, self.terrain.paths.lattice(mast)
        lines = receivers.locate(lattice)
        traced = model.trace(MastPaths(mast, lines, receivers, lattice, self.surroundings))
        self.terrain.ground.disk_arrays.trim()
        if traced.lacks_ground is not None and traced.lacks_ground.any():
            failed = np.flatnonzero(traced.lacks_ground)
            places = receivers.places(failed[:: max(failed.size // 20, 1)])
            self.terrain.require_ground(places, {mast: model.terrain_reach_m}, failed=mast)
        return lines, traced


def _content_of(where: Where) -> Hashable:
    if isinstance(where[0], RasterGrid):
        pixels: tuple = where[1]
        if isinstance(pixels, PixelSubset):
            pixels = pixels.window, hashlib.sha256(pixels.indices.tobytes()).digest()
        return where[0].crs.srs, tuple(where[0].transform), pixels
    return hashlib.sha256(np.array(where).tobytes()).digest()
