"""Exact draws, and a Markov chain, for Kronecker kernels."""
