"""Sums over bundles for many components or subsets at once.

All of them share U. So one table of the outer products u_b u_bᵀ turns their r × r matrices, and
their quadratic forms, into a single matrix product each.
"""

from collections.abc import Iterator

import numpy as np

from dkdpp.numeric.arrays import Floats

BLOCK = 2**20
"""The numbers in a temporary array, 8 MB."""
_LEAST_LOG = -600.0
"""A smaller probability counts as 0. Processors are many times slower on numbers that underflow."""


def slices(count: int, width: int, entries: int = BLOCK) -> Iterator[slice]:
    """Runs of `count` rows, each with about so many entries if a row has `width`."""
    step = max(1, entries // max(1, width))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def log_sum_exp(logs: Floats) -> Floats:
    """log Σ exp along the last axis. SciPy's takes 100 µs even for a few numbers."""
    peak = np.maximum(logs.max(axis=-1, keepdims=True), np.finfo(np.float64).min)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(logs - peak).sum(axis=-1)) + peak[..., 0]


def softmax(logs: Floats) -> Floats:
    """Probabilities in proportion to exp(logs), along the last axis."""
    result = logs - logs.max(axis=-1, keepdims=True)
    counts = result > _LEAST_LOG
    np.exp(np.maximum(result, _LEAST_LOG, out=result), out=result)
    result *= counts
    result /= result.sum(axis=-1, keepdims=True)
    return result


def grams(u: Floats, weights: Floats) -> Floats:
    """Uᵀ diag(weights[c]) U for weights of shape (n, B), with shape (n, r, r)."""
    count, rank = len(weights), u.shape[1]
    result = np.zeros((count, rank, rank))
    if 2 * count <= rank:
        for gram, row in zip(result, weights, strict=True):
            gram[:] = (u.T * row) @ u
    elif rank:
        first, second = np.triu_indices(rank)
        packed = sum(weights[:, rows] @ outer.T for rows, outer in _outer_products(u))
        result[:, first, second] = result[:, second, first] = packed
    return result


def inverse_forms(u: Floats, matrices: Floats) -> Floats:
    """u_bᵀ A⁻¹ u_b for each positive definite A in an array of shape (n, r, r)."""
    return quadratic_forms(u, np.asarray(np.linalg.inv(matrices), np.float64))


def quadratic_forms(u: Floats, matrices: Floats) -> Floats:
    """u_bᵀ A u_b for each symmetric A in an array of shape (n, r, r), with shape (n, B)."""
    count, rank = len(matrices), u.shape[1]
    result = np.zeros((count, len(u)))
    if 2 * count <= rank:
        for row, matrix in zip(result, matrices, strict=True):
            np.einsum("bj,bj->b", u @ matrix, u, out=row)
    elif rank:
        first, second = np.triu_indices(rank)
        packed = matrices[:, first, second] * np.where(first == second, 1, 2)
        for rows, outer in _outer_products(u):
            result[:, rows] = packed @ outer
    return result


def _outer_products(u: Floats) -> Iterator[tuple[slice, Floats]]:
    """Runs of bundles, with the upper triangle of each one's u_b u_bᵀ as a column."""
    rank = u.shape[1]
    height = rank * (rank + 1) // 2
    for rows in slices(len(u), height, BLOCK // 8):
        columns = np.ascontiguousarray(u[rows].T)
        outer, start = np.empty((height, columns.shape[1])), 0
        for j in range(rank):
            np.multiply(columns[j], columns[j:], out=outer[start : start + rank - j])
            start += rank - j
        yield rows, outer
