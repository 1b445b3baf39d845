"""The Kronecker product nearest to a matrix (Van Loan and Pitsianis, 1993)."""

import math
from collections.abc import Callable, Sequence
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from dkdpp.errors import InputError
from dkdpp.kernels.kronecker.grid import Factors
from dkdpp.numeric.arrays import Floats, symmetric
from dkdpp.words import brief


def nearest_kronecker(kernel: ArrayLike, shape: Sequence[int]) -> list[Floats]:
    """The factors whose Kronecker product is nearest to a kernel, in the Frobenius norm.

    For a positive semidefinite kernel, the factors are positive semidefinite too. With two
    factors the result is the nearest of all; with more it is a local optimum.

    Parameters
    ----------
    kernel : array of shape (N, N)
        A real symmetric matrix.
    shape : sequence of int
        The sizes of the factors, whose product is N.

    Returns
    -------
    list of ndarray
        Factors of equal norm, ready for `KronDPP` or for `fit(init=...)`.

    Examples
    --------
    >>> import numpy as np, dkdpp
    >>> kernel = np.kron([[2, 1], [1, 2]], np.eye(3))
    >>> first, second = dkdpp.nearest_kronecker(kernel, (2, 3))
    >>> np.allclose(np.kron(first, second), kernel)
    True
    """
    matrix = _checked(kernel, shape)
    scale = np.abs(matrix).max()
    if scale == 0:
        return [np.zeros((size, size)) for size in shape]
    # Rearranged, with the two indices of each factor as one, a Kronecker product has rank one.
    m = len(shape)
    pairs = [axis for k in range(m) for axis in (k, m + k)]
    tensor = matrix.reshape(*shape, *shape).transpose(pairs).reshape([size**2 for size in shape])

    def contract(k: int, matrices: Factors) -> Floats:
        result = tensor
        for axis in reversed(range(m)):
            if axis != k:
                result = np.moveaxis(result, axis, -1) @ matrices[axis].ravel()
        return result.reshape(shape[k], shape[k]) / scale

    weight, units = power_method(contract, [np.eye(size) for size in shape], 1e-13, 2000)
    return [unit * (weight * scale) ** (1 / m) for unit in units]


def power_method(
    contract: Callable[[int, Factors], Floats], start: Factors, tol: float, max_iter: int
) -> tuple[float, list[Floats]]:
    """The weight and unit-norm factors of the Kronecker product nearest to some matrix M.

    `contract(k, matrices)` is the gradient in matrices[k] of ⟨M, matrices[0] ⊗ matrices[1] ⊗ …⟩.
    """
    units = [matrix / np.linalg.norm(matrix) for matrix in start]
    for _ in range(max_iter):
        change = 0.0
        for k in range(len(units)):
            image = symmetric(contract(k, units))
            weight = float(np.linalg.norm(image))
            change = max(change, float(np.linalg.norm(image / weight - units[k])))
            units[k] = image / weight
        if change < tol:
            break
    return weight, units


def _checked(kernel: ArrayLike, shape: Sequence[int]) -> Floats:
    sizes = list(shape) if hasattr(shape, "__len__") else []
    if not sizes or not all(isinstance(size, Integral) and size > 0 for size in sizes):
        raise InputError(f"shape must list factor sizes, such as (10, 10), not {brief(shape)}.")
    matrix, side = np.asarray(kernel), math.prod(sizes)
    if matrix.shape != (side, side):
        raise InputError(
            f"The shape {tuple(sizes)} needs a {side} × {side} kernel, not {matrix.shape}. "
            "Choose sizes whose product is the kernel's."
        )
    if matrix.dtype.kind not in "fiub" or not np.isfinite(matrix).all():
        raise InputError("The kernel must hold finite real numbers. Mend the other entries.")
    matrix = matrix.astype(np.float64, copy=False)
    if np.abs(matrix - matrix.T).max() > 1e-6 * np.abs(matrix).max():
        raise InputError(
            "The kernel is not symmetric. Pass (kernel + kernel.T) / 2 if you mean to."
        )
    if matrix.any() and not (matrix.diagonal().min() >= 0 and matrix.trace() > 0):
        raise InputError("The kernel is not positive semidefinite. Check its diagonal.")
    return matrix
