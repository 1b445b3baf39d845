"""log Z_c = Σ_b log(1 + w_bc) + log det M_c for every component at once, and its gradient.

M_c is I + Uᵀ diag(p_c) U with p = w / (1 + w), as for a single low-rank DPP.
"""

import numpy as np

from dkdpp.kernels.mixture.algebra import grams, quadratic_forms, slices
from dkdpp.numeric.arrays import Floats, chance

_BLOCK = 2**15
"""Entries of w that are worked on at a time, so that they stay in the processor's cache."""


class Normalizers:
    """For log w of shape (B, C) and U of shape (B, r). `values` holds log Z_c."""

    def __init__(self, log_w: Floats, u: Floats) -> None:
        self._log_w, self._u = log_w, u
        self._matrices = np.tile(np.eye(u.shape[1]), (log_w.shape[1], 1, 1))
        self.values: Floats = np.zeros(log_w.shape[1])
        for rows in slices(len(log_w), log_w.shape[1], _BLOCK):
            w = np.exp(log_w[rows])
            self.values += np.log1p(w).sum(axis=0)
            if u.shape[1]:
                self._matrices += grams(u[rows], chance(w).T)
        self.values += np.linalg.slogdet(self._matrices)[1]

    def gradient(self, shares: Floats) -> tuple[Floats, Floats]:
        """The gradient of Σ_c shares[c] · log Z_c in log w, and in U."""
        by_log_w, by_u = np.empty(self._log_w.shape), np.empty(self._u.shape)
        inverses = np.linalg.inv(self._matrices).astype(np.float64)
        for rows in slices(len(by_log_w), len(shares), _BLOCK):
            p, u = chance(np.exp(self._log_w[rows])), self._u[rows]
            weighted = p * shares
            forms = np.transpose(quadratic_forms(u, inverses))
            by_log_w[rows] = weighted * (1 + (1 - p) * forms)
            by_u[rows] = 2 * _blended(weighted, inverses, u)
        return by_log_w, by_u


def _blended(weights: Floats, matrices: Floats, u: Floats) -> Floats:
    """Σ_c weights[b, c] · matrices[c] u_b for each b, in whichever order has less to store."""
    count, rank = matrices.shape[:2]
    result: Floats
    if count <= rank:
        result = np.einsum("bc,cbj->bj", weights, u @ matrices)
    else:
        blends = (weights @ matrices.reshape(count, -1)).reshape(-1, rank, rank)
        result = np.einsum("bjk,bk->bj", blends, u)
    return result
