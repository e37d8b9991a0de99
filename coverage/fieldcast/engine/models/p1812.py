"""ITU-R P.1812-8 over the whole profile of each path."""

import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fieldcast.criteria import Sourced
from fieldcast.engine.models import model_names
from fieldcast.engine.models.interface import PathModel, Surroundings, Traced
from fieldcast.engine.models.p1812_climate import Refractivity
from fieldcast.engine.preparation.network import resolve_criteria, wanted_indices
from fieldcast.engine.preparation.sites import Site
from fieldcast.study import Study
from fieldcast_base.errors import InputError
from fieldcast_base.text import some
from fieldcast_base.vector_math import LN_10, Floats, f32
from fieldcast_propagation.p1812 import formulas, geometry, losses
from fieldcast_propagation.p1812.geometry import (
    FAR_FROM_COAST_KM,
    Paths,
    new_paths,
    path_centre_deg,
)
from fieldcast_terrain import geodesy
from fieldcast_terrain.paths.overlays import Overlays, clutter_overlay, coast_overlay
from fieldcast_terrain.paths.profiles import Profiles
from fieldcast_terrain.paths.sampling import ABSENT_ABOVE_M, SiteArrays
from fieldcast_terrain.paths.tracer import Receivers, Sightlines

if TYPE_CHECKING:
    from fieldcast.engine.scene import Scene

LOWEST_MAST_M = 1.0  # where the method's range begins
SHORTEST_KM = 0.001
_USUAL = "a usual value at middle latitudes; the ITU's map has the local one"


