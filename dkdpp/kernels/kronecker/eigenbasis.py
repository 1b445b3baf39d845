"""Work with L = V diag(λ) Vᵀ through the factors' eigenvectors, never forming V.

A *cell* numbers a row of V and an *index* numbers a column, both row-major on the grid.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dkdpp.kernels.kronecker.grid import Factors, submatrix
from dkdpp.kernels.kronecker.rank import spectrum_of
from dkdpp.kernels.kronecker.table import ProductTable
from dkdpp.numeric.arrays import Floats, Integers


class Rows(NamedTuple):
    """Some rows of V. Row a is the Kronecker product of `left[group[a]]` and `right[a]`."""

    left: Floats
    group: Integers
    right: Floats


class Eigenbasis:
    """The eigenpairs of the kernel on the whole grid, spare cells included."""

    def __init__(self, factors: Factors, n_items: int) -> None:
        self.spectrum = spectrum = spectrum_of(factors, n_items)
        self.values, self.vectors = spectrum.values, spectrum.vectors
        self.table = ProductTable(self.values)
        self.n_items = self.table.size - spectrum.spare
        self.spare = np.arange(self.n_items, self.table.size)

    @property
    def rank(self) -> int:
        return self.table.positives

    def entries(self, cells: Integers, indices: Integers) -> Floats:
        """V[cells, indices]."""
        return submatrix(self.vectors, cells, indices)

    def rows(self, cells: Integers) -> Rows:
        """V[cells, :], in factored form."""
        return self._factored(self.vectors, cells)

    def columns(self, indices: Integers) -> Rows:
        """V[:, indices]ᵀ, in factored form."""
        return self._factored([vectors.T for vectors in self.vectors], indices)

    def gram(
        self, first: Rows, second: Rows, weight: Callable[[Floats], Floats], tilt: float
    ) -> Floats:
        """V[first] diag(weight(tilt · λ)) V[second]ᵀ.

        The pass over λ costs N for each pair of groups, so the spare cells, which share one row
        of the grid, cost little more than a single cell.
        """
        result = np.zeros((len(first.group), len(second.group)))
        if not result.size:
            return result
        for rows, odds in self.table.slabs(tilt, 2**20):
            weights = weight(odds)
            others = second.left[:, rows[0] : rows[-1] + 1]
            for group, own in enumerate(first.left[:, rows[0] : rows[-1] + 1]):
                # A symmetric result needs only the groups from this one on.
                start = group if first is second else 0
                down = np.flatnonzero(first.group == group)
                across = np.flatnonzero(second.group >= start)
                summed = (others[start:] * own) @ weights
                scaled = summed[second.group[across] - start] * second.right[across]
                result[np.ix_(down, across)] += first.right[down] @ scaled.T
        if first is second:
            result = np.where(first.group[:, None] <= first.group, result, result.T)
        return result

    def _factored(self, matrices: Sequence[Floats], numbers: Integers) -> Rows:
        split, height, width = self.table.split, len(self.table.left), len(self.table.right)
        distinct, group = np.unique(numbers // width, return_inverse=True)
        left = submatrix(matrices[:split], distinct, np.arange(height))
        return Rows(left, group, submatrix(matrices[split:], numbers % width, np.arange(width)))


def combine(rows: Rows, weights: Floats, part: Integers | slice = slice(None)) -> Floats:
    """The weighted sum of the rows, as a table; `part` picks some rows of that table."""
    grouping = np.zeros((len(rows.left), len(weights)))
    grouping[rows.group, np.arange(len(weights))] = weights
    return rows.left[:, part].T @ (grouping @ rows.right)


def squared_norms(rows: Rows, mixing: Floats, part: Integers) -> Floats:
    """The squared norm of each column of `mixing @ rows`, as the rows `part` of a table."""
    result = np.zeros((len(part), rows.right.shape[1]))
    left = rows.left[:, part][rows.group].T
    for weights in mixing:
        mixed = (left * weights) @ rows.right
        mixed *= mixed
        result += mixed
    return result


def multiply(matrices: Sequence[Floats], array: Floats) -> Floats:
    """(⊗ matrices) x for each vector x along the last axis of `array`."""
    result, after = array, array.shape[-1]
    for matrix in matrices:
        after //= len(matrix)
        if after == 1:
            result = result.reshape(-1, len(matrix)) @ matrix.T
        else:
            result = matrix @ result.reshape(-1, len(matrix), after)
    return result.reshape(array.shape)
