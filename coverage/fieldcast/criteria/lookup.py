"""Look-ups without a study: a protection ratio, a minimum field, the systems and their modes."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fieldcast.criteria import link_budget
from fieldcast.criteria.curves import amended
from fieldcast.criteria.data import spellings
from fieldcast.criteria.link_budget import BudgetTerms, required_cn
from fieldcast.criteria.modes import KEYS_IN_ORDER, Mode, as_typed, key_rows, resolve_mode
from fieldcast.criteria.ratios import RatioLookup
from fieldcast.criteria.resolved import check_settings, location_sigma
from fieldcast.criteria.service import Service
from fieldcast.criteria.systems import all_systems, find_system, find_wanted_system
from fieldcast.criteria.types import Protection, Sourced, Status
from fieldcast.criteria.user_ratios import UserRatios
from fieldcast_base.arguments import public_call
from fieldcast_base.errors import InputError, Problem, check_range

# ITU-R BT.1368-10 Table 3
LOWEST_SNR_DB, RATIO_AT_LOWEST_SNR_DB, HIGH_SNR_DB = 16.0, 23.0, 28.0

_INTERFERENCE = ("tropospheric", "continuous", "steady")


def _at_snr(found: Protection, mode: Mode, snr_db: float) -> Protection:
    """Raise ATSC's co-channel ratio for a wanted signal that is near the noise."""
    threshold = mode.parameter("threshold_snr_db")
    if threshold is None or threshold.source not in found.source.split(";"):
        why = "only the co-channel ratio of ATSC against ATSC depends on it"
        raise InputError(
            Problem(f"the S/N is {snr_db:g} dB, but {why}", key="snr_db", value=snr_db)
        )
    check_range("the S/N", snr_db, LOWEST_SNR_DB, 200, "dB")
    if snr_db == LOWEST_SNR_DB:
        add_db = RATIO_AT_LOWEST_SNR_DB - found.ratio_db
    elif snr_db < HIGH_SNR_DB:
        add_db = -10 * math.log10(1 - 10 ** ((threshold.number - snr_db) / 10))
    else:
        return found
    return amended(found, f"{add_db:+.1f} dB at an S/N of {snr_db:g} dB", "itu", add_db)


def _at_level(found: Protection, wanted_dbm: float | None) -> Protection:
    levels_dbm, ratios_db = zip(*found.by_wanted_level, strict=True)
    wanted_dbm = levels_dbm[0] if wanted_dbm is None else wanted_dbm
    ratio_db = float(np.interp(wanted_dbm, levels_dbm, ratios_db))
    return replace(amended(found, f"wanted level {wanted_dbm:g} dBm", "itu"), ratio_db=ratio_db)


@public_call
def protection_ratio(
    service: Service,
    unwanted: str,
    offset_mhz: float = 0.0,
    *,
    unwanted_bandwidth_mhz: float | None = None,
    frequency_mhz: float | None = None,
    interference: str = "tropospheric",
    wanted_dbm: float | None = None,
    snr_db: float | None = None,
    user_ratios: UserRatios = (),
) -> Protection:
    """Look up one protection ratio; the result's `ratio_db` answers the case described.

    Parameters
    ----------
    service : Service
        The wanted service.
    unwanted : str
        The interfering system.
    offset_mhz : float
        The unwanted centre minus the wanted centre.
    frequency_mhz : float, optional
        The wanted centre. It decides only whether a far interferer is in a band that counts.
    interference : {"tropospheric", "continuous", "steady"}
        They differ only for wanted FM and analogue television, where continuous is steady.
    wanted_dbm, snr_db : float, optional
        The wanted signal's input level and S/N, on which ATSC's ratios depend. By default the
        weakest tabulated level, and no allowance for noise.
    user_ratios : sequence of (str, mapping), optional
        Rows of your own, which come first: a label, and the cells by the columns of a
        `protection_ratios` file.

    Raises
    ------
    InputError
        If an argument is out of range, or no source covers the case.
    """
    if service.protection_ratios and not user_ratios:
        reason = (
            "service.protection_ratios names a file, which this look-up does not read; for the "
            "tables' ratio, pass service.replace(protection_ratios=None)"
        )
        raise InputError(Problem(reason, key="service.protection_ratios"))
    if interference.lower() not in _INTERFERENCE:
        allowed = ", ".join(_INTERFERENCE)
        raise InputError(Problem(key="interference", value=interference, allowed=allowed))
    check_range("the offset", offset_mhz, -4000, 4000, "MHz")
    if frequency_mhz is not None:
        check_range("the wanted frequency", frequency_mhz, 30, 4000, "MHz")
    if wanted_dbm is not None:
        check_range("the wanted level", wanted_dbm, -150, 50, "dBm")
    mode, system = resolve_mode(service), find_system(unwanted, "the unwanted system")
    check_settings(mode, service)
    ratios = RatioLookup(mode, service, user_ratios, required_cn(mode, service))
    in_band = ratios.in_heard_band(frequency_mhz, offset_mhz)
    found = ratios.protection(system, offset_mhz, unwanted_bandwidth_mhz, in_band)
    if found is None:
        reason = (
            f"the offset is {offset_mhz:+g} MHz, beyond the last one tabulated for "
            f"{mode.describe()} and outside its band; a study ignores such an interferer unless "
            "it has a protection_ratio_db"
        )
        raise InputError(Problem(reason, key="offset_mhz", value=offset_mhz))
    if found.by_wanted_level:
        found = _at_level(found, wanted_dbm)
    if snr_db is not None:
        found = _at_snr(found, mode, snr_db)
    if interference.lower() != "tropospheric" and found.continuous_ratio_db is not None:
        found = replace(found, ratio_db=found.continuous_ratio_db)
    return found


