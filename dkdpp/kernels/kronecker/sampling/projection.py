"""The compiled core of exact sampling: choose eigenvectors, then draw from their projection DPP.

A projection DPP on k orthonormal columns takes rows one at a time, each in proportion to its
squared part outside the span of the rows taken. Here rows are proposed by their squared norm and
accepted with the ratio of the two (Barthelmé, Tremblay and Amblard, 2023), so a draw looks at about
k log k rows. Keeping a basis of what is left, rather than of what is taken, makes that O(k³).
"""

import math
from typing import NamedTuple

import numpy as np

from dkdpp.kernels.kronecker.eigenbasis import Eigenbasis
from dkdpp.kernels.kronecker.table import Coins
from dkdpp.kernels.sizes import Sizes, keeps
from dkdpp.numeric.arrays import Floats, Integers
from dkdpp.numeric.envelope import Envelope, height, propose
from dkdpp.numeric.jit import inline, jit
from dkdpp.numeric.search import among, holds, search
from dkdpp.numeric.span import deflate, dot, outside
from dkdpp.numeric.stream import Stream, uniform

# A search gives up after this many times the proposals that it needs on average.
_OVERTIME = 200
_SIZE_TRIALS = 20_000


class Packed(NamedTuple):
    """The factors' eigenvectors end to end, with the running sums of their squares."""

    vectors: Floats
    totals: Floats
    offsets: Integers
    shape: Integers

    @classmethod
    def of(cls, basis: Eigenbasis) -> "Packed":
        shape = np.array([len(vectors) for vectors in basis.vectors])
        flat = np.concatenate([vectors.T.ravel() for vectors in basis.vectors])
        totals = np.concatenate([np.cumsum(v.T**2, axis=1).ravel() for v in basis.vectors])
        return cls(flat, totals, np.cumsum(shape**2) - shape**2, shape)


class Given(NamedTuple):
    """Cells that every draw holds, and what it takes to choose eigenvectors that cover them.

    `whitening` is the inverse root of K[cells, cells], and `envelope` bounds each index's share
    chance(λ) · ‖whitening V[cells, index]‖² under the tilted eigenvalues `left ⊗ right`.
    """

    cells: Integers
    whitening: Floats
    envelope: Envelope
    left: Floats
    right: Floats


class Mask(NamedTuple):
    """Rows left out of a projection DPP. Whitened, another row v has a squared norm of at most
    `scale` · ‖v‖² plus the height of `envelope`."""

    cells: Integers
    scale: float
    envelope: Envelope


@jit
def draw_many(
    packed: Packed,
    coins: Coins,
    given: Given | None,
    sizes: Sizes,
    avoided: Integers,
    patience: int,
    stream: Stream,
    cells: Integers,
    ends: Integers,
    room: int,
) -> int:
    """Write draws of at most `room` cells to `cells`, their ends to `ends`, and return how many.

    Stops early after `patience` draws in a row that touch an avoided cell. Code for an argument
    that is None is never compiled, which makes the first plain draw much quicker.
    """
    indices = np.empty(room, np.int64)
    held = avoided[:0] if given is None else given.cells
    done = used = misses = wrong_sizes = 0
    while done < len(ends) and misses < patience and wrong_sizes < _SIZE_TRIALS:
        covered = True if given is None else cover(packed, given, indices, stream)
        size = _toss(coins, indices, len(held), stream) if covered else -1
        if not keeps(sizes, size, stream):
            wrong_sizes += 1
            continue
        wrong_sizes = 0
        remaining = np.empty((size, size))
        for i in range(size):
            for j in range(size):
                remaining[i, j] = i == j
        out = cells[used : used + size]
        if project(packed, indices[:size], remaining, held, None, avoided, stream, out):
            used += size
            ends[done] = used
            done, misses = done + 1, 0
        else:
            misses += 1
    return done


