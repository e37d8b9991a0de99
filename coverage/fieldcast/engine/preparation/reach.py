"""How far transmitters are from a grid, and how far they are likely to serve."""

from collections.abc import Sequence

import numpy as np

from fieldcast.criteria import Criteria
from fieldcast.engine.preparation.network import frequency_mhz
from fieldcast.engine.preparation.sites import stated_effective_m
from fieldcast.study import Transmitter
from fieldcast.study.transmitter import label
from fieldcast_base.text import some
from fieldcast_base.vector_math import Doubles
from fieldcast_propagation.p1546 import rows
from fieldcast_terrain import geodesy
from fieldcast_terrain.grid import RasterGrid

# Assumptions, which only size a grid that the study leaves out.
RANGES_KM = np.arange(10, 121, 5, dtype=np.float32)
HILL_M = 200.0  # sites in real terrain stand on one


def likely_range_km(transmitter: Transmitter, criteria: Criteria, on_terrain: bool) -> float:
    """Return where the median field over a plain falls to the minimum field."""
    t, effective_m = transmitter, stated_effective_m(transmitter)
    if effective_m is not None:
        height_m = float(effective_m.max())
    else:
        height_m = (
            (t.height_amsl_m or 0) if t.height_m is None else t.height_m + HILL_M * on_terrain
        )
    zeros, fields_dbuvm = np.zeros_like(RANGES_KM), np.empty_like(RANGES_KM)
    paths = rows.PathRows(
        RANGES_KM, zeros, zeros + np.float32(height_m), zeros, zeros, zeros, zeros[:0]
    )
    rows.RowModel(frequency_mhz(t), 50).fill(paths, t.erp_kw, fields_dbuvm)
    reached = int(np.sum(fields_dbuvm > criteria.receiver(frequency_mhz(t)).min_field_dbuvm))
    return float(RANGES_KM[min(reached, RANGES_KM.size - 1)])


def distances_km(grid: RasterGrid, lon: Doubles, lat: Doubles) -> Doubles:
    """Return roughly how far places are from the nearest part of a grid."""
    edge = geodesy.earth_centred_m(*grid.outline(33))
    places = geodesy.earth_centred_m(lon, lat)
    chord_m = np.min([np.linalg.norm(places - point[:, None], axis=0) for point in edge.T], axis=0)
    arc_m = (
        2 * geodesy.MEAN_RADIUS_M * np.arcsin(np.minimum(chord_m / (2 * geodesy.MEAN_RADIUS_M), 1))
    )
    return np.where(grid.whole.holds(*grid.finite_cells(lon, lat)), 0, arc_m / 1000)


def swap_warnings(
    grid: RasterGrid, transmitters: Sequence[Transmitter], away_km: Doubles
) -> list[str]:
    """Name far sites that would be near the map with longitude and latitude exchanged."""
    lon, lat = np.array([(t.lon, t.lat) for t in transmitters]).T
    swapped_km = distances_km(grid, lat, np.clip(lon, -90, 90))
    suspects = np.flatnonzero((away_km > 200) & (swapped_km < 100) & (np.abs(lon) <= 90))
    names = some(transmitters[index].name for index in suspects.tolist())
    return [f"lon and lat look swapped for: {names}"] if names else []


def outlier_hint(sites: Sequence[Transmitter]) -> str:
    """Name the wanted site that lies farthest from the rest."""
    lon, lat = np.array([(site.lon, site.lat) for site in sites]).T
    away_m, _ = geodesy.distance_and_azimuth(np.median(lon), np.median(lat), lon, lat)
    far = sites[int(away_m.argmax())]
    return (
        f"{label(far)}: at lon {far.lon:g}, lat {far.lat:g}, this wanted site is the farthest from "
        "the others; are its coordinates swapped or mistyped?"
    )
