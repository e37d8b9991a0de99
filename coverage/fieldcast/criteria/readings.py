"""Reading a ratio off the curves that apply, between and just beyond their offsets."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from fieldcast.criteria.curves import Channels, Curve
from fieldcast.criteria.data import Keys, Row, provenance
from fieldcast.criteria.types import Protection, Status, weakest

Reader = Callable[[Curve], Protection]


def amended(protection: Protection, note: str, status: Status, add_db: float = 0.0) -> Protection:
    """Return the protection raised by `add_db`, with the reason added to its source."""
    continuous_db = protection.continuous_ratio_db
    return replace(
        protection,
        ratio_db=protection.ratio_db + add_db,
        continuous_ratio_db=None if continuous_db is None else continuous_db + add_db,
        by_wanted_level=tuple((dbm, db + add_db) for dbm, db in protection.by_wanted_level),
        source=f"{protection.source}; {note}",
        status=weakest([protection.status, status]),
    )


def interpolate(
    neighbours: Sequence[tuple[Row, float]], keys: Keys, ratios_db: Callable[[Row], list[float]]
) -> Protection:
    """Blend one or two rows, linearly in dB. `ratios_db` gives a ratio for each wanted level."""
    first = neighbours[0][0]
    weighted = [[weight * db for db in ratios_db(row)] for row, weight in neighbours]
    by_level_db = [sum(parts) for parts in zip(*weighted, strict=True)]

    def blend(column: str) -> float | None:
        # Where only one neighbour has a value it holds all the way, which errs on the safe side.
        known = [(float(row[column]), weight) for row, weight in neighbours if row[column]]
        total = sum(weight for _, weight in known)
        return sum(value * weight for value, weight in known) / total if known else None

    source, status = provenance(first, keys)
    levels_dbm = map(float, first["wanted_dbm"].split())
    return Protection(
        ratio_db=by_level_db[0],
        source=source + (", interpolated" if len(neighbours) > 1 else ""),
        status=status,
        continuous_ratio_db=blend("continuous_db"),
        by_wanted_level=tuple(zip(levels_dbm, by_level_db, strict=False)),
        overload_dbm=blend("overload_dbm"),
        warnings=(f"{first['source']}: {first['caution']}",) if first["caution"] else (),
    )


def best_reading(
    curves: Sequence[Curve],
    channels: Channels,
    offset_mhz: float,
    read: Reader,
    formula: Callable[[], Protection | None] = lambda: None,
) -> Protection | None:
    """Read the first curve that covers the offset, else a formula, else a curve that ends near."""

    def stretched(curve: Curve) -> Protection:
        nearest_mhz = curve.nearest_mhz(channels, offset_mhz)
        return amended(read(curve), f"the value for {nearest_mhz:+g} MHz", "assumption")

    covering = next((curve for curve in curves if curve.covers(channels, offset_mhz)), None)
    if covering is not None and len(covering.rows) == 1:
        return read(covering)
    found = formula() if covering is None else read(covering)
    if found is None:
        near = (curve for curve in curves if curve.reaches(channels, offset_mhz))
        return next(map(stretched, near), None)
    # A general curve must not undercut the ratio for this very mode, one fine offset away.
    points = (curve for curve in curves if len(curve.rows) == 1)
    for point in points:
        if point.covers(channels, offset_mhz):
            break
        if point.reaches(channels, offset_mhz, fine=True):
            return max(found, stretched(point), key=lambda protection: protection.ratio_db)
    return found


def with_leakage_db(ratio_db: float, co_channel_db: float, aclr_db: float, new_db: float) -> float:
    """Restate a ratio for another leakage ratio, ITU-R BT.1368-10 Annex 2 Appendix 3."""
    selectivity = 10 ** ((ratio_db - co_channel_db) / 10) - 10 ** (-aclr_db / 10)
    return co_channel_db + 10 * math.log10(selectivity + 10 ** (-new_db / 10))


def mix_tuners(can: Protection, silicon: Protection, can_percent: float | None) -> Protection:
    """Weight two tuner types by their shares, or protect both; ITU-R BT.1368-10 Annex 2 §1.5.2."""
    if can == silicon:
        return can
    thresholds_dbm = [p.overload_dbm for p in (can, silicon) if p.overload_dbm is not None]
    overload_dbm = min(thresholds_dbm, default=None)
    statuses = [can.status, silicon.status]
    if can_percent is None:
        ratio_db, rule = max(can.ratio_db, silicon.ratio_db), "the worse of can and silicon tuners"
    else:
        share = can_percent / 100
        ratio_db = share * can.ratio_db + (1 - share) * silicon.ratio_db
        if len(thresholds_dbm) == 2:
            overload_dbm = share * thresholds_dbm[0] + (1 - share) * thresholds_dbm[1]
        rule = f"{can_percent:g} % can tuners, the rest silicon"
        statuses.append("assumption")  # the printed formula is garbled
    return Protection(
        ratio_db,
        f"{rule}: {can.source} | {silicon.source}",
        weakest(statuses),
        overload_dbm=overload_dbm,
        warnings=can.warnings + silicon.warnings,
    )