@jit
def cover(packed: Packed, given: Given, out: Integers, stream: Stream) -> bool:
    """Draw one index for each given cell, a set T with weight det(V[given, T])² Π chance(λ)."""
    count, envelope = len(given.cells), given.envelope
    starts = _starts(packed, given.cells, False)
    remaining, row, part = given.whitening.copy(), np.empty(count), np.empty(count)
    live = count
    for _ in range(int(_OVERTIME * count * (1 + envelope.totals[-1] * envelope.length))):
        index = propose(envelope, stream)
        if index < 0 or among(out, count - live, index):
            continue
        _gather(packed, starts, index, True, row)
        odds = given.left[index // envelope.width] * given.right[index % envelope.width]
        weight = odds / (1 + odds) * outside(remaining, live, row, part)
        if uniform(stream) * height(envelope, index) < weight:
            out[count - live] = index
            deflate(remaining, live, part, row)
            live -= 1
            if live == 0:
                return True
    return False


@jit
def project(
    packed: Packed,
    indices: Integers,
    remaining: Floats,
    given: Integers,
    mask: Mask | None,
    avoided: Integers,
    stream: Stream,
    out: Integers,
) -> bool:
    """Draw sorted cells from the projection DPP on the columns V[:, indices] remainingᵀ.

    The draw holds the given cells. It is dropped as soon as it takes an avoided one.
    """
    size = live = len(indices)
    starts = _starts(packed, indices, True)
    row, part = np.empty(size), np.empty(size)
    scale, extra = 1.0, 0.0
    if mask is not None:
        scale, extra = (
            mask.scale,
            mask.envelope.totals[-1] * mask.envelope.length if len(mask.cells) else 0.0,
        )
    plain = scale * size
    for _ in range(int(_OVERTIME * (plain + extra + 1) * (1 + math.log(size + 1)))):
        if live == 0:
            return True
        taken = size - live
        if taken < len(given):
            cell = given[taken]
        elif mask is not None and extra > 0 and uniform(stream) * (plain + extra) < extra:
            cell = propose(mask.envelope, stream)
        else:
            cell = _cell_of(packed, starts, int(uniform(stream) * size), stream)
        if mask is not None and (cell < 0 or holds(mask.cells, cell)):
            continue
        _gather(packed, starts, cell, False, row)
        weight = outside(remaining, live, row, part)
        if taken >= len(given):
            bound = scale * dot(row, row, size)
            if mask is not None and extra:
                bound += height(mask.envelope, cell)
            if not uniform(stream) * bound < weight or among(out, taken, cell):
                continue
        if weight == 0 or holds(avoided, cell):
            return False
        while taken > 0 and out[taken - 1] > cell:
            out[taken] = out[taken - 1]
            taken -= 1
        out[taken] = cell
        deflate(remaining, live, part, row)
        live -= 1
    return False


@jit
def _toss(coins: Coins, out: Integers, forced: int, stream: Stream) -> int:
    """Add each index with chance λ / (1 + λ) to the `forced` first of `out`; return the count.

    That is the chance of a Poisson count of rate log(1 + λ) being positive. So the unlikely
    indices are the arrivals of a Poisson process of rate λ, thinned.
    """
    count = forced
    for i in range(len(coins.likely)):
        if uniform(stream) < coins.likely_chances[i] and not among(out, forced, coins.likely[i]):
            out[count] = coins.likely[i]
            count += 1
    rows, last = len(coins.left), -1
    arrival = -math.log(1 - uniform(stream))
    while arrival < coins.row_totals[rows] and count < len(out):
        row = search(coins.row_totals, 1, rows, arrival)
        within = (arrival - coins.row_totals[row]) / coins.left[row]
        column = search(coins.column_totals, 1, coins.counts[row], within)
        odds = coins.left[row] * coins.right[column]
        index = row * len(coins.right) + coins.order[column]
        level = uniform(stream)
        if (level < 1 - odds / 2 or level * odds < math.log1p(odds)) and index != last:
            last = index
            if not among(out, forced, index):
                out[count] = index
                count += 1
        arrival -= math.log(1 - uniform(stream))
    return count


@jit
def _starts(packed: Packed, numbers: Integers, are_indices: bool) -> Integers:
    """Where each number's column (or row, for cells) starts in each factor's eigenvectors."""
    starts = np.empty((len(packed.shape), len(numbers)), np.int64)
    for i in range(len(numbers)):
        rest = numbers[i]
        for axis in range(len(packed.shape) - 1, -1, -1):
            side = packed.shape[axis]
            starts[axis, i] = packed.offsets[axis] + rest % side * (side if are_indices else 1)
            rest //= side
    return starts


@inline
def _gather(packed: Packed, starts: Integers, number: int, is_index: bool, out: Floats) -> None:
    """The entries of V at one cell (or index) and the indices (or cells) behind `starts`."""
    vectors = packed.vectors
    for i in range(len(out)):
        out[i] = 1.0
    for axis in range(len(packed.shape) - 1, -1, -1):
        side = packed.shape[axis]
        shift = number % side * (side if is_index else 1)
        number //= side
        for i in range(len(out)):
            out[i] *= vectors[np.uint64(starts[axis, i] + shift)]


@inline
def _cell_of(packed: Packed, starts: Integers, column: int, stream: Stream) -> int:
    """A cell drawn in proportion to its squared entry in one eigenvector."""
    cell = 0
    for axis in range(len(packed.shape)):
        side = packed.shape[axis]
        cell = cell * side + search(packed.totals, starts[axis, column], side, uniform(stream))
    return cell
