"""The one pass over the data: shards in, a learner's partial sums out, added in a fixed order."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any, Concatenate, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from dkdpp.cluster.pieces import Meanwhile, Pieces, Recipe
from dkdpp.cluster.tree import Summable, power_of_two_below
from dkdpp.data.shards import SMALL_WORK, MemoryShard, Shard, work_of
from dkdpp.learn.batches import Batches
from dkdpp.learn.shards import SMALL_DATA, Split, bytes_of, distribute
from dkdpp.learn.source import Source
from dkdpp.numeric.arrays import Integers

Sums = TypeVar("Sums", bound=Summable)

Arrange: TypeAlias = Callable[[Shard, NDArray[np.bool_] | None, bool], Any]
"""Lays out a shard as a *piece*, the form that a learner's compiled pass reads. It is picklable.

It takes all the subsets, or those that its second argument marks. The third says whether equal
subsets should be merged, which pays only if the piece stays in memory.
"""


@dataclass(frozen=True)
class PassPlan:
    """What the engine must know of a learner's passes."""

    arrange: Arrange
    entries: int = 0
    """The numbers in a partial sum whose size does not follow its shard's. Where they are many,
    several shards share one."""
    threaded_blas: bool = False
    """Whether the driver's work between passes is large enough to gain from BLAS threads."""
    bulk: float = 1
    """The memory of a piece, as a multiple of that of its shard."""


@dataclass
class Tally:
    """The subsets that passes have visited."""

    subsets: int = 0


_tally: ContextVar[Tally | None] = ContextVar("tally", default=None)


@contextmanager
def tallying() -> Iterator[Tally]:
    """Count the work of the passes in this block, such as a start's trial fits."""
    token = _tally.set(tally := Tally())
    try:
        yield tally
    finally:
        _tally.reset(token)


class Spread:
    """Some subsets of the model's `n_items` items, spread over the workers as pieces."""

    def __init__(self, pieces: Pieces, subsets: int, n_items: int, owner: "Passes | None") -> None:
        self.pieces, self.subsets, self.n_items, self._owner = pieces, subsets, n_items, owner

    def sum(
        self,
        function: Callable[Concatenate[Iterable[Any], ...], Sums],
        *args: Any,
        meanwhile: Meanwhile = (),
    ) -> Sums:
        """A pass: the sum of `function(pieces, *args)` over runs of pieces. Results need `+`."""
        sums: Sums = self.pieces.sum(function, *args, meanwhile=meanwhile)
        if tally := _tally.get():
            tally.subsets += self.subsets
        if self._owner is not None:
            self._owner.passes += self.subsets / self._owner.subsets
        return sums


class Passes(Spread):
    """The training subsets. Close it to free what the workers hold.

    Attributes
    ----------
    counts
        For each of the model's items, the training subsets that hold it.
    passes
        Passes over the training subsets so far.
    held_out
        The other subsets, if the source has any.
    """

    def __init__(
        self, source: Source, plan: PassPlan, counts: Integers, batch_size: int | None = None
    ) -> None:
        self.source, self.counts, self.passes = source, counts, 0.0
        self._arrange, self._closing = plan.arrange, ExitStack()
        data, split = source.data, source.split
        self._batches = Batches(data, split, batch_size) if batch_size else None

        def pieces(training: bool, entries: int) -> Pieces:
            convert = _ToPiece(plan.arrange, split, training, bytes_of(data) <= SMALL_DATA)
            made = distribute(data, source.executor, convert, entries=entries, bulk=plan.bulk)
            return self._closing.enter_context(made)

        super().__init__(pieces(True, plan.entries), source.subsets, len(counts), self)
        others = len(data) - source.subsets
        self.held_out = (
            Spread(pieces(False, 0), others, len(counts), None) if split.fraction else None
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()

    def batch(self, number: int) -> Spread:
        """The batch with this number in a seeded, endless sequence."""
        assert self._batches is not None
        shard = self._batches[number]
        count = power_of_two_below(min(work_of(shard.sizes).sum() / SMALL_WORK, len(shard), 64))
        bounds = np.linspace(0, len(shard), count + 1).astype(int)
        parts = [MemoryShard(shard.slice(*bounds[i : i + 2])) for i in range(count)]
        recipes, finish = [Recipe(part.load) for part in parts], partial(_whole, self._arrange)
        pieces = Pieces(self.source.executor, recipes, "stream", 0, finish=finish)
        return Spread(pieces, len(shard), self.n_items, self)


def _whole(arrange: Arrange, shard: Shard) -> Any:
    return arrange(shard, None, False)


@dataclass(frozen=True)
class _ToPiece:
    """Turns a shard into a piece of its training subsets, or of its held-out ones."""

    arrange: Arrange
    split: Split
    training: bool
    merge: bool  # It costs a few passes, so it is for data that every scheduler holds in memory.

    def __call__(self, shard: Shard, index: int) -> Any:
        chosen = self.split.training(index, len(shard)) == self.training
        return self.arrange(shard, chosen, self.merge)
