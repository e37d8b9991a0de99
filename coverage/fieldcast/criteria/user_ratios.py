"""A user's own protection ratios, checked and turned into curves."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from fieldcast.criteria.curves import Curve, curve_through
from fieldcast.criteria.data import Row, spellings
from fieldcast.criteria.modes import Mode, key_rows
from fieldcast.criteria.systems import find_system, find_wanted_system
from fieldcast_base.errors import InputError, Problem, check_range, collecting, raise_problems
from fieldcast_base.text import folded

UserRatios = Sequence[tuple[str, Mapping[str, str | float]]]

# The range and unit of each column of numbers. The others hold text.
USER_RATIO_COLUMNS: dict[str, tuple[float, float, str] | None] = {
    "wanted": None,
    "unwanted": None,
    "offset_mhz": (-4000, 4000, "MHz"),
    "protection_ratio_db": (-150, 150, "dB"),
    "continuous_ratio_db": (-150, 150, "dB"),
    "overload_dbm": (-120, 60, "dBm"),
    "bandwidth_mhz": (0, 20, "MHz"),
    "modulation": None,
    "code_rate": None,
    "channel_model": None,
    "curve": None,
    "source": None,
}
USER_RATIO_REQUIRED = ("unwanted", "offset_mhz", "protection_ratio_db")

_MODE_COLUMNS = ("bandwidth_mhz", "modulation", "code_rate", "channel_model")


def _check_numbers(cells: Mapping[str, str | float]) -> None:
    for column in USER_RATIO_REQUIRED:
        if column not in cells:
            raise InputError(Problem(f"{column} is missing", key=column))
    for column, limits in USER_RATIO_COLUMNS.items():
        if limits and column in cells:
            check_range(column, float(cells[column]), *limits)


def _conditions(cells: Mapping[str, str | float], mode: Mode) -> tuple[str, str]:
    """Return the wanted system and the mode that a row is for."""
    named = "wanted" in cells
    wanted = find_wanted_system(str(cells["wanted"]), "wanted") if named else mode.system
    words = []
    for column in _MODE_COLUMNS:
        if column in cells:
            cell = cells[column]
            text = cell if isinstance(cell, str) else f"{cell:g}"
            known = spellings("|".join(row["allowed"] for row in key_rows(wanted, column)))
            if folded(text) not in known:
                allowed = ", ".join(dict.fromkeys(known.values())) or "nothing"
                allowed += f" (for {wanted.name})"
                raise InputError(Problem(key=column, value=text, allowed=allowed))
            words.append(f"{column}={known[folded(text)]}")
    return wanted.name, " ".join(words)


def _row(label: str, cells: Mapping[str, str | float], mode: Mode) -> Row:
    _check_numbers(cells)
    wanted, when = _conditions(cells, mode)
    unwanted = find_system(str(cells["unwanted"]), "unwanted")
    # Between vision carriers a few kilohertz of offset change the ratio by many decibels.
    is_exact = unwanted.is_analogue_tv and mode.system.is_analogue_tv
    return defaultdict(
        str,
        wanted=wanted,
        unwanted=unwanted.name,
        when=when,
        shape="exact" if is_exact else "curve",
        unit="mhz",
        ratio_db=str(cells["protection_ratio_db"]),
        continuous_db=str(cells.get("continuous_ratio_db", "")),
        overload_dbm=str(cells.get("overload_dbm", "")),
        source=f"{label} ({cells['source']})" if "source" in cells else label,
        status="setting",
    )


def user_curves(user_ratios: UserRatios, mode: Mode) -> list[Curve]:
    """Return the rows as curves, those that name the most of a mode first."""
    groups: dict[tuple[object, ...], list[tuple[float, Row]]] = {}
    first_label: dict[tuple[object, ...], str] = {}
    problems: list[Problem] = []
    for label, cells in user_ratios:
        # A label that came from a file knows the file and the row.
        file, number = getattr(label, "file", None), getattr(label, "row", None)
        where = {"file": file, "row": number} if file else {"subject": label}
        row = None
        with collecting(problems, **where):
            row = _row(label, cells, mode)
        if row is None:
            continue
        offset_mhz = float(cells["offset_mhz"])
        case = (row["wanted"], row["unwanted"], row["when"])
        if (*case, offset_mhz) in first_label:
            reason = f"repeats the systems, mode and offset of {first_label[*case, offset_mhz]}"
            problems.append(Problem(reason, key="offset_mhz", value=offset_mhz).at(**where))
        first_label.setdefault((*case, offset_mhz), label)
        # Only rows that share a curve name are joined: -8 and +8 MHz say nothing about 0.
        curve = folded(str(cells["curve"])) if "curve" in cells else offset_mhz
        groups.setdefault((*case, curve), []).append((offset_mhz, row))
    if problems:
        raise_problems(problems)
    curves = map(curve_through, groups.values())
    return sorted(curves, key=lambda curve: -len(curve.row["when"].split()))
