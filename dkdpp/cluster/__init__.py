"""Running work on Dask, on threads or on a cluster."""
