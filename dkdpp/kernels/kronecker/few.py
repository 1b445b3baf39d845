"""log det L_Y of a few subsets, in NumPy.

The compiled pass first copies the factors and lays out the subsets, and on its first use it has to
be compiled. For a handful of subsets, as in one request to a service, none of that is repaid.
"""

import numpy as np

from dkdpp.kernels.kronecker.grid import Factors, shape_of
from dkdpp.numeric.arrays import Floats, Integers

_MAX_ENTRIES = 2**14
_CLEAR = 1e-6
"""A pivot below this share of its diagonal entry is left to the pass, which judges rounding."""


def few_log_dets(factors: Factors, offsets: Integers, cells: Integers) -> Floats | None:
    """The log-determinants; None if the subsets are many, or if one is nearly singular."""
    sizes = np.diff(offsets)
    largest = int(sizes.max(initial=0))
    if len(sizes) * largest**2 > _MAX_ENTRIES:
        return None
    filled = np.arange(largest) < sizes[:, None]
    padded = np.zeros(filled.shape, np.int64)
    padded[filled] = cells[offsets[0] : offsets[-1]]
    matrices = np.ones((len(sizes), largest, largest))
    for factor, places in zip(factors, np.unravel_index(padded, shape_of(factors)), strict=True):
        matrices *= factor[places[:, :, None], places[:, None]]
    matrices = np.where(filled[:, :, None] & filled[:, None], matrices, np.eye(largest))
    try:
        pivots = np.linalg.cholesky(matrices).diagonal(axis1=1, axis2=2) ** 2
    except np.linalg.LinAlgError:
        return None
    is_clear = pivots > _CLEAR * matrices.diagonal(axis1=1, axis2=2) + 1e-300
    return np.log(pivots).sum(axis=1) if is_clear.all() else None
