"""The nuisance fields of a study's transmitters at the receivers of other services.

ITU DTTB Handbook (2002), Part 2, section 8.4.
"""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fieldcast.engine import (
    EARTH_RADIUS_M,
    RECEIVER_HEIGHTS_M,
    REFERENCE_HEIGHT_M,
    Evaluator,
    Transmissions,
    frequency_mhz,
    pattern_gains_db,
    terrain_round,
)
from fieldcast.planning import figures
from fieldcast.planning.coordination.receivers import read_receivers
from fieldcast.planning.register import Register
from fieldcast.planning.result import Plan, Row, inputs_of, layer, rounded
from fieldcast.study import Study, Transmitter
from fieldcast.study.loader import as_study
from fieldcast.summation.methods import power_sum_db
from fieldcast.summation.sums import ABSENT_DB, PRESENT_ABOVE_DB
from fieldcast_base.arguments import public_call
from fieldcast_base.errors import InputError
from fieldcast_base.folders import AnyPath
from fieldcast_base.progress import Progress
from fieldcast_base.vector_math import Doubles, f32
from fieldcast_propagation.p1546 import formulas
from fieldcast_terrain import geodesy
from fieldcast_terrain.paths.tracer import Sightlines

_NEAREST_KM = 0.01  # a test point may lie on the mast itself


class ServicePaths:
    """The paths from a study's transmitters to other services' test points."""

    def __init__(
        self, register: Register, file: AnyPath, ratios: AnyPath, also: Sequence[int] = ()
    ) -> None:
        """`also` are transmitters to allow for, whatever their listed frequency."""
        sites = register.lon[register.enabled], register.lat[register.enabled]
        receivers = read_receivers(Path(file), Path(ratios), sites, register.warnings)
        self.register, self.receivers = register, receivers
        self.lon, self.lat = np.array([(r.lon, r.lat) for r in receivers]).T
        self.signals = [
            index
            for index, t in enumerate(register.others)
            if index in also or (t.enabled and np.isfinite(self._ratios_db(t)).any())
        ]
        self.terrain = terrain_round(
            register.study,
            (self.lon, self.lat),
            self.signals or register.wanted[:1],
            register.progress,
        )
        ground_m = self.terrain.ground.height_at_m(self.lon, self.lat).astype(float)
        amsl_m = np.array([r.height_amsl_m for r in receivers], float)
        above_m = np.array([r.height_m for r in receivers])
        self._altitude_m = np.where(np.isnan(amsl_m), ground_m + above_m, amsl_m)
        self._above_ground_m = np.fmax(self._altitude_m - ground_m, 1)
        # For aircraft P.1546 would count the height twice: in troposcatter, and in its height gain.
        as_listed = [
            r.kind != "aeronautical" and register.criteria.rules != "0.1" for r in receivers
        ]
        own_m = np.minimum(self._above_ground_m, RECEIVER_HEIGHTS_M[1])
        self._predicted_at_m = np.where(as_listed, own_m, REFERENCE_HEIGHT_M)
        if (unknown := np.isnan(self._altitude_m)).any():
            self.terrain.require_ground((self.lon[unknown], self.lat[unknown]))

    def _ratios_db(self, t: Transmitter) -> Doubles:
        self.register.progress.repeat()
        ratios_db = np.array([r.ratio_db(frequency_mhz(t)) for r in self.receivers])
        if np.isfinite(ratios_db).any():
            away_m, _ = geodesy.distance_and_azimuth(t.lon, t.lat, self.lon, self.lat)
            ratios_db[away_m > self.register.range_km * 1000] = -np.inf
        return ratios_db

    def nuisance_db(self, t: Transmitter) -> Doubles:
        """Return field + ratio - discrimination at each point, from a listed mast."""
        ratios_db = self._ratios_db(t)
        away_m, azimuth_deg = geodesy.distance_and_azimuth(t.lon, t.lat, self.lon, self.lat)
        _, bearing_deg = geodesy.distance_and_azimuth(self.lon, self.lat, t.lon, t.lat)
        listed = Transmissions([t], self.register.study.model)
        antenna_m = self.terrain.masts[listed.mast(0)].antenna_m
        lines = Sightlines(
            *map(f32, (away_m / 1000, azimuth_deg, bearing_deg, antenna_m - self._altitude_m))
        )
        field_dbuvm = np.array(
            [
                formulas.free_space_dbuvm(max(formulas.slope_distance_km(km, rise_m), _NEAREST_KM))
                for km, rise_m in zip(
                    lines.distance_km.tolist(), lines.rise_m.tolist(), strict=True
                )
            ]
        )
        field_dbuvm += pattern_gains_db(listed.pattern(0), lines) + 10 * np.log10(t.erp_kw)
        # Over a smooth Earth: hills can only hide an aircraft, so this errs on its side.
        heights_m = np.maximum(np.broadcast_arrays(antenna_m, self._altitude_m), 0)
        in_sight = away_m <= np.sqrt(2 * EARTH_RADIUS_M * heights_m).sum(axis=0)
        by_time = defaultdict(list)
        for i, receiver in enumerate(self.receivers):
            if np.isfinite(ratios_db[i]) and not (receiver.kind == "aeronautical" and in_sight[i]):
                by_time[receiver.time_percent].append(i)
        for percent, points in by_time.items():
            found_dbuvm = self._over_ground_dbuvm(t, points, percent)
            gains_db = [
                formulas.height_gain_db(frequency_mhz(t), *heights_m)
                for heights_m in np.c_[self._above_ground_m, self._predicted_at_m][points].tolist()
            ]
            ceiling_dbuvm = np.maximum(field_dbuvm[points], found_dbuvm)
            field_dbuvm[points] = np.minimum(found_dbuvm + gains_db, ceiling_dbuvm)
        pairs = zip(self.receivers, bearing_deg.tolist(), strict=True)
        lost_db = [receiver.antenna_loss_db(bearing, t.polarization) for receiver, bearing in pairs]
        return np.maximum(field_dbuvm + ratios_db - lost_db, ABSENT_DB)

    def _over_ground_dbuvm(
        self, t: Transmitter, points: list[int], percent: float | None
    ) -> np.ndarray:
        model = self.register.study.model
        model = model if percent is None else model.replace(interference_time_percent=percent)
        places = self.lon[points], self.lat[points]
        evaluator = Evaluator(self.terrain, places, heights_m=self._predicted_at_m[points])
        return evaluator.fields(Transmissions([t], model), [0]).tropospheric_dbuvm[0]

    def rows_db(self, indices: Sequence[int]) -> Doubles:
        """Return the nuisance of transmitters as they are listed, after one row of nothing."""
        rows_db = [self.nuisance_db(self.register.others[index]) for index in indices]
        return np.array([np.full(self.lon.size, ABSENT_DB), *rows_db])


