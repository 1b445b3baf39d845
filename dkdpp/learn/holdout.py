"""The two parts of a split, each as `Subsets` of its own. No shard is copied."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dkdpp.cluster.executor import Executor
from dkdpp.data import Subsets
from dkdpp.data.shards import Shard, ShardHandle
from dkdpp.learn.shards import Split, distribute
from dkdpp.numeric.arrays import Integers
from dkdpp.store.place import Place


@dataclass(frozen=True)
class _Part:
    """The handle of a shard's training subsets, or of its held-out ones."""

    whole: ShardHandle
    index: int
    split: Split
    training: bool

    @property
    def subsets(self) -> int:
        held_out = self.split.held_out(self.whole.subsets)
        return self.whole.subsets - held_out if self.training else held_out

    @property
    def occurrences(self) -> int:
        """An estimate, which serves for placing the shard."""
        return self.whole.occurrences * self.subsets // self.whole.subsets

    @property
    def work(self) -> int:
        return self.whole.work * self.subsets // self.whole.subsets

    @property
    def place(self) -> Place | None:
        return self.whole.place

    def load(self) -> Shard:
        shard = self.whole.load()
        chosen = self.split.training(self.index, len(shard)) == self.training
        return shard.take(np.flatnonzero(chosen))


def part_of(data: Subsets, split: Split, executor: Executor, *, training: bool) -> Subsets:
    """The training subsets, or the held-out ones, after a pass to count them.

    The part has all the data's items, so some of its counts may be 0.
    """
    handles = [_Part(whole, index, split, training) for index, whole in enumerate(data.shards)]
    n_items, kept = len(data.items), [handle for handle in handles if handle.subsets]
    part = Subsets(data.items, 0 * data.counts, 0 * data.sizes, kept, data.reading)
    if kept:
        with distribute(part, executor, _as_it_is, reused=False, entries=n_items) as pieces:
            tally = pieces.sum(_tally, n_items, len(data.sizes))
        part.counts, part.sizes = tally[:n_items], tally[n_items:]
    return part


def _as_it_is(shard: Shard, _index: int) -> Shard:
    return shard


def _tally(shards: Iterable[Shard], n_items: int, n_sizes: int) -> Integers:
    """The counts of the items, followed by those of the sizes."""
    tally = np.zeros(n_items + n_sizes, np.int64)
    for shard in shards:
        tally[:n_items] += np.bincount(shard.members, minlength=n_items)
        tally[n_items:] += np.bincount(shard.sizes, minlength=n_sizes)
    return tally
