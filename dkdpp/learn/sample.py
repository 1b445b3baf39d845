"""A bounded random sample of the training subsets, on which a learner makes short trial fits."""

from collections.abc import Callable, Iterable
from copy import copy
from functools import partial

import numpy as np

from dkdpp.cluster.executor import Executor
from dkdpp.cluster.pieces import Pieces, Recipe
from dkdpp.cluster.tree import power_of_two_below
from dkdpp.data.shards import Shard, join
from dkdpp.learn.passes import Spread
from dkdpp.learn.shards import Split, distribute
from dkdpp.learn.source import Source
from dkdpp.numeric.arrays import Integers

MAX_SUBSETS, MAX_OCCURRENCES = 200_000, 2_000_000

_PIECE_OCCURRENCES, _PIECE_OCCURRENCES_A_ROW, _MOST_PIECES = 60_000, 16, 8
"""A piece must be worth a thread's task, and worth the row of sums that each item adds."""


def draw_sample(source: Source, numbers: Integers) -> Shard:
    """All the training subsets if they are few, shuffled. The data's item i becomes numbers[i]."""
    share = min(1.0, MAX_SUBSETS / source.subsets, MAX_OCCURRENCES / max(1, source.counts.sum()))
    convert = partial(_share_of, source.split, share)
    with distribute(source.data, source.executor, convert, reused=False) as pieces:
        sample = join(pieces.sum(_listed))
    sample = sample.take(np.random.default_rng(source.seed).permutation(len(sample)))
    return Shard(sample.offsets, numbers.astype(np.int32)[sample.members])


def spread(
    subsets: Shard, arrange: Callable[[Shard], object], n_items: int, executor: Executor
) -> Spread:
    """Subsets that are in memory, ready for passes. How they are cut depends on them alone.

    The passes are short, so they run on the driver's threads even beside a cluster.
    """
    least = max(_PIECE_OCCURRENCES, _PIECE_OCCURRENCES_A_ROW * n_items)
    count = power_of_two_below(min(len(subsets.members) / least, len(subsets), _MOST_PIECES))
    recipes = [Recipe(partial(arrange, part)) for part in cut(subsets, count)]
    local = copy(executor)
    local.client = None
    pieces = Pieces(local, recipes, "hold", subsets.members.nbytes, brief=count == 1)
    return Spread(pieces, len(subsets), n_items, None)


def cut(subsets: Shard, count: int) -> list[Shard]:
    """Consecutive runs of subsets, as equal in number as can be."""
    bounds = np.arange(count + 1) * len(subsets) // count
    return [subsets.slice(*bounds[i : i + 2]) for i in range(count)]


def _share_of(split: Split, share: float, shard: Shard, index: int) -> Shard:
    training = np.flatnonzero(split.training(index, len(shard)))
    rng = np.random.default_rng([split.seed, index, 1])
    count = int(share * len(training) + rng.random())  # Rounded at random, for shards of any size.
    return shard.take(rng.permutation(training)[:count])


def _listed(shards: Iterable[Shard]) -> list[Shard]:
    return list(shards)
