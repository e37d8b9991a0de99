"""The terrain figures that P.1546 needs: effective height, clearance angles and length of sea."""

from typing import NamedTuple

import numpy as np

from fieldcast_base.jit import kernel, loop
from fieldcast_base.vector_math import Flags, Floats, Real, atan2_deg, f32
from fieldcast_terrain.paths import (
    path_horizon,
    radial_horizon,
    radial_index,
    sea_length,
    site_terrain,
)
from fieldcast_terrain.paths.path_horizon import HighestGround, ReceiverArrays
from fieldcast_terrain.paths.sampling import ABSENT_ABOVE_M, FlatRaster, GroundArrays, SiteArrays
from fieldcast_terrain.paths.tracer import Receivers, Sightlines

# Past this spacing of receivers, radials 100 m apart cost more than sampling each whole path.
SAMPLE_WHOLE_PATHS_FROM_M = 450.0
_NO_HIGHEST = HighestGround(FlatRaster(np.empty(0, np.float32), 0, 0), f32(0))


class PathEnds(NamedTuple):
    """The terrain figures of the paths from one site, with one element for each receiver."""

    sea_km: Floats
    above_mean_ground_m: Floats  # of the site's antenna
    site_clearance_deg: Floats
    receiver_clearance_deg: Floats
    lacks_ground: Flags


def trace_ends(receivers: Receivers, site: SiteArrays, lines: Sightlines) -> PathEnds:
    """Trace the paths from a site."""
    tracer, count = receivers.tracer, receivers.count
    ends = PathEnds(*(np.empty(count, kind) for kind in [np.float32] * 4 + [bool]))
    # Shared radials find each obstacle for one height of antenna.
    shares_radials = tracer.spacing_m < SAMPLE_WHOLE_PATHS_FROM_M and not receivers.has_own_heights
    highest = _NO_HIGHEST if shares_radials else tracer.highest
    height_m = f32(tracer.receiver_height_m)
    _trace(tracer.arrays, highest, site, receivers.arrays, height_m, lines, ends)
    return ends


@kernel
def _trace(
    ground: GroundArrays,
    highest: HighestGround,
    site: SiteArrays,
    receivers: ReceiverArrays,
    height_m: Real,
    lines: Sightlines,
    ends: PathEnds,
) -> None:
    """Fill in the ends. With no `highest` ground, the receivers share radials."""
    heights_m, distance_km, azimuth_deg = ground.heights_m, lines.distance_km, lines.azimuth_deg
    slopes, shares_radials = ends.receiver_clearance_deg, highest.highest_m.width == 0
    path_horizon.find_slopes(
        heights_m, highest, site, receivers, distance_km, lines.bearing_deg, slopes
    )
    first_ring_km = radial_horizon.FIRST_RING_KM if shares_radials else radial_index.ONE_RING_KM
    index, spans = radial_index.index_receivers(distance_km, azimuth_deg, first_ring_km)
    if shares_radials:
        radial_horizon.add_far_ground(
            heights_m, site, distance_km, receivers.antenna_m, height_m, index, spans, slopes
        )
        spans = radial_index.in_one_ring(spans)
    site_terrain.measure(
        heights_m,
        site,
        distance_km,
        azimuth_deg,
        spans,
        ends.above_mean_ground_m,
        ends.site_clearance_deg,
    )
    if ground.has_sea:
        sea_length.measure_sea(ground, site, distance_km, azimuth_deg, spans, ends.sea_km)
    else:
        for i in range(distance_km.size):
            ends.sea_km[i] = 0
    _slopes_to_angles(site.off_dem, receivers.antenna_m, ends)


@loop
def _slopes_to_angles(off_dem: bool, receiver_m: Floats, ends: PathEnds) -> None:
    for i in range(receiver_m.size):
        site_slope, receiver_slope = ends.site_clearance_deg[i], ends.receiver_clearance_deg[i]
        at_site = f32(0) if off_dem else max(site_slope, abs(ends.above_mean_ground_m[i]))
        ends.lacks_ground[i] = max(max(at_site, receiver_slope), receiver_m[i]) > f32(
            ABSENT_ABOVE_M
        )
        ends.site_clearance_deg[i] = atan2_deg(site_slope, f32(1))
        ends.receiver_clearance_deg[i] = atan2_deg(receiver_slope, f32(1))
