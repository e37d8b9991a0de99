"""A channel for each SFN or lone transmitter, chosen to lose least to interference."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from fieldcast.engine import (
    REFERENCE_HEIGHT_M,
    Evaluator,
    FieldCache,
    Job,
    distances_km,
    frequency_mhz,
)
from fieldcast.planning import figures
from fieldcast.planning.lists import changed, own_label, write_list
from fieldcast.planning.objective import job_for_any_channels, objective_of
from fieldcast.planning.register import Register, as_list
from fieldcast.planning.result import Plan, Row, inputs_of, layer, rounded
from fieldcast.planning.searches import annealing
from fieldcast.planning.searches.clock import SearchClock
from fieldcast.planning.searches.losses import ChannelLosses, TunableSfn
from fieldcast.study import Study
from fieldcast.study.loader import as_study
from fieldcast_base.arguments import public_call
from fieldcast_base.errors import InputError, check_range
from fieldcast_base.folders import AnyPath
from fieldcast_base.progress import Progress
from fieldcast_base.vector_math import Integers

_MOST_PLACES = 20_000
_MOST_FIELDS = 20_000_000  # rows times places, at 16 bytes each
_MOST_ROWS = 5000  # their conflicts take 32 bytes for each pair
# A listed frequency this near a channel's centre is that channel, with an offset.
_SAME_MHZ, _SAME_SHARE_OF_WIDTH = 0.25, 0.2


@public_call
def plan_channels(
    study: Study | AnyPath,
    channels: str | Sequence[str | int],
    *,
    hold: str | int | Sequence[str | int] = (),
    all_networks: bool = False,
    objective: str | None = None,
    seed: int = 0,
    time_budget_s: float = 60.0,
    progress: Progress | None = None,
) -> Plan:
    """Assign channels by simulated annealing (ITU DTTB Handbook (2002), Part 2, section 7.2).

    A network loses a place on the grid if it would serve it at the highest threshold but for
    interference. The sum over all networks is minimised: loss suffered and loss caused.

    Parameters
    ----------
    channels
        The allowed ones, such as "21-30,35", in the study's channel plan. For FM they are
        frequencies in MHz, such as "88-91.5,104.2", and a range goes in steps of 100 kHz.
    hold
        Transmitters that keep their frequency, with their SFNs: names, or positions from 1.
    all_networks
        Move every station of the service's system, not just the wanted network.
    objective
        "people" or "area". Default: people, if the study has a population.
    seed, time_budget_s
        The budget is for the search; predicting the fields comes on top.
    """
    study = as_study(study)
    register = Register(study, progress)
    clock, warnings = SearchClock(seed, time_budget_s, register.progress), register.warnings
    allowed = register.channels(channels, None)
    held = {index for which in as_list(hold) for index in register.find(which)}
    job = job_for_any_channels(study)
    tunables = _tunables(register, job, list(allowed.values()), held, all_networks)
    rows = sum(len(tunable.members) * len(tunable.frequencies_mhz) for tunable in tunables)
    check_range("the number of transmitters times their channels", rows, 1, _MOST_ROWS, "")
    with objective_of(job, objective, warnings, register.progress) as counted:
        sample = counted.sample(min(_MOST_PLACES, _MOST_FIELDS // rows), clock.rng)
    signals = [index for tunable in tunables for index in tunable.members]
    terrain = job.terrain(register.progress, signals)
    evaluator = Evaluator(terrain, sample[:2], FieldCache(), register.progress.repeat)
    losses = ChannelLosses(register, tunables, evaluator, sample.weights)
    if not losses.networks:
        raise InputError("no station serves any of the grid, so there is no loss to minimise")

    listed = np.array([options[-1] for options in losses.choices])
    choices = [
        options[:-1] if tunable.is_planned else options
        for tunable, options in zip(tunables, losses.choices, strict=True)
    ]
    greedy = annealing.greedy(choices, losses.conflicts)
    start = _as_listed(losses, choices, listed, greedy)
    clock.start()
    best = annealing.anneal(choices, losses.conflicts, losses.loss, [start, greedy], clock)
    masks = {"listed": losses.in_full(listed), "greedy": losses.in_full(greedy)}
    masks["annealed"] = losses.in_full(best)
    networks = _network_rows(register, losses, masks, counted.unit)
    planned = _retuned(register, losses, best, allowed)
    assignments = _assignments(study, planned, tunables)
    others = [n for n, row in zip(losses.networks, networks, strict=True) if not row["planned"]]
    others_loss, among_others = (
        sum(float(losses.weights[found[name][1]].sum()) for name in others)
        for found in (masks["annealed"], losses.in_full(best, without_planned=True))
    )
    summary = {
        **counted.description,
        "threshold_percent": job.thresholds_percent[-1],
        "loss": {key: rounded(sum(row[f"{key}_loss"] for row in networks)) for key in masks},
        "suffered": rounded(sum(row["annealed_loss"] for row in networks if row["planned"])),
        "caused": rounded(others_loss - among_others),
        "among_others": rounded(among_others),
        "retuned": sum(row["frequency_mhz"] != row["listed_frequency_mhz"] for row in assignments),
        "sampled_pixels": sample.weights.size,
        "settings": clock.settings()
        | {"channels": list(allowed), "all_networks": all_networks, "hold": as_list(hold)},
    }
    lost = np.any([lost for _, lost in masks["annealed"].values()], axis=0)
    writers = {
        "transmitters.csv": lambda path: write_list(planned, path),
        "channels.png": lambda path: figures.channels(assignments, sample, lost, summary, path),
    }
    tables = {"channels": assignments, "losses": networks}
    warnings += job.warnings(terrain.findings()) + clock.warnings()
    layers = [layer("transmitters", assignments)]
    return Plan("channels", summary, tables, warnings, planned, writers, layers, inputs_of(study))


def _tunables(
    register: Register, job: Job, allowed_mhz: list[float], held: set[int], all_networks: bool
) -> list[TunableSfn]:
    """Return every SFN in range. A planned one's last frequency is its listed one, to compare."""
    in_range = distances_km(job.grid, register.lon, register.lat) <= register.range_km
    indices, tunables = np.flatnonzero(in_range & register.enabled).tolist(), []
    sfns = register.within_model(job, register.sfns(indices))
    same_mhz = min(_SAME_MHZ, _SAME_SHARE_OF_WIDTH * register.criteria.bandwidth_mhz)
    for sfn in sfns:
        own_mhz = frequency_mhz(register.others[sfn.members[0]])
        movable = sfn.is_wanted or (
            all_networks and sfn.criteria.system == register.criteria.system
        )
        is_planned = movable and held.isdisjoint(sfn.members)
        near_mhz = [own_mhz if abs(f - own_mhz) < same_mhz else f for f in allowed_mhz]
        frequencies_mhz = (*near_mhz, own_mhz) if is_planned else (own_mhz,)
        tunables.append(TunableSfn(sfn.members, sfn, frequencies_mhz, is_planned))
    if not any(tunable.is_planned for tunable in tunables):
        raise InputError("every wanted transmitter is held, so there is nothing to plan")
    if (height_m := register.study.service.receiver_height_m) not in (None, REFERENCE_HEIGHT_M):
        register.warn_of(
            (register.name(s.members) for s in sfns if not s.service.receiver_height_m),
            f"other systems are assessed at {height_m:g} m, not at 10 m, so their losses are wrong",
        )
    placed = {index for sfn in sfns for index in sfn.members}
    for index in indices:
        if index not in placed:
            tunables.append(
                TunableSfn((index,), None, (frequency_mhz(register.others[index]),), False)
            )
    register.warn_of(
        (t.name for i in indices if (t := register.others[i]).protection_ratio_db is not None),
        "protection_ratio_db holds whatever the channels, so no plan avoids",
    )
    return tunables


