"""The factors that a fit starts from."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.stats import wishart

from dkdpp.errors import InputError
from dkdpp.kernels.kronecker.factors import checked_factors
from dkdpp.kernels.kronecker.nearest import nearest_kronecker
from dkdpp.learn.kronecker.layout.popularity import fit_odds
from dkdpp.learn.kronecker.rules.base import is_positive_definite
from dkdpp.numeric.arrays import Floats, symmetric
from dkdpp.words import brief

NAMES = ("counts", "wishart", "uniform")

_CORRELATION = 0.5
"""The share of random correlations in the start "counts". With none, it would be stationary."""

_ALIKE = 1e-4
"""Where every correlation is this near to ±1, the way out is too narrow for any of the methods."""

_DENSE_WISHART = 1024
"""The most cells for which the start "wishart" draws the N × N matrix that it is defined by."""

_TOP_MARGINAL = 0.5
"""The largest eigenvalue to which a Wishart draw is scaled, so that it is a marginal kernel."""


def named_start(
    name: str, shape: tuple[int, ...], counts: Floats, subsets: int, rng: np.random.Generator
) -> list[Floats]:
    """The start with this name, for positive counts by cell."""
    if name == "counts":
        odds = fit_odds(counts, subsets, shape)
        return [random_correlations(len(u), rng) * np.sqrt(np.outer(u, u)) for u in odds]
    if name == "uniform":
        return [symmetric(x.T @ x) for x in (rng.uniform(0, 2**0.5, (n, n)) for n in shape)]
    cells = math.prod(shape)
    if cells <= _DENSE_WISHART or len(shape) == 1:
        return nearest_kronecker(_wishart_kernel(cells, rng), shape)
    # The nearest factors to so large a draw are close to its partial traces, which are Wishart
    # matrices themselves, and its mean eigenvalue is all but that of a small draw.
    scale = np.diagonal(_wishart_kernel(256, rng)).mean() ** (1 / len(shape))
    degrees = [cells * (cells // size) for size in shape]
    pairs = zip(shape, degrees, strict=True)
    return [scale * _wishart(size, float(count), rng) for size, count in pairs]


def given_start(factors: Any) -> list[Floats]:
    """The user's factors, if they are symmetric and positive definite."""
    if not isinstance(factors, Iterable):
        raise InputError(
            f"init must be one of {', '.join(NAMES)}, a list of factors or a KronDPP, "
            f"not {brief(factors)}."
        )
    checked = list(checked_factors(factors))
    for number, factor in enumerate(checked, start=1):
        if not is_positive_definite(factor):
            raise InputError(
                f"Factor {number} of init is singular, and a start must be positive definite. "
                "Add a small multiple of the identity to it."
            )
    return checked


def trap_in(factors: list[Floats]) -> str | None:
    """Why a fit may not get away from this start, and what to change; None for most starts."""
    if any(1 < len(f) == np.count_nonzero(f) for f in factors):
        return (
            "A factor of init is diagonal, where its correlations have no gradient, so it will "
            "stay diagonal. Give it small random correlations"
        )
    likeness = min((np.abs(f[0]) / np.sqrt(f[0, 0]) / np.sqrt(f.diagonal())).min() for f in factors)
    if likeness > 1 - _ALIKE and max(map(len, factors)) > 1:
        return (
            "The kernel of init is almost of rank one, and a fit from there can stop far below the "
            "best. Multiply each factor's diagonal by 1.01"
        )
    return None


def random_correlations(size: int, rng: np.random.Generator) -> Floats:
    """A well-conditioned correlation matrix, with entries of about ±0.5 / √size."""
    directions = rng.normal(size=(size, size))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return _CORRELATION * symmetric(directions @ directions.T) + (1 - _CORRELATION) * np.eye(size)


def _wishart(size: int, degrees: float, rng: np.random.Generator) -> Floats:
    draw = wishart.rvs(degrees, np.eye(size), random_state=rng)
    return symmetric(np.reshape(draw, (size, size))) / degrees


def _wishart_kernel(size: int, rng: np.random.Generator) -> Floats:
    """K (I − K)⁻¹, for K a Wishart draw with as many degrees of freedom as rows."""
    values, vectors = np.linalg.eigh(_wishart(size, size, rng))
    marginal = np.maximum(values / values[-1], 1e-12) * _TOP_MARGINAL
    return symmetric((vectors * (marginal / (1 - marginal))) @ vectors.T)
