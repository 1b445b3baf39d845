"""L-BFGS on all the factors at once. One pass gives every gradient.

SciPy's optimiser can be neither stepped from outside nor saved in mid-run, so the two-loop
recursion is here (Nocedal and Wright, Numerical Optimization, chapter 7).
"""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from dkdpp.kron.grid import Floats, shape_of
from dkdpp.learn.options import Options
from dkdpp.learn.rules.base import Data, Iterate, check_start
from dkdpp.learn.rules.objective import Objective, Probe
from dkdpp.learn.rules.scale import rescaled

PAIRS = 10
"""Past steps that the curvature estimate remembers."""

_TRIALS = 12
_SUFFICIENT_GAIN, _CURVATURE = 1e-4, 0.9  # The Wolfe conditions.


def iterates(data: Data, start: Iterate, options: Options) -> Iterator[Iterate]:
    start = start if start.iteration else rescaled(data, start, options)
    objective = Objective(data, shape_of(start.factors), options)
    saved = start.memory
    x = saved["x"] if saved else objective.vector_of(start.factors)
    pairs = [saved[name] for name in sorted(saved) if name.startswith("pair")]
    here = objective(x)
    check_start(here.value if here else -math.inf)
    assert here is not None
    stuck = False
    for iteration in count(start.iteration + 1):
        step = 0.0
        while not stuck and not step:
            direction = _direction(here.gradient, objective.scales(here), pairs)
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
