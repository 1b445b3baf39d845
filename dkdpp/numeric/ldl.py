"""Factorising and inverting eight small symmetric matrices at once, one in each vector lane.

The lower triangle is packed by rows, so that entry (a, b) is vector a (a + 1) / 2 + b, and every
step works in place.
"""

import math
from typing import Any

import numpy as np

from dkdpp.numeric.arrays import EPSILON, Floats
from dkdpp.numeric.jit import inline
from dkdpp.numeric.lanes import frexp, if_above, load, log, splat, store

_TINY = float(np.finfo(np.float64).tiny)
"""A smaller pivot counts as 0, because its reciprocal could overflow."""


@inline
def row_start(a: int) -> int:
    return (a * (a + 1)) >> 1


@inline
def factorise(matrix: Floats, size: int, reciprocals: Floats, lengths: Any) -> Any:
    """L D Lᵀ: leave L below the diagonal and 1 / D in `reciprocals`, and give log det D.

    A lane that is singular but for rounding fills with NaN, and gives −inf.
    """
    product, exponent = splat(1.0), splat(0.0)
    for b in range(size):
        row = row_start(b)
        entry = pivot = load(matrix, row + b)
        for p in range(b):  # Until now, the row held L D.
            scaled = load(matrix, row + p)
            unit = scaled * load(reciprocals, p)
            store(matrix, row + p, unit)
            pivot = pivot - scaled * unit
        pivot = if_above(pivot, entry * (lengths * splat(EPSILON)) + splat(_TINY), np.nan)
        store(reciprocals, b, splat(1.0) / pivot)
        mantissa, power = frexp(pivot)
        product, exponent = product * mantissa, exponent + power
        for a in range(b + 1, size, 2):  # Two rows share their loads, and hide each other's waits.
            first, second = row_start(a), row_start(a + (a + 1 < size))
            one, two = load(matrix, first + b), load(matrix, second + b)
            for p in range(b):
                unit = load(matrix, row + p)
                one = one - unit * load(matrix, first + p)
                two = two - unit * load(matrix, second + p)
            store(matrix, first + b, one)
            store(matrix, second + b, two)
    return if_above(log(product) + exponent * splat(math.log(2)), splat(-np.inf), -np.inf)


@inline
def invert(
    matrix: Floats, size: int, reciprocals: Floats, weights: Any, x: Floats, y: Floats
) -> None:
    """Replace L by weights · (L D Lᵀ)⁻¹ with its diagonal halved, from the last column back.

    With W the corner that is done and x minus the next column of L, that column becomes y = W x,
    under the diagonal entry weights / D + x · y (Takahashi, Fagan and Chin, 1973).
    """
    for done in range(size):
        b = size - 1 - done
        paired = b + 1 + done % 2
        for a in range(b + 1, paired):  # The odd row out, if W has one.
            store(x, a, splat(0.0) - load(matrix, row_start(a) + b))
            store(y, a, load(matrix, row_start(a) + a) * load(x, a))
        for a in range(paired, size, 2):  # Two rows of W, which are two columns as well.
            first, second = row_start(a), row_start(a + 1)
            u, v = splat(0.0) - load(matrix, first + b), splat(0.0) - load(matrix, second + b)
            one = load(matrix, first + a) * u + load(matrix, second + a) * v
            two = load(matrix, second + a) * u + load(matrix, second + a + 1) * v
            for p in range(b + 1, a):
                upper, lower, known = load(matrix, first + p), load(matrix, second + p), load(x, p)
                one, two = one + upper * known, two + lower * known
                store(y, p, load(y, p) + upper * u + lower * v)
            store(x, a, u)
            store(x, a + 1, v)
            store(y, a, one)
            store(y, a + 1, two)
        corner = load(reciprocals, b) * weights
        for a in range(b + 1, size):
            corner = corner + load(x, a) * load(y, a)
            store(matrix, row_start(a) + b, load(y, a))
        store(matrix, row_start(b) + b, corner)
    for a in range(size):
        store(matrix, row_start(a) + a, load(matrix, row_start(a) + a) * splat(0.5))
