"""Computing a grid in tiles: cutting it up, pruning weak signals, threads and Dask."""
