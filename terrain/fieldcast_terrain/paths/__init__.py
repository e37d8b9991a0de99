"""Paths from sites to receivers: their geometry, horizons, sea lengths and profiles."""
