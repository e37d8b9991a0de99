"""Proposed transmitters: what they could disturb, and what they would serve on each channel.

ITU DTTB Handbook (2002), Part 2, section 7.9.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fieldcast.engine import Evaluator, FieldCache, frequency_mhz, terrain_round
from fieldcast.planning import receiving
from fieldcast.planning.coordination.contours import ContourFinder, ContourRules
from fieldcast.planning.coordination.limits import (
    ErpLimits,
    ProtectedPoints,
    service_points,
    sfn_points,
)
from fieldcast.planning.coordination.services import ServicePaths, total_db
from fieldcast.planning.objective import job_for_any_channels, objective_of
from fieldcast.planning.register import Register, ServiceSfn
from fieldcast.planning.result import Row, rounded
from fieldcast.study import Transmitter
from fieldcast.study.transmitter import NO_PATTERN_FILES
from fieldcast_base.errors import InputError
from fieldcast_base.text import some
from fieldcast_base.vector_math import Doubles


class Proposal:
    """Proposed transmitters, and the points that limit them on each of some channels."""

    def __init__(
        self,
        register: Register,
        indices: list[int],
        frequencies_mhz: Sequence[float],
        rules: ContourRules,
        paths: ServicePaths | None,
    ) -> None:
        self._register, self._indices, self._paths = register, indices, paths
        near = register.near(indices)
        sfns = register.sfns(index for index in near if index not in indices)
        self._tuned: dict[float, dict[int, Transmitter]] = {}
        self._affected: dict[float, list[ServiceSfn]] = {}
        own_sfns = []  # on each channel, the stations that the proposal would join
        for at_mhz in frequencies_mhz:
            listed = register.varied({index: {"frequency_mhz": at_mhz} for index in indices})
            self._tuned[at_mhz] = tuned = {index: listed[index] for index in indices}
            alike = [index for index in near if abs(frequency_mhz(listed[index]) - at_mhz) < 0.01]
            joined = (s.members for s in register.sfns(alike, listed) if tuned.keys() & s.members)
            own_sfns.append(own := set(indices).union(*joined))
            self._affected[at_mhz] = [
                s
                for s in sfns
                if own.isdisjoint(s.members) and register.interferers_among(s, tuned)
            ]
        is_alone = len(own_sfns[0]) == len(near)
        if is_alone and not paths and not any(self._affected.values()):
            raise InputError(
                f"there is nothing to protect from {register.name(indices)}: the study has no "
                "other station within range, outside its SFN. Add the stations or other services"
            )
        affected = list({s.members: s for each in self._affected.values() for s in each}.values())
        self._finder = ContourFinder(register, affected, rules, indices) if affected else None
        self._contours, self._with_holes = {}, list[str]()
        for done, sfn in enumerate(affected):
            register.progress("Finding test points", done / len(affected))
            if self._finder and self._finder.has_ground(sfn):
                self._contours[sfn.members] = self._finder.contour(sfn)
        register.warn_of(
            (register.name(s.members) for s in affected if s.members not in self._contours),
            "these stations are outside the DEM, so they are NOT protected (add their ground, or "
            'set terrain.missing to "flat")',
        )
        idle = (register.name(m) for m, c in self._contours.items() if not c.distance_km.any())
        register.warn_of(idle, "these stations serve nowhere as it is, so nothing is protected")
        if paths:
            existing = [index for index in paths.signals if index not in indices]
            self._existing_db = total_db(paths.rows_db(existing))

    def limits(self, at_mhz: float, requested_dbw: Doubles, rise_db: float) -> ErpLimits:
        done = list(self._affected).index(at_mhz)
        self._register.progress("Finding limits", done / len(self._affected))
        proposed, point_sets = self._tuned[at_mhz], list[ProtectedPoints]()
        for sfn in self._affected[at_mhz]:
            if self._finder and (contour := self._contours.get(sfn.members)):
                protected = sfn_points(self._finder, contour, proposed, rise_db)
                point_sets += [protected] if protected else []
                if protected and protected.may_have_hole:
                    self._with_holes.append(self._register.name(sfn.members))
        if self._paths:
            point_sets.append(service_points(self._paths, self._existing_db, proposed, rise_db))
        return ErpLimits(list(proposed.values()), requested_dbw, point_sets)

    def warnings(self) -> list[str]:
        found = self._finder.warnings() if self._finder else []
        if self._with_holes:
            found.append(
                f"{self._register.name(self._indices)} stands inside the contour of "
                f"{some(self._with_holes)}; test points protect only a station's edge, so look for "
                "a hole round the site with `fieldcast run`"
            )
        return found + (self._paths.terrain.findings().warnings if self._paths else [])


def antenna_columns(allowed_dbw: Doubles) -> dict[str, Any]:
    """Return the columns of a transmitter that radiates this, and never more by rounding."""
    peak_dbw = float(allowed_dbw.max())
    attenuations_db = np.minimum(np.ceil((peak_dbw - allowed_dbw) * 100 - 1e-6) / 100, 200)
    return {
        "erp_kw": float(f"{10 ** (peak_dbw / 10 - 3):.6g}"),
        "attenuations_db": tuple(abs(attenuations_db).tolist()),
        **NO_PATTERN_FILES,
        "null_depth_db": None,  # or the cuts would be capped
        **dict.fromkeys(("azimuth_deg", "tilt_deg", "mechanical_tilt_deg"), 0.0),
    }


_RANKING_PLACES = 20_000


def rank_channels(
    register: Register,
    indices: list[int],
    options: dict[str, tuple[float, ErpLimits]],
    objective: str | None,
) -> tuple[dict[str, str], list[Row]]:
    """Rank channels by the places where the proposal would be the best server (section 7.9.2).

    Return what was counted, and a row for each channel, the best first.
    """
    job, cases, near = job_for_any_channels(register.study), {}, register.near(indices)
    with objective_of(job, objective, register.warnings, register.progress) as counted:
        sample = counted.sample(_RANKING_PLACES, np.random.default_rng(0))
    for channel, (at_mhz, limits) in options.items():
        antennas = [antenna_columns(row) | {"frequency_mhz": at_mhz} for row in limits.allowed_dbw]
        listed = register.varied(dict(zip(indices, antennas, strict=True)))
        own = [s for s in register.sfns(near, listed) if set(s.members) & set(indices)]
        cases[channel] = [(s, s.as_wanted(register.interferers_of(s))) for s in own]
    signals = {i for case in cases.values() for _, network in case for i in network.signals}
    if not signals:
        raise InputError(f"{register.name(indices)} is no broadcast station, so it has no coverage")
    outline = job.grid.outline(33, inset=0)
    terrain = terrain_round(register.study, outline, sorted(signals), register.progress)
    evaluator = Evaluator(terrain, sample[:2], FieldCache(), register.progress.repeat)
    rows: list[Row] = []
    for done, (channel, (at_mhz, limits)) in enumerate(options.items()):
        register.progress("Ranking channels", done / len(options))
        served = np.zeros(sample.weights.size, bool)
        for sfn, network in cases[channel]:
            fields, (receiver,) = evaluator.receivers(network)
            found = receiving.assess(receiver, fields, sfn.threshold_percent)
            served |= (found["margin"] >= 0) & np.isin(found["best_server"] - 1, indices)
        number, point = limits.limiting.reshape(-1, 2)[limits.max_dbw.argmin()]
        is_limited = np.isfinite(limits.max_dbw).any()
        rows.append(
            {
                "channel": channel,
                "frequency_mhz": at_mhz,
                "served": rounded(sample.weights[served].sum()),
                "unit": counted.unit,
                "lowest_limit_dbw": rounded(limits.max_dbw.min()),
                "limiting_station": limits.point_sets[number].names[point] if is_limited else None,
            }
        )
    rows.sort(key=lambda row: -row["served"])
    return counted.description, [{"rank": rank} | row for rank, row in enumerate(rows, 1)]
