"""What the Markov chain needs of a Kronecker kernel."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpstrf

from dkdpp.kernels.chain import Ground
from dkdpp.kernels.kronecker.grid import Factors, shape_of
from dkdpp.kernels.kronecker.table import ProductTable
from dkdpp.kernels.limits import check_size
from dkdpp.kernels.request import Request
from dkdpp.numeric.arrays import Floats, Integers, chance
from dkdpp.numeric.envelope import Envelope, zero_cells


class KroneckerEntries(NamedTuple):
    """The factors end to end. An item's place is its coordinates on the grid."""

    values: Floats
    offsets: Integers
    shape: Integers

    def locate(self, item: int, places: Integers, slot: int) -> None:
        for axis in range(len(self.shape) - 1, -1, -1):
            places[slot, axis] = item % self.shape[axis]
            item //= self.shape[axis]

    def entry(self, places: Integers, first: int, second: int) -> float:
        value = 1.0
        for axis in range(len(self.shape)):
            row = self.offsets[axis] + places[first, axis] * self.shape[axis]
            value *= self.values[row + places[second, axis]]
        return value


def ground(factors: Factors, n_items: int, request: Request) -> Ground:
    """The chain's view of the kernel, which takes no eigendecomposition."""
    if request.k is None:
        unused = math.prod(shape_of(factors)) - n_items + len(request.excluded)
        check_size(_least_mean_size(factors) - unused)
    if request.least_size and not _has_rank(factors, request.least_size):
        raise request.beyond_rank()
    table = ProductTable([factor.diagonal().clip(min=0) for factor in factors])
    tilt = table.tilt_for(request.k) if request.k else 1.0
    barred, totals = np.union1d(request.excluded, request.given), []

    def weights() -> Iterator[Floats]:
        for rows, odds in table.slabs(tilt):
            slab = zero_cells(chance(odds), rows, barred)
            slab.ravel()[max(0, n_items - rows[0] * slab.shape[1]) :] = 0
            totals.append(slab.sum())
            yield slab

    envelope = Envelope.over(table.size, len(table.right), weights())
    values, shape = np.concatenate([f.ravel() for f in factors]), np.array(shape_of(factors))
    entries = KroneckerEntries(values, np.cumsum(shape**2) - shape**2, shape)
    return Ground(entries, len(shape), n_items, barred, envelope, tilt, math.fsum(totals))


def _least_mean_size(factors: Factors) -> float:
    """A lower bound on Σ λ / (1 + λ), by Cauchy–Schwarz. Leaving out a cell takes at most 1 off."""
    trace = math.prod(float(factor.trace()) for factor in factors)
    squares = math.prod(float(np.vdot(factor, factor)) for factor in factors)
    return trace**2 / (trace + squares) if trace > 0 else 0.0


def _has_rank(factors: Factors, rank: int) -> bool:
    """Whether L has at least this rank, by pivoted Cholesky on the factors' correlations."""
    found = 1
    for factor in factors:
        scales = np.sqrt(np.where(factor.diagonal() > 0, factor.diagonal(), np.inf))
        if np.isinf(scales).all():
            return False
        # A corner nearly always has the rank that is needed, at far less cost than the whole.
        for part in (slice(2 * rank), slice(None)):
            block = factor[part, part] / scales[part] / scales[part, None]
            if found * (own := dpstrf(block, overwrite_a=True)[2]) >= rank:
                return True
        found *= own
    return False