def total_db(rows_db: Doubles) -> Doubles:
    """The power sum of Handbook section 7.8."""
    return power_sum_db(np.ascontiguousarray(rows_db, np.float32)).astype(float)


@public_call
def check_services(
    study: Study | AnyPath,
    receivers: str | Path,
    ratios: str | Path,
    *,
    progress: Progress | None = None,
) -> Plan:
    """Compare the nuisance of a study's transmitters with the fields that other services protect.

    Parameters
    ----------
    receivers
        A table of points, or a GIS layer of points and polygons.
    ratios
        A table of each service's protection ratio against frequency offset.

    Returns
    -------
    Plan
        The table `services` has the worst point of each receiver or area; `service_points` has all.
    """
    register = Register(as_study(study), progress)
    paths = ServicePaths(register, receivers, ratios)
    if not paths.signals:
        raise InputError(
            f"there is nothing to protect: no transmitter within {register.range_km:g} km of these "
            "receivers has a frequency offset that their ratios cover"
        )
    register.progress("Predicting fields", 0)
    rows_db, points = paths.rows_db(paths.signals), list[Row]()
    for receiver, sum_db, row in zip(
        paths.receivers, total_db(rows_db), rows_db.argmax(axis=0), strict=True
    ):
        nuisance_dbuvm = sum_db if sum_db > PRESENT_ABOVE_DB else -np.inf
        points.append(
            {
                "name": receiver.name,
                "kind": receiver.kind,
                "lon": rounded(receiver.lon, 6),
                "lat": rounded(receiver.lat, 6),
                "protected_field_dbuvm": receiver.protected_field_dbuvm,
                "nuisance_field_dbuvm": rounded(nuisance_dbuvm),
                "margin_db": rounded(receiver.protected_field_dbuvm - nuisance_dbuvm),
                "worst_interferer": register.others[paths.signals[row - 1]].name if row else "",
            }
        )
    worst: dict[str, Row] = {}
    for point in sorted(points, key=lambda p: np.inf if p["margin_db"] is None else p["margin_db"]):
        worst.setdefault(point["name"], point)
    rows = list(worst.values())
    summary = {
        "worst_margin_db": rows[0]["margin_db"],
        "not_protected": [row["name"] for row in rows if (row["margin_db"] or 0) < 0],
        "settings": {},
    }
    return Plan(
        "services",
        summary,
        {"services": rows, "service_points": points},
        register.warnings + paths.terrain.findings().warnings,
        writers={"services.png": lambda path: figures.margins(rows, path)},
        layers=[layer("service_points", points)],
        inputs=inputs_of(register.study, receivers, ratios),
    )
