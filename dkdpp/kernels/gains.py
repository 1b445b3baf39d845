"""What each candidate adds to det(L_Y), kept up to date as Y grows."""

import numpy as np

from dkdpp.kernels.base import Candidates, Kernel
from dkdpp.kernels.limits import check_listable
from dkdpp.numeric.arrays import Floats, Integers
from dkdpp.numeric.cholesky import NOISE, inverse_root


class CholeskyGains:
    """The `Gains` det(L_{Y + i}) / det(L_Y) of a kernel.

    Adding an item to Y adds a row to the Cholesky factor of L_Y, and takes the square of that
    row's entries from the gains. The row is a combination of L's rows on Y, which the kernel forms
    from its own structure. So only the inverse of the small factor is kept.
    """

    def __init__(self, kernel: Kernel, candidates: Candidates, given: Integers, size: int) -> None:
        if isinstance(candidates, int):
            check_listable(candidates, "Pass candidates.")
        self._candidates, self._rows = candidates, kernel.rows(candidates, size)
        self.values = self._rows.diagonal.copy()
        self.chosen: list[int] = []
        self._inverse, self._scales = np.zeros((size, size)), np.empty(size)
        among = kernel.submatrix(given)
        for position, row in enumerate(inverse_root(among)):
            self._append(int(given[position]), row[: position + 1], among[position, position])

    def add(self, position: int) -> bool:
        item = position if isinstance(self._candidates, int) else int(self._candidates[position])
        size, diagonal = len(self.chosen), self._rows.diagonal
        inverse = self._inverse[:size, :size]
        solved = inverse @ self._rows.column(position)
        weights, own = -(solved @ inverse), diagonal[position]
        pivot = own - solved @ solved
        if pivot <= NOISE * (np.abs(weights) @ self._scales[:size] + np.sqrt(own)) ** 2:
            # Gains this small next to their diagonal are noise in other candidates too.
            self.values[self.values <= 2 * self.values[position] / own * diagonal] = 0
            return False
        self._append(item, np.append(weights, 1) / np.sqrt(pivot), own)
        return True

    def drop_rounding(self) -> None:
        self.values[self.values <= 4 * NOISE * self._rows.diagonal] = 0

    def _append(self, item: int, inverse_row: Floats, own: float) -> None:
        size = len(self.chosen)
        self.chosen.append(item)
        self._inverse[size, : size + 1], self._scales[size] = inverse_row, np.sqrt(own)
        self._rows.append(item)
        row = self._rows.combine(inverse_row)
        row *= row
        self.values -= row
        self.values[item if isinstance(self._candidates, int) else self._candidates == item] = 0
