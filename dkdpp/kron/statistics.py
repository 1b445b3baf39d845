"""What one pass computes from subsets: log det L_Y, the A-matrices, or the sparse Θ.

The compiled kernels, `small.visit` and `large.visit`, share their arguments:

table, shape
    The factors, flattened one after another, and their sizes.
offsets, coordinates, order, weights
    The fields of a `Batch`.
log_dets
    Receives log det L_Y for each subset of `order`; −inf if L_Y is singular.
sums, sum_starts
    Half of each wanted A-matrix is added to `sums` from `sum_starts[k]` on (−1: not wanted).
    The whole is that half plus its transpose.
inverses
    Unless empty, receives the packed lower triangle of each weighted (L_Y)⁻¹, diagonal halved.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dkdpp.kron import large, small
from dkdpp.kron.grid import Factors, Floats, Integers, coordinates, shape_of

LARGEST_IN_LANES = 112
"""Above this many items, LAPACK is faster than eight subsets to a vector."""

_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class FlatFactors:
    """The factors in one array, as the kernels read them."""

    table: Floats
    shape: tuple[int, ...]

    @classmethod
    def of(cls, factors: Factors) -> Self:
        flat = [np.asarray(factor, np.float64).ravel() for factor in factors]
        return cls(np.concatenate(flat) if len(flat) > 1 else flat[0], shape_of(factors))


@dataclass(frozen=True)
class Batch:
    """Subsets on a grid. Subset i holds the cells coordinates[offsets[i]:offsets[i + 1]]."""

    offsets: Integers
    coordinates: NDArray[np.uint16]  # (occurrences, factors)
    order: Integers  # The subsets that count, by ascending size; none is empty.
    weights: Floats  # How often each of those counts.

    @classmethod
    def of(
        cls, offsets: Integers, cells: NDArray[np.uint16], chosen: NDArray[np.bool_] | None = None
    ) -> Self:
        """A batch of all the subsets, or of those that `chosen` marks."""
        sizes = np.diff(offsets) if chosen is None else np.diff(offsets) * chosen
        keys = sizes.astype(np.min_scalar_type(sizes.max(initial=0)))  # For a radix sort.
        order = np.argsort(keys, kind="stable")[np.count_nonzero(sizes == 0) :]
        return cls(np.asarray(offsets, np.int64), cells, order, np.ones(len(order)))

    @cached_property
    def sizes(self) -> Integers:
        return self.offsets[self.order + 1] - self.offsets[self.order]

    def merged(self) -> Self:
        """The same batch with subsets that list the same cells counted through one weight."""
        # Sorting by a hash brings equal subsets together; comparing them rules out a collision.
        hashes = np.zeros(len(self.coordinates) + 1, np.uint64)
        for column in self.coordinates.T:
            hashes[1:] += column
            hashes *= _SCRAMBLE
            hashes ^= hashes >> 32
        hashes = hashes.cumsum()
        keys = (hashes[self.offsets[self.order + 1]] - hashes[self.offsets[self.order]]) >> 24
        keys |= self.sizes.astype(np.uint64) << 40
        by_key = np.argsort(keys, kind="stable")
        order, keys = self.order[by_key], keys[by_key]

        repeats = np.flatnonzero(keys[1:] == keys[:-1]) + 1
        sizes = self.sizes[repeats]
        within = np.arange(sizes.sum()) - np.repeat(sizes.cumsum() - sizes, sizes)
        own, previous = (
            self.coordinates.take(np.repeat(self.offsets[order[i]], sizes) + within, axis=0)
            for i in (repeats, repeats - 1)
        )
        is_first = np.ones(len(order), np.bool_)
        is_first[repeats] = False
        is_first[np.repeat(repeats, sizes)[np.nonzero(own != previous)[0]]] = True
        weights = np.add.reduceat(self.weights[by_key], np.flatnonzero(is_first))
        return replace(self, order=order[is_first], weights=weights)


def log_dets(factors: Factors, offsets: Integers, cells: Integers) -> Floats:
    """log det L_Y for each subset cells[offsets[i]:offsets[i + 1]]; −inf where L_Y is singular."""
    flat = FlatFactors.of(factors)
    batch = Batch.of(offsets, coordinates(np.asarray(cells, np.int64), flat.shape))
    result = np.zeros(len(offsets) - 1)
    result[batch.order] = _visit(flat, batch, (), np.empty(0), np.empty(0))
    return result


def partial_sums(batches: Iterable[Batch], factors: FlatFactors, wanted: tuple[int, ...]) -> Floats:
    """Some batches' share of a pass as one array, so that shares add. `read_sums` unpacks it."""
    sums = np.zeros(1 + sum(factors.shape[k] ** 2 for k in wanted))
    for batch in batches:
        sums[0] += (_visit(factors, batch, wanted, sums[1:], np.empty(0)) * batch.weights).sum()
    return sums


