"""The passes of a KronDPP: partial A-matrices summed over shards, and the sparse Θ."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dkdpp.cluster.blas import gains_from_threads
from dkdpp.cluster.pieces import Meanwhile
from dkdpp.data.shards import Shard
from dkdpp.kernels.batch import Batch, Coordinates
from dkdpp.kernels.kronecker.grid import Factors
from dkdpp.kernels.kronecker.statistics import FlatFactors, partial_sums, read_sums, sparse_theta
from dkdpp.learn.kronecker.rules.base import Contraction
from dkdpp.learn.passes import Passes, Spread
from dkdpp.learn.shards import has_room
from dkdpp.numeric.arrays import Floats, Integers

_THETA_BYTES = 2**29
"""The most that the sparse Θ may take on one machine; a larger one is recomputed when needed."""


def arrange(
    places: Coordinates, shard: Shard, chosen: NDArray[np.bool_] | None, merge: bool
) -> Batch:
    """A shard as the pass reads it. `places` holds the coordinates of each of the data's items."""
    cells = places.take(shard.members, axis=0)
    if merge:  # The batch will be visited often enough to repay the sorting.
        cells = _by_first_coordinate(shard.offsets, cells)
    return Batch.of(shard.offsets, cells, chosen, merge)


def _by_first_coordinate(offsets: Integers, cells: Coordinates) -> Coordinates:
    """Each subset's cells by their first coordinate, and otherwise in their order.

    A pass then touches only the lower triangle of the first factor, and misses the cache less.
    """
    starts = np.repeat(offsets[:-1].astype(np.int64), np.diff(offsets))
    # From the top: the subset, the coordinate, and the place in the subset, below `MAX_SUBSET`.
    keys = (starts << 16 | cells[:, 0]) << 16 | np.arange(len(cells)) - starts
    return cells.take(starts + (np.sort(keys) & 0xFFFF), axis=0)


class KroneckerSubsets:
    """Subsets as the update rules see them: an `Observed`."""

    def __init__(self, subsets: Spread) -> None:
        self._spread, self.subsets = subsets, subsets.subsets

    def statistics(
        self, factors: Factors, wanted: tuple[int, ...], meanwhile: Meanwhile = ()
    ) -> tuple[float, list[Floats]]:
        flat = FlatFactors.of(factors)
        if gains_from_threads(flat.shape):  # During a pass, BLAS has only one thread.
            meanwhile = ()
        sums = self._spread.sum(partial_sums, flat, wanted, meanwhile=meanwhile)
        return read_sums(sums, flat, wanted, self.subsets)


class KroneckerSample(KroneckerSubsets):
    """Subsets with their counts by cell, which is all that L-BFGS needs: a `Counted`."""

    def __init__(self, subsets: Spread, counts: Integers) -> None:
        super().__init__(subsets)
        self.counts = counts


class KroneckerData(KroneckerSample):
    """The training subsets as the update rules see them: their `Data`."""

    def __init__(self, passes: Passes) -> None:
        super().__init__(passes, passes.counts)
        self._passes = passes

    def batch(self, number: int) -> KroneckerSubsets:
        return KroneckerSubsets(self._passes.batch(number))

    @contextmanager
    def theta(self, factors: Factors) -> Iterator[tuple[float, Contraction]]:
        flat, batches, source = FlatFactors.of(factors), self._passes.pieces, self._passes.source
        size = 8 * float(source.data.sizes @ np.arange(len(source.data.sizes)) ** 2)
        held = batches.keeping != "stream" and (
            size <= _THETA_BYTES or has_room(source.executor, size)
        )
        with batches.derive(sparse_theta, flat) as thetas:

            def product(k: int, other: Floats) -> Floats:
                if held:
                    return thetas.sum(_theta_product, k, other)
                self._passes.passes += 1
                return batches.sum(_fresh_theta_product, flat, k, other)

            def contract(k: int, other: Floats) -> Floats:
                half = product(k, other)[1:].reshape(flat.shape[k], -1)
                return (half + half.T) / self.subsets

            self._passes.passes += held
            yield float(product(0, factors[1])[0]) / self.subsets, contract


def _theta_product(thetas: Iterable[tuple[float, Any]], k: int, other: Floats) -> Floats:
    shares = (
        np.append(log_det, (theta.T if k else theta) @ other.ravel()) for log_det, theta in thetas
    )
    return sum(shares, np.zeros(1))


def _fresh_theta_product(
    batches: Iterable[Batch], flat: FlatFactors, k: int, other: Floats
) -> Floats:
    return _theta_product((sparse_theta(batch, flat) for batch in batches), k, other)
