"""Array types, and a few functions of arrays that every kernel uses."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]

EPSILON = float(np.finfo(np.float64).eps)


def symmetric(matrix: NDArray[np.floating]) -> Floats:
    """The symmetric part of a matrix."""
    result: Floats = np.add(matrix, matrix.T)
    result *= 0.5
    return result


def chance(odds: Floats) -> Floats:
    """The probability of an event with these odds."""
    return odds / (1 + odds)


def absence(odds: Floats) -> Floats:
    """1 − chance(odds), without cancellation."""
    return 1 / (1 + odds)
