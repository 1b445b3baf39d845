"""The compiled pass: each subset's posterior over the components, summed by item.

Component c gives a subset Y the score bias_c + Σ_{i ∈ Y} log w_ci. Within each mixture, the softmax
of the scores gives the responsibilities R_c.

The pass reads and adds to rows all over two tables, which soon outgrow the processor's cache. So it
works on a *strip* of eight columns at a time, copied side by side, and keeps the scores of a
*chunk* of subsets until every strip has had its turn.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dkdpp.kernels.rows import RowBatch, RowSums
from dkdpp.numeric.arrays import Floats, Integers
from dkdpp.numeric.jit import frozen, inline, jit
from dkdpp.numeric.lanes import (
    WIDTH,
    Lanes,
    aligned,
    allocate,
    exp,
    keep_rolled,
    load,
    log,
    maximum,
    splat,
    store,
)

MAX_MIXTURES = WIDTH
"""The pass keeps one mixture's total in each lane of a vector."""

_LEAST_CHUNK, _SUBSETS_A_ROW, _MOST_SCORES = 512, 4, 2**22
"""A chunk should have enough subsets to be worth the copying of its strips. Its scores stay within
32 MB, or within the size of the sums."""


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
    n_rows, columns = len(batch.rows), len(table.bias)
    chunk = max(_LEAST_CHUNK, n_rows, min(_SUBSETS_A_ROW * n_rows, _MOST_SCORES // columns))
    rows = batch.rows if by_item else batch.rows[:0]
    totals, values = np.zeros(columns), np.empty((len(rows), columns))
    subsets = batch.rows, batch.offsets, batch.members, batch.weights
    inputs = frozen(table.log_w.ravel(), table.bias, *subsets)
    whole, apart = _visit(*inputs, table.mixtures, chunk, totals, values.ravel())
    # Alone, a mixture's weights would add up to 1, not to 1 / mixtures.
    mean = apart / table.mixtures + math.log(table.mixtures) * float(batch.weights.sum())
    return Responsibilities(whole, mean, RowSums(totals, rows, values))


@jit
def _visit(
    log_w: Floats,
    bias: Floats,
    rows: Integers,
    offsets: Integers,
    members: NDArray[np.int32],
    weights: Floats,
    mixtures: int,
    chunk: int,
    totals: Floats,
    values: Floats,
) -> tuple[float, float]:
    """Add to `totals`, and fill `values` unless it is empty. The tables are flat, by rows.

    Gives the log-score of the whole model, and the sum of its mixtures' own.
    """
    vectors, whole, apart = len(bias) // WIDTH, 0.0, 0.0
    each, summed_rows = vectors // mixtures, len(values) // len(bias)
    # Subset s has its scores for strip v at v · length + s. An odd length spreads those over the
    # cache. It has one vector of peaks and one of masses, with a lane for each mixture.
    length = min(chunk, len(weights)) | 1
    strip, scores = allocate(len(rows)), aligned(np.empty((length * vectors + 1) * WIDTH))
    peaks, masses, scratch = allocate(length), allocate(length), allocate(1)

    for start in range(0, len(weights), chunk):
        ends, own_weights = offsets[start : start + chunk + 1], weights[start : start + chunk]
        for v in range(vectors):
            for row in range(len(rows)):
                keep_rolled()
                store(strip, row, load(log_w, rows[row] * vectors + v))
            _add_up_rows(strip, load(bias, v), ends, members, scores[v * length * WIDTH :])

        for m in range(mixtures):
            for subset in range(len(own_weights)):
                first, lane = m * each * length + subset, subset * WIDTH + m
                peaks[lane], masses[lane] = _exponentiate(scores, first, length, each, scratch)
        log_scores = _log_scores(peaks, masses, own_weights, mixtures, scratch)
        whole, apart = whole + log_scores[0], apart + log_scores[1]

        for v in range(vectors):
            for row in range(summed_rows):
                keep_rolled()
                store(strip, row, load(values, row * vectors + v) if start else splat(0.0))
            terms, own_masses, total = scores[v * length * WIDTH :], masses[v // each :], splat(0.0)
            for subset, weight in enumerate(own_weights):
                share = load(terms, subset) * (weight / own_masses[np.uint64(subset * WIDTH)])
                total = total + share
                for a in range(ends[subset], ends[subset + 1] if summed_rows else 0):
                    keep_rolled()
                    row = members[np.uint64(a)]
                    store(strip, row, load(strip, row) + share)
            store(totals, v, load(totals, v) + total)
            for row in range(summed_rows):
                keep_rolled()
                store(values, row * vectors + v, load(strip, row))
    return whole, apart


@inline
def _add_up_rows(
    strip: Floats, bias: Lanes, offsets: Integers, members: NDArray[np.int32], scores: Floats
) -> None:
    """Give each subset the bias plus its items' rows of the strip."""
    for subset in range(len(offsets) - 1):
        score = bias
        for a in range(offsets[subset], offsets[subset + 1]):
            keep_rolled()
            score = score + load(strip, members[np.uint64(a)])
        store(scores, subset, score)


@inline
def _exponentiate(
    scores: Floats, first: int, step: int, count: int, scratch: Floats
) -> tuple[float, float]:
    """Replace one subset's scores in a mixture by exp(score − max). Give max, and their sum."""
    largest = load(scores, first)
    for v in range(1, count):
        keep_rolled()
        largest = maximum(largest, load(scores, first + v * step))
    store(scratch, 0, largest)
    peak, total = _largest(scratch), splat(0.0)
    for v in range(count):
        keep_rolled()
        term = exp(load(scores, first + v * step) - splat(peak))
        store(scores, first + v * step, term)
        total = total + term
    store(scratch, 0, total)
    return peak, _total(scratch)


@inline
def _log_scores(
    peaks: Floats, masses: Floats, weights: Floats, mixtures: int, scratch: Floats
) -> tuple[float, float]:
    """The two results of `_visit` for one chunk."""
    whole, apart = 0.0, splat(0.0)
    for subset, weight in enumerate(weights):
        logs = load(peaks, subset) + log(load(masses, subset))
        apart = apart + logs * weight
        if mixtures > 1:
            store(scratch, 0, logs)
            scratch[mixtures:WIDTH] = -math.inf
            peak, mass = _exponentiate(scratch, 0, 0, 1, scratch)
            whole += weight * (peak + math.log(mass))
    store(scratch, 0, apart)
    scratch[mixtures:WIDTH] = 0
    return whole if mixtures > 1 else scratch[0], _total(scratch)


@inline
def _largest(x: Floats) -> float:
    left, right = max(max(x[0], x[1]), max(x[2], x[3])), max(max(x[4], x[5]), max(x[6], x[7]))
    return float(max(left, right))


@inline
def _total(x: Floats) -> float:
    return float(((x[0] + x[1]) + (x[2] + x[3])) + ((x[4] + x[5]) + (x[6] + x[7])))
