"""A factor as D^½ U Uᵀ D^½, where D is its diagonal and U is triangular with rows of length 1.

A factor's *coordinates* are log D and then the lower triangle of U by rows, which may have any
length there. The steps that go entry by entry are compiled: on a small factor, NumPy would spend
as long on its calls as a pass does on the data.
"""

import math

import numpy as np

from dkdpp.numeric.arrays import Floats
from dkdpp.numeric.jit import jit


def count_coordinates(size: int) -> int:
    return size + size * (size + 1) // 2


def coordinates_of(factor: Floats) -> Floats:
    unit_rows = np.linalg.cholesky(factor) / np.sqrt(factor.diagonal())[:, None]
    return np.concatenate([np.log(factor.diagonal()), unit_rows[np.tri(len(factor), dtype=bool)]])


@jit
def fill_root(x: Floats, root: Floats, lengths: Floats) -> float:
    """Write the lower triangle of D^½ U, and the lengths that U's rows have in x.

    Give the largest |log D|, or infinity if x stands for no factor.
    """
    row, largest = len(root), 0.0
    for i in range(len(root)):
        squares = 0.0
        for j in range(i + 1):
            squares += x[row + j] * x[row + j]
        if math.isnan(x[i]) or not 1e-200 < squares < 1e200:
            return math.inf
        lengths[i], largest = math.sqrt(squares), max(largest, abs(x[i]))
        scale = math.exp(x[i] / 2) / lengths[i]
        for j in range(i + 1):
            root[i, j] = scale * x[row + j]
        row += i + 1
    return largest


@jit
def pull_back(
    half: Floats,
    root: Floats,
    lengths: Floats,
    diagonal_weights: Floats,
    det_weight: float,
    gradient: Floats,
) -> float:
    """Write the gradient in x of f + g, where `half` is half of f's gradient in the root.

    g, which is returned, is diagonal_weights · log D + det_weight · log det U Uᵀ.
    """
    row, g = len(root), 0.0
    for i in range(len(root)):
        along = diagonal = 0.0
        for j in range(i + 1):
            along += half[i, j] * root[i, j]
            diagonal += root[i, j] * root[i, j]
        g += diagonal_weights[i] * math.log(diagonal)
        g += det_weight * math.log(root[i, i] * root[i, i] / diagonal)
        gradient[i] = along + diagonal_weights[i]
        scale, radial = 2 * math.sqrt(diagonal) / lengths[i], (along + det_weight) / diagonal
        for j in range(i + 1):  # A row's length changes nothing, so the part along it goes.
            gradient[row + j] = scale * (half[i, j] - radial * root[i, j])
        gradient[row + i] += scale * det_weight / root[i, i]
        row += i + 1
    return g


@jit
def resemblances(factor: Floats, shares: Floats, sums: Floats) -> float:
    """Write each row's sum of squared correlations. Give their mean between rows drawn by share."""
    mean = 0.0
    for i in range(len(factor)):
        total = weighted = 0.0
        for j in range(len(factor)):
            square = (factor[i, j] / factor[i, i]) * (factor[i, j] / factor[j, j])
            total, weighted = total + square, weighted + shares[j] * square
        sums[i] = total
        mean += shares[i] * weighted
    return mean
