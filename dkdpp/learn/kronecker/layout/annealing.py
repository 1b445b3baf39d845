"""Finding a grid from the pairs that repel, by simulated annealing.

Under the right layout the items' squared correlations are nearly a Kronecker product S = ⊗ S_k,
and their log-odds are a sum of one term for each axis. A step refits one S_k and those terms by
least squares, scores every item in every cell against the others as they stand, and then swaps
items at random by those scores. It takes O(N² Σ N_k), nearly all in matrix products.

The true grid forms at a temperature just above that at which wrong ones freeze, and that depends on
the data. So the schedule is one of the share of swaps accepted, and the temperature follows it.
"""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from dkdpp.kernels.batch import Coordinates
from dkdpp.kernels.kronecker.grid import coordinates
from dkdpp.numeric.arrays import Floats, Integers
from dkdpp.numeric.jit import loops

Singles: TypeAlias = NDArray[np.float32]

_SWAPS_AN_ITEM = 20
_LAST_ACCEPTANCE = 0.4
_QUENCH = 1 / 8
"""The share of further steps in which the run cools, and the log-odds get their full weight."""

_MODEL_ERROR = 0.004
"""The variance by which a KronDPP's log-odds differ from a sum over the axes, at any count."""

_LEAST_SQUARE = 0.003
"""No entry of S_k goes lower, for at 0 the other factors could not tell their cells apart."""

_LOG_UNIFORMS = np.log((np.arange(4096) + 0.5) / 4096)


@dataclass(frozen=True)
class Schedule:
    """The settings of one run. No single choice suits all data, so runs differ in them."""

    steps: int
    acceptance: float  # The share of swaps accepted at first.
    slack: float  # The variance allowed to the log-odds, as a share of their own.
    levelling: float  # How far popular items are weighed down, so that they do not freeze first.


class Annealer:
    """The items on one grid. `order` holds the item in each real cell, and is changed in place."""

    def __init__(
        self, seen: Floats, counts: Floats, subsets: int, shape: tuple[int, ...], order: Integers
    ) -> None:
        self.order, self._seen, self._counts, self._subsets = order, seen, counts, subsets
        self._shape, self._places = shape, coordinates(np.arange(len(order)), shape)
        self._log_odds = np.log(counts / (subsets + 1 - counts))
        self._terms = np.zeros((len(shape), max(shape)))
        self._squares = [np.eye(size, dtype=np.float32) * 0.7 + 0.3 for size in shape]
        self._rows = np.zeros((math.prod(shape), len(order)), np.float32)  # Spare cells stay 0.

    def run(self, schedule: Schedule, rng: np.random.Generator) -> None:
        """Anneal, and then cool."""
        deficits, weights = self._weighted(schedule.levelling)
        hot, cold = schedule.steps, math.ceil(schedule.steps * _QUENCH)
        slack = schedule.slack * np.cov(self._log_odds, aweights=self._counts) + _MODEL_ERROR
        variances = np.r_[np.full(hot, slack), np.geomspace(slack, _MODEL_ERROR, cold)]
        targets = np.linspace(schedule.acceptance, _LAST_ACCEPTANCE, hot)
        temperature = 0.3 * float(weights.mean()) * math.sqrt(sum(self._shape))
        for step, seed in enumerate(rng.integers(2**63, size=hot + cold).tolist()):
            scores, _ = self._scores(deficits, weights, step % len(self._shape))
            precisions = 1 / (variances[step] + 1 / self._counts)
            fitted = self._fitted_log_odds(precisions)
            accepted = _swap(
                scores, temperature, self._log_odds, precisions, fitted, seed, self.order
            )
            if step < hot:
                temperature *= math.exp((targets[step] - accepted) * (1 if step < 10 else 0.2))
            else:
                temperature *= 0.1 ** (1 / cold)

    def gain(self) -> float:
        """The nats, over all subsets, that the best S gains on the pairs in the present order."""
        deficits, weights = self._weighted(0)
        axes = list(range(len(self._shape))) * 3
        return [self._scores(deficits, weights, k)[1] for k in axes][-1]

    def _weighted(self, levelling: float) -> tuple[Singles, Singles]:
        """The deficits, and weights w such that the pair (a, b) is expected w[a] · w[b] times."""
        counts = self._counts
        weights = counts / (1 + levelling * counts / counts.mean())
        weights *= counts.sum() / weights.sum() / math.sqrt(self._subsets)
        deficits = 1 - self._seen * self._subsets / np.outer(counts, counts)
        np.fill_diagonal(deficits, 0)
        deficits *= np.outer(weights, weights)
        return deficits.astype(np.float32), weights.astype(np.float32)

    def _scores(self, deficits: Singles, weights: Singles, k: int) -> tuple[Singles, float]:
        """Refit S_k. Gives the gain of item a in cell x at (x, a), and that of the whole order."""
        n_items, rows = len(self.order), self._rows
        deficits.take(self.order, axis=0, out=rows[:n_items], mode="clip")
        own = np.zeros((len(rows), 1), np.float32)
        own[:n_items, 0] = weights[self.order]
        towards, expected = rows, own
        for j, square in enumerate(self._squares):
            if j != k:
                towards = self._along(j, square, towards)
                expected = self._along(j, square * square, expected)
        _refit(
            towards, expected, own, self.order, math.prod(self._shape[k + 1 :]), self._squares[k]
        )
        scores = self._along(k, self._squares[k], towards)[:n_items]
        expected = self._along(k, self._squares[k] ** 2, expected)
        return scores, _subtract_costs(scores, rows, expected, weights, self.order)

    def _along(self, k: int, matrix: Singles, table: Singles) -> Singles:
        """Multiply a table, which has a row for each cell, by a matrix along axis k of the grid."""
        stacked = table.reshape(math.prod(self._shape[:k]), len(matrix), -1)
        return (matrix @ stacked).reshape(table.shape)

    def _fitted_log_odds(self, precisions: Floats) -> Floats:
        fitted, sums = np.empty(len(self.order)), np.empty((2, max(self._shape)))
        _backfit(self._log_odds, precisions, self.order, self._places, self._terms, sums, fitted)
        return fitted


