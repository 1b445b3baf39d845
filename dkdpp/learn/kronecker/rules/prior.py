"""The prior of `lbfgs` and `auto`. Of strength ε, with n subsets, it adds three terms to φ.

Uncorrelated items
    (ε / n) Σ_k (log det L_k − Σ_i log L_k[i, i]), the log-determinants of the correlations.
A finite scale
    ε made-up subsets, each of one item drawn uniformly. They keep an item that is in no subset,
    or in all of them, at finite odds.
Unseen items
    Some of the items' counts, which weigh log L[i, i] in φ, move from seen items to unseen ones.

`Objective` adds them up.
"""

import numpy as np

from dkdpp.kernels.kronecker.grid import margins
from dkdpp.numeric.arrays import Floats, Integers


def diagonal_weights(
    strength: float, counts: Integers, subsets: int, shape: tuple[int, ...]
) -> list[Floats]:
    """For each factor, the weights of log L_k[i, i] that the made-up and moved counts add up to."""
    extra = strength / len(counts) + min(strength, 1) * (smoothed(counts) - counts)
    return [row / subsets for row in margins(extra, shape)]


def smoothed(counts: Integers) -> Floats:
    """Counts with the same total, in which unseen items have their Good–Turing share.

    Together they are due as many occurrences as there are items seen once. Every seen item gives
    up the same amount, at most a half.
    """
    unseen = counts == 0
    missing, seen = int(unseen.sum()), int((~unseen).sum())
    if not missing or not seen:
        return counts.astype(np.float64)
    moved = min(np.count_nonzero(counts == 1) + 0.5, missing / 2, seen / 2)
    return np.where(unseen, moved / missing, counts - moved / seen)
