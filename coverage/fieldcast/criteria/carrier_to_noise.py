"""The C/N that a mode needs, and the Doppler shift that it stands."""

from fieldcast.criteria.data import provenance
from fieldcast.criteria.modes import Mode
from fieldcast.criteria.service import Service
from fieldcast.criteria.tabulated import mode_shifts, own_ratio
from fieldcast.criteria.types import Sourced, weakest
from fieldcast_base.errors import InputError


def tabulated_cn(mode: Mode) -> Sourced | None:
    row = next(mode.rows("carrier_to_noise"), None)
    if row is None:
        return None
    source, status = provenance(row, mode.keys)
    parts = []
    if row["value_db"]:
        parts.append(Sourced(float(row["value_db"]), source))
    elif row["ratio_with"]:
        ratio = own_ratio(mode.having(row["ratio_with"]))
        if ratio is None:
            return None
        parts.append(Sourced(ratio.ratio_db, f"{source}, {ratio.source}", ratio.status))
    else:
        base = tabulated_cn(mode.having(row["shift_from"]))
        assert base is not None
        parts.append(Sourced(base.number, f"{source}, {base.source}", base.status))
    if row["margin_db"]:
        parts.append(Sourced(float(row["margin_db"]), f"C/Nmin + {row['margin_db']} dB"))
    for shift in mode_shifts(mode, row["shift_from"]):
        parts.append(Sourced(shift.number, f"{shift.number:+.1f} dB by {shift.source}"))
    return Sourced(
        round(sum(part.number for part in parts), 6),
        "; ".join(part.source for part in parts),
        weakest([status, *(part.status for part in parts)]),
        "cn_db",
    )


def known_cn(mode: Mode, service: Service) -> Sourced | None:
    if service.cn_db is None:
        return tabulated_cn(mode)
    if mode.system.is_analogue:
        raise InputError(
            f"service.cn_db is {service.cn_db:g}, but {mode.system.name} has no such setting; "
            "give service.min_field_dbuvm"
        )
    return Sourced(service.cn_db, "the study", "setting", "cn_db")


def missing_cn(mode: Mode) -> InputError:
    return InputError(
        f"no source gives the C/N that {mode.describe()} needs for {mode.keys['reception']} "
        "reception; give service.cn_db"
    )


def doppler_limit_hz(mode: Mode) -> Sourced | None:
    """Return the Doppler shift at which a moving receiver needs the planned C/N."""
    row = next(mode.rows("carrier_to_noise"), None)
    if row is None or not row["doppler_hz"]:
        return None
    guard = f", at guard interval {row['doppler_guard']}" if row["doppler_guard"] else ""
    return Sourced(float(row["doppler_hz"]), row["source"] + guard)