@dataclass(frozen=True)
class MinimumField:
    """A link budget, down to the median field that serves a given share of locations."""

    e_min_dbuvm: float  # at the receiving antenna
    e_med_dbuvm: float  # at 10 m
    source: str
    status: Status
    terms: dict[str, Sourced]
    warnings: list[str]


def _location_correction_db(terms: BudgetTerms, percent: float, entry_sigma_db: float) -> Sourced:
    service, name = terms.service, f"location_correction_{percent:g}_db"
    if service.sigma_db is None and service.entry_sigma_db is None and terms.get(name) is not None:
        return terms.used[name]
    sigma_db = math.hypot(location_sigma(terms.mode, service).number, entry_sigma_db)
    return Sourced(link_budget.normal_deviate(percent) * sigma_db, link_budget.FORMULAS)


@public_call
def minimum_field(
    service: Service, frequency_mhz: float, locations_percent: float | None = None
) -> MinimumField:
    """Compute the minimum field and the minimum median field, with every term.

    Parameters
    ----------
    service : Service
    frequency_mhz : float
        30 to 4000 MHz.
    locations_percent : float, optional
        By default 95; 99 for mobile reception and 50 for FM and analogue television.
    """
    mode = resolve_mode(service)
    check_settings(mode, service)
    receiver = link_budget.reference_receiver(
        mode, service, required_cn(mode, service), frequency_mhz
    )
    extra = BudgetTerms(mode, service, frequency_mhz)
    if locations_percent is None:
        locations_percent = extra["locations_percent"]
    else:
        check_range("the share of locations", locations_percent, 0.1, 99.9, "%")
        extra.record("locations_percent", Sourced(locations_percent, "as asked", "setting"))
    correction = _location_correction_db(extra, locations_percent, receiver.entry_sigma_db)

    def in_budget(name: str) -> bool:
        directivity = name.startswith(("antenna_", "polarization_")) and "gain" not in name
        return not directivity and name != "locations_percent"

    terms = {name: term for name, term in receiver.terms.items() if in_budget(name)}
    terms["sigma_db"] = location_sigma(mode, service)
    terms["locations_percent"] = extra.used["locations_percent"]
    terms["location_correction_db"] = correction
    min_field = terms["min_field_dbuvm"]
    sources = (term.source for term in terms.values() if term.status != "setting")
    return MinimumField(
        e_min_dbuvm=terms.get("e_min_dbuvm", min_field).number,
        e_med_dbuvm=min_field.number + correction.number,
        source="; ".join(dict.fromkeys([min_field.source, *sources])),
        status=min_field.status,
        terms=terms,
        warnings=[*mode.warnings, *receiver.warnings],
    )


def choices(name: str) -> dict[str, list[str]]:
    """Return each key that offers a wanted system a choice, with all that it may ever be."""
    system, found = find_wanted_system(name, "the system"), {}
    for key in KEYS_IN_ORDER:
        rows = key_rows(system, key)
        # Rows after one that always holds are for other systems.
        last = next((i for i, row in enumerate(rows) if not row["when"]), len(rows))
        names = spellings("|".join(row["allowed"] for row in rows[: last + 1])).values()
        allowed = [as_typed(name) for name in dict.fromkeys(names) if name != "any"]
        if key in Service.model_fields and len(set(names)) > 1:
            found[key] = allowed
    return found


def list_systems() -> list[dict[str, object]]:
    return [
        {
            "name": system.name,
            "description": system.row["description"],
            "wanted": system.can_be_wanted,
            "forms_sfn": system.forms_sfn,
            "choices": choices(system.name) if system.can_be_wanted else {},
        }
        for system in all_systems()
    ]
