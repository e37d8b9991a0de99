"""ITU-R P.1812-8 over the whole profile of each path."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from fieldcast.engine.fields.masts import Mast
from fieldcast.engine.fields.models import (
    BestCasePaths,
    MastPaths,
    ModelSetting,
    PropagationModel,
    TextFile,
    TracedPaths,
)
from fieldcast.engine.fields.models.p1812_paths import analyse_paths, find_centres, set_inland
from fieldcast.engine.fields.terrain import REFERENCE_HEIGHT_M, PathTerrain, places_on_paths
from fieldcast_base.errors import InputError, Problem, check_range
from fieldcast_base.text import shown, some
from fieldcast_base.vector_math import LN_10, Doubles, Floats, f32
from fieldcast_propagation.p1812 import formulas, geometry, least_loss, losses
from fieldcast_propagation.p1812.geometry import (
    FAR_FROM_COAST_KM,
    Paths,
    new_paths,
)
from fieldcast_terrain import geodesy
from fieldcast_terrain.paths.overlays import Overlays, clutter_grid, clutter_overlay, coast_overlay
from fieldcast_terrain.paths.profiles import ProfileSource, long_from_steps, sort_receivers
from fieldcast_terrain.paths.radial_index import SITE_RADIALS
from fieldcast_terrain.paths.sampling import ABSENT_ABOVE_M
from fieldcast_terrain.sources.mosaic import sample

LOWEST_MAST_M = 1.0  # where the method's range begins
SHORTEST_KM = 0.001
# A bound takes the site's horizon and the sea from radials beside the paths, and allows for that.
STEEPEST_GROUND, SEA_SHARE_SLACK, BOUND_SLACK_DB = 1.0, 0.25, 0.1
_PLAIN_STEPS = 63  # of a profile over level land
_USUAL = "a usual value at middle latitudes; the ITU's map has the local one"
_ZONES = "ITU-R P.1812-8, radio-climatic zones"
# The maps that come with ITU-R P.1812: rows from 90° north, columns from 0° to 360° east.
MAP_SHAPE, MAP_STEP_DEG = (121, 241), 1.5
_MAP_LIMITS = {"delta_n": (0.001, 150, "N-units/km"), "n0": (200, 500, "N-units")}


class P1812(PropagationModel):
    """The path-specific method of ITU-R P.1812-8: diffraction, troposcatter and ducting."""

    name = "ITU-R P.1812-8"
    range_km = 1000.0  # the method itself goes on to 3000
    relative_cost = 6
    settings: ClassVar = {
        "delta_n": ModelSetting(_USUAL, "assumption", file_key="delta_n_map"),
        "n0": ModelSetting(_USUAL, "assumption", file_key="n0_map"),
        "coastal_distance_km": ModelSetting(_ZONES, "itu"),
        "coastal_height_m": ModelSetting(_ZONES, "itu"),
        "mixed_vertical_percent": ModelSetting(
            "half the power in each plane", "assumption", polarization="M"
        ),
    }

    def __init__(
        self, values: Mapping[str, Any], terrain: PathTerrain, masts: Sequence[Mast]
    ) -> None:
        super().__init__(values, terrain, masts)
        self._maps = {
            key: _read_map(values[key], key)
            for key in _MAP_LIMITS
            if isinstance(values[key], TextFile)
        }
        self._ground_m = self._ground_under(masts)
        if stated := some(mast.name for mast in masts if mast.effective_heights_m):
            self.warnings.append(
                "P.1812 works from the terrain, and does not use the effective heights by "
                f"azimuth or in place of the terrain that these sites state: {stated}"
            )
        ground, cover, outline = terrain.ground, terrain.land_cover, terrain.layout.outline
        grid, coast_m = None, values["coastal_distance_km"] * 1000
        if cover:
            lon, lat = np.hstack([outline, places_on_paths(masts, outline)] if masts else [outline])
            grid = clutter_grid(ground, (lon, lat))
        clutter_key = grid and (grid.bounds, grid.whole)
        self.key += (clutter_key,)
        self._overlays = Overlays(
            terrain.overlays.get(clutter_key, lambda: clutter_overlay(ground, cover, grid)),
            terrain.overlays.get(coast_m, lambda: coast_overlay(ground, coast_m)),
            f32(values["coastal_height_m"]),
            f32(cover.tallest_m if cover else 0),
        )

    @classmethod
    def plain_field_dbuvm(cls, distances_km: Floats, height_m: float, f_mhz: float) -> Floats:
        paths = new_paths(distances_km.size, np.float32)
        paths.distance_km[:] = distances_km
        paths.site_m[:], paths.receiver_m[:] = max(height_m, LOWEST_MAST_M), REFERENCE_HEIGHT_M
        paths.delta_n[:], paths.n0[:], paths.centre_lat_deg[:] = 45, 325, 45
        set_inland(paths)
        geometry.analyse_level_ground(paths, _PLAIN_STEPS)
        loss_db = losses.basic_losses_db(paths, f_mhz / 1000, 50.0, vertical=False)
        return f32(formulas.field_for_no_loss_dbuvm(f_mhz / 1000)) - loss_db

    def _ground_under(self, masts: Sequence[Mast]) -> dict[tuple[float, float], float]:
        places = [(mast.lon, mast.lat) for mast in masts]
        heights_m = self.terrain.ground.height_at_m(*np.reshape(places, (-1, 2)).T).tolist()
        if names := some(
            f"{mast.name} (tile {geodesy.srtm_tile_name(*place)})"
            for mast, place, height_m in zip(masts, places, heights_m, strict=True)
            if math.isnan(height_m)
        ):
            reason = (
                f"P.1812 needs terrain along whole paths, and these sites are off the DEM: "
                f"{names}; add the ground up to them or, if they only interfere, set "
                'model.interference_propagation = "p1546"'
            )
            raise InputError(Problem(reason, key="model.interference_propagation"))
        return dict(zip(places, heights_m, strict=True))

    def _refractivity(self, key: str, lon: Floats, lat: Floats) -> Floats | float:
        """Return ΔN or N0 at the centres of paths: the setting, or values from the user's map."""
        if key not in self._maps:
            return self.values[key]
        east_deg, south_deg = lon.astype(float) % 360, 90 - lat.astype(float)
        return sample(self._maps[key], east_deg / MAP_STEP_DEG, south_deg / MAP_STEP_DEG)

    def trace(self, mast_paths: MastPaths) -> TracedPaths:
        """The receiver's own clutter is not used: P.1812 takes only what lies along the path."""
        mast, lines, receivers, lattice, _ = mast_paths
        (order, in_order), site = sort_receivers(receivers, lines), (mast.lon, mast.lat)
        if site not in self._ground_m:  # a search also asks about other networks
            self._ground_m |= self._ground_under([Mast(*site, name=f"{site[0]:g}, {site[1]:g}")])
        paths = new_paths(receivers.count, np.float32)
        np.maximum(in_order.distance_km, f32(SHORTEST_KM), out=paths.distance_km)
        paths.site_m[:] = max(mast.antenna_m, self._ground_m[site] + LOWEST_MAST_M)
        paths.receiver_m[:] = receivers.antenna_m.take(order)
        lacks_ground = receivers.antenna_m > ABSENT_ABOVE_M
        if lacks_ground.any():
            return TracedPaths((), lacks_ground)
        turns_deg, lat_rad = np.empty_like(paths.distance_km), math.radians(mast.lat)
        find_centres(f32(math.sin(lat_rad)), f32(math.cos(lat_rad)), in_order, turns_deg, paths)
        centres = mast.lon + turns_deg, paths.centre_lat_deg
        paths.delta_n[:] = self._refractivity("delta_n", *centres)
        paths.n0[:] = self._refractivity("n0", *centres)
        source = ProfileSource(receivers.tracer.arrays, self._overlays, lattice, in_order)
        analyse_paths(source, long_from_steps(receivers), paths)
        lacks_ground[order] = paths.obstruction_m > ABSENT_ABOVE_M
        return TracedPaths((order, *paths), lacks_ground)

    def field_dbuvm(
        self, traced: TracedPaths, f_mhz: float, polarization: str, t_percent: float
    ) -> Floats:
        order, paths, f_ghz = traced.arrays[0], Paths(*traced.arrays[1:]), f_mhz / 1000
        loss_db = functools.partial(losses.basic_losses_db, paths, f_ghz, t_percent)
        gain_db = -loss_db(vertical=polarization == "V")
        if polarization == "M":
            per_db, share = f32(LN_10 / 10), self.values["mixed_vertical_percent"] / 100
            horizontal = gain_db * per_db + f32(math.log(1 - share))
            vertical = -loss_db(vertical=True) * per_db + f32(math.log(share))
            gain_db = np.logaddexp(horizontal, vertical) / per_db
        field_dbuvm = np.empty(order.size, np.float32)
        field_dbuvm[order] = gain_db + f32(formulas.field_for_no_loss_dbuvm(f_ghz))
        return field_dbuvm

    def upper_bound_dbuvm(self, best: BestCasePaths, f_mhz: Doubles, t_percent: float) -> Doubles:
        raised_m = np.maximum(LOWEST_MAST_M - best.height_m, 0)
        # A path's point is this far from a radial's, as a share of its distance from the site.
        astray = math.pi / SITE_RADIALS + least_loss.STEP_KM / np.maximum(best.nearest_km, 1)
        slope = 1000 * (best.site_slope - STEEPEST_GROUND * astray) - raised_m / least_loss.STEP_KM
        ground_m = np.clip(self.terrain.relief.whole_range_m, -ABSENT_ABOVE_M, ABSENT_ABOVE_M)
        columns = (
            f_mhz / 1000,
            best.nearest_km,
            best.farthest_km,
            best.lat_deg,
            best.antenna_m + raised_m,
            best.height_m + raised_m,
            slope,
            np.maximum(best.highest_m, ground_m[0]),
            best.sea_share + SEA_SHARE_SLACK,
        )
        greatest = [self._greatest(key, best.farthest_km.max(initial=0)) for key in _MAP_LIMITS]
        limits = *ground_m, self.terrain.layout.height_m, *greatest, not self.terrain.ground.has_sea
        loss_db = least_loss.least_losses_db(
            f32(t_percent),
            least_loss.PathFamilies(*map(f32, columns)),
            least_loss.Extremes(*map(f32, limits)),
            np.empty((3, f_mhz.size), np.float32),
        )
        no_loss_dbuvm = formulas.field_for_no_loss_dbuvm(0.001) + 20 * np.log10(f_mhz)
        return no_loss_dbuvm - loss_db + BOUND_SLACK_DB

    def _greatest(self, key: str, longest_km: float) -> float:
        """Return the greatest ΔN or N0 at the centre of any path to the map."""
        if key not in self._maps:
            return self.values[key]
        return self._maps[key][self._map_nodes_km <= longest_km / 2].max()

    @functools.cached_property
    def _map_nodes_km(self) -> Doubles:
        """How near to a receiver each node of the refractivity maps can have any effect."""
        outline, (rows, cols) = self.terrain.layout.outline, np.indices(MAP_SHAPE) * MAP_STEP_DEG
        centre = geodesy.mean_position(*outline)
        radius_m = geodesy.distance_and_azimuth(*centre, *outline)[0].max()
        away_km = (geodesy.distance_and_azimuth(*centre, cols, 90 - rows)[0] - radius_m) / 1000
        return away_km - 1.5 * MAP_STEP_DEG * least_loss.KM_PER_DEG  # past a cell's diagonal

    def as_land(self, traced: TracedPaths) -> tuple[TracedPaths, Floats] | None:
        if not self.terrain.ground.has_sea:
            return None
        order, paths = traced.arrays[0], Paths(*traced.arrays[1:])
        sea_share, far_km = (
            np.empty_like(paths.sea_share),
            np.full(order.size, f32(FAR_FROM_COAST_KM)),
        )
        sea_share[order] = paths.sea_share
        inland = paths._replace(
            sea_share=np.zeros_like(sea_share),
            longest_land_km=paths.distance_km,
            longest_inland_km=paths.distance_km,
            site_coast_km=far_km,
            receiver_coast_km=far_km,
        )
        return TracedPaths((order, *inland)), sea_share


def _read_map(file: TextFile, key: str) -> Floats:
    name = f"model.{key}_map: {file.name}"
    allowed = f"the ITU's map, with {MAP_SHAPE[0]} rows of {MAP_SHAPE[1]} numbers"

    def refusal(reason: str) -> InputError:
        return InputError(Problem(name + reason, key=f"model.{key}_map", allowed=allowed))

    rows = []
    for number, line in enumerate(file.text.split("\n"), 1):
        if not (cells := line.replace(",", " ").split()):
            continue
        if len(cells) != MAP_SHAPE[1]:
            raise refusal(f", row {number} has {len(cells)} values")
        try:
            rows.append([float(cell) for cell in cells])
        except ValueError:
            raise refusal(f", row {number} is {shown(line)}") from None
        check_range(f"{name}, row {number}: a value", rows[-1], *_MAP_LIMITS[key])
    if len(rows) != MAP_SHAPE[0]:
        raise refusal(f" has {len(rows)} rows")
    return np.array(rows, np.float32)
