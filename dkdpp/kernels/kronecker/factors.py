"""Check the factors that a model is built from."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dpotrf

from dkdpp.errors import InputError
from dkdpp.kernels.limits import MAX_DECADES
from dkdpp.numeric.arrays import EPSILON
from dkdpp.numeric.precision import precision_of, without_rounding_eigenvalues

# Asymmetry or a negative eigenvalue up to this share of the largest entry counts as rounding.
ROUNDING = 1e-8
MAX_CELLS = 2**62
_BAND = 512


def checked_factors(factors: Iterable[ArrayLike]) -> list[np.ndarray]:
    """Return read-only, exactly symmetric float64 copies of positive semidefinite factors."""
    if not isinstance(factors, Iterable) or getattr(factors, "ndim", 3) < 3:
        raise InputError("factors must be a list of matrices. For one kernel L, pass [L].")
    checked = [_checked(factor, f"factors[{k}]") for k, factor in enumerate(factors)]
    if not checked:
        raise InputError("A model needs at least one factor.")
    if math.prod(len(factor) for factor in checked) > MAX_CELLS:
        raise InputError("The factors make a grid of more than 2^62 cells. Use smaller factors.")
    peaks = [factor.diagonal().max() for factor in checked]
    if min(peaks) > 0 and np.abs(np.cumsum(np.log10(peaks))).max() > MAX_DECADES:
        raise InputError(
            f"The product of the factors' largest entries lies outside 1e-{MAX_DECADES} to "
            f"1e{MAX_DECADES}, too extreme for double precision. Rescale the factors."
        )
    return checked


def without_coarse_rounding(factor: np.ndarray) -> np.ndarray:
    """A stored factor, less any negative eigenvalues from having once been float32 or float16."""
    if _is_definite(factor, ROUNDING * np.abs(factor).max()):
        return factor
    return without_rounding_eigenvalues(factor, precision_of(np.float32))


def _checked(factor: ArrayLike, name: str) -> np.ndarray:
    try:
        given = np.asarray(factor)
    except (TypeError, ValueError):
        raise InputError(f"{name} is ragged. Pass a square matrix of numbers.") from None
    if given.dtype.kind == "c":
        raise InputError(f"{name} is complex. Pass a real symmetric matrix.")
    if given.dtype.kind not in "biuf":
        raise InputError(f"{name} is not a dense array of numbers. Pass a square NumPy matrix.")
    if given.ndim != 2 or given.shape[0] != given.shape[1] or not given.size:
        raise InputError(
            f"{name} has shape {given.shape}. Pass a list of square matrices, 1 × 1 or larger."
        )
    matrix = np.array(given, dtype=np.float64, order="C")
    if not np.isfinite(matrix).all():
        raise InputError(f"{name} holds NaN or infinity. Every entry must be finite.")
    precision = precision_of(given.dtype)
    peak = max(matrix.max(), -matrix.min())
    slack = peak * max(ROUNDING, 8 * math.sqrt(len(matrix)) * precision)
    if _symmetrise(matrix) > slack:
        raise InputError(f"{name} is not symmetric. If that is noise, pass (L + L.T) / 2.")
    if peak > 0 and not _is_definite(matrix, slack):
        raise InputError(
            f"{name} is not positive semidefinite: it has a negative eigenvalue beyond rounding. "
            "Build it as B @ B.T, or clip its eigenvalues at zero."
        )
    if precision > EPSILON:
        matrix = without_rounding_eigenvalues(matrix, precision)
    matrix.flags.writeable = False
    return matrix


def _symmetrise(matrix: np.ndarray) -> float:
    """Average with the transpose in place, band by band, and return the largest difference."""
    worst = 0.0
    for start in range(0, len(matrix), _BAND):
        band = slice(start, start + _BAND)
        gap = matrix[start:, band].T - matrix[band, start:]
        worst = max(worst, float(np.abs(gap).max()))
        mean = np.minimum(matrix[start:, band].T, matrix[band, start:]) + np.abs(gap) / 2
        matrix[band, start:] = mean
        matrix[start:, band] = mean.T
    return worst


def _is_definite(matrix: np.ndarray, shift: float) -> bool:
    """Whether every eigenvalue exceeds -shift; far cheaper than finding the eigenvalues."""
    shifted = matrix.copy().T
    shifted[np.diag_indices(len(matrix))] += shift
    return bool(dpotrf(shifted, lower=True, overwrite_a=True, clean=False)[1] == 0)
