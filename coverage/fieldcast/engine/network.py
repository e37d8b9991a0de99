"""Who is wanted, which transmitters form an SFN, and who interferes with each at what ratio."""

import functools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from fieldcast.criteria import Criteria, Protection, Receiver
from fieldcast.engine.notes import label, some
from fieldcast.study import Study, Transmitter
from fieldcast_base.errors import InputError, raise_problems

MAX_SFN_SIZE = 1000


@dataclass(frozen=True)
class Group:
    """An SFN or a lone transmitter, with all that disturbs it. Numbers index the study's list."""

    frequency_mhz: float
    members: tuple[int, ...]
    receiver: Receiver
    interferers: dict[int, Protection]


def frequency_mhz(transmitter: Transmitter) -> float:
    assert transmitter.frequency_mhz is not None  # a Study resolves channels
    return transmitter.frequency_mhz


def wanted_indices(study: Study, criteria: Criteria) -> list[int]:
    transmitters, chosen = study.transmitters, study.service.network
    networks = [(transmitter.network or "").casefold() for transmitter in transmitters]
    known = some(repr(t.network) if t.network else "(none)" for t in transmitters)
    if chosen is None or not any(networks):
        if len(set(networks)) > 1:
            raise InputError(f"service.network is needed to choose the wanted one of: {known}")
        # With no network to go by, other systems can only be interferers.
        wanted = [i for i, t in enumerate(transmitters) if t.system in (None, criteria.system)]
        if not wanted:
            raise InputError(f"no transmitter has the service's system, {criteria.system}")
        return wanted
    wanted = [i for i, name in enumerate(networks) if name == chosen.casefold()]
    if not wanted:
        raise InputError(
            f"service.network is {chosen!r}, which no transmitter has; allowed: {known}"
        )
    if problems := [
        f"{label(t)}: system is {t.system}, but it is in the wanted network; allowed: "
        f"{criteria.system}"
        for t in (transmitters[i] for i in wanted)
        if t.system not in (None, criteria.system)
    ]:
        raise_problems(problems)
    return wanted


def form_groups(
    study: Study, criteria: Criteria, wanted: Sequence[int], in_range: Sequence[int]
) -> list[Group]:
    """Group the wanted transmitters. Every order is by content, never by place in the list."""
    transmitters = study.transmitters
    if study.service.sfn and not criteria.forms_sfn:
        raise InputError(f"service.sfn is true, but {criteria.system} forms no SFN")
    ordered = sorted(in_range, key=lambda index: _sort_key(transmitters[index]))
    members: dict[tuple[float, str | int], list[int]] = defaultdict(list)
    for index in filter(set(wanted).__contains__, ordered):
        transmitter = transmitters[index]
        joins = criteria.forms_sfn and (transmitter.sfn or study.service.sfn is not False)
        sfn = (transmitter.sfn or "").casefold() if joins else index
        members[round(frequency_mhz(transmitter), 4), sfn].append(index)

    look_up, receiver = functools.cache(criteria.protection), functools.cache(criteria.receiver)
    groups, problems = [], []
    for (wanted_mhz, _), indices in members.items():
        if len(indices) > MAX_SFN_SIZE:
            raise InputError(
                f"the SFN on {wanted_mhz:g} MHz has {len(indices):,} sites; allowed: "
                f"{MAX_SFN_SIZE:,}"
            )
        interferers = {}
        for index in (index for index in ordered if index not in indices):
            other = transmitters[index]
            try:
                protection = look_up(
                    wanted_mhz, other.system, frequency_mhz(other), other.bandwidth_mhz
                )
            except InputError as error:
                if other.protection_ratio_db is None:
                    problems.append(f"{label(other)}: {error}")
                protection = None
            if other.protection_ratio_db is not None:
                protection = _stated(other.protection_ratio_db, protection)
            if protection is not None:
                interferers[index] = protection
        groups.append(Group(wanted_mhz, tuple(indices), receiver(wanted_mhz), interferers))
    if problems:
        raise_problems(problems)
    return groups


def _stated(ratio_db: float, tabulated: Protection | None) -> Protection:
    """Return the user's own ratio. The receiver's overload threshold still holds."""
    stated = Protection(
        ratio_db=ratio_db, source="protection_ratio_db in the list", status="setting"
    )
    return replace(stated, overload_dbm=tabulated.overload_dbm) if tabulated else stated


def _sort_key(transmitter: Transmitter) -> tuple[float, float, float, float, float, str]:
    t = transmitter
    return frequency_mhz(t), t.lon, t.lat, t.erp_kw, t.delay_us, t.name
