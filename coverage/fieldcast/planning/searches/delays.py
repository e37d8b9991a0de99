"""Static delays for the wanted SFNs, searched on a sample and confirmed by a full prediction."""

from collections.abc import Callable, Sequence
from statistics import NormalDist

import numpy as np

from fieldcast.engine import US_PER_KM, Evaluator, FieldCache, Fields, SfnReceiver, prepare
from fieldcast.planning import figures, receiving
from fieldcast.planning.lists import changed, write_list
from fieldcast.planning.objective import objective_of
from fieldcast.planning.result import Plan, inputs_of, layer, rounded
from fieldcast.planning.searches.clock import SearchClock
from fieldcast.study import Study
from fieldcast.study.loader import as_study
from fieldcast_base.arguments import public_call
from fieldcast_base.errors import InputError, check_range
from fieldcast_base.folders import AnyPath
from fieldcast_base.progress import Progress, RepeatableProgress
from fieldcast_base.vector_math import Doubles, Flags
from fieldcast_terrain import geodesy

# Work is counted in places assessed, so that it is the same anywhere.
_SAMPLE_PLACES = 20_000
_WORK_PER_PIXEL = 8
_LEAST_WORK = 1e8  # over the square of the SFN's size, as the cost of a place goes


@public_call
def plan_delays(
    study: Study | AnyPath,
    *,
    objective: str | None = None,
    max_delay_us: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    time_budget_s: float = 60.0,
    progress: Progress | None = None,
) -> Plan:
    """Find the static delays that serve most, at the study's highest threshold.

    Parameters
    ----------
    objective
        "people" or "area". Default: people, if the study has a population.
    max_delay_us
        The most by which one site of an SFN may lag another.
    effort
        Scales the length of the search, which by default costs a few predictions.
    seed, time_budget_s
        The budget is for the search; the two full predictions come on top.

    Returns
    -------
    Plan
        Its `study` has the new delays, or the listed ones if nothing better was found.
    """
    study, report = as_study(study), RepeatableProgress(progress, "Reading the study")
    clock, warnings = SearchClock(seed, time_budget_s, report), list[str]()
    check_range("effort", effort, 0.01, 1000, "")
    if max_delay_us is not None:
        check_range("max_delay_us", max_delay_us, 1, 1e6, "µs")
    job = prepare(study)
    if not (job.network.has_sfn and job.criteria.timing):
        raise InputError(
            "the wanted network has no SFN, so delays change nothing; an SFN is two or more "
            "transmitters on one frequency, in a system that has a guard interval"
        )
    cache, threshold_percent = FieldCache(), job.thresholds_percent[-1]
    with objective_of(job, objective, warnings, report) as counted:
        terrain = job.terrain(report)
        before = counted.served(study, cache, "Predicting as listed")
        sample = counted.sample(_SAMPLE_PLACES, clock.rng)
        evaluator = Evaluator(terrain, sample[:2], progress=report.repeat)
        fields, receivers = evaluator.receivers(job.network)
        served = np.array(
            [
                receiving.percent_served(receiver, fields) >= threshold_percent
                for receiver in receivers
            ]
        )
        was_served = np.logical_or.reduce(served)
        sfns = [i for i, receiver in enumerate(receivers) if receiver.members > 1]
        changes: dict[int, dict[str, float]] = {}
        clock.start()
        for done, i in enumerate(sfns):
            members = receivers[i].signal_indices[: receivers[i].members].tolist()
            open_places = ~np.delete(served, i, axis=0).any(axis=0)
            search = DelaySearch(
                study,
                receivers[i],
                threshold_percent,
                job.criteria.timing.guard_us,
                max_delay_us,
                report,
            )
            work = max(_WORK_PER_PIXEL * job.grid.whole.size, _LEAST_WORK / len(members) ** 2)

            def goes_on(share: float, done: int = done) -> bool:
                report("Searching delays", (done + share) / len(sfns))
                return not clock.is_spent((done + 1) / len(sfns))

            weights = sample.weights * open_places
            delays_us = search.run(fields, weights, work * effort, clock.rng, goes_on)
            served[i] = search.percent(fields, delays_us) >= threshold_percent
            if not np.allclose(delays_us, search.listed_us):
                pairs = zip(members, delays_us.tolist(), strict=True)
                changes |= {index: {"delay_us": round(us, 1)} for index, us in pairs}
        planned = changed(study, changes)
        after = before
        if changes:
            after = counted.served(planned, cache, "Confirming")
    is_served = np.logical_or.reduce(served)
    if after <= before:
        planned, after, is_served = study, before, was_served
        warnings.append("no delays were found that serve more than the listed ones, which are kept")
    rows = [
        {
            "transmitter": new.name,
            "listed_delay_us": old.delay_us,
            "delay_us": new.delay_us,
            "lon": new.lon,
            "lat": new.lat,
            "tx_index": index + 1,
        }
        for index, (old, new) in enumerate(
            zip(study.transmitters, planned.transmitters, strict=True)
        )
        if job.roles[index] == "wanted"
    ]
    summary = {
        **counted.description,
        "threshold_percent": threshold_percent,
        "served_before": rounded(before),
        "served_after": rounded(after),
        "settings": clock.settings() | {"max_delay_us": max_delay_us, "effort": effort},
    }
    writers = {
        "transmitters.csv": lambda path: write_list(planned, path),
        "delays.png": lambda path: figures.delays(
            rows, sample, was_served, is_served, summary, path
        ),
    }
    warnings += job.warnings(terrain.findings()) + clock.warnings()
    layers = [layer("transmitters", rows)]
    return Plan(
        "delays", summary, {"delays": rows}, warnings, planned, writers, layers, inputs_of(study)
    )


