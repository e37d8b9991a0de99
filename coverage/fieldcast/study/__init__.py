"""Study files, transmitter lists, antenna patterns and channel plans."""

from fieldcast.criteria import Service
from fieldcast.study.antenna import Radiation, radiation
from fieldcast.study.lists.notices import write_notices
from fieldcast.study.lists.options import ListFile
from fieldcast.study.loader import load_study
from fieldcast.study.schema import study_schema
from fieldcast.study.services import NamedService
from fieldcast.study.settings import Grid, Model, Output, Statistics, Terrain
from fieldcast.study.study import Study
from fieldcast.study.transmitter import Transmitter
from fieldcast.study.transmitter_list import TransmitterList, read_transmitters

__all__ = [
    "Grid",
    "ListFile",
    "Model",
    "NamedService",
    "Output",
    "Radiation",
    "Service",
    "Statistics",
    "Study",
    "Terrain",
    "Transmitter",
    "TransmitterList",
    "load_study",
    "radiation",
    "read_transmitters",
    "study_schema",
    "write_notices",
]
