"""L-BFGS on triangular roots of the factors, L_k = R_k R_kᵀ. One pass gives every gradient.

SciPy's optimiser can be neither stepped from outside nor saved in mid-run, so the two-loop
recursion is here (Nocedal and Wright, Numerical Optimization, chapter 7).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.typing import NDArray

from dkdpp.kron.grid import Factors, Floats, margins, shape_of, symmetric
from dkdpp.kron.spectrum import Spectrum
from dkdpp.learn.options import Options
from dkdpp.learn.rules.base import Data, Iterate, check_start, evaluate, is_positive_definite
from dkdpp.learn.rules.prior import Prior

PAIRS = 10
"""Past steps that the curvature estimate remembers."""

_TRIALS = 12
_SUFFICIENT_GAIN, _CURVATURE = 1e-4, 0.9  # The Wolfe conditions.


@dataclass(frozen=True)
class Probe:
    """The objective at `x`, which holds the roots' lower triangles one after another."""

    x: Floats
    factors: tuple[Floats, ...]
    log_likelihood: float
    penalty: float
    gradient: Floats

    @property
    def value(self) -> float:
        return self.log_likelihood + self.penalty


class Objective:
    """The mean log-likelihood plus the prior, as a function of one vector."""

    def __init__(self, data: Data, shape: tuple[int, ...], options: Options) -> None:
        self._data, self._options = data, options
        self._prior = Prior(options.prior, data.counts, data.subsets, shape)
        self._triangles = [np.tri(size, dtype=bool) for size in shape]
        self._occupancy = [(row + 1) / data.subsets for row in margins(data.counts, shape)]

    def pack(self, matrices: Sequence[NDArray[np.floating]]) -> Floats:
        return np.concatenate(
            [m[lower] for m, lower in zip(matrices, self._triangles, strict=True)]
        )

    def __call__(self, x: Floats) -> Probe | None:
        """One pass at x; None where the factors are singular to working precision."""
        roots = self._unpack(x)
        factors = tuple(symmetric(root @ root.T) for root in roots)
        if not all(map(is_positive_definite, factors)):
            return None
        spectrum = Spectrum(factors, len(self._data.counts))
        point = evaluate(self._data, spectrum, tuple(range(len(factors))), self._options)
        if point.log_likelihood == -math.inf:
            return None
        gradients = []
        for k, (root, b) in enumerate(zip(roots, spectrum.b_matrices(), strict=True)):
            in_factor = point.a[k] - b * (1 / point.mass + self._prior.weight)
            gradients.append(2 * in_factor @ root + self._prior.root_gradient(k, factors[k], root))
        penalty = self._prior.value(factors, roots, spectrum.log_normalizer)
        probe = Probe(x, factors, point.log_likelihood, penalty, self.pack(gradients))
        return probe if np.isfinite(probe.gradient).all() and math.isfinite(penalty) else None

    def scales(self, factors: Factors) -> Floats:
        """A guess at the inverse curvature: a row's diagonal entry over its count a subset."""
        pairs = zip(factors, self._occupancy, strict=True)
        rows = [np.repeat(f.diagonal() / seen, np.arange(1, len(f) + 1)) for f, seen in pairs]
        return np.concatenate(rows)

    def _unpack(self, x: Floats) -> list[Floats]:
        roots, start = [], 0
        for lower in self._triangles:
            roots.append(np.zeros(lower.shape))
            stop = start + len(lower) * (len(lower) + 1) // 2
            roots[-1][lower] = x[start:stop]
            start = stop
        return roots


def iterates(data: Data, start: Iterate, options: Options) -> Iterator[Iterate]:
    objective = Objective(data, shape_of(start.factors), options)
    saved = start.memory
    x = saved["x"] if saved else objective.pack([np.linalg.cholesky(f) for f in start.factors])
    pairs = [saved[name] for name in sorted(saved) if name.startswith("pair")]
    here = objective(x)
    check_start(here.value if here else -math.inf)
    assert here is not None
    stuck = False
    for iteration in count(start.iteration + 1):
        step = 0.0
        while not stuck and not step:
            direction = _direction(here.gradient, objective.scales(here.factors), pairs)
            there, step = _search(objective, here, direction)
            pair = np.stack([there.x - here.x, here.gradient - there.gradient])
            if not step:  # Try once more without the curvature; then rounding is all that is left.
                stuck, pairs = not pairs, []
            elif pair[0] @ pair[1] > 0:
                pairs = [*pairs, pair][-PAIRS:]
            here = there
        memory = {"x": here.x} | {f"pair_{i:02d}": pair for i, pair in enumerate(pairs)}
        yield Iterate(
            here.factors, iteration, here.log_likelihood, here.penalty, step, False, memory
        )


def _direction(gradient: Floats, scales: Floats, pairs: list[Floats]) -> Floats:
    """The gradient times the inverse curvature that the past steps s and changes y imply."""
    direction, weights = gradient.copy(), []
    for s, y in reversed(pairs):
        weights.append((s @ direction) / (s @ y))
        direction -= weights[-1] * y
    if pairs:
        s, y = pairs[-1]
        direction *= scales * ((s @ y) / (y @ (scales * y)))
    else:
        direction *= scales / (4 * math.sqrt(max(4.0, float(gradient @ (scales * gradient)))))
    for (s, y), weight in zip(pairs, reversed(weights), strict=True):
        direction += (weight - (y @ direction) / (s @ y)) * s
    return direction


def _search(objective: Objective, here: Probe, direction: Floats) -> tuple[Probe, float]:
    """A step that meets the Wolfe conditions, else the best one found, else `here` and 0."""
    slope = float(here.gradient @ direction)
    best, low, high, step = here, 0.0, math.inf, 1.0
    for _ in range(_TRIALS):
        if not step * slope > 1e-15 * abs(here.value):
            break
        there = objective(here.x + step * direction)
        if there is None or there.value < max(
            here.value + _SUFFICIENT_GAIN * step * slope, best.value
        ):
            if low:
                break
            high = step
            # The top of the parabola through both ends, kept well inside the interval.
            drop = math.inf if there is None else here.value + step * slope - there.value
            step *= min(0.5, max(0.1, step * slope / (2 * drop)))
            continue
        best, low = there, step
        if high < math.inf or there.gradient @ direction <= _CURVATURE * slope:
            break
        step *= 3
    return best, low
