"""The prior of `lbfgs` and `auto`. Of strength ε, with n subsets, it adds three terms to φ.

Uncorrelated items
    (ε / n) Σ_k (log det L_k − Σ_i log L_k[i, i]), the log-determinants of the correlations.
A finite scale
    ε made-up subsets, each of one item drawn uniformly. They keep an item that is in no subset,
    or in all of them, at finite odds.
Unseen items
    Some of the items' counts, which weigh log L[i, i] in φ, move from seen items to unseen ones.

`FactorObjective` adds them up.
"""

from dkdpp.kernels.kronecker.grid import margins
from dkdpp.learn.counts import prior_counts
from dkdpp.numeric.arrays import Floats, Integers


def diagonal_weights(
    strength: float, counts: Integers, subsets: int, shape: tuple[int, ...]
) -> list[Floats]:
    """For each factor, the weights of log L_k[i, i] that the made-up and moved counts add up to."""
    extra = prior_counts(strength, counts)
    return [row / subsets for row in margins(extra, shape)]
