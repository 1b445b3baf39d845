"""Complete a basket and select a diverse set, by what each item adds to det(L_Y)."""

from collections.abc import Callable

import numpy as np

from dkdpp.errors import InputError
from dkdpp.kernels.kronecker.grid import Factors, coordinates, shape_of, submatrix
from dkdpp.kernels.kronecker.table import ProductTable
from dkdpp.kernels.limits import check_listable, check_size
from dkdpp.numeric.arrays import Floats, Integers
from dkdpp.numeric.cholesky import NOISE, inverse_root


class Gains:
    """det(L_{Y + i}) / det(L_Y) for each candidate i, kept up to date as Y grows.

    Adding an item adds a row to the Cholesky factor of L_Y. Its column over the candidates is a
    combination of the kernel's rows on Y, so for a whole catalogue it is one matrix product of the
    factors' rows, and nothing of size |Y| × N is kept.
    """

    def __init__(
        self, factors: Factors, candidates: Integers | int, given: Integers, size: int
    ) -> None:
        """`candidates` holds cells, or is the number of items to mean them all. |Y| ≤ size."""
        self._factors, self._candidates = factors, candidates
        self._diagonals = [factor.diagonal() for factor in factors]
        self._sides: Callable[[Integers], tuple[Floats, Floats]]
        if isinstance(candidates, int):
            check_listable(candidates, "Call select with candidates.")
            table = ProductTable(self._diagonals)
            split, height, width = table.split, -(-candidates // len(table.right)), len(table.right)
            self.diagonal = np.multiply.outer(table.left[:height], table.right).ravel()[:candidates]
            self._sides = lambda cell: (
                submatrix(factors[:split], cell // width, np.arange(height)),
                submatrix(factors[split:], cell % width, np.arange(width)),
            )
        else:
            height, width = 1, len(candidates)
            check_listable(size * width, "Pass fewer candidates, or none to mean every item.")
            self.diagonal = diagonal_at(factors, candidates)
            self._sides = lambda cell: (np.ones((1, 1)), submatrix(factors, cell, candidates))
        self.values = self.diagonal.copy()
        self._left, self._right = np.empty((size, height)), np.empty((size, width))
        self._inverse, self._scales = np.zeros((size, size)), np.empty(size)
        self.chosen: list[int] = []
        for position, row in enumerate(inverse_root(submatrix(factors, given, given))):
            self._append(int(given[position]), row[: position + 1])

    def add(self, position: int) -> bool:
        """Add the candidate at this position, unless its gain is only rounding error."""
        cell = position if isinstance(self._candidates, int) else int(self._candidates[position])
        size = len(self.chosen)
        inverse = self._inverse[:size, :size]
        row, column = divmod(position, self._right.shape[1])
        solved = inverse @ (self._left[:size, row] * self._right[:size, column])
        weights, own = -(solved @ inverse), self.diagonal[position]
        pivot = own - solved @ solved
        if pivot <= NOISE * (np.abs(weights) @ self._scales[:size] + np.sqrt(own)) ** 2:
            # Gains this small next to their diagonal are noise in other candidates too.
            self.values[self.values <= 2 * self.values[position] / own * self.diagonal] = 0
            return False
        self._append(cell, np.append(weights, 1) / np.sqrt(pivot))
        return True

    def _append(self, cell: int, inverse_row: Floats) -> None:
        size, cells = len(self.chosen) + 1, np.array([cell])
        self.chosen.append(cell)
        self._inverse[size - 1, :size] = inverse_row
        self._scales[size - 1] = np.sqrt(diagonal_at(self._factors, cells)[0])
        self._left[size - 1], self._right[size - 1] = self._sides(cells)
        column = (self._left[:size].T * inverse_row) @ self._right[:size]
        column *= column
        self.values -= column.ravel()[: len(self.values)]
        self.values[cell if isinstance(self._candidates, int) else self._candidates == cell] = 0


def diagonal_at(factors: Factors, cells: Integers) -> Floats:
    """L[i, i] for each of the cells."""
    places = coordinates(cells, shape_of(factors)).T
    return np.prod([f.diagonal()[at] for f, at in zip(factors, places, strict=True)], axis=0)


def complete(factors: Factors, n_items: int, basket: Integers, top: int) -> tuple[Integers, Floats]:
    """The `top` likeliest cells to complete the basket, and their probabilities."""
    gains = Gains(factors, n_items, basket, len(basket) + 1)
    values = gains.values
    values[values <= 4 * NOISE * gains.diagonal] = 0
    total, best = values.sum(), int(values.argmax())
    ranked = np.flatnonzero(values)
    if 0 < top < len(ranked):
        ranked = np.flatnonzero(values >= np.partition(values, -top)[-top])
    ranked = ranked[np.argsort(-values[ranked], kind="stable")[:top]]
    scores = values[ranked]
    if total == 0 or not gains.add(best):
        cause = "holds every item" if len(basket) == n_items else "uses up the kernel's rank"
        raise InputError(f"No item can complete this basket: it {cause}. Pass a smaller basket.")
    return ranked, scores / total


def select(
    factors: Factors, candidates: Integers | int, quality: Floats | None, given: Integers, k: int
) -> list[int]:
    """The given cells, then greedy picks for det(diag(q) L diag(q)) until there are k."""
    if k < len(given):
        raise InputError(f"k={k} is less than the {len(given)} given items, which it counts too.")
    count = candidates if isinstance(candidates, int) else len(np.union1d(candidates, given))
    if k > count:
        raise InputError(
            f"k={k:,} is more than the {count:,} distinct items to choose from, which bound the "
            "rank. Ask for fewer."
        )
    check_size(k)
    gains = Gains(factors, candidates, given, k)
    while len(gains.chosen) < k:
        scores = gains.values if quality is None else quality * np.sqrt(gains.values.clip(min=0))
        best = int(scores.argmax())
        if scores[best] <= 0:
            raise InputError(
                f"k={k} is more than the rank allows: after {len(gains.chosen)} items, every "
                "other candidate duplicates a combination of them or has quality 0. "
                f"Ask for k={len(gains.chosen)} or fewer."
            )
        gains.add(best)
    return gains.chosen
