"""Kernels answer in item numbers, and know nothing of labels, Dask or Zarr."""
