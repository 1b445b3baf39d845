"""The pass over the data: shards in, their partial A-matrices summed, statistics out."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dkdpp.cluster.blas import gains_from_threads
from dkdpp.cluster.executor import Executor
from dkdpp.cluster.pieces import Pieces, Recipe
from dkdpp.cluster.tree import power_of_two_below
from dkdpp.data import Subsets
from dkdpp.data.shards import SMALL_WORK, Shard, work_of
from dkdpp.kernels.batch import Batch
from dkdpp.kernels.kronecker.grid import Factors, coordinates
from dkdpp.kernels.kronecker.statistics import FlatFactors, partial_sums, read_sums, sparse_theta
from dkdpp.learn.batches import Batches
from dkdpp.learn.kronecker.rules.base import Contraction
from dkdpp.learn.shards import SMALL_DATA, Split, bytes_of, distribute, has_room
from dkdpp.numeric.arrays import Floats, Integers

_THETA_BYTES = 2**29
"""The most that the sparse Θ may take on one machine; a larger one is recomputed when needed."""


class Sample:
    """Some subsets, spread over the workers as batches."""

    def __init__(self, pieces: Pieces, subsets: int, owner: "Passes") -> None:
        self.pieces, self.subsets, self._owner = pieces, subsets, owner

    def statistics(
        self, factors: Factors, wanted: tuple[int, ...], meanwhile: Callable[[], Any] | None = None
    ) -> tuple[float, list[Floats]]:
        flat = FlatFactors.of(factors)
        if gains_from_threads(flat.shape):  # During a pass, BLAS has only one thread.
            meanwhile = None
        sums = self.pieces.sum(partial_sums, flat, wanted, meanwhile=meanwhile)
        if self is not self._owner.held_out:
            self._owner.passes += self.subsets / self._owner.subsets
        return read_sums(sums, flat.shape, wanted, self.subsets)


class Passes:
    """The training data as the update rules see them, and the held-out data.

    `cells[i]` is the cell of the data's item i, and `counts` are the training counts by cell.
    """

    def __init__(
        self,
        data: Subsets,
        executor: Executor,
        *,
        cells: Integers,
        counts: Integers,
        shape: tuple[int, ...],
        split: Split,
        batch_size: int | None,
    ) -> None:
        self.counts = counts
        self.subsets = len(data) - sum(split.held_out(handle.subsets) for handle in data.shards)
        self.passes = 0.0
        self._executor, self._places = executor, coordinates(cells, shape)
        self._batches = Batches(data, split, batch_size) if batch_size else None
        self._pairs = float(data.sizes @ np.arange(len(data.sizes)) ** 2) / 2
        self._closing = ExitStack()

        def sample(training: bool, subsets: int, entries: int) -> Sample:
            convert = _ToBatch(self._places, split, training, bytes_of(data) <= SMALL_DATA)
            pieces = distribute(data, executor, convert, entries=entries)
            return Sample(self._closing.enter_context(pieces), subsets, self)

        self._training = sample(True, self.subsets, sum(size**2 for size in shape))
        self.held_out = sample(False, len(data) - self.subsets, 0) if split.fraction else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()

    def statistics(
        self, factors: Factors, wanted: tuple[int, ...], meanwhile: Callable[[], Any] | None = None
    ) -> tuple[float, list[Floats]]:
        return self._training.statistics(factors, wanted, meanwhile)

    def batch(self, number: int) -> Sample:
        assert self._batches is not None
        shard = self._batches[number]
        count = power_of_two_below(min(work_of(shard.sizes).sum() / SMALL_WORK, len(shard), 64))
        bounds = np.linspace(0, len(shard), count + 1).astype(int)
        parts = [shard.slice(*bounds[i : i + 2]) for i in range(count)]
        recipes = [Recipe(partial(Batch.of, p.offsets, self._places[p.members])) for p in parts]
        return Sample(Pieces(self._executor, recipes, "stream", 0), len(shard), self)

    @contextmanager
    def theta(self, factors: Factors) -> Iterator[tuple[float, Contraction]]:
        flat, batches, size = FlatFactors.of(factors), self._training.pieces, 16 * self._pairs
        held = batches.keeping != "stream" and (
            size <= _THETA_BYTES or has_room(self._executor, size)
        )
        with batches.derive(sparse_theta, flat) as thetas:

            def product(k: int, other: Floats) -> Floats:
                if held:
                    return thetas.sum(_theta_product, k, other)
                self.passes += 1
                return batches.sum(_fresh_theta_product, flat, k, other)

            def contract(k: int, other: Floats) -> Floats:
                return read_sums(product(k, other), flat.shape, (k,), self.subsets)[1][0]

            self.passes += held
            yield float(product(0, factors[1])[0]) / self.subsets, contract


@dataclass(frozen=True)
class _ToBatch:
    """Turns a shard into a batch of its training subsets, or of its held-out ones."""

    places: NDArray[np.uint16]
    split: Split
    training: bool
    merge: bool  # It costs a few passes, so it is for data that every scheduler holds in memory.

    def __call__(self, shard: Shard, index: int) -> Batch:
        chosen = self.split.training(index, len(shard)) == self.training
        return Batch.of(shard.offsets, self.places.take(shard.members, axis=0), chosen, self.merge)


def _theta_product(thetas: Iterable[tuple[float, Any]], k: int, other: Floats) -> Floats:
    shares = (
        np.append(log_det, (theta.T if k else theta) @ other.ravel()) for log_det, theta in thetas
    )
    return sum(shares, np.zeros(1))


def _fresh_theta_product(
    batches: Iterable[Batch], flat: FlatFactors, k: int, other: Floats
) -> Floats:
    return _theta_product((sparse_theta(batch, flat) for batch in batches), k, other)


def training_counts(data: Subsets, executor: Executor, split: Split) -> Integers:
    """For each of the data's items, the training subsets that hold it."""
    if not split.fraction:
        return data.counts
    convert = partial(_training_members, split)
    with distribute(data, executor, convert, reused=False, entries=len(data.items)) as pieces:
        return pieces.sum(_count, len(data.items)).astype(np.int64)


def _training_members(split: Split, shard: Shard, index: int) -> NDArray[np.int32]:
    return shard.members[np.repeat(split.training(index, len(shard)), shard.sizes)]


def _count(runs: Iterable[NDArray[np.int32]], n_items: int) -> Floats:
    counts = np.zeros(n_items)
    for members in runs:
        counts += np.bincount(members, minlength=n_items)
    return counts
