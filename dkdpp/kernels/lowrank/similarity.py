"""The compiled pass for the similarity S = I + U Uᵀ, and the other half of its gradient.

Learning writes L as W^½ S W^½ with a diagonal W. Then log det L_Y = Σ log w_i + log det S_Y, and
only the second term needs a pass. Its gradient in the subset's rows U_Y is 2 S_Y⁻¹ U_Y.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from dkdpp.kernels.rows import RowBatch, RowSums
from dkdpp.numeric.arrays import Floats, Integers, absence, chance
from dkdpp.numeric.jit import frozen, inline, jit
from dkdpp.numeric.lanes import WIDTH, allocate, load, splat, store
from dkdpp.numeric.ldl import factorise, invert, row_start


def similarity_sums(batches: Iterable[RowBatch], u: Floats, gradient: bool = True) -> RowSums:
    """Σ log det S_Y as the one total, and with `gradient`, Σ S_Y⁻¹ U_Y in the items' rows."""
    return reduce(add, (batch_similarity_sums(batch, u, gradient) for batch in batches))


def batch_similarity_sums(batch: RowBatch, u: Floats, gradient: bool = True) -> RowSums:
    """`similarity_sums` for one batch."""
    rows = batch.rows if gradient else batch.rows[:0]
    sums, log_dets = np.zeros((len(rows), u.shape[1])), np.zeros(len(batch.weights) + WIDTH)
    if u.shape[1] and len(batch.rows):
        own = u.take(batch.rows, axis=0)
        _visit(*frozen(own, batch.offsets, batch.members, batch.weights), log_dets, sums)
    return RowSums(np.array([(log_dets[:-WIDTH] * batch.weights).sum()]), rows, sums)


@dataclass(frozen=True)
class Normalizer:
    """log Z = log det(I + W^½ S W^½), with its gradients in log w (N,) and in U (N, r)."""

    value: float
    by_log_w: Floats  # These are the items' marginal probabilities.
    by_u: Floats


def normalizer(w: Floats, u: Floats) -> Normalizer:
    """Z = Π (1 + w_i) · det M, where M = I + Uᵀ diag(p) U and p = w / (1 + w)."""
    p = chance(w)
    weighted = u * p[:, None]
    values, vectors = np.linalg.eigh(u.T @ weighted)
    values = values.clip(min=0)
    by_u = weighted @ ((vectors * (2 * absence(values))) @ vectors.T)
    by_log_w = p + absence(w) * np.einsum("ij,ij->i", by_u, u) / 2
    return Normalizer(float(np.log1p(w).sum() + np.log1p(values).sum()), by_log_w, by_u)


@jit
def _visit(
    u: Floats, offsets: Integers, members: Any, weights: Floats, log_dets: Floats, sums: Floats
) -> None:
    """Visit subsets of ascending size, eight at a time, one in each lane of a vector.

    Let X be U_Y or its transpose, whichever has fewer rows. Then det S_Y = det(I + X Xᵀ), and
    S_Y⁻¹ U_Y is (I + X Xᵀ)⁻¹ X or its transpose. Rows of zeros pad the shorter subsets, and change
    neither.
    """
    count, rank = len(weights), u.shape[1]
    largest = offsets[count] - offsets[count - 1]
    order = min(largest, rank)
    x, solved, matrix = allocate(largest * rank), allocate(largest * rank), allocate(order * order)
    reciprocals, scratch, other, shares = (
        allocate(order),
        allocate(order),
        allocate(order),
        allocate(1),
    )

    for head in range(0, count, WIDTH):
        lanes = min(WIDTH, count - head)
        size = offsets[head + lanes] - offsets[head + lanes - 1]
        height, width = min(size, rank), max(size, rank)
        item_step, column_step = (rank, 1) if size <= rank else (1, size)
        for lane in range(WIDTH):
            first = offsets[min(head + lane, count)]
            own = offsets[min(head + lane + 1, count)] - first
            shares[lane] = weights[head + lane] if lane < lanes else 0.0
            for a in range(size):
                item, start = np.uint64(members[first + a] if a < own else 0), a * item_step
                for j in range(rank):
                    place = np.uint64((start + j * column_step) * WIDTH + lane)
                    x[place] = u[item, j] if a < own else 0.0

        _gram(x, height, width, matrix)
        store(log_dets, head // WIDTH, factorise(matrix, height, reciprocals, splat(1.0)))
        if len(sums) == 0:
            continue
        invert(matrix, height, reciprocals, load(shares, 0), scratch, other)
        _multiply(matrix, x, height, width, scratch, solved)

        for lane in range(lanes):
            first = offsets[head + lane]
            for a in range(offsets[head + lane + 1] - first):
                item, start = np.uint64(members[first + a]), a * item_step
                for j in range(rank):
                    sums[item, j] += solved[np.uint64((start + j * column_step) * WIDTH + lane)]


@inline
def _gram(x: Floats, height: int, width: int, matrix: Floats) -> None:
    """The packed lower triangle of I + X Xᵀ. Entries go two at a time, which hides their waits."""
    for a in range(height):
        for b in range(0, a + 1, 2):
            c = min(b + 1, a)
            one, two = splat(1.0 if b == a else 0.0), splat(1.0 if c == a else 0.0)
            for j in range(width):
                shared = load(x, a * width + j)
                one = one + shared * load(x, b * width + j)
                two = two + shared * load(x, c * width + j)
            store(matrix, row_start(a) + b, one)
            store(matrix, row_start(a) + c, two)


@inline
def _multiply(
    matrix: Floats, x: Floats, height: int, width: int, row: Floats, product: Floats
) -> None:
    """The symmetric matrix that `invert` has left, with its diagonal halved, times X."""
    for a in range(height):
        for b in range(height):
            entry = load(matrix, row_start(max(a, b)) + min(a, b))
            store(row, b, entry + entry if a == b else entry)
        for j in range(0, width, 2):
            k = min(j + 1, width - 1)
            one = two = splat(0.0)
            for b in range(height):
                shared = load(row, b)
                one = one + shared * load(x, b * width + j)
                two = two + shared * load(x, b * width + k)
            store(product, a * width + j, one)
            store(product, a * width + k, two)
