"""The engine's one entrance.

`prepare` resolves a study into a `Job`, which gives the tiles of a map. An `Evaluator` gives
fields, layers or an explanation at any places, for any `Network`. `prepare_all` also takes a study
with several services.
"""

from fieldcast.engine.evaluator import Evaluator
from fieldcast.engine.extent import distances_km, grid_round, parse_crs
from fieldcast.engine.fields.cache import FieldCache
from fieldcast.engine.fields.models import model_class
from fieldcast.engine.fields.prepared import Findings, PreparedTerrain
from fieldcast.engine.fields.store import RECEIVER_HEIGHTS_M
from fieldcast.engine.fields.terrain import COPERNICUS_METRES, REFERENCE_HEIGHT_M
from fieldcast.engine.job import Job, prepare, terrain_round
from fieldcast.engine.network import (
    Network,
    Transmissions,
    frequency_mhz,
    omnidirectional_1_kw,
    resolve_criteria,
    tabulated_ratio,
    wanted_indices,
)
from fieldcast.engine.reception.explanation import Detail
from fieldcast.engine.reception.kernels import US_PER_KM
from fieldcast.engine.reception.layers import (
    LIMITING_FACTORS,
    Layers,
    compute_layers,
    wanted_field_asked_db,
)
from fieldcast.engine.reception.receiver import NetworkReceivers, Reception, SfnReceiver, SignalSet
from fieldcast.engine.reception.signals import EARTH_RADIUS_M, Fields, pattern_gains_db
from fieldcast.engine.screening import SignalScreen
from fieldcast.engine.services import (
    ServiceJobs,
    ServiceTiles,
    chosen_job,
    joint_fingerprint,
    prepare_all,
)
from fieldcast.engine.tiles.maker import Tile
from fieldcast.engine.tiles.scheduler import run_ahead

__all__ = [
    "COPERNICUS_METRES",
    "EARTH_RADIUS_M",
    "LIMITING_FACTORS",
    "RECEIVER_HEIGHTS_M",
    "REFERENCE_HEIGHT_M",
    "US_PER_KM",
    "Detail",
    "Evaluator",
    "FieldCache",
    "Fields",
    "Findings",
    "Job",
    "Layers",
    "Network",
    "NetworkReceivers",
    "PreparedTerrain",
    "Reception",
    "ServiceJobs",
    "ServiceTiles",
    "SfnReceiver",
    "SignalScreen",
    "SignalSet",
    "Tile",
    "Transmissions",
    "chosen_job",
    "compute_layers",
    "distances_km",
    "frequency_mhz",
    "grid_round",
    "joint_fingerprint",
    "model_class",
    "omnidirectional_1_kw",
    "parse_crs",
    "pattern_gains_db",
    "prepare",
    "prepare_all",
    "resolve_criteria",
    "run_ahead",
    "tabulated_ratio",
    "terrain_round",
    "wanted_field_asked_db",
    "wanted_indices",
]
