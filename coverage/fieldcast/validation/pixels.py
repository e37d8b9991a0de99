"""The measured and the predicted field strengths in each pixel that has readings."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fieldcast.criteria.link_budget import DBUVM_MINUS_DBM_PER_M2, DIPOLE_GAIN, LIGHT_M_PER_US
from fieldcast.engine import (
    REFERENCE_HEIGHT_M,
    Evaluator,
    Job,
    Transmissions,
    frequency_mhz,
    terrain_round,
)
from fieldcast.study.channels import channel_frequency_mhz, default_plan
from fieldcast.validation.readings import Reading
from fieldcast.validation.statistics import group_means
from fieldcast_base.errors import InputError, Problem, raise_problems, suggestion
from fieldcast_base.progress import Progress
from fieldcast_base.text import shown, some
from fieldcast_base.vector_math import Doubles, Flags, Integers
from fieldcast_propagation.p1546 import formulas
from fieldcast_terrain.grid import Window
from fieldcast_terrain.sources.land_cover import AREAS

SAME_FREQUENCY_MHZ = 0.05  # half the narrowest channel raster


class Pixels(NamedTuple):
    """Averaged readings: one element for each pixel, signal and antenna height."""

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
    chosen = [i for i, t in enumerate(listed) if t.enabled]
    if name is not None:
        chosen = [i for i in chosen if listed[i].name.casefold() == name.casefold()]
        if not chosen:
            hint = suggestion(name, [t.name for t in listed[:200]])
            reason = f"the study has no transmitter {shown(name)}; {hint}"
            raise InputError(Problem(reason, key="transmitter", value=name))
    known = some(f"{value:g}" for value in sorted({frequency_mhz(listed[i]) for i in chosen}))
    if mhz is not None:
        chosen = [i for i in chosen if abs(frequency_mhz(listed[i]) - mhz) < SAME_FREQUENCY_MHZ]
        if not chosen:
            raise InputError(Problem(key="frequency_mhz", value=mhz, allowed=known))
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
            reason = f"the list has no channel {shown(channel)}; give frequency_mhz: {known}"
            raise InputError(Problem(reason, key="channel", value=channel))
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


PLACES_AT_ONCE = 20_000


class Prediction(NamedTuple):
    """One model's prediction for each element of `Pixels`."""

    field_dbuvm: Doubles  # the power sum of the signal's transmitters, at 10 m
    strongest: Integers  # of those transmitters, as a position in the study's list
    distance_km: Doubles  # from it
    areas: Integers  # position in AREAS
    clutter_m: Doubles


def predict(
    job: Job, model: str, pixels: Pixels, progress: Progress, warnings: list[str]
) -> Prediction:
    settings = job.study.model.replace(propagation=model, interference_propagation=None)
    listed = Transmissions(job.study.transmitters, settings)
    window = Window.around(pixels.cols, pixels.rows).overlap(job.grid.whole)
    outline = job.grid.part(window).outline(33, inset=0)
    needed = sorted({index for signal in pixels.signals for index in signal})
    terrain = terrain_round(job.study, outline, needed, progress, listed)
    lon, lat = job.grid.lonlat(pixels.cols, pixels.rows)
    found = Prediction(*(np.zeros(lon.size, kind) for kind in (float, int, float, int, float)))
    for number, signal in enumerate(pixels.signals):
        places = np.flatnonzero(pixels.signal == number)
        for here in np.array_split(places, -(-places.size // PLACES_AT_ONCE)):
            progress(f"Predicting by {model}", float(here[0]) / lon.size)
            evaluator = Evaluator(terrain, (lon[here], lat[here]))
            fields, store = evaluator.fields(listed, signal, both_times=False), evaluator.store
            powers = 10 ** (fields.steady_dbuvm.astype(float) / 10)
            best = powers.argmax(axis=0)
            found.field_dbuvm[here] = 10 * np.log10(powers.sum(axis=0))
            found.strongest[here] = np.array(signal)[best]
            found.distance_km[here] = fields.distance_km[best, np.arange(here.size)]
            found.areas[here] = store.areas
            found.clutter_m[here] = store.surroundings.heights_m if store.surroundings else 0
    warnings += terrain.findings().warnings
    return found


def height_losses_db(job: Job, pixels: Pixels, at: Prediction) -> Doubles:
    """Return the fall in field from 10 m to each antenna: ITU-R P.1546-6, Annex 5, section 9.

    Assumptions: the ray arrives level over the clutter, and water counts as open ground.
    """
    losses_db = np.zeros(pixels.height_m.size)
    for i in np.flatnonzero(pixels.height_m != REFERENCE_HEIGHT_M):
        mhz, height_m = frequency_mhz(job.study.transmitters[at.strongest[i]]), pixels.height_m[i]
        if AREAS[at.areas[i]] in ("rural", "sea"):
            losses_db[i] = formulas.height_gain_db(mhz, REFERENCE_HEIGHT_M, height_m)
            continue
        clutter_m = at.clutter_m[i]
        high_db, low_db = (
            formulas.built_up_correction_db(mhz, at.distance_km[i], clutter_m, h2_m, clutter_m)
            for h2_m in (REFERENCE_HEIGHT_M, height_m)
        )
        losses_db[i] = high_db - low_db
    return losses_db
