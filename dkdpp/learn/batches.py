"""The seeded sequence of batches for stochastic updates."""

from bisect import bisect_right
from itertools import accumulate

import numpy as np

from dkdpp.cluster.tree import runs_of
from dkdpp.data import Subsets
from dkdpp.data.shards import Shard, join
from dkdpp.learn.shards import SMALL_DATA, Split, bytes_of

_SHARDS_A_POOL = 4


class Batches:
    """Batch i is the i-th stretch of `size` subsets in one shuffled epoch after another.

    An epoch visits each training subset once. Data too large to shuffle whole are shuffled in
    pools of a few random shards, and only the current pool is in memory. A batch depends on the
    seed and its number alone, so a resumed run sees the same ones.
    """

    def __init__(self, data: Subsets, split: Split, size: int) -> None:
        self._handles, self._split = data.shards, split
        self._lengths = [h.subsets - split.held_out(h.subsets) for h in data.shards]
        self._total = sum(self._lengths)
        self._size = min(size, self._total)
        self._width = len(data.shards) if bytes_of(data) <= SMALL_DATA else _SHARDS_A_POOL
        self._span = range(0)  # The positions in the endless sequence that the pool holds.
        self._pool = join([])

    def __getitem__(self, number: int) -> Shard:
        position, stop = number * self._size, (number + 1) * self._size
        parts = []
        while position < stop:
            if position not in self._span:
                self._fill(position)
            end = min(stop, self._span.stop)
            parts.append(self._pool.slice(position - self._span.start, end - self._span.start))
            position = end
        return join(parts)

    def _fill(self, position: int) -> None:
        epoch, within = divmod(position, self._total)
        order = np.random.default_rng([self._split.seed, epoch, 1]).permutation(len(self._handles))
        pools = runs_of(order.tolist(), self._width)
        ends = list(accumulate(sum(self._lengths[i] for i in pool) for pool in pools))
        number = bisect_right(ends, within)
        shards = [(index, self._handles[index].load()) for index in pools[number]]
        training = np.concatenate([self._split.training(i, len(shard)) for i, shard in shards])
        rng = np.random.default_rng([self._split.seed, epoch, 2 + number])
        self._pool = join(s for _, s in shards).take(rng.permutation(np.flatnonzero(training)))
        stop = epoch * self._total + ends[number]
        self._span = range(stop - len(self._pool), stop)
