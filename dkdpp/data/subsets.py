"""Subsets: observed data, numbered and sharded."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from dkdpp.data.shards import MemoryShard, Offsets, Shard, ShardHandle, plan_cuts
from dkdpp.data.shards.fingerprint import fingerprint_of, hash_labels, hash_shard
from dkdpp.labels import Label, natural_order


class Subsets:
    """Observed subsets of a catalogue, in memory or in a store.

    `read_subsets` and `prepare` make them. ``len()`` counts the subsets, and iteration gives each
    as a list of labels.

    Attributes
    ----------
    items : list
        Every label that occurs, in natural order (2 before 10).
    counts : ndarray of shape (len(items),)
        The number of subsets that hold each item.
    sizes : ndarray
        ``sizes[k]`` subsets have k items.
    reading : dict
        How the source was understood.

    Examples
    --------
    >>> import dkdpp
    >>> data = dkdpp.read_subsets([["tea", "milk"], ["tea"]])
    >>> len(data), data.items, data.counts.tolist()
    (2, ['milk', 'tea'], [1, 2])
    >>> list(data)
    [['tea', 'milk'], ['tea']]
    """

    def __init__(
        self,
        items: list[Label],
        counts: Offsets,
        sizes: Offsets,
        shards: Sequence[ShardHandle],
        reading: dict[str, Any],
        fingerprint: str | None = None,
    ) -> None:
        self.items = items
        self.counts = counts
        self.sizes = sizes
        self.shards = shards
        self.reading = reading
        self._fingerprint = fingerprint

    @property
    def fingerprint(self) -> str:
        """A hex digest of the subsets, whatever their order and the order within each."""
        if self._fingerprint is None:
            hashes = hash_labels(self.items)
            self._fingerprint = fingerprint_of(hash_shard(h.load(), hashes) for h in self.shards)
        return self._fingerprint

    def __len__(self) -> int:
        return int(self.sizes.sum())

    def __iter__(self) -> Iterator[list[Label]]:
        for handle in self.shards:
            yield from labels_of(handle.load(), self.items)

    def __repr__(self) -> str:
        return f"<Subsets: {len(self):,} subsets of {len(self.items):,} items>"


def labels_of(shard: Shard, items: Sequence[Label]) -> Iterator[list[Label]]:
    """Each subset of a shard as a list of labels."""
    labels = [items[member] for member in shard.members.tolist()]
    return (labels[start:stop] for start, stop in pairwise(shard.offsets.tolist()))


def in_memory(labels: Sequence[Label], whole: Shard, reading: dict[str, Any]) -> Subsets:
    """Subsets from one shard whose members are numbers into the distinct `labels`."""
    counts = np.bincount(whole.members, minlength=len(labels))
    numbers = {labels[number]: number for number in np.flatnonzero(counts).tolist()}
    items = natural_order(numbers)
    order = np.array([numbers[item] for item in items], np.int64)
    ranks = np.zeros(len(labels), np.int32)
    ranks[order] = np.arange(len(items))
    whole = Shard(whole.offsets, ranks[whole.members])
    sizes = np.bincount(whole.sizes, minlength=1)
    cuts = plan_cuts(sizes, [whole.sizes])
    shards = [MemoryShard(whole.slice(start, stop)) for start, stop in pairwise(cuts)]
    return Subsets(items, counts[order], sizes, shards, reading)
