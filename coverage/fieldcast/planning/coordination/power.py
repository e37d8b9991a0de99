"""The most that a proposed transmitter may radiate.

ITU DTTB Handbook (2002), Part 2, sections 7.9 and 7.10.
"""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fieldcast.engine import frequency_mhz
from fieldcast.planning import figures
from fieldcast.planning.coordination.contours import AZIMUTHS, ContourRules, settings_of
from fieldcast.planning.coordination.limits import ErpLimits
from fieldcast.planning.coordination.proposal import Proposal, antenna_columns, rank_channels
from fieldcast.planning.coordination.services import ServicePaths
from fieldcast.planning.lists import changed, write_list, write_pattern
from fieldcast.planning.register import Register, as_list
from fieldcast.planning.result import Plan, Row, Writer, inputs_of, layer, rounded
from fieldcast.study import Study, Transmitter, radiation
from fieldcast.study.loader import as_study
from fieldcast_base.arguments import public_call
from fieldcast_base.errors import InputError, Problem, check_range
from fieldcast_base.folders import AnyPath
from fieldcast_base.progress import Progress
from fieldcast_base.text import some
from fieldcast_base.vector_math import Doubles

_MOST_SITES = 20


@public_call
def max_erp(
    study: Study | AnyPath,
    transmitter: str | int | Sequence[str | int],
    *,
    rise_db: float = 0.3,
    ceiling_kw: float | None = None,
    channels: str | Sequence[str | int] | None = None,
    objective: str | None = None,
    receivers: str | Path | None = None,
    ratios: str | Path | None = None,
    rules: ContourRules | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Find the most that a proposed transmitter may radiate in each 10° direction.

    Parameters
    ----------
    transmitter
        Its name, or its position in the list from 1; or several, for a small SFN.
    rise_db
        The most by which another station's usable field may rise (Handbook section 7.9).
    ceiling_kw
        The e.r.p. to use where the limit is higher. Default: the listed one.
    channels
        Candidates, such as "21-30,35", to rank by what the proposal would then serve.
    objective
        For that ranking: "people" or "area". Default: people, if the study has a population.
    receivers, ratios
        Other services to protect as well, as for `check_services`.
    rules
        How the other stations' test points are found.

    Returns
    -------
    Plan
        Its `study` has the proposal on its listed channel, with the pattern that is allowed.
    """
    study = as_study(study)
    check_range("rise_db", rise_db, 0.01, 20, "dB")
    if ceiling_kw is not None:
        check_range("ceiling_kw", ceiling_kw, 1e-6, 10_000, "kW")
    if (receivers is None) != (ratios is None):
        reason = "other services need both their receivers and their ratios"
        raise InputError(Problem(reason, key="ratios" if receivers else "receivers"))
    rules, register = rules or ContourRules(), Register(study, progress)
    warnings = register.warnings
    indices = _proposed(register, as_list(transmitter))
    first = register.others[indices[0]]
    candidates = {} if channels is None else register.channels(channels, first.system)
    paths = ServicePaths(register, receivers, ratios, indices) if receivers and ratios else None
    frequencies_mhz = [frequency_mhz(first), *candidates.values()]
    proposal = Proposal(register, indices, frequencies_mhz, rules, paths)
    requested_dbw = np.array(
        [_requested_dbw(register.others[index], ceiling_kw) for index in indices]
    )
    limits_at = functools.cache(lambda at_mhz: proposal.limits(at_mhz, requested_dbw, rise_db))

    limits = limits_at(frequencies_mhz[0])
    planned = changed(
        study, dict(zip(indices, map(antenna_columns, limits.allowed_dbw), strict=True))
    )
    rows, points = _limit_rows(register, indices, limits), _point_rows(limits)
    if np.isinf(limits.max_dbw).all():
        warnings.append(
            "nothing limits the power: no limit was found at the points that could be assessed"
        )
    summary: dict[str, Any] = {
        "transmitters": [register.others[index].name for index in indices],
        "frequency_mhz": frequencies_mhz[0],
        "lowest_limit_dbw": rounded(limits.max_dbw.min()),
        "restricted_directions": int(np.sum(limits.max_dbw < requested_dbw)),
        "protected_points": len(points),
        "settings": {"rise_db": rise_db, "ceiling_kw": ceiling_kw} | settings_of(rules),
    }
    tables = {"max_erp": rows, "protected_points": points}
    if candidates:
        options = {name: (f, limits_at(f)) for name, f in candidates.items()}
        counted, tables["channel_ranking"] = rank_channels(register, indices, options, objective)
        summary |= counted
    writers: dict[str, Writer] = {
        "transmitters.csv": lambda path: write_list(planned, path),
        "max_erp.png": lambda path: figures.power_limits(
            rows, requested_dbw, tables, summary, path
        ),
    }
    for index in indices:
        name = "pattern.csv" if len(indices) == 1 else f"pattern_{index + 1}.csv"
        attenuations_db = planned.transmitters[index].attenuations_db or ()
        writers[name] = functools.partial(write_pattern, attenuations_db)
    layers = [layer("protected_points", points)] if points else []
    inputs = inputs_of(study, receivers, ratios, rules.border)
    warnings += proposal.warnings()
    return Plan("max-erp", summary, tables, warnings, planned, writers, layers, inputs)


def _proposed(register: Register, names: Sequence[str | int]) -> list[int]:
    indices = set()
    for which in names:
        found = register.find(which)
        wanted = [index for index in found if index in register.wanted]
        if len(found) > 1 and len(wanted) != 1:
            reason = (
                f"{len(found)} transmitters are named {which!r}; give the position of one in the "
                f"list: {some(str(index + 1) for index in found)}"
            )
            raise InputError(Problem(reason, key="transmitter", value=which))
        indices.add((wanted or found)[0])
    check_range("the number of proposed transmitters", len(indices), 1, _MOST_SITES, "")
    if len({frequency_mhz(register.others[index]) for index in indices}) > 1:
        reason = "several proposed transmitters must be an SFN, on one frequency"
        raise InputError(Problem(reason, key="transmitter", value=list(names)))
    return sorted(indices)


def _requested_dbw(t: Transmitter, ceiling_kw: float | None) -> Doubles:
    pattern, peak_dbw = radiation(t), 10 * np.log10(1000 * (ceiling_kw or t.erp_kw))
    if pattern is None:
        return np.full(AZIMUTHS.size, peak_dbw)
    all_round_deg = np.linspace(0, 360, pattern.horizontal_db.size)
    return peak_dbw + np.interp(AZIMUTHS, all_round_deg, pattern.horizontal_db)


def _limit_rows(register: Register, indices: Sequence[int], limits: ErpLimits) -> list[Row]:
    rows = []
    for (site, direction), max_dbw in np.ndenumerate(limits.max_dbw):
        number, point = limits.limiting[site, direction]
        protected = limits.point_sets[number] if np.isfinite(max_dbw) else None
        rows.append(
            {
                "azimuth_deg": int(AZIMUTHS[direction]),
                "max_erp_dbw": rounded(max_dbw),
                "allowed_erp_dbw": rounded(limits.allowed_dbw[site, direction]),
                "limiting_station": protected and protected.names[point],
                "limiting_point": protected and protected.points[point],
                "lon": protected and rounded(protected.lon[point], 6),
                "lat": protected and rounded(protected.lat[point], 6),
                "transmitter": register.others[indices[site]].name,
                "tx_index": indices[site] + 1,
            }
        )
    return rows


def _point_rows(limits: ErpLimits) -> list[Row]:
    return [
        {
            "station": protected.names[i],
            "point": protected.points[i],
            "lon": rounded(protected.lon[i], 6),
            "lat": rounded(protected.lat[i], 6),
            "rise_db": rounded(max(rise_db, 0), 3),
        }
        for protected, levels_dbw in zip(
            limits.point_sets, limits.towards_points_dbw(), strict=True
        )
        for i, rise_db in enumerate(protected.rise_db(levels_dbw))
    ]
