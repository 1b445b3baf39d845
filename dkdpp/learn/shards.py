"""Putting the shards of some data where the work runs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dkdpp.cluster.executor import Executor
from dkdpp.cluster.pieces import Keeping, Pieces, Recipe
from dkdpp.cluster.tree import power_of_two_below
from dkdpp.data import Subsets
from dkdpp.data.shards import SMALL_WORK, Shard, ShardHandle

SMALL_DATA = 2**25
"""Bytes of shards that any machine can hold beside its work. More than this is streamed."""

_WORKER_SHARE = 0.25
"""The part of a cluster's memory that a fit's shards may stay in."""

_NANOSECONDS_AN_ENTRY = 8


@dataclass(frozen=True)
class Split:
    """Which subsets are held out: a seeded choice of `fraction` of each shard."""

    fraction: float
    seed: int

    def training(self, index: int, subsets: int) -> NDArray[np.bool_]:
        """For each subset of the shard with this index, whether it is for training."""
        chosen = np.ones(subsets, np.bool_)
        if held := self.held_out(subsets):
            chosen[np.random.default_rng([self.seed, index]).permutation(subsets)[:held]] = False
        return chosen

    def held_out(self, subsets: int) -> int:
        return round(self.fraction * subsets)


def bytes_of(data: Subsets) -> int:
    """About how much memory the data take when ready for a pass."""
    return sum(4 * handle.occurrences + 24 * handle.subsets for handle in data.shards)


def has_room(executor: Executor, size: float) -> bool:
    """Whether this many bytes may stay in memory between passes."""
    if executor.client is None:
        return size <= SMALL_DATA
    memory = sum(worker.memory for worker in executor.workers().values())
    return size <= max(SMALL_DATA, _WORKER_SHARE * memory)


def distribute(
    data: Subsets,
    executor: Executor,
    convert: Callable[[Shard, int], Any],
    *,
    reused: bool = True,
    entries: int = 0,
    bulk: float = 1,
) -> Pieces:
    """The pieces `convert(shard, index)`, for tasks that each return `entries` numbers.

    A piece takes `bulk` times the memory of its shard. Pieces that are `reused` are held if there
    is room, and the driver sends those that the workers cannot read.
    """
    size, place = bytes_of(data), data.shards[0].place
    keeping: Keeping
    if executor.client is not None and (place is None or not executor.reaches(place)):
        keeping = "ship"
    else:
        fits = place is None or has_room(executor, size if size <= SMALL_DATA else bulk * size)
        keeping = "hold" if reused and fits else "stream"
    recipes = [Recipe(partial(_load, handle, i)) for i, handle in enumerate(data.shards)]
    # Shards share one result where making and adding it would cost more than their work.
    work = sum(handle.work for handle in data.shards) / len(recipes)
    run = min(_NANOSECONDS_AN_ENTRY * entries / max(work, 1), len(recipes) / 2)
    brief = work * len(recipes) < SMALL_WORK
    finish = partial(_convert, convert)
    return Pieces(executor, recipes, keeping, bulk * size, power_of_two_below(run), brief, finish)


def _load(handle: ShardHandle, index: int) -> tuple[Shard, int]:
    return handle.load(), index


def _convert(convert: Callable[[Shard, int], Any], loaded: tuple[Shard, int]) -> Any:
    return convert(*loaded)
