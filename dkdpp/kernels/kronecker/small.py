"""The pass over small subsets: gather C_Y, invert it, and scatter its terms to the sums.

Four subsets go at a time, which is half a group of a `Stack`, one in each lane of a vector. Those
shorter than the longest of the four are padded with the identity. Gathering and scattering take
two rows at a time, which share the loads of their columns' coordinates. Those loops are written
with `while`, because a `range` with a step costs Numba several more instructions a round.

All triangles are packed by rows in one array, `work`. C_Y comes first. The part of it that the
factor in turn j contributes follows at (j + 1) · `_ROOM`.
"""

from typing import TypeAlias

import numpy as np

from dkdpp.kernels.batch import LARGEST_IN_LANES, Coordinates
from dkdpp.kernels.kronecker.entries import gather, row_of, scatter_add
from dkdpp.numeric.arrays import Floats, Integers
from dkdpp.numeric.jit import inline, jit
from dkdpp.numeric.lanes import (
    HALF,
    WIDTH,
    Address,
    Lanes,
    address,
    aligned,
    allocate,
    keep_rolled,
    splat_four,
    store,
)
from dkdpp.numeric.lanes import load_four as load
from dkdpp.numeric.ldl import row_start
from dkdpp.numeric.sweep import BLOCK, invert, log_of

_ROOM = (LARGEST_IN_LANES + BLOCK) ** 2 // 256 * 128 + 170
"""Vectors for one triangle. A constant lets one register address them all, and the odd end keeps
their like entries out of the same cache set."""

_Matrix: TypeAlias = tuple[Floats, int, int]
"""A square matrix in a flat array: the array, where the matrix starts, and its side."""

_Items: TypeAlias = tuple[Address, int]
"""Four subsets' items on one axis: `places` from their first item on, and their number."""


@jit
def visit(
    table: Floats,
    shape: tuple[int, ...],
    places: Coordinates,
    sizes: Integers,
    weights: Floats,
    log_dets: Floats,
    sums: Floats,
    sum_starts: tuple[int, ...],
    inverses: Floats,
) -> None:
    """Visit a stack. See `statistics` for the arguments."""
    m, panel = len(shape), allocate(2 * sizes[-1])
    work = aligned(np.empty((m + 1) * _ROOM * HALF + WIDTH))
    for index in range(row_start(sizes[-1] + BLOCK)):
        keep_rolled()
        store(work, index, splat_four(0.0))
    scales, exponents = np.empty(len(sizes)), np.empty(len(sizes))
    for slot in range(len(sizes)):
        scales[slot] = np.sqrt(weights[slot])
    # A wanted factor takes the last turn, for only the other wanted ones need its part kept.
    starts = np.zeros(m + 1, np.int64)
    last = wanted = top = size = written = 0
    for k in range(m):
        starts[k + 1] = starts[k] + shape[k] * shape[k]
        if sum_starts[k] >= 0:
            last, wanted = k, wanted + 1

    for four in range(len(sizes) // HALF):
        head, half = four * HALF, four & 1
        top += 0 if half else size
        size, first = sizes[head + HALF - 1], 2 * m * top + half
        for turn in range(m - 1):
            k = (last + 1 + turn) % m
            factor, items = (table, starts[k], shape[k]), (address(places, first + 2 * k), size)
            _gather(factor, items, m, turn, work, True)
        factor = table, starts[last], shape[last]
        items = address(places, first + 2 * last), size
        if wanted > 1:  # Written twice, so that each is compiled without the test in its loop.
            _gather(factor, items, m, m - 1, work, True)
        else:
            _gather(factor, items, m, m - 1, work, False)
        for lane in range(HALF if sizes[head] < size else 0):
            for a in range(sizes[head + lane], size):
                for b in range(a):
                    keep_rolled()
                    work[(row_start(a) + b) * HALF + lane] = 0.0

        mantissa, exponent = invert(work, size, load(sizes, four), load(scales, four), panel)
        store(log_dets, four, mantissa)
        store(exponents, four, exponent)

        for lane in range(HALF if len(inverses) else 0):
            for pair in range(row_start(sizes[head + lane])):
                keep_rolled()
                inverses[written] = work[pair * HALF + lane]
                written += 1
        for turn in range(m):
            k = (last + 1 + turn) % m
            if sum_starts[k] >= 0:
                items = address(places, first + 2 * k), size
                _scatter((sums, sum_starts[k], shape[k]), items, m, turn, work)

    for four in range(len(sizes) // HALF):  # Left to the end, the logarithms hold nothing up.
        store(log_dets, four, log_of(load(log_dets, four), load(exponents, four)))


@inline
def _gather(factor: _Matrix, items: _Items, m: int, turn: int, work: Floats, keep: bool) -> None:
    """Read one factor's part, below the diagonal. The last turn gives C_Y its unit diagonal."""
    own, size = items
    a = size & 1
    store(work, 0, splat_four(1.0))
    while a < size:
        rows, upper, lower = _two_rows(factor, own, m, a, work)
        _put(lower, a, gather(rows[1:], own, 2 * m * a)[0], m, turn, keep)
        if turn == m - 1:
            store(upper, a, splat_four(1.0))
            store(lower, a + 1, splat_four(1.0))
        for b in range(a):
            keep_rolled()
            x, y = gather(rows, own, 2 * m * b)
            _put(upper, b, x, m, turn, keep)
            _put(lower, b, y, m, turn, keep)
        a += 2


@inline
def _put(row: Address, b: int, entry: Lanes, m: int, turn: int, keep: bool) -> None:
    """`keep` an entry of this turn's part. In the last turn, multiply all the parts to C_Y."""
    if keep:
        store(row, (turn + 1) * _ROOM + b, entry)
    if turn == m - 1:
        for other in range(1, m):
            entry = entry * load(row, other * _ROOM + b)
        store(row, b, entry)


@inline
def _scatter(target: _Matrix, items: _Items, m: int, turn: int, work: Floats) -> None:
    """Add the terms below the diagonal to one factor's sums."""
    own, size = items
    a = size - 2  # From the bottom, which the inversion has just left in the cache.
    while a >= 0:
        rows, upper, lower = _two_rows(target, own, m, a, work)
        scatter_add(rows[1:], own, 2 * m * a, (_term(lower, a, m, turn),))
        for b in range(a):
            keep_rolled()
            scatter_add(rows, own, 2 * m * b, (_term(upper, b, m, turn), _term(lower, b, m, turn)))
        a -= 2


@inline
def _term(row: Address, b: int, m: int, turn: int) -> Lanes:
    """An entry of the first triangle, times the parts of all factors but this turn's."""
    term = load(row, b)
    for later in range(1, m):
        term = term * load(row, ((turn + later) % m + 1) * _ROOM + b)
    return term


@inline
def _two_rows(
    matrix: _Matrix, own: Address, m: int, a: int, work: Floats
) -> tuple[tuple[Address, Address], Address, Address]:
    """The rows of items a and a + 1: in the matrix, and then each one's in the triangle."""
    (table, start, side), row = matrix, row_start(a)
    first = row_of(table, start, side, own, 2 * m * a)
    second = row_of(table, start, side, own, 2 * m * (a + 1))
    return (first, second), address(work, row), address(work, row + a + 1)
