"""Test points on 36 radials: ITU DTTB Handbook (2002), Part 2, sections 7.6 and 7.7."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import NormalDist

import numpy as np
import shapely

from fieldcast.engine import (
    REFERENCE_HEIGHT_M,
    Evaluator,
    Fields,
    SfnReceiver,
    terrain_round,
    wanted_field_asked_db,
)
from fieldcast.planning import receiving
from fieldcast.planning.register import Register, ServiceSfn
from fieldcast.study.transmitter import AZIMUTHS_DEG
from fieldcast_base.errors import check_range
from fieldcast_base.text import some
from fieldcast_base.vector_math import Doubles, Floats
from fieldcast_terrain import geodesy
from fieldcast_terrain.geodesy import Places
from fieldcast_terrain.sources.vector_file import read_features

AZIMUTHS = np.array(AZIMUTHS_DEG, float)
_RADIALS = np.arange(AZIMUTHS.size)
_NEAREST_KM = 0.1
_STEP_SHARE = 0.02  # of the distance, between the places first tried on a radial
_SUBDIVISIONS = 20  # twice over, which finds an edge to 0.005 % of its distance

Margins = Callable[[Places], Floats]


@dataclass(frozen=True, kw_only=True)
class ContourRules:
    """How test points are found.

    Attributes
    ----------
    border
        Polygons or lines. A radial stops where it first crosses one (Handbook section 7.6.1).
    within_db
        Interferers count down to this far under the minimum median field (section 7.7).
    max_km
        How far out to look. An assumption.
    outermost
        Over terrain, service comes and goes along a radial. The default, an assumption, takes the
        edge that best separates served from unserved ground; this takes the last edge.
    """

    border: str | Path | None = None
    within_db: float = 15.0
    max_km: float = 200.0
    outermost: bool = False

    def __post_init__(self) -> None:
        check_range("within_db", self.within_db, 0, 100, "dB")
        check_range("max_km", self.max_km, 1, 500, "km")


def settings_of(rules: ContourRules) -> dict[str, object]:
    """Return the rules for plan.json, which says nothing of this computer's folders."""
    return vars(rules) | {"border": rules.border and Path(rules.border).name}


@dataclass(frozen=True)
class Contour:
    """An SFN's test points: a row for each member, and a column for each radial."""

    sfn: ServiceSfn
    interferers: list[int]  # the interferers of stage 2
    noise_km: Doubles
    distance_km: Doubles  # 0 where the radial has no service
    limits: np.ndarray  # what ends each radial
    lon: Doubles
    lat: Doubles