_ROUGH_PLACES, _FINE_PLACES = 600, 4000
_ROUGH_SHARE = 0.7
_FRUITLESS_STARTS = 25
_WAVE_SPEEDS = (0, *(sign * share for share in (0.1, 0.2, 0.35, 0.5, 0.75, 1) for sign in (1, -1)))
_APART_US = 10_000  # longer than any symbol


class DelaySearch:
    """The search for one SFN's delays, whose tuning is our own.

    It is a pattern search from many starts on a few places, and then with fine steps on more.
    """

    def __init__(
        self,
        study: Study,
        receiver: SfnReceiver,
        threshold_percent: float,
        guard_us: float,
        max_us: float | None,
        progress: RepeatableProgress,
    ) -> None:
        self._receiver, self._threshold_percent = receiver, threshold_percent
        self._progress = progress
        sites = [study.transmitters[index] for index in receiver.signal_indices[: receiver.members]]
        self.listed_us = np.array([t.delay_us for t in sites])
        self.listed_us -= self.listed_us.min()
        places_m = geodesy.earth_centred_m(*np.array([(t.lon, t.lat) for t in sites]).T).T
        self._places_us = (places_m - places_m.mean(axis=0)) / 1000 * US_PER_KM
        self._apart_us = np.linalg.norm(self._places_us[:, None] - self._places_us, axis=2)
        self._max_us = max_us or max(2 * self._apart_us.max() + guard_us, self.listed_us.max())
        self._step_us = max(guard_us, self._apart_us.max() / 4)
        self._guard_us = guard_us

    def percent(self, fields: Fields, delays_us: Doubles) -> np.ndarray:
        self._progress.repeat()
        self._receiver.signals.delays_us[:] = delays_us
        return receiving.percent_served(self._receiver, fields)

    def _delay_sensitive(self, fields: Fields) -> Flags:
        """Tell which places are served if all signals coincide, but not if none does."""
        count = self.listed_us.size
        together = fields._replace(distance_km=np.zeros_like(fields.distance_km))
        at_best = self.percent(together, np.zeros(count)) >= self._threshold_percent
        at_worst = (
            self.percent(fields, np.arange(count, dtype=float) * _APART_US)
            >= self._threshold_percent
        )
        return at_best & ~(
            at_worst & (self.percent(fields, self.listed_us) >= self._threshold_percent)
        )

    def run(
        self,
        fields: Fields,
        weights: Doubles,
        work: float,
        rng: np.random.Generator,
        goes_on: Callable[[float], bool],
    ) -> Doubles:
        sensitive = np.flatnonzero(self._delay_sensitive(fields) & (weights > 0))
        if not sensitive.size:
            return self.listed_us
        self._rng, self._spent = rng, 0
        self._goes_on = lambda share: self._spent < work * share and goes_on(self._spent / work)
        rough = self._scorer(fields, weights, sensitive, _ROUGH_PLACES, soft=True)
        steps_us = self._step_us / 2.0 ** np.arange(4)
        starts = sorted(map(self._allowed, self._starts()), key=rough, reverse=True)
        found: list[tuple[float, Doubles]] = []
        fruitless = 0
        while not found or (fruitless < _FRUITLESS_STARTS and self._goes_on(_ROUGH_SHARE)):
            start = starts[len(found)] if len(found) < 2 else self._perturbed(found[0][1])
            score, delays_us = self._climb(rough, start, steps_us, _ROUGH_SHARE)
            fruitless = 0 if not found or score > found[0][0] * 1.001 else fruitless + 1
            found = sorted([*found, (score, delays_us)], key=lambda each: -each[0])
        fine = self._scorer(fields, weights, sensitive, _FINE_PLACES, soft=False)
        finalists = [self._allowed(self.listed_us), *starts[:3], *(us for _, us in found[:6])]
        steps_us = np.geomspace(self._step_us / 8, self._guard_us / 100, 5)
        polished = [
            self._climb(fine, start, steps_us, 1)
            for start in sorted(finalists, key=fine, reverse=True)[:3]
        ]
        return max(polished, key=lambda each: each[0])[1]

    def _scorer(
        self, fields: Fields, weights: Doubles, sensitive: np.ndarray, most: int, soft: bool
    ) -> Callable[[Doubles], float]:
        chosen, worth = sensitive, weights[sensitive]
        if sensitive.size > most:
            draws = (np.arange(most) + self._rng.random(most)) * worth.sum() / most
            drawn = np.diff(np.searchsorted(draws, np.r_[0, np.cumsum(worth)]))
            chosen, worth = sensitive[drawn > 0], drawn[drawn > 0].astype(float)
        few = receiving.columns(fields, chosen)
        # A ramp of a quarter of a sigma each way gives a small sample a slope to follow.
        normal = NormalDist()
        z = normal.inv_cdf(self._threshold_percent / 100)
        ramp = [100 * normal.cdf(z + offset) for offset in (-0.25, 0, 0.25)]

        def score(delays_us: Doubles) -> float:
            self._spent += max(chosen.size, _ROUGH_PLACES)
            percent = self.percent(few, delays_us)
            shares = (
                np.interp(percent, ramp, [0, 0.5, 1])
                if soft
                else percent >= self._threshold_percent
            )
            return float(np.sum(worth * shares))

        return score

    def _allowed(self, delays_us: Doubles) -> Doubles:
        return np.minimum(delays_us - delays_us.min(), self._max_us).round(1)

    def _starts(self) -> list[Doubles]:
        """The listed delays, and waves that travel out from the middle or in towards it."""
        radii_us = np.linalg.norm(self._places_us, axis=1)
        return [self.listed_us, *(radii_us * speed for speed in _WAVE_SPEEDS)]

    def _perturbed(self, delays_us: Doubles) -> Doubles:
        rng, count = self._rng, delays_us.size
        if rng.random() < 0.3:  # a wave across the network
            return self._allowed(self._places_us @ rng.normal(0, 0.5, 3))
        moved = rng.random(count) < max(0.3, 2 / count)
        return self._allowed(delays_us + moved * rng.normal(0, 1.5 * self._step_us, count))

    def _climb(
        self,
        score: Callable[[Doubles], float],
        delays_us: Doubles,
        steps_us: Sequence[float] | Doubles,
        share: float,
    ) -> tuple[float, Doubles]:
        best, count = score(delays_us), delays_us.size
        for step_us in steps_us:
            if not self._goes_on(share):
                break
            # Neighbours that are in step with each other can only move together.
            reach_us = self._rng.choice(self._apart_us.ravel(), (count, 1))
            clusters = (self._apart_us <= reach_us)[self._rng.permutation(count)[: count // 2]]
            for moved in [*self._rng.permutation(np.eye(count)), *clusters]:
                for sign in (1, -1):
                    began = best
                    while self._goes_on(share):
                        trial_us = self._allowed(delays_us + sign * step_us * moved)
                        if (value := score(trial_us)) <= best:
                            break
                        best, delays_us = value, trial_us
                    if best > began:
                        break
        return best, delays_us