def _as_listed(
    losses: ChannelLosses, choices: Sequence[Integers], listed: Integers, otherwise: Integers
) -> Integers:
    """Return the listed plan, as far as its channels are allowed."""
    plan = otherwise.copy()
    for number, options in enumerate(choices):
        for option in options:
            if losses.options[option].frequency_mhz == losses.options[listed[number]].frequency_mhz:
                plan[number] = option
    return plan


def _retuned(
    register: Register, losses: ChannelLosses, plan: Integers, allowed: dict[str, float]
) -> Study:
    study, names = register.study, list(allowed)
    changes: dict[int, dict[str, Any]] = {}
    identities = {}
    for number, (tunable, option) in enumerate(zip(losses.tunables, plan, strict=True)):
        at_mhz, first = losses.options[option].frequency_mhz, study.transmitters[tunable.members[0]]
        if tunable.is_planned:
            tuning = {"frequency_mhz": at_mhz, "channel": names[option - losses.choices[number][0]]}
            changes |= dict.fromkeys(tunable.members, tuning)
        joins = first.sfn or study.service.sfn is not False
        if tunable.sfn and tunable.sfn.criteria.forms_sfn and joins:
            identities[tunable] = (
                tunable.sfn.network,
                round(at_mhz, 4),
                (first.sfn or "").casefold(),
            )
    # Stations that now share a channel would otherwise be read back as one SFN.
    sharing = Counter(identities.values())
    for tunable, identity in identities.items():
        if sharing[identity] > 1:
            for index in tunable.members:
                changes[index] = changes.get(index, {}) | {"sfn": own_label(tunable.members[0])}
    return changed(study, changes)


def _assignments(study: Study, planned: Study, tunables: Sequence[TunableSfn]) -> list[Row]:
    return [
        {
            "transmitter": t.name,
            "channel": t.channel or "",
            "frequency_mhz": t.frequency_mhz,
            "listed_frequency_mhz": study.transmitters[index].frequency_mhz,
            "held": not tunable.is_planned,
            "lon": t.lon,
            "lat": t.lat,
            "tx_index": index + 1,
        }
        for tunable in tunables
        if tunable.is_planned or (tunable.sfn and tunable.sfn.is_wanted)
        for index, t in ((i, planned.transmitters[i]) for i in tunable.members)
    ]


def _network_rows(
    register: Register, losses: ChannelLosses, masks: dict[str, Any], unit: str
) -> list[Row]:
    rows = []
    for name, numbers in losses.networks.items():
        tunables = [losses.tunables[number] for number in numbers]
        first = register.study.transmitters[tunables[0].members[0]]
        row = {
            "network": first.network or first.name,
            "planned": any(each.is_planned for each in tunables),
            "served_without_interference": rounded(
                losses.weights[masks["annealed"][name][0]].sum()
            ),
        }
        lost = {f"{key}_loss": losses.weights[each[name][1]].sum() for key, each in masks.items()}
        rows.append(row | {key: rounded(value) for key, value in lost.items()} | {"unit": unit})
    return rows
