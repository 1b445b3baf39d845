"""The likelihood and the prior as a function of one unconstrained vector.

L_k = D^½ U Uᵀ D^½, where D is its diagonal and U is lower triangular with rows of length 1. The
vector holds, for each factor, log D and then the triangle of U, whose rows may have any length.
Every count informs D, but only pairs inform U. Their curvatures differ by orders of magnitude, and
kept apart, each can be given its own scale.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dkdpp.kron.grid import Factors, Floats, margins, symmetric
from dkdpp.kron.spectrum import Spectrum
from dkdpp.learn.options import Options
from dkdpp.learn.rules.base import Data, evaluate, is_positive_definite
from dkdpp.learn.rules.prior import Prior

_RIDGE = 1e-15
_LARGEST_LOG = 200.0
"""The factors' diagonals, multiplied in any order, stay within e to ± this."""


@dataclass(frozen=True)
class Probe:
    """The objective at `x`. `lengths` are those of the rows of each U, as `x` holds them."""

    x: Floats
    factors: tuple[Floats, ...]
    lengths: tuple[Floats, ...]
    log_likelihood: float
    penalty: float
    gradient: Floats

    @property
    def value(self) -> float:
        return self.log_likelihood + self.penalty


class Objective:
    def __init__(self, data: Data, shape: tuple[int, ...], options: Options) -> None:
        self._data, self._options = data, options
        self._prior = Prior(options.prior, data.counts, data.subsets, shape)
        self._triangles = [np.tri(size, dtype=bool) for size in shape]
        self._parts, stop = [], 0  # Where each factor's log D and U lie in x.
        for size in shape:
            start, stop = stop, stop + size + size * (size + 1) // 2
            self._parts.append((slice(start, start + size), slice(start + size, stop)))
        self._occupancy = [(row + 1) / data.subsets for row in margins(data.counts, shape)]

    def vector_of(self, factors: Factors) -> Floats:
        parts = []
        for factor, lower in zip(factors, self._triangles, strict=True):
            unit_rows = np.linalg.cholesky(factor) / np.sqrt(factor.diagonal())[:, None]
            parts += [np.log(factor.diagonal()), unit_rows[lower]]
        return np.concatenate(parts)

    def __call__(self, x: Floats) -> Probe | None:
        """One pass at x; None where the factors are too singular or extreme to work with."""
        if not sum(np.abs(x[logs]).max() for logs, _ in self._parts) < _LARGEST_LOG:
            return None
        roots, lengths = zip(*self._roots(x), strict=True)
        factors = tuple(symmetric(root @ root.T) for root in roots)
        for factor in factors:  # With no prior the best is often singular, and would be a wall.
            factor.flat[:: len(factor) + 1] *= 1 + _RIDGE * len(factor)
        if not all(map(is_positive_definite, factors)):
            return None
        spectrum = Spectrum(factors, len(self._data.counts))
        point = evaluate(self._data, spectrum, tuple(range(len(factors))), self._options)
        if point.log_likelihood == -math.inf:
            return None
        parts = []
        for k, (root, b) in enumerate(zip(roots, spectrum.b_matrices(), strict=True)):
            in_factor = point.a[k] - b * (1 / point.mass + self._prior.weight)
            in_root = 2 * in_factor @ root + self._prior.root_gradient(k, factors[k], root)
            along, diagonal = np.vecdot(in_root, root), factors[k].diagonal()
            in_root -= (along / diagonal)[:, None] * root
            in_root *= (np.sqrt(diagonal) / lengths[k])[:, None]
            parts += [along / 2, in_root[self._triangles[k]]]
        penalty = self._prior.value(factors, roots, spectrum.log_normalizer)
        probe = Probe(x, factors, lengths, point.log_likelihood, penalty, np.concatenate(parts))
        return probe if np.isfinite(probe.gradient).all() and math.isfinite(penalty) else None

    def scales(self, probe: Probe) -> Floats:
        """A guess at the inverse curvature along each entry of x.

        In log D the curvature is about a row's items a subset. In U it is about the pairs a subset
        that join this row to a typical item's, each weighted by its squared correlation in the
        other factors, and it grows as the row comes to resemble others.
        """
        resemblances, overlaps = [], []
        for factor, seen in zip(probe.factors, self._occupancy, strict=True):
            inverse = 1 / np.sqrt(factor.diagonal())
            squares = (factor * inverse * inverse[:, None]) ** 2
            resemblances.append(squares.sum(axis=1))
            overlaps.append(float(seen @ squares @ seen / seen.sum() ** 2))
        parts = []
        for k, seen in enumerate(self._occupancy):
            pairs = seen * (seen @ seen / seen.sum()) * math.prod(overlaps[:k] + overlaps[k + 1 :])
            rows = probe.lengths[k] ** 2 / ((pairs + 1 / self._data.subsets) * resemblances[k])
            parts += [1 / seen, np.repeat(rows, np.arange(1, len(seen) + 1))]
        return np.concatenate(parts)

    def _roots(self, x: Floats) -> Iterator[tuple[Floats, Floats]]:
        """For each factor, D^½ U and the lengths that U's rows have in x."""
        for lower, (logs, entries) in zip(self._triangles, self._parts, strict=True):
            root = np.zeros(lower.shape)
            root[lower] = x[entries]
            lengths = np.sqrt(np.vecdot(root, root))
            root *= (np.exp(x[logs] / 2) / lengths)[:, None]
            yield root, lengths
