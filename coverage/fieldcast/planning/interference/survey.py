"""One pass over a grid, which adds up what each station loses to each culprit."""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fieldcast.engine import (
    REFERENCE_HEIGHT_M,
    Evaluator,
    FieldCache,
    Fields,
    Job,
    NetworkReceivers,
    PreparedTerrain,
    SignalScreen,
    SignalSet,
    run_ahead,
)
from fieldcast.planning import receiving
from fieldcast.planning.interference.regaining import NOBODY, SLACK_PERCENT, SfnTrial
from fieldcast.planning.objective import Objective
from fieldcast.study import Service
from fieldcast_base.progress import Progress
from fieldcast_base.vector_math import Doubles, Flags, Integers
from fieldcast_terrain.grid import PixelSubset, Window

MEASURES = ("area_km2", "land_area_km2", "population")
UNSERVED, SERVED, LOST, FIRST_NAMED = range(4)  # on the map; named ones count on from the last
WINDOW_PX = 128  # small enough that all the fields of a window can be kept for every station
_CACHE_BYTES = 250e6  # for each thread
_MAP_PX = 1600
_REACH_SLACK_PERCENT = 8 * SLACK_PERCENT  # a sum with no interferer in it is approximated apart


class Station(NamedTuple):
    """An SFN or a lone transmitter, as the wanted one."""

    setup: NetworkReceivers
    signal_set: SignalSet
    threshold_percent: float
    receiver_height_m: float

    @property
    def members(self) -> list[int]:
        return sorted(self.signal_set.members.tolist())


def terrain_for(
    job: Job, signals: Sequence[int], heights_m: Iterable[float], progress: Progress
) -> PreparedTerrain:
    """Read the terrain for the highest of some receivers, so that its bounds hold for them all."""
    service = job.study.service.model_copy(update={"receiver_height_m": max(heights_m)})
    raised = replace(job, study=job.study.model_copy(update={"service": service}))
    return raised.terrain(progress, signals)


def height_of(service: Service) -> float:
    return service.receiver_height_m or REFERENCE_HEIGHT_M


class Losses:
    """Sums of each of `MEASURES`. Stations are numbered as they were given."""

    def __init__(self) -> None:
        def sums() -> defaultdict:
            return defaultdict(lambda: np.zeros(len(MEASURES)))

        self.served, self.lost = sums(), sums()  # by station; lost to all interferers together
        self.lost_jointly = sums()  # by station: what no one culprit would give back
        self.by_pair = sums()  # by station and culprit
        self.by_culprit = sums()  # where none of the stations serves
        self.at_edge: set[int] = set()  # the stations that could serve the grid's outermost pixels

    def add(self, other: "Losses") -> None:
        self.at_edge |= other.at_edge
        for name in vars(self).keys() - {"at_edge"}:
            for key, amounts in getattr(other, name).items():
                getattr(self, name)[key] += amounts


