"""Subsets laid out for the compiled kernels: sorted by size, in groups of eight."""

from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dkdpp.numeric.arrays import Floats, Integers
from dkdpp.numeric.jit import frozen, inline, jit
from dkdpp.numeric.lanes import WIDTH

Coordinates: TypeAlias = NDArray[np.uint16]

LARGEST_IN_LANES = 112
"""Larger subsets go to LAPACK. A vector must be well filled to beat it, and they are often few."""

_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)
_PROBES = 32
"""A subset whose hash meets this many others is left unmerged, so no data make merging slow."""


@dataclass(frozen=True)
class Stack:
    """Subsets in slots, by ascending size. Empty slots at the front fill the first group.

    The groups follow one another in `places`, each with a row for every item of its largest subset.
    If slot s is in the group that starts at row r, its item a is at places[r + a, :, s % 8].
    """

    numbers: Integers  # The subset in each slot, or −1.
    sizes: Integers
    weights: Floats  # How often the subset counts.
    places: Coordinates  # (rows, factors, 8)

    @classmethod
    def of(cls, offsets: Integers, cells: Coordinates, numbers: Integers, weights: Floats) -> Self:
        empty = np.zeros(-len(numbers) % WIDTH, np.int64)
        first = offsets[numbers]
        sizes = np.concatenate([empty, offsets[numbers + 1] - first])
        places = np.zeros((sizes[WIDTH - 1 :: WIDTH].sum(), cells.shape[1], WIDTH), np.uint16)
        _arrange(cells, np.concatenate([empty, first]), sizes, places)
        numbers, weights = np.concatenate([empty - 1, numbers]), np.concatenate([empty, weights])
        return cls(numbers, sizes, weights, places)

    def of_size(self, size: int) -> Coordinates:
        """The coordinates of the subsets of one size, with shape (subsets, size, factors)."""
        heights = self.sizes[WIDTH - 1 :: WIDTH]
        groups, lanes = np.divmod(np.flatnonzero(self.sizes == size)[:, None], WIDTH)
        return self.places[(heights.cumsum() - heights)[groups] + np.arange(size), :, lanes]


@dataclass(frozen=True)
class Batch:
    """A stack of small subsets and one of large subsets, where there are any. None is empty."""

    stacks: tuple[Stack, ...]

    @classmethod
    def of(
        cls,
        offsets: Integers,
        cells: Coordinates,
        chosen: NDArray[np.bool_] | None = None,
        merge: bool = False,
    ) -> Self:
        """The subsets cells[offsets[i]:offsets[i + 1]]: all, or those that `chosen` marks.

        With `merge`, subsets that list the same cells share one slot.
        """
        offsets, cells = frozen(np.asarray(offsets, np.int64), cells)
        weights = np.ones(len(offsets) - 1) if chosen is None else chosen.astype(np.float64)
        if merge:
            _merge(offsets, cells, weights, np.full(2 << len(weights).bit_length(), -1))
        sizes = np.diff(offsets) * (weights > 0)
        keys = sizes.astype(np.min_scalar_type(sizes.max(initial=0)))  # For a radix sort.
        order = np.argsort(keys, kind="stable")
        first, edge = (np.count_nonzero(sizes <= size) for size in (0, LARGEST_IN_LANES))
        parts = order[first:edge], order[edge:]
        return cls(tuple(Stack.of(offsets, cells, p, weights[p]) for p in parts if len(p)))


@jit
def _arrange(cells: Any, first: Integers, sizes: Integers, places: Any) -> None:
    row = 0
    for head in range(0, len(sizes), WIDTH):
        for k in range(cells.shape[1]):
            for lane in range(WIDTH):
                for a in range(sizes[head + lane]):
                    source = np.uint64(first[head + lane] + a)
                    places[np.uint64(row + a), k, lane] = cells[source, k]
        row += sizes[head + WIDTH - 1]


@jit
def _merge(offsets: Integers, cells: Any, weights: Floats, table: Integers) -> None:
    """Move each subset's weight to its first equal. `table` is a hash table, of a power of two."""
    for subset in range(len(weights)):
        if not weights[subset]:
            continue
        key = _SCRAMBLE
        for a in range(offsets[subset], offsets[subset + 1]):
            for k in range(cells.shape[1]):
                key = (key + cells[np.uint64(a), k]) * _SCRAMBLE
        for probe in range(_PROBES):
            slot = (np.int64(key >> np.uint64(32)) + probe) & (len(table) - 1)
            if table[slot] < 0:
                table[slot] = subset
                break
            if _are_equal(offsets, cells, subset, table[slot]):
                weights[table[slot]] += weights[subset]
                weights[subset] = 0.0
                break


@inline
def _are_equal(offsets: Integers, cells: Any, one: int, other: int) -> bool:
    size = offsets[one + 1] - offsets[one]
    equal: bool = size == offsets[other + 1] - offsets[other]
    for a in range(size if equal else 0):
        for k in range(cells.shape[1]):
            equal &= cells[offsets[one] + a, k] == cells[offsets[other] + a, k]
    return equal
