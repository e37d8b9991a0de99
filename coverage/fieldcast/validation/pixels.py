"""Readings as field strengths, averaged over the pixels of a study's grid."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fieldcast.criteria.link_budget import DBUVM_MINUS_DBM_PER_M2, DIPOLE_GAIN, LIGHT_M_PER_US
from fieldcast.engine.job import Job
from fieldcast.engine.preparation.network import frequency_mhz
from fieldcast.study.channels import channel_frequency_mhz, default_plan
from fieldcast.study.reading.problems import shown
from fieldcast.validation.censored import group_means
from fieldcast.validation.readings import Reading
from fieldcast_base.errors import InputError, raise_problems, suggestion
from fieldcast_base.text import some
from fieldcast_base.vector_math import Doubles, Flags, Integers

SAME_FREQUENCY_MHZ = 0.05  # half the narrowest channel raster


class Pixels(NamedTuple):
    """One element for each pixel, signal and antenna height that has readings."""

    cols: Doubles  # the mean position of the readings, in the grid
    rows: Doubles
    signal: Integers  # position in `signals`
    height_m: Doubles
    readings: Integers
    field_dbuvm: Doubles
    censored: Flags
    signals: list[tuple[int, ...]]  # the transmitters that make up each


def _transmitters(job: Job, name: str | None, mhz: float | None, channel: Any) -> tuple[int, ...]:
    """Return what a reading measures: on its frequency, the wanted sites, or else all."""
    listed = job.study.transmitters
    chosen = list(range(len(listed)))
    if name is not None:
        chosen = [i for i in chosen if listed[i].name.casefold() == name.casefold()]
        if not chosen:
            hint = suggestion(name, [t.name for t in listed[:200]])
            raise InputError(f"the study has no transmitter {shown(name)}; {hint}")
    known = some(f"{value:g}" for value in sorted({frequency_mhz(listed[i]) for i in chosen}))
    if mhz is not None:
        chosen = [i for i in chosen if abs(frequency_mhz(listed[i]) - mhz) < SAME_FREQUENCY_MHZ]
        if not chosen:
            raise InputError(f"frequency_mhz is {mhz:g}; allowed: {known}")
    elif channel is not None:
        labelled = [i for i in chosen if str(listed[i].channel).lower() == str(channel).lower()]
        stated = job.study.service.channel_plan
        plan = stated or default_plan(job.criteria.system, job.criteria.bandwidth_mhz)
        if plan and not labelled:
            return _transmitters(
                job, name, channel_frequency_mhz(str(channel), plan, job.criteria.system), None
            )
        chosen = labelled
        if not chosen:
            raise InputError(
                f"the list has no channel {shown(channel)}; give frequency_mhz: {known}"
            )
    chosen = [i for i in chosen if job.roles[i] == "wanted"] or chosen
    if np.ptp([frequency_mhz(listed[i]) for i in chosen]) >= SAME_FREQUENCY_MHZ:
        raise InputError(
            "which signal was measured? Add a column frequency_mhz or transmitter, or give "
            f"--frequency-mhz or --transmitter; the frequencies are {known}"
        )
    return tuple(chosen)


def _field_dbuvm(reading: Reading, mhz: float) -> float:
    """Convert received power by the antenna's aperture, as the link budgets of ITU-R BT.1368 do."""
    if reading.antenna_db is None:
        return reading.level
    dipole_m2 = DIPOLE_GAIN * (LIGHT_M_PER_US / mhz) ** 2 / (4 * math.pi)
    return reading.level - reading.antenna_db - 10 * math.log10(dipole_m2) + DBUVM_MINUS_DBM_PER_M2


def average(job: Job, readings: Sequence[Reading], warnings: list[str]) -> Pixels:
    cols, rows = job.grid.finite_cells(*np.array([(r.lon, r.lat) for r in readings]).T)
    inside = job.grid.whole.holds(cols, rows)
    if not inside.all():
        first = readings[int(inside.argmin())]
        where = f"such as {first.origin}, at lon {first.lon:g}, lat {first.lat:g}"
        if not inside.any():
            raise InputError(
                f"every reading is outside the study's grid, {where}; are lon and lat swapped?"
            )
        warnings.append(f"{(~inside).sum():,} readings outside the grid are left out, {where}")
    readings = [reading for reading, kept in zip(readings, inside, strict=True) if kept]
    cols, rows = cols[inside], rows[inside]

    signals: dict[tuple[int, ...], int] = {}
    problems: dict[str, str] = {}
    numbers, fields_dbuvm = [], []
    resolve = functools.cache(functools.partial(_transmitters, job))
    for reading in readings:
        try:
            chosen = resolve(reading.transmitter, reading.frequency_mhz, reading.channel)
        except InputError as error:
            problems.setdefault(str(error), reading.origin)
            if len(problems) > 50:
                break
            continue
        numbers.append(signals.setdefault(chosen, len(signals)))
        fields_dbuvm.append(_field_dbuvm(reading, frequency_mhz(job.study.transmitters[chosen[0]])))
    if problems:
        raise_problems(f"{origin}: {problem}" for problem, origin in problems.items())

    heights_m = np.round([reading.height_m for reading in readings], 1)
    keys = np.column_stack([numbers, np.rint(rows) + 0, np.rint(cols) + 0, heights_m])
    keys, groups, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    groups, censored = groups.ravel(), np.array([reading.censored for reading in readings])
    means = group_means(groups, np.array(fields_dbuvm), censored, job.criteria.sigma_db)
    cols, rows = (np.bincount(groups, values) / counts for values in (cols, rows))
    return Pixels(cols, rows, keys[:, 0].astype(int), keys[:, 3], counts, *means, list(signals))
