"""The pass over small subsets: eight at a time, one in each lane of a vector.

Subsets come sorted by size, and a lane with a shorter subset is padded with the identity. Each
lower triangle is packed by rows, so that entry (a, b) is vector a (a + 1) / 2 + b. Every inner
loop is a dot product of contiguous rows.
"""

from typing import Any

import numpy as np

from dkdpp.kron.grid import Floats, Integers
from dkdpp.kron.jit import inline, jit
from dkdpp.kron.lanes import (
    WIDTH,
    allocate,
    dots,
    gather,
    load,
    scatter_add,
    splat,
    sqrt,
    store,
)

EPSILON = float(np.finfo(np.float64).eps)


@inline
def _row(a: int) -> int:
    return (a * (a + 1)) >> 1


@inline
def _row_starts(places: Integers, index: int, start: int, size: int) -> Any:
    """Where each lane's row begins in a flat matrix. A tuple stays in registers."""
    at = np.uint64(index * WIDTH)
    lane = places[at : at + np.uint64(WIDTH)]
    return (
        start + size * lane[0], start + size * lane[1], start + size * lane[2],
        start + size * lane[3], start + size * lane[4], start + size * lane[5],
        start + size * lane[6], start + size * lane[7],
    )  # fmt: skip


@inline
def _cholesky(
    matrix: Floats, size: int, lengths: Integers, scratch: Floats, log_dets: Floats
) -> None:
    """Factorise in place, leaving reciprocals on the diagonal. A singular lane gets −inf."""
    for lane in range(WIDTH):
        log_dets[lane] = 0.0
        scratch[2 * WIDTH + lane] = 1.0
    for b in range(size):
        row = _row(b)
        entry = load(matrix, row + b)
        pivot = entry - dots(matrix, row, matrix, (row,), b)[0]
        store(scratch, 0, pivot)
        store(scratch, 1, entry * splat(EPSILON))
        for lane in range(WIDTH):
            if not scratch[lane] > scratch[WIDTH + lane] * lengths[lane]:
                log_dets[lane] = -np.inf
            # Logarithms are dear: take one only when the running product nears its range's end.
            running = scratch[2 * WIDTH + lane] * scratch[lane]
            if not 1e-100 < running < 1e100:
                if log_dets[lane] > -np.inf:
                    log_dets[lane] += np.log(scratch[2 * WIDTH + lane]) + np.log(scratch[lane])
                running = 1.0
            scratch[2 * WIDTH + lane] = running
        scale = splat(1.0) / sqrt(pivot)
        store(matrix, row + b, scale)
        for a in range(b + 1, size, 2):
            first, second = _row(a), _row(min(a + 1, size - 1))
            one, two = dots(matrix, row, matrix, (first, second), b)
            one = (load(matrix, first + b) - one) * scale
            two = (load(matrix, second + b) - two) * scale
            store(matrix, first + b, one)
            store(matrix, second + b, two)
    for lane in range(WIDTH):
        log_dets[lane] += np.log(scratch[2 * WIDTH + lane])


@inline
def _invert(matrix: Floats, size: int, upper: Floats, weights: Any) -> None:
    """Replace the Cholesky factor C by weights · (C Cᵀ)⁻¹, with its diagonal halved."""
    stride = size | 1  # An odd stride spreads a column over the cache's sets.
    for a in range(size):  # Row b of `upper` is column b of C⁻¹.
        row = _row(a)
        scale = splat(0.0) - load(matrix, row + a)
        for b in range(0, a, 2):
            at = b * stride + b
            one, two = dots(matrix, row + b, upper, (at, at + stride), a - b)
            store(upper, b * stride + a, one * scale)
            store(upper, (b + 1) * stride + a, two * scale)
        store(upper, a * stride + a, load(matrix, row + a))
        store(upper, (a + 1) * stride + a, splat(0.0))
    for a in range(size):
        row = _row(a)
        for b in range(0, a + 1, 2):
            at = b * stride + a
            one, two = dots(upper, a * stride + a, upper, (at, at + stride), size - a)
            store(matrix, row + b, one * weights)
            store(matrix, row + b + 1, two * weights)  # If past the row, the next row rewrites it.
        store(matrix, row + a, load(matrix, row + a) * splat(0.5))


@jit
def visit(
    table: Floats,
    shape: Integers,
    offsets: Integers,
    coordinates: Any,
    order: Integers,
    weights: Floats,
    log_dets: Floats,
    sums: Floats,
    sum_starts: Integers,
    inverses: Floats,
) -> None:
    """Visit the subsets in `order`, which ascend in size. See `statistics` for the arguments."""
    n_factors = len(shape)
    largest = offsets[order[-1] + 1] - offsets[order[-1]]
    pairs = _row(largest) + 1
    entries, matrix = allocate(n_factors * pairs), allocate(pairs)
    upper, scratch = allocate((largest + 1) ** 2 + largest), allocate(4)
    places = np.zeros(n_factors * largest * WIDTH, np.int64)
    lengths, lane_log_dets = np.zeros(WIDTH, np.int64), np.zeros(WIDTH)
    written = 0

    for head in range(0, len(order), WIDTH):
        used = min(WIDTH, len(order) - head)
        size = 0
        for lane in range(WIDTH):
            lengths[lane], scratch[3 * WIDTH + lane] = 0, 0.0
            if lane < used:
                first = offsets[order[head + lane]]
                size = lengths[lane] = offsets[order[head + lane] + 1] - first
                scratch[3 * WIDTH + lane] = weights[head + lane]
                for k in range(n_factors):
                    for a in range(size):
                        at = np.uint64((k * largest + a) * WIDTH + lane)
                        places[at] = coordinates[np.uint64(first + a), np.uint64(k)]

        start = 0
        for k in range(n_factors):
            for a in range(size):
                rows, row = _row_starts(places, k * largest + a, start, shape[k]), _row(a)
                for b in range(a + 1):
                    entry = gather(table, rows, places, k * largest + b)
                    store(entries, k * pairs + row + b, entry)
                    store(matrix, row + b, entry * load(matrix, row + b) if k else entry)
            start += shape[k] ** 2
        for lane in range(WIDTH):
            for a in range(lengths[lane], size):
                for b in range(a + 1):
                    matrix[(_row(a) + b) * WIDTH + lane] = a == b

        _cholesky(matrix, size, lengths, scratch, lane_log_dets)
        for lane in range(used):
            log_dets[head + lane] = lane_log_dets[lane]
        if len(sums) == 0 and len(inverses) == 0:
            continue
        _invert(matrix, size, upper, load(scratch, 3))
        for lane in range(WIDTH):
            for a in range(lengths[lane], size):
                matrix[(_row(a) + a) * WIDTH + lane] = 0.0
            for pair in range(_row(lengths[lane]) if len(inverses) else 0):
                inverses[written] = matrix[pair * WIDTH + lane]
                written += 1

        for k in range(n_factors):
            if sum_starts[k] < 0:
                continue
            for a in range(size):
                rows, row = _row_starts(places, k * largest + a, sum_starts[k], shape[k]), _row(a)
                for b in range(a + 1):
                    term = load(matrix, row + b)
                    for other in range(n_factors):
                        if other != k:
                            term = term * load(entries, other * pairs + row + b)
                    scatter_add(sums, rows, places, k * largest + b, term)
