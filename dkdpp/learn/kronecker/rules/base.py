"""What an update rule is given, and what it gives back."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias

import numpy as np

from dkdpp.errors import InputError
from dkdpp.kernels.kronecker.grid import Factors
from dkdpp.kernels.kronecker.spectrum import Spectrum
from dkdpp.learn.options import Options
from dkdpp.numeric.arrays import Floats, Integers


class Sample(Protocol):
    """Subsets over which a pass can be made."""

    def statistics(
        self, factors: Factors, wanted: tuple[int, ...], meanwhile: Callable[[], Any] | None = None
    ) -> tuple[float, list[Floats]]:
        """The mean of log det L_Y, and the A-matrices of the wanted factors.

        `meanwhile` runs during the pass if that saves time. It may run in another thread, twice or
        never, so it must do no more than fill a cache.
        """


Contraction: TypeAlias = Callable[[int, Floats], Floats]
"""For two factors: A_k with the given matrix in place of the other factor."""


class Data(Sample, Protocol):
    """The training subsets, wherever they are."""

    subsets: int
    counts: Integers  # For each real cell, the subsets that hold it.

    def batch(self, number: int) -> Sample:
        """The batch with this number in a seeded, endless sequence."""

    def theta(self, factors: Factors) -> AbstractContextManager[tuple[float, Contraction]]:
        """The mean of log det L_Y, and products with the sparse Θ while the context lasts."""


@dataclass(frozen=True)
class Iterate:
    """Where a rule stands. `memory` is whatever else it needs to go on after a restart."""

    factors: tuple[Floats, ...]
    iteration: int = 0
    log_likelihood: float = math.nan
    penalty: float = 0.0  # The prior's term, which the rule climbs with the likelihood.
    step: float = 1.0
    shortened: bool = False
    memory: dict[str, Floats] = field(default_factory=dict)


Rule: TypeAlias = Callable[[Data, Iterate, Options], Iterator[Iterate]]
"""Yields the iterates after the given one, without end, and never changes one it has yielded."""


@dataclass(frozen=True)
class Point:
    """The likelihood at some factors, and the makings of its gradient.

    ∂φ/∂L_k is a[k] − B_k / mass, where `mass` is the probability of the subsets that the model
    allows: 1, or 1 − P(∅) for non-empty data.
    """

    spectrum: Spectrum
    log_likelihood: float
    a: dict[int, Floats]
    mass: float

    @property
    def factors(self) -> tuple[Floats, ...]:
        return self.spectrum.factors


def evaluate(
    sample: Sample, spectrum: Spectrum, wanted: tuple[int, ...], options: Options
) -> Point:
    """Make one pass at the spectrum's factors."""
    log_det, matrices = sample.statistics(
        spectrum.factors,
        wanted,
        lambda: spectrum.b_matrices(wanted) if wanted else spectrum.log_normalizer,
    )
    value, mass = likelihood(log_det, spectrum.log_normalizer, options.nonempty)
    return Point(spectrum, value, dict(zip(wanted, matrices, strict=True)), mass)


def likelihood(log_det: float, log_normalizer: float, nonempty: bool) -> tuple[float, float]:
    """The mean log-likelihood, or −inf where rounding has broken it, and `Point.mass`."""
    mass = -math.expm1(-log_normalizer) if nonempty else 1.0
    value = log_det - log_normalizer - math.log(mass) if mass > 0 else -math.inf
    return (value if math.isfinite(value) else -math.inf), mass


def check_start(log_likelihood: float) -> None:
    if not math.isfinite(log_likelihood):
        raise InputError(
            "The factors give some subset no probability: they are too near singular, or their "
            "scale is too extreme. Start from better factors, or from init='counts'."
        )


def is_positive_definite(matrix: Floats) -> bool:
    try:
        return math.isfinite(np.linalg.cholesky(matrix).trace())
    except np.linalg.LinAlgError:
        return False


def trial_steps(step: float) -> Iterator[float]:
    """The step, then halves of it. 1 is never skipped: it is safe but for rounding."""
    while step > 1:
        yield step
        step = max(1.0, min(step / 2, 64.0))
    yield from (step / 4**attempt for attempt in range(4))
