"""The measured and the predicted field strengths in each pixel that has readings."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from fieldcast.criteria.link_budget import DBUVM_MINUS_DBM_PER_M2, DIPOLE_GAIN, LIGHT_M_PER_US
from fieldcast.engine import (
    REFERENCE_HEIGHT_M,
    Evaluator,
    Transmissions,
    frequency_mhz,
    grid_round,
    model_class,
    omnidirectional_1_kw,
    resolve_criteria,
    terrain_round,
    wanted_indices,
)
from fieldcast.study import Study
from fieldcast.study.channels import channel_frequency_mhz, default_plan
from fieldcast.validation.readings import Reading
from fieldcast.validation.statistics import group_means
from fieldcast_base.errors import InputError, Problem, raise_problems, suggestion
from fieldcast_base.progress import RepeatableProgress
from fieldcast_base.text import shown, some
from fieldcast_base.vector_math import Doubles, Flags, Integers
from fieldcast_propagation.p1546 import formulas
from fieldcast_propagation.p1812.formulas import field_for_no_loss_dbuvm
from fieldcast_terrain import geodesy
from fieldcast_terrain.geodesy import Places
from fieldcast_terrain.sources.land_cover import AREAS

SAME_FREQUENCY_MHZ = 0.05  # half the narrowest channel raster

PIXEL_M = 100  # DTTB Handbook (2002), Part 2, section 4.1
SIGMA_DB = 5.5  # over locations, for digital signals: ITU-R P.1546-6, Annex 5, section 12
PLACES_AT_ONCE = 5000

Signal = tuple[int, ...]  # the transmitters that a reading measures, as positions in the list


class Pixels(NamedTuple):
    """Averaged readings: one element for each pixel, signal and antenna height."""

    cols: Doubles  # the mean position of the readings, in the grid
    rows: Doubles
    signal: Integers  # position in `DriveTest.signals`
    height_m: Doubles
    readings: Integers
    field_dbuvm: Doubles  # for a path loss, the field of 1 kW e.r.p.
    censored: Flags


class Prediction(NamedTuple):
    """One model's prediction for each element of `Pixels`."""

    field_dbuvm: Doubles  # the power sum of the signal's transmitters
    strongest: Integers  # of those transmitters, as a position in the study's list
    distance_km: Doubles  # from it
    areas: Integers  # position in AREAS
    clutter_m: Doubles


