"""Kronecker algebra and the compiled kernels: arrays in, arrays out."""
