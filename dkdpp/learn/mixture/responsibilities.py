"""The compiled pass: each subset's posterior over the components, summed by item.

Component c gives a subset Y the score bias_c + Σ_{i ∈ Y} log w_ci. Within each mixture, the softmax
of the scores gives the responsibilities R_c.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dkdpp.kernels.rows import RowBatch, RowSums
from dkdpp.numeric.arrays import Floats, Integers
from dkdpp.numeric.jit import frozen, inline, jit
from dkdpp.numeric.lanes import WIDTH, allocate, exp, load, log, maximum, splat, store

MAX_MIXTURES = WIDTH
"""The pass keeps one mixture's total in each lane of a vector."""


@dataclass(frozen=True)
class ScoreTable:
    """What a pass needs of the components, with the columns padded to whole vectors."""

    log_w: Floats  # (items, columns)
    bias: Floats  # (columns,), −inf for the padding.
    mixtures: int

    @classmethod
    def of(cls, log_w: Floats, bias: Floats, mixtures: int = 1) -> Self:
        """Where there are several mixtures, each must have a multiple of 8 components."""
        assert mixtures == 1 or (mixtures <= MAX_MIXTURES and len(bias) % (WIDTH * mixtures) == 0)
        if extra := -len(bias) % WIDTH:
            log_w = np.hstack([log_w, np.zeros((len(log_w), extra))])
            bias = np.concatenate([bias, np.full(extra, -np.inf)])
        return cls(log_w, bias, mixtures)


@dataclass(frozen=True)
class Responsibilities:
    """The sums of a pass over some subsets. They add with `+`.

    Attributes
    ----------
    log_score
        Σ log Σ_c exp(score_c): what the model as a whole gives the subsets.
    mixtures_log_score
        The mean of what each mixture would give them alone, which is what a fit climbs.
    sums
        Σ R_c as the totals, and Σ R_c · [i ∈ Y] in the row of item i.
    """

    log_score: float
    mixtures_log_score: float
    sums: RowSums

    def __add__(self, other: "Responsibilities") -> "Responsibilities":
        return Responsibilities(
            self.log_score + other.log_score,
            self.mixtures_log_score + other.mixtures_log_score,
            self.sums + other.sums,
        )

    def dense(self, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
        """Σ R_c of shape (C,), and Σ R_c · [i ∈ Y] of shape (items, C), without the padding."""
        values, (n_items, columns) = self.sums.values, shape
        if len(values) < n_items:
            values = self.sums.dense(n_items)
        return self.sums.totals[:columns], np.ascontiguousarray(values[:, :columns])


def responsibilities(batch: RowBatch, table: ScoreTable, by_item: bool = True) -> Responsibilities:
    """One pass over a batch. Without `by_item`, the sums have no rows."""
    rows, columns = batch.rows if by_item else batch.rows[:0], len(table.bias)
    totals, values = np.zeros(columns), _aligned_zeros(len(rows) * columns)
    inputs = frozen(table.log_w.ravel(), table.bias, batch.rows, batch.offsets, batch.members)
    log_scores = _visit(*inputs, *frozen(batch.weights), table.mixtures, totals, values)
    return Responsibilities(*log_scores, RowSums(totals, rows, values.reshape(-1, columns)))


def _aligned_zeros(count: int) -> Floats:
    """Zeros of which no vector straddles a cache line."""
    room = np.zeros(count + WIDTH)
    return room[-room.ctypes.data % 64 // 8 :][:count]


@jit
def _visit(
    log_w: Floats,
    bias: Floats,
    rows: Integers,
    offsets: Integers,
    members: NDArray[np.int32],
    weights: Floats,
    mixtures: int,
    totals: Floats,
    values: Floats,
) -> tuple[float, float]:
    """Add to `totals` and `values`, and give the two log-scores. The tables are flat, by rows."""
    vectors = len(bias) // WIDTH
    each = vectors // mixtures
    scores, peaks, masses, scratch = allocate(vectors), allocate(1), allocate(1), allocate(1)
    store(peaks, 0, splat(-math.inf))
    store(masses, 0, splat(1.0))
    whole, apart = 0.0, splat(0.0)

    for subset in range(len(weights)):
        first, last, weight = offsets[subset], offsets[subset + 1], weights[subset]
        for v in range(vectors):
            store(scores, v, load(bias, v))
        for a in range(first, last - 3, 4):  # Four rows at a time, so that their reads overlap.
            i, j = rows[members[a]] * vectors, rows[members[a + 1]] * vectors
            k, n = rows[members[a + 2]] * vectors, rows[members[a + 3]] * vectors
            for v in range(vectors):
                one, two = (
                    load(log_w, i + v) + load(log_w, j + v),
                    load(log_w, k + v) + load(log_w, n + v),
                )
                store(scores, v, load(scores, v) + (one + two))
        for a in range(last - (last - first) % 4, last):
            i = rows[members[a]] * vectors
            for v in range(vectors):
                store(scores, v, load(scores, v) + load(log_w, i + v))

        for m in range(mixtures):
            peaks[m], masses[m] = _softmax(scores, m * each, (m + 1) * each, weight, scratch)
        logs = load(peaks, 0) + log(load(masses, 0))
        apart = apart + logs * splat(weight)
        store(scratch, 0, logs)
        if mixtures == 1:
            whole += weight * scratch[0]
        else:
            peak = _largest(scratch)
            store(scratch, 0, exp(logs - splat(peak)))
            whole += weight * (peak + math.log(_total(scratch)))

        for v in range(vectors):
            store(totals, v, load(totals, v) + load(scores, v))
        for a in range(first, last if len(values) else first):
            row = members[a] * vectors
            for v in range(vectors):
                store(values, row + v, load(values, row + v) + load(scores, v))

    store(scratch, 0, apart)
    mean = 0.0  # Alone, a mixture's weights would add up to 1, not to 1 / mixtures.
    for m in range(mixtures):
        mean += scratch[m] / mixtures
    for subset in range(len(weights)):
        mean += weights[subset] * math.log(mixtures)
    return whole, mean


@inline
def _softmax(
    scores: Floats, start: int, stop: int, weight: float, scratch: Floats
) -> tuple[float, float]:
    """Replace these vectors by `weight` times their softmax. Give max and Σ exp(score − max)."""
    largest = load(scores, start)
    for v in range(start + 1, stop):
        largest = maximum(largest, load(scores, v))
    store(scratch, 0, largest)
    peak, total = _largest(scratch), splat(0.0)
    for v in range(start, stop):
        term = exp(load(scores, v) - splat(peak))
        store(scores, v, term)
        total = total + term
    store(scratch, 0, total)
    mass = _total(scratch)
    for v in range(start, stop):
        store(scores, v, load(scores, v) * splat(weight / mass))
    return peak, mass


@inline
def _largest(x: Floats) -> float:
    left, right = max(max(x[0], x[1]), max(x[2], x[3])), max(max(x[4], x[5]), max(x[6], x[7]))
    return float(max(left, right))


@inline
def _total(x: Floats) -> float:
    return float(((x[0] + x[1]) + (x[2] + x[3])) + ((x[4] + x[5]) + (x[6] + x[7])))
