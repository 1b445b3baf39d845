"""Choosing the grid's shape, and each item's cell, from how often the items occur.

The diagonal of a Kronecker kernel is a table of rank one. So the model can match the items'
popularity only if they are placed where such a table of odds suits their counts. The criterion
throughout is the likelihood of independent items with those odds.
"""

import math
from dataclasses import dataclass

import numpy as np

from dkdpp.kernels.kronecker.grid import coordinates, products, unfold
from dkdpp.numeric.arrays import Floats, Integers

_MAX_ASPECT = 2
"""Up to this ratio of their sizes, two factors have at most 25% more entries than a square's."""

_BUDGET = 3e7
"""Cells that a search may sort and fit, in all: a few seconds."""


@dataclass(frozen=True)
class Layout:
    shape: tuple[int, ...]
    order: Integers  # The item in each real cell.
    score: float  # The mean log-likelihood of independent items with rank-one odds.


def square_shape(n_items: int) -> tuple[int, int]:
    """The squarest grid of two factors that holds the items."""
    columns = max(1, round(math.sqrt(n_items)))
    return -(-n_items // columns), columns


def best_layout(counts: Floats, subsets: int, shape: tuple[int, ...] | None) -> Layout:
    """The best layout found on this grid, or on any near-square grid of two factors."""
    n_items = len(counts)
    ranking = np.argsort(-counts, kind="stable")
    rounds = _BUDGET / n_items
    shapes = [shape] if shape else _candidate_shapes(n_items, int(np.clip(rounds // 40, 1, 12)))
    searches = [
        _Matching(counts[ranking], subsets, candidate, start)
        for candidate in shapes
        for start in _starts(candidate, n_items, many=rounds >= 100)
    ]
    # Successive halving: each stage shares its part of the budget among the searches left.
    stages = len(searches).bit_length()
    while True:
        for search in searches:
            search.improve(int(np.clip(rounds / stages / len(searches), 2, 60)))
        searches.sort(key=lambda search: -search.score)
        if len(searches) == 1:
            break
        del searches[len(searches) // 2 :]
    order = np.empty(n_items, np.int64)
    order[searches[0].cells] = ranking
    return Layout(searches[0].shape, order, searches[0].score / subsets)


def layout_of(counts: Floats, subsets: int, shape: tuple[int, ...], order: Integers) -> Layout:
    """The layout with this item in each cell, scored as `best_layout` scores its own."""
    odds = products(fit_odds(counts[order], subsets, shape))[: len(order)]
    score = counts[order] @ np.log(odds) - (subsets + 1) * np.log1p(odds).sum()
    return Layout(shape, order, float(score) / subsets)


def fit_odds(counts: Floats, subsets: int, shape: tuple[int, ...]) -> list[Floats]:
    """For each axis, the vector whose products are the best odds for these counts by cell."""
    search = _Matching(counts, subsets, shape, np.arange(len(counts)))
    for _ in range(12):
        search.scale()
    return search.odds


class _Matching:
    """Alternately fit rank-one odds, and hand out the cells again in the order of their odds."""

    def __init__(self, counts: Floats, subsets: int, shape: tuple[int, ...], cells: Integers):
        self.shape, self.cells, self.score = shape, cells, -math.inf
        self.odds = [np.ones(size) for size in shape]
        self.odds[0] *= counts.mean() / subsets
        self._counts, self._trials, self._settled = counts, subsets + 1.0, False
        # Whole spare rows are left out of the tables.
        self._grid = (-(-len(counts) // math.prod(shape[1:])), *shape[1:])

    def improve(self, rounds: int) -> None:
        for _ in range(0 if self._settled else rounds):
            self.scale()
            odds = self._table()[: len(self._counts)]
            self.cells = np.argsort(-odds)
            score = self._counts @ np.log(odds[self.cells]) - self._trials * np.log1p(odds).sum()
            self._settled, self.score = abs(score - self.score) < 1e-7 * self._trials, score
            if self._settled:
                return

    def scale(self) -> None:
        """For each axis, a damped Newton step on the log-odds of every slice."""
        observed = np.zeros(math.prod(self._grid))
        observed[self.cells] = self._counts
        for k, size in enumerate(self._grid):
            chance = self._table()
            chance /= 1 + chance
            seen, expected, squares = (
                unfold(table.reshape(self._grid), k).sum(axis=1)
                for table in (observed, chance, chance**2)
            )
            real = expected > 0
            slope = 1 - squares[real] / expected[real]
            ratio = seen[real] / (self._trials * expected[real])
            self.odds[k][:size][real] *= ratio ** (1 / np.maximum(slope, 0.5))

    def _table(self) -> Floats:
        table = products([self.odds[0][: self._grid[0]], *self.odds[1:]])
        table[len(self._counts) :] = 0
        return table


def _candidate_shapes(n_items: int, count: int) -> list[tuple[int, ...]]:
    """The squarest grid, the `count` fullest, and the `count` with the shortest last row."""
    widths = range(math.isqrt(n_items // _MAX_ASPECT) + 1, math.isqrt(_MAX_ASPECT * n_items) + 1)
    shapes = [(-(-n_items // width), width) for width in widths]
    shapes = [shape for shape in shapes if max(shape) <= _MAX_ASPECT * min(shape)]
    fullest = sorted(shapes, key=math.prod)[:count]
    shortest = sorted(shapes, key=lambda shape: (n_items - 1) % shape[1])[:count]
    return list(dict.fromkeys([square_shape(n_items), *fullest, *shortest]))


def _starts(shape: tuple[int, ...], n_items: int, many: bool) -> list[Integers]:
    """Orders in which to fill the cells: by products of powers of their coordinates."""
    logs = np.log1p(coordinates(np.arange(n_items), shape), dtype=np.float64)
    slopes = (1, 1e3, 1e-3, 2, 0.5) if many else (1, 1e3, 1e-3)
    keys = [logs @ slope ** np.linspace(0.5, -0.5, len(shape)) for slope in slopes]
    # A short last row has odds of its own, which suits a few items far more popular than the rest.
    if short := n_items % math.prod(shape[1:]):
        in_last_row = np.arange(n_items) >= n_items - short
        keys += [key - in_last_row * (key.max() + 1) for key in keys[:: 1 if many else 3]]
    return [np.argsort(key, kind="stable") for key in keys]