class ContourFinder:
    """Finds the contours of some SFNs, on terrain that it reads once."""

    def __init__(
        self,
        register: Register,
        sfns: Sequence[ServiceSfn],
        rules: ContourRules,
        proposed: Collection[int] = (),
    ) -> None:
        """Contours are found as if the `proposed` transmitters were off the air."""
        self.register, self.rules = register, rules
        self._border = _read_border(Path(rules.border), register.warnings) if rules.border else None
        self._cut_short: dict[str, list[str]] = {"terrain": [], "range": []}
        self._candidates = {s.members: register.interferers_of(s, proposed) for s in sfns}
        members = [index for sfn in sfns for index in sfn.members]
        signals = {*members, *proposed}.union(*self._candidates.values())
        rim = [self._places(i, np.full((AZIMUTHS.size, 1), rules.max_km * 1.02)) for i in members]
        lon, lat = np.concatenate(rim, axis=1)
        self.terrain = terrain_round(
            register.study, (lon.ravel(), lat.ravel()), sorted(signals), register.progress
        )
        steps_km = [_NEAREST_KM]
        while steps_km[-1] < rules.max_km:
            steps_km.append(steps_km[-1] + max(steps_km[-1] * _STEP_SHARE, _NEAREST_KM))
        self._steps_km = np.minimum(steps_km, rules.max_km)

    def _places(self, index: int, distance_km: Doubles) -> Places:
        start = self.register.lon[index], self.register.lat[index]
        return geodesy.travel(*start, AZIMUTHS[:, None], distance_km * 1000)

    def warnings(self) -> list[str]:
        advice = {
            "terrain": "at the edge of the DEM (add tiles, or set terrain.missing)",
            "range": f"at {self.rules.max_km:g} km (raise max_km)",
        }
        cut_short = [
            f"service goes on where radials end {advice[limit]}: {some(names)}"
            for limit, names in self._cut_short.items()
            if names
        ]
        # Radials stop at the DEM's edge, so only the paths of a site outside it can leave it.
        return cut_short + self.terrain.findings(receivers_on_dem=True).warnings

    def has_ground(self, sfn: ServiceSfn) -> bool:
        members = list(sfn.members)
        heights_m = self.terrain.ground.height_at_m(
            self.register.lon[members], self.register.lat[members]
        )
        return not np.isnan(heights_m).all()

    def tuned(
        self, sfn: ServiceSfn, places: Places, interferers: Iterable[int] = ()
    ) -> tuple[SfnReceiver, Fields]:
        """Return an SFN's receiver, and the fields at some places, at its own service's height."""
        height_m = sfn.service.receiver_height_m or REFERENCE_HEIGHT_M
        evaluator = Evaluator(self.terrain, places, None, self.register.progress.repeat, height_m)
        fields, (receiver,) = evaluator.receivers(sfn.as_wanted(interferers))
        return receiver, fields

    def contour(self, sfn: ServiceSfn) -> Contour:
        members, threshold = sfn.members, sfn.threshold_percent

        def over_noise(places: Places) -> Floats:
            receiver, fields = self.tuned(sfn, places)
            useful_db = receiving.useful_by_mast_db(receiver, receiving.receive(receiver, fields))
            return receiving.margin_over_noise_db(receiver, useful_db, threshold)

        ends_km, ends = (np.array(v) for v in zip(*map(self._ends, members), strict=True))
        noise_km = self._edges(members, ends_km, over_noise)
        interferers = self._interferers(sfn, self._points(members, noise_km), noise_km > 0)

        def over_all(places: Places) -> Floats:
            return receiving.assess(*self.tuned(sfn, places, interferers), threshold)["margin"]

        disturbed = interferers or len(members) > 1
        distance_km = self._edges(members, noise_km, over_all) if disturbed else noise_km
        limits = np.select(
            [distance_km == 0, distance_km < noise_km * 0.999, noise_km < ends_km],
            ["no service", "interference", "noise"],
            ends,
        )
        for limit, names in self._cut_short.items():
            if count := int(np.sum(limits == limit)):
                names.append(f"{self.register.name(members)} on {count}")
        lon, lat = self._points(members, distance_km)
        return Contour(sfn, interferers, noise_km, distance_km, limits, lon, lat)

    def _points(self, members: Iterable[int], distance_km: Doubles) -> Places:
        pairs = zip(members, distance_km, strict=True)
        lon, lat = np.stack([self._places(i, km[:, None]) for i, km in pairs], axis=1)[..., 0]
        return lon, lat

    def _ends(self, index: int) -> tuple[Doubles, np.ndarray]:
        """Return how far each radial can go, and what stops it."""
        self.register.progress.repeat()
        steps_km = np.r_[0, self._steps_km]
        lon, lat = self._places(index, np.tile(steps_km, (AZIMUTHS.size, 1)))
        known = ~np.isnan(self.terrain.ground.height_at_m(lon, lat))
        count = np.cumprod(known, axis=1).sum(axis=1)
        # One step short of the DEM's edge, so that other sites' paths stay on it too.
        ends_km = steps_km[np.where(count < steps_km.size, np.maximum(count - 2, 0), -1)]
        reasons = np.where(count < steps_km.size, "terrain", "range")
        if self._border is None:
            return ends_km, reasons
        start = self.register.lon[index], self.register.lat[index]
        radials = shapely.linestrings(geodesy.unwrap_lon(lon, start[0]), lat)
        for radial, line in enumerate(radials):
            turns = [
                shapely.transform(line, lambda p, d=d: p + np.array([d, 0])) for d in (-360, 0, 360)
            ]
            crossings = shapely.get_coordinates(shapely.intersection(turns, self._border))
            if crossings.size:
                away_km = geodesy.distance_and_azimuth(*start, *crossings.T)[0].min() / 1000
                if away_km < ends_km[radial]:
                    ends_km[radial], reasons[radial] = away_km, "border"
        return ends_km, reasons

    def _edges(self, members: Sequence[int], ends_km: Doubles, margins: Margins) -> Doubles:
        pairs = zip(members, ends_km, strict=True)
        return np.array([self._edge(index, km, margins) for index, km in pairs])

    def _edge(self, index: int, ends_km: Doubles, margins: Margins) -> Doubles:
        """Return the distance on each radial, up to its end, at which the margin falls to 0."""
        if not ends_km.any():
            return ends_km

        def served(distance_km: Doubles) -> np.ndarray:
            found = np.zeros(distance_km.shape, bool)
            lon, lat = self._places(index, distance_km)
            usable = np.broadcast_to(ends_km[:, None] > 0, found.shape)
            found[usable] = margins((lon[usable], lat[usable])) >= 0
            return found

        needed = np.searchsorted(self._steps_km, ends_km.max()) + 1
        tried_km = np.minimum(self._steps_km[:needed], ends_km[:, None])
        is_served = served(tried_km)
        lengths_km = np.diff(tried_km, axis=1, prepend=0)
        gaps_km = 0 if self.rules.outermost else lengths_km
        balance_km = np.cumsum(np.where(is_served, lengths_km, -gaps_km), axis=1)
        last = np.where(is_served, balance_km, -np.inf).argmax(axis=1)
        near_km = tried_km[_RADIALS, last]
        gap_km = tried_km[_RADIALS, np.minimum(last + 1, tried_km.shape[1] - 1)] - near_km
        for _ in range(2):
            gap_km = gap_km / _SUBDIVISIONS
            finer_km = near_km[:, None] + gap_km[:, None] * np.arange(1, _SUBDIVISIONS)
            near_km = near_km + gap_km * np.cumprod(served(finer_km), axis=1).sum(axis=1)
        return np.where(is_served.any(axis=1), near_km, 0)

    def _interferers(self, sfn: ServiceSfn, points: Places, served: np.ndarray) -> list[int]:
        """Stage 2: keep the transmitters that come near the minimum median field, or overload."""
        candidates = self._candidates[sfn.members]
        if not (candidates and served.any()):
            return []
        receiver, fields = self.tuned(sfn, (points[0][served], points[1][served]), candidates)
        received, own = receiving.receive(receiver, fields), receiver.members
        # Both sides carry their location correction, or an interferer just under the limit
        # would raise the usable field by far more than the 0.3 dB that the Handbook intends.
        z, how = NormalDist().inv_cdf(sfn.threshold_percent / 100), receiver.summation
        median_dbuvm = receiver.channel.receiver.min_field_dbuvm
        median_dbuvm += z * math.hypot(how.sigma_db, how.noise_sigma_db)
        asked_db = wanted_field_asked_db(receiver, received, sfn.threshold_percent)[own:]
        antenna_db = received.discrimination_db[own:]
        excess_db = receiving.overload_excess_db(receiver, fields) - antenna_db
        over_db = np.maximum(asked_db - median_dbuvm, excess_db)
        if own > 1 and sfn.model.aiming == "best-reception":  # it might turn to one left out
            over_db += antenna_db
        kept = over_db.max(axis=1) >= -self.rules.within_db
        return sorted(receiver.signal_indices[own:][kept].tolist())


def _read_border(path: Path, warnings: list[str]) -> shapely.Geometry:
    found = read_features(path).only([1, 2], "polygons or lines", warnings)
    shapes = shapely.get_parts(found.geometries)
    lines = np.where(shapely.get_dimensions(shapes) == 2, shapely.boundary(shapes), shapes)
    return shapely.multilinestrings(shapely.get_parts(lines))