class P1812(PathModel):
    source = "ITU-R P.1812-8"
    reach_m = (math.inf, math.inf)

    def __init__(self, study: Study, scene: "Scene") -> None:
        super().__init__(study, scene)
        settings, sites = study.model, self._own_sites()
        self._delta_n, self._n0 = Refractivity(settings, "delta_n"), Refractivity(settings, "n0")
        self._ground_m = self._ground_under(sites)
        if stated := [s.transmitter.name for s in sites if s.effective_m is not None]:
            scene.warnings.append(
                "P.1812 works from the terrain, and does not use the effective heights by "
                f"azimuth or in place of the terrain that these sites state: {some(stated)}"
            )
        every = math.ceil(scene.receivers[0].size / 12)
        ends = scene.receivers[0][::every], scene.receivers[1][::every]
        span = [scene.receivers] + [
            geodesy.along_paths(site.transmitter.lon, site.transmitter.lat, ends, 5)
            for site in (sites if scene.land_cover else ())
        ]
        lon, lat = (np.concatenate([places[axis].ravel() for places in span]) for axis in (0, 1))
        self._overlays = Overlays(
            clutter_overlay(scene.ground, scene.land_cover, (lon, lat)),
            coast_overlay(scene.ground, settings.coastal_distance_km * 1000),
            f32(settings.coastal_height_m),
        )

    def _own_sites(self) -> list[Site]:
        """Return the sites that this model will be asked about."""
        sites = self.scene.sites
        if model_names(self.study)[1] == "p1812":  # a wanted site interferes too
            return list(sites.values())
        wanted = wanted_indices(self.study, resolve_criteria(self.study.service))
        return [sites[index] for index in wanted if index in sites]

    def _ground_under(self, sites: Sequence[Site]) -> dict[tuple[float, float], float]:
        places = [(site.transmitter.lon, site.transmitter.lat) for site in sites]
        heights_m = self.scene.ground.height_at_m(*np.reshape(places, (-1, 2)).T).tolist()
        if names := [
            f"{site.transmitter.name} (tile {geodesy.srtm_tile_name(*place)})"
            for site, place, height_m in zip(sites, places, heights_m, strict=True)
            if math.isnan(height_m)
        ]:
            raise InputError(
                "P.1812 needs terrain along whole paths, and these sites are off the DEM: "
                f"{some(names)}; add the ground up to them or, if they only interfere, set "
                'model.interference_propagation = "p1546"'
            )
        return dict(zip(places, heights_m, strict=True))

    @classmethod
    def settings(cls, study: Study) -> dict[str, Sourced]:
        model, found = study.model, {}
        zones = f"{cls.source}, radio-climatic zones"
        defaults = {"delta_n": _USUAL, "n0": _USUAL}
        defaults |= {"coastal_distance_km": zones, "coastal_height_m": zones}
        if any(transmitter.polarization == "M" for transmitter in study.transmitters):
            defaults["mixed_vertical_percent"] = "half the power in each plane"
        for key, source in defaults.items():
            given, value = key in model.model_fields_set, getattr(model, key)
            if path := getattr(model, f"{key}_map", None):
                if given:
                    raise InputError(f"model has both {key} and {key}_map; allowed: one of them")
                found[key] = Sourced(path.name, "the study", "setting", f"model.{key}_map")
            elif given:
                found[key] = Sourced(value, "the study", "setting", f"model.{key}")
            else:
                setting = f"model.{key}"
                found[key] = Sourced(
                    value, source, "itu" if source == zones else "assumption", setting
                )
        return found

    def trace(
        self,
        site: Site,
        arrays: SiteArrays,
        receivers: Receivers,
        lines: Sightlines,
        surroundings: Surroundings | None,
    ) -> Traced:
        """The receiver's own clutter is not used: P.1812 takes only what lies along the path."""
        profiles = Profiles(receivers, arrays, lines, self._overlays)
        order, t = profiles.order, site.transmitter
        if (t.lon, t.lat) not in self._ground_m:  # a search also asks about other networks
            self._ground_m |= self._ground_under([site])
        paths = new_paths(receivers.count, np.float32)
        np.maximum(profiles.distance_km, f32(SHORTEST_KM), out=paths.distance_km)
        paths.site_m[:] = max(site.antenna_m, self._ground_m[t.lon, t.lat] + LOWEST_MAST_M)
        paths.receiver_m[:] = receivers.antenna_m.take(order)
        lacks_ground = receivers.antenna_m > ABSENT_ABOVE_M
        if lacks_ground.any():
            return Traced((), lacks_ground)
        azimuth_rad = lines.azimuth_deg.take(order) * f32(math.pi / 180)
        centres = path_centre_deg(t.lon, t.lat, azimuth_rad, paths.distance_km)
        paths.delta_n[:], paths.n0[:] = self._delta_n.at(*centres), self._n0.at(*centres)
        paths.centre_lat_deg[:] = centres[1]
        for batch in profiles:
            geometry.analyse_even_profiles(
                batch.ground_m, batch.tops_m, batch.starts, paths, batch.first
            )
        np.minimum(profiles.sea_km / paths.distance_km, 1, out=paths.sea_share)
        paths.longest_land_km[:] = profiles.longest_land_km
        paths.longest_inland_km[:] = profiles.longest_inland_km
        np.minimum(profiles.site_to_coast_km, FAR_FROM_COAST_KM, out=paths.site_coast_km)
        np.minimum(profiles.coast_to_receiver_km, FAR_FROM_COAST_KM, out=paths.receiver_coast_km)
        lacks_ground[order] = paths.obstruction_m > ABSENT_ABOVE_M
        return Traced((order, *paths), lacks_ground)

    def field_dbuvm(
        self, traced: Traced, f_mhz: float, polarization: str, t_percent: float
    ) -> Floats:
        order, paths, f_ghz = traced.arrays[0], Paths(*traced.arrays[1:]), f_mhz / 1000
        loss_db = functools.partial(losses.basic_losses_db, paths, f_ghz, t_percent)
        gain_db = -loss_db(vertical=polarization == "V")
        if polarization == "M":
            per_db, share = f32(LN_10 / 10), self.study.model.mixed_vertical_percent / 100
            horizontal = gain_db * per_db + f32(math.log(1 - share))
            vertical = -loss_db(vertical=True) * per_db + f32(math.log(share))
            gain_db = np.logaddexp(horizontal, vertical) / per_db
        field_dbuvm = np.empty(order.size, np.float32)
        field_dbuvm[order] = gain_db + f32(formulas.field_for_no_loss_dbuvm(f_ghz))
        return field_dbuvm
