"""From a study to tiles of results: signals, terrain, fields, and the per-pixel assessment."""

from fieldcast.engine.job import Job, prepare
from fieldcast.engine.tiles import Tile

__all__ = ["Job", "Tile", "prepare"]