class DriveTest:
    """Readings matched to a study's transmitters, set on its terrain, and averaged in pixels."""

    def __init__(
        self,
        study: Study,
        readings: Sequence[Reading],
        first_model: str,
        progress: RepeatableProgress,
        warnings: list[str],
    ) -> None:
        self.study, self._readings, self._progress = study, readings, progress
        self.is_path_loss, self._warnings = readings[0].is_path_loss, warnings
        self._criteria = resolve_criteria(study.service) if study.service.system else None
        self._wanted = self._wanted_rows()
        self._lon, self._lat = np.array([(r.lon, r.lat) for r in readings]).T
        self._used = np.arange(len(readings))
        if study.grid.bounds:
            sites = np.array([(t.lon, t.lat) for t in study.transmitters if t.enabled]).T
            self.grid = grid_round(study.grid, (sites[0], sites[1]), [], warnings)
            inside = self.grid.whole.holds(*self.grid.finite_cells(*self._places))
            self._keep(inside, "outside the grid", "are lon and lat swapped?")
        self._match_signals()
        range_km = model_class(first_model).range_km
        far = f"over {range_km:g} km from the transmitter"
        self._keep(self._away_km() <= range_km, far, "are lon and lat swapped?")
        needed = sorted(
            set().union(*(self.signals[n] for n in np.unique(self._signal[self._used])))
        )
        listed = self._transmissions(first_model)
        self.terrain = terrain_round(study, _hull(self._places), needed, progress, listed)
        on_dem = ~np.isnan(self.terrain.ground.height_at_m(*self._places))
        self._keep(on_dem, "outside the DEM", "add terrain, or set terrain.missing")
        if not study.grid.bounds:
            settings = study.grid.replace(resolution_m=study.grid.resolution_m or PIXEL_M)
            self.grid = grid_round(settings, _hull(self._places), [1], warnings)
        self.pixels = self._averaged()

    @property
    def _places(self) -> Places:
        return self._lon[self._used], self._lat[self._used]

    def _keep(self, kept: Flags, where: str, advice: str) -> None:
        """Leave out some of the readings that are still in use, with a warning."""
        self._progress.repeat()
        if kept.all():
            return
        first = self._readings[self._used[kept.argmin()]]
        example = f"such as {first.origin}, at lon {first.lon:g}, lat {first.lat:g}"
        if not kept.any():
            raise InputError(f"every reading is {where}, {example}; {advice}")
        self._warnings.append(f"{(~kept).sum():,} readings {where} are left out, {example}")
        self._used = self._used[kept]

    def _wanted_rows(self) -> set[int]:
        if self._criteria:
            return set(wanted_indices(self.study, self._criteria))
        name, listed = self.study.service.network, self.study.transmitters
        networks = {i: t.network for i, t in enumerate(listed) if t.enabled and t.network}
        rows = {i for i, each in networks.items() if each.casefold() == (name or "").casefold()}
        if name and networks and not rows:
            known = some(map(repr, networks.values()))
            raise InputError(Problem(key="service.network", value=name, allowed=known))
        return rows

    def _match_signals(self) -> None:
        """Find the signal of each reading, and its level as a field strength."""
        signals: dict[Signal, int] = {}
        problems: dict[str, str] = {}
        self._signal, self._field_dbuvm = np.zeros(self._lon.size, int), np.zeros(self._lon.size)
        measured = functools.cache(self._measured)
        for done, i in enumerate(self._used.tolist()):
            if not done % 10_000:
                self._progress("Matching signals", done / self._used.size)
            reading = self._readings[i]
            try:
                signal = measured(reading.transmitter, reading.frequency_mhz, reading.channel)
            except InputError as error:
                problems.setdefault(str(error), reading.origin)
                if len(problems) > 50:
                    break
                continue
            mhz = frequency_mhz(self.study.transmitters[signal[0]])
            self._signal[i] = signals.setdefault(signal, len(signals))
            self._field_dbuvm[i] = _field_dbuvm(reading, mhz)
        if problems:
            raise_problems(f"{origin}: {problem}" for problem, origin in problems.items())
        self.signals = list(signals)

    def _measured(self, name: str | None, mhz: float | None, channel: Any) -> Signal:
        """Return what a reading measures: on its frequency, the wanted sites, or else all."""
        listed, criteria = self.study.transmitters, self._criteria
        if not (chosen := [i for i, t in enumerate(listed) if t.enabled]):
            raise InputError(Problem("every transmitter is disabled", key="enabled"))
        if name is not None:
            names = [listed[i].name for i in chosen[:200]]
            if not (chosen := [i for i in chosen if listed[i].name.casefold() == name.casefold()]):
                reason = f"the study has no transmitter {shown(name)}; {suggestion(name, names)}"
                raise InputError(Problem(reason, key="transmitter", value=name))
        known = some(f"{value:g}" for value in sorted({frequency_mhz(listed[i]) for i in chosen}))
        if mhz is not None:
            chosen = [i for i in chosen if abs(frequency_mhz(listed[i]) - mhz) < SAME_FREQUENCY_MHZ]
            if not chosen:
                raise InputError(Problem(key="frequency_mhz", value=mhz, allowed=known))
        elif channel is not None:
            chosen = [i for i in chosen if str(listed[i].channel).lower() == str(channel).lower()]
            system = criteria.system if criteria else None
            plan = default_plan(system, criteria.bandwidth_mhz if criteria else None)
            if not chosen and (plan := self.study.service.channel_plan or plan):
                return self._measured(name, channel_frequency_mhz(str(channel), plan, system), None)
            if not chosen:
                reason = f"the list has no channel {shown(channel)}; give frequency_mhz: {known}"
                raise InputError(Problem(reason, key="channel", value=channel))
        chosen = [i for i in chosen if i in self._wanted] or chosen
        if np.ptp([frequency_mhz(listed[i]) for i in chosen]) >= SAME_FREQUENCY_MHZ:
            raise InputError(
                "which signal was measured? Add a column frequency_mhz or transmitter, or give "
                f"--frequency-mhz or --transmitter; the frequencies are {known}"
            )
        if self.is_path_loss and len(chosen) > 1:
            raise InputError(
                "a path loss belongs to one transmitter; add a column transmitter, or give "
                f"--transmitter: {some(listed[i].name for i in chosen)}"
            )
        return tuple(chosen)

    def _away_km(self) -> Doubles:
        """Return roughly how far each reading is from the nearest transmitter of its signal."""
        places_m, listed = geodesy.earth_centred_m(*self._places), self.study.transmitters
        away_m = np.full(self._used.size, np.inf)
        for number, signal in enumerate(self.signals):
            here = np.flatnonzero(self._signal[self._used] == number)
            for site in {(listed[i].lon, listed[i].lat) for i in signal}:
                self._progress.repeat()
                site_m = geodesy.earth_centred_m(*np.array([site]).T)
                chord_m = np.linalg.norm(places_m[:, here] - site_m, axis=0)
                away_m[here] = np.minimum(away_m[here], chord_m)
        return away_m / 1000

    def _averaged(self) -> Pixels:
        used, (cols, rows) = self._used, self.grid.finite_cells(*self._places)
        taken = np.array([(r.height_m, r.censored) for r in self._readings])[used]
        heights_dm = np.rint(taken[:, 0] * 10)
        keys = np.array([self._signal[used], np.rint(rows), np.rint(cols), heights_dm], int)
        lowest = keys.min(axis=1, keepdims=True)
        flat = np.ravel_multi_index(tuple(keys - lowest), np.ptp(keys, axis=1) + 1)
        _, firsts, groups, counts = np.unique_all(flat)
        sigma_db = self._criteria.sigma_db if self._criteria else SIGMA_DB
        means = group_means(groups, self._field_dbuvm[used], taken[:, 1] > 0, sigma_db)
        cols, rows = (np.bincount(groups, values) / counts for values in (cols, rows))
        return Pixels(cols, rows, keys[0, firsts], keys[3, firsts] / 10, counts, *means)

    def _transmissions(self, model: str) -> Transmissions:
        """A drive test samples the usual time, so it is never compared with a fade."""
        listed, own = self.study.transmitters, self.study.model
        settings = own.replace(
            propagation=model,
            interference_propagation=None,
            wanted_time_percent=min(own.wanted_time_percent, 50),
            **({} if model == own.propagation else {"parameters": {}}),
        )
        if self.is_path_loss:
            listed = tuple(map(omnidirectional_1_kw, listed))
        return Transmissions(listed, settings)

    def predict(self, model: str, heights_m: Doubles) -> Prediction:
        pixels, listed = self.pixels, self._transmissions(model)
        lon, lat = self.grid.lonlat(pixels.cols, pixels.rows)
        found = Prediction(*(np.zeros(lon.size, kind) for kind in (float, int, float, int, float)))
        for number in np.unique(pixels.signal):
            signal, places = self.signals[number], np.flatnonzero(pixels.signal == number)
            for here in np.array_split(places, -(-places.size // PLACES_AT_ONCE)):
                self._progress(f"Predicting by {model}", float(here[0]) / lon.size)
                where, report = (lon[here], lat[here]), self._progress.repeat
                evaluator = Evaluator(self.terrain, where, None, report, heights_m[here])
                fields, store = evaluator.fields(listed, signal, both_times=False), evaluator.store
                powers = 10 ** (fields.steady_dbuvm.astype(float) / 10)
                best = powers.argmax(axis=0)
                found.field_dbuvm[here] = 10 * np.log10(powers.sum(axis=0))
                found.strongest[here] = np.array(signal)[best]
                found.distance_km[here] = fields.distance_km[best, np.arange(here.size)]
                found.areas[here] = store.areas
                found.clutter_m[here] = store.surroundings.heights_m if store.surroundings else 0
        return found


def _hull(places: Places) -> Places:
    """Return an outline round some places, with a point every few kilometres."""
    lon = geodesy.unwrap_lon(places[0], places[0][0])
    hull = shapely.convex_hull(shapely.linestrings(np.c_[lon, places[1]][[0, *range(lon.size)]]))
    lon, lat = shapely.get_coordinates(shapely.segmentize(hull, 0.05)).T
    return geodesy.unwrap_lon(lon, 0), lat


def _field_dbuvm(reading: Reading, mhz: float) -> float:
    """Convert received power by the antenna's aperture, as the link budgets of ITU-R BT.1368 do."""
    if reading.is_path_loss:
        return reading.level + field_for_no_loss_dbuvm(mhz / 1000)
    if reading.antenna_db is None:
        return reading.level
    dipole_m2 = DIPOLE_GAIN * (LIGHT_M_PER_US / mhz) ** 2 / (4 * math.pi)
    return reading.level - reading.antenna_db - 10 * math.log10(dipole_m2) + DBUVM_MINUS_DBM_PER_M2


def height_losses_db(study: Study, pixels: Pixels, at: Prediction) -> Doubles:
    """Return the fall in field from 10 m to each antenna: ITU-R P.1546-6, Annex 5, section 9.

    Assumptions: the ray arrives level over the clutter, and water counts as open ground.
    """
    losses_db = np.zeros(pixels.height_m.size)
    for i in np.flatnonzero(pixels.height_m != REFERENCE_HEIGHT_M):
        mhz, height_m = frequency_mhz(study.transmitters[at.strongest[i]]), pixels.height_m[i]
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
