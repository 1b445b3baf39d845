"""Condition on some cells being avoided (E) and others given (G).

With K = L(I + L)⁻¹ and C the cells of E then G, everything follows from the small matrix
M = K[C, C] − I_E: the conditional marginal kernel is K − K[:, C] M⁻¹ K[C, :].
"""

import math
from typing import NamedTuple

import numpy as np

from dkdpp.kernels.kronecker.eigenbasis import Eigenbasis
from dkdpp.numeric.arrays import Floats, Integers, absence, chance
from dkdpp.numeric.cholesky import SingularError, inverse_root

NO_CELLS = np.empty(0, np.int64)


class Inverse(NamedTuple):
    """M⁻¹ = plusᵀ plus − minusᵀ minus. `minus` is (E, E), and `plus` is (G, E + G)."""

    minus: Floats
    plus: Floats

    @classmethod
    def of(cls, matrix: Floats, avoided: int) -> "Inverse":
        """Invert M, whose first `avoided` rows belong to E."""
        minus = inverse_root(-matrix[:avoided, :avoided])
        return cls.extend(minus, matrix[:avoided, avoided:], matrix[avoided:, avoided:])

    @classmethod
    def extend(cls, minus: Floats, across: Floats, corner: Floats) -> "Inverse":
        """Invert M from the inverse root of −M[E, E], and the blocks M[E, G] and M[G, G]."""
        whitened = minus @ across
        root = inverse_root(corner + whitened.T @ whitened)
        return cls(minus, np.hstack([root @ whitened.T @ minus, root]))

    def whiten(self, columns: Floats) -> Floats:
        """Prepare columns for `form`."""
        return np.concatenate([self.minus @ columns[: len(self.minus)], self.plus @ columns])

    def form(self, first: Floats, second: Floats) -> Floats:
        """Aᵀ M⁻¹ B, from the whitened A and B."""
        split = len(self.minus)
        return first[split:].T @ second[split:] - first[:split].T @ second[:split]

    def dense(self) -> Floats:
        """M⁻¹."""
        result = self.plus.T @ self.plus
        result[: len(self.minus), : len(self.minus)] -= self.minus.T @ self.minus
        return result


def condition_matrix(basis: Eigenbasis, avoided: Integers, given: Integers, tilt: float) -> Floats:
    """M for the kernel tilt · L."""
    out, into = basis.rows(avoided), basis.rows(given)
    across = basis.gram(out, into, chance, tilt)
    return np.block(
        [
            [-basis.gram(out, out, absence, tilt), across],
            [across.T, basis.gram(into, into, chance, tilt)],
        ]
    )


def mean_size(basis: Eigenbasis, avoided: Integers, given: Integers, tilt: float) -> float:
    """E|Y| under the condition, for the kernel tilt · L."""
    inverse = Inverse.of(condition_matrix(basis, avoided, given, tilt), len(avoided))
    rows = basis.rows(np.concatenate([avoided, given]))
    variance = basis.gram(rows, rows, lambda odds: chance(odds) * absence(odds), tilt)
    free = math.fsum(chance(odds).sum() for _, odds in basis.table.slabs(tilt))
    return free + float(np.vdot(inverse.dense(), variance))


def tilt_for_size(basis: Eigenbasis, avoided: Integers, given: Integers, k: int) -> float | None:
    """A tilt under which the conditional size is often k; None if no tilt gets there."""
    table = basis.table
    start = table.tilt_for(k - len(given))
    if not len(avoided) and not len(given):
        return start
    x, ceiling = math.log(start), math.log(table.tilt_for(basis.rank)) + 30
    slope = max(0.25, (table.mean_count(start * 1.01) - table.mean_count(start)) * 100)
    low, high, reach, previous = -math.inf, math.inf, 2.0, None
    # A secant search on log(tilt), kept within a bracket: each trial is a pass over the spectrum.
    for _ in range(60):
        try:
            miss = mean_size(basis, avoided, given, math.exp(x)) - k
        except SingularError:
            miss = math.inf
        if abs(miss) <= 0.4:
            return math.exp(x)
        low, high = (x, high) if miss < 0 else (low, x)
        if low > ceiling or high - low < 1e-5:
            break
        if math.isfinite(miss):
            if previous is not None:
                slope = max(1e-9, (miss - previous[1]) / (x - previous[0]))
            previous = x, miss
        x -= min(max(miss / slope, -reach), reach)
        reach = min(2 * reach, 8)
        if math.isfinite(high - low):
            margin = (high - low) / 5
            x = min(max(x, low + margin), high - margin)
    return None