@loops
def _refit(
    towards: Singles, expected: Singles, own: Singles, order: Integers, stride: int, square: Singles
) -> None:
    """The least-squares S_k, from the deficits and the weights summed along the other axes."""
    size = len(square)
    for i in range(size):
        for j in range(i):
            deficit, total, shift = 0.0, 1.0, (j - i) * stride
            for first in range(i * stride, len(order), size * stride):
                for cell in range(first, min(first + stride, len(order))):
                    deficit += towards[cell + shift, order[cell]]
                    total += expected[cell + shift, 0] * own[cell, 0]
            square[i, j] = square[j, i] = min(max(deficit / total, _LEAST_SQUARE), 1.0)


@loops
def _subtract_costs(
    scores: Singles, rows: Singles, expected: Singles, weights: Singles, order: Integers
) -> float:
    """Turn Σ deficit · s into the gain, less the pair with the item that the cell now holds."""
    gain = 0.0
    for cell in range(len(order)):
        cost = np.float32(0.5) * (expected[cell, 0] - weights[order[cell]])
        for a in range(len(order)):
            scores[cell, a] -= rows[cell, a] + cost * weights[a]
        gain += scores[cell, order[cell]] / 2
    return gain


@loops
def _backfit(
    log_odds: Floats,
    precisions: Floats,
    order: Integers,
    places: Coordinates,
    terms: Floats,
    sums: Floats,
    fitted: Floats,
) -> None:
    """Refit each axis's terms in turn, by weighted least squares, and add them up for each cell."""
    for cell in range(len(order)):
        fitted[cell] = 0.0
        for k in range(len(terms)):
            fitted[cell] += terms[k, places[cell, k]]
    for k in range(len(terms)):
        for i in range(sums.shape[1]):
            sums[0, i], sums[1, i] = 0.0, 1e-9
        for cell, item in enumerate(order):
            sums[0, places[cell, k]] += precisions[item] * (log_odds[item] - fitted[cell])
            sums[1, places[cell, k]] += precisions[item]
        for i in range(sums.shape[1]):
            terms[k, i] += sums[0, i] / sums[1, i]
        for cell in range(len(order)):
            fitted[cell] += sums[0, places[cell, k]] / sums[1, places[cell, k]]


@loops
def _swap(
    scores: Singles,
    temperature: float,
    log_odds: Floats,
    precisions: Floats,
    fitted: Floats,
    seed: int,
    order: Integers,
) -> float:
    """Metropolis swaps. Gives those accepted, as a share of those that the log-odds alone allow."""
    state, accepted, allowed, coldness = seed, 0, 1, 1 / temperature
    for _ in range(_SWAPS_AN_ITEM * len(order)):
        # Knuth's linear congruential generator: one step gives both cells and the threshold.
        state = state * 6364136223846793005 + 1442695040888963407
        x = np.uint64((state >> 48 & 65535) * len(order) >> 16)
        y = np.uint64((state >> 32 & 65535) * len(order) >> 16)
        a, b, threshold = (
            np.uint64(order[x]),
            np.uint64(order[y]),
            _LOG_UNIFORMS[state >> 20 & 4095],
        )
        middle = (fitted[x] + fitted[y]) / 2
        pull = precisions[a] * (log_odds[a] - middle) - precisions[b] * (log_odds[b] - middle)
        from_odds = (fitted[y] - fitted[x]) * pull
        from_pairs = scores[y, a] + scores[x, b] - scores[x, a] - scores[y, b]
        is_accepted = from_odds + from_pairs * coldness > threshold
        order[x], order[y] = b if is_accepted else a, a if is_accepted else b
        accepted += is_accepted
        allowed += from_odds > threshold
    return accepted / allowed
