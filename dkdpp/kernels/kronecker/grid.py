"""Cells of the grid, and the kernel's entries between them."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from dkdpp.numeric.arrays import Floats, Integers

Factors: TypeAlias = Sequence[Floats]

MAX_FACTOR_SIZE = 2**16
"""Coordinates are held in 16 bits. A factor of this size would take 34 GB."""


def shape_of(factors: Factors) -> tuple[int, ...]:
    """The size of each factor."""
    return tuple(map(len, factors))


def named_factors(factors: Factors) -> dict[str, Floats]:
    """The factors under the names that stores and the fit loop know them by."""
    return {f"factor_{k}": factor for k, factor in enumerate(factors)}


def factors_in(arrays: Mapping[str, Floats]) -> tuple[Floats, ...]:
    """The factors among some named arrays."""
    count = sum(name.startswith("factor_") for name in arrays)
    return tuple(arrays[f"factor_{k}"] for k in range(count))


def coordinates(cells: Integers, shape: Sequence[int]) -> NDArray[np.uint16]:
    """The coordinates of row-major cells, with shape (len(cells), len(shape))."""
    result = np.empty((len(cells), len(shape)), np.uint16)
    for axis in reversed(range(len(shape))):
        cells, result[:, axis] = np.divmod(cells, shape[axis])
    return result


def submatrix(factors: Factors, rows: Integers, columns: Integers) -> Floats:
    """The entries L[rows, columns] of the Kronecker product, with shape (rows, columns)."""
    shape = shape_of(factors)
    first, second = (coordinates(np.asarray(x, np.int64), shape).T for x in (rows, columns))
    result = np.ones((len(rows), len(columns)))
    for factor, down, across in zip(factors, first, second, strict=True):
        result *= factor[np.ix_(down, across)]
    return result


def products(vectors: Sequence[Floats]) -> Floats:
    """The Kronecker product of vectors; [1] for none."""
    result = np.array(vectors[0] if len(vectors) else [1], np.float64)
    for vector in vectors[1:]:
        result = (result[:, None] * vector).ravel()
    return result


def unfold(table: Floats, axis: int) -> Floats:
    """A table as a matrix with one row for each index of `axis`."""
    if axis:
        table = table.transpose(axis, *range(axis), *range(axis + 1, table.ndim))
    return table.reshape(len(table), -1)


def margins(values: NDArray[np.number], shape: Sequence[int]) -> list[Floats]:
    """For each axis, the sums over its slices of values that fill the grid's first cells."""
    places = coordinates(np.arange(len(values)), shape).T
    sums = [np.bincount(place, values, size) for place, size in zip(places, shape, strict=True)]
    return [np.asarray(row, np.float64) for row in sums]


def diagonal_at(factors: Factors, cells: Integers) -> Floats:
    """L[i, i] for each of the cells."""
    places = coordinates(cells, shape_of(factors)).T
    return np.prod([f.diagonal()[at] for f, at in zip(factors, places, strict=True)], axis=0)