class LossMap:
    """The layers of a picture of the losses. A large grid is thinned."""

    def __init__(self, job: Job) -> None:
        self.step = math.ceil(max(job.grid.whole[2:]) / _MAP_PX)
        shape = [math.ceil(size / self.step) for size in job.grid.whole[2:]]
        dtypes = {"code": np.int32, "ground_m": np.float32, "sea": np.uint8, "inside": np.uint8}
        self.layers = {name: np.zeros(shape, dtype) for name, dtype in dtypes.items()}

    def write(self, window: Window, layers: dict[str, np.ndarray]) -> None:
        step = self.step
        row, col = -(-window.row // step), -(-window.col // step)
        for name, values in layers.items():
            part = values.reshape(window[2:])[
                -window.row % step :: step, -window.col % step :: step
            ]
            self.layers[name][Window(row, col, *part.shape).slices] = part


@dataclass(frozen=True)
class Survey:
    """The stations to assess on a job's grid, and the culprit of each position in the list.

    The map names the culprit that would give most back or, if `names_stations`, the station that
    loses the place.
    """

    job: Job
    terrain: PreparedTerrain
    stations: Sequence[Station]
    culprits: Integers
    counted: Objective
    names_stations: bool = False

    def run(self, stage: str, threads: int | None, progress: Progress) -> tuple[Losses, LossMap]:
        job, losses, drawn = self.job, Losses(), LossMap(self.job)
        signals = sorted({i for each in self.stations for i in each.setup.network.signals})
        screen = SignalScreen(job.network, signals, self.terrain, job.grid)
        ground = job.tile_maker(["ground_m", "sea"], signals=signals)
        windows, done = list(job.grid.windows(WINDOW_PX)), 0

        def work(window: Window, tick: Progress) -> tuple[Losses, dict[str, np.ndarray]]:
            layers = ground(window).layers
            layers.setdefault("inside", np.ones(window[2:], np.uint8))
            found, codes = self._window(window, layers, screen, tick)
            return found, layers | {"code": codes}

        results = run_ahead(work, windows, threads, lambda: progress(stage, done / len(windows)))
        for found, layers in results:
            losses.add(found)
            drawn.write(windows[done], layers)
            done += 1
            progress(stage, done / len(windows))
        return losses, drawn

    def _window(
        self, window: Window, ground: dict[str, np.ndarray], screen: SignalScreen, tick: Progress
    ) -> tuple[Losses, Integers]:
        losses, codes = Losses(), np.zeros(window.size, np.int32)
        inside = np.flatnonzero(ground["inside"])
        reaches = self._reaches(window, inside, screen, tick) if inside.size else {}
        if not reaches:
            return losses, codes
        # Interferers are traced only to the pixels that some station could serve.
        in_reach = np.logical_or.reduce([reach for _, reach, _ in reaches.values()])
        pixels = inside[in_reach]
        evaluator_at = self._evaluators(window, pixels, len(reaches) > 1, tick)
        amounts = self._amounts(window, ground["sea"])[pixels]
        is_edge = self._on_edge(window)[pixels]
        is_served, is_lost = np.zeros((2, pixels.size), bool)
        named, best_percent = np.full(pixels.size, NOBODY), np.zeros(pixels.size, np.float32)
        given_back = defaultdict(list)
        for number, (signal_set, reach, is_free) in reaches.items():
            setup, _, threshold, height_m = self.stations[number]
            needs, places = setup.needs([signal_set]), np.flatnonzero(reach[in_reach])
            fields = Fields.empty(len(needs.signals), pixels.size)
            evaluator_at(height_m).fill(fields, setup.network, needs)
            fields = fields if places.size == pixels.size else receiving.columns(fields, places)
            trial = SfnTrial(
                setup, signal_set, [*needs.signals], self.culprits, lambda: tick("", 0)
            )
            served = trial.percent(fields) >= threshold
            lost = is_free[reach] & ~served
            jointly = lost.copy()
            for culprit, found, percent in trial.regained(
                fields, np.flatnonzero(~served), threshold
            ):
                lost[found], jointly[found], at = True, False, places[found]
                losses.by_pair[number, culprit] += amounts[at].sum(axis=0)
                given_back[culprit].append(at)
                is_best = percent > best_percent[at]
                best_percent[at[is_best]] = percent[is_best]
                named[at[is_best]] = number if self.names_stations else culprit
            parts = (losses.served, served), (losses.lost, lost), (losses.lost_jointly, jointly)
            for sums, chosen in parts:
                sums[number] += amounts[places[chosen]].sum(axis=0)
            is_served[places[served]], is_lost[places[lost]] = True, True
            losses.at_edge |= {number} if is_edge[places[served | lost]].any() else set()
        for culprit, parts_given in given_back.items():
            at = np.unique(np.concatenate(parts_given))
            losses.by_culprit[culprit] += amounts[at[~is_served[at]]].sum(axis=0)
        if self.names_stations:
            codes[pixels] = np.where(named == NOBODY, UNSERVED, FIRST_NAMED + named)
        else:
            cases = [is_served, named != NOBODY, is_lost]
            codes[pixels] = np.select(cases, [SERVED, FIRST_NAMED + named, LOST], UNSERVED)
        return losses, codes

    def _reaches(
        self, window: Window, inside: Integers, screen: SignalScreen, tick: Progress
    ) -> dict[int, tuple[SignalSet, Flags, Flags]]:
        """Find where each station may serve with no interferer on the air, and where it does."""
        bounds_dbuvm, reaches = screen.bounds_dbuvm(window), {}
        evaluator_at = self._evaluators(window, inside, len(self.stations) > 1, tick)
        for number, (setup, signal_set, threshold, height_m) in enumerate(self.stations):
            least_percent = least_in_reach_percent(threshold)
            if not screen.may_serve(signal_set, bounds_dbuvm, least_percent):
                continue
            signal_set = screen.pruned(setup.network, signal_set, bounds_dbuvm)
            alone = signal_set._replace(interferers=signal_set.interferers[:0])
            needs, (receiver,) = setup.receivers([alone])
            fields = Fields.empty(len(needs.signals), inside.size)
            evaluator_at(height_m).fill(fields, setup.network, needs)
            percent = receiving.percent_served(receiver, fields)
            if (reach := percent >= least_percent).any():
                reaches[number] = signal_set, reach, percent >= threshold
        return reaches

    def _evaluators(
        self, window: Window, pixels: Integers, keeps: bool, tick: Progress
    ) -> Callable[[float], Evaluator]:
        """Return what gives an evaluator on some pixels, for each height of receiver."""
        chosen = window if pixels.size == window.size else PixelSubset(window, pixels)
        cache = FieldCache(_CACHE_BYTES) if keeps else None

        @functools.cache
        def evaluator_at(height_m: float) -> Evaluator:
            own_m = None if height_m == self.terrain.paths.layout.height_m else height_m
            return Evaluator(self.terrain, (self.job.grid, chosen), cache, tick, own_m)

        return evaluator_at

    def _amounts(self, window: Window, sea: np.ndarray) -> Doubles:
        area_km2 = self.job.grid.pixel_areas_km2(window)
        people = self.counted.weights(window) if self.counted.unit == "people" else 0 * area_km2
        return np.dstack([area_km2, area_km2 * (sea == 0), people]).reshape(-1, len(MEASURES))

    def _on_edge(self, window: Window) -> Flags:
        rows, cols = np.mgrid[window.slices]
        grid = self.job.grid
        return (np.isin(rows, (0, grid.height - 1)) | np.isin(cols, (0, grid.width - 1))).ravel()


def least_in_reach_percent(threshold_percent: float) -> float:
    """Return the probability, with no interferer, under which a place is never served."""
    return max(threshold_percent - _REACH_SLACK_PERCENT, threshold_percent / 2)
