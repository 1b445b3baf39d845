"""The model: probabilities, samplers and selection. Nothing here knows of Dask."""

from dkdpp.model.dpp import KronDPP, load

__all__ = ["KronDPP", "load"]
