"""How highly a kernel ranks each item of a subset, given the others."""

import numpy as np
from numpy.typing import NDArray

from dkdpp.kernels.kronecker.grid import Factors, shape_of, submatrix
from dkdpp.numeric.arrays import Floats, Integers

_BLOCK = 2**17
"""Scores held at a time, so that they stay in the processor's cache."""

_TIE = 1e-9


def percentile_ranks(factors: Factors, diagonal: Floats, cells: Integers) -> Floats:
    """For each item of the subset, its percentile as a completion of the rest, from 0 to 100.

    Candidate i of a basket B scores det L_{B ∪ i} / det L_B. With W = (L_Y)⁻¹ and z = W L_{Y,i},
    that is L_ii − L_{i,Y} z + z_j² / W_jj for B = Y − j, so one product serves every j.
    `diagonal` is that of L on the real items. A subset of no probability ranks last.
    """
    try:
        root = np.linalg.cholesky(submatrix(factors, cells, cells))
    except np.linalg.LinAlgError:
        return np.zeros(len(cells))
    whiten = np.linalg.inv(root)
    inverse = whiten.T @ whiten
    own = 1 / inverse.diagonal()[:, None]
    places = np.unravel_index(cells, shape_of(factors))
    rest = np.ones((len(cells), 1))
    for factor, place in zip(factors[1:], places[1:], strict=True):
        rest = (rest[:, :, None] * factor[place][:, None, :]).reshape(len(cells), -1)
    first, width = factors[0][places[0]], rest.shape[1]
    step = max(1, _BLOCK // rest.size)
    beaten = np.zeros(len(cells))
    for row in range(0, -(-len(diagonal) // width), step):
        start = row * width
        entries = (first[:, row : row + step, None] * rest[:, None, :]).reshape(len(cells), -1)
        entries = entries[:, : len(diagonal) - start]
        z = inverse @ entries
        outside = diagonal[start : start + z.shape[1]] - np.einsum("ji,ji->i", entries, z)
        outside[cells[(start <= cells) & (cells < start + z.shape[1])] - start] = np.inf
        z *= z
        z *= own
        z += outside
        beaten += (_count(z < own * (1 - _TIE)) + _count(z <= own * (1 + _TIE))) / 2
    return _percent(beaten, len(diagonal) - len(cells))


def popularity_ranks(ascending: Floats, own: Floats) -> Floats:
    """The same for fixed scores: `own` are the subset's, and `ascending` are every item's."""

    def beaten_among(scores: Floats) -> Floats:
        return (np.searchsorted(scores, own, "left") + np.searchsorted(scores, own, "right")) / 2

    return _percent(beaten_among(ascending) - beaten_among(np.sort(own)), len(ascending) - len(own))


def _count(marks: NDArray[np.bool_]) -> Integers:
    return np.array([np.count_nonzero(row) for row in marks])  # Far faster than with an axis.


def _percent(beaten: Floats, rivals: int) -> Floats:
    return 100 * beaten / rivals if rivals else np.full(len(beaten), 50.0)
