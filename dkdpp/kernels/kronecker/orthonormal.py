"""Making rows orthonormal under each of several weighted inner products."""

import math

import numpy as np

from dkdpp.numeric.arrays import Floats
from dkdpp.numeric.jit import loops

_NARROW = 1e-5
_FEW = 10**6
"""Up to this rows² × columns, plain loops are quicker than the calls to LAPACK."""


def orthonormal(rows: Floats, weights: Floats) -> tuple[Floats, float]:
    """For each vector w of weights, C⁻¹ · rows; and the sum of log det G over them.

    G is rows · diag(w) · rowsᵀ, and C is a lower triangular root of it.
    """
    if not weights.min() > _NARROW * weights.max():
        # G would round the light terms away. Taken heaviest first, QR keeps them.
        order = np.argsort(-weights)
        scales = np.sqrt(np.take_along_axis(weights, order, axis=1))
        root = np.matrix_transpose(np.linalg.qr(rows.T[order] * scales[:, :, None], mode="r"))
    elif len(rows) * rows.size > _FEW:
        root = np.linalg.cholesky(rows * weights[:, None, :] @ rows.T)
    else:
        result = rows[None].repeat(len(weights), axis=0)
        return result, _gram_schmidt(result, weights.copy())
    log_det = 2 * np.log(np.abs(root.diagonal(0, 1, 2))).sum()
    # SciPy's triangular solver has its own BLAS threads, which would fight NumPy's.
    return np.linalg.solve(root, rows[None]), float(log_det)


@loops
def _gram_schmidt(z: Floats, weights: Floats) -> float:
    """`orthonormal` in place, on a copy of the rows for each vector of weights."""
    log_det = 0.0
    for b in range(len(z)):
        weight = weights[b]
        for i in range(z.shape[1]):
            row = z[b, i]
            for j in range(i + 1):
                other, product = z[b, j], 0.0
                for c in range(len(row)):
                    product += row[c] * weight[c] * other[c]
                if j < i:
                    for c in range(len(row)):
                        row[c] -= product * other[c]
            log_det += math.log(product)  # The last one is the row's squared length.
            length = math.sqrt(product)
            for c in range(len(row)):
                row[c] /= length
    return log_det
