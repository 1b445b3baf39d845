"""Check the features and the diagonal that a low-rank model is built from."""

import numpy as np
from numpy.typing import ArrayLike

from dkdpp.checks import check_dimensions
from dkdpp.errors import InputError
from dkdpp.kernels.limits import MAX_DECADES
from dkdpp.numeric.arrays import EPSILON, Floats
from dkdpp.numeric.precision import drop_rounding_directions, precision_of

MAX_RANK = 10_000
"""The most columns. Queries decompose r × r matrices, which then take 800 MB each."""


def checked_features(features: ArrayLike, diagonal: ArrayLike) -> tuple[Floats, Floats]:
    """Read-only float64 copies: F of shape (N, r), and d of shape (N,)."""
    check_dimensions(features, "features")
    given = _real("features", features, "a matrix with a row for each item")
    if given.ndim != 2 or not len(given):
        raise InputError(
            f"features has shape {given.shape}. Pass a matrix with a row for each item; "
            "for one column, features[:, None]."
        )
    if given.shape[1] > MAX_RANK:
        raise InputError(
            f"features has {given.shape[1]:,} columns, and the limit is {MAX_RANK:,}. Check that "
            "the items are in rows, or project the features on fewer columns."
        )
    matrix = np.array(given, np.float64, order="C")
    with np.errstate(over="ignore", invalid="ignore"):
        squares = np.einsum("ij,ij->i", matrix, matrix)
    for row in np.flatnonzero(~np.isfinite(squares)):
        if not np.isfinite(matrix[row]).all():
            raise InputError(
                f"Row {row:,} of features holds NaN or infinity. Mend that row, or leave it out."
            )
    vector = _checked_diagonal(diagonal, len(matrix))
    peak = max(squares.max(), vector.max())
    if (peak or matrix.any()) and not 10.0**-MAX_DECADES <= peak <= 10.0**MAX_DECADES:
        raise InputError(
            f"The kernel's largest entry lies outside 1e-{MAX_DECADES} to 1e{MAX_DECADES}, too "
            "extreme for double precision. Rescale features and diagonal."
        )
    if (precision := precision_of(given.dtype)) > EPSILON:
        drop_rounding_directions(matrix, precision)
    matrix.flags.writeable = vector.flags.writeable = False
    return matrix, vector


def _checked_diagonal(diagonal: ArrayLike, n_items: int) -> Floats:
    given = _real("diagonal", diagonal, "a number, or one for each item")
    if given.shape not in ((), (n_items,)):
        raise InputError(
            f"diagonal has shape {given.shape}, but features has {n_items:,} rows. "
            "Pass a number, or one for each row."
        )
    vector = np.full(n_items, given, np.float64)
    usable = np.isfinite(vector) & (vector >= 0)
    if not usable.all():
        row = int(usable.argmin())
        name = f"diagonal[{row}]" if given.ndim else "diagonal"
        raise InputError(f"{name} is {vector[row]}. It must be finite, and not negative.")
    return vector


def _real(name: str, value: ArrayLike, wanted: str) -> np.ndarray:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} is ragged. Pass {wanted}.") from None
    if array.dtype.kind not in "biuf" or np.ma.is_masked(value):
        raise InputError(f"{name} is not a dense array of real numbers. Pass {wanted}.")
    return array
