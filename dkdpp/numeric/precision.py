"""Judging a matrix's rank at the precision that it came in.

A float32 matrix of rank 8 has further eigenvalues near 1e-7, which double precision would take for
real. These functions remove what is only the input's rounding, once, so that all later work can
trust double precision. Each row is judged at its own scale, so a rare item is not taken for noise.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from dkdpp.numeric.arrays import EPSILON, Floats, symmetric

_BLOCK = 2**18


def precision_of(dtype: DTypeLike) -> float:
    """The relative spacing of numbers of this type; that of float64 for exact or finer types."""
    kind: np.dtype[Any] = np.dtype(dtype)
    return max(EPSILON, float(np.finfo(kind.type).eps)) if kind.kind == "f" else EPSILON


def without_rounding_eigenvalues(matrix: Floats, precision: float) -> Floats:
    """The symmetric matrix itself, or if some eigenvalues are only rounding, it without them."""
    live = np.flatnonzero(matrix.diagonal() > 0)
    scales = np.sqrt(matrix.diagonal()[live])
    correlations = matrix[np.ix_(live, live)] / scales / scales[:, None]
    # Independent errors in n × n entries move an eigenvalue by about 2 √n times a typical error.
    noise = 2 * precision * (1 + np.linalg.norm(correlations) / math.sqrt(max(1, len(live))))
    try:
        np.linalg.cholesky(correlations - 4 * noise * np.eye(len(live)))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(correlations)
    else:
        return matrix
    # Rounding is as likely to go below 0 as above, so a negative eigenvalue measures it.
    kept = values > max(noise, -3 * values[0])
    if kept.all():
        return matrix
    root = np.zeros((len(matrix), np.count_nonzero(kept)))
    root[live] = scales[:, None] * vectors[:, kept] * np.sqrt(values[kept])
    return symmetric(root @ root.T)


def drop_rounding_directions(features: Floats, precision: float) -> None:
    """Project the rows, in place, off the directions in which they have only rounding."""
    lengths = np.sqrt(np.einsum("ij,ij->i", features, features))
    if not lengths.any():
        return
    singular, directions = singular_pairs(features, 1 / np.where(lengths > 0, lengths, np.inf))
    count, width = np.count_nonzero(lengths), features.shape[1]
    kept = directions[singular > 2 * precision * (1 + math.sqrt(count / width))]
    if len(kept) < min(count, width):
        for rows in row_slices(features):
            features[rows] = features[rows] @ kept.T @ kept


def singular_pairs(
    features: Floats, weights: Floats, basis: Floats | None = None
) -> tuple[Floats, Floats]:
    """The descending singular values of diag(weights) F B, and its right singular vectors in rows.

    F is (N, r), and B is (r, r) or absent. QR, a block of rows at a time, resolves twice as many
    digits as the Gram matrix would, and makes no copy of F.
    """
    triangle: Any = np.zeros((0, features.shape[1]))
    for rows in row_slices(features):
        block = features[rows] if basis is None else features[rows] @ basis
        triangle = np.linalg.qr(np.vstack([triangle, block * weights[rows, None]]), mode="r")
    _, singular, directions = np.linalg.svd(triangle, full_matrices=False)
    return singular, directions


def row_slices(matrix: Floats, multiple: int = 1) -> Iterator[slice]:
    """Runs of rows that fit in the processor's cache. Their length is a multiple of `multiple`."""
    width = max(1, matrix.shape[1])
    step = -(-max(_BLOCK // width, 4 * width) // multiple) * multiple
    return (slice(start, start + step) for start in range(0, len(matrix), step))
