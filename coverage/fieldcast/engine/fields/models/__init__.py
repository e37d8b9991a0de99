"""What the engine asks of a propagation model. `fieldcast.methods.MODELS` lists the models."""

import math
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from fieldcast.engine.fields.masts import Mast, PlacedMast
from fieldcast.engine.fields.terrain import PathTerrain
from fieldcast.methods import MODELS
from fieldcast_base.vector_math import Doubles, Flags, Floats, Integers
from fieldcast_terrain.paths.sampling import SiteArrays
from fieldcast_terrain.paths.tracer import Receivers, Sightlines


class ModelSetting(NamedTuple):
    """A key of [model] that a propagation model reads, and where its default comes from."""

    source: str
    status: Literal["itu", "second-hand", "unverified", "assumption"]
    default: float | str | None = None  # if the key is one of model.parameters
    file_key: str | None = None  # a key that may name a file in place of the value
    polarization: str | None = None  # the only one for which the setting matters


class TextFile(NamedTuple):
    """The name and the text of a file that a setting names."""

    name: str
    text: str


class ModelChoice(NamedTuple):
    """A propagation model's name in the registry, with the values of its settings."""

    name: str
    settings: tuple[tuple[str, Any], ...] = ()


class Surroundings(NamedTuple):
    """The land cover at each receiver."""

    areas: Integers  # position in land_cover.AREAS; -1 where there is no class
    heights_m: Floats


class MastPaths(NamedTuple):
    """The paths from one mast to many receivers, before any terrain is looked at."""

    mast: PlacedMast
    lines: Sightlines  # distances, azimuths and the differences in height
    receivers: Receivers
    lattice: SiteArrays  # for the terrain package's kernels
    surroundings: Surroundings | None  # None if there is no land cover


class TracedPaths(NamedTuple):
    """What a model took from the terrain along some paths. It holds for any frequency and time."""

    arrays: tuple[Any, ...]  # the model's own
    lacks_ground: Flags | None = None  # the paths that cross a gap in the DEM


class BestCasePaths(NamedTuple):
    """The most favourable that the paths from a mast to a block of pixels can be, for many."""

    nearest_km: Doubles
    above_ground_m: Doubles  # the antenna, over the mean ground within 15 km of it
    site_slope: Doubles  # of its horizon
    sea_share: Doubles
    relief_m: Doubles  # the highest receiver, over the lowest ground within 16 km of the block
    highest_m: Doubles  # the block's ground, above sea level
    farthest_km: Doubles
    antenna_m: Doubles  # the mast's, above sea level
    height_m: Doubles  # and above its own ground
    lat_deg: Doubles


class PropagationModel(ABC):
    """A propagation model, set up for one terrain. Its methods are called from many threads."""

    name: ClassVar[str]  # for messages and reports, with its edition
    range_km: ClassVar[float]  # farther transmitters are left out; the geometry allows 1000
    # How far from the mast, and from the receiver, a path needs the terrain.
    terrain_reach_m: ClassVar[tuple[float, float]] = (math.inf, math.inf)
    settings: ClassVar[Mapping[str, ModelSetting]] = {}
    relative_cost: ClassVar[float] = 1  # of a path, for the estimate that `check` gives

    def __init__(
        self, values: Mapping[str, Any], terrain: PathTerrain, masts: Sequence[Mast]
    ) -> None:
        """`values` are those of the settings, and `masts` those that the model should expect."""
        self.values, self.terrain = values, terrain
        self.warnings: list[str] = []
        # All that its fields depend on, besides the terrain, the mast and the receivers.
        self.key: tuple[Hashable, ...] = (type(self), *values.items())

    @abstractmethod
    def trace(self, paths: MastPaths) -> TracedPaths:
        """Do the work that depends on the terrain and the mast alone."""

    @abstractmethod
    def field_dbuvm(
        self, traced: TracedPaths, f_mhz: float, polarization: str, t_percent: float
    ) -> Floats:
        """Return the median field at each receiver, for 1 kW e.r.p., as float32.

        `t_percent` is at most 50. The receivers' heights are in the paths that were traced.
        """

    def as_land(self, traced: TracedPaths) -> tuple[TracedPaths, Floats] | None:
        """Return the paths as if their water were land, and each one's share of water.

        It limits the fades at over 50 % of time. None means that water plays no part.
        """
        return None

    @classmethod
    def plain_field_dbuvm(cls, distances_km: Floats, height_m: float, f_mhz: float) -> Floats:
        """Return the median field for 1 kW over level land, to size a grid that a study leaves out.

        P.1546's field is used wherever it is higher, so a model need not give one.
        """
        return np.full_like(distances_km, -np.inf)

    def upper_bound_dbuvm(self, best: BestCasePaths, f_mhz: Doubles, t_percent: float) -> Doubles:
        """Return a field for 1 kW that no path exceeds. With no bound, no signal is pruned."""
        return np.full(f_mhz.shape, np.inf)


def model_class(name: str) -> type[PropagationModel]:
    """Import the model of that name. Those that a study does not use are never imported."""
    return pkgutil.resolve_name(MODELS[name])
