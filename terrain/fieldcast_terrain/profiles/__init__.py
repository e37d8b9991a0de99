"""Whole terrain profiles, with clutter and zones, from one site to many receivers."""

from fieldcast_terrain.profiles.cutter import Batch, Profiles
from fieldcast_terrain.profiles.overlays import Overlays, clutter_overlay, coast_overlay

__all__ = ["Batch", "Overlays", "Profiles", "clutter_overlay", "coast_overlay"]
