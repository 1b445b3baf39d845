"""A fit's data: which subsets are for training, how often each item occurs, and where work runs."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from dkdpp.cluster.executor import Executor
from dkdpp.data import Subsets
from dkdpp.data.shards import Shard
from dkdpp.errors import InputError
from dkdpp.labels import Catalogue
from dkdpp.learn.shards import Split, distribute
from dkdpp.numeric.arrays import Floats, Integers
from dkdpp.words import brief


@dataclass(frozen=True, eq=False)
class Source:
    """The subsets in `data`, less those that `split` holds out."""

    data: Subsets
    executor: Executor
    split: Split

    @property
    def seed(self) -> int:
        """The seed of everything random in the fit."""
        return self.split.seed

    @cached_property
    def subsets(self) -> int:
        """The number of training subsets."""
        return len(self.data) - sum(self.split.held_out(h.subsets) for h in self.data.shards)

    @cached_property
    def counts(self) -> Integers:
        """For each of the data's items, the training subsets that hold it."""
        if not self.split.fraction:
            return self.data.counts
        convert, n_items = partial(_training_members, self.split), len(self.data.items)
        with distribute(self.data, self.executor, convert, reused=False, entries=n_items) as pieces:
            return pieces.sum(_count, n_items).astype(np.int64)

    def counts_in(self, catalogue: Catalogue) -> Integers:
        """`counts` for each item of a catalogue that holds the data's."""
        result = np.zeros(len(catalogue), np.int64)
        result[self.numbers_in(catalogue)] = self.counts
        return result

    def numbers_in(self, catalogue: Catalogue) -> Integers:
        """The number in the catalogue of each of the data's items."""
        items = self.data.items
        numbers = catalogue.match(items)
        if (unknown := np.flatnonzero(numbers < 0)).size:
            raise InputError(
                f"{len(unknown):,} of the data's items, such as {brief(items[unknown[0]])}, are "
                "not in the catalogue. Add them to items (--items), or leave that out."
            )
        if (shared := np.flatnonzero(np.bincount(numbers)[numbers] > 1)).size:
            raise InputError(
                f"The data hold {brief(items[shared[0]])} both as text and as a number, and the "
                "catalogue only once. Give it one type."
            )
        return numbers


def _training_members(split: Split, shard: Shard, index: int) -> NDArray[np.int32]:
    return shard.members[np.repeat(split.training(index, len(shard)), shard.sizes)]


def _count(runs: Iterable[NDArray[np.int32]], n_items: int) -> Floats:
    counts = np.zeros(n_items)
    for members in runs:
        counts += np.bincount(members, minlength=n_items)
    return counts
