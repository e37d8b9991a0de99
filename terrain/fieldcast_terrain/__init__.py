"""Terrain data, raster grids, and the geometry of paths over the ground. It knows no radio."""
