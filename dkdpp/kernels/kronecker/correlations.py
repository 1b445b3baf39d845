"""From the factors to their correlations, on which a pass works, and from its sums back.

The correlations are C_k = S_k L_k S_k, with S_k = diag(L_k)^−½. Their unit diagonal spares a pass
the diagonal of every subset. Let G_k be the A-matrix of the correlations, so A_k = S_k G_k S_k.
Each row of (C_Y)⁻¹ ∘ C_Y sums to 1. So row i of G_k ∘ C_k sums to the *occupancy* of slice i of
axis k, the number of items that lie in it, and that gives the diagonal of G_k.

These loops are compiled because on small data NumPy's calls would cost a tenth of a pass.
"""

import math

import numpy as np

from dkdpp.numeric.arrays import Floats
from dkdpp.numeric.jit import loops

_TILE = 16


@loops
def normalise(table: Floats, shape: tuple[int, ...], correlations: Floats, scales: Floats) -> None:
    """Fill `correlations`, which is laid out like `table`, and row k of `scales` with S_k.

    A diagonal entry that rounding has left at 0 or below gives NaN.
    """
    start = 0
    for k, side in enumerate(shape):
        scale = scales[k]
        for i in range(side):
            entry = table[start + i * side + i]
            scale[i] = 1 / math.sqrt(entry) if entry > 0 else np.nan
        for i in range(side):
            source, target, own = table[start:], correlations[start:], scale[i]
            for j in range(side):
                target[j] = source[j] * scale[j] * own
            target[i] = 1.0
            start += side


@loops
def log_diagonal_sum(occupancy: Floats, scales: Floats) -> float:
    """Σ log det L_Y − Σ log det C_Y, which is the sum of log L[i, i] over the subsets' items."""
    total = 0.0
    for k in range(len(occupancy)):
        for i in range(occupancy.shape[1]):
            total -= 2 * occupancy[k, i] * math.log(scales[k, i])
    return total


@loops
def fill_a_matrix(
    half: Floats, correlations: Floats, scale: Floats, occupancy: Floats, count: float, a: Floats
) -> None:
    """Fill `a` with A_k, the mean over `count` subsets.

    Off the diagonal, `half` plus its transpose is −G_k. It is flat, as is `correlations`.
    """
    side = len(a)
    for i in range(side):
        a[i, i] = occupancy[i]
    for left in range(0, side, _TILE):  # In strips, so that the transpose is read from the cache.
        for i in range(left, side):
            along, own = 0.0, scale[i] / -count
            for j in range(left, min(left + _TILE, i)):
                entry = half[i * side + j] + half[j * side + i]
                a[i, j] = a[j, i] = entry * own * scale[j]
                term = entry * correlations[i * side + j]
                a[j, j] += term
                along += term
            a[i, i] += along
    for i in range(side):
        a[i, i] = a[i, i] * scale[i] * scale[i] / count
