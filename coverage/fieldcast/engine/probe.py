"""Scattered places under changing networks: what planning searches and drive tests stand on."""

import math
from collections.abc import Collection, Iterable

import numpy as np
from numpy.typing import ArrayLike

from fieldcast.criteria import Criteria
from fieldcast.engine.fields import Fields, FieldSource, Needs
from fieldcast.engine.memory import Memory
from fieldcast.engine.preparation.landscape import Landscape, Progress, quietly
from fieldcast.engine.preparation.network import Network, resolve_criteria
from fieldcast.engine.receiver import layers
from fieldcast.engine.receiver.tuner import Roster, Tuner
from fieldcast.engine.scene import Scene
from fieldcast.engine.tiles import needs_interference
from fieldcast.study import Service, Study
from fieldcast_terrain import geodesy
from fieldcast_terrain.geodesy import Places
from fieldcast_terrain.paths.tracer import Receivers

MEMORY_BYTES = 2**30


def survey_area(
    study: Study, span: Places, signals: Iterable[int] | None = None, progress: Progress = quietly
) -> Scene:
    """Read the ground once, for any number of probes within the outline of `span`.

    `signals` index the study's list, and default to all of it.
    """
    landscape = Landscape(study, geodesy.mean_position(*span))
    signals = range(len(study.transmitters)) if signals is None else signals
    return Scene(study, landscape, signals, span, math.inf, progress)


class Probe:
    """Traces each path once, and works out each field once for each frequency.

    A study given to a method must list the scene's transmitters at the same sites and in the same
    order. Powers, patterns, delays, frequencies, networks and the service may differ.
    """

    def __init__(self, scene: Scene, lon: ArrayLike, lat: ArrayLike) -> None:
        places = np.asarray(lon, float).ravel(), np.asarray(lat, float).ravel()
        self.scene, self.receivers = scene, Receivers(scene.tracer, places)
        self.source = FieldSource(scene, self.receivers, Memory(MEMORY_BYTES))
        self._criteria: dict[Service, Criteria] = {}

    def network(self, study: Study, signals: Iterable[int] | None = None) -> Network:
        """Resolve roles and ratios, for all the scene's transmitters or only some."""
        if study.service not in self._criteria:
            self._criteria[study.service] = resolve_criteria(study.service)
        return Network(
            study,
            self._criteria[study.service],
            list(self.scene.sites if signals is None else signals),
        )

    def fields(self, network: Network, signals: Iterable[int]) -> Fields:
        """Return one row for each of these transmitters, with its power and pattern applied."""
        chosen, whole_paths = list(signals), math.isinf(self.scene.models[0].reach_m[0])
        # A site that the wanted model cannot reach has only its interfering field, in both rows.
        usual = {i for i in chosen if not (whole_paths and self.scene.sites[i].off_dem)}
        return self.source.fields(network, Needs(chosen, usual, set(chosen)))

    def tune(self, network: Network, interference: bool = True) -> tuple[Fields, list[Tuner]]:
        """Return one tuner for each of `network.groups`, and the fields that they read."""
        roster = Roster(network)
        needs, tuners = roster.tune(
            [roster.lineup(group) for group in network.groups], interference
        )
        return self.source.fields(network, needs), tuners

    def assess(
        self, network: Network, names: Collection[str], threshold_percent: float
    ) -> layers.Layers:
        """Return the layers of a map, with one element for each place."""
        fields, tuners = self.tune(network, needs_interference(names))
        return layers.compute_layers(tuners, fields, names, threshold_percent)
