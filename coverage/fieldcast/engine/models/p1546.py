"""ITU-R P.1546-6 over the ground near each end of a path."""

import functools

import numpy as np

from fieldcast.criteria import Sourced
from fieldcast.engine.models.interface import PathModel, Surroundings, Traced
from fieldcast.engine.sites import Site
from fieldcast.study import Study
from fieldcast_base.vector_math import Floats, f32
from fieldcast_propagation.p1546 import rows
from fieldcast_terrain.land_cover import AREAS
from fieldcast_terrain.path_ends import trace_ends
from fieldcast_terrain.sampling import SiteArrays
from fieldcast_terrain.tracer import Receivers, Sightlines

STATED_AZIMUTHS_DEG = np.arange(0, 361, 10)
BUILT_UP = [AREAS.index(area) for area in ("suburban", "urban", "dense-urban")]
_row_model = functools.lru_cache(maxsize=512)(rows.RowModel)


class P1546(PathModel):
    source = "ITU-R P.1546-6"
    reach_m = (15_000.0, 16_000.0)  # Annex 5, sections 3, 11 and 13

    @classmethod
    def settings(cls, study: Study) -> dict[str, Sourced]:
        model = study.model
        if "sea_type" in model.model_fields_set:
            return {"sea_type": Sourced(model.sea_type, "the study", "setting", "model.sea_type")}
        source = f"{cls.source}: cold where it is not known"
        return {"sea_type": Sourced(model.sea_type, source, "itu", "model.sea_type")}

    def trace(
        self,
        site: Site,
        arrays: SiteArrays,
        receivers: Receivers,
        lines: Sightlines,
        surroundings: Surroundings | None,
    ) -> Traced:
        ends = trace_ends(receivers, arrays, lines)
        h1_m = ends.above_mean_ground_m
        if site.effective_m is not None:
            h1_m[:] = np.interp(lines.azimuth_deg, STATED_AZIMUTHS_DEG, site.effective_m)
            if site.off_dem:  # the horizon that a profile would give over a plain
                reach_m = np.clip(lines.distance_km * 1000, 1, self.reach_m[0])
                ends.site_clearance_deg[:] = np.degrees(np.arctan(-h1_m / reach_m))
            rows.effective_heights_to_h1(lines.distance_km, f32(site.mast_m), h1_m)
        clutter_m = np.empty(0, np.float32)
        if surroundings:  # section 9: in the open and at sea, 10 m needs no correction
            clutter_m = np.where(
                np.isin(surroundings.areas, BUILT_UP), surroundings.heights_m, f32(-1)
            )
        clearances_deg = ends.site_clearance_deg, ends.receiver_clearance_deg
        paths = rows.PathRows(
            lines.distance_km, ends.sea_km, h1_m, lines.rise_m, *clearances_deg, clutter_m
        )
        return Traced(paths, ends.lacks_ground)

    def field_dbuvm(
        self, traced: Traced, f_mhz: float, polarization: str, t_percent: float
    ) -> Floats:
        paths = rows.PathRows(*traced.arrays)
        field_dbuvm = np.empty_like(paths.distance_km)
        _row_model(f_mhz, t_percent, self.study.model.sea_type).fill(paths, 1.0, field_dbuvm)
        return field_dbuvm
