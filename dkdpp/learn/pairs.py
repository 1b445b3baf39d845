"""How often two items occur together: one pass over the training subsets, for common items."""

from collections.abc import Iterable
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dkdpp.data.shards import Shard, offsets_of
from dkdpp.learn.shards import Split, distribute
from dkdpp.learn.source import Source
from dkdpp.numeric.arrays import Integers


def commonest(counts: Integers, limit: int) -> Integers:
    """The numbers of up to `limit` items that occur, by falling count, with ties in order."""
    return np.argsort(-counts, kind="stable")[: min(limit, np.count_nonzero(counts))]


def count_pairs(source: Source, items: Integers) -> sparse.csr_array:
    """For i < j, entry (i, j) counts the training subsets that hold both items[i] and items[j].

    `items` are distinct numbers of the data's items, such as `commonest(source.counts, limit)`.
    The result is strictly upper triangular, with int64 entries. Each thread holds a shard and a few
    such matrices, so memory follows the pairs that occur, and never the number of subsets.
    """
    columns = np.full(len(source.data.items), -1, np.int32)
    columns[items] = np.arange(len(items))
    convert = partial(_incidence, source.split, columns, len(items))
    entries = len(items) ** 2 // 2
    with distribute(source.data, source.executor, convert, reused=False, entries=entries) as pieces:
        return pieces.sum(_pairs_in, len(items))


def _incidence(
    split: Split, columns: NDArray[np.int32], width: int, shard: Shard, index: int
) -> sparse.csr_array:
    """A row for each subset and a column for each chosen item. Held-out rows are empty."""
    chosen = columns[shard.members]
    kept = (chosen >= 0) & np.repeat(split.training(index, len(shard)), shard.sizes)
    offsets = offsets_of(kept)[shard.offsets]
    ones = np.ones(offsets[-1], np.int64)
    return sparse.csr_array((ones, chosen[kept], offsets), shape=(len(shard), width))


def _pairs_in(incidences: Iterable[sparse.csr_array], width: int) -> sparse.csr_array:
    total = sparse.csr_array((width, width), dtype=np.int64)
    for incidence in incidences:
        total += sparse.triu(incidence.T @ incidence, 1, "csr")
    return total
