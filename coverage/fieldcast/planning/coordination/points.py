"""The wanted network's test points, with their usable and nuisance fields."""

from collections.abc import Iterator

import numpy as np
import shapely

from fieldcast.engine import wanted_field_asked_db
from fieldcast.planning import figures, receiving
from fieldcast.planning.coordination.contours import (
    AZIMUTHS,
    Contour,
    ContourFinder,
    ContourRules,
    settings_of,
)
from fieldcast.planning.register import Register
from fieldcast.planning.result import Plan, Row, inputs_of, layer, rounded
from fieldcast.study import Study
from fieldcast.study.loader import as_study
from fieldcast.summation.sums import PRESENT_ABOVE_DB
from fieldcast_base.arguments import public_call
from fieldcast_base.errors import InputError
from fieldcast_base.folders import AnyPath
from fieldcast_base.progress import Progress
from fieldcast_terrain import geodesy


@public_call
def find_test_points(
    study: Study | AnyPath, *, rules: ContourRules | None = None, progress: Progress | None = None
) -> Plan:
    """Find where service ends on 36 radials from each wanted transmitter.

    The three stages are those of the ITU DTTB Handbook (2002), Part 2, section 7.7, at the study's
    highest threshold. The tables are `test_points` and `nuisance_fields`.
    """
    study, rules = as_study(study), rules or ContourRules()
    register = Register(study, progress)
    warnings = register.warnings
    sfns = register.sfns(register.wanted)
    finder = ContourFinder(register, sfns, rules)
    points: list[Row] = []
    nuisances: list[Row] = []
    for done, sfn in enumerate(sfns):
        register.progress("Finding test points", done / len(sfns))
        if not finder.has_ground(sfn):
            warnings.append(f"{register.name(sfn.members)} is outside the DEM, so has no points")
            continue
        for point, ranked in _rows(finder, finder.contour(sfn)):
            points.append(point)
            nuisances += ranked
    if not any(point["distance_km"] for point in points):
        raise InputError(
            f"no wanted transmitter serves {sfns[0].threshold_percent:g} % of locations "
            "anywhere on its radials, so there are no test points; `fieldcast point` says why"
        )
    labels, rings = _rings(register, points)
    summary = {
        "threshold_percent": sfns[0].threshold_percent,
        "points": len(points),
        "limited_by": {
            limit: sum(point["limited_by"] == limit for point in points)
            for limit in sorted({point["limited_by"] for point in points})
        },
        "settings": settings_of(rules),
    }
    return Plan(
        "test-points",
        summary,
        {"test_points": points, "nuisance_fields": nuisances},
        warnings + finder.warnings(),
        writers={
            "test_points.png": lambda path: figures.contours(study, points, labels, rings, path)
        },
        layers=[layer("test_points", points), layer("contours", labels, rings)],
        inputs=inputs_of(study, rules.border),
    )


def _rows(finder: ContourFinder, contour: Contour) -> Iterator[tuple[Row, list[Row]]]:
    sfn, listed = contour.sfn, finder.register.study.transmitters
    lon, lat = contour.lon.ravel(), contour.lat.ravel()
    grounded = ~np.isnan(finder.terrain.ground.height_at_m(lon, lat))
    receiver, fields = finder.tuned(sfn, (lon[grounded], lat[grounded]), contour.interferers)
    found = receiving.assess(receiver, fields, sfn.threshold_percent)
    received = receiving.receive(receiver, fields)
    nuisance_db = received.nuisance_db
    asked_db = wanted_field_asked_db(receiver, received, sfn.threshold_percent)
    for i, flat in enumerate(np.flatnonzero(grounded).tolist()):
        at = member, radial = divmod(flat, AZIMUTHS.size)
        index, worst = sfn.members[member], found["worst_interferer"][i]
        which = {"transmitter": listed[index].name, "azimuth_deg": int(AZIMUTHS[radial])}
        ranked = [
            which
            | {
                "rank": rank,
                "interferer": listed[receiver.signal_indices[row]].name,
                "nuisance_field_dbuvm": rounded(nuisance_db[row, i]),
                "kind": "own echo" if row < receiver.members else "interferer",
                "tx_index": index + 1,
                "interferer_index": int(receiver.signal_indices[row]) + 1,
                "on_wanted_mast": bool(receiver.signals.on_wanted_mast[row]),
            }
            for rank, row in enumerate(np.argsort(-asked_db[:, i], kind="stable"), 1)
            if nuisance_db[row, i] > PRESENT_ABOVE_DB
        ]
        point = which | {
            "distance_km": rounded(contour.distance_km[at], 3),
            "lon": rounded(lon[flat], 6),
            "lat": rounded(lat[flat], 6),
            "usable_field_dbuvm": rounded(found["usable_field"][i]),
            "field_strength_dbuvm": rounded(found["field_strength"][i]),
            "noise_limited_km": rounded(contour.noise_km[at], 3),
            "limited_by": str(contour.limits[at]),
            "worst_interferer": listed[worst - 1].name if worst else "",
            "tx_index": index + 1,
        }
        yield point, ranked


def _rings(register: Register, points: list[Row]) -> tuple[list[Row], list[shapely.LineString]]:
    labels, rings = [], []
    for start in range(0, len(points), AZIMUTHS.size):
        own = points[start : start + AZIMUTHS.size]
        index = own[0]["tx_index"] - 1
        for stage, key in (("noise", "noise_limited_km"), ("interference", "distance_km")):
            away_m = [1000 * point[key] for point in own]
            lon, lat = geodesy.travel(register.lon[index], register.lat[index], AZIMUTHS, away_m)
            ring = np.column_stack([geodesy.unwrap_lon(lon, register.lon[index]), lat])
            rings.append(shapely.LineString([*ring, ring[0]]))
            name = own[0]["transmitter"]
            labels.append({"transmitter": name, "tx_index": index + 1, "limited_by": stage})
    return labels, rings