def read_sums(
    sums: Floats, shape: tuple[int, ...], wanted: tuple[int, ...], count: float
) -> tuple[float, list[Floats]]:
    """The mean of log det L_Y over `count` subsets, and the wanted A-matrices."""
    matrices, start = [], 1
    for k in wanted:
        half = sums[start : start + shape[k] ** 2].reshape(shape[k], shape[k])
        matrices.append(half + half.T)
        matrices[-1] /= count
        start += half.size
    return float(sums[0]) / count, matrices


def sparse_theta(batch: Batch, factors: FlatFactors) -> tuple[float, sparse.csr_array]:
    """For two factors: Σ log det L_Y, and half of Σ (L_Y)⁻¹ over the batch, rearranged.

    Entry ((i, j), (p, q)) belongs to the cells (i, p) and (j, q). Subsets that share a pair of
    items share its entry, so a batch made of clusters of z items has under z² entries for each.
    """
    sizes = batch.sizes
    inverses = np.zeros((sizes * (sizes + 1) // 2).sum())
    log_det = (_visit(factors, batch, (), np.empty(0), inverses) * batch.weights).sum()
    index, written = np.empty((2, len(inverses)), np.int64), 0
    for size in np.unique(sizes):
        first = batch.offsets[batch.order[sizes == size], None]
        a, b = np.tril_indices(size)
        for k, side in enumerate(factors.shape):
            places = batch.coordinates[first + np.arange(size), k].astype(np.int64)
            pairs = (places[:, a] * side + places[:, b]).ravel()
            index[k, written : written + len(pairs)] = pairs
        written += len(pairs)
    shape = tuple(side**2 for side in factors.shape)
    return float(log_det), sparse.csr_array((inverses, tuple(index)), shape=shape)


def _visit(
    factors: FlatFactors, batch: Batch, wanted: tuple[int, ...], sums: Floats, inverses: Floats
) -> Floats:
    shape, start = np.array(factors.shape, np.int64), 0
    sum_starts = np.full(len(shape), -1, np.int64)
    for k in wanted:
        sum_starts[k], start = start, start + factors.shape[k] ** 2
    sizes = batch.sizes
    split = int(np.searchsorted(sizes, LARGEST_IN_LANES, side="right"))
    packed = int((sizes[:split] * (sizes[:split] + 1) // 2).sum()) if len(inverses) else 0
    result = np.empty(len(sizes))
    for kernel, part, outputs in (
        (small.visit, slice(0, split), inverses[:packed]),
        (large.visit, slice(split, len(sizes)), inverses[packed:]),
    ):
        if part.start < part.stop:
            inputs = _frozen(factors.table, shape, batch.offsets, batch.coordinates)
            subsets = _frozen(batch.order[part], batch.weights[part])
            arguments: list[Any] = [*inputs, *subsets, result[part], sums, sum_starts, outputs]
            kernel(*arguments)
    return result


def _frozen(*arrays: NDArray[Any]) -> list[Any]:
    """Read-only views. Arrays off the network are read-only, and each mix would compile anew."""
    views = [np.ascontiguousarray(array).view() for array in arrays]
    for view in views:
        view.flags.writeable = False
    return views
