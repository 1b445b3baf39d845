"""Exact draws by way of independent items, for which exclusions cost nothing.

By Hadamard's inequality det L_Y ≤ Π L[i, i]. So a draw of independent items with the odds L[i, i],
accepted with the ratio of the two, is exact. The ratio is the determinant of the draw's
correlations. It only falls as Y grows, so it may be divided by its value on the given items.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import brentq

from dkdpp.kernels.kronecker.grid import Factors, products, submatrix
from dkdpp.kernels.request import Request
from dkdpp.kernels.sizes import sizes_at
from dkdpp.numeric.arrays import EPSILON, Floats, Integers, chance

MAX_CELLS = 2**24
_LARGEST = 2_000
_RESOLVED = 1e-9
"""The least pivot of the given items' correlations beside which a ratio keeps its digits."""


class Independent:
    """Draws for one request. They dry up if the items of a typical draw repel strongly."""

    def __init__(self, factors: Factors, n_items: int, request: Request) -> None:
        self._factors, self._given = factors, request.given
        rows = -(-n_items // math.prod(map(len, factors[1:])))
        odds = products([factors[0].diagonal()[:rows], *(f.diagonal() for f in factors[1:])])
        odds = np.maximum(odds[:n_items], 0)
        odds[request.excluded] = odds[request.given] = 0
        scale = _scale_for(odds, request)
        self._patience = 0
        if scale is None or not (self._pivots(self._given) > _RESOLVED).all():
            return
        # An item is drawn if a Poisson process with these rates hits it.
        self._totals = np.cumsum(np.log1p(scale * odds))
        self._sizes, size = sizes_at(request, scale), self._totals[-1] + len(self._given)
        if size <= _LARGEST:
            self._patience = int(np.clip(3e7 / (size + 1) ** 3, 8, 2000))

    def draws(self, n: int, rng: np.random.Generator) -> Iterator[list[int]]:
        misses = 0.0
        while n and misses < self._patience:
            (low, high, discount), total = self._sizes, self._totals[-1]
            hits = self._totals.searchsorted(rng.random(rng.poisson(total)) * total, "right")
            cells = np.concatenate([self._given, np.unique(hits)])
            if not low <= len(cells) <= high:
                misses += 0.02  # A wrong size costs no determinant.
                continue
            ratio = self._pivots(cells)[len(self._given) :].prod()
            misses += 1
            if rng.random() < ratio * discount ** (len(cells) - low):
                yield sorted(cells.tolist())
                n, misses = n - 1, 0.0

    def _pivots(self, cells: Integers) -> Floats:
        """The pivots of the cells' correlations; zeros if those are singular but for rounding."""
        kernel = submatrix(self._factors, cells, cells)
        root, failed = lapack.dpotrf(kernel) if len(cells) else (kernel, False)
        if failed:
            return np.zeros(len(cells))
        pivots: Floats = root.diagonal() ** 2 / kernel.diagonal()
        return pivots * (pivots > EPSILON * len(cells))


def _scale_for(odds: Floats, request: Request) -> float | None:
    """The multiple of L that makes the wanted size common; None if too few items have odds."""
    if request.k is None and not request.could_be_empty:
        return request.scale
    if request.k is None and chance(odds).sum() >= 0.6:
        return 1.0
    wanted, positive = (request.k or 1) - len(request.given), odds[odds > 0]
    if len(positive) <= wanted:
        return None
    # At the lower end even the sum of the odds falls short, and at the upper each chance is high.
    low = math.log(wanted / 2) - math.log(positive.sum())
    high = math.log(2 * wanted) - math.log(np.partition(positive, -wanted - 1)[-wanted - 1])
    if max(abs(low), abs(high), high + math.log(positive.max())) > 700:
        return None
    root = brentq(lambda x: chance(math.exp(x) * positive).sum() - wanted, low, high, xtol=1e-2)
    return math.exp(root) if request.k else max(1.0, math.exp(root))
