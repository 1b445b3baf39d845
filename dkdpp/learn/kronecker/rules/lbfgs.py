"""L-BFGS on all the factors at once. One pass gives every gradient.

SciPy's optimiser can be neither stepped from outside nor saved in mid-run, so the two-loop
recursion is here (Nocedal and Wright, Numerical Optimization, chapter 7).
"""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from dkdpp.kernels.kronecker.grid import shape_of
from dkdpp.kernels.kronecker.spectrum import Spectrum
from dkdpp.learn.kronecker.rules.base import Data, Iterate, Point, check_start, evaluate
from dkdpp.learn.kronecker.rules.objective import Objective, Probe
from dkdpp.learn.kronecker.rules.scale import rescaled
from dkdpp.learn.options import Options
from dkdpp.numeric.arrays import Floats
from dkdpp.numeric.jit import jit

PAIRS = 10
"""Past steps that the curvature estimate remembers."""

_BOLDNESS = 1.5
"""The usual scale of the first guess follows the stiffest directions, and is short for others."""

_NAMES = [f"pair_{i:02d}" for i in range(PAIRS)]
_TRIALS = 12
_SUFFICIENT_GAIN, _CURVATURE = 1e-4, 0.9  # The Wolfe conditions.


def iterates(
    data: Data, start: Iterate, options: Options, point: Point | None = None
) -> Iterator[Iterate]:
    """`point`, if given, is a pass at the start with every A-matrix."""
    objective, memory = Objective(data, shape_of(start.factors), options), start.memory
    pairs = [memory[name] for name in _NAMES if name in memory]
    if memory:
        here = objective(memory["x"])
    else:
        point = point or _first_pass(data, start, options)
        x = objective.vector_of(point.factors)
        here = objective(x, point) or objective(x)  # The ridge can rescue a start.
    check_start(here.value if here else -math.inf)
    assert here is not None
    stuck, point = False, None
    for iteration in count(start.iteration + 1):
        step = 0.0
        while not stuck and not step:
            direction = _direction(here.gradient, objective.scales(here), pairs)
            there, step = _search(objective, here, direction)
            pair = np.array([there.x - here.x, here.gradient - there.gradient])
            if not step:  # Try once more without the curvature; then rounding is all that is left.
                stuck, pairs = not pairs, []
            elif pair[0].dot(pair[1]) > 0:
                pairs = [*pairs, pair][-PAIRS:]
            here = there
        if step or memory:  # Until the first step, the factors are not exactly those of x.
            memory = {"x": here.x} | dict(zip(_NAMES, pairs, strict=False))
        yield Iterate(
            here.factors, iteration, here.log_likelihood, here.penalty, step, False, memory
        )


def _first_pass(data: Data, start: Iterate, options: Options) -> Point:
    factors = start.factors
    if start.iteration:
        spectrum = Spectrum(factors, len(data.counts))
    else:
        spectrum = rescaled(data, factors, options)
    return evaluate(data, spectrum, tuple(range(len(factors))), options)


def _direction(gradient: Floats, scales: Floats, pairs: list[Floats]) -> Floats:
    """The gradient times the inverse curvature that the past steps s and changes y imply."""
    direction = gradient.copy()
    weights = [_correct(direction, pair, 0, 0.0) for pair in reversed(pairs)]
    if pairs:
        s, y = pairs[-1][0], pairs[-1][1]
        direction *= scales * (_BOLDNESS * s.dot(y) / y.dot(scales * y))
    else:
        direction *= scales / (2 * math.sqrt(max(4.0, float(gradient @ (scales * gradient)))))
    for pair, weight in zip(pairs, reversed(weights), strict=True):
        _correct(direction, pair, 1, weight)
    return direction


@jit
def _correct(direction: Floats, pair: Floats, side: int, target: float) -> float:
    """A step of either loop of the recursion, in place, for the pair (s, y).

    Side 0: with α = (s · direction) / (s · y), add (target − α) y, and give α.
    Side 1: the same with s and y exchanged.
    """
    ratio = curvature = 0.0
    for i in range(len(direction)):
        ratio += pair[side, i] * direction[i]
        curvature += pair[0, i] * pair[1, i]
    ratio /= curvature
    for i in range(len(direction)):
        direction[i] += (target - ratio) * pair[1 - side, i]
    return ratio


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
            # The top of the parabola through both ends, kept well inside the interval. If that
            # has failed before, the objective is no parabola, and halving could take too long.
            drop = math.inf if there is None else here.value + step * slope - there.value
            share = min(0.5, max(0.1, step * slope / (2 * drop))) if high == math.inf else 0.1
            high, step = step, step * share
            continue
        best, low = there, step
        if high < math.inf or there.gradient @ direction <= _CURVATURE * slope:
            break
        step *= 3
    return best, low
