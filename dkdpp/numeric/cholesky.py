"""Cholesky roots that tell a singular matrix from rounding."""

import math

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from dkdpp.errors import InputError
from dkdpp.numeric.arrays import EPSILON, Floats

NOISE = 2 * EPSILON
"""A Cholesky pivot counts as zero below this share of the terms that cancel in it."""


class SingularError(InputError):
    """Row `position` of a Gram matrix lies in the span of the rows before it."""

    def __init__(self, position: int = 0) -> None:
        super().__init__(
            "The given and excluded items make a condition too improbable for double precision. "
            "Give or exclude fewer items, or add a small multiple of I to each factor."
        )
        self.position = position

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return type(self), (self.position,)


def inverse_root(matrix: Floats) -> Floats:
    """The lower triangular W with W A Wᵀ = I."""
    if not matrix.size:
        return np.empty((0, 0))
    root, failed = dpotrf(matrix, lower=True)
    if failed:
        inverse_root(matrix[: failed - 1, : failed - 1])
        raise SingularError(failed - 1)
    inverse = dtrtri(root, lower=True)[0]
    sound = np.abs(inverse) @ np.sqrt(matrix.diagonal()) < 1 / math.sqrt(NOISE)
    if not sound.all():
        raise SingularError(int(sound.argmin()))
    return np.ascontiguousarray(inverse)
