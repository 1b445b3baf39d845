"""L-BFGS for any model. It sees a vector, its gradient, and a scale for each entry.

SciPy's optimiser can be neither stepped from outside nor saved in mid-run, so the two-loop
recursion is here (Nocedal and Wright, Numerical Optimization, chapter 7).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import Protocol, TypeVar

import numpy as np

from dkdpp.kernels.base import Parameters
from dkdpp.learn.learner import Iterate, check_start
from dkdpp.numeric.arrays import Floats
from dkdpp.numeric.jit import jit

PAIRS = 10
"""Past steps that the curvature estimate remembers."""

_BOLDNESS = 1.5
"""The usual scale of the first guess follows the stiffest directions, and is short for others."""

_TRIALS = 12
_SUFFICIENT_GAIN, _CURVATURE = 1e-4, 0.9  # The Wolfe conditions.


@dataclass(frozen=True)
class Probe:
    """The objective at the vector `x`, its gradient, and the model that `x` stands for."""

    x: Floats
    parameters: Parameters
    log_likelihood: float
    penalty: float
    gradient: Floats

    @property
    def value(self) -> float:
        return self.log_likelihood + self.penalty


P = TypeVar("P", bound=Probe)


class Objective(Protocol[P]):
    """A function to maximise."""

    def __call__(self, x: Floats) -> P | None:
        """The objective at x; None where x is too extreme to work with."""

    def scales(self, probe: P) -> Floats:
        """A guess at the inverse curvature along each entry of x."""


def iterates(
    objective: Objective[P], start: Iterate, first: Callable[[], P | None], remembered: int = PAIRS
) -> Iterator[Iterate]:
    """Climb from the vector in the start's memory, or if it has none, from `first()`.

    The memory gains "x" and the `remembered` latest pairs. Whatever else it holds is handed on.
    """
    names, memory = [f"pair_{i:02d}" for i in range(remembered)], start.memory
    pairs = [memory[name] for name in names if name in memory]
    others = {name: values for name, values in memory.items() if name not in names}
    here = objective(memory["x"]) if "x" in memory else first()
    check_start(here.value if here else -math.inf)
    assert here is not None
    stuck = False
    del first  # What it holds need not last for the whole run.
    for iteration in count(start.iteration + 1):
        step = 0.0
        while not stuck and not step:
            direction = _direction(here.gradient, objective.scales(here), pairs)
            there, step = _search(objective, here, direction)
            pair = np.array([there.x - here.x, here.gradient - there.gradient])
            if not step:  # Try once more without the curvature; then rounding is all that is left.
                stuck, pairs = not pairs, []
            elif pair[0].dot(pair[1]) > 0:
                pairs = [*pairs, pair][-remembered:]
            here = there
        if step or "x" in memory:  # Until the first step, the start is not exactly that of x.
            memory = others | {"x": here.x} | dict(zip(names, pairs, strict=False))
        yield Iterate(
            here.parameters, iteration, here.log_likelihood, here.penalty, step, False, memory
        )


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


def _search(objective: Objective[P], here: P, direction: Floats) -> tuple[P, float]:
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
