"""Exact draws when the spare cells are probable, as they often are in a learned model.

The items are whole rows of the first factor (A), and part of its last row (B). Each is a Kronecker
model, the second with one factor fewer. By Fischer's inequality det L_Y ≤ det L_{Y∩A} det L_{Y∩B},
so independent draws from the two, accepted with that ratio, are exact. The ratio only falls as Y
grows, so it may be divided by its value on the given items.
"""

import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack

from dkdpp.kernels.kronecker.grid import Factors, submatrix
from dkdpp.kernels.kronecker.sampling.spectral import patience_for
from dkdpp.kernels.request import Request
from dkdpp.kernels.sizes import Sizes

Draws: TypeAlias = Callable[[Request, int, np.random.Generator], Iterator[list[int]]]


class Splitting:
    """Draws for one request from the items before `boundary` and those from it on.

    They dry up if the two parts repel each other strongly.
    """

    def __init__(
        self,
        factors: Factors,
        parts: tuple[Draws, Draws],
        boundary: int,
        request: Request,
        tilt: float,
        sizes: Sizes,
        mean_size: float,
    ) -> None:
        self._factors, self._parts, self._boundary, self._sizes = factors, parts, boundary, sizes
        given, excluded = self._divide(request.given_cells), self._divide(request.excluded_cells)
        self._requests = [
            Request(None, *cells, scale=tilt) for cells in zip(given, excluded, strict=True)
        ]
        self._ceiling = self._log_ratio(list(request.given_cells), len(given[0]))
        self._pairs_a_draw = 2 + 3 * math.isqrt(request.k or 0)
        self._batch = int(np.clip(1e6 / (mean_size + 1) ** 3, 1, 1024))  # Waste no large draw.

    def draws(self, n: int, rng: np.random.Generator) -> Iterator[list[int]]:
        (low, high, discount), misses = self._sizes, 0
        while n > 0:
            count = min(self._batch, max(n * self._pairs_a_draw, misses))
            halves = [
                part(request, count, rng)
                for part, request in zip(self._parts, self._requests, strict=True)
            ]
            for first, second in zip(*halves, strict=True):
                draw, misses = first + [self._boundary + cell for cell in second], misses + 1
                if low <= len(draw) <= high:
                    ratio = math.exp(self._log_ratio(draw, len(first)) - self._ceiling)
                    if rng.random() < ratio * discount ** (len(draw) - low):
                        yield draw
                        n, misses = n - 1, 0
                if n == 0 or 10 * misses > patience_for(len(draw)) * self._pairs_a_draw:
                    return

    def _divide(self, cells: tuple[int, ...]) -> tuple[tuple[int, ...], tuple[int, ...]]:
        first = tuple(cell for cell in cells if cell < self._boundary)
        return first, tuple(cell - self._boundary for cell in cells[len(first) :])

    def _log_ratio(self, draw: list[int], split: int) -> float:
        """log of Fischer's ratio for a subset whose first `split` cells lie in A."""
        if split in (0, len(draw)):
            return 0.0
        cells = np.array(draw)
        kernel = submatrix(self._factors, cells, cells)
        # The last pivots of the whole are those of B given A.
        apart, is_singular = lapack.dpotrf(kernel[split:, split:])
        joint, failed = lapack.dpotrf(kernel.T, clean=False, overwrite_a=True)
        if failed or is_singular:
            return -math.inf
        return 2 * float(np.log(joint.diagonal()[split:] / apart.diagonal()).sum())
