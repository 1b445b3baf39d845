"""What one pass computes from subsets: log det L_Y, the A-matrices, or the sparse Θ.

The compiled kernels, `small.visit` and `large.visit`, share their arguments:

table, shape
    The factors, flattened one after another, and their sizes. Each length of `shape` is compiled
    for itself, which unrolls the loops over the factors.
places, sizes, weights
    The fields of a `Stack`.
log_dets
    Receives log det L_Y for each slot; −inf if L_Y is singular.
sums, sum_starts
    Half of each wanted A-matrix is added to `sums` from `sum_starts[k]` on (−1: not wanted).
    The whole is that half plus its transpose.
inverses
    Unless empty, receives the packed lower triangle of each weighted (L_Y)⁻¹, diagonal halved.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from dkdpp.kernels.batch import LARGEST_IN_LANES, Batch, Stack
from dkdpp.kernels.kronecker import large, small
from dkdpp.kernels.kronecker.grid import Factors, coordinates, shape_of
from dkdpp.numeric.arrays import Floats, Integers
from dkdpp.numeric.jit import frozen

_NOTHING = np.empty(0)


@dataclass(frozen=True)
class FlatFactors:
    """The factors in one array, as the kernels read them."""

    table: Floats
    shape: tuple[int, ...]

    @classmethod
    def of(cls, factors: Factors) -> Self:
        flat = [np.asarray(factor, np.float64).ravel() for factor in factors]
        return cls(np.concatenate(flat) if len(flat) > 1 else flat[0], shape_of(factors))


def log_dets(factors: Factors, offsets: Integers, cells: Integers) -> Floats:
    """log det L_Y for each subset cells[offsets[i]:offsets[i + 1]]; −inf where L_Y is singular."""
    flat = FlatFactors.of(factors)
    batch = Batch.of(offsets, coordinates(np.asarray(cells, np.int64), flat.shape))
    result = np.zeros(len(offsets))  # The last entry takes the empty slots.
    for stack in batch.stacks:
        result[stack.numbers] = _visit(flat, stack, (), _NOTHING, _NOTHING)
    return result[:-1]


def partial_sums(batches: Iterable[Batch], factors: FlatFactors, wanted: tuple[int, ...]) -> Floats:
    """Some batches' share of a pass as one array, so that shares add. `read_sums` unpacks it."""
    sums = np.zeros(1 + sum(factors.shape[k] ** 2 for k in wanted))
    for batch in batches:
        for stack in batch.stacks:
            sums[0] += _total(stack, _visit(factors, stack, wanted, sums[1:], _NOTHING))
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
    inverses = np.zeros(sum((s.sizes * (s.sizes + 1) // 2).sum() for s in batch.stacks))
    index, written, log_det = np.empty((2, len(inverses)), np.int64), 0, 0.0
    for stack in batch.stacks:
        log_det += _total(stack, _visit(factors, stack, (), _NOTHING, inverses[written:]))
        for size in np.unique(stack.sizes):
            places, (a, b) = stack.of_size(size).astype(np.int64), np.tril_indices(size)
            for k, side in enumerate(factors.shape):
                pairs = (places[:, a, k] * side + places[:, b, k]).ravel()
                index[k, written : written + len(pairs)] = pairs
            written += len(pairs)
    shape = tuple(side**2 for side in factors.shape)
    return log_det, sparse.csr_array((inverses, tuple(index)), shape=shape)


def _total(stack: Stack, values: Floats) -> float:
    return float((values * stack.weights).sum())


def _visit(
    factors: FlatFactors, stack: Stack, wanted: tuple[int, ...], sums: Floats, inverses: Floats
) -> Floats:
    sum_starts, start = [-1] * len(factors.shape), 0
    for k in wanted:
        sum_starts[k], start = start, start + factors.shape[k] ** 2
    kernel = small.visit if stack.sizes[-1] <= LARGEST_IN_LANES else large.visit
    table, places, sizes, weights = frozen(factors.table, stack.places, stack.sizes, stack.weights)
    result = np.zeros(len(sizes))
    kernel(table, factors.shape, places, sizes, weights, result, sums, tuple(sum_starts), inverses)
    return result
