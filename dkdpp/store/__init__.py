"""Zarr stores: safe writes, checksums and format versions."""
