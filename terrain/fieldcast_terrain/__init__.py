"""Ground, grids and the geometry of paths over them. Knows no radio."""
