"""The prior on the rows of U in S = I + U Uᵀ, which the low-rank DPP and the mixture share."""

import math

import numpy as np

from dkdpp.numeric.arrays import Floats

CAPS = (1.0, 5.0)
"""The ‖u_i‖² above which a row is held back, in each of the first stages of a trial."""
STARTING_SQUARE = 0.5
"""‖u_i‖² at the start. At U = 0 the correlations would have no gradient."""
LARGEST_SQUARE = 1e8
"""The limit of ‖u_i‖². Beyond it, I + U_Y U_Yᵀ would lose half of its digits."""
_CAP_STIFFNESS = 0.1


class Shrinkage:
    """The cost ε · log(1 + ‖u_i‖²) of each row, and a further one where ‖u_i‖² is above `cap`.

    `counts` says how many of the `subsets` hold each item, and ε is `strength`.
    """

    def __init__(
        self, strength: float, counts: Floats, subsets: int, cap: float = math.inf
    ) -> None:
        self._weight, self._shares = strength / subsets, counts / subsets
        self._floor, self._longest = max(strength, 1) / subsets, math.log1p(cap)
        seen = (counts + 1) / subsets
        self._pairs = seen * seen.sum()

    def cost(self, lengths: Floats) -> tuple[float, Floats]:
        """The cost a subset for these values of log(1 + ‖u_i‖²), and its gradient in them."""
        excess = np.maximum(lengths - self._longest, 0)
        value = self._weight * lengths.sum() + _CAP_STIFFNESS * self._shares @ excess**2
        return float(value), self._weight + 2 * _CAP_STIFFNESS * self._shares * excess

    def scales(self, u: Floats) -> Floats:
        """A guess at the inverse curvature of the objective along each entry of U, by rows.

        The curvature is that of the prior, plus the pairs a subset that hold the item, each
        weighted by the other item's mean squared correlation along one column. It falls as u_i
        grows long.
        """
        squares, rank = squares_of(u), max(1, u.shape[1])
        overlap = self._shares @ (squares / (1 + squares)) / (self._shares.sum() or 1) / rank
        by_row: Floats = (1 + squares) / (2 * self._floor + overlap * self._pairs)
        return by_row.repeat(u.shape[1])


def squares_of(u: Floats) -> Floats:
    """‖u_i‖² for each row."""
    return np.einsum("ij,ij->i", u, u)
