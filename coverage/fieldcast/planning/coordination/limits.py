"""The e.r.p. limit in each direction that protects some points, for one site or a small SFN.

ITU DTTB Handbook (2002), Part 2, section 7.9.1.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fieldcast.engine import omnidirectional_1_kw
from fieldcast.planning import receiving
from fieldcast.planning.coordination.contours import AZIMUTHS, Contour, ContourFinder
from fieldcast.planning.coordination.services import ServicePaths, total_db
from fieldcast.planning.register import Register
from fieldcast.study import Transmitter
from fieldcast_base.vector_math import Doubles
from fieldcast_terrain import geodesy

SILENT_DBW = -400.0
_ONE_KW_DBW = 30.0


@dataclass(frozen=True)
class ProtectedPoints:
    """Points to protect. Levels are e.r.p. in dBW: a row for each proposed site, towards each."""

    names: list[str]
    points: list[str]
    lon: Doubles
    lat: Doubles
    allowed_db: Doubles
    rise_db: Callable[[Doubles], Doubles]
    may_have_hole: bool = False  # a proposed site stands among them, on a mast of its own

    def holds(self, levels_dbw: Doubles) -> np.ndarray:
        return self.rise_db(levels_dbw) <= self.allowed_db


def sfn_points(
    finder: ContourFinder, contour: Contour, proposed: dict[int, Transmitter], rise_db: float
) -> ProtectedPoints | None:
    """Return an SFN's test points, at which its usable field is held; None if it has none."""
    register, sfn, served = finder.register, contour.sfn, contour.distance_km > 0
    if not served.any():
        return None
    listed = list(register.others)
    for index, t in proposed.items():
        listed[index] = omnidirectional_1_kw(t)
    lon, lat = contour.lon[served], contour.lat[served]
    on_air = [*contour.interferers, *proposed]
    receiver, fields = finder.tuned(replace(sfn, listed=listed), (lon, lat), on_air)
    row_of = dict(
        zip(receiver.signal_indices.tolist(), receiver.signals.rows.tolist(), strict=True)
    )

    def usable_dbuvm(levels_dbw: Doubles) -> Doubles:
        register.progress.repeat()
        steady, tropospheric = fields.steady_dbuvm.copy(), fields.tropospheric_dbuvm.copy()
        for index, level_dbw in zip(proposed, levels_dbw, strict=True):
            if index in row_of:
                steady[row_of[index]] += level_dbw - _ONE_KW_DBW
                tropospheric[row_of[index]] += level_dbw - _ONE_KW_DBW
        scaled = fields._replace(steady_dbuvm=steady, tropospheric_dbuvm=tropospheric)
        return receiving.assess(receiver, scaled, sfn.threshold_percent)["usable_field"]

    before_dbuvm = usable_dbuvm(np.full((len(proposed), lon.size), SILENT_DBW))
    members, radials = np.nonzero(served)
    apart = receiver.signal_indices[~receiver.signals.on_wanted_mast]
    return ProtectedPoints(
        [listed[sfn.members[member]].name for member in members],
        [f"{azimuth_deg:g} deg" for azimuth_deg in AZIMUTHS[radials]],
        lon,
        lat,
        np.full(lon.size, rise_db),
        lambda levels_dbw: usable_dbuvm(levels_dbw) - before_dbuvm,
        any(_is_inside(register, contour, t) for i, t in proposed.items() if i in apart),
    )


def _is_inside(register: Register, contour: Contour, t: Transmitter) -> bool:
    members = list(contour.sfn.members)
    away_m, azimuths_deg = geodesy.distance_and_azimuth(
        register.lon[members], register.lat[members], t.lon, t.lat
    )
    pairs = zip(azimuths_deg, contour.distance_km, strict=True)
    reach_km = np.array([np.interp(a, AZIMUTHS, km, period=360) for a, km in pairs])
    return bool(np.any(away_m < 1000 * reach_km))


def service_points(
    paths: ServicePaths, existing_db: Doubles, proposed: dict[int, Transmitter], rise_db: float
) -> ProtectedPoints:
    """Return other services' points, at which the nuisance must stay under the protected field.

    Where it is over that already, it may rise by `rise_db`.
    """
    rows_db = np.array([paths.nuisance_db(omnidirectional_1_kw(t)) for t in proposed.values()])
    protected_dbuvm = np.array([r.protected_field_dbuvm for r in paths.receivers])
    is_over = existing_db > protected_dbuvm
    limit_dbuvm = np.where(is_over, existing_db, protected_dbuvm)
    return ProtectedPoints(
        [receiver.name for receiver in paths.receivers],
        ["other service"] * paths.lon.size,
        paths.lon,
        paths.lat,
        np.where(is_over, rise_db, 0),
        lambda levels_dbw: (
            total_db(np.vstack([existing_db, rows_db + levels_dbw - _ONE_KW_DBW])) - limit_dbuvm
        ),
    )


