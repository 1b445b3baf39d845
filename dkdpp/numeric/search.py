"""Searching arrays inside compiled code."""

import numpy as np

from dkdpp.numeric.jit import inline


@inline
def search(ascending: np.ndarray, start: int, count: int, value: float) -> int:
    """The offset from `start` of the first of `count` entries above `value`; else of the last."""
    base = start
    while count > 1:
        half = count >> 1
        base += half if ascending[np.uint64(base + half - 1)] <= value else 0
        count -= half
    return base - start


@inline
def holds(ascending: np.ndarray, value: int) -> bool:
    """Whether a sorted array holds the value."""
    count = len(ascending)
    return count > 0 and ascending[search(ascending, 0, count, value - 1)] == value


@inline
def among(values: np.ndarray, count: int, value: int) -> bool:
    """Whether the value is one of the first `count`, which may be in any order."""
    found = False
    for i in range(count):
        found |= values[i] == value
    return found
