"""Determinants of submatrices of diag(d) + F Fᵀ, from the features themselves.

Given item a, the other items have the kernel diag(d) + F (I − f_a f_aᵀ / L[a, a]) Fᵀ. That is the
same form, with every row's part along f_a multiplied by √(d_a / L[a, a]). Repeating this is
Gram–Schmidt where d = 0. It never squares the features, so it keeps twice the digits that a
Cholesky factor of L_Y would.
"""

import math

import numpy as np

from dkdpp.numeric.arrays import Floats, Integers
from dkdpp.numeric.cholesky import NOISE
from dkdpp.numeric.jit import frozen, loops
from dkdpp.numeric.span import dot


def log_dets(features: Floats, diagonal: Floats, offsets: Integers, members: Integers) -> Floats:
    """log det L_Y for each subset members[offsets[i]:offsets[i + 1]]; −inf where it is singular."""
    result, largest = np.zeros(len(offsets) - 1), np.diff(offsets).max(initial=0)
    numbers = np.asarray(offsets, np.int64), np.asarray(members, np.int64)
    rows = np.empty((largest, features.shape[1]))
    _log_dets(*frozen(features, diagonal, *numbers), rows, np.empty(largest), result)
    return result


def basis_given(features: Floats, diagonal: Floats, given: Integers) -> Floats:
    """B of shape (r, r), such that the other items have the kernel diag(d) + F B Bᵀ Fᵀ."""
    basis = np.eye(features.shape[1])
    for item in given:
        row, own = features[item] @ basis, diagonal[item]
        if pivot := own + row @ row:
            basis -= np.outer(basis @ row, row / (pivot + math.sqrt(own * pivot)))
    return basis


@loops
def _log_dets(
    features: Floats,
    diagonal: Floats,
    offsets: Integers,
    members: Integers,
    rows: Floats,
    shrinkages: Floats,
    result: Floats,
) -> None:
    rank = features.shape[1]
    for subset in range(len(result)):
        for a in range(offsets[subset + 1] - offsets[subset]):
            item, row = members[offsets[subset] + a], rows[a]
            for j in range(rank):
                row[j] = features[item, j]
            own, before = diagonal[item], dot(row, row, rank)
            for b in range(a):
                part = shrinkages[b] * dot(rows[b], row, rank)
                for j in range(rank):
                    row[j] -= part * rows[b, j]
            pivot = own + dot(row, row, rank)
            if own == 0 and pivot <= NOISE * before:
                result[subset] = -math.inf
                break
            shrinkages[a] = 1 / (pivot + math.sqrt(own) * math.sqrt(pivot))
            result[subset] += math.log(pivot)