LOWEST_DBW = -90.0
HIGHEST_DBW = 70.0  # the most that a study can list; a limit above it is no limit
_TOP_DBW = 110.0
_ON_AXIS_DEG = 0.01


class ErpLimits:
    """The e.r.p. limits of the proposed sites.

    Arrays have a row for each site, and a column for each of the 36 directions.

    Attributes
    ----------
    max_dbw
        Infinite where nothing limits it. Each holds with the other sites at `allowed_dbw`.
    allowed_dbw
        The lower of that and what is requested.
    limiting
        The position in `point_sets`, and the point in that set.
    """

    def __init__(
        self,
        sites: Sequence[Transmitter],
        requested_dbw: Doubles,
        point_sets: Sequence[ProtectedPoints],
    ) -> None:
        self.point_sets, count = point_sets, len(sites)
        lon, lat = np.array([(t.lon, t.lat) for t in sites]).T[:, :, None]
        self._azimuths_deg = [
            geodesy.distance_and_azimuth(lon, lat, g.lon, g.lat)[1] for g in point_sets
        ]
        self.max_dbw = np.full(requested_dbw.shape, np.inf)
        self.limiting = np.zeros((*requested_dbw.shape, 2), int)
        self._requested_dbw = requested_dbw

        silence = [np.full(azimuths.shape, SILENT_DBW) for azimuths in self._azimuths_deg]
        alone = [
            np.array([_most_dbw(protected, levels_dbw, site) for site in range(count)])
            for protected, levels_dbw in zip(point_sets, silence, strict=True)
        ]
        # Section 7.9.3 leaves the split open. Sites start with equal shares of each point's
        # allowance, and then take in turn what the others leave unused.
        shared = list(map(_shared_dbw, point_sets, alone)) if count > 1 else alone
        for site in range(count):
            self._set(site, [levels_dbw[site] for levels_dbw in shared])
        for site in [*range(count)] * 2 if count > 1 else ():
            pairs = zip(point_sets, self.towards_points_dbw(), strict=True)
            self._set(
                site, [_most_dbw(protected, levels_dbw, site) for protected, levels_dbw in pairs]
            )

    @property
    def allowed_dbw(self) -> Doubles:
        return np.minimum(self.max_dbw, self._requested_dbw)

    def towards_points_dbw(self) -> list[Doubles]:
        return [
            np.array(
                [
                    np.interp(azimuths_deg, AZIMUTHS, pattern_dbw, period=360)
                    for azimuths_deg, pattern_dbw in zip(rows, self.allowed_dbw, strict=True)
                ]
            )
            for rows in self._azimuths_deg
        ]

    def _set(self, site: int, by_set_dbw: Sequence[Doubles]) -> None:
        """Set a site's limits. Patterns are interpolated, so a point limits both its neighbours."""
        self.max_dbw[site] = np.inf
        for number, limits_dbw in enumerate(by_set_dbw):
            apart_deg = geodesy.angle_between_deg(
                self._azimuths_deg[number][site], AZIMUTHS[:, None]
            )
            counts = (apart_deg < AZIMUTHS[1] - _ON_AXIS_DEG) & (limits_dbw <= HIGHEST_DBW)
            table_dbw = np.where(counts, np.floor(limits_dbw * 100) / 100, np.inf)
            lower = table_dbw.min(axis=1) < self.max_dbw[site]
            self.max_dbw[site, lower] = table_dbw.min(axis=1)[lower]
            self.limiting[site, lower, 0] = number
            self.limiting[site, lower, 1] = table_dbw.argmin(axis=1)[lower]


def _most_dbw(protected: ProtectedPoints, others_dbw: Doubles, site: int) -> Doubles:
    def holds(level_dbw: Doubles) -> np.ndarray:
        levels_dbw = others_dbw.copy()
        levels_dbw[site] = level_dbw
        return protected.holds(levels_dbw)

    return receiving.bisect_highest(holds, LOWEST_DBW, _TOP_DBW, protected.lon.size)


def _shared_dbw(protected: ProtectedPoints, alone_dbw: Doubles) -> Doubles:
    back_db = receiving.bisect_highest(
        lambda db: protected.holds(alone_dbw + db), -40, 0, protected.lon.size
    )
    return alone_dbw + back_db
