"""Eigendecompositions in which an eigenvalue is 0 exactly when the factor's rank says so."""

import math

import numpy as np

from dkdpp.kron.grid import Floats

_EPSILON = float(np.finfo(np.float64).eps)
_CLEAR = 1e-10
"""An eigenvalue above this share of the largest is far from LAPACK's rounding."""


def decompose(factor: Floats) -> tuple[Floats, Floats]:
    """Ascending eigenvalues, and eigenvectors in columns."""
    values, vectors = np.linalg.eigh(factor)
    if values[0] > _CLEAR * values[-1]:
        return values, vectors
    if (root := _graded_root(factor)) is not None:
        vectors, singular, _ = np.linalg.svd(root)
        singular[singular < len(factor) * _EPSILON * singular[0]] = 0
        return np.pad(singular**2, (0, len(factor) - len(singular)))[::-1], vectors[:, ::-1].copy()
    # Rounding grows with the size only among many zeros, and then makes some of them negative.
    noise = np.clip(1.5 * math.sqrt(len(factor)), 5, 20 if values[0] > 0 else math.inf)
    return np.where(values > noise * _EPSILON * values[-1], values, 0.0), vectors


def _graded_root(factor: Floats) -> Floats | None:
    """G with G Gᵀ = factor, if small eigenvalues come only from rows of unlike scale.

    Its singular values resolve twice as many orders of magnitude as the factor's eigenvalues.
    """
    live = np.flatnonzero(factor.diagonal() > 0)
    scales = np.sqrt(factor.diagonal()[live])
    correlations = factor[np.ix_(live, live)] / scales / scales[:, None]
    try:
        np.linalg.cholesky(correlations - _CLEAR * len(live) * np.eye(len(live)))
    except np.linalg.LinAlgError:
        return None
    root = np.zeros((len(factor), len(live)))
    root[live] = scales[:, None] * np.linalg.cholesky(correlations)
    return root if len(live) else None
