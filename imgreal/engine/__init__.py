"""One image through one operation: parts, tiles, processes, Dask and its report."""
