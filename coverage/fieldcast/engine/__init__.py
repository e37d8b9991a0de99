"""From a study to tiles of results: signals, terrain, fields, and the per-pixel assessment."""

from fieldcast.engine.job import Job, Tile, prepare

__all__ = ["Job", "Tile", "prepare"]
